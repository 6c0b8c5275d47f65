"""The yearly kernels of one population, whether from `(1 | year)`, `C(year)` or `by: year`."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ipmfit.analysis.comparison.meshes import Member
from ipmfit.analysis.projection.populations import at_start
from ipmfit.analysis.years.parameters import RECRUITS
from ipmfit.kernel.states import StateSpace
from ipmfit.messages import Notice, listed
from ipmfit.rates.groups import ALL
from ipmfit.rates.model import Level
from ipmfit.rates.rows import label

_NOTABLE = 0.01  # recruits per individual
_FEW_INDIVIDUALS, _SMALL_SHARE = 10, 0.1


@dataclass(frozen=True)
class Year:
    year: float  # in which the transition starts; NaN for the one kernel of a model without year effects
    group: str  # whose model this is
    member: Member


def series_name(levels: dict[str, Level]) -> str:
    """Under `by: [site, year]`, the years of each site belong together."""
    return ", ".join(label(level) for column, level in levels.items() if column != "year") or ALL


def fallback_notices(pooled: Mapping[str, Sequence[float]]) -> Iterator[Notice]:
    for rate, years in pooled.items():
        when = map(label, dict.fromkeys(years))
        finding = f"`{rate}` has no value of its own in {listed(when)}, as where there were no seeds."
        remedy = "If recruits came without seeds, add a seed bank to `life_cycle`."
        yield Notice("year-pooled", f"{finding} The value of all years together is used there.", remedy)


def omission_notices(omitted: Sequence[float], kept: int) -> Iterator[Notice]:
    if omitted:
        finding = (
            f"There is no kernel for {listed(map(label, omitted))}, leaving {kept} of {kept + len(omitted)} years. "
            "It is often the bad years that cannot be fitted, and without them the stochastic growth rate is too high "
            "and the risk too low."
        )
        remedy = (
            "Under `by: year`, share the sparse rate, as in `recruit_size: {pooled: true}`, or use `(1 | year)`. "
            "A year also needs individuals with a size at its start."
        )
        yield Notice("years-left-out", finding, remedy)


def thin_year_notices(years: Sequence[Year], census: pd.DataFrame) -> Iterator[Notice]:
    counts = census.groupby("year")["size"].count()[[year.year for year in years]]
    if len(thin := counts[counts < max(_FEW_INDIVIDUALS, _SMALL_SHARE * counts.median())]):
        shown = listed(f"{count:,} in {label(year)}" for year, count in thin.items())
        finding = (
            f"Some years start with few measured individuals ({shown}). Their kernels are rough, and count as much "
            "as the others in the stochastic growth rate and the risk."
        )
        yield Notice("thin-year", finding, "If a census was only partial, leave it out with `census.where`.")


def recruitment_notices(years: Sequence[Year], space: StateSpace, census: pd.DataFrame) -> Iterator[Notice]:
    """Each year's kernel should give that year's recruits from that year's individuals.

    An establishment that is written with `sum(recruit)` sees to that. Another ratio of a year's sums may not.
    """
    model = years[0].member.model
    if model.discrete_stages or len(model.years) < 2 or any(key.term == RECRUITS for key in model.keys):
        return
    if not any("recruit" in model.keys[place].term for place in model.places("yearly")):
        return
    rows = []
    for year in years:
        of_year = census[census["year"] == year.year]
        start = at_start(of_year, space).interpolated(space)
        rows.append(
            (year.member.kernel(space).reproduction.times(start[None]).sum(), of_year["recruit"].sum(), start.sum())
        )
    expected, seen, individuals = np.array(rows).T
    gaps = np.abs(expected - seen) / individuals * (np.abs(expected - seen) > 0.1 * seen)
    worst = int(np.argmax(gaps))
    if gaps[worst] > _NOTABLE:
        finding = (
            f"The yearly kernels do not give the recruits that were seen: for {label(years[worst].year)} they give "
            f"{expected[worst]:,.0f}, against {seen[worst]:,.0f}."
        )
        remedy = "Write establishment with `sum(recruit)`, or give `flowering` and `seeds` year effects too."
        yield Notice("yearly-recruitment", finding, remedy)
