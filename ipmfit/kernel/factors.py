"""Sums of products over named axes, by which a kernel over ages and traits is applied and never formed."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from ipmfit.types import Array


@dataclass(frozen=True)
class Labelled:
    """An array with a row for each member of a batch, or just one, and then an axis for each name."""

    values: Array
    axes: tuple[str, ...]

    def length(self, axis: str) -> int:
        return int(self.values.shape[1 + self.axes.index(axis)])

    def summed_to(self, kept: Collection[str]) -> "Labelled":
        others = tuple(1 + place for place, axis in enumerate(self.axes) if axis not in kept)
        if not others:
            return self
        return Labelled(self.values.sum(axis=others), tuple(axis for axis in self.axes if axis in kept))

    def grouped(self, *groups: Sequence[str]) -> Array:
        """With the axes of each group merged into one, in this order. An axis that it lacks has length 1."""
        present = [[axis for axis in group if axis in self.axes] for group in groups]
        order = [1 + self.axes.index(axis) for group in present for axis in group]
        lengths = [math.prod(map(self.length, group)) for group in present]
        return self.values.transpose(0, *order).reshape(len(self.values), *lengths)

    def times(self, other: "Labelled", kept: Collection[str]) -> "Labelled":
        """The product, summed over the axes that are not `kept`. It is one batch of matrix products."""
        first, second = self.summed_to({*kept, *other.axes}), other.summed_to({*kept, *self.axes})
        shared = [axis for axis in second.axes if axis in first.axes and axis in kept]
        summed = [axis for axis in second.axes if axis in first.axes and axis not in kept]
        only_first = [axis for axis in first.axes if axis not in second.axes]
        only_second = [axis for axis in second.axes if axis not in first.axes]
        product = np.matmul(first.grouped(shared, only_first, summed), second.grouped(shared, summed, only_second))
        lengths = [*map(first.length, shared + only_first), *map(second.length, only_second)]
        return Labelled(product.reshape(len(product), *lengths), (*shared, *only_first, *only_second))
