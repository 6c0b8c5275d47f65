"""How each row departs from its fitted rate.

A quantile residual is Φ⁻¹(F(y)), where F is the row's fitted distribution function. For a count, F(y) is drawn
uniformly between F(y − 1) and F(y).
"""

import numpy as np
import pandas as pd
from scipy import special

from ipmfit.rates.families import FAMILIES
from ipmfit.rates.model import SIZE_NAMES
from ipmfit.rates.regression import Regression
from ipmfit.spec.evaluation import Text
from ipmfit.spec.expressions import Name
from ipmfit.types import Array

_Z_95 = 1.959964


def sizes_of(fit: Regression) -> Array | None:
    """The size that each row starts from, where all rows have one."""
    rows = fit.observed.rows
    for name in SIZE_NAMES:
        if fit.rate.formula.response == Name(name):  # a survey of seedlings' sizes
            continue
        if name in rows and rows.has(name).all() and not isinstance(sizes := rows.column(name), Text):
            return sizes
    return None


def quantile_residuals(fit: Regression) -> Array:
    """Standard normal if the model is right, whatever the family (Dunn and Smyth 1996). Counts are jittered."""
    family = FAMILIES[fit.rate.family]
    values = fit.values_by_row()
    observed = fit.observed
    if family.name == "quasi-poisson":  # it has no distribution, only a mean and a variance
        pearson = (observed.y - values[0]) / np.sqrt(values[0])
        return pearson / (pearson.std() or 1)
    if fit.rate.trials:
        successes = np.round(observed.y * observed.trials)
        below = special.betaincc(successes, observed.trials - successes + 1, values[0])
        within = special.betaincc(successes + 1, observed.trials - successes, values[0])
        below = np.where(successes > 0, below, 0)
        within = np.where(successes < observed.trials, within, 1)
    else:
        within = family.cdf(observed.y, *values)
        below = within if family.continuous else family.cdf(observed.y - 1, *values)
    level = below + np.random.default_rng(0).random(len(within)) * (within - below)
    return special.ndtri(np.clip(level, 1e-15, 1 - 1e-15))


def residual_table(fit: Regression) -> pd.DataFrame:
    observed = fit.observed
    sizes = sizes_of(fit)
    return pd.DataFrame(
        {
            "rate": fit.name,
            "size": np.nan if sizes is None else sizes,
            "observed": observed.y,
            "trials": observed.trials,
            "fitted": np.broadcast_to(FAMILIES[fit.rate.family].mean(*fit.values_by_row()), len(observed.y)),
            "residual": quantile_residuals(fit),
            "file": observed.rows.frame["file"].array,
            "row": observed.rows.frame["row"].to_numpy(),
        }
    )


def binned(residuals: pd.DataFrame, *, binomial: bool) -> dict[str, Array]:
    """Means in bins of size that hold about equally many rows, with 95% limits (Wilson's for a share)."""
    columns = {name: residuals[name].to_numpy() for name in ("size", "observed", "fitted", "trials", "residual")}
    sizes = np.nan_to_num(columns["size"])
    count = int(np.clip(round(len(residuals) ** (1 / 3) * 1.2), 1, 20))
    ranks = np.searchsorted(np.sort(sizes), sizes)  # equal sizes share a rank, and so a bin
    _, bins = np.unique(ranks * count // len(sizes), return_inverse=True)
    rows = np.bincount(bins)
    trials = np.bincount(bins, columns["trials"])

    def mean_and_sd(values: Array) -> tuple[Array, Array]:
        mean = np.bincount(bins, values) / rows
        return mean, np.sqrt(np.bincount(bins, (values - mean[bins]) ** 2) / np.where(rows > 1, rows - 1, np.nan))

    averaged = ("size", "observed", "fitted")
    means = {name: np.bincount(bins, columns[name] * columns["trials"]) / trials for name in averaged}
    centre = means["observed"]
    reach = _Z_95 * mean_and_sd(columns["observed"])[1] / np.sqrt(rows)
    if binomial:
        pull = _Z_95**2 / trials
        reach = np.sqrt(pull * (centre * (1 - centre) + pull / 4)) / (1 + pull)
        centre = (centre + pull / 2) / (1 + pull)
    spread = dict(zip(("residual_mean", "residual_sd"), mean_and_sd(columns["residual"]), strict=True))
    return means | {"n": rows, "lower": centre - reach, "upper": centre + reach} | spread
