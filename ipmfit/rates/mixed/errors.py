"""The sampling errors of a fit with random effects, from the curvature at its peak.

Coefficients that are integrated over, and the effects of levels, have the covariance Λ H⁻¹ Λᵀ, which takes the spreads
as known. The other coefficients and the spreads have the inverse curvature of the marginal likelihood.
"""

import numpy as np
from scipy import linalg, sparse

from ipmfit.rates.estimator import Units
from ipmfit.rates.likelihood import Batch, Prior
from ipmfit.rates.mixed.arrow import Inverse
from ipmfit.rates.mixed.columns import Columns
from ipmfit.rates.mixed.laplace import RIDGE
from ipmfit.rates.mixed.quadrature import Quadrature
from ipmfit.rates.mixed.search import Peak, Search
from ipmfit.rates.regression import invert
from ipmfit.types import Array


class Errors:
    def __init__(self, search: Search, peak: Peak, census: Batch, rows: Array, separated: bool) -> None:
        self._search = search
        self._peak = peak
        self._census = census
        likelihood = search.columns.likelihood
        found = peak.estimate
        self._columns = search.columns
        if not search.columns.fixed:
            self._columns = Columns(likelihood, search.columns.factors, rows, with_fixed=True)
        fixed = self._columns.fixed
        integrated = search.columns.fixed
        spreads = search.columns.spreads
        self._scale = self._columns.scale(found.spreads)
        self._modes = np.hstack([np.zeros((1, fixed)), found.modes])
        linear = likelihood.linear(found.coefficients)
        linear[0] = linear[0] + self._columns.linear(self._scale.times(self._modes))
        scores, information = likelihood.family.derivatives(census.y, *likelihood.natural(linear))
        self._pull = self._columns.summed(census.weights * scores[0])
        self._gram = self._columns.gram(census.weights * information[0, 0])
        # The information that each coefficient of a later parameter, such as a skew, shares with the columns.
        later = enumerate(likelihood.bases[1:], 1)
        shared = [self._columns.summed(census.weights * information[0, index] * basis.T) for index, basis in later]
        self._shared = np.vstack([np.zeros((0, self._columns.size)), *shared])
        self._inverse = self._invert(search.precision[:fixed] + 1e-10)
        self._outer = invert(peak.curvature + np.diag(search.outer_precision))
        self.covariance = np.zeros((likelihood.size, likelihood.size))  # of the coefficients
        self.covariance[:fixed, :fixed] = self._inverse.corner[0, :fixed, :fixed]
        if not separated:  # or the likelihood is too flat for a curvature by differences
            self.covariance[integrated:, integrated:] = self._outer[:-spreads, :-spreads]

    def _invert(self, precision_of_fixed: Array) -> Inverse:
        hessian = self._scale.transposed.around(self._gram)
        hessian.add_to_diagonal(np.r_[precision_of_fixed, np.ones(self._columns.size - self._columns.fixed)][None])
        return Inverse(hessian)

    def smoothed(self, prior: Prior) -> Array:
        """The precision of the prior, with each smooth as smooth as the marginal likelihood would have it."""
        if not prior.smooths:
            return prior.precision
        integrated = self._search.columns.fixed
        spreads = self._columns.spreads
        information = self._peak.curvature[:-spreads, :-spreads]
        if integrated:
            unpenalised = self._invert(np.full(integrated, RIDGE)).corner[0, :integrated, :integrated]
            information = linalg.block_diag(np.linalg.inv(unpenalised), information)
        coefficients = self._peak.estimate.coefficients
        gradient = prior.precision * coefficients  # at the peak, the likelihood pulls as hard as the prior
        return prior.smoothed(coefficients, gradient, information[None], prior.precision[None])[0]

    def _reported_spreads(self, spreads: Array) -> Array:
        return np.hstack([factor.reported(spreads[:, part]) for factor, part in self._columns.spreads_of.items()])

    def _slopes_of_reported_spreads(self) -> Array:
        """Spreads × the sds and correlations that they are reported as."""
        spreads = self._peak.estimate.spreads
        steps = 1e-6 * np.eye(spreads.size)
        return (self._reported_spreads(spreads + steps) - self._reported_spreads(spreads - steps)) / 2e-6

    def _reported_columns(self) -> Array:
        """How the fixed coefficients and the listed effects are made of the columns' coefficients."""
        columns = self._columns
        parts = [np.eye(columns.fixed, columns.size)]
        for factor in columns.factors:
            if factor.is_listed:
                parts.append(np.zeros((columns.places[factor].size, columns.size)))
                parts[-1][:, columns.places[factor].ravel()] = np.kron(factor.transform, np.eye(len(factor.levels)))
        return np.vstack(parts)

    def _times_covariance(self, vectors: Array) -> Array:
        return self._scale.times(self._inverse.times(self._scale.transposed.times(vectors)))

    def random_variances(self) -> Array:
        """Of the sds and correlations, and then of the listed effects. NaN for an estimate at the end of its range."""
        count = self._columns.spreads
        slopes = self._slopes_of_reported_spreads()
        of_spreads = np.diag(slopes.T @ self._outer[-count:, -count:] @ slopes)
        reported = self._reported_spreads(self._peak.estimate.spreads)[0]
        is_correlation = np.concatenate([np.arange(len(f.entries[0])) >= f.width for f in self._columns.factors])
        at_an_end = (reported == 0) | (is_correlation & (np.abs(reported) > 1 - 1e-9))
        made_of = self._reported_columns()
        of_effects = np.vecdot(made_of, self._times_covariance(made_of))[self._columns.fixed :]
        return np.r_[np.where(at_an_end, np.nan, of_spreads), np.maximum(of_effects, 0)]

    def influence(self, units: Units, index: Array, scores: list[Array], bases: list[Array]) -> tuple[Array, Array]:
        """Of each unit on the coefficients, and on the other estimates. `index` places the rows in their table."""
        columns = self._columns
        summing = units.summing(index)
        unit_of_column = columns.enclosing_units(units.of_row[index])
        made_of = self._reported_columns()
        covariances = self._times_covariance(np.vstack([made_of, self._shared])).T
        weighted = summing.multiply(scores[0][None]).tocsr()
        moves = weighted @ bases[0] @ covariances[: columns.fixed]
        for factor in columns.factors:
            # A level within one unit comes again with an effect of its own, whose prior cancels the pull of its rows.
            if unit_of_column[columns.places[factor][0, 0]] < 0:
                for places, term in zip(columns.places[factor], (factor.terms @ factor.transform).T, strict=True):
                    of_levels = sparse.csr_array((term, (np.arange(len(term)), factor.codes)))
                    moves += weighted @ of_levels @ covariances[places]
        moves, taken_up = np.hsplit(moves, [len(made_of)])  # the columns take up part of a pull on later parameters
        later = [summing @ (score[:, None] * basis) for score, basis in zip(scores[1:], bases[1:], strict=True)]
        pulls = np.hstack([*later, self._pulls_on_spreads(unit_of_column, units.count)])
        pulls[:, : len(self._shared)] -= taken_up
        outer_moves = pulls @ self._outer[-pulls.shape[1] :, -pulls.shape[1] :]
        of_later, of_spreads = np.hsplit(outer_moves, [len(self._shared)])
        moves -= of_later @ self._shared @ covariances[:, : len(made_of)]
        coefficients = np.hstack([moves[:, : columns.fixed], of_later])
        return coefficients, np.hstack([of_spreads @ self._slopes_of_reported_spreads(), moves[:, columns.fixed :]])

    def influence_by_quadrature(self, units: Units, index: Array, cell_of_row: Array) -> tuple[Array, Array]:
        """As `influence`. Here each row has a slope of the marginal likelihood of its own."""
        columns = self._search.columns
        grid = self._search.grid
        found = self._peak.estimate
        assert grid is not None
        marginal = Quadrature(columns, self._census, found.modes.copy(), None, grid)
        _, scores, by_spread = marginal.by_row(found.coefficients, found.spreads, np.zeros(1, int))
        pairs = zip(scores, columns.likelihood.bases, strict=True)
        slopes = np.hstack([*(score.T * basis for score, basis in pairs), by_spread.T])
        moves = units.summing(index) @ slopes[cell_of_row] @ self._outer
        return moves[:, :-1], moves[:, -1:] @ self._slopes_of_reported_spreads()

    def _pulls_on_spreads(self, unit_of_column: Array, units: int) -> Array:
        """A unit tells of a spread through the levels that it holds. Only those of the largest factor are counted."""
        columns = self._columns
        factor = self._columns.largest
        pulls = np.zeros((units, columns.spreads))
        unit_of_level = unit_of_column[columns.places[factor][0]]
        if unit_of_level[0] >= 0:
            pull = columns.split(self._pull)[1][0]
            modes = columns.split(self._modes)[1][0]
            blocks = self._gram.blocks[0], self._scale.block[0], self._inverse.on_arrow().blocks[0]
            by_root = pull[:, None] * modes - np.einsum("pql,qr,rsl->psl", *blocks)
            np.add.at(pulls[:, columns.spreads_of[factor]], unit_of_level, by_root[factor.entries].T)
        return pulls
