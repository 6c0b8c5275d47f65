"""Results for spreadsheets and for R."""

import json
import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse import coo_array

from ipmfit import limits
from ipmfit.messages import InputError
from ipmfit.pipeline.folder import new_folder
from ipmfit.pipeline.results import Results
from ipmfit.pipeline.store import replacing
from ipmfit.report.file_names import file_names
from ipmfit.report.view import ALL

_FIRST = ("summary", "warnings", "coefficients")
_INTERNAL = ("model", "labels")  # only we read these
_SHEET_ROWS, _CELL_LETTERS = 1_048_575, 32_767
_FORMULA = re.compile(r"(?![+-]?[\d.]+(e[+-]?\d+)?$)\s*[=+\-@]|[\t\r]")


def export_results(source: Path, folder: Path, kind: str) -> tuple[int, list[Path]]:
    """The number of tables, and the folder of each group's matrices."""
    results = Results(source)
    names = [*_FIRST, *(name for name in results.tables if name not in (*_FIRST, *_INTERNAL, "kernel"))]
    tables = {name: _flat(results.table(name)) for name in names if name in results.tables}
    with new_folder(folder):
        if kind == "xlsx":
            _write_workbook(folder / "tables.xlsx", tables)
        for name, table in tables.items() if kind == "csv" else ():
            _write_csv(folder / f"{name}.csv", table)
        places = []
        folders = file_names(results.groups)
        for group, mesh, entries in _matrices(results):
            places.append(folder / "matrices" / ("" if group == ALL else folders[group]))
            _write_matrices(places[-1], mesh, entries)
    return len(tables), places


def _matrices(results: Results) -> Iterator[tuple[str, pd.DataFrame, pd.DataFrame]]:
    """Each group's states and the entries of its P and F."""
    if "joint_structure" in results.tables:
        yield from _whole_matrices(results)
        return
    entries = results.table("kernel")
    for group, mesh in results.table("mesh").groupby("group", sort=False):
        yield group, mesh, entries[entries["group"] == group]


def _whole_matrices(results: Results) -> Iterator[tuple[str, pd.DataFrame, pd.DataFrame]]:
    """With ages or traits the stored kernel is by size alone, so the whole is built, on the fewest points that do."""
    from ipmfit.kernel.assembly import build_kernel
    from ipmfit.kernel.tables import describe_all_states, entry_table
    from ipmfit.pipeline.stored import solved_in

    for solved in solved_in(results.table):
        space = replace(solved.space, points=solved.solver.coarsest_points)
        if space.states > limits.EXPORTED_STATES:
            cause = (
                f"the tables are written, but no matrices: with its ages or traits this model has {space.states:,} "
                f"states, and the limit is {limits.EXPORTED_STATES:,}."
            )
            raise InputError(cause, fix="Run it with fewer `mesh.points`, a higher `mesh.tolerance` or fewer ages.")
        kernel = build_kernel(solved.model, solved.estimate[None], space)
        yield solved.group, describe_all_states(space), entry_table(kernel, every_state=True)


def _flat(table: pd.DataFrame) -> pd.DataFrame:
    """A cell that holds a list becomes text."""

    def text(cell: Any) -> Any:
        return json.dumps(cell.tolist(), ensure_ascii=False) if isinstance(cell, np.ndarray) else cell

    return table.assign(**{name: table[name].map(text) for name in table if table[name].dtype == np.dtype(object)})


def _defused(cell: Any) -> Any:
    """A spreadsheet would run text that starts like a formula. After an apostrophe, it shows it."""
    return f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell


def _write_csv(path: Path, table: pd.DataFrame) -> None:
    table = table.copy(deep=False)
    for name in table.select_dtypes(exclude=["number", "bool", "datetime"]):
        table[name] = table[name].astype(object).map(_defused)
    for name in table.select_dtypes("bool"):
        table[name] = table[name].map({True: "TRUE", False: "FALSE"})
    with replacing(path) as partial:
        table.rename(columns=_defused).to_csv(partial, index=False, lineterminator="\r\n")


def _write_workbook(path: Path, tables: Mapping[str, pd.DataFrame]) -> None:
    import xlsxwriter

    options = {"constant_memory": True, "strings_to_formulas": False, "strings_to_urls": False}
    with replacing(path) as partial, xlsxwriter.Workbook(partial, options) as book:
        bold = book.add_format({"bold": True})
        for name, table in tables.items():
            for number, start in enumerate(range(0, max(len(table), 1), _SHEET_ROWS), 1):
                sheet = book.add_worksheet(name[:31] if number == 1 else f"{name[:26]} {number}")
                sheet.freeze_panes(1, 0)
                sheet.set_column(0, len(table.columns), 16)
                for column, header in enumerate(table.columns):
                    sheet.write_string(0, column, header, bold)
                for row, cells in enumerate(table[start : start + _SHEET_ROWS].itertuples(index=False), 1):
                    for column, cell in enumerate(cells):
                        _write_cell(sheet, row, column, cell)


def _write_cell(sheet: Any, row: int, column: int, cell: Any) -> None:
    if pd.isna(cell):
        return
    if isinstance(cell, bool | np.bool_):
        sheet.write_boolean(row, column, bool(cell))
    elif isinstance(cell, int | float | np.number) and np.isfinite(cell):
        sheet.write_number(row, column, cell)
    elif len(text := str(cell)) <= _CELL_LETTERS:
        sheet.write_string(row, column, text)  # `write` would take {=...} for a formula, whatever the options
    else:
        cause = f"row {row + 1} of `{sheet.name}` has a cell that is too long for a workbook."
        raise InputError(cause, fix="Export with `--format csv`.")


def _write_matrices(folder: Path, mesh: pd.DataFrame, entries: pd.DataFrame) -> None:
    """Columns are the state now and rows the state next time, as popbio and Rage expect."""
    _write_csv(folder / "mesh.csv", mesh)
    names = [f"s{state}" for state in mesh["state"]]
    where = (entries["to"] - 1, entries["from"] - 1)
    for part in ("P", "F"):
        matrix = coo_array((entries[part], where), shape=(len(names),) * 2).tocsr()
        with replacing(folder / f"{part}.csv") as partial, partial.open("w") as file:
            print("state", *names, sep=",", file=file)
            for row, name in enumerate(names):
                print(
                    name,
                    ",".join(repr(x) if x else "0" for x in matrix[[row]].toarray()[0].tolist()),
                    sep=",",
                    file=file,
                )
