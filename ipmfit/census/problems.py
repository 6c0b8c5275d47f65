"""What the audit finds: each finding with the rows that it concerns."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd
import yaml

from ipmfit.messages import InputError, Notice, counted, listed
from ipmfit.types import Array

STOP = "stop"
WARNING = "warning"
_RUNS_LISTED = 10
RISEN = "Individuals recorded as dead were seen alive later"
KNOWN_RECRUITS = "Individuals count as recruits though they were seen alive before, which inflates establishment"
_COLUMNS = {
    "code": "str",
    "severity": "str",
    "file": "str",
    "row": "int64",
    "id": "str",
    "year": "float64",
    "message": "str",
}


@dataclass(frozen=True, eq=False)
class Finding:
    code: str
    severity: str
    cause: str
    fix: str
    rows: pd.DataFrame
    """`file` and `row`; where they are known, `id`, `year` and the `value` at fault."""
    effect: float | None = None
    """The change in λ that is at stake, where that is known."""

    def describe(self) -> str:
        if self.rows.empty:
            return f"{self.cause}."
        runs, files = (_RUNS_LISTED, 5) if self.severity == STOP else (3, 1)
        by_file = self.rows.groupby("file")["row"]
        places = [f"{file}, {row_list(rows.to_numpy(), runs)}" for file, rows in islice(by_file, files)]
        if by_file.ngroups > files:
            places.append(f"and {counted(by_file.ngroups - files, 'more file')}")
        values = (
            f": {listed(self.rows['value'].unique(), 8 if self.severity == STOP else 4)}"
            if "value" in self.rows
            else ""
        )
        counts_them = self.cause[0].isdigit()
        cases = f"{len(self.rows):,} cases: " if len(self.rows) > 1 and not counts_them else ""
        return f"{self.cause}{values} ({cases}{'; '.join(places)})."


class CensusFaults(InputError):
    """Rows that stop the analysis. `problems` has every one of them, and the warnings found up to then."""

    def __init__(self, findings: Sequence[Finding]) -> None:
        stops = [finding for finding in findings if finding.severity == STOP]
        told = [f"{finding.describe()}\n{finding.fix}" for finding in stops]
        if any(len(finding.rows) > _RUNS_LISTED for finding in stops):
            told[-1] += "\n`ipmfit check ANALYSIS.yaml --out FOLDER` stores every such row as Parquet."
        super().__init__(told[0] if len(told) == 1 else f"the data have {len(told)} faults.\n\n" + "\n\n".join(told))
        self.problems = problem_table(findings)


def stop_on_faults(findings: Sequence[Finding]) -> None:
    if any(finding.severity == STOP for finding in findings):
        raise CensusFaults(findings)


def found(table: pd.DataFrame, where: Any, code: str, cause: str, fix: str, severity: str = WARNING) -> list[Finding]:
    """The finding for the rows of `table` that are marked, if any are."""
    if not where.any():
        return []
    return [Finding(code, severity, cause, fix, table.loc[where, ["file", "row", "id", "year"]])]


def notices(findings: Sequence[Finding]) -> list[Notice]:
    return [Notice(finding.code, finding.describe(), finding.fix, finding.effect) for finding in findings]


def problem_table(findings: Sequence[Finding]) -> pd.DataFrame:
    pieces = [pd.DataFrame(columns=list(_COLUMNS)).astype(_COLUMNS)]
    for finding in findings:
        rows = finding.rows.sort_values(["file", "row"], kind="stable")
        message = finding.cause + ": " + rows["value"] if "value" in rows else finding.cause
        rows = rows.assign(code=finding.code, severity=finding.severity, message=message)
        pieces.append(rows.reindex(columns=list(_COLUMNS)).astype(_COLUMNS))
    return pd.concat(pieces, ignore_index=True)


def row_list(rows: Array, most: int) -> str:
    """`rows 2, 5-9 and 40 more`"""
    rows = np.unique(rows)
    runs = np.split(rows, np.flatnonzero(np.diff(rows) > 1)[:most] + 1)
    left = len(runs.pop()) if len(runs) > most else 0
    told = ", ".join(str(run[0]) if len(run) == 1 else f"{run[0]}-{run[-1]}" for run in runs)
    if left:
        told += f" and {left:,} more"
    return f"rows {told}" if len(rows) > 1 else f"row {told}"


def yaml_line(key: str, text: str) -> str:
    """`key: text`, with quotes where YAML would misread the text."""
    try:
        plain = yaml.safe_load(f"key: {text}") == {"key": text}
    except (yaml.YAMLError, ValueError):
        plain = False
    return f"{key}: {text}" if plain else f"{key}: '" + text.replace("'", "''") + "'"


def yaml_list(texts: Iterable[str]) -> str:
    return yaml.safe_dump(list(texts), default_flow_style=True, allow_unicode=True, width=10_000).strip()
