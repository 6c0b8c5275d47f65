"""What `ipmfit improve` does to the error of λ and to its interval: `python benchmarks/improve.py [--censuses N]`.

Each truth departs from the default model in its own way. The censuses and the true λ come from the plain numpy here,
and none of the departures is a model that the search can fit exactly. It takes about 10 minutes on one core.
"""

import argparse
import os
import time
from collections.abc import Callable
from dataclasses import dataclass, replace

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np
import pandas as pd
from scipy.special import expit, ndtr

from ipmfit.diagnostics.search.improving import search
from ipmfit.kernel.assembly import growth_rates
from ipmfit.rates.rows import CENSUS, Rows
from ipmfit.spec.loading import analysis_from_settings
from ipmfit.uncertainty.intervals import interval
from ipmfit.uncertainty.resampling import Resampler, Scheme

ANALYSIS = analysis_from_settings({"census": {}, "mesh": {"rule": "gauss-legendre", "tolerance": 1e-3}})
ESTABLISHMENT, RECRUIT_MEAN, RECRUIT_SD = 0.06, 1.5, 0.5


@dataclass(frozen=True)
class Truth:
    """Next sizes are normal. Those that break lose some of their size first."""

    survival: Callable = lambda z: expit(-0.4 + 0.5 * z)
    mean: Callable = lambda z: 1.1 + 0.72 * z
    sd: Callable = lambda z: 0.6 + 0 * z
    breaking: Callable = lambda z: 0 * z
    seeds: Callable = lambda z: np.exp(-0.4 + 0.4 * z)
    loss: float = 1.5

    def growth_rate(self):
        edges = np.linspace(-3, 12, 601)
        z = (edges[1:] + edges[:-1]) / 2

        def chances(mean, sd):
            return np.diff(ndtr((edges[:, None] - mean) / sd), axis=0)

        whole, broken = (chances(self.mean(z) - loss, self.sd(z)) for loss in (0, self.loss))
        growth = (1 - self.breaking(z)) * whole + self.breaking(z) * broken
        kernel = self.survival(z) * growth + self.seeds(z) * ESTABLISHMENT * chances(RECRUIT_MEAN, RECRUIT_SD)
        return np.abs(np.linalg.eigvals(kernel)).max()

    def census(self, individuals, random):
        """As in many studies, individuals are chosen to span the sizes, and not in their stable proportions."""
        z = random.uniform(0, 8, individuals)
        survived = random.random(individuals) < self.survival(z)
        broke = random.random(individuals) < self.breaking(z)
        later = np.where(survived, random.normal(self.mean(z) - self.loss * broke, self.sd(z)), np.nan)
        seeds = random.poisson(self.seeds(z))
        born = random.normal(RECRUIT_MEAN, RECRUIT_SD, random.poisson(ESTABLISHMENT * self.seeds(z).sum()))
        adults = pd.DataFrame({"size": z, "size_next": later, "survival": 1.0 * survived, "seeds": 1.0 * seeds})
        frame = pd.concat([adults.assign(recruit=False), pd.DataFrame({"size_next": born, "recruit": True})])
        rows = np.arange(len(frame))
        return Rows(frame.assign(id=rows, year=np.nan, lost=False, file="simulated", row=rows))


DEFAULT = Truth()
TRUTHS = {
    "the default model": DEFAULT,
    "survival levels off": replace(DEFAULT, survival=lambda z: 0.9 * expit(-2 + 1.8 * z)),
    "survival peaks": replace(DEFAULT, survival=lambda z: expit(2 - 0.2 * (z - 4) ** 2)),
    "growth levels off": replace(DEFAULT, mean=lambda z: 6.5 - 6 * np.exp(-0.35 * z)),
    "seeds peak": replace(DEFAULT, seeds=lambda z: 12 * np.exp(-(np.abs(z - 3.5) ** 1.7) / 3.5)),
    "growth spurts and spreads": replace(
        DEFAULT,
        mean=lambda z: z + 0.1 + 0.9 * np.exp(-((z - 5) ** 2) / 3) - 0.012 * z**2,
        sd=lambda z: 0.3 + 0.5 * expit(z - 4),
    ),
    "large ones break": replace(DEFAULT, breaking=lambda z: 0.5 * expit(2 * (z - 5.5)), loss=2.5),
}


def trial(truth, individuals, replicates, seed):
    """λ by default, λ once improved, and the limits of the improved model's interval."""
    found = search(ANALYSIS, {CENSUS: truth.census(individuals, np.random.default_rng(seed))})
    before, after = found.before[0], found.after[0]
    batch = Resampler(after.fit, Scheme()).block(seed, "all", 0, replicates)[0]
    limits = interval(growth_rates(after.model, batch, after.space), 0.95)
    return before.value, after.value, limits.lower, limits.upper, any(step.changed for step in found.steps)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--censuses", type=int, default=100)
    parser.add_argument("--individuals", type=int, default=2000)
    parser.add_argument("--replicates", type=int, default=39, help="The fewest that give a 95%% interval its level.")
    options = parser.parse_args()
    print(
        "| truth | λ | bias, default | bias, improved | error, default | error, improved | ratio | changed | covered |"
    )
    print("|---" * 9 + "|")
    for name, truth in TRUTHS.items():
        value = truth.growth_rate()
        rows = [trial(truth, options.individuals, options.replicates, seed) for seed in range(options.censuses)]
        before, after, lower, upper, changed = np.transpose(rows)
        biases = [f"{np.mean(found - value):+.4f}" for found in (before, after)]
        errors = [np.sqrt(np.mean((found - value) ** 2)) for found in (before, after)]
        cells = [name, f"{value:.3f}", *biases, *(f"{error:.4f}" for error in errors), f"{errors[1] / errors[0]:.2f}"]
        cells += [f"{changed.mean():.0%}", f"{np.mean((lower <= value) & (value <= upper)):.0%}"]
        print(f"| {' | '.join(cells)} |", flush=True)
    print(f"\n{time.process_time() / 60:.1f} CPU-minutes")


if __name__ == "__main__":
    main()
