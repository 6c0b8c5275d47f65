"""Draws the example forest again: `python data/simulate_forest.py`. It is not real."""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import expit

SMALLEST = np.log(5)  # trees are tagged once they are 5 cm across


def forest(trees=700, years=(2005, 2010, 2015, 2020)):
    """A row for each tree at each census, and one more when it is found dead. Size is the log of the diameter."""
    random = np.random.default_rng(1)
    size = SMALLEST + random.gamma(1.8, 0.5, trees).clip(max=2.9)
    tags = np.arange(trees) + 1
    parts = [pd.DataFrame({"tag": tags, "year": years[0], "status": "alive", "dbh_cm": np.exp(size)})]
    for year in years[1:]:
        survived = random.random(len(size)) < expit(1.2 + 0.35 * size)
        ingrowth = random.poisson(0.125 * len(size))
        parts.append(pd.DataFrame({"tag": tags[~survived], "year": year, "status": "dead"}))
        size = np.r_[random.normal(0.27 + 0.94 * size, 0.06)[survived], random.normal(SMALLEST + 0.15, 0.05, ingrowth)]
        last_tag = max(part["tag"].max() for part in parts)
        tags = np.r_[tags[survived], last_tag + 1 + np.arange(ingrowth)]
        parts.append(pd.DataFrame({"tag": tags, "year": year, "status": "alive", "dbh_cm": np.exp(size)}))
    return pd.concat(parts).sort_values(["year", "tag"]).round(1)


if __name__ == "__main__":
    forest().to_csv(Path(__file__).parent / "simulated-forest.csv", index=False, lineterminator="\n")
