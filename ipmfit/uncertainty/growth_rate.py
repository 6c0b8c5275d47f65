"""What the replicates say about λ, with the checks that tell whether to believe it.

The interval is from their quantiles (`intervals.py`). Beside it, the delta method gives var(λ) = gᵀ Σ g, where g is
the gradient of λ and Σ the covariance of the parameters.
"""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ipmfit.kernel.gradient import gradient
from ipmfit.kernel.states import StateSpace
from ipmfit.messages import Notice, listed
from ipmfit.rates.estimator import Units
from ipmfit.rates.fitting import Fit
from ipmfit.rates.rows import CENSUS
from ipmfit.spec.numerics import BootstrapSpec, IntervalMethod
from ipmfit.types import Array
from ipmfit.uncertainty import delta
from ipmfit.uncertainty.intervals import METHODS, Interval, interval, monte_carlo_error
from ipmfit.uncertainty.links import linkable_terms
from ipmfit.uncertainty.resampling import Scheme, units_of

_FEW_UNITS = 20
_TOLERATED_FAILURES = 0.01
_NOTICEABLY_WIDER = 1.05


@dataclass(frozen=True)
class LambdaBootstrap:
    """The replicates of λ under one scheme of resampling."""

    fit: Fit
    space: StateSpace
    estimate: float
    replicates: Array
    scheme: Scheme
    spec: BootstrapSpec

    @cached_property
    def _known(self) -> Array:
        return self.replicates[~np.isnan(self.replicates)]

    @cached_property
    def _units(self) -> Units | None:
        return units_of(self.fit.tables[CENSUS], CENSUS, self.scheme) if CENSUS in self.fit.tables else None

    @cached_property
    def _covariance(self) -> Array:
        return delta.covariance(self.fit, self.scheme)

    @cached_property
    def _slopes(self) -> Array:
        return gradient(self.fit.model, self.fit.estimate, self.space, np.sqrt(np.diag(self._covariance)))

    @cached_property
    def _acceleration(self) -> float:
        return delta.acceleration(self.fit, self.scheme, self._slopes)

    @property
    def delta_variance(self) -> float:
        return max(float(self._slopes @ self._covariance @ self._slopes), 0)

    @property
    def se(self) -> float:
        return float(self._known.std(ddof=1)) if len(self._known) > 1 else np.nan

    @property
    def share_declining(self) -> float:
        return float(np.mean(self._known < 1)) if len(self._known) > 1 else np.nan

    def interval(self, method: IntervalMethod | None = None) -> Interval:
        """By default, by the method that was asked for."""
        freedom = self._units.freedom if self._units else None
        if freedom == 0:
            return Interval()
        method = method or self.spec.interval
        return interval(self.replicates, self.spec.level, method, self.estimate, self._acceleration, freedom)

    def interval_rows(self, at_least: "LambdaBootstrap") -> Iterator[dict[str, object]]:
        """A row for each method. No interval is narrower than that of `at_least`."""
        for method in METHODS:
            found = self.interval(method).covering(at_least.interval(method))
            error = monte_carlo_error(self.replicates, found)
            yield {
                "method": method,
                "used": method == self.spec.interval,
                "lower": found.lower,
                "upper": found.upper,
                "lower_error": error.lower,
                "upper_error": error.upper,
                "unit": self.scheme.unit,
                "units": self._units.count if self._units else 0,
                "level": self.spec.level,
                "se": self.se,
                "replicates": len(self.replicates),
                "failed": len(self.replicates) - len(self._known),
                "includes": _includes(self.fit, self.scheme),
            }

    def variance_rows(self) -> Iterator[dict[str, object]]:
        """A row for each rate."""
        if self.delta_variance == 0:
            return
        for rate, (alone, part) in delta.variance_by_rate(self.fit.model, self._slopes, self._covariance).items():
            yield {"rate": rate, "se_alone": np.sqrt(alone), "share": part / self.delta_variance}

    def notices(self) -> Iterator[Notice]:
        units, scheme = self._units, self.scheme
        if units and units.freedom + 1 < _FEW_UNITS:
            strata = f" in {len(units.strata)} strata" if scheme.strata else ""
            outcome = "the interval is rough, and may be too narrow" if units.freedom else "there is no interval"
            finding = f"The bootstrap has only {units.count} units (`{scheme.unit}`){strata} to resample, so {outcome}."
            yield Notice("few-units", finding, "Take it as a lower limit on the doubt, or resample smaller units.")
        level = self.spec.level
        if (1 - level) / 2 * (len(self._known) + 1) < 2:
            finding = f"{len(self._known)} replicates are too few to place the limits of a {level:.0%} interval."
            yield Notice("few-replicates", finding, "Use `bootstrap: {replicates: 2000}` or more.")
        if scheme.unit == "id" and not scheme.linked and self.delta_variance > 0:
            yield from self._unlinked_notices()

    def _unlinked_notices(self) -> Iterator[Notice]:
        """The usual bootstrap can be too narrow. That is worth a warning only where it decides the conclusion."""
        found = self.interval()
        if not (found.lower > 1 or found.upper < 1) or not linkable_terms(self.fit):
            return
        linked = delta.covariance(self.fit, replace(self.scheme, linked=True))
        widening = np.sqrt(max(self._slopes @ linked @ self._slopes, 0) / self.delta_variance)
        lower, upper = (self.estimate + widening * (limit - self.estimate) for limit in (found.lower, found.upper))
        if widening > _NOTICEABLY_WIDER and lower <= 1 <= upper:
            finding = (
                "The interval takes the number of recruits as independent of the seeds. If it follows them, the "
                f"interval is about {widening - 1:.0%} wider, and includes 1."
            )
            remedy = "If the recruits come from the censused individuals, use `bootstrap: {recruits: linked}`."
            yield Notice("unlinked-recruits", finding, remedy)


def _includes(fit: Fit, scheme: Scheme) -> str:
    """What variation the interval includes, in words."""
    parts = []
    if CENSUS in fit.tables:
        years = len(fit.tables[CENSUS].levels("year")[1])
        sampled = {
            "id": "the sampling of individuals",
            "year": "variation among years",
            "plot": "variation among plots",
        }
        period = f"{years} years" if years > 1 else "period"
        given = "" if scheme.unit == "year" else f", given the {period} observed"
        within = f" within each {' and '.join(scheme.strata)}" if scheme.strata else ""
        what = sampled.get(scheme.unit, f"variation among values of {scheme.unit}")
        linked = " and of the recruits from their seeds" if scheme.linked else ""
        parts.append(what + within + linked + given)
    second = sorted({estimator.table for estimator in fit.estimators} - {CENSUS})
    if second:
        parts.append(f"the sampling in {listed(second)}")
    if fit.uncertain:
        parts.append("the given standard errors")
    return "; ".join(parts)


def failure_notices(problems: Array, failed: Array) -> Iterator[Notice]:
    """A replicate with separation is kept, fitted as the estimate would be: dropping it would cut off one tail."""
    troubled = problems != ""
    if troubled.mean() > _TOLERATED_FAILURES:
        reasons = listed(f"{problem} ({count:,})" for problem, count in Counter(problems[troubled]).most_common())
        finding = f"Of {len(problems):,} replicates, {failed.sum():,} failed and have no λ"
        if rescued := np.sum(troubled & ~failed):
            finding += f", and {rescued:,} needed a prior to stay finite"
        outcome = "There is no interval." if failed.mean() > 0.5 else "The interval may be too narrow."
        remedy = "Simplify or give the rate that is named, or collect more data for it."
        yield Notice("bootstrap-failures", f"{finding}: {reasons}. {outcome}", remedy)
