"""From an analysis file to a simulated census file."""

from pathlib import Path

import numpy as np
import pandas as pd

from ipmfit.analysis.comparison.meshes import Member
from ipmfit.analysis.years.parameters import parameters_by_year
from ipmfit.analysis.years.records import counts_by_year
from ipmfit.analysis.years.weather import weather_by_year
from ipmfit.census.reading import read_table
from ipmfit.diagnostics.convergence import study_mesh
from ipmfit.messages import InputError
from ipmfit.pipeline.plan import Plan
from ipmfit.pipeline.stages.census import read_planned_census
from ipmfit.pipeline.store import replacing, write_table
from ipmfit.rates.environment.drivers import Driver
from ipmfit.rates.environment.reading import DriverReader
from ipmfit.rates.fitting import fit_model
from ipmfit.rates.groups import split
from ipmfit.rates.rows import CENSUS, Rows
from ipmfit.simulation.census import as_sightings, simulate_transitions
from ipmfit.simulation.weather import parameters_of_steps
from ipmfit.spec.defaults import columns_wanted


def simulate_plan(
    plan: Plan, individuals: int, years: int, seed: int, *, long: bool = False
) -> tuple[pd.DataFrame, dict[str, float]]:
    """The census, and the true λ of each group that has one. With year effects, each year is a fitted one at random."""
    analysis = plan.analysis
    random = np.random.default_rng(seed)
    growth_rates = {}
    parts: list[pd.DataFrame] = []
    try:
        for group in split(_tables(plan), analysis.by)[0]:
            fit = fit_model(analysis, group.tables, library=False)
            model = fit.model.within(analysis.mesh.bounds)
            study = study_mesh(model, fit.estimate, analysis.mesh, every_rule=False)
            pooled = Member(model, study.estimate[None], study.space, study.coarsest_points)
            drivers = DriverReader(analysis, group.tables, model.paths, model.rates).read()[0]
            estimates = parameters_of_steps(_fitted_years(pooled, group.tables, drivers), drivers, years, random)
            if not (model.years or drivers or model.density_dependent):
                growth_rates[group.name] = study.value
            names = [name for driver in drivers for name in driver.names]
            census = simulate_transitions(
                model, estimates, study.space, individuals, random, varying=names, typical=study.estimate
            )
            census["id"] += parts[-1]["id"].max() if parts else 0
            parts.append((as_sightings(census) if long else census).assign(**group.levels))
    except InputError as fault:
        raise fault.at(plan.path.name) from None
    return pd.concat(parts, ignore_index=True), growth_rates


def _fitted_years(pooled: Member, tables: dict[str, Rows], drivers: list[Driver]) -> list[Member]:
    if not pooled.model.years:
        return [pooled]
    census = tables[CENSUS]
    found = parameters_by_year(pooled, counts_by_year(census.frame, pooled.space), weather_by_year(census, drivers))
    return [pooled.taking(batch) for batch in found.parameters.values()]


def _tables(plan: Plan) -> dict[str, Rows]:
    tables = {
        name: Rows(read_table(spec, plan.table_files[name], wanted=columns_wanted(plan.analysis, name)).rows)
        for name, spec in plan.analysis.tables.items()
    }
    return tables | ({CENSUS: Rows(read_planned_census(plan).transitions)} if plan.census_files else {})


def write_census(path: Path, census: pd.DataFrame) -> None:
    if path.suffix.lower() == ".parquet":
        write_table(path, census)
    else:
        with replacing(path) as partial:
            census.to_csv(partial, index=False, float_format="%.9g", lineterminator="\n")
