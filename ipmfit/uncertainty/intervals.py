"""Bootstrap intervals (Efron and Tibshirani 1993, chapters 13 and 14)."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri, stdtrit

from ipmfit.spec.numerics import IntervalMethod
from ipmfit.types import Array

METHODS: tuple[IntervalMethod, ...] = ("percentile", "bias-corrected", "bca")


@dataclass(frozen=True)
class Interval:
    lower: float = np.nan
    upper: float = np.nan

    def covering(self, other: "Interval") -> "Interval":
        """An interval that allows for more is never the narrower one, though a few years may agree by chance."""
        if np.isnan(self.lower) or np.isnan(other.lower):
            return self
        return Interval(min(self.lower, other.lower), max(self.upper, other.upper))


def interval(
    replicates: Array,
    level: float,
    method: IntervalMethod = "percentile",
    estimate: float = np.nan,
    acceleration: float = 0.0,
    freedom: int | None = None,
) -> Interval:
    """From the replicates that have a value; undefined unless most of them do.

    With few units the bootstrap is too narrow, as a normal interval is beside Student's. Given the units' degrees
    of `freedom`, the limits move out to make up for that (Hesterberg 2015). With hundreds it makes no difference.
    """
    values = replicates[~np.isnan(replicates)]
    if len(values) < max(2, len(replicates) / 2):
        return Interval()
    tails = np.array([1 - level, 1 + level]) / 2
    scores = ndtri(tails) if freedom is None else np.sqrt(1 + 1 / freedom) * stdtrit(freedom, tails)
    if method != "percentile":
        below = (np.sum(values < estimate) + np.sum(values == estimate) / 2 + 0.5) / (len(values) + 1)
        shifted = ndtri(below) + scores
        if method == "bca":
            shifted = shifted / np.maximum(1 - acceleration * shifted, 1e-3)
        scores = ndtri(below) + shifted
    # The (n + 1)p rule: the usual interpolation of quantiles would make the interval a little too narrow.
    return Interval(*map(float, np.quantile(values, ndtr(scores), method="weibull")))


def monte_carlo_error(replicates: Array, found: Interval) -> Interval:
    """How much each limit would vary with the seed: half the span of its rank's binomial standard error."""
    values = np.sort(replicates[~np.isnan(replicates)])
    if np.isnan(found.lower):
        return Interval()
    shares = np.clip(np.searchsorted(values, [found.lower, found.upper]), 1, len(values) - 1) / len(values)
    reach = np.sqrt(shares * (1 - shares) / len(values))
    below, above = (np.quantile(values, np.clip(shares + sign * reach, 0, 1)) for sign in (-1, 1))
    return Interval(*map(float, (above - below) / 2))
