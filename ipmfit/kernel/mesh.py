"""One axis of the state space as a quadrature mesh: ∫ f(z) dz ≈ Σ weights × f(nodes).

The midpoint rule is that of Easterling, Ellner and Dixon (2000). Gauss-Legendre needs far fewer nodes.
"""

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
    whole_numbers: bool = False  # then each number from one bound to the other is a node, with a bin of width 1
    panels: tuple[float, ...] = ()  # further cuts, closer together where the kernel is narrow: see `is_graded`

    @property
    def is_graded(self) -> bool:
        """Then short panels have as many nodes as long ones."""
        return self.rule == "gauss-legendre" and bool(self.panels)

    @cached_property
    def cuts(self) -> Array:
        """The ends of the Gauss-Legendre panels."""
        lower, upper = self.limits
        inside = sorted({cut for cut in (*self.breaks, *self.panels) if lower < cut < upper})
        while len(inside) + 2 > self.points // 2 and inside:
            inside = inside[1::2] if self.panels else []
        return np.array([lower, *inside, upper])

    @cached_property
    def nodes(self) -> Array:
        return self._quadrature[0]

    @cached_property
    def weights(self) -> Array:
        return self._quadrature[1]

    @property
    def limits(self) -> Array:
        """What falls beyond these is evicted."""
        margin = 0.5 if self.whole_numbers else 0.0
        return np.array([self.bounds[0] - margin, self.bounds[1] + margin])

    @cached_property
    def _quadrature(self) -> tuple[Array, Array]:
        lower, upper = self.limits
        if self.rule != "gauss-legendre":
            width = (upper - lower) / self.points
            return lower + (np.arange(self.points) + 0.5) * width, np.full(self.points, width)
        nodes, weights = [], []
        for start, end, count in _panels(self.cuts, self.points, by_length=0.0 if self.panels else 0.8):
            standard_nodes, standard_weights = _legendre(count)
            nodes.append(start + (end - start) * (standard_nodes + 1) / 2)
            weights.append((end - start) / 2 * standard_weights)
        return np.concatenate(nodes), np.concatenate(weights)

    @cached_property
    def edges(self) -> Array:
        """The limits of the sizes that each node stands for."""
        lower, upper = self.limits
        return np.r_[lower, lower + np.cumsum(self.weights)[:-1], upper]

    @property
    def has_ends(self) -> bool:
        """Whether there is a class at each end for those that leave the bounds."""
        return self.eviction == "ceiling"

    @cached_property
    def values(self) -> Array:
        """The size, or the trait, of each class in order: the end classes enclose the nodes."""
        if not self.has_ends:
            return self.nodes
        lower, upper = self.bounds
        # A bound of zero is taken as a limit, since log(size) or an sd in proportion to size is undefined there.
        sliver = 1e-30 * (upper - lower)
        return np.r_[lower or sliver, self.nodes, upper or -sliver]

    def __len__(self) -> int:
        return self.points + 2 if self.has_ends else self.points

    @property
    def inside(self) -> slice:
        """Where the nodes are among the classes."""
        return slice(1, self.points + 1) if self.has_ends else slice(0, self.points)

    @property
    def kinds(self) -> list[str]:
        """For each class: `size`, `below` or `above`."""
        nodes = [SIZE] * self.points
        return [BELOW, *nodes, ABOVE] if self.has_ends else nodes

    @cached_property
    def widths(self) -> Array:
        """What a class's count is divided by to give a density; 1 for the end classes."""
        widths = np.ones(len(self))
        widths[self.inside] = self.weights
        return widths

    def between(self, values: Array) -> tuple[Array, Array]:
        """The class just below each value, and the share that the next one must take to keep the mean."""
        position = np.interp(values, self.values, np.arange(len(self)))
        lower = np.minimum(position.astype(int), len(self) - 2)
        return lower, position - lower

    def share_from(self, threshold: float) -> Array:
        """For each class, the share of its individuals that are at this size or above."""
        share = 1.0 * (self.values > threshold)
        if self.whole_numbers:
            share[self.inside] = self.nodes >= threshold
        else:
            share[self.inside] = np.clip((self.edges[1:] - threshold) / self.weights, 0, 1).round(9)
        if self.has_ends:
            share[-1] = 1
        return share


@lru_cache(maxsize=512)
def _legendre(points: int) -> tuple[Array, Array]:
    return np.polynomial.legendre.leggauss(points)


def _panels(cuts: Array, points: int, *, by_length: float) -> list[tuple[float, float, int]]:
    """Some nodes go by length and the rest equally, so that a short piece is refined along with the others."""
    lengths = np.diff(cuts)
    shares = by_length * lengths / lengths.sum() + (1 - by_length) / len(lengths)
    counts = 1 + np.diff(np.round(np.r_[0, np.cumsum(shares)] * (points - len(lengths)))).astype(int)
    panels = []
    for start, end, count in zip(cuts, cuts[1:], counts, strict=False):
        parts = int(np.ceil(count / _LARGEST_PANEL))
        ends = np.linspace(start, end, parts + 1)
        sizes = map(len, np.array_split(np.arange(count), parts))
        panels += list(zip(ends, ends[1:], sizes, strict=False))
    return panels
