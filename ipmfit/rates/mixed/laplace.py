"""The likelihood of a rate with random intercepts, by the Laplace approximation, as lme4 has it.

The linear predictor is Xβ + Σ σ b[level], with b standard normal, so that σ = 0 is an ordinary point. For normal rates
the approximation is exact, and REML integrates over β too. Everything is for a batch of weightings of the same rows.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy import sparse

from ipmfit.rates.likelihood import Batch, Likelihood
from ipmfit.types import Array

_LONGEST_STEP = 2.0  # of a linear predictor
_NUDGE = 1e-6
_RIDGE = 1e-6  # holds a fixed effect whose level is absent from a resample
_DENSE_LEVELS, _DENSE_ENTRIES = 32, 2_000_000


@dataclass(frozen=True)
class Copies:
    """How often each level was drawn, members × levels. Each copy is a level of its own, with an effect of its own."""

    counts: Array
    together: Array  # levels × levels: whether they are copied as one, as a site is with its plots


class RandomIntercepts:
    """`unit` is the scale of the first predictor; `levels` has a code for each row and factor."""

    def __init__(self, likelihood: Likelihood, levels: list[Array], unit: float, *, restricted: bool) -> None:
        self.likelihood, self.unit = likelihood, unit
        counts = [int(codes.max()) + 1 for codes in levels]
        self.factors, self.levels, rows = len(counts), sum(counts), len(levels[0])
        self.factor_of_level = np.repeat(np.arange(self.factors), counts)
        self.fixed = likelihood.bases[0] if restricted else likelihood.bases[0][:, :0]
        self.integrated = self.fixed.shape[1]
        self.least_squares = restricted and likelihood.constant[1]

        def indicators(places: list[Array], size: int, value: float) -> sparse.csr_array:
            where = np.concatenate(places), np.tile(np.arange(rows), len(places))
            return sparse.csr_array((np.full(len(where[0]), value), where), shape=(size, rows))

        starts = np.cumsum([0, *counts])
        places = [codes + start for codes, start in zip(levels, starts, strict=False)]
        self._levels = indicators(places, self.levels, unit)
        if self.levels <= _DENSE_LEVELS and self.levels * rows <= _DENSE_ENTRIES:
            self._levels = self._levels.toarray()
        self._pairs = indicators([a * self.levels + b for a, b in product(places, places)], self.levels**2, unit**2)
        self._rows, self._pairs_of_rows = self._levels.T, self._pairs.T
        largest = int(np.argmax(counts))
        self._diagonal = slice(self.integrated + starts[largest], self.integrated + starts[largest + 1])

    def summed(self, values: Array) -> Array:
        """Aᵀ values, where A has the columns that are integrated over: any fixed ones, then one for each level."""
        return np.hstack([values @ self.fixed, self._by_level(values)])

    def linear(self, effects: Array) -> Array:
        """A effects."""
        linear = _times(effects[:, self.integrated :], self._rows)
        return linear + effects[:, : self.integrated] @ self.fixed.T if self.integrated else linear

    def _by_level(self, values: Array) -> Array:
        return _times(values, self._levels)

    def gram(self, weights: Array, fixed: int) -> Array:
        """Aᵀ diag(weights) A, with all of the fixed columns in A or with none."""
        gram = np.empty((len(weights), fixed + self.levels, fixed + self.levels))
        gram[:, fixed:, fixed:] = _times(weights, self._pairs).reshape(-1, self.levels, self.levels)
        if fixed:
            gram[:, :fixed, :fixed] = self.likelihood.cross(weights)
        for index, column in enumerate(self.likelihood.bases[0].T[:fixed]):
            gram[:, index, fixed:] = gram[:, fixed:, index] = self._by_level(weights * column)
        return gram

    def leverage(self, matrix: Array) -> Array:
        """The diagonal of A matrix Aᵀ."""
        p = self.integrated
        leverage = _times(matrix[:, p:, p:].reshape(len(matrix), -1), self._pairs_of_rows)
        for index, column in enumerate(self.fixed.T):
            leverage = leverage + column * self.linear(matrix[:, index] * np.r_[np.ones(p), np.full(self.levels, 2)])
        return leverage

    def inverse(self, matrix: Array) -> tuple[Array, Array]:
        """With the logs of the pivots. No row has two levels of one factor, so the largest block is diagonal."""
        own = np.arange(matrix.shape[1])[self._diagonal]
        rest = np.delete(np.arange(matrix.shape[1]), own)
        diagonal, inverse, pivots = matrix[:, own, own], np.zeros_like(matrix), np.empty(matrix.shape[:2])
        if len(rest):
            side = matrix[:, rest, self._diagonal]
            carried = side / diagonal[:, None]
            complement = matrix[:, rest[:, None], rest] - carried @ side.mT
            complement += 1e-14 * matrix[:, rest, rest, None] * np.eye(len(rest))  # never exactly singular
            basis = np.zeros((len(matrix), len(rest), matrix.shape[1]))
            basis[:, :, rest], basis[:, :, self._diagonal] = np.eye(len(rest)), -carried
            inverse = basis.mT @ np.linalg.solve(complement, basis)
            pivots[:, rest] = np.abs(np.linalg.diagonal(np.linalg.qr(complement, mode="r")))
        inverse[:, own, own] += 1 / diagonal
        pivots[:, own] = diagonal
        return inverse, np.log(pivots)


def _times(values: Array, transposed: Array | sparse.sparray) -> Array:
    """values @ transposed.T, whichever way is quick."""
    return values @ transposed.T if isinstance(transposed, np.ndarray) else (transposed @ values.T).T


class Marginal:
    """The marginal log likelihood of each member, as a function of the coefficients not integrated over and the sds.

    `modes` holds the values that are integrated over, where the integrand peaks. They follow each evaluation.
    """

    def __init__(
        self, model: RandomIntercepts, batch: Batch, modes: Array, tolerance: float, copies: Copies | None = None
    ) -> None:
        self.model, self.batch, self.modes, self.tolerance, self.copies = model, batch, modes, tolerance, copies
        drawn = np.ones((len(modes), model.levels)) if copies is None else copies.counts
        self._prior = np.hstack([np.zeros((len(modes), model.integrated)), drawn])
        if model.least_squares:  # the rows matter only through these sums
            pulls = batch.weights * batch.y
            gram = model.gram(batch.weights, model.integrated)
            self._sums = gram, model.summed(pulls), np.vecdot(pulls, batch.y), batch.weights.sum(axis=1)

    def at(self, points: Array, members: Array) -> tuple[Array, Array]:
        """The heights, which are −∞ where they cannot be worked out, and their gradients."""
        model, p = self.model, self.model.integrated
        coefficients = np.hstack([np.zeros((len(points), p)), points[:, : -model.factors]])
        scale = self.scale(points)
        height, gradient, by_sd = (self._exact if model.least_squares else self._laplace)(coefficients, scale, members)
        penalty, slope, _ = model.likelihood.beyond_limits(coefficients)
        by_factor = by_sd[:, p:] @ np.eye(model.factors)[model.factor_of_level]
        gradient = np.hstack([gradient - slope[:, p:], by_factor])
        broken = ~np.isfinite(height + gradient.sum(axis=1))
        self.modes[members[broken]], gradient[broken] = 0, 0
        return np.where(broken, -np.inf, height - penalty), gradient

    def scale(self, points: Array) -> Array:
        """What turns the modes into effects."""
        sds = points[:, -self.model.factors :][:, self.model.factor_of_level]
        return np.hstack([np.ones((len(points), self.model.integrated)), sds])

    def _hessian(self, gram: Array, scale: Array, members: Array) -> Array:
        hessian, places = gram * (scale[:, None] * scale[:, :, None]), np.arange(scale.shape[1])
        hessian[:, places, places] += np.maximum(self._prior[members], _RIDGE)
        return hessian

    def _volume(self, hessian: Array, inverse: Array, pivots: Array, members: Array) -> tuple[Array, Array]:
        """The log determinant, and its derivative by the Hessian. Copies add the differences between themselves."""
        if self.copies is None:
            return pivots.sum(axis=1), inverse
        p, further = self.model.integrated, np.maximum(self._prior[members] - 1, 0)
        together = np.eye(hessian.shape[1], dtype=bool)
        together[p:, p:] |= self.copies.together
        within, own = self.model.inverse(hessian * together)
        return pivots.sum(axis=1) + np.vecdot(further, own), inverse + further[..., None] * within

    def _exact(self, coefficients: Array, scale: Array, members: Array) -> tuple[Array, Array, Array]:
        """For a normal rate with a constant sd."""
        gram, pull, squares, rows = (own[members] for own in self._sums)
        log_sd = coefficients[:, -1]
        precision = np.exp(-2 * log_sd)
        gram, pull, squares = gram * precision[:, None, None], pull * precision[:, None], squares * precision
        hessian = self._hessian(gram, scale, members)
        inverse, pivots = self.model.inverse(hessian)
        self.modes[members] = modes = (inverse @ (scale * pull)[..., None])[..., 0]
        log_determinant, spread = self._volume(hessian, inverse, pivots, members)
        effects, swelling = scale * modes, ((gram * spread) @ scale[..., None])[..., 0]
        left = pull - (gram @ effects[..., None])[..., 0]
        height = -rows * log_sd - (squares - np.vecdot(effects, pull) + log_determinant) / 2
        by_log_sd = squares - np.vecdot(effects, pull + left) - rows + np.vecdot(scale, swelling)
        return height, by_log_sd[:, None], modes * left - swelling

    def _laplace(self, coefficients: Array, scale: Array, members: Array) -> tuple[Array, Array, Array]:
        model, likelihood, family = self.model, self.model.likelihood, self.model.likelihood.family
        batch, modes, prior = self.batch.members(members), self.modes[members], self._prior[members]
        weights, (fixed, *later) = batch.weights, likelihood.linear(coefficients)
        for _ in range(100):
            predictors = [fixed + model.linear(scale * modes), *later]
            values = likelihood.natural(predictors)
            scores, information = family.derivatives(batch.y, *values)
            pull, gram = model.summed(weights * scores[0]), model.gram(weights * information[0, 0], model.integrated)
            hessian = self._hessian(gram, scale, members)
            inverse, pivots = model.inverse(hessian)
            slope = scale * pull - prior * modes
            step = (inverse @ slope[..., None])[..., 0]
            if not (unsettled := np.abs(step).max(axis=1) > self.tolerance).any():
                break
            longest = np.abs(scale * step).max(axis=1, keepdims=True)
            modes = modes + step * (1 if model.integrated else np.minimum(1, _LONGEST_STEP / longest))
        self.modes[members] = modes + step
        log_determinant, spread = self._volume(hessian, inverse, pivots, members)

        # How the determinant moves with each predictor, through the curvature of each row.
        leverage, bends = weights * model.leverage(spread * (scale[:, None] * scale[:, :, None])), []
        for index, predictor in enumerate(predictors):
            by = _NUDGE * (model.unit if index == 0 else 1)
            nudged = [*values[:index], family.parameters[index].natural(predictor + by), *values[index + 1 :]]
            bends.append(leverage * (information[0, 0] - family.derivatives(batch.y, *nudged)[1][0, 0]) / (2 * by))
        bending = scale * model.summed(bends[0])
        # The last step enters the height and the gradient to first order, which spares taking it.
        adjoint = (inverse @ bending[..., None])[..., 0] + step
        echo = model.linear(scale * adjoint)
        slopes = [weights * (scores[i] - echo * information[0, i]) + bend for i, bend in enumerate(bends)]
        by_sd = modes * model.summed(slopes[0]) + adjoint * pull - ((gram * spread) @ scale[..., None])[..., 0]
        gradient = np.hstack([own @ basis for own, basis in zip(slopes, likelihood.bases, strict=True)])
        densities = np.where(weights > 0, family.log_density(batch.y, *values), 0)
        height = np.vecdot(weights, densities) - (np.vecdot(prior, modes**2) + log_determinant) / 2
        height += np.vecdot(step, slope / 2 + bending)
        return np.where(unsettled, np.nan, height), gradient[:, model.integrated :], by_sd
