"""Assemble the kernel from the stored coefficients; store P, F, the mesh, λ and its eigenvectors."""

import numpy as np

from ipmfit.kernel.assembly import build_kernel
from ipmfit.kernel.structure import joint_tables, structure_tables
from ipmfit.kernel.tables import entry_table, state_table
from ipmfit.pipeline import stored
from ipmfit.pipeline.job import Job
from ipmfit.uncertainty.bands import rate_curves, rate_curves_by_state, size_densities


def run(job: Job) -> None:
    covariances = stored.covariances(job)
    for solved in stored.solved(job):
        group, model, estimate = solved.group, solved.model, solved.estimate
        kernel = build_kernel(model, estimate[None], solved.space).checked()
        tables = {
            "mesh": [state_table(kernel)],
            "kernel": [entry_table(kernel)],
            "structure": structure_tables(kernel),
            "joint_structure": joint_tables(kernel),
            "rate_curves": [rate_curves(model, estimate, covariances.get(group))],
            "rate_curves_by_state": rate_curves_by_state(model, estimate),
            "size_densities": size_densities(model, estimate),
        }
        for name, parts in tables.items():
            for part in parts:
                job.add(name, part, group)
        # A density-dependent model has no one growth rate. Its kernel is the one at the fixed point.
        job.quantity(group, "lambda", np.nan if model.density_dependent else kernel.dominant.value[0])
