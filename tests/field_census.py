"""A tagged population that is followed through the years, by code that shares nothing with ipmfit."""

import numpy as np
import pandas as pd


def followed(individuals=200, years=5, seed=0, survival=0.7, recruits=0.3, plots=2):
    """Transitions from 2001 on, with a row for each recruit. `recruits` is their mean number for each individual."""
    random, parts = np.random.default_rng(seed), []
    living = pd.DataFrame({"id": np.arange(individuals), "size": random.normal(4, 0.7, individuals).round(3)})
    living = living.assign(plot=living["id"] % plots, age=random.integers(1, 5, individuals))
    tags = individuals
    for year in range(2001, 2001 + years):
        survived = random.random(len(living)) < survival
        grown = random.normal(1.7 + 0.6 * living["size"], 0.4).round(3)
        parts.append(living.assign(year=year, survival=1.0 * survived, size_next=np.where(survived, grown, np.nan)))
        count = random.poisson(recruits * len(living))
        born = pd.DataFrame({"id": tags + np.arange(count), "size_next": random.normal(1.5, 0.3, count).round(3)})
        parts.append(born.assign(year=year, plot=born["id"] % plots, age=-1))
        tags += count
        living = pd.concat(parts[-2:]).dropna(subset="size_next")
        living = living[["id", "plot"]].assign(size=living["size_next"], age=living["age"] + 1)
    rows = pd.concat(parts, ignore_index=True)
    return rows.assign(recruit=rows["size"].isna(), age=rows["age"].where(rows["age"] >= 0))


def as_sightings(rows):
    """The same census in the long layout, with a row for each death."""
    first = rows[(rows["year"] == rows["year"].min()) & ~rows["recruit"]].assign(alive=1, recruit=False)
    later = rows.assign(year=rows["year"] + 1, size=rows["size_next"], alive=1 * rows["size_next"].notna())
    return pd.concat([first, later], ignore_index=True)[["id", "plot", "year", "size", "alive", "recruit"]]
