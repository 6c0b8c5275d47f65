"""The chance that a lineage ever dies out, in a constant environment and with no crowding: a branching process.

The chance u(z) that an individual's lineage lasts is the largest solution of u = f(u), where f is the chance that
it, or any of its offspring, arrives somewhere from which a lineage lasts. Newton's method falls to it from u = 1.
"""

import numpy as np

from ipmfit.analysis.demography import Demography
from ipmfit.analysis.events.cases import Rates, on_arrival, with_rates
from ipmfit.analysis.projection.forward import Start
from ipmfit.types import Array

_SETTLED, _MOST_STEPS = 1e-5, 60  # the error that is left is about the square of the last step
_REPLACES_ITSELF = 1 + 1e-9
_ALMOST_ONE = 1 - 1e-12  # keeps each step solvable where some individuals never die


def lasting_chance(demography: Demography) -> Array:
    """u, as members × states."""
    kernel = demography.kernel
    value, states = kernel.dominant.value, demography.space.states
    undying = (kernel.survival.left_times(np.ones((len(value), states))) > 1 - 1e-6).any(axis=1)
    can_last = (value > _REPLACES_ITSELF) | (undying & (value > 1 - 1e-6))
    lasts = np.where(can_last[:, None], np.ones(states), 0)
    for _ in range(_MOST_STEPS if can_last.any() else 0):
        after, slopes = _one_year(demography, lasts)
        slopes = {flow: np.where(can_last[:, None], _ALMOST_ONE * slope, 0) for flow, slope in slopes.items()}
        # Where nobody dies, the mesh's own error would otherwise pass for a way to die, or to multiply.
        gap = np.where(lasts - after > 1e-6 * lasts * (value[:, None] <= _REPLACES_ITSELF), lasts - after, 0)
        gap = np.where(value[:, None] > _REPLACES_ITSELF, lasts - np.minimum(after, 1), gap)
        step = with_rates(kernel, slopes).K.resolvent().left_times(gap)
        lasts = np.clip(lasts - step, 0, 1)
        if not (np.abs(step).max(axis=1) > _SETTLED * lasts.max(axis=1) + 1e-12).any():
            break
    return np.where(np.isfinite(value)[:, None], lasts, np.nan)


def _one_year(demography: Demography, lasts: Array) -> tuple[Array, Rates]:
    """f(u), and its slope in the u of where each flow leads."""
    success = on_arrival(demography.kernel, lasts)
    after = np.zeros(lasts.shape)
    slopes = Rates()
    for case in demography.cases:
        itself = sum((rate * success[flow] for flow, rate in case.survival.items()), np.zeros((1, 1)))
        parts = [(itself, np.ones((1, 1)), case.survival)]
        parts += [(*brood.any_succeeds(success), brood.each) for brood in case.broods]
        some = np.zeros((1, 1))
        for place, (chance, slope, rates) in enumerate(parts):
            some = some + (1 - some) * chance
            decisive = case.chance * slope
            for other in parts[:place] + parts[place + 1 :]:
                decisive = decisive * (1 - other[0])
            for flow, rate in rates.items():
                slopes[flow] = slopes.get(flow, 0) + decisive * rate
        after[:, demography.space.span(case.year.stage)] += case.chance * some
    return after, slopes


def extinction_probability(demography: Demography, lasts: Array, start: Start) -> Array:
    """Newborns and a stable population are drawn at random. Those that were counted or listed are as they are."""
    counts = start.counts(demography)
    number = counts.sum(axis=1)
    if isinstance(start.population, str):
        return np.asarray((1 - np.minimum(np.vecdot(counts, lasts) / number, 1)) ** number)
    # Far beyond this a log would mostly hold rounding error, and the lineage is safe in any case.
    logs = np.log(np.maximum(1 - lasts, 1e-15))
    return np.asarray(np.minimum(np.exp(np.vecdot(counts, logs)), 1))


def chance_for_a_founder(demography: Demography, lasts: Array, start: Start) -> Array:
    """That the lineage of one individual, drawn at random from the start, lasts."""
    counts = start.counts(demography)
    return np.asarray(np.clip(np.vecdot(counts, lasts) / counts.sum(axis=1), 0, 1))


def founders_needed(chance: Array, acceptable: float) -> Array:
    """The fewest n with (1 − chance)ⁿ ≤ `acceptable`. Infinite if no lineage lasts."""
    with np.errstate(divide="ignore"):
        needed = np.maximum(np.ceil(np.log(acceptable) / np.log1p(-chance)), 1)
    return np.where(chance == 0, np.inf, needed)
