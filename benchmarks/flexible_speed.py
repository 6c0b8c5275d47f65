"""A bootstrap replicate with smooths beside mgcv's `gam`, and one with random slopes beside lme4, in one run.

    python benchmarks/flexible_speed.py [INDIVIDUALS]

Both sides draw a resample of a simulated census, refit survival and growth, and find λ. Times are CPU time on one core.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"

import numpy as np
import pandas as pd
from scipy.special import expit

from ipmfit.diagnostics.convergence import study_mesh
from ipmfit.rates.fitting import fit_model
from ipmfit.rates.rows import CENSUS, Rows
from ipmfit.spec.loading import analysis_from_settings
from ipmfit.uncertainty.replicates import Solver
from ipmfit.uncertainty.resampling import BLOCK, Resampler, Scheme

TERMS = {"smooths": "s(size)", "slopes": "size + (size | year)"}
YEARS = 15
R_REPLICATES = 10
BLOCKS = 2


def simulated(kind, individuals):
    """With curved rates for the smooths, and with lines that differ among years for the slopes."""
    random = np.random.default_rng(1)
    size = random.normal(3, 1, individuals)
    year = random.integers(YEARS, size=individuals)

    def departure(strength):
        if kind == "smooths":
            return strength * np.sin(1.5 * size)
        intercepts, slopes = random.normal(0, strength, (2, YEARS))[:, year]
        return intercepts + slopes * (size - 3) / 3

    survival = random.random(individuals) < expit(-0.5 + 0.6 * size + departure(0.6))
    size_next = np.where(survival, random.normal(1 + 0.7 * size + departure(0.2), 0.4), np.nan)
    adults = pd.DataFrame({"size": size, "size_next": size_next, "survival": 1.0 * survival, "year": year})
    born = random.normal(1.8, 0.4, individuals // 4)
    recruits = pd.DataFrame({"size_next": born, "year": random.integers(YEARS, size=len(born))})
    census = pd.concat([adults.assign(recruit=False), recruits.assign(recruit=True)], ignore_index=True)
    return census.assign(id=census.index, lost=False, file="simulated", row=census.index + 2)


def ours(kind, census):
    """λ, and the seconds for a replicate, with the set-up for resampling included."""
    rates = {"survival": {"fit": f"survival ~ {TERMS[kind]}"}, "growth": {"fit": f"size_next ~ {TERMS[kind]}"}}
    analysis = analysis_from_settings({"census": {}, "rates": rates})
    fit = fit_model(analysis, {CENSUS: Rows(census)}, library=False)
    study = study_mesh(fit.model, fit.estimate, analysis.mesh)
    solver = Solver.of(study, analysis.mesh)
    start = time.process_time()
    resampler = Resampler(fit, Scheme())
    for block in range(BLOCKS):
        solver.growth_rates(fit.model, resampler.block(1, "all", block)[0])
    return study.value, (time.process_time() - start) / (BLOCKS * BLOCK)


def theirs(kind, census):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "census.csv"
        census.to_csv(path, index=False)
        command = ["Rscript", Path(__file__).with_suffix(".R"), path, kind, str(R_REPLICATES)]
        return map(float, subprocess.check_output(command, text=True).split())


def main():
    individuals = int(sys.argv[1]) if len(sys.argv) > 1 else 3000
    for kind in TERMS:
        census = simulated(kind, individuals)
        their_value, their_seconds = theirs(kind, census)
        our_value, our_seconds = ours(kind, census)
        print(
            f"{kind}, {individuals:,} individuals: λ is {our_value:.4f}, and {their_value:.4f} in R. A replicate takes "
            f"{1000 * our_seconds:.2f} ms against {1000 * their_seconds:.0f} ms: "
            f"{their_seconds / our_seconds:.0f} times faster",
            flush=True,
        )


if __name__ == "__main__":
    main()
