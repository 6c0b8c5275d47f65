"""The events of a year on the mesh: each way that it can go, with its chance and the kernel's flows that go with it."""

from dataclasses import dataclass, replace

import numpy as np

from ipmfit.analysis.events.counts import Count
from ipmfit.analysis.events.factors import ROUNDING
from ipmfit.analysis.events.year import Outcomes, Year
from ipmfit.kernel.assembly import Kernel
from ipmfit.rates.model import Path
from ipmfit.rates.values import RateValues
from ipmfit.types import Array

Rates = dict[int, Array]  # by the place of a flow in the kernel: members × the states that it leaves, or just one


@dataclass(frozen=True)
class Offspring:
    """A `Brood` in numbers."""

    chance: Array
    count: Count | None
    each: Rates
    multiplies: Array  # where each of the count gives a Poisson number, and not at most one

    def any_succeeds(self, success: Rates) -> tuple[Array, Array]:
        """From the chance of `success` by each flow. Also the slope, in the successes that one of them expects."""
        one = sum((rate * success[flow] for flow, rate in self.each.items()), np.zeros((1, 1)))
        if self.count is None:
            return self.chance * one, self.chance
        if not self.multiplies.any():
            some, slope = self.count.any_succeeds(one)
            return self.chance * some, self.chance * slope
        some, slope = self.count.any_succeeds(np.where(self.multiplies, -np.expm1(-one), one))
        return self.chance * some, self.chance * slope * np.where(self.multiplies, np.exp(-one), 1)


@dataclass(frozen=True)
class Case:
    """Given the events, survival and each brood are independent."""

    year: Year
    outcomes: Outcomes
    chance: Array
    survival: Rates
    broods: list[Offspring]


def cases_of(year: Year, values: RateValues, kernel: Kernel) -> list[Case]:
    """`values` are at the states of the year's stage, and have no level of any factor yet."""
    model = values.model
    cases = []
    for levels, share in model.mixture(values.parameters, *year.names):
        within = RateValues(model, values.parameters, values.at, levels, values.changes)
        for outcomes, chance in year.chances(within):
            survival = {
                _flow(kernel, path, outcomes): outcomes.product(factors) for path, factors in year.survival.items()
            }
            broods = []
            for brood in year.broods:
                gate = np.clip(outcomes.product(brood.gates), 0, 1)
                if gate.any():
                    each = {
                        _flow(kernel, path, outcomes): outcomes.product(factors)
                        for path, factors in brood.paths.items()
                    }
                    multiplies = np.asarray(sum(each.values())) > 1 + ROUNDING
                    broods.append(Offspring(gate, outcomes.count(brood), each, multiplies))
            cases.append(Case(year, outcomes, share * chance, survival, broods))
    return cases


def _flow(kernel: Kernel, path: Path, outcomes: Outcomes) -> int:
    return next(
        place
        for place, flow in enumerate(kernel.flows)
        if flow.path == path
        and all(outcomes.levels[factor] == level for factor, level in flow.levels)
        and all(outcomes.happened[rate].item() == outcome for rate, outcome in flow.outcomes)
    )


def on_arrival(kernel: Kernel, worth: Array, kind: str | None = None) -> Rates:
    """For each flow, or those of one kind, the mean worth of where it leads. The evicted are worth nothing."""
    return {
        place: flow.backward(worth[:, flow.target])
        for place, flow in enumerate(kernel.flows)
        if kind in (None, flow.path.kind)
    }


def with_rates(kernel: Kernel, rates: Rates) -> Kernel:
    """The same moves at other rates. A flow that has none is left out, and a member that is not valid stays zero."""
    flows = []
    for place, rate in rates.items():
        flow = kernel.flows[place]
        whole = np.broadcast_to(rate, flow.rate.shape)
        flows.append(replace(flow, rate=np.where(kernel.valid[:, None] & np.isfinite(whole), whole, 0)))
    return replace(kernel, flows=tuple(flows))
