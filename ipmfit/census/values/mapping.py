"""Evaluating expressions over a table's cells, and tracing what goes wrong back to its rows."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pyarrow as pa

from ipmfit.census.values.cells import among
from ipmfit.census.values.labels import Labels
from ipmfit.census.values.numerals import Trouble, matches
from ipmfit.census.values.table import Column, Table
from ipmfit.messages import InputError
from ipmfit.spec.evaluation import (
    Lookup,
    Text,
    Value,
    alternatives,
    as_text,
    evaluate,
    evaluate_numbers,
    fold,
    is_logical,
    is_missing,
    is_true,
)
from ipmfit.spec.expressions import ACROSS_ROWS, TEXT_FUNCTIONS, Call, Name, Node, Quoted, calls, source, walk
from ipmfit.types import Array

_MAY_BE_UNDEFINED = ("log", "log10", "log1p", "sqrt", "/", "^")
_CODE_LIKE = r"^0[0-9]+$|^[0-9]+[eE][0-9]+$"  # 007 and 1E5


@dataclass
class Result:
    """The numbers that an expression gives, and the rows where they cannot be trusted."""

    values: Array
    unreadable: dict[Column, Array]
    """For each column that was used as numbers, the rows where its cell was needed and is no number."""
    undefined: Array | None = None
    """Rows where arithmetic on known values has no answer, as with the log of a negative number."""


class Expression:
    """One expression over one table. `given` are values that stand in for names.

    `across_rows` works out previous(), next() and total().
    """

    def __init__(
        self,
        node: Node,
        table: Table,
        given: dict[str, Array] | None = None,
        across_rows: Callable[[Call, Lookup], Value] | None = None,
    ) -> None:
        self.node = node
        self.table = table
        self.given = given or {}
        self.across_rows = across_rows
        self._quoted = {fold(item.text) for item in walk(node) if isinstance(item, Quoted)} - {""}
        self._textual = bool(self._quoted or calls(node, TEXT_FUNCTIONS))
        self._used_as_numbers: dict[int, Column] = {}  # by the identity of each mention

    def numbers(self, *, yes_or_no: bool = False) -> Result:
        """With `yes_or_no`, a plain column of such words is read whatever else it holds."""
        values = self._for_each_row(evaluate_numbers(self.node, self._lookup)).astype(float)
        everywhere = np.ones(len(values), bool)
        result = Result(values, self._unreadable(everywhere))
        if yes_or_no and isinstance(self.node, Name):
            for column, bad in result.unreadable.items():
                values[bad] = column.yes_or_no[column.codes[bad]]
                bad &= np.isnan(values)
        if calls(self.node, _MAY_BE_UNDEFINED) and np.isnan(values).any():
            result.undefined = self._undefined(np.isnan(values))
        return result

    def _undefined(self, missing: Array) -> Array:
        """Of the rows without a value, those where a function had all its arguments and still gave none."""
        undefined = np.zeros(len(missing), bool)
        for node, rows in self._needed(self.node, missing):
            if isinstance(node, Call) and node.function in _MAY_BE_UNDEFINED:
                for argument in node.arguments:
                    rows = rows & ~np.isnan(evaluate_numbers(argument, self._lookup))
                if rows.any():
                    undefined |= rows & np.isnan(evaluate_numbers(node, self._lookup))
        return undefined

    def _unreadable(self, rows: Array) -> dict[Column, Array]:
        unreadable = {column: np.zeros(len(rows), bool) for column in self._used_as_numbers.values()}
        if any(column.trouble.any() for column in unreadable):
            for node, needed in self._needed(self.node, rows):
                if column := self._used_as_numbers.get(id(node)):
                    unreadable[column] |= (column.trouble != Trouble.NONE)[column.codes] & needed
        return unreadable

    def labels(self, rows: Array) -> tuple[Labels, dict[Column, Array]]:
        """The value as text in the marked rows, and the faults in any numbers that it was made from."""
        if isinstance(self.node, Name) and self.node.name not in self.given:
            column = self._column(self.node.name)
            codes = np.where(column.missing_label[column.codes], -1, column.codes)
            texts = column.texts
        else:
            self._textual = True
            text = as_text(evaluate(self.node, self._lookup))
            codes = self._for_each_row(text.codes)
            texts = pa.array(text.levels, pa.string())
        labels = Labels.of(np.where(rows, codes, -1), texts)
        return replace(labels, levels=self.levels()), self._unreadable(rows)

    def levels(self) -> tuple[str, ...]:
        """The levels in their order, if the values are those of a column that its file stores as a factor."""
        headers = [part.name for part in alternatives(self.node) if isinstance(part, Name)]
        columns = [self.table.column(header) for header in headers if header not in self.given]
        return tuple(dict.fromkeys(level for column in columns for level in column.levels))

    def is_logical(self) -> bool:
        """Whether the values are true and false, and not merely 1 and 0."""
        return is_logical(self.node, lambda name: name not in self.given and self.table.column(name).is_logical)

    def is_text(self, rows: Array) -> bool:
        """Whether a covariate names things: it is a factor, most of its cells are words, or any reads like 007."""
        if self.levels():
            return True
        if isinstance(self.node, Call) and self.node.function in ("previous", "next"):
            return Expression(self.node.arguments[0], self.table, self.given, self.across_rows).is_text(rows)
        if isinstance(self.node, Name) and self.node.name not in self.given:
            column = self.table.column(self.node.name)
            counts = np.where(column.missing, 0, np.bincount(column.codes[rows], minlength=len(column.texts)))
            words = counts[column.trouble == Trouble.TEXT].sum()
            # A lone N or Y among treatments is not yes or no.
            numbers = counts[(column.trouble != Trouble.TEXT) & np.isnan(column.yes_or_no)].sum()
            answers = counts[~np.isnan(column.yes_or_no)].sum()
            if words and words >= numbers and (words > answers / 10 or numbers):
                return True
            return bool(counts[matches(column.texts, _CODE_LIKE)].any())
        probe = Expression(self.node, self.table, self.given, self.across_rows)
        probe._textual = True
        value = evaluate(self.node, probe._lookup)
        if not isinstance(value, Text) or value.numbers is None:
            return isinstance(value, Text)
        codes = self._for_each_row(value.codes)[rows]
        words = np.isnan(self._for_each_row(value.numbers())[rows]) & (codes >= 0)
        coded = matches(pa.array(value.levels, pa.string()), _CODE_LIKE)[codes[codes >= 0]].any()
        return bool(coded or words.sum() >= max((codes >= 0).sum() / 2, 1))

    def _for_each_row(self, values: Array) -> Array:
        return np.broadcast_to(values, len(self.table))

    def _lookup(self, node: Name | Call) -> Value:
        if isinstance(node, Call):
            if self.across_rows is None:
                cause = f"`{source(node)}` needs the id, year and plot of each row, so it cannot be part of them."
                raise InputError(cause, fix="Give it a column of its own.")
            return self.across_rows(node, self._lookup)
        if node.name in self.given:
            return self.given[node.name]
        column = self._column(node.name)
        if not self._textual and not column.trouble.any():
            return self._as_numbers(node, column)
        # A text that the expression asks for by name is a value, even if it usually means missing.
        missing = column.missing & ~among(column.keys, self._quoted)
        codes = np.where(missing, -1, np.arange(len(missing), dtype=np.int32))[column.codes]
        return Text(codes, tuple(column.texts.to_pylist()), partial(self._as_numbers, node, column))

    def _column(self, name: str) -> Column:
        column = self.table.column(name)
        column.refuse_uncalculated()
        return column

    def _as_numbers(self, node: Name, column: Column) -> Array:
        self._used_as_numbers[id(node)] = column
        return column.values[column.codes]

    def _needed(self, node: Node, rows: Array) -> Iterator[tuple[Node, Array]]:
        """Each part of the tree with the rows where it counts: `ifelse(ht == "eaten", NA, ht)` never reads `eaten`."""
        yield node, rows
        if not isinstance(node, Call):
            return
        masks = [rows] * len(node.arguments)
        if node.function in ("ifelse", "and", "or"):
            first = evaluate_numbers(node.arguments[0], self._lookup)
            true = is_true(first)
            false = first == 0
            later = {"ifelse": [true, false], "and": [~false], "or": [~true]}[node.function]
            masks[1:] = [rows & mask for mask in later]
        elif node.function in ACROSS_ROWS:
            masks = [np.ones(len(rows), bool)]
        elif node.function == "coalesce":
            for index, argument in enumerate(node.arguments[:-1]):
                masks[index + 1] = masks[index] & is_missing(evaluate(argument, self._lookup))
        for argument, mask in zip(node.arguments, masks, strict=True):
            yield from self._needed(argument, mask)
