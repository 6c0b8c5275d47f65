"""A path's rate as a product, and which of its factors are probabilities."""

from dataclasses import dataclass

from ipmfit.rates.model import LIFE_CYCLE, PARAMETERS, Fitted, Given, GivenDistribution, Model
from ipmfit.rates.values import RateValues
from ipmfit.spec.expressions import (
    CENSUS_STATISTICS,
    COMPARISONS,
    Call,
    Name,
    Node,
    Number,
    calls,
    names,
    parse,
    source,
)
from ipmfit.types import Array

_ONE = Number(1.0)
_FROM_DATA = (*CENSUS_STATISTICS, "total")
_ALWAYS_PROBABILITIES = ("logistic", "pnorm", *COMPARISONS, "in", "and", "or", "not")
ROUNDING = 1e-9


@dataclass(frozen=True)
class Factor:
    """`node`, or with `complement` 1 − `node`. It was written in the rate `owner`, or in the path itself."""

    node: Node
    owner: str = LIFE_CYCLE
    complement: bool = False
    tied: bool = False  # to the individual's events: it is worked out from their outcomes, not from their chances

    @property
    def name(self) -> str:
        """Of the event that it would be. A factor and its complement have the same."""
        return self.node.name if isinstance(self.node, Name) else source(self.node)

    @property
    def text(self) -> str:
        return source(Call("-", (_ONE, self.node)) if self.complement else self.node)

    @property
    def is_number(self) -> bool:
        """Such as 0.5 or 1 / 3. Two paths that have the same one do not thereby share anything."""
        return not names(self.node) and not calls(self.node, _FROM_DATA)

    def mean(self, values: RateValues) -> Array:
        return values.expression(self.text, self.owner)


def factors_in(node: Node, values: RateValues, owner: str = LIFE_CYCLE) -> list[Factor]:
    """A given rate that is itself a product of rates, such as `survival * breeding`, is opened up."""
    if isinstance(node, Call) and node.function == "*":
        return [factor for part in node.arguments for factor in factors_in(part, values, owner)]
    if isinstance(node, Call) and node.function == "/":
        above, below = node.arguments
        return [*factors_in(above, values, owner), Factor(Call("/", (_ONE, below)), owner)]
    if isinstance(node, Call) and node.function == "-" and node.arguments[0] == _ONE:
        inner = factors_in(node.arguments[1], values, owner)
        if len(inner) == 1:
            return [Factor(inner[0].node, inner[0].owner, not inner[0].complement)]
        return [Factor(node.arguments[1], owner, complement=True)]
    if isinstance(node, Name) and (definition := _definition(node.name, values)) is not None:
        inner = factors_in(definition, values, node.name)
        if not inner or any(factor.name in values.model.rates for factor in inner):
            return inner
    return [] if node == _ONE else [Factor(node, owner)]


def _definition(name: str, values: RateValues) -> Node | None:
    """None for a rate that a scenario has changed, which is no longer what its expression says."""
    rate = values.model.rates.get(name)
    if not isinstance(rate, Given) or not rate.expression or any(change.rate == name for change in values.changes):
        return None
    return parse(rate.expression, rate=True)


def is_share(numbers: Array) -> bool:
    return not ((numbers < -ROUNDING) | (numbers > 1 + ROUNDING)).any()


def is_probability(node: Node, values: RateValues, owner: str = LIFE_CYCLE) -> bool:
    """A binomial rate, a logistic() or a constant from 0 to 1; or a product, complement, limit or choice of such."""
    if _is_constant(node, values.model):
        return is_share(values.expression(source(node), owner))
    if isinstance(node, Name):
        rate = values.model.rates.get(node.name)
        if isinstance(rate, Given) and rate.expression:
            return is_probability(parse(rate.expression, rate=True), values, node.name)
        return isinstance(rate, Fitted) and rate.family == "binomial"
    if not isinstance(node, Call) or node.function in _FROM_DATA:
        return False
    if node.function in _ALWAYS_PROBABILITIES:
        return True
    if node.function == "min":
        return any(is_probability(part, values, owner) for part in node.arguments)
    if node.function == "ifelse" or (node.function == "-" and node.arguments[0] == _ONE):
        return all(is_probability(part, values, owner) for part in node.arguments[1:])
    return node.function in ("*", "max") and all(is_probability(part, values, owner) for part in node.arguments)


def _is_constant(node: Node, model: Model) -> bool:
    """A ratio of the census's sums is not: `sum(recruit) / sum(flowering)` is a mean count, even below 1."""

    def stands_for_constant(name: str) -> bool:
        rate = model.rates.get(name)
        if isinstance(rate, Given):
            return not rate.expression or _is_constant(parse(rate.expression, rate=True), model)
        return rate is None and (PARAMETERS, name) in model.place

    return not calls(node, _FROM_DATA) and all(map(stands_for_constant, names(node)))


def family_of(factor: Factor, model: Model) -> str | None:
    """That of a rate which is fitted, or given as one whole distribution."""
    rate = None if factor.complement else model.rates.get(factor.name)
    if isinstance(rate, GivenDistribution) and len(rate.components) == 1 and not rate.components[0].truncate:
        return rate.components[0].family
    return rate.family if isinstance(rate, Fitted) else None
