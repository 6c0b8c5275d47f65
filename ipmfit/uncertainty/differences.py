"""Intervals for comparisons. Groups are resampled independently, so their replicates can be paired by number."""

from collections.abc import Sequence

import numpy as np

from ipmfit.analysis.comparison.ltre import Part, contributions
from ipmfit.analysis.comparison.meshes import Member
from ipmfit.kernel.assembly import batches
from ipmfit.kernel.states import StateSpace
from ipmfit.messages import Notice
from ipmfit.rates.rows import CENSUS, Rows
from ipmfit.spec.numerics import BootstrapSpec
from ipmfit.types import Array
from ipmfit.uncertainty.intervals import interval
from ipmfit.uncertainty.resampling import Scheme, units_of

_LTRE_ENTRIES = 6_400_000  # of one kernel × replicates, over all pairs
_LTRE_REPLICATES = (200, 500)


def freedom_of(census: Rows, spec: BootstrapSpec) -> int:
    return units_of(census, CENSUS, Scheme.of(spec)).freedom


def joint_freedom(replicates: Sequence[Array], freedoms: Sequence[int]) -> int:
    """Of a difference between independent groups, as in Welch's test."""
    variances = np.array([np.var(own[~np.isnan(own)]) if not np.isnan(own).all() else 0 for own in replicates])
    return round(variances.sum() ** 2 / np.sum(variances**2 / freedoms)) if variances.any() else min(freedoms)


def difference_interval(group: Array, reference: Array, level: float, freedom: int | None) -> dict[str, float]:
    """From the replicates of two groups' λ: the percentile interval, the standard error, and the share above zero."""
    differences = group - reference
    found, known = interval(differences, level, freedom=freedom), differences[~np.isnan(differences)]
    se, above = (np.nan, np.nan) if np.isnan(found.lower) else (known.std(ddof=1), np.mean(known > 0))
    return {"lower": found.lower, "upper": found.upper, "se": float(se), "share_above": float(above)}


def ltre_replicates(space: StateSpace, pairs: int) -> int:
    """How many replicates each comparison can afford: none, where they would be too few for an interval."""
    fewest, most = _LTRE_REPLICATES
    affordable = _LTRE_ENTRIES // (pairs * max(space.entries, 40**2))
    if pairs == 1 and space.form != "banded":
        affordable = max(affordable, fewest)
    return min(most, affordable) if affordable >= fewest else 0


def contribution_intervals(
    group: Member, reference: Member, space: StateSpace, parts: Sequence[Part], level: float, freedom: int | None
) -> dict[str, list[float]]:
    """The lower and upper limit of each part's contribution. The members' parameters are their replicates."""
    drawn = [
        contributions(group.taking(group.parameters[run]), reference.taking(reference.parameters[run]), space, parts)
        for run in batches(group.model, np.arange(len(group.parameters)), space)
    ]
    found = [interval(own, level, freedom=freedom) for own in np.concatenate(drawn).sum(axis=2).T]
    return {"lower": [own.lower for own in found], "upper": [own.upper for own in found]}


def plot_notices(censuses: Sequence[Rows], unit: str) -> list[Notice]:
    """Where each plot is in one group only, the plots are the replicates of the comparison (Hurlbert 1984)."""
    if unit != "id" or not censuses or "plot" not in censuses[0]:
        return []
    plots = [set(census.levels("plot")[1]) for census in censuses]
    if min(map(len, plots)) < 2 or len(set().union(*plots)) < sum(map(len, plots)):
        return []
    finding = (
        "The groups lie in different plots, and the interval of their difference takes individuals as the replicates. "
        "It shows that these plots differ, and not that other plots of the same kinds would."
    )
    return [Notice("plots-as-replicates", finding, "For that, use `bootstrap: {unit: plot}`.")]
