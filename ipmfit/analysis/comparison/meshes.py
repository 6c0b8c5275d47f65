"""One mesh for several models, so that their kernels can be subtracted or multiplied."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ipmfit.diagnostics.convergence import LADDER
from ipmfit.kernel.assembly import DENSE_STATES, Kernel, TooLarge, build_kernel, growth_rates
from ipmfit.kernel.mesh import Mesh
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
    mesh: Mesh
    coarsest_points: int  # the fewest that were enough; the mesh's own where the user fixed the number

    def kernel(self, mesh: Mesh) -> Kernel:
        return build_kernel(self.model_on(mesh), self.parameters, mesh)

    def model_on(self, mesh: Mesh) -> Model:
        """Beyond the model's own bounds its rates keep their last values. Under the ceiling, that leaves λ as it is."""
        if mesh.bounds == self.mesh.bounds:
            return self.model
        own = float(self.mesh.bounds[0] or 1e-30), float(self.mesh.bounds[1] or -1e-30)  # as in `Mesh.sizes`
        return replace(self.model, held=dict.fromkeys([*self.model.rates, LIFE_CYCLE], own))

    def taking(self, parameters: Array) -> "Member":
        return replace(self, parameters=parameters)


def shared_mesh(members: Sequence[Member], tolerance: float) -> Mesh:
    """A mesh over all the members' bounds, refined until no member's λ moves by more than the tolerance."""
    meshes = [member.mesh for member in members]
    bounds = min(mesh.bounds[0] for mesh in meshes), max(mesh.bounds[1] for mesh in meshes)
    corners = {size for mesh in meshes for size in (*mesh.breaks, *mesh.bounds) if bounds[0] < size < bounds[1]}
    mesh = replace(max(meshes, key=lambda own: own.points), bounds=bounds, breaks=tuple(sorted(corners)))
    if all(member.coarsest_points == member.mesh.points for member in members):
        return mesh
    # A narrow model needs its nodes as close together over the whole range as it has them over its own.
    fewest = max(own.coarsest_points * np.ptp(bounds) / np.ptp(own.mesh.bounds) for own in members)
    start = np.clip(0.8 * fewest, _FEWEST_POINTS, LADDER[-1])
    ladder = [points for points in LADDER if points >= start][: 2 + _FURTHER_RUNGS]
    before = None
    for points in ladder:
        finer = replace(mesh, points=points)
        try:
            values = _growth_rates(members, finer)
        except TooLarge:
            break
        if before is not None and not (np.abs(values - before) >= tolerance).any():
            break
        mesh, before = finer, values
    return mesh


def coarse_mesh(members: Sequence[Member], mesh: Mesh) -> Mesh:
    """A smaller mesh with all but the same λs, for what is resampled and has a larger error than that anyway."""
    wanted, close = _growth_rates(members, mesh), None
    for rule in dict.fromkeys(("gauss-legendre", mesh.rule)):
        for points in (points for points in LADDER if _FEWEST_POINTS / 3 < points <= mesh.points):
            smaller = replace(mesh, rule=rule, points=points)
            if smaller.states > DENSE_STATES:
                break
            if not (np.abs(_growth_rates(members, smaller) - wanted) < _COARSE_TOLERANCE).all():
                close = None
            elif close and close.rule == rule:  # one mesh can be close by accident
                return close
            else:
                close = smaller
    return mesh


def _growth_rates(members: Sequence[Member], mesh: Mesh) -> Array:
    return np.concatenate([growth_rates(own.model_on(mesh), own.parameters, mesh) for own in members])
