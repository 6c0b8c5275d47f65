"""The rows of a long or wide file as sightings: one for each individual and census."""

import numpy as np
import pandas as pd

from ipmfit.census.problems import STOP, yaml_list
from ipmfit.census.values.columns import written
from ipmfit.census.values.conventions import Header
from ipmfit.census.values.dates import looks_like_dates
from ipmfit.census.values.labels import Labels
from ipmfit.census.values.records import Records
from ipmfit.census.values.table import is_yearly
from ipmfit.messages import InputError
from ipmfit.spec.expressions import Name, names
from ipmfit.types import Array

_HEADERS_TRIED = 40
_ROWS_NAMED = 10


def set_aside_unvisited(records: Records) -> None:
    """A wide row has cells for every year. A plot was censused only in the years where some of its cells are filled."""
    used = {name for role in records.roles for name in names(records.columns[role][0]) if is_yearly(name)}
    yearly = [records.table.column(name) for name in sorted(used) if records.table.has_header(name)]
    filled = np.logical_or.reduce([~column.missing[column.codes] for column in yearly], initial=False)
    census, years = pd.factorize(records.years)
    plots = records.labels("plot").codes.astype(np.int64) + 1 if "plot" in records.values else 0
    visit = plots * len(years) + census
    records.put_aside(~np.isin(visit, visit[filled & records.keep]), "its plot has no values in any year")


def observed(records: Records) -> Array:
    """The rows that say anything about an individual."""
    said = [~np.isnan(records.numbers(name)) for name in ("alive", "size", "survival") if name in records.values]
    return np.asarray(np.logical_or.reduce(said))


def order_sightings(records: Records, layout: str) -> Array:
    """The positions of the sightings in order of id and year. Marks those that cannot be placed."""
    if "alive" not in records.values:
        records.values["alive"] = np.where(observed(records), 1.0, np.nan)
    ids = records.labels("id")
    years = records.years
    seen = observed(records)
    unknown = {"id": ids.codes < 0, "year": np.isnan(years) & ~records.faulty()}
    if "plot" in records.values:
        unknown["plot"] = (records.labels("plot").codes < 0) & (records.numbers("alive") == 1)
    for name, rows in unknown.items():
        if name in records.columns:
            parts = " or ".join(f"is_missing({written((node,))})" for node in records.columns[name])
            line = records.remedies.where_also(f"not ({parts})")
            fix = f"Fill in those cells (a merged cell fills only its first row), or write `{line}`."
            records.mark(rows & seen, f"no-{name}", f"Sightings have no {records.title(name)}", fix, STOP)
    records.put_aside((ids.codes < 0) | np.isnan(years), "no id or year, and nothing observed")

    positions = np.flatnonzero(records.keep)
    census, distinct = pd.factorize(years[positions], sort=True)
    keys = ids.codes[positions].astype(np.int64) * len(distinct) + census
    order = np.argsort(keys)
    keys, positions = keys[order], positions[order]
    same = keys[1:] == keys[:-1]
    if same.any():
        repeated = np.append(same, False) | np.append(False, same)
        _mark_repeats(records, positions[repeated], keys[repeated], ids, layout)
    return positions


def _mark_repeats(records: Records, positions: Array, keys: Array, ids: Labels, layout: str) -> None:
    rows = np.zeros(len(records.keep), bool)
    rows[positions] = True
    fix = "If a row was entered twice, remove one, or leave it out with a `where` on its `row_number`."
    if layout == "wide":
        fix += " If each row is a different individual, write `id: NA`."
        cause = f"More than one row has the same {records.title('id')}"
        rows[positions] = ~pd.Index(records.table.source_rows(positions)).duplicated()
    else:
        cause = f"An individual has more than one sighting in a year, going by {records.title('id')}"
        later = np.sort(records.table.rows[positions[pd.Index(keys).duplicated()]])
        if len(later) <= _ROWS_NAMED and len(records.table.sheets) == 1:
            line = records.remedies.where_also(f"row_number not in [{', '.join(map(str, later))}]")
            fix = f"If a row was entered twice, remove one. To keep one of each, write `{line}`."
        if records.dated:
            fix += " If there were several censuses in a year, set `step`."
    header = _tells_apart(records, positions, keys)
    if header and (Header.of(header).suggests("year", "month") or looks_like_dates(records.table.column(header))):
        fix = f"These rows differ in `{header}`. Keep one census of each step with `where`, or one capture in the file."
    elif header:
        key = "id: " + yaml_list(written((node,)) for node in (Name(header), *records.columns["id"]))
        fix = f"These rows differ in `{header}`. If tags repeat from one to another, write `{key}`. {fix}"
    records.mark(rows, "repeated-sighting", cause, fix, STOP, ids)


def _tells_apart(records: Records, positions: Array, keys: Array) -> str | None:
    """A column that gives most of the repeated ids a key of their own: the plot, or the one with fewest values."""
    measured = {
        name for role, nodes in records.columns.items() if role != "plot" for node in nodes for name in names(node)
    }
    plots = [name for node in records.columns.get("plot", ()) for name in names(node)]
    candidates = []
    for header in (*plots, *records.table.headers[:_HEADERS_TRIED], *{"plot"} & set(records.table.supplied)):
        try:
            column = records.table.column(header)
        except InputError:
            continue
        texts = column.keys.take(column.codes[positions]).to_pandas()
        left = pd.DataFrame({"key": keys, "text": texts}).duplicated(keep=False).mean()
        if header not in measured and left < 0.2 and texts.nunique() <= max(len(positions) / 4, 2):
            candidates.append((header not in plots, len(column.keys.unique()), header))
    return min(candidates)[2] if candidates else None
