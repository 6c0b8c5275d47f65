"""Maximum likelihood by Newton's method, for a batch of weightings of the same rows at once."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ipmfit.rates.families import Family
from ipmfit.rates.families.base import Information
from ipmfit.types import Array

# Coefficients are on a basis whose columns are uncorrelated and have mean square 1, so these suit any units.
_FLAT = 1e-7  # less curvature than this, and the data do not hold the estimate
_LONGEST_STEP = 3.0
_STIFFNESS_OF_LIMITS = 100.0
_MOST_PRODUCTS = 20_000_000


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
        self.family, self.bases, self.constant, self.offset = family, bases, constant, offset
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

    def undetermined(self, weights: Array) -> Array:
        """The projection on the directions that no row with any weight bears on, as when a level is absent."""
        projection = np.zeros((len(weights), self.size, self.size))
        for index, block in enumerate(self.blocks):
            values, vectors = np.linalg.eigh(self.cross(weights, index, index))
            empty = values <= 1e-11 * values[:, -1:]
            projection[:, block, block] = (vectors * empty[:, None]) @ vectors.mT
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
            matrix += curvature[:, None] * np.eye(self.size)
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
        pairs = zip(self.blocks, self.family.parameters, strict=True)
        return {block.start: p.linear(np.array(p.limits, float)) for block, p in pairs if p.limits}

    def beyond_limits(self, coefficients: Array) -> tuple[Array, Array, Array]:
        """A penalty that is zero within the family's limits, with its slope and its curvature."""
        excess = np.zeros_like(coefficients)
        for index, (lowest, highest) in self.limits.items():
            excess[:, index] = coefficients[:, index] - np.clip(coefficients[:, index], lowest, highest)
        slope = _STIFFNESS_OF_LIMITS * excess
        return (slope * excess).sum(axis=1) / 2, slope, _STIFFNESS_OF_LIMITS * (excess != 0)


def newton_step(gradient: Array, information: Array) -> tuple[Array, Array]:
    """A step that goes uphill whatever the curvature, and the least curvature."""
    broken = ~(np.isfinite(information).all(axis=(1, 2)) & np.isfinite(gradient).all(axis=1))
    information[broken], gradient[broken] = 0, 0
    values, vectors = np.linalg.eigh(information)
    along = (gradient[:, None] @ vectors)[:, 0] / np.maximum(np.abs(values), 1e-12)
    return (vectors @ along[:, :, None])[:, :, 0], values[:, 0]


def maximise(
    likelihood: Likelihood,
    batch: Batch,
    start: Array,
    *,
    careful: bool,
    anchor: Array | None = None,
    penalty: Array | None = None,
) -> tuple[Array, Array]:
    """The estimates for each member, and whether they converged.

    Without `careful`, steps are not checked against the likelihood, which halves the work from a good start.
    `anchor` keeps undetermined directions where they start. `penalty` is a prior precision for each coefficient.
    """
    members = len(batch.weights)
    estimates, converged = np.tile(start, (members, 1)), np.zeros(members, bool)
    active, last_length = np.arange(members), np.zeros(members)
    precision = np.zeros(likelihood.size) if penalty is None else penalty
    flat = _FLAT if penalty is None else 0.0

    def height(coefficients: Array, part: Batch) -> Array:
        return likelihood.value(coefficients, part) - 0.5 * coefficients**2 @ precision

    with np.errstate(all="ignore"):
        for iteration in range(200 if careful else 12):
            current = estimates[active]
            gradient, information = likelihood.slopes(current[:1] if iteration == 0 else current, batch)
            information += np.diag(precision) + (0 if anchor is None else anchor[active])
            step, least = newton_step(gradient - precision * current, information)
            length = np.abs(step).max(axis=1)
            step *= np.minimum(1, _LONGEST_STEP / length)[:, None]
            if careful:
                before = height(current, batch)
                for _ in range(30):
                    worse = ~(height(current + step, batch) >= before - 1e-11 * (1 + np.abs(before)))
                    if not worse.any():
                        break
                    step[worse] /= 2
            estimates[active] = current + step
            # Convergence is quadratic, so the last two steps tell the size of the error that is left.
            settled = (length < 1e-7) | (length < 1e-3) & (length**3 < (1e-12 if careful else 3e-8) * last_length**2)
            converged[active] = settled & (least > flat)
            going = ~settled & (np.abs(least) > flat)
            if not going.any():
                break
            last_length = length[going]
            if not going.all():
                active, batch = active[going], batch.members(going)
    return estimates, converged
