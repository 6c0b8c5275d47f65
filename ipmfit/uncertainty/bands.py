"""Each rate over the range of sizes, with a confidence band."""

import numpy as np
import pandas as pd

from ipmfit.rates.model import Model
from ipmfit.rates.values import RateValues, mean_value
from ipmfit.spec.expressions import Name, source
from ipmfit.types import Array

_SIZES, _DRAWS = 101, 500


def rate_curves(model: Model, estimate: Array, covariance: Array | None) -> pd.DataFrame:
    """The 95% band comes from normal draws of the parameters. A distribution of sizes also gets its central 90%."""
    sizes, batch = np.linspace(*model.bounds, _SIZES), estimate[None]
    if covariance is not None and covariance.any():
        scale = np.sqrt(np.diag(covariance))
        values, vectors = np.linalg.eigh(covariance / np.outer(*[np.where(scale > 0, scale, 1)] * 2))
        root = (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T * scale
        moves = np.random.default_rng(0).standard_normal((_DRAWS // 2, len(estimate))) @ root
        batch = np.vstack([estimate, estimate + moves, estimate - moves])
    curves = []
    for name in model.rates:
        with np.errstate(all="ignore"):
            values = mean_value(model, batch, sizes, source(Name(name)))
            varies = len(batch) > 1 and np.ptp(values, axis=0).any()
            lower, upper = np.quantile(values[1:], [0.025, 0.975], axis=0) if varies else (np.nan, np.nan)
            spread = _central_range(model, estimate, name, sizes) if name in model.distributions else (np.nan, np.nan)
        columns = {"estimate": values[0], "lower": lower, "upper": upper}
        curves.append(
            pd.DataFrame({"rate": name, "size": sizes, **columns, "spread_lower": spread[0], "spread_upper": spread[1]})
        )
    return pd.concat(curves, ignore_index=True).replace([np.inf, -np.inf], np.nan)


def _central_range(model: Model, estimate: Array, name: str, sizes: Array) -> Array:
    """By bisection, since a mixture has no formula for its quantiles."""
    mixed = [
        (share * part.weight, part)
        for levels, share in model.mixture(estimate[None], name)
        for part in RateValues(model, estimate[None], sizes, levels).distribution(name).components
    ]
    level = np.array([[0.05], [0.95]])
    ends = [np.broadcast_to(part.family.quantile(level, *part.values), (2, len(sizes))) for _, part in mixed]
    lower, upper = np.min(ends, axis=0), np.max(ends, axis=0)
    for _ in range(20 * (len(mixed) > 1)):
        middle = (lower + upper) / 2
        short = sum(weight * part.family.cdf(middle, *part.values) for weight, part in mixed) < level
        lower, upper = np.where(short, middle, lower), np.where(short, upper, middle)
    return upper


def size_densities(model: Model, estimate: Array) -> list[pd.DataFrame]:
    """The density of each distribution that does not depend on size, as that of recruits usually does not."""
    tables, lower, upper = [], *model.bounds
    for name in model.distributions:
        mixed = [
            (share[0, 0], RateValues(model, estimate[None], np.array(model.bounds), levels).distribution(name))
            for levels, share in model.mixture(estimate[None], name)
        ]
        if all(distribution.has_density and not distribution.depends_on_size for _, distribution in mixed):
            low, high = _central_range(model, estimate, name, np.array([lower]))[:, 0]
            sizes = np.union1d(
                np.linspace(lower, upper, _SIZES), np.linspace(2 * low - high, 2 * high - low, 2 * _SIZES)
            )
            sizes = sizes[(lower <= sizes) & (sizes <= upper)]
            density = sum(share * distribution.density(sizes)[0, :, 0] for share, distribution in mixed)
            tables.append(pd.DataFrame({"rate": name, "size_next": sizes, "density": density}))
    return tables
