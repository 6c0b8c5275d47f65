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
    rows = _ledger(transitions, sightings, step, monocarpic)
    visits = Visits.of(rows, step)
    marks = {name: rows[name].to_numpy(bool) for name in ("starts", "present", "recruit", "entering", "tagged")}
    starts, present, recruit, entering, tagged = marks.values()
    survival = rows["survival"].to_numpy()
    individual, census = pd.factorize(rows["id"])[0], visits.census[visits.of_row]

    def over_history(extreme: np.ufunc, marked: Array, otherwise: int) -> Array:
        """For each row, the first or last census at which its individual has a marked row."""
        censuses = np.full(len(rows), otherwise)
        extreme.at(censuses, individual[marked], census[marked])
        return censuses[individual]

    # Some files carry the dead along, as rows with no size and a survival of 0.
    first_death = over_history(np.minimum, starts & (survival == 0), len(visits.years))
    present = present & ~((first_death < census) & (survival == 0) & rows["size"].isna().to_numpy())
    starts = starts & present
    coming = (starts & (survival == 1)) | recruit | entering
    first_seen = over_history(np.minimum, present | (coming & tagged), len(visits.years))
    last_seen = over_history(np.maximum, present, -1)

    here = individual * (len(visits.years) + 1) + census
    next_visit = visits.after[visits.of_row]
    there = individual * (len(visits.years) + 1) + np.where(
        next_visit >= 0, visits.census[next_visit], len(visits.years)
    )
    checked = visits.next_has(visits.count(present if sightings is None else ~recruit) > 0)
    checked &= visits.count(starts if sightings is None else ~recruit) > 0
    found = tagged & np.isin(there, here[present])
    ids_link = sightings is not None or found[coming].sum() > 0.2 * (coming & checked[visits.of_row]).sum()
    if not ids_link and not sizes_carry_over(rows, visits.of_row, np.where(checked[visits.of_row], next_visit, -1)):
        checked[:] = False  # each year is a sample of its own

    unannounced = present & visits.previous_has(checked)[visits.of_row] & ~np.isin(here, there[coming & tagged])
    known = (first_seen < census) & ~(first_death < census)
    absent = coming & checked[visits.of_row] & ~found
    missed = absent & tagged & (last_seen > census)

    def arriving(marked: Array) -> Array:
        """Counted in the visit a step before the row's own."""
        return np.bincount(visits.before[visits.of_row[marked]], minlength=len(checked))

    counts = {
        "individuals": visits.count(starts),
        "deaths": visits.count(starts & (survival == 0)),
        "lost": visits.count(starts & np.isnan(survival)),
        "survivors": visits.count(starts & (survival == 1)),
        "recruits": visits.count(recruit),
        "missed": visits.count(missed),
        "found_again": arriving(unannounced & known) + visits.count(entering & known),
        "other_arrivals": arriving(unannounced & ~known) + visits.count(entering & ~known),
        "other_departures": visits.count(absent & ~missed),
    }
    # A recruit may be tagged only at the next census. With no ids, that goes for everyone.
    nameless = visits.count(absent & ~missed & (recruit | (not ids_link)))
    matched = np.minimum(nameless, arriving(unannounced & ~known))
    counts["other_arrivals"] -= matched
    counts["other_departures"] -= matched
    if not ids_link:
        returned = np.minimum(counts["lost"], counts["other_arrivals"]) * checked
        counts["found_again"] += returned
        counts["other_arrivals"] -= returned

    arrived = ((unannounced & ids_link) | entering) & ~known
    places = ["file", "row", "id", "year"]
    arrivals = rows[places].assign(size=rows["size"].fillna(rows["size_next"]), risen=first_death < census)[arrived]
    departures = rows.loc[absent & ~missed & ids_link, [*places, "size_next", "recruit"]]
    table = _as_table(counts, visits, checked, visits.count(starts & ~rows[COUNTED].to_numpy(bool)))
    adults = transitions["recruit"] & (transitions["size_next"] > largest_recruit(transitions))
    return HeadCount(table, bool(ids_link), arrivals, departures, int(adults.sum()))


def _ledger(transitions: pd.DataFrame, sightings: pd.DataFrame | None, step: float, monocarpic: bool) -> pd.DataFrame:
    """The transitions, and those sightings that start none, with what each row says of its individual."""
    names = [name for name in ("id", "year", "plot", "size", "size_next", "survival", "recruit") if name in transitions]
    rows = transitions[[*names, "file", "row"]]
    if monocarpic and "flowering" in transitions:
        rows["survival"] = rows["survival"].mask(rows["survival"].isna() & (transitions["flowering"] == 1), 0)
    starts = ~rows["recruit"] & (rows["size"].notna() | rows["survival"].notna() | transitions["lost"])
    rows = rows.assign(
        starts=starts,
        present=starts,
        entering=~starts & ~rows["recruit"] & rows["size_next"].notna(),
        tagged=~transitions[ON_PARENTS_ROW] if ON_PARENTS_ROW in transitions else True,
        **{COUNTED: transitions.get(COUNTED, True)},
    )
    if sightings is None:
        return rows
    visits = Visits.of(sightings, step)
    unpaired = (sightings["alive"] == 1) & ~visits.next_has(np.bincount(visits.of_row, minlength=len(visits.plot)) > 0)[
        visits.of_row
    ]
    if "survival" in sightings:
        unpaired &= sightings["survival"].isna()
    # One row of each visit shows that it took place, even if it found nobody alive.
    kept = unpaired | ~pd.Series(visits.of_row).duplicated()
    seen = sightings.loc[kept, [name for name in rows if name in sightings and name != "survival"]]
    flags = {"recruit": False, "starts": False, "entering": False, "tagged": True, COUNTED: True}
    return pd.concat([rows, seen.assign(present=unpaired, **flags)], ignore_index=True)


def sizes_carry_over(rows: pd.DataFrame, visit: Array, later: Array) -> bool:
    """Whether most next sizes recur as sizes in a `later` visit, as they do where the same individuals are followed."""
    sizes, next_sizes = rows["size"].to_numpy().round(6), rows["size_next"].to_numpy().round(6)
    sought = (later >= 0) & ~np.isnan(next_sizes) & ~rows["recruit"].to_numpy(bool)
    if sought.sum() < _FEWEST_SIZES:
        return False
    offered = pd.MultiIndex.from_arrays([visit, sizes])
    return bool(pd.MultiIndex.from_arrays([later[sought], next_sizes[sought]]).isin(offered).mean() > 0.5)


def _as_table(counts: dict[str, Array], visits: Visits, checked: Array, uncounted: Array) -> pd.DataFrame:
    table = pd.DataFrame(
        {"year": visits.years[visits.census], "plot": visits.plots.astype("str")[visits.plot]} | counts
    )
    gains = table[["survivors", "recruits", "found_again", "other_arrivals"]].sum(axis=1)
    table["individuals_next"] = gains - table["missed"] - table["other_departures"]
    table["checked"] = checked
    table[COUNTED] = (uncounted == 0) | (uncounted < table["individuals"])
    occupied = (table["individuals"] > 0) | (table["individuals_next"] > 0) | (table["recruits"] > 0)
    return table[occupied].sort_values("year", kind="stable", ignore_index=True)
