"""The model fitted to part of the years: without each one, and up to each one."""

from contextlib import suppress
from dataclasses import replace

import numpy as np
from scipy.special import stdtrit

from ipmfit.diagnostics.convergence import study_mesh
from ipmfit.kernel.breaks import with_model_breaks
from ipmfit.kernel.states import StateSpace
from ipmfit.messages import InputError
from ipmfit.rates.fitting import Fit
from ipmfit.rates.model import COVARIATES
from ipmfit.rates.rows import CENSUS, POOLED
from ipmfit.rates.statistics import Statistics
from ipmfit.spec.analysis import Analysis
from ipmfit.types import Array
from ipmfit.uncertainty import delta
from ipmfit.uncertainty.differences import freedom_of
from ipmfit.uncertainty.replicates import Solver
from ipmfit.uncertainty.resampling import Resampler, Scheme, units_of


def without_each_year(fit: Fit, years: Array) -> tuple[Array, Array]:
    """Parameters fitted to the other years, with a row for each of `years`; and what went wrong, if anything.

    The covariates are the year's own, since the weather or the mix of plots is an input and no part of the answer.
    """
    by_year = Scheme("year")
    model = fit.model
    is_year = {t: years[:, None] == fit.tables[t].levels("year")[1] for t in (CENSUS, POOLED) if t in fit.tables}
    parameters, problems = Resampler(fit, by_year).refit(
        {t: 1.0 - left_out for t, left_out in is_year.items()}, len(years)
    )
    inputs = ("statistic",) if "year" in model.factors else ("statistic", "share")
    for estimator in fit.estimators:
        if isinstance(estimator, Statistics) and estimator.table == CENSUS:
            refitted = estimator.refit(units_of(fit.tables[CENSUS], CENSUS, by_year))(1.0 * is_year[CENSUS])[0]
            for key, place, values in zip(estimator.keys, fit.places(estimator), refitted.T, strict=True):
                if key.rate == COVARIATES and key.kind in inputs:
                    parameters[:, place] = np.where(np.isnan(values), parameters[:, place], values)
    return parameters, problems


def growth_with_interval(fit: Fit, analysis: Analysis, solver: Solver) -> dict[str, float]:
    """λ, with an interval by the delta method. `solver` belongs to the whole census, and says where to start."""
    model = fit.model.within(analysis.mesh.bounds)
    spec = analysis.bootstrap
    space = StateSpace.of(model, solver.space.rule, solver.space.points, solver.space.eviction)
    if any(axis.breaks for axis in solver.space.axes):
        space = with_model_breaks(space, model, fit.estimate)
    value = float(replace(solver, space=space).growth_rates(model, fit.estimate[None])[0][0])
    if np.isnan(value):  # this finds a finer mesh, or says what is wrong
        study = study_mesh(model, fit.estimate, analysis.mesh, every_rule=False)
        value, space = study.value, study.space
    else:
        space = replace(space, points=solver.coarsest_points)
    se = half = np.nan
    with suppress(InputError):  # a unit that is missing from some rows, which only a bootstrap has to refuse
        if freedom := freedom_of(fit.tables[CENSUS], spec):
            se = delta.standard_error(model, fit.estimate, space, delta.covariance(fit, Scheme.of(spec)))
            half = np.sqrt(1 + 1 / freedom) * stdtrit(freedom, (1 + spec.level) / 2) * se  # as `interval` widens
    return {"lambda": value, "lower": np.maximum(value - half, 0), "upper": value + half, "se": se}
