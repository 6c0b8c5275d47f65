"""What stages, ages and traits cost, as ratios in one run.

    python benchmarks/states.py [ANALYSIS.yaml ...]

A replicate of the examples `ages` and `two-sizes` is timed beside the R loop in states.R, and then for more and more
ages, in CPU time on one core. Each analysis file that is named is run whole, on two cores and with the default 2,000
replicates and the report, beside the default example.
"""

import os
import subprocess
import sys
import time
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"

from bootstrap_speed import compare_whole_runs

from ipmfit.diagnostics.convergence import study_mesh
from ipmfit.pipeline.plan import load_plan
from ipmfit.pipeline.stages.census import read_planned_census
from ipmfit.rates.fitting import fit_model
from ipmfit.rates.rows import CENSUS, Rows
from ipmfit.spec.states import AgeSpec
from ipmfit.uncertainty.replicates import Solver
from ipmfit.uncertainty.resampling import BLOCK, Resampler, Scheme

HERE = Path(__file__).parent
CONFIG = HERE.parent / "config"


def replicate_seconds(plan, **changes):
    """And λ."""
    analysis = plan.analysis.model_copy(update=changes)
    fit = fit_model(analysis, {CENSUS: Rows(read_planned_census(plan).transitions)}, library=False)
    study = study_mesh(fit.model, fit.estimate, analysis.mesh, every_rule=False)
    start = time.process_time()
    Solver.of(study, analysis.mesh).of_replicates(fit.model, Resampler(fit, Scheme()).block(1, "all", 0)[0])
    return (time.process_time() - start) / BLOCK, study.value


def main():
    compare_whole_runs(sys.argv[1:])
    for name in ("ages", "two-sizes"):
        plan = load_plan(CONFIG / f"{name}.yaml")
        said = subprocess.check_output(["Rscript", HERE / "states.R", name, plan.census_files[0], "30"], text=True)
        (ours, value), theirs = replicate_seconds(plan), float(said.split()[3])
        print(f"{name}: a replicate takes {1000 * ours:.2f} ms against R's {1000 * theirs:.0f} ms", end="")
        print(f", {theirs / ours:.0f} times faster. λ is {value:.4f}, and {float(said.split()[1]):.4f} in R.")
    plan = load_plan(CONFIG / "ages.yaml")
    seconds = {last: replicate_seconds(plan, age=AgeSpec(last=last))[0] for last in (15, 30, 60, 120)}
    print("With more ages:", ", ".join(f"{last}: {each / seconds[15]:.1f} times" for last, each in seconds.items()))


if __name__ == "__main__":
    main()
