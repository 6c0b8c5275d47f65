"""Newborns, the net reproductive rate R0, and the generation time.

N = (I − P)⁻¹ gives the steps that an individual will spend in each state, so F N gives its lifetime offspring.
R0 is the dominant eigenvalue of F N.
"""

import numpy as np

from ipmfit.analysis.life_history.lifetimes import Lifetimes
from ipmfit.kernel.assembly import Kernel
from ipmfit.kernel.eigen import dominant, krylov_eigenpairs, power_iteration
from ipmfit.kernel.matrices import Dense
from ipmfit.types import Array

NO_OFFSPRING = 1e-6  # an R0 below this is none: a fit to a census in which nobody bred gives about 1e-8
_STATIONARY = 1e-6


def newborns(kernel: Kernel, lifetimes: Lifetimes) -> Array:
    """The shares by state of the stable population's offspring; NaN where nobody reproduces.

    Where the stable population is past breeding, they are the offspring of a stable generation.
    """
    born = kernel.reproduction.times(kernel.dominant.stable)
    barren = ~(born.sum(axis=1) > 1e-6)
    with np.errstate(all="ignore"):
        if barren.any():
            offspring, generation = _next_generation(kernel, lifetimes, np.ones(born.shape))
            born[barren] = np.where(offspring[:, None] > NO_OFFSPRING, generation, np.nan)[barren]
        return born / born.sum(axis=1, keepdims=True)


def net_reproductive_rate(kernel: Kernel, lifetimes: Lifetimes, born: Array) -> Array:
    """R0, the dominant eigenvalue of F (I − P)⁻¹; infinite where some individuals breed for ever."""
    value, generation = _next_generation(kernel, lifetimes, np.nan_to_num(born, nan=1.0))
    offspring = kernel.reproduction.left_times(np.ones(born.shape))
    return np.where(np.isinf(lifetimes.total(offspring, generation)), np.inf, value)


def generation_time(kernel: Kernel, r0: Array) -> Array:
    """log R0 / log λ. Its limit at λ = 1 is the mean age of parents, λ v·w / v·Fw (Bienvenu and Legendre 2015)."""
    found = kernel.dominant
    with np.errstate(all="ignore"):
        limit = found.value / np.vecdot(found.reproductive_value, kernel.reproduction.times(found.stable))
        time = np.where(np.abs(found.value - 1) < _STATIONARY, limit, np.log(r0) / np.log(found.value))
    return np.where((r0 > NO_OFFSPRING) & np.isfinite(r0) & (time > 0), time, np.nan)


def _next_generation(kernel: Kernel, lifetimes: Lifetimes, guess: Array) -> tuple[Array, Array]:
    """The dominant eigenvalue and eigenvector of F N."""
    births, visits = kernel.reproduction, lifetimes.visits

    def offspring(parents: Array) -> Array:
        return births.times(visits.times(parents))

    with np.errstate(all="ignore"):
        # Offspring whose sizes do not depend on their parents' are settled after one generation.
        first = offspring(guess)
        generation, done = power_iteration(offspring, np.where(first.any(axis=1, keepdims=True), first, guess), 24)
    # Otherwise form F N if it is small enough, use Arnoldi's method for a lone kernel, or go on for more generations.
    rest = np.flatnonzero(~done)
    if len(rest) and isinstance(births, Dense) and isinstance(survival := lifetimes.survival, Dense):
        fundamental = np.linalg.inv(np.eye(births.shape[1]) - survival.entries[rest])
        generation[rest] = dominant(Dense(np.maximum(births.entries[rest] @ fundamental, 0))).stable
    elif len(rest) and len(guess) == 1:
        leading = np.abs(krylov_eigenpairs(offspring, np.random.default_rng(0).random(births.shape[1]), 1, "LR")[1][0])
        generation = leading[None] / leading.sum()
    elif len(rest):
        with np.errstate(all="ignore"):
            generation = power_iteration(offspring, generation, 96)[0]
    return offspring(generation).sum(axis=1), generation
