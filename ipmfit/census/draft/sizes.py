"""The size, and the next size if the row has one.

A next size equals the size in the same individual's row a step later. Where no rows follow one another, it is told by
its header, and last by being on the same scale as the size and empty in other rows.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from ipmfit.census.draft.candidates import Candidate, Candidates, correlation, quoted, share
from ipmfit.census.draft.guesses import Guess, Reading
from ipmfit.census.draft.individuals import Timeline
from ipmfit.messages import listed
from ipmfit.types import Array

_ENOUGH = 10  # rows, to judge by
_MANY_ZEROS = 0.05
_MOST_CODES = 4  # so few values stand for sexes or classes
_OTHER_ROLES = ("id", "plot", "year", "seeds", "age", "birth", "survival", "notes", "offspring")


@dataclass(frozen=True, eq=False)
class Size:
    column: Candidate
    zero_is_a_size: bool = False

    @cached_property
    def zeros(self) -> Array:
        """The rows where 0 stands for no size."""
        return (self.column.values == 0) & (not self.zero_is_a_size)

    @cached_property
    def measured(self) -> Array:
        return np.isfinite(self.column.values) & ~self.zeros

    @property
    def number(self) -> str:
        """The column without the words that stand among its numbers."""
        name, words = self.column.name, self.column.words
        if not words or len(words) > _ENOUGH:
            return name
        return f"ifelse({name} in [{', '.join(map(quoted, words))}], NA, {name})"

    @property
    def absent(self) -> str:
        """An expression that is true where nothing was measured."""
        if self.zeros.any():
            return f"coalesce({self.number}, 0) == 0"
        return f"is_missing({self.number})"


@dataclass(frozen=True, eq=False)
class Sizes:
    now: Size
    next: Size | None
    doubts: list[str]

    @cached_property
    def wants_log(self) -> bool:
        sizes = self.now.column.known
        positive = pd.Series(sizes[sizes > 0])
        if self.now.column.header.is_logged or len(positive) < _ENOUGH or (sizes < 0).any():
            return False
        return bool(positive.skew() > 0.75 and abs(np.log(positive).skew()) < positive.skew())

    def reading(self, dead: Array, dead_test: str) -> Reading:
        """`dead` marks the rows whose last size, if they have one, is that of a dead individual."""
        last = self.next or self.now
        both = [self.now, last]
        has_no_log = not self.now.zero_is_a_size and any((size.column.known <= 0).any() for size in both)
        many_zeros = any(size.zeros.sum() >= _MANY_ZEROS * len(size.column.known) for size in both)
        no_zeros = many_zeros or share(dead, last.zeros) > 0.5 or (self.wants_log and has_no_log)
        doubts = list(self.doubts)
        if self.wants_log:
            doubts.append("sizes are skewed, so a log scale is suggested")
        if no_zeros:
            doubts.append("a size of 0 is read as unmeasured")
        if words := sorted({word for size in both for word in size.column.words}):
            doubts.append(f"it also holds text: {listed(words, 4)}")
        columns = {"size": Guess(self.on_scale(self.now, no_zeros), "; ".join(doubts))}
        if self.next:
            columns["size_next"] = Guess(self.on_scale(self.next, no_zeros))
        if dead_test and (count := (dead & last.measured & self.now.measured).sum()) >= _ENOUGH:
            role = "size_next" if self.next else "size"
            living = Guess(f"ifelse({dead_test}, NA, {columns[role].value})", columns[role].doubt)
            columns[role] = living.doubting(f"{count:,} sizes of the dead are left out")
        return Reading(columns=columns)

    def on_scale(self, size: Size, no_zeros: bool) -> str:
        number = f"ifelse({size.number} > 0, {size.number}, NA)" if no_zeros else size.number
        if not self.wants_log:
            return number
        return f"log1p({number})" if self.now.zero_is_a_size else f"log({number})"


def find_sizes(columns: Candidates, timeline: Timeline, wide: bool) -> Sizes | None:
    measurements = [column for column in columns.free() if column.is_measurement and not column.holds_years]
    if wide:
        measurements = [column for column in measurements if column.is_yearly]
    following = timeline.history(np.ones(len(timeline.plots), bool)).following
    options = [one for one in measurements if not one.header.is_later and not one.header.suggests("offspring")]
    named = [one for one in options if one.header.suggests("size")]
    # A column with no telling name is a rival only if many more individuals have it.
    coverage = max((len(one.known) for one in named), default=0)
    unnamed = [one for one in options if one not in named and len(one.known) > 2 * coverage]
    unnamed = [one for one in unnamed if _could_be_a_size(one, timeline, following)]
    options = named + [one for one in unnamed if not named or _next_size(one, measurements, following)]
    if not options:
        return None
    fates = [column for column in columns.named("survival") if column.is_flag and not column.only_marks]
    survival = fates[-1].values if fates else np.full(len(following), np.nan)

    doubts = []
    next_sizes = dict.fromkeys(options) if wide else _next_sizes(options, measurements, timeline, following, survival)
    if not any(next_sizes.values()) and not timeline.linked:
        next_sizes = {one: _look_alike(one, measurements, survival == 0) for one in options}
        if any(next_sizes.values()):
            doubts.append("the next size is told only by its likeness to this column")
    size = _likeliest(next_sizes, following)
    size_next = next_sizes[size]
    columns.take(size, size_next)
    if size not in named:
        doubts.append("is this the size?")
    series = [one for one in measurements if one.header.words == size.header.words]
    if size_next and len(series) > 2 and not timeline.linked:
        doubts.append(f"only 2 of the {len(series)} columns of this name are read; `layout: wide` reads a whole series")
    rivals = [one for one in next_sizes if one.header.words != size.header.words and one not in next_sizes.values()]
    if rivals:
        doubts.append(f"size could also be {listed((rival.header.text for rival in rivals), 4)}")
    if not size_next and (stems := _flowering_stems(size, columns)):
        size = size.plus(stems)
        doubts.append(f"many have only {stems.header.text}, so the two counts are added")
    zero_is_a_size = _zero_is_a_size(size, size_next, timeline, survival)
    return Sizes(Size(size, zero_is_a_size), Size(size_next, zero_is_a_size) if size_next else None, doubts)


def _next_sizes(
    options: list[Candidate], measurements: list[Candidate], timeline: Timeline, following: Array, survival: Array
) -> dict[Candidate, Candidate | None]:
    """Each possible size with its next size. One that turns out to be an earlier size gives way to the present one."""
    next_sizes = {}
    for size in options:
        size_next = _next_size(size, measurements, following)
        if size_next and timeline.linked and _is_an_earlier_size(size, size_next, timeline, survival):
            next_sizes[size_next] = _next_size(size_next, measurements, following)
        else:
            next_sizes[size] = size_next
    return next_sizes


def _likeliest(next_sizes: dict[Candidate, Candidate | None], following: Array) -> Candidate:
    fullest = max(np.count_nonzero(size.known) for size in next_sizes)

    def doubtfulness(size: Candidate) -> tuple[object, ...]:
        words = set(size.header.words.split())
        rank = size.header.rank("size")
        size_next = next_sizes[size]
        agreement = _agreement(size_next.values, size.a_step_later(following)) if size_next else None
        return (
            np.count_nonzero(size.known) < fullest / 2,
            not size_next,
            agreement is not None and agreement < 0.5,  # as when only one of the two was standardised
            bool(words & {"av", "avg", "mean"}),  # of a part, such as a leaf
            rank is None,
            -round(_persistence(size, size_next, following), 1) if rank is None else rank,
            not size.header.is_logged,
            "total" not in words,
            size.header.time < -0.5,  # called previous
            size.header.time,
        )

    return min(next_sizes, key=doubtfulness)


def _flowering_stems(size: Candidate, columns: Candidates) -> Candidate | None:
    """If the size counts only the stems that do not flower, a plant whose stems all do would seem to be gone."""
    for stems in columns.named("seeds"):
        if size.is_label and stems.is_label and stems.is_measurement and stems.is_yearly == size.is_yearly:
            alike = stems.known.max() <= 2 * size.known.max() and share(stems.filled, size.filled) > 0.95
            if alike and share(size.values == 0, stems.values > 0) > 0.2:
                return stems
    return None


def _zero_is_a_size(size: Candidate, size_next: Candidate | None, timeline: Timeline, survival: Array) -> bool:
    """It is among logs, and in a count such as of leaves if many that have none live on. Otherwise it means absent."""
    if size.header.is_logged or (size.known < 0).any():
        return True
    last = size_next or size
    zeros = last.values == 0
    if zeros.sum() < _MANY_ZEROS * len(last.known):
        return False
    if size_next and share(survival == 1, zeros) > 0.5:
        return True
    history = timeline.history((size.values > 0) | (last.values > 0))
    returning = share(history.seen_later, zeros & history.censused_next) > 0.15
    # Some files fill in a 0 for every census before an individual appears and after it has died.
    if share(last.a_step_later(history.following) == 0, zeros & (history.following >= 0)) > 0.3:
        return bool(returning and last.filled.mean() < 0.95)
    return returning or (not size_next and share(~history.seen_before, zeros & history.censused_before) > 0.5)


def _agreement(first: Array, second: Array) -> float | None:
    """The share of rows in which two columns are equal. None if too few rows have both."""
    both = np.isfinite(first) & np.isfinite(second)
    return float(np.isclose(first[both], second[both], rtol=1e-3).mean()) if both.sum() >= _ENOUGH else None


def _could_be_a_size(column: Candidate, timeline: Timeline, following: Array) -> bool:
    """Not if it is fixed for life like a position, counts the years like an age, or is shared like the weather."""
    if column.header.suggests(*_OTHER_ROLES) or len(np.unique(column.known)) <= _MOST_CODES:
        return False
    later = column.a_step_later(following)
    if any((_agreement(column.values + change, later) or 0) > 0.95 for change in (0, 1, timeline.step)):
        return False
    rows = pd.DataFrame({"plot": timeline.plots, "census": timeline.censuses, "value": column.values})
    values_in_a_visit = rows.groupby(["plot", "census"], dropna=False)["value"].nunique()
    is_row_number = len(column.known) >= _ENOUGH and (np.diff(column.known) == 1).mean() > 0.9
    return bool(values_in_a_visit.max() > 1 and not is_row_number)


def _next_size(size: Candidate, measurements: list[Candidate], following: Array) -> Candidate | None:
    others = [other for other in measurements if other is not size]
    later = size.a_step_later(following)
    agreement = {other: _agreement(other.values, later) for other in others}
    by_header = [one for one in others if one.header.words == size.header.words and one.header.time > size.header.time]
    for other in sorted(others, key=lambda other: other not in by_header):
        # A copy of a size that seldom changes agrees too, but it agrees better with its own row.
        if (agreement[other] or 0) > max(0.8, _agreement(other.values, size.values) or 0):
            return other
    for other in sorted(by_header, key=lambda other: other.header.time)[:1]:
        # `width1` and `width2` may be two measurements at one census.
        measured_together = (other.filled == size.filled).mean() > 0.98
        if not (measured_together and agreement[other] is not None and not other.header.is_later):
            return other
    return None


def _is_an_earlier_size(column: Candidate, partner: Candidate, timeline: Timeline, survival: Array) -> bool:
    """The size a step earlier has a next size too. But nobody has it on their first row, nor dies on that row."""
    first_rows = ~timeline.history(np.ones(len(survival), bool)).seen_before
    if share(~partner.filled & (survival == 0), first_rows) > 0.02:
        return False
    first = partner.filled & ~timeline.history(column.filled | partner.filled).seen_before
    return share(column.filled, first) < 0.02


def _look_alike(size: Candidate, measurements: list[Candidate], dead: Array) -> Candidate | None:
    """A later column that goes closely with the size, on the same scale, and is empty for the dead."""
    alike = []
    for other in measurements[measurements.index(size) + 1 :]:
        if size.header.suggests("size") and other.header.suggests("size") and other.header.words != size.header.words:
            continue  # a height is not the next diameter
        both = np.isfinite(size.values) & np.isfinite(other.values)
        if both.sum() >= _ENOUGH and share(~other.filled, size.filled) > 0.01 and share(other.filled, dead) < 0.1:
            change = np.abs(other.values - size.values)[both].mean()
            if 0 < change < 1.5 * size.known.std() and correlation(size.values, other.values) > 0.4:
                alike.append((change, other))
    return min(alike, key=lambda pair: pair[0])[1] if alike else None


def _persistence(size: Candidate, size_next: Candidate | None, following: Array) -> float:
    """How well a measurement foretells its own next value."""
    return correlation(size.values, size_next.values if size_next else size.a_step_later(following))
