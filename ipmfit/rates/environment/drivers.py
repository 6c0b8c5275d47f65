"""A driver is one thing that varies from step to step: a chain of states, or a draw from a continuous distribution.

A draw becomes a chain too. Its value is the quantile at a standard normal score z, which follows
z′ = ρ z + √(1 − ρ²) ε. On the nodes of a quadrature with weights w, the chance of going from node i to node j is
proportional to wⱼ φ((zⱼ − ρ zᵢ) / √(1 − ρ²)).
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy.special import ndtr

from ipmfit.rates.families import FAMILIES
from ipmfit.rates.families.base import QUANTILE_WEIGHTS
from ipmfit.types import Array

WIDEST_SCORE = 4.8  # a value lies further out about once in a million steps


@dataclass(frozen=True)
class Chain:
    """States, and the rule for which comes next. With no `transitions` and not `in_order`, steps are independent."""

    entry: str  # of `environment`
    values: dict[str, Array]  # for each name that rates use, its value in each state
    shares: Array  # of the steps that are spent in each state, in the long run
    transitions: Array | None = None  # from × to
    in_order: bool = False
    factors: frozenset[str] = frozenset()  # the names whose values are levels, and are mixed in the one kernel
    years: Array | None = None  # of a table's rows
    labels: tuple[str, ...] = ()  # what else tells a table's rows apart, such as a site
    is_table: bool = False
    lags: dict[str, str] = field(default_factory=dict)  # columns that hold another's earlier value
    trends: dict[str, float] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.shares)

    @property
    def names(self) -> list[str]:
        return list(self.values)

    @property
    def independent(self) -> bool:
        return self.transitions is None and not self.in_order

    def mean(self, name: str) -> float:
        return float(self.shares @ self.values[name])

    def sd(self, name: str) -> float:
        return math.sqrt(self.shares @ (self.values[name] - self.mean(name)) ** 2)

    def trend_of(self, name: str) -> float:
        return self.trends.get(name, self.trends.get(self.lags.get(name, ""), 0.0))

    def rescaled(self, name: str, multiply: float, add: float) -> "Chain":
        """A column's lags change with it."""
        names = [other for other in self.values if name in (other, self.lags.get(other))]
        return replace(self, values=self.values | {other: multiply * self.values[other] + add for other in names})

    def taking(self, states: Array) -> "Chain":
        """These states alone, with equal shares. Any `transitions` are left as they are."""
        return replace(
            self,
            values={name: values[states] for name, values in self.values.items()},
            shares=np.full(len(states), 1 / len(states)),
            years=None if self.years is None else self.years[states],
            labels=tuple(self.labels[state] for state in states) if self.labels else (),
        )

    def first(self, levels: Array) -> Array:
        """States in their long-run shares, from numbers that are uniform between 0 and 1."""
        return np.minimum(np.searchsorted(np.cumsum(self.shares), levels), len(self) - 1)

    def following(self, states: Array, levels: Array) -> Array:
        if self.in_order:
            return (states + 1) % len(self)
        if self.transitions is None:
            return self.first(levels)
        places = np.searchsorted(self._cumulative, states + levels, side="right")
        return np.clip(places - states * len(self), 0, len(self) - 1)

    @cached_property
    def _cumulative(self) -> Array:
        """Each row sums to 1, so that of state s runs from s to s + 1."""
        assert self.transitions is not None
        return np.cumsum(self.transitions)

    def visited(self) -> "Chain":
        """Without the states that are left for good."""
        kept = np.flatnonzero(self.shares > 0)
        if self.transitions is None or len(kept) == len(self):
            return self
        transitions = self.transitions[np.ix_(kept, kept)]
        transitions /= transitions.sum(axis=1, keepdims=True)
        return replace(self.taking(kept), shares=self.shares[kept], transitions=transitions)


@dataclass(frozen=True)
class Draw:
    """`multiply` × a value of the family, cut to its quantiles at `levels`, + `add`."""

    entry: str
    family: str
    parameters: tuple[float, ...]
    autocorrelation: float = 0.0
    levels: tuple[float, float] = (0.0, 1.0)
    multiply: float = 1.0
    add: float = 0.0
    trends: dict[str, float] = field(default_factory=dict)

    @property
    def names(self) -> list[str]:
        return [self.entry]

    @property
    def factors(self) -> frozenset[str]:
        return frozenset()

    def at(self, scores: Array) -> Array:
        lower, upper = self.levels
        levels = np.clip(lower + (upper - lower) * ndtr(scores), 1e-15, 1 - 1e-15)
        return self.multiply * FAMILIES[self.family].quantile(levels, *map(np.array, self.parameters)) + self.add

    @cached_property
    def _quantiles(self) -> Array:
        return self.at(np.linspace(-6, 6, len(QUANTILE_WEIGHTS)))

    def mean(self, name: str) -> float:
        mean = float(QUANTILE_WEIGHTS @ self._quantiles)
        return 0.0 if abs(mean) < 1e-9 * np.ptp(self._quantiles) else float(f"{mean:.12g}")  # less its rounding error

    def sd(self, name: str) -> float:
        return math.sqrt(QUANTILE_WEIGHTS @ (self._quantiles - self.mean(name)) ** 2)

    def trend_of(self, name: str) -> float:
        return self.trends.get(name, 0.0)

    def rescaled(self, name: str, multiply: float, add: float) -> "Draw":
        return replace(self, multiply=multiply * self.multiply, add=multiply * self.add + add)

    def as_chain(self, spacing: float, breaks: Sequence[float] = ()) -> Chain:
        """With nodes about `spacing` apart in score. `breaks` are the scores at which a rate jumps or has a corner."""
        step_sd = math.sqrt(1 - self.autocorrelation**2)
        scores, weights = _quadrature(spacing * step_sd, breaks)
        shares = weights * np.exp(-(scores**2) / 2)
        if not self.autocorrelation:
            return Chain(self.entry, {self.entry: self.at(scores)}, shares / shares.sum(), trends=self.trends)
        chances = weights * np.exp(-(((scores - self.autocorrelation * scores[:, None]) / step_sd) ** 2) / 2)
        shares *= chances.sum(axis=1)  # the chain is reversible, so these are exactly its long-run shares
        transitions = chances / chances.sum(axis=1, keepdims=True)
        return Chain(self.entry, {self.entry: self.at(scores)}, shares / shares.sum(), transitions, trends=self.trends)


Driver = Chain | Draw


def _quadrature(spacing: float, breaks: Sequence[float]) -> tuple[Array, Array]:
    """Even nodes are best for a smooth function times a normal density. Between breaks, Gauss-Legendre's are."""
    if not breaks:
        either_side = int(WIDEST_SCORE / spacing)
        return spacing * np.arange(-either_side, either_side + 1), np.ones(2 * either_side + 1)
    scores, weights = [], []
    for lower, upper in pairwise([-WIDEST_SCORE, *sorted(breaks), WIDEST_SCORE]):
        nodes, widths = np.polynomial.legendre.leggauss(2 + math.ceil(1.3 * (upper - lower) / spacing))
        scores.append(lower + (upper - lower) * (nodes + 1) / 2)
        weights.append((upper - lower) * widths / 2)
    return np.concatenate(scores), np.concatenate(weights)


def long_run_shares(transitions: Array) -> Array | None:
    """π with πᵀP = πᵀ. None where it depends on the start, as when two sets of states never lead to each other."""
    states = len(transitions)
    equations = np.vstack([transitions.T - np.eye(states), np.ones(states)])
    shares, _, rank, _ = np.linalg.lstsq(equations, np.append(np.zeros(states), 1), rcond=1e-12)
    if rank < states:
        return None
    shares[shares < 1e-14] = 0
    return np.asarray(shares / shares.sum())
