"""How often each interval holds the true λ: `python benchmarks/coverage.py [--censuses N] [--replicates N]`.

Each census is simulated from a model in data/, and analysed with every default. It takes about an hour on one core.
"""

import argparse
import os
from collections import Counter
from itertools import product

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np
from truths import Truth

from ipmfit.diagnostics.convergence import study_mesh
from ipmfit.kernel.gradient import gradient
from ipmfit.messages import InputError
from ipmfit.rates.fitting import fit_model
from ipmfit.rates.rows import CENSUS
from ipmfit.uncertainty.delta import acceleration
from ipmfit.uncertainty.intervals import METHODS, interval
from ipmfit.uncertainty.links import recruit_links
from ipmfit.uncertainty.replicates import Solver
from ipmfit.uncertainty.resampling import BLOCK, Resampler, Scheme

SCHEMES = {"independent": Scheme(), "linked": Scheme(linked=True)}


def intervals(truth, census, replicates, seed):
    fit, spec = fit_model(truth.analysis, {CENSUS: census}, library=False), truth.analysis.mesh
    study, starts = study_mesh(fit.model, fit.estimate, spec, every_rule=False), range(0, replicates, BLOCK)
    slopes, resampler = gradient(fit.model, fit.estimate, study.space), Resampler(fit, Scheme())
    batch = np.vstack([resampler.block(seed, "all", i // BLOCK, min(BLOCK, replicates - i))[0] for i in starts])
    for recruits, scheme in SCHEMES.items():
        for link in recruit_links(fit) if scheme.linked else ():  # the same refits serve both
            link.draw(batch, np.random.default_rng(seed))
        values = Solver.of(study, spec).growth_rates(fit.model, batch)[0]
        skew, freedom = acceleration(fit, scheme, slopes), resampler.units[CENSUS].count - 1
        for method in METHODS:
            yield (recruits, method), interval(values, 0.95, method, study.value, skew, freedom)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--censuses", type=int, default=1000)
    parser.add_argument("--replicates", type=int, default=499)
    options, columns = parser.parse_args(), list(product(SCHEMES, METHODS))
    print(f"| plant | individuals | years | {' | '.join(map(', '.join, columns))} | no model |")
    print("|" + "---|" * (4 + len(columns)))
    for individuals, years, plant in product((200, 2000), (1, 5), ("iteroparous", "monocarpic")):
        truth, counts = Truth(plant), Counter()
        for seed in range(options.censuses):
            try:
                found = dict(intervals(truth, truth.census(individuals, years, seed), options.replicates, seed))
            except InputError:
                counts["no model"] += 1
                continue
            counts.update(column for column, limits in found.items() if limits.lower <= truth.value <= limits.upper)
        shares = " | ".join(f"{counts[column] / (options.censuses - counts['no model']):.1%}" for column in columns)
        print(f"| {plant} | {individuals:,} | {years} | {shares} | {counts['no model']} |", flush=True)


if __name__ == "__main__":
    main()
