"""The `environment` section of the analysis file, and the changes that `scenarios` and `along` can make to it."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import ConfigDict, Discriminator, Field, Tag, ValidationError, field_validator, model_validator

from ipmfit.messages import InputError, listed, suggest
from ipmfit.spec.base import Scalar, Section

MOST_ENTRIES = 10
MOST_STATES = 500
_MOST_AUTOCORRELATION = 0.995
_MOST_VALUES = 100
_ROUNDING = 1e-3  # three chances of 0.3333 are meant to sum to 1


def _check_autocorrelation(value: float | None) -> float | None:
    if value is not None and abs(value) > _MOST_AUTOCORRELATION:
        fate = "never settles to a long-run spread" if abs(value) >= 1 else "takes too long to settle"
        fix = f"Keep it within ±{_MOST_AUTOCORRELATION}. For a drift, use a scenario with `trend`."
        raise InputError(f"with an autocorrelation of {value:g}, the covariate {fate}.", fix=fix)
    return value


class DrawSpec(Section):
    """A covariate that is drawn each step. Its other keys are the family's parameters, such as `mean` and `sd`."""

    model_config = ConfigDict(extra="allow")
    __pydantic_extra__: dict[str, float] = Field(init=False)

    family: str
    autocorrelation: float = 0
    """The correlation between one step's value and the next."""
    truncate: tuple[float | None, float | None] = (None, None)
    """The distribution is cut to [lower, upper] and rescaled. `null` leaves an end open."""

    _settles = field_validator("autocorrelation")(_check_autocorrelation)

    @property
    def parameters(self) -> dict[str, float]:
        return self.__pydantic_extra__


class SequenceSpec(Section):
    """States that follow one another in a fixed order."""

    sequence: tuple[Scalar, ...] = Field(min_length=1, max_length=MOST_STATES)
    """Repeated for ever."""


class MarkovSpec(Section):
    """States that follow one another by chance."""

    markov: dict[Scalar, dict[Scalar, float]] = Field(min_length=1, max_length=MOST_STATES)
    """For each state, the probability of each state that can come next."""

    @field_validator("markov")
    @classmethod
    def _is_a_chain(cls, chain: dict[str, dict[str, float]]) -> dict[str, dict[str, float]]:
        for state, chances in chain.items():
            for following, chance in chances.items():
                if following not in chain:
                    fix = f"Give it a line of its own, or write one of: {listed(chain)}."
                    raise InputError(f"`{state}` leads to `{following}`, which is not a state.", fix=fix)
                if not 0 <= chance <= 1:
                    cause = f"the chance of going from `{state}` to `{following}` is {chance:g}."
                    raise InputError(cause, fix="Give a probability from 0 to 1.")
            if abs(sum(chances.values()) - 1) > _ROUNDING:
                cause = f"the chances of what follows `{state}` sum to {sum(chances.values()):g}, and not to 1."
                raise InputError(cause, fix="A line reads `from: {to: probability}`. Include the chance of staying.")
        return chain


class RowsSpec(Section):
    """A row of a table for each step. Its columns become names that rates can use."""

    table: str
    """An entry of `tables`."""
    order: Literal["random", "sequence"] = "random"
    """Rows are drawn with equal odds, or run through again and again in the order of their years."""


_FORMS = {"sequence": SequenceSpec, "markov": MarkovSpec, "table": RowsSpec, "family": DrawSpec}


def _form_of_entry(entry: Any) -> str | None:
    for key, form in _FORMS.items():
        if isinstance(entry, form) or (isinstance(entry, dict) and key in entry):
            return f"<{key}>"
    return None


DriverSpec = Annotated[
    Annotated[DrawSpec, Tag("<family>")]
    | Annotated[SequenceSpec, Tag("<sequence>")]
    | Annotated[MarkovSpec, Tag("<markov>")]
    | Annotated[RowsSpec, Tag("<table>")],
    Discriminator(
        _form_of_entry,
        custom_error_type="environment",
        custom_error_message="This needs one of the keys `family`, `sequence`, `markov` and `table`",
    ),
]


class EnvironmentChange(Section):
    """A change to one entry of `environment`, or to one column of its table."""

    environment: str
    """The name of the entry or the column."""
    table: str | None = None
    """Another entry of `tables` to take the rows from."""
    multiply: float | None = Field(None, ge=0)
    """Multiplies every value, and so both the mean and the spread."""
    add: float | None = None
    """Shifts every value."""
    mean: float | None = None
    """Shifts every value, so that this is the mean."""
    spread: float | None = Field(None, ge=0)
    """Multiplies the standard deviation, and keeps the mean."""
    sd: float | None = Field(None, ge=0)
    """Sets the standard deviation, and keeps the mean."""
    trend: float | None = None
    """What is added with each step ahead."""
    autocorrelation: float | None = None
    interval: float | None = Field(None, ge=1, le=MOST_STATES)
    """The steps from one visit of the first state, such as a fire, to the next: in a chain, their mean."""

    _settles = field_validator("autocorrelation")(_check_autocorrelation)

    @model_validator(mode="after")
    def _says_how(self) -> Self:
        given = set(self.model_dump(exclude_none=True)) - {"environment"}
        if not given:
            raise InputError("this does not say what changes.", fix=f"Add `table`, or one of: {listed(SETTINGS)}.")
        for rivals in ({"add", "mean"}, {"spread", "sd"}):
            if rivals <= given:
                raise InputError(f"`{min(rivals)}` and `{max(rivals)}` both set one thing.", fix="Keep one of them.")
        return self


SETTINGS = ("mean", "sd", "add", "multiply", "spread", "trend", "autocorrelation", "interval")


def is_setting(key: str) -> bool:
    """Whether a key of `along` is about the environment, as `rain.mean` is."""
    return "." in key and key.rpartition(".")[2] in SETTINGS


def change_along(key: str, value: float) -> EnvironmentChange:
    name, _, setting = key.rpartition(".")
    return EnvironmentChange.model_validate({"environment": name, setting: value})


def changes_along(key: str, texts: tuple[str, ...]) -> dict[float, EnvironmentChange]:
    """The change that each value stands for, from the lowest."""
    setting = key.rpartition(".")[2]
    place = f"along.{key}"
    if not 2 <= len(set(texts)) <= _MOST_VALUES:
        raise InputError(
            f"this needs from 2 to {_MOST_VALUES} values.", place=place, fix="List them, as in [2, 5, 10]."
        )
    changes = {}
    for text in texts:
        try:
            changes[float(text)] = change_along(key, float(text))
        except ValidationError as faults:
            raise InputError(
                f"`{text}` cannot be the {setting}.", place=place, fix=f"{faults.errors()[0]['msg']}."
            ) from None
        except ValueError:
            raise InputError(f"`{text}` is not a number.", place=place, fix="Give numbers.") from None
    return dict(sorted(changes.items()))


def environment_tables(environment: Mapping[str, DriverSpec], scenarios: Mapping[str, tuple[object, ...]]) -> set[str]:
    """The entries of `tables` whose rows are steps."""
    changes = [change for entries in scenarios.values() for change in entries if isinstance(change, EnvironmentChange)]
    named = [entry.table for entry in environment.values() if isinstance(entry, RowsSpec)]
    return {*named, *(change.table for change in changes if change.table)}


def check_environment(
    environment: Mapping[str, DriverSpec],
    tables: Mapping[str, object],
    scenarios: Mapping[str, tuple[object, ...]],
    along: Mapping[str, tuple[str, ...]],
) -> None:
    """What can be checked before any table is read."""
    named = {f"environment.{name}": entry.table for name, entry in environment.items() if isinstance(entry, RowsSpec)}
    for name, changes in scenarios.items():
        for change in changes:
            if not isinstance(change, EnvironmentChange):
                continue
            if not environment:
                fix = "Add an `environment` section, or change a `rate`."
                raise InputError("there is no environment to change.", place=f"scenarios.{name}", fix=fix)
            if change.table is not None:
                named[f"scenarios.{name}"] = change.table
    for place, table in named.items():
        if table not in tables:
            fix = suggest(table, tables) or "Add it under `tables`."
            raise InputError(f"`{table}` is not a table.", place=f"{place}.table", fix=fix)
    for key, texts in along.items():
        if environment and is_setting(key):
            changes_along(key, texts)
