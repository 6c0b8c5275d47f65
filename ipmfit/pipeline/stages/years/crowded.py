"""Stores the long run of a density-dependent model through its years: numbers, growth when rare, and risk."""

import math

import numpy as np

from ipmfit.analysis.density.dynamics import Dynamics
from ipmfit.analysis.density.notices import varying_notices
from ipmfit.analysis.density.varying import follow, steps_to_settle, without_crowding
from ipmfit.analysis.years.risk import constant_years_notice, threshold_notices
from ipmfit.analysis.years.runs import Runs, has_one_model
from ipmfit.analysis.years.varying import Varying
from ipmfit.analysis.years.weather import further_beyond_notices
from ipmfit.kernel.equilibrium import settle
from ipmfit.messages import Notice
from ipmfit.pipeline.stages.years.environment import store_environment
from ipmfit.pipeline.stages.years.growth import risk_tables
from ipmfit.pipeline.stages.years.series import Series
from ipmfit.pipeline.stages.years.variants import BASELINE, at_place
from ipmfit.spec.environment import changes_along, is_setting
from ipmfit.types import Array
from ipmfit.uncertainty.crowded import CrowdedTrials, Outcome
from ipmfit.uncertainty.intervals import Interval, interval
from ipmfit.uncertainty.years import BOTH, PARAMETERS, replicate

_REPLICATES, _VARIANT_REPLICATES = 200, 60
_VARIANT_EFFORT = 0.4
_RISK_RUNS = (40, 1000)
_RISK_WORK = 1.5e8  # entries of the kernel × runs × steps


def store_crowded(series: Series) -> None:
    varying = series.varying
    if not has_one_model(varying):
        finding = "The years' models differ in their terms, so a density-dependent population cannot go through them."
        series.warn(Notice("no-years", finding, "In place of `by: year`, add `(1 | year)` to the rates that vary."))
        return
    if series.drivers:
        store_environment(series)
    _store_risk(series)
    if varying.varies:
        trials = _trials(series)
        _store_long_run(series, trials)
        _store_scenarios(series, trials)
        _store_along(series, trials)


def _trials(series: Series) -> CrowdedTrials:
    """The long runs start at the equilibrium of average conditions, where there is one."""
    space = series.coarse_space
    demography = series.one_kernel(space)
    population = settle(demography.model, demography.parameters, space)[1]
    start = series.outlook.counts
    stability = np.nan
    if np.isfinite(population[0]):
        start = population[0] * demography.kernel.dominant.stable[0]
        stability = Dynamics(demography).stability(population)[0]
    seed = int(series.random("crowding").integers(2**32))
    return CrowdedTrials(space, start, steps_to_settle(stability), series.job.analysis.bootstrap.level, seed)


def _outcome(series: Series, trials: CrowdedTrials, varying: Varying, *, is_variant: bool) -> Outcome:
    """Any trend stops at the end of the risk's steps."""
    varying = varying.at_step(series.outlook.steps)
    most = _VARIANT_REPLICATES if is_variant else _REPLICATES
    replicates = series.runs(varying, series.widest, most) if series.resamples else None
    return trials.outcome(varying, replicates, _VARIANT_EFFORT if is_variant else 1)


def _interval(series: Series, values: Array) -> Interval:
    if np.isfinite(values).sum() < max(2, len(values) / 2):
        return Interval()
    return interval(values, series.job.analysis.bootstrap.level, freedom=series.resamples[series.widest].freedom)


def _store_long_run(series: Series, trials: CrowdedTrials) -> None:
    job, name = series.job, series.name
    found = _outcome(series, trials, series.varying, is_variant=False)
    limits = _interval(series, found.replicated)
    job.quantity(name, "mean_population", found.numbers.mean, max(limits.lower, 0), limits.upper)
    job.quantity(name, "mean_population_error", found.numbers.error)
    job.quantity(name, "mean_population_low", found.numbers.low)
    job.quantity(name, "mean_population_high", found.numbers.high)
    series.warn(*varying_notices(found.numbers.mean, found.when_rare, found.fault))
    value = np.nan
    limits = Interval()
    if math.isfinite(found.when_rare):
        value = found.when_rare
        if series.resamples:
            rare = without_crowding(series.varying, trials.space).at_step(series.outlook.steps)
            limits = _interval(series, replicate(rare, value, series.resamples[series.widest], trials.space).growth)
    job.quantity(name, "stochastic_lambda_when_rare", value, limits.lower, limits.upper)


def _store_risk(series: Series) -> None:
    varying, outlook = series.varying, series.outlook
    series.warn(*threshold_notices(series.job.analysis.risk.threshold, outlook.individuals))
    if not varying.varies:
        series.warn(constant_years_notice(bool(series.resamples)))
    sources = {"years" if varying.varies else "none": _log_changes(series, Runs(varying))}
    if series.resamples:
        source = PARAMETERS if series.widest == BOTH and not varying.varies else series.widest
        sources[source] = _log_changes(series, series.runs(varying, series.widest, _RISK_RUNS[1]))
    for risk, numbers in risk_tables(series, sources):
        series.add("risk", risk)
        series.add("risk_population", numbers)


def _log_changes(series: Series, runs: Runs) -> Array | None:
    """As `log_changes` gives for a linear model. Runs that made a rate invalid are left out, if they are few."""
    space, outlook, varying = series.coarse_space, series.outlook, runs.varying
    count = int(np.clip(_RISK_WORK / (space.entries * outlook.steps), *_RISK_RUNS))
    members = np.arange(count if varying.conditions.is_random else min(count, varying.members)) % varying.members
    found = follow(runs, members, space, outlook.counts, outlook.steps, int(series.random("risk").integers(2**32)))
    valid = ~np.isnan(found.sized[:, -1])
    if valid.mean() < 0.95:
        series.warn(*varying_notices(np.nan, np.nan, found.fault))
        return None
    with np.errstate(divide="ignore"):
        return np.asarray(np.log(np.maximum(found.sized[valid], 0) / outlook.individuals))[None]


def _row(series: Series, found: Outcome) -> dict[str, float]:
    limits = _interval(series, found.replicated)
    numbers = found.numbers
    row = {"mean_population": numbers.mean, "lower": max(limits.lower, 0), "upper": limits.upper}
    when_rare = found.when_rare if math.isfinite(found.when_rare) else np.nan
    return row | {
        "error": numbers.error,
        "low": numbers.low,
        "high": numbers.high,
        "stochastic_lambda_when_rare": when_rare,
    }


def _store_scenarios(series: Series, trials: CrowdedTrials) -> None:
    if not (scenarios := series.job.analysis.scenarios):
        return
    outcomes, told = {}, {}
    for name, changes in {BASELINE: (), **scenarios}.items():
        with at_place(f"scenarios.{name}"):
            varying = series.variant(changes)
        outcomes[name] = found = _outcome(series, trials, varying, is_variant=True)
        before = outcomes[BASELINE]
        paired = len(found.replicated) == len(before.replicated)
        limits = _interval(series, found.replicated - before.replicated) if paired else Interval()
        row = {"difference": found.numbers.mean - before.numbers.mean}
        row |= {"difference_lower": limits.lower, "difference_upper": limits.upper}
        series.add("mean_population_scenarios", [{"scenario": name} | _row(series, found) | row])
        told[f"the scenario `{name}`"] = varying.drivers
    series.warn(*further_beyond_notices(series.drivers, told, series.observed_ranges, series.outlook.steps))


def _store_along(series: Series, trials: CrowdedTrials) -> None:
    told = {}
    for setting, texts in series.job.analysis.along.items():
        if not is_setting(setting):
            continue
        with at_place(f"along.{setting}"):
            variants = {value: series.variant([change]) for value, change in changes_along(setting, texts).items()}
        for value, varying in variants.items():
            row = _row(series, _outcome(series, trials, varying, is_variant=True))
            series.add("mean_population_along", [{"setting": setting, "value": value} | row])
            told[f"`{setting}` at {value:g}"] = varying.drivers
    series.warn(*further_beyond_notices(series.drivers, told, series.observed_ranges, series.outlook.steps))
