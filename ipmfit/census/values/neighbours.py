"""The functions of a column that look at other rows: previous(), next() and total()."""

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ipmfit.census.values.columns import layout_of
from ipmfit.census.values.labels import join, merge_spellings
from ipmfit.census.values.mapping import Expression
from ipmfit.census.values.table import show_placeholders
from ipmfit.messages import InputError
from ipmfit.spec.census import CensusSpec
from ipmfit.spec.evaluation import Lookup, Text, Value, evaluate, evaluate_numbers, is_missing
from ipmfit.spec.expressions import Call, Name, Node, calls, source
from ipmfit.types import Array

if TYPE_CHECKING:
    from ipmfit.census.values.records import Records


def place_of_years(sought: Array, years: Array, step: float) -> Array:
    """Where each sought year is among the sorted `years`, or -1. A step of a month may be written 0.083."""
    if not len(years):
        return np.full(len(sought), -1)
    slack = 0.02 * min(step, 1)
    place = np.minimum(np.searchsorted(years, sought - slack), len(years) - 1)
    return np.where(np.abs(years[place] - sought) <= slack, place, -1)


class Neighbours:
    """How the rows of a table follow one another and share a plot. Rows that `where` has left out do not count."""

    def __init__(self, records: "Records") -> None:
        self.records = records
        self.table = records.table

    def __call__(self, call: Call, lookup: Lookup) -> Value:
        if call.function == "total":
            return self._total(call, evaluate_numbers(call.arguments[0], lookup))
        value = evaluate(call.arguments[0], lookup)
        if not isinstance(value, Text):
            return _taken(value, self._neighbours(call, value, value), np.nan)
        positions = self._neighbours(call, value, value.codes)
        numbers = value.numbers
        as_numbers = None if numbers is None else lambda: _taken(numbers(), positions, np.nan)
        return Text(_taken(value.codes, positions, -1), value.levels, as_numbers)

    def _total(self, call: Call, values: Array) -> Array:
        sizes = self._nodes("size")
        if not sizes or calls(sizes[0], ("total",)):
            cause = f"`{source(call)}` sums over the individuals that have a `size`, which must be known without it."
            raise InputError(cause, fix="Map `size`, and give the total a column of its own.")
        measured = ~np.isnan(self._expression(sizes[0]).numbers().values) & self.records.keep
        plots = self._labels("plot")
        census = pd.factorize(self._years)[0] if self._nodes("year") else np.zeros(len(plots), int)
        visit = pd.factorize(plots * (census.max() + 2) + census)[0]
        totals = np.bincount(visit, np.where(measured & ~np.isnan(values), values, 0))
        return np.where((plots >= 0) & (census >= 0), totals[visit], np.nan)

    def _neighbours(self, call: Call, value: Value, cells: Array) -> Array:
        """For each row, the position of the row that has the value a step before or after it, or -1."""
        if not self._nodes("year") and layout_of(self.records.spec) != "wide":
            raise InputError(f"`{source(call)}` needs the year of each row.", fix="Map `year` under `columns`.")
        census, years = pd.factorize(np.where(self.records.keep, self._years, np.nan), sort=True)
        step = self._step(years)
        shift = step if call.function == "next" else -step
        sought = np.append(place_of_years(years + shift, years, step), -1)[census]
        subjects = self._subjects()
        placed = (subjects >= 0) & (census >= 0)
        givers = np.flatnonzero(placed & ~is_missing(value))
        codes, keys = pd.factorize(subjects[givers] * len(years) + census[givers])
        giver_of_key = np.full(len(keys) + 1, -1)
        giver_of_key[codes] = givers
        cells = np.broadcast_to(cells, len(self.table))
        differing = givers[cells[givers] != cells[giver_of_key[codes]]]
        if len(differing):
            raise self._two_values(call, differing[0], giver_of_key[codes[givers == differing[0]][0]])
        found = giver_of_key[pd.Index(keys).get_indexer(subjects * len(years) + sought)]
        return np.where(placed & (sought >= 0), found, -1)

    def _step(self, years: Array) -> float:
        """A second table has no `step`, so its own years show it."""
        if isinstance(self.records.spec, CensusSpec):
            return self.records.spec.step
        return float(np.diff(years).min()) if len(years) > 1 else 1.0

    def _subjects(self) -> Array:
        """What is followed through the years: an individual or, where there are no ids, a plot."""
        if self._nodes("id"):
            return self._labels("id")
        if layout_of(self.records.spec) == "wide":
            return self.table.source_rows(np.arange(len(self.table)))
        return self._labels("plot")

    def _two_values(self, call: Call, first: int, second: int) -> InputError:
        files = self.table.files(np.array([first, second]))
        shared = next((f"`{name}` and " for name in ("id", "plot") if self._nodes(name)), "")
        return InputError(
            f"`{show_placeholders(source(call))}` has two values to choose from: {files[0]}, row "
            f"{self.table.rows[first]} and {files[1]}, row {self.table.rows[second]} have the same {shared}`year`.",
            fix="Map an `id` or a `plot` that tells them apart, or leave one out with `where`.",
        )

    @cached_property
    def _years(self) -> Array:
        if "year" in self.records.values and isinstance(self.records.spec, CensusSpec):
            return self.records.years
        nodes = self._nodes("year")
        return Expression(nodes[0], self.table).numbers().values if nodes else self.records.years

    def _labels(self, name: str) -> Array:
        """A number for each id or plot, and -1 where there is none. Without that column, all rows are alike."""
        nodes = self._nodes(name)
        if not nodes:
            return np.zeros(len(self.table), np.int64)
        typed = join([Expression(node, self.table, self._given).labels(self.records.keep)[0] for node in nodes])
        return merge_spellings(typed, self._years if name == "id" else None)[0].codes.astype(np.int64)

    def _nodes(self, name: str) -> tuple[Node, ...]:
        if name in self.records.columns:
            return self.records.columns[name]
        # A second table takes only the columns that a rate asks for, and these may not be among them.
        declined = name in self.records.spec.columns
        if not declined and (self.table.has_header(name) or (name in self.table.supplied and self._names_count(name))):
            return (Name(name),)
        return ()

    def _names_count(self, name: str) -> bool:
        """Whether the names of the files or sheets give this column. They are plots if they run side by side."""
        if name != "plot":
            return True
        rows = pd.DataFrame({"name": self.table.by_part(self.table.supplied["plot"]), "year": self._years})
        return bool(rows.drop_duplicates()["year"].duplicated().any())

    def _expression(self, node: Node) -> Expression:
        return Expression(node, self.table, self._given, self)

    @property
    def _given(self) -> dict[str, Array]:
        plain_header = self.table.has_header("year") and not self.records.dated
        return {} if plain_header else {"year": self._years}


def _taken(values: Array, positions: Array, missing: float) -> Array:
    return np.where(positions >= 0, np.broadcast_to(values, len(positions))[positions], missing)
