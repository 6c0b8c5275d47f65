"""A user's folder, worked in through the real `ipmfit` command."""

import os
import re
import shutil
import subprocess
import sys
import time
from fnmatch import fnmatchcase

import pandas as pd
import pytest
import yaml
from models import CHECKOUT, census

import ipmfit
from ipmfit.pipeline.bundle import BUNDLE

RULES = "".join(path.read_text("utf-8") for path in (BUNDLE / "workflow" / "rules").glob("*.smk"))


def need(tool):
    """The path of a program that a test needs. CI sets the variable, so that nothing is skipped there."""
    path = shutil.which(tool)
    if not path and not os.environ.get("IPMFIT_REQUIRE_TOOLS"):
        pytest.skip(f"{tool} is not installed")
    assert path, f"{tool} is not installed"
    return path


def blocks(page, language):
    """The examples in one language on a page of the docs."""
    path = CHECKOUT / "README.md" if page == "README" else CHECKOUT / "docs" / f"{page}.md"
    return re.findall(rf"^```(?:{language})\n(.*?)^```", path.read_text("utf-8"), re.DOTALL | re.MULTILINE)


def declared():
    """By stage, the names in its rule's `writes`."""
    calls = [re.findall(r'"(.*?)"', call) for call in re.findall(r"\bwrites\((.*?)\)", RULES, re.DOTALL)]
    return {stage: names for stage, *names in calls}


def is_declared(name, stage):
    return any(fnmatchcase(name.removesuffix(".parquet"), pattern) for pattern in declared()[stage])


def ipmfit_run(folder, *arguments):
    command = [sys.executable, "-m", "ipmfit", "run", "--cores", "1", *arguments]
    done = subprocess.run(command, cwd=folder, capture_output=True, encoding="utf-8")
    assert done.returncode == 0, done.stdout + done.stderr


def snakemake(folder, *arguments, status=0):
    command = [sys.executable, "-m", "snakemake", *map(str, arguments), "--cores", "2"]
    done = subprocess.run(command, cwd=folder, capture_output=True, encoding="utf-8", errors="replace")
    assert done.returncode == status, done.stdout + done.stderr
    return done.stdout + done.stderr


def stages_in(dry_run):
    """Those that a dry run of Snakemake would run."""
    return set(re.findall(r"^(?:local)?rule (?:ipm_)?(\w+):", dry_run, re.MULTILINE)) - {"all"}


class Project:
    def __init__(self, folder, name="plants", **settings):
        self.folder = folder
        self.name = name
        self.results = folder / "results" / name
        self.settings = {"census": {"files": "census-*.csv"}, "bootstrap": {"replicates": 100}, "report": False}
        folder.mkdir(parents=True, exist_ok=True)
        self.change(**settings)
        self.write_year(2001)

    def change(self, **settings):
        self.settings |= settings
        (self.folder / f"{self.name}.yaml").write_text(yaml.safe_dump(self.settings), "utf-8")

    def write_year(self, year, seed=0):
        path = self.folder / f"census-{year}.csv"
        census(250, seed + year, [year]).round(3).to_csv(path, index=False)
        return path

    def start(self, *arguments, **options):
        command = [sys.executable, "-m", "ipmfit", "run", f"{self.name}.yaml", "--cores", "2", *arguments]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "encoding": "utf-8"}
        return subprocess.Popen(command, cwd=self.folder, **pipes, **options)

    def run(self, *arguments, status=0, **options):
        """What it said. `ran` holds the stages that it ran."""
        before = self._journals()
        with self.start(*arguments, **options) as process:
            said = process.communicate(timeout=300)[0]
        assert process.returncode == status, said
        self.ran = {job.partition("-")[0] for job, stamp in self._journals().items() if before.get(job) != stamp}
        return said

    def snakemake(self, *arguments, status=0):
        """Plain Snakemake, on our Snakefile."""
        ours = ["--snakefile", ipmfit.snakefile(), "--config", f"analyses={self.name}.yaml"]
        return snakemake(self.folder, *arguments, *ours, status=status)

    def _journals(self):
        return {path.stem: path.stat().st_mtime_ns for path in self.results.glob("stages/*.journal")}

    def wait_for(self, name):
        deadline = time.monotonic() + 200
        while not (self.results / name).exists():
            assert time.monotonic() < deadline
            time.sleep(0.02)

    def table(self, name):
        return pd.read_parquet(self.results / f"{name}.parquet")


def assert_same_tables(one, other):
    names = sorted(path.name for path in one.glob("*.parquet"))
    assert "summary.parquet" in names
    assert names == sorted(path.name for path in other.glob("*.parquet"))
    for name in names:
        pd.testing.assert_frame_equal(pd.read_parquet(one / name), pd.read_parquet(other / name), obj=name)
