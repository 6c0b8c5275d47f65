"""The ways in which a file could record its recruits, the likeliest first. The head count chooses among them.

A mark is anything that is true of some rows: a flag, a code, an age of 0, a birth year that is the row's year. It marks
recruits if it is true only on the first rows of individuals, and those are small.
"""

from dataclasses import dataclass

import numpy as np

from ipmfit.census.draft.candidates import Candidate, Candidates, share
from ipmfit.census.draft.fates import Fate
from ipmfit.census.draft.guesses import Guess, Reading
from ipmfit.census.draft.individuals import History, Timeline
from ipmfit.census.draft.sizes import Sizes
from ipmfit.census.values.conventions import Header
from ipmfit.spec.census import FIRST_SIGHTING
from ipmfit.types import Array

_ENOUGH = 10  # rows, to trust a mark whose name says nothing
_MOST_TRIED = 3
_UNNAMED = 9


@dataclass(frozen=True, eq=False)
class _Mark:
    test: str
    rows: Array
    rank: int
    """Lower if its name says more plainly that it marks recruits."""


@dataclass(frozen=True, eq=False)
class _Newcomers:
    """Where individuals first appear: with a size, or in `transitions` with only a next size."""

    first: Array
    could_be_new: Array
    """First rows after the plot's first census."""
    sizes: Array
    """The size on first appearing, or on any other row its size."""
    rows_of_this_kind: Array
    established: Array
    """The sizes of those that are known not to be new."""

    def is_small(self, mark: _Mark) -> bool:
        sizes = self.sizes[mark.rows & self.rows_of_this_kind]
        return len(sizes) >= _ENOUGH and bool(np.median(sizes) < np.quantile(self.established, 0.25))

    def marked_by(self, mark: _Mark) -> bool:
        marked = mark.rows & self.rows_of_this_kind
        if not (marked & self.could_be_new).any():
            return False
        sizes = self.sizes[marked & self.first]
        sizes = sizes[np.isfinite(sizes)]
        if mark.rank != _UNNAMED:
            small = not len(sizes) or not len(self.established) or np.median(sizes) <= np.median(self.established)
            return share(self.first, marked) > 0.6 and bool(small)
        # An unnamed mark matters only if it parts the young from adults that were overlooked.
        others = self.sizes[self.could_be_new & ~marked & np.isfinite(self.sizes)]
        if min(len(sizes), len(others), len(self.established)) < _ENOUGH or share(self.first, marked) < 0.95:
            return False
        # One that is on most newcomers and on nobody else was made for them, however large they have grown.
        is_on_newcomers = share(self.could_be_new, marked) > 0.95 and share(marked, self.could_be_new) > 0.5
        if is_on_newcomers and np.median(sizes) <= np.median(others):
            return True
        return bool(np.median(others) > max(np.quantile(sizes, 0.9), np.quantile(self.established, 0.25)))


def possible_recruits(columns: Candidates, timeline: Timeline, sizes: Sizes, fate: Fate) -> list[Reading]:
    size = sizes.now
    seen = size.measured | sizes.next.measured if sizes.next else size.measured
    unmeasured = _many_go_unmeasured(sizes, fate)
    known_by_fate = fate.known if unmeasured and fate.known is not None else np.zeros_like(seen)
    seen = seen | known_by_fate
    history = timeline.history(seen)
    first = ~history.seen_before
    values = np.where(size.measured, size.column.values, np.nan)
    established = values[size.measured & ~first] if timeline.linked else values[size.measured]
    marks = _marks(columns, timeline)
    if fate.column and not fate.column.is_flag:
        marks += _codes(fate.column)
    marks.sort(key=lambda mark: mark.rank)
    if not sizes.next:
        newcomers = _Newcomers(first, first & history.censused_before & seen, values, np.ones_like(seen), established)
        return _in_sightings(marks, newcomers, size.column)

    arriving = ~size.measured & sizes.next.measured & ~known_by_fate
    without_size = _Newcomers(arriving, arriving & first, sizes.next.column.values, seen, established)
    present = size.measured | known_by_fate
    could_be_new = first & present & (history.censused_before | (not timeline.linked))
    with_size = _Newcomers(~timeline.history(present).seen_before, could_be_new, values, present, established)

    arrivals = _without_those_returning(arriving, history, seen & ~fate.dead, sizes, fate)
    if unmeasured:
        test = f"is_missing({fate.reading.columns['survival'].value}) and {size.absent} and not {sizes.next.absent}"
        doubt = "many go unmeasured, so one that has a fate and only a next size is not a recruit"
        arrivals = Reading(columns={"recruit": Guess(test if arriving.any() else "FALSE", doubt)})
    for mark in [mark for mark in marks if without_size.marked_by(mark)][:1]:
        test = mark.test if not (mark.rows & ~arriving).any() else f"{mark.test} and {size.absent}"
        arrivals.columns["recruit"] = Guess(test, _unmarked(without_size, mark))

    readings = [arrivals]
    if "recruit" in arrivals.columns and share(first, arriving) > 0.1 and not unmeasured:
        readings.append(Reading())
    if timeline.linked or not arriving.any():
        usable = [mark for mark in marks if timeline.linked or mark.rank != _UNNAMED]
        for mark in [mark for mark in usable if with_size.marked_by(mark)][:1]:
            doubt = "these rows are taken as the first of each recruit; "
            if timeline.linked:
                doubt += _unmarked(with_size, mark)
            tests = _spellings(mark, with_size, size.column)
            readings[:0] = [arrivals | Reading(keys={"newborns": Guess(test, doubt.strip("; "))}) for test in tests]
    if not timeline.linked and not arriving.any():
        # With no ids, only the numbers in each year can bear out a mark that has no telling name.
        doubt = "these rows are taken as recruits, since they are small and make the numbers balance"
        for mark in [mark for mark in marks if mark.rank == _UNNAMED and with_size.is_small(mark)][:_MOST_TRIED]:
            readings.append(Reading(keys={"newborns": Guess(mark.test, doubt)}))
    if timeline.linked and could_be_new.any():
        doubt = f"{could_be_new.sum():,} individuals first appear with a size, and are all taken as recruits"
        readings.append(arrivals | Reading(keys={"newborns": Guess(FIRST_SIGHTING, doubt)}))
    return readings


def _many_go_unmeasured(sizes: Sizes, fate: Fate) -> bool:
    """As with animals that are seen but not caught: many die with no size, and many live on with none."""
    if not sizes.next or fate.known is None:
        return False
    neither = ~sizes.now.measured & ~sizes.next.measured
    return share(neither, fate.dead) > 0.1 and share(neither, fate.known & ~fate.dead) > 0.05


def _without_those_returning(arriving: Array, history: History, living: Array, sizes: Sizes, fate: Fate) -> Reading:
    """A row with only a next size is a recruit's, unless the individual was dormant or missed."""
    assert sizes.next
    if share(history.seen_before, arriving) > 0.9:
        return Reading(columns={"recruit": Guess("FALSE", "those with only a next size had been measured before")})
    awaited = np.zeros_like(arriving)
    awaited[history.following[living & (history.following >= 0)]] = True
    if share(awaited, arriving) <= 0.02:
        return Reading()
    survival = fate.reading.columns["survival"].value
    # Only 1 or missing, so that an id that is repeated by mistake cannot give `previous` two values.
    test = f"{sizes.now.absent} and not {sizes.next.absent} and is_missing(previous(ifelse({survival}, 1, NA)))"
    return Reading(columns={"recruit": Guess(test, "those that return after a census with no size are not recruits")})


def with_parents_size(reading: Reading, columns: Candidates, sizes: Sizes, fate: Fate) -> Reading:
    """On an offspring's own row, the size may be its parent's. The row then has two sizes, but no fate."""
    if not sizes.next or fate.known is None:
        return reading
    fateless = sizes.now.measured & sizes.next.measured & ~fate.known
    for column in columns.free():
        named = column.header.suggests("offspring", "recruit")
        codes = [code for code in column.codes if named or Header.of(code).suggests("recruit")]
        codes = [code for code in codes if share(fateless, column.codes[code] & sizes.now.measured) > 0.9]
        if codes:
            size = reading.columns["size"]
            count = (column.rows_with(codes) & fateless).sum()
            doubt = f"{count:,} rows with no fate are read as recruits, and their size as their parent's"
            guess = Guess(f"ifelse({column.full_test(codes)}, NA, {size.value})", size.doubt).doubting(doubt)
            return reading | Reading(columns={"size": guess})
    return reading


def _in_sightings(marks: list[_Mark], newcomers: _Newcomers, size: Candidate) -> list[Reading]:
    for mark in marks:
        if newcomers.marked_by(mark):
            guesses = [Guess(test, _unmarked(newcomers, mark)) for test in _spellings(mark, newcomers, size)]
            return [*(Reading(columns={"recruit": guess}) for guess in guesses), Reading()]
    return [Reading()]


def _spellings(mark: _Mark, newcomers: _Newcomers, size: Candidate) -> list[str]:
    """A seedling may still be called one a year later. The plain test is for files where `previous` cannot be used."""
    if share(~newcomers.first, mark.rows & newcomers.rows_of_this_kind) > 0.05:
        return [f"{mark.test} and is_missing(previous({size.name}))", mark.test]
    return [mark.test]


def _unmarked(newcomers: _Newcomers, mark: _Mark) -> str:
    doubts = []
    if mark.rank == _UNNAMED:
        doubts.append("this is true only where small individuals first appear")
    if count := (newcomers.could_be_new & ~mark.rows).sum():
        doubts.append(f"{count:,} other newcomers are not counted as recruits")
    return "; ".join(doubts)


def _marks(columns: Candidates, timeline: Timeline) -> list[_Mark]:
    marks = []
    for column in columns.free():
        if column.header.suggests("flowering", "seeds", "plot", "id", "dormant") or not column.filled.any():
            continue
        rank = column.header.rank("recruit")
        if rank is not None and column.is_flag:
            marks.append(_Mark(column.flag, column.values == 1, rank))
        elif rank is not None and column.is_numeric:
            marks.append(_Mark(f"{column.name} > 0", column.values > 0, rank))
        elif column.header.suggests("age") and column.is_numeric:
            marks += _youngest(column.values, column.name)
        elif (
            column.holds_years
            and np.isfinite(timeline.censuses).any()
            and (column.header.suggests("birth") or timeline.linked)
        ):
            marks += _births(column, timeline)
        else:
            marks += _codes(column)
    return marks


def _youngest(ages: Array, age: str) -> list[_Mark]:
    """Ages may be counted from 0 or from 1."""
    youngest = 0 if (ages == 0).any() else 1
    return [_Mark(f"{age} == {youngest}", ages == youngest, 3)]


def _births(column: Candidate, timeline: Timeline) -> list[_Mark]:
    rank = 3 if column.header.suggests("birth") else _UNNAMED
    ages = timeline.censuses - column.values
    if share(ages < -timeline.step, np.isfinite(ages)) > 0.02:
        return []  # a year of death, say
    by_next_census = _Mark(f"{column.name} > year", ages < 0, rank)
    if timeline.step > 1:
        return [_Mark(f"{column.name} > year - {timeline.step:g}", ages < timeline.step, rank), by_next_census]
    if (ages == 0).any():
        return [_Mark(f"{column.name} == year", ages == 0, rank), by_next_census]
    return [_Mark(f"{column.name} == year - 1", ages == 1, rank), by_next_census]


def _codes(column: Candidate) -> list[_Mark]:
    """Codes such as `seedling` and `recruit2` make one mark together."""
    named = [code for code in column.codes if Header.of(code).suggests("recruit")]
    marks = [_Mark(column.test([code]), rows, _UNNAMED) for code, rows in column.codes.items() if code not in named]
    if named:
        marks.append(_Mark(column.test(named), column.rows_with(named), 2))
    return marks
