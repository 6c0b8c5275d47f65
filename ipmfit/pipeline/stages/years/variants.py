"""Stores long-run growth under each scenario, and along a setting of the environment."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from ipmfit.analysis.years.risk import log_changes_of
from ipmfit.analysis.years.weather import further_beyond_notices
from ipmfit.messages import InputError
from ipmfit.pipeline.stages.years.growth import risk_tables
from ipmfit.pipeline.stages.years.long_run import LongRun
from ipmfit.spec.environment import change_along, changes_along, is_setting
from ipmfit.uncertainty.variants import break_even_rows

BASELINE = "(baseline)"
_SCENARIO_EFFORT = 0.4  # of the runs that the model's own risk has


@contextmanager
def at_place(place: str) -> Iterator[None]:
    try:
        yield
    except InputError as fault:
        raise InputError(fault.cause, place=place, fix=fault.fix) from None


def store_scenarios(long_run: LongRun) -> None:
    series = long_run.series
    scenarios = long_run.series.job.analysis.scenarios
    if not scenarios:
        return
    trials = long_run.trials.for_variants(len(scenarios), quick=False)
    outlook = series.outlook
    told = {}
    for name, changes in {BASELINE: (), **scenarios}.items():
        with at_place(f"scenarios.{name}"):
            varying = series.variant(changes)
            outcome = trials.outcome(varying, outlook) if changes else trials.unchanged
            effort = _SCENARIO_EFFORT if changes else 1
            alone = log_changes_of(varying, series.coarse_space, outlook, series.random("risk"), effort)
        told[f"the scenario `{name}`"] = varying.drivers
        found = trials.interval(outcome.replicated.growth) if changes else long_run.interval(long_run.widest)
        difference = trials.interval(outcome.replicated.growth - trials.unchanged.replicated.growth)
        row = {"scenario": name, "stochastic_lambda": outcome.value, "lower": found.lower, "upper": found.upper}
        row |= {"error": outcome.error, "difference": outcome.value - trials.unchanged.value}
        row |= {"difference_lower": difference.lower, "difference_upper": difference.upper}
        series.add("environment_scenarios", [row | {"at_step": outlook.steps if varying.has_trend else np.nan}])
        replicated = outcome.replicated if changes else long_run.replicated.get(long_run.widest, outcome.replicated)
        for risk, numbers in risk_tables(series, {"years": alone, long_run.widest: replicated.changes}):
            risk = risk.merge(numbers.drop(columns="year"), on=["source", "step"])
            risk.insert(0, "scenario", name)
            series.add("environment_scenario_risk", risk)
    series.warn(*further_beyond_notices(series.drivers, told, series.observed_ranges, outlook.steps))


def store_along(long_run: LongRun) -> None:
    for setting, texts in long_run.series.job.analysis.along.items():
        if is_setting(setting):
            with at_place(f"along.{setting}"):
                _store_setting(long_run, setting, texts)


def _store_setting(long_run: LongRun, setting: str, texts: tuple[str, ...]) -> None:
    series = long_run.series
    variants = {value: series.variant([change]) for value, change in changes_along(setting, texts).items()}
    trials = long_run.trials.for_variants(len(variants))
    outcomes = [trials.outcome(varying) for varying in variants.values()]
    values = np.array(list(variants))
    growth = np.array([outcome.value for outcome in outcomes])
    limits = [trials.interval(outcome.replicated.growth) for outcome in outcomes]
    rows = {"setting": setting, "value": values, "stochastic_lambda": growth}
    rows |= {"lower": [limit.lower for limit in limits], "upper": [limit.upper for limit in limits]}
    series.add("environment_along", rows | {"error": [outcome.error for outcome in outcomes]})

    def growth_at(value: float) -> float:
        return trials.growth(series.variant([change_along(setting, value)]))[0]

    crossings = break_even_rows(values, growth, limits, growth_at)
    series.add("break_even_along", [{"setting": setting} | row for row in crossings])
    told = {f"`{setting}` at {value:g}": varying.drivers for value, varying in variants.items()}
    series.warn(*further_beyond_notices(series.drivers, told, series.observed_ranges, trials.steps))
