"""A census in words and a table, as `ipmfit check` prints it."""

import textwrap
from collections.abc import Callable

import pandas as pd

from ipmfit.census.overview import summed, verdict
from ipmfit.census.reading import Census, SecondTable
from ipmfit.messages import Notice, counted

_WIDTH = 110


def describe_census(census: Census, suited: Callable[[str], str] = str) -> str:
    """`suited` turns our words into those for the organism."""
    summary = headline(census)
    if census.by_year["lost"].any():
        summary += f" Individuals that were never seen again are read as: {census.lost}."
    by_year = census.by_year.drop(columns=["transitions", "deaths", "recruits", "lost"])
    heads = summed(census.head_count)
    return "\n\n".join(
        [
            _columns(census.columns),
            "Rows\n" + _rows(census.accounting),
            "Each census\n" + _by_year(by_year.rename(columns=suited)),
            "Head count, from each census to the next\n" + _by_year(heads) + "\n  " + verdict(census.head_count),
            summary,
            _notices(census.notices, suited),
        ]
    )


def describe_table(name: str, table: SecondTable) -> str:
    parts = [_columns(table.columns), "Rows\n" + _rows(table.accounting), _notices(table.notices)]
    return "\n\n".join([f"Table {name}", *parts])


def headline(census: Census) -> str:
    totals = census.by_year.sum()
    counts = [counted(int(totals[f"{noun}s"]), noun) for noun in ("transition", "death", "recruit")]
    return f"In all: {counted(census.transitions['id'].nunique(), 'individual')}, {', '.join(counts)}."


def _columns(origins: dict[str, str]) -> str:
    return "\n".join(["Columns", *(f"  {name:<16} {origin}" for name, origin in origins.items())])


def _rows(accounting: pd.DataFrame) -> str:
    files = accounting["file"].unique()
    if len(files) > 6:
        accounting = accounting.assign(file=f"{len(files)} files, {files[0]} to {files[-1]}")
    lines = []
    for file, rows in accounting.groupby("file", sort=False):
        lines.append(f"  {file}: {counted(int(rows['rows'].sum()), 'row')}")
        counts = rows.groupby(["outcome", "reason"], sort=False)["rows"].sum()
        lines += [f"  {count:>10,}  {outcome}: {reason}" for (outcome, reason), count in counts.items()]
    return "\n".join(lines)


def _notices(notices: list[Notice], suited: Callable[[str], str] = str) -> str:
    if not notices:
        return "No problems found."
    lines = [counted(len(notices), "warning")]
    for notice in notices:
        finding = f"[{notice.code}] {suited(notice.finding)}"
        lines.append(textwrap.fill(finding, _WIDTH, initial_indent="  ", subsequent_indent="      "))
        if notice.remedy:  # on one line, so that it can be copied
            lines.append(f"      {suited(notice.remedy)}")
    return "\n".join(lines)


def _by_year(by_year: pd.DataFrame) -> str:
    shown = by_year.assign(year=[f"{year:.10g}" if pd.notna(year) else "-" for year in by_year["year"]])
    shown = shown.dropna(axis=1, how="all").rename(columns=lambda name: name.replace("_", " "))
    return textwrap.indent(shown.to_string(index=False, na_rep="-", float_format="{:.5g}".format), "  ")
