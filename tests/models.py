"""Models and simulated censuses that many tests share."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import yaml

from ipmfit.diagnostics.convergence import Convergence, study_mesh
from ipmfit.kernel.assembly import build_kernel
from ipmfit.kernel.states import Axis, StateSpace
from ipmfit.pipeline.job import run_in_process
from ipmfit.pipeline.plan import load_plan
from ipmfit.pipeline.results import StoredTables
from ipmfit.pipeline.store import read_table
from ipmfit.rates.fitting import Fit, fit_model
from ipmfit.rates.model import Model
from ipmfit.rates.rows import CENSUS, Rows
from ipmfit.report.closing import closing_lines
from ipmfit.report.view import View
from ipmfit.spec.loading import analysis_from_settings

CHECKOUT = Path(__file__).parents[1]
TUTORIAL = {
    "survival": "logistic(-1.4 + 0.5 * size)",
    "growth": {"family": "normal", "mean": "1.9 + 0.65 * size", "sd": 0.9},
    "flowering": "logistic(-6 + 0.8 * size)",
    "seeds": "exp(0.42 + 0.24 * size)",
    "establishment": 1,
    "recruit_size": {"family": "normal", "mean": 2.2, "sd": 0.7},
}


def ageless(survival, offspring):
    """Rates that do not depend on size, so that λ = survival + offspring."""
    return TUTORIAL | {"survival": survival, "flowering": 1, "seeds": offspring}


def census(individuals=1000, seed=0, years=(np.nan,)):
    """Transitions drawn from the default model, by code that shares nothing with ipmfit's own simulator."""
    random, parts = np.random.default_rng(seed), []
    for year in years:
        size = random.normal(4, 1.5, individuals)
        survival = random.random(individuals) < 1 / (1 + np.exp(0.5 - 0.5 * size))
        flowering = random.random(individuals) < 1 / (1 + np.exp(4 - 0.8 * size))
        seeds = np.where(flowering, random.poisson(np.exp(0.8 + 0.2 * size)), np.nan)
        size_next = np.where(survival, random.normal(1.5 + 0.7 * size, 0.8), np.nan)
        adults = {"size": size, "size_next": size_next, "survival": 1.0 * survival, "flowering": 1.0 * flowering}
        born = random.normal(2, 0.6, random.poisson(0.1 * np.nansum(seeds)))
        parts += [pd.DataFrame(adults).assign(seeds=seeds, recruit=False, year=year)]
        parts += [pd.DataFrame({"size_next": born}).assign(recruit=True, year=year)]
    return pd.concat(parts, ignore_index=True)


def space_of(rule, points, bounds, eviction, stages=()):
    """One size, and any discrete stages."""
    return StateSpace(rule, points, eviction, (Axis("size", bounds),), stages)


def as_rows(frame):
    """With the columns that reading a file would add."""
    added = {"id": np.arange(len(frame)).astype(str), "year": np.nan, "lost": False, "file": "census.csv"}
    added |= {"row": np.arange(len(frame)) + 2}
    return Rows(frame.assign(**{name: value for name, value in added.items() if name not in frame}))


def fitted(frame=None, library=False, **settings):
    tables = {} if frame is None else {CENSUS: as_rows(frame)}
    if frame is not None:
        settings = {"census": {}} | settings
    return fit_model(analysis_from_settings(settings), tables, library=library)


@dataclass
class Solution:
    fit: Fit
    model: Model
    study: Convergence

    @property
    def kernel(self):
        return build_kernel(self.model, self.study.estimate[None], self.study.space).checked()


def solved(frame=None, **settings):
    fit, mesh = fitted(frame, **settings), analysis_from_settings({"mesh": settings.get("mesh", {})}).mesh
    model = fit.model.within(mesh.bounds)
    return Solution(fit, model, study_mesh(model, fit.estimate, mesh, every_rule=False))


@dataclass
class Outcome:
    folder: object

    def table(self, name):
        return read_table(self.folder / f"{name}.parquet")

    def quantity(self, name, group="all"):
        return self.table("summary").set_index(["group", "quantity"]).loc[(group, name), :]

    @property
    def codes(self):
        return set(self.table("warnings")["code"])

    @property
    def closing_lines(self):
        return "\n".join(closing_lines(View(StoredTables(self.folder))))


def run(folder, frame=None, **settings):
    """Every stage, in this process. There is no bootstrap and no report unless they are asked for."""
    folder.mkdir(exist_ok=True)
    settings = {"bootstrap": {"replicates": 0}, "report": False} | settings
    if frame is not None:
        frame.dropna(axis=1, how="all").to_csv(folder / "census.csv", index=False)
        settings["census"] = {"files": "census.csv"} | settings.get("census", {})
    (folder / "analysis.yaml").write_text(yaml.safe_dump(settings, sort_keys=False), encoding="utf-8")
    run_in_process(load_plan(folder / "analysis.yaml"), folder / "results")
    return Outcome(folder / "results")


def estimates(fit, rate):
    """One rate's parameters, by term."""
    return {key.term: value for key, value in zip(fit.model.keys, fit.estimate, strict=True) if key.rate == rate}


def example(name, folder="config"):
    """The settings of an analysis file in the checkout."""
    return yaml.safe_load((CHECKOUT / folder / f"{name}.yaml").read_text("utf-8"))
