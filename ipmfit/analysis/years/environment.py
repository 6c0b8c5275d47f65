"""A kernel for each condition, and populations that go through them: n(t + 1) = K(condition at t) n(t)."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ipmfit.analysis.years.conditions import Conditions
from ipmfit.kernel.eigen import Dominant, dominant
from ipmfit.kernel.factored import Factored
from ipmfit.kernel.matrices import Banded, Dense, Matrix
from ipmfit.types import Array

_ENTRIES_PER_CALL = 4_000  # copying so many takes about as long as a call to numpy


@dataclass(frozen=True)
class Environment:
    """Small kernels are one array, conditions × members × to × from. Large ones are a list, and have one member.

    The members are those of a batch of parameters. Vectors are members × runs × states.
    """

    kernels: Array | Sequence[Matrix]
    conditions: Conditions

    @property
    def shape(self) -> tuple[int, int]:
        """Members × states."""
        return self.matrix(0).shape

    def matrix(self, condition: int) -> Matrix:
        if isinstance(self.kernels, np.ndarray):
            return Dense(self.kernels[condition])
        return self.kernels[condition]

    def times(self, counts: Array, met: Array, *, left: bool = False) -> Array:
        """K n for each run, or vᵀK. `met` has the condition of each run, for each member or for all alike."""
        kernels = self.kernels
        members, states = self.shape
        met = np.atleast_2d(met)
        order = np.argsort(met[0], kind="stable")
        conditions, starts = np.unique(met[0][order], return_index=True)
        if isinstance(kernels, np.ndarray):
            kernels = kernels if left else kernels.swapaxes(2, 3)
            if len(met) > 1 or counts.size * states < _ENTRIES_PER_CALL * len(conditions):
                return (counts[:, :, None] @ kernels[met, np.arange(members)[:, None]])[:, :, 0]
        grouped = counts[:, order]
        after = np.empty(counts.shape)
        for condition, start, stop in zip(conditions, starts, [*starts[1:], None], strict=True):
            runs = grouped[:, start:stop]
            if isinstance(kernels, np.ndarray):
                runs[:] = runs @ kernels[condition]
            else:
                runs[0] = kernels[condition].left_times(runs[0]) if left else kernels[condition].times(runs[0])
        after[:, order] = grouped
        return after

    def each_times(self, vectors: Array, *, left: bool = False) -> Array:
        """Each condition's kernel times its own vector, or the one for all: conditions × members × states."""
        vectors = np.broadcast_to(vectors, (len(self.conditions), *self.shape))
        if isinstance(self.kernels, np.ndarray):
            return (vectors[:, :, None] @ (self.kernels if left else self.kernels.swapaxes(2, 3)))[:, :, 0]
        pairs = zip(self.kernels, vectors, strict=True)
        return np.array([matrix.left_times(vector) if left else matrix.times(vector) for matrix, vector in pairs])

    @cached_property
    def mean(self) -> Matrix:
        """Of the kernels, weighted by their long-run shares."""
        if isinstance(self.kernels, np.ndarray):
            return Dense(np.tensordot(self.conditions.shares, self.kernels, 1))
        pairs = zip(self.kernels, self.conditions.shares, strict=True)
        parts = [matrix.scaled(np.full(self.shape, share)) for matrix, share in pairs]
        if factored := [matrix for matrix in parts if isinstance(matrix, Factored)]:
            return Factored(self.shape, tuple(flow for matrix in factored for flow in matrix.flows))
        banded = [matrix for matrix in parts if isinstance(matrix, Banded)]
        arrivals, departures = np.hstack([m.arrivals for m in banded]), np.vstack([m.departures for m in banded])
        return Banded(sum(m.band for m in banded), arrivals, departures)

    @cached_property
    def dominant(self) -> Dominant:
        """Of the mean kernel."""
        return dominant(self.mean)

    def without_variation(self) -> "Environment":
        kernels = self.mean.entries[None] if isinstance(self.mean, Dense) else [self.mean]
        return Environment(kernels, Conditions.equally_likely(1))

    def taking(self, picks: Array) -> "Environment":
        """In place of each condition's kernel, that of another: members × conditions."""
        if isinstance(self.kernels, np.ndarray):
            return replace(self, kernels=self.kernels[picks.T, np.arange(len(picks))])
        return replace(self, kernels=[self.kernels[condition] for condition in picks[0]])

    def walk(self, runs: int, random: np.random.Generator) -> Iterator[tuple[Array, Array]]:
        """Step after step from the mean kernel's stable population: the shares by state, and the conditions just met.

        All members meet the same conditions. A run that has died out is all zeros.
        """
        runs = self.conditions.even_runs(runs)
        shares = np.repeat(self.dominant.stable[:, None], runs, axis=1)
        for met in self.conditions.walk((runs,), random, anywhere=True):
            shares = scaled_to_one(self.times(shares, met))[0]
            yield shares, met


def scaled_to_one(vectors: Array) -> tuple[Array, Array]:
    totals = vectors @ np.ones(vectors.shape[-1])
    return vectors / np.maximum(totals, 1e-300)[..., None], totals
