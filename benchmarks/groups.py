"""A hundred groups in one run, against a hundred runs of one group.

    python benchmarks/groups.py [--groups 100] [--individuals 500] [--years 1] [--replicates 2000] [--no-report]

Each group is a simulated census of its own. Both are timed as `ipmfit run` on two cores, from an empty folder.
"""

import argparse
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pandas as pd
import yaml

from ipmfit.pipeline.plan import load_plan
from ipmfit.pipeline.simulating import simulate_plan

TRUTH = Path(__file__).parents[1] / "data" / "iteroparous-truth.yaml"
REPEATS = 3  # of the single run, whose best time counts


def seconds_to_run(folder, census, settings):
    run_folder = Path(tempfile.mkdtemp(dir=folder))
    census.to_csv(run_folder / "census.csv", index=False)
    (run_folder / "analysis.yaml").write_text(yaml.safe_dump({"census": {"files": "census.csv"}} | settings))
    command = [sys.executable, "-m", "ipmfit", "run", run_folder / "analysis.yaml"]
    command += ["--out", run_folder / "out", "--cores", "2"]
    start = time.perf_counter()
    if (done := subprocess.run(command, capture_output=True, text=True)).returncode:
        sys.exit(done.stderr)
    return time.perf_counter() - start


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    for name, default in {"groups": 100, "individuals": 500, "years": 1, "replicates": 2000}.items():
        parser.add_argument(f"--{name}", type=int, default=default)
    parser.add_argument("--no-report", action="store_true")
    options, truth, censuses = parser.parse_args(), load_plan(TRUTH), []
    for site in range(options.groups):
        census = simulate_plan(truth, options.individuals, options.years, seed=site)[0]
        censuses.append(census.assign(site=site, id=f"{site}-" + census["id"].astype(str)))
    settings = {"bootstrap": {"replicates": options.replicates}, "report": not options.no_report}
    with tempfile.TemporaryDirectory() as folder:
        one = min(seconds_to_run(folder, censuses[0], settings) for _ in range(REPEATS))
        print(f"one group: {one:.1f} s", flush=True)
        many = seconds_to_run(folder, pd.concat(censuses), settings | {"by": "site"})
    print(f"{options.groups} groups: {many:.1f} s, which is {many / (options.groups * one):.3f} of as many runs")


if __name__ == "__main__":
    main()
