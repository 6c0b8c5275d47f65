"""Sums of products over named axes, by which a kernel over ages and traits is applied and never formed."""

import math
from dataclasses import dataclass
from functools import lru_cache

from ipmfit.types import Array

Axes = tuple[str, ...]
Lengths = tuple[int, ...]


@dataclass(frozen=True, slots=True)
class Labelled:
    """An array with a row for each member of a batch, or just one, and then an axis for each name."""

    values: Array
    axes: Axes

    def summed_to(self, kept: Axes) -> "Labelled":
        others, left = _summing(self.axes, kept)
        return Labelled(self.values.sum(axis=others), left) if others else self

    def grouped(self, *groups: Axes) -> Array:
        """With the axes of each group merged into one, in this order. An axis that it lacks has length 1."""
        order, lengths = _grouping(self.axes, self.values.shape[1:], groups)
        return self.values.transpose(order).reshape(len(self.values), *lengths)

    def times(self, other: "Labelled", kept: Axes) -> "Labelled":
        """The product, summed over the axes that are not `kept`. It is one batch of matrix products."""
        first, second = self.summed_to(kept + other.axes), other.summed_to(kept + self.axes)
        shared, summed, only_first, only_second = _roles(first.axes, second.axes, kept)
        left, right = first.grouped(shared, only_first, summed), second.grouped(shared, summed, only_second)
        product = left @ right if summed else left * right
        lengths = dict(zip(first.axes + second.axes, first.values.shape[1:] + second.values.shape[1:], strict=True))
        axes = shared + only_first + only_second
        return Labelled(product.reshape(len(product), *map(lengths.__getitem__, axes)), axes)


# A kernel is applied thousands of times with the same axes, so the bookkeeping is remembered.


@lru_cache(maxsize=1024)
def _summing(axes: Axes, kept: Axes) -> tuple[Lengths, Axes]:
    places = tuple(1 + place for place, axis in enumerate(axes) if axis not in kept)
    return places, tuple(axis for axis in axes if axis in kept)


@lru_cache(maxsize=1024)
def _grouping(axes: Axes, lengths: Lengths, groups: tuple[Axes, ...]) -> tuple[Lengths, Lengths]:
    places = [[axes.index(axis) for axis in group if axis in axes] for group in groups]
    order = (0, *(1 + place for group in places for place in group))
    return order, tuple(math.prod(lengths[place] for place in group) for group in places)


@lru_cache(maxsize=1024)
def _roles(first: Axes, second: Axes, kept: Axes) -> tuple[Axes, Axes, Axes, Axes]:
    shared = tuple(axis for axis in second if axis in first and axis in kept)
    summed = tuple(axis for axis in second if axis in first and axis not in kept)
    only_first = tuple(axis for axis in first if axis not in second)
    only_second = tuple(axis for axis in second if axis not in first)
    return shared, summed, only_first, only_second
