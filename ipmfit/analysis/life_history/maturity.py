"""Whether and when an individual first reproduces."""

from dataclasses import replace

import numpy as np

from ipmfit.analysis.demography import Demography
from ipmfit.analysis.life_history.lifetimes import Lifetimes
from ipmfit.analysis.roles import factors_of, is_probability
from ipmfit.kernel.flows import Flow
from ipmfit.rates.model import Given, Level, Model, Path, free_names
from ipmfit.rates.values import RateValues, mean_value
from ipmfit.spec.expressions import Name, source
from ipmfit.types import Array

FLOWERING = "flowering"


def before_reproducing(demography: Demography) -> tuple[Lifetimes, Array]:
    """The lives of those that have yet to reproduce, and each state's chance of doing so at this census.

    To reproduce is to flower, having first survived if the path to offspring says so. Where the model has no
    probability `flowering`, it is to leave at least one offspring, their number being Poisson.
    """
    model, kernel, space = demography.model, demography.kernel, demography.space
    paths = [path for path in model.paths if path.kind == "reproduction" and _uses_flowering(model, path)]
    if not paths or model.rates[FLOWERING] == Given("1") or not is_probability(demography, FLOWERING):
        chance = -np.expm1(-kernel.rate("reproduction"))
        return Lifetimes(kernel.survival.scaled(1 - chance)), chance
    chance, flows = np.zeros(kernel.K.shape), list[Flow]()
    for path in paths:
        span, gates = space.span(path.source), " * ".join(source(Name(name)) for name in _gates(demography, path))
        own = mean_value(model, demography.parameters, space.at(path.source), gates)
        chance[:, span] = np.maximum(chance[:, span], np.nan_to_num(own))
    for path in (path for path in model.paths if path.kind == "survival"):
        own_flows = [flow for flow in kernel.flows if flow.path == path]
        flowers = any(other.source == path.source for other in paths)
        flows += _without_flowering(demography, path, own_flows) if flowers else own_flows
    anyone_breeds = (kernel.rate("reproduction") > 0).any(axis=1, keepdims=True)
    return Lifetimes(replace(kernel, flows=tuple(flows)).survival), chance * anyone_breeds


def _uses_flowering(model: Model, path: Path) -> bool:
    return FLOWERING in model.rates and FLOWERING in model.uses(*free_names(path.rate))


def _gates(demography: Demography, path: Path) -> list[str]:
    """Flowering, and any chance that the path shares with every way of surviving, as in `survival * flowering`."""
    surviving = [other for other in demography.model.paths if (other.kind, other.source) == ("survival", path.source)]
    shared = [
        name for name in factors_of(path.rate) if surviving and all(name in factors_of(s.rate) for s in surviving)
    ]
    return [FLOWERING, *(name for name in shared if name != FLOWERING and is_probability(demography, name))]


def _without_flowering(demography: Demography, path: Path, flows: list[Flow]) -> list[Flow]:
    """The chance of not flowering, times the path's rate for those that do not, within each level of the factors."""
    model, parameters = demography.model, demography.parameters
    of_sizes = model.uses(path.size) if path.size else set()

    def key(levels: dict[str, Level]) -> tuple[tuple[str, Level], ...]:
        return tuple(pair for pair in levels.items() if pair[0] in of_sizes)

    used, columns = (*free_names(path.rate), *of_sizes), flows[0].rate.shape[1]
    rates = {key(levels): np.zeros(flows[0].rate.shape) for levels, _ in model.mixture(parameters, *used)}
    for levels, share in model.mixture(parameters, FLOWERING, *used):
        values = RateValues(model, parameters, demography.space.at(path.source), levels)
        rate = values.given({FLOWERING: np.zeros((1, 1))}).expression(path.rate) * (1 - values.number(FLOWERING))
        rates[key(levels)] += np.nan_to_num(share * rate[:, :columns]) * demography.kernel.valid[:, None]
    return [replace(flow, rate=rate) for flow, rate in zip(flows, rates.values(), strict=True)]
