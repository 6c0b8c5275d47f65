"""Variances among individuals, from the events of a year.

An individual's contribution X is the worth of its own next state, if it survives, plus that of each offspring. The
demographic variance is Σ w Var(X) with reproductive values as the worth, where v·w = 1.

For lifetime offspring, a survivor is worth the offspring r = 1ᵀFN that it can still expect, and an offspring is worth
1. What luck adds in one year is uncorrelated with what it adds in another, so the variances add up over a life.
"""

import numpy as np

from ipmfit.analysis.demography import Demography
from ipmfit.analysis.events.cases import Offspring, Rates, on_arrival
from ipmfit.types import Array


def contribution_variance(demography: Demography, of_survivor: Array, of_offspring: Array) -> Array:
    """Var(X) for each state."""
    kernel = demography.kernel
    first, second = (
        on_arrival(kernel, of_survivor**power, "survival") | on_arrival(kernel, of_offspring**power, "reproduction")
        for power in (1, 2)
    )
    mean, square = np.zeros((2, *of_survivor.shape))
    for case in demography.cases:
        total = _weighted(case.survival, first)
        variance = _weighted(case.survival, second) - total**2
        for brood in case.broods:
            brood_mean, brood_square = _moments(brood, first, second)
            total = total + brood_mean
            variance = variance + brood_square - brood_mean**2
        span = demography.space.span(case.year.stage)
        mean[:, span] += case.chance * total
        square[:, span] += case.chance * (variance + total**2)
    return np.asarray(np.maximum(square - mean**2, 0))


def _weighted(rates: Rates, worth: Rates) -> Array:
    return sum((rate * worth[flow] for flow, rate in rates.items()), np.zeros((1, 1)))


def _moments(brood: Offspring, first: Rates, second: Rates) -> tuple[Array, Array]:
    """The mean and the mean square of a brood's worth."""
    mean, square = _weighted(brood.each, first), _weighted(brood.each, second)
    if brood.count is not None:
        square = np.where(brood.multiplies, square + mean**2, square)
        mean, square = brood.count.mean * mean, brood.count.mean * square + brood.count.pairs * mean**2
    return brood.chance * mean, brood.chance * square


def demographic_variance(demography: Demography) -> Array:
    found = demography.kernel.dominant
    worth = found.reproductive_value
    return np.vecdot(found.stable, contribution_variance(demography, worth, worth))


def lifetime_offspring(demography: Demography) -> tuple[Array, Array]:
    """The mean and the variance for a newborn, whose state at birth is part of its luck."""
    lifetimes, born = demography.lifetimes, demography.newborns
    ones = np.ones(born.shape)
    yearly = demography.kernel.reproduction.left_times(ones)
    to_come = lifetimes.visits.left_times(yearly)
    mean = lifetimes.total(yearly, born)
    at_birth = np.vecdot(born, (to_come - mean[:, None]) ** 2)
    later = np.vecdot(born, lifetimes.visits.left_times(contribution_variance(demography, to_come, ones)))
    return mean, np.where(np.isinf(mean), np.inf, at_birth + later)
