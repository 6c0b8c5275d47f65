"""Finds the sizes at which a kernel jumps or has a corner, so that a mesh can start a new panel there."""

from collections.abc import Callable, Iterator, Sequence
from itertools import combinations

import numpy as np

from ipmfit.messages import InputError
from ipmfit.rates.model import LIFE_CYCLE, Fitted, Model, expressions_of
from ipmfit.rates.values import Change, RateValues
from ipmfit.spec.evaluation import evaluate_numbers
from ipmfit.spec.expressions import CENSUS_STATISTICS, Call, Name, Node, parse, walk
from ipmfit.types import Array

_MOST = 60


def find_breaks(
    model: Model, estimate: Array, bounds: tuple[float, float], changes: Sequence[Change] = ()
) -> tuple[float, ...]:
    levels = dict(zip(model.factors, model.mix[0], strict=True)) if model.mix else {}
    grid = np.linspace(*bounds, 1001)

    def values(sizes: Array) -> RateValues:
        return RateValues(model, estimate[None], sizes, levels, changes)

    found = [size for held in model.held.values() for size in held]
    found += [size for change in changes for size in (change.above, change.below) if size is not None]
    for change in changes:  # where a changed rate meets its cap
        for cap in filter(np.isfinite, change.within):
            found += _crossings(lambda z, c=change, cap=cap: values(z).number(c.rate) != cap, grid)  # type: ignore[misc]
    for owner, switch in _switches(model):

        def side(sizes: Array, owner: str = owner, switch: Node = switch) -> Array:
            lookup = values(sizes).lookup(owner, columns_only=isinstance(model.rates.get(owner), Fitted))
            return evaluate_numbers(switch, lookup) > 0

        try:
            found += _crossings(side, grid)
        except InputError:  # a comparison of texts, which has nothing to do with size
            continue
    for name in model.distributions:
        for part in values(grid).distribution(name).components:
            edges = (edge + part.shift for edge in part.family.edges(*part.values))
            found += [float(edge.flat[0]) for edge in edges if np.ptp(edge) == 0]
    for rate in model.rates.values():
        for design in rate.designs if isinstance(rate, Fitted) else ():
            for term, basis in zip(design.parsed.parts, design.bases, strict=True):
                if basis.kind == "ns" and isinstance(term, Call) and term.arguments[0] == Name("size"):
                    found += basis.numbers
    gap = 1e-9 * (bounds[1] - bounds[0])
    inside = sorted(size for size in found if bounds[0] + gap < size < bounds[1] - gap)
    return tuple(float(b) for a, b in zip([-np.inf, *inside], inside, strict=False) if b - a > gap)[:_MOST]


def _switches(model: Model) -> Iterator[tuple[str, Node]]:
    """Expressions that change sign where a comparison, min(), max() or abs() changes sides."""
    trees: list[tuple[str, Node]] = [(LIFE_CYCLE, parse(path.rate, rate=True)) for path in model.paths]
    for name, rate in model.rates.items():
        trees += [(name, parse(text, rate=True)) for text in expressions_of(rate)]
        for design in rate.designs if isinstance(rate, Fitted) else ():
            trees += [(name, part) for part in (*design.parsed.parts, *design.parsed.offsets)]
    for owner, tree in trees:
        for node in walk(tree, skip=CENSUS_STATISTICS):
            if isinstance(node, Call) and node.function in ("<", "<=", ">", ">=", "min", "max"):
                yield from ((owner, Call("-", pair)) for pair in combinations(node.arguments[:10], 2))
            elif isinstance(node, Call) and node.function == "abs":
                yield owner, node.arguments[0]


def _crossings(side: Callable[[Array], Array], grid: Array) -> list[float]:
    def sides(sizes: Array) -> Array:
        return np.broadcast_to(np.atleast_2d(side(sizes))[0], sizes.shape)

    on_grid = sides(grid)
    index = np.flatnonzero(on_grid[:-1] != on_grid[1:])[:_MOST]
    lower, upper = grid[index], grid[index + 1]
    for _ in range(45 if len(index) else 0):
        middle = (lower + upper) / 2
        same = sides(middle) == on_grid[index]
        lower, upper = np.where(same, middle, lower), np.where(same, upper, middle)
    return upper.tolist()
