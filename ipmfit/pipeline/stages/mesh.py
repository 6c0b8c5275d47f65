"""Refine the mesh until λ and its eigenvectors hold still, and settle on one."""

from typing import Any

import numpy as np

from ipmfit.diagnostics.convergence import Convergence, study_mesh
from ipmfit.diagnostics.pitfalls import bounds_notices
from ipmfit.pipeline import stored
from ipmfit.pipeline.job import Job
from ipmfit.uncertainty.replicates import Solver


def run(job: Job) -> None:
    spec = job.analysis.mesh
    for estimated in stored.estimated(job):
        with job.sparing_others(estimated.group):
            model = estimated.model.within(spec.bounds)
            job.warn(estimated.group, *bounds_notices(estimated.model.bounds, model.bounds))
            study = study_mesh(model, estimated.estimate, spec)
            space = study.space
            choice = {
                "rule": space.rule,
                "points": space.points,
                "lower": space.bounds[0],
                "upper": space.bounds[1],
                "eviction": space.eviction,
                "lambda": study.value,
                "error": study.error,
                "tolerance": spec.tolerance,
                "automatic": spec.points == "auto",
                "converged": study.converged,
                "coarsest_points": Solver.of(study, spec).coarsest_points,
                "breaks": np.array(space.size_axes[0].breaks, float),
                "space": stored.space_json().dump_json(space).decode(),
                "states": space.states,
                "totals": study.estimate[estimated.model.places("total")],
            }
            job.add("mesh_choice", [choice], estimated.group)
            job.add("convergence", _convergence_rows(study), estimated.group)
            job.add("mesh_moments", study.moments, estimated.group)
            job.warn(estimated.group, *study.notices)


def _convergence_rows(study: Convergence) -> list[dict[str, Any]]:
    rows = []
    for before, rung in zip([None, *study.rungs], study.rungs, strict=False):
        gaps = rung.shape_gap(before) if before and before.space.rule == rung.space.rule else (np.nan, np.nan)
        row = {
            "rule": rung.space.rule,
            "points": rung.space.points,
            "lambda": rung.value,
            "used": rung.space == study.space,
        }
        rows.append(row | {"stable_change": gaps[0], "reproductive_value_change": gaps[1]})
    return rows
