"""The individuals on one path of the life cycle, and how they are carried from state to state.

A path's part of the kernel is rate(x) × Π chance(new value on an axis | x). Survivors grow a year older, and
offspring start at age 0. A trait that the path does not move keeps its value.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ipmfit.kernel.factors import Labelled
from ipmfit.kernel.moves import Move, next_name
from ipmfit.kernel.states import StateSpace
from ipmfit.rates.model import Level, Path
from ipmfit.spec.rates import AGE, SIZE
from ipmfit.types import Array


@dataclass(frozen=True)
class Flow:
    """One path, for one combination of the factors and outcomes that its distributions depend on."""

    path: Path
    space: StateSpace
    rate: Array  # members × the states that it leaves
    moves: tuple[Move, ...]  # that of size comes first
    levels: tuple[tuple[str, Level], ...] = ()  # of the factors that the moves depend on
    outcomes: tuple[tuple[str, float], ...] = ()  # and of the rates that they have as predictors

    @property
    def source(self) -> slice:
        return self.space.span(self.path.source)

    @property
    def target(self) -> slice:
        return self.space.span(self.path.target)

    @property
    def size_move(self) -> Move | None:
        return self.moves[0] if self.path.size else None

    @property
    def arrivals(self) -> Any:
        """Without ages or traits: members × target states × (source states or 1), or a sparse array."""
        return self.moves[0].chances if self.moves else np.ones((1, 1, 1))

    def member(self, index: int) -> "Flow":
        return replace(self, rate=self.rate[[index]], moves=tuple(move.member(index) for move in self.moves))

    def forward(self, leaving: Array) -> Array:
        """Where individuals arrive, from the numbers that leave each state. The rate is not applied."""
        if self.space.form == "factored":
            return self._aged(self._carried(leaving, len(self.moves), self._arrival_axes))
        if not isinstance(self.arrivals, np.ndarray):
            return np.asarray((self.arrivals @ leaving.T).T)
        if self.arrivals.shape[2] == 1:
            return np.asarray(self.arrivals[..., 0] * leaving.sum(axis=1, keepdims=True))
        return (self.arrivals @ leaving[..., None])[..., 0]

    def backward(self, values: Array) -> Array:
        """For each state that they leave, or for all alike, the mean of some values over where they arrive."""
        if self.space.form == "factored":
            return self._carried_back(values)
        if isinstance(self.arrivals, np.ndarray):
            return (values[:, None] @ self.arrivals)[:, 0]
        return np.asarray((self.arrivals.T @ values.T).T)

    def by_column(self, move: Move, leaving: Array) -> Array:
        """The numbers that leave each state, as the numbers that meet each column of a move's distribution."""
        earlier = 1 if next_name(SIZE) in move.given else 0
        return move.by_column(self._carried(leaving, earlier, tuple(move.given))).grouped(tuple(move.columns))

    @cached_property
    def _arrival_axes(self) -> tuple[str, ...]:
        """Those of the target's grid, but that age is still the one that individuals had."""
        moved = [move.axis for move in self.moves]
        axes = [next_name(axis) if axis in moved else axis for axis in self.space.grid(self.path.target)]
        return tuple(axis for axis in axes if axis != AGE or self.path.kind == "survival")

    def _carried(self, leaving: Array, moves: int, wanted: tuple[str, ...]) -> Labelled:
        """Through the first few moves. An axis is summed over as soon as nothing more depends on it."""
        source = self.path.source
        counts = Labelled(leaving.reshape(len(leaving), *self.space.shape(source)), tuple(self.space.grid(source)))
        for index, move in enumerate(self.moves[:moves]):
            needed = tuple(axis for later in self.moves[index + 1 : moves] for axis in later.given)
            counts = move.forward(counts, wanted + needed)
        return counts.summed_to(wanted)

    def _aged(self, counts: Labelled) -> Array:
        arrived = counts.grouped((AGE,), tuple(axis for axis in self._arrival_axes if axis != AGE))
        if self.space.ages == 1:
            return arrived[:, 0]
        aged = np.zeros((len(arrived), self.space.ages, arrived.shape[2]))
        if self.path.kind == "survival":
            aged[:, 1:] = arrived[:, :-1]
            aged[:, -1] += arrived[:, -1]  # the last class is open
        else:
            aged[:, :1] = arrived
        return aged.reshape(len(aged), -1)

    def _carried_back(self, values: Array) -> Array:
        source_axes = tuple(self.space.grid(self.path.source))
        ages = self.space.ages
        there = values.reshape(len(values), *self.space.shape(self.path.target))
        if ages > 1:
            next_age = np.minimum(np.arange(ages) + 1, ages - 1)
            there = there[:, next_age] if self.path.kind == "survival" else there[:, 0]
        worth = Labelled(there, self._arrival_axes)
        for index in reversed(range(len(self.moves))):
            still_to_come = tuple(next_name(move.axis) for move in self.moves[:index])
            worth = self.moves[index].backward(worth, source_axes + still_to_come)
        spread = worth.grouped(*((axis,) for axis in source_axes))
        shape = self.space.shape(self.path.source)
        return np.broadcast_to(spread, (len(spread), *shape)).reshape(len(spread), math.prod(shape))


def summed_rates(flows: list[Flow], space: StateSpace, members: int) -> Array:
    total = np.zeros((members, space.states))
    for flow in flows:
        total[:, flow.source] += flow.rate
    return total
