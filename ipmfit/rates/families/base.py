"""What a family has to provide, and what it gets for free."""

from dataclasses import dataclass
from typing import ClassVar, Literal

import numpy as np
from scipy import special

from ipmfit.spec.evaluation import logistic
from ipmfit.types import Array

FAMILIES: dict[str, "Family"] = {}

# Equal steps in the normal score integrate a smooth function of a quantile almost exactly.
_SCORES = np.linspace(-6, 6, 49)
QUANTILE_LEVELS = special.ndtr(_SCORES)
QUANTILE_WEIGHTS = np.exp(-(_SCORES**2) / 2) / np.exp(-(_SCORES**2) / 2).sum()

Information = dict[tuple[int, int], Array]  # minus the second derivatives, for each pair i <= j


def safe_log(x: Array) -> Array:
    """Finite at zero, so that zero times it is zero."""
    return np.log(np.maximum(x, 1e-300))


@dataclass(frozen=True)
class Parameter:
    """A parameter of a family. It is linear in its terms on the scale of `link`.

    `limits` hold an estimate that would run off to infinity, as theta does where counts are Poisson.
    `in_size_units` marks a location. The family's second parameter must then be its scale.
    """

    name: str
    link: Literal["identity", "log", "logit"] = "identity"
    limits: tuple[float, float] | None = None
    in_size_units: bool = False

    @property
    def linear_name(self) -> str:
        """Its name on the scale of its link, such as `log_sd`."""
        return self.name if self.link == "identity" else f"{self.link}_{self.name}"

    def natural(self, linear: Array) -> Array:
        if self.link == "identity":
            return linear
        return np.exp(linear) if self.link == "log" else logistic(linear)

    def linear(self, natural: Array) -> Array:
        if self.link == "identity":
            return natural
        return np.log(natural) if self.link == "log" else special.logit(natural)


class Family:
    """A distribution. Methods take the parameters on their natural scale, in order, and broadcast.

    The first parameter follows the `fit` formula, the second the `sd` formula, and any other the formula of its own
    name. A subclass needs `log_density`, `cdf`, `quantile` and `start`; overriding the rest only adds speed.
    To be fitted, its log density must be smooth in the parameters. One with a corner sets `fittable = False`.
    """

    name: ClassVar[str]
    parameters: ClassVar[tuple[Parameter, ...]]
    continuous: ClassVar[bool] = True
    fittable: ClassVar[bool] = True
    log_concave: ClassVar[bool] = True  # in the first predictor, so that Newton steps in it are safe

    eponym: ClassVar[str] = ""  # the part of its name that takes a capital, such as "Poisson"

    def __init_subclass__(cls) -> None:
        if "name" in vars(cls):
            FAMILIES[cls.name] = cls()

    @property
    def title(self) -> str:
        """Its name in a sentence."""
        return self.name.replace(self.eponym.lower(), self.eponym)

    @property
    def formula_keys(self) -> list[str]:
        """The key of a rate's entry that holds the formula of each parameter after the first."""
        return ["sd", *(parameter.name for parameter in self.parameters[2:])][: len(self.parameters) - 1]

    def log_density(self, y: Array, *values: Array) -> Array:
        raise NotImplementedError

    def cdf(self, y: Array, *values: Array) -> Array:
        raise NotImplementedError

    def quantile(self, level: Array, *values: Array) -> Array:
        raise NotImplementedError

    def start(self, y: Array) -> tuple[float, ...]:
        """Rough values of the parameters, with no predictors."""
        raise NotImplementedError

    def density(self, y: Array, *values: Array) -> Array:
        return np.exp(self.log_density(y, *values))

    def mean(self, *values: Array) -> Array:
        return self.quantile(QUANTILE_LEVELS, *(value[..., None] for value in values)) @ QUANTILE_WEIGHTS

    def edges(self, *values: Array) -> list[Array]:
        """The sizes at which the density jumps or has a corner."""
        return []

    def allows(self, *values: Array) -> Array:
        """Where these parameters make a distribution."""
        allowed = np.array(True)
        for parameter, value in zip(self.parameters, values, strict=True):
            allowed = allowed & np.isfinite(value) & ((value > 0) | (parameter.link == "identity"))
        return allowed

    def log_ways(self, y: Array, trials: Array) -> Array:
        """What a row's log likelihood has beyond `trials` times its log density. No parameter changes it."""
        return np.zeros(y.shape)

    def refuses(self, y: Array) -> tuple[Array, str]:
        """Which responses this family cannot have produced, and what it needs."""
        return np.zeros(y.shape, bool), ""

    def as_normal(self, y: Array) -> Array | None:
        """The response on a scale where it is normal, if there is one. Least squares then does the fit."""
        return None

    def library_fit(self, y: Array, terms: Array, offset: Array, trials: Array) -> Array | None:
        """statsmodels' coefficients, then its other parameters on the scale of their links; None if it has none."""
        return None

    def scores(self, y: Array, *values: Array) -> list[Array]:
        """The derivatives of the log density, by each parameter on the scale of its link."""
        scores = []
        for index in range(len(values)):
            above, step = self.nudged(values, index, 1e-4)
            below, _ = self.nudged(values, index, -1e-4)
            scores.append((self.log_density(y, *above) - self.log_density(y, *below)) / (2 * step))
        return scores

    def derivatives(self, y: Array, *values: Array) -> tuple[list[Array], Information]:
        scores = self.scores(y, *values)
        information = Information()
        for second in range(len(values)):
            nudged, step = self.nudged(values, second, 1e-5)
            moved = self.scores(y, *nudged)
            information |= {(first, second): (scores[first] - moved[first]) / step for first in range(second + 1)}
        return scores, information

    def changes_of_curvature(self, y: Array, values: list[Array], curvature: Array) -> list[Array]:
        """The slope of `curvature`, the information on the first parameter, in each one. For random effects."""
        changes = []
        for index in range(len(values)):
            nudged, step = self.nudged(tuple(values), index, 1e-6)
            changes.append((self.derivatives(y, *nudged)[1][0, 0] - curvature) / step)
        return changes

    def nudged(self, values: tuple[Array, ...], index: int, by: float) -> tuple[list[Array], Array]:
        """The parameters with one moved a little on the scale of its link, and the step that it took."""
        parameter = self.parameters[index]
        step = by * values[1] if parameter.in_size_units else np.array(by)
        moved = parameter.natural(parameter.linear(values[index]) + step)
        return [*values[:index], moved, *values[index + 1 :]], step
