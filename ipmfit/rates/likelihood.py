"""Maximum likelihood by Newton's method, for a batch of weightings of the same rows at once.

The log likelihood is Σ wᵢ log f(yᵢ | parameters), and each parameter is linear in its basis on the scale of its link.
A prior with precision P takes βᵀPβ / 2 from it. Each step is (information + P)⁻¹ (gradient − Pβ).
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ipmfit.rates.families import Family
from ipmfit.rates.families.base import Information
from ipmfit.rates.smoothing import Wiggles, smoothed
from ipmfit.types import Array

# Coefficients are on a basis whose columns are uncorrelated and have mean square 1, so these suit any units.
_FLAT = 1e-7  # less curvature than this, and the data do not hold the estimate
_LONGEST_STEP = 3.0
_STIFFNESS_OF_LIMITS = 100.0
_MOST_PRODUCTS = 20_000_000
_QUICK_STEPS = 12
_CAREFUL_STEPS = 200
_QUICK_SMOOTHING = 3
_CAREFUL_SMOOTHING = 30


@dataclass(frozen=True)
class Batch:
    """The weight of each row, members × rows; and the response, for each row or likewise."""

    weights: Array
    y: Array

    def members(self, index: Array | slice) -> "Batch":
        return Batch(self.weights[index], self.y[index] if self.y.ndim == 2 else self.y)


class Likelihood:
    """A family whose parameters are each linear in a basis."""

    def __init__(self, family: Family, bases: list[Array], constant: list[bool], offset: Array) -> None:
        self.family = family
        self.bases = bases
        self.constant = constant
        self.offset = offset
        ends = np.cumsum([basis.shape[1] for basis in bases])
        self.blocks = [slice(end - basis.shape[1], end) for end, basis in zip(ends, bases, strict=True)]
        self.size = int(ends[-1])
        self._transposed = [np.ascontiguousarray(basis.T) for basis in bases]
        self._has_offset = bool(offset.any())
        self._products: dict[tuple[int, int], Array] = {}

    def linear(self, coefficients: Array) -> list[Array]:
        predictors = [
            coefficients[:, block] @ (basis[:, :1] if constant else basis)
            for block, basis, constant in zip(self.blocks, self._transposed, self.constant, strict=True)
        ]
        if self._has_offset:
            predictors[0] = predictors[0] + self.offset
        return predictors

    def natural(self, predictors: list[Array]) -> list[Array]:
        return [parameter.natural(p) for parameter, p in zip(self.family.parameters, predictors, strict=True)]

    def cross(self, weights: Array, first: int = 0, second: int = 0) -> Array:
        """Xᵀ diag(w) Z of two bases, for each row w of `weights`."""
        left, right = self._transposed[first], self._transposed[second]
        if left.size * len(right) > _MOST_PRODUCTS:
            return np.stack([(left * row) @ right.T for row in weights])
        if (first, second) not in self._products:
            self._products[first, second] = (left[:, None] * right).reshape(-1, left.shape[1])
        return (weights @ self._products[first, second].T).reshape(-1, len(left), len(right))

    def undetermined(self, weights: Array, penalised: Array) -> Array:
        """The projection on the directions that no row with any weight bears on, as when a level is absent.

        The `penalised` coefficients, which come last in each block, are never among them.
        """
        projection = np.zeros((len(weights), self.size, self.size))
        for index, block in enumerate(self.blocks):
            count = np.count_nonzero(~penalised[block])
            values, vectors = np.linalg.eigh(self.cross(weights, index, index)[:, :count, :count])
            empty = values <= 1e-11 * values[:, -1:]
            free = slice(block.start, block.start + count)
            projection[:, free, free] = (vectors * empty[:, None]) @ vectors.mT
        return projection

    def value(self, coefficients: Array, batch: Batch) -> Array:
        densities = self.family.log_density(batch.y, *self.natural(self.linear(coefficients)))
        value = np.where(batch.weights > 0, batch.weights * densities, 0).sum(axis=1)
        return value - self.beyond_limits(coefficients)[0]

    def slopes(self, coefficients: Array, batch: Batch) -> tuple[Array, Array]:
        """The gradient and the information. One row of coefficients may serve the whole batch."""
        scores, information = self.family.derivatives(batch.y, *self.natural(self.linear(coefficients)))
        gradient, matrix = self.summed(scores, information, batch.weights)
        if self.limits:
            _, slope, curvature = self.beyond_limits(coefficients)
            gradient -= slope
            matrix += curvature
        return gradient, matrix

    def summed(self, scores: list[Array], information: Information, weights: Array) -> tuple[Array, Array]:
        gradient = np.hstack([(weights * s) @ basis.T for s, basis in zip(scores, self._transposed, strict=True)])
        matrix = np.empty((len(weights), self.size, self.size))
        for (first, second), curvature in information.items():
            part = self.cross(weights * curvature, first, second)
            matrix[:, self.blocks[first], self.blocks[second]] = part
            matrix[:, self.blocks[second], self.blocks[first]] = part.mT
        return gradient, matrix

    @cached_property
    def limits(self) -> dict[int, Array]:
        """On the scale of the link, for each parameter that has them."""
        parameters = enumerate(self.family.parameters)
        return {index: p.linear(np.array(p.limits, float)) for index, p in parameters if p.limits}

    def beyond_limits(self, coefficients: Array) -> tuple[Array, Array, Array]:
        """A penalty on the mean square by which rows pass the family's limits, with its slope and its curvature."""
        penalty = np.zeros(len(coefficients))
        slope = np.zeros_like(coefficients)
        curvature = np.zeros((len(coefficients), self.size, self.size))
        for index, (lowest, highest) in self.limits.items():
            block = self.blocks[index]
            basis = self._transposed[index][:, :1] if self.constant[index] else self._transposed[index]
            linear = coefficients[:, block] @ basis
            excess = linear - np.clip(linear, lowest, highest)
            if excess.any():
                stiffness = _STIFFNESS_OF_LIMITS / basis.shape[1]
                penalty += stiffness * np.vecdot(excess, excess) / 2
                slope[:, block] = stiffness * excess @ basis.T
                curvature[:, block, block] = stiffness * (basis * (excess != 0)[:, None]) @ basis.T
        return penalty, slope, curvature


@dataclass(frozen=True)
class Prior:
    """Normal, around zero. The precision of the wiggles of `smooths` is only a start, and is estimated."""

    precision: Array
    smooths: tuple[Wiggles, ...] = ()
    holds_all: bool = False  # whether it keeps the estimate finite even where the data do not
    dispersion: float = 1.0  # how many times the scatter exceeds the family's, which makes curves smoother

    def smoothed(self, coefficients: Array, gradient: Array, information: Array, precision: Array) -> Array:
        scatter = self.dispersion
        return scatter * smoothed(
            self.smooths, coefficients, gradient / scatter, information / scatter, precision / scatter
        )


@dataclass(frozen=True)
class Maxima:
    """With a row for each member of a batch."""

    estimates: Array
    converged: Array
    precision: Array  # of the prior, as it was in the end


def newton_step(gradient: Array, information: Array) -> tuple[Array, Array]:
    """A step that goes uphill whatever the curvature, and the least curvature."""
    broken = ~(np.isfinite(information).all(axis=(1, 2)) & np.isfinite(gradient).all(axis=1))
    information[broken] = 0
    gradient[broken] = 0
    values, vectors = np.linalg.eigh(information)
    along = (gradient[:, None] @ vectors)[:, 0] / np.maximum(np.abs(values), 1e-12)
    return (vectors @ along[:, :, None])[:, :, 0], values[:, 0]


def maximise(
    likelihood: Likelihood, batch: Batch, start: Array, prior: Prior, *, careful: bool, anchor: Array | None = None
) -> Maxima:
    """Without `careful`, steps are not checked against the likelihood, which halves the work from a good start.

    `anchor` keeps undetermined directions where they start.
    """
    members = len(batch.weights)
    estimates = np.tile(start, (members, 1))
    precisions = np.tile(prior.precision, (members, 1))
    converged = np.zeros(members, bool)
    active = np.arange(members)
    last_length = np.zeros(members)
    flat = 0.0 if prior.holds_all else _FLAT
    diagonal = np.arange(likelihood.size)
    # Smoothness is estimated anew in the first steps only, so that it cannot swing between two peaks for ever.
    smoothing_steps = _CAREFUL_SMOOTHING if careful else _QUICK_SMOOTHING
    with np.errstate(all="ignore"):
        for iteration in range(_CAREFUL_STEPS if careful else _QUICK_STEPS):
            current = estimates[active]
            gradient, information = likelihood.slopes(current[:1] if iteration == 0 else current, batch)
            if anchor is not None:
                information += anchor[active]
            if prior.smooths and iteration < smoothing_steps:
                precisions[active] = prior.smoothed(current, gradient, information, precisions[active])
            precision = precisions[active]
            information[:, diagonal, diagonal] += precision
            step, least = newton_step(gradient - precision * current, information)
            length = np.abs(step).max(axis=1)
            step *= np.minimum(1, _LONGEST_STEP / length)[:, None]
            if careful:
                step = _shortened(likelihood, batch, precision, current, step)
            estimates[active] = current + step
            # Convergence is quadratic, so the last two steps tell the size of the error that is left.
            error_allowed = 1e-12 if careful else 3e-8
            settled = (length < 1e-7) | ((length < 1e-3) & (length**3 < error_allowed * last_length**2))
            converged[active] = settled & (least > flat)
            going = ~settled & (np.abs(least) > flat)
            if not going.any():
                break
            last_length = length[going]
            if not going.all():
                active = active[going]
                batch = batch.members(going)
    return Maxima(estimates, converged, precisions)


def _shortened(likelihood: Likelihood, batch: Batch, precision: Array, current: Array, step: Array) -> Array:
    """Each step, halved until it does not go downhill."""

    def height(coefficients: Array) -> Array:
        return likelihood.value(coefficients, batch) - np.vecdot(coefficients**2, precision) / 2

    before = height(current)
    for _ in range(30):
        worse = ~(height(current + step) >= before - 1e-11 * (1 + np.abs(before)))
        if not worse.any():
            break
        step[worse] /= 2
    return step
