"""Finds the sizes at which a kernel jumps or has a corner, so that a mesh can start a new panel there."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import combinations

import numpy as np

from ipmfit.kernel.states import Axis, StateSpace
from ipmfit.messages import InputError
from ipmfit.rates.model import Fitted, Model
from ipmfit.rates.values import Change, RateValues
from ipmfit.spec.evaluation import Text, evaluate_numbers
from ipmfit.spec.expressions import CENSUS_STATISTICS, Call, Name, Node, parse, walk
from ipmfit.spec.rates import SIZE, STAGE
from ipmfit.types import Array

_MOST = 60
AROUND_EXACT = 0.002  # of the range, on each side of an exact size: a panel so narrow that its nodes are all but at it

RatesAlong = Callable[[Array], RateValues]


def with_model_breaks(space: StateSpace, model: Model, estimate: Array, changes: Sequence[Change] = ()) -> StateSpace:
    axes = [axis for axis in space.axes if axis.kind == "continuous"]
    return space.with_axes([replace(axis, breaks=_find_breaks(model, estimate, axis, changes)) for axis in axes])


def _find_breaks(model: Model, estimate: Array, axis: Axis, changes: Sequence[Change]) -> tuple[float, ...]:
    levels = dict(zip(model.factors, model.mix[0], strict=True)) if model.mix else {}
    lower, upper = axis.bounds
    grid = np.linspace(lower, upper, 1001)
    is_trait = axis.name in model.traits

    def rates(values: Array) -> RateValues:
        if is_trait:
            at = {SIZE: np.full(len(values), np.mean(model.bounds)), axis.name: values}
            return RateValues(model, estimate[None], at, levels, changes)
        return RateValues(model, estimate[None], {SIZE: values, STAGE: Text.single(axis.name)}, levels, changes)

    found = list(_where_switches_turn(model, rates, grid))
    found += _edges_of_arrivals(model, rates(grid), axis)
    found += _knots(model, axis.name if is_trait else SIZE)
    if not is_trait:
        found += [size for held in model.held.values() for size in held]
        found += [size for change in changes for size in (change.above, change.below) if size is not None]
    for change in changes:
        for cap in filter(np.isfinite, change.within):
            found += crossings(partial(_is_off_cap, rates, change.rate, cap), grid)
    gap = 1e-9 * (upper - lower)
    inside = sorted(size for size in found if lower + gap < size < upper - gap)
    return tuple(float(b) for a, b in zip([-np.inf, *inside], inside, strict=False) if b - a > gap)[:_MOST]


def _is_off_cap(rates: RatesAlong, name: str, cap: float, sizes: Array) -> Array:
    return np.asarray(rates(sizes).number(name) != cap)


def _is_positive(rates: RatesAlong, owner: str, switch: Node, sizes: Array) -> Array:
    values = rates(sizes)
    lookup = values.lookup(owner, columns_only=isinstance(values.model.rates.get(owner), Fitted))
    return evaluate_numbers(switch, lookup) > 0


def _where_switches_turn(model: Model, rates: RatesAlong, grid: Array) -> Iterator[float]:
    for owner, switch in switches(model):
        try:
            yield from crossings(partial(_is_positive, rates, owner, switch), grid)
        except InputError:  # a comparison of texts, which has nothing to do with size
            continue


def _edges_of_arrivals(model: Model, rates: RateValues, axis: Axis) -> Iterator[float]:
    """Where a density that arrives on this axis jumps, if that is the same for all individuals."""
    arriving = [path.size if path.target == axis.name else dict(path.traits).get(axis.name) for path in model.paths]
    margin = AROUND_EXACT * (axis.bounds[1] - axis.bounds[0])
    for name in dict.fromkeys(filter(None, arriving)):
        for part in rates.distribution(name).components:
            edges = part.family.edges(*part.values)
            if part.is_exact:
                edges = [part.values[0] - margin, part.values[0] + margin]
            for edge in edges:
                shifted = edge + part.shift
                if np.ptp(shifted) == 0:
                    yield float(shifted.flat[0])


def _knots(model: Model, predictor: str) -> Iterator[float]:
    for rate in model.rates.values():
        for design in rate.designs if isinstance(rate, Fitted) else ():
            for term, basis in zip(design.parsed.parts, design.bases, strict=True):
                if basis.kind == "ns" and isinstance(term, Call) and term.arguments[0] == Name(predictor):
                    yield from basis.numbers


def switches(model: Model) -> Iterator[tuple[str, Node]]:
    """Expressions that change sign where a comparison, min(), max(), abs() or sign() changes sides."""
    trees: list[tuple[str, Node]] = [(owner, parse(text, rate=True)) for owner, text in model.given_expressions()]
    for name, rate in model.rates.items():
        for design in rate.designs if isinstance(rate, Fitted) else ():
            trees += [(name, part) for part in (*design.parsed.parts, *design.parsed.offsets)]
    for owner, tree in trees:
        for node in walk(tree, skip=CENSUS_STATISTICS):
            if isinstance(node, Call) and node.function in ("<", "<=", ">", ">=", "min", "max"):
                yield from ((owner, Call("-", pair)) for pair in combinations(node.arguments[:10], 2))
            elif isinstance(node, Call) and node.function in ("abs", "sign"):
                yield owner, node.arguments[0]


def crossings(side: Callable[[Array], Array], grid: Array) -> list[float]:
    """By bisection."""

    def sides(sizes: Array) -> Array:
        return np.broadcast_to(np.atleast_2d(side(sizes))[0], sizes.shape)

    on_grid = sides(grid)
    index = np.flatnonzero(on_grid[:-1] != on_grid[1:])[:_MOST]
    lower = grid[index]
    upper = grid[index + 1]
    for _ in range(45 if len(index) else 0):
        middle = (lower + upper) / 2
        same = sides(middle) == on_grid[index]
        lower, upper = np.where(same, middle, lower), np.where(same, upper, middle)
    return list(upper)
