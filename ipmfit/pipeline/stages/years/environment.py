"""Stores what varies in an `environment`, its fitted effects, and how growth responds to it."""

from ipmfit.analysis.years.lasting import growth_by_condition
from ipmfit.analysis.years.weather import beyond_notices, environment_rows
from ipmfit.pipeline.stages.years.long_run import LongRun
from ipmfit.pipeline.stages.years.series import Series
from ipmfit.uncertainty.climate import effect_rows, few_years_notices
from ipmfit.uncertainty.variants import sensitivity_rows


def store_environment(series: Series) -> None:
    """All of this holds under density dependence too."""
    series.add("environment", list(environment_rows(series.drivers, series.observed_ranges)))
    series.warn(*beyond_notices(series.drivers, series.observed_ranges))
    if effects := series.fitted_effects:
        solved = series.models[0]
        years = series.census_years
        level = series.job.analysis.bootstrap.level
        drawn = series.drawn["year"].get(solved.group)
        replicates = None if drawn is None else drawn.parameters
        series.add(
            "climate_effects", list(effect_rows(solved.model, solved.estimate, effects, replicates, years, level))
        )
        series.warn(*few_years_notices(effects, years))


def store_responses(long_run: LongRun) -> None:
    series = long_run.series
    if len(series.models) == 1:
        for driver in series.drivers:
            series.add(
                "lambda_by_condition", growth_by_condition(driver, series.pooled(series.models[0]), series.fine_space)
            )
    if (value := long_run.growth[0]) > 0:
        series.add("environment_sensitivities", list(sensitivity_rows(long_run.trials, value)))
