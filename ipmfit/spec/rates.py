"""The `life_cycle`, `rates` and `parameters` sections of the analysis file."""

from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, ConfigDict, Discriminator, Field, Tag, model_validator

from ipmfit.messages import InputError
from ipmfit.spec.base import Expression, RateExpression, Section
from ipmfit.spec.formulas import parse_formula

SIZE = "size"  # the continuous state, and the stage that has it unless `stages` names others
SIZE_NEXT, AGE, STAGE = "size_next", "age", "stage"
LIFELONG = "id"  # the random factor whose effects an individual keeps for life
_ENDLESS = 1e30  # models are stored as JSON, which has no infinity
OUTCOMES = ("flowering", "seeds")  # optional columns of a census, each with a rate of its name


def _two_sided(text: str) -> str:
    if parse_formula(text).response is None:
        raise InputError(f"`{text}` has nothing before the `~`.", fix="Name the response, as in `survival ~ size`.")
    return text


def _one_sided(text: str) -> str:
    formula = parse_formula(text)
    if formula.response is not None or formula.random or formula.offsets:
        raise InputError(f"`{text}` should have only fixed terms, after the `~`.", fix="Write it like `sd: ~ size`.")
    return text


class PathSpec(Section):
    """One way in which an individual contributes to the next census."""

    kind: Literal["survival", "reproduction"]
    rate: RateExpression
    """How many individuals take this path, for each that could: an expression over rates."""
    size: str | None = None
    """The rate that gives the distribution of the sizes that they arrive with."""
    source: str = Field(SIZE, alias="from")
    target: str = Field(SIZE, alias="to")
    name: str | None = None
    """What the results call this path."""
    traits: dict[str, str] = Field(default_factory=dict)
    """The rate that gives the distribution of each trait that changes. Any other keeps its value."""


class Candidate(Section):
    """A model for a rate. A key that is left out is taken from the rate."""

    fit: Annotated[str, AfterValidator(_two_sided)] | None = None
    """A formula as in R, such as `survival ~ size + I(size^2)`."""
    family: str | None = None
    sd: Annotated[str, AfterValidator(_one_sided)] | None = None
    """Terms in which the log of the spread is linear, such as `~ size`."""
    skew: Annotated[str, AfterValidator(_one_sided)] | None = None
    """Terms for the skew of a `sinh-arcsinh` family."""
    tail: Annotated[str, AfterValidator(_one_sided)] | None = None
    """Terms for the log of the tail of a `sinh-arcsinh` family."""
    df: Annotated[str, AfterValidator(_one_sided)] | None = None
    """Terms for the log of the degrees of freedom of a `t` family."""

    @property
    def further_formulas(self) -> dict[str, str]:
        """Those beside `fit` that are given, by key."""
        formulas = {"sd": self.sd, "skew": self.skew, "tail": self.tail, "df": self.df}
        return {key: text for key, text in formulas.items() if text}


_FORMULA_ALONE = BeforeValidator(lambda c: {"fit": c} if isinstance(c, str) else c, str | Candidate)


class FitSpec(Candidate):
    """A rate that is fitted to data."""

    where: Expression | None = None
    """Fits only the rows where this is true."""
    trials: Expression | None = None
    """For binomial successes: the number of trials."""
    table: str | None = None
    """Fits to this entry of `tables`, not to the census."""
    pooled: bool = False
    """Under `by`, fits this rate once, to all groups together."""
    candidates: tuple[Annotated[Candidate, _FORMULA_ALONE], ...] = Field((), max_length=30)
    """Models to compare. The best is used."""
    choose: Literal["aic", "cross-validation"] = "aic"

    @model_validator(mode="before")
    @classmethod
    def _no_keys_of_given_distributions(cls, entry: Any) -> Any:
        if not isinstance(entry, dict):
            return entry
        if "increment" in entry:
            fix = "To fit the increment, write `fit: size_next ~ size + offset(size)`, with a normal or t family."
            raise InputError("only a given distribution has `increment`, and this one is fitted.", fix=fix)
        if "truncate" in entry:
            fix = "For sizes above 0, fit `family: lognormal` or `gamma`. To cut off the kernel, set `mesh.bounds`."
            raise InputError("only a given distribution has `truncate`, and this one is fitted.", fix=fix)
        if isinstance(entry.get("sd"), int | float):
            fix = f"Write `sd: ~ size` to fit it, or give it all: `{{family: normal, mean: ..., sd: {entry['sd']}}}`."
            raise InputError("`sd` is a number, but the mean is fitted.", fix=fix)
        return entry


class Uncertain(Section):
    """A number from elsewhere, with a standard error that the bootstrap carries."""

    value: float
    se: float = Field(ge=0)
    draw: Literal["normal", "gamma", "beta"] | None = None
    """By default normal for a parameter; for a rate, beta between 0 and 1 and gamma above."""

    @model_validator(mode="after")
    def _drawable(self) -> Self:
        if self.draw == "beta" and not self.se**2 < self.value * (1 - self.value):
            raise InputError("no beta distribution has this value and se.", fix="Use `draw: gamma` or a smaller se.")
        if self.draw == "gamma" and self.value <= 0:
            raise InputError("a gamma distribution needs a value above 0.", fix="Use `draw: normal`.")
        return self


class DistributionSpec(Section):
    """A given distribution of sizes. Its other keys are the family's parameters, such as `mean` and `sd`."""

    model_config = ConfigDict(extra="allow")
    __pydantic_extra__: dict[str, RateExpression] = Field(init=False)

    family: str
    increment: bool = False
    """The distribution is that of the next size less the present one."""
    truncate: tuple[float | None, float | None] | None = None
    """The distribution is cut to [lower, upper] and rescaled. `null` leaves an end open."""

    @property
    def limits(self) -> tuple[float, float] | None:
        if self.truncate is None:
            return None
        lower, upper = self.truncate
        return -_ENDLESS if lower is None else lower, _ENDLESS if upper is None else upper

    @model_validator(mode="after")
    def _limits_in_order(self) -> Self:
        if self.limits and not self.limits[0] < self.limits[1]:
            raise InputError("the lower limit is not below the upper.", fix="Write `truncate: [lower, upper]`.")
        return self

    @property
    def parameters(self) -> dict[str, str]:
        return self.__pydantic_extra__


class Component(DistributionSpec):
    weight: RateExpression


class MixtureSpec(Section):
    """A given mixture of distributions, whose weights sum to 1."""

    mixture: tuple[Component, ...] = Field(min_length=1, max_length=30)


def _form_of_rate(entry: Any) -> str:
    if isinstance(entry, Section):
        entry = entry.model_dump(exclude_unset=True)
    if not isinstance(entry, dict):
        return "<given>"
    if "mixture" in entry:
        return "<mixture>"
    if "value" in entry or "se" in entry:
        return "<uncertain>"
    given_keys = {"mean", "lower", "upper", "meanlog", "sdlog", "location", "scale", "shape"}
    return "<distribution>" if given_keys & set(entry) and "fit" not in entry else "<fitted>"


RateSpec = Annotated[
    Annotated[RateExpression, Tag("<given>")]
    | Annotated[FitSpec, Tag("<fitted>")]
    | Annotated[Uncertain, Tag("<uncertain>")]
    | Annotated[DistributionSpec, Tag("<distribution>")]
    | Annotated[MixtureSpec, Tag("<mixture>")],
    Discriminator(_form_of_rate),
]
ParameterSpec = Annotated[
    Annotated[float, Tag("<number>")] | Annotated[Uncertain, Tag("<uncertain>")],
    Discriminator(lambda entry: "<uncertain>" if isinstance(entry, dict | Uncertain) else "<number>"),
]
LifeCycleSpec = Annotated[
    Annotated[Literal["iteroparous", "monocarpic", "post-breeding"], Tag("<preset>")]
    | Annotated[tuple[PathSpec, ...], Field(min_length=1), Tag("<paths>")],
    Discriminator(lambda entry: "<preset>" if isinstance(entry, str) else "<paths>"),
]
