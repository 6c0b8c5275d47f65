"""Compare the groups of `by`: differences in λ, and what they are made of."""

import numpy as np

from ipmfit.analysis.comparison.meshes import Member
from ipmfit.analysis.comparison.pairs import choose_pairs
from ipmfit.messages import Notice
from ipmfit.pipeline import stored
from ipmfit.pipeline.job import Job
from ipmfit.progress import counted
from ipmfit.rates.groups import ALL
from ipmfit.rates.rows import CENSUS, Rows
from ipmfit.uncertainty.comparison import Compared, Comparison
from ipmfit.uncertainty.differences import freedom_of, plot_notices


def run(job: Job) -> None:
    spec = job.analysis
    solved = {model.group: model for model in stored.solved(job)}
    censuses = {name: group.tables[CENSUS] for name, group in stored.groups(job).items()}
    pairs, notices = choose_pairs(spec.compare, {name: len(rows) for name, rows in censuses.items()}, list(solved))
    job.warn(ALL, *notices)
    if pairs and any(found.model.density_dependent for found in solved.values()):
        finding = "A density-dependent model has no one λ, so the groups are not compared."
        job.warn(ALL, Notice("no-comparison", finding, "Compare their `equilibrium_population`."))
        return
    drawn = stored.replicates(job)
    sides = {name: _compared(job, solved[name], censuses[name], drawn.get(name)) for name in solved}
    in_other_plots = []
    for name, reference in counted(pairs, "comparisons"):
        comparison = Comparison(sides[name], sides[reference], spec.bootstrap.level, spec.mesh.tolerance, len(pairs))
        job.add("comparisons", [comparison.row()], name)
        job.add("ltre", comparison.by_rate(), name)
        job.add("ltre_by_size", comparison.by_size(), name)
        job.warn(name, *comparison.notices())
        if comparison.is_clear:
            in_other_plots += plot_notices([censuses[name], censuses[reference]], spec.bootstrap.unit)
    job.warn(ALL, *dict.fromkeys(in_other_plots))


def _compared(job: Job, solved: stored.Solved, census: Rows, drawn: stored.Replicates | None) -> Compared:
    member = Member(solved.model, solved.estimate[None], solved.space, solved.solver.coarsest_points)
    if drawn is None:
        return Compared(solved.group, member, solved.value, 0, np.zeros(0), np.zeros(0))
    freedom = freedom_of(census, job.analysis.bootstrap)
    return Compared(solved.group, member, solved.value, freedom, drawn.parameters, drawn.values)
