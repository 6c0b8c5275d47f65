"""Assemble the kernel from the stored coefficients; store P, F, the mesh, λ and its eigenvectors."""

import numpy as np

from ipmfit.kernel.assembly import build_kernel
from ipmfit.kernel.tables import entry_table, state_table
from ipmfit.pipeline import stored
from ipmfit.pipeline.job import Job
from ipmfit.uncertainty.bands import rate_curves, size_densities


def run(job: Job) -> None:
    covariances = stored.covariances(job)
    for own in stored.solved(job):
        kernel = build_kernel(own.model, own.estimate[None], own.space).checked()
        job.add("mesh", state_table(kernel), own.group)
        job.add("kernel", entry_table(kernel), own.group)
        job.add("rate_curves", rate_curves(own.model, own.estimate, covariances.get(own.group)), own.group)
        for densities in size_densities(own.model, own.estimate):
            job.add("size_densities", densities, own.group)
        # A density-dependent model has no one growth rate. Its kernel is the one at the fixed point.
        job.quantity(own.group, "lambda", np.nan if own.model.density_dependent else kernel.dominant.value[0])
