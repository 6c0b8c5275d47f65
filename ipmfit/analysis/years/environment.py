"""A set of yearly kernels, and populations that go through them in random order."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ipmfit.kernel.eigen import Dominant, dominant
from ipmfit.kernel.factored import Factored
from ipmfit.kernel.matrices import Banded, Dense, Matrix
from ipmfit.types import Array


@dataclass(frozen=True)
class Environment:
    """A matrix for each year, all equally likely. Vectors are years × members × runs × states.

    The members are those of a batch of parameters. Each year takes the same number of runs, so that a step is one
    product of matrices; the runs are dealt anew at each step, so that each meets independent years.
    """

    matrices: Sequence[Matrix]

    @property
    def years(self) -> int:
        return len(self.matrices)

    @cached_property
    def _entries(self) -> Array | None:
        dense = [matrix.entries for matrix in self.matrices if isinstance(matrix, Dense)]
        return np.stack(dense) if dense else None

    def times(self, counts: Array) -> Array:
        if self._entries is not None:
            return counts @ self._entries.swapaxes(-1, -2)
        years = zip(self.matrices, counts, strict=True)
        return np.array([[matrix.member(i).times(runs) for i, runs in enumerate(members)] for matrix, members in years])

    def left_times(self, values: Array) -> Array:
        if self._entries is not None:
            return values @ self._entries
        years = zip(self.matrices, values, strict=True)
        return np.array(
            [[matrix.member(i).left_times(runs) for i, runs in enumerate(members)] for matrix, members in years]
        )

    @cached_property
    def mean(self) -> Matrix:
        if self._entries is not None:
            return Dense(self._entries.mean(axis=0))
        if factored := [matrix for matrix in self.matrices if isinstance(matrix, Factored)]:
            together = Factored(factored[0].shape, tuple(flow for matrix in factored for flow in matrix.flows))
            return together.scaled(np.full(together.shape, 1 / self.years))
        banded = [matrix for matrix in self.matrices if isinstance(matrix, Banded)]
        arrivals, departures = np.hstack([m.arrivals for m in banded]), np.vstack([m.departures for m in banded])
        return Banded(sum(m.band for m in banded) / self.years, arrivals, departures / self.years)

    @cached_property
    def dominant(self) -> Dominant:
        """Of the mean kernel."""
        return dominant(self.mean)

    def without_variation(self) -> "Environment":
        return Environment([self.mean])

    def resampled(self, random: np.random.Generator) -> "Environment":
        """For each member, as many years again, drawn from these with replacement."""
        members = self.matrices[0].shape[0]
        picks = random.integers(self.years, size=(members, self.years)).T
        if self._entries is not None:
            return Environment([Dense(own) for own in self._entries[picks, np.arange(members)]])
        return Environment([self.matrices[year] for year in picks[:, 0]])

    def dealt(self, vectors: Array, order: Array) -> Array:
        """From members × runs × states to the years, with the runs in this order."""
        members, _, states = vectors.shape
        return vectors[:, order].reshape(members, self.years, -1, states).swapaxes(0, 1)

    @staticmethod
    def gathered(vectors: Array, order: Array) -> Array:
        """The inverse of `dealt`."""
        _, members, _, states = vectors.shape
        return vectors.swapaxes(0, 1).reshape(members, -1, states)[:, np.argsort(order)]

    def walk(self, start: Array, runs: int, random: np.random.Generator) -> Iterator[tuple[Array, Array, Array]]:
        """Step after step from `start`, members × states, for at least this many runs of each member.

        Gives the shares by state (members × runs × states), the factor by which the total grew to get there (members ×
        runs), and the order in which the runs were dealt. A run that has died out is all zeros.
        """
        runs = -(-runs // self.years) * self.years
        shares = np.repeat(scaled_to_one(start)[0][:, None], runs, axis=1)
        while True:
            order = random.permutation(runs)
            shares, growth = scaled_to_one(self.gathered(self.times(self.dealt(shares, order)), order))
            yield shares, growth, order


def scaled_to_one(vectors: Array) -> tuple[Array, Array]:
    totals = vectors @ np.ones(vectors.shape[-1])
    return vectors / np.maximum(totals, 1e-300)[..., None], totals
