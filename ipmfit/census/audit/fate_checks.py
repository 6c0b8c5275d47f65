"""Warnings about what happened to individuals: their fates and their reproduction."""

import numpy as np
import pandas as pd

from ipmfit.census.audit.other_columns import Category
from ipmfit.census.formats.vocabulary import DORMANT
from ipmfit.census.mapped import Mapped
from ipmfit.census.model_use import ModelUse
from ipmfit.census.problems import KNOWN_RECRUITS, RISEN, Finding, found, yaml_line, yaml_list
from ipmfit.census.recruits import ON_PARENTS_ROW
from ipmfit.census.values.columns import COUNTED, written
from ipmfit.census.values.conventions import Header
from ipmfit.census.values.records import Records

_MANY_BLANKS = 0.05


def audit_transitions(mapped: Mapped, model: ModelUse) -> list[Finding]:
    """What can be wrong in any layout."""
    table = mapped.transitions
    survival = table["survival"]
    has_next = table["size_next"].notna()
    findings = found(
        table,
        (survival == 0) & has_next & ~table["recruit"],
        "dead-with-size",
        "Individuals that died have a next size, which enters the growth fit",
        f"Correct the fate or the size{_without_sizes_of_the_dead(mapped.records)}.",
    )
    needs_size = ~(table.filter([f"{word}_next" for word in DORMANT]) == 1).any(axis=1)
    if model.monocarpic and "flowering" in table:
        needs_size &= table["flowering"] != 1
    if mapped.histories and COUNTED in table:  # a fate that looks forward is known before the next census is
        needs_size &= table[COUNTED]
    findings += found(
        table,
        (survival == 1) & ~has_next & needs_size,
        "survivor-without-size",
        "Survivors have no next size, so they count for survival but not for growth",
        "That is sound if they were missed or damaged at random. If they were dormant, give them a stage.",
    )
    could_breed = table["size"].notna() & ((survival == 1) | (not model.post_breeding))
    if "flowering" in table:
        findings += _flowering(table, could_breed, mapped.records, model)
    if "seeds" in table:
        findings += _seeds(table, could_breed, mapped.records, model)
    return findings


def _without_sizes_of_the_dead(records: Records) -> str:
    if "size_next" in records.columns:
        return f", or {records.remedies.column('size_next', 'ifelse(coalesce({survival}, 1), {size_next}, NA)')}"
    if "alive" in records.columns:
        return f", or {records.remedies.column('size', 'ifelse(coalesce({alive}, 1), {size}, NA)')}"
    return ""


def _flowering(table: pd.DataFrame, could_breed: pd.Series, records: Records, model: ModelUse) -> list[Finding]:
    flowering = table["flowering"]
    blank = flowering.isna() & could_breed
    share = blank.sum() / max(could_breed.sum(), 1)
    fix = f"If an empty cell means no, {records.remedies.column('flowering', 'coalesce({flowering}, 0)')}."
    findings = []
    if (flowering == 1).any() and not (flowering == 0).any():
        cause = "`flowering` is only ever 1 or missing, so every individual would be taken to flower"
        findings = found(table, blank, "incomplete-flowering", cause, fix)
    elif share > _MANY_BLANKS and model.sums_parents:
        cause = (
            f"`flowering` is missing for {share:.0%} of individuals, and the rest get all recruits, which inflates λ"
        )
        if not (table["survival"][blank] == 1).any() and not model.monocarpic:
            cause = "The dead have no `flowering`, but the model has them reproduce like the rest, which inflates λ"
            fix = f"If only survivors reproduce, use `life_cycle: post-breeding`. {fix}"
        findings = found(table, blank, "incomplete-flowering", cause, fix)
    return findings + found(
        table,
        (flowering == 1) & (table["survival"] == 1) & table["size_next"].notna() & model.monocarpic,
        "monocarp-survived",
        "The life cycle is monocarpic, but individuals survived flowering, and the model has them die",
        "Correct those rows, or use `life_cycle: iteroparous`.",
    )


def _seeds(table: pd.DataFrame, could_breed: pd.Series, records: Records, model: ModelUse) -> list[Finding]:
    fix = f"If an empty cell means none, {records.remedies.column('seeds', 'coalesce({seeds}, 0)')}. "
    if "flowering" in table:
        parents = (table["flowering"] == 1) & ((table["survival"] == 1) | (not model.post_breeding))
        searched = f"ifelse({COUNTED}, flowering, NA)" if COUNTED in table else "flowering"
        fix += (
            "If only a sample was counted, under `rates` write "
            f"`establishment: sum(recruit) / (sum({searched}) * mean(ifelse({searched}, seeds, NA)))`."
        )
    else:
        parents = could_breed
        fix += f"If it means no flowering, {records.remedies.column('flowering', 'coalesce({seeds}, 0) > 0')}."
    findings = found(
        table,
        parents & table["seeds"].isna() & model.sums_parents,
        "incomplete-seeds",
        f"Of {parents.sum():,} parents some have no `seeds`, and the rest get their recruits, which inflates λ",
        fix,
    )
    if "flowering" not in table:
        return findings
    return findings + found(
        table,
        (table["flowering"] == 0) & (table["seeds"] > 0),
        "seeds-without-flowering",
        "Individuals that did not flower have seeds, which count for establishment but not for the seed fit",
        "Correct `flowering` or `seeds` in those rows.",
    )


def _telling_apart(mapped: Mapped, categories: list[Category]) -> str:
    """A longer id is offered only if it parts most of the repeats."""
    rows = mapped.transitions[["id", "year"]]
    own_row = ~mapped.transitions.get(ON_PARENTS_ROW, pd.Series(False, rows.index))
    repeats = rows[own_row].duplicated().sum()
    for category in categories if repeats and "id" in mapped.records.columns else ():
        is_place = Header.of(category.header).suggests("plot", "species")
        if is_place and rows.assign(place=category.codes)[own_row].duplicated().sum() < 0.2 * repeats:
            line = "id: " + yaml_list([category.name, *(written((node,)) for node in mapped.records.columns["id"])])
            return f"If tags repeat from one `{category.header}` to another, under `columns` write `{line}`."
    return "If two individuals share a tag, give one its own."


def _after_last_outcomes(table: pd.DataFrame) -> pd.Series:
    """The rows of the last census, if none has a fate. Nobody has been back yet, so no death can have been missed."""
    has_outcome = table["size"].notna() & (table["survival"].notna() | table["size_next"].notna())
    return table["year"] > table["year"][has_outcome].max()


def audit_given_transitions(mapped: Mapped, categories: list[Category], model: ModelUse) -> list[Finding]:
    """What can be wrong when the user did the pairing."""
    table = mapped.transitions
    remedy = mapped.records.remedies.column
    if ON_PARENTS_ROW in table:  # these rows are ours, and have their parent's id
        table = table[~table[ON_PARENTS_ROW]]
    no_fate = table["survival"].isna() & table["size"].notna()
    findings = found(
        table,
        no_fate & table["size_next"].notna(),
        "size-without-fate",
        "Individuals have a next size but no survival, so these survivors are left out of the survival fit",
        f"If they survived, {remedy('survival', 'ifelse(is_missing({size} + {size_next}), {survival}, 1)')}.",
    )
    spent = (table["flowering"] == 1) & model.monocarpic if "flowering" in table else False
    awaiting = no_fate & _after_last_outcomes(table)
    spared = "is_missing({size})"
    if awaiting.any():
        spared += f" or year in [{', '.join(f'{year:.10g}' for year in sorted(table['year'][awaiting].unique()))}]"
    as_dead = "ifelse(" + spared + ", {survival}, coalesce({survival}, not is_missing({size_next})))"
    findings += found(
        table,
        no_fate & table["size_next"].isna() & np.logical_not(spent) & ~awaiting,
        "unknown-fate",
        "Individuals have neither a survival nor a next size. If some of them died, λ is too high",
        f"To count them as dead, {remedy('survival', as_dead)}.",
    )
    as_newborns = yaml_line("newborns", mapped.records.remedies.text_of("recruit"))
    findings += found(
        table,
        table["recruit"] & table["size"].notna(),
        "recruit-with-size",
        "Recruits have a size already, so their `size_next` is taken as a recruit's size though they are a step older",
        f"If `size` is their size as recruits, write `{as_newborns}` and `recruit: NA`.",
    )
    # Recruits have no fate, or all have the same one. The odd one out was there before, but went unmeasured.
    fated = table["recruit"] & table["size"].isna() & table["survival"].notna()
    findings += found(
        table,
        fated & (fated.sum() < table["recruit"].sum() / 2),
        "recruit-with-fate",
        "Rows count as recruits but have a survival, unlike other recruits, so they may be unmeasured adults",
        f"If so, {remedy('recruit', 'is_missing(coalesce({size}, {survival})) and not is_missing({size_next})')}.",
    )
    year = table["year"]
    if year.isna().all():
        return findings
    individual = pd.factorize(table["id"])[0]
    findings += found(
        table,
        pd.DataFrame({"id": individual, "year": year}).duplicated(keep=False) & year.notna(),
        "repeated-id",
        "An id is in more than one row of a year, and each row is counted",
        f"{_telling_apart(mapped, categories)} If a row was entered twice, remove one.",
    )
    measured = table["size"].notna() | table["size_next"].notna() | (table["survival"] == 1)
    seen = year.where(measured).groupby(individual)
    fix = "Correct the fate, or if the tag was used again, give the second individual its own id."
    findings += found(table, (table["survival"] == 0) & (seen.transform("max") > year), "dead-then-alive", RISEN, fix)
    fix = "If they were dormant or missed, say who is a recruit with `recruit` under `columns`."
    return findings + found(
        table, table["recruit"] & (seen.transform("min") < year), "recruit-seen-before", KNOWN_RECRUITS, fix
    )
