"""A census of simulated individuals, in a layout that ipmfit reads."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ipmfit.kernel.assembly import build_kernel
from ipmfit.kernel.states import StateSpace
from ipmfit.rates.model import Model
from ipmfit.simulation.individuals import Individuals, step
from ipmfit.spec.rates import SIZE
from ipmfit.types import Array

FIRST_YEAR = 2001


def individuals_like(shares: Array, space: StateSpace, count: int, random: np.random.Generator) -> Individuals:
    """Individuals drawn from shares by state, each anywhere among the sizes that its state stands for."""
    state = random.choice(space.states, count, p=np.maximum(shares, 0) / np.maximum(shares, 0).sum())
    mesh = space.meshes[SIZE]
    edges = np.r_[mesh.edges[:1], mesh.edges, mesh.edges[-1:]] if mesh.has_ends else mesh.edges
    stage = np.maximum(state - len(mesh) + 1, 0)
    size = np.interp(state + random.random(count), np.arange(len(edges)), edges)
    return Individuals(stage, np.where(stage == 0, size, np.nan))


def simulate_transitions(
    model: Model, estimates: Sequence[Array], space: StateSpace, count: int, random: np.random.Generator
) -> pd.DataFrame:
    """From the stable distribution of the first step, with one parameter vector for each step.

    A discrete stage gives two 0/1 columns, as `dormant` and `dormant_next`.
    """
    stable = build_kernel(model, estimates[0][None], space).checked().dominant.stable[0]
    individuals, ids, tagged, parts = individuals_like(stable, space, count, random), np.arange(1, count + 1), count, []
    for year, estimate in enumerate(estimates, FIRST_YEAR):
        if not len(individuals):
            break
        happened = step(model, estimate, individuals, random, space.eviction)
        new_ids = tagged + 1 + np.arange(len(happened.recruits))
        old = {"id": ids, "year": year, "size": individuals.size, "size_next": happened.afterwards.size}
        old |= {"survival": 1 * happened.survived, **happened.outcomes, "recruit": 0}
        new = {"id": new_ids, "year": year, "size_next": happened.recruits.size, "recruit": 1}
        for code, stage in enumerate(model.discrete_stages, 1):
            old[stage] = 1 * (individuals.stage == code)
            old[f"{stage}_next"] = np.where(happened.survived, happened.afterwards.stage == code, np.nan)
            new[f"{stage}_next"] = 1 * (happened.recruits.stage == code)
        for index, factor in enumerate(model.factors):
            if factor not in old:
                old[factor] = np.array([levels[index] for levels in model.mix])[happened.levels]
                new[factor] = np.asarray(old[factor])[happened.parents]
        if any("parent_size" in model.uses(name) for name in model.distributions):
            new["parent_size"] = individuals.size[happened.parents]
        parts += [pd.DataFrame(old), pd.DataFrame(new)]
        individuals, ids, tagged = happened.population, np.r_[ids[happened.survived], new_ids], tagged + len(new_ids)
    return pd.concat(parts, ignore_index=True)


def as_sightings(transitions: pd.DataFrame, stages: Sequence[str] = ()) -> pd.DataFrame:
    """The same census in the `long` layout. Flowering and seeds were not drawn at the last census."""
    following = ["size_next", *(f"{stage}_next" for stage in stages)]
    seen = transitions[transitions["recruit"] == 0].drop(columns=[*following, "survival", "recruit"]).assign(alive=1)
    after = transitions[["id", "year", *following, "survival", "recruit"]].assign(year=transitions["year"] + 1)
    after = after.rename(columns={name: name.removesuffix("_next") for name in following} | {"survival": "alive"})
    after = after.fillna({"alive": 1}).set_index(["id", "year"])
    sightings = seen.set_index(["id", "year"]).combine_first(after).fillna({"recruit": 0})
    return sightings[[*seen.columns[2:], "recruit"]].reset_index().sort_values(["year", "id"], ignore_index=True)
