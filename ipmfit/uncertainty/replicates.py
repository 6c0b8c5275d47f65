"""λ for many sets of parameters, each as accurately as the estimate."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ipmfit.diagnostics.convergence import LADDER, Convergence
from ipmfit.kernel.assembly import growth_rates
from ipmfit.kernel.chances import TooLarge
from ipmfit.kernel.states import StateSpace
from ipmfit.rates.model import Model
from ipmfit.rates.values import Change
from ipmfit.spec.numerics import MeshSpec
from ipmfit.types import Array
from ipmfit.uncertainty.resampling import has_failed

INVALID_KERNEL, UNSETTLED = "kernel: a rate is negative, undefined or a survival above 1", "mesh: λ did not converge"
_FURTHER_RUNGS = 5
_NEGLIGIBLE = 1e-3  # of the replicates' sd. The limits of an interval have a Monte Carlo error of 50 times as much.


@dataclass(frozen=True)
class Solver:
    """A mesh, and how to refine it for parameters that need more, such as a resample with a narrow recruit size."""

    space: StateSpace
    coarsest_points: int  # equal to the mesh's own where it is not to be refined
    tolerance: float

    @classmethod
    def of(cls, convergence: Convergence, spec: MeshSpec) -> "Solver":
        points = convergence.coarsest_points if convergence.converged else convergence.space.points
        return cls(convergence.space, points, spec.tolerance)

    def growth_rates(self, model: Model, parameters: Array, changes: Sequence[Change] = ()) -> tuple[Array, Array]:
        """λ for each member, NaN where it has none; and why. Each is refined until two meshes agree."""
        values = np.full(len(parameters), np.nan)
        problems = np.full(len(parameters), "", object)
        active = np.flatnonzero(~has_failed(parameters))
        ladder = [self.space.points]
        if self.coarsest_points < self.space.points:
            ladder = [points for points in LADDER if points >= self.coarsest_points][: 3 + _FURTHER_RUNGS]
        for points in ladder:
            try:
                finer = growth_rates(model, parameters[active], replace(self.space, points=points), changes)
            except TooLarge:
                break
            settled = (np.abs(finer - values[active]) < self.tolerance) | (len(ladder) == 1)
            values[active], problems[active[np.isnan(finer)]] = finer, INVALID_KERNEL
            active = active[~settled & ~np.isnan(finer)]
            if not len(active):
                break
        values[active] = np.nan
        problems[active] = UNSETTLED
        return values, problems

    def of_replicates(self, model: Model, parameters: Array) -> tuple[Array, Array]:
        """As `growth_rates`. Ages and traits make finer meshes dear, so the extreme replicates vouch for the rest."""
        if self.space.form != "factored" or self.coarsest_points == self.space.points:
            return self.growth_rates(model, parameters)
        coarse = replace(self, space=replace(self.space, points=self.coarsest_points))
        values, problems = coarse.growth_rates(model, parameters)
        solved = np.flatnonzero(np.isfinite(values))
        if not len(solved):
            return values, problems
        numbers = np.c_[values, parameters][solved]
        extremes = solved[np.union1d(numbers.argmin(axis=0), numbers.argmax(axis=0))]
        errors = np.abs(self.growth_rates(model, parameters[extremes])[0] - values[extremes])
        if (errors < max(self.tolerance, _NEGLIGIBLE * values[solved].std())).all():
            return values, problems
        return self.growth_rates(model, parameters)
