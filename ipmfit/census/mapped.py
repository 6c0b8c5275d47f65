"""From the sheets of a census to its transitions, as the analysis file maps them. The audit comes afterwards."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ipmfit.census.audit.cell_checks import check_quoted_texts, check_values
from ipmfit.census.audit.file_checks import check_files, check_rows
from ipmfit.census.audit.mapping_checks import check_assumed_fates
from ipmfit.census.formats.sheets import Sheet
from ipmfit.census.pairing import Histories, follow, transitions_of
from ipmfit.census.problems import Finding, found, stop_on_faults
from ipmfit.census.recruits import ON_PARENTS_ROW, first_sightings, offspring_of, settle_counted, with_newborns
from ipmfit.census.sightings import order_sightings, set_aside_unvisited
from ipmfit.census.values.columns import COUNTED, NEWBORNS, choose_columns, layout_of, misspelt_roles
from ipmfit.census.values.records import Records
from ipmfit.census.values.table import Table
from ipmfit.messages import InputError, Notice, listed
from ipmfit.spec.census import FIRST_SIGHTING, CensusSpec, TableSpec
from ipmfit.spec.expressions import Name
from ipmfit.types import Array

_FIRST = ("id", "year", "size", "size_next", "survival", "alive", "recruit", "lost", "plot", "flowering", "seeds")


@dataclass(frozen=True, eq=False)
class Mapped:
    spec: CensusSpec
    records: Records
    transitions: pd.DataFrame
    findings: list[Finding]
    remarks: list[Notice]
    histories: Histories | None = None
    """In the long and wide layouts. So are `positions`, of the sightings among the records, and `lost`."""
    positions: Array | None = None
    lost: str | None = None

    @property
    def sightings(self) -> pd.DataFrame | None:
        return self.histories.sightings if self.histories else None


def map_census(spec: CensusSpec, sheets: Sequence[Sheet] | Table, wanted: Collection[str] = ()) -> Mapped:
    """A `Table` keeps the cells that it has parsed, so pass one to try several mappings of the same files."""
    _check_keys(spec)
    table = sheets if isinstance(sheets, Table) else Table(sheets, spec, sorted(set(spec.years)))
    records, remarks = read_records(spec, table, wanted)
    check_assumed_fates(records)
    if spec.layout == "transitions":
        findings = findings_so_far(records)
        transitions = _given_transitions(records, spec, wanted)
        histories = None
        positions = None
        lost = None
    else:
        has_fates = "alive" in records.columns or "survival" in records.columns
        lost = spec.lost or ("unknown" if has_fates else "dead")
        positions = order_sightings(records, spec.layout)
        findings = findings_so_far(records)
        histories = follow(records.frame(positions, in_order(records.values)), spec.step)
        if not histories.starts.any():
            raise _nothing_to_pair(histories, spec)
        transitions = transitions_of(histories, lost)
    settled = settle_counted(transitions, spec.step)
    if len(settled) < len(transitions):
        kept = pd.MultiIndex.from_frame(settled.loc[settled["recruit"], ["id", "year"]])
        dropped = transitions["recruit"] & ~pd.MultiIndex.from_frame(transitions[["id", "year"]]).isin(kept)
        cause = f"Recruits are left out, since `{COUNTED}` says that the search for them was incomplete"
        findings += found(transitions, dropped, "recruits-left-out", cause, "Nothing needs mending if it was.")
    return Mapped(spec, records, settled, findings, remarks, histories, positions, lost)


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
    if spec.layout != "transitions" and spec.newborns is not None:
        fix = "Remove it: first sightings are recruits already. To choose among them, map `recruit` under `columns`."
        raise InputError("`newborns` belongs to the transitions layout.", place="newborns", fix=fix)


def read_records(spec: TableSpec, table: Table, wanted: Collection[str]) -> tuple[Records, list[Notice]]:
    records = Records(spec, table, choose_columns(spec, table, wanted))
    records.apply_filter()
    records.read_columns()
    plot_is_free = "plot" not in records.columns and "plot" not in spec.columns
    if plot_is_free and "plot" in table.supplied and _names_are_plots(records, wanted):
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


def findings_so_far(records: Records) -> list[Finding]:
    """Raises `CensusFaults` if any of them stops the analysis."""
    findings = check_rows(records.table) + records.findings()
    stop_on_faults(findings)
    if not records.keep.any():
        reasons = listed(reason for reason, rows in records.set_aside.items() if rows.any())
        fix = " ".join(["Check `where` and `columns`.", *(notice.message for notice in check_quoted_texts(records))])
        raise InputError(f"no rows are left ({reasons}).", place=records.table.sheets[0].label, fix=fix)
    return findings


def in_order(names: Collection[str]) -> list[str]:
    return [name for name in _FIRST if name in names] + sorted(name for name in names if name not in _FIRST)


def _given_transitions(records: Records, spec: CensusSpec, wanted: Collection[str]) -> pd.DataFrame:
    values = records.values
    arrived = np.isnan(records.numbers("size")) & ~np.isnan(records.numbers("size_next"))
    values["recruit"] = records.numbers("recruit") == 1 if "recruit" in values else arrived
    values["year"] = records.years
    values["lost"] = np.zeros(len(records.keep), bool)
    rows = records.frame(np.flatnonzero(records.keep), in_order(values))

    litter = records.litter
    if litter and rows["recruit"].any() and (litter[0] not in spec.columns or litter[0] in wanted):
        litter = []  # the file has rows for its recruits, and this is a column like any other
    if litter and spec.newborns is not None:
        fix = "Keep the one that records all the young, and remove the other."
        raise InputError(f"`{litter[0]}` gives the recruits too, so each would count twice.", place="newborns", fix=fix)
    if litter:
        born = offspring_of(rows, litter)
        rows = pd.concat([rows.assign(**{ON_PARENTS_ROW: False}), born], ignore_index=True).drop(columns=litter[1:])
    elif spec.newborns == FIRST_SIGHTING:
        if "id" not in records.columns or rows["year"].isna().all():
            fix = "Map both under `columns`, or write a test for the newborns' rows, such as `age == 0`."
            raise InputError("first sightings are told from `id` and `year`.", place="newborns", fix=fix)
        rows = with_newborns(rows, first_sightings(rows), spec.step)
    elif spec.newborns is not None:
        newborn = rows.pop(NEWBORNS).to_numpy() == 1
        rows = with_newborns(rows, newborn, spec.step)
    return sorted_rows(rows)


def sorted_rows(rows: pd.DataFrame) -> pd.DataFrame:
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
