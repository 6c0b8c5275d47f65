"""The same model in a changed environment: for `scenarios`, for `along`, and for sensitivities."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from ipmfit.analysis.demography import Demography
from ipmfit.analysis.perturbation.scenarios import scenario_of
from ipmfit.analysis.years.varying import Varying
from ipmfit.messages import InputError, listed, suggest
from ipmfit.rates.environment.drivers import Chain, Draw, Driver, long_run_shares
from ipmfit.rates.rows import label
from ipmfit.spec.environment import EnvironmentChange
from ipmfit.spec.questions import ChangeSpec
from ipmfit.types import Array

TableReader = Callable[[str, str], Chain]  # from an entry of `environment` and one of `tables`


def variant(varying: Varying, changes: Sequence[ChangeSpec | EnvironmentChange], tables: TableReader) -> Varying:
    drivers = varying.drivers
    for change in changes:
        if isinstance(change, EnvironmentChange):
            drivers = _changed_drivers(drivers, change, tables)
    changed = varying.with_drivers(drivers)
    if changed.has_trend and not changed.from_one_fit:
        raise InputError("a `trend` cannot be followed under `by: year`.", fix="Fit the years as `(1 | year)`.")
    if of_rates := [change for change in changes if isinstance(change, ChangeSpec)]:
        first = varying.years[0]
        scenario = scenario_of("", of_rates, Demography(first.model, first.parameters, first.space))
        changed = changed.with_changes(scenario.applied(first.model, first.parameters)[1])
        changed = changed.with_parameters(lambda model, batch: scenario.applied(model, batch)[0])
    return changed


def _changed_drivers(drivers: Sequence[Driver], change: EnvironmentChange, tables: TableReader) -> tuple[Driver, ...]:
    name = change.environment
    for place, driver in enumerate(drivers):
        if name == driver.entry or name in driver.names:
            return (*drivers[:place], _changed(driver, change, tables), *drivers[place + 1 :])
    known = list(dict.fromkeys(name for driver in drivers for name in (driver.entry, *driver.names)))
    cause = f"`{name}` is not an entry of `environment`, or a column of its table that a rate uses."
    raise InputError(cause, fix=suggest(name, known))


def _changed(driver: Driver, change: EnvironmentChange, tables: TableReader) -> Driver:
    if change.table is not None:
        driver = _with_table(driver, change.table, tables)
    if change.interval is not None:
        driver = _with_interval(driver, change.interval)
    if change.autocorrelation is not None:
        driver = _with_autocorrelation(driver, change.autocorrelation)
    if all(
        amount is None for amount in (change.multiply, change.add, change.mean, change.spread, change.sd, change.trend)
    ):
        return driver
    name = _number_named(driver, change.environment)
    driver = driver.rescaled(name, 1 if change.multiply is None else change.multiply, change.add or 0)
    spread = 1 if change.spread is None else change.spread
    if change.sd is not None:
        if isinstance(driver, Draw) and driver.multiply == 0:
            driver = replace(driver, multiply=1.0, add=driver.add - replace(driver, multiply=1.0, add=0.0).mean(name))
        if driver.sd(name) == 0:
            raise InputError(f"`{name}` does not vary, so its spread cannot be stretched.", fix="Give it a `family`.")
        spread = change.sd / driver.sd(name)
    mean = driver.mean(name)
    driver = driver.rescaled(name, spread, (mean if change.mean is None else change.mean) - spread * mean)
    return driver if change.trend is None else replace(driver, trends=driver.trends | {name: change.trend})


def _number_named(driver: Driver, name: str) -> str:
    """An entry stands for its table's column, if it has only one."""
    if name not in driver.names and len(driver.names) > 1:
        raise InputError(f"`{name}` has several columns.", fix=f"Name one of them: {listed(driver.names)}.")
    name = name if name in driver.names else driver.names[0]
    if name in driver.factors:
        fix = "Change the `interval` of a chain or a sequence, or the `table` that the states come from."
        raise InputError(f"`{name}` has states, and no mean or spread to change.", fix=fix)
    return name


def _with_table(driver: Driver, table: str, tables: TableReader) -> Chain:
    if not isinstance(driver, Chain) or not driver.is_table:
        raise InputError(f"`{driver.entry}` does not come from a table.", fix="Change its `mean` or `sd` instead.")
    other = tables(driver.entry, table)
    for name in driver.factors | other.factors:
        if new := sorted(set(map(label, other.values[name].tolist())) - set(map(label, driver.values[name].tolist()))):
            cause = f"in `{table}`, `{name}` has states that the first table lacks: {listed(new)}."
            raise InputError(cause, fix="Put the table that has every state under `environment`.")
    return other


def _with_autocorrelation(driver: Driver, autocorrelation: float) -> Driver:
    """A row or a count is kept for the next step with that chance, and else drawn afresh."""
    if isinstance(driver, Draw):
        return replace(driver, autocorrelation=autocorrelation)
    if driver.in_order or autocorrelation < 0:
        what = "comes in a fixed order" if driver.in_order else "can be given no negative autocorrelation"
        raise InputError(f"`{driver.entry}` {what}.", fix="Draw it from a continuous `family`.")
    if len(driver) > 2_000:
        raise InputError(f"`{driver.entry}` has too many rows for this.", fix="Draw it from a `family`.")
    transitions = autocorrelation * np.eye(len(driver)) + (1 - autocorrelation) * driver.shares
    return replace(driver, transitions=transitions if autocorrelation else None)


def _with_interval(driver: Driver, interval: float) -> Chain:
    """A sequence is cut short, or stays in its last state. In a chain, the odds of the first state are scaled."""
    if isinstance(driver, Draw) or driver.is_table or driver.independent or len(driver) < 2:
        raise InputError(f"`{driver.entry}` has no interval.", fix="Only a `sequence` or a `markov` chain has one.")
    if driver.transitions is None:
        if interval != round(interval):
            cause = f"a sequence cannot have {interval:g} steps."
            raise InputError(cause, fix="Give a whole number, or write a `markov` chain for a mean interval.")
        return driver.taking(np.minimum(np.arange(round(interval)), len(driver) - 1))
    chances = driver.transitions

    def scaled(log_odds: float) -> tuple[Array, Array]:
        transitions = chances * np.where(np.arange(len(chances)) == 0, np.exp(log_odds), 1)
        transitions /= transitions.sum(axis=1, keepdims=True)
        shares = long_run_shares(transitions)
        return transitions, np.zeros(len(chances)) if shares is None else shares

    lower = -15.0
    upper = 15.0
    shortest, longest = (1 / max(scaled(end)[1][0], 1e-12) for end in (upper, lower))
    if not shortest - 1e-4 <= interval <= longest + 1e-4:
        reach = f"from {shortest:.3g} to {longest:.3g}" if longest < 1e4 else f"of {shortest:.3g} or more"
        cause = f"the chain allows mean intervals {reach}, and not {interval:g}."
        raise InputError(cause, fix="Give every state a chance between 0 and 1 of going to the first.")
    for _ in range(40):
        middle = (lower + upper) / 2
        lower, upper = (middle, upper) if scaled(middle)[1][0] < 1 / interval else (lower, middle)
    transitions, shares = scaled(upper)
    return replace(driver, transitions=transitions, shares=shares)
