"""The columns that could date a census, and the step from one census to the next."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ipmfit.census.draft.candidates import Candidate, Candidates
from ipmfit.census.draft.guesses import Guess
from ipmfit.census.values.dates import are_decimal_years, census_times, lacks_century, looks_like_dates
from ipmfit.messages import InputError
from ipmfit.types import Array

_MOST_CENSUSES = 100
_COMMON = 0.15  # as a share of the intervals
_SHORT_STEPS = np.array([1 / 52, 1 / 26, 1 / 12, 1 / 6, 1 / 4, 1 / 3, 1 / 2, 1])  # in years


@dataclass(frozen=True, eq=False)
class Clock:
    """One way to say when each row was recorded."""

    censuses: Array
    """The census of each row, as a year or a number. NaN if it has none."""
    guess: Guess | None = None
    """The entry for `year`. None if the time is in the names of headers, files or sheets, or is not known."""
    column: Candidate | None = None
    dates: Array | None = None
    """The date of each row as a year with decimals, if the column holds dates."""
    span: float | None = None
    """The time that a row covers, if another column dates its end."""
    one_span: Guess | None = None
    """The entry for `where` that keeps the rows of that span, if many cover another."""
    unnamed: bool = False
    """Nothing says that it is a time, so it counts only if sizes carry on from one of its values to the next."""


def possible_clocks(columns: Candidates, wide: bool) -> list[Clock]:
    """The likeliest first. There is always one, though it may date no row."""
    table = columns.table
    clocks = []
    if not wide:
        dating = [column for column in columns.free() if _could_date(column)]
        for column in sorted(dating, key=_doubtfulness):
            if not any(_is_earlier(other, column) for other in dating):
                clocks += _clocks_of(column, [other for other in dating if _is_earlier(column, other)])
        clocks.sort(key=lambda clock: not clock.span)  # a year that has a next year is that of the census
    if "year" in table.supplied and (wide or not table.has_header("year")):
        from_names = Clock(table.by_part(table.supplied["year"]).astype(float))
        named_year = bool(clocks and clocks[0].column and clocks[0].column.header.rank("year") == 0)
        clocks.insert(1 if named_year else 0, from_names)
    if clocks:
        return clocks
    for column in columns.free():
        if _could_number_censuses(column):
            clocks += [replace(clock, unnamed=True) for clock in _clocks_of(column, [])[:1]]
    return [Clock(np.full(len(table), np.nan)), *clocks]


def _could_number_censuses(column: Candidate) -> bool:
    if column.header.suggests("plot", "id", "size", "age", "birth", "seeds", "survival"):
        return False
    return column.is_label and 2 <= len(column.counts) <= _MOST_CENSUSES and column.filled.mean() > 0.9


def _could_date(column: Candidate) -> bool:
    if not column.filled.any() or column.header.suggests("birth", "id", "dead", "notes"):
        return False
    if column.header.suggests("size") and "year" not in column.header.words:  # a mass may be about 2000
        return False
    return column.header.suggests("year") or column.holds_years or _holds_written_dates(column)


def _holds_written_dates(column: Candidate) -> bool:
    if column.is_numeric or not looks_like_dates(column.column):
        return False
    with_year = column.counts.index[:50].str.contains(r"(?:1[89]|20)[0-9]{2}|[0-9]+[-/.]\w+[-/.][0-9]+")
    return bool(with_year.mean() > 0.9)


def _doubtfulness(column: Candidate) -> tuple[bool, bool, int]:
    """Years and written dates say how long a step is. A day number or the number of a census may not."""
    rank = column.header.rank("year")
    on_calendar = column.holds_years or _holds_written_dates(column)
    return rank != 0, not on_calendar, 9 if rank is None else rank


def _is_earlier(start: Candidate, end: Candidate) -> bool:
    """As `year_t` is to `year_t1`."""
    return start.header.words == end.header.words and start.header.time < end.header.time


def _clocks_of(column: Candidate, ends: list[Candidate]) -> list[Clock]:
    doubt = "" if column.header.rank("year") == 0 else "is this the time of the census?"
    guess = Guess(column.name, doubt)
    if looks_like_dates(column.column) or are_decimal_years(column.known):
        years, dates = read_dates(column, step=1)
        if not np.isfinite(years).any():
            return []
        span = _median_gap(dates, read_dates(ends[0], step=1)[1]) if ends else None
        span = span and _round_step(span)
        # Censuses may be more frequent than once a year.
        return [Clock(years, guess, column, dates, span), Clock(dates, guess, column, dates, span)]
    if not column.is_numeric:
        return []
    years = column.values
    if lacks_century(years):
        guess = Guess(f"{column.name} + ifelse({column.name} < 50, 2000, 1900)", "the years have only two digits")
        return [Clock(years + np.where(years < 50, 2000, 1900), guess, column)]
    span = _median_gap(years, ends[0].values) if ends else None
    if span and (np.isnan(years) & np.isfinite(ends[0].values)).any():
        years = np.where(np.isnan(years), ends[0].values - span, years)
        guess = Guess(f"coalesce({column.name}, {ends[0].name} - {span:g})", "some rows have only the later year")
    return [Clock(years, guess, column, span=span, one_span=_of_one_span(column, ends[0], span) if span else None)]


def _of_one_span(start: Candidate, end: Candidate, span: float) -> Guess | None:
    others = np.abs(end.values - start.values - span) > span / 4
    if others.mean() < 0.02:
        return None
    test = f"coalesce(abs({end.name} - {start.name} - {span:g}) <= {span / 4:g}, TRUE)"
    if start.is_label and end.is_label and span < 4:
        test = f"coalesce({end.name} - {start.name}, {span:g}) == {span:g}"
    return Guess(test, f"steps must be alike, so {others.sum():,} rows that span another time are left out")


def read_dates(column: Candidate, step: float) -> tuple[Array, Array]:
    """The census and the date of each row. If the order of day and month matters, `check` will ask for it."""
    filled = ~column.column.missing
    texts = column.column.texts.filter(filled).to_pylist()
    censuses = np.full(len(filled), np.nan)
    dates = np.full(len(filled), np.nan)
    try:
        censuses[filled], dates[filled] = census_times(texts, step, None)
    except InputError:
        censuses[filled], dates[filled] = census_times(texts, step, "day-first")
    return censuses[column.column.codes], dates[column.column.codes]


def _median_gap(starts: Array, ends: Array) -> float | None:
    gaps = (ends - starts)[ends > starts]
    return float(np.quantile(gaps, 0.5, method="lower")) if len(gaps) else None


def usual_step(clock: Clock, individuals: Array) -> float:
    """The usual time between the sightings of an individual, or failing that between censuses."""
    if clock.span:
        return clock.span
    times = clock.censuses if clock.dates is None else clock.dates
    sightings = pd.DataFrame({"individual": individuals, "census": clock.censuses, "time": times})
    sightings = sightings.dropna().drop_duplicates(["individual", "census"]).sort_values("time")
    gaps = sightings[sightings["individual"] >= 0].groupby("individual")["time"].diff().dropna()
    if len(gaps) < len(sightings) / 20:
        gaps = pd.Series(np.diff(np.unique(sightings["census"])))
    if not len(gaps):
        return 1.0
    if clock.dates is not None:
        return _round_step(gaps.median())
    # A longer step would span censuses, and miss the deaths and recruits that they found.
    shares = gaps.round(4).value_counts(normalize=True)
    return float(shares.index[shares >= min(_COMMON, shares.max())].min())


def _round_step(years: float) -> float:
    if years > 1:
        return float(round(years))
    nearest = np.abs(np.log(_SHORT_STEPS / years)).argmin()
    return round(float(_SHORT_STEPS[nearest]), 4)
