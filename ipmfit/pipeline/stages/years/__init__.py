"""From yearly kernels or an environment: λ by year, the stochastic growth rate and what it responds to, and risk."""

from ipmfit.analysis.years.series import series_name
from ipmfit.pipeline import stored
from ipmfit.pipeline.job import Job
from ipmfit.pipeline.stages.years.crowded import store_crowded
from ipmfit.pipeline.stages.years.environment import store_environment, store_responses
from ipmfit.pipeline.stages.years.growth import store_by_year, store_growth, store_risk
from ipmfit.pipeline.stages.years.long_run import LongRun
from ipmfit.pipeline.stages.years.luck import store_luck
from ipmfit.pipeline.stages.years.series import Series
from ipmfit.pipeline.stages.years.variants import store_along, store_scenarios
from ipmfit.rates.groups import Group


def run(job: Job) -> None:
    solved = {one.group: one for one in stored.solved(job)}
    members: dict[str, dict[str, Group]] = {}
    for group in stored.groups(job).values():
        members.setdefault(series_name(group.levels), {})[group.name] = group
    drawn = {unit: stored.replicates(job, unit) for unit in {job.analysis.bootstrap.unit, "year"}}
    asked = job.analysis.risk.model_fields_set or job.analysis.environment or "year" in job.analysis.by
    for name, groups in members.items():
        models = [solved[group] for group in groups if group in solved]
        if not models or not (asked or any(one.model.years for one in models)):
            continue
        series = Series(job, name, groups, models, drawn)
        if not series.years:
            continue
        if series.varying.model.density_dependent:
            store_crowded(series)
        else:
            _store(LongRun(series))
        store_luck(series)


def _store(long_run: LongRun) -> None:
    series = long_run.series
    if series.varying.varies:
        store_growth(long_run)
    if series.varying.varies or series.job.analysis.risk.model_fields_set:
        store_risk(long_run)
    store_by_year(series)
    if series.drivers:
        store_environment(series)
        store_responses(long_run)
        store_scenarios(long_run)
        store_along(long_run)
