"""Fitting one rate, and choosing among its candidate models."""

from dataclasses import dataclass

import numpy as np

from ipmfit.messages import InputError
from ipmfit.rates.estimator import Units
from ipmfit.rates.mixed.regression import MixedRegression
from ipmfit.rates.observations import observe, usable_rows
from ipmfit.rates.regression import Regression
from ipmfit.rates.rows import Rows
from ipmfit.spec.defaults import options_of
from ipmfit.spec.formulas import parse_formula
from ipmfit.spec.rates import FitSpec
from ipmfit.types import Array

_FOLDS = 10


@dataclass(frozen=True)
class Score:
    """How one candidate did. Lower is better; `problem` says why there is no score."""

    rate: str
    candidate: int
    model: str
    criterion: str
    score: float
    n: int
    problem: str = ""


def describe(spec: FitSpec) -> str:
    return f"{spec.fit}, {spec.family}" + (f", sd {spec.sd}" if spec.sd else "")


def fit_rate(name: str, spec: FitSpec, table: str, rows: Rows, *, library: bool, on: Array | None = None) -> Regression:
    observed = observe(name, spec, table, rows, usable_rows(spec, rows) if on is None else on)
    return (MixedRegression if observed.random else Regression)(name, observed, library=library)


def score_candidates(name: str, spec: FitSpec, table: str, rows: Rows) -> list[Score]:
    """Each candidate's AIC, or its cross-validated deviance, on the rows that all of them can use."""
    options = options_of(spec)
    if len({parse_formula(option.fit or "").response for option in options}) > 1:
        raise InputError("the candidates have different responses.", fix="Give them all the same left-hand side.")
    common = np.logical_and.reduce([usable_rows(option, rows) for option in options])
    scores, faults, continuous = [], [], set()
    for number, option in enumerate(options):
        score, problem = np.nan, ""
        try:
            fit = fit_rate(name, option, table, rows, library=False, on=common)
        except InputError as fault:
            problem = fault.cause
            faults.append(fault)
        else:
            continuous.add(fit.family.continuous)
            if spec.choose == "aic" and fit.family.name == "quasi-poisson":
                raise InputError("a quasi-Poisson fit has no AIC.", fix="Add `choose: cross-validation`.")
            score = fit.aic() if spec.choose == "aic" else _cross_validated(fit, rows)
            problem = "" if np.isfinite(score) else "it cannot predict rows that it was not fitted to."
        scores.append(Score(name, number, describe(option), spec.choose, score, int(common.sum()), problem))
    if len(continuous) > 1:
        raise InputError("a count family cannot be compared with a continuous one.", fix="List only one kind.")
    if all(score.problem for score in scores):
        raise faults[0] if faults else InputError("no candidate can be cross-validated.", fix="Use `choose: aic`.")
    return scores


def _cross_validated(fit: Regression, rows: Rows) -> float:
    """Whole individuals are held out together, since their years are not independent."""
    individual, ids = rows.levels("id")
    fold = np.random.default_rng(0).permutation(len(ids))[individual] % _FOLDS
    estimates, _ = fit.refit(Units(fold, np.array([_FOLDS])))(1 - np.eye(_FOLDS))
    held_out = fold[fit.observed.index]
    with np.errstate(all="ignore"):
        return float(-2 * sum(fit.log_densities(estimates[k])[held_out == k].sum() for k in range(_FOLDS)))
