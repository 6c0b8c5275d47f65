"""The growth rate λ, and the stable distribution w and reproductive value v that go with it.

K w = λ w and vᵀK = λ vᵀ, where λ is the largest real eigenvalue (Easterling, Ellner and Dixon 2000). With w scaled to
sum to 1, λ is the sum of K w. It is found whether or not the kernel is primitive.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ipmfit.kernel.krylov import approximate_eigenpairs
from ipmfit.kernel.matrices import Banded, Dense, Matrix
from ipmfit.types import Array

_RESIDUAL = 1e-11
_SHIFT = 0.05  # adding to the diagonal keeps the eigenvectors, and makes the dominant eigenvalue of a cycle unique
_DIRECTIONS = 16
_STEPS, _STEPS_LEFT = 160, 240  # of multiplication for w and for v, before a dearer method takes over
_FEW_STATES = 110  # up to here, squaring a matrix costs less than multiplying vectors by it many times


@dataclass(frozen=True)
class Dominant:
    """Each has a row for each member of a batch."""

    value: Array
    stable: Array  # the right eigenvector: shares by state, which sum to 1
    reproductive_value: Array  # the left eigenvector, scaled so that the stable population's mean is 1


def dominant(matrix: Matrix) -> Dominant:
    value, stable, left = _solve(matrix, both_sides=True)
    with np.errstate(all="ignore"):
        return Dominant(value, stable, left / np.vecdot(left, stable)[:, None])


def dominant_value(matrix: Matrix) -> Array:
    return _solve(matrix, both_sides=False)[0]


def _solve(matrix: Matrix, *, both_sides: bool) -> tuple[Array, Array, Array]:
    """λ, w and v. Each method takes the members that the one before has left unsettled.

    1. Repeated multiplication, which is enough for most kernels. Small ones skip it.
    2. Repeated squaring, for dense matrices.
    3. One member at a time: inverse iteration, or Arnoldi's method where the matrix is never formed.
    """
    stable, left = np.ones(matrix.shape), np.ones(matrix.shape)
    done = np.zeros(matrix.shape[0], bool)
    with np.errstate(all="ignore"):
        if not isinstance(matrix, Dense) or matrix.shape[1] > _FEW_STATES:
            iterate = power_iteration if isinstance(matrix, Dense | Banded) else _accelerated_iteration
            stable, done = iterate(matrix.times, stable, _STEPS)
            if both_sides and done.any():
                left, left_done = iterate(matrix.left_times, left, _STEPS_LEFT)
                done &= left_done
        if isinstance(matrix, Dense) and not done.all():
            rest = np.flatnonzero(~done)
            entries = matrix.entries[rest] if done.any() else matrix.entries
            stable[rest], left[rest], done[rest] = _squaring(entries, both_sides=both_sides)
        value = matrix.times(stable).sum(axis=1)
        for member in np.flatnonzero(~done).tolist():
            single = Banded.of(matrix.entries[member]) if isinstance(matrix, Dense) else matrix.member(member)
            if isinstance(single, Banded):
                value[member], stable[member], left[member] = _inverse_iteration(single)
            elif np.isfinite(stable[member]).all():
                value[member], stable[member] = _arnoldi(single.times, stable[member])
                if both_sides:
                    left[member] = _arnoldi(single.left_times, left[member])[1]
    return value, stable, left


def leading_of_batch(matrix: Matrix) -> Array:
    """The two eigenvalues of largest modulus, to about three digits, for all members at once; NaN where unsettled."""
    start = np.tile(np.random.default_rng(0).random(matrix.shape[1]), (matrix.shape[0], 1))
    values, errors, _ = approximate_eigenpairs(matrix.times, start, min(80, matrix.shape[1]))
    first_two = np.argsort(-np.abs(values), axis=1)[:, :2]
    values, errors = np.take_along_axis(values, first_two, 1), np.take_along_axis(errors, first_two, 1)
    return np.where(errors < 3e-3 * np.abs(values), values, np.nan).astype(complex)


def krylov_eigenpairs(
    times: Callable[[Array], Array], start: Array, count: int, which: str, restarts: int = 50
) -> tuple[Array, Array]:
    """ARPACK's eigenvalues and eigenvectors, one in each row, of a large operator; NaN if it does not converge."""
    from scipy.sparse.linalg import ArpackError, LinearOperator, eigs

    states = len(start)
    operator = LinearOperator((states, states), lambda vector: times(vector.reshape(1, -1))[0], dtype=float)
    try:
        values, vectors = eigs(operator, count, which=which, v0=start, ncv=min(30, states), maxiter=restarts, tol=1e-10)
    except ArpackError:
        return np.full(count, np.nan), np.full((count, states), np.nan)
    return values, vectors.T


def _arnoldi(times: Callable[[Array], Array], start: Array) -> tuple[float, Array]:
    """For a factored kernel that mixes slowly. λ has the largest real part of all, even in a cycle."""
    values, vectors = krylov_eigenpairs(times, start, 1, "LR", restarts=300)
    return float(values[0].real), _shares(np.abs(vectors))[0]


def _is_eigenvector(vector: Array, image: Array) -> Array:
    value = image.sum(axis=1, keepdims=True)
    return np.abs(image - value * vector).sum(axis=1) <= _RESIDUAL * (value[:, 0] + 1e-3)


def _shares(vector: Array) -> Array:
    return vector / vector.sum(axis=1, keepdims=True)


def power_iteration(times: Callable[[Array], Array], vector: Array, steps: int) -> tuple[Array, Array]:
    """The vector, summing to 1, and whether it has settled."""
    vector, done = _shares(vector), np.zeros(len(vector), bool)
    value = np.zeros(len(vector))
    for step in range(steps):
        image = times(vector)
        before = value
        value = image.sum(axis=1)
        if step % 8 == 7:
            # A trace of the start, at sizes with absurdly many offspring, hides in the vector but not in the value.
            done = _is_eigenvector(vector, image) & (np.abs(value - before) <= 1e-6 * value)
            if done.all():
                break
        vector = _shares(image + _SHIFT * (value[:, None] + 1e-300) * vector)
    return vector, done


def _accelerated_iteration(times: Callable[[Array], Array], vector: Array, steps: int) -> tuple[Array, Array]:
    """Where some individuals live very long, as with lifelong effects, powers alone take thousands of steps."""
    vector, done = power_iteration(times, vector, _DIRECTIONS)
    for _ in range(steps // _DIRECTIONS):
        if (done | np.isnan(vector).any(axis=1)).all():
            break
        better = _shares(np.abs(approximate_eigenpairs(times, vector, _DIRECTIONS)[2]))
        vector, done = power_iteration(times, np.where(done[:, None], vector, better), 8)
    return vector, done


def _squaring(entries: Array, *, both_sides: bool) -> tuple[Array, Array, Array]:
    """k squarings take 2^k steps, so slow mixing costs little; and nothing is subtracted, so nothing cancels."""
    members, states = entries.shape[:2]
    stable, left = np.ones((members, states)), np.ones((members, states))
    done = np.zeros(members, bool)
    active = np.arange(members)
    ones = np.ones(states)
    power = entries + _SHIFT * np.eye(states)
    for squarings in range(1, 61):
        power = power @ power
        if squarings < 4:
            continue
        rows = power @ ones
        total = rows.sum(axis=1, keepdims=True)
        matrix, repeated = Dense(entries), Dense(power)
        right = rows / total
        other = _shares(ones @ power) if both_sides else rows
        for _ in range(7):
            right = _shares(repeated.times(right))
            other = _shares(repeated.left_times(other)) if both_sides else other
        settled = _is_eigenvector(right, matrix.times(right))
        if both_sides:
            settled &= _is_eigenvector(other, matrix.left_times(other))
        stable[active], left[active], done[active] = right, other, settled
        going = ~settled & np.isfinite(right).all(axis=1)
        if not going.any():
            break
        if not going.all():
            active, entries, power, total = active[going], entries[going], power[going], total[going]
        power *= 1 / total[:, :, None]
    return stable, left, done


def _inverse_iteration(matrix: Banded) -> tuple[float, Array, Array]:
    """The resolvent converges exactly for shifts above λ, which brackets λ while the shift closes in on it."""
    stable, left = _shares(np.ones(matrix.shape)), _shares(np.ones(matrix.shape))
    lower = 0.0
    upper = 1.001 * float(matrix.left_times(np.ones(matrix.shape)).max()) + 1e-12
    shift = upper
    while upper - lower > 1e-13 * max(upper, 1e-3):
        resolvent = matrix.resolvent(shift)
        right = stable
        other = left
        for _ in range(8 if resolvent.converges[0] else 0):
            right, other = _shares(resolvent.times(right)), _shares(resolvent.left_times(other))
        if not (resolvent.converges[0] and np.isfinite(right + other).all()):
            lower = shift
            shift = (shift + upper) / 2
            continue
        stable = right
        left = other
        upper = shift
        image = matrix.times(right)
        if _is_eigenvector(stable, image)[0] and _is_eigenvector(left, matrix.left_times(left))[0]:
            return float(image.sum()), stable[0], left[0]
        guess = float(image.sum())
        shift = guess + 0.1 * (upper - guess) if lower < guess < 0.999999999 * upper else (lower + upper) / 2
    return upper, stable[0], left[0]
