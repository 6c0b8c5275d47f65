"""Levels of a factor that nobody leaves, such as habitats or plots. Each is a population of its own.

One kernel deals the levels afresh at each step, so that the whole grows at about their average rate. In truth

    n(t) = Σ over the levels of K_level^t n_level(0)

and the best level takes over. Offspring are taken to stay in their parent's level.
"""

from collections.abc import Collection
from dataclasses import dataclass, field
from typing import Literal

import numpy as np
import pandas as pd

from ipmfit.analysis.projection.populations import Population, last_census
from ipmfit.census.recruits import ON_PARENTS_ROW
from ipmfit.diagnostics.pitfalls import is_size_class
from ipmfit.kernel.states import StateSpace
from ipmfit.rates.model import Fitted, Level, Model
from ipmfit.rates.rows import Rows, distinct_rows, in_order, label
from ipmfit.spec.evaluation import fold
from ipmfit.types import Array

# `for life` is kept by individuals but not passed on, as sex is. `unknown` is where nobody was seen twice.
Permanence = Literal["permanent", "for life", "unknown", "changing"]

_FEWEST_STEPS = 10
_SLIPS = 0.01  # a share of changes as small as this may be slips of the pen, and mixes the levels very slowly
_NAMES_OF_SEX = {"sex", "gender", "sexo", "sexe", "geschlecht", "female", "male", "is_female", "is_male"}
_SEXES = ({"f", "m"}, {"female", "male"}, {"females", "males"})


@dataclass(frozen=True)
class Subpopulation:
    """Those whose levels were not recorded form one with no `levels`, which has the model's one kernel."""

    model: Model = field(repr=False)
    levels: dict[str, Level]
    census: pd.DataFrame = field(repr=False)
    among: Array = field(repr=False)  # which of the census's rows

    @property
    def name(self) -> str:
        return " and ".join(map(label, self.levels.values()))

    def parameters(self, batch: Array) -> Array:
        return self.parameters_in(self.model, batch)

    def parameters_in(self, model: Model, batch: Array) -> Array:
        """A resample or a year that has no individual of these levels keeps its mix."""
        changed = batch
        for column, level in self.levels.items():
            changed = model.at(changed, column, level)
        absent = np.isnan(changed[:, model.places("share")]).any(axis=1, keepdims=True)
        return np.where(absent, batch, changed)

    def start(self, space: StateSpace) -> Population:
        return last_census(self.census, space, self.among)


def subpopulations(model: Model, census: pd.DataFrame | None, environment: Collection[str] = ()) -> list[Subpopulation]:
    """None unless a factor is permanent. Under density dependence the levels share their totals, and stay as one."""
    if census is None or model.density_dependent:
        return []
    found = permanence(model, census, environment)
    return split_by(model, census, [column for column, kind in found.items() if kind == "permanent"])


def split_by(model: Model, census: pd.DataFrame, columns: list[str]) -> list[Subpopulation]:
    if not columns:
        return []
    codes, levels = zip(*map(Rows(census).levels, columns), strict=True)
    combination, first = distinct_rows(list(codes))
    recorded = np.all([of_rows >= 0 for of_rows in codes], axis=0)
    found = []
    for row in in_order(first[recorded[first]], codes):
        named = {column: names[code[row]] for column, names, code in zip(columns, levels, codes, strict=True)}
        found.append(Subpopulation(model, named, census, combination == combination[row]))
    if not recorded.all():
        found.append(Subpopulation(model, {}, census, ~recorded))
    return found


def permanence(model: Model, census: pd.DataFrame, environment: Collection[str] = ()) -> dict[str, Permanence]:
    """Of each factor that the kernel mixes, or whose random effects it has at zero."""
    rows = Rows(census)
    columns = dict.fromkeys([*model.factors, *_random_factors(model, rows)])
    settled = {"year", *model.levels, *environment}
    return {
        column: _permanence(rows, column)
        for column in columns
        if column in rows and column not in settled and len(rows.levels(column)[1]) > 1
    }


def _random_factors(model: Model, rows: Rows) -> list[str]:
    """Those whose levels have effects among the parameters."""
    return [
        column
        for name, rate in model.rates.items()
        if isinstance(rate, Fitted)
        for column in rate.formula.random
        if column in rows and any(model.random_effects(name, column, level) for level in rows.levels(column)[1])
    ]


def _permanence(rows: Rows, column: str) -> Permanence:
    frame = rows.frame.assign(level=rows.levels(column)[0])[rows.has(column)]
    changes = _changes(frame, column)
    if changes.sum() > _SLIPS * len(changes):
        return "changing"
    if len(changes) < _FEWEST_STEPS and column != "plot":
        without_ids = _permanence_without_histories(frame)
        if without_ids == "unknown" and is_size_class(column, rows):
            return "changing"
        if without_ids != "permanent":
            return without_ids
    is_sex = fold(column) in _NAMES_OF_SEX or {fold(label(level)) for level in rows.levels(column)[1]} in _SEXES
    return "for life" if is_sex or _is_cohort(frame) else "permanent"


def _changes(frame: pd.DataFrame, column: str) -> Array:
    """For each time that an individual was seen again, whether its level was another."""
    if ON_PARENTS_ROW in frame:
        frame = frame[~frame[ON_PARENTS_ROW].eq(True)]
    histories = frame.sort_values("year").groupby("id", observed=True)["level"].diff().dropna()
    if f"{column}_next" not in frame:
        return np.asarray(histories != 0)
    followed = frame[~frame["recruit"] & frame[f"{column}_next"].notna()]
    return np.r_[histories != 0, followed[column].astype(object) != followed[f"{column}_next"].astype(object)]


def _permanence_without_histories(frame: pd.DataFrame) -> Permanence:
    """What years and plots can tell of a factor: that it comes and goes with the years, or belongs to the plot."""
    if frame["year"].nunique() < 2:
        return "unknown"
    visit = ["plot", "year"] if "plot" in frame else ["year"]
    if frame.groupby(visit, observed=True)["level"].nunique().max() > 1:
        return "unknown"
    if "plot" in frame and frame.groupby("plot", observed=True)["level"].nunique().max() == 1:
        return "permanent"
    return "changing"


def _is_cohort(frame: pd.DataFrame) -> bool:
    """Whether most recruits are of a level that had no individuals to be their parents."""
    pairs = pd.MultiIndex.from_frame(frame[["level", "year"]])
    recruit = frame["recruit"].to_numpy(bool)
    return bool(recruit.any() and pairs[recruit].isin(pairs[~recruit]).mean() < 0.5)
