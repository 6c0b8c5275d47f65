"""Density dependence. Each total() is one of a model's parameters, so at given totals the model is linear.

At a fixed point, λ of that linear model is 1, and its stable population gives back the same totals.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from graphlib import TopologicalSorter

import numpy as np

from ipmfit.kernel.assembly import batches, build_kernel, growth_rates
from ipmfit.kernel.states import StateSpace
from ipmfit.rates.model import Key, Model, free_names
from ipmfit.rates.values import Change, mean_value
from ipmfit.spec.expressions import Call, parse, source
from ipmfit.types import Array

_FEWEST, _MOST = 1e-6, 1e15  # the populations between which fixed points are looked for
_NUDGE, _SETTLED = 1e-5, 1e-9
NO_TOTAL = 1e-300  # stands for zero, so that no seeds times total(seeds)^-0.33 are no seedlings


def summed(key: Key) -> str:
    """The expression inside a total()."""
    call = parse(key.term, rate=True)
    assert isinstance(call, Call)
    return source(call.arguments[0])


def totals_in_order(model: Model) -> list[int]:
    """The places of the totals, each after those that the rates inside it depend on."""
    places = model.places("total")
    used = {place: model.uses(*free_names(summed(model.keys[place]))) for place in places}
    needs = {place: [other for other in places if model.keys[other].rate in used[place]] for place in places}
    return list(TopologicalSorter(needs).static_order())


def total_weights(
    model: Model, parameters: Array, space: StateSpace, place: int, changes: Sequence[Change] = ()
) -> Array:
    """What one individual in each state adds to a total: members × states. Discrete stages add nothing."""
    key = model.keys[place]
    weights = mean_value(model, parameters, space.everywhere, summed(key), changes, key.rate)
    weights[:, space.sized.stop :] = 0
    return weights


def with_totals(model: Model, parameters: Array, totals: Array) -> Array:
    changed = np.array(np.broadcast_to(parameters, (len(totals), parameters.shape[1])))
    changed[:, model.places("total")] = np.where(totals == 0, NO_TOTAL, totals)
    return changed


def at_population(
    model: Model, parameters: Array, space: StateSpace, counts: Array, changes: Sequence[Change] = ()
) -> Array:
    """The parameters with the totals of these populations."""
    changed = np.array(np.broadcast_to(parameters, (len(counts), parameters.shape[1])))
    for place in totals_in_order(model):
        total = np.vecdot(total_weights(model, changed, space, place, changes), counts)
        changed[:, place] = np.where(total == 0, NO_TOTAL, total)
    return changed


def _per_capita(model: Model, parameters: Array, space: StateSpace, changes: Sequence[Change]) -> Array:
    """log λ, and then what the mean individual of the stable population adds to each total."""
    places = model.places("total")
    parts = [np.zeros((0, 1 + len(places)))]
    for batch in batches(model, parameters, space):
        found = build_kernel(model, batch, space, changes).dominant
        each = [np.vecdot(total_weights(model, batch, space, place, changes), found.stable) for place in places]
        parts.append(np.column_stack([np.log(found.value), *each]))
    return np.concatenate(parts)


def _imbalance(per_capita: Array, totals: Array, population: Array) -> tuple[Array, Array]:
    """Zero at a fixed point: log λ, and the gap in each total. The second result is the unit of each gap."""
    implied = population[:, None] * per_capita[:, 1:]
    units = np.maximum(np.maximum(np.abs(totals), np.abs(implied)), 1e-100)
    return np.column_stack([per_capita[:, 0], (implied - totals) / units]), units


def _inverse_slopes(
    model: Model, parameters: Array, space: StateSpace, population: Array, per_capita: Array, changes: Sequence[Change]
) -> Array:
    """Turns an imbalance into the step that causes it: in the log of the population, and in each total on top."""
    totals = parameters[:, model.places("total")]
    units = _imbalance(per_capita, totals, population)[1]
    count = totals.shape[1]
    scales = np.column_stack([np.ones(len(units)), population[:, None] / units]) / _NUDGE
    nudged = (with_totals(model, parameters, totals + _NUDGE * units * along) for along in np.eye(count))
    slopes = np.stack([scales * (_per_capita(model, moved, space, changes) - per_capita) for moved in nudged], axis=2)
    slopes = np.concatenate([slopes @ (totals / units)[..., None], slopes - np.eye(count + 1, count, -1)], axis=2)
    return np.linalg.pinv(np.nan_to_num(slopes, posinf=0, neginf=0))


def _population(per_capita: Array, totals: Array) -> Array:
    """The number of stable individuals that would give about these totals."""
    logs = np.log(np.abs(totals / per_capita[:, 1:]))
    known = np.isfinite(logs)
    return np.exp(np.where(known, logs, 0).sum(axis=1) / known.sum(axis=1))


def settle(model: Model, parameters: Array, space: StateSpace, changes: Sequence[Change] = ()) -> tuple[Array, Array]:
    """Newton's method from the present totals: the parameters at the fixed point, and its population; or NaN.

    A step is kept if it shortens the next one (Deuflhard's test). The imbalance itself is no guide, since in a
    long-lived species λ hardly moves while the structure moves a lot.
    """
    places = model.places("total")
    members = len(parameters)
    trial = parameters
    totals = parameters[:, places]
    found = np.full((members, 1 + len(places)), np.nan)
    inverses = np.zeros((members, 1 + len(places), 1 + len(places)))
    steps = np.zeros(found.shape)
    active = np.arange(members)
    distance = np.full(members, np.inf)
    reach = np.full(members, 0.5)
    with np.errstate(all="ignore"):
        for _ in range(80):
            now = _per_capita(model, trial, space, changes)
            tried = trial[:, places]
            population = _population(now, tried)
            gap, units = _imbalance(now, tried, population)
            done = np.abs(gap).max(axis=1) <= _SETTLED
            found[active[done]] = np.column_stack([population, tried])[done]
            kept = np.flatnonzero(~done & (_length(inverses[active], gap) < distance[active]))
            inverse = _inverse_slopes(model, trial[kept], space, population[kept], now[kept], changes)
            responds = np.abs(inverse[:, 0, 0]) > 1e-9  # λ is flat past a limit such as max(0, ...)
            kept, inverse, moved = kept[responds], inverse[responds], active[kept[responds]]
            # The others went too far, perhaps to where a rate is not valid.
            steps /= 2
            reach = np.where(np.isin(np.arange(members), moved), np.minimum(2 * reach, 8), 0.5)
            totals[moved] = tried[kept]
            inverses[moved] = inverse
            distance[moved] = _length(inverse, gap[kept])
            step = -(inverse @ gap[kept][..., None])[..., 0]
            excess = np.maximum(np.abs(step[:, 0]) / reach[moved], 2 * np.abs(step[:, 1:]).max(axis=1))
            steps[moved] = step / np.maximum(excess, 1)[:, None]
            steps[moved, 1:] *= units[kept]
            done[kept] |= (population[kept] < _FEWEST / 10) | (population[kept] > 10 * _MOST)
            onward = (totals + steps[:, 1:]) * np.exp(steps[:, :1])
            stuck = np.isclose(onward[active], totals[active], rtol=1e-12, atol=0, equal_nan=True).all(axis=1)
            active = active[~done & ~stuck]
            if not len(active):
                break
            trial = with_totals(model, parameters[active], onward[active])
    return with_totals(model, parameters, found[:, 1:]), found[:, 0]


def _length(inverses: Array, gaps: Array) -> Array:
    return np.linalg.norm((inverses @ gaps[..., None])[..., 0], axis=1)


def population_at(model: Model, settled: Array, space: StateSpace) -> Array:
    """The population at the fixed point whose totals these parameters hold."""
    with np.errstate(all="ignore"):
        return _population(_per_capita(model, settled, space, ()), settled[:, model.places("total")])


def population_slopes(model: Model, settled: Array, space: StateSpace, places: Sequence[int], scales: Array) -> Array:
    """The derivative of that population by some parameters, whose steps are a small share of `scales`."""
    totals = settled[:, model.places("total")]
    slopes = np.zeros(scales.shape)
    with np.errstate(all="ignore"):
        now = _per_capita(model, settled, space, ())
        population = _population(now, totals)
        units = _imbalance(now, totals, population)[1]
        inverse = _inverse_slopes(model, settled, space, population, now, ())[:, 0]

        def response(place: int, step: Array) -> Array:
            nudged = settled.copy()
            nudged[:, place] += step
            change = _per_capita(model, nudged, space, ()) - now
            change[:, 1:] *= population[:, None] / units
            return -population * np.vecdot(inverse, change) / step

        for index, place in enumerate(places):
            step = scales[:, index] * _NUDGE / 10
            slope = response(place, step)
            if np.isnan(slope[~np.isnan(population)]).any():  # as at a survival of 1
                slope = np.where(np.isnan(slope), response(place, -step), slope)
            slopes[:, index] = slope
    return slopes


@dataclass(frozen=True)
class FixedPoint:
    parameters: Array
    population: float
    limiting: bool  # fewer would grow and more would shrink; otherwise it is a threshold, as in an Allee effect


@dataclass(frozen=True)
class Crowding:
    """The linear model at populations from very few to very many, each with about its own stable structure."""

    populations: Array
    parameters: Array
    growth: Array  # log λ; NaN where a rate is not valid
    fixed_points: list[FixedPoint]  # from the smallest up


def _even(space: StateSpace) -> Array:
    return (np.arange(space.states) < space.sized.stop) / space.sized.stop


def when_rare(
    model: Model, parameters: Array, space: StateSpace, changes: Sequence[Change] = (), number: float = 1e-9
) -> Array:
    """The parameters with the totals of next to nobody."""
    with np.errstate(all="ignore"):
        return at_population(model, parameters, space, np.tile(number * _even(space), (len(parameters), 1)), changes)


def growth_when_rare(model: Model, parameters: Array, space: StateSpace, changes: Sequence[Change] = ()) -> Array:
    """λ with no crowding. It is infinite where it keeps rising as numbers fall, as under total(seeds)^-0.33."""
    rare, rarer = (
        growth_rates(model, when_rare(model, parameters, space, changes, number), space, changes)
        for number in (1e-9, 1e-15)
    )
    return np.where(rarer > 1.001 * rare, np.inf, rare)


def extreme_growth_rates(
    model: Model, parameters: Array, space: StateSpace, changes: Sequence[Change] = ()
) -> list[Array]:
    """Each member's λ when it is very rare, and when it is very crowded."""
    counts = np.tile(_even(space), (len(parameters), 1))
    with np.errstate(all="ignore"):
        ends = [at_population(model, parameters, space, number * counts, changes) for number in (_FEWEST, _MOST)]
        return [growth_rates(model, end, space, changes) for end in ends]


def scan_populations(model: Model, estimate: Array, space: StateSpace, changes: Sequence[Change] = ()) -> Crowding:
    places = model.places("total")
    per_decade = 4 if space.form == "dense" else 1
    numbers = np.geomspace(_FEWEST, _MOST, 1 + per_decade * round(np.log10(_MOST / _FEWEST)))
    with np.errstate(all="ignore"):
        parameters = at_population(model, estimate[None], space, numbers[:, None] * _even(space), changes)
        now = _per_capita(model, parameters, space, changes)
        for _ in range(1 if len(places) == 1 else 3):  # bring the totals into line with the stable structure
            valid = np.all(np.isfinite(now), axis=1, keepdims=True)
            totals = np.where(valid, numbers[:, None] * now[:, 1:], parameters[:, places])
            now = _per_capita(model, parameters := with_totals(model, parameters, totals), space, changes)
    growing = now[:, 0] > _SETTLED
    before = np.flatnonzero(growing[:-1] != growing[1:])
    settled, populations = settle(model, parameters[np.where(growing[before], before, before + 1)], space, changes)
    # A search that finds no root between its two populations, as at a jump, may stray to that of another.
    strayed = np.abs(np.log(populations**2 / (numbers[before] * numbers[before + 1])))
    found: list[FixedPoint] = []
    for index in np.argsort(strayed)[: np.isfinite(populations).sum()]:
        if not any(np.isclose(populations[index], point.population, rtol=1e-4, atol=0) for point in found):
            found.append(FixedPoint(settled[index], float(populations[index]), bool(growing[before[index]])))
    return Crowding(numbers, parameters, now[:, 0], sorted(found, key=lambda point: point.population))


def find_fixed_point(
    model: Model, estimate: Array, space: StateSpace, changes: Sequence[Change] = ()
) -> tuple[Array, float]:
    """The parameters at the largest fixed point at which crowding stops growth, and its population.

    Where there is none, the population is NaN, and the totals are those of as near one individual as is valid.
    """
    crowding = scan_populations(model, estimate, space, changes)
    if limiting := [point for point in crowding.fixed_points if point.limiting]:
        return limiting[-1].parameters, limiting[-1].population
    nearest = np.argmin(np.abs(np.log(crowding.populations)) + 100 * np.isnan(crowding.growth))
    return crowding.parameters[nearest], np.nan
