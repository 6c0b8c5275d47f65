"""Life history, perturbation, projection and scenarios, or the long run under density dependence; with intervals."""

import numpy as np

from ipmfit.analysis.demography import Demography
from ipmfit.analysis.perturbation.scenarios import scenario_of
from ipmfit.analysis.projection.starting import starting_point
from ipmfit.pipeline import stored
from ipmfit.pipeline.job import Job
from ipmfit.pipeline.stages.analysis.density import analyse_density_dependent
from ipmfit.pipeline.stages.analysis.linear import analyse_linear
from ipmfit.pipeline.stages.analysis.subject import Subject
from ipmfit.rates.rows import CENSUS
from ipmfit.spec.questions import rate_scenarios
from ipmfit.uncertainty.differences import freedom_of
from ipmfit.uncertainty.measures import IntervalRule
from ipmfit.uncertainty.resampling import has_failed


def run(job: Job) -> None:
    spec = job.analysis
    models = stored.solved(job)
    groups, replicates, covariances = stored.groups(job), stored.replicates(job), stored.covariances(job)
    for solved in models:
        census = groups[solved.group].tables.get(CENSUS)
        drawn = replicates.get(solved.group)
        freedom = None
        if drawn and census is not None:
            freedom = freedom_of(census, spec.bootstrap)
        if drawn:  # where λ has no interval, nothing has
            kept = ~has_failed(drawn.parameters)
            usable = kept.sum() >= max(2, len(kept) / 2) and freedom != 0
            drawn = (
                stored.Replicates(drawn.parameters[kept], drawn.values[kept], drawn.problems[kept]) if usable else None
            )
        demography = Demography(solved.model, solved.estimate[None], solved.space)
        start, notices = starting_point(spec, groups[solved.group].tables, demography)
        scales = (
            np.sqrt(np.abs(np.diag(covariances[solved.group]))) if solved.group in covariances else 0 * solved.estimate
        )
        scenarios = [scenario_of(name, changes, demography) for name, changes in rate_scenarios(spec.scenarios).items()]
        subject = Subject(
            job,
            solved.group,
            IntervalRule(spec.bootstrap, freedom),
            demography,
            drawn,
            start,
            np.nan_to_num(scales),
            scenarios,
            len(models),
        )
        subject.warn(*notices)
        with np.errstate(all="ignore"):  # what is undefined is NaN, and a warning says why
            (analyse_density_dependent if solved.model.density_dependent else analyse_linear)(subject)
