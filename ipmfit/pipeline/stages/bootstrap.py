"""Gather the replicates into λ's interval, and say how far it can be trusted."""

import numpy as np

from ipmfit.pipeline import stored
from ipmfit.pipeline.job import Job
from ipmfit.uncertainty.appraisal import appraise, failure_notices
from ipmfit.uncertainty.resampling import has_failed, schemes_for


def run(job: Job) -> None:
    spec, groups = job.analysis.bootstrap, stored.groups(job)
    drawn = {unit: stored.replicates(job, unit) for unit in {spec.unit, "year"}}
    for own in stored.solved(job):
        group, main = own.group, drawn[spec.unit][own.group]
        fit, failed = own.refitted(job, groups[group]), has_failed(main.parameters)
        rows = {
            "replicate": np.arange(len(failed)) + 1,
            "lambda": main.values,
            "failed": failed,
            "problem": main.problems,
        }
        job.add("bootstrap", rows, group)
        job.warn(group, *failure_notices(main.problems, failed))
        if own.model.density_dependent:
            continue
        appraisals = [
            appraise(fit, own.space, own.value, drawn[scheme.unit][group].values, scheme, spec)
            for scheme in schemes_for(spec, fit.tables)
        ]
        for appraisal in appraisals:
            job.add("intervals", appraisal.intervals, group)
        first = appraisals[0]
        job.add("variance_sources", first.sources, group)
        job.interval(group, "lambda", first.interval.lower, first.interval.upper)
        job.quantity(group, "lambda_se", first.se)
        job.quantity(group, "lambda_se_delta", first.delta_se)
        job.quantity(group, "share_declining", first.share_declining)
        for beside in appraisals[1:]:
            job.quantity(group, "lambda_over_years", own.value, beside.interval.lower, beside.interval.upper)
        job.warn(group, *first.notices)
