"""The values of a model's rates at some sizes or states, for a batch of parameters."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from ipmfit.messages import InputError
from ipmfit.rates.distributions import Component, Distribution, Exact, Truncated
from ipmfit.rates.families import FAMILIES
from ipmfit.rates.model import (
    COVARIATES,
    LIFE_CYCLE,
    PARAMETERS,
    Fitted,
    Given,
    GivenComponent,
    GivenDistribution,
    Level,
    Model,
    free_names,
)
from ipmfit.rates.rows import as_text
from ipmfit.spec.evaluation import Lookup, Text, Value, evaluate_numbers
from ipmfit.spec.expressions import BUILT_IN, Call, Name, parse, source
from ipmfit.spec.rates import LIFELONG, SIZE, STAGE
from ipmfit.types import Array

# Individuals or states, as a value of each for `size`; and for `age`, `stage` and each trait, if the model has them.
States = Mapping[str, Value]


@dataclass(frozen=True)
class Change:
    """A rate becomes `multiply` × rate + `add`, between two sizes. A distribution is shifted so that its mean does.

    An amount may be an array with a row for each member of the batch.
    """

    rate: str
    multiply: float | Array = 1.0
    add: float | Array = 0.0
    above: float | None = None
    below: float | None = None
    within: tuple[float, float] = (-np.inf, np.inf)  # such as (0, 1) for a probability

    @property
    def depends_on_size(self) -> bool:
        return self.above is not None or self.below is not None

    def applied(self, value: Array, sizes: Array) -> Array:
        changed = np.clip(self.multiply * value + self.add, *self.within)
        if self.above is not None:
            changed = np.where(sizes > self.above, changed, value)
        if self.below is not None:
            changed = np.where(sizes < self.below, changed, value)
        return changed


class RateValues:
    """Evaluates rates on demand. Results have a row for each member and a column for each state, or just one.

    `at` may be sizes alone, as for a curve. Any age or trait is then the model's typical one. With `members`, the
    states are individuals, each with the parameters of its own member, and results have one row.
    """

    def __init__(
        self,
        model: Model,
        parameters: Array,
        at: Array | States,
        levels: dict[str, Level] | None = None,
        changes: Sequence[Change] = (),
        members: Array | None = None,
    ) -> None:
        self.model = model
        self.members = members
        self.parameters = parameters
        self.changes = changes
        self.at = at if isinstance(at, Mapping) else {SIZE: at}
        self.sizes = np.atleast_2d(np.asarray(self.at[SIZE]))
        self.levels = model.levels | (levels or {})
        self._numbers: dict[str, Array] = {}

    @property
    def count(self) -> int:
        """How many states there are."""
        arrays = [value.codes if isinstance(value, Text) else value for value in self.at.values()]
        return np.broadcast_shapes((1,), *map(np.shape, arrays))[-1]

    def expression(self, text: str, owner: str = LIFE_CYCLE) -> Array:
        try:
            return np.atleast_2d(evaluate_numbers(parse(text, rate=True), self.lookup(owner)))
        except InputError as fault:
            raise fault if fault.place else fault.at(f"rates.{owner}" if owner != LIFE_CYCLE else owner) from None

    def given(self, numbers: dict[str, Array]) -> "RateValues":
        """The same, with some rates known, as when an individual has been seen to flower."""
        known = RateValues(self.model, self.parameters, self.at, self.levels, self.changes, self.members)
        known._numbers.update(numbers)
        return known

    def number(self, name: str) -> Array:
        """A rate as a number; for a distribution, its mean."""
        if name not in self._numbers:
            rate = self.model.rates[name]
            if isinstance(rate, GivenDistribution):
                value = self.distribution(name).mean()
            elif isinstance(rate, Given):
                value = self.expression(rate.expression, name) if rate.expression else self._parameter(name, "value")
                value = self._changed(name, value)
            else:
                with np.errstate(all="ignore"):
                    value = self._changed(name, FAMILIES[rate.family].mean(*self.family_values(name)))
            self._numbers[name] = value
        return self._numbers[name]

    def distribution(self, name: str) -> Distribution:
        rate = self.model.rates[name]
        if isinstance(rate, GivenDistribution):
            components = tuple(self._component(part, name) for part in rate.components)
        else:
            assert isinstance(rate, Fitted)
            components = (
                Component(FAMILIES[rate.family], self.family_values(name), np.ones((1, 1)), np.zeros((1, 1))),
            )
        if not any(change.rate == name for change in self.changes):
            return Distribution(components)
        mean = Distribution(components).mean()
        shift = self._changed(name, mean) - mean
        return Distribution(tuple(replace(part, shift=part.shift + shift) for part in components))

    def _component(self, given: GivenComponent, name: str) -> Component:
        family = Exact() if given.is_exact else FAMILIES[given.family]
        if given.truncate:
            family = Truncated(family, *given.truncate)
        values = tuple(self.expression(text, name) for text in given.values)
        shift = self.expression(given.added_to, name) if given.added_to else np.zeros((1, 1))
        return Component(family, values, self.expression(given.weight, name), shift)

    def family_values(self, name: str) -> tuple[Array, ...]:
        """The parameters of a fitted rate's family. Random effects are zero, unless a level was set."""
        rate = self.model.rates[name]
        lookup = self.lookup(name, columns_only=True)
        assert isinstance(rate, Fitted)
        values: list[Array] = []
        for parameter, design, terms in zip(FAMILIES[rate.family].parameters, rate.designs, rate.terms, strict=True):
            if values and design.is_constant:
                values.append(self._parameter(name, terms[0]))
                continue
            with np.errstate(all="ignore"):
                linear = design.offset(lookup)
                for term, column in zip(terms, design.columns(lookup), strict=True):
                    linear = linear + self._coefficient(name, term) * column
                if not values and name in self.model.lifelong:
                    linear = linear + self._parameter(name, f"sd({LIFELONG})") * self._state(self.model.lifelong[name])
                values.append(parameter.natural(linear))
        return tuple(values)

    def lookup(self, owner: str, *, columns_only: bool = False) -> Lookup:
        """What names mean to one rate. In a formula they are all columns, even one that a rate is named after."""

        def value_of(node: Name | Call) -> Value:
            if isinstance(node, Call):
                return self._statistic(owner, source(node))
            name = node.name
            state = self.model.state_names.get(name)
            if state == SIZE:
                return np.clip(self.sizes, *self.model.held[owner]) if owner in self.model.held else self.sizes
            if state == STAGE:
                return self.at.get(STAGE) or Text.single(next(iter(self.model.sized_stages)))
            if state:
                return self._state(state)
            if columns_only and (rate := self.model.rate_for_column(name)):
                return self.number(rate)
            if name in self.model.rates and not columns_only:
                return self.number(name)
            if (PARAMETERS, name) in self.model.place and not columns_only:
                return self._parameter(PARAMETERS, name)
            if name in self.levels:
                level = self.levels[name]
                return as_text(name, np.array(0), (level,)) if isinstance(level, str) else np.array(level)
            if name in BUILT_IN and (COVARIATES, name) not in self.model.place:
                return np.array(BUILT_IN[name])
            return self._parameter(COVARIATES, name)

        return value_of

    def _coefficient(self, rate: str, term: str) -> Array:
        """With the random effects of any level that was set."""
        value = self._parameter(rate, term)
        for column, level in self.model.levels.items():
            if (place := self.model.random_effects(rate, column, level).get(term)) is not None:
                value = value + self._at_place(place)
        return value

    def _statistic(self, rate: str, term: str) -> Array:
        """Recruits are scaled to the seeds of a kernel whose random effects are zero: see `rates/balance.py`."""
        value = self._parameter(rate, term)
        if term == "sum(recruit)":
            for place in self.model.places("balance"):
                if self.model.keys[place].rate == rate:
                    value = value * self._at_place(place)
        return value

    def _state(self, name: str) -> Array:
        return np.atleast_2d(np.asarray(self.at[name] if name in self.at else self.model.typical[name]))

    def _parameter(self, rate: str, term: str) -> Array:
        return self._at_place(self.model.place[rate, term])

    def _at_place(self, place: int) -> Array:
        column = self.parameters[:, place]
        if self.members is None:
            return column[:, None]
        return column[None, :1] if (column == column[0]).all() else column[None, self.members]

    def _changed(self, name: str, value: Array) -> Array:
        for change in self.changes:
            if change.rate == name:
                value = change.applied(value, self.sizes)
        return value


def outcome_cases(values: RateValues, *used: str) -> Iterator[tuple[dict[str, float], RateValues, Array | float]]:
    """Each combination of the outcomes that some rates have as predictors, the rates given it, and its chance."""
    rates = values.model.outcomes_behind(*used)
    for combination in product((0.0, 1.0), repeat=len(rates)):
        happened = dict(zip(rates, combination, strict=True))
        known = {name: np.full((1, 1), outcome) for name, outcome in happened.items()}
        chance: Array | float = 1.0
        for name, outcome in happened.items():
            probability = values.given({other: known[other] for other in rates if other != name}).number(name)
            chance = chance * (probability if outcome else 1 - probability)
        yield happened, values.given(known) if known else values, chance


def cases(
    model: Model, parameters: Array, at: Array | States, changes: Sequence[Change], *used: str
) -> Iterator[tuple[RateValues, Array]]:
    """The rates for each combination of the factors and outcomes that some names depend on, and its share."""
    for levels, share in model.mixture(parameters, *used):
        for _, values, chance in outcome_cases(RateValues(model, parameters, at, levels, changes), *used):
            yield values, share * chance


def mean_value(
    model: Model,
    parameters: Array,
    at: Array | States,
    expression: str,
    changes: Sequence[Change] = (),
    owner: str = LIFE_CYCLE,
) -> Array:
    """An expression over rates at some sizes or states, averaged over factors and outcomes: members × states."""
    total = np.zeros((len(parameters), RateValues(model, parameters, at).count))
    for values, share in cases(model, parameters, at, changes, *free_names(expression)):
        total += share * values.expression(expression, owner)
    return total
