"""Turns the terms of a fit into uncorrelated columns, so that no unit of size and no power of it upsets the fit."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from ipmfit.messages import InputError
from ipmfit.rates.design import Design
from ipmfit.rates.observations import Observations
from ipmfit.rates.smoothing import Wiggles
from ipmfit.types import Array

# The least precision of the prior of a smooth's broadest wiggle. The first keeps a curve finite where outcomes are
# split perfectly. The second keeps a spread from diving to zero at a lone size that the mean passes through.
_LEAST_FOR_FIRST_PARAMETER = 1e-4
_LEAST_FOR_LATER_PARAMETERS = 1.0


@dataclass(frozen=True)
class Whitened:
    """The coefficients of the terms are `transform` times those of the bases, plus `origin`."""

    bases: list[Array]  # one for each of the family's parameters; the wiggles of smooths come last in each
    y: Array
    offset: Array
    unit: float  # the scale of the first linear predictor
    transform: Array
    origin: Array
    smooths: tuple[Wiggles, ...]


def whiten(observed: Observations, y: Array, *, has_location: bool) -> Whitened:
    """A location, such as the mean of a size, is counted from its least-squares line, in residual sds."""
    transforms: list[Array] = []
    smooths: list[Wiggles] = []
    for design, matrix in zip(observed.rate.designs, observed.matrices, strict=True):
        transform, wiggles = _transform(design, matrix, start=sum(map(len, transforms)))
        transforms.append(transform)
        smooths += wiggles
    origin = np.zeros(sum(map(len, transforms)))
    offset = observed.offset
    unit = 1.0
    if has_location:
        straight = transforms[0][:, : observed.rate.designs[0].unpenalised().shape[1]]
        columns = observed.matrices[0] @ straight
        line = (y - offset) @ columns / len(y)
        y = y - offset - columns @ line
        offset = np.zeros(len(y))
        unit = float(np.sqrt(np.mean(y**2)))
        if unit <= 1e-9 * np.abs(observed.y).max():
            raise InputError("the formula fits the sizes exactly, which leaves no spread.", fix="Check the columns.")
        origin[: len(straight)] = straight @ line
        transforms[0] = transforms[0] * unit
    bases = [matrix @ transform for matrix, transform in zip(observed.matrices, transforms, strict=True)]
    return Whitened(bases, y, offset, unit, linalg.block_diag(*transforms), origin, tuple(smooths))


def _transform(design: Design, matrix: Array, start: int) -> tuple[Array, list[Wiggles]]:
    """For one parameter, whose first coefficient is at `start`. Each new column has a mean square of 1."""
    rows = len(matrix)
    straight = design.unpenalised()
    triangle = np.linalg.qr(matrix @ straight, mode="r") / np.sqrt(rows)
    straight = straight @ np.linalg.inv(triangle * np.sign(np.diag(triangle))[:, None])
    parts = [straight]
    smooths = []
    least = _LEAST_FOR_LATER_PARAMETERS if start else _LEAST_FOR_FIRST_PARAMETER
    start += straight.shape[1]
    for smooth in design.smooths():
        # Wiggles of equal roughness, with no part that the straight columns have, and then uncorrelated.
        roughness, shapes = np.linalg.eigh(smooth.roughness)
        if smooth.has_line:  # which is not rough at all, and so comes first
            roughness = roughness[1:]
            shapes = shapes[:, 1:]
        wiggles = np.zeros((matrix.shape[1], len(roughness)))
        wiggles[smooth.columns] = shapes / np.sqrt(np.maximum(roughness, 1e-14 * roughness[-1]))
        wiggles -= straight @ ((matrix @ straight).T @ (matrix @ wiggles) / rows)
        _, spreads, axes = np.linalg.svd(np.linalg.qr(matrix @ wiggles, mode="r") / np.sqrt(rows))
        if spreads[0] < 1e-9 * np.abs(matrix[:, smooth.columns]).max():
            raise InputError(f"`{smooth.name}` has too few distinct values to bend.", fix="Leave out the `s()`.")
        spreads = np.maximum(spreads, 1e-4 * spreads[0])  # a wiggle may lie where there are no rows
        parts.append(wiggles @ axes.T / spreads)
        smooths.append(Wiggles(smooth.name, start + np.arange(len(spreads)), (spreads[0] / spreads) ** 2, least))
        start += len(spreads)
    return np.hstack(parts), smooths
