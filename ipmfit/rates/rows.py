"""A data frame as the expression language sees it."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
import pandas as pd

from ipmfit.census.formats.vocabulary import NO, YES
from ipmfit.census.notes import YEAR_IS_FACTOR, YEARLY_COLUMNS
from ipmfit.messages import InputError, listed, suggest
from ipmfit.spec.evaluation import Text, Value, evaluate, evaluate_numbers, fold, is_logical, is_missing, is_true
from ipmfit.spec.expressions import BUILT_IN, CENSUS_STATISTICS, Call, Name, Node, parse, source
from ipmfit.types import Array

CENSUS = "census"
POOLED = "census of all groups"


def label(value: object) -> str:
    """A level as it is shown: the year 2001.0 is `2001`."""
    return f"{value:.12g}" if isinstance(value, float) else str(value)


class Rows:
    """The rows of the census, or of a second table. A `shared` table is the same for every group."""

    def __init__(self, frame: pd.DataFrame, headers: tuple[str, ...] = (), *, shared: bool = False) -> None:
        self.frame = frame
        self.headers = headers
        self.shared = shared
        self._columns: dict[str, Value] = {}

    def __len__(self) -> int:
        return len(self.frame)

    def __contains__(self, name: str) -> bool:
        return name in self.frame.columns

    @property
    def yearly_columns(self) -> tuple[str, ...]:
        """The columns that came from a joined table with a row for each year, or each plot and year."""
        return tuple(self.frame.attrs.get(YEARLY_COLUMNS, ()))

    def column(self, name: str) -> Value:
        if name not in self._columns:
            if name not in self:
                if name in BUILT_IN:
                    return np.full(len(self), BUILT_IN[name])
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
            fix = "Make it a column under `census.columns`, and use that column's name."
            if node.function in CENSUS_STATISTICS:
                fix = "Give it a rate of its own."
            raise InputError(f"`{source(node)}` cannot stand inside sum() or mean(), or in a fit.", fix=fix)
        return self.column(node.name)

    def is_logical(self, node: Node) -> bool:
        """Whether an expression is true or false, which a formula codes as a factor. Its values are 1 and 0."""
        return is_logical(node, lambda name: name in self and pd.api.types.is_bool_dtype(self.frame[name]))

    def is_factor(self, node: Node) -> bool:
        """Whether an expression names groups. Years stay numbers, even where the user's file has them as a factor."""
        if node == Name("year") and self.frame.attrs.get(YEAR_IS_FACTOR):
            return True
        return isinstance(evaluate(node, self.lookup), Text)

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

    def level_named(self, name: str, text: str) -> str | float:
        """The level that a user means by a text. TRUE, yes and 1 are alike, if no level is spelt so."""
        levels = self.levels(name)[1]
        labels = tuple(map(label, levels))
        for level, written in zip(levels, labels, strict=True):
            if fold(written) == fold(text):
                return level
        numbers = _as_numbers(labels)
        wanted = _as_numbers((text,))
        if numbers is not None and wanted is not None and np.count_nonzero(numbers == wanted) == 1:
            return levels[int(np.argmax(numbers == wanted))]
        raise InputError(f"`{text}` is not a level.", fix=suggest(text, labels))

    def subset(self, keep: Array) -> "Rows":
        return Rows(self.frame.iloc[keep], self.headers)

    def locate(self, faulty: Array) -> str:
        """Where some rows are in the user's files."""
        rows = self.frame.iloc[faulty]
        by_file = rows.groupby("file", sort=False, observed=True)["row"]
        return "; ".join(f"{file}, row {listed(sorted(set(numbers)))}" for file, numbers in by_file)


def as_text(name: str, codes: Array, texts: tuple[str, ...]) -> Text:
    """Numbered plots and treatments are labels, and can still be picked by `plot == 10`."""
    numbers = None if name == "id" else _as_numbers(texts)
    if numbers is None:
        return Text(codes, texts)
    return Text(codes, texts, lambda: np.asarray(np.append(numbers, np.nan)[codes]))


@lru_cache(maxsize=4096)  # every kernel asks again for each plot
def _as_numbers(texts: tuple[str, ...]) -> Array | None:
    words = [fold(text) for text in texts]
    if all(word in YES or word in NO for word in words) and ("f" not in words or "t" in words):
        return np.array([word in YES for word in words], float)
    numbers = pd.to_numeric(np.array(texts, object), errors="coerce")
    return None if np.isnan(numbers).any() else numbers


def distinct_rows(columns: list[Array]) -> tuple[Array, Array]:
    """A code for each row, equal where all columns are, and the first row that has each code."""
    codes = np.zeros(len(columns[0]), np.int64)
    for column in columns:
        column_codes, values = pd.factorize(column, use_na_sentinel=False)
        if codes.any():  # noqa: SIM108
            codes = pd.factorize(codes * len(values) + column_codes)[0]
        else:
            codes = column_codes.astype(np.int64)
    first = np.empty(codes.max(initial=-1) + 1, np.int64)
    first[codes[::-1]] = np.arange(len(codes))[::-1]
    return codes, first


def in_order(rows: Array, codes: Sequence[Array]) -> Array:
    """Some rows, sorted by their codes in the first column, then in the second, and so on."""
    return rows[np.lexsort([column[rows] for column in reversed(codes)])]
