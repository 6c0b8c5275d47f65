"""Gather the replicates into λ's intervals, and say how far they can be trusted."""

import numpy as np

from ipmfit.pipeline import stored
from ipmfit.pipeline.job import Job
from ipmfit.uncertainty.growth_rate import LambdaBootstrap, failure_notices
from ipmfit.uncertainty.resampling import FEWEST_UNITS, has_failed, schemes_for


def run(job: Job) -> None:
    spec = job.analysis.bootstrap
    groups = stored.groups(job)
    drawn = {unit: stored.replicates(job, unit) for unit in {spec.unit, *FEWEST_UNITS}}
    for solved in stored.solved(job):
        group = solved.group
        _store_replicates(job, group, drawn[spec.unit][group])
        if solved.model.density_dependent:
            continue
        fit = solved.refitted(job, groups[group])
        asked, *wider = (
            LambdaBootstrap(fit, solved.space, solved.value, drawn[scheme.unit][group].values, scheme, spec)
            for scheme in schemes_for(job.analysis, fit.tables)
        )
        job.add("intervals", list(asked.interval_rows(asked)), group)
        job.add("variance_sources", list(asked.variance_rows()), group)
        job.interval(group, "lambda", asked.interval().lower, asked.interval().upper)
        job.quantity(group, "lambda_se", asked.se)
        job.quantity(group, "lambda_se_delta", np.sqrt(asked.delta_variance))
        job.quantity(group, "share_declining", asked.share_declining)
        job.warn(group, *asked.notices())
        for other in wider:
            # Years and plots each hold individuals, but neither holds the other.
            at_least = asked if spec.unit == "id" else other
            found = other.interval().covering(at_least.interval())
            job.add("intervals", list(other.interval_rows(at_least)), group)
            job.quantity(group, f"lambda_over_{other.scheme.unit}s", solved.value, found.lower, found.upper)


def _store_replicates(job: Job, group: str, drawn: stored.Replicates) -> None:
    failed = has_failed(drawn.parameters)
    numbers = np.arange(len(failed)) + 1
    job.add(
        "bootstrap", {"replicate": numbers, "lambda": drawn.values, "failed": failed, "problem": drawn.problems}, group
    )
    job.warn(group, *failure_notices(drawn.problems, failed))
