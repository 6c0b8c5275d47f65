"""The delta method: what each unit does to the estimates, and through them to λ."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ipmfit.kernel.gradient import gradient
from ipmfit.kernel.states import StateSpace
from ipmfit.rates.fitting import Fit
from ipmfit.rates.model import Model
from ipmfit.rates.rows import CENSUS
from ipmfit.types import Array
from ipmfit.uncertainty.links import recruit_links
from ipmfit.uncertainty.resampling import Scheme, units_of


@dataclass(frozen=True)
class Influence:
    """Of the units of one table on the parameters that are estimated from it."""

    places: list[int]
    moves: Array  # units × parameters


def influences(fit: Fit, scheme: Scheme) -> Iterator[Influence]:
    for table in dict.fromkeys(estimator.table for estimator in fit.estimators):
        units = units_of(fit.tables[table], table, scheme)
        estimators = [estimator for estimator in fit.estimators if estimator.table == table]
        moves = np.nan_to_num(np.hstack([estimator.influence(units) for estimator in estimators]))
        places = [place for estimator in estimators for place in fit.places(estimator)]
        for balance in fit.balances:
            followed = moves @ balance.slopes(fit.estimate)[places]
            if table == CENSUS:
                followed += balance.influence(fit.estimate, units)
            moves = np.hstack([moves, followed])
            places += fit.places(balance)
        # The number of units in a stratum is the same in every resample.
        means = np.add.reduceat(moves, np.cumsum(units.strata) - units.strata) / units.strata[:, None]
        moves -= np.repeat(means, units.strata, 0)
        for link in recruit_links(fit) if scheme.linked and table == CENSUS else ():
            moves[:, places.index(link.recruits)] = link.establishment * moves[:, places.index(link.seeds)]
        yield Influence(places, moves)


def _drawn_variances(fit: Fit, scheme: Scheme) -> dict[int, float]:
    """Of what the bootstrap draws beside the units, by its place among the parameters."""
    given = {fit.model.place[key.rate, key.term]: entry.se**2 for key, entry in fit.uncertain.items()}
    return given | {
        link.recruits: fit.estimate[link.recruits] for link in (recruit_links(fit) if scheme.linked else ())
    }


def covariance(fit: Fit, scheme: Scheme) -> Array:
    """The sandwich estimate, which is what the bootstrap's covariance tends to."""
    matrix = np.zeros((len(fit.estimate),) * 2)
    for influence in influences(fit, scheme):
        matrix[np.ix_(influence.places, influence.places)] += influence.moves.T @ influence.moves
    for place, variance in _drawn_variances(fit, scheme).items():
        matrix[place, place] += variance
    return matrix


def acceleration(fit: Fit, scheme: Scheme, slopes: Array) -> float:
    """The BCa interval's acceleration: a sixth of the skewness of the units' influence on λ."""
    moves = np.concatenate([[], *(influence.moves @ slopes[influence.places] for influence in influences(fit, scheme))])
    variance = moves @ moves + sum(slopes[place] ** 2 * drawn for place, drawn in _drawn_variances(fit, scheme).items())
    return float(np.sum(moves**3) / (6 * variance**1.5)) if variance > 0 else 0.0


def variance_by_rate(model: Model, slopes: Array, matrix: Array) -> dict[str, tuple[float, float]]:
    """For each rate, the variance of λ if it alone were uncertain; and its part of the total, covariances included."""
    parts = {}
    for rate in dict.fromkeys(key.rate for key in model.keys):
        of_rate = slopes * [key.rate == rate for key in model.keys]
        if (alone := float(of_rate @ matrix @ of_rate)) > 0:
            parts[rate] = alone, float(of_rate @ matrix @ slopes)
    return parts


def standard_error(model: Model, estimate: Array, space: StateSpace, matrix: Array) -> float:
    """Of λ, from the covariance of the parameters; 0 for a model that is wholly given."""
    if not matrix.any():
        return 0.0
    slopes = gradient(model, estimate, space, np.sqrt(np.diag(matrix)))
    return float(np.sqrt(max(slopes @ matrix @ slopes, 0)))
