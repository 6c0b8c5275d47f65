"""Compare the groups of `by`: differences in λ, and what they are made of."""

import numpy as np

from ipmfit.analysis.comparison.ltre import contributions, parts_of
from ipmfit.analysis.comparison.meshes import Member, coarse_space, shared_space
from ipmfit.analysis.comparison.pairs import choose_pairs
from ipmfit.kernel.tables import describe_states
from ipmfit.messages import Notice
from ipmfit.pipeline import stored
from ipmfit.pipeline.job import Job
from ipmfit.rates.groups import ALL
from ipmfit.rates.rows import CENSUS
from ipmfit.uncertainty.differences import (
    contribution_intervals,
    difference_interval,
    freedom_of,
    joint_freedom,
    ltre_replicates,
    plot_notices,
)

_TOLERANCE = 1e-5
_PAIRS_WITH_INTERVALS = 20  # for the contributions; every difference has one


def run(job: Job) -> None:
    spec, solved = job.analysis.bootstrap, {own.group: own for own in stored.solved(job)}
    censuses = {name: group.tables[CENSUS] for name, group in stored.groups(job).items()}
    pairs, notices = choose_pairs(job.analysis.compare, {n: len(rows) for n, rows in censuses.items()}, list(solved))
    job.warn(ALL, *notices)
    if pairs and any(own.model.density_dependent for own in solved.values()):
        finding = "A density-dependent model has no one λ, so the groups are not compared."
        job.warn(ALL, Notice("no-comparison", finding, "Compare their `equilibrium_population`."))
        return
    drawn = stored.replicates(job)
    freedoms = {name: freedom_of(censuses[name], spec) for name in drawn}
    clear = [pair for pair in pairs if _compare(job, solved[pair[0]], solved[pair[1]], drawn, freedoms, len(pairs))]
    nested = (notice for pair in clear for notice in plot_notices([censuses[name] for name in pair], spec.unit))
    job.warn(ALL, *dict.fromkeys(nested))


def _compare(
    job: Job,
    a: stored.Solved,
    b: stored.Solved,
    drawn: dict[str, stored.Replicates],
    freedoms: dict[str, int],
    pairs: int,
) -> bool:
    """Returns whether the interval of the difference leaves out zero."""
    level, resampled = job.analysis.bootstrap.level, all(freedoms.get(own.group) for own in (a, b))
    members = [Member(own.model, own.estimate[None], own.space, own.solver.coarsest_points) for own in (a, b)]
    space, parts = shared_space(members, max(_TOLERANCE, job.analysis.mesh.tolerance)), parts_of(a.model, b.model)
    by_state = contributions(members[0], members[1], space, parts)[0] if parts else np.zeros((0, space.states))
    names, by_rate, difference = [part.name for part in parts], by_state.sum(axis=1), a.value - b.value
    remainder = difference - np.nansum(by_rate)

    values = [drawn[own.group].values if resampled else np.zeros(0) for own in (a, b)]
    freedom = joint_freedom(values, [freedoms[a.group], freedoms[b.group]]) if resampled else None
    spread = difference_interval(values[0], values[1], level, freedom)
    row = {"reference": b.group, "lambda": a.value, "lambda_reference": b.value, "difference": difference}
    job.add("comparisons", [row | spread | {"remainder": remainder}], a.group)

    limits = {"lower": [np.nan] * len(parts), "upper": [np.nan] * len(parts)}
    coarse = coarse_space(members, space) if resampled and parts and pairs <= _PAIRS_WITH_INTERVALS else None
    if coarse and (count := ltre_replicates(coarse, pairs)):
        ours, theirs = (m.taking(drawn[own.group].parameters[:count]) for m, own in zip(members, (a, b), strict=True))
        limits = contribution_intervals(ours, theirs, coarse, parts, level, freedom)
    rows = {"reference": b.group, "rate": [*names, "(remainder)"], "contribution": [*by_rate, remainder]}
    job.add("ltre", rows | {side: [*found, np.nan] for side, found in limits.items()}, a.group)

    by_state, space = space.summed_by_size(by_state), space.by_size
    by_size = describe_states(space).iloc[np.tile(np.arange(space.states), len(parts))]
    named = {"reference": b.group, "rate": np.repeat(names, space.states)}
    found = {"contribution": by_state.ravel(), "density": by_state.ravel() / by_size["width"].to_numpy()}
    job.add("ltre_by_size", named | by_size.to_dict("list") | found, a.group)

    if abs(remainder) > max(1e-3, 0.02 * abs(difference)):
        finding = f"Of the difference in λ from {b.group}, {difference:+.4f}, {remainder:+.4f} belongs to no rate."
        remedy = "Give all groups the same `mesh.bounds`, and use `eviction: ceiling`."
        if np.isnan(by_rate).any():
            remedy = "These groups' rates make no valid kernel when they are mixed: rely on the difference alone."
        job.warn(a.group, Notice("ltre-remainder", finding, remedy))
    return spread["lower"] > 0 or spread["upper"] < 0
