"""What a varying environment costs, as ratios in one run.

    python benchmarks/environments.py [ANALYSIS.yaml ...]

The stochastic growth rate under rain, and under fire, is timed beside the R loop in environments.R. R's time is scaled
to the same Monte Carlo error, which falls with the root of the number of steps. Ours is that of the whole `years` job,
elasticities and risk included. That job is then timed for more and more steps and rows, in CPU time on one core.
Each analysis file that is named is run whole, as in states.py.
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
from bootstrap_speed import compare_whole_runs

from ipmfit.pipeline.graph import job_names
from ipmfit.pipeline.job import Job
from ipmfit.pipeline.plan import plan_for
from ipmfit.pipeline.store import MemoryTables
from ipmfit.spec.loading import analysis_from_settings

R_STEPS = {"rain": 20_000, "fire": 200_000}
RAIN = {"family": "normal", "mean": 0, "sd": 1}
# A fire, the good year after it, and any later year.
FIRE = {"markov": {-3: {-3: 0.05, 1: 0.95}, 1: {-3: 0.1, 0: 0.9}, 0: {-3: 0.25, 0: 0.75}}}
MODEL = {
    "life_cycle": [
        {"kind": "survival", "rate": "logistic(-0.6 + 0.5 * size + 0.5 * x)", "size": "growth"},
        {"kind": "reproduction", "rate": "0.1 * exp(0.3 * size - 0.3 * x)", "size": "recruit_size"},
    ],
    "rates": {
        "growth": {"family": "normal", "mean": "1.1 + 0.7 * size + 0.25 * x", "sd": 0.6},
        "recruit_size": {"family": "normal", "mean": 1.5, "sd": 0.6},
    },
    "mesh": {"bounds": [-2, 10], "eviction": "none"},
    "bootstrap": {"replicates": 0},
}


def years_job(folder, **settings):
    """Its seconds, the stochastic growth rate, and the Monte Carlo error of that."""
    plan = plan_for(analysis_from_settings(MODEL | settings), Path("benchmark"))
    tables = MemoryTables()
    for name in job_names(plan, "census", "fit", "mesh", "years"):
        start = time.process_time()
        Job(plan, folder, name, tables).run()
    found = tables["stages/years"].set_index("name")["estimate"]
    return time.process_time() - start, found["stochastic_lambda"], found["stochastic_lambda_error"]


def with_rows(folder, rows):
    path = folder / f"{rows}.csv"
    pd.DataFrame({"x": np.random.default_rng(1).normal(size=rows)}).to_csv(path, index=False)
    return years_job(folder, tables={"weather": {"files": str(path)}}, environment={"years": {"table": "weather"}})[0]


def with_steps(folder, steps):
    return years_job(folder, environment={"x": RAIN}, risk={"steps": steps})[0]


def main():
    compare_whole_runs(sys.argv[1:])
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        with_steps(folder, 10)  # imports the libraries
        for kind, entry in (("rain", RAIN), ("fire", FIRE)):
            seconds, value, error = years_job(folder, environment={"x": entry})
            command = ["Rscript", Path(__file__).with_suffix(".R"), kind, str(R_STEPS[kind])]
            their_value, their_error, their_seconds = map(float, subprocess.check_output(command).split())
            ratio = their_seconds * (their_error / error) ** 2 / seconds
            print(
                f"{kind}: {value:.5f} ± {error:.1g} in {seconds:.2f} s; in R {their_value:.4f} ± {their_error:.1g} in "
                f"{their_seconds:.1f} s. For the same error, {ratio:,.0f} times faster."
            )
        for what, timed in (("steps", with_steps), ("rows", with_rows)):
            seconds = {count: timed(folder, count) for count in (125, 250, 500, 1000)}
            print(
                f"With more {what}:", ", ".join(f"{n}: {each / seconds[125]:.1f} times" for n, each in seconds.items())
            )


if __name__ == "__main__":
    main()
