"""Intervals for comparisons. Groups are resampled independently, so their replicates can be paired by number."""

from collections.abc import Sequence

import numpy as np

from ipmfit.messages import Notice
from ipmfit.rates.rows import CENSUS, Rows
from ipmfit.spec.numerics import BootstrapSpec
from ipmfit.types import Array
from ipmfit.uncertainty.intervals import interval
from ipmfit.uncertainty.resampling import Scheme, units_of


def freedom_of(census: Rows, spec: BootstrapSpec) -> int:
    return units_of(census, CENSUS, Scheme.of(spec)).freedom


def joint_freedom(replicates: Sequence[Array], freedoms: Sequence[int]) -> int:
    """Of a difference between independent groups, as in Welch's test."""
    variances = np.array([0 if np.isnan(values).all() else np.nanvar(values) for values in replicates])
    return round(variances.sum() ** 2 / np.sum(variances**2 / freedoms)) if variances.any() else min(freedoms)


def difference_interval(group: Array, reference: Array, level: float, freedom: int | None) -> dict[str, float]:
    """From the replicates of two groups' λ: the percentile interval, the standard error, and the share above zero."""
    differences = group - reference
    found = interval(differences, level, freedom=freedom)
    known = differences[~np.isnan(differences)]
    se, above = (np.nan, np.nan) if np.isnan(found.lower) else (known.std(ddof=1), np.mean(known > 0))
    return {"lower": found.lower, "upper": found.upper, "se": float(se), "share_above": float(above)}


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
