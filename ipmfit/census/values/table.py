"""All the sheets of a census as one table. A wide sheet enters it once for each year."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import pyarrow as pa

from ipmfit.census.formats.file_names import plots_in_names, stem, years_in_names
from ipmfit.census.formats.headers import Headers
from ipmfit.census.formats.sheets import Sheet
from ipmfit.census.formats.vocabulary import UNCALCULATED
from ipmfit.census.problems import row_list
from ipmfit.census.values.cells import Cells, among
from ipmfit.census.values.numerals import Trouble
from ipmfit.messages import InputError, listed, suggest
from ipmfit.spec.census import TableSpec
from ipmfit.spec.expressions import BUILT_IN
from ipmfit.types import Array

# `{year}` and `{yy}` are spelt as part of a name while an expression is parsed.
_PLACEHOLDERS = {"{year}": "__year__", "{yy}": "__yy__"}


def hide_placeholders(text: str) -> str:
    for written, hidden in _PLACEHOLDERS.items():
        text = text.replace(written, hidden)
    return text


def show_placeholders(text: str) -> str:
    for written, hidden in _PLACEHOLDERS.items():
        text = text.replace(hidden, written)
    return text


def is_yearly(name: str) -> bool:
    return any(hidden in name for hidden in _PLACEHOLDERS.values())


def in_year(name: str, year: int | None) -> str:
    if year is None:
        return show_placeholders(name)
    return name.replace("__year__", str(year)).replace("__yy__", f"{year % 100:02}")


def strings(texts: pa.Array, codes: Array) -> pd.api.extensions.ExtensionArray:
    """A column of text for a data frame. A code of -1 is missing."""
    return pd.array(texts.cast(pa.large_string()).take(pa.array(codes, mask=codes < 0)), dtype="str")


@dataclass(frozen=True)
class Part:
    sheet: Sheet
    year: int | None = None


class Column:
    """One name across all parts. `codes` gives each row's place in the other arrays."""

    def __init__(self, name: str, parts: Sequence[Cells]) -> None:
        self.name = show_placeholders(name)
        self.pieces = list(dict.fromkeys(parts))
        sizes = [len(cells.texts) for cells in self.pieces]
        starts = dict(zip(self.pieces, np.cumsum([0, *sizes], dtype=np.int32), strict=False))
        self.codes = np.concatenate([cells.codes + starts[cells] for cells in parts])
        self.texts = pa.concat_arrays([cells.texts for cells in self.pieces])
        self.keys = pa.concat_arrays([cells.keys for cells in self.pieces])

    def refuse_uncalculated(self) -> None:
        """Such a cell would pass for a tag or a status, as well as spoil a number."""
        for cells in self.pieces:
            uncalculated = among(cells.keys, [UNCALCULATED])
            if uncalculated.any() and (uncalculated & ~cells.missing_label).any():
                rows = cells.sheet.rows[uncalculated[cells.codes]]
                raise InputError(
                    f"`{cells.header}` has {UNCALCULATED} in {cells.sheet.label}, {row_list(rows, 5)}.",
                    fix="Open the workbook in a spreadsheet and save it, which calculates its formulas.",
                )

    @cached_property
    def _numbers(self) -> tuple[Array, Array]:
        values, trouble = map(np.concatenate, zip(*(cells.numbers for cells in self.pieces), strict=True))
        # Among sizes, `dead` is not a size of 0, even in a year or a file that holds nothing else.
        if len(self.pieces) > 1 and ((values != 0) & (values != 1) & ~np.isnan(values)).any():
            words = ~np.isnan(self.yes_or_no) & ~np.isnan(values)
            values[words], trouble[words] = np.nan, Trouble.TEXT
        return values, trouble

    @property
    def values(self) -> Array:
        return self._numbers[0]

    @property
    def trouble(self) -> Array:
        return self._numbers[1]

    @property
    def missing(self) -> Array:
        return np.concatenate([cells.missing for cells in self.pieces])

    @property
    def missing_label(self) -> Array:
        return np.concatenate([cells.missing_label for cells in self.pieces])

    @property
    def levels(self) -> tuple[str, ...]:
        """The levels, if any file stores the column as a factor. Those of later files follow, as in R's rbind()."""
        return tuple(dict.fromkeys(level for cells in self.pieces for level in cells.levels))

    @property
    def is_logical(self) -> bool:
        """Whether R would read the column as TRUE and FALSE."""
        filled = ~self.missing
        answers = among(self.keys, ["true", "false", "t", "f"]) & ~np.isnan(self.yes_or_no)
        return bool(filled.any() and answers[filled].all())

    @property
    def yes_or_no(self) -> Array:
        return np.concatenate([cells.yes_or_no for cells in self.pieces])


def _cells_of(header: str, values: pa.Array, rows: Array) -> Cells:
    return Cells(Sheet(Headers([header]), [pa.chunked_array([values])], rows), 0, TableSpec())


class Table:
    def __init__(self, sheets: Sequence[Sheet], spec: TableSpec, years: Sequence[int] = ()) -> None:
        self.sheets = sheets
        self.spec = spec
        each_year: list[int | None] = [*years] if years else [None]
        self.parts = [Part(sheet, year) for sheet in sheets if len(sheet.rows) for year in each_year]
        self.headers = tuple(dict.fromkeys(name for sheet in sheets for name in sheet.headers.names if name))
        self.rows = np.concatenate([part.sheet.rows for part in self.parts])
        self.sheet_of_row = self.by_part([sheets.index(part.sheet) for part in self.parts]).astype(np.int32)
        self.columns: dict[str, Column] = {}
        self._cells: dict[tuple[Sheet, int], Cells] = {}
        # Names that stand for something other than a header, unless a header has them.
        self.supplied: dict[str, list[str]] = {
            "file_name": [stem(part.sheet.file) for part in self.parts],
            "sheet_name": [part.sheet.name for part in self.parts],
        }
        for name, value in BUILT_IN.items():
            if not self.has_header(name):
                self.supplied[name] = [repr(value)] * len(self.parts)
        sheets_of_parts = [part.sheet for part in self.parts]
        named_years = years_in_names(sheets_of_parts) or []
        named_plots = plots_in_names(sheets_of_parts)
        if years:
            self.supplied |= {
                name: [in_year(name, part.year) for part in self.parts] for name in _PLACEHOLDERS.values()
            }
            self.supplied["year"] = self.supplied["__year__"]
        elif len(set(named_years)) > 1:
            self.supplied["year"] = list(map(str, named_years))
        if len(set(named_plots)) > 1 and not self.has_header("plot"):
            self.supplied["plot"] = named_plots

    def __len__(self) -> int:
        return len(self.rows)

    def by_part(self, values: Sequence[object]) -> Array:
        """A value for each part, repeated for its rows."""
        return np.repeat(np.array(values), [len(part.sheet.rows) for part in self.parts])

    def files(self, positions: Array) -> pd.api.extensions.ExtensionArray:
        return strings(pa.array([sheet.label for sheet in self.sheets]), self.sheet_of_row[positions])

    def source_rows(self, positions: Array) -> Array:
        """A number for each row of each sheet, which the years of a wide row share."""
        return self.sheet_of_row[positions].astype(np.int64) * (self.rows.max() + 1) + self.rows[positions]

    def has_header(self, name: str) -> bool:
        return any(part.sheet.headers.find(in_year(name, part.year)) for part in self.parts)

    def has(self, name: str) -> bool:
        return name in self.supplied or name == "row_number" or self.has_header(name)

    def require(self, name: str, *, everywhere: bool) -> None:
        """Refuses a name that no part has, or that some lack though it is needed `everywhere`."""
        if not self.has(name):
            raise self.no_such_header(name)
        lacking = [part for part in self.parts if not part.sheet.headers.find(in_year(name, part.year))]
        if everywhere and lacking and self.has_header(name) and name not in self.supplied:
            shown = show_placeholders(name)
            nearest = "" if is_yearly(name) else suggest(name, filter(None, lacking[0].sheet.headers.names)) + " "
            raise InputError(
                f"there is no header {listed(dict.fromkeys(f'`{in_year(name, part.year)}`' for part in lacking))} "
                f"in {listed(dict.fromkeys(part.sheet.label for part in lacking))}.",
                fix=f"{nearest}If it goes by "
                f"another name there, write `coalesce({shown}, other_name)`; "
                f"if it was not recorded, `coalesce({shown}, NA)`.",
            )

    def no_such_header(self, name: str) -> InputError:
        first = self.parts[0]
        wanted = in_year(name, first.year)
        fix = suggest(wanted, self.headers)
        if is_yearly(name) and first.year is None:
            fix = "`{year}` and `{yy}` need `layout: wide` and `years`."
        elif not fix.startswith("Did"):
            fix += f" They were taken from row {first.sheet.header_row}; `header_row` sets another."
        return InputError(f"there is no header `{wanted}` in {first.sheet.label}.", fix=fix)

    def column(self, name: str) -> Column:
        if name not in self.columns:
            self.columns[name] = Column(name, [self._part(name, index) for index in range(len(self.parts))])
        return self.columns[name]

    def computed_column(self, name: str, numbers: Array) -> Column:
        """A number for each row, as if the files had such a column."""
        return Column(name, [_cells_of(name, pa.array(numbers, from_pandas=True), self.rows)])

    def _part(self, name: str, number: int) -> Cells:
        sheet = self.parts[number].sheet
        header = in_year(name, self.parts[number].year)
        indices = sheet.headers.find(header)
        if name == "year" and self.parts[number].year is not None:
            indices = []
        if not indices:
            text = self.supplied[name][number] if name in self.supplied else ""
            values = pa.array(sheet.rows) if name == "row_number" else pa.repeat(text, len(sheet.rows))
            return _cells_of(header, values, sheet.rows)
        if not all(sheet.columns[index].equals(sheet.columns[indices[0]]) for index in indices[1:]):
            raise InputError(
                f"{sheet.label} has {len(indices)} columns headed `{header}` (columns "
                f"{listed(index + 1 for index in indices)}), and they differ.",
                fix=f"Under `columns`, write {header}#1 for the first or {header}#2 for the second, "
                "in backticks if it is inside an expression.",
            )
        if (sheet, indices[0]) not in self._cells:
            self._cells[sheet, indices[0]] = Cells(sheet, indices[0], self.spec)
        return self._cells[sheet, indices[0]]
