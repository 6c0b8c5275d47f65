"""An individual's year in one stage: its events, then at most one survival path, and its broods of offspring."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np

from ipmfit.analysis.events.counts import COUNT_FAMILIES, Count
from ipmfit.analysis.events.factors import Factor, family_of
from ipmfit.rates.model import Level, Path
from ipmfit.rates.values import RateValues
from ipmfit.types import Array

FLOWERING = "flowering"
Product = tuple[Factor, ...]


@dataclass(frozen=True)
class Brood:
    """Offspring that come together: if all the `gates` happen, there is one, or a `count` of them.

    Each then takes one of the `paths`, with the product of that path's factors as its chance. Where those chances add
    up to more than 1, each gives a Poisson number on every path.
    """

    gates: Product
    count: Product
    paths: dict[Path, Product]


@dataclass(frozen=True)
class Year:
    stage: str
    events: Product  # the probabilities that have one outcome for all paths; any that are predictors come first
    survival: dict[Path, Product]
    broods: tuple[Brood, ...]
    assumed: tuple[str, ...] = ()  # where the paths could not be read as they are written

    @property
    def paths(self) -> list[Path]:
        return [*self.survival, *(path for brood in self.broods for path in brood.paths)]

    @property
    def names(self) -> list[str]:
        return [name for path in self.paths for name in path.names]

    def chances(self, values: RateValues) -> Iterator[tuple["Outcomes", Array]]:
        """Each way in which the events can turn out, and its chance."""
        for combination in product((0.0, 1.0), repeat=len(self.events)):
            happened = {event.name: np.full((1, 1), x) for event, x in zip(self.events, combination, strict=True)}
            outcomes = Outcomes(values, happened)
            chance = np.ones((1, 1))
            for event, outcome in zip(self.events, combination, strict=True):
                probability = outcomes.chance_of(event)
                chance = chance * (probability if outcome else 1 - probability)
            yield outcomes, chance


@dataclass(frozen=True)
class Outcomes:
    """The rates of individuals whose events have turned out as in `happened`: 1 or 0, by the name of each."""

    values: RateValues
    happened: Mapping[str, Array]

    @property
    def levels(self) -> dict[str, Level]:
        return self.values.levels

    @cached_property
    def predictors(self) -> dict[str, Array]:
        """The outcomes that fitted rates depend on. Every rate knows these, as it does in the kernel."""
        return {name: x for name, x in self.happened.items() if name in self.values.model.outcomes.values()}

    @cached_property
    def rates(self) -> RateValues:
        return self.values.given(self.predictors) if self.predictors else self.values

    @cached_property
    def _knowing_all(self) -> RateValues:
        return self.values.given(dict(self.happened))

    def chance_of(self, event: Factor) -> Array:
        if event.name not in self.predictors:
            return event.mean(self.rates)
        return event.mean(self.values.given({name: x for name, x in self.predictors.items() if name != event.name}))

    def value(self, factor: Factor) -> Array:
        if not factor.tied:
            return factor.mean(self.rates)
        if factor.name in self.happened:
            return 1 - self.happened[factor.name] if factor.complement else self.happened[factor.name]
        return factor.mean(self._knowing_all)

    def product(self, factors: Sequence[Factor]) -> Array:
        result = np.ones((1, 1))
        for factor in factors:
            result = result * self.value(factor)
        return result

    def count(self, brood: Brood) -> Count | None:
        """A count that a scenario has changed no longer has its fitted family."""
        if not brood.count:
            return None
        name = brood.count[0].name
        family = family_of(brood.count[0], self.values.model)
        if family in COUNT_FAMILIES and not any(change.rate == name for change in self.values.changes):
            return Count(family, self.rates.distribution(name).components[0].values)
        return Count("poisson", (np.maximum(self.product(brood.count), 0),))

    def path_rates(self, year: Year) -> dict[Path, Array]:
        """The expected number on each path."""
        rates = {path: self.product(factors) for path, factors in year.survival.items()}
        for brood in year.broods:
            number = self.product(brood.gates + brood.count)
            rates |= {path: number * self.product(each) for path, each in brood.paths.items()}
        return rates
