"""λ for many sets of parameters: the dominant eigenvalue of each one's kernel, on a mesh that is fine enough for it."""

from collections.abc import Mapping, Sequence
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
_MOST_RUNGS = 8
_DEAR_POINTS = 100
_PROBES = 15
_CORRECTABLE = 0.1  # of the replicates' sd: a mesh that errs by more may be erratic
_UNNOTICED = 0.01  # of the replicates' sd, for the error that is left after a correction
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
        return self._refined(model, parameters, dict.fromkeys(self._ladder, 0.0), self.tolerance, changes)

    def of_replicates(self, model: Model, parameters: Array) -> tuple[Array, Array]:
        """As `growth_rates`. Where meshes are dear, an error that is small beside their spread is let pass."""
        if self.coarsest_points == self.space.points:
            return self.growth_rates(model, parameters)
        if self.space.form == "factored":
            return self._vouched_for_by_extremes(model, parameters)
        if self.coarsest_points > _DEAR_POINTS:
            return self._from_coarser_meshes(model, parameters)
        return self.growth_rates(model, parameters)

    @property
    def _ladder(self) -> list[int]:
        if self.coarsest_points == self.space.points:
            return [self.space.points]
        return [points for points in LADDER if points >= self.coarsest_points][:_MOST_RUNGS]

    def _refined(
        self,
        model: Model,
        parameters: Array,
        corrections: Mapping[int, float],
        tolerance: float,
        changes: Sequence[Change] = (),
    ) -> tuple[Array, Array]:
        """`corrections` has the points of each mesh to try, and what to add to λ on it."""
        values = np.full(len(parameters), np.nan)
        problems = np.full(len(parameters), "", object)
        active = np.flatnonzero(~has_failed(parameters))
        for points, correction in corrections.items():
            try:
                finer = correction + growth_rates(
                    model, parameters[active], replace(self.space, points=points), changes
                )
            except TooLarge:
                break
            settled = (np.abs(finer - values[active]) < tolerance) | (len(corrections) == 1)
            values[active] = finer
            problems[active[np.isnan(finer)]] = INVALID_KERNEL
            active = active[~settled & ~np.isnan(finer)]
            if not len(active):
                break
        values[active] = np.nan
        problems[active] = UNSETTLED
        return values, problems

    def _from_coarser_meshes(self, model: Model, parameters: Array) -> tuple[Array, Array]:
        """A coarse mesh errs by nearly the same in every replicate, so a few on a fine one can correct it."""
        probes = parameters[~has_failed(parameters)][:_PROBES]
        fine = growth_rates(model, probes, replace(self.space, points=self.coarsest_points))
        probes, fine = probes[np.isfinite(fine)], fine[np.isfinite(fine)]
        if len(fine) < _PROBES / 2:
            return self.growth_rates(model, parameters)
        spread = np.ptp(np.quantile(fine, [0.25, 0.75])) / 1.35  # an sd that no single stray can inflate
        corrections = dict.fromkeys(self._ladder, 0.0)
        for points in (points for points in reversed(LADDER) if points < self.coarsest_points):
            errors = fine - growth_rates(model, probes, replace(self.space, points=points))
            if not np.median(np.abs(errors)) < _CORRECTABLE * spread:
                break
            corrections = {points: float(np.median(errors))} | corrections
        return self._refined(model, parameters, corrections, max(self.tolerance, _UNNOTICED * spread))

    def _vouched_for_by_extremes(self, model: Model, parameters: Array) -> tuple[Array, Array]:
        """With ages or traits, even a second mesh is dear."""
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
