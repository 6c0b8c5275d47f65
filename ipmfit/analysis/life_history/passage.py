"""The time to reach a size."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ipmfit.analysis.demography import Demography
from ipmfit.analysis.life_history.lifetimes import Lifetimes
from ipmfit.kernel.mesh import Mesh
from ipmfit.messages import Notice, listed
from ipmfit.types import Array

_FINE = 180  # points; beyond them, it matters little where a size falls between two nodes


def passage_targets(asked: Sequence[float], mesh: Mesh) -> tuple[list[float], list[Notice]]:
    """By default, round sizes near the quarters of the range. The model cannot tell apart sizes beyond its bounds."""
    lower, upper = mesh.bounds
    if not asked:
        decimals = 1 - int(np.floor(np.log10(upper - lower)))
        return [round(lower + share * (upper - lower), decimals) + 0.0 for share in (0.25, 0.5, 0.75)], []
    inside = [target for target in dict.fromkeys(asked) if lower <= target <= upper]
    if outside := [f"{target:g}" for target in asked if target not in inside]:
        finding = f"There is no time to reach {listed(outside)}: the model's sizes run from {lower:.4g} to {upper:.4g}."
        remedy = "Give `projection.reach` on the scale of `size`, after any logarithm, or widen `mesh.bounds`."
        return inside, [Notice("reach-outside", finding, remedy)]
    return inside, []


def passage_mesh(mesh: Mesh, targets: Sequence[float]) -> Mesh:
    """Reaching a size is a jump, so each target starts a new panel."""
    if mesh.points >= _FINE:
        return mesh
    if mesh.rule != "gauss-legendre":
        return replace(mesh, points=mesh.points * (_FINE // mesh.points))
    gap = 1e-9 * (mesh.bounds[1] - mesh.bounds[0])
    added = {target for target in targets if all(abs(target - cut) > gap for cut in (*mesh.breaks, *mesh.bounds))}
    return replace(
        mesh, points=mesh.points + mesh.points // 5 + 3 * len(added), breaks=tuple(sorted({*mesh.breaks, *added}))
    )


def before_reaching(demography: Demography, target: float) -> tuple[Lifetimes, Array]:
    """The lives of those that have yet to be seen at this size or above, and each state's share that is."""
    mesh = demography.mesh
    reached = np.zeros(mesh.states)
    reached[: len(mesh.sizes)] = mesh.sizes > target
    reached[mesh.inside] = np.clip((mesh.edges[1:] - target) / mesh.weights, 0, 1).round(9)
    if mesh.has_ends:
        reached[len(mesh.sizes) - 1] = 1
    survival = demography.kernel.survival
    return Lifetimes(survival.scaled(1 - reached)), np.broadcast_to(reached, survival.shape)
