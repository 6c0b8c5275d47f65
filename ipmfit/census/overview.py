"""Counts of what was read: the census by year, and what became of every row."""

from collections import Counter

import numpy as np
import pandas as pd

from ipmfit.census.pairing import Histories
from ipmfit.census.values.columns import COUNTED, NEEDED
from ipmfit.census.values.records import Records
from ipmfit.messages import counted, listed
from ipmfit.types import Array

USED = "used"
SET_ASIDE = "set aside"


def count_by_year(transitions: pd.DataFrame, sightings: pd.DataFrame | None) -> pd.DataFrame:
    """A row for each census. Deaths, recruits and the lost are those of the step that starts in that year."""
    established = ~transitions["recruit"]
    steps = pd.DataFrame(
        {
            "transitions": established
            & (transitions["survival"].notna() | transitions["size"].notna() | transitions["lost"]),
            "deaths": transitions["survival"] == 0,
            "recruits": transitions["recruit"],
            "lost": transitions["lost"],
        }
    )
    seen, living = (transitions, steps["transitions"]) if sightings is None else (sightings, sightings["alive"] == 1)
    flowering = living & (seen["flowering"] == 1) if "flowering" in seen else False
    standing = pd.DataFrame({"individuals": living, "flowering": flowering}).groupby(seen["year"], dropna=False).sum()
    sizes = seen["size"].where(living).groupby(seen["year"], dropna=False).agg(["min", "mean", "max"])
    counts = standing.join(steps.groupby(transitions["year"], dropna=False).sum()).fillna(0).astype("int64")
    order = ["individuals", "transitions", "deaths", "recruits", "flowering", "lost"]
    counts["flowering"] = counts["flowering"].astype("Int64") if "flowering" in seen else pd.Series(dtype="Int64")
    return counts[order].join(sizes.add_prefix("size_")).rename_axis("year").reset_index()


def account(records: Records, used: dict[str, Array], unused: dict[str, Array]) -> pd.DataFrame:
    """The number of rows of each file that were used or set aside, by reason. The first reason that applies counts."""
    reasons = [(USED, reason) for reason in used] + [(SET_ASIDE, reason) for reason in (*unused, *records.set_aside)]
    masks = [*used.values(), *unused.values(), *records.set_aside.values()]
    fate = np.select(masks, np.arange(len(masks), dtype=np.int8), -1)
    lines = []
    start = 0
    parts = Counter(part.sheet for part in records.table.parts)
    for sheet in records.table.sheets:
        end = start + parts[sheet] * len(sheet.rows)
        if end > start:  # a wide row is used if any of its years is
            counts = np.bincount(fate[start:end].reshape(parts[sheet], -1).min(axis=0), minlength=len(reasons))
            lines += [(sheet.label, *reason, count) for reason, count in zip(reasons, counts, strict=True) if count]
        lines += [(sheet.label, SET_ASIDE, reason, len(rows)) for reason, rows in sheet.set_aside.items()]
        for name, rows in sheet.passed_over.items():
            lines.append((f"{sheet.file}[{name}]", SET_ASIDE, "the sheet lacks the headers", rows))
        start = end
    return pd.DataFrame(lines, columns=["file", "outcome", "reason", "rows"]).astype({"rows": "int64"})


def account_for_transitions(records: Records) -> pd.DataFrame:
    empty = np.logical_and.reduce([np.isnan(records.numbers(name)) for name in NEEDED["transitions"]])
    used = {"a transition or a recruit": records.keep & ~empty, "no size or fate: only its other columns": records.keep}
    return account(records, used, {})


def account_for_sightings(records: Records, histories: Histories, positions: Array) -> pd.DataFrame:
    def in_table(sightings: Array) -> Array:
        marked = np.zeros(len(records.keep), bool)
        marked[positions[sightings]] = True
        return marked

    ends = histories.following[histories.starts]
    started = np.zeros(len(positions), bool)
    started[histories.individual[histories.starts]] = True
    used = {
        "starts a transition": in_table(histories.starts),
        "ends a transition": in_table(ends[ends >= 0]),
        "a recruit": in_table(histories.arrivals),
        "shows that the individual survived": in_table(
            histories.alive & histories.alive_before & started[histories.individual]
        ),
    }
    unused = {
        "alive, but with no sighting a step before and no census a step after": in_table(histories.alive),
        "not seen alive, then or a step before": records.keep,
    }
    return account(records, used, unused)


def summed(head_count: pd.DataFrame, by: str = "year") -> pd.DataFrame:
    """The head count by year or by plot. The rarer kinds of change are left out where there are none."""
    counts = head_count.loc[:, "individuals":"individuals_next"]
    usual = ["individuals", "deaths", "survivors", "recruits", "individuals_next"]
    shown = [name for name in counts if name in usual or counts[name].any()]
    return counts[shown].groupby(head_count[by], dropna=False).sum().reset_index()


def years_without_search(head_count: pd.DataFrame) -> list[float]:
    """Those after which no plot's recruits were counted."""
    searched = head_count.groupby("year")[COUNTED].any()
    return list(searched.index[~searched])


def verdict(head_count: pd.DataFrame) -> str:
    """Whether the books balance, and which zeros among the recruits are no counts."""
    told = _balance(head_count)
    if years := [f"{year:.10g}" for year in years_without_search(head_count)]:
        told += f" The recruits after {listed(years, 6)} are not known."
    return told


def _balance(head_count: pd.DataFrame) -> str:
    arrivals, departures = (int(head_count[name].sum()) for name in ("other_arrivals", "other_departures"))
    if arrivals or departures:
        left = f"{counted(arrivals, 'arrival')} and {counted(departures, 'departure')}"
        return f"Deaths and recruits leave {left} unexplained."
    if head_count["checked"].any():
        return "Deaths and recruits explain every arrival and departure that the next census's rows show."
    return (
        "No rows follow the same individuals from the next census on, so these counts cannot be checked against them."
    )
