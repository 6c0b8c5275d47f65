"""The order of the warnings, and the few of them that the terminal shows."""

from collections.abc import Iterator

import pandas as pd

from ipmfit.messages import gravity, listed
from ipmfit.rates.groups import ALL

MOST_SHOWN = 5


def warnings_table(warnings: pd.DataFrame) -> pd.DataFrame:
    """The stored table: gravest first, with the same warning in other groups straight after it."""
    lost = warnings["code"] == "lost-individuals"
    measured = warnings["effect"].notna()
    if (lost & measured).any():  # the census's own warning is repeated with λ in it
        warnings = warnings[~lost | measured]
    warnings = warnings.drop_duplicates(["group", "code", "finding"]).reset_index(drop=True)
    keys = [gravity(row.code, row.effect) for row in warnings.itertuples()]
    warnings = warnings.iloc[sorted(warnings.index, key=lambda row: keys[row])]
    if len(warnings):
        warnings = pd.concat(alike_warnings(warnings))
    message = (warnings["finding"] + " " + warnings["remedy"]).str.strip()
    return warnings.assign(message=message)[["group", "code", "message", "finding", "remedy", "effect"]]


def alike_warnings(warnings: pd.DataFrame) -> list[pd.DataFrame]:
    """The rows that a reader takes as one warning: each group's first of a code, each group's second, and so on."""
    turn = warnings.groupby(["group", "code"]).cumcount()
    return [rows for _, rows in warnings.groupby([warnings["code"], turn], sort=False)]


def warning_lines(warnings: pd.DataFrame) -> Iterator[str]:
    """A line for each of the gravest, and one that says where the rest are."""
    alike = alike_warnings(warnings)
    for rows in alike[:MOST_SHOWN]:
        first = rows.iloc[0]
        yield f"Warning [{first['code']}]{_where(list(rows['group']))}: {first['message']}"
    if rest := alike[MOST_SHOWN:]:
        codes = dict.fromkeys(rows["code"].iloc[0] for rows in rest)
        yield f"Warnings not shown: {len(rest):,} ({listed(codes, 8)}). All are in warnings.parquet, and in any report."


def _where(groups: list[str]) -> str:
    first, *others = groups
    if others:
        return f" {first} (and likewise {listed(others, 4)})"
    return "" if first == ALL else f" {first}"
