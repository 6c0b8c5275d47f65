"""Fitted effects of the environment. All individuals share a year's weather, so these rest on the number of years."""

import re
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from ipmfit.messages import Notice, counted, listed
from ipmfit.rates.fitting import Fit
from ipmfit.rates.model import Model
from ipmfit.rates.rows import CENSUS
from ipmfit.types import Array
from ipmfit.uncertainty.intervals import interval
from ipmfit.uncertainty.resampling import FEWEST_UNITS, Resampler, Scheme, draw_counts

_FEW_YEARS, _YEARS_PER_COVARIATE = 10, 5


def effect_rows(
    model: Model,
    estimate: Array,
    effects: Mapping[str, Sequence[str]],
    over_years: Array | None,
    years: int,
    level: float,
) -> Iterator[dict[str, object]]:
    """`effects` has the rates that each name is fitted in, and `over_years` the replicates from resampling years."""
    for place in model.places("coefficient"):
        key = model.keys[place]
        names = [name for name, rates in effects.items() if key.rate in rates]
        if any(re.search(rf"(?<![\w.]){re.escape(name)}(?![\w.])", key.term) for name in names):
            values = np.zeros(0) if over_years is None else over_years[:, place]
            found = interval(values, level, freedom=max(1, years - 1 - len(names)))
            row = {"rate": key.rate, "term": key.term, "estimate": estimate[place]}
            yield row | {"lower": found.lower, "upper": found.upper, "years": years}


def few_years_notices(effects: Mapping[str, Sequence[str]], years: int) -> Iterator[Notice]:
    rates = [rate for fitted in effects.values() for rate in fitted]
    if years < max(_FEW_YEARS, _YEARS_PER_COVARIATE * max(map(rates.count, rates))):
        names = listed(f"`{name}`" for name in effects)
        finding = (
            f"The fitted response to {names} rests on {counted(max(years, 1), 'year')}, "
            "however many individuals there are. Anything else that differed among them passes for its effect."
        )
        if years < FEWEST_UNITS["year"]:
            finding += " They are too few to resample, so the intervals are too narrow."
        yield Notice("few-years", finding, "Fit few covariates, chosen beforehand, and go on with the census.")


def refitted_to_years(fit: Fit, replicates: Array, random: np.random.Generator) -> tuple[Array, Array]:
    """For a model with year effects: replicates whose regressions are refitted to resampled years, and those years.

    A year's effect is what the refitted covariates leave unexplained, so each replicate is projected through the very
    years that it was fitted to. The sums and means of each year stay those of `replicates`.
    """
    resampler = Resampler(fit, Scheme("year"))
    counts = {table: draw_counts(random, units, len(replicates)) for table, units in resampler.units.items()}
    refitted = resampler.refit(counts, len(replicates))[0]
    parameters = replicates.copy()
    for regression in fit.regressions:
        parameters[:, fit.places(regression)] = refitted[:, fit.places(regression)]
    effects = fit.model.places("random effect")
    parameters[:, effects] = np.nan_to_num(parameters[:, effects])
    return parameters, np.asarray(counts[CENSUS])


def years_drawn(counts: Array, census_years: Sequence[object], kept: Sequence[float]) -> Array:
    """From how often each of the census's years was drawn, to places among those that have a kernel."""
    counts = counts[:, [census_years.index(year) for year in kept]].astype(int)
    return np.array([np.resize(np.repeat(np.arange(len(kept)), row), len(kept)) for row in counts])
