"""A kernel over ages or traits, which is applied path by path and factor by factor, and never formed."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ipmfit.kernel.flows import Flow
from ipmfit.kernel.matrices import Matrix, Resolvent
from ipmfit.types import Array

_RESIDUAL = 1e-13
_DIRECTIONS, _RESTARTS = 150, 20


@dataclass(frozen=True)
class Factored(Matrix):
    """The sum of some flows, and of `arrivals @ departures` if there are any."""

    vector_shape: tuple[int, ...]
    flows: tuple[Flow, ...]
    arrivals: Array | None = None  # members × states × rank
    departures: Array | None = None  # members × rank × states

    @property
    def shape(self) -> tuple[int, int]:
        return self.vector_shape[0], self.vector_shape[1]

    def times(self, counts: Array) -> Array:
        if np.iscomplexobj(counts):  # as eigenvectors after the first may be
            return self.times(counts.real) + 1j * self.times(counts.imag)
        after = np.zeros(np.broadcast_shapes(counts.shape, self.shape))
        for flow in self.flows:
            after[:, flow.target] += flow.forward(flow.rate * counts[:, flow.source])
        if self.arrivals is not None and self.departures is not None:
            after += (self.arrivals @ (self.departures @ counts[..., None]))[..., 0]
        return after

    def left_times(self, values: Array) -> Array:
        before = np.zeros(np.broadcast_shapes(values.shape, self.shape))
        for flow in self.flows:
            before[:, flow.source] += flow.rate * flow.backward(values[:, flow.target])
        if self.arrivals is not None and self.departures is not None:
            before += (values[:, None] @ self.arrivals @ self.departures)[:, 0]
        return before

    def scaled(self, columns: Array) -> "Factored":
        columns = np.atleast_2d(columns)
        flows = tuple(replace(flow, rate=flow.rate * columns[:, flow.source]) for flow in self.flows)
        departures = None if self.departures is None else self.departures * columns[:, None]
        return replace(self, flows=flows, departures=departures)

    def plus(self, arrivals: Array, departures: Array) -> "Factored":
        assert self.arrivals is None
        return replace(self, arrivals=arrivals, departures=departures)

    def member(self, index: int) -> "Factored":
        outer = [None if part is None else part[[index]] for part in (self.arrivals, self.departures)]
        return Factored((1, self.shape[1]), tuple(flow.member(index) for flow in self.flows), *outer)

    def part(self, rows: Array, columns: Array) -> Array:
        starts = np.zeros((len(columns), self.shape[1]))
        starts[np.arange(len(columns)), columns] = 1
        return self.member(0).times(starts)[:, rows].T

    def resolvent(self, shift: float = 1.0) -> Resolvent:
        """Only for a shift above the dominant eigenvalue, as 1 is for survival."""

        def times(counts: Array) -> Array:
            return _gmres(lambda x: shift * x - self.times(x), counts + np.zeros(self.shape))

        def left_times(values: Array) -> Array:
            return _gmres(lambda x: shift * x - self.left_times(x), values + np.zeros(self.shape))

        return Resolvent(times, left_times, np.ones(self.shape[0], bool))


def _gmres(apply: Callable[[Array], Array], wanted: Array) -> Array:
    """The x for which apply(x) = wanted, for all rows at once, by GMRES; NaN where it is not found.

    scipy's solves one system at a time, which would cost a bootstrap a call for each replicate and step.
    """
    undefined = np.asarray(~np.isfinite(wanted).all(axis=1))
    wanted = np.where(undefined[:, None], 0, wanted)
    solution, residual = np.zeros(wanted.shape), wanted
    for _ in range(_RESTARTS):
        solution += _gmres_cycle(apply, residual, _RESIDUAL * np.linalg.norm(wanted, axis=1))
        residual = wanted - apply(solution)
        # Rounding error is in proportion to the solution, which is vast where individuals hardly ever die.
        unsolved = ~(np.linalg.norm(residual, axis=1) <= 100 * _RESIDUAL * np.linalg.norm(solution, axis=1))
        if not (unsolved & np.isfinite(residual).all(axis=1)).any():
            break
    solution[unsolved | undefined] = np.nan
    return solution


def _gmres_cycle(apply: Callable[[Array], Array], wanted: Array, enough: Array) -> Array:
    rows, length = len(wanted), np.linalg.norm(wanted, axis=1)
    basis = np.empty((_DIRECTIONS + 1, *wanted.shape)).swapaxes(0, 1)
    basis[:, 0] = wanted / np.maximum(length, 1e-300)[:, None]
    hessenberg = np.zeros((rows, _DIRECTIONS + 1, _DIRECTIONS))
    # This is at right angles to the columns of the Hessenberg matrix, so the residual is `length` over its norm.
    normal = np.zeros((rows, _DIRECTIONS + 1))
    normal[:, 0] = 1
    done = ~(length > enough)
    for step in range(_DIRECTIONS):
        earlier, direction = basis[:, : step + 1], np.nan_to_num(apply(basis[:, step]))
        column = np.zeros((rows, step + 1))
        for _ in range(2):  # once is not enough for them to stay at right angles
            overlap = (earlier @ direction[..., None])[..., 0]
            direction = direction - (overlap[:, None] @ earlier)[:, 0]
            column += overlap
        height = np.maximum(np.linalg.norm(direction, axis=1), 1e-100)
        # A row that is done gets a column that takes no part in its solution.
        hessenberg[:, : step + 1, step] = np.where(done[:, None], 0, column)
        hessenberg[:, step + 1, step] = np.where(done, 1, height)
        basis[:, step + 1] = np.where(done[:, None], 0, direction / height[:, None])
        normal[:, step + 1] = np.where(done, 0, -np.vecdot(normal[:, : step + 1], column) / height)
        done |= (length <= enough * np.linalg.norm(normal, axis=1)) | (height < 1e-15)
        if done.all():
            break
    orthogonal, triangular = np.linalg.qr(hessenberg[:, : step + 2, : step + 1])
    weights = np.linalg.solve(triangular, (orthogonal[:, 0] * length[:, None])[..., None])
    return (weights.swapaxes(1, 2) @ basis[:, : step + 1])[:, 0]
