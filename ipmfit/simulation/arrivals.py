"""What the individuals that take a path are like at the next census: their stage, size, age and traits."""

import math

import numpy as np

from ipmfit.rates.distributions import Component, Distribution
from ipmfit.rates.model import Path
from ipmfit.rates.values import RateValues
from ipmfit.simulation.individuals import Individuals, stages_of
from ipmfit.spec.numerics import Eviction
from ipmfit.spec.rates import AGE, SIZE_NEXT
from ipmfit.types import Array


def arrivals(
    path: Path,
    leaving: Individuals,
    values: RateValues,
    known: dict[str, Array],
    eviction: Eviction,
    random: np.random.Generator,
) -> tuple[Individuals, Array]:
    """One for each that is `leaving`, and whether it was not evicted. `known` has the outcomes that rates use."""
    model = values.model
    count = len(leaving)
    at = dict(leaving.as_states(model, path.source))
    size = np.full(count, np.nan)
    others = dict(leaving.others)
    kept = np.ones(count, bool)

    def draw(rate: str, bounds: tuple[float, float], *, whole_numbers: bool = False) -> Array:
        rates = RateValues(model, values.parameters, at, values.levels, values.changes, leaving.member).given(known)
        drawn = _draw(rates.distribution(rate), count, bounds, eviction, random, whole_numbers=whole_numbers)
        kept[np.isnan(drawn)] = False
        return drawn

    if path.size:
        bounds = model.sized_stages[path.target]
        size = draw(path.size, bounds, whole_numbers=model.counts_sizes(path.target))
        at[SIZE_NEXT] = np.clip(size, *bounds)
    for trait, rate in path.traits:
        others[trait] = draw(rate, model.traits[trait])
    if path.kind == "reproduction":
        for trait in model.lifelong.values():
            others[trait] = random.standard_normal(count)
    if AGE in others:
        others[AGE] = others[AGE] + 1 if path.kind == "survival" else np.zeros(count)
    return Individuals(np.full(count, stages_of(model).index(path.target)), size, others, leaving.member), kept


def _draw(
    distribution: Distribution,
    count: int,
    bounds: tuple[float, float],
    eviction: Eviction,
    random: np.random.Generator,
    *,
    whole_numbers: bool,
) -> Array:
    """NaN for those that are evicted and lost. Under the ceiling, a value may pass the bounds."""
    limits = np.array([math.ceil(bounds[0]) - 0.5, math.floor(bounds[1]) + 0.5] if whole_numbers else bounds)
    parts = distribution.components
    levels = [_levels_within(part, limits, eviction) for part in parts]
    weights = [part.weight[0] * (highest - lowest) for part, (lowest, highest) in zip(parts, levels, strict=True)]
    drawn = np.full(count, np.nan)
    chosen = random.random(count) * sum(weights) if len(parts) > 1 else np.zeros(count)
    for part, (lowest, highest), weight in zip(parts, levels, weights, strict=True):
        level = lowest + random.random(count) * (highest - lowest)
        values = (part.family.quantile(level, *part.values) + part.shift)[0]
        if whole_numbers and part.family.continuous and not part.is_exact:
            values = np.round(values)
        elif whole_numbers:  # a shifted count is shared between its neighbours, which keeps its mean
            values = np.floor(values + random.random(count))
        drawn = np.where((chosen >= 0) & (chosen < weight), values, drawn)
        chosen = chosen - weight
    if eviction == "none":
        return np.where((drawn < limits[0]) | (drawn > limits[1]), np.nan, drawn)
    return drawn


def _levels_within(part: Component, limits: Array, eviction: Eviction) -> Array:
    """The range of a component's quantiles that can be drawn."""
    if eviction == "renormalise" and not part.is_exact:
        return np.asarray(part.cdf(limits)[0])
    return np.array([[0.0], [1.0]])
