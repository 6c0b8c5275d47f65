"""One mesh for several models, so that their kernels can be subtracted or multiplied."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ipmfit.diagnostics.convergence import LADDER
from ipmfit.kernel.assembly import Kernel, build_kernel, growth_rates
from ipmfit.kernel.chances import TooLarge
from ipmfit.kernel.states import StateSpace
from ipmfit.rates.model import LIFE_CYCLE, Model
from ipmfit.types import Array

_FURTHER_RUNGS = 5
_FEWEST_POINTS = 41  # enough to draw a curve by size
_COARSE_TOLERANCE = 1e-4


@dataclass(frozen=True)
class Member:
    """A group or a year: a model with a batch of parameters, and the mesh that it has on its own."""

    model: Model
    parameters: Array
    space: StateSpace
    coarsest_points: int  # the fewest that were enough; the mesh's own where the user fixed the number

    def kernel(self, space: StateSpace) -> Kernel:
        return build_kernel(self.model_on(space), self.parameters, space)

    def model_on(self, space: StateSpace) -> Model:
        """Beyond the model's own bounds its rates keep their last values. Under the ceiling, that leaves λ as it is."""
        if space.bounds == self.space.bounds or len(space.meshes) > 1:
            return self.model
        present = float(self.space.bounds[0] or 1e-30), float(self.space.bounds[1] or -1e-30)  # as in `Mesh.values`
        return replace(self.model, held=dict.fromkeys([*self.model.rates, LIFE_CYCLE], present))

    def taking(self, parameters: Array) -> "Member":
        return replace(self, parameters=parameters)


def shared_space(members: Sequence[Member], tolerance: float) -> StateSpace:
    """A mesh over all the members' bounds, refined until no member's λ moves by more than the tolerance."""
    spaces = [member.space for member in members]
    axes = []
    for alike in zip(*(space.axes for space in spaces), strict=True):
        lower, upper = min(axis.bounds[0] for axis in alike), max(axis.bounds[1] for axis in alike)
        corners = {size for axis in alike for size in (*axis.breaks, *axis.bounds) if lower < size < upper}
        panels = tuple(sorted({cut for axis in alike for cut in axis.panels}))
        axes.append(replace(alike[0], bounds=(lower, upper), breaks=tuple(sorted(corners)), panels=panels))
    space = max(spaces, key=lambda other: other.points).with_axes(axes)
    bounds = space.bounds
    if all(member.coarsest_points == member.space.points for member in members):
        return space
    # A narrow model needs its nodes as close together over the whole range as it has them over its own.
    fewest = max(member.coarsest_points * np.ptp(bounds) / np.ptp(member.space.bounds) for member in members)
    start = np.clip(0.8 * fewest, _FEWEST_POINTS, LADDER[-1])
    ladder = [points for points in LADDER if points >= start][: 2 + _FURTHER_RUNGS]
    before = None
    for points in ladder:
        finer = replace(space, points=points)
        try:
            values = _growth_rates(members, finer)
        except TooLarge:
            break
        if before is not None and not (np.abs(values - before) >= tolerance).any():
            break
        space, before = finer, values
    return space


def coarse_space(members: Sequence[Member], space: StateSpace) -> StateSpace:
    """A smaller mesh with all but the same λs, for what is resampled and has a larger error than that anyway."""
    wanted = _growth_rates(members, space)
    close = None
    for rule in dict.fromkeys(("gauss-legendre", space.rule)):
        for points in (points for points in LADDER if _FEWEST_POINTS / 3 < points <= space.points):
            smaller = replace(space, rule=rule, points=points)
            if smaller.form == "banded":
                break
            if not (np.abs(_growth_rates(members, smaller) - wanted) < _COARSE_TOLERANCE).all():
                close = None
            elif close and close.rule == rule:  # one mesh can be close by accident
                return close
            else:
                close = smaller
    return space


def _growth_rates(members: Sequence[Member], space: StateSpace) -> Array:
    return np.concatenate([growth_rates(member.model_on(space), member.parameters, space) for member in members])
