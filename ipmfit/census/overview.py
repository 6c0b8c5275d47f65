"""Counts of what was read: the census by year, and what became of every row."""

from collections import Counter

import numpy as np
import pandas as pd

from ipmfit.census.values.records import Records
from ipmfit.types import Array

USED, SET_ASIDE = "used", "set aside"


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
    lines, start = [], 0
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
