"""The wording and the order of the warnings, and the few of them that the terminal shows."""

import re
from collections.abc import Iterator

import pandas as pd

from ipmfit.messages import TOLD_SIZES, gravity, listed
from ipmfit.rates.groups import ALL
from ipmfit.report.labels import as_measured
from ipmfit.spec.analysis import Analysis
from ipmfit.spec.wording import for_animals, is_of_animals, log_scale

MOST_SHOWN = 5
_OF_STAGE = re.compile(" of `([^`]+)`")
_SAME_REMEDY = "The same remedy."


def reworded(warnings: pd.DataFrame, analysis: Analysis) -> pd.DataFrame:
    """In words that suit the organism, and with sizes in the units that were measured."""
    animals = is_of_animals(analysis)

    def reword(text: str) -> str:
        if animals:
            text = for_animals(text)
        return TOLD_SIZES.sub(lambda told: _with_measurements(told, analysis), text)

    return warnings.assign(**{part: warnings[part].map(reword).astype("str") for part in ("finding", "remedy")})


def _with_measurements(told: re.Match[str], analysis: Analysis) -> str:
    stage = _OF_STAGE.match(told.string, told.end())
    scale = log_scale(analysis, stage[1] if stage else None)
    word, *sizes = filter(None, told.groups())
    text = f"{word} {' to '.join(sizes)}"
    return f"{text} ({as_measured(scale, *map(float, sizes))})" if scale else text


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
    """The finding and the remedy of each of the gravest, and a line that says where the rest are."""
    alike = alike_warnings(warnings)
    remedy = ""  # the misfits of one rate share theirs, which is long
    for rows in alike[:MOST_SHOWN]:
        first = rows.iloc[0]
        yield f"Warning [{first['code']}]{_where(list(rows['group']))}: {first['finding']}"
        if first["remedy"]:
            is_repeated = first["remedy"] == remedy and len(remedy) > len(_SAME_REMEDY)
            yield f"    {_SAME_REMEDY if is_repeated else first['remedy']}"
        remedy = first["remedy"]
    if rest := alike[MOST_SHOWN:]:
        codes = dict.fromkeys(rows["code"].iloc[0] for rows in rest)
        yield f"Warnings not shown: {len(rest):,} ({listed(codes, 8)}). All are in warnings.parquet, and in any report."


def _where(groups: list[str]) -> str:
    first, *others = groups
    if others:
        return f" {first} (and likewise {listed(others, 4)})"
    return "" if first == ALL else f" {first}"
