"""The head count: every change in numbers between two censuses, for each year and plot.

    individuals_next = survivors + recruits + found_again + other_arrivals − missed − other_departures
    individuals      = survivors + deaths + lost

Survivors, deaths and recruits are what the mapping says. The rest comes from who has a row at the next census, whatever
the headers are called. The other arrivals and departures are what the mapping does not explain, and λ leaves them out.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ipmfit.census.recruits import ON_PARENTS_ROW, largest_recruit
from ipmfit.census.values.columns import COUNTED
from ipmfit.census.visits import Visits
from ipmfit.types import Array

_FEWEST_SIZES = 10
_RECURRING = 0.1  # the share of a census that must have been there before, for ids to be tags and not row numbers


@dataclass(frozen=True, eq=False)
class HeadCount:
    table: pd.DataFrame
    """A row for each year and plot from which transitions start."""
    ids_link: bool
    """Whether ids recur from one census to the next. If not, only the net change is known, and nobody is named."""
    arrivals: pd.DataFrame
    """The first row of each other arrival, with its `size` on arriving. `risen` marks those that had died."""
    departures: pd.DataFrame
    """The last row of each other departure."""
    adult_recruits: int
    """The number of recruits that look like established individuals."""
    largest_recruit: float
    """The size above which they do."""

    @property
    def individuals(self) -> int:
        """The individuals at the start of all steps in which anything could be found out."""
        table = self.table[self.table[COUNTED]]
        telling = table["checked"] | (table["other_arrivals"] > 0)
        return max(int(table["individuals"][telling].sum() or self.table["individuals"].sum()), 1)

    @property
    def other_arrivals(self) -> int:
        """Where recruits were not searched for, arrivals are to be expected."""
        return int(self.table["other_arrivals"][self.table[COUNTED]].sum())

    @property
    def other_departures(self) -> int:
        return int(self.table["other_departures"].sum())

    @property
    def imbalance(self) -> float:
        """What the mapping does not explain, for each individual and step."""
        return (self.other_arrivals + self.other_departures) / self.individuals


def count_heads(
    transitions: pd.DataFrame, sightings: pd.DataFrame | None, step: float, *, monocarpic: bool = False
) -> HeadCount:
    rows = _with_roles(transitions, monocarpic)
    if sightings is not None:
        rows = pd.concat([rows, _unpaired(sightings, step)], ignore_index=True)
    roll = _RollCall(rows, step, paired=sightings is not None)
    places = rows[["file", "row", "id", "year"]]
    arrivals = places.assign(size=rows["size"].fillna(rows["size_next"]), risen=roll.died_before)
    departures = places.assign(recruit=roll.recruit)
    largest = largest_recruit(transitions)
    adults = transitions["recruit"] & (transitions["size_next"] > largest)
    return HeadCount(
        _as_table(roll),
        roll.ids_link,
        arrivals[((roll.unannounced & roll.ids_link) | roll.entering) & ~roll.known],
        departures[roll.absent & ~roll.missed & roll.ids_link],
        int(adults.sum()),
        largest,
    )


def _with_roles(transitions: pd.DataFrame, monocarpic: bool) -> pd.DataFrame:
    """`present` marks an individual at the census of the row's year, and `starts` one that starts a transition."""
    rows = transitions.filter(["id", "year", "plot", "size", "size_next", "survival", "recruit", "file", "row"])
    if monocarpic and "flowering" in transitions:
        rows["survival"] = rows["survival"].mask(rows["survival"].isna() & (transitions["flowering"] == 1), 0)
    starts = ~rows["recruit"] & (rows["size"].notna() | rows["survival"].notna() | transitions["lost"])
    rows[COUNTED] = transitions.get(COUNTED, True)
    rows["has_own_id"] = ~transitions[ON_PARENTS_ROW] if ON_PARENTS_ROW in transitions else True
    return rows.assign(starts=starts, present=starts)


def _unpaired(sightings: pd.DataFrame, step: float) -> pd.DataFrame:
    """The living that start no transition, and one row of each visit to show that it took place."""
    visits = Visits.of(sightings, step)
    censused = visits.count(np.ones(len(sightings), bool)) > 0
    unpaired = (sightings["alive"] == 1) & ~visits.next_has(censused)[visits.of_row]
    if "survival" in sightings:
        unpaired &= sightings["survival"].isna()
    rows = sightings.filter(["id", "year", "plot", "size", "file", "row"]).assign(present=unpaired)
    rows = rows[unpaired | ~pd.Series(visits.of_row).duplicated()]
    return rows.assign(recruit=False, starts=False, has_own_id=True, **{COUNTED: True})


class _RollCall:
    """Who is expected at each next census, and who is there. Arrays have an entry for each row, unless they say."""

    def __init__(self, rows: pd.DataFrame, step: float, *, paired: bool) -> None:
        self.visits = visits = Visits.of(rows, step)
        self.survival = rows["survival"].to_numpy()
        self.recruit = rows["recruit"].to_numpy(bool)
        self.counted = rows[COUNTED].to_numpy(bool)
        self._individual = pd.factorize(rows["id"])[0]
        self._census = census = visits.census[visits.of_row]
        has_own_id = rows["has_own_id"].to_numpy(bool)

        # Some files carry the dead along, as rows with no size and a survival of 0.
        self.died_before = self._first_census(~self.recruit & (self.survival == 0)) < census
        carried = self.died_before & (self.survival == 0) & rows["size"].isna().to_numpy()
        present = rows["present"].to_numpy(bool) & ~carried
        self.starts = rows["starts"].to_numpy(bool) & ~carried
        # A row with only a next size shows an arrival, even if the mapping does not take it for a recruit.
        self.entering = ~self.starts & ~self.recruit & rows["size_next"].notna().to_numpy()
        expected = (self.starts & (self.survival == 1)) | self.recruit | self.entering

        # For each visit: whether the next census has rows to compare with.
        censused = visits.count(~self.recruit if paired else present) > 0
        self.checked = censused & visits.next_has(censused)
        later = present & visits.previous_has(self.checked)[visits.of_row]
        recurring = later & (self._first_census(present) < census)
        self.ids_link = bool(paired or recurring.sum() > _RECURRING * later.sum())
        next_visit = np.where(self.checked, visits.after, -1)[visits.of_row]
        if not self.ids_link and not sizes_carry_over(rows, visits.of_row, next_visit):
            self.checked[:] = False  # each year is a sample of its own
            later[:] = False

        # An individual at a census is one number, so that the two lists can be compared at once.
        censuses = len(visits.years) + 1
        here = self._individual * censuses + census
        next_census = np.where(visits.after >= 0, visits.census[visits.after], censuses - 1)[visits.of_row]
        there = self._individual * censuses + next_census
        self.unannounced = later & ~np.isin(here, there[expected & has_own_id])
        self.known = (self._first_census(present | (expected & has_own_id)) < census) & ~self.died_before
        self.absent = expected & self.checked[visits.of_row] & ~(has_own_id & np.isin(there, here[present]))
        self.missed = self.absent & has_own_id & (self._last_census(present) > census)

    def _first_census(self, marked: Array) -> Array:
        """The first at which the row's individual has a marked row."""
        first = np.full(len(marked), len(self.visits.years))
        np.minimum.at(first, self._individual[marked], self._census[marked])
        return first[self._individual]

    def _last_census(self, marked: Array) -> Array:
        last = np.full(len(marked), -1)
        np.maximum.at(last, self._individual[marked], self._census[marked])
        return last[self._individual]


def _counts(roll: _RollCall) -> dict[str, Array]:
    """For each visit. Those that turn up are counted in the visit a step before their own."""
    visits = roll.visits

    def turning_up(marked: Array) -> Array:
        return np.bincount(visits.before[visits.of_row[roll.unannounced & marked]], minlength=len(roll.checked))

    lost = visits.count(roll.starts & np.isnan(roll.survival))
    gone = roll.absent & ~roll.missed
    new = turning_up(~roll.known)
    # A recruit may be tagged only at the next census. With no ids, any of the new may be any of those gone, or lost.
    matched = np.minimum(new, visits.count(gone & roll.recruit if roll.ids_link else gone))
    recovered = 0 if roll.ids_link else np.minimum(new - matched, lost)
    return {
        "individuals": visits.count(roll.starts),
        "deaths": visits.count(roll.starts & (roll.survival == 0)),
        "lost": lost,
        "survivors": visits.count(roll.starts & (roll.survival == 1)),
        "recruits": visits.count(roll.recruit),
        "missed": visits.count(roll.missed),
        "found_again": turning_up(roll.known) + visits.count(roll.entering & roll.known) + recovered,
        "other_arrivals": new - matched - recovered + visits.count(roll.entering & ~roll.known),
        "other_departures": visits.count(gone) - matched,
    }


def sizes_carry_over(rows: pd.DataFrame, visit: Array, later: Array) -> bool:
    """Whether most next sizes recur as sizes in a `later` visit, as they do where the same individuals are followed."""
    sizes, next_sizes = rows["size"].to_numpy().round(6), rows["size_next"].to_numpy().round(6)
    sought = (later >= 0) & ~np.isnan(next_sizes) & ~rows["recruit"].to_numpy(bool)
    if sought.sum() < _FEWEST_SIZES:
        return False
    offered = pd.MultiIndex.from_arrays([visit, sizes])
    return bool(pd.MultiIndex.from_arrays([later[sought], next_sizes[sought]]).isin(offered).mean() > 0.5)


def _as_table(roll: _RollCall) -> pd.DataFrame:
    visits = roll.visits
    places = {"year": visits.years[visits.census], "plot": visits.plots.astype("str")[visits.plot]}
    table = pd.DataFrame(places | _counts(roll))
    gains = table[["survivors", "recruits", "found_again", "other_arrivals"]].sum(axis=1)
    table["individuals_next"] = gains - table["missed"] - table["other_departures"]
    table["checked"] = roll.checked
    uncounted = visits.count(roll.starts & ~roll.counted)
    table[COUNTED] = (uncounted == 0) | (uncounted < table["individuals"])
    occupied = (table["individuals"] > 0) | (table["individuals_next"] > 0) | (table["recruits"] > 0)
    return table[occupied].sort_values("year", kind="stable", ignore_index=True)
