"""Whether each size distribution keeps its mass, mean and variance on the mesh.

Columns that sum to one can still be wrong: bins wider than a year's growth keep everyone where they were.
"""

from dataclasses import dataclass

import numpy as np

from ipmfit.kernel.assembly import Kernel
from ipmfit.kernel.flows import Flow
from ipmfit.kernel.mesh import Mesh
from ipmfit.rates.families.base import QUANTILE_LEVELS, QUANTILE_WEIGHTS
from ipmfit.types import Array

_COLUMNS = 80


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


def moment_errors(kernel: Kernel) -> list[MomentErrors]:
    sums: dict[str, Array] = {}
    for flow in kernel.flows:
        if flow.path.size:
            taking = flow.rate[0] * kernel.dominant.stable[0, kernel.mesh.span(flow.path.source)]
            # A coarse mesh can put the whole stable population where it happens to be right, so count all sizes a bit.
            taking = taking + 0.01 * taking.sum() * (flow.rate[0] > 0) / len(taking)
            with np.errstate(all="ignore"):
                sums[flow.path.size] = (
                    sums.get(flow.path.size, 0) + taking.sum() * np.r_[1, _errors(flow, kernel.mesh, taking)]
                )
    return [MomentErrors(name, *map(float, total[1:] / (total[0] or 1))) for name, total in sums.items()]


def misplaced_share(kernel: Kernel) -> float:
    """Individuals that the mesh makes or loses in a step, for each in the stable population: about its error in λ.

    Successive meshes can all miss one narrow peak, and agree. This does not.
    """
    mesh, share = kernel.mesh, 0.0
    for flow in kernel.flows:
        if flow.distribution:
            with np.errstate(all="ignore"):
                wanted = np.diff(flow.distribution.cdf(np.array(mesh.bounds))[0], axis=0)[0]
            arrivals = flow.arrivals[0] if isinstance(flow.arrivals, np.ndarray) else flow.arrivals
            inside = np.zeros(len(mesh.sizes))
            inside[mesh.inside] = 1
            wanted = np.where(wanted > 1e-12, 1, 0) if mesh.eviction == "renormalise" else wanted
            taking = flow.rate[0] * kernel.dominant.stable[0, mesh.span(flow.path.source)]
            share += np.nansum(taking * np.abs(inside @ arrivals - wanted))
    return float(share)


def _errors(flow: Flow, mesh: Mesh, taking: Array) -> Array:
    assert flow.distribution is not None
    if not taking.any():
        return np.zeros(3)
    columns, counts = np.zeros(1, int), np.ones(1, int)
    if flow.distribution.depends_on_size:
        picks = np.searchsorted(np.cumsum(taking) / taking.sum(), (np.arange(_COLUMNS) + 0.5) / _COLUMNS)
        columns, counts = np.unique(picks, return_counts=True)
    chances = (
        flow.arrivals[0][:, columns] if isinstance(flow.arrivals, np.ndarray) else flow.arrivals[:, columns].toarray()
    )
    mass, mean, variance = _moments(mesh.nodes[:, None], chances[mesh.inside])

    sizes, weights = [], []
    for part in flow.distribution.columns(columns).components:
        below, above = part.cdf(np.array(mesh.bounds))[0]
        levels = below + QUANTILE_LEVELS[:, None] * (above - below)
        quantiles = np.clip(part.family.quantile(levels, *part.values) + part.shift, *mesh.bounds)
        shape = (len(QUANTILE_LEVELS), len(columns))
        sizes.append(np.broadcast_to(quantiles, shape))
        weights.append(np.broadcast_to(QUANTILE_WEIGHTS[:, None] * (above - below) * part.weight, shape))
    true_mass, true_mean, true_variance = _moments(np.vstack(sizes), np.vstack(weights))
    wanted_mass = np.where(true_mass > 1e-12, 1, mass) if mesh.eviction == "renormalise" else true_mass
    shape_errors = np.abs([(mean - true_mean) / np.sqrt(true_variance), variance / true_variance - 1])
    errors = np.vstack([np.abs(mass - wanted_mass), true_mass * np.minimum(np.nan_to_num(shape_errors, nan=1), 1)])
    return np.nan_to_num(errors) @ counts / counts.sum()


def _moments(sizes: Array, weights: Array) -> tuple[Array, Array, Array]:
    mass = weights.sum(axis=0)
    mean = (sizes * weights).sum(axis=0) / mass
    return mass, mean, ((sizes - mean) ** 2 * weights).sum(axis=0) / mass
