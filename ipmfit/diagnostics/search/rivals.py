"""λ under the models that the data support about equally, combined across rates.

A rate's rivals differ from it in one aspect, fail no more checks, and predict held-out individuals no more than a
standard error worse. For a rate that fails a check, its remedy stands in for them. Where the combinations are many,
the lowest and the highest are picked by adding up what each rival does alone, and then solved like the rest.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np

from ipmfit.diagnostics.search.climbing import rivals_of
from ipmfit.diagnostics.search.options import FAMILY, MEAN, SPREAD
from ipmfit.diagnostics.search.trials import Trial, Trials
from ipmfit.diagnostics.search.vetting import Solution, check_bounds, with_fits
from ipmfit.kernel.assembly import growth_rates
from ipmfit.messages import InputError
from ipmfit.rates.choosing import describe
from ipmfit.spec.analysis import Analysis
from ipmfit.spec.rates import FitSpec

_MOST_COMBINED = 8
_QUICK_MESH = 300  # states; on a larger one only the lowest and the highest combination are solved


@dataclass(frozen=True)
class Rival:
    rate: str
    trial: Trial
    lead: float  # over the model that is used, in standard errors
    alone: Solution


@dataclass(frozen=True)
class Combination:
    rivals: tuple[Rival, ...]
    value: float

    @property
    def row(self) -> dict[str, object]:
        """For the table `rivals`."""
        first, *others = self.rivals
        models = "; ".join(f"{rival.rate}: {describe(rival.trial.spec)}" for rival in self.rivals)
        if others:
            return {"rate": None, "model": models, "lead": np.nan, "lambda": self.value}
        return {"rate": first.rate, "model": describe(first.trial.spec), "lead": first.lead, "lambda": self.value}


def supported_models(analysis: Analysis, used: Solution, remedies: dict[str, FitSpec]) -> Iterator[Combination]:
    """Each rival alone, and then combinations of several."""
    by_rate = [list(_rivals(analysis, used, rate, remedies.get(rate))) for rate in used.fit.specs]
    by_rate = [rivals for rivals in by_rate if rivals]
    for rivals in by_rate:
        yield from (Combination((rival,), rival.alone.value) for rival in rivals)
    for combined in _combinations(used, by_rate):
        try:
            yield Combination(combined, _solved(analysis, used, [rival.trial for rival in combined]).value)
        except InputError:
            continue


def _rivals(analysis: Analysis, used: Solution, rate: str, remedy: FitSpec | None) -> Iterator[Rival]:
    trials = Trials(analysis, rate, [used.fit])
    start = trials.start
    if start is None:
        return
    if remedy:
        found = list(filter(None, [trials.of(remedy)]))
    else:
        for aspect in _aspects_to_vary(trials):
            for spec in trials.options.beside(start.spec, aspect):
                trials.of(spec)
        found = rivals_of(trials, start)
    for trial in found:
        try:
            alone = _solved(analysis, used, [trial])
            check_bounds(used, alone, trial.fits[0])
        except InputError:
            continue
        yield Rival(rate, trial, trial.lead_over(start), alone)


def _aspects_to_vary(trials: Trials) -> list[str]:
    """Those that are quick to fit. Where a normal family passes its checks, a richer one comes out nearly normal."""
    if trials.has_lifelong_effect:
        return []
    if trials.has_random_effects:
        return [MEAN]
    return [MEAN, SPREAD] if trials.options.start.family == "normal" else [MEAN, SPREAD, FAMILY]


def _combinations(used: Solution, by_rate: list[list[Rival]]) -> list[tuple[Rival, ...]]:
    choices: list[list[Rival | None]] = [[None, *rivals] for rivals in by_rate]

    def value(rival: Rival | None) -> float:
        return rival.alone.value if rival else used.value

    picked = [tuple(extreme(of_rate, key=value) for of_rate in choices) for extreme in (min, max)]
    if all(rival.alone.space.states <= _QUICK_MESH for rivals in by_rate for rival in rivals):
        random = np.random.default_rng(0)
        for _ in range(10 * _MOST_COMBINED):
            picked.append(tuple(of_rate[random.integers(len(of_rate))] for of_rate in choices))
    several = {tuple(map(id, one)): tuple(filter(None, one)) for one in picked if sum(map(bool, one)) > 1}
    return list(islice(several.values(), _MOST_COMBINED))


def _solved(analysis: Analysis, used: Solution, trials: list[Trial]) -> Solution:
    fit = with_fits(analysis, used.fit, [(trial.spec, trial.fits[0]) for trial in trials])
    if any(_changes_width(used, trial) for trial in trials):
        solution = Solution.of(analysis, fit)
        if used.resolved and not solution.resolved:
            raise InputError("the mesh cannot resolve it.")
        return solution
    model = fit.model.within(analysis.mesh.bounds)
    value = growth_rates(model, fit.estimate[None], used.space)[0]
    if np.isnan(value):
        raise InputError("it has no kernel.")
    return Solution(fit, model, fit.estimate, used.space, float(value))


def _changes_width(used: Solution, trial: Trial) -> bool:
    """The mesh of the model that is used serves any other whose distributions of sizes are about as wide."""
    rate = trial.fits[0].name
    if not trial.gives_sizes or not trial.fits[0].family.continuous:
        return False
    present = next(fit for fit in used.fit.regressions if fit.name == rate)
    if present.rate.family != trial.spec.family:
        return True
    return bool(np.max(trial.fits[0].log_densities()) > np.max(present.log_densities()) + np.log(1.5))
