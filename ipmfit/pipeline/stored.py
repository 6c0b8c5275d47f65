"""Turns stored tables back into the objects that the stages work with."""

import json
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
import pandas as pd
from pydantic import TypeAdapter

from ipmfit.kernel.states import StateSpace
from ipmfit.pipeline.graph import job_names
from ipmfit.pipeline.job import Job
from ipmfit.rates.fitting import Fit, fit_model
from ipmfit.rates.groups import Group, split
from ipmfit.rates.model import Level, Model
from ipmfit.rates.rows import CENSUS, Rows
from ipmfit.types import Array
from ipmfit.uncertainty.replicates import Solver

Reader = Callable[[str], pd.DataFrame]  # gives a stored table by its name


@cache
def model_json() -> TypeAdapter[Model]:
    return TypeAdapter(Model)


@cache
def space_json() -> TypeAdapter[StateSpace]:
    return TypeAdapter(StateSpace)


def tables(job: Job) -> dict[str, Rows]:
    found = {name: Rows(job.read(job.second_table(name))) for name in job.analysis.tables}
    if job.plan.census_files:
        found[CENSUS] = Rows(job.read("transitions"), tuple(job.read("census_headers")["header"]))
    return found


def groups(job: Job) -> dict[str, Group]:
    return {group.name: group for group in split(tables(job), job.analysis.by)[0]}


@dataclass(frozen=True)
class Estimated:
    """One group's model, from the stored coefficients alone."""

    group: str
    levels: dict[str, Level]  # the value of each column of `by`
    model: Model
    estimate: Array
    chosen: dict[str, int]

    def refitted(self, job: Job, group: Group) -> Fit:
        """The same fit again, with its estimators, for a stage that resamples. It takes milliseconds."""
        return fit_model(job.analysis, group.tables, chosen=self.chosen, library=False)


def estimated(job: Job) -> list[Estimated]:
    return _estimated(job.read)


def _estimated(read: Reader) -> list[Estimated]:
    estimates = read("coefficients").query("kind != 'derived'").groupby("group")["estimate"]
    return [
        Estimated(
            row.group,
            json.loads(row.levels),
            model_json().validate_json(row.model),
            estimates.get_group(row.group).to_numpy(float) if row.group in estimates.groups else np.zeros(0),
            json.loads(row.chosen),
        )
        for row in read("model").itertuples()
    ]


@dataclass(frozen=True)
class Solved(Estimated):
    """With the bounds and the mesh that were settled on, and any totals at their fixed point."""

    solver: Solver
    value: float  # λ
    mesh_error: float

    @property
    def space(self) -> StateSpace:
        return self.solver.space


def solved(job: Job) -> list[Solved]:
    return solved_in(job.read)


def solved_in(read: Reader) -> list[Solved]:
    fits = {fit.group: fit for fit in _estimated(read)}
    found = []
    for row in read("mesh_choice").rename(columns={"lambda": "value"}).itertuples():
        fit = fits[row.group]
        space = space_json().validate_json(row.space)
        model = replace(fit.model, bounds=space.bounds)
        estimate = fit.estimate.copy()
        estimate[model.places("total")] = row.totals
        solver = Solver(space, int(row.coarsest_points), row.tolerance)
        found.append(Solved(fit.group, fit.levels, model, estimate, fit.chosen, solver, row.value, row.error))
    return found


def covariances(job: Job) -> dict[str, Array]:
    """Of each group's parameters, from the sampling of individuals. A model with no parameters has none."""
    return (
        {g: np.stack(rows["covariance"]) for g, rows in job.read("covariance").groupby("group")}
        if job.has("covariance")
        else {}
    )


@dataclass(frozen=True)
class Replicates:
    """The bootstrap of one group, in order. A replicate that failed has NaN."""

    parameters: Array
    values: Array  # λ
    problems: Array


def replicates(job: Job, unit: str | None = None) -> dict[str, Replicates]:
    """By group; empty without a bootstrap. `unit` is the analysis file's by default; `year` may be there beside it."""
    if not job_names(job.plan, "resample"):
        return {}
    rows = job.records("resample")
    parts = [job.read(name.removesuffix(".parquet")) for name in rows.loc[rows["entry"] == "file", "name"]]
    drawn = pd.concat(parts).sort_values("replicate")
    drawn = drawn[drawn["unit"] == (unit or job.analysis.bootstrap.unit)]
    return {
        group: Replicates(
            np.stack(of_group["parameters"]), of_group["lambda"].to_numpy(), of_group["problem"].to_numpy(object)
        )
        for group, of_group in drawn.groupby("group")
    }
