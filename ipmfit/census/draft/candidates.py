"""The columns that may have a role, with what their cells hold."""

import re
from collections.abc import Iterable
from contextlib import suppress
from copy import copy
from functools import cached_property

import numpy as np
import pandas as pd

from ipmfit.census.audit.cell_checks import likely_codes
from ipmfit.census.values.columns import written
from ipmfit.census.values.conventions import Header
from ipmfit.census.values.numerals import Trouble
from ipmfit.census.values.table import Table, hide_placeholders, in_year
from ipmfit.messages import InputError
from ipmfit.spec.expressions import Name, Quoted
from ipmfit.types import Array

_MOST_CODES = 15
_MOST_UNNAMED = 200  # columns that are opened for their values alone


class Candidate:
    """A header, or in a wide file a pattern of headers. Arrays have an entry for each row."""

    def __init__(self, text: str, table: Table) -> None:
        name = hide_placeholders(text)
        self.header = Header.of(text)
        self.column = table.column(name)
        self.name = written((Name(name),))
        if not all(part.sheet.headers.find(in_year(name, part.year)) for part in table.parts):
            self.name = f"coalesce({self.name}, NA)"
        self.filled = ~self.column.missing[self.column.codes]
        self.missing_codes = likely_codes(self.column.values)
        values = self.column.values[self.column.codes]
        self.values = np.where(np.isin(values, self.missing_codes), np.nan, values)
        self.known = self.values[np.isfinite(self.values)]
        self.worded = (self.column.trouble == Trouble.TEXT)[self.column.codes]

    @cached_property
    def is_numeric(self) -> bool:
        """Words such as `dead` may stand among many different numbers, but only a few among codes."""
        most_words = 0.6 if len(np.unique(self.known)) > _MOST_CODES else 0.2
        return bool(self.filled.any() and self.worded.sum() < most_words * self.filled.sum())

    @cached_property
    def is_flag(self) -> bool:
        if not len(self.known) or self.worded.any():
            return False
        return bool(np.isin(self.known, [0, 1]).mean() > 0.98)

    @property
    def is_measurement(self) -> bool:
        return self.is_numeric and not self.is_flag and len(self.known) > 0

    @cached_property
    def is_label(self) -> bool:
        """Whether it could name things: it holds words or whole numbers."""
        return bool(self.filled.any() and not (self.known % 1).any())

    @cached_property
    def holds_years(self) -> bool:
        if not self.is_numeric or not len(self.known):
            return False
        return bool(((self.known >= 1850) & (self.known <= 2100)).mean() > 0.99)

    @property
    def only_marks(self) -> bool:
        """Whether it is a flag that says no by an empty cell."""
        return self.is_flag and not (self.known == 0).any()

    @property
    def flag(self) -> str:
        return f"coalesce({self.name}, 0)" if self.only_marks else self.name

    @cached_property
    def words(self) -> list[str]:
        return sorted(set(self.column.keys.filter(self.column.trouble == Trouble.TEXT).to_pylist()))

    @cached_property
    def labels(self) -> Array:
        """A number for each distinct text, and -1 for an empty cell."""
        numbers = np.asarray(self.column.keys.dictionary_encode().indices)
        return np.where(self.column.missing_label, -1, numbers)[self.column.codes]

    @cached_property
    def counts(self) -> pd.Series:
        """How many rows hold each text, the commonest first."""
        rows = np.bincount(self.column.codes, minlength=len(self.column.keys))
        counts = pd.Series(rows, index=self.column.keys.to_pylist())[~self.column.missing_label]
        counts = counts.groupby(level=0).sum()
        return counts[counts > 0].sort_values(ascending=False, kind="stable")

    @property
    def is_yearly(self) -> bool:
        """In a wide file, what is measured has a column for each year, and what names an individual has just one."""
        return "{" in self.header.text

    @property
    def is_notes(self) -> bool:
        return self.header.suggests("notes")

    @cached_property
    def codes(self) -> dict[str, Array]:
        """The rows that have each code, if the column holds codes. A cell of notes may hold several."""
        if self.is_flag:
            return {f"{value:g}": self.values == value for value in np.unique(self.known)}
        texts = self.column.keys.to_pylist() if self.is_notes or self.is_measurement else []
        if self.is_notes:
            cells = [re.findall(r"[^\W_]+", text) for text in texts]
            parts = pd.Series([re.findall(r"[^\W_]+", text) for text in self.counts.index], self.counts.to_numpy())
            uses = parts.explode().dropna().reset_index(name="code").groupby("code")["index"].sum()
            common = uses.nlargest(_MOST_CODES).index
            return {code: np.array([code in cell for cell in cells])[self.column.codes] for code in common}
        codes = self.counts.index if len(self.counts) <= _MOST_CODES else self.words if self.is_numeric else []
        keys = np.array(self.column.keys.to_pylist(), object) if len(codes) else np.array([])
        return {code: (keys == code)[self.column.codes] for code in codes[:_MOST_CODES]}

    def plus(self, other: "Candidate") -> "Candidate":
        """The sum of two counts, as if it were a column."""
        total = copy(self)
        total.name = f"({self.name} + {other.name})"
        total.values = self.values + other.values
        total.known = total.values[np.isfinite(total.values)]
        return total

    def a_step_later(self, following: Array) -> Array:
        """The value in the row that follows each, as `History.following` gives it."""
        return np.where(following >= 0, self.values[following], np.nan)

    def rows_with(self, codes: Iterable[str]) -> Array:
        rows = np.zeros(len(self.filled), bool)
        for code in codes:
            rows |= self.codes[code]
        return rows

    def test(self, codes: Iterable[str], *, negated: bool = False) -> str:
        """An expression that is true on the rows with any of these codes. It may be missing for an empty cell."""
        plain = self.is_flag or not self.worded.any()
        spelt = [code if plain and re.fullmatch(r"-?(0|[1-9][0-9]*)", code) else quoted(code) for code in codes]
        if self.is_notes and not self.is_flag:
            test = f"has_code({self.name}, {', '.join(spelt)})"
            return f"not {test}" if negated else test
        if len(spelt) == 1:
            return f"{self.name} {'!=' if negated else '=='} {spelt[0]}"
        return f"{self.name} {'not in' if negated else 'in'} [{', '.join(spelt)}]"

    def full_test(self, codes: Iterable[str]) -> str:
        """The same, but false for an empty cell."""
        test = self.test(codes)
        return test if self.filled.all() or test.startswith("has_code(") else f"coalesce({test}, FALSE)"


def quoted(text: str) -> str:
    return written((Quoted(text),))


class Candidates:
    """The columns of a table. Each is given at most one role."""

    def __init__(self, table: Table, texts: Iterable[str]) -> None:
        self.table = table
        self.headers = [Header.of(text) for text in texts]
        self.taken: list[Candidate] = []
        self._opened: dict[Header, Candidate | None] = {}

    def named(self, role: str) -> list[Candidate]:
        """The free columns whose headers suggest the role: the likeliest first, and then the earliest."""
        headers = [header for header in self.headers if header.suggests(role)]
        return self._free(sorted(headers, key=lambda header: (header.rank(role), header.time)))

    def free(self) -> list[Candidate]:
        return self._free(self.headers[:_MOST_UNNAMED])

    def take(self, *columns: Candidate | None) -> None:
        self.taken += [column for column in columns if column]

    def _free(self, headers: list[Header]) -> list[Candidate]:
        opened = (self._open(header) for header in headers)
        return [column for column in opened if column and column not in self.taken]

    def _open(self, header: Header) -> Candidate | None:
        if header not in self._opened:
            self._opened[header] = None
            if "`" not in header.text:
                with suppress(InputError):  # a repeated header
                    self._opened[header] = Candidate(header.text, self.table)
        return self._opened[header]


def share(rows: Array, among: Array) -> float:
    """The share of the rows `among` that are also in `rows`, and 0 if there are none."""
    return float(rows[among].mean()) if among.any() else 0.0


def correlation(first: Array, second: Array) -> float:
    """Spearman's, and 0 if there is too little to go by."""
    ranks = pd.DataFrame({"first": first, "second": second}).dropna().rank()
    if len(ranks) < 10 or (ranks.nunique() < 2).any():
        return 0.0
    return float(ranks["first"].corr(ranks["second"]))
