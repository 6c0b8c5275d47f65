"""Risks from simulated populations of individuals, and the number of founders that keeps them low."""

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from ipmfit.simulation.populations import Histories
from ipmfit.spec.comparisons import threshold_in_individuals

EXTINCTION = "extinction"
_MOST_FOUNDERS = 2048


def luck_risks(histories: Histories, thresholds: Sequence[str], start: float) -> pd.DataFrame:
    """Extinction leaves nobody in any stage. A threshold counts those that have a size, as a census does."""
    parts = []
    for threshold in (EXTINCTION, *thresholds):
        individuals = 1.0 if threshold == EXTINCTION else threshold_in_individuals(threshold, start)
        numbers = histories.everyone if threshold == EXTINCTION else histories.sized
        share = (np.minimum.accumulate(numbers, axis=1) < individuals - 1e-9).mean(axis=0)
        rows = {"threshold": threshold, "individuals": individuals, "step": np.arange(len(share)), "probability": share}
        parts.append(pd.DataFrame(rows | {"error": np.sqrt(share * (1 - share) / len(numbers)), "runs": len(numbers)}))
    return pd.concat(parts, ignore_index=True)


def luck_numbers(histories: Histories, level: float) -> pd.DataFrame:
    limits = np.quantile(histories.sized, [0.5, (1 - level) / 2, (1 + level) / 2], axis=0, method="inverted_cdf")
    return pd.DataFrame(
        {"step": np.arange(limits.shape[1])} | dict(zip(("median", "lower", "upper"), limits, strict=True))
    )


def risks_by_founders(
    simulate: Callable[[int], Histories], thresholds: Sequence[str], acceptable: float
) -> pd.DataFrame:
    """At the last step. The founders are doubled until every risk is acceptable."""
    parts: list[pd.DataFrame] = []
    founders = 1
    while founders <= _MOST_FOUNDERS:
        risks = luck_risks(simulate(founders), thresholds, founders)
        parts.append(risks[risks["step"] == risks["step"].max()].assign(founders=founders))
        if (parts[-1]["probability"] < acceptable).all():
            break
        founders *= 2
    return pd.concat(parts, ignore_index=True)[["threshold", "founders", "probability", "error", "runs"]]


def founders_for(risks: pd.DataFrame, acceptable: float) -> float:
    """From one threshold's rows, between which the log of the risk is taken to be straight. NaN if none do."""
    founders = risks["founders"].to_numpy(float)
    risk = risks["probability"].to_numpy()
    if not (enough := np.flatnonzero(risk <= acceptable)).size:
        return np.nan
    if (last := enough[0]) == 0:
        return float(founders[0])
    logs = np.log(np.maximum(risk[[last, last - 1]], 0.5 / risks["runs"].iloc[last]))
    return float(np.ceil(np.interp(np.log(acceptable), logs, founders[[last, last - 1]])))
