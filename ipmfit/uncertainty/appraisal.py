"""What the replicates say about λ, with the checks that tell whether to believe it."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ipmfit.kernel.gradient import gradient
from ipmfit.kernel.states import StateSpace
from ipmfit.messages import Notice, listed
from ipmfit.rates.fitting import Fit
from ipmfit.rates.rows import CENSUS
from ipmfit.spec.numerics import BootstrapSpec
from ipmfit.types import Array
from ipmfit.uncertainty import delta
from ipmfit.uncertainty.intervals import METHODS, Interval, interval, monte_carlo_error
from ipmfit.uncertainty.links import linkable_terms
from ipmfit.uncertainty.resampling import Scheme, units_of

_FEW_UNITS = 20
_TOLERATED_FAILURES = 0.01
_NOTICEABLY_WIDER = 1.05


@dataclass(frozen=True)
class Appraisal:
    interval: Interval  # by the method that was asked for
    intervals: list[dict[str, object]]  # a row for each method
    se: float
    delta_se: float
    share_declining: float
    sources: list[dict[str, object]]  # a row for each rate
    notices: list[Notice]


def appraise(
    fit: Fit, space: StateSpace, value: float, replicates: Array, scheme: Scheme, spec: BootstrapSpec
) -> Appraisal:
    matrix = delta.covariance(fit, scheme)
    slopes = gradient(fit.model, fit.estimate, space, np.sqrt(np.diag(matrix)))
    acceleration, variance = delta.acceleration(fit, scheme, slopes), max(float(slopes @ matrix @ slopes), 0)
    known = replicates[~np.isnan(replicates)]
    se, declining = (float(known.std(ddof=1)), float(np.mean(known < 1))) if len(known) > 1 else (np.nan, np.nan)
    units = units_of(fit.tables[CENSUS], CENSUS, scheme) if CENSUS in fit.tables else None
    freedom = units.freedom if units else None
    too_few = freedom is not None and freedom < 1
    common = {"unit": scheme.unit, "units": units.count if units else 0, "level": spec.level, "se": se}
    common |= {
        "replicates": len(replicates),
        "failed": len(replicates) - len(known),
        "includes": _includes(fit, scheme),
    }
    found, rows = {}, []
    for method in METHODS:
        found[method] = (
            Interval() if too_few else interval(replicates, spec.level, method, value, acceleration, freedom)
        )
        error = monte_carlo_error(replicates, found[method])
        limits = {"lower": found[method].lower, "upper": found[method].upper}
        errors = {"lower_error": error.lower, "upper_error": error.upper}
        rows.append({"method": method, "used": method == spec.interval, **limits, **errors, **common})
    sources: list[dict[str, object]] = [
        {"rate": rate, "se_alone": np.sqrt(alone), "share": part / variance}
        for rate, (alone, part) in delta.variance_by_rate(fit.model, slopes, matrix).items()
        if variance > 0
    ]
    notices = []
    if units and freedom is not None and freedom + 1 < _FEW_UNITS:
        strata = f" in {len(units.strata)} strata" if scheme.strata else ""
        outcome = "there is no interval" if too_few else "the interval is rough, and may be too narrow"
        finding = f"The bootstrap has only {units.count} units (`{scheme.unit}`){strata} to resample, so {outcome}."
        notices.append(
            Notice("few-units", finding, "Take it as a lower limit on the doubt, or resample smaller units.")
        )
    if (1 - spec.level) / 2 * (len(known) + 1) < 2:
        finding = f"{len(known)} replicates are too few to place the limits of a {spec.level:.0%} interval."
        notices.append(Notice("few-replicates", finding, "Use `bootstrap: {replicates: 2000}` or more."))
    if scheme.unit == "id" and not scheme.linked and variance > 0:
        notices += _unlinked_notices(fit, scheme, value, found[spec.interval], slopes, variance)
    return Appraisal(found[spec.interval], rows, se, float(np.sqrt(variance)), declining, sources, notices)


def _unlinked_notices(
    fit: Fit, scheme: Scheme, value: float, found: Interval, slopes: Array, variance: float
) -> Iterator[Notice]:
    """The usual bootstrap can be too narrow. That is worth a warning only where it decides the conclusion."""
    if not (found.lower > 1 or found.upper < 1) or not linkable_terms(fit):
        return
    widening = np.sqrt(max(slopes @ delta.covariance(fit, replace(scheme, linked=True)) @ slopes, 0) / variance)
    lower, upper = (value + widening * (limit - value) for limit in (found.lower, found.upper))
    if widening > _NOTICEABLY_WIDER and lower <= 1 <= upper:
        finding = (
            "The interval takes the number of recruits as independent of the seeds. If it follows them, the interval "
            f"is about {widening - 1:.0%} wider, and includes 1."
        )
        remedy = "If the recruits come from the censused individuals, use `bootstrap: {recruits: linked}`."
        yield Notice("unlinked-recruits", finding, remedy)


def _includes(fit: Fit, scheme: Scheme) -> str:
    """What variation the interval includes, in words."""
    parts = []
    if CENSUS in fit.tables:
        years = len(fit.tables[CENSUS].levels("year")[1])
        sampled = {"id": "the sampling of individuals", "year": "variation among years"}
        period = f"{years} years" if years > 1 else "period"
        given = "" if scheme.unit == "year" else f", given the {period} observed"
        within = f" within each {' and '.join(scheme.strata)}" if scheme.strata else ""
        what = sampled.get(scheme.unit, f"variation among values of {scheme.unit}")
        parts.append(what + within + " and of the recruits from their seeds" * scheme.linked + given)
    second = sorted({estimator.table for estimator in fit.estimators} - {CENSUS})
    parts += [f"the sampling in {listed(second)}"] * bool(second) + ["the given standard errors"] * bool(fit.uncertain)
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
