"""Stochastic elasticities (Tuljapurkar, Horvitz and Pascarella 2003).

If each step's kernel K changes by εD, log λ_s changes by ε E[v(t+1)ᵀ D w(t) / v(t+1)ᵀ K w(t)]. The size distribution
w is run forward and the reproductive value v backward through the same conditions.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np

from ipmfit.analysis.years.environment import Environment, scaled_to_one
from ipmfit.analysis.years.growth import around_cycle, standard_error, steps_to_forget
from ipmfit.analysis.years.varying import Varying
from ipmfit.kernel.states import StateSpace
from ipmfit.messages import InputError
from ipmfit.rates.model import Given, free_names
from ipmfit.rates.values import Change
from ipmfit.types import Array

_STEP = 1e-6
_RUNS, _STEPS = 100, 60


@dataclass(frozen=True)
class Elasticity:
    kind: str  # `survival` or `reproduction` for a path, or else `rate`
    name: str
    by_state: Array
    error: float  # Monte Carlo, of the sum
    to_mean: float = np.nan  # the part from raising the mean over the years; the rest is from widening their spread


class Perturbations:
    """Draws w(t) and v(t+1) once, for any number of changes to the kernels. The batch has one member."""

    def __init__(self, environment: Environment, random: np.random.Generator) -> None:
        conditions = environment.conditions
        if conditions.rule.in_order:
            met = np.arange(len(conditions)).reshape(conditions.stretches or 1, -1)
            shares = around_cycle(environment)
            values = around_cycle(environment, left=True)
        else:
            met, shares, values = _simulated(environment, random)
        self._runs = len(met)
        self._met = met.ravel()
        self._values, shares = values.reshape(1, met.size, -1), shares.reshape(1, met.size, -1)
        self._shares = shares / np.vecdot(self._values, environment.times(shares, self._met))[..., None]

    def by_run(self, change: Environment) -> Array:
        """The mean of vᵀD w / vᵀK w in each run, split by the columns of D: runs × states."""
        met = self._met if len(change.conditions) > 1 else np.zeros_like(self._met)
        terms = change.times(self._values, met, left=True) * self._shares
        return terms.reshape(self._runs, -1, terms.shape[2]).mean(axis=1)


def _simulated(environment: Environment, random: np.random.Generator) -> tuple[Array, Array, Array]:
    """For each run and step: its condition, the shares by state before it, and the reproductive values after it."""
    burn_in = steps_to_forget(environment)
    walk = environment.walk(_RUNS, random)
    shares, met = zip(*islice(walk, burn_in, burn_in + _STEPS + 1), strict=True)
    # The steps that follow the stretch are there for the reproductive value to forget its start.
    afterwards = [conditions for _, conditions in islice(walk, burn_in + 1)]
    values = np.ones_like(shares[0])
    later: list[Array] = []
    for conditions in reversed([*met[1:], *afterwards]):
        later = [values[0], *later[: _STEPS - 1]]
        values = scaled_to_one(environment.times(values, conditions, left=True))[0]
    return np.stack(met[1:], axis=1), np.stack(shares[:-1], axis=2)[0], np.stack(later, axis=1)


def stochastic_elasticities(varying: Varying, space: StateSpace, random: np.random.Generator) -> Iterator[Elasticity]:
    """To each path, which sum to 1; and to each rate that is a number, as if it rose by the same share in all years."""
    model = varying.model
    environment = varying.on(space)
    perturbations = Perturbations(environment, random)

    def summed(kind: str, name: str, by_run: Array, to_mean: float = np.nan) -> Elasticity:
        return Elasticity(kind, name, by_run.mean(axis=0), standard_error(by_run.sum(axis=1)), to_mean)

    for path in model.paths:
        part = varying.on(space, path.__eq__)
        to_mean = perturbations.by_run(part.without_variation()).mean(axis=0).sum()
        yield summed(path.kind, path.name, perturbations.by_run(part), float(to_mean))
    whole = perturbations.by_run(environment)
    in_paths = model.uses(*(name for path in model.paths for name in free_names(path.rate)))
    for name, rate in model.rates.items():
        if name not in in_paths or name in model.distributions or rate == Given("1"):
            continue
        for step in (-_STEP, _STEP):  # whichever keeps a probability in its range
            try:
                changed = varying.with_changes([Change(name, 1 + step)]).on(space)
            except InputError:
                continue
            yield summed("rate", name, (perturbations.by_run(changed) - whole) / step)
            break
