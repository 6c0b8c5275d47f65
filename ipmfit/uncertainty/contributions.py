"""Intervals for the contributions of an LTRE, from the two groups' replicates, paired by number.

They are percentile intervals. Where the comparisons are many or the kernel is large, too few replicates can be
afforded to place percentiles, and the interval is the estimate ± t × their standard deviation.
"""

from collections.abc import Sequence

import numpy as np
from scipy.special import stdtrit

from ipmfit.analysis.comparison.ltre import contributions, swaps_needed
from ipmfit.analysis.comparison.meshes import Member
from ipmfit.analysis.comparison.parts import Part
from ipmfit.kernel.assembly import batches
from ipmfit.kernel.states import StateSpace
from ipmfit.types import Array
from ipmfit.uncertainty.intervals import Interval, interval

_ENTRIES = 6_400_000  # of one kernel × replicates, over all pairs
_USUAL_SWAPS = 40
_FEWEST, _FOR_PERCENTILES, _MOST = 40, 200, 500


def contribution_replicates(
    group: Member, reference: Member, space: StateSpace, parts: Sequence[Part], pairs: int
) -> Array:
    """Replicates × parts, for as many of the members' replicates as one of so many `pairs` can afford."""
    work = pairs * max(space.entries, 40**2) * max(swaps_needed(group, reference, space, parts) // _USUAL_SWAPS, 1)
    fewest = _FOR_PERCENTILES if pairs == 1 and space.form == "dense" else _FEWEST
    count = min(max(_ENTRIES // work, fewest), _MOST, len(group.parameters))
    drawn = [
        contributions(group.taking(group.parameters[run]), reference.taking(reference.parameters[run]), space, parts)
        for run in batches(group.model, np.arange(count), space)
    ]
    return np.concatenate([found.by_part for found in drawn])


def contribution_interval(estimate: float, drawn: Array, level: float, freedom: int) -> Interval:
    known = drawn[~np.isnan(drawn)]
    if len(drawn) >= _FOR_PERCENTILES or len(known) < max(2, len(drawn) / 2):
        return interval(drawn, level, freedom=freedom)
    # The standard deviation is in doubt both for the few units and for the few replicates.
    student = stdtrit(1 / (1 / freedom + 1 / (len(known) - 1)), (1 + level) / 2)
    reach = float(student * np.sqrt(1 + 1 / freedom) * known.std(ddof=1))
    return Interval(estimate - reach, estimate + reach)
