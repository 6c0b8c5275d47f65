"""From files of any format to sheets. The format is told by the content, since extensions are often wrong."""

import re
from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from fnmatch import fnmatchcase
from pathlib import Path
from typing import TypeAlias

import pandas as pd

from ipmfit.census.files import file_labels
from ipmfit.census.formats.delimited import read_delimited
from ipmfit.census.formats.file_names import YEAR, years_in_name
from ipmfit.census.formats.frames import read_frame, read_parquet
from ipmfit.census.formats.headers import NoTable, count_expected, header_key
from ipmfit.census.formats.r_frames import open_r_file
from ipmfit.census.formats.sheets import Sheet, only_data
from ipmfit.census.formats.unpacking import file_bytes
from ipmfit.census.formats.workbooks import open_workbook
from ipmfit.messages import InputError, listed, suggest
from ipmfit.spec.census import TableSpec
from ipmfit.spec.evaluation import fold

Sources: TypeAlias = Sequence[Path] | pd.DataFrame
Readers = dict[str, Callable[[], Sheet]]


class SeveralSheets(InputError):
    def __init__(self, names: list[str], file: str) -> None:
        fix = f'Say which to read with `sheet: "{names[0]}"`, or give a list of them, or `sheet: "*"` for all.'
        super().__init__(f"several sheets could hold the data: {listed(names, 30)}.", place=file, fix=fix)
        self.names = names


def open_sheets(spec: TableSpec, sources: Sources, expected: Collection[str]) -> list[Sheet]:
    """The rows of data in all the sources. The `expected` names help to find the sheet, separator and header."""
    keys = {header_key(name) for name in expected}
    if isinstance(sources, pd.DataFrame):
        sheets = [replace(read_frame(sources), file="data frame")]
    else:
        paths = list(dict.fromkeys(map(Path, sources)))
        labelled = sorted(zip(file_labels(paths), paths, strict=True))
        unmatched = dict.fromkeys(spec.sheet, "")
        sheets = [sheet for label, path in labelled for sheet in _open_file(path, label, spec, keys, unmatched)]
        for pattern, fix in unmatched.items():
            if fix:
                raise InputError(f"there is no sheet `{pattern}`.", place=listed(dict(labelled), 3), fix=fix)
    sheets = [only_data(sheet, comments=spec.comments) for sheet in sheets]
    if not any(len(sheet.rows) for sheet in sheets):
        place = listed(sheet.label for sheet in sheets)
        raise InputError("there are no rows of data below a header.", place=place, fix="Check `files`.")
    return sheets


def _open_file(
    path: Path, label: str, spec: TableSpec, expected: Collection[str], unmatched: dict[str, str]
) -> list[Sheet]:
    """`unmatched` holds the entries of `sheet` that no file has had so far, each with advice on its spelling."""
    try:
        data = file_bytes(path)
        if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
            sheets = _choose(
                _asked_for(open_workbook(data, spec, expected), spec.sheet, unmatched), spec.sheet, expected
            )
        elif re.match(rb"RD[XAB][23]\r?\n|X\n\0|B\n[\0\2\3]\0|A\r?\n[23]\r?\n[0-9]{6}", data):
            sheets = _choose(_asked_for(open_r_file(data), spec.sheet, unmatched), spec.sheet, expected)
        elif data.startswith(b"PAR1\x15"):
            sheets = [read_parquet(data)]
        else:
            sheets = [read_delimited(data, spec, expected)]
    except InputError as fault:
        raise fault.at(label) from None
    names = [sheet.name for sheet in sheets]
    # A sheet for each year is plainly one census. Other sheets may be raw and corrected copies of the same data.
    if len(sheets) > 1 and not spec.sheet and len(set(map(_undated, names))) > 1 and not _one_for_each_year(names):
        raise SeveralSheets(names, label)
    return [replace(sheet, file=label) for sheet in sheets]


def _undated(name: str) -> str:
    return YEAR.sub("{year}", fold(name))


def _one_for_each_year(names: Sequence[str]) -> bool:
    """As in `Census 2019`, `2020 data` and `plants_2021`."""
    years = [years_in_name(name) for name in names]
    return all(years) and len(set(map(min, years))) == len(names)


def _asked_for(readers: Readers, patterns: Sequence[str], unmatched: dict[str, str]) -> Readers:
    """A file needs only one of the names under `sheet`, since each year's workbook may have its own."""
    chosen: set[str] = set()
    for pattern in patterns:
        found = _matching(pattern, readers)
        chosen.update(found)
        if found:
            unmatched.pop(pattern, None)
        elif pattern in unmatched:
            unmatched[pattern] = suggest(pattern, readers)
    if patterns and not chosen:
        fix = f"{suggest(patterns[0], readers)} If the name differs between files, list each under `sheet`."
        raise InputError(f"there is no sheet {listed(f'`{pattern}`' for pattern in patterns)}.", fix=fix)
    # The only sheet of a file goes by the name of the file.
    if len(readers) == 1:
        return {"": next(iter(readers.values()))}
    return {name: readers[name] for name in chosen or readers}


def _choose(readers: Readers, patterns: Sequence[str], expected: Collection[str]) -> list[Sheet]:
    """The sheets that are asked for; failing that, those with a fair share of the expected headers."""
    sheets = []
    lack = InputError("the file has no sheets.", fix="Save it again.")
    for name in sorted(readers):
        try:
            sheets.append(replace(readers[name](), name=name))
        except InputError as fault:
            lack = fault.at(f"sheet {name}") if name else fault
            if not isinstance(fault, NoTable):
                raise lack from None
    if not sheets:
        raise lack
    known = {sheet: count_expected(sheet.headers.names, expected) for sheet in sheets}
    most = max(known.values())
    if patterns or not most:
        return sheets
    # A year whose headers are spelt differently still belongs with the other years.
    kinds = {_undated(sheet.name) for sheet in sheets if known[sheet] > most / 2}
    names = [sheet.name for sheet in sheets if _undated(sheet.name) in kinds]
    kinds |= {
        _undated(sheet.name)
        for sheet in sheets
        if known[sheet] >= most / 2 and _one_for_each_year([*names, sheet.name])
    }
    first, *others = (sheet for sheet in sheets if _undated(sheet.name) in kinds)
    unread = {one.name: one.header_row + len(one.rows) for one in sheets if _undated(one.name) not in kinds}
    return [replace(first, passed_over=unread), *others]


def _matching(pattern: str, names: Collection[str]) -> list[str]:
    found = [name for name in names if fold(name) == fold(pattern)]
    return found or [name for name in names if fnmatchcase(fold(name), fold(pattern))]
