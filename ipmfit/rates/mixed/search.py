"""Finding the peak of the marginal likelihood: carefully for the census, and from there for many resamples at once."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ipmfit.rates.likelihood import Batch
from ipmfit.rates.mixed.columns import Columns
from ipmfit.rates.mixed.laplace import Copies, Marginal
from ipmfit.rates.mixed.quadrature import Quadrature
from ipmfit.types import Array

# Takes points and the members that they belong to. Gives the values and their gradients.
Objective = Callable[[Array, Array], tuple[Array, Array]]

# Slopes are measured in standard errors, so that they are also the distance to the peak.
_CONVERGED = 0.02
_RESAMPLE = 5e-3
_EXACT = 1e-5
_LONGEST_STEP = 2.0
_NO_GAIN = 1e-6  # in log likelihood; a variance that gains no more than this is zero
_SMALLEST_START = 0.05  # the slope is always zero where an sd is, so a search must not start there


@dataclass(frozen=True)
class MixedEstimates:
    """With a row for each member of a batch."""

    coefficients: Array  # as in the likelihood
    spreads: Array
    modes: Array  # of the random columns, on the standard normal scale


@dataclass(frozen=True)
class Peak:
    estimate: MixedEstimates
    log_likelihood: float
    curvature: Array  # of the likelihood alone, in the coefficients that are not integrated over and the spreads
    converged: bool


@dataclass(frozen=True)
class Search:
    columns: Columns
    precision: Array  # of the prior of each coefficient
    grid: Array | None = None  # for quadrature, in place of the Laplace approximation

    def _marginal(self, batch: Batch, modes: Array, tolerance: float, copies: Copies | None) -> Marginal:
        if self.grid is not None:
            return Quadrature(self.columns, batch, modes, copies, self.grid)
        return Marginal(self.columns, batch, modes, self.precision[: self.columns.fixed], tolerance, copies)

    @property
    def outer_precision(self) -> Array:
        """For each element of a point."""
        return np.r_[self.precision[self.columns.fixed :], np.zeros(self.columns.spreads)]

    def peak(self, batch: Batch, start: MixedEstimates, copies: Copies | None = None) -> Peak:
        """For a batch of one, from any start."""
        points, modes = self._start(start, _SMALLEST_START)
        marginal = self._marginal(batch, modes, 1e-7, copies)
        objective = self._objective(marginal)
        only = np.zeros(1, int)

        def curvature_at(points: Array) -> Array:
            slope = marginal.at(points, only)[1][0]
            steps = 1e-5 * np.eye(len(slope))
            matrix = np.array([slope - marginal.at(points + step, only)[1][0] for step in steps]) / 1e-5
            return (matrix + matrix.T) / 2

        with np.errstate(all="ignore"):
            for tolerance in (_CONVERGED, _EXACT):
                points, slope_left = minimise(objective, points, self._axes(curvature_at(points)), tolerance)
            least = objective(points, only)[0][0]
            for places in self._spreads_that_may_vanish():
                without = points.copy()
                without[:, places - self.columns.spreads] = 0
                if objective(without, only)[0][0] < least + _NO_GAIN:
                    points = without
            curvature = curvature_at(points)
            height = float(marginal.at(points, only)[0][0])
        return Peak(self._estimates(marginal, points), height, curvature, bool(slope_left[0] < _CONVERGED))

    def _spreads_that_may_vanish(self) -> list[Array]:
        """Those of each factor together, and then each by itself."""
        places = np.arange(self.columns.spreads)
        together = [places[part] for part in self.columns.spreads_of.values() if len(places[part]) > 1]
        return [*together, *places[:, None]]

    def nearby(self, batch: Batch, peak: Peak, copies: Copies | None) -> tuple[MixedEstimates, Array]:
        """For each member of a batch of resamples; and whether it converged."""
        members = len(batch.weights)
        axes = self._axes(peak.curvature)
        errors = np.linalg.norm(axes[-self.columns.spreads :], axis=1)
        points, modes = (np.tile(part, (members, 1)) for part in self._start(peak.estimate, np.minimum(errors, 0.3)))
        marginal = self._marginal(batch, modes, 3e-3, copies)
        with np.errstate(all="ignore"):
            points, slope_left = minimise(self._objective(marginal), points, axes, _RESAMPLE)
        found = self._estimates(marginal, points)
        converged = slope_left < _CONVERGED
        for member in np.flatnonzero(~converged):
            its_copies = None if copies is None else replace(copies, counts=copies.counts[[member]])
            careful = self.peak(batch.members(np.array([member])), peak.estimate, its_copies)
            converged[member] = careful.converged
            found.coefficients[member] = careful.estimate.coefficients[0]
            found.spreads[member] = careful.estimate.spreads[0]
            found.modes[member] = careful.estimate.modes[0]
        return found, converged

    def _start(self, start: MixedEstimates, smallest: Array | float) -> tuple[Array, Array]:
        """The point, and the modes."""
        fixed = self.columns.fixed
        too_small = self.columns.is_sd & (np.abs(start.spreads) < smallest)
        spreads = np.where(too_small, np.copysign(smallest, start.spreads), start.spreads)
        point = np.hstack([start.coefficients[:, fixed:], spreads])
        return point, np.hstack([start.coefficients[:, :fixed], start.modes])

    def _objective(self, marginal: Marginal) -> Objective:
        precision = self.outer_precision

        def objective(points: Array, members: Array) -> tuple[Array, Array]:
            height, gradient = marginal.at(points, members)
            return points**2 @ precision / 2 - height, precision * points - gradient

        return objective

    def _axes(self, curvature: Array) -> Array:
        """Directions, as columns, that are one standard error long."""
        values, vectors = np.linalg.eigh(curvature + np.diag(self.outer_precision))
        return vectors / np.sqrt(np.maximum(np.abs(values), 1e-2))

    def _estimates(self, marginal: Marginal, points: Array) -> MixedEstimates:
        fixed = self.columns.fixed
        spreads = self.columns.spreads
        coefficients = np.hstack([marginal.modes[:, :fixed], points[:, :-spreads]])
        return MixedEstimates(coefficients, points[:, -spreads:], marginal.modes[:, fixed:])


def minimise(objective: Objective, start: Array, axes: Array, tolerance: float) -> tuple[Array, Array]:
    """BFGS for all members in step, which scipy cannot do. Gives the points, and the steepest slope that is left."""
    points = start.copy()
    values, slopes = objective(points, np.arange(len(start)))
    slopes = slopes @ axes
    reach = np.ones(len(start))  # the share of its step that a member takes; it shrinks after a step uphill
    inverse = np.tile(np.eye(len(axes)), (len(start), 1, 1))
    for _ in range(200):
        active = np.flatnonzero((np.abs(slopes).max(axis=1) > tolerance) & (reach > 1e-5))
        if not len(active):
            break
        step = -(inverse[active] @ slopes[active, :, None])[..., 0]
        step *= (reach[active] * np.minimum(1, _LONGEST_STEP / np.abs(step @ axes.T).max(axis=1)))[:, None]
        tried = points[active] + step @ axes.T
        value, slope = objective(tried, active)
        better = value <= values[active] + max(tolerance**2, 1e-8)  # allowing for the error of the values
        reach[active] = np.where(better, 1, reach[active] / 4)
        moved = active[better]
        new_slopes = slope[better] @ axes
        inverse[moved] = _updated(inverse[moved], step[better], slopes[moved], new_slopes)
        points[moved] = tried[better]
        values[moved] = value[better]
        slopes[moved] = new_slopes
    return points, np.where(np.isfinite(values), np.abs(slopes).max(axis=1), np.inf)


def _updated(inverse: Array, step: Array, before: Array, after: Array) -> Array:
    """The inverse curvature after a step. Where the slope did not ease, the next step that way is twice as long."""
    change = after - before
    bend = np.vecdot(step, change)[:, None, None]
    fall = np.vecdot(step, -before)[:, None, None]
    square = step[:, :, None] * step[:, None]
    keep = np.eye(step.shape[1]) - step[:, :, None] * change[:, None] / bend
    return np.where(bend > 1e-3 * fall, keep @ inverse @ keep.mT + square / bend, inverse + square / fall)
