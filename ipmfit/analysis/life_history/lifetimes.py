"""Sums over an individual's life, from the fundamental operator N = (I − P)⁻¹ (Ellner, Childs and Rees 2016)."""

from dataclasses import dataclass, replace

import numpy as np

from ipmfit.kernel.matrices import Matrix, Resolvent
from ipmfit.types import Array

# A sum is endless if it accrues at a mean age above this. A fit to a census in which nobody died gives about 1e8.
ENDLESS_AGE = 1e5
_HIGHEST_SURVIVAL = 1 - 1e-10  # keeps N finite
_NO_CHANCE = 1e-12


@dataclass(frozen=True)
class Waiting:
    """The chance that an event ever happens; and the mean and sd of the steps until then, given that it does."""

    chance: Array
    mean: Array
    sd: Array


class Lifetimes:
    """`exact_rates` is each state's survival before any eviction or mesh error.

    Immortality is judged on those as well: an individual that only ever leaves by eviction has no lifespan.
    Each method gives a value for each starting state, or, with `start`, for an individual drawn from those shares.
    """

    def __init__(self, survival: Matrix, exact_rates: Array | None = None) -> None:
        kept = survival.left_times(np.ones(survival.shape))

        def with_rates(rates: Array) -> Matrix:
            return survival.scaled(np.minimum(rates, _HIGHEST_SURVIVAL) / np.maximum(kept, 1e-300))

        self.survival = survival if kept.max() < _HIGHEST_SURVIVAL else with_rates(kept)
        self.visits = _remembering(self.survival.resolvent())
        self._judges = [self.visits]
        self._nobody_dies = np.zeros(survival.shape, bool)
        if exact_rates is not None and (undying := exact_rates > 1 - 1 / ENDLESS_AGE).any():
            self._judges.append(_remembering(with_rates(exact_rates).resolvent()))
            self._nobody_dies |= undying.all(axis=1, keepdims=True)

    def total(self, reward: Array, start: Array | None = None) -> Array:
        """The expected sum of a reward, not negative, that is earned at each census; infinite if it is endless."""
        earned = self.visits.left_times(reward)
        endless = _over(self._nobody_dies * earned, start) > 0
        for judge in self._judges:
            once = judge.left_times(reward)
            endless |= _over(judge.left_times(once), start) > ENDLESS_AGE * np.abs(_over(once, start))
        return np.where(endless, np.inf, _over(earned, start))

    def waiting(self, event: Array, start: Array | None = None) -> Waiting:
        """P must hold only those to whom the event, whose chance at each census is `event`, has not happened.

        The chance that it comes at step t is event × Pᵗ, so N, N² and N³ give the first moments of t.
        """
        ever = self.visits.left_times(event)
        chance = np.clip(_over(ever, start), 0, 1)
        with np.errstate(all="ignore"):
            possible = np.where(chance > _NO_CHANCE, _over(ever, start), np.nan)
            second = self.total(ever, start) / possible
            third = self.total(self.visits.left_times(ever), start) / possible
            return Waiting(chance, np.maximum(second - 1, 0), np.sqrt(np.maximum(2 * third - second - second**2, 0)))


def _remembering(visits: Resolvent) -> Resolvent:
    """The moments of a lifetime ask for the same sums again and again, and with traits each is a long solve."""
    known: dict[bytes, Array] = {}

    def left_times(reward: Array) -> Array:
        if (key := np.asarray(reward, float).tobytes()) not in known:
            known[key] = visits.left_times(reward)
        return known[key]

    return replace(visits, left_times=left_times)


def _over(by_state: Array, start: Array | None) -> Array:
    return by_state if start is None else np.vecdot(by_state, start)


def life_expectancy(lifetimes: Lifetimes, start: Array | None = None) -> tuple[Array, Array]:
    """The mean and the variance of the number of censuses at which an individual is alive, the first included.

    The mean is 1ᵀN, and the mean square 1ᵀ(2N² − N). With `start`, the variance includes that between states.
    """
    ones = np.ones(lifetimes.survival.shape)
    mean = lifetimes.total(ones, start)
    later = lifetimes.total(lifetimes.visits.left_times(ones), start)
    with np.errstate(invalid="ignore"):
        return mean, np.where(np.isinf(mean), np.inf, np.maximum(2 * later - mean - mean**2, 0))
