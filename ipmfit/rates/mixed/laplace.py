"""The likelihood of a rate with random effects, by the Laplace approximation, as lme4 has it.

The linear predictor is Xβ + A Λ b, with b standard normal. At the b where the integrand peaks,

    log L = Σ wᵢ log f(yᵢ) − |b|² / 2 − log |H| / 2,    where H = Λᵀ Aᵀ diag(w × curvature of each row) A Λ + I.

For normal rates this is exact, and REML integrates over β too. All is for a batch of weightings of the same rows.
"""

from dataclasses import dataclass

import numpy as np

from ipmfit.rates.families.base import Information
from ipmfit.rates.likelihood import Batch
from ipmfit.rates.mixed.arrow import Arrow, Inverse, Scale
from ipmfit.rates.mixed.columns import Columns
from ipmfit.types import Array

_LONGEST_STEP = 2.0  # of a linear predictor
_NEAR_THE_MODE = 0.02
RIDGE = 1e-6  # holds a fixed effect whose level is absent from a resample


@dataclass(frozen=True)
class Copies:
    """How often the level of each column was drawn. Each copy is a level of its own, with an effect of its own.

    All copies of a level have the same mode, so they are kept as one, with its rows and its prior counted that often.
    """

    counts: Array  # members × columns
    unit: Array  # that each column's level lies within, as a plot does in its site; -1 if none


@dataclass(frozen=True)
class _Summit:
    """The integrand at its peak, for each member."""

    modes: Array
    step: Array  # the last one, which was not taken
    slope: Array
    values: list[Array]  # the family's parameters for each row
    scores: list[Array]
    information: Information
    pull: Array
    gram: Arrow
    hessian: Arrow
    inverse: Inverse


class Marginal:
    """Each member's marginal log likelihood, as a function of the coefficients not integrated over and the spreads.

    `modes` holds the values that are integrated over, where the integrand peaks. They follow each evaluation.
    `precision` is that of the prior of the coefficients that are integrated over.
    """

    def __init__(
        self, columns: Columns, batch: Batch, modes: Array, precision: Array, tolerance: float, copies: Copies | None
    ) -> None:
        self.columns = columns
        self.batch = batch
        self.modes = modes
        self.tolerance = tolerance
        self.copies = copies
        self._prior = np.ones_like(modes) if copies is None else copies.counts.astype(float)
        self._prior[:, : columns.fixed] = precision
        self._least_squares = columns.fixed > 0 and columns.likelihood.constant[1]
        if self._least_squares:  # the rows matter only through these sums
            weighted = batch.weights * batch.y
            self._gram = columns.gram(batch.weights)
            self._sums = columns.summed(weighted), np.vecdot(weighted, batch.y), batch.weights.sum(axis=1)

    def at(self, points: Array, members: Array) -> tuple[Array, Array]:
        """The heights, which are −∞ where they cannot be worked out, and their gradients."""
        columns = self.columns
        coefficients = np.hstack([np.zeros((len(points), columns.fixed)), points[:, : -columns.spreads]])
        scale = columns.scale(points[:, -columns.spreads :])
        height, by_coefficients, by_spreads = self._integrate(coefficients, scale, members)
        if columns.likelihood.limits:
            penalty, slope, _ = columns.likelihood.beyond_limits(coefficients)
            height = height - penalty
            by_coefficients = by_coefficients - slope[:, columns.fixed :]
        gradient = np.hstack([by_coefficients, by_spreads])
        broken = ~np.isfinite(height + gradient.sum(axis=1))
        self.modes[members[broken]] = 0
        gradient[broken] = 0
        return np.where(broken, -np.inf, height), gradient

    def _integrate(self, coefficients: Array, scale: Scale, members: Array) -> tuple[Array, Array, Array]:
        """The heights, and their slopes in the coefficients and in the spreads."""
        method = self._exact if self._least_squares else self._laplace
        return method(coefficients, scale, members)

    def _hessian(self, gram: Arrow, scale: Scale, members: Array) -> Arrow:
        hessian = scale.transposed.around(gram)
        hessian.add_to_diagonal(np.maximum(self._prior[members], RIDGE))
        return hessian

    def _volume(self, hessian: Arrow, inverse: Inverse, members: Array) -> tuple[Array, Arrow]:
        """The log determinant, and its derivative by the Hessian. Copies add the differences between themselves."""
        if self.copies is None:
            return inverse.log_determinant(), inverse.on_arrow()
        further_in_corner, further = self.columns.split(self.copies.counts[members] - 1)
        unit_in_corner, unit = (part[0] for part in self.columns.split(self.copies.unit[None]))
        is_copied = unit_in_corner >= 0
        corner_mask = ((unit_in_corner[:, None] == unit_in_corner) & is_copied) | np.eye(len(is_copied), dtype=bool)
        side_mask = (unit_in_corner[:, None, None] == unit) & is_copied[:, None, None]
        within = Inverse(Arrow(hessian.corner * corner_mask, hessian.side * side_mask, hessian.blocks))
        log_determinant = inverse.log_determinant() + np.vecdot(further[:, 0], np.log(within.block_determinants))
        if is_copied.any():
            log_determinant += np.vecdot(further_in_corner, np.log(within.corner_pivots()))
        return log_determinant, inverse.on_arrow().plus(within.on_arrow().rows_times(further_in_corner, further[:, 0]))

    def _exact(self, coefficients: Array, scale: Scale, members: Array) -> tuple[Array, Array, Array]:
        """For a normal rate with a constant sd."""
        pull, squares, rows = (sums[members] for sums in self._sums)
        log_sd = coefficients[:, -1]
        precision = np.exp(-2 * log_sd)[:, None]
        gram = self._gram.members(members).rows_times(precision, precision)
        pull = pull * precision
        squares = squares * precision[:, 0]
        hessian = self._hessian(gram, scale, members)
        inverse = Inverse(hessian)
        modes = inverse.times(scale.transposed.times(pull))
        self.modes[members] = modes
        log_determinant, covariance = self._volume(hessian, inverse, members)
        effects = scale.times(modes)
        pull_left = pull - gram.times(effects)
        swelling = scale.between(gram, covariance)  # half the slope of the log determinant in Λ
        freedom_used = np.sum(scale.corner * swelling.corner, (1, 2)) + np.sum(scale.block * swelling.block, (1, 2))
        height = -rows * log_sd - (squares - np.vecdot(effects, pull) + log_determinant) / 2
        by_log_sd = squares - np.vecdot(effects, pull + pull_left) - rows + freedom_used
        return height, by_log_sd[:, None], self.columns.by_spreads([(pull_left, modes)], swelling)

    def _climb(self, predictors: list[Array], scale: Scale, batch: Batch, members: Array) -> _Summit:
        """Newton's method for the modes."""
        columns = self.columns
        family = self.columns.likelihood.family
        modes = self.modes[members]
        prior = self._prior[members]
        later_values = columns.likelihood.natural([np.zeros(1), *predictors[1:]])[1:]
        cautious = not family.log_concave
        for _ in range(100):
            linear = predictors[0] + columns.linear(scale.times(modes))
            values = [family.parameters[0].natural(linear), *later_values]
            scores, information = family.derivatives(batch.y, *values)
            # In a heavy tail the curvature is negative. This one is safe, and serves until the modes are near.
            curvature = np.maximum(information[0, 0], scores[0] ** 2 / 2) if cautious else information[0, 0]
            pull = columns.summed(batch.weights * scores[0])
            gram = columns.gram(batch.weights * curvature)
            hessian = self._hessian(gram, scale, members)
            inverse = Inverse(hessian)
            slope = scale.transposed.times(pull) - prior * modes
            step = inverse.times(slope)
            lengths = np.abs(step).max(axis=1)
            if not cautious and not (lengths > self.tolerance).any():
                break
            cautious = not family.log_concave and bool((lengths > _NEAR_THE_MODE).any())
            if columns.fixed:
                modes = modes + step
            else:
                longest = np.abs(scale.times(step)).max(axis=1, keepdims=True)
                modes = modes + step * np.minimum(1, _LONGEST_STEP / longest)
        return _Summit(modes, step, slope, values, scores, information, pull, gram, hessian, inverse)

    def _laplace(self, coefficients: Array, scale: Scale, members: Array) -> tuple[Array, Array, Array]:
        columns = self.columns
        likelihood = self.columns.likelihood
        batch = self.batch if len(members) == len(self.modes) else self.batch.members(members)
        top = self._climb(likelihood.linear(coefficients), scale, batch, members)
        self.modes[members] = top.modes + top.step
        log_determinant, covariance = self._volume(top.hessian, top.inverse, members)

        # How the determinant moves with each predictor, through the curvature of each row.
        leverage = batch.weights * columns.leverage(scale.around(covariance))
        changes = likelihood.family.changes_of_curvature(batch.y, top.values, top.information[0, 0])
        bends = [-0.5 * leverage * change for change in changes]
        bending = scale.transposed.times(columns.summed(bends[0]))
        # The last step enters the height and the gradient to first order, which spares taking it.
        adjoint = top.inverse.times(bending) + top.step
        echo = columns.linear(scale.times(adjoint))
        slopes = [batch.weights * (top.scores[i] - echo * top.information[0, i]) + bend for i, bend in enumerate(bends)]
        products = [(columns.summed(slopes[0]), top.modes), (top.pull, adjoint)]
        by_spreads = columns.by_spreads(products, scale.between(top.gram, covariance))
        by_coefficients = np.hstack([slope @ basis for slope, basis in zip(slopes, likelihood.bases, strict=True)])

        densities = np.where(batch.weights > 0, likelihood.family.log_density(batch.y, *top.values), 0)
        height = np.vecdot(batch.weights, densities) + np.vecdot(top.step, top.slope / 2 + bending)
        height -= (np.vecdot(self._prior[members], top.modes**2) + log_determinant) / 2
        unsettled = np.abs(top.step).max(axis=1) > self.tolerance
        return np.where(unsettled, np.nan, height), by_coefficients[:, columns.fixed :], by_spreads
