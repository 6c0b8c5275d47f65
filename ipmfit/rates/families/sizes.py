"""Families for sizes: growth and the size of recruits."""

import numpy as np
from scipy import special

from ipmfit.rates.families.base import Family, Information, Parameter
from ipmfit.rates.families.counts import fit_glm
from ipmfit.types import Array

_LOG_ROOT_TWO_PI = 0.5 * np.log(2 * np.pi)


def _log(y: Array) -> Array:
    return np.log(np.maximum(y, 1e-300))


class Normal(Family):
    name = "normal"
    parameters = (Parameter("mean", in_size_units=True), Parameter("sd", "log"))

    def log_density(self, y: Array, *values: Array) -> Array:
        mean, sd = values
        return -0.5 * ((y - mean) / sd) ** 2 - (np.log(sd) + _LOG_ROOT_TWO_PI)

    def cdf(self, y: Array, *values: Array) -> Array:
        return special.ndtr((y - values[0]) / values[1])

    def quantile(self, level: Array, *values: Array) -> Array:
        return values[0] + values[1] * special.ndtri(level)

    def mean(self, *values: Array) -> Array:
        return values[0]

    def start(self, y: Array) -> tuple[float, ...]:
        return y.mean(), y.std()

    def as_normal(self, y: Array) -> Array | None:
        return y

    def library_fit(self, y: Array, terms: Array, offset: Array, trials: Array) -> Array | None:
        from statsmodels.regression.linear_model import OLS

        result = OLS(y - offset, terms).fit()
        return np.array([*result.params, 0.5 * np.log(result.scale)])

    def derivatives(self, y: Array, *values: Array) -> tuple[list[Array], Information]:
        mean, sd = values
        precision, gap = 1 / (sd * sd), y - mean
        pull = gap * precision
        squared = pull * gap
        return [pull, squared - 1], {(0, 0): precision, (0, 1): 2 * pull, (1, 1): 2 * squared}


class StudentT(Family):
    """Heavy tails. The sd is scale × √(df / (df − 2))."""

    name = "t"
    parameters = (
        Parameter("location", in_size_units=True),
        Parameter("scale", "log"),
        Parameter("df", "log", limits=(1, 1000)),
    )
    log_concave = False

    def log_density(self, y: Array, *values: Array) -> Array:
        location, scale, df = values
        constant = special.betaln(df / 2, 0.5) + np.log(scale * np.sqrt(df))
        return -(df + 1) / 2 * np.log1p(((y - location) / scale) ** 2 / df) - constant

    def cdf(self, y: Array, *values: Array) -> Array:
        return special.stdtr(values[2], (y - values[0]) / values[1])

    def quantile(self, level: Array, *values: Array) -> Array:
        return values[0] + values[1] * special.stdtrit(values[2], level)

    def mean(self, *values: Array) -> Array:
        return values[0]

    def start(self, y: Array) -> tuple[float, ...]:
        return y.mean(), y.std(), 8

    def scores(self, y: Array, *values: Array) -> list[Array]:
        location, scale, df = values
        z = (y - location) / scale
        pull = (df + 1) * z / (df + z * z)
        by_scale = pull * z - 1
        digammas = special.digamma((df + 1) / 2) - special.digamma(df / 2)
        return [pull / scale, by_scale, (df * (digammas - np.log1p(z * z / df)) + by_scale) / 2]


class SinhArcsinh(Family):
    """sinh(tail × asinh((y − location) / scale) − skew) is standard normal. `tail` below 1 gives heavy tails."""

    name = "sinh-arcsinh"
    parameters = (
        Parameter("location", in_size_units=True),
        Parameter("scale", "log"),
        Parameter("skew", limits=(-5, 5)),
        Parameter("tail", "log", limits=(0.1, 5)),
    )
    log_concave = False

    def log_density(self, y: Array, *values: Array) -> Array:
        location, scale, skew, tail = values
        z = (y - location) / scale
        normal = np.sinh(np.clip(tail * np.arcsinh(z) - skew, -100, 100)) ** 2
        return 0.5 * (np.log((1 + normal) / (1 + z * z)) - normal) + (np.log(tail / scale) - _LOG_ROOT_TWO_PI)

    def cdf(self, y: Array, *values: Array) -> Array:
        location, scale, skew, tail = values
        return special.ndtr(np.sinh(np.clip(tail * np.arcsinh((y - location) / scale) - skew, -100, 100)))

    def quantile(self, level: Array, *values: Array) -> Array:
        location, scale, skew, tail = values
        return location + scale * np.sinh((np.arcsinh(special.ndtri(level)) + skew) / tail)

    def start(self, y: Array) -> tuple[float, ...]:
        return y.mean(), y.std(), 0, 1

    def scores(self, y: Array, *values: Array) -> list[Array]:
        location, scale, skew, tail = values
        z = (y - location) / scale
        stretched, root = tail * np.arcsinh(z), np.sqrt(1 + z * z)
        slope = np.tanh(stretched - skew) - 0.5 * np.sinh(2 * (stretched - skew))
        by_z = (slope * tail - z / root) / root
        return [-by_z / scale, -by_z * z - 1, -slope, 1 + slope * stretched]


class _Positive(Family):
    def edges(self, *values: Array) -> list[Array]:
        return [np.array(0.0)]

    def refuses(self, y: Array) -> tuple[Array, str]:
        return y <= 0, "above 0 (on a log scale of size, use `normal`)"


class Lognormal(_Positive):
    name = "lognormal"
    parameters = (Parameter("meanlog"), Parameter("sdlog", "log"))
    _normal = Normal()

    def log_density(self, y: Array, *values: Array) -> Array:
        return np.where(y > 0, self._normal.log_density(_log(y), *values) - _log(y), -np.inf)

    def cdf(self, y: Array, *values: Array) -> Array:
        return self._normal.cdf(_log(y), *values)

    def quantile(self, level: Array, *values: Array) -> Array:
        return np.exp(self._normal.quantile(level, *values))

    def mean(self, *values: Array) -> Array:
        return np.exp(values[0] + values[1] ** 2 / 2)

    def as_normal(self, y: Array) -> Array | None:
        return np.log(y)


class Gamma(_Positive):
    """The coefficient of variation is 1 / √shape."""

    name = "gamma"
    parameters = (Parameter("mean", "log"), Parameter("shape", "log"))

    def log_density(self, y: Array, *values: Array) -> Array:
        mean, shape = values
        inside = shape * (_log(y) + np.log(shape / mean) - y / mean) - _log(y) - special.gammaln(shape)
        return np.where(y > 0, inside, -np.inf)

    def cdf(self, y: Array, *values: Array) -> Array:
        return special.gammainc(values[1], np.maximum(y, 0) * values[1] / values[0])

    def quantile(self, level: Array, *values: Array) -> Array:
        return special.gammaincinv(values[1], level) * values[0] / values[1]

    def mean(self, *values: Array) -> Array:
        return values[0]

    def start(self, y: Array) -> tuple[float, ...]:
        return y.mean(), y.mean() ** 2 / y.var()

    def library_fit(self, y: Array, terms: Array, offset: Array, trials: Array) -> Array | None:
        coefficients = fit_glm("Gamma", "Log", y, terms, offset, trials)
        return np.array([*coefficients, -np.log(np.var(y / np.exp(terms @ coefficients + offset)))])

    def scores(self, y: Array, *values: Array) -> list[Array]:
        mean, shape = values
        ratio = y / mean
        return [shape * (ratio - 1), shape * (np.log(shape * ratio) + 1 - ratio - special.digamma(shape))]


class Uniform(Family):
    name = "uniform"
    parameters = (Parameter("lower"), Parameter("upper"))
    fittable = False

    def log_density(self, y: Array, *values: Array) -> Array:
        lower, upper = values
        return np.where((y >= lower) & (y < upper), -np.log(upper - lower), -np.inf)

    def cdf(self, y: Array, *values: Array) -> Array:
        return np.clip((y - values[0]) / (values[1] - values[0]), 0, 1)

    def quantile(self, level: Array, *values: Array) -> Array:
        return values[0] + level * (values[1] - values[0])

    def edges(self, *values: Array) -> list[Array]:
        return list(values)

    def allows(self, *values: Array) -> Array:
        return super().allows(*values) & (values[0] < values[1])
