"""The long-run numbers of a density-dependent model in a varying environment, and of its replicates.

Each replicate gets one run. The estimate is run through the same conditions, which shows what their luck added.
"""

from dataclasses import dataclass, field

import numpy as np

from ipmfit.analysis.density.varying import LongRunNumbers, follow, without_crowding
from ipmfit.analysis.years.growth import long_run_growth
from ipmfit.analysis.years.runs import Runs
from ipmfit.analysis.years.varying import Varying
from ipmfit.kernel.equilibrium import growth_when_rare
from ipmfit.kernel.states import StateSpace
from ipmfit.messages import InputError
from ipmfit.types import Array

_RUNS = (6, 64)
_STEPS, _REPLICATE_STEPS = 300, 60
_WORK = 2e8  # entries of the kernel × runs × steps


@dataclass(frozen=True)
class Outcome:
    numbers: LongRunNumbers
    when_rare: float  # the stochastic growth rate; infinite where it has no limit
    fault: InputError | None = None
    replicated: Array = field(default_factory=lambda: np.zeros(0))  # the mean


@dataclass(frozen=True)
class CrowdedTrials:
    """Every variant of a model starts alike, and meets the same random numbers."""

    space: StateSpace
    start: Array
    burn_in: int
    level: float
    seed: int

    def outcome(self, varying: Varying, replicates: Runs | None, effort: float = 1) -> Outcome:
        first = varying.years[0]
        parameters = varying.parameters[int(np.argmax(varying.conditions.shares))]
        constant = growth_when_rare(first.model, parameters, self.space, varying.changes)[0]
        when_rare = np.inf if np.isinf(constant) else self._when_rare(varying)
        steps = self._whole_cycles(varying, _STEPS)
        count = np.clip(effort * min(_WORK / (self.space.entries * (self.burn_in + steps)), _RUNS[1]), *_RUNS)
        runs = np.zeros(int(count) if varying.conditions.is_random else 1, int)
        found = follow(Runs(varying), runs, self.space, self.start, self.burn_in + steps, self.seed)
        settled = found.everyone[:, self.burn_in + 1 :]
        # Under an Allee effect a population may decline when rare and yet last, if it is large enough.
        has_allee_effect = constant < 1 and settled[:, -1].min() > settled[:, 0].mean() / 10 and when_rare < 0.99
        numbers = LongRunNumbers.of(settled, self.level)
        if when_rare < 1 and not (has_allee_effect and numbers.mean > 0):
            return Outcome(LongRunNumbers(0.0, 0.0, 0.0, 0.0), when_rare)
        if replicates is None or np.isnan(numbers.mean):
            return Outcome(numbers, when_rare, found.fault)
        members = np.arange(replicates.varying.members)
        ratios = self._short_means(replicates, members) / self._short_means(Runs(varying), 0 * members)
        return Outcome(numbers, when_rare, found.fault, numbers.mean * ratios)

    def _when_rare(self, varying: Varying) -> float:
        try:
            environment = without_crowding(varying, self.space).on(self.space)
        except InputError:  # a rate need not be valid at numbers that the population never meets
            return np.nan
        return long_run_growth(environment, np.random.default_rng(self.seed))[0]

    def _whole_cycles(self, varying: Varying, steps: int) -> int:
        """An even number of them, so that the two halves of a run can be compared."""
        pair = 2 * len(varying.conditions) if varying.conditions.is_cycle else 1
        return int(np.ceil(steps / pair)) * pair

    def _short_means(self, runs: Runs, members: Array) -> Array:
        steps = self.burn_in + self._whole_cycles(runs.varying, _REPLICATE_STEPS)
        found = follow(runs, members, self.space, self.start, steps, self.seed + 1)
        return np.asarray(found.everyone[:, self.burn_in + 1 :].mean(axis=1))
