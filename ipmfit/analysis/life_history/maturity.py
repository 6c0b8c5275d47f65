"""Whether and when an individual first reproduces.

With b the chance of reproducing at a census, and P₀ the survival and growth of those that do not, the chance of ever
doing so is bᵀ(I − P₀)⁻¹ (Ellner, Childs and Rees 2016). Both are summed over the events of the year, so an
individual that has to survive in order to breed is not also counted as breeding when it dies.
"""

import numpy as np

from ipmfit.analysis.demography import Demography
from ipmfit.analysis.events.cases import Case, Rates, on_arrival, with_rates
from ipmfit.analysis.events.year import FLOWERING, Year
from ipmfit.analysis.life_history.lifetimes import Lifetimes
from ipmfit.rates.model import Model, free_names
from ipmfit.types import Array


def before_reproducing(demography: Demography) -> tuple[Lifetimes, Array]:
    """The lives of those that have yet to reproduce, and each state's chance of doing so at this census.

    To reproduce is to flower, where the model has such a probability, and otherwise to leave an offspring at the next
    census.
    """
    kernel, model = demography.kernel, demography.model
    by_flowering = any(_flowers_in(year, model) for year in demography.events.values())
    chance = np.zeros((len(kernel.valid), demography.space.states))
    kept = {} if by_flowering else on_arrival(kernel, np.ones(chance.shape), "reproduction")
    waiting: Rates = {}
    for case in demography.cases:
        reproduces = _flowered(case, model) if by_flowering else _left_offspring(case, kept)
        chance[:, demography.space.span(case.year.stage)] += np.nan_to_num(case.chance * reproduces)
        for flow, rate in case.survival.items():
            waiting[flow] = waiting.get(flow, 0) + case.chance * (1 - reproduces) * rate
    anyone_breeds = (kernel.rate("reproduction") > 0).any(axis=1, keepdims=True)
    return Lifetimes(with_rates(kernel, waiting).survival), np.where(anyone_breeds, chance, 0)


def _flowers_in(year: Year, model: Model) -> bool:
    used = [name for brood in year.broods for path in brood.paths for name in free_names(path.rate)]
    return any(event.name == FLOWERING for event in year.events) and FLOWERING in model.uses(*used)


def _flowered(case: Case, model: Model) -> Array:
    """Having first survived, if the path to offspring says so, as in `survival * flowering * seeds`."""
    year = case.year
    outcomes = case.outcomes
    flowered = np.zeros((1, 1))
    if not _flowers_in(year, model):
        return flowered
    of_survival = {factor.name for factors in year.survival.values() for factor in factors if factor.tied}
    for brood in year.broods:
        if any(FLOWERING in model.uses(*free_names(path.rate)) for path in brood.paths):
            needed = [gate for gate in brood.gates if gate.tied and gate.name in of_survival]
            flowered = np.maximum(flowered, outcomes.happened[FLOWERING] * outcomes.product(needed))
    return flowered


def _left_offspring(case: Case, kept: Rates) -> Array:
    some = np.zeros((1, 1))
    for brood in case.broods:
        some = some + (1 - some) * brood.any_succeeds(kept)[0]
    return some
