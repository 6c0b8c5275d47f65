"""Models of one rate, each fitted, cross-validated and checked once.

A model's deviance is −2 Σ log f(y), with each row's density f from the fit to the individuals of the other folds. Two
models differ by a sum over individuals, so the standard error of that difference is √n times the sd of its n terms.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ipmfit.diagnostics.search.options import Options
from ipmfit.messages import InputError
from ipmfit.rates.checks import FEWEST_ROWS, LACK_OF_FIT, check_fit
from ipmfit.rates.choosing import fit_rate, folds_of_individuals, out_of_sample
from ipmfit.rates.estimator import Units
from ipmfit.rates.families import FAMILIES
from ipmfit.rates.fitting import Fit
from ipmfit.rates.regression import Regression
from ipmfit.rates.residuals import quantile_residuals
from ipmfit.rates.rows import POOLED
from ipmfit.spec.analysis import Analysis
from ipmfit.spec.defaults import lowest_possible_size
from ipmfit.spec.rates import LIFELONG, FitSpec
from ipmfit.types import Array

FOLDS = 5
_LEAST_ERROR = 2.0  # what one idle coefficient costs; two models that are all but the same have no error to speak of
_MANY_ROWS = 0.05
_ERROR_OF_TOTAL = 0.02
_TIED = 5  # rows with the same size, from which that size is taken to be rounded


@dataclass(eq=False)
class Trial:
    """One model, fitted to each group."""

    spec: FitSpec
    fits: list[Regression]
    deviances: Array  # of each individual
    gives_sizes: bool

    @property
    def deviance(self) -> float:
        return float(self.deviances.sum())

    @property
    def coefficients(self) -> int:
        return self.fits[0].likelihood.size

    @cached_property
    def failed(self) -> list[str]:
        """The code of each check that it fails, once for each group that does."""
        checks = (check_fit(fit, quantile_residuals(fit), gives_sizes=self.gives_sizes) for fit in self.fits)
        return [check.check for of_group in checks for check in of_group if check.flagged]

    @property
    def faults(self) -> tuple[int, int]:
        """Fewer is better. A wrong mean counts first, since λ follows the mean most closely."""
        return self.failed.count(LACK_OF_FIT), len(self.failed)

    def error_beside(self, other: "Trial") -> float:
        gaps = self.deviances - other.deviances
        return max(float(np.sqrt(len(gaps)) * gaps.std()), _LEAST_ERROR)

    def lead_over(self, other: "Trial") -> float:
        """How much better it predicts, in standard errors."""
        return (other.deviance - self.deviance) / self.error_beside(other)


class Trials:
    """`groups` holds the present fit of each group. One model has to serve them all."""

    def __init__(self, analysis: Analysis, rate: str, groups: Sequence[Fit], failed: list[str] | None = None) -> None:
        """`failed` spares checking the present fit again."""
        self.rate = rate
        present = [next(fit for fit in group.regressions if fit.name == rate) for group in groups]
        self._tables = [group.tables[fit.table] for group, fit in zip(groups, present, strict=True)]
        if present[0].table == POOLED or all(rows is self._tables[0] for rows in self._tables):
            present = present[:1]
            self._tables = self._tables[:1]
        self._present = present
        self._folds = [folds_of_individuals(rows, FOLDS) for rows in self._tables]
        self._individuals = [
            np.unique(rows.levels("id")[0][fit.observed.index], return_inverse=True)[1]
            for rows, fit in zip(self._tables, present, strict=True)
        ]
        self.has_lifelong_effect = LIFELONG in present[0].observed.random
        self.has_random_effects = bool(present[0].observed.random)
        spec = groups[0].specs[rate]
        gives_sizes = rate in groups[0].model.distributions
        lower = min(group.model.within(analysis.mesh.bounds).bounds[0] for group in groups)
        is_plain = lowest_possible_size(analysis, lower) == 0
        self.options = Options.of(spec, present, gives_sizes=gives_sizes, lowest_size=lower if is_plain else -np.inf)
        self.tried: dict[FitSpec, Trial] = {}
        self.refused: dict[FitSpec, str] = {}
        self.start: Trial | None = None  # None where the rows are too few to tell models apart
        if sum(len(fit.y) for fit in present) >= FEWEST_ROWS and not all(fit.separated for fit in present):
            is_shared = all(group.specs[rate] == spec for group in groups)  # groups may choose different candidates
            self.start = self._scored(spec, present) if is_shared else self.of(spec)
        if self.start and failed is not None:
            self.start.failed = failed

    def of(self, spec: FitSpec) -> Trial | None:
        """None if the data cannot support it."""
        if spec in self.refused or spec in self.tried:
            return None if spec in self.refused else self.tried[spec]
        fits = []
        for present, rows in zip(self._present, self._tables, strict=True):
            same_rows = np.zeros(len(rows), bool)
            same_rows[present.observed.index] = True
            try:
                fit = fit_rate(self.rate, spec, present.table, rows, library=False, on=same_rows)
            except InputError as fault:
                return self.refuse(spec, fault.cause)
            if flaw := _flaw(fit, present, gives_sizes=self.options.gives_sizes):
                return self.refuse(spec, flaw)
            fits.append(fit)
        return self._scored(spec, fits)

    def refuse(self, spec: FitSpec, reason: str) -> Trial | None:
        self.refused[spec] = reason
        return None

    def _scored(self, spec: FitSpec, fits: list[Regression]) -> Trial | None:
        parts = zip(fits, self._folds, self._individuals, strict=True)
        deviances = np.concatenate([np.bincount(whose, _deviances(fit, folds)) for fit, folds, whose in parts])
        if not np.isfinite(deviances).all():
            return self.refuse(spec, "it cannot predict rows that it was not fitted to.")
        self.tried[spec] = Trial(spec, fits, deviances, self.options.gives_sizes)
        return self.tried[spec]


def _deviances(fit: Regression, folds: Units) -> Array:
    """Of each row, out of sample. A quasi-Poisson fit is scored by its extended quasi-likelihood."""
    deviances = -2 * out_of_sample(fit, folds)
    if fit.family.name != "quasi-poisson":
        return deviances
    least = -2 * fit.family.log_density(fit.y, fit.y)
    dispersion = max(np.mean(deviances - least), 1e-12)
    return np.asarray(least + (deviances - least) / dispersion + np.log(dispersion))


def _flaw(fit: Regression, present: Regression, *, gives_sizes: bool) -> str:
    """Why a fit is not to replace the present one, however well it predicts; nothing if it may."""
    if fit.separated and not present.separated:
        return "it splits the outcomes perfectly."
    if fit.family.continuous:
        if _share_in_spikes(fit) > _share_in_spikes(present) + _MANY_ROWS:
            return "it fits the rounding of the sizes."
        if _share_at_limits(fit) > _MANY_ROWS:
            return "its skew or its tails run to the limit of the family."
    elif not gives_sizes and _error_of_total(fit) > max(_ERROR_OF_TOTAL, _error_of_total(present)):
        # `establishment` divides by the seeds that were counted, so any that a fit adds become recruits.
        return f"its fitted total is over {_ERROR_OF_TOTAL:.0%} away from the total that was counted."
    return ""


def _error_of_total(fit: Regression) -> float:
    observed = fit.observed
    expected = FAMILIES[fit.rate.family].mean(*fit.values_by_row())
    return float(abs(np.sum(observed.trials * (expected - observed.y))) / max(observed.trials @ observed.y, 1e-300))


def _share_at_limits(fit: Regression) -> float:
    at_limit = np.zeros(len(fit.y), bool)
    for parameter, values in zip(fit.family.parameters, fit.values_by_row(), strict=True):
        if parameter.limits:
            at_limit |= values <= parameter.limits[0]
            if parameter.name != "df":  # a t with many degrees of freedom is only normal
                at_limit |= values >= parameter.limits[1]
    return float(at_limit.mean())


def _share_in_spikes(fit: Regression) -> float:
    """The rows whose fitted distribution is much narrower than the step in which their size was recorded.

    A density that gathers on tied sizes scores without limit, in or out of sample, and says nothing about growth.
    """
    family = FAMILIES[fit.rate.family]
    if not family.continuous:
        return 0.0
    distinct, of_row, counts = np.unique(fit.observed.y, return_inverse=True, return_counts=True)
    if counts.max() < _TIED:
        return 0.0
    gaps = np.diff(distinct)
    steps = np.minimum(np.r_[gaps[0], gaps], np.r_[gaps, gaps[-1]])
    with np.errstate(all="ignore"):
        chance_of_its_step = np.exp(fit.log_densities()) * steps[of_row]  # which cannot truly pass 1
    return float(np.mean((counts[of_row] >= _TIED) & (chance_of_its_step > 2)))
