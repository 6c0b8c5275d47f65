"""Each rate over the range of sizes, with a confidence band from normal draws of the parameters."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ipmfit.rates.model import Model
from ipmfit.rates.values import States, cases, mean_value
from ipmfit.spec.evaluation import Text
from ipmfit.spec.expressions import Name, source
from ipmfit.spec.rates import AGE, SIZE, STAGE
from ipmfit.types import Array

_SIZES, _DRAWS = 101, 500
_CURVES = 5  # for each rate that depends on age or a trait


def _drawn_rates(model: Model) -> dict[str, str]:
    """Each rate, and the first stage in which it applies, over whose sizes it is drawn."""
    stages = {}
    for name in (name for name in model.rates if name not in model.following):
        ends = [end for path in model.paths if name in model.uses(*path.names) for end in (path.source, path.target)]
        stages[name] = next(stage for stage in (*ends, *model.sized_stages) if stage in model.sized_stages)
    return stages


def _sizes_of(model: Model, stage: str) -> States:
    return {SIZE: np.linspace(*model.sized_stages[stage], _SIZES), STAGE: Text.single(stage)}


def _with_draws(estimate: Array, covariance: Array | None) -> Array:
    if covariance is None or not covariance.any():
        return estimate[None]
    scale = np.sqrt(np.diag(covariance))
    divisor = np.where(scale > 0, scale, 1)
    values, vectors = np.linalg.eigh(covariance / np.outer(divisor, divisor))
    root = (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T * scale
    moves = np.random.default_rng(0).standard_normal((_DRAWS // 2, len(estimate))) @ root
    return np.vstack([estimate, estimate + moves, estimate - moves])


def rate_curves(model: Model, estimate: Array, covariance: Array | None) -> pd.DataFrame:
    """With a 95% band, at the typical age and traits. A distribution also gets its central 90%."""
    batch = _with_draws(estimate, covariance)
    curves = []
    for name, stage in _drawn_rates(model).items():
        at = _sizes_of(model, stage)
        with np.errstate(all="ignore"):
            values = mean_value(model, batch, at, source(Name(name)))
            varies = len(batch) > 1 and np.ptp(values, axis=0).any()
            lower, upper = np.quantile(values[1:], [0.025, 0.975], axis=0) if varies else (np.nan, np.nan)
            spread = _central_range(model, estimate, name, at) if name in model.distributions else (np.nan, np.nan)
        columns = {"rate": name, SIZE: at[SIZE], "estimate": values[0], "lower": lower, "upper": upper}
        curves.append(pd.DataFrame(columns | {"spread_lower": spread[0], "spread_upper": spread[1], STAGE: stage}))
    return pd.concat(curves, ignore_index=True).replace([np.inf, -np.inf], np.nan)


def rate_curves_by_state(model: Model, estimate: Array) -> Iterator[pd.DataFrame]:
    """A curve for each of a few ages or values of a trait, for the rates that depend on them."""
    shown = {name: np.linspace(*bounds, _CURVES + 2)[1:-1] for name, bounds in model.traits.items()}
    shown |= {name: np.linspace(-2, 2, _CURVES) for name in model.lifelong.values()}
    if model.last_age:
        shown[AGE] = np.unique(np.linspace(0, np.sqrt(model.last_age), _CURVES) ** 2).round()
    for name, stage in _drawn_rates(model).items():
        at = _sizes_of(model, stage)
        for axis in (axis for axis in shown if axis in model.states_behind(name)):
            for value in np.unique(shown[axis]):
                with np.errstate(all="ignore"):
                    curve = mean_value(model, estimate[None], {**at, axis: np.array([value])}, source(Name(name)))[0]
                labels = {"rate": name, STAGE: stage, "axis": axis, "value": value}
                yield pd.DataFrame(labels | {SIZE: at[SIZE], "estimate": np.where(np.isfinite(curve), curve, np.nan)})


def _central_range(model: Model, estimate: Array, name: str, at: States) -> Array:
    """By bisection, since a mixture has no formula for its quantiles."""
    mixed = [
        (share * part.weight, part)
        for values, share in cases(model, estimate[None], at, (), name)
        for part in values.distribution(name).components
    ]
    level = np.array([[0.05], [0.95]])
    shape = (2, np.size(np.asarray(at[SIZE])))
    ends = [np.broadcast_to(part.family.quantile(level, *part.values) + part.shift, shape) for _, part in mixed]
    lower, upper = np.min(ends, axis=0), np.max(ends, axis=0)
    for _ in range(20 if len(mixed) > 1 else 0):
        middle = (lower + upper) / 2
        short = sum(weight * part.family.cdf(middle - part.shift, *part.values) for weight, part in mixed) < level
        lower, upper = np.where(short, middle, lower), np.where(short, upper, middle)
    return np.asarray(upper)


def size_densities(model: Model, estimate: Array) -> Iterator[pd.DataFrame]:
    """The density of each distribution that does not depend on size, as that of recruits usually does not."""
    arrivals = {path.size: path.target for path in model.paths if path.size}
    arrivals |= {name: trait for path in model.paths for trait, name in path.traits}
    stages = _drawn_rates(model)
    for name, axis in arrivals.items():
        at = _sizes_of(model, stages[name])
        mixed = [(share, values.distribution(name)) for values, share in cases(model, estimate[None], at, (), name)]
        if any(distribution.depends_on_size or share.size > 1 for share, distribution in mixed):
            continue
        if any(part.is_exact for _, distribution in mixed for part in distribution.components):
            continue
        lower, upper = (model.sized_stages | model.traits)[axis]
        if model.counts_sizes(axis):
            sizes = np.arange(np.ceil(lower), np.floor(upper) + 1)
            heights = [np.diff(part.cdf(np.r_[sizes - 0.5, sizes[-1] + 0.5]), axis=1) for _, part in mixed]
        else:
            low, high = _central_range(model, estimate, name, at)[:, 0]
            sizes = np.union1d(
                np.linspace(lower, upper, _SIZES), np.linspace(2 * low - high, 2 * high - low, 2 * _SIZES)
            )
            sizes = sizes[(lower <= sizes) & (sizes <= upper)]
            heights = [part.density(sizes) for _, part in mixed]
        density = sum(share[0, 0] * height[0, :, 0] for (share, _), height in zip(mixed, heights, strict=True))
        yield pd.DataFrame({"rate": name, "size_next": sizes, "density": density, "axis": axis})
