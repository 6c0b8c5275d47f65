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
_MEANS = 3000  # sharing between neighbours adds 2e-8 of the square of their range to the variance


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
    the whole matrix.
    """

    places: Array = field(default_factory=lambda: np.zeros((1, 1)))  # among the means: members × combinations
    _sorters: dict[Axes, list[Any]] = field(default_factory=dict, repr=False, compare=False)

    @classmethod
    def suits(cls, move: Move) -> bool:
        if len(move.given) < 3 or SIZE_NEXT not in move.given or len(move.distribution.components) > 1:
            return False
        part = move.distribution.components[0]
        is_location = part.family.parameters[0].in_size_units and not isinstance(part.family, Truncated)
        return is_location and all(value.shape[1] == 1 for value in part.values[1:])

    @classmethod
    def of(cls, move: Move) -> "MoveByMean":
        part = move.distribution.components[0]
        means = np.nan_to_num(part.values[0] + part.shift, posinf=0, neginf=0)
        lowest, spread = means.min(axis=1, keepdims=True), np.ptp(means, axis=1, keepdims=True) + 1e-100
        evenly = Component(
            part.family, (lowest + spread * np.linspace(0, 1, _MEANS), *part.values[1:]), part.weight, 0 * lowest
        )
        places = (means - lowest) / spread * (_MEANS - 1)
        return cls(move.axis, move.rate, move.mesh, move.given, Distribution((evenly,)), None, places)

    @property
    def columns(self) -> dict[str, int]:
        return {_MEAN: _MEANS}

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
        rows, sorters = numbers.grouped(tuple(others), tuple(before)), self._sorters_for(both)
        rows = np.broadcast_to(rows, (max(len(rows), len(sorters)), *rows.shape[1:]))
        moved = [row @ sorter if back else (sorter @ row.T).T for row, sorter in zip(rows, cycle(sorters))]
        return Labelled(np.reshape(moved, (len(rows), *others.values(), *after.values())), (*others, *after))

    def _sorters_for(self, both: Axes) -> list[Any]:
        """For each member, the sparse matrix that shares each combination between the two nearest means."""
        from scipy import sparse

        if both not in self._sorters:
            lengths = [length if axis in both else 1 for axis, length in self.given.items()]
            first = np.broadcast_to(_MEANS * np.arange(math.prod(lengths)).reshape(lengths), tuple(self.given.values()))
            lower = np.minimum(self.places.astype(int), _MEANS - 2)
            shares = np.stack([1 - (self.places - lower), self.places - lower], axis=2)
            targets = (first.ravel() + lower)[..., None] + np.arange(2)
            starts, shape = 2 * np.arange(first.size + 1), (_MEANS * math.prod(lengths), first.size)
            pairs = zip(shares, targets, strict=True)
            self._sorters[both] = [sparse.csc_array((s.ravel(), t.ravel(), starts), shape=shape) for s, t in pairs]
        return self._sorters[both]
