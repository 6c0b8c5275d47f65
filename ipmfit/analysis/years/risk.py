"""The risk of quasi-extinction: that the population falls below a threshold at least once (Morris and Doak 2002).

Numbers are expected numbers. The luck of single individuals is left out, and matters below a few dozen of them.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np
import pandas as pd

from ipmfit.analysis.years.environment import Environment, scaled_to_one
from ipmfit.analysis.years.stepwise import stepwise_changes
from ipmfit.analysis.years.varying import Edit, Varying
from ipmfit.kernel.states import StateSpace
from ipmfit.messages import Notice, listed
from ipmfit.spec.comparisons import threshold_in_individuals
from ipmfit.types import Array

_RUNS = (1000, 10_000)
_WORK = 3e9  # entries of the kernel × runs × steps
_STEPWISE_RUNS = (500, 2500)
_STEPWISE_WORK = 4e7
_ROUNDING = 1e-9  # a population that is halved exactly has not fallen below half


@dataclass(frozen=True)
class LevelStart:
    """A level of the permanent factors, which is a population of its own."""

    edit: Edit  # gives its parameters
    counts: Array  # by state
    individuals: float


@dataclass(frozen=True)
class Outlook:
    """Where runs start, and how far ahead they look."""

    counts: Array  # by state
    individuals: float  # that have a size; NaN where only shares are known
    steps: int
    levels: tuple[LevelStart, ...] = ()  # the same individuals, if some factor is permanent


RunsOf = Callable[[Varying, Array, np.random.Generator], Array]  # gives `log_changes` from some counts


def summed_over_levels(varying: Varying, outlook: Outlook, random: np.random.Generator, runs_of: RunsOf) -> Array:
    """Every level meets the same good and bad years."""
    if not outlook.levels:
        return runs_of(varying, outlook.counts, random)
    seed = random.integers(2**32)
    total = np.array(-np.inf)
    for level in outlook.levels:
        changes = runs_of(varying.with_parameters(level.edit), level.counts, np.random.default_rng(seed))
        total = np.logaddexp(total, np.log(level.individuals) + changes)
    return np.asarray(total - total[..., :1])


def log_changes_of(
    varying: Varying, space: StateSpace, outlook: Outlook, random: np.random.Generator, effort: float = 1
) -> Array:
    """For a batch of one, from as many runs as the kernel's size allows."""
    work = space.entries * outlook.steps * max(len(outlook.levels), 1)
    runs = int(effort * np.clip(_WORK / work, *_RUNS))
    runs = varying.conditions.even_runs(runs) if varying.conditions.is_random else 1

    def runs_of(level: Varying, counts: Array, random: np.random.Generator) -> Array:
        if not (level.has_trend or (level.conditions.stretches and level.from_one_fit)):
            return log_changes(level.on(space), counts, space, runs=runs, steps=outlook.steps, random=random)
        level.at_step(outlook.steps).on(space)  # which says what is wrong, if a condition has no valid kernel
        fewer = min(runs, int(effort * np.clip(_STEPWISE_WORK / work, *_STEPWISE_RUNS)))
        changes = stepwise_changes(level, space, counts, outlook.steps, fewer, random)
        return changes[:, ~np.isnan(changes[0, :, -1])]

    return summed_over_levels(varying, outlook, random, runs_of)


def log_changes(
    environment: Environment,
    start: Array,
    space: StateSpace,
    *,
    runs: int,
    steps: int,
    random: np.random.Generator,
) -> Array:
    """The log of the population over that at the start: members × runs × steps, from step 0.

    It counts individuals that have a size, as a census does, and so not a seed bank. Each run of each member meets
    conditions of its own.
    """
    sized = np.arange(space.states) < space.sized.stop
    members = environment.shape[0]
    shares = np.tile(start / start.sum(), (members, runs, 1))
    total = np.log(start.sum() / start[sized].sum())
    changes = []
    with np.errstate(divide="ignore"):
        for met in islice(environment.conditions.walk((members, runs), random), steps):
            shares, growth = scaled_to_one(environment.times(shares, met))
            total = total + np.log(growth)
            changes.append(total + np.log(shares @ sized))
    return np.stack([np.zeros_like(changes[0]), *changes], axis=2)


def risk_table(changes: Array, thresholds: tuple[str, ...], start: float) -> pd.DataFrame:
    """By threshold and step. `start` is the number of individuals, or NaN where only shares can be given."""
    lowest = np.minimum.accumulate(changes, axis=2)
    parts = []
    for threshold in thresholds:
        individuals = threshold_in_individuals(threshold, start)
        share = threshold_in_individuals(threshold, 1) if threshold.endswith("%") else individuals / start
        fallen = lowest < np.log(share) - _ROUNDING
        # The runs of one replicate share its parameters, so it is the replicates that are independent.
        independent = fallen.mean(axis=1) if len(fallen) > 1 else fallen[0]
        rows = {"threshold": threshold, "individuals": individuals, "step": np.arange(changes.shape[2])}
        found = {"probability": independent.mean(axis=0), "error": independent.std(axis=0) / np.sqrt(len(independent))}
        parts.append(pd.DataFrame(rows | found))
    return pd.concat(parts, ignore_index=True)


def usable_thresholds(thresholds: tuple[str, ...], individuals: float) -> tuple[str, ...]:
    return tuple(text for text in thresholds if text.endswith("%") or not np.isnan(individuals))


def threshold_notices(asked: tuple[str, ...], individuals: float) -> Iterator[Notice]:
    thresholds = usable_thresholds(asked, individuals)
    if dropped := [text for text in asked if text not in thresholds]:
        finding = f"No census gives a number of individuals to start from, so there is no risk for {listed(dropped)}."
        yield Notice("risk-threshold", finding, "Give a share, as in `risk: {threshold: 10%}`.")
    if passed := [text for text in thresholds if not text.endswith("%") and float(text) > individuals]:
        finding = f"The runs start with {individuals:,.0f} individuals, which is already below {listed(passed)}."
        yield Notice("risk-threshold", finding, "A threshold counts the censused plots only. Try `threshold: 10%`.")


def constant_years_notice(with_replicates: bool) -> Notice:
    doubt = "only the doubt about the rates" if with_replicates else "no variation at all, and is 0 or 1"
    finding = f"The model is the same in every year, so the risk includes {doubt}. Bad years would add to it."
    remedy = "Add year effects, as in `survival: {fit: survival ~ size + (1 | year)}`, or use `by: year`."
    return Notice("risk-without-years", finding, remedy)


def population_table(changes: Array, start: float, level: float) -> pd.DataFrame:
    """The median population at each step and the central `level` of the runs, in individuals and as a share."""
    runs = changes.reshape(-1, changes.shape[2])
    logs = np.quantile(runs, [0.5, (1 - level) / 2, (1 + level) / 2], axis=0, method="inverted_cdf")
    shares = dict(zip(("median", "lower", "upper"), np.exp(np.minimum(logs, 600)), strict=True))
    numbers = {name: start * share for name, share in shares.items()}
    return pd.DataFrame({"step": np.arange(runs.shape[1])} | numbers | {f"{k}_share": v for k, v in shares.items()})
