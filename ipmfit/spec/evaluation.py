"""The meaning of expressions, over arrays. Numbers are floats, true is 1, and a missing value is NaN."""

import operator
import re
import unicodedata
from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce

import numpy as np

from ipmfit.messages import InputError
from ipmfit.spec.expressions import COMPARISONS, Call, Name, Node, Number, Quoted, source
from ipmfit.types import Array


@dataclass(frozen=True)
class Text:
    """Text values, as codes into `levels`; -1 is missing.

    A column of a file is text until an expression uses it as a number. `numbers` then reads it as one.
    """

    codes: Array
    levels: tuple[str, ...]
    numbers: Callable[[], Array] | None = None

    @classmethod
    def single(cls, text: str) -> "Text":
        return cls(np.array(0), (text,))


Value = Array | Text
# Gives the value of a name, and of a call that the language leaves to its user, such as sum() or previous().
Lookup = Callable[[Name | Call], Value]


def evaluate(node: Node, lookup: Lookup) -> Value:
    """The value of an expression. Arrays broadcast against one another."""
    if isinstance(node, Number):
        return np.array(node.value)
    if isinstance(node, Quoted):
        return Text.single(node.text)
    if isinstance(node, Name) or not (node.function in _NUMERIC or node.function in _ANY_TYPE):
        return lookup(node)
    with np.errstate(all="ignore"):
        if node.function in _NUMERIC:
            return _NUMERIC[node.function](*(evaluate_numbers(argument, lookup) for argument in node.arguments))
        return _ANY_TYPE[node.function](node, [evaluate(argument, lookup) for argument in node.arguments])


def evaluate_numbers(node: Node, lookup: Lookup) -> Array:
    """The value of an expression that has to be a number."""
    return _numbers(evaluate(node, lookup), node)


def is_true(values: Array) -> Array:
    """Where a filter keeps a row."""
    return (values != 0) & ~np.isnan(values)


def is_missing(value: Value) -> Array:
    return value.codes < 0 if isinstance(value, Text) else np.isnan(value)


def alternatives(node: Node) -> list[Node]:
    """The parts of an expression whose values it may hand on unchanged, and whose type it therefore has."""
    if not isinstance(node, Call) or node.function not in ("ifelse", "coalesce", "previous", "next"):
        return [node]
    choices = node.arguments[1:] if node.function == "ifelse" else node.arguments
    return [part for choice in choices for part in alternatives(choice)]


def is_logical(node: Node, is_logical_column: Callable[[str], bool]) -> bool:
    """Whether R would give the expression the type `logical`. Its values here are 1 and 0 all the same."""

    def gives_true_or_false(part: Node) -> bool:
        if isinstance(part, Name):
            return is_logical_column(part.name)
        if isinstance(part, Call):
            return part.function in (*COMPARISONS, *TEXT_TESTS, "in", "and", "or", "not", "is_missing")
        return isinstance(part, Number) and part.logical

    return all(map(gives_true_or_false, alternatives(node)))


def fold(text: str) -> str:
    """Text as it is compared: capitals and stray spaces make no difference."""
    return " ".join(unicodedata.normalize("NFKC", text).split()).casefold()


def logistic(x: Array) -> Array:
    result = np.array(x, float)  # in place from here on: the bootstrap spends much of its time in this
    np.minimum(np.negative(result, out=result), 700, out=result)
    np.exp(result, out=result)
    result += 1
    return np.reciprocal(result, out=result)


def _pnorm(x: Array) -> Array:
    from scipy.special import ndtr

    return np.asarray(ndtr(x))


def _numbers(value: Value, node: Node) -> Array:
    if not isinstance(value, Text):
        return value
    if value.numbers is None:
        fix = 'Compare it with a text in quotes, as in `status == "alive"`.'
        raise InputError(f"`{source(node)}` is text, and is used as a number.", fix=fix)
    return value.numbers()


def _unless_missing(result: Array, *inputs: Value) -> Array:
    return np.where(reduce(operator.or_, map(is_missing, inputs)), np.nan, result)


def _and(a: Array, b: Array) -> Array:
    return np.where((a == 0) | (b == 0), 0.0, _unless_missing(np.array(1.0), a, b))


def _or(a: Array, b: Array) -> Array:
    return np.where(is_true(a) | is_true(b), 1.0, _unless_missing(np.array(0.0), a, b))


def _on_common_levels(texts: list[Text], key: Callable[[str], str]) -> tuple[list[Array], tuple[str, ...]]:
    levels = sorted({key(level) for text in texts for level in text.levels})
    place = {level: index for index, level in enumerate(levels)}
    return [np.array([*(place[key(level)] for level in text.levels), -1])[text.codes] for text in texts], tuple(levels)


def _compare(node: Call, values: list[Value]) -> Array:
    compare = dict(zip(COMPARISONS, _COMPARE, strict=True))[node.function]
    a, b = values
    # Two columns are compared as text only for equality: as text, "10" is less than "9".
    both_columns = all(isinstance(value, Text) and value.numbers for value in values)
    if isinstance(a, Text) and isinstance(b, Text) and not (both_columns and node.function not in ("==", "!=")):
        return _unless_missing(compare(*_on_common_levels([a, b], fold)[0]), a, b)
    a, b = map(_numbers, values, node.arguments)
    return _unless_missing(compare(a, b), a, b)


def _in(node: Call, values: list[Value]) -> Array:
    pairs = zip(node.arguments[1:], values[1:], strict=True)
    matches = [_compare(Call("==", (node.arguments[0], item)), [values[0], value]) for item, value in pairs]
    return reduce(_or, matches, _unless_missing(np.array(0.0), values[0]))


def _choose(nodes: tuple[Node, ...], values: list[Value], pick: Callable[[list[Array], float], Array]) -> Value:
    """Pick among values. Text stays text, so that the caller decides how the result is read."""

    def as_numbers() -> Array:
        return pick(list(map(_numbers, values, nodes)), np.nan)

    blank = Text(np.array(-1), ())
    values_or_blank = [blank if not isinstance(v, Text) and v.ndim == 0 and np.isnan(v) else v for v in values]
    texts = [value for value in values_or_blank if isinstance(value, Text)]
    if len(texts) < len(values) or all(text is blank for text in texts):
        return as_numbers()
    codes, levels = _on_common_levels(texts, str)
    return Text(pick(codes, -1), levels, as_numbers if all(t is blank or t.numbers for t in texts) else None)


def _ifelse(node: Call, values: list[Value]) -> Value:
    test = _numbers(values[0], node.arguments[0])

    def pick(branches: list[Array], missing: float) -> Array:
        return np.where(np.isnan(test), missing, np.where(test != 0, branches[0], branches[1]))

    return _choose(node.arguments[1:], values[1:], pick)


def _coalesce(node: Call, values: list[Value]) -> Value:
    def pick(choices: list[Array], missing: float) -> Array:
        return reduce(lambda a, b: np.where(np.isnan(a) | (a == missing), b, a), choices)

    return _choose(node.arguments, values, pick)


def as_text(value: Value) -> Text:
    """The value as text that is never read as a number."""
    if isinstance(value, Text):
        return Text(value.codes, value.levels)
    distinct, codes = np.unique(value, return_inverse=True)
    levels = tuple(repr(float(number) + 0.0).removesuffix(".0") for number in distinct[~np.isnan(distinct)])
    return Text(np.where(np.isnan(value), -1, codes.reshape(value.shape)), levels)


def _has_code(cell: str, code: str) -> bool:
    """Whether the code stands alone: `1, 200` holds 1 and 200 but not 20, and `1.5` holds neither 1 nor 5."""
    return re.search(rf"(?<![^\W_])(?<![0-9]\.){re.escape(code)}(\.0+)?(?![^\W_]|\.[0-9])", cell) is not None


TEXT_TESTS: dict[str, Callable[[str, str], bool]] = {
    "has_code": _has_code,
    "contains": operator.contains,
    "starts_with": str.startswith,
}


def _search(node: Call, values: list[Value]) -> Array:
    """Whether a cell holds any of the texts. An empty cell holds none, so the result is never missing."""
    cells, *sought = map(as_text, values)
    if any(text.codes.ndim or text.codes < 0 for text in sought):
        fix = f'Write them as in `{node.function}(notes, "dead", 2)`.'
        raise InputError(f"`{source(node)}` can only look for numbers and texts in quotes.", fix=fix)
    test = TEXT_TESTS[node.function]
    words = [fold(text.levels[int(text.codes)]) for text in sought]
    held = [any(test(cell, word) for word in words) for cell in map(fold, cells.levels)]
    return np.asarray(np.array([*held, False], float)[cells.codes])


_COMPARE = (operator.eq, operator.ne, operator.lt, operator.le, operator.gt, operator.ge)
_NUMERIC: dict[str, Callable[..., Array]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "^": np.power,
    "negative": np.negative,
    "and": _and,
    "or": _or,
    "not": lambda a: _unless_missing(a == 0, a),
    "log": np.log,
    "log10": np.log10,
    "log1p": np.log1p,
    "exp": np.exp,
    "sqrt": np.sqrt,
    "abs": np.abs,
    "sign": np.sign,
    "round": np.round,
    "floor": np.floor,
    "logistic": logistic,
    "pnorm": _pnorm,
    "min": lambda *values: reduce(np.minimum, values),
    "max": lambda *values: reduce(np.maximum, values),
}
_ANY_TYPE: dict[str, Callable[[Call, list[Value]], Value]] = {
    **dict.fromkeys(COMPARISONS, _compare),
    **dict.fromkeys(TEXT_TESTS, _search),
    "text": lambda _, values: as_text(values[0]),
    "in": _in,
    "ifelse": _ifelse,
    "coalesce": _coalesce,
    "is_missing": lambda _, values: is_missing(values[0]).astype(float),
}
