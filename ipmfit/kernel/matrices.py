"""Non-negative matrices in two forms with one interface. Vectors have a row for each member of a batch.

A small mesh gives a dense batch. A large one gives a single banded matrix: growth moves individuals only a little,
and what reaches far (the sizes of recruits, discrete stages) is a few outer products.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from ipmfit.types import Array


@dataclass(frozen=True)
class Resolvent:
    """(shift × I − A)⁻¹, from the right and from the left. It is the sum of A's powers only where `converges`."""

    times: Callable[[Array], Array]
    left_times: Callable[[Array], Array]
    converges: Array


@dataclass(frozen=True)
class Dense:
    entries: Array  # members × to × from

    @property
    def shape(self) -> tuple[int, int]:
        """The shape of a vector."""
        return self.entries.shape[0], self.entries.shape[1]

    def times(self, counts: Array) -> Array:
        return (self.entries @ counts[..., None])[..., 0]

    def left_times(self, values: Array) -> Array:
        return (values[..., None, :] @ self.entries)[..., 0, :]

    def scaled(self, columns: Array) -> Self:
        return type(self)(self.entries * columns[..., None, :])

    def part(self, rows: Array, columns: Array) -> Array:
        """Some rows and columns of the first member."""
        return self.entries[0][np.ix_(rows, columns)]

    def resolvent(self, shift: float = 1.0) -> Resolvent:
        identity = np.eye(self.shape[1])
        # The sliver keeps one exactly singular member from failing the whole batch.
        inverse = Dense(np.linalg.inv(shift * (1 + 1e-14) * identity - self.entries))
        return Resolvent(inverse.times, inverse.left_times, (inverse.entries.sum(axis=1) > 0).all(axis=1))


@dataclass(frozen=True)
class Banded:
    """band + arrivals @ departures."""

    band: Any  # a scipy sparse array, by columns
    arrivals: Array  # states × rank
    departures: Array  # rank × states

    @classmethod
    def of(cls, entries: Array) -> "Banded":
        from scipy import sparse

        return cls(sparse.csc_array(entries), np.zeros((len(entries), 0)), np.zeros((0, len(entries))))

    @property
    def shape(self) -> tuple[int, int]:
        return 1, len(self.arrivals)

    def times(self, counts: Array) -> Array:
        return (self.band @ counts.T).T + counts @ self.departures.T @ self.arrivals.T

    def left_times(self, values: Array) -> Array:
        return (self.band.T @ values.T).T + values @ self.arrivals @ self.departures

    def scaled(self, columns: Array) -> Self:
        columns = columns.reshape(1, -1)
        return type(self)(self.band.multiply(columns).tocsc(), self.arrivals, self.departures * columns)

    def part(self, rows: Array, columns: Array) -> Array:
        return self.band[:, columns].tocsr()[rows].toarray() + self.arrivals[rows] @ self.departures[:, columns]

    def resolvent(self, shift: float = 1.0) -> Resolvent:
        """Without pivoting, elimination subtracts only on the diagonal, and its signs tell whether it converges."""
        from scipy import sparse
        from scipy.sparse.linalg import splu

        failed = Resolvent(lambda x: x * np.nan, lambda x: x * np.nan, np.array([False]))
        matrix = shift * sparse.eye_array(self.shape[1], format="csc") - self.band
        try:
            factors = splu(matrix, permc_spec="NATURAL", diag_pivot_thresh=0, options={"SymmetricMode": True})
        except RuntimeError:  # exactly singular
            return failed
        reached = factors.solve(self.arrivals)
        loops = self.departures @ reached
        if not (factors.U.diagonal() > 0).all() or not np.isfinite(loops).all():
            return failed
        if np.abs(np.linalg.eigvals(loops)).max(initial=0) >= 1 - 1e-15:
            return failed
        repeats = reached @ np.linalg.inv(np.eye(len(loops)) - loops)  # the Woodbury identity

        def times(counts: Array) -> Array:
            direct = factors.solve(counts.T)
            return (direct + repeats @ (self.departures @ direct)).T

        def left_times(values: Array) -> Array:
            return factors.solve((values + values @ repeats @ self.departures).T, trans="T").T

        return Resolvent(times, left_times, np.array([True]))


Matrix = Dense | Banded
