"""`pooled-populations`: one model for several species, or for other groups that clearly cannot share one."""

import re
from collections.abc import Collection, Sequence

import numpy as np
import pandas as pd

from ipmfit.census.audit.other_columns import Category
from ipmfit.census.mapped import Mapped
from ipmfit.census.model_use import ModelUse
from ipmfit.census.problems import yaml_line, yaml_list
from ipmfit.census.values.conventions import Header
from ipmfit.messages import Notice, listed
from ipmfit.spec.expressions import names
from ipmfit.types import Array

_SPECIES = re.compile(
    r"((plant|tree|animal|focal) )?(sp|spp|spec|species|taxon|taxa|genus|latin|binomial|scientific|especies?|esp[eè]ce)"
    r"( ?(name|code|id|no))?"
)
_OTHER_ORGANISM = re.compile(r"host|neighbo|nurse|canopy|substrate|phorophyte|support|competitor|prey|dominant")
_LATIN_NAME = re.compile(r"[A-Z]([a-z]+[ _.]|\. ?)[a-z]{2,}(a|us|um|is|i|ae|ns|es|or|ex|ix)\b.*")
_FEWEST = 50  # individuals in a group whose growth is compared
_SMALLEST_SHARE = 0.1
_FAR_APART = 0.3  # in the growth of numbers over one step
_STANDARD_ERRORS = 5


def names_species(header: str, values: Sequence[str]) -> bool:
    """Whether the header says so, or the values read as Latin names."""
    words = Header.of(header).words
    if _SPECIES.fullmatch(words):
        return True
    latin = [bool(_LATIN_NAME.fullmatch(value)) for value in values]
    return bool(latin) and sum(latin) > 0.7 * len(latin) and not _OTHER_ORGANISM.search(words)


def check_pooling(mapped: Mapped, categories: list[Category], model: ModelUse, wanted: Collection[str]) -> list[Notice]:
    rows = mapped.transitions
    columns = mapped.records.columns
    modelled = [*wanted, *model.by, *(["plot"] if model.uses_plot else [])]
    in_model = {name for entry in modelled for node in columns.get(entry, ()) for name in names(node)}
    in_model = {mapped.records.table.column(name).pieces[0].header for name in in_model}
    candidates = [one for one in categories if one.header not in in_model and _varies_in_a_group(rows, one, model.by)]
    for category in sorted(candidates, key=lambda one: len(one.levels)):
        present = [category.levels[level] for level in np.flatnonzero(category.count(category.codes >= 0))]
        if names_species(category.header, present) and _is_permanent(rows, category):
            finding = f"One model is fitted to {len(present):,} species in `{category.header}`: {listed(present, 3)}."
            return [
                Notice(
                    "pooled-populations", f"{finding} Its λ is that of none of them.", _remedy(mapped, category, model)
                )
            ]
    for category in candidates:
        if (growth := _unlike_growth(rows, category)) and _is_permanent(rows, category):
            told = " and by ".join(f"{factor:.2f} in {level}" for level, factor in growth.items())
            finding = f"One model is fitted to all of `{category.header}`, but each step multiplies numbers by {told}."
            effect = float(np.ptp(list(growth.values()))) / 2
            return [Notice("pooled-populations", finding, _remedy(mapped, category, model), effect)]
    return []


def _remedy(mapped: Mapped, category: Category, model: ModelUse) -> str:
    by = f"by: {yaml_list([*model.by, category.header])}" if model.by else yaml_line("by", category.header)
    commonest = int(category.count(category.codes >= 0).argmax())
    where = mapped.records.remedies.where_also(category.test_for(commonest))
    return f"For a model of each, add `{by}`. To keep one, write `{where}`."


def _varies_in_a_group(rows: pd.DataFrame, category: Category, by: tuple[str, ...]) -> bool:
    """A few stray cells are more likely slips than a population."""
    known = category.codes >= 0
    if by := tuple(name for name in by if name in rows):
        counts = rows.loc[known, list(by)].assign(level=category.codes[known]).value_counts()
        commonest = counts.groupby(list(by), observed=True).max().sum()
    else:
        commonest = category.count(known).max()
    return bool(known.sum() - commonest >= max(5, 0.01 * known.sum()))


def _is_permanent(rows: pd.DataFrame, category: Category) -> bool:
    """Whether individuals keep their level. The rows are in order of id."""
    ids = rows["id"].array
    same_individual = np.asarray(ids[1:] == ids[:-1]) & (category.codes[1:] >= 0) & (category.codes[:-1] >= 0)
    changes = same_individual & (category.codes[1:] != category.codes[:-1])
    ids_repeat = rows.duplicated(["id", "year"]).mean() > 0.05  # as tags do from one species to the next
    return bool(ids_repeat or changes.sum() <= 0.02 * same_individual.sum())


def _unlike_growth(rows: pd.DataFrame, category: Category) -> dict[str, float]:
    """Survivors and recruits for each individual, in the two levels that differ most, if they differ by far.

    Only levels that could be populations count. Those of a fate, a stage or a cohort lack deaths, recruits or years.
    """
    recruit = rows["recruit"].to_numpy(bool)
    survival = rows["survival"].to_numpy()
    individuals = category.count(~recruit & ~np.isnan(survival))
    whole = (individuals >= _FEWEST) & (individuals >= _SMALLEST_SHARE * individuals.sum())
    if whole.sum() < 2:
        return {}
    survivors = category.count(~recruit & (survival == 1))
    recruits = category.count(recruit)
    whole &= (survivors > 0) & (survivors < individuals) & (recruits > 0)
    years = rows["year"].fillna(0).to_numpy()
    for year in (years[~recruit].min(), years[~recruit].max()):
        whole &= category.count(~recruit & (years == year)) > 0
    if whole.sum() < 2 or _is_size_class(rows["size"].to_numpy(), category):
        return {}
    levels = np.flatnonzero(whole)
    surviving = survivors[levels] / individuals[levels]
    arriving = recruits[levels] / category.count(~recruit)[levels]
    growth = surviving + arriving
    variance = (surviving * (1 - surviving) + arriving) / individuals[levels]
    low, high = growth.argmin(), growth.argmax()
    if growth[high] - growth[low] < max(_FAR_APART, _STANDARD_ERRORS * np.sqrt(variance[low] + variance[high])):
        return {}
    return {category.levels[levels[place]]: float(growth[place]) for place in (low, high)}


def _is_size_class(sizes: Array, category: Category) -> bool:
    ranks = pd.Series(sizes).rank().dropna()
    return bool(ranks.groupby(category.codes[ranks.index]).transform("mean").var() > 0.7 * ranks.var())
