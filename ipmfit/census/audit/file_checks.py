"""Checks on the files themselves: the shape of their rows, their encoding, and copies."""

import numpy as np
import pandas as pd

from ipmfit.census.formats.sheets import COMMENTED, SUMMARY, Sheet
from ipmfit.census.problems import STOP, WARNING, Finding
from ipmfit.census.values.table import Table
from ipmfit.messages import Notice, listed
from ipmfit.types import Array

_ROWS = {
    "too-many-cells": (
        STOP,
        "There are rows with more cells than the header",
        "A cell that holds the separator, as a decimal comma may, needs quotes around it. "
        "If the header or the separator was mistaken, set `header_row` or `separator`.",
    ),
    "cells-joined": (
        WARNING,
        "There are rows with more cells than the header, and the words left over are read as part of the last cell",
        "Check that the extra separator is in the last cell, and not in an earlier one.",
    ),
    "extra-empty-cells": (
        WARNING,
        "A few rows end in more empty cells than the header has room for",
        "Check that no cell in them was split in two, as by a decimal comma, which moves the rest to the right.",
    ),
    "too-few-cells": (
        WARNING,
        "There are rows with fewer cells than the header, and their last cells are read as missing",
        "Check that no cell was left out in the middle, and that the file is not cut short.",
    ),
    "commented-rows": (WARNING, "Rows that start with # were set aside", "If they are data, set `comments: false`."),
    "summary-rows": (
        WARNING,
        "Rows at the end that look like totals or notes were set aside",
        "If they are data, move them higher up in the file.",
    ),
}


def check_rows(table: Table) -> list[Finding]:
    doubts = [(sheet.label, _doubtful_rows(sheet)) for sheet in table.sheets]
    findings = []
    for code, about in _ROWS.items():
        if rows := [pd.DataFrame({"file": file, "row": found[code]}) for file, found in doubts if code in found]:
            findings.append(Finding(code, *about, pd.concat(rows)))
    return findings


def _doubtful_rows(sheet: Sheet) -> dict[str, Array]:
    doubts = {code: sheet.rows[np.isin(sheet.rows, rows)] for code, rows in sheet.uneven.items()}
    aside = {"commented-rows": COMMENTED, "summary-rows": SUMMARY}
    doubts |= {code: sheet.set_aside.get(reason, np.arange(0)) for code, reason in aside.items()}
    return {code: rows for code, rows in doubts.items() if len(rows)}


def check_files(table: Table) -> list[Notice]:
    notices = []
    for page in sorted({sheet.guessed_encoding for sheet in table.sheets if sheet.guessed_encoding}):
        cells = [
            one for column in table.columns.values() for one in column.pieces if one.sheet.guessed_encoding == page
        ]
        examples = [text for one in cells for text in one.texts[:10_000].to_pylist() if not text.isascii()]
        if examples:
            files = listed(dict.fromkeys(one.sheet.label for one in cells), 3)
            finding = f"{files} is not UTF-8, and was read as {page}, which gives `{examples[0][:60]}`."
            notices.append(Notice("encoding", finding, "If that is garbled, set `encoding`; if not, set it to say so."))
    alike: dict[str, list[Sheet]] = {}
    for sheet in table.sheets:
        if len(table.sheets) > 1 and len(sheet.rows) >= 5:
            sample = [len(sheet.rows), *(sheet.cells(position) for position in (0, len(sheet.rows) // 2, -1))]
            alike.setdefault(repr(sample), []).append(sheet)
    for first, *others in alike.values():
        if copies := [sheet.label for sheet in others if sheet.columns == first.columns]:
            finding = f"{listed(copies)} has the same rows as {first.label}, and all of them are counted."
            notices.append(Notice("repeated-file", finding, "If it is a copy, narrow `files` or `sheet`."))
    return notices
