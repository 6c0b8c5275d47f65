"""Density dependence in a varying environment: n(t + 1) = K(condition at t, totals of n(t)) n(t).

There is no equilibrium, but a long-run distribution of numbers. The population lasts if it increases when rare, that
is, if the stochastic growth rate of the model with no crowding is above 1.
"""

import math
from dataclasses import dataclass
from itertools import islice

import numpy as np

from ipmfit.analysis.years.runs import Runs
from ipmfit.analysis.years.varying import Varying
from ipmfit.kernel.assembly import Kernel, build_kernel, rebuild_kernel
from ipmfit.kernel.equilibrium import at_population, when_rare
from ipmfit.kernel.states import StateSpace
from ipmfit.messages import InputError
from ipmfit.progress import counted
from ipmfit.types import Array

_ENTRIES_AT_ONCE = 400_000
_BURN_IN = (30, 600)
_FORGOTTEN = 0.01
_TOO_MANY = 1e100


@dataclass(frozen=True)
class Numbers:
    """Runs × steps, from step 0. A run is NaN from where it made a rate invalid, which is the `fault`."""

    everyone: Array
    sized: Array
    fault: InputError | None


def without_crowding(varying: Varying, space: StateSpace) -> Varying:
    return varying.with_parameters(lambda model, batch: when_rare(model, batch, space, varying.changes))


def steps_to_settle(stability: float) -> int:
    """A disturbance is multiplied by `stability` at each step."""
    if not 0 < stability < 1:
        return 5 * _BURN_IN[0]
    return int(np.clip(math.log(_FORGOTTEN) / math.log(stability), *_BURN_IN))


def follow(runs: Runs, members: Array, space: StateSpace, start: Array, steps: int, seed: int) -> Numbers:
    """A run for each of `members`. With the same seed, two models meet the same conditions."""
    at_once = 1 if space.form == "banded" else max(1, _ENTRIES_AT_ONCE // space.entries)
    parts = [
        _follow(runs, members[first : first + at_once], space, start, steps, np.random.default_rng([seed, first]))
        for first in counted(range(0, len(members), at_once), "batches of crowded populations")
    ]
    fault = next((part.fault for part in parts if part.fault), None)
    return Numbers(np.vstack([part.everyone for part in parts]), np.vstack([part.sized for part in parts]), fault)


def _follow(
    runs: Runs, members: Array, space: StateSpace, start: Array, steps: int, random: np.random.Generator
) -> Numbers:
    model = runs.model
    changes = runs.varying.changes
    kernel = None
    before = np.zeros(0)
    counts = np.tile(start, (len(members), 1))
    everyone = [counts.sum(axis=1)]
    sized = [counts[:, space.sized].sum(axis=1)]
    fault = None
    with np.errstate(all="ignore"):
        for met in islice(runs.parameters(members, random), steps):
            parameters = at_population(model, met, space, np.where(np.isnan(counts), start, counts), changes)
            if kernel is None:
                kernel = build_kernel(model, parameters, space, changes)
            else:
                kernel = _next_kernel(runs, kernel, before, parameters)
            before = parameters
            fault = fault or kernel.fault
            counts = np.where(kernel.valid[:, None], kernel.advanced(counts), np.nan)
            counts /= np.maximum(counts.sum(axis=1, keepdims=True) / _TOO_MANY, 1)
            everyone.append(counts.sum(axis=1))
            sized.append(counts[:, space.sized].sum(axis=1))
    return Numbers(np.column_stack(everyone), np.column_stack(sized), fault)


def _next_kernel(runs: Runs, kernel: Kernel, before: Array, parameters: Array) -> Kernel:
    """A distribution whose parameters are those of the step `before` keeps its chances."""
    model = runs.model
    changes = runs.varying.changes
    changed = [model.keys[place] for place in np.flatnonzero((parameters != before).any(axis=0))]
    if any(key.kind == "share" for key in changed):
        return build_kernel(model, parameters, kernel.space, changes)
    touched = {key.rate if key.rate in model.rates else key.term for key in changed}
    return rebuild_kernel(kernel, model, parameters, changes, touched)


@dataclass(frozen=True)
class LongRunNumbers:
    mean: float = np.nan
    error: float = np.nan  # of the Monte Carlo mean
    low: float = np.nan
    high: float = np.nan

    @classmethod
    def of(cls, numbers: Array, level: float) -> "LongRunNumbers":
        """From runs × steps that have forgotten their start. All is NaN if they are still rising or falling."""
        means = numbers.mean(axis=1)
        half = numbers.shape[1] // 2
        drift = numbers[:, half : 2 * half].mean(axis=1) - numbers[:, :half].mean(axis=1)
        if not abs(drift.mean()) <= 0.03 * means.mean() + 4 * _error(drift) or numbers.max() > _TOO_MANY / 2:
            return cls()
        low, high = np.quantile(numbers, [(1 - level) / 2, (1 + level) / 2])
        return cls(float(means.mean()), _error(means), float(low), float(high))


def _error(by_run: Array) -> float:
    return float(by_run.std(ddof=1) / math.sqrt(len(by_run))) if len(by_run) > 1 else 0.0
