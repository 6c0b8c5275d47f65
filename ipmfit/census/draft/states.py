"""Ages and stages, which a draft offers in comments. Whether they belong in the model is for the user to say."""

import re

import pandas as pd

from ipmfit.census.draft.balancing import try_reading
from ipmfit.census.draft.candidates import Candidate, Candidates, quoted
from ipmfit.census.draft.guesses import Guess, Offer, Reading
from ipmfit.census.draft.individuals import Timeline
from ipmfit.census.values.table import Table

_ENOUGH = 20  # transitions, for an age class or a stage
_FEWEST_MOVES = 5
_MOST_STAGES = 4


def offer_age(reading: Reading, columns: Candidates, timeline: Timeline) -> Offer | None:
    """Age is counted in steps, and recruits are of age 0 when they are first seen."""
    ages = [(column.name, column.values) for column in _named(columns, "age") if column.is_measurement]
    births = [column for column in _named(columns, "birth") if column.holds_years]
    ages += [(f"year - {column.name}", timeline.censuses - column.values) for column in births]
    for expression, years in ages:
        known = years[years >= 0]
        if len(known) < len(years) / 2:
            continue
        if timeline.step > 1:
            expression = f"floor(({expression}) / {timeline.step:g})"
        elif timeline.step < 1 or (known % 1).any():
            continue
        elif known.min() == 1:
            expression += " - 1"
        entries = {"age": expression}
        rows = _transitions(reading, entries, columns.table)
        if rows is None:
            continue
        survivors = rows.loc[(rows["survival"] == 1) & rows["size"].notna(), "age"].dropna().sort_values()
        if len(survivors) > _ENOUGH and (last := int(survivors.iloc[-_ENOUGH])) > 0:
            rates = {"survival": "{fit: survival ~ size + age}", "growth": "{fit: size_next ~ size + age}"}
            return Offer("age", entries, [f"age: {{last: {last}}}"], rates)
    return None


def offer_stages(reading: Reading, columns: Candidates) -> Offer | None:
    """Where the stages are too many, too rare or not always recorded, the column is only pointed out."""
    named = [column for column in _named(columns, "stage") if len(column.counts) > 1]
    if not named:
        return None
    return _life_cycle_of_stages(reading, named, columns.table) or Offer(f"the stages in {named[0].name}", {}, [], {})


def _life_cycle_of_stages(reading: Reading, named: list[Candidate], table: Table) -> Offer | None:
    """Each stage has a size. Survivors move between stages as they were seen to, and recruits enter the commonest."""
    if not named[0].words or "life_cycle" in reading.model or "by" in reading.model:
        return None
    entries = {"stage": named[0].name}
    if reading.keys["layout"].value == "transitions":
        later = [column for column in named[1:] if column.header.words == named[0].header.words]
        if not later:
            return None
        entries["stage_next"] = later[0].name
    rows = _transitions(reading, entries, table)
    if rows is None:
        return None
    counts = rows.loc[rows["size"].notna(), "stage"].value_counts(dropna=False)
    stages = [str(stage) for stage in counts.index[counts >= _ENOUGH].dropna()]
    entering = rows.loc[rows["recruit"] & rows["stage_next"].isin(stages), "stage_next"]
    plain = all(re.fullmatch(r"[A-Za-z][A-Za-z0-9_]+", stage) for stage in stages)
    complete = len(stages) == len(counts) and rows.loc[rows["size_next"].notna(), "stage_next"].isin(stages).all()
    if not (plain and complete and 2 <= len(stages) <= _MOST_STAGES and len(entering)):
        return None

    paths = []
    rates = {"survival": "{fit: survival ~ size + stage}", "growth": "{fit: size_next ~ size + stage}"}
    reached = {entering.mode()[0]}
    for stage in stages:
        survivors = rows[(rows["stage"] == stage) & (rows["survival"] == 1)]
        moves = survivors.loc[survivors["stage_next"].isin(stages), "stage_next"].value_counts()
        targets = list(moves.index[moves >= _FEWEST_MOVES])
        reached |= set(targets)
        moving, chances = _moves(stage, targets)
        paths += moving
        rates |= chances
    if reached != set(stages):
        return None
    births = f"to: {entering.mode()[0]}, rate: flowering * seeds * establishment, size: recruit_size"
    paths += [f"{{kind: reproduction, from: {stage}, {births}}}" for stage in stages]
    bounds = ", ".join(f"{stage}: {{bounds: auto}}" for stage in stages)
    return Offer("stages", entries, [f"stages: {{{bounds}}}", "life_cycle:", *(f"  - {path}" for path in paths)], rates)


def _moves(stage: str, targets: list[str]) -> tuple[list[str], dict[str, str]]:
    """The paths out of a stage, and their rates. Each chance is among those that took none of the earlier paths."""
    paths = []
    chances = {}
    rate = "survival"
    for place, target in enumerate(targets):
        taken = rate
        if target != targets[-1]:
            chance = f"{stage}_to_{target}"
            left = ", ".join(map(quoted, targets[place:]))
            where = f"stage == {quoted(stage)} and survival == 1 and stage_next in [{left}]"
            chances[chance] = f"{{fit: stage_next == {quoted(target)} ~ size, family: binomial, where: '{where}'}}"
            taken = f"{rate} * {chance}"
            rate = f"{rate} * (1 - {chance})"
        paths.append(f"{{kind: survival, from: {stage}, to: {target}, rate: {taken}, size: growth}}")
    return paths, chances


def _named(columns: Candidates, role: str) -> list[Candidate]:
    """A column of stages may have been taken for the fates."""
    return [*columns.named(role), *(column for column in columns.taken if column.header.suggests(role))]


def _transitions(reading: Reading, entries: dict[str, str], table: Table) -> pd.DataFrame | None:
    trial = try_reading(reading | Reading(columns={name: Guess(text) for name, text in entries.items()}), table)
    return trial.mapped.transitions if trial.mapped else None
