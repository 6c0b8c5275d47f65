"""One run of fitted years and of the environment, for a simulated census."""

import math
from collections.abc import Sequence
from itertools import islice

import numpy as np

from ipmfit.analysis.comparison.meshes import Member
from ipmfit.analysis.years.runs import Runs
from ipmfit.analysis.years.varying import Varying
from ipmfit.rates.environment.drivers import Draw, Driver
from ipmfit.rates.model import COVARIATES
from ipmfit.types import Array


def parameters_of_steps(
    years: Sequence[Member], drivers: Sequence[Driver], steps: int, random: np.random.Generator
) -> list[Array]:
    """A covariate is drawn from its whole distribution, and not from the nodes that stand for it in a kernel."""
    runs = Runs(Varying.of(years, [driver for driver in drivers if not isinstance(driver, Draw)]))
    met = np.vstack(list(islice(runs.parameters(np.zeros(1, int), random), steps)))
    for driver in drivers:
        if isinstance(driver, Draw):
            scores = random.standard_normal(steps)
            kept = driver.autocorrelation
            for step in range(1, steps):
                scores[step] = kept * scores[step - 1] + math.sqrt(1 - kept**2) * scores[step]
            trend = driver.trends.get(driver.entry, 0) * np.arange(1, steps + 1)
            met[:, runs.model.place[COVARIATES, driver.entry]] = driver.at(scores) + trend
    return list(met)
