"""Eigenvalues beyond the dominant one, and the damping ratio."""

import numpy as np

from ipmfit.kernel.eigen import krylov_eigenpairs, leading_of_batch
from ipmfit.kernel.matrices import Dense, Matrix
from ipmfit.types import Array

_POWER = 31  # spreads out eigenvalues that lie close together; a prime, so that it does not fold a cycle onto itself
_INSTANT = 1e4  # past this, the second eigenvalue cannot be told from rounding error


def leading_eigenvalues(matrix: Matrix, scale: Array) -> Array:
    """The two of largest modulus, which is about `scale`: members × 2, complex. NaN where they were not found."""
    if isinstance(matrix, Dense):
        values = np.linalg.eigvals(np.nan_to_num(matrix.entries, posinf=0, neginf=0)).astype(complex)
        return np.take_along_axis(values, np.argsort(-np.abs(values), axis=1)[:, :2], axis=1)
    if matrix.shape[0] > 1:  # replicates, for which three digits are plenty
        return leading_of_batch(matrix)
    return _leading_by_krylov(matrix, scale)


def _leading_by_krylov(matrix: Matrix, scale: Array) -> Array:
    start = np.random.default_rng(0).random(matrix.shape[1])
    for power in (1, _POWER) if np.isfinite(scale[0]) else ():

        def repeated(vector: Array, power: int = power) -> Array:
            for _ in range(power):
                vector = matrix.times(vector) / max(scale[0], 1e-9)
            return vector

        vectors = krylov_eigenpairs(repeated, start, 2, "LM", restarts=6 if power == 1 else 25)[1]
        values = np.vecdot(vectors, images := matrix.times(vectors))
        if np.abs(images - values[:, None] * vectors).max() < 1e-6 * scale[0]:
            return values[None, np.argsort(-np.abs(values))]
    return np.full((1, 2), np.nan, complex)


def damping_ratio(value: Array, eigenvalues: Array) -> Array:
    """λ over the modulus of the second eigenvalue; infinite where the structure is stable at once."""
    with np.errstate(all="ignore"):
        ratio = np.maximum(value / np.abs(eigenvalues[:, 1]), 1)
    return np.where(ratio > _INSTANT, np.inf, ratio)
