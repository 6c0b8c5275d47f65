"""Fitting one rate, and choosing among its candidate models.

AIC is 2 k − 2 log L, with a smooth counted by its effective degrees of freedom. The cross-validated deviance is −2
times the sum of the log densities of rows, each under the fit to the other folds.
"""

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
    further = [f"{key} {formula}" for key, formula in spec.further_formulas.items()]
    return ", ".join([f"{spec.fit}", f"{spec.family}", *further])


def fit_rate(name: str, spec: FitSpec, table: str, rows: Rows, *, library: bool, on: Array | None = None) -> Regression:
    """`on` marks the rows to fit; by default, all that can be used."""
    observed = observe(name, spec, table, rows, usable_rows(spec, rows) if on is None else on)
    kind = MixedRegression if observed.random else Regression
    return kind(name, observed, library=library)


def score_candidates(name: str, spec: FitSpec, table: str, rows: Rows) -> list[Score]:
    """Each candidate's AIC, or its cross-validated deviance, on the rows that all of them can use."""
    options = options_of(spec)
    if len({parse_formula(option.fit or "").response for option in options}) > 1:
        raise InputError("the candidates have different responses.", fix="Give them all the same left-hand side.")
    common = np.logical_and.reduce([usable_rows(option, rows) for option in options])
    scores = []
    faults = []
    continuous = set()
    for number, option in enumerate(options):
        try:
            fit = fit_rate(name, option, table, rows, library=False, on=common)
        except InputError as fault:
            faults.append(fault)
            score, problem = np.nan, fault.cause
        else:
            continuous.add(fit.family.continuous)
            score = _score(fit, spec.choose, rows)
            problem = "" if np.isfinite(score) else "it cannot predict rows that it was not fitted to."
        scores.append(Score(name, number, describe(option), spec.choose, score, int(common.sum()), problem))
    if len(continuous) > 1:
        raise InputError("a count family cannot be compared with a continuous one.", fix="List only one kind.")
    if all(score.problem for score in scores):
        raise faults[0] if faults else InputError("no candidate can be cross-validated.", fix="Use `choose: aic`.")
    return scores


def _score(fit: Regression, criterion: str, rows: Rows) -> float:
    if criterion == "cross-validation":
        return float(-2 * out_of_sample(fit, folds_of_individuals(rows)).sum())
    if fit.family.name == "quasi-poisson":
        raise InputError("a quasi-Poisson fit has no AIC.", fix="Add `choose: cross-validation`.")
    return fit.aic()


def folds_of_individuals(rows: Rows, count: int = _FOLDS, seed: int = 0) -> Units:
    """Whole individuals are held out together, since their years are not independent."""
    individual, ids = rows.levels("id")
    return Units(np.random.default_rng(seed).permutation(len(ids))[individual] % count, np.array([count]))


def out_of_sample(fit: Regression, folds: Units) -> Array:
    """The log density of each fitted row under the fit to the other folds, or NaN where that fit fails.

    The folds are fitted at once, as a batch of weightings. They keep the census's knots.
    """
    estimates, _ = fit.refit(folds)(1 - np.eye(folds.count))
    fold_of_row = folds.of_row[fit.observed.index]
    densities = np.empty(len(fold_of_row))
    with np.errstate(all="ignore"):
        for fold, estimate in enumerate(estimates):
            held_out = fold_of_row == fold
            densities[held_out] = fit.held_out_log_densities(estimate, held_out)
    return densities
