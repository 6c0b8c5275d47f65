"""Read, pair and audit the census, and any second tables."""

from dataclasses import replace

from ipmfit.census.joining import JOIN_KEYS, joined
from ipmfit.census.model_use import ModelUse
from ipmfit.census.problems import CensusFaults
from ipmfit.census.reading import Census, SecondTable, read_census, read_table, require_recruits
from ipmfit.messages import InputError, suggest
from ipmfit.pipeline.job import Job
from ipmfit.pipeline.plan import Plan
from ipmfit.rates.groups import ALL
from ipmfit.spec.defaults import columns_wanted


def read_planned_census(plan: Plan) -> Census:
    analysis = plan.analysis
    assert analysis.census is not None
    census = read_census(
        analysis.census, plan.census_files, wanted=columns_wanted(analysis), model=ModelUse.of(analysis)
    )
    for name in dict.fromkeys(analysis.census.join):
        if name not in analysis.tables:
            fix = suggest(name, analysis.tables) or "Name its file under `tables`."
            raise InputError(f"`{name}` is not an entry of `tables`.", place="census.join", fix=fix)
        census = joined(census, name, read_planned_table(plan, name), analysis.census.step)
    return census


def read_planned_table(plan: Plan, name: str) -> SecondTable:
    analysis = plan.analysis
    wanted = columns_wanted(analysis, name)
    if analysis.census and name in analysis.census.join:
        wanted += [*JOIN_KEYS, *columns_wanted(analysis)]
    try:
        return read_table(analysis.tables[name], plan.table_files[name], wanted=wanted)
    except CensusFaults:
        raise  # these name their file and rows
    except InputError as fault:
        raise fault.at(f"tables.{name}") from None


def run(job: Job) -> None:
    try:
        census = read_planned_census(job.plan) if job.plan.census_files else None
        tables = {name: read_planned_table(job.plan, name) for name in job.analysis.tables}
    except CensusFaults as faults:
        job.write("census_problems.parquet", faults.problems)
        raise
    if census:
        require_recruits(census, job.analysis)
        job.add("transitions", census.transitions)
        if census.sightings is not None:
            job.add("sightings", census.sightings)
        job.add("census_by_year", census.by_year)
        job.add("head_count", census.head_count)
        job.add("census_headers", {"header": list(census.headers)})
        _add_audit(job, census, "census")
        job.warn(ALL, *census.notices)
    for name, table in tables.items():
        job.add(job.second_table(name), table.rows)
        _add_audit(job, table, f"tables.{name}")
        job.warn(ALL, *(replace(one, finding=f"In the table `{name}`: {one.finding}") for one in table.notices))


def _add_audit(job: Job, read: Census | SecondTable, section: str) -> None:
    job.add("census_problems", read.problems)
    job.add("census_accounting", read.accounting)
    job.add("census_columns", [{"section": section, "column": name, "source": at} for name, at in read.columns.items()])
