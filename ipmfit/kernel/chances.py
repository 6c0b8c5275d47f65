"""A distribution on a mesh: the chance of arriving in each class.

That is density × weight at a node, or under the `cdf` rule F(upper edge) − F(lower edge).

Eviction is corrected here (Williams, Miller and Ellner 2012). `ceiling` gives what falls below and above the bounds a
class at each end, with the rates of that bound. `renormalise` divides each column by its sum.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from ipmfit import limits
from ipmfit.kernel.flows import Flow
from ipmfit.kernel.mesh import Mesh
from ipmfit.kernel.moves import Move, MoveByMean
from ipmfit.messages import InputError
from ipmfit.rates.distributions import Component, Distribution
from ipmfit.types import Array

_NEGLIGIBLE = 1e-17
_COLUMNS_AT_ONCE = 128


class TooLarge(InputError):
    """The kernel has more entries than we store."""

    def __init__(self, points: int) -> None:
        cause = f"on {points:,} points the kernel has more than {limits.KERNEL_ENTRIES:,} entries."
        super().__init__(cause, place="mesh.points", fix="Use fewer points, or `points: auto`.")


def with_chances(move: Move, flow: Flow) -> Move:
    if flow.space.form == "banded" and move.given:
        return replace(move, chances=_sparse_chances(move.distribution, move.mesh, move.given))
    if MoveByMean.suits(move):
        move = MoveByMean.of(move)
    if len(move.mesh) * math.prod(move.columns.values()) > limits.KERNEL_ENTRIES:
        raise TooLarge(move.mesh.points)
    return replace(move, chances=_chances(move.distribution, move.mesh, 0, move.mesh.points))


def _sparse_chances(distribution: Distribution, mesh: Mesh, given: dict[str, int]) -> Any:
    """For one member, a few columns at a time, and only at the nodes that those columns reach."""
    from scipy import sparse

    marks = np.unique(np.linspace(0, mesh.points, min(mesh.points, 128) + 1).astype(int))
    blocks = []
    stored = 0
    for start in range(0, math.prod(given.values()), _COLUMNS_AT_ONCE):
        part = distribution.columns(slice(start, start + _COLUMNS_AT_ONCE))
        reached = np.flatnonzero((np.diff(part.cdf(mesh.edges[marks])[0], axis=0) > _NEGLIGIBLE).any(axis=1))
        first, last = (marks[reached[0]], marks[reached[-1] + 1]) if len(reached) else (0, 1)
        if any(component.is_exact for component in part.components):
            first = 0
            last = mesh.points
        elif mesh.is_graded:
            first = max(first - 1, 0)
            last = min(last + 1, mesh.points)
        chances = _chances(part, mesh, first, last)[0]
        block = sparse.csc_array(np.where(chances > _NEGLIGIBLE, chances, 0))
        entries = (block.data, _classes(mesh, first, last).astype(np.int32)[block.indices], block.indptr)
        blocks.append(sparse.csc_array(entries, shape=(len(mesh), block.shape[1])))
        stored += block.nnz
        if stored > limits.KERNEL_ENTRIES:
            raise TooLarge(mesh.points)
    return sparse.hstack(blocks, format="csc")


def _classes(mesh: Mesh, first: int, last: int) -> Array:
    nodes = np.arange(first, last)
    return np.r_[0, nodes + 1, mesh.points + 1] if mesh.has_ends else nodes


def _chances(distribution: Distribution, mesh: Mesh, first: int, last: int) -> Array:
    """For the nodes from `first` to `last`, between the end classes if there are any."""
    chances = distribution.mixed([_of_component(part, mesh, first, last) for part in distribution.components])
    if mesh.eviction == "renormalise":
        chances = chances / np.maximum(chances.sum(axis=1, keepdims=True), 1e-300)
    allowed = distribution.allowed()  # it need not be, where no individual takes the path
    return chances if allowed.all() else np.where(allowed[:, None], chances, 0)


def _of_component(component: Component, mesh: Mesh, first: int, last: int) -> Array:
    if component.is_exact:
        return _shared_by_neighbours(component.values[0] + component.shift, mesh)
    if mesh.rule == "cdf":
        chances = np.maximum(np.diff(component.cdf(mesh.edges[first : last + 1]), axis=1), 0)
    else:
        chances = component.density(mesh.nodes[first:last]) * mesh.weights[first:last, None]
    if mesh.is_graded:
        chances = _conserved(chances, component, mesh, first, last)
    if not mesh.has_ends:
        return chances
    ends = component.cdf(mesh.limits)
    return np.concatenate([ends[:, :1], chances, np.maximum(1 - ends[:, 1:], 0)], axis=1)


def _conserved(chances: Array, component: Component, mesh: Mesh, first: int, last: int) -> Array:
    """A graded mesh is coarse where nobody goes. It must not make or lose individuals there, or λ would be theirs.

    A surplus is scaled away. Those that fall between the nodes go to the two beside their median.
    """
    below, above = component.cdf(mesh.limits).swapaxes(0, 1)
    chances = np.nan_to_num(chances)
    wanted = above - below
    found = chances.sum(axis=1)
    chances = chances * np.where(found > wanted, wanted / found, 1)[:, None]
    medians = component.family.quantile((below + above) / 2, *component.values) + component.shift
    place = np.interp(np.nan_to_num(medians), mesh.nodes[first:last], np.arange(last - first))
    shares = np.maximum(1 - np.abs(np.arange(last - first)[:, None] - place[:, None]), 0)
    return chances + np.maximum(wanted - found, 0)[:, None] * shares


def _shared_by_neighbours(sizes: Array, mesh: Mesh) -> Array:
    """An exact size goes to the two nearest classes, in the shares that keep its value."""
    lower, upper_share = (part[:, None] for part in mesh.between(np.nan_to_num(sizes)))
    classes = np.arange(len(mesh))[:, None]
    chances = np.where(classes == lower, 1 - upper_share, np.where(classes == lower + 1, upper_share, 0.0))
    evicted = (sizes < mesh.limits[0]) | (sizes > mesh.limits[1])
    return np.where(evicted[:, None], 0, chances) if mesh.eviction == "none" else chances


def jumps_at_edges(move: Move) -> Move | None:
    """How the chances change with a shift of the distribution, for the part that comes from jumps in its density.

    An edge at y carries individuals past y at the rate density(just below y) − density(just above y).
    """
    mesh = move.mesh
    parts = []
    sliver = 1e-9 * np.ptp(mesh.limits)
    for part in move.distribution.components if mesh.rule != "cdf" else ():
        for edge in part.family.edges(*part.values):
            with np.errstate(all="ignore"):
                jump = part.family.density(edge - sliver, *part.values) - part.family.density(
                    edge + sliver, *part.values
                )
            sizes = edge + part.shift
            inside = (mesh.limits[0] - sliver <= sizes) & (sizes < mesh.limits[1] - sliver)
            carried = np.where(inside, np.nan_to_num(part.weight * jump), 0)
            parts.append(carried[:, None] * _shared_by_neighbours(np.clip(sizes, *mesh.limits), mesh))
    if not parts:
        return None
    total = sum(parts, np.zeros((1, len(mesh), math.prod(move.columns.values()))))
    return replace(move, chances=total)
