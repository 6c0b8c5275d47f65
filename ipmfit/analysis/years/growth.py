"""The stochastic growth rate λ_s: the long-run growth of a typical run, when whole years are drawn at random."""

from itertools import islice

import numpy as np

from ipmfit.analysis.years.environment import Environment, scaled_to_one
from ipmfit.types import Array

_FORGOTTEN = 1e-3
_STEPS_TO_FORGET = (5, 1000)
_RUNS, _STEPS = 200, (100, 500)
_WORK = 1e9  # entries of the kernel × runs × steps


def steps_to_forget(environment: Environment) -> int:
    """How long it takes until the size distribution no longer depends on where it started."""
    stable = environment.dominant.stable
    shares = scaled_to_one(np.ones_like(stable))[0]
    steps, (fewest, most) = 0, _STEPS_TO_FORGET
    while steps < most and np.abs(shares - stable).sum(axis=1).max() >= _FORGOTTEN:
        shares, steps = scaled_to_one(environment.mean.times(shares))[0], steps + 1
    return max(steps, fewest)


def stochastic_growth(
    environment: Environment, random: np.random.Generator, *, runs: int, burn_in: int, steps: int
) -> tuple[Array, Array]:
    """λ_s and its Monte Carlo standard error, for each member.

    log λ_s is the mean of log(vᵀK n / vᵀn) along a run, for any positive weights v. With the reproductive value as
    v, that hardly depends on the size distribution n; and at each n we average over all the years that could come
    next. Little is then left to chance, and nothing where the years differ by a factor only.
    """
    weights = np.nan_to_num(environment.dominant.reproductive_value, posinf=0)
    weights = scaled_to_one(weights + 1e-9 * weights.max(axis=1, keepdims=True) + 1e-200)[0]
    next_weights = np.stack([matrix.left_times(weights) for matrix in environment.matrices], axis=2)
    total: Array = np.zeros(())
    with np.errstate(all="ignore"):
        walk = environment.walk(environment.dominant.stable, runs, random)
        for shares, _, _ in islice(walk, burn_in, burn_in + steps):
            total = total + np.log(shares @ next_weights / (shares @ weights[..., None] + 1e-300)).mean(axis=2)
        value = np.exp(total.mean(axis=1) / steps)
        error = value * total.std(axis=1, ddof=1) / steps / np.sqrt(total.shape[1])
    return value, np.where(value == 0, 0, error)


def precise_growth(environment: Environment, burn_in: int, random: np.random.Generator) -> tuple[float, float]:
    """λ_s and its error for a batch of one, from as long a simulation as the size of the kernel allows."""
    steps = int(np.clip(_WORK / (_RUNS * environment.matrices[0].shape[1] ** 2), *_STEPS))
    value, error = stochastic_growth(environment, random, runs=_RUNS, burn_in=burn_in, steps=steps)
    return float(value[0]), float(error[0])


def tuljapurkar(environment: Environment) -> Array:
    """λ_s for small, independent variation: log λ_s ≈ log λ − τ² / 2λ² (Tuljapurkar 1990).

    λ, v and w belong to the mean kernel, and τ² is the variance over the years of vᵀK w / vᵀw.
    """
    mean = environment.dominant
    by_year = [np.vecdot(mean.reproductive_value, matrix.times(mean.stable)) for matrix in environment.matrices]
    with np.errstate(all="ignore"):
        return mean.value * np.exp(-np.var(by_year, axis=0) / (2 * mean.value**2))
