"""Non-negative matrices with one interface. Vectors have a row for each member of a batch.

A small mesh gives a dense batch. A large one gives a single banded matrix: growth moves individuals only a little,
and what reaches far (the sizes of recruits, discrete stages) is a few outer products. With ages or traits, see
`factored.py`.
"""

from abc import ABC, abstractmethod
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


class Matrix(ABC):
    """All that an analysis may ask of a kernel's matrix. A batch of one takes vectors with any number of rows."""

    @property
    @abstractmethod
    def shape(self) -> tuple[int, int]:
        """Of a vector: members × states."""

    @abstractmethod
    def times(self, counts: Array) -> Array:
        """A n."""

    @abstractmethod
    def left_times(self, values: Array) -> Array:
        """vᵀA."""

    @abstractmethod
    def resolvent(self, shift: float = 1.0) -> Resolvent: ...

    @abstractmethod
    def scaled(self, columns: Array) -> "Matrix":
        """With each column multiplied by a number."""

    @abstractmethod
    def plus(self, arrivals: Array, departures: Array) -> "Matrix":
        """A + arrivals @ departures, which are members × states × rank and members × rank × states."""

    @abstractmethod
    def member(self, index: int) -> "Matrix":
        """One of the batch, as a batch of one."""

    @abstractmethod
    def part(self, rows: Array, columns: Array) -> Array:
        """Some rows and columns of the first member."""


@dataclass(frozen=True)
class Dense(Matrix):
    entries: Array  # members × to × from

    @property
    def shape(self) -> tuple[int, int]:
        return self.entries.shape[0], self.entries.shape[1]

    def times(self, counts: Array) -> Array:
        return (self.entries @ counts[..., None])[..., 0]

    def left_times(self, values: Array) -> Array:
        return (values[..., None, :] @ self.entries)[..., 0, :]

    def scaled(self, columns: Array) -> Self:
        return type(self)(self.entries * columns[..., None, :])

    def plus(self, arrivals: Array, departures: Array) -> "Dense":
        return Dense(self.entries + arrivals @ departures)

    def member(self, index: int) -> "Dense":
        return Dense(self.entries[[index]])

    def part(self, rows: Array, columns: Array) -> Array:
        return self.entries[0][np.ix_(rows, columns)]

    def resolvent(self, shift: float = 1.0) -> Resolvent:
        identity = np.eye(self.shape[1])
        # The sliver keeps one exactly singular member from failing the whole batch.
        inverse = Dense(np.linalg.inv(shift * (1 + 1e-14) * identity - self.entries))
        return Resolvent(inverse.times, inverse.left_times, (inverse.entries.sum(axis=1) > 0).all(axis=1))


@dataclass(frozen=True)
class Banded(Matrix):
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

    def plus(self, arrivals: Array, departures: Array) -> "Banded":
        return Banded(self.band, np.hstack([self.arrivals, arrivals[0]]), np.vstack([self.departures, departures[0]]))

    def member(self, index: int) -> "Banded":
        return self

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
