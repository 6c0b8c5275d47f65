"""One table of cells as a file holds it, and the rows in it that are not data."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ipmfit.census.formats.headers import Headers, header_key
from ipmfit.census.formats.vocabulary import MISSING
from ipmfit.types import Array

COMMENTED, SUMMARY = "commented out with #", "totals or notes below the table"
_SUMMARY = re.compile(r"((grand |sub)?total[se]?|totaux|sum|summe|suma|gesamt|mean|average|median|sd)( all)?\W*", re.I)
_UNIT = re.compile(r"[(\[].*[)\]]|[mckµ]?[mgl](\^?[23²³])?|%|units?|count|years?|yr|0/1|1/0|y/n|yyyy", re.I)
_FOOT_ROWS = 20
_NOTHING = pa.array([None, *MISSING, *map(str.upper, MISSING), "NaN"], pa.string())


@dataclass(frozen=True, eq=False)
class Sheet:
    """A text file, a sheet of a workbook or a data frame. A column is text unless the file stores it as numbers."""

    headers: Headers
    columns: list[pa.ChunkedArray]
    rows: Array
    """The number of each row as a spreadsheet shows it."""
    header_row: int = 1
    file: str = ""
    name: str = ""
    """The name of the sheet, if the file has more than one."""
    separator: str | None = None
    guessed_encoding: str | None = None
    stored_numbers: frozenset[str] = frozenset()
    """Texts that the file stores as numbers, so that their point is a decimal point."""
    factors: dict[int, tuple[str, ...]] = field(default_factory=dict)
    """The levels, in their order, of each column that the file stores as a factor."""
    uneven: dict[str, list[int]] = field(default_factory=dict)
    """Numbers of the rows that do not have the header's width, by the code of the problem."""
    passed_over: dict[str, int] = field(default_factory=dict)
    """The number of rows in each other sheet of the file that lacks the headers."""
    set_aside: dict[str, Array] = field(default_factory=dict)
    """Numbers of the rows that are not data, by reason."""

    @property
    def label(self) -> str:
        return f"{self.file}[{self.name}]" if self.name else self.file

    def cells(self, position: int) -> list[str]:
        values = (column[position].as_py() for column in self.columns)
        return ["" if value is None else str(value).strip() for value in values]


def text_columns(rows: Sequence[Sequence[str]], width: int) -> list[pa.Array]:
    """Rows of text, cut or padded to one width, as columns."""
    even = (row if len(row) == width else [*row[:width], *[""] * (width - len(row))] for row in rows)
    return [pa.array(column, pa.string()) for column in (zip(*even, strict=True) if rows else [()] * width)]


def only_data(sheet: Sheet, *, comments: bool) -> Sheet:
    """The sheet without the rows that are not data, each of which is recorded with its reason."""
    keep = np.ones(len(sheet.rows), bool)
    set_aside = {"header, or above it": np.arange(1, sheet.header_row + 1)}

    def put_aside(reason: str, positions: Array) -> None:
        positions = positions[keep[positions]]
        keep[positions] = False
        if len(positions):
            set_aside[reason] = sheet.rows[positions]

    put_aside("blank", _blank(sheet))
    put_aside("repeats the header", _repeated_headers(sheet))
    if comments:
        put_aside(COMMENTED, _commented(sheet, int(keep.sum())))
    put_aside("units below the header", _units(sheet, np.flatnonzero(keep)))
    put_aside(SUMMARY, _foot(sheet, np.flatnonzero(keep)))
    columns = sheet.columns if keep.all() else [column.filter(keep) for column in sheet.columns]
    return replace(sheet, columns=columns, rows=sheet.rows[keep], set_aside=set_aside)


def _where(mask: pa.ChunkedArray) -> Array:
    return np.flatnonzero(np.asarray(pc.fill_null(mask, False)))


def _blank(sheet: Sheet) -> Array:
    positions = np.arange(len(sheet.rows))
    for column in sheet.columns:
        cells = column if len(positions) == len(column) else column.take(positions)
        if pa.types.is_string(cells.type):
            empty = pc.is_in(pc.utf8_trim(cells, " \t\xa0\0\x1a"), _NOTHING)
        else:
            empty = pc.is_null(cells, nan_is_null=True)
        positions = positions[_where(empty)]
        if not len(positions):
            break
    return positions


def _repeated_headers(sheet: Sheet) -> Array:
    """Left by pasting one file below another."""
    positions = np.arange(len(sheet.rows))
    for header, column in zip(sheet.headers.names, sheet.columns, strict=True):
        if header and len(positions):
            cells = column if len(positions) == len(column) else column.take(positions)
            positions = positions[_where(pc.equal(pc.utf8_trim(cells.cast(pa.string()), " \ufeff"), header))]
    return positions if any(sheet.headers.names) else positions[:0]


def _commented(sheet: Sheet, rows: int) -> Array:
    if not sheet.columns or not pa.types.is_string(sheet.columns[0].type):
        return np.arange(0)
    marked = _where(pc.starts_with(sheet.columns[0], "#"))
    errors = pc.match_substring_regex(sheet.columns[0].take(marked), r"^#(N/A|NA$|[A-Z/0]+[!?]$)")
    marked = np.delete(marked, _where(errors))
    # Where most rows start with #, it is how tags are written.
    return marked if len(marked) <= rows / 2 else marked[:0]


def _units(sheet: Sheet, positions: Array) -> Array:
    cells = [cell for cell in sheet.cells(positions[0]) if cell.strip("-")] if len(positions) else []
    are_units = bool(cells) and all(_UNIT.fullmatch(cell) for cell in cells)
    return positions[:1] if are_units else positions[:0]


def _foot(sheet: Sheet, positions: Array) -> Array:
    """The last rows, as far as they are totals or lone sentences."""
    count = 0
    labels = {""}
    for position in positions[::-1][:_FOOT_ROWS]:
        cells = sheet.cells(position)
        filled = [cell for cell in cells if cell] or [""]
        only_first_cell = len(cells) > 1 and len(filled) == 1 and cells[0] != ""
        is_note = only_first_cell and (" " in cells[0] or not header_key(cells[0].strip("`-=")))
        is_total = filled[0] in cells[:3] and _SUMMARY.fullmatch(filled[0])
        if not (is_note or is_total):
            break
        if filled[0] in labels:  # a site may be coded SUM, and then has more rows than one
            return positions[:0]
        count += 1
        labels.add(filled[0])
    return positions[len(positions) - count :] if count < min(_FOOT_ROWS, len(positions) / 2) else positions[:0]
