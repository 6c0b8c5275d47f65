"""How far a rate would have to change to bring λ to 1."""

from collections.abc import Callable

import numpy as np

from ipmfit.analysis.demography import Demography
from ipmfit.analysis.perturbation.scenarios import Scenario
from ipmfit.analysis.roles import allowed_range
from ipmfit.kernel.assembly import Kernel
from ipmfit.kernel.eigen import dominant_value
from ipmfit.kernel.factored import Factored
from ipmfit.kernel.matrices import Banded, Dense
from ipmfit.rates.values import Change
from ipmfit.types import Array

_MOST_GENERATIONS = 60
_STRONGEST, _PROBE, _TOLERANCE = 1e6, 0.01, 1e-6


def doubling(demography: Demography, name: str) -> Scenario:
    """The scenario whose strength is a rate's multiplier less 1."""
    return Scenario(name, (Change(name, 2.0, within=allowed_range(demography, name)),))


def break_even(demography: Demography, scenario: Scenario, guess: float = np.nan) -> Array:
    """The strength of a scenario, nearest to none, at which λ = 1. A negative strength is the opposite change.

    Where no strength is enough it is infinite, with the sign of the direction that helps; NaN if neither does.
    """
    model, kernel = demography.model, demography.kernel

    def surplus(strength: Array) -> Array:
        changed = demography.altered(scenario.touched, *scenario.applied(model, demography.parameters, strength))
        return _surplus(changed)

    # No multiplier may fall below zero, except that a rate may go on past a value that it is set to.
    slopes = [
        float(change.multiply) - 1
        for change in scenario.changes
        if change.rate in model.rates and not np.any(change.add)
    ]
    lowest = max([-_STRONGEST, *(-1 / slope for slope in slopes if slope > 0)])
    highest = min([_STRONGEST, *(-1 / slope for slope in slopes if slope < 0)])
    with np.errstate(all="ignore"):
        now = kernel.dominant.value - 1 if isinstance(kernel.K, Dense) else _surplus(kernel)
        root = _nearest_root(surplus, now, lowest, highest, guess)
        # λ that only levels off at 1, as when a capped rate makes one stage immortal, does not break even.
        beyond = np.where(np.isfinite(root), 1.05 * root + 0.05 * np.sign(root), 0)
        levels_off = np.isfinite(root) & (np.abs(surplus(beyond) * root) < 1e-3 * np.abs(now * (beyond - root)))
        root[levels_off] *= np.inf
    return np.where(np.isinf(root), root, np.clip(root, lowest, highest))


def _surplus(kernel: Kernel) -> Array:
    """A smooth number with the sign of λ − 1; NaN where the kernel is not valid."""
    whole = kernel.K
    if isinstance(whole, Banded):
        return np.where(kernel.valid, _large_surplus(whole), np.nan)
    if isinstance(whole, Dense):
        whole.entries[~kernel.valid] = 1
        return np.where(kernel.valid, dominant_value(whole) - 1, np.nan)
    assert isinstance(whole, Factored)
    return np.where(kernel.valid, _factored_surplus(whole.scaled(kernel.valid[:, None] * np.ones(whole.shape))), np.nan)


def _factored_surplus(whole: Factored) -> Array:
    """R0 is 1 just where λ is, and a few generations settle it where λ takes hundreds of steps."""
    blocks, births = whole.survival_blocks(), whole.without_survival()
    if blocks is None or not births.flows:
        return dominant_value(whole) - 1
    lives = blocks.resolvent(1)
    generation = births.times(np.ones(whole.shape))
    r0 = np.zeros(whole.shape[0])
    for _ in range(_MOST_GENERATIONS):
        generation = births.times(lives.times(generation / np.maximum(generation.sum(axis=1, keepdims=True), 1e-300)))
        before = r0
        r0 = generation.sum(axis=1)
        if not (lives.converges & (np.abs(r0 - before) > 1e-8 * r0)).any():
            return np.where(lives.converges, 1 - 2 / (1 + r0), 1)
    return dominant_value(whole) - 1


def _large_surplus(whole: Banded) -> float:
    """The loops through the outer products multiply by 1 just where λ = 1, and cost one solve where λ costs many."""
    band = Banded(whole.band, whole.arrivals[:, :0], whole.departures[:0]).resolvent()
    if not (whole.departures.any() and band.converges[0]):
        return float(dominant_value(whole)[0] - 1)
    loops = band.left_times(whole.departures) @ whole.arrivals
    return float(1 - 2 / (1 + np.abs(np.linalg.eigvals(loops)).max())) if np.isfinite(loops).all() else 1.0


def _nearest_root(
    function: Callable[[Array], Array], at_zero: Array, lowest: float, highest: float, guess: float
) -> Array:
    """Secant steps away from zero until the sign changes, and then the Anderson–Björck method, for a batch at once."""
    probe = np.full(len(at_zero), _PROBE if not np.isfinite(guess) or guess == 0 else guess)
    there = function(probe)
    if (stuck := ~(np.abs(there - at_zero) > 1e-13) & ~np.isnan(at_zero)).any():  # as at a survival of 1
        probe[stuck] = -np.copysign(_PROBE, probe[stuck])
        there = function(probe)
    root = np.where(np.abs(at_zero) < _TOLERANCE / 100, 0.0, np.nan)
    active = np.isnan(root) & (np.abs(there - at_zero) > 1e-13)
    direction = np.sign(-at_zero * (there - at_zero) * probe)
    limit = np.where(direction > 0, highest, lowest)
    old = np.zeros(len(root))
    old_value = at_zero
    new = probe
    new_value = there
    behind = direction * probe < 0
    old, old_value, new, new_value = np.where(
        behind, [new, new_value, old, old_value], [old, old_value, new, new_value]
    )
    for _ in range(60):
        between = old_value * new_value <= 0
        trial = new - new_value * (new - old) / (new_value - old_value)
        found = active & (np.abs(trial - new) < _TOLERANCE * (0.01 + np.abs(new))) & (np.abs(new_value) < 1e-3)
        hopeless = (
            active
            & ~found
            & ~between
            & ~((direction * (trial - new) > 0) & np.isfinite(trial) & (np.abs(limit - new) > 1e-6))
        )
        root[found] = trial[found]
        root[hopeless] = direction[hopeless] * np.inf
        if not (active := active & ~found & ~hopeless).any():
            break
        furthest = np.minimum(direction * limit, 1 + 10 * np.abs(new))
        trial = np.where(between, trial, direction * np.minimum(direction * trial, furthest))
        value = function(np.where(active, trial, 0))
        limit = np.where(invalid := np.isnan(value), (trial + new) / 2, limit)
        same_side = between & (value * new_value > 0)
        shrink = 1 - value / new_value
        kept = np.where(same_side, [old, old_value * np.where(shrink > 0, shrink, 0.5)], [new, new_value])
        old, old_value, new, new_value = np.where(
            invalid | ~active, [old, old_value, new, new_value], [*kept, trial, value]
        )
    return root
