"""A fitted rate with random effects."""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import special

from ipmfit.messages import InputError
from ipmfit.rates.estimator import Refit, Units
from ipmfit.rates.families.base import QUANTILE_LEVELS, QUANTILE_WEIGHTS
from ipmfit.rates.likelihood import Batch
from ipmfit.rates.mixed.columns import Columns
from ipmfit.rates.mixed.errors import Errors
from ipmfit.rates.mixed.factors import RandomFactor
from ipmfit.rates.mixed.laplace import Copies
from ipmfit.rates.mixed.quadrature import grid_for
from ipmfit.rates.mixed.search import MixedEstimates, Peak, Search
from ipmfit.rates.regression import Regression
from ipmfit.rates.solving import NO_CONVERGENCE, TOO_FEW
from ipmfit.types import Array

_CACHED_VALUES = 60_000  # members × rows, or × entries of an arrow
_FIRST_SD = 0.3
_MOST_ROUNDS = 10
_MOST_LEVELS_FOR_LIBRARY = 500  # statsmodels goes through the levels one by one


class MixedRegression(Regression):
    """Its estimates are the fixed coefficients, each factor's sds and correlations, and the effects of the levels."""

    def _fit(self, library: bool) -> None:
        self.factors = [RandomFactor(column, self.observed, self.whitened.unit) for column in self.observed.random]
        self._errors: Errors | None = None
        super()._fit(library)  # without the random effects, for a start
        self._columns = Columns(self.likelihood, self.factors, self.cells.rows, with_fixed=self.is_normal)
        self.keys += [key for factor in self.factors for key in factor.spread_keys(self.name)]
        self.keys += [key for factor in self.factors if factor.is_listed for key in factor.effect_keys(self.name)]
        precision = self.solver.prior.precision / self.solver.prior.dispersion  # the rows are discounted instead
        self._change_prior(precision=precision, dispersion=1.0, smooths=self.whitened.smooths)
        start = self._start(library)
        grid = None
        if not self.family.log_concave and self._has_only_unlisted_intercepts():
            start = Search(self._columns, precision).peak(self.census, start).estimate
            grid = grid_for(self._columns, start.coefficients, start.spreads)
        for _ in range(_MOST_ROUNDS):
            # A quasi-Poisson row counts for less as the scatter is greater, or that would pass for random effects.
            self._worth = 1 / max(self.dispersion(), 1e-12)
            self._search = Search(self._columns, self.solver.prior.precision, grid)
            errors = self._accept(self._search.peak(self._discounted(self.census), start))
            precision = errors.smoothed(self.solver.prior)
            smoothness_moves = np.abs(precision - self._search.precision) * np.diag(errors.covariance)
            scatter_moves = abs(self._worth * max(self.dispersion(), 1e-12) - 1)
            if max(smoothness_moves.max(), scatter_moves) < 1e-3:
                break
            self._change_prior(precision=precision)
            start = self._peak.estimate
        self._change_prior(precision=self._search.precision)
        fixed_variances = np.diag(self._jacobian @ errors.covariance @ self._jacobian.T)
        self.se = np.sqrt(np.r_[fixed_variances, errors.random_variances()])
        for factor in self.factors:
            link = self.family.parameters[0].link
            self.notices += factor.notices(self.name, self._spreads_in(self.estimate, factor), link)

    def _has_only_unlisted_intercepts(self) -> bool:
        return [(factor.coefficients, factor.is_listed) for factor in self.factors] == [(["Intercept"], False)]

    def _accept(self, peak: Peak) -> Errors:
        if not peak.converged:
            cause = f"the fit of `{self.rate.designs[0].formula}` did not converge."
            raise InputError(cause, fix=self._simpler_random_model())
        self._peak = peak
        self.coefficients = peak.estimate.coefficients[0]
        self.estimate = self._reported(peak.estimate)[0]
        self._errors = Errors(self._search, peak, self._discounted(self.census), self.cells.rows, self.separated)
        return self._errors

    def _simpler_random_model(self) -> str:
        widest = max(self.factors, key=lambda factor: factor.width)
        if widest.width > 1:
            return f"Use `(1 | {widest.column})`, with no random slope."
        if not self.family.log_concave:
            return "Use `family: normal`."
        return "Use fewer terms, or a fixed factor such as `C(year)`."

    def _start(self, library: bool) -> MixedEstimates:
        columns = self._columns
        factor = self.factors[0]
        first_spreads = np.where(columns.is_sd, _FIRST_SD, 0.0)
        start = MixedEstimates(
            self.coefficients[None], first_spreads[None], np.zeros((1, columns.size - columns.fixed))
        )
        library_has_it = (
            self.by_least_squares and not self.whitened.smooths and len(self.rate.formula.random_terms) == 1
        )
        if not (library and library_has_it and len(factor.levels) <= _MOST_LEVELS_FOR_LIBRARY):
            return start
        from statsmodels.regression.mixed_linear_model import MixedLM

        unit = self.whitened.unit
        try:
            with warnings.catch_warnings(record=True):
                terms = factor.terms @ factor.transform / unit
                result = MixedLM(self.y / unit, self.bases[0] / unit, factor.codes, terms).fit(reml=True)
                spreads = np.linalg.cholesky(result.cov_re)[factor.entries]
        except (ValueError, np.linalg.LinAlgError):
            return start
        coefficients = np.r_[result.fe_params, 0.5 * np.log(result.scale * unit**2)]
        usable = np.isfinite(np.r_[coefficients, spreads]).all()
        return MixedEstimates(coefficients[None], spreads[None], start.modes) if usable else start

    def _discounted(self, batch: Batch) -> Batch:
        return batch if self._worth == 1 else replace(batch, weights=self._worth * batch.weights)

    @property
    def _covariance(self) -> Array:
        return super()._covariance if self._errors is None else self._errors.covariance

    def _effects(self, found: MixedEstimates, factor: RandomFactor) -> Array:
        """Members × coefficients × levels."""
        columns = self._columns
        root = factor.transform @ factor.root(found.spreads[:, columns.spreads_of[factor]])
        return root @ found.modes[:, columns.places[factor] - columns.fixed] + 0.0  # and no minus zero

    def effects_of(self, column: str) -> pd.DataFrame:
        factor = next(factor for factor in self.factors if factor.column == column)
        return pd.DataFrame(self._effects(self._peak.estimate, factor)[0].T, list(factor.levels), factor.coefficients)

    def _reported(self, found: MixedEstimates) -> Array:
        spreads = [factor.reported(found.spreads[:, part]) for factor, part in self._columns.spreads_of.items()]
        listed = [factor for factor in self.factors if factor.is_listed]
        effects = [self._effects(found, factor).reshape(len(found.spreads), -1) for factor in listed]
        return np.hstack([self.reported(found.coefficients), *spreads, *effects])

    def _spreads_in(self, estimates: Array, factor: RandomFactor) -> Array:
        return estimates[self.likelihood.size :][self._columns.spreads_of[factor]]

    def _linear_by_row(self, estimates: Array, *, unlisted: bool = True) -> Array:
        """The effects that are not among the estimates are the census's own, or without `unlisted` are zero."""
        linear = super()._linear_by_row(estimates)
        if self._errors is None:
            return linear
        start = self.likelihood.size + self._columns.spreads
        for factor in self.factors:
            if factor.is_listed:
                end = start + factor.width * len(factor.levels)
                effects = estimates[start:end].reshape(factor.width, -1)
                start = end
            elif unlisted:
                effects = self._effects(self._peak.estimate, factor)[0]
            else:
                continue
            linear = linear + np.vecdot(factor.terms, effects.T[factor.codes])
        return linear

    def held_out_log_densities(self, estimates: Array, held_out: Array) -> Array:
        """Averaged over the effects that the other rows do not tell, such as an individual's own."""
        variance = np.zeros(len(held_out))
        for factor in self.factors:
            unknown = ~np.isin(factor.codes, factor.codes[~held_out]) if factor.is_listed else held_out
            variance += np.where(unknown, factor.variance_by_row(self._spreads_in(estimates, factor)), 0)
        linear = self._linear_by_row(estimates, unlisted=False)
        if variance[held_out].any():
            linear = linear + special.ndtri(QUANTILE_LEVELS)[:, None] * np.sqrt(variance)
        values = [self.family.parameters[0].natural(linear), *self.values_by_row(estimates)[1:]]
        densities = self._log_densities(values)[..., held_out]
        return densities if densities.ndim == 1 else special.logsumexp(densities, 0, QUANTILE_WEIGHTS[:, None])

    def aic(self) -> float:
        """Always by maximum likelihood: REML cannot compare fixed effects."""
        peak = self._peak
        if self.is_normal:
            columns = Columns(self.likelihood, self.factors, self.cells.rows, with_fixed=False)
            peak = replace(self._search, columns=columns).peak(self.census, peak.estimate)
        log_likelihood = peak.log_likelihood + self.family.log_ways(self.observed.y, self.observed.trials).sum()
        if self.rate.family == "lognormal":
            log_likelihood -= np.log(self.observed.y).sum()
        return float(2 * (self.freedom + self._columns.spreads) - 2 * log_likelihood)

    def refit(self, units: Units) -> Refit:
        """Smooths keep the smoothness that they have in the census."""
        columns = self._columns
        unit_of_row = units.of_row[self.observed.index]
        weigh = self.cells.weigher(unit_of_row, units.count)
        unit_of_column = columns.enclosing_units(unit_of_row)
        rows = len(self.cells.rows) // (8 if self.by_least_squares else 1)  # least squares goes through them once
        at_once = max(1, _CACHED_VALUES // max(rows, columns.size * (columns.corner + columns.largest.width)))

        def refit(counts: Array) -> tuple[Array, Array]:
            estimates = np.full((len(counts), len(self.keys)), np.nan)
            problems = np.full(len(counts), TOO_FEW, object)
            for start in range(0, len(counts), at_once):
                batch = weigh(counts[start : start + at_once])
                enough = np.flatnonzero(self._determined(batch.weights))
                if not len(enough):
                    continue
                members = start + enough
                drawn = np.where(unit_of_column >= 0, np.maximum(counts[members][:, unit_of_column], 1), 1)
                copies = Copies(drawn, unit_of_column) if (drawn > 1).any() else None
                found, converged = self._search.nearby(self._discounted(batch.members(enough)), self._peak, copies)
                estimates[members] = np.where(converged[:, None], self._reported(found), np.nan)
                problems[members] = np.where(converged, "", NO_CONVERGENCE)
            return estimates, problems

        return refit

    def _determined(self, weights: Array) -> Array:
        """Whether each resample has rows enough. As in a plain fit, it may lack a level of a fixed factor."""
        enough = weights.sum(axis=1) > self.likelihood.size
        return enough if self.solver.has_factors else enough & ~self.solver.undetermined(weights).any(axis=(1, 2))

    def influence(self, units: Units) -> Array:
        assert self._errors is not None
        if self._search.grid is None:
            scores = [self._worth * score for score in self.derivatives_by_row()[0]]
            coefficients, random = self._errors.influence(units, self.observed.index, scores, self.bases)
        else:
            coefficients, random = self._errors.influence_by_quadrature(units, self.observed.index, self.cells.of_row)
        return np.hstack([coefficients @ self._jacobian.T, random])
