"""The rows of a table as the states of a chain: one for each year, with every value that the rates need."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import pandas as pd

from ipmfit.messages import InputError, Notice, counted, listed
from ipmfit.rates.environment.drivers import Chain
from ipmfit.rates.rows import Rows, label
from ipmfit.types import Array

_LONGEST_LAG = 5
_MOST_LABELS = 3


def table_chain(
    entry: str,
    rows: Rows,
    used: Sequence[str],
    levels: Mapping[str, Array],
    in_order: bool,
    joined: bool,
    census: Rows | None,
) -> tuple[Chain, list[Notice]]:
    """`levels` has the columns that are factors. `census` is given where its rates are fitted to this very table."""
    frame = pd.DataFrame({name: levels[name] if name in levels else rows.column(name) for name in used})
    has_years = "year" in rows and rows.has("year").any()
    if has_years:
        frame["year"] = rows.column("year")
        frame = frame.sort_values("year", kind="stable")
    frame, notices = _complete_rows(frame, rows)
    labels = _labels(rows, frame.index, used)
    if has_years and frame["year"].duplicated().any():
        if joined:
            frame = _means_over_plots(frame, levels)
            labels = ()
        else:
            notices.append(_several_in_a_year(entry, in_order))
    years = frame["year"].to_numpy(float) if has_years else None
    if years is not None:
        _check_years(years, in_order, census)
    values = {name: frame[name].to_numpy(object if name in levels else float) for name in used}
    lags = _lags({name: column for name, column in values.items() if name not in levels})
    if not in_order:
        notices += _lag_notices(entry, lags)
    shares = np.full(len(frame), 1 / len(frame))
    chain = Chain(entry, values, shares, None, in_order, frozenset(levels), years, labels, is_table=True, lags=lags)
    return chain, notices


def _complete_rows(frame: pd.DataFrame, rows: Rows) -> tuple[pd.DataFrame, list[Notice]]:
    """A lag has no value in the first years or the last, which are left out. Any other gap is a fault."""
    missing = frame.replace([np.inf, -np.inf], np.nan).isna()
    lacking = missing.any(axis=1)
    if not lacking.any():
        return frame, []
    at_an_end = np.zeros(len(frame), bool)
    if "year" in frame and not lacking.all():
        complete = frame.loc[~lacking, "year"]
        at_an_end = (frame["year"] < complete.min()) | (frame["year"] > complete.max())
    faulty = lacking & ~at_an_end
    columns = listed(f"`{name}`" for name in frame.columns[missing[faulty if faulty.any() else lacking].any()])
    if faulty.any():
        where = rows.locate(np.isin(np.arange(len(rows)), frame.index[faulty]))
        fix = "Fill it in, or leave the row out with the table's `where`."
        raise InputError(f"{columns} has no value in {where}.", fix=fix)
    years = listed(map(label, frame.loc[lacking, "year"].unique().tolist()))
    count = counted(lacking.sum(), "row")
    finding = f"The environment leaves out {count} with no {columns}, at an end of its table: {years}."
    return frame[~lacking], [Notice("environment-rows", finding, "Nothing needs mending if that is a lag.")]


def _labels(rows: Rows, kept: pd.Index, used: Sequence[str]) -> tuple[str, ...]:
    """From the columns of text that no rate uses, such as a site's name."""
    unused = rows.frame.drop(columns=[*used, "file", "row", "id"], errors="ignore")
    texts = unused.select_dtypes(exclude=["number", "bool"]).iloc[kept, :_MOST_LABELS]
    return tuple(", ".join(map(str, row)) for row in texts.itertuples(index=False)) if len(texts.columns) else ()


def _means_over_plots(frame: pd.DataFrame, levels: Mapping[str, Array]) -> pd.DataFrame:
    """The plots of a year are not so many years: a step is alike for all individuals."""
    by_year = frame.groupby("year", as_index=False)
    for name in levels:
        if (by_year[name].nunique()[name] > 1).any():
            cause = f"`{name}` differs among the plots of a year, and a step is alike for all individuals."
            raise InputError(cause, fix=f"Use `by: plot`, or give `{name}` an entry of its own.")
    return by_year.agg({name: "first" if name in levels else "mean" for name in frame if name != "year"})


def _several_in_a_year(entry: str, in_order: bool) -> Notice:
    remedy = 'Keep one site with the table\'s `where`, as in `where: site == "north"`.'
    if in_order:
        raise InputError("some years have several rows, so the rows have no one order.", fix=remedy)
    finding = (
        f"The table of `{entry}` has several rows for a year, as for sites. Each is drawn as if it were a year, so the "
        "long-run growth is that of a population that moves among them."
    )
    return Notice("sites-as-years", finding, remedy)


def _check_years(years: Array, in_order: bool, census: Rows | None) -> None:
    if census is not None and (absent := sorted(set(census.levels("year")[1]) - set(years))):
        cause = f"the table has no complete row for {listed(map(label, absent))}, which the census has."
        raise InputError(cause, fix="Add these years to the table, or leave them out with `census.where`.")
    gaps = np.diff(years)
    if in_order and len(gaps) and (wide := np.flatnonzero(gaps > 1.5 * gaps.min())).size:
        between = listed(f"{label(float(years[gap]))} and {label(float(years[gap + 1]))}" for gap in wide)
        fix = "Add the missing years, or remove `order: sequence` to draw the rows at random."
        raise InputError(f"the table has no row between {between}.", fix=fix)


def _lags(numbers: Mapping[str, Array]) -> dict[str, str]:
    """Each column that repeats another a few rows later, with the first of their series."""
    earlier: dict[str, str] = {}
    for name, column in numbers.items():
        for other, series in numbers.items():
            lags = range(1, min(_LONGEST_LAG, len(column) - 3) + 1)
            if other != name and np.ptp(column) > 0 and any(np.array_equal(column[k:], series[:-k]) for k in lags):
                earlier[name] = other
    for _ in numbers:
        earlier = {name: earlier.get(other, other) for name, other in earlier.items()}
    return earlier


def _lag_notices(entry: str, lags: Mapping[str, str]) -> Iterator[Notice]:
    for name, other in lags.items():
        finding = (
            f"`{name}` is an earlier `{other}`, but rows are drawn at random, so it is not the `{other}` that the "
            "population has just met. A bad year is then not felt twice in a row."
        )
        yield Notice("lag-drawn", finding, f"Add `order: sequence` to `environment.{entry}`.")
