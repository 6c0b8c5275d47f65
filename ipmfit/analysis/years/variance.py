"""Each rate's share of the variance of λ among years: a life table response experiment of random design.

In a condition c, a rate r moves λ by Σ over the states of sensitivity × (r in c − the mean of r). The sensitivity is
taken halfway between that in c and its mean. As λ is no straight line, these moves miss its true
deviation, and each is stretched in proportion to its size, by at most a half, to make that up. The rate's part of the
variance is the covariance of its moves with λ. The remainder holds the rest, as where only a spread of sizes varies.
"""

from collections import defaultdict

import numpy as np

from ipmfit.analysis.perturbation.sensitivities import Sensitivities
from ipmfit.analysis.roles import rate_values
from ipmfit.analysis.years.varying import Varying
from ipmfit.kernel.states import StateSpace
from ipmfit.types import Array

REMAINDER = "(remainder)"
_MOST_STRETCH = 0.5


def variance_by_rate(varying: Varying, space: StateSpace) -> dict[str, float]:
    """For the rates that the paths name and that vary. It is empty where λ does not vary."""
    model = varying.model
    shares = varying.conditions.shares
    rates = [name for name in model.rates if any(name in path.names for path in model.paths)]
    lambdas = np.empty(len(shares))
    values = defaultdict[str, Array](lambda: np.empty((len(shares), space.states)))
    slopes = defaultdict[str, Array](lambda: np.empty((len(shares), space.states)))
    for conditions, _, demography in varying.demographies(space):
        with np.errstate(all="ignore"):
            sensitivities = Sensitivities(demography)
            lambdas[conditions] = demography.kernel.dominant.value
            for name in rates:
                values[name][conditions] = np.nan_to_num(rate_values(demography, name), posinf=0, neginf=0)
                slopes[name][conditions] = np.nan_to_num(sensitivities.of_rate(name)[0], posinf=0, neginf=0)
    deviations = lambdas - shares @ lambdas
    total = float(shares @ deviations**2)
    if not total > 1e-16:
        return {}
    moves = {
        name: np.vecdot((slopes[name] + shares @ slopes[name]) / 2, values[name] - shares @ values[name])
        for name in rates
        if np.ptp(values[name], axis=0).max() > 1e-12
    }
    moves = {name: move - shares @ move for name, move in moves.items()}
    missed = (deviations - sum(moves.values())) / (sum(map(np.abs, moves.values())) + 1e-100)
    stretch = np.clip(missed, -_MOST_STRETCH, _MOST_STRETCH)
    parts = {name: float(shares @ ((move + stretch * np.abs(move)) * deviations)) for name, move in moves.items()}
    return parts | {REMAINDER: total - sum(parts.values())}
