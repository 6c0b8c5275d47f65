"""The results of one analysis, for use from Python."""

from collections.abc import Mapping
from inspect import signature
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from ipmfit.messages import InputError, listed, suggest
from ipmfit.pipeline.on_demand import TablesOnDemand
from ipmfit.pipeline.store import StoredTables
from ipmfit.report.rounding import Quantity, with_interval
from ipmfit.report.view import ALL, View

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_GROUPS_IN_REPR = 8


def _one_of(groups: list[str], group: object, owner: str) -> str:
    if group is None and len(groups) > 1:
        raise InputError(f"{owner} has several groups.", fix=f"Give `group=`, one of: {listed(groups, 30)}.")
    name = groups[0] if group is None else str(group)
    if name not in groups:
        raise InputError(f"{owner} has no group `{name}`.", fix=suggest(name, groups))
    return name


class Results:
    """The tables and figures of one analysis: a folder that `ipmfit run` wrote, or data frames by name.

    A `group` may be left out where there is only one.
    """

    def __init__(self, source: str | PathLike[str] | Mapping[str, pd.DataFrame]) -> None:
        self._tables = source if isinstance(source, Mapping) else StoredTables(Path(source))
        if "summary" not in self._tables:
            place = ""
            fix = "Name the folder of one finished analysis, such as results/my-analysis."
            if not isinstance(source, Mapping):
                place = str(source)
                if inside := sorted(path.parent for path in Path(source).glob("*/summary.parquet")):
                    fix = f"There are results in: {listed(inside)}."
            raise InputError("there is no `summary` table here.", place=place, fix=fix)

    @property
    def tables(self) -> list[str]:
        """The names of the tables. One that does not apply to the analysis is absent."""
        return sorted(self._tables)

    def table(self, name: str) -> pd.DataFrame:
        if name not in self._tables:
            raise InputError(f"these results have no table `{name}`.", fix=suggest(name, self.tables))
        return self._tables[name].copy(deep=False)

    @property
    def summary(self) -> pd.DataFrame:
        return self.table("summary")

    @property
    def warnings(self) -> pd.DataFrame:
        return self.table("warnings")

    @property
    def groups(self) -> list[str]:
        """The groups of `by`, those that failed included; `["all"]` without it."""
        return View(self._tables).groups

    def growth_rate(self, group: object = None) -> float:
        """λ. It is NaN for a density-dependent model and for a group that failed."""
        return self._lambda(group).estimate

    def interval(self, group: object = None) -> tuple[float, float]:
        """The limits of λ's interval. They are NaN where there was no bootstrap."""
        found = self._lambda(group)
        return found.lower, found.upper

    @property
    def figures(self) -> list[str]:
        """The names that `plot` takes for these results."""
        from ipmfit.report.figures.catalogue import panels_for

        return list(panels_for(View.labelled(self._tables)))

    def plot(
        self, name: str, ax: "Axes | None" = None, group: object = None, size_label: str | None = None, **options: Any
    ) -> "Axes":
        """Draw one of `figures` on `ax`, or on a new pyplot figure. Some take an option, such as `rate="growth"`."""
        from ipmfit.report.figures.catalogue import panels_for
        from ipmfit.report.figures.style import draw_on

        everything = View.labelled(self._tables)
        panels = panels_for(everything)
        if name not in panels:
            raise InputError(f"these results have no figure `{name}`.", fix=suggest(name, panels))
        panel = panels[name]
        drawn = _one_of(panel.groups(everything), group, f"the figure `{name}`") if panel.by_group else None
        labels = everything.labels if size_label is None else everything.labels.with_size_called(size_label)
        taken = list(signature(panel.draw).parameters)[2:]  # after the axes and the view
        if set(options) - set(taken):
            raise InputError(f"the figure `{name}` takes " + (f"only `{taken[0]}`." if taken else "no options."))
        return draw_on(ax, lambda axes: panel.draw(axes, View(self._tables, drawn, labels), **options))

    def _lambda(self, group: object) -> Quantity:
        if group is None and isinstance(self._tables, TablesOnDemand) and (early := self._tables.early_lambda()):
            return early
        return self._view(group).quantity("lambda")

    def _view(self, group: object) -> View:
        return View(self._tables, _one_of(self.groups, group, "this analysis"))

    def __repr__(self) -> str:
        groups = self.groups
        lines = ["ipmfit results"]
        for group in groups[:_GROUPS_IN_REPR]:
            view = self._view(group)
            told = "density dependent, so there is no λ" if view.density_dependent else "no λ"
            if (found := view.quantity("lambda")).known:
                told = f"λ = {with_interval(found, view.growth_decimals)}"
            lines.append(f"  {told}" if group == ALL else f"  {group}: {told}")
        if len(groups) > _GROUPS_IN_REPR:
            lines.append(f"  and {len(groups) - _GROUPS_IN_REPR} more groups")
        codes = self._tables["warnings"]["code"].unique() if "warnings" in self._tables else []
        return "\n".join([*lines, f"  warnings: {listed(codes) or 'none'}", f"  tables: {listed(self.tables, 8)}"])
