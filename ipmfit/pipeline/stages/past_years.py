"""The work of the `history` stage, for a census of several years."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ipmfit.analysis.years.prediction import Observed, predict, prediction_notices
from ipmfit.analysis.years.records import found_as_adults, transitions_up_to
from ipmfit.diagnostics.convergence import study_mesh
from ipmfit.kernel.assembly import build_kernel
from ipmfit.messages import InputError, Notice
from ipmfit.pipeline import stored
from ipmfit.pipeline.job import Job
from ipmfit.rates.fitting import Fit, fit_model
from ipmfit.rates.groups import ALL, Group, split
from ipmfit.rates.rows import CENSUS, Rows
from ipmfit.spec.census import CensusSpec
from ipmfit.types import Array
from ipmfit.uncertainty.hindsight import growth_with_interval, without_each_year
from ipmfit.uncertainty.replicates import Solver

_MOST_YEARS, _MOST_REFITS, _ROWS_REFITTED = 30, 200, 5_000_000
_PREDICTED = ("predicted_survivors", "predicted_recruits", "predicted_growth")
_PREDICTED_SIZES = ("observed_mean_size", "predicted_mean_size", "size_distance")


@dataclass(frozen=True)
class _Population:
    group: Group
    fit: Fit
    solver: Solver
    years: Array


def look_back(job: Job) -> None:
    spec = job.analysis.census or CensusSpec()
    tables = stored.tables(job)
    solved = {one.group: one for one in stored.solved(job)}
    if any(one.model.density_dependent for one in solved.values()):
        finding = "A density-dependent model is not checked against past years, and has no λ to follow through them."
        job.warn(ALL, Notice("no-years", finding, "Replace total() by a number to study one density."))
        return
    by = tuple(column for column in job.analysis.by if column != "year")
    populations = {one.group.name: one for one in _populations(job, split(tables, by)[0], solved)}
    if not populations:
        return
    sightings = job.read("sightings") if spec.layout != "transitions" else None
    adults = _parts(found_as_adults(sightings, spec.step), {}, by) if sightings is not None else None
    for name, population in populations.items():
        found = None if adults is None else adults[name].tables[CENSUS].frame["year"] if name in adults else []
        _predictions(job, population, None if found is None else np.asarray(found))

    census = tables[CENSUS].frame
    rows: dict[str, list[dict[str, object]]] = {}
    years = _years_to_refit(census, len(populations))
    for before, year in zip([-np.inf, *years], years, strict=False):
        known = {name: population.group for name, population in populations.items()}
        if year < years[-1]:
            known = _parts(transitions_up_to(year, census, sightings, spec), tables, by)
        for name, population in populations.items():
            if name in known and before < population.years[-1]:
                group = population.group if year >= population.years[-1] else known[name]
                row = {"year": min(year, population.years[-1]) + spec.step, "transitions": len(group.tables[CENSUS])}
                rows.setdefault(name, []).append(row | _estimate(job, population, group))
    for name in populations:
        job.add("lambda_history", rows[name], name)


def _populations(job: Job, groups: list[Group], solved: dict[str, stored.Solved]) -> Iterator[_Population]:
    """Under `by: year` a group has no other years to learn from, so its years are put together again."""
    analysis = job.analysis
    for group in groups:
        years = np.array(group.tables[CENSUS].levels("year")[1])
        if len(years) < 2:
            continue
        if "year" in analysis.by:
            try:
                fit = fit_model(analysis, group.tables, library=False)
                study = study_mesh(
                    fit.model.within(analysis.mesh.bounds), fit.estimate, analysis.mesh, every_rule=False
                )
            except InputError:  # nor have its single years a model, and they have said why
                continue
            yield _Population(group, fit, Solver.of(study, analysis.mesh), years)
        elif one := solved.get(group.name):
            yield _Population(group, one.refitted(job, group), one.solver, years)


def _parts(frame: pd.DataFrame, tables: dict[str, Rows], by: tuple[str, ...]) -> dict[str, Group]:
    try:
        return {group.name: group for group in split(tables | {CENSUS: Rows(frame)}, by)[0]} if len(frame) else {}
    except InputError:  # no row is in a group
        return {}


def _years_to_refit(census: pd.DataFrame, groups: int) -> Array:
    """All of them, unless there are very many years, groups or rows. The last two are always among them."""
    years = np.unique(census["year"])
    count = int(np.clip(min(_ROWS_REFITTED // len(census), _MOST_REFITS // groups), 2, _MOST_YEARS))
    return np.unique(np.r_[years[np.linspace(len(years) - 2, 0, count - 1).round().astype(int)], years[-1]])


def _estimate(job: Job, population: _Population, group: Group) -> dict[str, object]:
    try:
        fit = (
            population.fit
            if group is population.group
            else fit_model(job.analysis, group.tables, chosen=population.fit.chosen, library=False)
        )
        return {**growth_with_interval(fit, job.analysis, population.solver), "problem": ""}
    except InputError as fault:
        return {**dict.fromkeys(("lambda", "lower", "upper", "se"), np.nan), "problem": fault.finding}


def _predictions(job: Job, population: _Population, adults: Array | None) -> None:
    name = population.group.name
    census = population.group.tables[CENSUS].frame
    model = population.fit.model
    monocarpic = job.analysis.life_cycle == "monocarpic"
    has_recruits = bool(census["recruit"].any())
    rows = []
    for (year, seen), parameters, problem in zip(
        census.groupby("year"), *without_each_year(population.fit, population.years), strict=True
    ):
        observed = Observed.of(seen, monocarpic=monocarpic, has_recruits=has_recruits)
        row = {"year": year, **observed.counts()}
        row["found_as_adults"] = np.nan if adults is None else float(np.sum(adults == year))
        row |= dict.fromkeys((*_PREDICTED, *_PREDICTED_SIZES), np.nan)
        kernel = build_kernel(model, parameters[None], population.solver.space)
        if not seen["size"].notna().any():
            rows.append(row | {"problem": "no individual has a size at the start"})
        elif kernel.valid[0]:
            numbers, bins = predict(kernel, model, observed)
            bins.insert(0, "year", year)
            job.add("prediction_sizes", bins, name)
            if observed.lacks_recruits:
                problem = problem or "recruits were not counted"
            rows.append(row | numbers | {"problem": problem})
        else:
            rows.append(row | {"problem": problem or "the other years give no valid kernel"})
    table = pd.DataFrame(rows)
    job.add("predictions", table, name)
    if len(errors := (table["predicted_growth"] - table["observed_growth"]).dropna()):
        job.quantity(
            name, "prediction_error", float(np.sqrt(np.average(errors**2, weights=table["start"][errors.index])))
        )
    job.warn(name, *prediction_notices(table))
