"""Draws the censuses of the examples with a climate and with fire: python data/simulate_environments.py

It shares no code with ipmfit.
"""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import expit

HERE = Path(__file__).parent


def one_year(size, survival, mean_size, seeds, establishment, random):
    """The year's rows, and the sizes of the survivors and the recruits."""
    alive = random.random(len(size)) < survival
    size_next = np.where(alive, random.normal(mean_size, 0.5), np.nan)
    flowering = random.random(len(size)) < expit(-5 + 1.3 * size)
    crop = np.where(flowering, random.poisson(seeds), np.nan)
    born = random.normal(1.6, 0.5, random.binomial(int(np.nansum(crop)), establishment))
    plants = {"size": size, "size_next": size_next, "survival": 1 * alive, "flowering": 1 * flowering, "seeds": crop}
    rows = pd.concat([pd.DataFrame(plants).assign(recruit=0), pd.DataFrame({"size_next": born, "recruit": 1})])
    return rows, np.r_[size_next[alive], born]


def followed(years, step, individuals, random):
    """`step` gives a year's rates."""
    size, parts = random.normal(3.2, 1, individuals), []
    for year in years:
        rows, size = one_year(size, *step(year, size), random)
        parts.append(rows.assign(year=year))
    return pd.concat(parts)


def climate(random):
    """Wet years help survival and growth. Years differ a little besides."""
    rain = pd.Series(random.gamma(25, 24, 46).round(), index=pd.RangeIndex(1979, 2025, name="year"), name="rain")

    def step(year, size):
        wet = (rain[year] - 600) / 100
        survival = expit(0.05 + 0.55 * size + 0.3 * wet + random.normal(0, 0.15))
        return survival, 1.15 + 0.72 * size + 0.07 * wet, np.exp(0.5 + 0.35 * size), 0.075

    return followed(range(2005, 2025), step, 130, random), rain.reset_index()


def fire(random):
    """Fire kills plants and sets back the rest. Seedlings do well in the two years after it, and poorly later."""
    parts = []
    for plot in range(6):
        since = {year: (year + 2 * plot) % (7 + plot) for year in range(2013, 2025)}

        def step(year, size, since=since):
            burnt, recent = since[year] == 0, 0 < since[year] < 3
            survival = expit(0.5 + 0.5 * size - 2 * burnt)
            establishment = 0.6 if recent else 0.02 if burnt else 0.012
            return survival, 1.2 + 0.72 * size - 0.5 * burnt, np.exp(0.5 + 0.35 * size), establishment

        rows = followed(since, step, 15, random)
        parts.append(rows.assign(plot=f"P{plot + 1}", since_fire=rows["year"].map(since)))
    return pd.concat(parts)


def write(rows, name):
    whole = {column: "Int64" for column in ("survival", "flowering", "seeds", "rain") if column in rows}
    first = [column for column in ("year", "plot") if column in rows]
    rows = rows[[*first, *rows.columns.drop(first)]].astype(whole)
    rows.to_csv(HERE / f"simulated-{name}.csv", index=False, float_format="%.2f")


if __name__ == "__main__":
    census, weather = climate(np.random.default_rng(1))
    write(census, "climate")
    write(weather, "weather")
    write(fire(np.random.default_rng(2)), "fire")
