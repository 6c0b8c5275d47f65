"""Splitting the tables into the groups of `by`."""

from dataclasses import dataclass

import numpy as np

from ipmfit import limits
from ipmfit.messages import InputError, Notice
from ipmfit.rates.model import Level
from ipmfit.rates.rows import CENSUS, POOLED, Rows, distinct_rows, in_order, label
from ipmfit.spec.evaluation import fold

ALL = "all"
_MANY_CHANGES = 0.05


@dataclass(frozen=True)
class Group:
    name: str
    levels: dict[str, Level]  # the value of each column of `by`
    tables: dict[str, Rows]


def split(tables: dict[str, Rows], by: tuple[str, ...]) -> tuple[list[Group], list[Notice]]:
    """A second table is split too if it has the columns, and is shared otherwise."""
    if not by:
        return [Group(ALL, {}, tables)], []
    census = tables[CENSUS]
    notices: list[Notice] = []
    try:
        for column in by:
            census, regrouped = _recruits_with_their_parents(census, column)
            notices += regrouped
        codes, levels = zip(*map(census.levels, by), strict=True)
    except InputError as fault:
        raise fault.at("by") from None
    combination, first = distinct_rows(list(codes))
    placed = np.all([column >= 0 for column in codes], axis=0)
    if not placed.any() or placed[first].sum() > limits.GROUPS:
        cause = f"this makes {placed[first].sum():,} groups; there must be from 1 to {limits.GROUPS:,}."
        raise InputError(cause, place="by", fix="Choose a column such as the site or the treatment.")
    shared = {POOLED if n == CENSUS else n: Rows(rows.frame, rows.headers, shared=True) for n, rows in tables.items()}
    groups = []
    for row in in_order(first[placed[first]], codes):
        values = {column: labels[code[row]] for column, labels, code in zip(by, levels, codes, strict=True)}
        group_tables = {name: _part_of(rows, values) if name != POOLED else rows for name, rows in shared.items()}
        group_tables[CENSUS] = census.subset(combination == combination[row])
        groups.append(Group(", ".join(map(label, values.values())), values, group_tables))
    if len({group.name for group in groups}) < len(groups):
        raise InputError(
            "two groups have the same name.", place="by", fix="Take the commas out of these columns' values."
        )
    if not placed.all():
        finding = (
            f"{np.sum(~placed):,} transitions have no {' or '.join(by)}, and are in no group: {census.locate(~placed)}."
        )
        notices.append(Notice("no-group", finding, "Fill in the column, or give it a default with coalesce()."))
    return groups, notices


def _recruits_with_their_parents(census: Rows, column: str) -> tuple[Rows, list[Notice]]:
    """A recruit's row has the covariates of the year in which it was seen, and its seed was set the year before.

    Where plots burn in alternate years, `by: burned` would divide each group's recruits by the other's seeds.
    """
    frame = census.frame
    later = f"{column}_next"
    if later not in census:
        return census, []
    visit = [name for name in ("plot", "year") if name in census]
    now = frame[column].astype(object)
    adults = frame.loc[~frame["recruit"], visit].assign(now=now, later=frame[later].astype(object))
    followed = adults.dropna(subset=["now", "later"])
    if not (changes := followed["now"] != followed["later"]).any():
        return census, []
    visits = adults.groupby(visit, observed=True)
    if (visits[["now", "later"]].nunique() <= 1).all(axis=None):
        before = frame[visit].join(visits["now"].first(), on=visit)["now"]
        moved = (frame["recruit"] & before.notna() & (before != now)).to_numpy()
        finding = (
            f"`{column}` changes between censuses. {moved.sum():,} recruits are counted in the group that their plot "
            "was in a step before they were seen, with the seeds that they came from."
        )
        values = now.mask(moved, before).astype(frame[column].dtype)
        notices = [Notice("recruits-regrouped", finding, "Nothing needs mending.")] if moved.any() else []
        return Rows(frame.assign(**{column: values}), census.headers), notices
    finding = (
        f"`{column}` changes in {changes.mean():.0%} of transitions. Recruits are in the group of their first "
        "sighting, which may not be the group of the seeds that they came from."
    )
    remedy = "If it belongs to a plot and a year, map `plot`. If it belongs to the individual, make it a covariate."
    return census, [Notice("group-changes", finding, remedy)] if changes.mean() > _MANY_CHANGES else []


def _part_of(rows: Rows, values: dict[str, Level]) -> Rows:
    keep = []
    for column in values:
        if column in rows:
            codes, levels = rows.levels(column)
            wanted = fold(label(values[column]))
            keep.append(np.isin(codes, [code for code, level in enumerate(levels) if fold(label(level)) == wanted]))
    return rows.subset(np.all(keep, axis=0)) if keep else rows
