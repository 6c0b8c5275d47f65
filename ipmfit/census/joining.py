"""Adding the columns of a second table, such as the weather of each year, to the census."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ipmfit.census.notes import YEARLY_COLUMNS
from ipmfit.census.problems import found, notices, problem_table, row_list
from ipmfit.census.reading import Census, SecondTable
from ipmfit.census.values.neighbours import place_of_years
from ipmfit.messages import InputError, listed
from ipmfit.spec.evaluation import fold
from ipmfit.spec.rates import OUTCOMES
from ipmfit.types import Array

JOIN_KEYS = ("year", "plot", "id")


def joined(census: Census, name: str, table: SecondTable, step: float) -> Census:
    """The census with the columns of `tables.NAME`. A transition takes the values of the year in which it starts."""
    rows = census.transitions
    added = [column for column in table.columns if column not in JOIN_KEYS]
    keys = [key for key in JOIN_KEYS if key in table.columns and key in census.columns]
    _check_columns(census, name, table, keys, added)
    ours, theirs = _key_codes(rows, name, table.rows, keys, step)
    _refuse_repeats(name, table, keys, np.where(np.isin(theirs, ours), theirs, -1))
    row_of_key = np.full(max(ours.max(), theirs.max()) + 2, -1)
    row_of_key[theirs[theirs >= 0]] = np.flatnonzero(theirs >= 0)
    match = row_of_key[ours]
    if (match < 0).all():
        cause = f"no row matches the census in {_quoted(keys)}."
        raise InputError(cause, place=f"tables.{name}", fix="Map them under `columns` so that they are written alike.")

    columns = {}
    for column in added:
        # As in the census itself, a recruit's row has no reproduction.
        positions = np.where(rows["recruit"], -1, match) if column in OUTCOMES else match
        columns[column] = table.rows[column].array.take(positions, allow_fill=True)
    wider = rows.assign(**columns)
    if "year" in keys and "id" not in keys:
        wider.attrs[YEARLY_COLUMNS] = [*rows.attrs.get(YEARLY_COLUMNS, ()), *added]

    cause = f"Transitions have no row in the table `{name}`, and are left out of the fits that use its columns"
    findings = found(rows, match < 0, "unmatched-rows", cause, f"Add their {_quoted(keys)} to the table.")
    for column in added:
        empty = wider[column].isna().to_numpy() & (match >= 0) & ~(rows["recruit"].to_numpy() & (column in OUTCOMES))
        cause = f"The table `{name}` has no `{column}` for some transitions, which are left out of the fits that use it"
        fix = "Fill it in. For previous(), the table has to start a year before the census."
        findings += found(rows, empty, "unmatched-rows", cause, fix)
    return replace(
        census,
        transitions=wider,
        problems=pd.concat([census.problems, problem_table(findings)], ignore_index=True),
        notices=census.notices + notices(findings),
        columns=census.columns | {column: f"{table.columns[column]}, from the table {name}" for column in added},
    )


def _quoted(names: list[str]) -> str:
    return listed(f"`{name}`" for name in names)


def _check_columns(census: Census, name: str, table: SecondTable, keys: list[str], added: list[str]) -> None:
    if not keys:
        cause = f"the table `{name}` and the census have no `year`, `plot` or `id` in common to be matched on."
        raise InputError(cause, place="census.join", fix="Map one of them under the `columns` of both.")
    for column in added:
        if column in census.transitions:
            fix = (
                f"To use the table's, write `{column}: NA` under `census.columns`; "
                f"to use the census's, write it under `tables.{name}.columns`."
            )
            raise InputError(f"both the census and the table `{name}` have `{column}`.", place="census.join", fix=fix)


def _key_codes(rows: pd.DataFrame, name: str, table: pd.DataFrame, keys: list[str], step: float) -> tuple[Array, Array]:
    """For the rows of the census and of the table, numbers that are equal where all keys are. -1 lacks a key."""
    combined = np.zeros(len(rows) + len(table), np.int64)
    known = np.ones(len(combined), bool)
    for key in keys:
        if key == "year":
            codes = _year_codes(rows, name, table, step, every_year="id" not in keys)
        else:
            codes = _label_codes(rows[key], table[key])
        known &= codes >= 0
        combined = pd.factorize(combined * (codes.max() + 2) + codes)[0]
    combined[~known] = -1
    return combined[: len(rows)], combined[len(rows) :]


def _label_codes(ours: pd.Series, theirs: pd.Series) -> Array:
    """Capitals make no difference, unless the census itself tells two labels apart by them."""
    codes, labels = pd.factorize(pd.concat([ours.astype("str"), theirs.astype("str")]))
    in_census = len(ours.dropna().unique())  # these labels come first
    spelling = {fold(label): code for code, label in enumerate(labels[:in_census])}
    same = [code if code < in_census else spelling.get(fold(label), code) for code, label in enumerate(labels)]
    return np.array([*same, -1])[codes]


def _year_codes(rows: pd.DataFrame, name: str, table: pd.DataFrame, step: float, *, every_year: bool) -> Array:
    if not pd.api.types.is_numeric_dtype(table["year"]):
        fix = "Give the table a row for each year, with the year as a number."
        raise InputError("`year` holds text or dates.", place=f"tables.{name}", fix=fix)
    years = np.unique(table["year"].dropna())
    ours = place_of_years(rows["year"].to_numpy(float), years, step)
    lacking = np.unique(rows.loc[ours < 0, "year"].dropna())
    if every_year and len(lacking):
        told = listed(f"{year:.10g}" for year in lacking)
        fix = "Add a row for each, with NA for what is unknown; or leave those years out with `census.where`."
        cause = f"{table['file'].iloc[0]} has no row for {told}, from which the census has transitions."
        raise InputError(cause, place=f"tables.{name}", fix=fix)
    return np.concatenate([ours, place_of_years(table["year"].to_numpy(float), years, step)])


def _refuse_repeats(name: str, table: SecondTable, keys: list[str], codes: Array) -> None:
    repeated = pd.Index(codes).duplicated(keep=False) & (codes >= 0)
    if not repeated.any():
        return
    rows = table.rows[codes == codes[repeated][0]]
    places = "; ".join(f"{file}, {row_list(numbers.to_numpy(), 5)}" for file, numbers in rows.groupby("file")["row"])
    fix = "Keep one row for each, with `where` if need be. If they are of different plots, map `plot` in both."
    cause = f"rows have the same {_quoted(keys)}, so the census would match twice ({places})."
    raise InputError(cause, place=f"tables.{name}", fix=fix)
