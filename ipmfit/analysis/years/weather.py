"""The environment beside the census: how each covariate varies, and whether its effect was fitted to such values."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import pandas as pd
from scipy.special import ndtri

from ipmfit.messages import Notice, counted
from ipmfit.rates.environment.drivers import Chain, Draw, Driver
from ipmfit.rates.model import Fitted, Level, Model
from ipmfit.rates.rows import Rows, label
from ipmfit.types import Array

Ranges = Mapping[str, tuple[float, float]]

_SCORES = ndtri((np.arange(2000) + 0.5) / 2000)
_NOTABLE_SHARE = 0.02
_MOST_NAMED_STATES = 6


def fitted_to(model: Model, drivers: Sequence[Driver]) -> dict[str, list[str]]:
    """The names of the environment that have fitted effects, each with its rates."""
    fits = {name: rate for name, rate in model.rates.items() if isinstance(rate, Fitted)}
    names = (name for driver in drivers for name in driver.names)
    found = {name: [rate for rate, fit in fits.items() if name in fit.predictors] for name in names}
    return {name: rates for name, rates in found.items() if rates}


def observed_ranges(model: Model, drivers: Sequence[Driver], tables: Mapping[str, Rows]) -> Ranges:
    """Of each number that has a fitted effect, in the rows that were fitted."""
    ranges = {}
    for name, rates in fitted_to(model, drivers).items():
        fits = [fit for rate in rates if isinstance(fit := model.rates[rate], Fitted)]
        values = pd.concat([tables[fit.table].frame[name] for fit in fits])
        if not any(name in driver.factors for driver in drivers):
            ranges[name] = float(values.min()), float(values.max())
    return ranges


def weather_by_year(census: Rows, drivers: Sequence[Driver]) -> dict[float, dict[str, Level]]:
    """What the census saw of the environment in each year: a number's mean, and the commonest state."""
    found: dict[float, dict[str, Level]] = {}
    for driver in drivers:
        for name in (name for name in driver.names if name in census):
            for year, values in census.frame.dropna(subset=name).groupby("year")[name]:
                if isinstance(driver, Chain) and name in driver.factors:
                    states = {label(state): state for state in driver.values[name].tolist()}
                    if (commonest := label(values.mode().tolist()[0])) in states:
                        found.setdefault(year, {})[name] = states[commonest]
                else:
                    found.setdefault(year, {})[name] = float(values.mean())
    return found


def _values_and_shares(driver: Driver, name: str, step: int = 0) -> tuple[Array, Array]:
    drift = step * driver.trend_of(name)
    if isinstance(driver, Draw):
        return driver.at(_SCORES) + drift, np.full(len(_SCORES), 1 / len(_SCORES))
    return driver.values[name] + drift, driver.shares


def share_beyond(driver: Driver, name: str, ranges: Ranges, step: int = 0) -> float:
    values, shares = _values_and_shares(driver, name, step)
    lower, upper = ranges[name]
    rounding = 1e-9 * (upper - lower)
    return float(shares @ ((values < lower - rounding) | (values > upper + rounding)))


def _checked(driver: Driver, ranges: Ranges) -> list[str]:
    """A lag would only repeat what is said of its series."""
    lags = driver.lags if isinstance(driver, Chain) else {}
    return [name for name in driver.names if name in ranges and lags.get(name) not in ranges]


def beyond_notices(drivers: Sequence[Driver], ranges: Ranges) -> Iterator[Notice]:
    for driver in drivers:
        for name in _checked(driver, ranges):
            if (share := share_beyond(driver, name, ranges)) >= _NOTABLE_SHARE:
                lower, upper = ranges[name]
                finding = (
                    f"The effect of `{name}` was fitted to values from {lower:.4g} to {upper:.4g}, and the environment "
                    f"is beyond them in {share:.0%} of the steps. No interval allows for another response there."
                )
                yield Notice(
                    "beyond-observed", finding, "Report the result as an extrapolation, or narrow the environment."
                )


def further_beyond_notices(
    base: Sequence[Driver], variants: Mapping[str, Sequence[Driver]], ranges: Ranges, step: int
) -> Iterator[Notice]:
    """`variants` has other environments, by what the reader should be told they are."""
    for place, driver in enumerate(base):
        for name in _checked(driver, ranges):
            shares = {told: share_beyond(other[place], name, ranges, step) for told, other in variants.items()}
            usual = share_beyond(driver, name, ranges)
            if further := [told for told, share in shares.items() if share >= usual + 5 * _NOTABLE_SHARE]:
                worst = max(further, key=shares.__getitem__)
                lower, upper = ranges[name]
                finding = (
                    f"With {worst}, `{name}` is outside the fitted range of {lower:.4g} to {upper:.4g} in "
                    f"{shares[worst]:.0%} of the steps."
                )
                if len(further) > 1:
                    finding += f" It is often outside with {counted(len(further) - 1, 'other setting')} too."
                yield Notice("beyond-observed", finding, "Report these results as extrapolations.")


def kind_of(driver: Driver) -> str:
    if isinstance(driver, Chain) and driver.is_table:
        return "table"
    if isinstance(driver, Chain) and driver.in_order:
        return "sequence"
    return "markov" if isinstance(driver, Chain) and driver.transitions is not None and driver.factors else "draw"


def described(driver: Driver) -> str:
    if isinstance(driver, Draw):
        runs = f", with an autocorrelation of {driver.autocorrelation:g}" if driver.autocorrelation else ""
        return f"drawn from a {driver.family} distribution{runs}"
    if driver.is_table:
        rows = counted(len(driver), "row")
        if driver.years is not None:
            rows += f" from {label(float(driver.years.min()))} to {label(float(driver.years.max()))}"
        return f"a table's {rows}, {'run through in order' if driver.in_order else 'drawn at random'}"
    states = list(map(label, driver.values[driver.entry].tolist()))
    if driver.in_order:
        named = ", ".join(states) if len(states) <= _MOST_NAMED_STATES else counted(len(states), "step")
        return f"a repeating sequence of {named}"
    if driver.transitions is None:
        return f"drawn from {counted(len(driver), 'value')}"
    told = f"a Markov chain of {counted(len(driver), 'state')}"
    return f"{told}, in the state {states[0]} once in {1 / driver.shares[0]:.3g} steps" if driver.shares[0] else told


def environment_rows(drivers: Sequence[Driver], ranges: Ranges) -> Iterator[dict[str, object]]:
    for driver in drivers:
        for name in driver.names:
            row = {"entry": driver.entry, "name": name, "kind": kind_of(driver), "description": described(driver)}
            mean, sd = (np.nan, np.nan) if name in driver.factors else (driver.mean(name), driver.sd(name))
            lower, upper = ranges.get(name, (np.nan, np.nan))
            beyond = share_beyond(driver, name, ranges) if name in ranges else np.nan
            yield row | {
                "mean": mean,
                "sd": sd,
                "observed_lower": lower,
                "observed_upper": upper,
                "share_beyond": beyond,
            }
