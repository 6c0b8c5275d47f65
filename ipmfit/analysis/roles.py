"""What kind of number a rate is, as far as the life cycle shows."""

import numpy as np

from ipmfit.analysis.demography import Demography
from ipmfit.rates.families import FAMILIES
from ipmfit.rates.model import Fitted, Given, GivenDistribution, Model
from ipmfit.rates.values import mean_value
from ipmfit.spec.expressions import Call, Name, Node, Number, parse, source
from ipmfit.types import Array


def rate_values(demography: Demography, name: str) -> Array:
    """Members × states. For a distribution of sizes, its mean."""
    with np.errstate(all="ignore"):
        return mean_value(demography.model, demography.parameters, demography.space.everywhere, source(Name(name)))


def is_distribution(model: Model, name: str) -> bool:
    return name in model.distributions or isinstance(model.rates[name], GivenDistribution)


def factors_of(expression: str) -> list[str]:
    """The names that an expression is a plain multiple of."""
    return [node.name for node in _factors(parse(expression, rate=True)) if isinstance(node, Name)]


def is_probability(demography: Demography, name: str) -> bool:
    """A binomial fit or a logistic(); or `survival`, `flowering`, or a factor of a survival path, that is at most 1."""
    model = demography.model
    rate = demography.model.rates.get(name)
    if isinstance(rate, Fitted):
        return rate.family == "binomial"
    if not isinstance(rate, Given):
        return False
    tree = parse(rate.expression or "0", rate=True)
    named = name in ("survival", "flowering") or (isinstance(tree, Call) and tree.function == "logistic")
    if not named and not any(name in _shares(path.rate) for path in model.paths if path.kind == "survival"):
        return False
    values = rate_values(demography, name)
    return not ((values < 0) | (values > 1 + 1e-9)).any()


def allowed_range(demography: Demography, name: str) -> tuple[float, float]:
    """What a changed rate is kept within."""
    model = demography.model
    rate = demography.model.rates[name]
    if is_probability(demography, name):
        return 0.0, 1.0
    counts = isinstance(rate, Fitted) and not FAMILIES[rate.family].continuous
    multiplies = any(name in factors_of(path.rate) for path in model.paths) and not is_distribution(model, name)
    return (0.0 if counts or multiplies else -np.inf), np.inf


def _factors(node: Node) -> list[Node]:
    if isinstance(node, Call) and node.function in ("*", "/"):
        return [factor for part in node.arguments[: 1 + (node.function == "*")] for factor in _factors(part)]
    return [node]


def _shares(expression: str) -> list[str]:
    """The names x for which x or 1 − x is a factor."""
    found = []
    for node in _factors(parse(expression, rate=True)):
        rest = isinstance(node, Call) and node.function == "-" and node.arguments[0] == Number(1.0)
        found.append(node.arguments[1] if rest and isinstance(node, Call) else node)
    return [node.name for node in found if isinstance(node, Name)]
