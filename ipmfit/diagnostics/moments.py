"""Whether each distribution keeps its mass, mean and variance on the mesh.

Columns that sum to one can still be wrong: bins wider than a year's growth keep everyone where they were.
"""

from dataclasses import dataclass

import numpy as np

from ipmfit.kernel.assembly import Kernel
from ipmfit.kernel.flows import Flow
from ipmfit.kernel.moves import Move
from ipmfit.rates.families.base import QUANTILE_LEVELS, QUANTILE_WEIGHTS
from ipmfit.types import Array

_COLUMNS = 80
_LEAST_SD = 1e-5  # of the range. Sizes that dwindle towards 0 need not be told apart for ever.


@dataclass(frozen=True)
class MomentErrors:
    """Averages over the individuals of the stable population that take a path, within the bounds."""

    distribution: str
    mass: float  # a share of the individuals
    mean: float  # in standard deviations
    variance: float  # a share of the variance

    @property
    def acceptable(self) -> bool:
        return self.mass < 1e-3 and self.mean < 0.02 and self.variance < 0.1


def approximated(kernel: Kernel) -> list[tuple[Flow, Move]]:
    """Whole numbers and exact sizes are put on the mesh as they are, and have no density to get wrong."""
    moves = [(flow, move) for flow in kernel.flows for move in flow.moves]
    return [(flow, move) for flow, move in moves if move.distribution.has_density and not move.mesh.whole_numbers]


def moment_errors(kernel: Kernel) -> list[MomentErrors]:
    sums: dict[str, Array] = {}
    for flow, move in approximated(kernel):
        if not move.rate:
            continue
        leaving = flow.rate * kernel.dominant.stable[:, flow.source]
        # A coarse mesh can put the whole stable population where it happens to be right, so count all sizes a bit.
        leaving = leaving + 0.01 * leaving.mean() * (flow.rate > 0)
        taking = flow.by_column(move, leaving)[0]
        with np.errstate(all="ignore"):
            sums[move.rate] = sums.get(move.rate, 0) + taking.sum() * np.r_[1, _errors(move, taking)]
    return [MomentErrors(name, *map(float, total[1:] / (total[0] or 1))) for name, total in sums.items()]


def misplaced_share(kernel: Kernel) -> float:
    """Individuals that the mesh makes or loses in a step, for each in the stable population: about its error in λ.

    Successive meshes can all miss one narrow peak, and agree. This does not.
    """
    share = 0.0
    for flow, move in approximated(kernel):
        with np.errstate(all="ignore"):
            wanted = np.diff(move.distribution.cdf(move.mesh.limits)[0], axis=0)[0]
        if move.mesh.eviction == "renormalise":
            wanted = np.where(wanted > 1e-12, 1, 0)
        chances = move.chances[0] if isinstance(move.chances, np.ndarray) else move.chances
        inside = np.zeros(len(move.mesh))
        inside[move.mesh.inside] = 1
        taking = flow.by_column(move, flow.rate * kernel.dominant.stable[:, flow.source])[0]
        share += np.nansum(taking * np.abs(inside @ chances - wanted))
    return float(share)


def _errors(move: Move, taking: Array) -> Array:
    """At some columns, picked evenly among the individuals."""
    if not taking.any():
        return np.zeros(3)
    mesh = move.mesh
    picks = np.searchsorted(np.cumsum(taking) / taking.sum(), (np.arange(_COLUMNS) + 0.5) / _COLUMNS)
    columns, counts = np.unique(np.minimum(picks, len(taking) - 1), return_counts=True)
    if isinstance(move.chances, np.ndarray):
        chances = move.chances[0][:, columns]
    else:
        chances = move.chances[:, columns].toarray()
    mass, mean, variance = _moments(mesh.nodes[:, None], chances[mesh.inside])

    sizes, weights = [], []
    for part in move.distribution.columns(columns).components:
        below, above = part.cdf(mesh.limits)[0]
        levels = below + QUANTILE_LEVELS[:, None] * (above - below)
        quantiles = np.clip(part.family.quantile(levels, *part.values) + part.shift, *mesh.bounds)
        shape = (len(QUANTILE_LEVELS), len(columns))
        sizes.append(np.broadcast_to(quantiles, shape))
        weights.append(np.broadcast_to(QUANTILE_WEIGHTS[:, None] * (above - below) * part.weight, shape))
    true_mass, true_mean, true_variance = _moments(np.vstack(sizes), np.vstack(weights))
    wanted_mass = np.where(true_mass > 1e-12, 1, mass) if mesh.eviction == "renormalise" else true_mass
    unit = np.maximum(true_variance, (_LEAST_SD * np.ptp(mesh.bounds)) ** 2)
    shape_errors = np.abs([(mean - true_mean) / np.sqrt(unit), (variance - true_variance) / unit])
    errors = np.vstack([np.abs(mass - wanted_mass), true_mass * np.minimum(np.nan_to_num(shape_errors, nan=1), 1)])
    return np.nan_to_num(errors) @ counts / counts.sum()


def _moments(sizes: Array, weights: Array) -> tuple[Array, Array, Array]:
    mass = weights.sum(axis=0)
    mean = (sizes * weights).sum(axis=0) / mass
    return mass, mean, ((sizes - mean) ** 2 * weights).sum(axis=0) / mass
