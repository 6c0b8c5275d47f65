"""CSV, TSV and their relatives."""

import csv
import io
import re
from collections import Counter, defaultdict
from collections.abc import Collection, Iterator
from itertools import islice

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from ipmfit import limits
from ipmfit.census.formats.decoding import to_utf8
from ipmfit.census.formats.headers import ROWS_SEARCHED, Headers, Rows, count_expected, find_header
from ipmfit.census.formats.sheets import Sheet, text_columns
from ipmfit.census.formats.unpacking import check_size
from ipmfit.messages import InputError
from ipmfit.spec.census import SEPARATORS, TableSpec

_BLOCK_CELLS = 200_000
_QUOTE_FIX = 'A cell that starts with " must end with one. Remove the stray mark, or save the file from a spreadsheet.'


def read_delimited(data: bytes, spec: TableSpec, expected: Collection[str]) -> Sheet:
    data, guessed = to_utf8(data, spec.encoding, expected)
    _refuse_other_formats(data)
    separator = SEPARATORS[spec.separator] if spec.separator else _find_separator(data, expected)
    top = list(islice(_records(data, separator), max((ROWS_SEARCHED, *spec.header_row))))
    header_row, headers = find_header(top, spec.header_row, expected)
    below = [row for row in top[header_row:] if any(row)]
    if _has_row_names(headers, below) and (separator != "," or re.search(rb'[\r\n]"', data[:100_000])):
        headers = ["", *headers]
    if 4 * len(data) * len(headers) > limits.UNPACKED_BYTES:  # blank lines are padded to the header's width
        check_size(4 * _count_lines(data) * len(headers))

    odd: dict[str, list[int]] = defaultdict(list)
    columns = _read_regular(data, separator, top[:header_row], len(headers))
    if columns is None:
        columns = _read_ragged(data, separator, header_row, len(headers), odd)
    rows = np.arange(len(columns[0]) if columns else 0) + header_row + 1
    if b'"' in data and header_row + len(rows) < _count_lines(data):
        _refuse_swallowed_rows(columns, separator, header_row)
    return Sheet(Headers(headers), columns, rows, header_row, separator=separator, guessed_encoding=guessed, uneven=odd)


def _count_lines(data: bytes) -> int:
    lone_returns = data.count(b"\r") - data.count(b"\r\n") if b"\r" in data else 0
    unfinished = 0 if data.endswith((b"\n", b"\r")) else 1
    return data.count(b"\n") + lone_returns + unfinished


def _refuse_other_formats(data: bytes) -> None:
    start = data[:4000]
    binary = len(re.findall(rb"[\x01-\x08\x0e-\x19]", start)) > len(start) / 50
    if binary or re.match(rb"\s*(%PDF|<\?xml|<!doctype|<html|\{\\rtf|SQLite format)", start, re.I):
        fix = "Save it as CSV, TSV, xlsx, xls, ods, Parquet, rds or rda."
        raise InputError("this is not a table in a format that can be read.", fix=fix)


def _records(data: bytes, separator: str) -> Iterator[list[str]]:
    lines: Iterator[str] = io.TextIOWrapper(io.BytesIO(data), encoding="utf-8", newline="")
    if separator == " ":
        lines = (line.strip().replace("\t", " ") + "\n" for line in lines)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    count = 0
    try:
        for record in reader:
            count += 1
            yield record
    except csv.Error:
        raise InputError("a cell runs on without end.", place=f"row {count + 1}", fix=_QUOTE_FIX) from None


def _find_separator(data: bytes, expected: Collection[str]) -> str:
    if declared := re.match(rb'"?sep=([,;\t|])', data, re.I):
        return declared[1].decode()

    def merit(separator: str) -> tuple[int, bool, int]:
        """The names that it reveals, and then the number of rows to which it gives one width."""
        try:
            top = list(islice(_records(data, separator), ROWS_SEARCHED))
        except InputError:
            return 0, False, 0
        known = max((count_expected(row, expected) for row in top if len(row) > 1), default=0)
        even = max(Counter(len(row) for row in top if len(row) > 1).values(), default=0)
        usual = separator != " " and even > sum(map(any, top)) / 2
        # Spaces also split a title into words, some of which may be names.
        return 0 if separator == " " else known, usual, even

    merits = {separator: merit(separator) for separator in SEPARATORS.values()}
    best = max(merits, key=merits.__getitem__)
    return best if any(merits[best]) else ","


def _has_row_names(headers: list[str], below: Rows) -> bool:
    """R's write.table gives row names no header. They differ from row to row, and every row has one."""
    if not below or any(len(row) != len(headers) + 1 for row in below) or not any(row[-1].strip() for row in below):
        return False
    return len({row[0] for row in below}) == len(below) and all(row[0].isdecimal() for row in below)


def _read_regular(data: bytes, separator: str, above: Rows, width: int) -> list[pa.ChunkedArray] | None:
    """The fast way, for a file whose rows all have the same number of cells."""
    broken_header = any("\n" in cell or "\r" in cell for row in above for cell in row)
    quoted = b'"' in data
    if separator == " " or broken_header or (quoted and f'{separator} "'.encode() in data):
        return None
    names = [str(index) for index in range(width)]
    try:
        return pyarrow.csv.read_csv(
            pa.BufferReader(data),
            pyarrow.csv.ReadOptions(column_names=names, skip_rows=len(above), use_threads=False, block_size=1 << 22),
            pyarrow.csv.ParseOptions(delimiter=separator, newlines_in_values=quoted, ignore_empty_lines=False),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
        ).columns[:width]
    except pa.ArrowInvalid:
        return None


def _read_ragged(
    data: bytes, separator: str, header_row: int, width: int, odd: dict[str, list[int]]
) -> list[pa.ChunkedArray]:
    """The columns. Rows with too few or too many cells are noted in `odd`."""
    records = islice(_records(data, separator), header_row, None)
    blocks = [text_columns([], width)]
    number = header_row
    padded: dict[int, list[int]] = {}
    while block := list(islice(records, _BLOCK_CELLS // (width + 1))):
        for row in block:
            number += 1
            if len(row) < width:
                odd["too-few-cells"].append(number)
            elif len(row) > width and any(cell.strip() for cell in row[width:]):
                prose = width > 1 and all(re.search(r"[^\W\d]{3}", cell) for cell in row[width - 1 : width + 1])
                odd["cells-joined" if prose else "too-many-cells"].append(number)
                if prose:
                    row[width - 1 :] = [f"{separator} ".join(row[width - 1 :])]
            elif len(row) > width:
                padded.setdefault(len(row), []).append(number)
        blocks.append(text_columns(block, width))
    # A stray separator pushes cells to the right, and only shows as an empty cell if the last column was empty.
    odd["extra-empty-cells"] = [
        row for rows in padded.values() if len(rows) < (number - header_row) / 2 for row in rows
    ]
    return [pa.chunked_array(pieces) for pieces in zip(*blocks, strict=True)]


def _refuse_swallowed_rows(columns: list[pa.ChunkedArray], separator: str, header_row: int) -> None:
    """A stray quote, such as a ditto mark, draws the rows after it into one cell."""
    for column in columns:
        for position in np.flatnonzero(np.asarray(pc.match_substring_regex(column, "[\r\n]"))):
            text = column[position].as_py()
            if len(text.strip().splitlines()) + text.startswith(("\r", "\n")) < 2:
                continue
            if text.count(separator) >= max(len(columns) - 1, 1) and re.search(rf"{re.escape(separator)}\S", text):
                cause = "a quotation mark opens a cell that takes in the rows below it."
                raise InputError(cause, place=f"row {header_row + 1 + position}", fix=_QUOTE_FIX)
