"""Warnings about sightings: each individual's history, and the censuses that saw it."""

import numpy as np

from ipmfit.census.pairing import Histories
from ipmfit.census.problems import KNOWN_RECRUITS, RISEN, Finding, found, yaml_line
from ipmfit.census.values.columns import layout_of
from ipmfit.census.values.labels import renumber
from ipmfit.census.values.records import Records
from ipmfit.messages import counted, listed
from ipmfit.types import Array

_MANY = 10  # individuals: fewer may all die or be missed by chance


def audit_histories(histories: Histories, records: Records, lost: str, step: float) -> list[Finding]:
    """What can be wrong in sightings. `lost` is how those never seen again are read."""
    sightings = histories.sightings
    alive = histories.sightings["alive"]
    fate = "They count as dead" if lost == "dead" else "They are left out of the survival fit"
    remedy = "Choose `lost: unknown` or `lost: dead` by what you know of the field. A run gives λ under both."
    if lost == "dead" and not (alive == 0).any() and not (histories.fate == 0).any():
        remedy = "If some only left or were overlooked, λ is too low: report it as that of apparent survival."
    findings = found(
        sightings,
        histories.lost,
        "lost-individuals",
        f"{counted(int(histories.lost.sum()), 'individual')} went missing for good, with no death recorded. {fate}",
        remedy,
    )
    findings += found(
        sightings,
        (alive == 0) & histories.alive_later & histories.alive_before,
        "dead-then-alive",
        f"{RISEN}, and count as having survived",
        "If the tag was used again, give the second individual its own id.",
    )
    findings += _forward_fates(histories, records) + _fates_that_look_forward(histories, records)
    measured_is_alive = records.remedies.column("alive", "ifelse(is_missing({size}), {alive}, coalesce({alive}, 1))")
    findings += found(
        sightings,
        alive.isna() & sightings["size"].notna(),
        "size-without-fate",
        "Sightings have a size but `alive` is missing, so no transition starts from them",
        f"If they were alive, {measured_is_alive}.",
    )
    findings += found(
        sightings,
        histories.arrivals & histories.alive_before,
        "recruit-seen-before",
        KNOWN_RECRUITS,
        "`recruit` should be true only at the census where the individual first appears.",
    )
    findings += found(
        sightings,
        np.append(False, (np.diff(histories.individual) == 0) & (np.diff(histories.plot) != 0))[: len(sightings)],
        "id-in-two-plots",
        "Individuals are in another plot than at their last sighting",
        records.remedies.compound_id(),
    )
    return findings + (_overlapping_steps(histories, step) or _gaps(histories)) + _partial_censuses(histories)


def _forward_fates(histories: Histories, records: Records) -> list[Finding]:
    sightings = histories.sightings
    died = (histories.fate == 0) & histories.alive
    unmeasured = died & sightings["size"].isna().to_numpy()
    line = yaml_line("alive", records.remedies.text_of("survival"))
    findings = found(
        sightings,
        unmeasured & (unmeasured.sum() > died.sum() / 2),
        "assumed-fate",
        "Most of the dead have no size, so `survival` seems to say who is alive now, and not at the next census",
        f"If so, under `columns` write `{line}` and `survival: NA`.",
    )
    fix = "Correct the fate, or if the tag was used again, give the second individual its own id."
    return findings + found(sightings, died & histories.alive_later, "dead-then-alive", RISEN, fix)


def _fates_that_look_forward(histories: Histories, records: Records) -> list[Finding]:
    """Dead trees may be measured too, but few are dead when first seen."""
    if layout_of(records.spec) != "long" or "alive" not in records.columns:
        return []
    sightings = histories.sightings
    dead = sightings["alive"].to_numpy() == 0
    measured = dead & sightings["size"].notna().to_numpy()
    first_row = np.append(True, np.diff(histories.individual) != 0)
    suspect = measured.sum() >= max(_MANY, 0.9 * dead.sum()) and (measured & first_row).sum() > 0.1 * dead.sum()
    line = yaml_line("survival", records.remedies.text_of("alive"))
    return found(
        sightings,
        measured & suspect,
        "head-count",
        "The dead have a size, so `alive` seems to be the fate up to the next census. Then each dies a step too soon",
        f"If so, under `columns` write `{line}` and `alive: NA`.",
    )


def _first_and_last(histories: Histories) -> tuple[Array, Array]:
    """The first and the last census of each plot."""
    plots = histories.plot.max(initial=0) + 1
    first = np.full(plots, len(histories.years))
    last = np.zeros(plots, int)
    np.minimum.at(first, histories.plot, histories.census)
    np.maximum.at(last, histories.plot, histories.census)
    return first, last


def _overlapping_steps(histories: Histories, step: float) -> list[Finding]:
    """A census within a step finds deaths and recruits of that step, which the transitions across it then lack."""
    years = histories.sightings["year"].to_numpy()
    intervals = np.append(np.where(np.diff(histories.individual) == 0, np.diff(years), np.inf), np.inf)
    early = histories.starts & (intervals < 0.75 * step)
    if early.sum() < max(_MANY, 0.01 * histories.starts.sum()):
        return []
    cause = f"Steps of {step:.4g} span other censuses, and miss the deaths and recruits that those found"
    fix = f"Under `census` write `step: {np.median(intervals[early]):.4g}`, or keep censuses a step apart with `where`."
    return found(histories.sightings, early, "census-gap", cause, fix)


def _gaps(histories: Histories) -> list[Finding]:
    first, last = _first_and_last(histories)
    stranded = histories.alive & ~histories.starts
    gap = histories.alive & ~histories.censused_next & (histories.census < last[histories.plot])
    fix = "If censuses are meant to be further apart, set `step`. If not, look for a missing file or a mistyped year."
    if gap.any() and np.isin(histories.census[gap], histories.census[histories.censused_next]).all():
        # Other plots have those censuses, so the step is right.
        fix = "If a plot was searched and found empty, add a row with no size for it. If it was skipped, λ is right."
    findings = found(
        histories.sightings,
        gap,
        "census-gap",
        f"There is no census one step after {_visits(histories, gap)}, so the sizes and recruits after it are not used",
        fix,
    )
    # Where the dead leave no record, a plot in which all died looks like a plot that was given up.
    # So does a plot that changes its name, and then another seems to begin.
    unrecorded = not (histories.sightings["alive"] == 0).any()
    doubtful = (last < len(histories.years) - 1) & (unrecorded | np.isin(last + 1, first))
    ended = stranded & ~gap & doubtful[histories.plot]
    findings += found(
        histories.sightings,
        ended,
        "plot-ends",
        f"The records end early after {_visits(histories, ended)}, so the fate of the last individuals is not counted",
        "If they all died, add a row with no size for that plot and the next year. "
        "If the plot was renamed, give it one name.",
    )
    once = stranded & ~ended & (first == last)[histories.plot]
    return findings + found(
        histories.sightings,
        once,
        "plot-seen-once",
        f"A plot has only one census, in {_visits(histories, once)}, so it gives no transitions",
        "If its name is mistyped, correct it: these individuals count as lost from their own plot.",
    )


def _partial_censuses(histories: Histories) -> list[Finding]:
    """Censuses that missed most of the individuals known to have been there, or at which nearly all were lost."""
    visit = renumber(histories.plot * len(histories.years) + histories.census)[0]
    present = histories.starts & histories.alive_later
    missed = present & ((histories.following < 0) | ~histories.alive[histories.following])
    misses, known = np.bincount(visit, missed), np.bincount(visit, present)
    rows = missed & ((misses >= _MANY) & (misses > 0.75 * known))[visit]
    leave_out = "If there was no real census then, leave that plot and year out with `where`."
    findings = found(
        histories.sightings,
        rows,
        "partial-census",
        f"The census after {_visits(histories, rows)} missed most of those that were seen again later, "
        "so it probably missed deaths and recruits too",
        leave_out,
    )
    losses, started = np.bincount(visit, histories.lost), np.bincount(visit, histories.starts)
    emptied = (losses >= _MANY) & (losses > 0.9 * started)
    # In a short-lived species whose dead leave no record, it happens every year.
    rows = histories.lost & emptied[visit] & (losses[~emptied].sum() <= 0.6 * started[~emptied].sum())
    return findings + found(
        histories.sightings,
        rows,
        "mass-loss",
        f"The census after {_visits(histories, rows)} found almost none of the individuals, alive or dead. "
        "One stray row is enough to make a year count as a census",
        f"Look for a mistyped year, a census that is only partly entered, or tags that were changed. {leave_out}",
    )


def _visits(histories: Histories, rows: Array) -> str:
    """`2002`, or `2002 (plots a, b)` where it concerns only some of that year's plots."""
    chosen = histories.sightings.loc[rows, [name for name in ("year", "plot") if name in histories.sightings]]
    told = []
    for year, visits in chosen.drop_duplicates().groupby("year"):
        some = "plot" in visits and len(visits) <= histories.plot.max()
        told.append(f"{year:.10g}" + (f" (plot {listed(sorted(visits['plot']), 4)})" if some else ""))
    return listed(told, 4)
