"""From a formula to a matrix of terms, with a basis that is learned from the data and then kept."""

from dataclasses import dataclass
from functools import reduce
from itertools import product
from typing import Literal

import numpy as np

from ipmfit.messages import InputError
from ipmfit.rates.rows import label
from ipmfit.spec.evaluation import Lookup, Text, Value, evaluate, evaluate_numbers
from ipmfit.spec.expressions import Call, Node, Number, source
from ipmfit.spec.formulas import Formula, parse_formula
from ipmfit.types import Array


@dataclass(frozen=True)
class Basis:
    """How one part of a formula becomes columns."""

    kind: Literal["number", "factor", "poly", "ns"]
    levels: tuple[str, ...] = ()
    # The shares of a factor's levels; a spline's knots; a polynomial's centres and then its norms.
    numbers: tuple[float, ...] = ()

    def columns(self, value: Value) -> list[Array]:
        if self.kind == "factor":
            codes, labels = _labelled(value)
            # A level that the fit never saw gets the average effect; the fit warns of it.
            dummies = np.array([[float(name == level) for level in self.levels] for name in labels])
            dummies[[name not in self.levels for name in labels]] = self.numbers
            return list(np.moveaxis(dummies[codes], -1, 0))
        assert not isinstance(value, Text)
        if self.kind == "number":
            return [value]
        return (_orthogonal_polynomials if self.kind == "poly" else natural_spline)(value, self.numbers)


@dataclass(frozen=True)
class Design:
    formula: str
    bases: tuple[Basis, ...] = ()  # one for each of the formula's parts

    @property
    def parsed(self) -> Formula:
        return parse_formula(self.formula)

    @property
    def is_constant(self) -> bool:
        return not self.parsed.terms

    @property
    def has_factors(self) -> bool:
        return any(basis.kind == "factor" for basis in self.bases)

    @classmethod
    def learn(cls, formula: str, lookup: Lookup) -> "Design":
        return cls(formula, tuple(_learn(part, lookup) for part in parse_formula(formula).parts))

    def _layout(self) -> list[list[tuple[Node, int, str]]]:
        """For each column, the (part, column of the part, name) that are multiplied to make it."""
        formula = self.parsed
        bases = dict(zip(formula.parts, self.bases, strict=True))
        present = {frozenset(term) for term in (*formula.terms, *[()] * formula.intercept)}
        layout: list[list[tuple[Node, int, str]]] = []
        for term in formula.terms:
            choices = []
            for part in term:
                basis, name = bases[part], source(part)
                if basis.kind == "factor":
                    # As in R, the first level is left out where the rest of the term stands alone as well.
                    first = int(frozenset(term) - {part} in present)
                    choices.append([(part, i, f"{name}[{level}]") for i, level in enumerate(basis.levels)][first:])
                    if len(term) == 1:
                        present.add(frozenset())
                elif basis.kind == "number":
                    choices.append([(part, 0, name)])
                else:
                    choices.append([(part, i, f"{name}[{i + 1}]") for i in range(_degrees(part))])
            layout += map(list, product(*choices))
        return layout

    def names(self) -> list[str]:
        return ["Intercept"] * self.parsed.intercept + [":".join(n for *_, n in column) for column in self._layout()]

    def columns(self, lookup: Lookup) -> list[Array]:
        """The columns, which broadcast against one another."""
        parts = {
            part: basis.columns(_value(part, lookup, numeric=basis.kind != "factor"))
            for part, basis in zip(self.parsed.parts, self.bases, strict=True)
        }
        products = [reduce(np.multiply, (parts[part][i] for part, i, _ in column)) for column in self._layout()]
        return [np.array(1.0)] * self.parsed.intercept + products

    def matrix(self, lookup: Lookup, rows: int) -> Array:
        return np.column_stack([np.broadcast_to(column, rows) for column in self.columns(lookup)])

    def offset(self, lookup: Lookup) -> Array:
        return sum((evaluate_numbers(node, lookup) for node in self.parsed.offsets), np.array(0.0))


def inner(part: Node) -> Node:
    """The expression inside I(), C(), poly() or ns()."""
    return part.arguments[0] if isinstance(part, Call) and part.function in ("I", "C", "poly", "ns") else part


def _value(part: Node, lookup: Lookup, *, numeric: bool) -> Value:
    return (evaluate_numbers if numeric else evaluate)(inner(part), lookup)


def _degrees(part: Node) -> int:
    assert isinstance(part, Call)
    assert isinstance(part.arguments[1], Number)
    return int(part.arguments[1].value)


def _labelled(value: Value) -> tuple[Array, list[str]]:
    if isinstance(value, Text):
        return value.codes, list(value.levels)
    levels, codes = np.unique(value, return_inverse=True)
    return codes.reshape(value.shape), [label(level) for level in levels.tolist()]


def _learn(part: Node, lookup: Lookup) -> Basis:
    function = part.function if isinstance(part, Call) else ""
    value = _value(part, lookup, numeric=function in ("poly", "ns"))
    if function == "C" or isinstance(value, Text):
        codes, labels = _labelled(value)
        counts = np.bincount(codes, minlength=len(labels))
        levels = tuple(name for name, count in zip(labels, counts, strict=True) if count)
        return Basis("factor", levels, tuple((counts[counts > 0] / len(codes)).tolist()))
    if function not in ("poly", "ns"):
        return Basis("number")
    degrees = _degrees(part)
    knots = np.quantile(value, np.linspace(0, 1, degrees + 1))
    if len(np.unique(value)) <= degrees or (function == "ns" and np.diff(knots).min() <= 0):
        raise InputError(f"there are too few distinct values for `{source(part)}`.", fix="Lower its number.")
    if function == "ns":
        return Basis("ns", numbers=tuple(knots.tolist()))
    centres: list[float] = []
    norms: list[float] = []
    before, current = np.zeros_like(value), np.ones_like(value)
    for _ in range(degrees):
        centres.append(float(np.mean(value * current**2)))
        following = (value - centres[-1]) * current - (norms[-1] if norms else 0) * before
        norms.append(float(np.sqrt(np.mean(following**2))))
        before, current = current, following / norms[-1]
    return Basis("poly", numbers=(*centres, *norms))


def _orthogonal_polynomials(x: Array, numbers: tuple[float, ...]) -> list[Array]:
    """The three-term recurrence, scaled so that each column has variance 1 in the data."""
    centres, norms = numbers[: len(numbers) // 2], numbers[len(numbers) // 2 :]
    columns = [np.zeros_like(x), np.ones_like(x)]
    for centre, norm, norm_before in zip(centres, norms, (0.0, *norms), strict=False):
        columns.append(((x - centre) * columns[-1] - norm_before * columns[-2]) / norm)
    return columns[2:]


def natural_spline(x: Array, knots: tuple[float, ...]) -> list[Array]:
    """Truncated powers that span the same curves as R's ns(): cubic between the knots, straight beyond them."""
    span = knots[-1] - knots[0]

    def bend(knot: float) -> Array:
        return (np.maximum(x - knot, 0) ** 3 - np.maximum(x - knots[-1], 0) ** 3) / ((knots[-1] - knot) * span**2)

    return [(x - knots[0]) / span, *(bend(knot) - bend(knots[-2]) for knot in knots[:-2])]
