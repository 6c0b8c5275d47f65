"""Measure what eviction and the bounds do to λ."""

import numpy as np

from ipmfit.diagnostics.eviction import study_eviction
from ipmfit.kernel.tables import describe_states
from ipmfit.pipeline import stored
from ipmfit.pipeline.job import Job
from ipmfit.spec.defaults import lowest_possible_size
from ipmfit.uncertainty.delta import standard_error


def run(job: Job) -> None:
    covariances = stored.covariances(job)
    for solved in stored.solved(job):
        group, model, space = solved.group, solved.model, solved.space
        se = standard_error(model, solved.estimate, space, covariances.get(group, np.zeros((0, 0))))
        lowest = lowest_possible_size(job.analysis, space.bounds[0])
        study = study_eviction(
            model, solved.estimate, space, job.analysis.mesh, solved.mesh_error, se, lowest_size=lowest
        )
        states = describe_states(space)
        for loss in study.losses:
            named = {"path": loss.path, "path_kind": loss.kind, "distribution": loss.distribution, "axis": loss.axis}
            shares = {"below": loss.below, "above": loss.above, "retained": 1 - loss.below - loss.above}
            job.add("eviction", states[states["stage"] == loss.source].assign(**named, **shares), group)
            job.add("eviction_stable", [named | {"below": loss.stable_below, "above": loss.stable_above}], group)
        rows = [
            {"padding": row.padding, "lower": row.bounds[0], "upper": row.bounds[1]}
            | {"eviction": row.eviction, "lambda": row.value, "axis": row.axis}
            for row in study.widened
        ]
        job.add("bounds", rows, group)
        job.quantity(group, "evicted_share", sum(loss.stable_below + loss.stable_above for loss in study.losses))
        job.quantity(group, "eviction_effect", study.exact_effect)
        job.quantity(group, "eviction_effect_first_order", study.first_order_effect)
        job.quantity(group, "bounds_effect", study.bounds_effect)
        job.warn(group, *study.notices)
