"""Reading a census: from its files to audited transitions."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ipmfit.census.audit.cell_checks import check_quoted_texts, check_values
from ipmfit.census.audit.fate_checks import audit_given_transitions, audit_transitions
from ipmfit.census.audit.file_checks import check_files, check_rows
from ipmfit.census.audit.history_checks import audit_histories
from ipmfit.census.audit.mapping_checks import check_assumed_fates, check_filter, check_unmapped
from ipmfit.census.audit.size_checks import audit_sizes
from ipmfit.census.formats.opening import Sources, open_sheets
from ipmfit.census.overview import account, count_by_year
from ipmfit.census.pairing import Histories, follow, transitions_of
from ipmfit.census.problems import Finding, notices, problem_table, stop_on_faults
from ipmfit.census.sightings import order_sightings, set_aside_unvisited
from ipmfit.census.values.columns import NEEDED, choose_columns, expected_words, layout_of, misspelt_roles, written
from ipmfit.census.values.records import Records
from ipmfit.census.values.table import Table
from ipmfit.messages import InputError, Notice, listed
from ipmfit.spec.census import CensusSpec, TableSpec
from ipmfit.spec.expressions import Call, Name
from ipmfit.types import Array

_LOG_BASES = {"log": np.e, "log1p": np.e, "log10": 10.0}
_FIRST = ("id", "year", "size", "size_next", "survival", "alive", "recruit", "lost", "plot", "flowering", "seeds")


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
    _check_keys(spec)
    records, remarks = _read_records(spec, sources, wanted)
    check_assumed_fates(records)
    if spec.layout == "transitions":
        findings = _findings_so_far(records)
        sightings, lost, transitions = None, None, _given_transitions(records)
        findings += audit_given_transitions(transitions, monocarpic=monocarpic)
        accounting = _account_for_transitions(records)
    else:
        lost = spec.lost or ("unknown" if "alive" in records.columns else "dead")
        positions = order_sightings(records, spec.layout)
        findings = _findings_so_far(records)
        histories = follow(records.frame(positions, _in_order(records.values)), spec.step)
        sightings, transitions = histories.sightings, transitions_of(histories, lost)
        if not histories.starts.any():
            raise _nothing_to_pair(histories, spec)
        remarks += check_unmapped(records)
        findings += check_filter(records) + audit_histories(histories, lost)
        accounting = _account_for_sightings(records, histories, positions)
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
    )


def read_table(spec: TableSpec, sources: Sources, *, wanted: Collection[str] = ()) -> SecondTable:
    """Read a further table, such as a germination trial, in the way that a census is read."""
    records, remarks = _read_records(spec, sources, wanted)
    findings = _findings_so_far(records)
    rows = _sorted(records.frame(np.flatnonzero(records.keep), _in_order(records.values)))
    accounting = account(records, {"a row of the table": records.keep}, {})
    return SecondTable(rows, accounting, problem_table(findings), remarks + notices(findings), _origins(records))


def _check_keys(spec: CensusSpec) -> None:
    if spec.layout == "wide" and len(set(spec.years)) < 2:
        fix = "List every census, as in `years: [2019, 2020, 2021]`."
        raise InputError("the wide layout needs at least two `years`.", place="years", fix=fix)
    if spec.layout != "wide" and spec.years:
        fix = "Set `layout: wide`. To choose years in another layout, write `where: year <= 2020`."
        raise InputError("`years` belongs to the wide layout.", place="years", fix=fix)
    if spec.layout == "transitions" and spec.lost:
        fix = "Remove it. To count a missing survival as death, write `survival: coalesce(HEADER, 0)`."
        raise InputError("`lost` belongs to the long and wide layouts.", place="lost", fix=fix)


def _read_records(spec: TableSpec, sources: Sources, wanted: Collection[str]) -> tuple[Records, list[Notice]]:
    years = sorted(set(spec.years)) if isinstance(spec, CensusSpec) else []
    table = Table(open_sheets(spec, sources, expected_words(spec, wanted)), spec, years)
    records = Records(spec, table, choose_columns(spec, table, wanted))
    records.apply_filter()
    records.read_columns()
    if (
        "plot" in table.supplied
        and "plot" not in (*records.columns, *spec.columns)
        and _names_are_plots(records, wanted)
    ):
        records.columns["plot"] = (Name("plot"),)
        records.read_column("plot")
    if layout_of(spec) == "wide":
        set_aside_unvisited(records)
    check_values(records)
    return records, misspelt_roles(spec, records.columns, wanted) + check_quoted_texts(records) + check_files(table)


def _names_are_plots(records: Records, wanted: Collection[str]) -> bool:
    """They are if the analysis says so, or if they hold different individuals in the same years."""
    if "plot" in wanted or "plot" in records.table.columns:
        return True
    names = records.table.by_part(pd.factorize(np.array(records.table.supplied["plot"]))[0])
    rows = pd.DataFrame({"name": names, "id": records.labels("id").codes, "year": records.years})[records.keep]
    side_by_side = rows[["name", "year"]].drop_duplicates()["year"].duplicated().any()
    return side_by_side and not rows[["name", "id"]].drop_duplicates()["id"].duplicated().any()


def _findings_so_far(records: Records) -> list[Finding]:
    findings = check_rows(records.table) + records.findings()
    stop_on_faults(findings)
    if not records.keep.any():
        reasons = listed(reason for reason, rows in records.set_aside.items() if rows.any())
        fix = " ".join(["Check `where` and `columns`.", *(notice.message for notice in check_quoted_texts(records))])
        raise InputError(f"no rows are left ({reasons}).", place=records.table.sheets[0].label, fix=fix)
    return findings


def _in_order(names: Collection[str]) -> list[str]:
    return [name for name in _FIRST if name in names] + sorted(name for name in names if name not in _FIRST)


def _origins(records: Records) -> dict[str, str]:
    return {name: _origin(records, name) for name in _in_order(records.columns)}


def _origin(records: Records, name: str) -> str:
    text = written(records.columns[name])
    if name == "year" and layout_of(records.spec) == "wide":
        return "the list of `years`"
    named = text in ("year", "plot") and not records.table.has_header(text)
    return "the name of each file or sheet" if named else text


def _given_transitions(records: Records) -> pd.DataFrame:
    values = records.values
    arrived = np.isnan(records.numbers("size")) & ~np.isnan(records.numbers("size_next"))
    values["recruit"] = records.numbers("recruit") == 1 if "recruit" in values else arrived
    values["year"], values["lost"] = records.years, np.zeros(len(records.keep), bool)
    return _sorted(records.frame(np.flatnonzero(records.keep), _in_order(values)))


def _sorted(rows: pd.DataFrame) -> pd.DataFrame:
    """In an order that the values decide, so that the order of rows and files changes no result."""
    key = [name for name in ("id", "year") if name in rows]
    by = [*key, *rows.columns.drop(key)] if rows.duplicated(key).any() else key
    return rows.sort_values(by, kind="stable", ignore_index=True)


def _nothing_to_pair(histories: Histories, spec: CensusSpec) -> InputError:
    if not histories.alive.any():
        return InputError("no individual is ever alive.", place="columns", fix="Check `size` and `alive`.")
    years = listed(f"{year:.10g}" for year in histories.years)
    steps = np.diff(histories.years)
    fix = "A census needs two years at least. Check `files`, `where` and `year`."
    if (histories.year_before >= 0).any():
        fix = "Check `plot`: a plot must keep its name from year to year."
    elif len(steps):
        fix = f"If the censuses are {steps.min():.4g} apart, set `step: {steps.min():.4g}`."
    cause = f"no plot with living individuals was censused again a step of {spec.step:g} later. The years are {years}."
    return InputError(cause, place="step", fix=fix)


def _account_for_transitions(records: Records) -> pd.DataFrame:
    empty = np.logical_and.reduce([np.isnan(records.numbers(name)) for name in NEEDED["transitions"]])
    used = {"a transition or a recruit": records.keep & ~empty, "no size or fate: only its other columns": records.keep}
    return account(records, used, {})


def _account_for_sightings(records: Records, histories: Histories, positions: Array) -> pd.DataFrame:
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
