"""Solving with a matrix that can only be multiplied by, in the space of x, Ax, A²x, … (Arnoldi's method and GMRES).

scipy takes one matrix at a time, which would cost a bootstrap a call for each replicate and step. These take a batch.
"""

from collections.abc import Callable

import numpy as np

from ipmfit.types import Array

Times = Callable[[Array], Array]

_RESIDUAL = 1e-13
_MOST_DIRECTIONS, _RESTARTS = 150, 20


class Directions:
    """An orthonormal `basis` for each row of a start, and the `hessenberg` matrix that stands for A in it."""

    def __init__(self, times: Times, start: Array, most: int) -> None:
        self.times = times
        self.count = 0
        self.basis = np.empty((most + 1, *start.shape)).swapaxes(0, 1)
        self.basis[:, 0] = start / np.maximum(np.linalg.norm(start, axis=1, keepdims=True), 1e-300)
        self.hessenberg = np.zeros((len(start), most + 1, most))

    def add(self) -> Array:
        """One more. Gives the new column of the Hessenberg matrix."""
        earlier = self.basis[:, : self.count + 1]
        direction = np.nan_to_num(self.times(self.basis[:, self.count]), posinf=0, neginf=0)
        column = self.hessenberg[:, : self.count + 2, self.count]
        for _ in range(2):  # once is not enough for them to stay at right angles
            overlap = (earlier @ direction[..., None])[..., 0]
            direction -= (overlap[:, None] @ earlier)[:, 0]
            column[:, :-1] += overlap
        column[:, -1] = height = np.linalg.norm(direction, axis=1)
        self.count += 1
        self.basis[:, self.count] = direction / np.where(height > 1e-15, height, np.inf)[:, None]
        return column

    def combined(self, weights: Array) -> Array:
        return np.asarray((weights[:, None] @ self.basis[:, : self.count])[:, 0])


def approximate_eigenpairs(times: Times, start: Array, steps: int) -> tuple[Array, Array, Array]:
    """Eigenvalues, in rows; how far each is from being one; and the vector of that with the largest real part."""
    directions = Directions(times, np.nan_to_num(start), steps)
    for _ in range(steps):
        column = directions.add()
    values, vectors = np.linalg.eig(directions.hessenberg[:, :steps])
    rightmost = vectors[np.arange(len(start)), :, values.real.argmax(axis=1)]
    return values, np.abs(vectors[:, -1]) * column[:, -1:], directions.combined(rightmost.real)


def solve(times: Times, wanted: Array) -> Array:
    """The x for which times(x) = wanted; NaN where it is not found."""
    undefined = np.asarray(~np.isfinite(wanted).all(axis=1))
    wanted = np.where(undefined[:, None], 0, wanted)
    solution = np.zeros(wanted.shape)
    residual = wanted
    for _ in range(_RESTARTS):
        solution += _least_residual(times, residual, _RESIDUAL * np.linalg.norm(wanted, axis=1))
        residual = wanted - times(solution)
        # Rounding error is in proportion to the solution, which is vast where individuals hardly ever die.
        unsolved = ~(np.linalg.norm(residual, axis=1) <= 100 * _RESIDUAL * np.linalg.norm(solution, axis=1))
        if not (unsolved & np.isfinite(residual).all(axis=1)).any():
            break
    solution[unsolved | undefined] = np.nan
    return solution


def _least_residual(times: Times, wanted: Array, enough: Array) -> Array:
    directions = Directions(times, wanted, _MOST_DIRECTIONS)
    length = np.linalg.norm(wanted, axis=1)
    # This is at right angles to the columns of the Hessenberg matrix, so the residual is `length` over its norm.
    normal = np.zeros((len(wanted), _MOST_DIRECTIONS + 1))
    normal[:, 0] = 1
    done = ~(length > enough)
    for step in range(_MOST_DIRECTIONS):
        column = directions.add()
        column[done, :-1], column[done, -1] = 0, 1  # such a column takes no part in the row's solution
        height = np.maximum(column[:, -1], 1e-100)
        normal[:, step + 1] = -np.vecdot(normal[:, : step + 1], column[:, :-1]) / height
        done |= (length <= enough * np.linalg.norm(normal, axis=1)) | (height <= 1e-15)
        if done.all():
            break
    orthogonal, triangular = np.linalg.qr(directions.hessenberg[:, : step + 2, : step + 1])
    weights = np.linalg.solve(triangular, (orthogonal[:, 0] * length[:, None])[..., None])
    return directions.combined(weights[..., 0])
