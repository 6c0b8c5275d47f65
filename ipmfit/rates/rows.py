"""A data frame as the expression language sees it."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
import pandas as pd

from ipmfit.messages import InputError, listed, suggest
from ipmfit.spec.evaluation import Text, Value, evaluate_numbers, is_missing, is_true
from ipmfit.spec.expressions import Call, Name, Node, parse, source
from ipmfit.types import Array

CENSUS = "census"
POOLED = "census of all groups"


def label(value: object) -> str:
    """A level as it is shown: the year 2001.0 is `2001`."""
    return f"{value:.12g}" if isinstance(value, float) else str(value)


class Rows:
    """The rows of the census, or of a second table. A `shared` table is the same for every group."""

    def __init__(self, frame: pd.DataFrame, headers: tuple[str, ...] = (), *, shared: bool = False) -> None:
        self.frame, self.headers, self.shared = frame, headers, shared
        self._columns: dict[str, Value] = {}

    def __len__(self) -> int:
        return len(self.frame)

    def __contains__(self, name: str) -> bool:
        return name in self.frame.columns

    def column(self, name: str) -> Value:
        if name not in self._columns:
            if name not in self:
                if name == "alive":
                    raise InputError("`alive` is not a column of the transitions.", fix="Write `survival`.")
                known = [column for column in self.frame.columns if column not in ("file", "row", "lost")]
                fix = suggest(name, [*known, *(header for header in self.headers if header != name)])
                raise InputError(f"there is no column `{name}`.", fix=f"{fix} Columns are named under `columns`.")
            series = self.frame[name]
            if pd.api.types.is_numeric_dtype(series):
                self._columns[name] = series.to_numpy(float, na_value=np.nan)
            else:
                codes, levels = pd.factorize(series, sort=True)
                self._columns[name] = as_text(name, codes, tuple(map(str, levels.tolist())))
        return self._columns[name]

    def lookup(self, node: Name | Call) -> Value:
        if isinstance(node, Call):
            raise InputError(f"`{source(node)}` cannot stand inside sum() or mean().")
        return self.column(node.name)

    def numbers(self, node: Node) -> Array:
        return np.broadcast_to(evaluate_numbers(node, self.lookup), len(self))

    def where(self, condition: str | None) -> Array:
        return np.ones(len(self), bool) if condition is None else is_true(self.numbers(parse(condition)))

    def has(self, name: str) -> Array:
        return ~is_missing(self.column(name))

    def levels(self, name: str) -> tuple[Array, tuple[str | float, ...]]:
        """A column as codes, -1 where missing, and its sorted distinct values."""
        if isinstance(column := self.column(name), Text):
            return column.codes, column.levels
        codes, values = pd.factorize(column, sort=True)
        return codes, tuple(values.tolist())

    def subset(self, keep: Array) -> "Rows":
        return Rows(self.frame.iloc[keep], self.headers)

    def locate(self, faulty: Array) -> str:
        """Where some rows are in the user's files."""
        rows = self.frame.iloc[faulty]
        by_file = rows.groupby("file", sort=False, observed=True)["row"]
        return "; ".join(f"{file}, row {listed(sorted(set(numbers)))}" for file, numbers in by_file)


def as_text(name: str, codes: Array, texts: tuple[str, ...]) -> Text:
    """Numbered plots are labels, and can still be picked by `plot == 10`."""
    if name != "plot" or (numbers := _as_numbers(texts)) is None:
        return Text(codes, texts)
    return Text(codes, texts, lambda: np.asarray(np.append(numbers, np.nan)[codes]))


@lru_cache(maxsize=4096)  # every kernel asks again for each plot
def _as_numbers(texts: tuple[str, ...]) -> Array | None:
    numbers = pd.to_numeric(np.array(texts, object), errors="coerce")
    return None if np.isnan(numbers).any() else numbers


def distinct_rows(columns: list[Array]) -> tuple[Array, Array]:
    """A code for each row, equal where all columns are, and the first row that has each code."""
    codes = np.zeros(len(columns[0]), np.int64)
    for column in columns:
        own, values = pd.factorize(column, use_na_sentinel=False)
        codes = pd.factorize(codes * len(values) + own)[0]
    first = np.empty(codes.max(initial=-1) + 1, np.int64)
    first[codes[::-1]] = np.arange(len(codes))[::-1]
    return codes, first


def in_order(rows: Array, codes: Sequence[Array]) -> Array:
    """Some rows, sorted by their codes in the first column, then in the second, and so on."""
    return rows[np.lexsort([own[rows] for own in reversed(codes)])]
