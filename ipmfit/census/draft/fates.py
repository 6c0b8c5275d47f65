"""Who died.

A code means death if those that have it are not measured again, whatever it and its column are called. If they still
have a size on that row, the fate looks forward to the next census. If they have none, it is their state at this one.
"""

import re
from dataclasses import dataclass, field, replace

import numpy as np

from ipmfit.census.draft.candidates import Candidate, Candidates, share
from ipmfit.census.draft.guesses import Guess, Reading
from ipmfit.census.draft.individuals import History, Timeline
from ipmfit.census.draft.sizes import Size, Sizes
from ipmfit.census.formats.vocabulary import DEAD, DORMANT, NOT_FOUND, YES
from ipmfit.messages import listed
from ipmfit.types import Array

_ENOUGH = 20  # rows, to trust a code in a column that is not called a fate
_SELDOM = 0.1  # a few of the dead are measured or come back, through slips and reused tags
_DEATH = ("dead", "died")
_NOT_FOUND = re.compile(r"miss|lost|found|unk|^t?nf$")


@dataclass(frozen=True, eq=False)
class Fate:
    reading: Reading
    dead: Array
    """The rows that record a death."""
    dead_test: str = ""
    """An expression that is true on those rows."""
    looks_forward: bool = True
    known: Array | None = None
    """The rows that record any fate, if a column does."""
    column: Candidate | None = None


@dataclass
class _Codes:
    """What the codes of one column mean."""

    column: Candidate
    dead: list[str] = field(default_factory=list)
    alive: list[str] = field(default_factory=list)
    unknown: list[str] = field(default_factory=list)

    @property
    def dead_rows(self) -> Array:
        return self.column.rows_with(self.dead)

    @property
    def in_words(self) -> str:
        meanings = {"dead": self.dead, "alive": self.alive, "unknown": self.unknown}
        return "; ".join(f"{meaning}: {listed(codes, 6)}" for meaning, codes in meanings.items() if codes)


def find_fate(columns: Candidates, timeline: Timeline, sizes: Sizes, wide: bool) -> Fate:
    named = [*columns.named("survival"), *columns.named("dead")]
    named += [column for column in columns.free() if _is_named(column) and column not in named]
    # The word `dead` may stand in place of a size.
    others = [(sizes.next or sizes.now).column, *(column for column in columns.free() if column not in named)]
    others = [column for column in others if not column.header.suggests("flowering", "seeds", "recruit", "dormant")]
    named = [column for column in named if not column.holds_years]
    others = [column for column in others if not column.holds_years]
    if wide:
        named = [column for column in named if column.is_yearly]
        others = [column for column in others if column.is_yearly]
    if sizes.next:
        return _in_transitions(named, others, columns, timeline, sizes.now, sizes.next)
    return _in_sightings(named, others, columns, timeline, sizes.now, wide)


def _in_transitions(
    named: list[Candidate], others: list[Candidate], columns: Candidates, timeline: Timeline, size: Size, later: Size
) -> Fate:
    goes_on = later.measured | timeline.history(size.measured | later.measured).seen_later
    codes = _best_forward(named, others, size.measured, goes_on)
    if not codes:
        test = f"ifelse({size.absent}, NA, not {later.absent})"
        doubt = "no column of fates was found, so no next size is read as death"
        if named:
            doubt += f". `{named[0].header.text}` is not used, since it does not tell who was measured again"
        guess = Guess(test, doubt)
        return Fate(Reading(columns={"survival": guess}), size.measured & ~later.measured)
    columns.take(codes.column)
    fate = _fate("survival", codes, f"ifelse({later.absent}, NA, 1)", later.measured)
    if share(~size.measured, fate.dead) > 0.25 and not _died_unmeasured(fate.dead & ~size.measured, timeline):
        guess = fate.reading.columns["survival"]
        guess = Guess(f"ifelse({size.absent}, NA, {guess.value})", guess.doubt)
        reading = Reading(columns={"survival": guess.doubting("a row with no size has no fate")})
        test = f"{fate.dead_test} and not {size.absent}" if fate.dead_test else ""
        return replace(fate, reading=reading, dead=fate.dead & size.measured, dead_test=test)
    return fate


def _died_unmeasured(deaths: Array, timeline: Timeline) -> bool:
    """A death with no size is real if it is an individual's last row. Some files pad out the unborn and the dead."""
    everyone = timeline.history(np.ones(len(deaths), bool))
    return timeline.linked and share(everyone.seen_later | timeline.history(deaths).seen_before, deaths) < _SELDOM


def _in_sightings(
    named: list[Candidate], others: list[Candidate], columns: Candidates, timeline: Timeline, size: Size, wide: bool
) -> Fate:
    history = timeline.history(size.measured)
    forward = _best_forward(named, others, size.measured & history.censused_next, history.seen_later)
    if forward and _looks_forward(forward, size, history):
        columns.take(forward.column)
        fate = _fate("survival", forward, "", np.zeros_like(size.measured))
        if wide:  # this layout has no `survival`
            guess = fate.reading.columns["survival"]
            alive = Guess(f"ifelse({size.absent}, previous({guess.value}), 1)", guess.doubt)
            return replace(fate, reading=Reading(columns={"alive": alive}))
        return fate
    departures = size.measured & history.censused_next & ~history.seen_later
    for group in (named, others):
        readings = [_state_codes(column, size, history) for column in group]
        readings = [codes for codes in readings if codes.dead]
        if readings:
            codes = max(readings, key=lambda codes: codes.dead_rows[history.following[departures]].sum())
            columns.take(codes.column)
            return _state(codes, size, columns)
    if forward and forward.dead:  # whatever its name, it marks last rows: the dead were measured
        columns.take(forward.column)
        return _state(forward, size, columns)
    return Fate(_offered_codes(columns, size), np.zeros_like(size.measured), looks_forward=False)


def _says_dead(column: Candidate, code: str) -> bool:
    """Going by the header and the word alone."""
    if column.is_flag:
        asks_if_dead = column.header.suggests("dead") and not any(word in column.counts for word in _DEATH)
        return code == ("1" if asks_if_dead else "0") and _is_named(column)
    if _is_named(column):
        return code in DEAD or (bool(set(code.split()) & set(_DEATH)) and not _says_not_found(code))
    return code in DEAD and len(code) > 3


def _says_not_found(code: str) -> bool:
    return code in NOT_FOUND or bool(_NOT_FOUND.search(code))


def _is_named(column: Candidate) -> bool:
    """Whether its header or one of its few words says that it holds fates."""
    if column.header.suggests("survival", "dead"):
        return True
    return not column.is_notes and len(column.counts) <= 10 and any(word in column.counts for word in _DEATH)


def _could_mean_death(column: Candidate, code: str) -> bool:
    """Among notes, a word such as `tag` that often goes with a death does not mean one."""
    if _says_not_found(code) or code in DORMANT:
        return False
    if column.is_notes and len(code) > 2 and code not in DEAD:
        return False
    return _is_named(column) or column.codes[code].sum() >= _ENOUGH


def _best_forward(named: list[Candidate], others: list[Candidate], at_risk: Array, goes_on: Array) -> _Codes | None:
    """The column of fates that leaves the fewest individuals dead though they go on, or gone though they live."""

    def misfits(codes: _Codes) -> int:
        return int((at_risk & (codes.dead_rows == goes_on)).sum())

    def readings(group: list[Candidate]) -> list[_Codes]:
        return [_forward_codes(column, at_risk, goes_on) for column in group if column.codes]

    departures = (at_risk & ~goes_on).sum()
    by_name = [codes for codes in readings(named) if codes.dead]
    by_name = by_name or [codes for codes in readings(named) if _marks_survivors(codes.column, at_risk, goes_on)]
    if by_name:
        return min(by_name, key=misfits)
    by_values = [codes for codes in readings(others) if codes.dead and misfits(codes) < departures / 2]
    return min(by_values, key=misfits, default=None)


def _marks_survivors(column: Candidate, at_risk: Array, goes_on: Array) -> bool:
    blank = at_risk & ~column.filled
    return column.only_marks and bool(blank.any()) and share(goes_on, blank) < _SELDOM


def _forward_codes(column: Candidate, at_risk: Array, goes_on: Array) -> _Codes:
    codes = _Codes(column)
    for code, rows in column.codes.items():
        going_on = share(goes_on, at_risk & rows)
        rest_going_on = share(goes_on, at_risk & ~rows)
        ends = (at_risk & rows).any() and going_on < _SELDOM * rest_going_on
        # The header is believed unless the values say the opposite.
        called_dead = _says_dead(column, code) and going_on <= rest_going_on
        never_with_a_size = not (at_risk & rows).any() and not column.is_flag and code not in YES
        if called_dead or (ends and _could_mean_death(column, code)):
            codes.dead.append(code)
        elif _says_not_found(code) or never_with_a_size:
            codes.unknown.append(code)
        else:
            codes.alive.append(code)
    return codes


def _looks_forward(codes: _Codes, size: Size, history: History) -> bool:
    """Dead trees are measured too, but they were alive at an earlier census."""
    dead = codes.dead_rows
    if not codes.dead:
        return True
    if share(size.measured, dead) < 1 - _SELDOM:
        return False
    if "surv" in codes.column.header.words:
        return True
    first = size.measured & ~history.seen_before
    return share(dead, first) > share(dead, size.measured & ~first) / 2


def _state_codes(column: Candidate, size: Size, history: History) -> _Codes:
    codes = _Codes(column)
    for code, rows in column.codes.items():
        measured = share(size.measured, rows)
        returning = share(history.seen_later, rows & history.censused_next)
        ends = measured < (0.5 if _is_named(column) else _SELDOM) and returning < _SELDOM
        ends = ends and share(history.seen_before, rows) > 2 * _SELDOM
        called_dead = _says_dead(column, code) and returning < 0.5
        if called_dead or (ends and _could_mean_death(column, code)):
            codes.dead.append(code)
        elif measured > 0.5 or code in DORMANT or code in YES or column.is_flag:
            codes.alive.append(code)
        else:
            codes.unknown.append(code)
    return codes


def _state(codes: _Codes, size: Size, columns: Candidates) -> Fate:
    unseen = size.absent
    for dormant in columns.named("dormant")[:1]:
        if dormant.is_flag:
            unseen += f" and is_missing({dormant.name})" if dormant.only_marks else f" and not {dormant.name}"
    return _fate("alive", codes, f"ifelse({unseen}, NA, 1)", size.measured)


def _fate(role: str, codes: _Codes, if_blank: str, measured: Array) -> Fate:
    """`if_blank` is the fate of a row with no code: alive if it is among the `measured`."""
    column = codes.column
    doubts = []
    if not codes.dead:
        guess = Guess(column.flag, "only survivors are marked, so an empty cell is read as death")
        return Fate(Reading(columns={role: guess}), ~column.filled)
    dead_test = column.full_test(codes.dead)
    only_deaths = not codes.alive or (column.is_notes and not column.is_flag) or len(column.counts) > len(column.codes)
    if only_deaths:
        test = f"ifelse({dead_test}, 0, {if_blank or 1})"
        doubts.append(f"{listed(codes.dead)} is read as dead, and the rest as alive if they are seen")
    else:
        if column.is_flag and len(codes.dead) == 1:
            test = column.name if codes.dead == ["0"] else f"not {column.name}"
        else:
            test = column.test(codes.dead, negated=True)
        if codes.unknown:
            test = f"ifelse({column.test(codes.unknown)}, NA, {test})"
        if not (column.is_flag and codes.dead == ["0"] and column.header.rank("survival") == 0):
            doubts.append(codes.in_words)
        if if_blank and (measured & ~column.filled).any() and role == "alive":
            test = f"coalesce({test}, {if_blank})"
    if role == "survival" and not if_blank:
        doubts.append("the dead have a size, so this is read as the fate up to the next census")
    reading = Reading(columns={role: Guess(test, "; ".join(doubts))})
    known = None if only_deaths else column.filled
    return Fate(reading, codes.dead_rows, dead_test, looks_forward=role == "survival", known=known, column=column)


def _offered_codes(columns: Candidates, size: Size) -> Reading:
    """Where notes are too few to show what their codes mean, only the user knows."""
    offered = {}
    for notes in columns.named("notes")[:1]:
        test = f"has_code({notes.name}, CODE)"
        if unmeasured := [code for code, rows in notes.codes.items() if (rows & ~size.measured).any()]:
            doubt = f"if these notes hold fates, put in the code for death. With no size: {listed(unmeasured, 4)}"
            offered["alive"] = Guess(f"ifelse({test}, 0, ifelse({size.absent}, NA, 1))", doubt, used=False)
        if measured := [code for code, rows in notes.codes.items() if (rows & size.measured).any()]:
            doubt = f"if these notes mark recruits, put in their code. With a size: {listed(measured, 4)}"
            offered["recruit"] = Guess(test, doubt, used=False)
    return Reading(columns=offered)
