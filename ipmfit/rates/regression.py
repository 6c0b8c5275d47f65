"""One fitted rate: its estimate, its standard errors, and quick refits to reweighted rows.

The covariance of the coefficients is the inverse of the information plus the precision of any prior. For smooths that
is the Bayesian covariance, which mgcv reports too.
"""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ipmfit.messages import InputError, Notice
from ipmfit.rates.cells import Cells
from ipmfit.rates.estimator import Refit, Units
from ipmfit.rates.families import FAMILIES
from ipmfit.rates.families.base import Information, Parameter
from ipmfit.rates.likelihood import Batch, Likelihood, Prior
from ipmfit.rates.model import Key
from ipmfit.rates.observations import Observations
from ipmfit.rates.rows import label
from ipmfit.rates.solving import SEPARATION, Solutions, Solver
from ipmfit.rates.whitening import whiten
from ipmfit.types import Array

# Under separation, priors make the estimate finite: the linear predictor may vary over the rows with an sd of
# about 5, and its level is all but free, so that "everyone survives" still gives a survival of 1.
_SD_OF_SPREAD = 5.0
_SD_OF_LEVEL = 1e4
_FIRST_SMOOTHNESS = 0.01  # the precision of a smooth's broadest wiggle for each row, until it is estimated
_CACHED_VALUES = 40_000  # members × rows of a batch that stays in the processor's cache


class Regression:
    """With `library`, statsmodels finds the estimate. Newton's method then confirms it, as it does each refit."""

    def __init__(self, name: str, observed: Observations, *, library: bool) -> None:
        self.name = name
        self.observed = observed
        self.rate = observed.rate
        self.table = self.rate.table
        self.notices = list(observed.notices)
        self.keys = [Key(name, term) for terms in self.rate.terms for term in terms]
        family = FAMILIES[self.rate.family]
        as_normal = family.as_normal(observed.y)
        self.is_normal = as_normal is not None
        self.family = FAMILIES["normal"] if self.is_normal else family
        self.constant = [design.is_constant and design.parsed.intercept for design in self.rate.designs]

        y = observed.y if as_normal is None else as_normal
        self.whitened = whiten(observed, y, has_location=self.family.parameters[0].in_size_units)
        self.y = self.whitened.y
        self.bases = self.whitened.bases
        self.cells = Cells(observed, self.y, is_normal=self.is_normal)
        bases = [basis[self.cells.rows] for basis in self.bases]
        self.likelihood = Likelihood(self.family, bases, self.constant, self.whitened.offset[self.cells.rows])
        self.census = self.cells.weigher(np.zeros(len(y), int), 1)(np.ones((1, 1)))  # as a batch of one
        with np.errstate(all="ignore"):
            self._fit(library)
        self.n = np.full(len(self.keys), len(y))

    @property
    def by_least_squares(self) -> bool:
        return self.is_normal and self.constant[1]

    @property
    def separated(self) -> bool:
        return self.solver.prior.holds_all

    def _fit(self, library: bool) -> None:
        self.solver = self._first_solver()
        found = self._library_start() if library else None
        if found is None or not self._estimate_from(found, accept_problem=False):
            self._estimate_from(self.solver.rough_start)
        if self.whitened.smooths:
            self._estimate_smoothness()
        if self.separated:
            self.notices.append(self._separation_notice())
        self.se = np.sqrt(np.diag(self._jacobian @ self._covariance @ self._jacobian.T) * self.dispersion())

    def _estimate_smoothness(self) -> None:
        """From the fit with stiff curves, where the likelihood is nearly quadratic."""
        for _ in range(3 if self.family.name == "quasi-poisson" else 1):
            self._change_prior(smooths=self.whitened.smooths, dispersion=max(self.dispersion(), 1e-12))
            self._estimate_from(self.coefficients)
        if self.family.parameters[0].in_size_units and self.rate.designs[1].smooths():
            self._refuse_a_spike()
        # The repeated rows of a resample pass for a small spread, so refits keep the smoothness of later parameters.
        of_the_mean = [smooth for smooth in self.whitened.smooths if smooth.places[0] < self.bases[0].shape[1]]
        self._change_prior(smooths=tuple(of_the_mean))

    def _refuse_a_spike(self) -> None:
        """The likelihood grows without end as the mean passes through a lone row and the spread there shrinks."""
        basis = self.bases[0]
        first = self.likelihood.blocks[0]
        curvature = np.broadcast_to(self.derivatives_by_row()[1][0, 0], len(basis))
        leverage = curvature * np.vecdot(basis @ self._covariance[first, first], basis)
        spread = self.values_by_row()[1]
        spikes = (leverage > 0.9) & (spread < 0.1 * np.median(spread))
        if spikes.any():
            cause = f"`sd: {self.rate.designs[1].formula}` dives towards zero at {self.observed.rows.locate(spikes)}."
            raise InputError(f"{cause} The rows there are too few for it.", fix="Use `sd: ~ size`.")

    def _first_solver(self) -> Solver:
        precision = np.zeros(self.likelihood.size)
        for smooth in self.whitened.smooths:
            precision[smooth.places] = _FIRST_SMOOTHNESS * len(self.y) * smooth.roughness
        if_separated = np.zeros(self.likelihood.size)
        if_separated[self.likelihood.blocks[0]] = _SD_OF_SPREAD**-2
        if self.rate.formula.intercept:
            if_separated[0] = _SD_OF_LEVEL**-2 * len(self.y)  # for each row, or a large census is lost in rounding
        has_factors = any(design.has_factors for design in self.rate.designs)
        start = np.where(precision > 0, 0, self._rough_start())
        return Solver(self.likelihood, Prior(precision), has_factors, start, if_separated, precision > 0)

    def _rough_start(self) -> Array:
        starts = zip(self.family.parameters, self.family.start(self.y), strict=True)
        levels = [float(parameter.linear(np.array(value))) for parameter, value in starts]
        levels[0] -= self.whitened.offset.mean()
        pairs = zip(levels, self.bases, strict=True)
        return np.concatenate([level * basis.sum(axis=0) / np.sum(basis**2, axis=0) for level, basis in pairs])

    def _library_start(self) -> Array | None:
        if not all(self.constant[1:]) or self.whitened.smooths:
            return None
        try:
            with warnings.catch_warnings(record=True):  # we diagnose the fit ourselves, in the user's terms
                found = self.family.library_fit(self.y, self.bases[0], self.whitened.offset, self.observed.trials)
        except (ValueError, np.linalg.LinAlgError):
            return None
        return found if found is not None and np.isfinite(found).all() else None

    def _estimate_from(self, start: Array, *, accept_problem: bool = True) -> bool:
        found = self.solve(self.census, start, careful=True)
        if found.problems[0] and not accept_problem:
            return False
        if np.isnan(found.estimates).any() or self._spread_has_collapsed(found.estimates):
            cause = f"the {self.family.title} fit of `{self.rate.designs[0].formula}` did not converge."
            raise InputError(cause, fix=f"{self._simpler_model()}, and look for outlying rows.")
        self.coefficients = found.estimates[0]
        self.estimate = self.reported(found.estimates)[0]
        self._change_prior(precision=found.precision[0], holds_all=self.separated or found.problems[0] == SEPARATION)
        return True

    def _spread_has_collapsed(self, coefficients: Array) -> bool:
        """Where many sizes are equal, a spread of zero makes the likelihood infinite."""
        if self.by_least_squares or not self.family.parameters[0].in_size_units:
            return False
        return bool(np.exp(self.likelihood.linear(coefficients)[1].min()) < 1e-7 * self.whitened.unit)

    def _simpler_model(self) -> str:
        later = zip(self.family.formula_keys, self.constant[1:], strict=True)
        varying = [key for key, constant in later if not constant]
        if varying:
            return f"Remove `{varying[-1]}` from the rate, or give it fewer terms"
        if self.family.continuous and not self.is_normal:
            return "Use `family: normal`"
        return "Use a simpler formula, such as `~ size` or `~ 1`"

    def _change_prior(self, **changes: Any) -> None:
        self.solver = replace(self.solver, prior=replace(self.solver.prior, **changes))

    def solve(self, batch: Batch, start: Array, *, careful: bool = False) -> Solutions:
        method = self.solver.least_squares if self.by_least_squares else self.solver.newton
        return method(batch, start, careful=careful)

    def reported(self, whitened: Array) -> Array:
        """Estimates as the results give them."""
        estimates = whitened @ self.whitened.transform.T + self.whitened.origin
        for block, parameter, constant in self._later_parameters():
            if constant:
                estimates[:, block] = parameter.natural(estimates[:, block])
        return estimates

    def _later_parameters(self) -> list[tuple[slice, Parameter, bool]]:
        return list(zip(self.likelihood.blocks, self.family.parameters, self.constant, strict=True))[1:]

    @property
    def _jacobian(self) -> Array:
        slopes = np.ones(self.likelihood.size)
        for block, parameter, constant in self._later_parameters():
            if constant and parameter.link == "log":
                slopes[block] = self.estimate[block]
        return slopes[:, None] * self.whitened.transform

    @property
    def _covariance(self) -> Array:
        information = self.likelihood.slopes(self.coefficients[None], self.census)[1][0]
        return invert(information + np.diag(self.solver.prior.precision))

    def smooth_freedom(self) -> list[float]:
        """The effective degrees of freedom of each smooth, in the order of the designs. A straight line has 1."""
        if not self.whitened.smooths:
            return []
        left = 1 - np.diag(self._covariance) * self.solver.prior.precision
        return [1 + float(np.clip(left[smooth.places], 0, 1).sum()) for smooth in self.whitened.smooths]

    @property
    def freedom(self) -> float:
        """The number of coefficients, with each smooth counted by its effective degrees of freedom."""
        columns_of_smooths = sum(len(smooth.places) + 1 for smooth in self.whitened.smooths)
        return self.likelihood.size - columns_of_smooths + sum(self.smooth_freedom())

    def dispersion(self) -> float:
        if self.family.name != "quasi-poisson":
            return 1.0
        mean = self.values_by_row()[0]
        return float(np.sum((self.y - mean) ** 2 / mean) / (len(mean) - self.freedom))

    def _linear_by_row(self, estimates: Array) -> Array:
        return self.observed.matrices[0] @ estimates[self.likelihood.blocks[0]] + self.observed.offset

    def values_by_row(self, estimates: Array | None = None) -> list[Array]:
        """The parameters of the family for each row."""
        estimates = self.estimate if estimates is None else estimates
        values = [self.family.parameters[0].natural(self._linear_by_row(estimates))]
        later = zip(self._later_parameters(), self.observed.matrices[1:], strict=True)
        for (block, parameter, constant), matrix in later:
            values.append(estimates[block] if constant else parameter.natural(matrix @ estimates[block]))
        return values

    def log_densities(self, estimates: Array | None = None) -> Array:
        """The log likelihood of each row."""
        return self._log_densities(self.values_by_row(estimates))

    def _log_densities(self, values: list[Array]) -> Array:
        family = FAMILIES[self.rate.family]
        y = self.observed.y
        trials = self.observed.trials
        return trials * family.log_density(y, *values) + family.log_ways(y, trials)

    def held_out_log_densities(self, estimates: Array, held_out: Array) -> Array:
        """Of the rows that are marked, under estimates that were made without them."""
        return self.log_densities(estimates)[held_out]

    def aic(self) -> float:
        estimates = self.estimate.copy()
        if self.by_least_squares:  # the likelihood peaks at the sd that divides by n
            estimates[-1] *= np.sqrt(1 - (self.freedom - 1) / len(self.y))
        return float(2 * self.freedom - 2 * self.log_densities(estimates).sum())

    def effects_of(self, column: str) -> pd.DataFrame:
        """The random effects in the census: a row for each level, and a column for each coefficient that varies."""
        return pd.DataFrame()

    def refit(self, units: Units) -> Refit:
        weigh = self.cells.weigher(units.of_row[self.observed.index], units.count)
        at_once = max(1, _CACHED_VALUES // len(self.cells.rows))

        def refit(counts: Array) -> tuple[Array, Array]:
            starts = range(0, len(counts), at_once)
            parts = [self.solve(weigh(counts[start : start + at_once]), self.coefficients) for start in starts]
            estimates = np.concatenate([part.estimates for part in parts])
            return self.reported(estimates), np.concatenate([part.problems for part in parts])

        return refit

    def derivatives_by_row(self) -> tuple[list[Array], Information]:
        y = FAMILIES[self.rate.family].as_normal(self.observed.y) if self.is_normal else self.observed.y
        assert y is not None
        trials = self.observed.trials
        scores, information = self.family.derivatives(y, *self.values_by_row())
        return [trials * score for score in scores], {pair: trials * bend for pair, bend in information.items()}

    def influence(self, units: Units) -> Array:
        summing = units.summing(self.observed.index)
        pairs = zip(self.derivatives_by_row()[0], self.bases, strict=True)
        scores = np.hstack([summing @ (score[:, None] * basis) for score, basis in pairs])
        return scores @ self._covariance @ self._jacobian.T

    def _separation_notice(self) -> Notice:
        formula = self.rate.designs[0].formula
        y = self.observed.y
        if np.ptp(y) == 0:
            outcome = label(float(y[0]))
            finding = f"All {len(y):,} rows of `{formula}` have the outcome {outcome}, so `{self.name}` is set to that."
            remedy = f"If that is only for want of data, give it: `{self.name}: {{value: ..., se: ...}}`."
        else:
            finding = (
                f"The terms of `{formula}` split the outcomes perfectly, at least in part (a size above which all, "
                f"or a level in which none, had the outcome). A weak prior keeps `{self.name}` finite."
            )
            remedy = "Try fewer terms, merged levels or a random intercept in place of a factor."
        return Notice("separation", f"{finding} The interval of λ leaves out the doubt about this.", remedy)


def invert(information: Array) -> Array:
    """Scaled to a diagonal of ones first, since the penalty of a straight smooth dwarfs everything else."""
    root = np.sqrt(np.maximum(np.abs(np.diag(information)), 1e-300))
    scale = np.outer(root, root)
    return np.linalg.pinv(information / scale, rtol=1e-14, hermitian=True) / scale
