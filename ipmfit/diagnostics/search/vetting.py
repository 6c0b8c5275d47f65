"""Whether a model that fits well also makes a kernel that a mesh resolves, and that behaves at the bounds."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ipmfit.diagnostics.convergence import study_mesh
from ipmfit.diagnostics.search.trials import Trial
from ipmfit.kernel.assembly import build_kernel
from ipmfit.kernel.states import StateSpace
from ipmfit.messages import InputError
from ipmfit.rates.fitting import Fit, fit_model
from ipmfit.rates.model import Model
from ipmfit.rates.regression import Regression
from ipmfit.rates.residuals import sizes_of
from ipmfit.rates.values import mean_value
from ipmfit.spec.analysis import Analysis
from ipmfit.spec.rates import SIZE, FitSpec
from ipmfit.types import Array

_TOLERANCE = 1e-4  # of λ, where models are compared; the finest of the meshes that agree to this is far closer
_FINE_MESH = 1000  # points, beyond which there may be no room to go on to the user's tolerance
_OUTER_ROWS = 5  # beyond the sizes of this many rows at either end, a curve is a guess
_MUCH_OF_LAMBDA = 0.2
_FAR_BEYOND = 3  # times the largest count


@dataclass(frozen=True)
class Solution:
    """One group's model, on a mesh that was refined for it."""

    fit: Fit
    model: Model  # within the bounds
    estimate: Array  # with any totals at their fixed point
    space: StateSpace
    eigenvalue: float
    resolved: bool = True

    @classmethod
    def of(cls, analysis: Analysis, fit: Fit) -> "Solution":
        model = fit.model.within(analysis.mesh.bounds)
        quick = analysis.mesh.model_copy(update={"tolerance": max(analysis.mesh.tolerance, _TOLERANCE)})
        study = study_mesh(model, fit.estimate, quick, every_rule=False)
        if study.space.points > _FINE_MESH and not study.notices:
            study = study_mesh(model, fit.estimate, analysis.mesh, every_rule=False)
        return cls(fit, model, study.estimate, study.space, study.value, not study.notices)

    @property
    def value(self) -> float:
        """λ. A density-dependent model has none."""
        return np.nan if self.model.density_dependent else self.eigenvalue

    @cached_property
    def elasticity(self) -> Array:
        """Of λ to each state: v w / v·w."""
        found = build_kernel(self.model, self.estimate[None], self.space).dominant
        products = found.stable[0] * found.reproductive_value[0]
        return np.asarray(products / products.sum())


def with_fits(analysis: Analysis, fit: Fit, others: list[tuple[FitSpec, Regression]]) -> Fit:
    """The same model with some rates replaced. No rate is fitted again."""
    regressions = {regression.name: regression for regression in fit.regressions}
    rates = analysis.rates | fit.specs
    for spec, regression in others:
        regressions[regression.name] = regression
        rates[regression.name] = spec
    return fit_model(analysis.model_copy(update={"rates": rates}), fit.tables, known=regressions)


def vetted(analysis: Analysis, present: list[Solution], trial: Trial) -> list[Solution]:
    """Each group with the trial's model for one rate. It raises if that brings a fault which the present one lacks."""
    fits = trial.fits * len(present) if len(trial.fits) == 1 else trial.fits  # a pooled rate has one fit for all
    solutions = []
    for before, regression in zip(present, fits, strict=True):
        after = Solution.of(analysis, with_fits(analysis, before.fit, [(trial.spec, regression)]))
        if before.resolved and not after.resolved:
            raise InputError("the mesh cannot resolve it.")
        check_bounds(before, after, regression)
        solutions.append(after)
    return solutions


def check_bounds(before: Solution, after: Solution, regression: Regression) -> None:
    sizes = sizes_of(regression)
    rate = regression.name
    if sizes is None:
        return
    if rate not in after.model.distributions and regression.family.name != "binomial":
        allowed = max(_FAR_BEYOND * regression.observed.y.max(), _largest_value(before, rate))
        if _largest_value(after, rate) > allowed:
            raise InputError("within the bounds it goes far beyond any count in the data.")
    if _share_beyond(after, sizes) > _share_beyond(before, sizes) + _MUCH_OF_LAMBDA:
        raise InputError("λ would rest on the largest or smallest sizes, where there are hardly any rows.")


def _largest_value(solution: Solution, rate: str) -> float:
    sizes = np.linspace(*solution.model.bounds, 50)
    return float(np.nanmax(mean_value(solution.model, solution.estimate[None], sizes, rate), initial=0))


def _share_beyond(solution: Solution, sizes: Array) -> float:
    """The elasticity of λ to the sizes beyond nearly all of a rate's rows."""
    ordered = np.sort(sizes)
    of_state = solution.space.values(SIZE)
    outer = min(_OUTER_ROWS, len(sizes) // 20)
    return float(solution.elasticity[(of_state < ordered[outer]) | (of_state > ordered[-1 - outer])].sum())
