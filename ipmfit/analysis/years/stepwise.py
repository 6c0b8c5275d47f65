"""Runs whose kernels are built step by step, for the conditions that each meets.

The work does not grow with the number of conditions. So this suits an environment that has more of them than a run
has steps, and a trend, under which no condition ever comes again.
"""

import math
from collections.abc import Iterator, Mapping
from itertools import count, islice

import numpy as np

from ipmfit.analysis.years.conditions import FITTED_YEARS, fitted_years
from ipmfit.analysis.years.environment import scaled_to_one
from ipmfit.analysis.years.varying import Varying
from ipmfit.kernel.assembly import batches, build_kernel
from ipmfit.kernel.states import StateSpace
from ipmfit.rates.environment.drivers import WIDEST_SCORE, Draw, Driver
from ipmfit.rates.model import COVARIATES
from ipmfit.types import Array

Drawn = Mapping[int, Array]  # as from `Conditions.drawn_again`


def parameters_by_step(
    varying: Varying, members: Array, random: np.random.Generator, drawn: Drawn, *, anywhere: bool = False
) -> Iterator[Array]:
    """A row for each run, which has the parameters of one of `members`. Sequences start at the top, or `anywhere`."""
    model = varying.model
    by_year = np.array([year.parameters for year in varying.years])
    drivers = [fitted_years(len(varying.years)), *varying.drivers]
    phase = random.integers(10**9, size=len(members)) if anywhere else np.zeros(len(members), int)
    series = [
        _values(driver, phase, random, drawn[place][members] if place in drawn else None)
        for place, driver in enumerate(drivers)
    ]
    for step in count(1):
        of_years, *of_drivers = map(next, series)
        parameters = by_year[of_years[FITTED_YEARS], members]
        for driver, values in zip(varying.drivers, of_drivers, strict=True):
            for name, column in values.items():
                if name not in driver.factors:
                    parameters[:, model.place[COVARIATES, name]] = column + step * driver.trend_of(name)
                    continue
                for level in dict.fromkeys(column.tolist()):
                    parameters[column == level] = model.at(parameters[column == level], name, level)
        for edit in varying.edits:
            parameters = edit(model, parameters)
        yield parameters


def _values(
    driver: Driver, phase: Array, random: np.random.Generator, again: Array | None
) -> Iterator[dict[str, Array]]:
    """Step after step, each name's value in each run. `again` has the states that stand in for each run's own."""
    runs = len(phase)
    if isinstance(driver, Draw):
        scores = random.standard_normal(runs)
        kept = driver.autocorrelation
        while True:
            yield {driver.entry: driver.at(np.clip(scores, -WIDEST_SCORE, WIDEST_SCORE))}
            scores = kept * scores + math.sqrt(1 - kept**2) * random.standard_normal(runs)
    states = phase % len(driver) if driver.in_order else driver.first(random.random(runs))
    while True:
        met = states if again is None or driver.in_order else again[np.arange(runs), states]
        yield {name: values[met] for name, values in driver.values.items()}
        states = driver.following(states, random.random(runs))


def log_totals(
    varying: Varying, space: StateSpace, start: Array, weights: Array, by_step: Iterator[Array], steps: int
) -> Array:
    """log Σ weights × n over that at the start: runs × steps, from 0. A run that meets no valid kernel turns NaN."""
    model = varying.years[0].model_on(space)
    shares = None
    total = np.log(start.sum() / (start @ weights))
    totals = []
    for parameters in islice(by_step, steps):
        if shares is None:
            shares = np.tile(start / start.sum(), (len(parameters), 1))
        for runs in batches(model, np.arange(len(parameters)), space):
            kernel = build_kernel(model, parameters[runs], space, varying.changes)
            after = kernel.K.times(shares[runs]) if space.form == "banded" else kernel.advanced(shares[runs])
            shares[runs] = np.where(kernel.valid[:, None], after, np.nan)
        shares, growth = scaled_to_one(shares)
        with np.errstate(divide="ignore"):
            total = total + np.log(growth)
            totals.append(total + np.log(shares @ weights))
    return np.column_stack([np.zeros_like(totals[0]), *totals])


def stepwise_changes(
    varying: Varying,
    space: StateSpace,
    start: Array,
    steps: int,
    runs: int,
    random: np.random.Generator,
    drawn: Drawn | None = None,
) -> Array:
    """As from `log_changes`: members × runs × steps."""
    members = np.repeat(np.arange(varying.members), runs)
    sized = np.arange(space.states) < space.sized.stop
    by_step = parameters_by_step(varying, members, random, drawn or {})
    return log_totals(varying, space, start, 1.0 * sized, by_step, steps).reshape(varying.members, runs, -1)
