"""The parameters of each year: its effects, its own sums and means of the census, and its own establishment."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ipmfit.analysis.comparison.meshes import Member
from ipmfit.rates.model import LIFE_CYCLE, Given, Level, Model, free_names, yearly_term
from ipmfit.rates.values import mean_value
from ipmfit.types import Array

RECRUITS = "sum(recruit)"
_BARREN = 1e-3  # of the usual offspring per individual


@dataclass(frozen=True)
class ByYear:
    parameters: dict[float, Array]
    pooled: dict[str, list[float]]  # the years in which a rate has no value of its own, and keeps that of all years


def parameters_by_year(
    pooled: Member, individuals: Mapping[float, Array], weather: Mapping[float, Mapping[str, Level]] | None = None
) -> ByYear:
    """`individuals` has the counts by state at the start of each of the model's years.

    `weather` has what the census saw of the environment in each, so that a year's establishment is only what that
    leaves unexplained.

    A year's sums are multiplied by the number of years. A ratio of sums is the same for that, and any other
    expression stays on the scale of the whole census.
    """
    model = pooled.model
    found = ByYear({}, defaultdict(list))
    establishing = [key.rate for key in model.keys if key.term == RECRUITS]
    sums = [place for place in model.places("statistic") if model.keys[place].term.startswith("sum(")]
    kept = _statistics(model, set(establishing))
    for year in model.years:
        in_year = found.parameters[year] = model.in_year(pooled.parameters, year)
        in_year[:, sums] *= len(model.years)
        in_year[:, kept] = pooled.parameters[:, kept]
        for rate in _pool_undefined(pooled, in_year):
            found.pooled[rate].append(year)
    for rate in establishing if model.years else ():
        _establish(pooled, rate, found, np.array([individuals[year] for year in model.years]), weather or {})
    return found


def in_conditions(model: Model, parameters: Array, values: Mapping[str, Level]) -> Array:
    for name, value in values.items():
        parameters = model.at(parameters, name, value)
    return parameters


def _statistics(model: Model, rates: set[str]) -> list[int]:
    return [place for place in model.places("statistic") if model.keys[place].rate in rates]


def _pool_undefined(pooled: Member, in_year: Array) -> list[str]:
    """Puts back the sums of all years where those of one give no number, and says for which rates."""
    model = pooled.model
    fallen = []
    given = [(name, name, [name]) for name, rate in model.rates.items() if isinstance(rate, Given)]
    paths = [(LIFE_CYCLE, path.rate, [LIFE_CYCLE, *free_names(path.rate)]) for path in model.paths]
    for name, expression, names in given + paths:
        if places := _statistics(model, model.uses(*names)):
            with np.errstate(all="ignore"):
                undefined = ~np.isfinite(mean_value(model, in_year, pooled.space.everywhere, expression).sum(axis=1))
            in_year[:, places] = np.where(undefined[:, None], pooled.parameters[:, places], in_year[:, places])
            if undefined.any():
                fallen.append(name)
    return fallen


def _establish(
    pooled: Member, rate: str, found: ByYear, individuals: Array, weather: Mapping[float, Mapping[str, Level]]
) -> None:
    """A year's recruits, over the share of all years' seeds that the model puts in that year.

    The seeds that were counted will not do. Unless they have year effects too, the kernel of a year with few seeds
    would have an average crop, and the establishment of a small one.
    """
    model, space = pooled.model, pooled.space
    usual = individuals[:, space.sized].sum(axis=1, keepdims=True) / individuals[:, space.sized].sum()
    rates = [
        path
        for path in model.paths
        if path.source in space.meshes
        and (RECRUITS in path.rate if rate == LIFE_CYCLE else rate in model.uses(*free_names(path.rate)))
    ]
    with np.errstate(all="ignore"):
        offspring = [
            sum(
                mean_value(
                    model,
                    in_conditions(model, found.parameters[year], weather.get(year, {})),
                    space.at(path.source),
                    path.rate,
                )
                @ counts[space.span(path.source)]
                for path in rates
            )
            for year, counts in zip(model.years, individuals, strict=True)
        ]
        shares = offspring / np.sum(offspring, axis=0) if rates else usual  # recruits may all come from a seed bank
        place = model.place[rate, RECRUITS]
        for year, share, fertile in zip(model.years, shares, shares > _BARREN * usual, strict=True):
            recruits = pooled.parameters[:, model.place[rate, yearly_term(RECRUITS, year)]]
            found.parameters[year][:, place] = np.where(fertile, recruits / share, pooled.parameters[:, place])
            if recruits.any() and not fertile.all():
                found.pooled[rate].append(year)
