"""A mesh that is finer where the kernel is narrow, and coarse where no individuals go.

The range is cut into panels, each with the same number of Gauss-Legendre nodes. A panel's error is

    Σ over sizes of (individuals that leave that size) × |Σ density × weight − (F(panel's end) − F(panel's start))|,

and the panels with the largest errors are halved until the total is small.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ipmfit.diagnostics.moments import approximated
from ipmfit.kernel.assembly import Kernel, build_kernel
from ipmfit.kernel.chances import TooLarge
from ipmfit.kernel.moves import Move
from ipmfit.kernel.states import Axis, StateSpace
from ipmfit.rates.model import Model
from ipmfit.rates.values import Change
from ipmfit.types import Array

NODES_PER_PANEL = 12
_FIRST_PANELS = 4
_MOST_PANELS = 200
_MOST_HALVINGS = 40
_NARROWEST_PANEL = 1e-7  # of the range: sizes that dwindle towards 0 would be followed for ever
_LEAST_SAVING = 4  # or else an even mesh, whose long panels need fewer nodes for each sd, does as well
_COLUMNS_AT_ONCE = 256


def graded_space(
    model: Model, estimate: Array, base: StateSpace, tolerance: float, changes: Sequence[Change] = ()
) -> StateSpace | None:
    """None if the kernel is about equally narrow everywhere."""
    axes = [axis for axis in base.axes if axis.kind == "continuous"]
    axes = [replace(axis, panels=tuple(np.linspace(*axis.bounds, _FIRST_PANELS + 1)[1:-1].tolist())) for axis in axes]
    space = base
    for _ in range(_MOST_HALVINGS):
        panels = max((len(axis.panels) + len(axis.breaks) + 1 for axis in axes), default=0)
        if not 0 < panels <= _MOST_PANELS or (panels > _MOST_PANELS / 5 and not _saves_points(axes)):
            break
        space = replace(base.with_axes(axes), rule="gauss-legendre", points=panels * NODES_PER_PANEL)
        try:
            errors = _panel_errors(build_kernel(model, estimate[None], space, changes).checked())
        except TooLarge:
            return None
        if sum(panel_errors.sum() for panel_errors in errors.values()) < tolerance:
            break
        finer = [_halved(axis, space, errors[axis.name], tolerance) if axis.name in errors else axis for axis in axes]
        if finer == axes:
            break
        axes = finer
    return space if _saves_points(axes) else None


def _saves_points(axes: list[Axis]) -> bool:
    widths = [np.diff([axis.bounds[0], *axis.panels, axis.bounds[1]]) for axis in axes]
    return any(width.mean() >= _LEAST_SAVING * width.min() for width in widths)


def _panel_errors(kernel: Kernel) -> dict[str, Array]:
    """For each axis. An individual counts by its reproductive value, and never as less than an average one."""
    found = kernel.dominant
    importance = found.stable * np.clip(np.nan_to_num(found.reproductive_value), 1, 1e6)
    errors: dict[str, Array] = {}
    for flow, move in approximated(kernel):
        if move.mesh.is_graded:
            axis = flow.path.target if move is flow.size_move else move.axis
            leaving = flow.by_column(move, flow.rate * importance[:, flow.source])[0] / (found.value[0] or 1)
            errors[axis] = errors.get(axis, 0) + _misplaced(move, leaving)
    return errors


def _misplaced(move: Move, leaving: Array) -> Array:
    mesh = move.mesh
    first_nodes = np.searchsorted(mesh.nodes, mesh.cuts[:-1])
    occupied = np.flatnonzero(leaving > 1e-15)
    errors = np.zeros(len(first_nodes))
    for start in range(0, len(occupied), _COLUMNS_AT_ONCE):
        columns = occupied[start : start + _COLUMNS_AT_ONCE]
        distribution = move.distribution.columns(columns)
        with np.errstate(all="ignore"):
            on_mesh = np.add.reduceat(distribution.density(mesh.nodes)[0] * mesh.weights[:, None], first_nodes)
            exact = np.diff(distribution.cdf(mesh.cuts)[0], axis=0)
        errors += (np.nan_to_num(np.fmin(np.abs(on_mesh - exact), exact)) * leaving[columns]).sum(axis=1)
    return errors


def _halved(axis: Axis, space: StateSpace, errors: Array, tolerance: float) -> Axis:
    """The worst panels only: while they are wrong, so is the population that the others are judged by."""
    cuts = (space.meshes | space.trait_meshes)[axis.name].cuts
    errors = np.where(np.diff(cuts) > _NARROWEST_PANEL * np.ptp(axis.bounds), errors, 0)
    worst = errors > max(errors.max() / 30, tolerance / len(errors) / len(space.axes))
    middles = (cuts[:-1] + cuts[1:])[worst] / 2
    return replace(axis, panels=tuple(sorted({*axis.panels, *middles.tolist()})))
