"""From sightings to transitions. Nothing here loops over individuals."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from ipmfit.census.values.columns import COUNTED
from ipmfit.census.values.neighbours import place_of_years
from ipmfit.spec.rates import OUTCOMES
from ipmfit.types import Array

_NOT_CARRIED = ("id", "year", "size", "alive", "survival", "recruit", COUNTED, "file", "row")


@dataclass(frozen=True, eq=False)
class Histories:
    """Sightings in order of id and year, and how they follow one another. Arrays have one entry for each."""

    sightings: pd.DataFrame
    individual: Array
    plot: Array
    census: Array
    """The place of the sighting's year in `years`."""
    years: Array
    year_before: Array
    """For each of `years`, the place of the year one step earlier, or -1."""
    alive: Array
    censused_next: Array
    """Whether the plot was censused one step later."""
    censused_before: Array
    following: Array
    """The position of the individual's sighting one step later, or -1."""
    alive_later: Array
    alive_before: Array
    recruit: Array
    fate: Array
    """The survival up to the next census, where the sighting itself gives it. Otherwise NaN."""

    @cached_property
    def lost(self) -> Array:
        """Sightings after which the individual was neither alive again nor recorded dead at the next census."""
        dead = np.append(self.sightings["alive"].to_numpy(float) == 0, False)
        return self.starts & np.isnan(self.fate) & ~self.alive_later & ~dead[self.following]

    @property
    def starts(self) -> Array:
        """Sightings from which a transition starts."""
        return self.alive & (self.censused_next | ~np.isnan(self.fate))

    @property
    def arrivals(self) -> Array:
        """Sightings that give a recruit's row."""
        return self.recruit & self.censused_before


def pair(sightings: pd.DataFrame, *, step: float, lost: str) -> pd.DataFrame:
    """The transitions that sightings give. `lost` is "unknown" or "dead": the fate of those never seen again."""
    return transitions_of(follow(sightings, step), lost)


def follow(sightings: pd.DataFrame, step: float) -> Histories:
    sightings, individual = _in_order(sightings)
    census, years = pd.factorize(sightings["year"].to_numpy(float), sort=True)
    plot = pd.factorize(sightings["plot"], use_na_sentinel=False)[0] if "plot" in sightings else np.zeros_like(census)
    year_after = place_of_years(years + step, years, step)
    year_before = place_of_years(years - step, years, step)

    def key(owner: Array, when: Array) -> Array:
        return owner * (len(years) + 1) + when + 1  # so that "no such year" matches nothing

    visits = pd.unique(key(plot, census))
    keys = key(individual, census)
    sought = key(individual, year_after[census])
    following = np.minimum(np.arange(1, len(keys) + 1), len(keys) - 1)
    further = keys[following] < sought  # there were censuses in between
    following[further] = np.minimum(np.searchsorted(keys, sought[further]), len(keys) - 1)
    fate = np.full(len(keys), np.nan)
    if "survival" in sightings:
        fate = sightings["survival"].to_numpy(float)
        # Some files carry the dead along, as rows with no size and a survival of 0.
        died_before = pd.Series(fate == 0).groupby(individual).cumsum().to_numpy() > 1
        carried = died_before & (fate == 0) & sightings["size"].isna()
        sightings = sightings.assign(alive=sightings["alive"].mask(carried, 0))
    alive = sightings["alive"].to_numpy(float) == 1
    first = np.full(len(keys), len(years))
    last = np.full(len(keys), -1)
    np.minimum.at(first, individual[alive], census[alive])
    np.maximum.at(last, individual[alive], census[alive])
    alive_before = first[individual] < census
    return Histories(
        sightings,
        individual,
        plot,
        census,
        years,
        year_before,
        alive,
        censused_next=np.isin(key(plot, year_after[census]), visits),
        censused_before=np.isin(key(plot, year_before[census]), visits),
        following=np.where(keys[following] == sought, following, -1),
        alive_later=last[individual] > census,
        alive_before=alive_before,
        recruit=sightings["recruit"].to_numpy(float) == 1 if "recruit" in sightings else alive & ~alive_before,
        fate=fate,
    )


def transitions_of(histories: Histories, lost: str) -> pd.DataFrame:
    sightings = histories.sightings
    # Two slots for each sighting keep the rows in order: its recruit's row, and then its own.
    slots = np.flatnonzero(np.column_stack([histories.arrivals, histories.starts]).ravel())
    source = slots // 2
    recruit = slots % 2 == 0
    start = np.where(recruit, -1, source)
    end = np.where(recruit, source, histories.following[source])

    def at(name: str, positions: Array) -> pd.api.extensions.ExtensionArray:
        return sightings[name].array.take(positions, allow_fill=True)

    survived = np.where(np.isnan(histories.fate), histories.alive_later, histories.fate)[source]
    is_lost = ~recruit & histories.lost[source]
    census = histories.census[source]
    columns = {
        "id": at("id", source),
        "year": histories.years[np.where(recruit, histories.year_before[census], census)],
        "size": at("size", start),
        "size_next": at("size", end),
        "survival": np.where(recruit | (is_lost & (lost != "dead")), np.nan, survived),
        "recruit": recruit,
        "lost": is_lost,
    }
    if COUNTED in sightings or "survival" in sightings:
        searched = sightings[COUNTED].to_numpy(float) != 0 if COUNTED in sightings else True
        columns[COUNTED] = (searched & histories.censused_next)[source]
    carried = [name for name in sightings.columns if name not in _NOT_CARRIED]
    columns |= {name: at(name, start if name in OUTCOMES else source) for name in carried}
    columns |= {f"{name}_next": at(name, end) for name in carried if name != "plot"}
    return pd.DataFrame(columns | {name: at(name, source) for name in ("file", "row")}, copy=False)


def _in_order(sightings: pd.DataFrame) -> tuple[pd.DataFrame, Array]:
    """The sightings sorted, and a number for each individual. They usually come sorted, which is quick to confirm."""
    ids = sightings["id"].array
    years = sightings["year"].to_numpy(float)
    new = np.asarray(ids[1:] != ids[:-1], bool)
    if not (np.asarray(ids[1:] >= ids[:-1], bool).all() and (new | (years[1:] >= years[:-1])).all()):
        sightings = sightings.sort_values(["id", "year"], kind="stable")
        ids = sightings["id"].array
        new = np.asarray(ids[1:] != ids[:-1], bool)
    return sightings.reset_index(drop=True), np.cumsum(np.append(False, new))[: len(ids)]
