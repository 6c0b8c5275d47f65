"""The time to reach a size."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ipmfit.analysis.demography import Demography
from ipmfit.analysis.life_history.lifetimes import Lifetimes
from ipmfit.kernel.states import StateSpace
from ipmfit.messages import Notice, listed
from ipmfit.types import Array

_FINE = 180  # points; beyond them, it matters little where a size falls between two nodes


def passage_targets(asked: Sequence[float], space: StateSpace) -> tuple[list[float], list[Notice]]:
    """By default, round sizes near the quarters of the range. The model cannot tell apart sizes beyond its bounds."""
    if len(space.meshes) > 1:  # a size means something else in each stage
        return [], []
    lower, upper = space.bounds
    if not asked:
        decimals = 1 - int(np.floor(np.log10(upper - lower)))
        return [round(lower + share * (upper - lower), decimals) + 0.0 for share in (0.25, 0.5, 0.75)], []
    inside = [target for target in dict.fromkeys(asked) if lower <= target <= upper]
    if outside := [f"{target:g}" for target in asked if target not in inside]:
        finding = f"There is no time to reach {listed(outside)}: the model's sizes run from {lower:.4g} to {upper:.4g}."
        remedy = "Give `projection.reach` on the scale of `size`, after any logarithm, or widen `mesh.bounds`."
        return inside, [Notice("reach-outside", finding, remedy)]
    return inside, []


def passage_space(space: StateSpace, targets: Sequence[float]) -> StateSpace:
    """Reaching a size is a jump, so each target starts a new panel."""
    if space.points >= _FINE:
        return space
    if space.rule != "gauss-legendre":
        return replace(space, points=space.points * (_FINE // space.points))
    axis = space.size_axes[0]
    gap = 1e-9 * (axis.bounds[1] - axis.bounds[0])
    added = {target for target in targets if all(abs(target - cut) > gap for cut in (*axis.breaks, *axis.bounds))}
    finer = replace(space, points=space.points + space.points // 5 + 3 * len(added))
    return finer.with_axes([replace(axis, breaks=tuple(sorted({*axis.breaks, *added})))])


def before_reaching(demography: Demography, target: float) -> tuple[Lifetimes, Array]:
    """The lives of those that have yet to be seen at this size or above, and each state's share that is."""
    space = demography.space
    (mesh,) = space.meshes.values()
    reached = np.r_[mesh.share_from(target), np.zeros(len(space.discrete_stages))][space.size_state]
    survival = demography.kernel.survival
    return Lifetimes(survival.scaled(1 - reached)), np.broadcast_to(reached, survival.shape)
