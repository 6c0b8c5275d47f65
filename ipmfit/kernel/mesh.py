"""Quadrature meshes, and the states of the matrix that stands for the kernel."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from ipmfit.spec.numerics import Eviction, Rule
from ipmfit.spec.rates import SIZE
from ipmfit.types import Array

RULES: tuple[Rule, ...] = ("gauss-legendre", "midpoint", "cdf")
BELOW, ABOVE = "below", "above"
_LARGEST_PANEL = 250  # nodes; finding more of them for one panel takes longer than using them


@dataclass(frozen=True)
class Mesh:
    """Under Gauss-Legendre, a new panel starts at each of `breaks`, where the kernel jumps or has a corner."""

    rule: Rule
    points: int
    bounds: tuple[float, float]
    eviction: Eviction
    breaks: tuple[float, ...] = ()
    stages: tuple[str, ...] = ()

    @cached_property
    def weights(self) -> Array:
        return self._quadrature[1]

    @cached_property
    def nodes(self) -> Array:
        return self._quadrature[0]

    @cached_property
    def _quadrature(self) -> tuple[Array, Array]:
        lower, upper = self.bounds
        if self.rule != "gauss-legendre":
            width = (upper - lower) / self.points
            return lower + (np.arange(self.points) + 0.5) * width, np.full(self.points, width)
        cuts = [lower, *(cut for cut in self.breaks if lower < cut < upper), upper]
        panels = _panels(cuts if len(cuts) <= self.points // 2 else [lower, upper], self.points)
        nodes = [start + (end - start) * (_legendre(n)[0] + 1) / 2 for start, end, n in panels]
        return np.concatenate(nodes), np.concatenate([(end - start) / 2 * _legendre(n)[1] for start, end, n in panels])

    @cached_property
    def edges(self) -> Array:
        """The limits of the sizes that each node stands for."""
        return np.r_[self.bounds[0], self.bounds[0] + np.cumsum(self.weights)[:-1], self.bounds[1]]

    @property
    def has_ends(self) -> bool:
        return self.eviction == "ceiling"

    @cached_property
    def sizes(self) -> Array:
        """The size of each state that has one. These come first, in order: the end classes enclose the nodes."""
        if not self.has_ends:
            return self.nodes
        lower, upper = self.bounds
        # A bound of zero is taken as a limit, since log(size) or an sd in proportion to size is undefined there.
        sliver = 1e-30 * (upper - lower)
        return np.r_[lower or sliver, self.nodes, upper or -sliver]

    @property
    def inside(self) -> slice:
        """Where the nodes are among the states."""
        return slice(int(self.has_ends), int(self.has_ends) + self.points)

    @property
    def states(self) -> int:
        return self.points + 2 * self.has_ends + len(self.stages)

    def span(self, stage: str) -> slice:
        """The states of `size` or of a discrete stage."""
        if stage == SIZE:
            return slice(0, len(self.sizes))
        index = len(self.sizes) + self.stages.index(stage)
        return slice(index, index + 1)

    @property
    def kinds(self) -> list[str]:
        """For each state: `size`, `below`, `above` or `stage`."""
        return [BELOW] * self.has_ends + [SIZE] * self.points + [ABOVE] * self.has_ends + ["stage"] * len(self.stages)

    @cached_property
    def widths(self) -> Array:
        """What a state's count is divided by to give a density; 1 for the end classes and the stages."""
        widths = np.ones(self.states)
        widths[self.inside] = self.weights
        return widths

    def counted(self, sizes: Array) -> Array:
        """Individuals as counts by state. Each is shared between the two nearest, which keeps their mean size."""
        position = np.interp(sizes, self.sizes, np.arange(len(self.sizes)))
        lower = np.minimum(position.astype(int), len(self.sizes) - 2)
        upper_share = position - lower
        return np.bincount(lower, 1 - upper_share, self.states) + np.bincount(lower + 1, upper_share, self.states)


@lru_cache(maxsize=512)
def _legendre(points: int) -> tuple[Array, Array]:
    return np.polynomial.legendre.leggauss(points)


def _panels(cuts: Sequence[float], points: int) -> list[tuple[float, float, int]]:
    """Most nodes go by length, and the rest equally, so that a short piece is refined along with the others."""
    lengths = np.diff(cuts)
    shares = 0.8 * lengths / lengths.sum() + 0.2 / len(lengths)
    counts = 1 + np.diff(np.round(np.r_[0, np.cumsum(shares)] * (points - len(lengths)))).astype(int)
    panels = []
    for start, end, count in zip(cuts, cuts[1:], counts, strict=False):
        parts = -(-count // _LARGEST_PANEL)
        ends, sizes = np.linspace(start, end, parts + 1), map(len, np.array_split(np.arange(count), parts))
        panels += list(zip(ends, ends[1:], sizes, strict=False))
    return panels
