"""Which rows are the same individual, and how they follow one another.

The right id and year give each individual one row at a census, and rows at several censuses. So a pair of them scores
the rows that it links to another census, less the rows that it makes repeats.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ipmfit.census.draft.candidates import Candidate, Candidates, correlation, share
from ipmfit.census.draft.guesses import Guess, Reading, narrowed
from ipmfit.census.draft.times import Clock, possible_clocks, read_dates, usual_step
from ipmfit.census.pairing import follow
from ipmfit.types import Array

_FEW_REPEATS = 0.05  # as a share of the rows
_SLIPS = 0.001  # so few repeats are mistakes, and no part of the id is lacking
_MANY_LINKS = 0.2
_FEWEST_IN_A_PLOT = 20  # fewer may all die by chance
_MOST_TAGS = 4
_MOST_PARTS = 5
_OTHER_ROLES = ("size", "seeds", "flowering", "survival", "dead", "recruit", "notes", "year", "age", "birth")


@dataclass(frozen=True, eq=False)
class History:
    """How each row stands to the others of its individual and plot."""

    following: Array
    """The individual's row one step later, or -1."""
    seen_before: Array
    seen_later: Array
    censused_before: Array
    censused_next: Array


@dataclass(frozen=True, eq=False)
class Timeline:
    individuals: Array
    """A number for each row's individual, or -1."""
    plots: Array
    censuses: Array
    step: float
    linked: bool
    """Whether individuals have rows at several censuses."""

    def history(self, seen: Array) -> History:
        """`seen` marks the rows that show an individual alive."""
        rows = len(seen)
        untagged = self.individuals.max() + 1 + np.arange(rows)
        ids = np.where(self.individuals < 0, untagged, self.individuals)
        sightings = pd.DataFrame({"id": ids, "year": self.censuses, "plot": self.plots, "alive": seen})
        sightings = sightings.assign(row=np.arange(rows)).dropna()
        history = History(np.full(rows, -1), *np.zeros((4, rows), bool))
        if len(sightings):
            found = follow(sightings, self.step)
            order = found.sightings["row"].to_numpy()
            history.following[order] = np.where(found.following < 0, -1, order[found.following])
            history.seen_before[order] = found.alive_before
            history.seen_later[order] = found.alive_later
            history.censused_before[order] = found.censused_before
            history.censused_next[order] = found.censused_next
        return history


class _Key:
    """Columns that may make an id together, with the tag last, judged against one clock."""

    def __init__(self, parts: list[tuple[str, Array]], censuses: Array) -> None:
        self.parts = parts
        self.individuals = _combined([labels for _, labels in parts])
        self.individuals[parts[-1][1] < 0] = -1
        dated = np.isfinite(censuses)
        tagged = (self.individuals >= 0) & (dated if dated.any() else True)
        individual = self.individuals[tagged]
        sighting = _combined([individual, pd.factorize(censuses[tagged])[0]])
        same_census = np.bincount(sighting)[sighting]
        same_individual = np.bincount(individual)[individual]
        self.rows = max(len(individual), 1)
        self.tags_most = self.rows > dated.sum() / 2
        self.repeats = len(sighting) - len(np.unique(sighting))
        self.links = int(((same_census == 1) & (same_individual > 1)).sum())
        self.score = self.links - self.repeats

    @property
    def links_censuses(self) -> bool:
        return self.links > _MANY_LINKS * self.rows

    @property
    def is_convincing(self) -> bool:
        return self.tags_most and self.links_censuses and self.repeats < _FEW_REPEATS * self.rows


def _combined(labels: list[Array]) -> Array:
    numbers = np.zeros(len(labels[0]), np.int64)
    for part in labels:
        numbers = pd.factorize(numbers * (part.max(initial=0) + 2) + part + 1)[0]
    return numbers


def find_individuals(columns: Candidates, wide: bool) -> tuple[Timeline, Reading]:
    """The id, year, plot and step."""
    labels = [column for column in columns.free() if column.is_label or column.header.suggests("id")]
    labels = [column for column in labels if column.filled.any() and not (wide and column.is_yearly)]
    clock, key = _best_clock_and_key(possible_clocks(columns, wide), labels, columns)
    table = columns.table
    reading = Reading()
    individuals = np.full(len(table), -1)
    if key:
        reading.columns["id"] = _id_guess(key, clock, labels)
        individuals = key.individuals
        columns.take(*(column for column in labels if column.name == key.parts[-1][0]))
        reading |= _one_census_a_year(key, clock, labels)
    if wide and key and key.repeats:
        reading.columns["id"] = Guess("NA", f"{key.parts[-1][0]} repeats, so each row is read as its own individual")
    if wide and (not key or key.repeats):
        individuals = pd.factorize(table.source_rows(np.arange(len(table))))[0]
    if clock.guess and key and key.is_convincing and not clock.unnamed:
        reading.columns["year"] = Guess(clock.guess.value)
    elif clock.guess:
        reading.columns["year"] = clock.guess
    columns.take(clock.column)
    if clock.one_span:
        reading = narrowed(reading, str(clock.one_span.value), clock.one_span.doubt)

    step = usual_step(clock, individuals)
    censuses = clock.censuses
    if clock.column and clock.dates is not None:
        censuses = read_dates(clock.column, step)[0]
    if clock.column and clock.dates is None and np.nanmax(censuses, initial=0) < 20 and clock.guess:
        doubt = "the censuses are numbered, so λ is from one to the next. If they are not a year apart, map real years"
        reading.columns["year"] = Guess(clock.guess.value, doubt)
    if step != 1:
        reading.keys["step"] = Guess(f"{step:g}", "the censuses seem to be this far apart, and λ is for one such step")

    places = _plot_columns(columns, key, individuals) or _visited_apart(labels, columns, individuals, censuses)
    plots = _combined([place.labels for place in places]) if places else np.zeros(len(table), int)
    if places:
        names = [place.name for place in places]
        doubt = "" if places[0].header.rank("plot") == 0 else "is this the plot?"
        reading.columns["plot"] = Guess(names if len(names) > 1 else names[0], doubt)
        columns.take(*places)
    linked = wide or bool(key and key.links_censuses)
    return Timeline(individuals, plots, censuses, step, linked), reading


def _best_clock_and_key(clocks: list[Clock], labels: list[Candidate], columns: Candidates) -> tuple[Clock, _Key | None]:
    """Columns that are called ids come first. Any other must convince by its values."""
    named = [column for column in columns.named("id") if column in labels][:_MOST_TAGS]
    unnamed = [column for column in labels if not column.header.suggests("id", "plot", *_OTHER_ROLES)]
    unnamed = sorted(unnamed, key=lambda column: -len(column.counts))[:_MOST_TAGS]
    places = [column for column in labels if not column.header.suggests(*_OTHER_ROLES) and not column.is_flag]
    places += [column for column in labels if column.header.suggests("month") and column not in places]
    places.sort(key=lambda column: not column.header.suggests("plot"))
    table = columns.table
    tried: list[tuple[Clock, _Key]] = []
    for tags in (named, unnamed):
        for clock in clocks:
            parts = [(place.name, place.labels) for place in places if place is not clock.column]
            if "plot" in table.supplied:
                parts.append(("plot", table.by_part(pd.factorize(np.array(table.supplied["plot"]))[0])))
            keys = [_completed(tag, parts, clock.censuses) for tag in tags if tag is not clock.column]
            if not keys:
                continue
            key = max(keys, key=lambda key: key.score - _SLIPS * key.rows * len(key.parts))
            if key.is_convincing and _are_recaptures(key, clock):
                return clocks[0], _Key(key.parts, clocks[0].censuses)
            if key.is_convincing and (not clock.unnamed or _sizes_carry_on(key, clock, columns)):
                return clock, key
            if tags is named and not clock.unnamed:
                tried.append((clock, key))
    if tried:
        # Where nothing links, as in a single year, a finer clock would only hide repeats.
        return max(tried, key=lambda pair: pair[1].links)
    return clocks[0], None


def _are_recaptures(key: _Key, clock: Clock) -> bool:
    """Dates tell any two rows apart. They are censuses only if rows stay apart when they are grouped into steps."""
    if clock.column is None or clock.dates is None or clock.censuses is not clock.dates:
        return False
    censuses = read_dates(clock.column, usual_step(clock, key.individuals))[0]
    grouped = _Key(key.parts, censuses)
    return grouped.repeats > _FEW_REPEATS * grouped.rows


def _sizes_carry_on(key: _Key, clock: Clock, columns: Candidates) -> bool:
    """Tags that are used again in numbered plots look just like individuals in numbered years, but for this."""
    everywhere = np.ones(len(clock.censuses), bool)
    step = usual_step(clock, key.individuals)
    following = (
        Timeline(key.individuals, np.zeros(len(everywhere), int), clock.censuses, step, True)
        .history(everywhere)
        .following
    )
    for column in columns.free():
        if column.is_measurement and column is not clock.column:
            later = column.a_step_later(following)
            if share(later != column.values, np.isfinite(later)) > 0.3 and correlation(column.values, later) > 0.5:
                return True
    return False


def _completed(tag: Candidate, places: list[tuple[str, Array]], censuses: Array) -> _Key:
    """The tag, with the columns that it takes to tell its repeats apart."""
    key = _Key([(tag.name, tag.labels)], censuses)
    while key.repeats > _SLIPS * key.rows and len(key.parts) < _MOST_PARTS:
        longer = [_Key([place, *key.parts], censuses) for place in places if place[0] not in dict(key.parts)]
        # A column that changes from year to year also tells rows apart, but it breaks links.
        better = [one for one in longer if one.repeats < 0.8 * key.repeats and one.links >= 0.9 * key.links]
        better = [one for one in better if one.score > key.score and (one.links or not key.links)]
        if not better:
            break
        best_gain = max(one.score - key.score for one in better)
        key = next(one for one in better if one.score - key.score >= 0.9 * best_gain)  # plots come first
    for part in key.parts[-2::-1]:
        shorter = _Key([other for other in key.parts if other is not part], censuses)
        if shorter.repeats <= key.repeats + _SLIPS * key.rows and shorter.repeats < 2 * key.repeats + 1:
            key = shorter
    return key


def _months(key: _Key, labels: list[Candidate]) -> list[Candidate]:
    """The parts of a key that tell one census of a year from another, and so are no part of the id."""
    return [column for column in labels if column.name in dict(key.parts[:-1]) and column.header.suggests("month")]


def _one_census_a_year(key: _Key, clock: Clock, labels: list[Candidate]) -> Reading:
    """Steps must be alike, so of several censuses in each year the one that was held most often is kept."""
    for month in _months(key, labels):
        held = {code: (len(np.unique(clock.censuses[rows])), rows.sum()) for code, rows in month.codes.items()}
        if held:
            doubt = "individuals are seen several times a year, and one census of each year is kept"
            return Reading(keys={"where": Guess(month.test([max(held, key=held.__getitem__)]), doubt)})
    return Reading()


def _id_guess(key: _Key, clock: Clock, labels: list[Candidate]) -> Guess:
    months = [month.name for month in _months(key, labels) if month.codes]
    names = [name for name, _ in key.parts if name not in months]
    doubts = []
    if not any(column.name == names[-1] and column.header.suggests("id") for column in labels):
        doubts.append("taken as the tag since its values recur, once at each census")
    if len(names) > 1:
        doubts.append("tags repeat, so the id has several parts")
    censuses = len(np.unique(clock.censuses[np.isfinite(clock.censuses)]))
    if key.repeats and censuses:
        doubts.append(f"repeats of an id within a census: {key.repeats:,}")
    return Guess(names if len(names) > 1 else names[0], "; ".join(doubts))


def _plot_columns(columns: Candidates, key: _Key | None, individuals: Array) -> list[Candidate]:
    """The likeliest plot, with the sites that it lies in if they are part of the id."""
    plots = [column for column in columns.named("plot") if column.filled.mean() > 0.9 and not column.is_yearly]
    tagged = individuals >= 0
    count = len(np.unique(individuals[tagged]))
    plots = [plot for plot in plots if len(np.unique(_combined([individuals, plot.labels])[tagged])) <= 1.2 * count]
    in_id = [plot for plot in plots if key and plot.name in dict(key.parts)]
    return in_id if plots and plots[0] in in_id else plots[:1]


def _visited_apart(
    labels: list[Candidate], columns: Candidates, individuals: Array, censuses: Array
) -> list[Candidate]:
    """A column whose header says nothing is the plot if whole groups of it are missing from some censuses."""
    yearly = [column.filled for column in columns.free() if column.is_yearly]
    recorded = (individuals >= 0) & (np.logical_or.reduce(yearly) if yearly else True)  # a wide row has every year
    for column in labels:
        has_other_role = column in columns.taken or column.header.suggests("species", *_OTHER_ROLES)
        if has_other_role or column.is_flag or column.holds_years or column.is_yearly or not column.filled.all():
            continue
        rows = pd.DataFrame({"individual": individuals, "place": column.labels, "census": censuses})[recorded]
        if not len(rows) or not 1 < len(column.counts) < len(rows) / _FEWEST_IN_A_PLOT:
            continue
        if (rows.groupby("individual")["place"].nunique() > 1).mean() > 0.01:
            continue
        present = pd.crosstab(rows["place"], rows["census"]).to_numpy()
        if ((present[:, :-1] >= _FEWEST_IN_A_PLOT) & (present[:, 1:] == 0)).any():
            return [column]
    return []
