"""The stochastic growth rate λ_s: the long-run growth of a typical run, log λ_s = lim log N(t) / t.

For any positive weights v, log λ_s is the mean of log(vᵀK n / vᵀn) along a run. With the reproductive value as v, that
hardly depends on the size distribution n; and at each n we average over all the conditions that could come next.
Little is then left to chance, and nothing where the kernels differ by a factor only. For a cycle of m steps,
λ_s is exactly the mth root of the dominant eigenvalue of K(m) … K(1).
"""

from collections.abc import Callable
from itertools import islice

import numpy as np

from ipmfit.analysis.years.environment import Environment, scaled_to_one
from ipmfit.types import Array

_FORGOTTEN = 1e-3
_STEPS_TO_FORGET = (5, 1000)
_RUNS = 200
_STEPS = (100, 500)
_WORK = 1e9  # entries of the kernel × runs × steps
_STEPS_REMEMBERED = 10
_SETTLED, _MOST_CYCLE_STEPS = 1e-10, 20_000


def steps_to_forget(environment: Environment) -> int:
    """How long it takes until the size distribution no longer depends on where it started."""
    stable = environment.dominant.stable
    shares = scaled_to_one(np.ones_like(stable))[0]
    steps = 0
    fewest, most = _STEPS_TO_FORGET
    while steps < most and np.abs(shares - stable).sum(axis=1).max() >= _FORGOTTEN:
        shares = scaled_to_one(environment.mean.times(shares))[0]
        steps = steps + 1
    return max(steps, fewest)


def long_run_growth(
    environment: Environment, random: np.random.Generator, *, quick: bool = False
) -> tuple[float, float]:
    """λ_s and its Monte Carlo error for a batch of one, from as long a simulation as the kernel's size allows."""
    states = environment.shape[1]
    work = _RUNS * states * max(states, 2 * len(environment.conditions))
    steps = _STEPS[0] if quick else int(np.clip(_WORK / work, *_STEPS))
    by_run = log_growth(environment, random, runs=_RUNS, burn_in=steps_to_forget(environment), steps=steps)[0]
    value = float(np.exp(by_run.mean()))
    return value, value * standard_error(by_run) if value > 0 else 0.0


def standard_error(by_run: Array) -> float:
    """Of the mean of independent runs. A single run is exact."""
    return float(by_run.std(ddof=1) / np.sqrt(len(by_run))) if len(by_run) > 1 else 0.0


def log_growth(environment: Environment, random: np.random.Generator, *, runs: int, burn_in: int, steps: int) -> Array:
    """log λ_s as each of some independent runs gives it: members × runs."""
    conditions = environment.conditions
    with np.errstate(all="ignore"):
        if conditions.rule.in_order:
            by_step = log_growth_by_step(environment)
            return by_step.reshape(len(by_step), conditions.stretches or 1, -1).mean(axis=2)
        expected = _independent(environment) if conditions.rule.independent else _dependent(environment)
        walk = islice(environment.walk(runs, random), burn_in, burn_in + steps)
        return np.asarray(sum(expected(shares, met) for shares, met in walk)) / steps


def positive(weights: Array) -> Array:
    weights = np.nan_to_num(weights, posinf=0)
    return scaled_to_one(weights + 1e-9 * weights.max(axis=-1, keepdims=True) + 1e-200)[0]


def _independent(environment: Environment) -> Callable[[Array, Array], Array]:
    """The expected log growth over the next step, from each run's shares by state and its last condition."""
    weights = positive(environment.dominant.reproductive_value)
    worth = np.ascontiguousarray(environment.each_times(weights, left=True).transpose(1, 2, 0))

    def expected(shares: Array, _: Array) -> Array:
        return np.log(shares @ worth / (shares @ weights[..., None] + 1e-300)) @ environment.conditions.shares

    return expected


def _dependent(environment: Environment) -> Callable[[Array, Array], Array]:
    """Here v depends on the last condition, and so does the growth to be expected.

    A run that meets more good conditions than their share would grow too fast. So the growth of the population that is
    usual after each condition is taken off, and its exact long-run mean is put back.
    """
    rule, stable = environment.conditions.rule, environment.dominant.stable
    transitions = rule.transitions
    assert transitions is not None
    came_from = transitions.T * rule.shares
    weights = np.broadcast_to(positive(environment.dominant.reproductive_value), (len(rule), *stable.shape))
    usual = np.broadcast_to(stable, weights.shape)
    for _ in range(_STEPS_REMEMBERED):
        usual = positive(environment.each_times(np.tensordot(came_from, usual, 1)))
        weights = positive(np.tensordot(transitions, positive(environment.each_times(weights, left=True)), 1))
    worth = np.ascontiguousarray(environment.each_times(weights, left=True).transpose(1, 2, 0))

    def next_step(shares: Array, met: Array) -> Array:
        now = np.vecdot(shares, weights[met].swapaxes(0, 1))[..., None] + 1e-300
        return np.vecdot(np.log(np.where(transitions[met] > 0, shares @ worth / now, 1)), transitions[met])

    after_each = np.nan_to_num(next_step(usual.swapaxes(0, 1), np.arange(len(rule))), neginf=0)
    return lambda shares, met: next_step(shares, met) - after_each[:, met] + (after_each @ rule.shares)[:, None]


def around_cycle(environment: Environment, *, left: bool = False) -> Array:
    """The shares by state before each step, once they repeat; or the reproductive values after each step."""
    count = len(environment.conditions)
    matrices = [environment.matrix(step) for step in range(count)]
    found = np.empty((count, *environment.shape))
    start = scaled_to_one(np.ones(environment.shape))[0]
    for cycle in range(max(4, _MOST_CYCLE_STEPS // count)):
        vector = start
        for step in reversed(range(count)) if left else range(count):
            found[step] = vector
            vector = scaled_to_one(matrices[step].left_times(vector) if left else matrices[step].times(vector))[0]
        if not (np.abs(vector - start).sum(axis=1) > _SETTLED).any():
            break
        # Keeping a little of the start makes a strict biennial settle too, where it would alternate for ever.
        kept = 0.1 if cycle > 1 else 0
        start = (1 - kept) * vector + kept * start * vector.sum(axis=1, keepdims=True)
    return found


def log_growth_by_step(environment: Environment) -> Array:
    """In reproductive value: members × conditions. Unless they come in order, each starts from the stable shares."""
    shares = around_cycle(environment) if environment.conditions.rule.in_order else environment.dominant.stable[None]
    weights = positive(environment.dominant.reproductive_value)
    with np.errstate(divide="ignore"):
        return np.log(np.vecdot(environment.each_times(shares), weights) / (np.vecdot(shares, weights) + 1e-300)).T


def tuljapurkar(environment: Environment) -> Array:
    """λ_s for small, independent variation: log λ_s ≈ log λ − τ² / 2λ² (Tuljapurkar 1990).

    λ, v and w belong to the mean kernel, and τ² is the variance over the years of vᵀK w / vᵀw.
    """
    mean = environment.dominant
    by_condition = np.vecdot(mean.reproductive_value, environment.each_times(mean.stable))
    with np.errstate(all="ignore"):
        variance = environment.conditions.shares @ (by_condition - mean.value) ** 2
        return mean.value * np.exp(-variance / (2 * mean.value**2))
