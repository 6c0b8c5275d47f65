"""Stochastic elasticities (Tuljapurkar, Horvitz and Pascarella 2003).

If each year's kernel K changes by εD, log λ_s changes by ε E[v(t+1)ᵀ D w(t) / v(t+1)ᵀ K w(t)]. The size distribution
w is run forward and the reproductive value v backward through the same years.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np

from ipmfit.analysis.comparison.meshes import Member
from ipmfit.analysis.years.environment import Environment, scaled_to_one
from ipmfit.kernel.assembly import build_kernel
from ipmfit.kernel.states import StateSpace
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

    def __init__(self, environment: Environment, burn_in: int, random: np.random.Generator) -> None:
        walk = environment.walk(environment.dominant.stable, _RUNS, random)
        stretch = list(islice(walk, burn_in, burn_in + _STEPS + 1))
        # Before the years that follow the stretch, any will do: the reproductive value only has to forget its start.
        orders = [order for *_, order in stretch[1:]]
        values, later = np.ones_like(stretch[0][0]), list[Array]()
        for order in [*(random.permutation(len(orders[0])) for _ in range(burn_in + 1)), *orders[::-1]]:
            dealt = environment.dealt(values, order)
            later = [dealt, *later[: _STEPS - 1]]
            values = scaled_to_one(environment.gathered(environment.left_times(dealt), order))[0]
        before = [environment.dealt(shares, order) for (shares, *_), order in zip(stretch, orders, strict=False)]
        self._values, shares = np.concatenate(later, axis=2), np.concatenate(before, axis=2)
        self._shares = shares / np.vecdot(self._values, environment.times(shares))[..., None]
        self._run = np.hstack([order.reshape(environment.years, -1) for order in orders]).ravel()

    def by_run(self, change: Environment) -> Array:
        """The mean of vᵀD w / vᵀK w in each run, split by the columns of D: runs × states."""
        terms = (change.left_times(self._values) * self._shares).reshape(len(self._run), -1)
        return terms[np.argsort(self._run)].reshape(-1, _STEPS, terms.shape[1]).mean(axis=1)


def stochastic_elasticities(
    years: Sequence[Member], space: StateSpace, burn_in: int, random: np.random.Generator
) -> Iterator[Elasticity]:
    """To each path, which sum to 1; and to each rate that is a number, as if it rose by the same share in all years."""
    kernels, model = [year.kernel(space) for year in years], years[0].model
    environment = Environment([kernel.K for kernel in kernels])
    perturbations = Perturbations(environment, burn_in, random)

    def summed(kind: str, name: str, by_run: Array, to_mean: float = np.nan) -> Elasticity:
        error = by_run.sum(axis=1).std(ddof=1) / np.sqrt(len(by_run))
        return Elasticity(kind, name, by_run.mean(axis=0), float(error), to_mean)

    for path in model.paths:
        own = Environment([kernel.matrix(path.__eq__) for kernel in kernels])
        to_mean = perturbations.by_run(Environment([own.mean] * own.years)).mean(axis=0).sum()
        yield summed(path.kind, path.name, perturbations.by_run(own), float(to_mean))
    whole = perturbations.by_run(environment)
    in_paths = model.uses(*(name for path in model.paths for name in free_names(path.rate)))
    for name, rate in model.rates.items():
        if name not in in_paths or name in model.distributions or rate == Given("1"):
            continue
        for step in (-_STEP, _STEP):  # whichever keeps a probability in its range
            changed = [build_kernel(y.model_on(space), y.parameters, space, [Change(name, 1 + step)]) for y in years]
            if all(kernel.valid[0] for kernel in changed):
                after = perturbations.by_run(Environment([kernel.K for kernel in changed]))
                yield summed("rate", name, (after - whole) / step)
                break
