"""Changes to the mapping that might balance the head count, the likeliest first. `balance` tries them."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ipmfit.census.audit.other_columns import Category
from ipmfit.census.head_count import HeadCount
from ipmfit.census.mapped import Mapped
from ipmfit.census.problems import yaml_line
from ipmfit.census.visits import Visits
from ipmfit.spec.census import FIRST_SIGHTING, CensusSpec

_MOST_FLAG_LEVELS = 12
_FEWEST_IN_A_PLOT = 10
_HAS_ONLY_A_NEXT_SIZE = "is_missing({size}) and not is_missing({size_next})"


@dataclass(frozen=True)
class Mend:
    condition: str
    key: str
    value: str
    otherwise: str = ""

    @property
    def is_column(self) -> bool:
        return self.key not in CensusSpec.model_fields

    @property
    def remedy(self) -> str:
        line = yaml_line(self.key, self.value)
        section = "columns" if self.is_column else "census"
        return f"If {self.condition}, under `{section}` write `{line}`. {self.otherwise}".strip()

    def applied_to(self, spec: CensusSpec) -> CensusSpec:
        change = {"columns": spec.columns | {self.key: self.value}} if self.is_column else {self.key: self.value}
        return spec.model_copy(update=change)


def plots(mapped: Mapped, categories: list[Category], heads: pd.DataFrame, direction: int) -> Iterator[Mend]:
    """A column that has no rows at all for most of these heads' levels, a step earlier (-1), then (0) or later (+1)."""
    rows = mapped.transitions
    places = ["file", "row", "year"]
    concerned = pd.MultiIndex.from_frame(rows[places]).isin(pd.MultiIndex.from_frame(heads[places]))
    if not concerned.any() or rows["year"].nunique() < 2:
        return
    established = ~rows["recruit"].to_numpy(bool)
    ids = rows["id"].array
    same_individual = np.asarray(ids[1:] == ids[:-1])
    for category in sorted(categories, key=lambda one: len(one.levels)):
        visits = Visits.of(rows[["year"]].assign(plot=category.codes), mapped.spec.step)
        censused = visits.count(established) > 0
        neighbour = {-1: visits.previous_has(censused), 0: censused, 1: visits.next_has(censused)}[direction]
        stays = (np.diff(category.codes)[same_individual] == 0).all() and (category.codes >= 0).all()
        # A year of birth would explain every arrival too, but a plot begins with individuals of all sizes.
        is_cohort = direction <= 0 and rows["size"][concerned].median() < rows["size"].quantile(0.25)
        roomy = established.sum() >= _FEWEST_IN_A_PLOT * censused.sum()
        if stays and roomy and not is_cohort and neighbour[visits.of_row[concerned]].mean() < 0.2:
            yield Mend(f"not every `{category.header}` was censused every time", "plot", category.name)
            return


def fates(mapped: Mapped) -> Iterator[Mend]:
    if mapped.spec.layout != "transitions":
        yield Mend("those that were never seen again died", "lost", "dead")
        return
    filled_in = mapped.records.remedies.filled_in
    blank_is_dead = filled_in("ifelse(is_missing({size}), NA, coalesce({survival}, 0))")
    yield Mend("an empty cell is a death", "survival", blank_is_dead)
    measured_again = filled_in("ifelse(is_missing({size}), NA, not is_missing({size_next}))")
    yield Mend("just the survivors have a next size", "survival", measured_again)


def more_recruits(mapped: Mapped, heads: HeadCount, categories: list[Category]) -> Iterator[Mend]:
    condition = "they are recruits"
    if mapped.spec.layout != "transitions":
        yield Mend(condition, "recruit", "NA")
        return
    rows = mapped.transitions
    gains = (heads.table["other_arrivals"] + heads.table["recruits"])[heads.table["checked"]]
    expected = gains.groupby(heads.table["year"] + mapped.spec.step).sum()
    flags = []
    for category in categories:
        for level in range(len(category.levels)) if len(category.levels) <= _MOST_FLAG_LEVELS else ():
            flagged = rows.loc[(category.codes == level) & ~rows["recruit"], ["year", "size", "survival"]]
            mismatch = (flagged["year"].value_counts().reindex(expected.index, fill_value=0) - expected).abs().sum()
            looks_young = flagged["size"].median() < rows["size"].median() and flagged["survival"].nunique() > 1
            if looks_young and mismatch < 0.2 * expected.sum():
                flags.append((mismatch, category.test_for(level)))
    if flags:
        yield Mend(condition, "newborns", min(flags)[1])
    if heads.ids_link:
        yield Mend(condition, "newborns", FIRST_SIGHTING)
    yield Mend(condition, "recruit", mapped.records.remedies.filled_in(_HAS_ONLY_A_NEXT_SIZE))


def fewer_recruits(mapped: Mapped, categories: list[Category], largest: float) -> Iterator[Mend]:
    rows = mapped.transitions
    key = "recruit" if mapped.spec.newborns is None else "newborns"
    recruit = rows["recruit"].to_numpy(bool)
    large = recruit & (rows["size_next"] > largest).to_numpy()
    own_rows = mapped.spec.layout == "transitions" and key == "recruit"  # else a recruit is marked where it has a size
    filled_in = mapped.records.remedies.filled_in
    if own_rows:
        is_new, size, everyone = map(filled_in, ("is_missing({size})", "{size_next}", _HAS_ONLY_A_NEXT_SIZE))
    else:
        is_new, size = map(filled_in, ("is_missing(previous({size}))", "{size}"))
        everyone = is_new if key == "newborns" else "NA"
    otherwise = f"If all are recruits, write `{yaml_line(key, everyone)}`."
    for category in categories:
        small = category.count(recruit & ~large)
        others = category.count(~recruit)
        marks_recruits = small > 0.6 * (recruit & ~large).sum()
        marks_recruits &= (category.count(large) < 0.2 * large.sum()) & (own_rows | (others < 2 * small))
        for level in np.flatnonzero(marks_recruits).tolist():
            test = f"{is_new} and {category.test_for(level)}" if own_rows else category.test_for(level)
            yield Mend(f"`{category.header}` marks the recruits", key, test, otherwise)
    yield Mend("so", key, f"{is_new} and {size} <= {largest:.4g}", otherwise)
