"""The entries of a draft, each with the reason to check it."""

from dataclasses import dataclass, field, replace

from ipmfit.spec.census import CensusSpec


@dataclass(frozen=True)
class Guess:
    value: str | list[str]
    doubt: str = ""
    """Why the user should check it. Empty if we are sure."""
    used: bool = True
    """False for what is only offered, in a comment."""

    def doubting(self, doubt: str) -> "Guess":
        return replace(self, doubt=f"{self.doubt}; {doubt}" if self.doubt else doubt)


@dataclass(frozen=True)
class Offer:
    """Lines that add something to the model when they are all uncommented. With none, it is only pointed out."""

    name: str
    columns: dict[str, str]
    lines: list[str]
    """Those beside `census`."""
    rates: dict[str, str]


@dataclass
class Reading:
    """One way to read a census, or a part of one."""

    keys: dict[str, Guess] = field(default_factory=dict)
    """Entries under `census`, such as `layout` and `newborns`."""
    columns: dict[str, Guess] = field(default_factory=dict)
    model: dict[str, Guess] = field(default_factory=dict)
    """Entries beside `census`: `life_cycle` and `by`."""
    rates: dict[str, Guess] = field(default_factory=dict)
    """Entries under `rates`, as YAML."""
    offers: list[Offer] = field(default_factory=list)

    def __or__(self, other: "Reading") -> "Reading":
        return Reading(
            self.keys | other.keys,
            self.columns | other.columns,
            self.model | other.model,
            self.rates | other.rates,
            self.offers + other.offers,
        )

    def spec(self) -> CensusSpec:
        keys = {name: guess.value for name, guess in self.keys.items() if guess.used}
        columns = {name: guess.value for name, guess in self.columns.items() if guess.used}
        return CensusSpec.model_validate({**keys, "columns": columns})


def narrowed(reading: Reading, test: str, doubt: str) -> Reading:
    """The reading with one more condition under `where`."""
    if where := reading.keys.get("where"):
        test = f"{where.value} and {test}"
        doubt = f"{where.doubt}; {doubt}"
    return reading | Reading(keys={"where": Guess(test, doubt)})
