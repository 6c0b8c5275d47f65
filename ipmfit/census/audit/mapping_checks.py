"""Warnings about an analysis file that is valid, but probably does not say what the user means."""

from contextlib import suppress

import numpy as np
import pandas as pd

from ipmfit.census.formats.vocabulary import DORMANT, NOT_FOUND
from ipmfit.census.problems import WARNING, Finding
from ipmfit.census.sightings import observed
from ipmfit.census.values.cells import among
from ipmfit.census.values.columns import layout_of, written
from ipmfit.census.values.conventions import Header
from ipmfit.census.values.records import Records
from ipmfit.census.values.table import Column, is_yearly
from ipmfit.messages import InputError, Notice, listed
from ipmfit.spec.evaluation import fold
from ipmfit.spec.expressions import Name, Node, Quoted, names, source, walk
from ipmfit.types import Array

_MANY = 10  # individuals: fewer may all die by chance
_RETURNING = 0.1  # a few of the dead come back, through reused tags
_UNMAPPED = {
    "alive": (("survival", "dead"), "whatever has a size counts as alive, and all else as lost"),
    "recruit": (("recruit",), "every first sighting counts as a recruit"),
}


def check_assumed_fates(records: Records) -> None:
    """`status != "dead"` makes a survivor of a plant that was not found, and `not has_code(notes, 2)` of any blank."""
    role, size = ("survival", "size_next") if layout_of(records.spec) == "transitions" else ("alive", "size")
    if role not in records.columns:
        return
    node = records.columns[role][0]
    fate = records.numbers(role)
    unseen = np.isnan(records.numbers(size)) & ~np.isnan(fate)
    columns = [records.table.column(name) for name in names(node) if records.table.has_header(name)]
    named = _quoted(node)
    for column in columns:
        if named and (words := _never_measured(records, column, unseen, fate == 1)).any():
            cause = f"Individuals count as alive, though their `{column.name}` is one that never goes with a size"
            fix = f"If they died, or were not found, say so in `{role}`. If they live, name that status there."
            records.mark((fate == 1) & words[column.codes], "assumed-fate", cause, fix, show=column)
        if (words := among(column.keys, set(NOT_FOUND) - named)).any():
            spellings = ", ".join(
                source(Quoted(word)) for word in dict.fromkeys(column.texts.filter(words).to_pylist())
            )
            test = f"{written((Name(column.name),))} in [{spellings}]"
            fix = f"If so, {records.remedies.column(role, f'ifelse({test}, NA, {{{role}}})')}."
            for value, reading in enumerate(("dead", "alive")):
                cause = f"Individuals count as {reading}, though `{column.name}` suggests that they were not found"
                records.mark(unseen & (fate == value) & words[column.codes], "assumed-fate", cause, fix, show=column)
    if columns and role == "alive" and (rows := unseen & (fate == 1)).any():
        cause = f"Individuals count as alive where they have no size and nothing in {listed(c.name for c in columns)}"
        not_found = records.remedies.column(role, "ifelse(is_missing({size}) and ({alive}), NA, {alive})")
        fix = f"If they were not found, {not_found}."
        blank = np.logical_and.reduce([column.missing[column.codes] for column in columns])
        records.mark(rows & blank, "assumed-fate", cause, fix)


def _quoted(*nodes: Node) -> set[str]:
    return {fold(one.text) for node in nodes for one in walk(node) if isinstance(one, Quoted)}


def _never_measured(records: Records, column: Column, unseen: Array, living: Array) -> Array:
    """The words that no mapping names, and that no size goes with or follows: `status != "dead"` spares `eaten`."""
    word = np.asarray(column.keys.dictionary_encode().indices)

    def count(rows: Array) -> Array:
        return np.bincount(word[column.codes[living & rows]], minlength=len(word))[word]

    named = _quoted(*(node for nodes in records.columns.values() for node in nodes))
    unmeasured = count(unseen)
    doubtful = (unmeasured > 0) & (count(~unseen) == 0) & ~column.missing & (column.values != 1)
    doubtful &= ~among(column.keys, {*named, *NOT_FOUND, *DORMANT})
    if doubtful.any() and "id" in records.values:
        measured = pd.Series(records.years).where(living & ~unseen)
        last = measured.groupby(records.labels("id").codes).transform("max").to_numpy()
        doubtful &= count(last > records.years) <= _RETURNING * unmeasured
    return np.asarray(doubtful)


def check_unmapped(records: Records) -> list[Notice]:
    """Headers that would change how sightings are paired, and that the analysis passes over."""
    used = {cells.header for column in records.table.columns.values() for cells in column.pieces}
    headers = [Header.of(text) for text in records.table.headers]
    given = {*records.columns, *records.spec.columns}
    notices = [] if "plot" in given else _plots_censused_apart(records, headers)
    for role, (kinds, default) in _UNMAPPED.items():
        likely = [one.text for one in headers if one.text not in used and any(one.rank(k) is not None for k in kinds)]
        if likely and role not in given and not (role == "alive" and "survival" in records.columns):
            finding = f"The header `{likely[0]}` is not used. With no `{role}` under `columns`, {default}."
            fix = f"Map `{role}` to it, or write `{role}: NA` to confirm."
            if role == "alive" and layout_of(records.spec) == "long":
                fix += " If it is the fate up to the next census, map it as `survival`."
            notices.append(Notice("unused-column", finding, fix))
    for role in ("alive", "flowering", "seeds", "recruit") if layout_of(records.spec) == "wide" else ():
        sources = [name for node in records.columns.get(role, ()) for name in names(node)]
        if sources and not any(is_yearly(name) or name == "year" for name in sources):
            finding = f"{records.title(role)} has the same value at every census."
            fix = "Put `{year}` or `{yy}` where its headers have the year."
            notices.append(Notice("same-every-year", finding, fix))
    return notices


def _plots_censused_apart(records: Records, headers: list[Header]) -> list[Notice]:
    """With no `plot`, all that live in a site seem to vanish in a year when only other sites were visited."""
    seen = observed(records) & records.keep
    census, years = pd.factorize(records.years[seen], sort=True)
    for _, text in sorted((rank, one.text) for one in headers if (rank := one.rank("plot")) is not None)[:3]:
        with suppress(InputError):  # a repeated header
            column = records.table.column(text)
            keys = column.keys.dictionary_encode()
            sites = np.asarray(keys.indices)[column.codes[seen]]
            living = pd.Series(records.numbers("alive")[seen] == 1).groupby([sites, census]).sum().unstack()
            beside_many = (living.shift(1, axis=1) >= _MANY) | (living.shift(-1, axis=1) >= _MANY)
            for site, when in np.argwhere((living.isna() & beside_many).to_numpy())[:1]:
                finding = (
                    f"`{text}` {keys.dictionary[int(living.index[site])]} has no sightings in {years[when]:.10g}. "
                    "With no `plot` under `columns`, its individuals count as lost then, or as recruits afterwards."
                )
                fix = f"If it was not censused that year, {records.remedies.column('plot', source(Name(text)))}."
                return [Notice("plot-not-mapped", finding, fix)]
    return []


def check_filter(records: Records) -> list[Finding]:
    """`where: height > 0` takes single sightings out of a history, which changes the individual's fate."""
    dropped = records.filtered_out & observed(records) & ~np.isnan(records.years)
    if not dropped.any():
        return []
    ids = records.ids_before_filter()
    who = ids.codes.astype(np.int64)
    kept = records.keep & (ids.codes >= 0)
    census, years = pd.factorize(records.years, use_na_sentinel=False)
    plot_of = np.full(len(ids.texts) + 1, -1)  # of each individual that is kept
    plot_of[who[kept]] = records.labels("plot").codes[kept] + 1 if "plot" in records.values else 0
    visit = plot_of[who] * len(years) + census
    sighting = who * len(years) + census
    dropped &= np.isin(visit, visit[kept])
    doubles = dropped & np.isin(sighting, sighting[kept])
    # Where most have a double, the tags are those of another site or species, which the filter is there to remove.
    if doubles.sum() >= dropped.sum() / 2:
        return []
    positions = np.flatnonzero(dropped & ~doubles)
    rows = records.frame(positions, ["year"]).assign(id=ids.at(positions))
    cause = "`where` leaves out single sightings of individuals that it keeps, so they may count as lost or as recruits"
    fix = "Keep `where` for whole individuals, plots or years. To drop a size, make it `NA` with `ifelse`."
    return [Finding("filter-splits-histories", WARNING, cause, fix, rows)]
