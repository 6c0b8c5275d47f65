"""The file's columns with few values, mapped or not, lined up with the transitions."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ipmfit.census.mapped import Mapped
from ipmfit.census.values.columns import written
from ipmfit.census.values.dates import census_times, looks_like_dates
from ipmfit.messages import InputError
from ipmfit.spec.expressions import Name, Quoted, names, source
from ipmfit.types import Array

_MOST_HEADERS = 80
_MOST_LEVELS = 2000
_MEASURES = ("size", "size_next", "survival", "year", "seeds", "flowering", "offspring_size")


@dataclass(frozen=True, eq=False)
class Category:
    header: str
    levels: list[str]
    codes: Array
    """For each transition, the place of its cell among `levels`, or -1 where it is empty."""

    @property
    def name(self) -> str:
        """As an expression writes it."""
        return written((Name(self.header),))

    def test_for(self, level: int) -> str:
        text = self.levels[level]
        return f"{self.name} == {text if text in ('0', '1') else source(Quoted(text))}"

    def count(self, rows: Array) -> Array:
        """The number of marked transitions at each level."""
        return np.bincount(self.codes[rows] + 1, minlength=len(self.levels) + 1)[1:]


def categories(mapped: Mapped) -> list[Category]:
    table, columns = mapped.records.table, mapped.records.columns
    measures = {name for role in _MEASURES for node in columns.get(role, ()) for name in names(node)}
    headers = [header for header in table.headers if header not in measures]
    if mapped.spec.layout == "wide":  # a header with digits probably belongs to one year
        headers = [header for header in headers if not any(map(str.isdigit, header))]
    positions = _positions(mapped)
    found = []
    for header in headers[:_MOST_HEADERS]:
        try:
            column = table.column(header)
        except InputError:  # a repeated header, or a column that holds lists
            continue
        if len(column.keys) > _MOST_LEVELS * len(table.parts):
            continue
        level_of_text, keys = pd.factorize(pd.Series(column.keys.to_pylist()).mask(column.missing_label))
        if 0 < len(keys) <= _MOST_LEVELS:
            spellings = pd.Series(column.texts.to_pylist()).groupby(level_of_text).first()
            found.append(Category(header, spellings.loc[0:].tolist(), level_of_text[column.codes[positions]]))
    return found


def dates_of(mapped: Mapped, header: str) -> Array:
    """For each transition, that column's date or year as a year with decimals. NaN where it cannot be read."""
    try:
        column = mapped.records.table.column(header)
        times = column.values.copy()
        if looks_like_dates(column):
            texts = column.texts.filter(~column.missing).to_pylist()
            times[~column.missing] = census_times(texts, mapped.spec.step, mapped.spec.dates)[1]
    except InputError:
        return np.full(len(mapped.transitions), np.nan)
    return np.asarray(times[column.codes[_positions(mapped)]])


def _positions(mapped: Mapped) -> Array:
    """Where the source row of each transition is in the table."""
    table = mapped.records.table
    rows = mapped.transitions
    labels = [sheet.label for sheet in table.sheets]
    if len(labels) > 1:
        sheets = rows["file"].map({label: number for number, label in enumerate(labels)}).to_numpy(np.int64)
    else:
        sheets = np.zeros(len(rows), np.int64)
    lengths = np.array([sheet.rows.max(initial=0) + 1 for sheet in table.sheets])
    starts = np.cumsum(lengths) - lengths
    position_of = np.zeros(lengths.sum(), np.int64)
    position_of[starts[table.sheet_of_row] + table.rows] = np.arange(len(table))
    return np.asarray(position_of[starts[sheets] + rows["row"].to_numpy()])
