"""The sections of the analysis file that ask questions of one kernel: `projection` and `scenarios`."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Discriminator, Field, Tag, model_validator

from ipmfit import limits
from ipmfit.messages import InputError
from ipmfit.spec.base import Section
from ipmfit.spec.environment import EnvironmentChange


def _one_or_more(entry: Any) -> Any:
    return entry if isinstance(entry, list | tuple) else [entry]


class StartClass(Section):
    """Some of the individuals that a projection starts with."""

    count: float = Field(ge=0, le=1e15)
    size: (
        Annotated[
            Annotated[float, Tag("<one>")] | Annotated[tuple[float, float], Tag("<range>")],
            Discriminator(lambda entry: "<range>" if isinstance(entry, list | tuple) else "<one>"),
        ]
        | None
    ) = None
    """One size, or [lower, upper] for sizes spread evenly between the two."""
    sd: float | None = Field(None, ge=0)
    """Spreads the sizes normally around `size`."""
    stage: str | None = None
    """A discrete stage, in place of a size; or, where several stages have a size, the one that this is in."""
    age: int | None = Field(None, ge=0)
    """By default, as in the stable population at that size."""

    @model_validator(mode="after")
    def _size_or_stage(self) -> Self:
        if self.size is None and self.stage is None:
            raise InputError("this needs either a `size` or a `stage`.", fix="Write it like `{size: 2, count: 50}`.")
        if self.sd is not None and not isinstance(self.size, float):
            raise InputError("`sd` goes with a single size.", fix="Write it like `{size: 2, sd: 0.5, count: 50}`.")
        return self


_Classes = Annotated[
    tuple[StartClass, ...],
    Field(min_length=1, max_length=1000),
    BeforeValidator(_one_or_more, json_schema_input_type=StartClass | tuple[StartClass, ...]),
]


class ProjectionSpec(Section):
    """Looking ahead, for the population and for an individual."""

    steps: int = Field(50, ge=1, le=limits.YEARS_AHEAD)
    start: Annotated[
        Annotated[Literal["auto", "observed", "newborns", "stable"], Tag("<named>")]
        | Annotated[_Classes, Tag("<given>")],
        Discriminator(lambda entry: "<named>" if isinstance(entry, str) else "<given>"),
    ] = "auto"
    """The first population. `auto` is the last census, or newborns for a model that has no census."""
    individuals: float | None = Field(None, gt=0, le=1e15)
    """Scales the first population to this number. Newborns and the stable population number 100 by default."""
    reach: Annotated[
        tuple[float, ...],
        Field(max_length=20),
        BeforeValidator(_one_or_more, json_schema_input_type=float | tuple[float, ...]),
    ] = ()
    """Sizes for which the time to reach them is worked out. By default, the quarters of the range of sizes."""

    @model_validator(mode="after")
    def _someone_starts(self) -> Self:
        if not isinstance(self.start, str) and not any(entry.count for entry in self.start):
            raise InputError("the first population is empty.", fix="Give a `count` above 0 under `start`.")
        return self


class ChangeSpec(Section):
    """A change to one rate. A distribution of sizes is shifted, so that its mean changes by this much."""

    rate: str
    """A rate, or an entry of `parameters`."""
    multiply: float | None = Field(None, ge=0)
    """1.1 makes it 10% higher."""
    add: float | None = None
    """Added after any multiplying."""
    set: float | None = None
    """Replaces it."""
    above: float | None = None
    """Changes it only for individuals above this size."""
    below: float | None = None
    """Changes it only for individuals below this size."""

    @model_validator(mode="after")
    def _says_how(self) -> Self:
        relative = self.multiply is not None or self.add is not None
        if relative == (self.set is not None):
            cause = (
                "`set` cannot go with `multiply` or `add`." if relative else "this does not say how the rate changes."
            )
            raise InputError(cause, fix="Give `multiply: 1.1`, `add: 0.05` or `set: 0.9`.")
        if self.above is not None and self.below is not None and not self.above < self.below:
            cause = f"no size is both above {self.above:g} and below {self.below:g}."
            raise InputError(cause, fix="To change both ends of the range of sizes, list two changes.")
        return self


def _kind_of_change(entry: Any) -> str:
    of_environment = isinstance(entry, EnvironmentChange) or (isinstance(entry, dict) and "environment" in entry)
    return "<environment>" if of_environment else "<rate>"


_AnyChange = Annotated[
    Annotated[ChangeSpec, Tag("<rate>")] | Annotated[EnvironmentChange, Tag("<environment>")],
    Discriminator(_kind_of_change),
]
# One change, or several that are made together, in order.
ScenarioSpec = Annotated[
    tuple[_AnyChange, ...],
    Field(min_length=1, max_length=30),
    BeforeValidator(_one_or_more, json_schema_input_type=_AnyChange | tuple[_AnyChange, ...]),
]


def rate_scenarios(scenarios: dict[str, ScenarioSpec]) -> dict[str, list[ChangeSpec]]:
    """Those that leave the environment as it is. Only they have an answer in one kernel."""
    of_rates = {name: [one for one in changes if isinstance(one, ChangeSpec)] for name, changes in scenarios.items()}
    return {name: changes for name, changes in of_rates.items() if len(changes) == len(scenarios[name])}
