"""From a formula to a matrix of terms, with a basis that is learned from the data and then kept.

The columns span the same models as those of R's model.matrix(), less the ones that lm() would report as NA.
"""

from dataclasses import dataclass, replace
from functools import cached_property, reduce
from itertools import product
from typing import Literal

import numpy as np

from ipmfit.messages import InputError
from ipmfit.rates import curves
from ipmfit.rates.curves import natural_spline
from ipmfit.rates.rows import Rows, label
from ipmfit.spec.evaluation import Lookup, Text, Value, evaluate, evaluate_numbers
from ipmfit.spec.expressions import Call, Node, Number, source
from ipmfit.spec.formulas import INTERCEPT, Formula, Term, is_smooth, parse_formula, term_source
from ipmfit.types import Array

__all__ = ["Basis", "Design", "Smooth", "inner", "natural_spline", "repeated_columns"]

_CURVES = {"poly": curves.orthogonal_polynomials, "ns": natural_spline, "smooth": curves.smooth_columns}
_USUAL_KNOTS = 10


@dataclass(frozen=True)
class Basis:
    """How one part of a formula becomes columns."""

    kind: Literal["number", "logical", "factor", "poly", "ns", "smooth"]
    levels: tuple[str, ...] = ()
    # The shares of a factor's levels; a spline's knots; a polynomial's centres and then its norms.
    numbers: tuple[float, ...] = ()

    @property
    def has_levels(self) -> bool:
        return self.kind in ("factor", "logical")

    def suffixes(self) -> list[str]:
        """What tells the columns apart in their names."""
        if self.kind == "number":
            return [""]
        if self.has_levels:
            return [f"[{level}]" for level in self.levels]
        count = len(self.numbers) // 2 if self.kind == "poly" else len(self.numbers) - 1
        return [f"[{index + 1}]" for index in range(count)]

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
        if self.kind == "logical":
            return [1 - value, value]
        return _CURVES[self.kind](value, self.numbers)


@dataclass(frozen=True)
class Column:
    """The product of one column from each part of a term."""

    name: str
    term: Term
    picks: tuple[int, ...]  # which column of each part


@dataclass(frozen=True)
class Smooth:
    """One penalised curve. In an interaction with a factor, each level has its own."""

    name: str
    columns: list[int]
    knots: tuple[float, ...]

    @property
    def roughness(self) -> Array:
        return curves.roughness(self.knots)[: len(self.columns), : len(self.columns)]

    @property
    def has_line(self) -> bool:
        """Where its straight line is a term of its own, as in `size + s(size)`, the smooth is 0 at both ends."""
        return len(self.columns) == len(self.knots) - 1


@dataclass(frozen=True)
class Design:
    formula: str
    bases: tuple[Basis, ...] = ()  # one for each of the formula's parts
    left_out: tuple[str, ...] = ()  # columns that would repeat others, or to which R gives no coefficient

    @property
    def parsed(self) -> Formula:
        return parse_formula(self.formula)

    @property
    def is_constant(self) -> bool:
        return not self.parsed.terms

    @property
    def has_factors(self) -> bool:
        return any(basis.kind == "factor" for basis in self.bases)

    @cached_property
    def basis_of(self) -> dict[Node, Basis]:
        return dict(zip(self.parsed.parts, self.bases, strict=True))

    @classmethod
    def learn(cls, formula: str, rows: Rows) -> "Design":
        design = cls(formula, tuple(_learn(part, rows) for part in parse_formula(formula).parts))
        _refuse_ratios(design)
        return replace(design, left_out=(*_reference_levels_of_r(design), *_lines_of_smooths(design)))

    @cached_property
    def layout(self) -> list[Column]:
        present = {frozenset(term) for term in self.parsed.terms}
        layout = []
        if self.parsed.intercept:
            present.add(frozenset())
            layout.append(Column("Intercept", INTERCEPT, ()))
        for term in self.parsed.terms:
            choices = []
            for part in term:
                basis = self.basis_of[part]
                suffixes = dict(enumerate(basis.suffixes()))
                # The first level is left out where the rest of the term stands alone as well.
                if basis.has_levels and frozenset(term) - {part} in present:
                    del suffixes[0]
                    if basis.kind == "logical":
                        suffixes[1] = ""
                elif basis.has_levels and len(term) == 1:
                    present.add(frozenset())  # its levels stand in for the intercept
                choices.append([(index, source(part) + suffix) for index, suffix in suffixes.items()])
            for chosen in product(*choices):
                picks, names = zip(*chosen, strict=True)
                layout.append(Column(":".join(names), term, picks))
        return [column for column in layout if column.name not in self.left_out]

    def names(self) -> list[str]:
        return [column.name for column in self.layout]

    def names_in(self, terms: tuple[Term, ...]) -> list[str]:
        return [column.name for term in terms for column in self.layout if set(column.term) == set(term)]

    def varying(self, column: str) -> list[str]:
        """The coefficients that have a random effect for each level of a column."""
        random_terms = [random for random in self.parsed.random_terms if random.column == column]
        return [name for random in random_terms for name in self.names_in(random.terms)]

    def smooths(self) -> list[Smooth]:
        found: dict[str, Smooth] = {}
        for place, column in enumerate(self.layout):
            bases = [self.basis_of[part] for part in column.term]
            knots = next((basis.numbers for basis in bases if basis.kind == "smooth"), None)
            if knots is not None:
                name = ":".join(
                    source(part) + ("" if basis.kind == "smooth" else basis.suffixes()[pick])
                    for part, basis, pick in zip(column.term, bases, column.picks, strict=True)
                )
                found.setdefault(name, Smooth(name, [], knots)).columns.append(place)
        return list(found.values())

    def unpenalised(self) -> Array:
        """The coefficients that make each column with no penalty: a plain term, or a smooth's straight line."""
        weights = np.eye(len(self.layout))
        kept = np.ones(len(self.layout), bool)
        for smooth in self.smooths():
            kept[smooth.columns] = False
            if smooth.has_line:
                first = smooth.columns[0]
                weights[smooth.columns, first] = (np.array(smooth.knots[1:]) - smooth.knots[0]) / np.ptp(smooth.knots)
                kept[first] = True
        return weights[:, kept]

    def columns(self, lookup: Lookup) -> list[Array]:
        """The columns, which broadcast against one another."""
        parts = {}
        for part, basis in self.basis_of.items():
            value = (evaluate if basis.kind == "factor" else evaluate_numbers)(inner(part), lookup)
            parts[part] = basis.columns(value)
        return self._products(parts)

    def _products(self, parts: dict[Node, list[Array]]) -> list[Array]:
        products = []
        for column in self.layout:
            factors = [parts[part][pick] for part, pick in zip(column.term, column.picks, strict=True)]
            products.append(reduce(np.multiply, factors) if factors else np.array(1.0))
        return products

    def matrix(self, lookup: Lookup, rows: int) -> Array:
        return np.column_stack([np.broadcast_to(column, rows) for column in self.columns(lookup)])

    def offset(self, lookup: Lookup) -> Array:
        return sum((evaluate_numbers(node, lookup) for node in self.parsed.offsets), np.array(0.0))

    def without_aliases(self) -> "Design":
        """Less the columns that repeat earlier ones whatever the data, as the last of `1 + habitat:soil` does."""
        if not any(len(term) > 1 for term in self.parsed.terms) or self.smooths():
            return self
        random = np.random.default_rng(0)
        rows = 30 * len(self.layout)
        parts = {}
        for part, basis in self.basis_of.items():
            width = len(basis.suffixes())
            if basis.has_levels:
                parts[part] = list(np.eye(width)[:, random.integers(width, size=rows)])
            else:
                parts[part] = list(random.normal(size=(width, rows)))
        made_up = np.column_stack([np.broadcast_to(column, rows) for column in self._products(parts)])
        aliases = [self.layout[place].name for place in repeated_columns(made_up)]
        return replace(self, left_out=(*self.left_out, *aliases))


def inner(part: Node) -> Node:
    """The expression inside I(), C(), poly(), ns() or s()."""
    return part.arguments[0] if isinstance(part, Call) and part.function in ("I", "C", "poly", "ns", "s") else part


def repeated_columns(matrix: Array) -> list[int]:
    """The columns that are weighted sums of those before them."""
    norms = np.linalg.norm(matrix, axis=0)
    triangle = np.asarray(np.linalg.qr(matrix / np.where(norms > 0, norms, 1), mode="r"))
    kept = list(range(matrix.shape[1]))
    repeated: list[int] = []
    while True:
        new_parts = np.zeros(len(kept))
        diagonal = np.diag(np.linalg.qr(triangle[:, kept], mode="r"))
        new_parts[: len(diagonal)] = np.abs(diagonal)
        if (new_parts >= 1e-9).all():
            return repeated
        repeated.append(kept.pop(int(np.argmax(new_parts < 1e-9))))


def _reference_levels_of_r(design: Design) -> tuple[str, ...]:
    """R also leaves out a first level where the rest of the term lies inside an earlier one: `a:b + a:c`."""
    terms = [set(term) for term in design.parsed.terms]
    main_factor = any(len(term) == 1 and design.basis_of[term[0]].has_levels for term in design.parsed.terms)
    owes_a_level = not design.parsed.intercept and not main_factor  # then R's first such factor keeps them all
    left_out: list[str] = []
    for number, term in enumerate(design.parsed.terms):
        for place, part in enumerate(term):
            rest = set(term) - {part}
            if not (rest and design.basis_of[part].has_levels and any(rest <= other for other in terms[:number])):
                continue
            if not owes_a_level:
                left_out += [c.name for c in design.layout if c.term == term and c.picks[place] == 0]
            owes_a_level = False
    return tuple(dict.fromkeys(left_out))


def _lines_of_smooths(design: Design) -> list[str]:
    """The last column of each smooth whose straight line is a term of its own."""
    lines = [part for part in design.parsed.parts if is_smooth(part) and (inner(part),) in design.parsed.terms]
    return [source(part) + design.basis_of[part].suffixes()[-1] for part in lines]


def _refuse_ratios(design: Design) -> None:
    for outer, nested in design.parsed.nestings:
        if not any(design.basis_of[part].has_levels for part in outer if part in design.basis_of):
            left, right = term_source(outer), term_source(nested)
            cause = f"in a formula, a bare `{left}/{right}` is not arithmetic: R would silently fit another model."
            raise InputError(cause, fix=f"Write `I({left}/{right})` for a ratio, or `C({left})/{right}` to nest.")


def _labelled(value: Value) -> tuple[Array, list[str]]:
    if isinstance(value, Text):
        return value.codes, list(value.levels)
    levels, codes = np.unique(value, return_inverse=True)
    return codes.reshape(value.shape), [label(level) for level in levels.tolist()]


def _learn(part: Node, rows: Rows) -> Basis:
    if isinstance(part, Call) and part.function in ("poly", "ns", "s"):
        return _learn_curves(part, rows.numbers(inner(part)))
    if (isinstance(part, Call) and part.function == "C") or rows.is_factor(inner(part)):
        codes, labels = _labelled(evaluate(inner(part), rows.lookup))
        counts = np.bincount(codes, minlength=len(labels))
        levels = tuple(name for name, count in zip(labels, counts, strict=True) if count)
        return Basis("factor", levels, tuple((counts[counts > 0] / len(codes)).tolist()))
    return Basis("logical", ("FALSE", "TRUE")) if rows.is_logical(inner(part)) else Basis("number")


def _learn_curves(part: Call, values: Array) -> Basis:
    distinct = np.unique(values)
    number = next((int(argument.value) for argument in part.arguments[1:] if isinstance(argument, Number)), None)
    too_few = f"there are too few distinct values for `{source(part)}`"
    if part.function == "s":
        count = number or int(np.clip(len(distinct), 3, _USUAL_KNOTS))
        if len(distinct) < count:
            simpler = source(Call("s", (inner(part),)) if len(distinct) >= 3 else inner(part))
            raise InputError(f"{too_few}: {len(distinct)}.", fix=f"Write `{simpler}`.")
        return Basis("smooth", numbers=tuple(np.quantile(distinct, np.linspace(0, 1, count)).tolist()))
    assert number is not None
    knots = np.quantile(values, np.linspace(0, 1, number + 1))
    if len(distinct) <= number or (part.function == "ns" and np.diff(knots).min() <= 0):
        raise InputError(f"{too_few}.", fix="Lower its number.")
    if part.function == "ns":
        return Basis("ns", numbers=tuple(knots.tolist()))
    return Basis("poly", numbers=curves.polynomial_recurrence(values, number))
