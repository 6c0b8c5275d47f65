"""Does a fitted rate suit its data?

A departure is flagged only if it is both beyond chance and large enough to matter: the first keeps small censuses
from false alarms, and the second keeps large ones from trivial alarms.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import special

from ipmfit.messages import told_sizes
from ipmfit.rates.design import natural_spline
from ipmfit.rates.families import FAMILIES
from ipmfit.rates.regression import Regression
from ipmfit.rates.residuals import sizes_of
from ipmfit.spec.rates import LIFELONG
from ipmfit.types import Array

_CHANCE = 0.005  # for each of the ten or so tests of a default model
FEWEST_ROWS = 20
_MISFIT_IN_SDS, _MISFIT_OF_COUNTS = 0.06, 0.05
_RATIO_OF_SDS, _SKEW, _KURTOSIS, _DISPERSION = 1.2, 0.35, 0.8, 1.3
LACK_OF_FIT, VARIANCE, SHAPE, OVERDISPERSION = "lack-of-fit", "growth-variance", "growth-shape", "overdispersion"
# Maximum likelihood makes these families match the mean of the data. Any other may trade it for a better tail.
_FIT_THE_MEAN = ("normal", "binomial", "poisson", "quasi-poisson", "truncated-poisson")


@dataclass(frozen=True)
class Check:
    check: str  # the code of its warning
    effect: float
    p_value: float
    flagged: bool
    finding: str


def check_fit(fit: Regression, residuals: Array, *, gives_sizes: bool) -> Iterator[Check]:
    sizes = sizes_of(fit)
    if len(residuals) < FEWEST_ROWS or fit.separated:
        return
    if sizes is not None and len(np.unique(sizes)) < 4:
        sizes = None
    if tests := list(_tests_of_the_mean(fit, sizes)):
        yield max(tests, key=lambda check: (check.flagged, -check.p_value))
    if gives_sizes:
        if sizes is not None:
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
    """For further terms: the statistic, its p-value, and the coefficients' change times those terms."""
    _, strengths, directions = np.linalg.svd(np.sqrt(weights)[:, None] * added, full_matrices=False)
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


def _beyond(fitted: Array, added: Array, weights: Array) -> Array:
    """What the added terms have that the fitted ones do not."""
    root = np.sqrt(weights)[:, None]
    return np.asarray(added - fitted @ np.linalg.lstsq(root * fitted, root * added)[0])


def _within_individuals(fit: Regression, terms: Array, weights: Array) -> Array:
    """With a lifelong effect, those that grow well are the large ones, which bends the cloud of sizes though the rate
    is straight. So only an individual's own changes of size can show a curve."""
    if LIFELONG not in fit.observed.random:
        return terms
    individual = fit.observed.random[LIFELONG][0]
    sums = np.column_stack([np.bincount(individual, weights * column) for column in terms.T])
    return np.asarray(terms - (sums / np.bincount(individual, weights)[:, None])[individual])


def _tests_of_the_mean(fit: Regression, sizes: Array | None) -> Iterator[Check]:
    """Whether the formula misses a curve; and whether the family, as it was fitted, misses the mean of the data."""
    family = FAMILIES[fit.rate.family]
    values = fit.values_by_row()
    if sizes is None and family.name in _FIT_THE_MEAN:
        return
    count = len(fit.observed.y)
    scores, information = fit.derivatives_by_row()
    score = scores[0]
    weights = np.broadcast_to(information[0, 0], count)
    if not family.log_concave:  # its curvature may be negative, so take the expected one
        weights = np.mean((score * values[1]) ** 2) / np.broadcast_to(values[1], count) ** 2
    if family.name == "quasi-poisson":
        dispersion = np.mean(score**2 / weights)
        score, weights = score / dispersion, weights / dispersion
    mean = np.broadcast_to(family.mean(*values), count)
    nudged, step = family.nudged(tuple(values), 0, 1e-4)
    slope = (family.mean(*nudged) - mean) / step  # of the mean in the linear predictor

    def judged(statistic: float, chance: float, gaps: Array, fault: str) -> Check:
        gap = float(np.sqrt(np.mean(gaps**2)))
        effect = float(np.sqrt(statistic / fit.observed.trials.sum()))
        is_count = not family.continuous and family.name != "binomial"
        matters = effect > _MISFIT_IN_SDS and (not is_count or gap > _MISFIT_OF_COUNTS * mean.mean())
        finding = f"{fault}: it is off by {gap:.2g} on average, where the mean of `{fit.name}` is {mean.mean():.3g}."
        return Check(LACK_OF_FIT, effect, chance, chance < _CHANCE and matters, finding)

    formula = fit.rate.designs[0].formula
    curves = np.zeros((count, 0)) if sizes is None else _smooth_terms(sizes)
    if sizes is not None:
        fitted, added = (_within_individuals(fit, terms, weights) for terms in (fit.bases[0], curves))
        statistic, chance, change = _score_test(fit, _beyond(fitted, added, weights), score, weights)
        yield judged(statistic, chance, slope * change, f"`{formula}` misses a curve in the data")
    if family.name not in _FIT_THE_MEAN:
        # Each row's departure from its mean, in units that grow with its spread.
        unit = values[1] if family.parameters[0].in_size_units else mean if family.continuous else np.sqrt(mean)
        unit = np.broadcast_to(np.maximum(unit, 1e-100), count)
        unit = unit * np.sqrt(np.mean(((fit.observed.y - mean) / unit) ** 2))
        terms = np.column_stack([np.ones(count), _within_individuals(fit, curves, unit**-2) if curves.size else curves])
        statistic, chance, change = _score_test(fit, terms, (fit.observed.y - mean) / unit, np.ones(count))
        yield judged(statistic, chance, unit * change, f"The {family.name} fit of `{formula}` misses the data's mean")


def _variance(fit: Regression, sizes: Array, residuals: Array) -> tuple[Check, Array]:
    """Koenker's test, on the sizes of the residuals, which heavy tails upset less than their squares."""
    ranks = np.searchsorted(np.sort(sizes), sizes) / len(sizes) - 0.5
    terms = np.column_stack([np.ones(len(sizes)), ranks, ranks**2])
    distances = np.abs(residuals)
    slopes = np.linalg.lstsq(terms, distances)[0]
    spread = np.maximum(terms @ slopes, 0.1 * distances.mean())
    chance = float(special.chdtrc(2, len(sizes) * np.var(terms @ slopes) / np.var(distances)))
    central = np.flatnonzero(np.abs(ranks) <= 0.45)
    least, most = central[spread[central].argmin()], central[spread[central].argmax()]
    ratio = float(spread[most] / spread[least])
    finding = (
        f"The spread of `{fit.name}` is {ratio:.2g} times as large at {told_sizes(sizes[most])} as at "
        f"{told_sizes(sizes[least])}, beyond what the model allows."
    )
    return Check(VARIANCE, ratio, chance, chance < _CHANCE and ratio > _RATIO_OF_SDS, finding), spread


def _shape(fit: Regression, residuals: Array) -> Check:
    from scipy import stats

    skew, kurtosis = float(stats.skew(residuals)), float(stats.kurtosis(residuals))
    chances = float(stats.skewtest(residuals).pvalue), float(stats.kurtosistest(residuals).pvalue)
    skewed, tailed = chances[0] < _CHANCE and abs(skew) > _SKEW, chances[1] < _CHANCE and abs(kurtosis) > _KURTOSIS
    finding = (
        f"The residuals of `{fit.name}` do not have the shape of the {fit.family.title} family: their skewness is "
        f"{skew:.2f} and their excess kurtosis {kurtosis:.2f}, where 0 is expected."
    )
    return Check(SHAPE, skew if skewed else kurtosis, min(chances), skewed or tailed, finding)


def _overdispersion(fit: Regression) -> Check:
    scores, information = fit.derivatives_by_row()
    rows = len(scores[0])
    freedom = max(len(scores[0]) - fit.likelihood.size, 1)
    variances = information[0, 0]
    # Rows with a tiny variance would swamp Pearson's statistic, so they count in proportion to it.
    weights = np.minimum(variances, 1)
    ratio = float(np.sum(weights * scores[0] ** 2 / variances) / weights.sum() * rows / freedom)
    degrees = 2 * weights.sum() ** 2 / np.sum(weights**2 * (2 + 1 / variances))
    chance = float(special.chdtrc(degrees, degrees * ratio))
    times = f"{ratio:.1f}" if ratio < 10 else f"{ratio:,.0f}"
    finding = f"The counts of `{fit.name}` vary {times} times as much as the {fit.rate.family} family allows."
    return Check(OVERDISPERSION, ratio, chance, chance < _CHANCE and ratio > _DISPERSION, finding)
