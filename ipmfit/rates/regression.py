"""One fitted rate: its estimate, its standard errors, and quick refits to reweighted rows."""

import warnings
from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy import linalg, sparse

from ipmfit.messages import InputError, Notice
from ipmfit.rates.estimator import Refit, Units
from ipmfit.rates.families import FAMILIES
from ipmfit.rates.families.base import Information, Parameter
from ipmfit.rates.likelihood import Batch, Likelihood, maximise, newton_step
from ipmfit.rates.model import Key
from ipmfit.rates.observations import Observations
from ipmfit.rates.rows import distinct_rows
from ipmfit.types import Array

SEPARATION, TOO_FEW, NO_CONVERGENCE = "separation", "too few distinct rows", "no convergence"

# Under separation, priors make the estimate finite: the linear predictor may vary over the rows with an sd of
# about 5, and its level is all but free, so that "everyone survives" still gives a survival of 1.
_SD_OF_SPREAD, _SD_OF_LEVEL = 5.0, 1e4
_CACHED_VALUES = 40_000  # members × rows of a batch that stays in the processor's cache


class Regression:
    """With `library`, statsmodels finds the estimate. Newton's method then confirms it, as it does each refit."""

    def __init__(self, name: str, observed: Observations, *, library: bool) -> None:
        self.name, self.observed, self.rate = name, observed, observed.rate
        self.table = self.rate.table
        self.notices = list(observed.notices)
        self.keys = [Key(name, term) for terms in self.rate.terms for term in terms]
        family = FAMILIES[self.rate.family]
        as_normal = family.as_normal(observed.y)
        self.is_normal = as_normal is not None
        self.family, self.y = (family, observed.y) if as_normal is None else (FAMILIES["normal"], as_normal)
        self.constant = [design.is_constant and design.parsed.intercept for design in self.rate.designs]
        self._whiten()
        self._collapse()
        self.separated = False
        with np.errstate(all="ignore"):
            self._fit(library)
        self.n = np.full(len(self.keys), len(self.y))

    @property
    def by_least_squares(self) -> bool:
        return self.is_normal and self.constant[1]

    def _whiten(self) -> None:
        """Turn the terms into uncorrelated columns, so that no unit of size and no power of it upsets a fit."""
        self.bases, transforms = [], []
        for matrix in self.observed.matrices:
            triangle = np.linalg.qr(matrix, mode="r") / np.sqrt(len(matrix))
            transforms.append(np.linalg.inv(triangle * np.sign(np.diag(triangle))[:, None]))
            self.bases.append(matrix @ transforms[-1])
        self.unit = 1.0
        # A location is counted from its least-squares fit, in residual sds.
        self.origin = np.zeros(sum(basis.shape[1] for basis in self.bases))
        self.offset = self.observed.offset
        if self.family.parameters[0].in_size_units:
            centre = (self.y - self.offset) @ self.bases[0] / len(self.y)
            self.y, self.offset = self.y - self.offset - self.bases[0] @ centre, np.zeros(len(self.y))
            self.unit = float(np.sqrt(np.mean(self.y**2)))
            if self.unit <= 1e-9 * np.abs(self.observed.y).max():
                raise InputError(
                    "the formula fits the sizes exactly, which leaves no spread.", fix="Check the columns."
                )
            self.origin[: len(centre)] = transforms[0] @ centre
            self.bases[0], transforms[0] = self.bases[0] * self.unit, transforms[0] * self.unit
        self.transform = linalg.block_diag(*transforms)

    def _collapse(self) -> None:
        """Merge rows that no fit can tell apart. For a normal family, two points stand for all the sizes of a cell."""
        columns = [*(column for matrix in self.observed.matrices for column in matrix.T), self.observed.offset]
        columns += [codes for codes, _ in self.observed.random.values()]
        self.cell, self.first = distinct_rows(columns + ([] if self.is_normal else [self.y]))
        self.merged = len(self.first) * (1 + self.is_normal) < 0.8 * len(self.y)
        if not self.merged:
            self.cell = self.first = np.arange(len(self.y))
        elif self.is_normal:
            self.first = np.tile(self.first, 2)
        bases = [basis[self.first] for basis in self.bases]
        self.likelihood = Likelihood(self.family, bases, self.constant, self.offset[self.first])

    def weigher(self, unit_of_row: Array, units: int) -> Callable[[Array], Batch]:
        """A function from the counts of units to the weights of cells."""
        trials, y, cells = self.observed.trials, self.y, self.cell.max() + 1
        if not self.merged:
            single = (trials == 1).all()
            return lambda counts: Batch(counts.take(unit_of_row, axis=1) * (1 if single else trials), y)
        moments = [trials, y, y * y] if self.is_normal else [trials]
        summing = sparse.vstack([sparse.csr_array((m, (self.cell, unit_of_row)), (cells, units)) for m in moments])
        if cells * len(moments) * units < 20 * summing.nnz:
            summing = summing.toarray()

        def weigh(counts: Array) -> Batch:
            sums = np.ascontiguousarray(counts @ summing.T)
            if not self.is_normal:
                return Batch(sums, y[self.first])
            weights, first, second = np.split(sums, 3, axis=1)
            mean, square = first / np.maximum(weights, 1e-300), second / np.maximum(weights, 1e-300)
            spread = np.sqrt(np.maximum(square - mean * mean, 0))
            return Batch(np.hstack([weights, weights]) / 2, np.hstack([mean - spread, mean + spread]))

        return weigh

    @cached_property
    def whole(self) -> Batch:
        return self.weigher(np.zeros(len(self.y), int), 1)(np.ones((1, 1)))

    @cached_property
    def penalty(self) -> Array:
        penalty = np.zeros(self.likelihood.size)
        penalty[self.likelihood.blocks[0]] = _SD_OF_SPREAD**-2
        if self.rate.formula.intercept:
            penalty[0] = _SD_OF_LEVEL**-2 * len(self.y)  # for each row, or a large census is lost in rounding
        return penalty

    def _rough_start(self) -> Array:
        start = []
        for index, (parameter, value) in enumerate(zip(self.family.parameters, self.family.start(self.y), strict=True)):
            target = np.full(len(self.y), parameter.linear(np.array(value))) - self.offset.mean() * (index == 0)
            start.append(target @ self.bases[index] / np.sum(self.bases[index] ** 2, axis=0))
        return np.concatenate(start)

    def _library_start(self) -> Array | None:
        if not all(self.constant[1:]):
            return None
        try:
            with warnings.catch_warnings(record=True):  # we diagnose the fit ourselves, in the user's terms
                found = self.family.library_fit(self.y, self.bases[0], self.offset, self.observed.trials)
        except (ValueError, np.linalg.LinAlgError):
            return None
        return found if found is not None and np.isfinite(found).all() else None

    def _fit(self, library: bool) -> None:
        found = self._library_start() if library else None
        for start in ([] if found is None else [found]) + [self._rough_start()]:
            estimates, problems = self.solve(self.whole, start, careful=True)
            if not problems[0]:
                break
        if np.isnan(estimates).any():
            fix = "Use a simpler formula or family, and look for outlying rows."
            raise InputError(
                f"the {self.rate.family} fit of `{self.rate.designs[0].formula}` did not converge.", fix=fix
            )
        self.coefficients, self.separated = estimates[0], problems[0] == SEPARATION
        self.estimate = self.reported(estimates)[0]
        if self.separated:
            self.notices.append(self._separation_notice())
        self.se = np.sqrt(np.diag(self._jacobian @ self._covariance @ self._jacobian.T) * self._dispersion())

    def solve(self, batch: Batch, start: Array, *, careful: bool = False) -> tuple[Array, Array]:
        """Estimates on the whitened scale, and each member's problem. Most are done by the first, quickest attempt."""
        if self.by_least_squares:
            return self._least_squares(batch)
        has_factors = any(design.has_factors for design in self.rate.designs)
        anchor = self.likelihood.undetermined(batch.weights) if has_factors else None
        penalty = self.penalty if self.separated else None
        estimates, done = maximise(self.likelihood, batch, start, careful=careful, anchor=anchor, penalty=penalty)
        problems = np.full(len(done), "", object)
        if done.all() and batch.weights.any(axis=1).all():
            return estimates, problems
        empty = ~batch.weights.any(axis=1)
        if not has_factors:
            empty |= self.likelihood.undetermined(batch.weights).any(axis=(1, 2))
        done &= ~empty
        attempts = [] if careful else [(penalty, "")]
        attempts += [] if self.family.continuous or self.separated else [(self.penalty, SEPARATION)]
        for prior, problem in attempts:
            if (left := np.flatnonzero(~done & ~empty)).size:
                own = None if anchor is None else anchor[left]
                origin = self._rough_start() if problem else start
                found = maximise(self.likelihood, batch.members(left), origin, careful=True, anchor=own, penalty=prior)
                estimates[left], done[left], problems[left] = *found, problem
        estimates[~done], problems[~done], problems[empty] = np.nan, NO_CONVERGENCE, TOO_FEW
        return estimates, problems

    def _least_squares(self, batch: Batch) -> tuple[Array, Array]:
        """The sd is the residual standard error, as R's sigma()."""
        basis, pulls = self.likelihood.bases[0], batch.weights * batch.y
        gram, pull = self.likelihood.cross(batch.weights), pulls @ basis
        rank = np.full(len(gram), basis.shape[1])
        if self.rate.designs[0].has_factors:
            absent = self.likelihood.undetermined(batch.weights)[:, :-1, :-1]
            gram, rank = gram + absent * self.unit**2, rank - np.trace(absent, axis1=1, axis2=2).round()
        coefficients, least = newton_step(pull / self.unit**2, gram / self.unit**2)
        squares, freedom = np.vecdot(pulls, batch.y) - np.vecdot(pull, coefficients), batch.weights.sum(axis=1) - rank
        fine = (least > 1e-8) & (freedom > 0.5) & (squares > 1e-10 * self.unit**2 * freedom)
        with np.errstate(all="ignore"):
            estimates = np.column_stack([coefficients, 0.5 * np.log(squares / freedom)])
        return np.where(fine[:, None], estimates, np.nan), np.where(fine, "", TOO_FEW).astype(object)

    def reported(self, whitened: Array) -> Array:
        """Estimates as the results give them."""
        estimates = whitened @ self.transform.T + self.origin
        for block, parameter, constant in self._later_parameters():
            estimates[:, block] = parameter.natural(estimates[:, block]) if constant else estimates[:, block]
        return estimates

    def _later_parameters(self) -> list[tuple[slice, Parameter, bool]]:
        return list(zip(self.likelihood.blocks, self.family.parameters, self.constant, strict=True))[1:]

    @property
    def _jacobian(self) -> Array:
        slopes = np.ones(self.likelihood.size)
        for block, parameter, constant in self._later_parameters():
            slopes[block] = self.estimate[block] if constant and parameter.link == "log" else 1
        return slopes[:, None] * self.transform

    @cached_property
    def _covariance(self) -> Array:
        information = self.likelihood.slopes(self.coefficients[None], self.whole)[1][0]
        return np.linalg.pinv(information + np.diag(self.penalty * self.separated), rtol=1e-14, hermitian=True)

    def _dispersion(self) -> float:
        if self.family.name != "quasi-poisson":
            return 1.0
        mean = self.values_by_row()[0]
        return float(np.sum((self.y - mean) ** 2 / mean) / (len(mean) - self.likelihood.size))

    def _linear_by_row(self, estimates: Array) -> Array:
        return self.observed.matrices[0] @ estimates[self.likelihood.blocks[0]] + self.observed.offset

    def values_by_row(self, estimates: Array | None = None) -> list[Array]:
        """The parameters of the family for each row."""
        estimates = self.estimate if estimates is None else estimates
        values = [self.family.parameters[0].natural(self._linear_by_row(estimates))]
        for (block, parameter, constant), matrix in zip(
            self._later_parameters(), self.observed.matrices[1:], strict=True
        ):
            values.append(estimates[block] if constant else parameter.natural(matrix @ estimates[block]))
        return values

    def log_densities(self, estimates: Array | None = None) -> Array:
        family = FAMILIES[self.rate.family]
        return self.observed.trials * family.log_density(self.observed.y, *self.values_by_row(estimates))

    def aic(self) -> float:
        estimates = self.estimate.copy()
        if self.by_least_squares:  # the likelihood peaks at the sd that divides by n
            estimates[-1] *= np.sqrt(1 - (len(estimates) - 1) / len(self.y))
        return float(2 * len(estimates) - 2 * self.log_densities(estimates).sum())

    def refit(self, units: Units) -> Refit:
        weigh = self.weigher(units.of_row[self.observed.index], units.count)
        members = max(1, _CACHED_VALUES // len(self.first))

        def refit(counts: Array) -> tuple[Array, Array]:
            parts = [
                self.solve(weigh(counts[i : i + members]), self.coefficients) for i in range(0, len(counts), members)
            ]
            estimates, problems = map(np.concatenate, zip(*parts, strict=True))
            return self.reported(estimates), problems

        return refit

    def derivatives_by_row(self) -> tuple[list[Array], Information]:
        family = FAMILIES[self.rate.family]
        y = family.as_normal(self.observed.y) if self.is_normal else self.observed.y
        assert y is not None
        trials, (scores, information) = self.observed.trials, self.family.derivatives(y, *self.values_by_row())
        return [trials * score for score in scores], {pair: trials * own for pair, own in information.items()}

    def influence(self, units: Units) -> Array:
        summing = units.summing(self.observed.index)
        scores = [
            summing @ (score[:, None] * basis)
            for score, basis in zip(self.derivatives_by_row()[0], self.bases, strict=True)
        ]
        return np.hstack(scores) @ self._covariance @ self._jacobian.T

    def _separation_notice(self) -> Notice:
        formula, y = self.rate.designs[0].formula, self.observed.y
        if np.ptp(y) == 0:
            finding = f"All {len(y):,} rows of `{formula}` have the outcome {y[0]:g}, so `{self.name}` is set to that."
            remedy = f"If that is only for want of data, give it: `{self.name}: {{value: ..., se: ...}}`."
        else:
            finding = (
                f"The terms of `{formula}` split the outcomes perfectly, at least in part (a size above which all, "
                f"or a level in which none, had the outcome). A weak prior keeps `{self.name}` finite."
            )
            remedy = "Try fewer terms, merged levels or a random intercept in place of a factor."
        return Notice("separation", f"{finding} The interval of λ leaves out the doubt about this.", remedy)
