"""Model formulas as in R, such as `survival ~ s(size) + C(plot) + (size | year)`, on the expression parser."""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import pairwise
from typing import TypeGuard

from ipmfit import limits
from ipmfit.messages import InputError
from ipmfit.spec.expressions import FUNCTIONS, MANY, Call, Name, Node, Number, Parser, names, source, walk

Term = tuple[Node, ...]  # the product of its parts; several parts make an interaction
INTERCEPT: Term = ()

_FACTOR_FUNCTIONS = ("C", "factor", "as.factor")
_TERM_FUNCTIONS = dict.fromkeys(["I", "offset", *_FACTOR_FUNCTIONS], (1, 1))
_TERM_FUNCTIONS |= {"poly": (2, 2), "ns": (2, 2), "s": (1, MANY)}
_MOST_DEGREES = 20
_FEWEST_KNOTS = 3
_MOST_KNOTS = 40
# What R users may write, and what to write here.
_OTHER_FUNCTIONS = {
    "bs": "For a spline, write `s(size)` or `ns(size, 4)`.",
    "cbind": "For successes out of a number, write `{fit: sprouted ~ size, family: binomial, trials: sown}`.",
    **dict.fromkeys(["te", "ti", "t2"], "Add smooths, as in `s(size) + s(rain)`, or write `ns(size, 3) * rain`."),
}
_OTHER_ARGUMENTS = {
    "by": "For a curve in each level, write `habitat + s(size):habitat`.",
    "bs": "Leave it out: a smooth is a cubic spline. For a random effect, write `(1 | year)`.",
}


@dataclass(frozen=True)
class RandomTerm:
    """Effects that vary among the levels of a column, and that may be correlated with one another."""

    column: str
    terms: tuple[Term, ...]


@dataclass(frozen=True)
class Formula:
    response: Node | None
    terms: tuple[Term, ...]
    intercept: bool
    offsets: tuple[Node, ...]
    random_terms: tuple[RandomTerm, ...] = ()
    nestings: tuple[tuple[Term, Term], ...] = ()  # the two sides of each `a / b`

    @cached_property
    def parts(self) -> tuple[Node, ...]:
        return _all_parts(list(self.terms))

    @cached_property
    def predictors(self) -> tuple[str, ...]:
        """The columns that the fixed effects and the offsets use."""
        return tuple(dict.fromkeys(name for node in (*self.parts, *self.offsets) for name in names(node)))

    @property
    def random(self) -> tuple[str, ...]:
        """The columns that have random effects."""
        return tuple(dict.fromkeys(random.column for random in self.random_terms))


def term_source(term: Term) -> str:
    return ":".join(map(source, term)) or "1"


def random_source(random: RandomTerm) -> str:
    """A random term as it is written in a formula."""
    written = [term_source(term) for term in random.terms if term != INTERCEPT]
    if INTERCEPT not in random.terms:
        written.insert(0, "0")
    return f"({' + '.join(written) or '1'} | {source(Name(random.column))})"


def is_smooth(part: Node) -> TypeGuard[Call]:
    return isinstance(part, Call) and part.function == "s"


class _FormulaParser(Parser):
    """From the loosest operator to the tightest: + and -, * and /, %in%, the colon, and ^."""

    def __init__(self, text: str) -> None:
        super().__init__(text, FUNCTIONS | _TERM_FUNCTIONS)
        self.intercept = True
        self.removing = False  # whether what is being read comes after a minus
        self.offsets: list[Node] = []
        self.random: list[RandomTerm] = []
        self.nestings: list[tuple[Term, Term]] = []
        self._refuse_other_terms_of_r()
        self._drop_argument_names()

    def _refuse_other_terms_of_r(self) -> None:
        for token, following in pairwise(self.tokens):
            if following.text == "(" and token.text in _OTHER_FUNCTIONS:
                raise InputError(f"`{token.text}()` cannot be used in `{self.text}`.", fix=_OTHER_FUNCTIONS[token.text])
            if following.text == "=" and token.text in _OTHER_ARGUMENTS:
                raise InputError(f"`{token.text} =` cannot be used in `{self.text}`.", fix=_OTHER_ARGUMENTS[token.text])

    def _drop_argument_names(self) -> None:
        """R's named argument, as in ns(size, df = 3), means the same as the bare number."""
        for index in range(len(self.tokens) - 2, 0, -1):
            name = self.tokens[index].text
            following = self.tokens[index + 1].text
            if following == "=" and name in ("df", "degree", "k"):
                del self.tokens[index : index + 2]

    def formula(self) -> Formula:
        if not any(token.kind == "symbol" and token.text == "~" for token in self.tokens):
            raise InputError(f"`{self.text}` is no formula.", fix="Write `response ~ terms`, as in `survival ~ size`.")
        response = None if self.sees("~") else self.expression()
        self.expect("~")
        terms = self._sum()
        self.finish()
        if not terms and not self.intercept:
            raise InputError(f"`{self.text}` has nothing to estimate.", fix="Keep the intercept, or add a term.")
        # A random slope departs from a fixed one, so `s(size) + (size | year)` gets the smooth's line as a term.
        smoothed = [term[0].arguments[:1] for term in terms if len(term) == 1 and is_smooth(term[0])]
        terms = _distinct([term for random in self.random for term in random.terms if term in smoothed] + terms)
        for term in terms:
            if sum(map(is_smooth, term)) > 1:
                raise InputError(
                    f"`{term_source(term)}` multiplies two smooths.", fix="Add them, or use `ns()` in one."
                )
        return Formula(
            response,
            tuple(sorted(terms, key=len)),
            self.intercept,
            tuple(dict.fromkeys(self.offsets)),
            tuple(dict.fromkeys(self.random)),
            tuple(self.nestings),
        )

    def _sum(self) -> list[Term]:
        self.descend()
        terms: list[Term] = []
        removing_outside = self.removing
        while True:
            minus = self.take("-")
            self.removing = removing_outside != minus
            if self.token.kind == "number" and self.token.text in ("0", "1"):
                self._set_intercept()
            elif minus:
                removed = [set(term) for term in self._product()]
                terms = [term for term in terms if set(term) not in removed]
            else:
                terms = _distinct(terms + self._product())
            if not (self.sees("-") or self.take("+")):
                break
        self.removing = removing_outside
        self.nesting -= 1
        return terms

    def _set_intercept(self) -> None:
        self.intercept = (self.token.text == "1") != self.removing
        self.position += 1
        if self.sees("*", ":", "/", "^"):
            fix = "Leave the number out, or put the arithmetic inside `I(...)`."
            raise InputError(f"in `{self.text}`, a bare 0 or 1 is the intercept, and is not arithmetic.", fix=fix)

    def _product(self) -> list[Term]:
        terms = self._within()
        while self.sees("*", "/"):
            if self.take("*"):
                right = self._within()
                terms = _distinct(terms + right + _crossed(terms, right))
                continue
            if self.tokens[self.position + 1].kind == "number":
                raise self._not_arithmetic(terms)
            self.expect("/")
            right = self._within()
            self.nestings.append((_all_parts(terms), _all_parts(right)))
            terms = _distinct(terms + _crossed([_all_parts(terms)], right))
        return terms

    def _within(self) -> list[Term]:
        terms = self._interaction()
        while self.take("%"):
            self.expect("in")
            self.expect("%")
            terms = _crossed(terms, [_all_parts(self._interaction())])
        return terms

    def _interaction(self) -> list[Term]:
        terms = self._power()
        while self.take(":"):
            right = self._power()
            if not terms or not right:
                cause = f"`{self.text}` has an offset, an intercept or a random term in an interaction."
                raise InputError(cause, fix="Make it a term of its own. For a product, write `offset(a * b)`.")
            terms = _crossed(terms, right)
        return terms

    def _power(self) -> list[Term]:
        """`(a + b + c)^2` is the terms and their interactions in pairs."""
        terms = self._part()
        if not self.sees("^"):
            return terms
        order = self.tokens[self.position + 1].text
        if len(terms) < 2 or order not in list("23456789"):
            raise self._not_arithmetic(terms)
        self.position += 2
        expanded = terms
        for _ in range(int(order) - 1):
            expanded = _distinct(expanded + _crossed(expanded, terms))
        return expanded

    def _not_arithmetic(self, terms: list[Term]) -> InputError:
        base = term_source(terms[0]) if len(terms) == 1 else f"({' + '.join(map(term_source, terms))})"
        written = f"{base}{self.token.text}{self.tokens[self.position + 1].text}"
        cause = f"in a formula, a bare `{written}` is not arithmetic: R would silently fit another model."
        return InputError(cause, fix=f"Write `I({written})`.")

    def _part(self) -> list[Term]:
        if self.sees("."):
            raise InputError(f"`.` in `{self.text}` would take every column.", fix="Name the terms, as in `~ size`.")
        if not self.take("("):
            return self._single(self.atom())
        intercept_outside = self.intercept
        offsets_outside = len(self.offsets)
        if self._bar_follows():
            self.intercept = True
        terms = self._sum()
        if self.take("|"):
            if self.removing or len(self.offsets) > offsets_outside:
                raise InputError(f"`{self.text}` has a random term that cannot be read.", fix="Write `+ (1 | year)`.")
            self._add_random([INTERCEPT, *terms] if self.intercept else terms)
            self.intercept = intercept_outside
            terms = []
        self.expect(")")
        return terms

    def _bar_follows(self) -> bool:
        """Whether the brackets that have just opened hold a random term."""
        depth = 1
        for token in self.tokens[self.position :]:
            depth += {"(": 1, ")": -1}.get(token.text, 0)
            if depth == 0 or (depth == 1 and token.text == "|"):
                return depth == 1
        return False

    def _add_random(self, terms: list[Term]) -> None:
        uncorrelated = self.take("|")
        column = self.atom()
        if not isinstance(column, Name) or not self.sees(")") or not terms:
            fix = "For nested groups, add a column under census.columns that tells them apart."
            raise InputError(f"in `{self.text}`, a random term takes one column, as in `(1 | year)`.", fix=fix)
        if uncorrelated:
            self.random += [RandomTerm(column.name, (term,)) for term in terms]
        else:
            self.random.append(RandomTerm(column.name, tuple(terms)))

    def _single(self, part: Node) -> list[Term]:
        if not names(part):
            fix = "Put arithmetic inside `I(...)`."
            raise InputError(f"`{source(part)}` in `{self.text}` uses no column.", fix=fix)
        for inner in list(walk(part))[1:]:
            if isinstance(inner, Call) and inner.function in _TERM_FUNCTIONS:
                raise InputError(f"`{source(inner)}` must be a term of its own in `{self.text}`.")
        if not isinstance(part, Call):
            return [(part,)]
        if part.function == "offset":
            if self.removing:
                fix = f"Write `+ offset({source(Call('negative', part.arguments))})`."
                raise InputError(f"`- {source(part)}` does not subtract: R would silently add it.", fix=fix)
            self.offsets.append(part.arguments[0])
            return []
        if part.function in _FACTOR_FUNCTIONS:
            return [(Call("C", part.arguments),)]
        if part.function in ("poly", "ns") and not _is_whole(part.arguments[1], 1, _MOST_DEGREES):
            raise InputError(f"`{source(part)}` needs a whole number from 1 to {_MOST_DEGREES} after the comma.")
        if is_smooth(part):
            _check_knots(part)
        return [(part,)]


def _check_knots(smooth: Call) -> None:
    knots = smooth.arguments[1:]
    if len(knots) > 1 or not all(_is_whole(count, _FEWEST_KNOTS, _MOST_KNOTS) for count in knots):
        cause = f"`{source(smooth)}` takes one predictor, and a whole `k` from {_FEWEST_KNOTS} to {_MOST_KNOTS}."
        raise InputError(cause, fix="Write it like `s(size) + s(rain, k = 6)`.")


def _is_whole(node: Node, least: int, most: int) -> bool:
    return isinstance(node, Number) and node.value in range(least, most + 1)


def _all_parts(terms: list[Term]) -> Term:
    return tuple(dict.fromkeys(part for term in terms for part in term))


def _distinct(terms: list[Term]) -> list[Term]:
    first: dict[frozenset[Node], Term] = {}
    for term in terms:
        first.setdefault(frozenset(term), term)
    if len(first) > limits.FORMULA_TERMS:
        raise InputError(f"the formula has more than {limits.FORMULA_TERMS} terms.", fix="Use fewer interactions.")
    return list(first.values())


def _crossed(left: list[Term], right: list[Term]) -> list[Term]:
    return _distinct([_all_parts([a, b]) for a in left for b in right])


@lru_cache(maxsize=1024)
def parse_formula(text: str) -> Formula:
    return _FormulaParser(text).formula()
