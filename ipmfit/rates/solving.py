"""Finds the estimates for a batch of weightings: by the quickest way first, and more carefully where that fails."""

from dataclasses import dataclass, replace

import numpy as np

from ipmfit.rates.likelihood import Batch, Likelihood, Prior, maximise, newton_step
from ipmfit.types import Array

SEPARATION = "separation"
TOO_FEW = "too few distinct rows"
NO_CONVERGENCE = "no convergence"
_QUICK_ROUNDS, _CAREFUL_ROUNDS = 2, 20  # of estimating smoothness and the sd in turn


@dataclass(frozen=True)
class Solutions:
    """With a row for each member of a batch."""

    estimates: Array  # on the whitened scale; NaN where there are none
    problems: Array  # "" where there is none
    precision: Array  # of the prior, with the smoothness as it was estimated


@dataclass(frozen=True)
class Solver:
    likelihood: Likelihood
    prior: Prior
    has_factors: bool  # then a resample may lack a level, whose coefficient stays where it starts
    rough_start: Array
    precision_if_separated: Array
    is_wiggle: Array  # for each coefficient

    def undetermined(self, weights: Array) -> Array:
        return self.likelihood.undetermined(weights, self.is_wiggle)

    def newton(self, batch: Batch, start: Array, *, careful: bool) -> Solutions:
        likelihood = self.likelihood
        anchor = self.undetermined(batch.weights) if self.has_factors else None
        found = maximise(likelihood, batch, start, self.prior, careful=careful, anchor=anchor)
        estimates = found.estimates
        precision = found.precision
        problems = np.where(found.converged, "", NO_CONVERGENCE).astype(object)
        problems[~batch.weights.any(axis=1)] = TOO_FEW
        if (problems == "").all():
            return Solutions(estimates, problems, precision)
        if not self.has_factors:
            problems[self.undetermined(batch.weights).any(axis=(1, 2))] = TOO_FEW

        def try_again(start: Array, prior: Prior, problem: str) -> None:
            left = np.flatnonzero(problems == NO_CONVERGENCE)
            if len(left):
                held = None if anchor is None else anchor[left]
                again = maximise(likelihood, batch.members(left), start, prior, careful=True, anchor=held)
                estimates[left] = again.estimates
                precision[left] = again.precision
                problems[left[again.converged]] = problem

        if not careful:
            try_again(start, self.prior, "")
            if self.prior.smooths:  # repeated rows can draw a curve into a spike, so keep the census's smoothness
                try_again(start, replace(self.prior, smooths=()), "")
        if not likelihood.family.continuous and not self.prior.holds_all:
            with_prior = np.maximum(self.prior.precision, self.precision_if_separated)
            try_again(self.rough_start, replace(self.prior, precision=with_prior, holds_all=True), SEPARATION)
        estimates[(problems == NO_CONVERGENCE) | (problems == TOO_FEW)] = np.nan
        return Solutions(estimates, problems, precision)

    def least_squares(self, batch: Batch, start: Array, *, careful: bool) -> Solutions:
        """For a normal rate with a constant sd, which is the residual standard error, as R's sigma()."""
        basis = self.likelihood.bases[0]
        unit_squared = np.mean(basis[:, 0] ** 2)
        weighted = batch.weights * batch.y
        pull = weighted @ basis
        total_squares = np.vecdot(weighted, batch.y)
        gram = self.likelihood.cross(batch.weights)
        freedom = batch.weights.sum(axis=1) - basis.shape[1]
        if self.has_factors:
            absent = self.undetermined(batch.weights)[:, :-1, :-1]
            gram = gram + absent * unit_squared
            freedom += np.trace(absent, axis1=1, axis2=2).round()
        precision = np.tile(self.prior.precision, (len(gram), 1))
        if self.prior.smooths:
            variance = np.full((len(gram), 1), np.exp(2 * start[-1]))
            unpenalised_freedom = freedom
            for _ in range(_CAREFUL_ROUNDS if careful else _QUICK_ROUNDS):
                information = gram / variance[..., None]
                at_zero = np.zeros_like(pull)
                precision[:, :-1] = self.prior.smoothed(at_zero, pull / variance, information, precision[:, :-1])
                penalty = precision[:, :-1] * variance
                inverse = np.linalg.inv(gram + (penalty + 1e-12 * unit_squared)[:, None] * np.eye(len(gram[0])))
                coefficients = (inverse @ pull[..., None])[..., 0]
                variances = np.linalg.diagonal(inverse)
                squares = total_squares - np.vecdot(pull + penalty * coefficients, coefficients)
                freedom = unpenalised_freedom + np.vecdot(variances, penalty)  # what the penalty gives back
                variance = np.maximum(squares / np.maximum(freedom, 0.5), 1e-12 * unit_squared)[:, None]
            least = 1 / (unit_squared * np.abs(variances).max(axis=1))
        else:
            coefficients, least = newton_step(pull / unit_squared, gram / unit_squared)
            squares = total_squares - np.vecdot(pull, coefficients)
        fine = (least > 1e-8) & (freedom > 0.5) & (squares > 1e-10 * unit_squared * freedom)
        with np.errstate(all="ignore"):
            estimates = np.column_stack([coefficients, 0.5 * np.log(squares / freedom)])
        estimates[~fine] = np.nan
        return Solutions(estimates, np.where(fine, "", TOO_FEW).astype(object), precision)
