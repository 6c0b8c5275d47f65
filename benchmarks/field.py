"""Made-up plants in plots and years that differ, and their true growth rates. Nothing here comes from ipmfit."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

SIZES = np.linspace(-2, 10, 81)
STEP = SIZES[1] - SIZES[0]
# How far a plot or a year lies from the middle: in the logit of survival, in growth, and in the log of establishment.
SPREADS = np.array([0.4, 0.15, 0.4])
MIDDLE = np.zeros(3)


def logistic(x):
    return 1 / (1 + np.exp(-x))


def bell(mean, sd):
    """The chance of each of `SIZES`, with a column for each mean."""
    return STEP * np.exp(-(((SIZES[:, None] - mean) / sd) ** 2) / 2) / (sd * np.sqrt(2 * np.pi))


@dataclass(frozen=True)
class Plant:
    """Each pair is an intercept and a slope on size."""

    survival: tuple[float, float]
    growth: tuple[float, float]
    growth_sd: float
    flowering: tuple[float, float]
    seeds: tuple[float, float]
    establishment: float
    recruit_size: float
    recruit_sd: float
    dies_on_flowering: bool

    def rates(self, size, effects):
        """Survival if it does not die of flowering, the mean next size, flowering, seeds and establishment."""
        return (
            logistic(self.survival[0] + self.survival[1] * size + effects[0]),
            self.growth[0] + self.growth[1] * size + effects[1],
            logistic(self.flowering[0] + self.flowering[1] * size),
            np.exp(self.seeds[0] + self.seeds[1] * size),
            self.establishment * np.exp(effects[2]),
        )

    def matrix(self, effects=MIDDLE):
        survival, grown, flowering, seeds, establishment = self.rates(SIZES, effects)
        if self.dies_on_flowering:
            survival = survival * (1 - flowering)
        recruits = bell(self.recruit_size, self.recruit_sd) * flowering * seeds * establishment
        return bell(grown, self.growth_sd) * survival + recruits

    def stable_sizes(self):
        values, vectors = np.linalg.eig(self.matrix())
        shares = np.abs(vectors[:, np.argmax(values.real)].real)
        return shares / shares.sum()

    def step(self, size, effects, random, safe_sites=None):
        """One year of these individuals, and then of their recruits. `safe_sites` are filled whatever the seed crop."""
        survival, grown, flowering, seeds, establishment = self.rates(size, effects)
        flowered = random.random(len(size)) < flowering
        crop = random.poisson(seeds) * flowered
        survived = random.random(len(size)) < survival
        if self.dies_on_flowering:
            survived &= ~flowered
        count = random.binomial(crop.sum(), establishment) if safe_sites is None else random.poisson(safe_sites)
        unknown = np.full(count, np.nan)
        later = np.where(survived, random.normal(grown, self.growth_sd), np.nan)
        return {
            "size": np.r_[size, unknown],
            "size_next": np.r_[later, random.normal(self.recruit_size, self.recruit_sd, count)],
            "survival": np.r_[survived, unknown],
            "flowering": np.r_[flowered, unknown],
            "seeds": np.r_[crop, unknown],
            "recruit": np.r_[np.zeros(len(size), int), np.ones(count, int)],
        }


ITEROPAROUS = Plant((-0.6, 0.6), (1.3, 0.72), 0.6, (-5, 1.1), (0.3, 0.3), 0.1, 1.8, 0.55, dies_on_flowering=False)
MONOCARPIC = Plant((-0.3, 0.5), (1.4, 0.7), 0.55, (-7.5, 1.7), (1.5, 0.7), 0.045, 1.2, 0.5, dies_on_flowering=True)


def draw_effects(random, count):
    return random.normal(0, SPREADS, (count, len(SPREADS)))


def census(plant, stable, individuals, effects, random, limited=False):
    """`effects` is plots × years × 3. Each plot starts with `individuals` of the `stable` sizes.

    Where recruits are `limited` by safe sites, there are as many sites as the first seeds would on average fill.
    """
    _, _, flowering, seeds, establishment = plant.rates(SIZES, MIDDLE)
    safe_sites = individuals * stable @ (flowering * seeds * establishment) if limited else None
    parts = []
    tagged = 0
    for plot, by_year in enumerate(effects):
        size = random.choice(SIZES, individuals, p=stable) + random.uniform(-STEP / 2, STEP / 2, individuals)
        ids = np.zeros(0, int)
        for year, of_year in enumerate(by_year):
            rows = plant.step(size, of_year, random, safe_sites)
            new = len(rows["size"]) - len(ids)
            ids = np.r_[ids, tagged + np.arange(new)]
            tagged += new
            parts.append(pd.DataFrame(rows | {"id": ids, "plot": plot + 1, "year": 2001 + year}))
            alive = ~np.isnan(rows["size_next"])
            size = rows["size_next"][alive]
            ids = ids[alive]
    return pd.concat(parts, ignore_index=True)


def mean_kernel_growth(plant, effects, weights=None):
    """λ of the mean of the kernels that have these effects."""
    weights = np.ones(len(effects)) if weights is None else np.asarray(weights)
    mean = sum(weight * plant.matrix(row) for weight, row in zip(weights / weights.sum(), effects, strict=True))
    return np.linalg.eigvals(mean).real.max()


def stochastic_growth(plant, effects):
    """The long-run growth through these years, in order."""
    shares = plant.stable_sizes()
    logs = []
    for row in effects:
        shares = plant.matrix(row) @ shares
        logs.append(np.log(shares.sum()))
        shares /= shares.sum()
    return np.exp(np.mean(logs))


def typical_effects(count, seed=0):
    """Many plots or years, in random order, whose means and covariances are exactly those that they are drawn from."""
    random = np.random.default_rng(seed)
    half = random.normal(size=(count // 2, len(SPREADS)))
    scores = np.vstack([half, -half])
    scores = scores @ np.linalg.inv(np.linalg.cholesky(np.cov(scores.T))).T
    return random.permutation(scores) * SPREADS
