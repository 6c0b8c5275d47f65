"""What several tables need of a density-independent series, worked out once."""

from dataclasses import dataclass
from functools import cached_property

from ipmfit.analysis.years.environment import Environment
from ipmfit.analysis.years.growth import long_run_growth
from ipmfit.pipeline.stages.years.series import Series
from ipmfit.uncertainty.intervals import Interval, interval
from ipmfit.uncertainty.variants import Trials
from ipmfit.uncertainty.years import BOTH, BOTH_OVER_YEARS, Replicated, replicate


@dataclass
class LongRun:
    series: Series

    @cached_property
    def environment(self) -> Environment:
        return self.series.varying.on(self.series.fine_space)

    @cached_property
    def growth(self) -> tuple[float, float]:
        """λ_s and its Monte Carlo error."""
        if not self.series.varying.varies:
            return float(self.environment.dominant.value[0]), 0.0
        return long_run_growth(self.environment, self.series.random("growth"))

    @cached_property
    def replicated(self) -> dict[str, Replicated]:
        """By source of variation, where enough replicates have kernels."""
        series = self.series
        found = {
            source: replicate(series.varying, self.growth[0], resamples, series.coarse_space, series.outlook)
            for source, resamples in series.resamples.items()
        }
        series.warn(*[notice for runs in found.values() for notice in runs.notices()][-1:])
        return {source: runs for source, runs in found.items() if runs.usable}

    def interval(self, source: str, of: str = "growth") -> Interval:
        if source not in self.replicated:
            return Interval()
        level = self.series.job.analysis.bootstrap.level
        freedom = self.series.resamples[source].freedom
        found = interval(getattr(self.replicated[source], of), level, freedom=freedom)
        return found.covering(self.interval(BOTH, of)) if source == BOTH_OVER_YEARS else found

    @property
    def widest(self) -> str:
        """The source that allows for most."""
        return BOTH_OVER_YEARS if BOTH_OVER_YEARS in self.replicated else BOTH

    @cached_property
    def trials(self) -> Trials:
        series = self.series
        analysis = self.series.job.analysis
        return Trials(
            series.varying,
            series.fine_space,
            series.coarse_space,
            lambda: series.random("growth"),
            series.resamples[self.widest] if self.widest in self.replicated else None,
            analysis.bootstrap.level,
            analysis.risk.steps,
        )
