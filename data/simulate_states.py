"""Draws the censuses of the examples with ages, two sizes and lifelong effects: python data/simulate_states.py

It shares no code with ipmfit.
"""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import expit

HERE = Path(__file__).parent
YEARS = range(2019, 2024)
BURN_IN = 25  # unrecorded years, so that the census starts near its stable structure


def happens(chance, random):
    return random.random(len(chance)) < chance


def goats(now, random):
    """Females that breed after surviving, at most one daughter a year, and that age."""
    size, age = now["size"], now["age"]
    survival = happens(expit(-7 + 3.2 * size - 0.25 * age), random)
    size_next = random.normal(1.35 + 0.6 * size - 0.005 * age, 0.1)
    daughter = survival & (age > 0) & happens(expit(-6.5 + 1.9 * size - 0.05 * age), random)
    rows = now.assign(survival=1 * survival, size_next=np.where(survival, size_next, np.nan))
    rows["daughter"] = np.where(survival, daughter, np.nan)
    rows["daughter_size"] = np.where(daughter, random.normal(0.9 + 0.55 * size, 0.15), np.nan)
    survivors = now.assign(size=size_next, age=age + 1)[survival]
    return rows, survivors, pd.DataFrame({"size": rows["daughter_size"].dropna(), "age": 0})


def palms(now, random):
    """Rosettes, measured by log leaf length, become stems, measured by log height."""
    size, rosette = now["size"], now["stage"] == "rosette"
    survival = happens(expit(np.where(rosette, -0.6 + 0.6 * size, 1.5 + 0.3 * size)), random)
    stays = rosette & ~happens(expit(-7 + 1.7 * size), random)
    mean = np.select([stays, rosette], [1.1 + 0.72 * size, 2.2 + 0.3 * size], 0.9 + 0.84 * size)
    size_next, stage_next = random.normal(mean, np.where(stays, 0.4, 0.25)), np.where(stays, "rosette", "stem")
    seeds = np.where(rosette, 0, random.poisson(np.exp(-1.5 + 0.6 * size)))
    rows = now.assign(survival=1 * survival, seeds=seeds, recruit=0)
    rows = rows.assign(size_next=np.where(survival, size_next, np.nan), stage_next=np.where(survival, stage_next, None))
    born = pd.DataFrame({"size": random.normal(1.6, 0.45, random.binomial(seeds.sum(), 0.09)), "stage": "rosette"})
    return rows, now.assign(size=size_next, stage=stage_next)[survival], born


def herbs(now, random):
    """Each keeps an advantage in growth for life, which nobody measured."""
    size = now["size"]
    survival = happens(expit(-0.6 + 0.55 * size), random)
    size_next = random.normal(1.3 + 0.62 * size + now["advantage"], 0.45)
    seeds = random.poisson(np.exp(-1.2 + 0.5 * size))
    rows = now.assign(survival=1 * survival, size_next=np.where(survival, size_next, np.nan), seeds=seeds, recruit=0)
    count = random.binomial(seeds.sum(), 0.14)
    born = pd.DataFrame({"size": random.normal(1.8, 0.5, count), "advantage": random.normal(0, 0.3, count)})
    return rows.drop(columns="advantage"), now.assign(size=size_next)[survival], born


def census(step, founder, individuals, seed):
    random = np.random.default_rng(seed)
    now, parts = pd.DataFrame(founder, index=range(20 * individuals)), []
    for _ in range(BURN_IN):
        now = pd.concat(step(now, random)[1:], ignore_index=True)
    now = now.sample(individuals, random_state=seed).assign(id=np.arange(individuals) + 1)
    tagged = individuals
    for year in YEARS:
        rows, survivors, born = step(now, random)
        born["id"] = tagged + 1 + np.arange(len(born))
        tagged += len(born)
        parts.append(rows.assign(year=year))
        if "recruit" in rows:
            new = born.filter(["id", "size", "stage"]).rename(columns={"size": "size_next", "stage": "stage_next"})
            parts.append(new.assign(year=year, recruit=1))
        now = pd.concat([survivors, born], ignore_index=True)
    rows = pd.concat(parts)
    return rows[["id", "year", *rows.columns.drop(["id", "year"])]]


if __name__ == "__main__":
    for name, drawn in {
        "ages": census(goats, {"size": 2.6, "age": 0}, 400, seed=1),
        "two-sizes": census(palms, {"size": 3.0, "stage": "rosette"}, 400, seed=2),
        "lifelong": census(herbs, {"size": 1.8, "advantage": 0.0}, 300, seed=3),
    }.items():
        drawn.to_csv(HERE / f"simulated-{name}.csv", index=False, float_format="%.4g", lineterminator="\n")
