"""Where a path's individuals arrive on one axis, `size` or a trait: one factor of that path's part of the kernel."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import cycle
from typing import Any

import numpy as np

from ipmfit.kernel.factors import Axes, Labelled
from ipmfit.kernel.mesh import Mesh
from ipmfit.rates.distributions import Component, Distribution, Truncated
from ipmfit.spec.rates import SIZE_NEXT
from ipmfit.types import Array

_MEAN = "mean"
_SMOOTH = ("normal", "t", "sinh-arcsinh")  # these shift with their first parameter, and have no edge
_MEANS_FOR_EACH_NODE = 14  # so that refining the mesh refines them too


def next_name(axis: str) -> str:
    return f"{axis}_next"


@dataclass(frozen=True)
class Move:
    axis: str
    rate: str  # that gives the distribution; empty for a lifelong effect, which offspring draw afresh
    mesh: Mesh
    given: dict[str, int]  # the axes that the distribution depends on, with their lengths
    distribution: Distribution  # with a column for each combination of those
    chances: Any = None  # members × classes × columns; or, for one member, a sparse array

    @property
    def columns(self) -> dict[str, int]:
        return self.given

    @cached_property
    def factor(self) -> Labelled:
        shape = (len(self.chances), len(self.mesh), *self.columns.values())
        return Labelled(self.chances.reshape(shape), (next_name(self.axis), *self.columns))

    def by_column(self, counts: Labelled, kept: Axes = ()) -> Labelled:
        """Individuals by the column that they meet, and by the axes that are `kept`."""
        return counts.summed_to((*kept, *self.given))

    def forward(self, counts: Labelled, kept: Axes) -> Labelled:
        return self.by_column(counts, kept).times(self.factor, kept)

    def backward(self, worth: Labelled, kept: Axes) -> Labelled:
        return worth.times(self.factor, kept)

    def member(self, index: int) -> "Move":
        """For arithmetic alone: the distribution stays that of the batch."""
        return replace(self, chances=self.chances[[index]]) if len(self.chances) > 1 else self


@dataclass(frozen=True)
class MoveByMean(Move):
    """Individuals are sorted by the mean of their distribution, and moved from there.

    A trait that is correlated with growth depends on itself, on size and on the next size. As a table, that would be
    the whole matrix. Each individual is shared among the four nearest means, by cubic interpolation.
    """

    places: Array = field(default_factory=lambda: np.zeros((1, 1)))  # among the means: members × combinations
    _sorters: dict[Axes, list[Any]] = field(default_factory=dict, repr=False, compare=False)

    @classmethod
    def suits(cls, move: Move) -> bool:
        if len(move.given) < 3 or SIZE_NEXT not in move.given or len(move.distribution.components) > 1:
            return False
        part = move.distribution.components[0]
        is_smooth = part.family.name in _SMOOTH and not (isinstance(part.family, Truncated) or part.is_exact)
        return is_smooth and all(value.shape[1] == 1 for value in part.values[1:])

    @classmethod
    def of(cls, move: Move) -> "MoveByMean":
        part = move.distribution.components[0]
        means = np.nan_to_num(part.values[0] + part.shift, posinf=0, neginf=0)
        lowest = means.min(axis=1, keepdims=True)
        spread = np.ptp(means, axis=1, keepdims=True) + 1e-100
        count = _MEANS_FOR_EACH_NODE * move.mesh.points
        evenly = Component(
            part.family, (lowest + spread * np.linspace(0, 1, count), *part.values[1:]), part.weight, 0 * lowest
        )
        places = (means - lowest) / spread * (count - 1)
        return cls(move.axis, move.rate, move.mesh, move.given, Distribution((evenly,)), None, places)

    @property
    def columns(self) -> dict[str, int]:
        return {_MEAN: _MEANS_FOR_EACH_NODE * self.mesh.points}

    def by_column(self, counts: Labelled, kept: Axes = ()) -> Labelled:
        both = tuple(axis for axis in self.given if axis in kept)
        return self._sorted(counts.summed_to((*kept, *self.given)), both, back=False)

    def backward(self, worth: Labelled, kept: Axes) -> Labelled:
        both = tuple(axis for axis in self.given if axis in worth.axes)
        return self._sorted(worth.times(self.factor, (*kept, _MEAN)), both, back=True)

    def member(self, index: int) -> "Move":
        places = self.places[[index]] if len(self.places) > 1 else self.places
        return replace(super().member(index), places=places, _sorters={})  # type: ignore[call-arg]

    def _sorted(self, numbers: Labelled, both: Axes, *, back: bool) -> Labelled:
        """From the combinations of the given axes to the means, or `back`. The axes in `both` are on either side."""
        sides = [self.given, {axis: self.given[axis] for axis in both} | self.columns]
        before, after = reversed(sides) if back else sides
        others = {axis: n for axis, n in zip(numbers.axes, numbers.values.shape[1:], strict=True) if axis not in before}
        rows = numbers.grouped(tuple(others), tuple(before))
        sorters = self._sorters_for(both)
        rows = np.broadcast_to(rows, (max(len(rows), len(sorters)), *rows.shape[1:]))
        moved = [row @ sorter if back else (sorter @ row.T).T for row, sorter in zip(rows, cycle(sorters))]
        return Labelled(np.reshape(moved, (len(rows), *others.values(), *after.values())), (*others, *after))

    def _sorters_for(self, both: Axes) -> list[Any]:
        """For each member, the sparse matrix that shares each combination among the four nearest means."""
        from scipy import sparse

        if both not in self._sorters:
            lengths = [length if axis in both else 1 for axis, length in self.given.items()]
            means = self.columns[_MEAN]
            first = np.broadcast_to(means * np.arange(math.prod(lengths)).reshape(lengths), tuple(self.given.values()))
            lowest = np.clip(self.places.astype(np.int32) - 1, 0, means - 4)
            targets = (first.ravel().astype(np.int32) + lowest)[..., None] + np.arange(4, dtype=np.int32)
            starts = 4 * np.arange(first.size + 1, dtype=np.int32)
            shape = (means * math.prod(lengths), first.size)
            pairs = zip(_cubic_shares(self.places - lowest), targets, strict=True)
            self._sorters[both] = [sparse.csc_array((s.ravel(), t.ravel(), starts), shape=shape) for s, t in pairs]
        return self._sorters[both]


def _cubic_shares(x: Array) -> Array:
    """Lagrange's weights for the points 0, 1, 2 and 3, on a last axis. They keep the mass, mean and variance."""
    first_pair = x * (x - 1)
    last_pair = (x - 2) * (x - 3)
    shares = [(1 - x) * last_pair / 6, x * last_pair / 2, first_pair * (3 - x) / 2, first_pair * (x - 2) / 6]
    return np.stack(shares, axis=-1)
