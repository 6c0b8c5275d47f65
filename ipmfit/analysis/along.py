"""λ and R0, or the equilibrium, at other values of a covariate or a parameter."""

from dataclasses import replace

import numpy as np

from ipmfit.analysis.demography import Demography
from ipmfit.analysis.density.dynamics import Dynamics
from ipmfit.analysis.density.long_run import NEUTRAL
from ipmfit.diagnostics.convergence import study_mesh
from ipmfit.kernel.equilibrium import find_fixed_point, growth_when_rare, when_rare
from ipmfit.messages import InputError
from ipmfit.spec.numerics import MeshSpec

_MESH_ERROR = 1e-5


def net_reproductive_rate_at(changed: Demography, growth_rate: float, mesh: MeshSpec) -> float:
    """For a batch of one, whose λ is known more exactly than its mesh may give it."""
    if np.isnan(growth_rate):
        return np.nan
    with np.errstate(all="ignore"):
        if not abs(changed.kernel.dominant.value[0] - growth_rate) < _MESH_ERROR:
            changed = _on_its_own_mesh(changed, mesh)
        return _finite(changed.R0[0])


def long_run_at(changed: Demography, mesh: MeshSpec) -> dict[str, float]:
    """Under density dependence. The equilibrium is 0 where the population dies out, and NaN where none is stable."""
    with np.errstate(all="ignore"):
        parameters, population = find_fixed_point(changed.model, changed.parameters[0], changed.space)
        settled = replace(changed, parameters=parameters[None])
        finer = settled.on(replace(settled.space, points=settled.space.points * 3 // 2)).growth_rates()
        if mesh.points == "auto" and abs(finer[0] - settled.growth_rates()[0]) > _MESH_ERROR:
            changed = _on_its_own_mesh(changed, mesh)
            parameters, population = find_fixed_point(changed.model, changed.parameters[0], changed.space)
            settled = replace(changed, parameters=parameters[None])
        rare = _finite(growth_when_rare(changed.model, changed.parameters, changed.space)[0])
        uncrowded = replace(changed, parameters=when_rare(changed.model, changed.parameters, changed.space))
        if np.isnan(population):
            population = 0.0 if rare < 1 else np.nan
        elif not Dynamics(settled).stability(np.array([population]))[0] < NEUTRAL:
            population = np.nan
        r0 = np.nan if np.isnan(rare) else _finite(uncrowded.R0[0])
    return {"equilibrium_population": population, "lambda_when_rare": rare, "R0_when_rare": r0}


def _on_its_own_mesh(changed: Demography, mesh: MeshSpec) -> Demography:
    try:
        return changed.on(study_mesh(changed.model, changed.parameters[0], mesh, every_rule=False).space)
    except InputError:
        return changed


def _finite(value: float) -> float:
    return float(value) if np.isfinite(value) else np.nan
