"""The bootstrap beside the usual R loop, in one run.

    python benchmarks/bootstrap_speed.py BASELINE.R [ANALYSIS.yaml ...] [--whole-run] [--scale]

BASELINE.R takes a CSV of transitions and a number of replicates, and prints `seconds_per_replicate X`.
A replicate is timed on one core, for each analysis and for 50,000 simulated rows with no two sizes equal.
`--whole-run` also times `ipmfit run` on two cores, report included, against R's 2,000 replicates.
`--scale` times 50,000 against 500,000 rows, and measures memory at 500 and at 2,000 replicates.
"""

import argparse
import os
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"

import yaml

from ipmfit.diagnostics.convergence import study_mesh
from ipmfit.pipeline.plan import load_plan
from ipmfit.pipeline.simulating import simulate_plan, write_census
from ipmfit.pipeline.stages.census import read_planned_census
from ipmfit.rates.fitting import fit_model
from ipmfit.rates.rows import CENSUS, Rows
from ipmfit.uncertainty.replicates import Solver
from ipmfit.uncertainty.resampling import BLOCK, Resampler, Scheme

TRUTH = Path(__file__).parents[1] / "data" / "iteroparous-truth.yaml"
DEFAULT_EXAMPLE = Path(__file__).parents[1] / "config" / "iteroparous.yaml"
REPEATS = 3  # the best of these counts, for R and for ipmfit alike


def simulated(folder, rows, replicates=2000):
    census = folder / f"simulated-{rows}.parquet"
    if not census.exists():
        write_census(census, simulate_plan(load_plan(TRUTH), int(rows / 1.2), 1, seed=1)[0])
    path = folder / f"simulated-{rows}-{replicates}.yaml"
    path.write_text(f"census: {{files: {census.name}}}\nbootstrap: {{replicates: {replicates}}}\nreport: false\n")
    return path


def our_seconds(plan, transitions, blocks):
    """Drawing, refitting every rate, and λ on two meshes or more; with the set-up for resampling included."""
    fit = fit_model(plan.analysis, {CENSUS: Rows(transitions)}, library=False)
    model, spec = fit.model.within(plan.analysis.mesh.bounds), plan.analysis.mesh
    solver, start = Solver.of(study_mesh(model, fit.estimate, spec), spec), time.perf_counter()
    resampler = Resampler(fit, Scheme())
    for block in range(blocks):
        solver.growth_rates(model, resampler.block(1, "all", block)[0])
    return (time.perf_counter() - start) / (blocks * BLOCK)


def r_seconds(baseline, transitions, folder):
    table = folder / "transitions.csv"
    transitions[["id", "size", "size_next", "survival", "flowering", "seeds", "recruit"]].to_csv(table, index=False)
    replicates = 150 if len(transitions) < 5000 else 10
    said = subprocess.run(["Rscript", baseline, table, str(replicates)], capture_output=True, text=True, check=True)
    return float(re.search(r"seconds_per_replicate (\S+)", said.stdout).group(1))


def whole_run(path, folder):
    """Seconds, and the peak memory in GB of the largest process."""
    out, start = tempfile.mkdtemp(dir=folder), time.perf_counter()
    command = [sys.executable, "-m", "ipmfit", "run", path, "--out", out, "--cores", "2"]
    _, status, usage = os.wait4(subprocess.Popen(command, stdout=subprocess.DEVNULL).pid, 0)
    if status:
        sys.exit(f"ipmfit run failed on {path}")
    return time.perf_counter() - start, usage.ru_maxrss / 1e6


def with_defaults(path, folder):
    """A copy of an analysis file, with the default replicates and the report."""
    settings = yaml.safe_load(path.read_text())
    settings = {key: value for key, value in settings.items() if key not in ("bootstrap", "report")}
    for table in filter(None, [settings.get("census"), *settings.get("tables", {}).values()]):
        table["files"] = str(path.parent.resolve() / table["files"])
    (folder / path.name).write_text(yaml.safe_dump(settings, sort_keys=False))
    return folder / path.name


def compare_whole_runs(paths):
    """With the default example's. Call this first, since a child's peak memory counts from that of this process."""
    with tempfile.TemporaryDirectory() as folder:
        usual = whole_run(DEFAULT_EXAMPLE, folder)[0] if paths else None
        for path in map(Path, paths):
            seconds, memory = whole_run(with_defaults(path, Path(folder)), folder)
            print(f"{path.stem}: {seconds:.1f} s, {seconds / usual:.1f} times the default example; {memory:.2f} GB")


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("baseline")
    parser.add_argument("analyses", nargs="*", type=Path)
    parser.add_argument("--whole-run", action="store_true")
    parser.add_argument("--scale", action="store_true")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        if options.scale:  # first, since a child's peak memory counts from that of this process
            for rows, replicates in [(50_000, 2000), (500_000, 500), (500_000, 2000)]:
                seconds, memory = whole_run(simulated(folder, rows, replicates), folder)
                print(f"{rows:,} rows, {replicates:,} replicates: {seconds:.1f} s, {memory:.2f} GB", flush=True)
        for path in [*options.analyses, simulated(folder, 50_000)]:
            plan = load_plan(path)
            transitions = read_planned_census(plan).transitions
            theirs = min(r_seconds(options.baseline, transitions, folder) for _ in range(REPEATS))
            ours = min(our_seconds(plan, transitions, 8 if path in options.analyses else 2) for _ in range(REPEATS))
            print(f"{path.stem}, {len(transitions):,} rows: a replicate takes {1000 * ours:.3f} ms", end="")
            print(f" against R's {1000 * theirs:.1f} ms: {theirs / ours:.0f} times faster", flush=True)
            if options.whole_run and path in options.analyses:
                seconds = min(whole_run(path, folder)[0] for _ in range(REPEATS))
                print(f"  the whole run takes {seconds:.1f} s: {2000 * theirs / seconds:.2f} times faster", flush=True)


if __name__ == "__main__":
    main()
