"""Stores λ by year, the stochastic growth rate with its elasticities, and risk."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from ipmfit.analysis.years.elasticities import stochastic_elasticities
from ipmfit.analysis.years.growth import tuljapurkar
from ipmfit.analysis.years.lasting import dated_conditions, growth_rates_of
from ipmfit.analysis.years.risk import (
    constant_years_notice,
    log_changes_of,
    population_table,
    risk_table,
    threshold_notices,
    usable_thresholds,
)
from ipmfit.analysis.years.series import recruitment_notices, thin_year_notices
from ipmfit.analysis.years.variance import variance_by_rate
from ipmfit.kernel.tables import describe_states
from ipmfit.messages import InputError, Notice
from ipmfit.pipeline.stages.years.long_run import LongRun
from ipmfit.pipeline.stages.years.series import Series
from ipmfit.types import Array
from ipmfit.uncertainty.intervals import interval
from ipmfit.uncertainty.years import BOTH, BOTH_OVER_YEARS, PARAMETERS, growth_notices, sampling_error_notices

_MOST_KERNELS, _FEWEST_REPLICATES = 20_000, 50  # for the intervals of all years
_FEW_STATES = 100  # up to here, elasticities are worked out on the fine mesh


def store_growth(long_run: LongRun) -> None:
    series, (value, error) = long_run.series, long_run.growth
    job = series.job
    name = series.name
    conditions = series.varying.conditions
    source = long_run.widest if series.fitted_effects else BOTH  # a fitted effect of the weather rests on years
    found, over_years = long_run.interval(source), long_run.interval(BOTH_OVER_YEARS)
    job.quantity(name, "stochastic_lambda", value, found.lower, found.upper)
    job.quantity(name, "stochastic_lambda_error", error)
    if BOTH_OVER_YEARS in long_run.replicated:
        job.quantity(name, "stochastic_lambda_over_years", value, over_years.lower, over_years.upper)
    if conditions.is_cycle:
        with np.errstate(over="ignore"):
            job.quantity(name, "lambda_per_cycle", *np.array([value, found.lower, found.upper]) ** len(conditions))
        job.quantity(name, "cycle_steps", len(conditions))
    approximate = float(tuljapurkar(long_run.environment)[0]) if conditions.rule.independent else np.nan
    if conditions.rule.independent:
        job.quantity(name, "stochastic_lambda_tuljapurkar", approximate)
    found = long_run.interval(source, "mean_values")
    job.quantity(name, "lambda_mean_kernel", long_run.environment.dominant.value[0], found.lower, found.upper)
    observed = min((len(conditions.chains[place]) for place in conditions.observed), default=0)
    series.warn(*growth_notices(value, np.nan if series.drivers else approximate, observed, over_years))
    if len(series.years) > 1:
        _warn_of_years(long_run)
    if value > 0:
        _store_elasticities(series)
    else:
        job.quantity(name, "stochastic_elasticity_survival", np.nan)
    parts = variance_by_rate(series.varying, series.coarse_space)
    rows = [{"rate": rate, "variance": part, "share": part / sum(parts.values())} for rate, part in parts.items()]
    series.add("variance_among_years", rows)


def _warn_of_years(long_run: LongRun) -> None:
    series = long_run.series
    if BOTH in long_run.replicated:
        series.warn(*sampling_error_notices(long_run.growth[0], long_run.replicated[BOTH].growth))
    if series.census is not None:
        if not series.drivers:
            series.warn(*recruitment_notices(series.years, series.fine_space, series.census))
        series.warn(*thin_year_notices(series.years, series.census))


def _store_elasticities(series: Series) -> None:
    space = series.fine_space if series.fine_space.states <= _FEW_STATES else series.coarse_space
    states = describe_states(space).to_dict("list")
    found = list(stochastic_elasticities(series.varying, space, series.random("elasticities")))
    for elasticity in found:
        named = {"of": elasticity.kind, "name": elasticity.name}
        total = elasticity.by_state.sum()
        row = {
            "elasticity": total,
            "error": elasticity.error,
            "to_mean": elasticity.to_mean,
            "to_spread": total - elasticity.to_mean,
        }
        series.add("stochastic_elasticities", [named | row])
        shares = space.summed_by_size(elasticity.by_state)
        by_size = named | states | {"elasticity": shares, "density": shares / states["width"]}
        series.add("stochastic_elasticities_by_size", by_size)
    surviving = sum(elasticity.by_state.sum() for elasticity in found if elasticity.kind == "survival")
    series.job.quantity(series.name, "stochastic_elasticity_survival", surviving)


def store_by_year(series: Series) -> None:
    if not (dated := dated_conditions(series.years, series.drivers)):
        return
    spec = series.job.analysis.bootstrap
    first = series.models[0]
    solved = {one.group: one for one in series.models}
    replicates = np.zeros((len(dated), 0))
    freedoms = {group: series.freedom(group) for group in solved}
    rows = []
    count = max(_MOST_KERNELS // len(dated), _FEWEST_REPLICATES)
    has_own_models = not first.model.years and not series.drivers  # as under `by: year`
    if series.fitted_effects and not first.model.years and BOTH_OVER_YEARS in series.resamples:
        resamples = series.resamples[BOTH_OVER_YEARS].first(count)
        replicates = growth_rates_of(
            [row.member(resamples.years, resamples.years[0]) for row in dated], series.coarse_space
        )
        freedoms = dict.fromkeys(solved, resamples.freedom)
    elif BOTH in series.resamples and (series.by_individual or not has_own_models):
        pooled = series.pooled(first, series.parameters[first.group][:count])
        members = [row.member(series.resamples[BOTH].first(count).years, pooled) for row in dated]
        replicates = growth_rates_of(members, series.coarse_space)
    members = [row.member(series.varying.years, series.pooled(first)) for row in dated]
    if series.drivers:
        estimates = growth_rates_of(members, series.fine_space)[:, 0]
    elif has_own_models:
        estimates = np.array([solved[year.group].value for year in series.years])
    else:
        estimates = first.solver.growth_rates(first.model, np.vstack([member.parameters for member in members]))[0]
    for row, value, values in zip(dated, estimates, replicates, strict=True):
        model = first if row.fitted is None else solved[series.years[row.fitted].group]
        if has_own_models and freedoms[model.group] and not series.by_individual:
            values = series.drawn[spec.unit][model.group].values
        found = interval(values, spec.level, freedom=freedoms[model.group])
        limits = {"lower": found.lower, "upper": found.upper, "replicates": int(np.sum(~np.isnan(values)))}
        rows.append({"year": row.year, "lambda": value} | limits | ({"label": row.label} if row.label else {}))
    series.add("lambda_by_year", rows)


def store_risk(long_run: LongRun) -> None:
    series, replicated = long_run.series, long_run.replicated
    varying, outlook = series.varying, series.outlook
    series.warn(*threshold_notices(series.job.analysis.risk.threshold, outlook.individuals))
    if not varying.varies:
        series.warn(constant_years_notice(bool(replicated)))
    try:
        alone = log_changes_of(varying, series.coarse_space, outlook, series.random("risk"))
    except InputError as fault:
        if not outlook.levels:
            raise
        finding = f"There is no risk, since one level of a permanent factor has no valid kernel: {fault.cause}"
        series.warn(Notice("permanent-factor", finding, fault.fix))
        return
    sources: dict[str, Array | None] = {"years" if varying.varies else "none": alone}
    if BOTH in replicated:
        sources[PARAMETERS] = replicated[BOTH].constant_changes
    if varying.varies:
        sources |= {source: resamples.changes for source, resamples in replicated.items()}
    for risk, numbers in risk_tables(series, sources):
        series.add("risk", risk)
        series.add("risk_population", numbers)


def risk_tables(series: Series, sources: Mapping[str, Array | None]) -> list[tuple[pd.DataFrame, pd.DataFrame]]:
    """For each source of variation, the risks and the numbers. `sources` has the runs, as from `log_changes`."""
    analysis, individuals = series.job.analysis, series.outlook.individuals
    thresholds = usable_thresholds(analysis.risk.threshold, individuals)
    step = analysis.census.step if analysis.census else 1
    last = np.nan if series.census is None else series.census["year"].max() + step
    found = []
    for source, changes in sources.items():
        if thresholds and changes is not None:
            risk = risk_table(changes, thresholds, individuals)
            numbers = population_table(changes, individuals, analysis.bootstrap.level)
            for rows in (risk, numbers):
                rows.insert(0, "source", source)
                rows.insert(rows.columns.get_loc("step") + 1, "year", last + step * rows["step"])
            found.append((risk, numbers))
    return found
