"""How often the checks of the fits cry wolf, and whether they catch faults: `python benchmarks/false_alarms.py`."""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np
from truths import Truth

from ipmfit.rates.checks import check_fit
from ipmfit.rates.fitting import fit_model
from ipmfit.rates.residuals import quantile_residuals
from ipmfit.rates.rows import CENSUS, Rows

MEAN = "1.3 + 0.72 * size"


def departed(curve, widening, df):
    """The iteroparous plant with curved survival, a growth sd that rises with size, or heavy tails."""
    return {
        "curved survival": Truth("iteroparous", survival=f"logistic(-0.6 + 0.6 * size - {curve} * (size - 3.5)^2)"),
        "widening growth": Truth(
            "iteroparous", growth={"family": "normal", "mean": MEAN, "sd": f"0.6 * exp({widening} * (size - 3.5))"}
        ),
        "heavy tails": Truth("iteroparous", growth={"family": "t", "location": MEAN, "scale": 0.6, "df": df}),
    }


def overdispersed(census, theta, seed):
    seeds, random = census.frame["seeds"], np.random.default_rng(seed)
    means = np.exp(0.3 + 0.3 * census.frame["size"].fillna(0)) * random.gamma(theta, 1 / theta, len(seeds))
    return Rows(census.frame.assign(seeds=seeds.mask(seeds.notna(), random.poisson(means))))


def is_flagged(truth, census):
    fit = fit_model(truth.analysis, {CENSUS: census}, library=False)
    return any(
        check.flagged
        for regression in fit.regressions
        for check in check_fit(
            regression, quantile_residuals(regression), gives_sizes=regression.name in fit.model.distributions
        )
    )


def show(name, truth, individuals, years, censuses, theta=None):
    drawn = (truth.census(individuals, years, seed) for seed in range(censuses))
    count = sum(is_flagged(truth, overdispersed(c, theta, i) if theta else c) for i, c in enumerate(drawn))
    print(f"| {name} | {individuals:,} | {years} | {count} of {censuses} |", flush=True)


if __name__ == "__main__":
    print("| simulated from | individuals | years | censuses with a warning |\n|---|---|---|---|")
    for plant in ("iteroparous", "monocarpic"):
        for individuals, years in [(200, 1), (1000, 1), (1000, 5)]:
            show(f"the default model, {plant}", Truth(plant), individuals, years, 200)
    for size, amounts, theta, individuals in [
        ("trivial", (0.02, 0.02, 30), 50, 50_000),
        ("real", (0.25, 0.2, 4), 4, 1000),
    ]:
        for name, truth in departed(*amounts).items():
            show(f"{size}: {name}", truth, individuals, 1, 20)
        show(f"{size}: overdispersed seeds", Truth("iteroparous"), individuals, 1, 20, theta)
