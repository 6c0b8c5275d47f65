"""The columns of poly(), ns() and s(): sets of curves of which the fitted one is a weighted sum.

s() is a natural cubic spline, given by its heights at the knots. Its roughness is ∫ f″(x)² dx, a quadratic form in
those heights. This is the basis that mgcv calls "cr".
"""

from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np

from ipmfit.types import Array

if TYPE_CHECKING:
    from scipy.interpolate import CubicSpline


def polynomial_recurrence(x: Array, degree: int) -> tuple[float, ...]:
    """The centres and then the norms that make polynomials uncorrelated in these data, each with variance 1."""
    centres: list[float] = []
    norms: list[float] = []
    before, current = np.zeros_like(x), np.ones_like(x)
    for _ in range(degree):
        centres.append(float(np.mean(x * current**2)))
        following = (x - centres[-1]) * current - (norms[-1] if norms else 0) * before
        norms.append(float(np.sqrt(np.mean(following**2))))
        before = current
        current = following / norms[-1]
    return (*centres, *norms)


def orthogonal_polynomials(x: Array, recurrence: tuple[float, ...]) -> list[Array]:
    degree = len(recurrence) // 2
    centres, norms = recurrence[:degree], recurrence[degree:]
    columns = [np.zeros_like(x), np.ones_like(x)]
    for centre, norm, norm_before in zip(centres, norms, (0.0, *norms), strict=False):
        columns.append(((x - centre) * columns[-1] - norm_before * columns[-2]) / norm)
    return columns[2:]


def natural_spline(x: Array, knots: tuple[float, ...]) -> list[Array]:
    """Truncated powers that span the same curves as R's ns(): cubic between the knots, straight beyond them."""
    span = knots[-1] - knots[0]

    def bend(knot: float) -> Array:
        return (np.maximum(x - knot, 0) ** 3 - np.maximum(x - knots[-1], 0) ** 3) / ((knots[-1] - knot) * span**2)

    return [(x - knots[0]) / span, *(bend(knot) - bend(knots[-2]) for knot in knots[:-2])]


def smooth_columns(x: Array, knots: tuple[float, ...]) -> list[Array]:
    """For each knot after the first, the natural spline that is 1 there and 0 at the other knots."""
    spline = _cardinal_splines(knots)
    nearest = np.clip(x, knots[0], knots[-1])
    columns = spline(nearest) + spline(nearest, 1) * (x - nearest)[..., None]  # straight beyond the knots
    return list(np.moveaxis(columns, -1, 0))


def roughness(knots: tuple[float, ...]) -> Array:
    """The matrix S for which βᵀSβ is ∫ f″², with x measured in spans of the knots."""
    span = knots[-1] - knots[0]
    gaps = np.diff(knots) / span
    bends = _cardinal_splines(knots)(np.array(knots), 2) * span**2
    # f″ is straight between knots, so the integral of its square is exact.
    left = bends[:-1]
    right = bends[1:]
    return (left.T * gaps) @ (2 * left + right) / 6 + (right.T * gaps) @ (2 * right + left) / 6


@lru_cache(maxsize=256)
def _cardinal_splines(knots: tuple[float, ...]) -> "CubicSpline":
    from scipy.interpolate import CubicSpline

    return CubicSpline(knots, np.eye(len(knots))[:, 1:], bc_type="natural")
