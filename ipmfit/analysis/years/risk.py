"""The risk of quasi-extinction: that the population falls below a threshold at least once (Morris and Doak 2002).

Numbers are expected numbers. The luck of single individuals is left out, and matters below a few dozen of them.
"""

from itertools import islice

import numpy as np
import pandas as pd

from ipmfit.analysis.years.environment import Environment
from ipmfit.kernel.states import StateSpace
from ipmfit.spec.comparisons import threshold_in_individuals
from ipmfit.types import Array

_ROUNDING = 1e-9  # a population that is halved exactly has not fallen below half


def log_changes(
    environment: Environment, start: Array, space: StateSpace, *, runs: int, steps: int, random: np.random.Generator
) -> Array:
    """The log of the population over that at the start: members × runs × steps, from step 0.

    It counts individuals that have a size, as a census does, and so not a seed bank.
    """
    sized = np.arange(space.states) < space.sized.stop
    members = environment.matrices[0].shape[0]
    total, changes = np.log(start.sum() / start[sized].sum()), []
    with np.errstate(divide="ignore"):
        for shares, growth, _ in islice(environment.walk(np.tile(start, (members, 1)), runs, random), steps):
            total = total + np.log(growth)
            changes.append(total + np.log(shares @ sized))
    return np.stack([np.zeros_like(changes[0]), *changes], axis=2)


def risk_table(changes: Array, thresholds: tuple[str, ...], start: float) -> pd.DataFrame:
    """By threshold and step. `start` is the number of individuals, or NaN where only shares can be given."""
    lowest, parts = np.minimum.accumulate(changes, axis=2), []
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


def population_table(changes: Array, start: float, level: float) -> pd.DataFrame:
    """The median population at each step and the central `level` of the runs, in individuals and as a share."""
    runs = changes.reshape(-1, changes.shape[2])
    logs = np.quantile(runs, [0.5, (1 - level) / 2, (1 + level) / 2], axis=0, method="inverted_cdf")
    shares = dict(zip(("median", "lower", "upper"), np.exp(np.minimum(logs, 600)), strict=True))
    numbers = {name: start * share for name, share in shares.items()}
    return pd.DataFrame({"step": np.arange(runs.shape[1])} | numbers | {f"{k}_share": v for k, v in shares.items()})
