"""One step of a density-dependent model, many of them, and the step's linearisation at a fixed point."""

from dataclasses import dataclass

import numpy as np

from ipmfit.analysis.demography import Demography
from ipmfit.analysis.spectrum import leading_eigenvalues
from ipmfit.kernel.assembly import Kernel
from ipmfit.kernel.equilibrium import at_population, total_weights
from ipmfit.kernel.matrices import Matrix
from ipmfit.types import Array

_NUDGE = 1e-5
_TOO_MANY = 1e100


@dataclass(frozen=True)
class Dynamics:
    """n′ = K(totals of n) n. Counts have a row for each member; a batch of one takes any number of rows."""

    demography: Demography

    @property
    def crowded_rates(self) -> set[str]:
        model = self.demography.model
        return {model.keys[place].rate for place in model.places("total")}

    @property
    def is_slow(self) -> bool:
        """Whether each step has to discretise a distribution on a large mesh anew."""
        model = self.demography.model
        return self.demography.space.form != "dense" and bool(self.crowded_rates & model.uses(*model.distributions))

    def kernel_at(self, counts: Array) -> Kernel:
        demography = self.demography
        with np.errstate(all="ignore"):
            return demography.altered(
                self.crowded_rates,
                at_population(demography.model, demography.parameters, demography.space, counts, demography.changes),
            )

    def step(self, counts: Array) -> Array:
        """NaN from where a rate is not valid at that population; infinite once it is beyond counting."""
        if self.is_slow and len(counts) > len(self.demography.parameters):
            return np.concatenate([self.step(row[None]) for row in counts])
        kernel = self.kernel_at(counts)
        numbers = counts.sum(axis=1, keepdims=True)
        after = np.where(kernel.valid[:, None], kernel.advanced(counts), np.nan)
        return np.where(numbers > _TOO_MANY, np.inf, np.where(np.abs(numbers) < 1 / _TOO_MANY, 0, after))

    def run(self, counts: Array, steps: int) -> Array:
        """Rows × steps (from 0) × states."""
        path = [counts]
        with np.errstate(all="ignore"):
            for _ in range(steps):
                path.append(self.step(path[-1]))
        return np.stack(path, axis=1)

    def jacobian(self, population: Array) -> Matrix:
        """At the fixed point that the parameters hold: K + (∂Kn/∂totals)(∂totals/∂n), which is of low rank."""
        demography = self.demography
        model = demography.model
        space = demography.space
        places = demography.model.places("total")
        counts = population[:, None] * demography.kernel.dominant.stable

        def weights_at(parameters: Array) -> Array:
            return np.stack(
                [total_weights(model, parameters, space, place, demography.changes) for place in places], axis=1
            )

        weights = weights_at(demography.parameters)
        effects = []
        knock_on = []
        for index, place in enumerate(places):
            step = _NUDGE * np.maximum(np.vecdot(np.abs(weights[:, index]), counts), 1e-300)[:, None]
            above, below = (
                demography.parameters + sign * step * (np.arange(len(model.keys)) == place) for sign in (1, -1)
            )
            after = [demography.altered(self.crowded_rates, side).advanced(counts) for side in (above, below)]
            effects.append((after[0] - after[1]) / (2 * step))
            knock_on.append(np.vecdot(weights_at(above) - weights_at(below), counts[:, None]) / (2 * step))
        # A total may sum a rate that another total has changed.
        weights = np.linalg.solve(np.eye(len(places)) - np.nan_to_num(np.stack(knock_on, axis=2)), weights)
        return demography.kernel.K.plus(np.stack(effects, axis=2), weights)

    def stability(self, population: Array) -> Array:
        """What a small disturbance is multiplied by at each step, in the long run. Below 1, it dies away."""
        with np.errstate(all="ignore"):
            leading = leading_eigenvalues(self.jacobian(population), np.ones(len(population)))[:, 0]
        return np.where(np.isfinite(population), np.abs(leading), np.nan)
