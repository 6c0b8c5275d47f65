"""Finding the peak of the marginal likelihood: carefully for the census, and from there for many resamples at once."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ipmfit.rates.likelihood import Batch
from ipmfit.rates.mixed.laplace import Copies, Marginal, RandomIntercepts
from ipmfit.types import Array

# Takes points and the members that they belong to. Gives the values and their gradients.
Objective = Callable[[Array, Array], tuple[Array, Array]]

# Slopes are measured in standard errors, so that they are also the distance to the peak.
_CONVERGED, _RESAMPLE, _EXACT = 0.02, 5e-3, 1e-5
_LONGEST_STEP = 2.0
_NO_GAIN = 1e-6  # in log likelihood; a variance that gains no more than this is zero
_SMALLEST_START = 0.05  # the slope is always zero at σ = 0, so a search must not start there


@dataclass(frozen=True)
class MixedEstimate:
    coefficients: Array  # as in the likelihood
    sds: Array
    effects: Array  # the conditional modes of all the levels, factor by factor


@dataclass(frozen=True)
class Peak:
    estimate: MixedEstimate
    log_likelihood: float
    curvature: Array  # in the coefficients that are not integrated over, and the sds over `unit`
    converged: bool


@dataclass(frozen=True)
class Search:
    model: RandomIntercepts
    penalty: Array  # a prior precision for each coefficient

    def peak(self, batch: Batch, start: MixedEstimate, copies: Copies | None = None) -> Peak:
        """For a batch of one, from any start."""
        point, modes = self._start(start, _SMALLEST_START)
        marginal = Marginal(self.model, batch, modes[None], 1e-7, copies)
        objective, only, points = self._objective(marginal), np.zeros(1, int), point[None]

        def curvature_at(points: Array) -> Array:
            slope = objective(points, only)[1][0]
            steps = 1e-5 * np.eye(len(slope))
            matrix = np.array([objective(points + step, only)[1][0] - slope for step in steps]) / 1e-5
            return (matrix + matrix.T) / 2

        with np.errstate(all="ignore"):
            for tolerance in (_CONVERGED, _EXACT):
                points, left = minimise(objective, points, self._axes(curvature_at(points)), tolerance)
            least = objective(points, only)[0][0]
            for place in range(len(point) - self.model.factors, len(point)):
                without = points * (np.arange(len(point)) != place)
                points = without if objective(without, only)[0][0] < least + _NO_GAIN else points
            curvature, height = curvature_at(points), float(marginal.at(points, only)[0][0])
        return Peak(self._estimates(marginal, points)[0], height, curvature, bool(left[0] < _CONVERGED))

    def nearby(self, batch: Batch, peak: Peak, copies: Copies | None) -> list[MixedEstimate | None]:
        """For each member of a batch of resamples; None where there is no convergence."""
        members, axes = len(batch.weights), self._axes(peak.curvature)
        errors = np.linalg.norm(axes[-self.model.factors :], axis=1)
        point, modes = self._start(peak.estimate, np.minimum(errors, 0.3))
        marginal = Marginal(self.model, batch, np.tile(modes, (members, 1)), 3e-3, copies)
        with np.errstate(all="ignore"):
            points, left = minimise(self._objective(marginal), np.tile(point, (members, 1)), axes, _RESAMPLE)
        found: list[MixedEstimate | None] = [*self._estimates(marginal, points)]
        for member in np.flatnonzero(~(left < _CONVERGED)):
            own = copies and replace(copies, counts=copies.counts[[member]])
            careful = self.peak(batch.members(np.array([member])), peak.estimate, own)
            found[member] = careful.estimate if careful.converged else None
        return found

    def _start(self, start: MixedEstimate, smallest: Array | float) -> tuple[Array, Array]:
        model, p = self.model, self.model.integrated
        sds = np.maximum(start.sds / model.unit, smallest)
        modes = start.effects / model.unit / sds[model.factor_of_level]
        return np.r_[start.coefficients[p:], sds], np.r_[start.coefficients[:p], modes]

    def _objective(self, marginal: Marginal) -> Objective:
        precision = np.r_[self.penalty[self.model.integrated :], np.zeros(self.model.factors)]

        def objective(points: Array, members: Array) -> tuple[Array, Array]:
            height, gradient = marginal.at(points, members)
            return points**2 @ precision / 2 - height, precision * points - gradient

        return objective

    def _axes(self, curvature: Array) -> Array:
        """Directions, as columns, that are one standard error long."""
        values, vectors = np.linalg.eigh(curvature)
        return vectors / np.sqrt(np.maximum(np.abs(values), 1e-2))

    def _estimates(self, marginal: Marginal, points: Array) -> list[MixedEstimate]:
        model, p = self.model, self.model.integrated
        coefficients = np.hstack([marginal.modes[:, :p], points[:, : -model.factors]])
        effects = model.unit * (marginal.scale(points) * marginal.modes)[:, p:] + 0.0  # and no minus zero
        sds = model.unit * np.abs(points[:, -model.factors :])
        return [MixedEstimate(*own) for own in zip(coefficients, sds, effects, strict=True)]


def minimise(objective: Objective, start: Array, axes: Array, tolerance: float) -> tuple[Array, Array]:
    """BFGS for all members in step, which scipy cannot do. Gives the points, and the steepest slope that is left."""
    points, members = start.copy(), np.arange(len(start))
    values, slopes = objective(points, members)
    slopes, reach = slopes @ axes, np.ones(len(start))
    inverse = np.tile(np.eye(len(axes)), (len(start), 1, 1))
    for _ in range(200):
        active = members[(np.abs(slopes).max(axis=1) > tolerance) & (reach > 1e-5)]
        if not len(active):
            break
        step = -(inverse[active] @ slopes[active, :, None])[..., 0]
        step *= (reach[active] * np.minimum(1, _LONGEST_STEP / np.abs(step @ axes.T).max(axis=1)))[:, None]
        tried = points[active] + step @ axes.T
        value, slope = objective(tried, active)
        better = value <= values[active] + max(tolerance**2, 1e-8)  # allowing for the error of the values
        reach[active] = np.where(better, 1, reach[active] / 4)
        moved, step, slope = active[better], step[better], slope[better] @ axes
        inverse[moved] = _updated(inverse[moved], step, slopes[moved], slope)
        points[moved], values[moved], slopes[moved] = tried[better], value[better], slope
    return points, np.where(np.isfinite(values), np.abs(slopes).max(axis=1), np.inf)


def _updated(inverse: Array, step: Array, before: Array, after: Array) -> Array:
    """The inverse curvature after a step. Where the slope did not ease, the next step that way is twice as long."""
    change = after - before
    bend, fall = (np.vecdot(step, own)[:, None, None] for own in (change, -before))
    square = step[:, :, None] * step[:, None]
    keep = np.eye(step.shape[1]) - step[:, :, None] * change[:, None] / bend
    return np.where(bend > 1e-3 * fall, keep @ inverse @ keep.mT + square / bend, inverse + square / fall)
