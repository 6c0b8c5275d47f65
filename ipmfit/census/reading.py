"""Reading a census: from its files to audited transitions."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ipmfit.census.audit.fate_checks import audit_given_transitions, audit_transitions
from ipmfit.census.audit.history_checks import audit_histories
from ipmfit.census.audit.mapping_checks import check_filter, check_unmapped
from ipmfit.census.audit.size_checks import audit_sizes
from ipmfit.census.formats.opening import Sources, open_sheets
from ipmfit.census.head_count import count_heads
from ipmfit.census.mapped import findings_so_far, in_order, map_census, read_records, sorted_rows
from ipmfit.census.overview import account, account_for_sightings, account_for_transitions, count_by_year
from ipmfit.census.problems import notices, problem_table
from ipmfit.census.recruits import ON_PARENTS_ROW
from ipmfit.census.values.columns import expected_words, layout_of, written
from ipmfit.census.values.records import Records
from ipmfit.census.values.table import Table
from ipmfit.messages import Notice
from ipmfit.spec.census import CensusSpec, TableSpec
from ipmfit.spec.expressions import Call

_LOG_BASES = {"log": np.e, "log1p": np.e, "log10": 10.0}


@dataclass(frozen=True, eq=False)
class Census:
    transitions: pd.DataFrame
    """A row for each individual from one census to the next, and for each recruit."""
    sightings: pd.DataFrame | None
    """In the long and wide layouts, a row for each individual at each census."""
    lost: str | None
    """How individuals that were never seen again were read: "unknown" or "dead"."""
    problems: pd.DataFrame
    """Each row that a warning concerns."""
    accounting: pd.DataFrame
    """How many rows of each file were used or set aside, and why."""
    by_year: pd.DataFrame
    notices: list[Notice]
    headers: tuple[str, ...]
    columns: dict[str, str]
    """The header or expression from which each column was taken."""
    head_count: pd.DataFrame
    """Every change in numbers, by year and plot."""


@dataclass(frozen=True, eq=False)
class SecondTable:
    rows: pd.DataFrame
    accounting: pd.DataFrame
    problems: pd.DataFrame
    notices: list[Notice]
    columns: dict[str, str]


def read_census(
    spec: CensusSpec, sources: Sources, *, wanted: Collection[str] = (), monocarpic: bool = False
) -> Census:
    """Read, pair and audit a census. Headers among the `wanted` names are carried along though they are not mapped.

    Raises `CensusFaults` with every row that stops the analysis, and `InputError` for other faults.
    """
    mapped = map_census(spec, open_sheets(spec, sources, expected_words(spec, wanted)), wanted)
    records, transitions, sightings = mapped.records, mapped.transitions, mapped.sightings
    findings, remarks, lost = list(mapped.findings), list(mapped.remarks), mapped.lost
    if mapped.histories is None:
        given = transitions[~transitions[ON_PARENTS_ROW]] if ON_PARENTS_ROW in transitions else transitions
        findings += audit_given_transitions(given, monocarpic=monocarpic)
        accounting = account_for_transitions(records)
    else:
        assert lost is not None
        assert mapped.positions is not None
        remarks += check_unmapped(records)
        findings += check_filter(records) + audit_histories(mapped.histories, lost)
        accounting = account_for_sightings(records, mapped.histories, mapped.positions)
    size = records.columns["size"][0]
    findings += audit_transitions(transitions, monocarpic=monocarpic)
    findings += audit_sizes(transitions, log_base=_LOG_BASES.get(size.function) if isinstance(size, Call) else None)
    return Census(
        transitions,
        sightings,
        lost,
        problem_table(findings),
        accounting,
        count_by_year(transitions, sightings),
        remarks + notices(findings),
        records.table.headers,
        _origins(records),
        count_heads(transitions, sightings, spec.step, monocarpic=monocarpic).table,
    )


def read_table(spec: TableSpec, sources: Sources, *, wanted: Collection[str] = ()) -> SecondTable:
    """Read a further table, such as a germination trial, in the way that a census is read."""
    records, remarks = read_records(spec, Table(open_sheets(spec, sources, expected_words(spec, wanted)), spec), wanted)
    findings = findings_so_far(records)
    rows = sorted_rows(records.frame(np.flatnonzero(records.keep), in_order(records.values)))
    accounting = account(records, {"a row of the table": records.keep}, {})
    return SecondTable(rows, accounting, problem_table(findings), remarks + notices(findings), _origins(records))


def _origins(records: Records) -> dict[str, str]:
    return {name: _origin(records, name) for name in in_order(records.columns)}


def _origin(records: Records, name: str) -> str:
    text = written(records.columns[name])
    if name == "year" and layout_of(records.spec) == "wide":
        return "the list of `years`"
    named = text in ("year", "plot") and not records.table.has_header(text)
    return "the name of each file or sheet" if named else text
