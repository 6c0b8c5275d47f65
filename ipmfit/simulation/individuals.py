"""Individuals that flower, survive, grow and breed at random. It uses the rates alone, and never the kernel."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ipmfit.kernel.equilibrium import NO_TOTAL, summed, totals_in_order
from ipmfit.messages import InputError
from ipmfit.rates.distributions import Distribution
from ipmfit.rates.families import FAMILIES
from ipmfit.rates.model import Fitted, Given, Level, Model, Path, free_names
from ipmfit.rates.values import Change, RateValues, mean_value
from ipmfit.spec.numerics import Eviction
from ipmfit.spec.rates import SIZE
from ipmfit.types import Array

MOST_INDIVIDUALS = 20_000_000


@dataclass(frozen=True)
class Individuals:
    """`stage` is 0 for those with a size, and otherwise 1 + the place in `model.stages`; their size is NaN."""

    stage: Array
    size: Array

    def __len__(self) -> int:
        return len(self.stage)

    def __getitem__(self, index: Array) -> "Individuals":
        return Individuals(self.stage[index], self.size[index])

    def __add__(self, other: "Individuals") -> "Individuals":
        return Individuals(np.r_[self.stage, other.stage], np.r_[self.size, other.size])


@dataclass(frozen=True)
class Step:
    """What happened to each individual from one census to the next."""

    survived: Array
    afterwards: Individuals  # of use only where `survived`
    recruits: Individuals
    parents: Array  # of the recruits, as places among the individuals
    outcomes: dict[str, Array]  # `flowering` and `seeds`, where the model has them
    levels: Array  # the place in `model.mix` of the factors that each individual met

    @property
    def population(self) -> Individuals:
        """The survivors in order, and then the recruits."""
        return self.afterwards[self.survived] + self.recruits


def step(
    model: Model,
    estimate: Array,
    individuals: Individuals,
    random: np.random.Generator,
    eviction: Eviction = "ceiling",
    changes: Sequence[Change] = (),
) -> Step:
    """Each individual takes at most one survival path, and has a Poisson number of offspring on each other path.

    Flowering and the seed count are drawn first, as a census would record them, and the paths use what was drawn.
    """
    count, stages = len(individuals), (SIZE, *model.discrete_stages)
    sizes = np.clip(np.nan_to_num(individuals.size, nan=sum(model.bounds) / 2), *model.bounds)
    parameters = _with_totals(model, estimate, sizes[individuals.stage == 0], changes)
    shares = estimate[model.places("share")]
    cells = random.choice(len(shares), count, p=shares / shares.sum()) if model.mix else np.zeros(count, int)
    survived, afterwards = np.zeros(count, bool), Individuals(np.zeros(count, int), np.full(count, np.nan))
    recruits, parents, outcomes = afterwards[np.zeros(0, int)], np.zeros(0, int), dict[str, Array]()
    for cell in np.unique(cells):
        own = np.flatnonzero(cells == cell)
        levels: dict[str, Level] = dict(zip(model.factors, model.mix[cell], strict=True)) if model.mix else {}
        expected = RateValues(model, parameters, sizes[own], levels, changes)
        drawn = _draw_outcomes(expected, random)
        for name, values in drawn.items():
            outcomes.setdefault(name, np.full(count, np.nan))[own] = np.where(
                individuals.stage[own] == 0, values, np.nan
            )
        luck = random.random(len(own))
        for path in model.paths:
            rate = np.where(individuals.stage[own] == stages.index(path.source), _rate(path, expected, drawn), 0)
            if path.kind == "survival":
                taking = np.flatnonzero((luck >= 0) & (luck < rate))
                luck -= rate
            elif rate.sum() < MOST_INDIVIDUALS:
                taking = np.repeat(np.arange(len(own)), random.poisson(rate))
            else:
                raise InputError(
                    f"the population passes {MOST_INDIVIDUALS:,}.", fix="Simulate fewer years or individuals."
                )
            arrived = np.full(len(taking), np.nan)
            if path.size:
                arrived = _draw_sizes(
                    expected.distribution(path.size).columns(taking), len(taking), random, model, eviction
                )
                taking, arrived = taking[~np.isnan(arrived)], arrived[~np.isnan(arrived)]
            target = np.full(len(taking), stages.index(path.target))
            if path.kind == "survival":
                survived[own[taking]] = True
                afterwards.stage[own[taking]], afterwards.size[own[taking]] = target, arrived
            else:
                recruits, parents = recruits + Individuals(target, arrived), np.r_[parents, own[taking]]
    if "flowering" in outcomes and "seeds" in outcomes:
        outcomes["seeds"][outcomes["flowering"] != 1] = np.nan
    return Step(survived, afterwards, recruits, parents, outcomes, cells)


def _with_totals(model: Model, estimate: Array, sizes: Array, changes: Sequence[Change]) -> Array:
    parameters = estimate[None].copy()
    for place in totals_in_order(model):
        key = model.keys[place]
        parameters[0, place] = mean_value(model, parameters, sizes, summed(key), changes, key.rate).sum() or NO_TOTAL
    return parameters


def _draw_outcomes(expected: RateValues, random: np.random.Generator) -> dict[str, Array]:
    rates, count, drawn = expected.model.rates, expected.sizes.shape[1], {}
    if rates.get("flowering", Given("1")) != Given("1") and (expected.number("flowering") <= 1).all():
        drawn["flowering"] = 1.0 * (random.random(count) < expected.number("flowering")[0])
    seeds = rates.get("seeds", Given("1"))
    if isinstance(seeds, Fitted) and not expected.changes:
        drawn["seeds"] = FAMILIES[seeds.family].quantile(random.random((1, count)), *expected.family_values("seeds"))[0]
    elif seeds != Given("1"):
        drawn["seeds"] = 1.0 * random.poisson(np.broadcast_to(expected.number("seeds")[0], count))
    return drawn


def _rate(path: Path, expected: RateValues, drawn: dict[str, Array]) -> Array:
    """With the drawn outcomes in place of their means, where the path is linear in them and so keeps its own mean."""
    usable = {}
    for name in drawn.keys() & expected.model.uses(*free_names(path.rate)):
        at = [expected.given({name: np.full((1, 1), value)}).expression(path.rate) for value in (0.0, 1.0, 3.0)]
        is_chance = name == "flowering" and (at[0] <= 1).all() and (at[1] <= 1).all()
        if np.allclose(at[2], 3 * at[1] - 2 * at[0]) and (at[0] >= 0).all() and (path.kind != "survival" or is_chance):
            usable[name] = drawn[name][None]
    return np.maximum(expected.given(usable).expression(path.rate)[0], 0)


def _draw_sizes(
    sizes: Distribution, count: int, random: np.random.Generator, model: Model, eviction: Eviction
) -> Array:
    """NaN for those that are evicted and lost. Under the ceiling a size may pass the bounds; its rates do not."""
    lower, upper = model.bounds
    drawn, chosen = np.full(count, np.nan), random.random(count)
    ends = [part.cdf(np.array(model.bounds))[0] for part in sizes.components]
    if eviction != "renormalise":
        ends = [np.array([[0.0], [1.0]])] * len(ends)
    weights = [part.weight[0] * (end[1] - end[0]) for part, end in zip(sizes.components, ends, strict=True)]
    for part, (below, within), weight in zip(sizes.components, ends, weights, strict=True):
        share = weight / sum(weights)
        own = part.family.quantile(below + random.random(count) * (within - below), *part.values) + part.shift
        drawn, chosen = np.where((chosen >= 0) & (chosen < share), own[0], drawn), chosen - share
    return np.where((drawn < lower) | (drawn > upper), np.nan, drawn) if eviction == "none" else drawn
