"""Reading a census: from its files to audited transitions."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ipmfit.census.audit.balance import audit_head_count
from ipmfit.census.audit.fate_checks import audit_given_transitions, audit_transitions
from ipmfit.census.audit.history_checks import audit_histories
from ipmfit.census.audit.mapping_checks import check_filter, check_unmapped
from ipmfit.census.audit.other_columns import categories
from ipmfit.census.audit.pooling import check_pooling
from ipmfit.census.audit.recruit_checks import check_first_censuses, check_missing_recruits, check_unchecked_recruits
from ipmfit.census.audit.size_checks import audit_sizes
from ipmfit.census.audit.stakes import with_stakes
from ipmfit.census.audit.step_checks import check_step
from ipmfit.census.formats.opening import Sources, open_sheets
from ipmfit.census.head_count import HeadCount, count_heads
from ipmfit.census.mapped import Mapped, findings_so_far, in_order, map_census, read_records, sorted_rows
from ipmfit.census.model_use import ModelUse
from ipmfit.census.notes import YEAR_IS_FACTOR
from ipmfit.census.overview import account, account_for_sightings, account_for_transitions, count_by_year
from ipmfit.census.problems import Finding, notices, problem_table
from ipmfit.census.values.columns import expected_words, layout_of, written
from ipmfit.census.values.records import Records
from ipmfit.census.values.table import Table
from ipmfit.messages import InputError, Notice, gravest_first
from ipmfit.spec.analysis import Analysis
from ipmfit.spec.census import CensusSpec, TableSpec

_DEFAULT_MODEL = ModelUse()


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
    spec: CensusSpec, sources: Sources, *, wanted: Collection[str] = (), model: ModelUse = _DEFAULT_MODEL
) -> Census:
    """Read, pair and audit a census. Headers among the `wanted` names are carried along though they are not mapped.

    Raises `CensusFaults` with every row that stops the analysis, and `InputError` for other faults.
    """
    mapped = map_census(spec, open_sheets(spec, sources, expected_words(spec, wanted)), wanted)
    records, transitions = mapped.records, mapped.transitions
    heads = count_heads(transitions, mapped.sightings, spec.step, monocarpic=model.monocarpic)
    findings, remarks = _audit(mapped, heads, model, wanted)
    if mapped.histories is None or mapped.positions is None:
        accounting = account_for_transitions(records)
    else:
        accounting = account_for_sightings(records, mapped.histories, mapped.positions)
    if records.year_is_factor:
        transitions.attrs[YEAR_IS_FACTOR] = True
    return Census(
        transitions,
        mapped.sightings,
        mapped.lost,
        problem_table(findings),
        accounting,
        count_by_year(transitions, mapped.sightings),
        gravest_first(remarks + notices(findings)),
        records.table.headers,
        _origins(records),
        heads.table,
    )


def _audit(
    mapped: Mapped, heads: HeadCount, model: ModelUse, wanted: Collection[str]
) -> tuple[list[Finding], list[Notice]]:
    """The warnings that concern certain rows, and those that concern the whole."""
    records = mapped.records
    findings = list(mapped.findings)
    remarks = list(mapped.remarks)
    if mapped.histories:
        remarks += check_unmapped(records)  # before `categories` reads the headers that are not used
        findings += check_filter(records) + audit_histories(
            mapped.histories, records, str(mapped.lost), mapped.spec.step
        )
    others = categories(mapped)
    if not mapped.histories:
        findings += audit_given_transitions(mapped, others, model) + check_step(mapped, others)
    findings += audit_transitions(mapped, model) + audit_sizes(mapped.transitions, records)
    findings = with_stakes(findings, mapped.transitions)
    if all(finding.code != "size-scales" for finding in findings):  # or recruits seem as large as adults
        findings += check_first_censuses(mapped, model) or audit_head_count(mapped, heads, others, model, wanted)
    remarks += check_pooling(mapped, others, model, wanted) + check_missing_recruits(mapped, heads, model)
    return findings, remarks + check_unchecked_recruits(mapped, model)


def require_recruits(census: Census, analysis: Analysis) -> None:
    """The default model cannot be fitted with no recruits. The head count knows better than the fit where they are."""
    fits_recruits = isinstance(analysis.life_cycle, str) and "recruit_size" not in analysis.rates
    if fits_recruits and not census.transitions["recruit"].any() and census.head_count["other_arrivals"].any():
        for notice in census.notices:
            if notice.code == "head-count":
                cause = f"the census has no recruits, as it is mapped. {notice.finding}"
                raise InputError(cause, place="census", fix=notice.remedy)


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
