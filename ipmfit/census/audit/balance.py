"""`head-count`: changes in numbers that the mapping does not explain, and that are large enough to matter to λ."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from itertools import islice

import pandas as pd

from ipmfit.census.audit import mends
from ipmfit.census.audit.mends import Mend
from ipmfit.census.audit.other_columns import Category
from ipmfit.census.audit.stakes import CountMatrix
from ipmfit.census.head_count import HeadCount, count_heads
from ipmfit.census.mapped import Mapped, map_census
from ipmfit.census.model_use import ModelUse
from ipmfit.census.pairing import Histories
from ipmfit.census.problems import WARNING, Finding
from ipmfit.census.recruits import ON_PARENTS_ROW
from ipmfit.census.values.columns import COUNTED, NEWBORNS
from ipmfit.messages import InputError, told_sizes

_FEWEST = 5
_MATTERS = 0.01  # heads for each individual and step
_TOO_MANY_TO_CANCEL = 0.1  # fewer arrivals and departures that offset each other are likely to be changed tags
_SOME_MUST_DIE = 50  # individuals
_MOST_TRIALS = 5
_ROWS_TO_TRY = 500_000  # each trial maps the whole census again
_PLACES = ["file", "row", "id", "year"]

_ARRIVALS = "arrivals"
_RISEN = "seen after their death"
_LATE_ADULTS = "adults found late"
_ADULT_RECRUITS = "adults among the recruits"
_DEPARTURES = "departures"
_NO_DEATHS = "no deaths"
_ADVICE = {
    _ARRIVALS: "Check `survival`, and which rows are recruits: `recruit` under `columns`, or `newborns`.",
    _RISEN: "Check `survival`. If individuals were only renumbered, λ is right. If the tags of the dead went to "
    "recruits, give those ids of their own.",
    _LATE_ADULTS: "If they are immigrants or transplants, λ is right. If they are missed recruits, widen `recruit`.",
    _ADULT_RECRUITS: "Say which rows are recruits with `recruit` under `columns`. If all are, set it to `NA`.",
    _DEPARTURES: "If they died, their last rows are missing, or `where` drops them. If they only left, λ is right.",
    _NO_DEATHS: "Check `survival`, and whether the rows of the dead are missing or dropped by `where`.",
}


@dataclass(frozen=True, eq=False)
class Imbalance:
    kind: str
    cause: str
    rows: pd.DataFrame
    effect: float | None


def audit_head_count(
    mapped: Mapped, heads: HeadCount, categories: list[Category], model: ModelUse, wanted: Collection[str]
) -> list[Finding]:
    """A remedy is offered only after it has been tried on the census, and has balanced the books."""
    findings = []
    present = list(imbalances(mapped, heads, model))
    kinds = {imbalance.kind for imbalance in present}
    for imbalance in present:
        tolerated = (kinds - {imbalance.kind}) | {_LATE_ADULTS}
        affordable = min(_MOST_TRIALS, _ROWS_TO_TRY // len(mapped.records.table))
        trials = islice(_mends_for(imbalance.kind, mapped, heads, categories), affordable)
        working = (mend for mend in trials if _balances(mend, tolerated, mapped, model, wanted))
        fix = next((mend.remedy for mend in working), _ADVICE[imbalance.kind])
        code = "found-as-adults" if imbalance.kind == _LATE_ADULTS else "head-count"
        findings.append(Finding(code, WARNING, imbalance.cause, fix, imbalance.rows[_PLACES], imbalance.effect))
    return findings


def imbalances(mapped: Mapped, heads: HeadCount, model: ModelUse) -> Iterator[Imbalance]:
    arrivals, departures = heads.other_arrivals, heads.other_departures
    totals = heads.table.sum(numeric_only=True)

    def matters(count: int, offset_by: int) -> bool:
        share = count / heads.individuals
        net = (count - offset_by) / heads.individuals
        return count >= _FEWEST and (net > _MATTERS or share > _TOO_MANY_TO_CANCEL)

    if matters(arrivals, departures) and (model.counts_recruits or heads.arrivals["risen"].sum() > arrivals / 2):
        yield _arrivals(mapped, heads)
    if matters(departures, arrivals):
        yield _departures(mapped, heads)
    elif totals["deaths"] == 0 and totals["survivors"] >= _SOME_MUST_DIE:
        cause = f"None of {totals['individuals']:,.0f} individuals dies, so λ cannot be below 1"
        yield Imbalance(_NO_DEATHS, cause, mapped.transitions[:0], None)
    if model.counts_recruits and heads.adult_recruits >= _FEWEST and not _recruits_are_named(mapped):
        yield from _adult_recruits(mapped, heads)


def _departures(mapped: Mapped, heads: HeadCount) -> Imbalance:
    count, rows = heads.other_departures, heads.departures
    matrix = CountMatrix(mapped.transitions)
    if rows["recruit"].sum() > len(rows) / 2:
        who = "recruits"
        effect = matrix.of_more_recruits(-count / heads.individuals)
    else:
        who = "survivors"
        effect = matrix.of_fewer_survivors(count / heads.individuals)
    cause = f"{count:,} {who} are gone by the next census, with no death. λ may be too high by about {effect:.2g}"
    return Imbalance(_DEPARTURES, cause, rows, effect)


def _adult_recruits(mapped: Mapped, heads: HeadCount) -> Iterator[Imbalance]:
    recruits = mapped.transitions[mapped.transitions["recruit"]]
    adults = recruits[recruits["size_next"] > heads.largest_recruit]
    share = len(adults) / max(heads.table["individuals"][heads.table[COUNTED]].sum(), 1)
    if share > _MATTERS:
        effect = CountMatrix(mapped.transitions).of_more_recruits(-share, adults["size_next"])
        cause = (
            f"{len(adults):,} of {len(recruits):,} recruits are as large as adults, above "
            f"{told_sizes(heads.largest_recruit)}. If they were only found late, λ is too high by about {effect:.2g}"
        )
        yield Imbalance(_ADULT_RECRUITS, cause, adults, effect)


def _arrivals(mapped: Mapped, heads: HeadCount) -> Imbalance:
    count, rows = heads.other_arrivals, heads.arrivals
    effect = CountMatrix(mapped.transitions).of_more_recruits(count / heads.individuals, rows["size"])
    at_stake = f"λ may be too low by about {effect:.2g}"
    if rows["risen"].sum() > len(rows) / 2:
        cause = f"{count:,} individuals are there after their death"
        if heads.other_departures > count / 2:
            cause += f", and {heads.other_departures:,} leave without one, as if tags had changed"
        return Imbalance(_RISEN, f"{cause}. {at_stake}", rows, effect)
    recruit_sizes = mapped.transitions.loc[mapped.transitions["recruit"], "size_next"]
    if _recruits_are_named(mapped) and rows["size"].median() > recruit_sizes.quantile(0.75):
        cause = f"{count:,} individuals were first found as adults. As recruits they would add about {effect:.2g} to λ"
        return Imbalance(_LATE_ADULTS, cause, rows, effect)
    cause = f"{count:,} individuals turn up that are neither survivors nor recruits. {at_stake}"
    return Imbalance(_ARRIVALS, cause, rows, effect)


def _recruits_are_named(mapped: Mapped) -> bool:
    """Whether the analysis says who is a recruit, and does not leave it to who is new."""
    named = set(mapped.records.columns)
    if not mapped.records.table.has_header("recruit"):  # or else `recruit: NA` only declines that header
        named |= set(mapped.spec.columns)
    return bool(named & {"recruit", NEWBORNS}) or ON_PARENTS_ROW in mapped.transitions


def _mends_for(kind: str, mapped: Mapped, heads: HeadCount, categories: list[Category]) -> Iterator[Mend]:
    if kind == _RISEN:
        yield from mends.fates(mapped)
        yield from mends.plots(mapped, categories, heads.arrivals, -1)
    elif kind == _ARRIVALS:
        yield from mends.plots(mapped, categories, heads.arrivals, -1)
        yield from mends.more_recruits(mapped, heads, categories)
    elif kind == _DEPARTURES:
        yield from mends.plots(mapped, categories, heads.departures, +1)
        yield from mends.fates(mapped)
    elif kind == _NO_DEATHS:
        yield from mends.fates(mapped)
    elif kind == _ADULT_RECRUITS:
        rows = mapped.transitions
        adults = rows[rows["recruit"] & (rows["size_next"] > heads.largest_recruit)]
        yield from mends.plots(mapped, categories, adults, 0)
        yield from mends.fewer_recruits(mapped, categories, heads.largest_recruit)


def _seen_before(histories: Histories) -> int:
    """Recruits that are really back from dormancy, or were missed."""
    return int((histories.arrivals & histories.alive_before).sum())


def _balances(mend: Mend, tolerated: set[str], mapped: Mapped, model: ModelUse, wanted: Collection[str]) -> bool:
    try:
        trial = map_census(mend.applied_to(mapped.spec), mapped.records.table, wanted)
    except InputError:
        return False
    heads = count_heads(trial.transitions, trial.sightings, trial.spec.step, monocarpic=model.monocarpic)
    if trial.histories and mapped.histories and _seen_before(trial.histories) > _seen_before(mapped.histories):
        return False
    keeps_recruits = trial.transitions["recruit"].any() or not mapped.transitions["recruit"].any()
    return keeps_recruits and all(left.kind in tolerated for left in imbalances(trial, heads, model))
