"""A fitted rate with random intercepts."""

import warnings
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ipmfit.messages import InputError, Notice
from ipmfit.rates.estimator import Refit, Units
from ipmfit.rates.likelihood import Batch
from ipmfit.rates.mixed.laplace import Copies, RandomIntercepts
from ipmfit.rates.mixed.search import MixedEstimate, Search
from ipmfit.rates.model import Key, level_term
from ipmfit.rates.regression import Regression
from ipmfit.rates.solving import NO_CONVERGENCE, TOO_FEW
from ipmfit.types import Array

_CACHED_VALUES = 40_000  # members × rows, or × pairs of levels
_LARGE_SD = 2.0  # on the scale of a log or a logit


class MixedRegression(Regression):
    """Its estimates are the fixed coefficients, then the sd of each factor, then the effect of each level."""

    def _fit(self, library: bool) -> None:
        self._mixed = False
        if self.whitened.smooths:
            raise InputError("smooths cannot be fitted with random effects.", fix="Use `ns(size, 4)`.")
        super()._fit(library)
        random = self.observed.random
        self.keys += [Key(self.name, f"sd({column})", "random sd") for column in random]
        for column, (_, levels) in random.items():
            self.keys += [Key(self.name, level_term(column, level), "random effect") for level in levels]
        self._search = self._searching(restricted=self.is_normal)
        start = MixedEstimate(
            self.coefficients, np.full(len(random), 0.3 * self.whitened.unit), np.zeros(self._search.model.levels)
        )
        if library and self.by_least_squares and len(random) == 1:
            start = self._library_estimate(start)
        # A quasi-Poisson row counts for less as the scatter is greater, or that would pass for variation among levels.
        for _ in range(3 if self.family.name == "quasi-poisson" else 1):
            self._worth = 1 / max(self.dispersion(), 1e-12)
            self._peak = self._search.peak(self._discounted(self.census), start)
            if not self._peak.converged:
                cause = f"the fit of `{self.rate.designs[0].formula}` did not converge."
                raise InputError(cause, fix="Use fewer terms, or a fixed factor such as `C(year)`.")
            start = self._peak.estimate
            self._mixed, self.coefficients, self.estimate = True, start.coefficients, self._reported(start)
        self._set_errors()
        self.notices += self._variance_notices()

    def _variance_notices(self) -> Iterator[Notice]:
        for column, sd in zip(self.observed.random, self._peak.estimate.sds, strict=True):
            if sd == 0:
                finding = (
                    f"In `{self.name}`, the variance of `(1 | {column})` is estimated at zero: the levels differ no "
                    "more than chance would make them, and all get the same rate."
                )
                yield Notice("zero-variance", finding, "The term can be removed without changing λ.")
            elif sd > _LARGE_SD and (link := self.family.parameters[0].link) != "identity":
                finding = (
                    f"In `{self.name}`, `(1 | {column})` has an sd of {sd:.3g} on the {link} scale. λ is that of the "
                    "middle level, whose rate is then far from the average of the levels."
                )
                remedy = f"Look for levels where all or none had the outcome. `C({column})` gives λ of the average."
                yield Notice("large-variance", finding, remedy)

    def _searching(self, *, restricted: bool) -> Search:
        codes = [codes[self.cells.rows] for codes, _ in self.observed.random.values()]
        model = RandomIntercepts(self.likelihood, codes, self.whitened.unit, restricted=restricted)
        return Search(model, self.solver.prior.precision)

    def _discounted(self, batch: Batch) -> Batch:
        return batch if self._worth == 1 else replace(batch, weights=self._worth * batch.weights)

    def _library_estimate(self, fallback: MixedEstimate) -> MixedEstimate:
        from statsmodels.regression.mixed_linear_model import MixedLM

        ((codes, _),) = self.observed.random.values()
        try:
            with warnings.catch_warnings(record=True):
                result = MixedLM(self.y, self.bases[0], codes).fit(reml=True)
        except (ValueError, np.linalg.LinAlgError):
            return fallback
        coefficients, sds = np.r_[result.fe_params, 0.5 * np.log(result.scale)], np.sqrt(np.diag(result.cov_re))
        usable = np.isfinite(np.r_[coefficients, sds]).all()
        return MixedEstimate(coefficients, sds, fallback.effects) if usable else fallback

    def _reported(self, found: MixedEstimate) -> Array:
        return np.r_[self.reported(found.coefficients[None])[0], found.sds, found.effects]

    def _set_errors(self) -> None:
        model, found, fixed = self._search.model, self._peak.estimate, self.bases[0].shape[1]
        linear = self.likelihood.linear(self.coefficients[None])
        linear[0] = linear[0] + model.linear(
            np.r_[np.zeros(model.integrated), found.effects / self.whitened.unit][None]
        )
        information = self.family.derivatives(self.census.y, *self.likelihood.natural(linear))[1][0, 0]
        gram = model.gram(self._worth * self.census.weights * information, fixed)[0]
        scale = np.r_[np.ones(fixed), found.sds[model.factor_of_level] / self.whitened.unit]
        prior, scales = np.r_[self._search.penalty[:fixed] + 1e-10, np.ones(model.levels)], np.outer(scale, scale)
        # Of the fixed effects and then the levels' effects (over `unit`), with the variances taken as known.
        self._joint = np.linalg.inv(gram * scales + np.diag(prior)) * scales
        outer, factors = np.linalg.pinv(self._peak.curvature, hermitian=True), model.factors
        self._fixed_covariance = np.zeros((self.likelihood.size,) * 2)
        self._fixed_covariance[:fixed, :fixed] = self._joint[:fixed, :fixed]
        if not self.separated:  # or the likelihood is too flat for a curvature by differences
            self._fixed_covariance[model.integrated :, model.integrated :] = outer[:-factors, :-factors]
        fixed_variances = np.diag(self._jacobian @ self._fixed_covariance @ self._jacobian.T)
        sd_variances = np.where(found.sds > 0, np.diag(outer)[-factors:], np.nan)
        self.se = np.sqrt(
            np.r_[fixed_variances, self.whitened.unit**2 * np.r_[sd_variances, np.diag(self._joint)[fixed:]]]
        )

    def _linear_by_row(self, estimates: Array) -> Array:
        linear, start = super()._linear_by_row(estimates), self.likelihood.size + len(self.observed.random)
        for codes, levels in self.observed.random.values() if self._mixed else ():
            linear, start = linear + estimates[start + codes], start + len(levels)
        return linear

    def aic(self) -> float:
        """Always by maximum likelihood: REML cannot compare fixed effects."""
        peak = (
            self._searching(restricted=False).peak(self.census, self._peak.estimate) if self.is_normal else self._peak
        )
        ways = self.family.log_ways(self.observed.y, self.observed.trials).sum()
        jacobian = np.log(self.observed.y).sum() if self.rate.family == "lognormal" else 0
        return float(
            2 * (self.likelihood.size + len(self.observed.random)) - 2 * (peak.log_likelihood - jacobian + ways)
        )

    def _owners(self, unit_of_row: Array) -> Array:
        """The unit that each level lies within, as a year does when years are resampled; or else -1."""
        owners = []
        for codes, levels in self.observed.random.values():
            owner = np.zeros(len(levels), int)
            owner[codes] = unit_of_row
            owner[codes[owner[codes] != unit_of_row]] = -1
            owners.append(owner if (owner >= 0).all() else np.full(len(levels), -1))
        return np.concatenate(owners)

    def refit(self, units: Units) -> Refit:
        unit_of_row = units.of_row[self.observed.index]
        weigh, owner = self.cells.weigher(unit_of_row, units.count), self._owners(unit_of_row)
        together = (owner == owner[:, None]) & (owner >= 0)
        rows = len(self.cells.rows) // (8 if self.by_least_squares else 1)  # least squares goes through them only once
        at_once = max(1, _CACHED_VALUES // max(rows, len(owner) ** 2))

        def refit(counts: Array) -> tuple[Array, Array]:
            estimates, problems = np.full((len(counts), len(self.keys)), np.nan), np.full(len(counts), TOO_FEW, object)
            for start in range(0, len(counts), at_once):
                batch = weigh(counts[start : start + at_once])
                enough = np.flatnonzero(self._determined(batch.weights))
                if not len(enough):
                    continue
                drawn = np.where(owner >= 0, np.maximum(counts[start + enough][:, owner], 1), 1)
                copies = Copies(drawn, together) if (drawn > 1).any() else None
                found = self._search.nearby(self._discounted(batch.members(enough)), self._peak, copies)
                for member, own in zip(start + enough, found, strict=True):
                    estimates[member], problems[member] = (self._reported(own), "") if own else (np.nan, NO_CONVERGENCE)
            return estimates, problems

        return refit

    def _determined(self, weights: Array) -> Array:
        """Whether each resample has rows enough. As in a plain fit, it may lack a level of a fixed factor."""
        enough = weights.sum(axis=1) > self.likelihood.size
        if any(design.has_factors for design in self.rate.designs):
            return enough
        return enough & ~self.solver.undetermined(weights).any(axis=(1, 2))

    def influence(self, units: Units) -> Array:
        """With the variances of the random effects taken as known."""
        summing, scores = units.summing(self.observed.index), self.derivatives_by_row()[0]
        fixed, weighted = self.bases[0].shape[1], summing.multiply(self._worth * scores[0][None]).tocsr()
        pulls = [weighted @ self.bases[0]]
        for codes, levels in self.observed.random.values():
            by_level = Units(codes, np.array([len(levels)])).summing(np.arange(len(codes)))
            pulls.append(self.whitened.unit * (weighted @ by_level.T).toarray())
        # A level within one unit comes again with an effect of its own, whose prior cancels the pull of its rows.
        shared = self._owners(units.of_row[self.observed.index]) < 0
        moves = (np.hstack(pulls) * np.r_[np.ones(fixed), shared]) @ self._joint
        later = [summing @ (score[:, None] * basis) for score, basis in zip(scores[1:], self.bases[1:], strict=True)]
        later_moves = np.hstack([moves[:, :0], *later]) @ self._fixed_covariance[fixed:, fixed:]
        coefficients = np.hstack([moves[:, :fixed], later_moves]) @ self._jacobian.T
        unmoved = np.zeros((units.count, len(self.observed.random)))
        return np.hstack([coefficients, unmoved, self.whitened.unit * moves[:, fixed:]])
