"""Spreadsheets: xlsx, xls and ods."""

import datetime
import io
import zipfile
from collections.abc import Callable, Collection
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa

from ipmfit.census.formats.headers import ROWS_SEARCHED, Headers, find_header
from ipmfit.census.formats.ods import CellRange, mended_ods, merged_in_ods
from ipmfit.census.formats.sheets import Sheet, text_columns
from ipmfit.census.formats.unpacking import guarded, open_archive
from ipmfit.census.formats.xls import errors_in_xls
from ipmfit.census.formats.xlsx import mended_xlsx_parts
from ipmfit.spec.census import TableSpec


class _Workbook:
    """The cells as calamine reads them, with what it leaves out of each format."""

    def __init__(self, data: bytes) -> None:
        from python_calamine import CalamineWorkbook, SheetTypeEnum

        self.merged: dict[str, list[CellRange]] = {}
        is_zipped = data.startswith(b"PK")
        self.book = CalamineWorkbook.from_filelike(io.BytesIO(self._mended(data) if is_zipped else data))
        self.errors = {} if is_zipped else dict(zip(self.book.sheet_names, errors_in_xls(data), strict=False))
        self.names = [sheet.name for sheet in self.book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]

    def _mended(self, data: bytes) -> bytes:
        archive = open_archive(data)
        mended = {}
        if "content.xml" in archive.namelist():
            content = archive.read("content.xml")
            self.merged = merged_in_ods(content)
            mended["content.xml"] = mended_ods(content)
        elif "xl/workbook.xml" in archive.namelist():
            mended = mended_xlsx_parts(archive)
        if not mended:
            return data
        copy = io.BytesIO()
        with zipfile.ZipFile(copy, "w") as target:
            for name in dict.fromkeys(archive.namelist()):
                target.writestr(name, mended.get(name) or archive.read(name))
        return copy.getvalue()

    def values(self, name: str) -> list[list[Any]]:
        sheet = self.book.get_sheet_by_name(name)
        values = sheet.to_python(skip_empty_area=False)
        for (row, column), error in self.errors.get(name, {}).items():
            values[row][column] = error
        # A cell that is merged down a column, as a plot's name often is, holds for each of its rows.
        for (top, left), (bottom, right) in self.merged.get(name) or sheet.merged_cell_ranges or []:
            if left == right:
                for cells in values[top + 1 : bottom + 1]:
                    cells[left : left + 1] = values[top][left : left + 1]
        return values


def open_workbook(data: bytes, spec: TableSpec, expected: Collection[str]) -> dict[str, Callable[[], Sheet]]:
    """A way to read each sheet, by name."""
    book = guarded("workbook", lambda: _Workbook(data))

    def read(name: str) -> Sheet:
        values = guarded("workbook", lambda: book.values(name))
        rows = [[cell_text(value) for value in row] for row in values]
        header_row, headers = find_header(rows[: max((ROWS_SEARCHED, *spec.header_row))], spec.header_row, expected)
        return Sheet(
            Headers(headers),
            [pa.chunked_array([column]) for column in text_columns(rows[header_row:], len(headers))],
            np.arange(header_row, len(rows)) + 1,
            header_row,
            stored_numbers=frozenset(cell_text(value) for row in values for value in row if isinstance(value, float)),
        )

    return {name: partial(read, name) for name in book.names}


def cell_text(value: Any) -> str:
    """A stored value as it would be typed. A tag stored as the number 7 is `7`, not `7.0`."""
    if isinstance(value, float):
        return repr(float(value)).removesuffix(".0")
    if isinstance(value, datetime.date):
        return value.isoformat()[:10]
    return value if isinstance(value, str) else str(value)
