"""The syntax of the expression language. Text is parsed to a tree here, and never reaches `eval`."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import lru_cache

from ipmfit import limits
from ipmfit.messages import InputError, suggest


@dataclass(frozen=True)
class Number:
    value: float
    logical: bool = field(default=False, compare=False)  # written as TRUE or FALSE


@dataclass(frozen=True)
class Quoted:
    text: str


@dataclass(frozen=True)
class Name:
    name: str


@dataclass(frozen=True)
class Call:
    """A function or an operator. `x in [a, b]` is the call `in` with the arguments x, a and b."""

    function: str
    arguments: tuple["Node", ...]


Node = Number | Quoted | Name | Call

MANY = 10_000
# name: the least and the most arguments
FUNCTIONS = {
    **dict.fromkeys(["log", "log10", "log1p", "exp", "sqrt", "abs", "sign", "round", "floor"], (1, 1)),
    **dict.fromkeys(["logistic", "pnorm", "is_missing"], (1, 1)),
    **dict.fromkeys(["min", "max", "coalesce"], (2, MANY)),
    "ifelse": (3, 3),
    **dict.fromkeys(["has_code", "contains", "starts_with"], (2, MANY)),
    "text": (1, 1),
}
TEXT_FUNCTIONS = ("has_code", "contains", "starts_with", "text")
CENSUS_STATISTICS = ("sum", "mean")
RATE_FUNCTIONS = FUNCTIONS | dict.fromkeys([*CENSUS_STATISTICS, "total"], (1, 1))
ACROSS_ROWS = ("previous", "next", "total")
COLUMN_FUNCTIONS = FUNCTIONS | dict.fromkeys(ACROSS_ROWS, (1, 1))
# The values of names that the user has given no meaning.
BUILT_IN = {"pi": math.pi}

COMPARISONS = ("==", "!=", "<", "<=", ">", ">=")
_BINDING = {"or": 1, "and": 2, **dict.fromkeys([*COMPARISONS, "in"], 4), "+": 5, "-": 5, "*": 6, "/": 6, "^": 8}
_PREFIX_BINDING = {"not": 3, "negative": 7}
_CONSTANTS = {"NA": math.nan, "TRUE": 1.0, "FALSE": 0.0, "true": 1.0, "false": 0.0}
_OTHER_LANGUAGES = {"&": "and", "|": "or", "!": "not", "=": "==", "%": "in", "plogis": "logistic", "ln": "log"}
_OTHER_LANGUAGES |= {"is.na": "is_missing", "pmax": "max", "pmin": "min", "if_else": "ifelse"}
_OTHER_LANGUAGES |= {"grepl": "contains", "startsWith": "starts_with", "as.character": "text"}
_OTHER_LANGUAGES |= {"lag": "previous", "lead": "next"}
_PLAIN_NAME = r"[^\W\d][\w.]*"
_TOKEN = re.compile(
    rf"""(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?)
      | (?P<word>{_PLAIN_NAME}) | `(?P<name>[^`]+)` | (?P<quoted>"[^"]*"|'[^']*')
      | (?P<symbol>\*\*|[=!<>]=|\S)""",
    re.VERBOSE,
)


@dataclass(frozen=True)
class Token:
    kind: str
    text: str
    start: int


class Parser:
    """Precedence climbing over the tokens of one text. The formula parser builds on it."""

    def __init__(self, text: str, functions: dict[str, tuple[int, int]]) -> None:
        if len(text) > limits.EXPRESSION_LENGTH:
            raise InputError(
                f"the expression has {len(text):,} characters, and the limit is {limits.EXPRESSION_LENGTH:,}.",
                fix="Split it into named rates or columns.",
            )
        self.text = text
        self.functions = functions
        self.position = 0
        self.nesting = 0
        self.tokens = [*map(_token, _TOKEN.finditer(text)), Token("end", "", len(text))]

    @property
    def token(self) -> Token:
        return self.tokens[self.position]

    def sees(self, *symbols: str) -> bool:
        return self.token.kind == "symbol" and self.token.text in symbols

    def take(self, symbol: str) -> bool:
        found = self.sees(symbol)
        if found:
            self.position += 1
        return found

    def expect(self, symbol: str) -> None:
        if not self.take(symbol):
            raise self.unexpected(f"`{symbol}`")

    def finish(self) -> None:
        if self.token.kind != "end":
            raise self.unexpected("an operator or the end")

    def unexpected(self, wanted: str) -> InputError:
        token = self.token
        if token.kind == "end":
            fix = ""
            if "(" in self.text:
                fix = "Inside { } or [ ], YAML splits text at commas: put quotes around an expression that has one."
            return InputError(f"`{self.text}` ends where {wanted} should follow.", fix=fix)
        fix = "Put a name that holds spaces or symbols in backticks, and text in quotes."
        if token.text == "%" and self.tokens[self.position + 1].text != "in":
            fix = "Write a percentage as a share: 0.8 for 80%."
        elif token.text == "=" and self.tokens[self.position - 1].text == "raw":
            fix = "For raw powers, write `size + I(size^2)`."
        elif token.text in _OTHER_LANGUAGES:
            fix = f"Write `{_OTHER_LANGUAGES[token.text]}` here."
        cause = f"`{self.text}` has `{token.text}` at character {token.start + 1}, where {wanted} should be."
        return InputError(cause, fix=fix)

    def descend(self) -> None:
        self.nesting += 1
        if self.nesting > limits.EXPRESSION_DEPTH:
            raise _too_deep()

    def expression(self, tighter_than: int = 0) -> Node:
        self.descend()
        left = self._operand()
        compared = False
        while self.token.kind == "symbol":
            negated = self.sees("not") and self.tokens[self.position + 1].text == "in"
            operator = "in" if negated else self.token.text
            binding = _BINDING.get(operator, 0)
            if binding <= tighter_than:
                break
            if compared and binding == _BINDING["=="]:
                raise InputError(f"`{self.text}` chains two comparisons.", fix="Write `a < x and x < b`.")
            compared = binding == _BINDING["=="]
            self.position += 2 if negated else 1
            if operator == "in":
                self.expect("[")
                left = Call("in", (left, *self._items("]")))
                left = Call("not", (left,)) if negated else left
            elif operator == "^":  # a power groups from the right
                left = Call(operator, (left, self.expression(binding - 1)))
            else:
                left = Call(operator, (left, self.expression(binding)))
        self.nesting -= 1
        if _depth(left) > limits.EXPRESSION_DEPTH:
            raise _too_deep()
        return left

    def _operand(self) -> Node:
        if self.take("not"):
            return Call("not", (self.expression(_PREFIX_BINDING["not"]),))
        if self.take("-"):
            return Call("negative", (self.expression(_PREFIX_BINDING["negative"]),))
        if self.take("+"):
            return self.expression(_PREFIX_BINDING["negative"])
        if self.take("("):
            inner = self.expression()
            self.expect(")")
            return inner
        return self.atom()

    def atom(self) -> Node:
        """A number, a text, a name or a function call."""
        token = self.token
        if token.kind in ("symbol", "end"):
            raise self.unexpected("a number or a name")
        self.position += 1
        if token.kind == "number":
            return Number(float(token.text))
        if token.kind == "quoted":
            return Quoted(token.text[1:-1])
        if token.kind == "word" and self.take("("):
            return self._call(token.text)
        if token.kind == "word" and token.text in _CONSTANTS:
            return Number(_CONSTANTS[token.text], logical=token.text.upper() in ("TRUE", "FALSE", "NA"))
        return Name(token.text)

    def _call(self, function: str) -> Call:
        if function not in self.functions:
            other = _OTHER_LANGUAGES.get(function)
            fix = f"Write `{other}`." if other else suggest(function, self.functions)
            if function == "scale":
                fix = "Leave it out: terms need no scaling here."
            elif function in ACROSS_ROWS:
                fix = "Make it a column under `census.columns`, and use that column's name."
            raise InputError(f"`{function}` is not a function that can be used here, in `{self.text}`.", fix=fix)
        arguments = self._items(")")
        least, most = self.functions[function]
        if not least <= len(arguments) <= most:
            wanted = f"at least {least}" if most == MANY else f"{least} to {most}"
            if least == most:
                wanted = str(least)
            raise InputError(f"`{function}` takes {wanted} argument(s), and has {len(arguments)} in `{self.text}`.")
        return Call(function, arguments)

    def _items(self, closer: str) -> tuple[Node, ...]:
        items: list[Node] = []
        while not self.take(closer):
            if items and not self.take(","):
                raise self.unexpected(f"`,` or `{closer}`")
            items.append(self.expression())
        return tuple(items)


def _token(match: re.Match[str]) -> Token:
    kind = match.lastgroup or "symbol"
    text = match.group(kind)
    if kind == "word" and text in ("and", "or", "not", "in"):
        kind = "symbol"
    return Token(kind, "^" if (kind, text) == ("symbol", "**") else text, match.start())


def _too_deep() -> InputError:
    return InputError(
        f"the expression has more than {limits.EXPRESSION_DEPTH} operations inside one another.",
        fix="Split it into named rates or columns.",
    )


def _depth(node: Node) -> int:
    level = [node]
    depth = 0
    while level:
        level = [argument for item in level if isinstance(item, Call) for argument in item.arguments]
        depth += 1
    return depth


@lru_cache(maxsize=4096)
def parse(text: str, *, rate: bool = False) -> Node:
    """The tree of an expression. Only a `rate` may use sum() and mean(), and only a column previous() and next()."""
    parser = Parser(text, RATE_FUNCTIONS if rate else COLUMN_FUNCTIONS)
    tree = parser.expression()
    parser.finish()
    return tree


def walk(node: Node, skip: tuple[str, ...] = ()) -> Iterator[Node]:
    """Every node of a tree, parents first. Calls to the functions in `skip` are given but not entered."""
    yield node
    if isinstance(node, Call) and node.function not in skip:
        for argument in node.arguments:
            yield from walk(argument, skip)


def names(node: Node, skip: tuple[str, ...] = ()) -> list[str]:
    """The names that an expression uses, in order of first use."""
    return list(dict.fromkeys(item.name for item in walk(node, skip) if isinstance(item, Name)))


def calls(node: Node, functions: tuple[str, ...]) -> list[Call]:
    """The distinct outermost calls to any of `functions`."""
    found = (item for item in walk(node, functions) if isinstance(item, Call) and item.function in functions)
    return list(dict.fromkeys(found))


def source(node: Node, tighter_than: int = 0) -> str:
    """The canonical text of a tree, which parses back to it."""
    if isinstance(node, Number):
        special = {"nan": "NA", "inf": "1e999"}
        return special.get(repr(node.value), repr(node.value).removesuffix(".0"))
    if isinstance(node, Quoted):
        return f"'{node.text}'" if '"' in node.text else f'"{node.text}"'
    if isinstance(node, Name):
        reserved = node.name in _CONSTANTS or node.name in _BINDING or node.name == "not"
        return node.name if re.fullmatch(_PLAIN_NAME, node.name) and not reserved else f"`{node.name}`"
    function, arguments = node.function, node.arguments
    binding = _BINDING.get(function) or _PREFIX_BINDING.get(function)
    if binding is None:
        return f"{function}({', '.join(map(source, arguments))})"
    if function in _PREFIX_BINDING:
        text = ("not " if function == "not" else "-") + source(arguments[0], binding)
    elif function == "in":
        text = f"{source(arguments[0], binding)} in [{', '.join(map(source, arguments[1:]))}]"
    elif function == "^":
        text = f"{source(arguments[0], binding)}^{source(arguments[1], binding - 1)}"
    else:
        left = source(arguments[0], binding if function in COMPARISONS else binding - 1)
        text = f"{left} {function} {source(arguments[1], binding)}"
    return f"({text})" if binding <= tighter_than else text
