"""The stored tables as the figures and the page see them: one group at a time."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import pandas as pd

from ipmfit.messages import InputError, suggest
from ipmfit.rates.groups import ALL
from ipmfit.report.labels import Labels
from ipmfit.report.rounding import Quantity, brief, decimals_apart, decimals_for, interval_decimals
from ipmfit.report.space import Axis, Space
from ipmfit.report.words import spaced

MOST_FEATURED = 4


@dataclass(frozen=True, eq=False)
class View:
    """With no `group`, the rows of every group. With a `stage`, only its rows, in the tables that tell stages apart."""

    tables: Mapping[str, pd.DataFrame]
    group: str | None = None
    labels: Labels = field(default_factory=Labels)
    stage: str | None = None
    _rows: dict[object, pd.DataFrame] = field(default_factory=dict, init=False, repr=False)
    _views: dict[object, "View"] = field(default_factory=dict, init=False, repr=False)

    @classmethod
    def labelled(cls, tables: Mapping[str, pd.DataFrame]) -> "View":
        """With the labels that the saved figures have."""
        return cls(tables, labels=Labels(**tables["labels"].iloc[0]) if "labels" in tables else Labels())

    def __getitem__(self, name: str) -> pd.DataFrame:
        if name not in self._rows:
            rows = self.tables[name]
            if self.group is not None and "group" in rows and not (in_group := rows["group"] == self.group).all():
                rows = rows[in_group]
            if self.stage is not None and "stage" in rows:
                rows = rows[rows["stage"] == self.stage]
            self._rows[name] = rows
        return self._rows[name]

    def has(self, *names: str) -> bool:
        return all(name in self.tables and len(self[name]) > 0 for name in names)

    def rows(self, name: str, **equal: object) -> pd.DataFrame:
        """The rows of a table that have these values; none where the table is absent."""
        if name not in self.tables:
            return pd.DataFrame()
        if (key := (name, *equal.items())) not in self._rows:
            rows = self[name]
            for column, value in equal.items():
                rows = rows[rows[column] == value]
            self._rows[key] = rows
        return self._rows[key]

    def of(self, group: str | None) -> "View":
        if group not in self._views:
            self._views[group] = replace(self, group=group)
        return self._views[group]

    def in_stage(self, stage: str | None) -> "View":
        """One of several stages that have a size, by default the first. A model with one size is left as it is."""
        stages = list(self.space.sizes)
        if stage is not None and stage not in stages:
            raise InputError(f"`{stage}` is not a stage that has a size.", fix=suggest(stage, stages))
        if len(stages) == 1:
            return self
        stage = stage or stages[0]
        if (key := ("stage", stage)) not in self._views:
            self._views[key] = replace(self, stage=stage, labels=self.labels.of_stage(stage))
        return self._views[key]

    @property
    def size_label(self) -> str:
        return self.labels.size

    @cached_property
    def space(self) -> Space:
        return Space.of(self.mesh)

    @property
    def size_axis(self) -> Axis:
        return self.space.sizes[self.stage] if self.stage else next(iter(self.space.sizes.values()))

    def bounds(self, axis: str) -> pd.DataFrame:
        """The rows of `bounds` in which this stage's size, or this trait, is widened."""
        rows = self.rows("bounds")
        return self.rows("bounds", axis=axis) if "axis" in rows else rows

    def bounds_name(self, axis: str) -> str:
        return "Bounds" if len(self.space.axes) == 1 else f"Bounds of {spaced(axis)}"

    def told_bounds(self, axis: str, lower: float, upper: float) -> str:
        if axis in self.space.traits:
            return f"{brief(lower, 3)} to {brief(upper, 3)}"
        return self.labels.of_stage(axis).size_range(lower, upper)

    @cached_property
    def groups(self) -> list[str]:
        summary = self.tables["summary"]
        return list(dict.fromkeys(summary.loc[summary["quantity"] == "lambda", "group"]))

    @property
    def grouped(self) -> bool:
        return self.groups != [ALL]

    @cached_property
    def series(self) -> list[str]:
        """The populations that are followed through the years. Under `by: year` these are not among the groups."""
        names = ("lambda_by_year", "environment", "risk", "lambda_history")
        tables = (self.tables[name] for name in names if name in self.tables)
        return list(dict.fromkeys(name for table in tables for name in table["group"].unique()))

    def featured(self, asked: Sequence[str] | None = None) -> list["View"]:
        """The groups, and then any other series, that get figures and tables of their own."""
        known = list(dict.fromkeys([*self.groups, *self.series]))
        for name in asked or ():
            if name not in known:
                raise InputError(f"there is no group `{name}`.", place="report.groups", fix=suggest(name, known))
        others = [name for name in self.series if name not in self.groups]
        if asked is not None:
            whole = [ALL] if ALL in others else []
            return [self.of(name) for name in dict.fromkeys([*asked, *whole])]
        solved = self.tables["mesh_choice"]
        if len(solved) > MOST_FEATURED:
            solved = solved.sort_values("lambda", kind="stable").iloc[[0, -1]]
        return [self.of(name) for name in (*solved["group"], *others[:MOST_FEATURED])]

    @cached_property
    def quantities(self) -> dict[str, Quantity]:
        summary = self["summary"]
        numbers = summary[["estimate", "lower", "upper"]].to_numpy(float, na_value=math.nan).tolist()
        return {name: Quantity(*row) for name, row in zip(summary["quantity"], numbers, strict=True)}

    def quantity(self, name: str) -> Quantity:
        return self.quantities.get(name, Quantity())

    @cached_property
    def mesh(self) -> dict[str, Any]:
        """The row of `mesh_choice`; empty for a group that failed."""
        return self["mesh_choice"].iloc[0].to_dict() if self.has("mesh_choice") else {}

    @cached_property
    def bootstrap(self) -> dict[str, Any]:
        """The row of `intervals` that the summary gives; empty without a bootstrap."""
        used = self.rows("intervals", used=True)
        return used.iloc[0].to_dict() if len(used) else {}

    @property
    def density_dependent(self) -> bool:
        return bool(self.mesh) and len(self.mesh["totals"]) > 0

    @property
    def main_quantity(self) -> str:
        """What the analysis is after. Either all groups are density dependent or none is."""
        return "equilibrium_population" if self.density_dependent else "lambda"

    @cached_property
    def best_growth_rate(self) -> float:
        """λ on the finest mesh of the rule whose last two meshes agree best."""
        ladders = [rows.sort_values("points")["lambda"].dropna() for _, rows in self["convergence"].groupby("rule")]
        steps = [(abs(ladder.iloc[-1] - ladder.iloc[-2]), ladder.iloc[-1]) for ladder in ladders if len(ladder) > 1]
        return float(min(steps)[1] if steps else self.mesh["lambda"])

    @cached_property
    def growth_decimals(self) -> int:
        """The decimals that λ has: set by its interval, or else by the mesh. A limit never rounds to 1."""
        found = self.quantity("lambda")
        if not found.bounded:
            most = 3 if self.has("covariance") else 4
            return max(1, min(most, decimals_for(self.mesh.get("error") or 1e-9, 1)))
        return decimals_apart(found, 1, max(interval_decimals(found), 2))
