"""The data audit: what became of every row, the head count, and the rows to check."""

import pandas as pd

from ipmfit.census.overview import summed, verdict
from ipmfit.messages import counted
from ipmfit.report.page.blocks import Block, Table, Text
from ipmfit.report.view import View

_MOST_YEARS = 60
_COUNTS = {"individuals": "Alive", "flowering": "Flowering", "deaths": "Deaths", "lost": "Lost", "recruits": "Recruits"}
_HEADINGS = {"individuals": "Alive", "individuals_next": "Alive next"}
_EXPLAINED = {
    "lost": "The fate of the lost is not known.",
    "missed": "The missed were not seen at the next census, and were found again later.",
}


def sample(view: View) -> str:
    """`1,800 transitions of 600 individuals, and 120 recruits, from 4 plots`"""
    by_year, rows = view["census_by_year"], view["transitions"]
    steps = by_year["transitions"].sum()
    individuals = rows.loc[~rows["recruit"], "id"].nunique()
    told = counted(steps, "transition")
    joint = " and "
    if individuals < steps:
        told += f" of {counted(individuals, 'individual')}"
        joint = ", and "
    if recruits := by_year["recruits"].sum():
        told += joint + counted(recruits, "recruit")
    if "plot" in rows and (plots := rows["plot"].nunique()) > 1:
        told += f", from {plots:,} plots"
    if len(years := rows["year"].dropna().unique()) > 1:
        told += f", in {len(years)} intervals between censuses (starting {years.min():.10g} to {years.max():.10g})"
    return told


def audit(view: View) -> list[Block]:
    blocks: list[Block] = []
    if view.has("transitions"):
        blocks.append(Text(f"The census gives {sample(view)}."))
    if view.has("census_accounting"):
        blocks.append(_accounting(view))
    if view.has("head_count"):
        blocks += _head_count(view["head_count"])
    elif view.has("census_by_year") and 1 < len(view["census_by_year"]) <= _MOST_YEARS:
        blocks.append(_each_census(view))  # older results have no head count
    if view.has("census_problems"):
        rows = [
            [code, f"{len(cases):,}", f"{cases['file'].iloc[0]}, row {cases['row'].iloc[0]}"]
            for code, cases in view["census_problems"].groupby("code", sort=False)
        ]
        note = "The warnings explain each kind, and `census_problems.parquet` lists every row."
        blocks.append(Table(["Kind", "Cases", "The first"], rows, "cnt", "Rows to check", note))
    elif view.has("transitions"):
        blocks.append(Text("The audit found no row to query."))
    return blocks


def _head_count(heads: pd.DataFrame) -> list[Block]:
    blocks: list[Block] = [Text(verdict(heads))]
    for by in ("year", "plot") if heads["plot"].nunique() > 1 else ("year",):
        counts = summed(heads, by)
        if len(counts) > _MOST_YEARS:
            continue
        labels = counts[by].map(_year) if by == "year" else counts[by].fillna("unknown")
        numbers = counts.drop(columns=by)
        headings = [_HEADINGS.get(name, name.replace("_", " ").capitalize()) for name in counts]
        rows = [
            [label, *(f"{count:,}" for count in row)] for label, row in zip(labels, numbers.to_numpy(), strict=True)
        ]
        notes = ["From that year's census to the next." if by == "year" else "Summed over the years."]
        notes += [sentence for name, sentence in _EXPLAINED.items() if name in counts and by == "year"]
        blocks.append(Table(headings, rows, "t" + "n" * numbers.shape[1], f"Head count by {by}", " ".join(notes)))
    return blocks


def _year(year: float) -> str:
    return "–" if pd.isna(year) else f"{year:.10g}"


def _each_census(view: View) -> Table:
    by_year = view["census_by_year"]
    columns = [name for name in _COUNTS if by_year[name].any()]
    rows = []
    for row in by_year.to_dict("records"):
        known = columns if row["transitions"] else ("individuals", "flowering")
        rows.append([_year(row["year"]), *(f"{row[name]:,}" if name in known else "–" for name in columns)])
    headings = ["Year", *(view.labels.suited(_COUNTS[name]) for name in columns)]
    note = "Deaths, losses and recruits are those of the interval that starts in that year."
    return Table(headings, rows, "t" + "n" * len(columns), "Each census", note)


def _accounting(view: View) -> Table:
    counts = view["census_accounting"]
    if counts["file"].nunique() > 4:
        counts = counts.assign(file=f"all {counts['file'].nunique():,} files")
        counts = counts.groupby(["file", "outcome", "reason"], as_index=False, sort=False)["rows"].sum()
    counts = counts.assign(file=counts["file"].mask(counts["file"] == counts["file"].shift(), ""))
    rows = [[row.file, row.outcome, row.reason, f"{row.rows:,}"] for row in counts.itertuples()]
    return Table(["File", "Outcome", "Reason", "Rows"], rows, "tttn", "What became of every row")
