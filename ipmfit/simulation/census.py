"""A census of simulated individuals, in a layout that ipmfit reads."""

from collections.abc import Collection, Sequence

import numpy as np
import pandas as pd

from ipmfit.analysis.events.reading import read_events
from ipmfit.kernel.assembly import build_kernel
from ipmfit.kernel.states import StateSpace
from ipmfit.progress import counted
from ipmfit.rates.model import COVARIATES, Fitted, Model
from ipmfit.rates.values import RateValues
from ipmfit.simulation.individuals import Individuals, individuals_like, stages_of
from ipmfit.simulation.step import Step, step
from ipmfit.spec.expressions import Name
from ipmfit.spec.rates import AGE, SIZE, STAGE
from ipmfit.types import Array

FIRST_YEAR = 2001
_NEXT = "_next"
Columns = dict[str, object]


def simulate_transitions(
    model: Model,
    estimates: Sequence[Array],
    space: StateSpace,
    count: int,
    random: np.random.Generator,
    *,
    varying: Collection[str] = (),
    typical: Array | None = None,
) -> pd.DataFrame:
    """With a parameter vector for each step. It starts from the stable distribution of `typical`, or of the first.

    `varying` names the covariates that get a column, beside the factors and those that follow the population.
    """
    typical = estimates[0] if typical is None else typical
    stable = build_kernel(model, typical[None], space).checked().dominant.stable[0]
    events = read_events(model, typical)
    individuals = individuals_like(stable, space, count, random)
    ids = np.arange(1, count + 1)
    tagged = count
    parts = []
    for year, estimate in enumerate(counted(estimates, "years"), FIRST_YEAR):
        if not len(individuals):
            break
        happened = step(model, estimate, individuals, random, space.eviction, events=events)
        new_ids = tagged + 1 + np.arange(len(happened.recruits))
        old, new = _rows(model, individuals, happened)
        shared = _covariates(model, happened, varying)
        parts.append(pd.DataFrame({"id": ids, "year": year} | old | shared))
        parts.append(pd.DataFrame({"id": new_ids, "year": year} | new | shared))
        individuals = happened.population
        ids = np.r_[ids[happened.survived], new_ids]
        tagged += len(new_ids)
    return pd.concat(parts, ignore_index=True)


def _rows(model: Model, individuals: Individuals, happened: Step) -> tuple[Columns, Columns]:
    """Of those that were there, and of the recruits. Lifelong effects are hidden, as they are in the field."""
    old: Columns = {SIZE: individuals.size, SIZE + _NEXT: happened.afterwards.size, "survival": 1 * happened.survived}
    old |= _outcomes(model, happened) | {"recruit": 0}
    new: Columns = {SIZE + _NEXT: happened.recruits.size, "recruit": 1}
    for column in _offspring_size_columns(model):
        old[column] = sizes = np.full(len(individuals), np.nan)
        sizes[happened.parents] = happened.recruits.size  # of a litter, the last
    for trait in model.traits:
        old |= {trait: individuals.others[trait], trait + _NEXT: happened.afterwards.others[trait]}
        new[trait + _NEXT] = happened.recruits.others[trait]
    if model.last_age is not None:
        old[AGE] = individuals.others[AGE]
    stages = np.array(stages_of(model), object)
    if model.stage_bounds:
        old[STAGE] = stages[individuals.stage]
        old[STAGE + _NEXT] = np.where(happened.survived, stages[happened.afterwards.stage], np.nan)
        new[STAGE + _NEXT] = stages[happened.recruits.stage]
    for stage in model.discrete_stages:
        old[stage] = 1 * (stages[individuals.stage] == stage)
        old[stage + _NEXT] = np.where(happened.survived, stages[happened.afterwards.stage] == stage, np.nan)
        new[stage + _NEXT] = 1 * (stages[happened.recruits.stage] == stage)
    for index, factor in enumerate(model.factors):
        if factor not in old:
            old[factor] = met = np.array([levels[index] for levels in model.mix])[happened.levels]
            new[factor] = met[happened.parents]
    used = model.uses(*(name for path in model.paths if path.kind == "reproduction" for name in path.distributions))
    for state, values in ({SIZE: individuals.size} | individuals.others).items():
        if {state, f"parent_{state}"} & used and state not in model.lifelong.values():
            new[f"parent_{state}"] = values[happened.parents]
    return old, new


def _offspring_size_columns(model: Model) -> list[str]:
    """Those on the parents' rows that a size at birth is fitted to, as in `daughter_size ~ size`."""
    rates = [model.rates[path.size] for path in model.paths if path.kind == "reproduction" and path.size]
    responses = [rate.formula.response for rate in rates if isinstance(rate, Fitted)]
    return [node.name for node in responses if isinstance(node, Name) and node.name not in (SIZE, SIZE + _NEXT)]


def _outcomes(model: Model, happened: Step) -> Columns:
    """A fitted rate's are named after its response. Those of a constant are nothing that a census would record."""
    taken = {"id", "year", "survival", "recruit", SIZE + _NEXT, *model.state_names, *model.discrete_stages}
    columns: Columns = {}
    for name, outcomes in happened.outcomes.items():
        rate = model.rates[name]
        column = name
        if isinstance(rate, Fitted) and isinstance(rate.formula.response, Name):
            column = rate.formula.response.name
        if not (isinstance(rate, Fitted) or model.states_behind(name) or name in ("flowering", "seeds")):
            continue
        if column in columns:  # as where each stage has a rate of its own
            columns[column] = np.where(np.isnan(outcomes), np.asarray(columns[column]), outcomes)
        elif column not in taken:
            columns[column] = outcomes
    return columns


def _covariates(model: Model, happened: Step, varying: Collection[str]) -> Columns:
    values = RateValues(model, happened.parameters, np.zeros(1))
    columns: Columns = {name: values.number(name).item() for name in model.following}
    for name in varying:
        if (COVARIATES, name) in model.place:
            columns[name] = happened.parameters[0, model.place[COVARIATES, name]]
    return columns


def as_sightings(transitions: pd.DataFrame) -> pd.DataFrame:
    """The same census in the `long` layout. Flowering and seeds were not drawn at the last census."""
    following = [name for name in transitions if name.endswith(_NEXT) and name.removesuffix(_NEXT) in transitions]
    of_parents = [name for name in transitions if name.startswith("parent_")]
    seen = transitions[transitions["recruit"] == 0].drop(columns=[*following, "survival", "recruit"]).assign(alive=1)
    after = transitions[["id", "year", *following, *of_parents, "survival", "recruit"]]
    after = after.rename(columns={name: name.removesuffix(_NEXT) for name in following} | {"survival": "alive"})
    after["year"] += 1
    if AGE in transitions:
        after[AGE] = (transitions[AGE] + 1).fillna(0)
    after = after.fillna({"alive": 1}).set_index(["id", "year"])
    sightings = seen.set_index(["id", "year"]).combine_first(after).fillna({"recruit": 0})
    return sightings[[*seen.columns[2:], "recruit"]].reset_index().sort_values(["year", "id"], ignore_index=True)
