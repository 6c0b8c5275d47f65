"""Long-run growth in variants of an environment, with paired intervals; and the setting at which it breaks even."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ipmfit.analysis.years.covariates import nudges
from ipmfit.analysis.years.growth import long_run_growth
from ipmfit.analysis.years.risk import Outlook
from ipmfit.analysis.years.varying import Varying
from ipmfit.kernel.states import StateSpace
from ipmfit.messages import InputError
from ipmfit.types import Array
from ipmfit.uncertainty.intervals import Interval, interval
from ipmfit.uncertainty.years import Replicated, Resamples, affordable_replicates, replicate

_MOST_FOR_SENSITIVITIES = 200


@dataclass(frozen=True)
class Outcome:
    value: float  # λ_s
    error: float  # Monte Carlo
    replicated: Replicated


@dataclass(frozen=True)
class Trials:
    """Every variant meets the same random numbers and the same replicates, so that these cancel in differences."""

    base: Varying
    fine: StateSpace
    coarse: StateSpace  # for the replicates
    random: Callable[[], np.random.Generator]
    resamples: Resamples | None
    level: float
    steps: int  # after which a trend is taken to stop
    quick: bool = False  # a fifth of the simulation, where there are many variants

    def for_variants(self, count: int, most: int | None = None, *, quick: bool = True) -> "Trials":
        """With as many replicates as so many can afford."""
        replicates = min(affordable_replicates(self.base, self.coarse, count), most or np.inf)
        return replace(self, resamples=self.resamples and self.resamples.first(int(replicates)), quick=quick)

    def growth(self, varying: Varying) -> tuple[float, float]:
        return long_run_growth(varying.at_step(self.steps).on(self.fine), self.random(), quick=self.quick)

    def outcome(self, varying: Varying, outlook: Outlook | None = None) -> Outcome:
        value, error = self.growth(varying)
        if self.resamples is None:
            return Outcome(value, error, Replicated(np.zeros(0), np.zeros(0)))
        settled = varying if outlook else varying.at_step(self.steps)
        return Outcome(value, error, replicate(settled, value, self.resamples, self.coarse, outlook))

    @cached_property
    def unchanged(self) -> Outcome:
        return self.outcome(self.base)

    def interval(self, replicates: Array) -> Interval:
        return interval(replicates, self.level, freedom=self.resamples.freedom if self.resamples else None)


def sensitivity_rows(trials: Trials, value: float) -> Iterator[dict[str, object]]:
    """A small difference needs no fine mesh."""
    found = list(nudges(trials.base, trials.coarse))
    trials = replace(trials.for_variants(2 * len(found) or 1, _MOST_FOR_SENSITIVITIES), fine=trials.coarse)
    for nudge in found:
        below, above = trials.outcome(nudge.below), trials.outcome(nudge.above)
        slope = (above.value - below.value) / nudge.width
        limits = trials.interval((above.replicated.growth - below.replicated.growth) / nudge.width)
        yield {
            "name": nudge.name,
            "of": nudge.of,
            "value": nudge.value,
            "sensitivity": slope,
            "lower": limits.lower,
            "upper": limits.upper,
            "elasticity": slope * nudge.value / value,
            "per_sd": slope * nudge.sd if nudge.of == "mean" else np.nan,
        }


def break_even_rows(
    settings: Array, growth: Array, limits: list[Interval], growth_at: Callable[[float], float]
) -> Iterator[dict[str, object]]:
    """Where growth crosses 1. The interval is the stretch around that in which the interval of growth includes 1.

    A limit that lies beyond the settings is NaN. With no crossing there is one row of NaN.
    """
    lower, upper = np.array([(limit.lower, limit.upper) for limit in limits]).T
    crossed = np.flatnonzero((growth[:-1] < 1) != (growth[1:] < 1))
    for left in crossed:
        value = _refined(settings[left : left + 2].tolist(), growth[left : left + 2].tolist(), growth_at)
        # The bands are moved with the curve, so that they too pass through the refined point.
        bend = 1 - np.interp(value, settings, growth)
        at = np.insert(settings, left + 1, value)
        bands = (np.insert(band, left + 1, np.interp(value, settings, band) + bend) for band in (lower, upper))
        edges = [edge for band in bands for edge in _crossings(at, band)]
        yield {
            "value": value,
            "lower": max((edge for edge in edges if edge <= value), default=np.nan),
            "upper": min((edge for edge in edges if edge >= value), default=np.nan),
            "grows": "above" if growth[left] < 1 else "below",
        }
    if not len(crossed):
        yield {"value": np.nan, "lower": np.nan, "upper": np.nan, "grows": ""}


def _crossings(settings: Array, growth: Array) -> Array:
    left = np.flatnonzero(((growth[:-1] < 1) & (growth[1:] >= 1)) | ((growth[:-1] >= 1) & (growth[1:] < 1)))
    return np.asarray(settings[left] + (1 - growth[left]) * np.diff(settings)[left] / np.diff(growth)[left])


def _refined(ends: list[float], growth: list[float], growth_at: Callable[[float], float]) -> float:
    """By Brent's method. A sequence has no lengths between whole numbers, and there a straight line is drawn."""
    from scipy.optimize import brentq

    known = dict(zip(ends, growth, strict=True))
    with suppress(InputError):
        return float(
            brentq(lambda at: (known[at] if at in known else growth_at(at)) - 1, *ends, xtol=1e-3 * np.ptp(ends))
        )
    return float(_crossings(np.array(ends), np.array(growth))[0])
