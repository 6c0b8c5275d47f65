"""The sensitivity of λ_s to the mean and the variance of each covariate of the environment.

For the mean, every value is shifted. For the variance, every value is moved away from the mean in proportion. Each is
a central difference, with both sides run through the same steps, so that their Monte Carlo errors all but cancel.
"""

from collections.abc import Iterator
from dataclasses import dataclass

from ipmfit.analysis.years.varying import Varying
from ipmfit.kernel.states import StateSpace
from ipmfit.messages import InputError
from ipmfit.rates.environment.drivers import Chain, Driver

_STEP = 0.05  # of the standard deviation, and of the variance


@dataclass(frozen=True)
class Nudge:
    name: str
    of: str  # `mean` or `variance`
    value: float
    sd: float
    below: Varying
    above: Varying
    width: float  # between the two


def nudges(varying: Varying, space: StateSpace) -> Iterator[Nudge]:
    """Where a rate makes no sense on one side, as below a share of 0, the difference is taken on the other."""
    for place, driver in enumerate(varying.drivers):

        def moved(changed: Driver, place: int = place) -> Varying | None:
            found = varying.with_drivers([*varying.drivers[:place], changed, *varying.drivers[place + 1 :]])
            try:
                found.on(space)
            except InputError:
                return None
            return found

        lags = driver.lags if isinstance(driver, Chain) else {}
        for name in (name for name in driver.names if name not in driver.factors and name not in lags):
            mean, sd = driver.mean(name), driver.sd(name)
            shift = _STEP * (sd or 0.01 * abs(mean) or 0.01)
            sides = {"mean": [driver.rescaled(name, 1, sign * shift) for sign in (-1, 1)]}
            if sd > 1e-12 * abs(mean):
                spreads = ((1 + sign * _STEP) ** 0.5 for sign in (-1, 1))
                sides["variance"] = [driver.rescaled(name, spread, (1 - spread) * mean) for spread in spreads]
            for of, pair in sides.items():
                below, above = map(moved, pair)
                value, step = (mean, shift) if of == "mean" else (sd**2, _STEP * sd**2)
                if below or above:
                    width = 2 * step if below and above else step
                    yield Nudge(name, of, value, sd, below or varying, above or varying, width)
