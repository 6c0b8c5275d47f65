"""From a table's cells to typed columns under our names, with what is wrong in them."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ipmfit.census.problems import STOP, WARNING, Finding, yaml_line
from ipmfit.census.remedies import Remedies
from ipmfit.census.values.columns import (
    FLAGS,
    NEWBORNS,
    OFFSPRING,
    ROLES,
    Columns,
    entry,
    layout_of,
    read_expression,
    written,
)
from ipmfit.census.values.dates import (
    are_decimal_years,
    census_times,
    lacks_century,
    looks_like_dates,
    uneven_intervals,
)
from ipmfit.census.values.labels import Labels, join, look_alikes, merge_spellings
from ipmfit.census.values.mapping import Expression, Result
from ipmfit.census.values.neighbours import Neighbours
from ipmfit.census.values.numerals import Trouble
from ipmfit.census.values.table import Column, Table, strings
from ipmfit.messages import InputError, listed
from ipmfit.spec.census import CensusSpec, TableSpec
from ipmfit.spec.evaluation import is_true
from ipmfit.spec.expressions import Name, Node, names
from ipmfit.types import Array

_DECIMAL_FIX = "Say which mark is the decimal one: `decimal: point` or `decimal: comma`."
_TROUBLES = {
    Trouble.TEXT: ("text-in-numbers", "has text where a number is needed", ""),
    Trouble.AMBIGUOUS: ("ambiguous-number", "has a mark that may be decimal or separate thousands", _DECIMAL_FIX),
    Trouble.OTHER_MARK: (
        "mixed-decimal-marks",
        "has numbers with the other decimal mark",
        "If points and commas are both decimal marks here, set `decimal: both`.",
    ),
}


@dataclass(frozen=True, eq=False)
class _Mark:
    code: str
    severity: str
    cause: str
    fix: str
    positions: Array
    values: Any


class Records:
    """The columns of `spec`, with a value for each row of the table. `keep` marks the rows that count."""

    def __init__(self, spec: TableSpec, table: Table, columns: Columns) -> None:
        self.spec = spec
        self.table = table
        self.columns = columns
        self.remedies = Remedies(spec, columns)
        self.roles = [name for name in columns if name in (*ROLES[layout_of(spec)], NEWBORNS)]
        self.litter: list[str] = []  # the names among `values` of the sizes of offspring
        self.keep = np.ones(len(table), bool)
        self.set_aside: dict[str, Array] = {}
        self.values: dict[str, Array | Labels] = {}
        self.numeric_columns: set[Column] = set()
        self.logical: set[str] = set()  # covariates that are true or false, which formulas code as factors
        self.filter: Node | None = None
        self.filtered_out = ~self.keep
        self._marks: list[_Mark] = []
        self.dated = False
        self.year_is_factor = False
        if isinstance(spec, CensusSpec) and "year" in columns:
            with entry("columns.year"):
                self.values["year"] = self._years(spec)

    @property
    def years(self) -> Array:
        years = self.values.get("year")
        return years if isinstance(years, np.ndarray) else np.full(len(self.table), np.nan)

    def numbers(self, name: str) -> Array:
        values = self.values[name]
        assert isinstance(values, np.ndarray)
        return values

    def labels(self, name: str) -> Labels:
        values = self.values[name]
        assert isinstance(values, Labels)
        return values

    def ids_before_filter(self) -> Labels:
        everywhere = np.ones(len(self.table), bool)
        if layout_of(self.spec) == "wide":
            return self._ids_by_row(everywhere)
        return join([self._expression(node).labels(everywhere)[0] for node in self.columns["id"]])

    def put_aside(self, rows: Array, reason: str) -> None:
        self.set_aside[reason] = rows & self.keep
        self.keep = self.keep & ~rows

    def apply_filter(self) -> None:
        if self.spec.where is None:
            return
        with entry("where"):
            self.filter = read_expression(self.spec.where, self.table, self.spec)
            result = self._expression(self.filter).numbers()
        early = self._marks
        self._marks = []
        self._note_faults("where", (self.filter,), result)
        unknown = np.isnan(result.values)
        self.mark(
            unknown,
            "filter-unknown",
            f"`where: {self.spec.where}` is neither true nor false where a value is missing, which leaves rows out",
            f"To keep them, write `{yaml_line('where', f'coalesce({self.spec.where}, TRUE)')}`.",
        )
        self.put_aside(unknown, "`where` is missing")
        self.put_aside(~is_true(result.values), "`where` is false")
        self.filtered_out = ~self.keep
        for mark in early:  # faults in the years of rows that are left out do not matter
            kept = (self.keep | unknown)[mark.positions]
            values = None if mark.values is None else mark.values[kept]
            self._marks.append(_Mark(mark.code, mark.severity, mark.cause, mark.fix, mark.positions[kept], values))

    def read_columns(self) -> None:
        for name in self.columns:
            if name not in self.values:
                self.read_column(name)
        if "id" not in self.values:
            self.values["id"] = self._ids_by_row(self.keep)
        elif layout_of(self.spec) != "long":
            ids = self.labels("id")
            if (untagged := self.keep & (ids.codes < 0)).any():
                if layout_of(self.spec) == "transitions":  # a recruit may have no tag yet
                    cause = f"Rows have no {self.title('id')}, and the bootstrap takes each as a separate individual"
                    fix = "Fill in those cells if these individuals have other rows."
                    self.mark(untagged & ~np.isnan(self.numbers("size")), "untagged", cause, fix)
                by_row = self._ids_by_row(untagged)
                codes = np.where(untagged, by_row.codes + len(ids.texts), ids.codes)
                self.values["id"] = Labels.of(codes, pa.concat_arrays([ids.texts, by_row.texts]))

    def read_column(self, name: str) -> None:
        nodes = self.columns[name]
        with entry("newborns" if name == NEWBORNS else f"columns.{name}"):
            if name == OFFSPRING and name in self.roles:
                self._read_litter(nodes)
                return
            first = self._expression(nodes[0])
            # In a second table too, a size or a year that was saved as a factor is a number.
            is_number = name in self.roles or (name in ("year", "size", "size_next") and bool(first.levels()))
            if name in ("id", "plot") or len(nodes) > 1 or (not is_number and first.is_text(self.keep)):
                self.values[name] = self._labels(name, nodes)
            else:
                result = first.numbers(yes_or_no=name in FLAGS or name not in self.roles)
                self._note_faults(name, nodes, result)
                self.values[name] = result.values
                if name not in self.roles and first.is_logical():
                    self.logical.add(name)

    def _read_litter(self, nodes: tuple[Node, ...]) -> None:
        for number, node in enumerate(nodes, 1):
            result = self._expression(node).numbers()
            self._note_faults(OFFSPRING, (node,), result)
            self.litter.append(OFFSPRING if number == 1 else f"{OFFSPRING}[{number}]")
            self.values[self.litter[-1]] = result.values

    def mark(self, rows: Array, code: str, cause: str, fix: str, severity: str = WARNING, show: Any = None) -> None:
        """Records a finding for the marked rows that count. `show` gives the values at fault: a column or an array."""
        positions = np.flatnonzero(rows & self.keep)
        if not len(positions):
            return
        values = None
        if isinstance(show, Column | Labels):
            values = "`" + pd.Series(strings(show.texts, show.codes[positions])).str.slice(0, 60).array + "`"
        elif show is not None:
            values = pd.array(pa.array(show[positions]).cast(pa.string()), dtype="str")
        self._marks.append(_Mark(code, severity, cause, fix, positions, values))

    def faulty(self) -> Array:
        """The rows that already stop the analysis."""
        rows = np.zeros(len(self.keep), bool)
        for mark in self._marks:
            rows[mark.positions] |= mark.severity == STOP
        return rows

    def findings(self) -> list[Finding]:
        found: dict[tuple[str, str], Finding] = {}
        for mark in self._marks:
            if len(mark.positions):
                rows = self.frame(mark.positions, ["id"]).assign(year=self.years[mark.positions])
                rows = rows if mark.values is None else rows.assign(value=mark.values)
                if earlier := found.get((mark.code, mark.cause)):  # two entries may use one faulty column
                    rows = pd.concat([earlier.rows, rows]).drop_duplicates()
                found[mark.code, mark.cause] = Finding(mark.code, mark.severity, mark.cause, mark.fix, rows)
        return list(found.values())

    def frame(self, positions: Array, names: Collection[str]) -> pd.DataFrame:
        columns = {name: self.values[name] for name in names}
        data = {name: one.at(positions) if isinstance(one, Labels) else one[positions] for name, one in columns.items()}
        data |= {name: pd.array(data[name], dtype="boolean") for name in self.logical if name in data}
        return pd.DataFrame(data | {"file": self.table.files(positions), "row": self.table.rows[positions]}, copy=False)

    def title(self, name: str) -> str:
        """How messages refer to a column: our name, and the user's if that differs."""
        text = written(self.columns[name])
        return f"`{name}`" if text == name else f"`{name}` ({text})"

    def _expression(self, node: Node) -> Expression:
        """`year` is the year of the census once that is known, unless a header of that name holds plain numbers."""
        ours = "year" in self.values and (self.dated or not self.table.has_header("year"))
        return Expression(node, self.table, {"year": self.years} if ours else {}, Neighbours(self))

    def _years(self, spec: CensusSpec) -> Array:
        node = self.columns["year"][0]
        column = self.table.column(node.name) if isinstance(node, Name) else None
        self.year_is_factor = bool(column and column.levels)
        if column and looks_like_dates(column):
            self.dated = True
            return self._censuses_of_dates(column, spec)
        result = Expression(node, self.table).numbers()
        self._note_faults("year", (node,), result)
        if are_decimal_years(result.values):
            self.dated = True
            return self._censuses_of_dates(self.table.computed_column(written((node,)), result.values), spec)
        if column and lacks_century(column.values) and spec.layout == "long":
            header = written((node,))
            fix = f"Write `year: {header} + ifelse({header} < 50, 2000, 1900)`."
            raise InputError("the years have two digits and cross a century, so they would be out of order.", fix=fix)
        return result.values

    def _censuses_of_dates(self, column: Column, spec: CensusSpec) -> Array:
        filled = ~column.missing
        censuses, times = np.full((2, len(filled)), np.nan)
        censuses[filled], times[filled] = census_times(column.texts.filter(filled).to_pylist(), spec.step, spec.dates)
        cause = f"`{column.name}` has cells that are not dates"
        fix = "Write dates as 2024-06-15, and check `dates`. `where` can leave rows out."
        self.mark((filled & np.isnan(censuses))[column.codes], "not-a-date", cause, fix, STOP, column)
        cause = "The field season spans New Year, so dates count towards the census of a neighbouring year"
        fix = "Check the counts by year. If one of these dates is mistyped, correct it."
        moved = np.abs(np.floor(censuses) - np.floor(times)) > 0
        self.mark(moved[column.codes], "season-spans-years", cause, fix, show=column)
        uneven = uneven_intervals(censuses, times, spec.step)
        told = listed(f"{12 * interval:.3g} months after {census:.10g}" for census, interval in uneven.items())
        cause = f"The next census counts as one step of {12 * spec.step:.3g} months, but came {told}"
        fix = "Check `step` and `dates`. Rates are not adjusted for the length of the interval."
        self.mark(np.isin(censuses, list(uneven))[column.codes], "uneven-interval", cause, fix)
        return censuses[column.codes]

    def _labels(self, name: str, nodes: tuple[Node, ...]) -> Labels:
        parts = []
        for node in nodes:
            part, faults = self._expression(node).labels(self.keep)
            self._note_unreadable(name, faults)
            parts.append(part)
        typed = join(parts)
        years = self.years if name == "id" else None
        labels, changed = merge_spellings(typed, years)
        cause = f"Spellings of {self.title(name)} that differ only in capitals were read as the commonest one"
        self.mark(changed, "spellings-merged", cause, "If they name different things, rename them.", show=typed)
        cause = f"{self.title(name)} has values that look alike, and are taken to be different"
        fix = "If they name the same thing, spell them the same way in the file."
        self.mark(look_alikes(labels, years), "similar-labels", cause, fix, show=labels)
        return labels

    def _ids_by_row(self, rows: Array) -> Labels:
        positions = np.flatnonzero(rows)
        codes = np.full(len(rows), -1, np.int32)
        _, first, codes[positions] = np.unique(
            self.table.source_rows(positions), return_index=True, return_inverse=True
        )
        files = pa.array(self.table.files(positions[first])).cast(pa.string())
        numbers = pa.array(self.table.rows[positions[first]]).cast(pa.string())
        texts = pc.binary_join_element_wise(files, numbers, ":")
        return Labels.of(codes, texts.combine_chunks() if isinstance(texts, pa.ChunkedArray) else texts)

    def _note_unreadable(self, name: str, unreadable: dict[Column, Array]) -> None:
        for column, rows in unreadable.items():
            self.numeric_columns.add(column)
            for trouble, (code, cause, fix) in _TROUBLES.items() if rows.any() else ():
                bad = rows & self.keep & (column.trouble == trouble)[column.codes]
                if bad.any():
                    words = dict.fromkeys(column.texts.take(np.unique(column.codes[bad])[:50]).to_pylist())
                    fix = fix or self.remedies.for_text(name, column.name, [word[:60] for word in words])
                    self.mark(bad, code, f"`{column.name}` {cause}", fix, STOP, column)

    def _note_faults(self, name: str, nodes: tuple[Node, ...], result: Result) -> None:
        self._note_unreadable(name, result.unreadable)
        bad = np.isinf(result.values) | (False if result.undefined is None else result.undefined)
        if (bad & self.keep).any():
            used = [one for one in names(nodes[0]) if self.table.has_header(one)]
            x = written((Name(used[0]),)) if len(used) == 1 else "x"
            cause = f"{self.title(name) if name in self.columns else '`where`'} is not a finite number"
            self.mark(
                bad,
                "not-finite",
                f"{cause}, where `{x}` is" if len(used) == 1 else cause,
                f"Infinity, and the log of 0 or of a negative number, cannot be used. "
                f"If such a cell means that nothing was measured, "
                f"write `ifelse({x} > 0, {x}, NA)` in place of `{x}`, or list a code such as -999 under `missing`.",
                STOP,
                self.table.column(used[0]) if len(used) == 1 else None,
            )
            result.values[bad] = np.nan
