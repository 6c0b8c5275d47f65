"""Families for outcomes that are counted: survival, flowering, seeds."""

from typing import Any

import numpy as np
from scipy import special

from ipmfit.rates.families.base import Family, Information, Parameter, safe_log
from ipmfit.types import Array


def fit_glm(family: str, link: str, y: Array, terms: Array, offset: Array, trials: Array) -> Array:
    from statsmodels.genmod import families
    from statsmodels.genmod.generalized_linear_model import GLM

    distribution = getattr(families, family)(getattr(families.links, link)())
    model = GLM(y, terms, distribution, offset=offset, var_weights=trials, hasconst=False)  # which spares a search
    return model.fit(maxiter=30).params


def _scipy_distribution(name: str) -> Any:
    from scipy import stats  # slow to import, and only the simulator needs it

    return getattr(stats, name)


class Binomial(Family):
    """The response is the share of successes; the number of trials is its weight."""

    name = "binomial"
    parameters = (Parameter("probability", "logit"),)
    continuous = False

    def log_density(self, y: Array, *values: Array) -> Array:
        return y * safe_log(values[0]) + (1 - y) * safe_log(1 - values[0])

    def cdf(self, y: Array, *values: Array) -> Array:
        return np.where(y < 0, 0.0, np.where(y < 1, 1 - values[0], 1.0))

    def quantile(self, level: Array, *values: Array) -> Array:
        return (level > 1 - values[0]).astype(float)

    def mean(self, *values: Array) -> Array:
        return values[0]

    def start(self, y: Array) -> tuple[float, ...]:
        return ((y.sum() + 0.5) / (len(y) + 1),)

    def log_ways(self, y: Array, trials: Array) -> Array:
        successes = y * trials
        return special.gammaln(trials + 1) - special.gammaln(successes + 1) - special.gammaln(trials - successes + 1)

    def refuses(self, y: Array) -> tuple[Array, str]:
        return (y < 0) | (y > 1), "between 0 and the number of `trials`"

    def library_fit(self, y: Array, terms: Array, offset: Array, trials: Array) -> Array | None:
        return fit_glm("Binomial", "Logit", y, terms, offset, trials)

    def derivatives(self, y: Array, *values: Array) -> tuple[list[Array], Information]:
        return [y - values[0]], {(0, 0): values[0] * (1 - values[0])}

    def changes_of_curvature(self, y: Array, values: list[Array], curvature: Array) -> list[Array]:
        return [curvature * (1 - 2 * values[0])]


class _Count(Family):
    continuous = False

    def mean(self, *values: Array) -> Array:
        return values[0]

    def start(self, y: Array) -> tuple[float, ...]:
        return (y.mean() + 0.1, 1.0)[: len(self.parameters)]  # the mean, and any theta

    def refuses(self, y: Array) -> tuple[Array, str]:
        return (y < 0) | (y != np.round(y)), "a whole number, 0 or more (for other amounts, use `quasi-poisson`)"


class Poisson(_Count):
    name = "poisson"
    eponym = "Poisson"
    parameters = (Parameter("mean", "log"),)

    def log_density(self, y: Array, *values: Array) -> Array:
        return y * safe_log(values[0]) - values[0] - special.gammaln(y + 1)

    def cdf(self, y: Array, *values: Array) -> Array:
        return np.where(y < 0, 0.0, special.gammaincc(np.maximum(y, 0) + 1, values[0]))

    def quantile(self, level: Array, *values: Array) -> Array:
        return _scipy_distribution("poisson").ppf(level, values[0])

    def library_fit(self, y: Array, terms: Array, offset: Array, trials: Array) -> Array | None:
        return fit_glm("Poisson", "Log", y, terms, offset, trials)

    def derivatives(self, y: Array, *values: Array) -> tuple[list[Array], Information]:
        return [y - values[0]], {(0, 0): values[0]}

    def changes_of_curvature(self, y: Array, values: list[Array], curvature: Array) -> list[Array]:
        return [curvature]


class QuasiPoisson(Poisson):
    """The Poisson mean, for any amount that is not negative. It has no likelihood, and so no AIC."""

    name = "quasi-poisson"

    def refuses(self, y: Array) -> tuple[Array, str]:
        return y < 0, "0 or more"


class NegativeBinomial(_Count):
    """The variance is mean + mean² / theta."""

    name = "negative-binomial"
    parameters = (Parameter("mean", "log"), Parameter("theta", "log", limits=(1e-3, 1e4)))

    def log_density(self, y: Array, *values: Array) -> Array:
        mean, theta = values
        ways = special.gammaln(y + theta) - special.gammaln(theta) - special.gammaln(y + 1)
        return ways - theta * np.log1p(mean / theta) + special.xlogy(y, mean / (mean + theta))

    def cdf(self, y: Array, *values: Array) -> Array:
        mean, theta = values
        return np.where(y < 0, 0.0, special.betainc(theta, np.maximum(y, 0) + 1, theta / (mean + theta)))

    def quantile(self, level: Array, *values: Array) -> Array:
        mean, theta = values
        return _scipy_distribution("nbinom").ppf(level, theta, theta / (mean + theta))

    def library_fit(self, y: Array, terms: Array, offset: Array, trials: Array) -> Array | None:
        from statsmodels.discrete.discrete_model import NegativeBinomial as Model

        *coefficients, alpha = Model(y, terms, offset=offset).fit(disp=False, maxiter=200).params
        return np.array([*coefficients, -np.log(alpha)])

    def derivatives(self, y: Array, *values: Array) -> tuple[list[Array], Information]:
        mean, theta = values
        total = mean + theta
        gap = y - mean
        # Polygammas are slow, and there are few distinct counts.
        counts, index = np.unique(y, return_inverse=True)
        digammas = (special.digamma(counts + theta) - special.digamma(theta))[..., index]
        trigammas = (special.zeta(2, counts + theta) - special.zeta(2, theta))[..., index]
        by_theta = theta * (digammas - np.log1p(mean / theta) - gap / total)
        information = {
            (0, 0): theta * mean * (y + theta) / total**2,
            (0, 1): -theta * mean * gap / total**2,
            (1, 1): -by_theta - theta**2 * (trigammas + mean / (theta * total) + gap / total**2),
        }
        return [theta * gap / total, by_theta], information


class _ZeroTruncated(_Count):
    """A count that is only recorded where it is at least 1. The rate is the mean of the truncated count."""

    untruncated: Family

    def _above_zero(self, *values: Array) -> Array:
        return -np.expm1(self.untruncated.log_density(np.array(0.0), *values))

    def log_density(self, y: Array, *values: Array) -> Array:
        return self.untruncated.log_density(y, *values) - np.log(self._above_zero(*values))

    def cdf(self, y: Array, *values: Array) -> Array:
        return np.clip(1 - (1 - self.untruncated.cdf(y, *values)) / self._above_zero(*values), 0, 1)

    def quantile(self, level: Array, *values: Array) -> Array:
        return np.maximum(self.untruncated.quantile(1 - (1 - level) * self._above_zero(*values), *values), 1)

    def mean(self, *values: Array) -> Array:
        return values[0] / self._above_zero(*values)

    def refuses(self, y: Array) -> tuple[Array, str]:
        return (y < 1) | (y != np.round(y)), "a whole number, 1 or more (leave zeros out with `where`)"

    def derivatives(self, y: Array, *values: Array) -> tuple[list[Array], Information]:
        scores, information = self.untruncated.derivatives(y, *values)
        at_zero, information_at_zero = self.untruncated.derivatives(np.zeros(1), *values)
        odds = 1 / self._above_zero(*values) - 1
        for i, j in information:
            truncation = information_at_zero[i, j] - (1 + odds) * at_zero[i] * at_zero[j]
            information[i, j] = information[i, j] + odds * truncation
        return [score + odds * zero for score, zero in zip(scores, at_zero, strict=True)], information


class TruncatedPoisson(_ZeroTruncated):
    name = "truncated-poisson"
    eponym = "Poisson"
    untruncated = Poisson()
    parameters = Poisson.parameters

    def library_fit(self, y: Array, terms: Array, offset: Array, trials: Array) -> Array | None:
        from statsmodels.discrete.truncated_model import TruncatedLFPoisson

        return TruncatedLFPoisson(y, terms, offset=offset).fit(disp=False, maxiter=200).params


class TruncatedNegativeBinomial(_ZeroTruncated):
    name = "truncated-negative-binomial"
    untruncated = NegativeBinomial()
    parameters = NegativeBinomial.parameters

    def library_fit(self, y: Array, terms: Array, offset: Array, trials: Array) -> Array | None:
        from statsmodels.discrete.truncated_model import TruncatedLFNegativeBinomialP as Model

        *coefficients, alpha = Model(y, terms, offset=offset, p=2).fit(disp=False, maxiter=200).params
        return np.array([*coefficients, -np.log(alpha)])
