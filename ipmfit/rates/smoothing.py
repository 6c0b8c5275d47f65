"""How smooth each s() is, by restricted maximum likelihood (REML).

The coefficients β of a curve's wiggles have a normal prior with precision λ S, where S measures roughness. Near the
estimate the log likelihood is quadratic. With the other coefficients integrated out, and on axes where S is the
identity and the information is diagonal, it is Σ (uᵢβᵢ − dᵢβᵢ² / 2). Integrating over β too leaves

    V(λ) = Σ (uᵢ² / (dᵢ + λ) − log(1 + dᵢ / λ)) / 2,

and λ is where V peaks. For a normal rate with a constant sd this is exactly mgcv's REML. Otherwise it leaves out only
that the information itself moves a little with λ.
"""

from dataclasses import dataclass

import numpy as np

from ipmfit.types import Array

# The values of log λ that are tried, counted from the information on the broadest wiggle. At the first, the curve is
# a straight line; it comes first so that it wins where the data say nothing.
_GRID = np.arange(10.0, -19.0, -1.0)


@dataclass(frozen=True)
class Wiggles:
    """The penalised coefficients of one smooth."""

    name: str
    places: Array
    roughness: Array  # the diagonal of S, of which the least is 1
    least_precision: float  # the lowest λ


def smoothed(
    smooths: tuple[Wiggles, ...], coefficients: Array, gradient: Array, information: Array, precision: Array
) -> Array:
    """The prior precision of each coefficient, with each smooth's λ in turn moved to its peak.

    All have a row for each member of a batch. The gradient and the information are those of the likelihood alone.
    """
    precision = precision.copy()
    usable = np.asarray(np.isfinite(information).all(axis=(1, 2)) & np.isfinite(gradient).all(axis=1))
    information = np.where(usable[:, None, None], information, 0)
    gradient = np.where(usable[:, None], gradient, 0)
    for smooth in smooths:
        curvatures, pulls = _on_diagonal_axes(smooth, coefficients, gradient, information, precision)
        precision[:, smooth.places] = _peak(curvatures, pulls**2, smooth.least_precision)[:, None] * smooth.roughness
    return precision


def _on_diagonal_axes(
    smooth: Wiggles, coefficients: Array, gradient: Array, information: Array, precision: Array
) -> tuple[Array, Array]:
    """The d and the u of the formula above."""
    places = smooth.places
    others = np.delete(np.arange(information.shape[1]), places)
    among_others = information[:, others[:, None], others]
    diagonal = np.arange(len(others))
    ridge = 1e-10 * np.abs(among_others[:, diagonal, diagonal]) + 1e-10  # a level may be absent from a resample
    among_others[:, diagonal, diagonal] += precision[:, others] + ridge
    between = information[:, others[:, None], places]
    carried = np.linalg.solve(among_others, between)
    slope_of_others = (gradient - precision * coefficients)[:, others]
    slope = gradient[:, places] - (slope_of_others[:, None] @ carried)[:, 0]
    root = np.sqrt(smooth.roughness)
    matrix = (information[:, places[:, None], places] - between.mT @ carried) / np.outer(root, root)
    curvatures, axes = np.linalg.eigh(matrix)
    curvatures = np.abs(curvatures)  # under heavy tails, a few outlying rows can bend the likelihood the wrong way
    position = ((coefficients[:, places] * root)[:, None] @ axes)[:, 0]
    return curvatures, ((slope / root)[:, None] @ axes)[:, 0] + curvatures * position


def _peak(curvatures: Array, squared_pulls: Array, lowest: float) -> Array:
    """V may have several peaks, so a grid finds the highest, and Newton's method in log λ then climbs it."""
    broadest = np.maximum(curvatures.max(axis=1, keepdims=True), 1)
    tried = np.maximum(broadest * np.exp(_GRID), lowest)
    totals = curvatures[:, :, None] + tried[:, None]
    heights = (squared_pulls[:, :, None] / totals - np.log(totals / tried[:, None])).sum(axis=1)
    best = np.take_along_axis(tried, heights.argmax(axis=1)[:, None], axis=1)
    for _ in range(3):
        totals = curvatures + best
        shrunk = best / totals
        signal = squared_pulls / totals * shrunk
        slope = (1 - shrunk - signal).sum(axis=1, keepdims=True)
        bend = (shrunk * (1 - shrunk) + signal * (1 - 2 * shrunk)).sum(axis=1, keepdims=True)
        step = np.clip(slope / np.maximum(bend, 1e-12), -0.5, 0.5)
        best = np.clip(best * np.exp(step), tried[:, -1:], tried[:, :1])
    return best[:, 0]
