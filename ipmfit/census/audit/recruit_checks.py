"""Years and plots that have parents and no recruits where many would be expected, or "recruits" and no parents."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ipmfit.census.audit.stakes import CountMatrix
from ipmfit.census.head_count import HeadCount
from ipmfit.census.mapped import Mapped
from ipmfit.census.model_use import ModelUse
from ipmfit.census.problems import WARNING, Finding, yaml_line
from ipmfit.census.recruits import ON_PARENTS_ROW
from ipmfit.census.values.columns import COUNTED, written
from ipmfit.census.visits import Visits
from ipmfit.messages import Notice, listed, told_sizes
from ipmfit.spec.expressions import Quoted, source
from ipmfit.types import Array

_MANY = 10  # recruits, at the rate of a poor year or plot: to find none then has a chance of 1 in 20,000
_DEATHS_FOR_EACH_RECRUIT = 20
_POOR = 0.1  # the quantile of the rates that stands for a poor year or plot
_MATTERS = 0.005  # recruits for each individual and step


def check_missing_recruits(mapped: Mapped, heads: HeadCount, model: ModelUse) -> list[Notice]:
    rows = mapped.transitions
    if not model.counts_recruits or not rows["recruit"].any():
        return []
    if COUNTED in rows and not rows[COUNTED].all() and not model.knows_uncounted:
        finding = (
            "Some parents' recruits are not in the file, and the rate that counts recruits does not leave them out."
        )
        remedy = f"Use the default `establishment`, or divide by `sum(ifelse({COUNTED}, seeds, NA))` in your own."
        return [Notice("missing-recruits", finding, remedy)]
    if COUNTED in mapped.records.columns or (model.knows_uncounted and not model.default_establishment):
        return []  # the user has said where recruits were counted

    visits = _parents_and_recruits(rows, mapped.spec.step)
    searched = visits
    places: list[str] = []
    tests: list[str] = []
    for by in (["year"], ["plot"], ["year", "plot"]):
        empty = _without_recruits(searched.groupby(by, as_index=False)[["parents", "recruits"]].sum())[by]
        searched = searched[~pd.MultiIndex.from_frame(searched[by]).isin(pd.MultiIndex.from_frame(empty))]
        for place, test in _described(empty, mapped):
            places.append(place)
            tests.append(test)
    if not places:
        return _hardly_any(rows)
    expected = (visits["parents"].sum() / searched["parents"].sum() - 1) * searched["recruits"].sum()
    share = float(expected / visits["individuals"].sum())
    if share < _MATTERS or heads.other_arrivals > 2 * expected:  # then the mapping misses recruits everywhere
        return []
    effect = CountMatrix(rows).of_more_recruits(share)
    finding = (
        f"There are no recruits {listed(places, 3)}, where about {expected:,.0f} would be expected. "
        f"If nobody searched, λ is too low by about {effect:.2g}."
    )
    line = yaml_line(COUNTED, f"not ({' or '.join(tests)})")
    remedy = f"If so, under `columns` write `{line}`. If there really were none, write `{COUNTED}: TRUE`."
    return [Notice("missing-recruits", finding, remedy, effect)]


def _hardly_any(rows: pd.DataFrame) -> list[Notice]:
    """In a planted or a tagged cohort, a few slips in the tags are the only "recruits"."""
    counted = rows[rows[COUNTED]] if COUNTED in rows else rows
    recruits = int(counted["recruit"].sum())
    deaths = int((counted["survival"] == 0).sum())
    if deaths < _DEATHS_FOR_EACH_RECRUIT * max(recruits, 2):
        return []
    finding = f"The census has {deaths:,} deaths and only {recruits:,} recruits, so λ is nearly that of survival alone."
    remedy = (
        f"If there really were so few, under `columns` write `{COUNTED}: TRUE`. "
        "If only a cohort was followed, give `establishment` and `recruit_size`."
    )
    return [Notice("missing-recruits", finding, remedy)]


def check_unchecked_recruits(mapped: Mapped, model: ModelUse) -> list[Notice]:
    """Recruits that no head count can bear out. Mapping `recruits_counted` vouches for them."""
    if not model.counts_recruits or COUNTED in mapped.records.columns or not mapped.transitions["recruit"].any():
        return []
    return _undated_newborns(mapped) or _below_the_smallest(mapped)


def _undated_newborns(mapped: Mapped) -> list[Notice]:
    """With one census there is no head count to show that those marked as newborns are one step's recruits."""
    rows = mapped.transitions
    if mapped.spec.newborns is None or rows["year"].notna().any():
        return []
    matrix = CountMatrix(rows)
    effect = matrix.of_more_recruits(-matrix.recruits)
    finding = (
        f"With no second year, the {rows['recruit'].sum():,} newborns stand for the next step's recruits. "
        f"They add about {effect:.2g} to λ."
    )
    remedy = (
        f"If they are one step's young, all counted where the parents were, under `columns` write `{COUNTED}: TRUE`. "
        "If they are a sample, or of several ages, give `establishment`."
    )
    return [Notice("unchecked-recruits", finding, remedy, effect)]


def _below_the_smallest(mapped: Mapped) -> list[Notice]:
    """If the smallest size that is tagged was lowered, all that had lain below it seem to be recruits."""
    rows = mapped.transitions
    smallest, tenth, low_middle, high_middle = rows["size"].quantile([0.005, 0.1, 0.45, 0.55])
    if not tenth - smallest < high_middle - low_middle:  # sizes thin out by themselves, and show no limit of tagging
        return []
    sizes = rows.loc[rows["recruit"] & ~rows.get(ON_PARENTS_ROW, pd.Series(False, rows.index)), "size_next"]
    below = sizes[sizes < smallest]
    share = len(below) / max(rows["size"].count(), 1)
    if len(below) < len(sizes) / 2 or share < 0.1:
        return []
    effect = CountMatrix(rows).of_more_recruits(-share, below)
    finding = (
        f"{len(below):,} recruits are below {told_sizes(smallest)}, where nobody was followed before. "
        f"They add about {effect:.2g} to λ, and their own survival is a guess."
    )
    remedy = (
        "If the smallest size that is tagged was lowered, keep to the old one with `where`. "
        f"If they are one step's young, under `columns` write `{COUNTED}: TRUE`."
    )
    return [Notice("unchecked-recruits", finding, remedy, effect)]


def check_first_censuses(mapped: Mapped, model: ModelUse) -> list[Finding]:
    rows = mapped.transitions
    founders, places, test = first_censuses(mapped)
    share = founders.sum() / max((~rows["recruit"]).sum(), 1)
    if not model.counts_recruits or share < _MATTERS:
        return []
    effect = CountMatrix(rows).of_more_recruits(-share, rows.loc[founders, "size_next"])
    cause = (
        f"{founders.sum():,} recruits {places} are of all sizes and have no parents there. "
        f"If that was a first census, λ is too high by about {effect:.2g}"
    )
    fix = f"If so, under `census` write `{mapped.records.remedies.where_also(test)}`."
    return [Finding("head-count", WARNING, cause, fix, rows.loc[founders, ["file", "row", "id", "year"]], effect)]


def first_censuses(mapped: Mapped) -> tuple[Array, str, str]:
    """A plot's first census may be entered as rows with only a next size, which makes everyone in it a recruit.

    Gives those rows, where they are in words, and a test that is true of all other rows.
    """
    rows = mapped.transitions
    visits = Visits.of(rows, mapped.spec.step)
    recruit = rows["recruit"].to_numpy(bool)
    grown = recruit & (rows["size_next"] > rows["size"].quantile(0.25)).to_numpy()
    recruits = visits.count(recruit)
    is_first = (visits.count(~recruit) == 0) & (recruits >= _MANY) & (visits.count(grown) > recruits / 2)
    founders = is_first[visits.of_row] & rows["year"].notna().to_numpy()
    described = list(_described(rows[founders].filter(["year", "plot"]).drop_duplicates(), mapped))
    places = listed((place for place, _ in described), 3)
    return founders, places, f"not coalesce({' or '.join(test for _, test in described)}, FALSE)"


def _parents_and_recruits(rows: pd.DataFrame, step: float) -> pd.DataFrame:
    """For each year and plot whose recruits are in the file. Parents are seeds, if the census has them."""
    visits = Visits.of(rows, step)
    individuals = ~rows["recruit"] & (rows["size"].notna() | rows["survival"].notna()) & rows.get(COUNTED, True)
    parents = next((rows[name].fillna(0) for name in ("seeds", "flowering") if name in rows), 1.0) * individuals
    counts = {
        "year": visits.years[visits.census],
        "plot": visits.plots.astype("str")[visits.plot],
        "individuals": visits.count(individuals.to_numpy(bool)),
        "parents": np.bincount(visits.of_row, parents, len(visits.plot)),
        "recruits": visits.count(rows["recruit"].to_numpy(bool)),
    }
    return pd.DataFrame(counts).query("individuals > 0")


def _without_recruits(units: pd.DataFrame) -> pd.DataFrame:
    """Recruitment varies a great deal, so the yardstick is a poor year or plot, and not the average."""
    rates = (units["recruits"] / units["parents"])[(units["recruits"] > 0) & (units["parents"] > 0)]
    poor = rates.quantile(_POOR, interpolation="lower")
    return units[(units["recruits"] == 0) & (units["parents"] * poor >= _MANY)]


def _described(empty: pd.DataFrame, mapped: Mapped) -> Iterator[tuple[str, str]]:
    """Some years, plots, or years of plots: in words, and as a test of a row."""
    if empty.empty:
        return
    for plot, visits in empty.groupby("plot") if "plot" in empty else [(None, empty)]:
        words, tests = [], []
        if "year" in visits:
            years = [f"{year:.10g}" for year in visits["year"]]
            words.append(f"after {listed(years, 5)}")
            tests.append(f"year in [{', '.join(years)}]")
        if plot is not None:
            words.append(f"in plot {plot}")
            tests.append(_test_for_plot(mapped, str(plot)))
        yield " ".join(words), " and ".join(tests)


def _test_for_plot(mapped: Mapped, plot: str) -> str:
    nodes = mapped.records.columns["plot"]
    parts = plot.split("/", len(nodes) - 1)  # a compound plot is stored as north/3
    return " and ".join(
        f"{written((node,))} == {source(Quoted(part))}" for node, part in zip(nodes, parts, strict=False)
    )
