"""Families for sizes: growth and the size of recruits."""

import numpy as np
from scipy import special

from ipmfit.rates.families.base import Family, Information, Parameter, safe_log
from ipmfit.rates.families.counts import fit_glm
from ipmfit.types import Array

_LOG_ROOT_TWO_PI = 0.5 * np.log(2 * np.pi)


def _of_location_and_scale(
    z: Array, scale: Array, pull: Array, bend: Array, pulls_by_shape: list[Array]
) -> tuple[list[Array], Information]:
    """The derivatives that involve a location or a log scale, where z = (y − location) / scale.

    `pull` is minus the slope of the log density in z. `bend` is its slope in z, and `pulls_by_shape` in each further
    parameter.
    """
    pull_by_scale = bend * z + pull
    information = {(0, 0): bend / scale**2, (0, 1): pull_by_scale / scale, (1, 1): pull_by_scale * z}
    for index, pull_by_shape in enumerate(pulls_by_shape, 2):
        information[0, index] = -pull_by_shape / scale
        information[1, index] = -pull_by_shape * z
    return [pull / scale, pull * z - 1], information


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

        result = OLS(y - offset, terms, hasconst=False).fit()
        return np.array([*result.params, 0.5 * np.log(result.scale)])

    def derivatives(self, y: Array, *values: Array) -> tuple[list[Array], Information]:
        mean, sd = values
        precision = 1 / (sd * sd)
        gap = y - mean
        pull = gap * precision
        squared = pull * gap
        return [pull, squared - 1], {(0, 0): precision, (0, 1): 2 * pull, (1, 1): 2 * squared}

    def changes_of_curvature(self, y: Array, values: list[Array], curvature: Array) -> list[Array]:
        return [np.zeros(1), -2 * curvature]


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

    def derivatives(self, y: Array, *values: Array) -> tuple[list[Array], Information]:
        location, scale, df = values
        z = (y - location) / scale
        square = z * z
        inverse = 1 / (df + square)
        pull = (df + 1) * z * inverse
        bend = (df + 1) * (df - square) * inverse * inverse
        pull_by_df = df * z * (square - 1) * inverse * inverse
        scores, information = _of_location_and_scale(z, scale, pull, bend, [pull_by_df])
        digammas = special.digamma((df + 1) / 2) - special.digamma(df / 2)
        digammas_by_df = df * (_trigamma((df + 1) / 2) - _trigamma(df / 2)) / 2
        shared = df * (digammas - np.log1p(square / df))
        information[2, 2] = -(shared + df * (digammas_by_df + square * inverse) + pull_by_df * z) / 2
        return [*scores, (shared + scores[1]) / 2], information


def _trigamma(x: Array) -> Array:
    """Five steps of its recurrence, and then its asymptotic series. scipy's is too slow to use for each row."""
    inverse = 1 / (x + 5)
    square = inverse * inverse
    series = inverse * (1 + inverse / 2 + square * (1 / 6 - square * (1 / 30 - square / 42)))
    return series + sum(1 / (x + step) ** 2 for step in range(5))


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

    def mean(self, *values: Array) -> Array:
        """The mean of sinh((asinh(Z) + skew) / tail) is sinh(skew / tail) times that of cosh(asinh(Z) / tail)."""
        location, scale, skew, tail = values
        bessels = special.kv((1 / tail + 1) / 2, 0.25) + special.kv((1 / tail - 1) / 2, 0.25)
        return np.asarray(location + scale * np.sinh(skew / tail) * np.exp(0.25) / np.sqrt(8 * np.pi) * bessels)

    def start(self, y: Array) -> tuple[float, ...]:
        return y.mean(), y.std(), 0, 1

    def derivatives(self, y: Array, *values: Array) -> tuple[list[Array], Information]:
        location, scale, skew, tail = values
        z = (y - location) / scale
        flatness = 1 / (1 + z * z)
        stretched = tail * np.arcsinh(z)
        stretching = tail * np.sqrt(flatness)  # the slope of `stretched` in z
        # The slope and the curvature of log cosh w − sinh² w / 2, at w = stretched − skew.
        tanh = np.tanh(stretched - skew)
        cosh_squared = np.cosh(stretched - skew) ** 2
        slope = tanh * (1 - cosh_squared)
        curvature = 2 - tanh * tanh - 2 * cosh_squared
        slope_by_tail = curvature * stretched + slope
        pull = z * flatness - slope * stretching
        bend = flatness * (2 * flatness - 1) - stretching * (curvature * stretching - slope * z * flatness)
        pulls_by_shape = [curvature * stretching, -slope_by_tail * stretching]
        scores, information = _of_location_and_scale(z, scale, pull, bend, pulls_by_shape)
        information |= {(2, 2): -curvature, (2, 3): curvature * stretched, (3, 3): -slope_by_tail * stretched}
        return [*scores, -slope, 1 + slope * stretched], information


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
        return np.where(y > 0, self._normal.log_density(safe_log(y), *values) - safe_log(y), -np.inf)

    def cdf(self, y: Array, *values: Array) -> Array:
        return self._normal.cdf(safe_log(y), *values)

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
        inside = shape * (safe_log(y) + np.log(shape / mean) - y / mean) - safe_log(y) - special.gammaln(shape)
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


class Exponential(_Positive):
    name = "exponential"
    parameters = (Parameter("mean", "log"),)

    def log_density(self, y: Array, *values: Array) -> Array:
        return np.where(y >= 0, -y / values[0] - np.log(values[0]), -np.inf)

    def cdf(self, y: Array, *values: Array) -> Array:
        return -np.expm1(-np.maximum(y, 0) / values[0])

    def quantile(self, level: Array, *values: Array) -> Array:
        return -values[0] * np.log1p(-level)

    def mean(self, *values: Array) -> Array:
        return values[0]

    def start(self, y: Array) -> tuple[float, ...]:
        return (y.mean(),)

    def refuses(self, y: Array) -> tuple[Array, str]:
        return y < 0, "0 or more (on a log scale of size, use `normal`)"

    def library_fit(self, y: Array, terms: Array, offset: Array, trials: Array) -> Array | None:
        return fit_glm("Gamma", "Log", y, terms, offset, trials)  # a gamma's mean does not depend on its shape

    def derivatives(self, y: Array, *values: Array) -> tuple[list[Array], Information]:
        ratio = y / values[0]
        return [ratio - 1], {(0, 0): ratio}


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
