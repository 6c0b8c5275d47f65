"""The census year by year: who was there, what was known by then, and who turned up as an adult."""

import numpy as np
import pandas as pd

from ipmfit.analysis.projection.populations import at_start
from ipmfit.census.pairing import follow, pair
from ipmfit.kernel.states import StateSpace
from ipmfit.spec.census import CensusSpec
from ipmfit.types import Array


def counts_by_year(transitions: pd.DataFrame, space: StateSpace) -> dict[float, Array]:
    """The individuals in each state at the start of each year."""
    return {year: at_start(rows, space).on(space) for year, rows in transitions.groupby("year")}


def transitions_up_to(
    year: float, transitions: pd.DataFrame, sightings: pd.DataFrame | None, spec: CensusSpec
) -> pd.DataFrame:
    """As they were known after the census that ends the transition of `year`.

    Sightings are paired afresh: an individual that has since been seen again was lost at the time.
    """
    if sightings is None:
        return transitions[transitions["year"] <= year]
    earlier = sightings[sightings["year"] <= year + 1.02 * spec.step]
    return pair(earlier, step=spec.step, lost=_fate_of_lost(transitions, sightings, spec))


def _fate_of_lost(transitions: pd.DataFrame, sightings: pd.DataFrame, spec: CensusSpec) -> str:
    fates = transitions.loc[transitions["lost"], "survival"]
    if len(fates):
        return "unknown" if fates.isna().all() else "dead"
    return spec.lost or ("unknown" if "alive" in spec.columns or (sightings["alive"] == 0).any() else "dead")


def found_as_adults(sightings: pd.DataFrame, step: float) -> pd.DataFrame:
    """First sightings that are no recruits, in plots that were censused a step before. They are dated to that year."""
    histories = follow(sightings, step)
    new = histories.alive & ~histories.alive_before & ~histories.recruit & histories.censused_before
    before = histories.years[histories.year_before[histories.census[new]]]
    return histories.sightings.iloc[np.flatnonzero(new)].assign(year=before)
