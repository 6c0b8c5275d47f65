"""One job's share of the bootstrap: resample, refit every rate, rebuild the kernel."""

from collections import defaultdict

import numpy as np

from ipmfit.pipeline import stored
from ipmfit.pipeline.job import Job
from ipmfit.types import Array
from ipmfit.uncertainty.resampling import BLOCK, Resampler, Scheme, has_failed, schemes_for


def run(job: Job) -> None:
    groups = stored.groups(job)
    models = stored.solved(job)
    schemes = [schemes_for(job.analysis, groups[solved.group].tables) for solved in models]
    total = sum(sum(replicates.values()) for replicates in schemes)
    for index, blocks in _blocks_of(job, schemes).items():
        solved = models[index]
        fit = solved.refitted(job, groups[solved.group])
        resamplers = {scheme: Resampler(fit, scheme) for scheme in {scheme for scheme, _ in blocks}}
        for scheme, block in blocks:
            members = min(BLOCK, schemes[index][scheme] - block * BLOCK)
            refits = resamplers[scheme].block(job.analysis.bootstrap.seed, solved.group, block, members)
            rows = {"unit": scheme.unit, "replicate": block * BLOCK + np.arange(members) + 1}
            job.add(f"replicates/part-{job.part + 1}", rows | _solved(solved, *refits), solved.group)
            job.progress(members, total)


def _blocks_of(job: Job, schemes: list[dict[Scheme, int]]) -> dict[int, list[tuple[Scheme, int]]]:
    """The blocks of replicates that fall to this job, by the place of their group."""
    whole_groups = len(schemes) >= 2 * job.parts  # then each is set up for refitting in one job only
    blocks = defaultdict(list)
    dealt = 0
    for index, replicates in enumerate(schemes):
        for scheme, count in replicates.items():
            for start in range(0, count, BLOCK):
                dealt += 1
                if (index if whole_groups else dealt) % job.parts == job.part:
                    blocks[index].append((scheme, start // BLOCK))
    return blocks


def _solved(solved: stored.Solved, parameters: Array, problems: Array) -> dict[str, object]:
    if solved.model.density_dependent:  # each replicate's search for its fixed point starts from the estimate's
        totals = solved.model.places("total")
        parameters[:, totals] = np.where(has_failed(parameters)[:, None], np.nan, solved.estimate[totals])
        values = np.full(len(parameters), np.nan)
    else:
        values, unsolved = solved.solver.of_replicates(solved.model, parameters)
        problems = np.where(unsolved != "", unsolved, problems)
        parameters[np.isnan(values)] = np.nan
    return {"lambda": values, "problem": problems, "parameters": list(parameters)}
