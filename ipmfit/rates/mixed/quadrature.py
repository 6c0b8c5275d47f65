"""The likelihood of a heavy-tailed or skewed rate with one random intercept whose levels have few rows, as `(1 | id)`.

A few such rows give an integrand that is far from normal, and the Laplace approximation then makes the sd of the levels
about a tenth too small. So each level's integral is summed on a grid of standard normal values bₖ:

    log L = Σ over levels of log Σₖ φ(bₖ) Δb Π over its rows of f(yᵢ | Xβ + σ bₖ).
"""

import numpy as np
from scipy import special

from ipmfit.rates.likelihood import Batch
from ipmfit.rates.mixed.arrow import Scale
from ipmfit.rates.mixed.columns import Columns
from ipmfit.rates.mixed.laplace import Copies, Marginal
from ipmfit.types import Array

_REACH = 5.0
_WIDEST_STEP = 0.5
_MOST_NODES = 201


def grid_for(columns: Columns, coefficients: Array, spreads: Array) -> Array | None:
    """Steps as fine as the narrowest integrand. None if that takes too many: the rows then tell each effect well."""
    factor = columns.largest
    scale = np.exp(np.quantile(columns.likelihood.linear(coefficients)[1], 0.05))
    sd = factor.reported(spreads)[0, 0]
    step = min(_WIDEST_STEP, 1 / np.sqrt(1 + np.bincount(factor.codes).max() * (sd / scale) ** 2))
    count = 2 * int(np.ceil(_REACH / step)) + 1
    return np.linspace(-_REACH, _REACH, count) if count <= _MOST_NODES else None


class Quadrature(Marginal):
    """Its `modes` are the conditional means."""

    def __init__(self, columns: Columns, batch: Batch, modes: Array, copies: Copies | None, grid: Array) -> None:
        super().__init__(columns, batch, modes, np.zeros(0), 0.0, copies)
        self.grid = grid

    def _integrate(self, coefficients: Array, scale: Scale, members: Array) -> tuple[Array, Array, Array]:
        height, scores, by_spread = self.by_row(coefficients, scale.block[:, 0], members)
        weights = self.batch.weights[members]
        bases = self.columns.likelihood.bases
        by_coefficients = np.hstack([(weights * score) @ basis for score, basis in zip(scores, bases, strict=True)])
        return height, by_coefficients, np.vecdot(weights, by_spread)[:, None]

    def by_row(self, coefficients: Array, spread: Array, members: Array) -> tuple[Array, list[Array], Array]:
        """The heights; and each row's scores and slope in the spread, averaged over the effects its level may have."""
        likelihood = self.columns.likelihood
        sums = self.columns.random
        unit = self.columns.largest.transform[0, 0]  # which the sums over levels are multiplied by
        batch = self.batch.members(members)
        copies = self._prior[members]
        location, *later = likelihood.natural(likelihood.linear(coefficients))
        log_chances = np.empty((len(self.grid), *copies.shape))
        log_priors = special.log_softmax(-(self.grid**2) / 2)
        for place, node in enumerate(self.grid):
            densities = likelihood.family.log_density(batch.y, location + unit * spread * node, *later)
            log_chances[place] = log_priors[place] + sums.of(batch.weights * densities) / (unit * copies)
        of_levels = special.logsumexp(log_chances, axis=0)
        chances = np.exp(log_chances - of_levels)
        self.modes[members] = np.tensordot(self.grid, chances, 1)

        scores = np.zeros((1 + len(later), *batch.weights.shape))
        by_spread = np.zeros(batch.weights.shape)
        for node, chance in zip(self.grid, chances, strict=True):
            at_node = likelihood.family.derivatives(batch.y, location + unit * spread * node, *later)[0]
            weighted = np.array(at_node) * (sums.to_rows(chance) / unit)
            scores += weighted
            by_spread += unit * node * weighted[0]
        return np.vecdot(copies, of_levels), list(scores), by_spread
