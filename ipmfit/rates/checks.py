"""Does a fitted rate suit its data?

A departure is flagged only if it is both beyond chance and large enough to matter: the first keeps small censuses
from false alarms, and the second keeps large ones from trivial alarms.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
from scipy import special

from ipmfit.rates.design import natural_spline
from ipmfit.rates.families import FAMILIES
from ipmfit.rates.regression import Regression
from ipmfit.rates.residuals import sizes_of
from ipmfit.spec.expressions import Name, names, source
from ipmfit.spec.formulas import is_smooth, random_source
from ipmfit.types import Array

_CHANCE = 0.005  # for each of the ten or so tests of a default model
_FEWEST_ROWS = 20
_MISFIT_IN_SDS, _MISFIT_OF_COUNTS = 0.06, 0.05
_RATIO_OF_SDS, _SKEW, _KURTOSIS, _DISPERSION = 1.2, 0.35, 0.8, 1.3


@dataclass(frozen=True)
class Check:
    check: str  # the code of its warning
    effect: float
    p_value: float
    flagged: bool
    finding: str
    mend: dict[str, str] = field(default_factory=dict)  # the keys to change in the rate's entry


def check_fit(fit: Regression, residuals: Array, *, gives_sizes: bool) -> Iterator[Check]:
    sizes = sizes_of(fit)
    if len(residuals) < _FEWEST_ROWS or fit.separated:
        return
    varied = sizes is not None and len(np.unique(sizes)) >= 4
    if sizes is not None and varied:
        yield from _lack_of_fit(fit, sizes)
    if gives_sizes:
        if sizes is not None and varied:
            check, spread = _variance(fit, sizes, residuals)
            yield check
            if check.flagged:  # or a changing sd would pass for heavy tails
                residuals = residuals / spread
        yield _shape(fit, residuals)
    elif fit.rate.family in ("poisson", "truncated-poisson") or (fit.rate.trials and fit.observed.trials.max() > 1):
        yield _overdispersion(fit)


def _smooth_terms(sizes: Array) -> Array:
    knots = np.unique(np.quantile(sizes, [0.01, 0.25, 0.5, 0.75, 0.99]))
    knots = knots if len(knots) > 2 else np.linspace(sizes.min(), sizes.max(), 3)
    return np.column_stack(natural_spline(sizes, tuple(knots)))


def _score_test(fit: Regression, added: Array, scores: Array, weights: Array) -> tuple[float, float, Array]:
    """For further terms: the statistic, its p-value, and the change that they would make to the linear predictor."""
    root = np.sqrt(weights)[:, None]
    added = added - fit.bases[0] @ np.linalg.lstsq(root * fit.bases[0], root * added)[0]
    _, strengths, directions = np.linalg.svd(root * added, full_matrices=False)
    new = strengths > 1e-7 * np.sqrt(weights.sum())
    if not new.any():
        return 0.0, 1.0, np.zeros(len(scores))
    added = added @ (directions[new].T / strengths[new])
    pulls = scores @ added
    # The sandwich form stands up to a wrong variance and to repeated individuals; the plain form, to sparse tails.
    individual = fit.observed.rows.levels("id")[0]
    by_individual = np.column_stack([np.bincount(individual, scores * column) for column in added.T])
    statistic = min(pulls @ pulls, pulls @ np.linalg.pinv(by_individual.T @ by_individual) @ pulls)
    return float(pulls @ pulls), float(special.chdtrc(new.sum(), statistic)), added @ pulls


def _lack_of_fit(fit: Regression, sizes: Array) -> Iterator[Check]:
    family, values = FAMILIES[fit.rate.family], fit.values_by_row()
    scores, information = fit.derivatives_by_row()
    weights = np.broadcast_to(information[0, 0], len(sizes))
    if not family.log_concave:  # its curvature may be negative, so take the expected one
        weights = np.mean((scores[0] * values[1]) ** 2) / np.broadcast_to(values[1], len(sizes)) ** 2
    if family.name == "quasi-poisson":
        dispersion = np.mean(scores[0] ** 2 / weights)
        scores, weights = [scores[0] / dispersion], weights / dispersion
    statistic, chance, change = _score_test(fit, _smooth_terms(sizes), scores[0], weights)
    now, (nudged, step) = family.mean(*values), family.nudged(tuple(values), 0, 1e-4)
    gap = float(np.sqrt(np.mean(((family.mean(*nudged) - now) / step * change) ** 2)))
    effect = float(np.sqrt(statistic / fit.observed.trials.sum()))
    matters = effect > _MISFIT_IN_SDS and (
        family.continuous or family.name == "binomial" or gap > _MISFIT_OF_COUNTS * np.mean(now)
    )
    squared = _score_test(fit, ((sizes - sizes.mean()) / sizes.std())[:, None] ** 2, scores[0], weights)[0]
    finding = (
        f"`{fit.rate.designs[0].formula}` misses a curve in the data: it is off by {gap:.2g} on average, where the "
        f"mean of `{fit.name}` is {np.mean(now):.3g}."
    )
    mend = {"fit": _curved(fit, square=squared > 0.8 * statistic)}
    yield Check("lack-of-fit", effect, chance, chance < _CHANCE and matters, finding, mend)


def _curved(fit: Regression, *, square: bool) -> str:
    """The same formula, with more freedom in size."""
    formula, rows = fit.rate.formula, fit.observed.rows
    size = "size" if "size" in rows and rows.has("size").all() else "parent_size"
    assert formula.response is not None
    own = [term for term in formula.terms if len(term) == 1 and names(term[0]) == [size]]
    columns = sum(size in name and ":" not in name for name in fit.rate.terms[0])
    straight = own in ([], [(Name(size),)])
    if any(is_smooth(term[0]) for term in own):
        terms = [f"s({size}, k = {min(2 * (columns + 1), 40)})"]
    elif square and straight:
        terms = [f"{size} + I({size}^2)"]
    elif any((Name(size),) in random.terms for random in formula.random_terms):
        terms = [f"s({size})"]  # which can stand beside a random slope, as ns() cannot
    else:
        terms = [f"ns({size}, {max(4, columns + 2)})"]
    terms += [":".join(map(source, term)) for term in formula.terms if term not in own]
    terms += [f"offset({source(offset)})" for offset in formula.offsets]
    terms += map(random_source, formula.random_terms)
    return f"{source(formula.response)} ~ {' + '.join(terms)}"


def _variance(fit: Regression, sizes: Array, residuals: Array) -> tuple[Check, Array]:
    """Koenker's test, on the sizes of the residuals, which heavy tails upset less than their squares."""
    ranks = np.searchsorted(np.sort(sizes), sizes) / len(sizes) - 0.5
    terms, distances = np.column_stack([np.ones(len(sizes)), ranks, ranks**2]), np.abs(residuals)
    slopes = np.linalg.lstsq(terms, distances)[0]
    spread = np.maximum(terms @ slopes, 0.1 * distances.mean())
    chance = float(special.chdtrc(2, len(sizes) * np.var(terms @ slopes) / np.var(distances)))
    central = np.flatnonzero(np.abs(ranks) <= 0.45)
    least, most = central[spread[central].argmin()], central[spread[central].argmax()]
    ratio = float(spread[most] / spread[least])
    finding = (
        f"The spread of `{fit.name}` is {ratio:.2g} times as large at size {sizes[most]:.3g} as at size "
        f"{sizes[least]:.3g}, beyond what the model allows."
    )
    if not fit.family.formula_keys:  # the exponential family has no spread of its own
        mend = {"family": "gamma", "sd": "~ size"}
    elif fit.constant[1] and abs(slopes[2]) / 4 < abs(slopes[1]):
        mend = {"sd": "~ size"}
    else:
        mend = {"sd": f"~ ns(size, {len(fit.rate.terms[1]) + 2})"}
    return Check("growth-variance", ratio, chance, chance < _CHANCE and ratio > _RATIO_OF_SDS, finding, mend), spread


def _shape(fit: Regression, residuals: Array) -> Check:
    from scipy import stats

    skew, kurtosis = float(stats.skew(residuals)), float(stats.kurtosis(residuals))
    chances = float(stats.skewtest(residuals).pvalue), float(stats.kurtosistest(residuals).pvalue)
    skewed, tailed = chances[0] < _CHANCE and abs(skew) > _SKEW, chances[1] < _CHANCE and abs(kurtosis) > _KURTOSIS
    finding = (
        f"The residuals of `{fit.name}` do not have the shape of the {fit.rate.family} family: their skewness is "
        f"{skew:.2f} and their excess kurtosis {kurtosis:.2f}, where 0 is expected."
    )
    # A t fitted to skewed sizes would move their mean, and λ with it.
    symmetric = not skewed and kurtosis > 0 and fit.rate.family != "t"
    available = fit.rate.family != "sinh-arcsinh"
    mend = {"family": "t" if symmetric else "sinh-arcsinh"} if available else {}
    return Check("growth-shape", skew if skewed else kurtosis, min(chances), skewed or tailed, finding, mend)


def _overdispersion(fit: Regression) -> Check:
    scores, information = fit.derivatives_by_row()
    rows, freedom = len(scores[0]), max(len(scores[0]) - fit.likelihood.size, 1)
    variances = information[0, 0]
    # Rows with a tiny variance would swamp Pearson's statistic, so they count in proportion to it.
    weights = np.minimum(variances, 1)
    ratio = float(np.sum(weights * scores[0] ** 2 / variances) / weights.sum() * rows / freedom)
    degrees = 2 * weights.sum() ** 2 / np.sum(weights**2 * (2 + 1 / variances))
    chance = float(special.chdtrc(degrees, degrees * ratio))
    finding = f"The counts of `{fit.name}` vary {ratio:.2g} times as much as the {fit.rate.family} family allows."
    mend = {} if fit.rate.trials else {"family": fit.rate.family.replace("poisson", "negative-binomial")}
    return Check("overdispersion", ratio, chance, chance < _CHANCE and ratio > _DISPERSION, finding, mend)
