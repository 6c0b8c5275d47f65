"""The values of a model's rates at some sizes, for a batch of parameters."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ipmfit.messages import InputError
from ipmfit.rates.families import FAMILIES, Family
from ipmfit.rates.model import (
    COVARIATES,
    LIFE_CYCLE,
    PARAMETERS,
    SIZE_NAMES,
    Fitted,
    Given,
    GivenDistribution,
    Level,
    Model,
    free_names,
    level_term,
)
from ipmfit.rates.rows import as_text
from ipmfit.spec.evaluation import Lookup, Value, evaluate_numbers
from ipmfit.spec.expressions import BUILT_IN, Call, Name, parse, source
from ipmfit.types import Array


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

    def applied(self, value: Array, sizes: Array) -> Array:
        changed = np.clip(self.multiply * value + self.add, *self.within)
        if self.above is not None:
            changed = np.where(sizes > self.above, changed, value)
        if self.below is not None:
            changed = np.where(sizes < self.below, changed, value)
        return changed


@dataclass(frozen=True)
class Component:
    """One family of a distribution. Each array has a row for each member and a column for each size, or just one."""

    family: Family
    values: tuple[Array, ...]
    weight: Array
    shift: Array

    def cdf(self, size_next: Array) -> Array:
        """With an axis for `size_next` between those of the members and the sizes."""
        return self.family.cdf(size_next[:, None] - self.shift[:, None], *(v[:, None] for v in self.values))

    def density(self, size_next: Array) -> Array:
        return self.family.density(size_next[:, None] - self.shift[:, None], *(v[:, None] for v in self.values))

    def columns(self, part: slice | Array) -> "Component":
        weight, shift, *values = (a[:, part] if a.shape[1] > 1 else a for a in (self.weight, self.shift, *self.values))
        return Component(self.family, tuple(values), weight, shift)


@dataclass(frozen=True)
class Distribution:
    """The sizes that individuals arrive with."""

    components: tuple[Component, ...]

    def cdf(self, size_next: Array) -> Array:
        return self._mixed([component.cdf(size_next) for component in self.components])

    def density(self, size_next: Array) -> Array:
        return self._mixed([component.density(size_next) for component in self.components])

    def _mixed(self, parts: list[Array]) -> Array:
        if len(parts) == 1:
            return parts[0]
        return sum((c.weight[:, None] * part for c, part in zip(self.components, parts, strict=True)), np.array(0.0))

    def mean(self) -> Array:
        return sum((c.weight * (c.family.mean(*c.values) + c.shift) for c in self.components), np.array(0.0))

    def columns(self, part: slice | Array) -> "Distribution":
        return Distribution(tuple(component.columns(part) for component in self.components))

    @property
    def depends_on_size(self) -> bool:
        return any(a.shape[1] > 1 for c in self.components for a in (c.weight, c.shift, *c.values))

    def allowed(self) -> Array:
        allowed = np.abs(sum(component.weight for component in self.components) - 1) < 1e-6
        for component in self.components:
            allowed = allowed & (component.weight >= 0) & component.family.allows(*component.values)
        return allowed


class RateValues:
    """Evaluates rates on demand. Results have a row for each member and a column for each size, or just one."""

    def __init__(
        self,
        model: Model,
        parameters: Array,
        sizes: Array,
        levels: dict[str, Level] | None = None,
        changes: Sequence[Change] = (),
    ) -> None:
        self.model, self.parameters, self.changes = model, parameters, changes
        self.sizes = np.atleast_2d(sizes)
        self.levels = model.levels | (levels or {})
        self._numbers: dict[str, Array] = {}

    def expression(self, text: str, owner: str = LIFE_CYCLE) -> Array:
        try:
            return np.atleast_2d(evaluate_numbers(parse(text, rate=True), self.lookup(owner)))
        except InputError as fault:
            raise fault if fault.place else fault.at(f"rates.{owner}" if owner != LIFE_CYCLE else owner) from None

    def given(self, numbers: dict[str, Array]) -> "RateValues":
        """The same, with some rates known, as when an individual has been seen to flower."""
        known = RateValues(self.model, self.parameters, self.sizes, self.levels, self.changes)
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
        rate, unshifted = self.model.rates[name], np.zeros((1, 1))
        if isinstance(rate, GivenDistribution):
            parts = [
                (FAMILIES[c.family], tuple(self.expression(v, name) for v in c.values), self.expression(c.weight, name))
                for c in rate.components
            ]
        else:
            assert isinstance(rate, Fitted)
            parts = [(FAMILIES[rate.family], self.family_values(name), np.ones((1, 1)))]
        distribution = Distribution(tuple(Component(*part, unshifted) for part in parts))
        if not any(change.rate == name for change in self.changes):
            return distribution
        mean = distribution.mean()
        return Distribution(tuple(Component(*part, self._changed(name, mean) - mean) for part in parts))

    def family_values(self, name: str) -> tuple[Array, ...]:
        """The parameters of a fitted rate's family. Random effects are zero, unless a level was set."""
        rate, lookup = self.model.rates[name], self.lookup(name, columns_only=True)
        assert isinstance(rate, Fitted)
        values: list[Array] = []
        for parameter, design, terms in zip(FAMILIES[rate.family].parameters, rate.designs, rate.terms, strict=True):
            if values and design.is_constant:
                values.append(self._parameter(name, terms[0]))
                continue
            with np.errstate(all="ignore"):
                linear = design.offset(lookup)
                for term, column in zip(terms, design.columns(lookup), strict=True):
                    linear = linear + self._parameter(name, term) * column
                for factor in set(design.parsed.random) & set(self.model.levels):
                    if (name, effect := level_term(factor, self.model.levels[factor])) in self.model.place:
                        linear = linear + self._parameter(name, effect)
                values.append(parameter.natural(linear))
        return tuple(values)

    def lookup(self, owner: str, *, columns_only: bool = False) -> Lookup:
        """What names mean to one rate. In a formula they are all columns, even one that a rate is named after."""

        def value_of(node: Name | Call) -> Value:
            if isinstance(node, Call):
                return self._parameter(owner, source(node))
            name = node.name
            if name in SIZE_NAMES:
                return np.clip(self.sizes, *self.model.held[owner]) if owner in self.model.held else self.sizes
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

    def _parameter(self, rate: str, term: str) -> Array:
        return self.parameters[:, self.model.place[rate, term], None]

    def _changed(self, name: str, value: Array) -> Array:
        for change in self.changes:
            if change.rate == name:
                value = change.applied(value, self.sizes)
        return value


def mean_value(
    model: Model,
    parameters: Array,
    sizes: Array,
    expression: str,
    changes: Sequence[Change] = (),
    owner: str = LIFE_CYCLE,
) -> Array:
    """An expression over rates at each size, averaged over the mix of factors: members × sizes."""
    total = np.zeros((len(parameters), np.shape(sizes)[-1]))
    for levels, share in model.mixture(parameters, *free_names(expression)):
        total += share * RateValues(model, parameters, sizes, levels, changes).expression(expression, owner)
    return total
