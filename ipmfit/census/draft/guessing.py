"""Guessing a census's layout and columns from its headers and values."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from ipmfit.census.draft.candidates import Candidate
from ipmfit.census.formats.sheets import Sheet
from ipmfit.census.formats.vocabulary import DEAD, NOT_FOUND
from ipmfit.census.values.cells import among
from ipmfit.census.values.columns import written
from ipmfit.census.values.conventions import Header, numbered_headers, yearly_headers
from ipmfit.census.values.table import Table, hide_placeholders, in_year
from ipmfit.messages import InputError, listed
from ipmfit.spec.census import TableSpec
from ipmfit.spec.expressions import Quoted
from ipmfit.types import Array


@dataclass(frozen=True)
class Guess:
    value: str | list[str]
    doubt: str = ""
    """Why the user should check it. Empty if we are sure."""
    used: bool = True
    """False for what is only offered, in a comment."""


@dataclass
class Guesses:
    layout: Guess
    years: list[int] = field(default_factory=list)
    columns: dict[str, Guess] = field(default_factory=dict)
    missing: Guess | None = None
    monocarpic: bool = False
    step: float | None = None


def guess_census(sheets: Sequence[Sheet]) -> Guesses:
    table = Table(sheets, TableSpec())
    headers = [Header.of(text) for text in table.headers]
    dated = [one for one in headers if one.rank("year") == 0]
    patterns = yearly_headers(table.headers)
    # Two numbered sizes are a size and the next. Beside a year or a single fate, they are repeated measurements.
    paired = any(one.is_later or (one.time < 0 and one.rank("survival") == 0) for one in headers)
    numbered = {} if dated or paired else numbered_headers(table.headers)
    if any(len(years) > 2 and Header.of(text).rank("size") is not None for text, years in numbered.items()):
        patterns = numbered
    sized = [years for text, years in patterns.items() if text == "{year}" or Header.of(text).rank("size") is not None]
    years = max(sized or [years for years in patterns.values() if len(years) > 2], key=len, default=[])
    fates = [one for one in headers if one.rank("survival") is not None and one.text not in _spelt(patterns)]
    if len(years) == 2 and any(one.rank("survival") == 0 or one.time == years[1] for one in fates):
        years = []
    # In lefko3's format a row has three censuses, and `year2` dates the one from which the transition starts.
    historical = any(one.time == 2 for one in dated) and any(one.time == 3 for one in headers)
    texts = [one.text for one in headers if not (historical and one.time == 1)]
    if years:
        texts = [*patterns, *(text for text in texts if text not in _spelt(patterns))]
        table = Table(sheets, TableSpec(), years)
    return _Guesser(table, texts, years).guesses()


def _spelt(patterns: dict[str, list[int]]) -> set[str]:
    return {in_year(hide_placeholders(text), year) for text, years in patterns.items() for year in years}


class _Guesser:
    def __init__(self, table: Table, texts: list[str], years: list[int]) -> None:
        self.table, self.years = table, years
        self.headers = [Header.of(text) for text in texts]
        self.taken: list[Candidate] = []
        self.columns: dict[str, Guess] = {}

    def guesses(self) -> Guesses:
        size, size_next = self._sizes()
        layout = "wide" if self.years else "transitions" if size_next else "long"
        year = None if self.years else self._take("year", lambda one: one.filled.any())
        if year:
            self.columns["year"] = Guess(year.name, "" if year.header.rank("year") == 0 else "is this the census year?")
        undated = layout == "long" and not year and "year" not in self.table.supplied
        fate = self._fate(layout, size, size_next)
        self._identity(layout, year)
        flowering = self._reproduction()
        found = Guesses(Guess(layout, "no year or next size was recognised" * undated), self.years, self.columns)
        if codes := sorted({f"{code:g}" for one in self.taken for code in one.codes}):
            found.missing = Guess(codes, "these look like codes for a missing value")
        if layout == "transitions" and flowering and fate and fate.header.rank("survival") is not None:
            flowered = flowering.values == 1
            found.monocarpic = flowered.sum() >= 10 and not (fate.values[flowered] == 1).any()
        if layout != "transitions":
            times = np.unique(self.years or (year.known if year and not year.words else []))
            if len(times) > 1 and times.max() < 3000 and (gap := float(np.diff(times).min())) != 1:
                found.step = round(gap, 4)
        return found

    def _candidates(self, role: str, suits: Callable[[Candidate], object], later: bool = False) -> list[Candidate]:
        """Columns that may have the role, the likeliest first."""
        ranked = [
            (one.rank(role), one.time, index) for index, one in enumerate(self.headers) if one.rank(role) is not None
        ]
        used = [one.header for one in self.taken]
        headers = [self.headers[index] for *_, index in sorted(ranked)]
        if self.years:  # what is measured has a column for each year, and what names an individual has one in all
            headers = [one for one in headers if ("{" in one.text) != (role in ("id", "plot"))]
        opened = [self._open(one) for one in headers if one not in used and (later or not one.is_later)]
        return [one for one in opened if one and suits(one)]

    def _open(self, header: Header) -> Candidate | None:
        with suppress(InputError):  # a repeated header
            return None if "`" in header.text else Candidate(header.text, self.table)
        return None

    def _take(self, role: str, suits: Callable[[Candidate], object], later: bool = False) -> Candidate | None:
        found = self._candidates(role, suits, later)[:1]
        self.taken += found
        return next(iter(found), None)

    def _sizes(self) -> tuple[Candidate | None, Candidate | None]:
        def measured(one: Candidate | None) -> bool:
            return bool(one and one.is_numeric and not one.is_flag)

        def partner(one: Candidate) -> Candidate | None:
            later = [
                other for other in self.headers if other.words == one.header.words and other.time > one.header.time
            ]
            found = self._open(min(later, key=lambda other: other.time)) if later and not self.years else None
            return found if measured(found) else None

        def merit(one: Candidate) -> tuple[object, ...]:
            words = one.header.words.split()
            partial = bool({"av", "avg", "mean"} & set(words))
            return not partner(one), partial, one.header.rank("size"), not one.header.is_logged, "total" not in words

        named = self._candidates("size", measured)
        unnamed = (self._open(one) for one in self.headers if "{" in one.text or not self.years)
        options = named or [one for one in unnamed if one and measured(one) and _is_plain(one.header)]
        if not options:
            return None, None
        size = min(options, key=merit)
        size_next = partner(size)
        self.taken += filter(None, [size, size_next])
        rivals = [one.header.text for one in options if one.header.words != size.header.words]
        doubts = [f"size could also be {listed(rivals, 4)}"] * bool(rivals) or ["is this the size?"] * (not named)
        scale = "{}"
        if not size.header.is_logged and _wants_log(size.known):
            scale = "log({})"
            doubts.append("sizes are skewed, so a log scale is suggested")
            if any((one.known <= 0).any() for one in self.taken):
                scale = "log(ifelse({0} > 0, {0}, NA))"
                doubts.append("a size of 0 is read as unmeasured")
        doubts += [f"it also holds text: {listed(one.words, 4)}" for one in self.taken if one.words]
        self.columns["size"] = Guess(scale.format(size.name), "; ".join(doubts))
        if size_next:
            self.columns["size_next"] = Guess(scale.format(size_next.name))
        return size, size_next

    def _fate(self, layout: str, size: Candidate | None, size_next: Candidate | None) -> Candidate | None:
        role = "survival" if layout == "transitions" else "alive"
        fates = self._candidates("survival", lambda one: one.is_flag or among(one.column.keys, DEAD).any(), later=True)
        if fates and size_next:  # of `alive` and `alive_next`, the fate is the one that goes with the next size
            alike = [one for one in fates if one.header.words == fates[0].header.words]
            fates = [one for one in alike if one.header.time == size_next.header.time] or alike
        fate, measured = next(iter(fates), None), size_next or size
        self.taken += fates[:1]
        if fate and fate.is_flag and measured and not fate.known.any():
            test = f"coalesce({fate.name}, ifelse(is_missing({measured.name}), NA, 1))"
            self.columns[role] = Guess(test, "only deaths are marked, so the rest count as alive if they have a size")
        elif fate and fate.is_flag:
            sure = fate.header.rank("survival") == 0 and not fate.only_marks
            self.columns[role] = Guess(fate.flag, "" if sure else "1 is read as alive, and all else as dead")
            if role == "alive" and fate.header.words.startswith("surv"):
                self.columns[role] = Guess(fate.flag, "this must mean alive at this census, not at the next")
        elif fate:
            words = sorted(set(fate.column.keys.filter(~fate.column.missing).to_pylist()))
            dead, unknown = ([word for word in words if word in known] for known in (DEAD, NOT_FOUND))
            test = f"{fate.name} not in [{written(tuple(map(Quoted, dead)))}]"
            test = f"ifelse({fate.name} in [{written(tuple(map(Quoted, unknown)))}], NA, {test})" if unknown else test
            living = listed((word for word in words if word not in dead + unknown), 6)
            self.columns[role] = Guess(test, f"these count as alive: {living}")
        elif fate := self._take("dead", lambda one: one.is_flag, later=True):
            self.columns[role] = Guess(f"not {fate.flag}", "1 is read as dead")
            if role == "alive" and fate.only_marks and size:
                signs = [size, *filter(None, [self._take("dormant", lambda one: one.only_marks)])]
                unseen = " and ".join(f"is_missing({one.name})" for one in signs)
                doubt = "alive if measured or dormant, dead if marked so, and otherwise unknown"
                self.columns[role] = Guess(f"ifelse({fate.flag}, 0, ifelse({unseen}, NA, 1))", doubt)
        elif size and size_next:
            test = f"ifelse(is_missing({size.name}), NA, not is_missing({size_next.name}))"
            self.columns[role] = Guess(test, "no survival column was recognised, so no next size is read as death")
        elif size and (notes := self._take("notes", lambda one: one.filled.any())):
            self._offer_codes(notes, size)
        return fate

    def _offer_codes(self, notes: Candidate, size: Candidate) -> None:
        """Only the user knows what the codes mean, but those for death go with no size."""
        without, beside = (
            listed(notes.labels[notes.filled & rows].value_counts().index[:4]) for rows in (~size.filled, size.filled)
        )
        test = f"has_code({notes.name}, CODE)"
        if without:
            doubt = f"if these notes hold fates, put in the code for death. Commonest with no size: {without}"
            alive = f"ifelse({test}, 0, ifelse(is_missing({size.name}), NA, 1))"
            self.columns["alive"] = Guess(alive, doubt, used=False)
        if beside:
            doubt = f"if these notes mark seedlings, put in their code. Commonest with a size: {beside}"
            self.columns["recruit"] = Guess(test, doubt, used=False)

    def _identity(self, layout: str, year: Candidate | None) -> None:
        plots = self._candidates("plot", lambda one: one.filled.mean() > 0.9)
        tags = self._candidates("id", lambda one: one.filled.any())
        if plots:
            self.columns["plot"] = Guess(plots[0].name, "is this the plot?" * (plots[0].header.rank("plot") != 0))
        if not tags:
            return
        supplied = self.table.supplied
        when = (
            year.labels if year else pd.Series(self.table.by_part(supplied.get("year", [""] * len(self.table.parts))))
        )
        places = {one.name: one.labels for one in plots[:3]}
        places |= {"plot": self.table.by_part(supplied["plot"])} if "plot" in supplied else {}
        within = [[], *([name] for name in places), list(places)]

        def repeats(key: tuple[list[str], Candidate]) -> int:
            parts = {name: places[name] for name in key[0]} | {"`tag": key[1].labels, "`when": when}
            return int(pd.DataFrame(parts)[key[1].filled].duplicated().sum())

        best = min(((names, tag) for tag in tags[:3] for names in within), key=repeats)
        names, left = [*best[0], best[1].name], repeats(best)
        doubt = "tags repeat, so the plot is part of the id" * (len(names) > 1)
        if left and (layout != "transitions" or year):
            doubt = f"{left // max(len(self.years), 1):,} rows repeat an id" + " in a year" * (layout != "wide")
            doubt += "; if each row is its own individual, write NA" * (layout == "wide")
        self.columns["id"] = Guess(names if len(names) > 1 else names[0], doubt)

    def _reproduction(self) -> Candidate | None:
        flowering = self._take("flowering", lambda one: one.is_flag)
        seeds = self._take("seeds", lambda one: one.is_numeric and (one.known > 1).any() and (one.known >= 0).all())
        if flowering:
            doubt = "an empty cell is read as not flowering" * flowering.only_marks
            self.columns["flowering"] = Guess(
                flowering.flag, doubt or "is this flowering?" * bool(flowering.header.rank("flowering"))
            )
        elif seeds and not (seeds.known == 0).any() and not seeds.filled.all():
            self.columns["flowering"] = Guess(
                f"not is_missing({seeds.name})", "an empty count is read as not flowering"
            )
        if seeds:
            doubts = ["this is taken as the count of reproductive output"] * bool(seeds.header.rank("seeds"))
            doubts += ["some are not whole numbers"] * bool((seeds.known % 1).any())
            doubts += [f"if an empty cell means none, write coalesce({seeds.name}, 0)"] * (
                "flowering" not in self.columns and not seeds.filled.all()
            )
            self.columns["seeds"] = Guess(seeds.name, "; ".join(doubts))
        if recruit := self._take("recruit", lambda one: one.is_flag or (one.is_numeric and one.filled.mean() < 0.5)):
            doubt = "this must be true only where an individual first appears" * bool(recruit.header.rank("recruit"))
            self.columns["recruit"] = Guess(recruit.flag if recruit.is_flag else f"{recruit.name} > 0", doubt)
        return flowering


def _is_plain(header: Header) -> bool:
    return all(header.rank(role) is None for role in ("id", "plot", "year", "seeds"))


def _wants_log(sizes: Array) -> bool:
    positive = pd.Series(sizes[sizes > 0])
    if len(positive) < 10 or (sizes < 0).any():
        return False
    return bool(positive.skew() > 0.75 and abs(np.log(positive).skew()) < positive.skew())
