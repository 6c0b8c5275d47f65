"""Snakemake, as `ipmfit run` calls it in a process of its own."""

import gc
import json
import os
import sys
import threading
from collections.abc import Mapping, Sequence
from pathlib import Path

from ipmfit.pipeline.batch import Batch
from ipmfit.pipeline.bundle import snakefile


def snakemake_file(batch: Batch, ending: str) -> Path:
    """Where its config (`json`) and what it says (`out`, `err`) are kept."""
    return batch.results.absolute() / ".snakemake" / f"ipmfit.{ending}"


def snakemake_arguments(batch: Batch, cores: int, options: Sequence[str]) -> list[str]:
    """This writes the config that they name."""
    config = {
        "analyses": [str(plan.path) for plan in batch.plans.values()],
        "census": [str(file) for file in batch.census],
        "results": ".",
        "launched": True,
        "source": batch.source,
    }
    snakemake_file(batch, "json").write_text(json.dumps(config))
    arguments = ["--snakefile", snakefile(), "--configfile", str(snakemake_file(batch, "json"))]
    arguments += ["--directory", str(batch.results.absolute()), "--cores", str(cores)]
    # What profiles/default says, which is slow to read. The user's options come later, and so prevail.
    arguments += ["--workflow-profile", "none", "--rerun-triggers", "mtime", "--scheduler", "greedy"]
    arguments += ["--nolock", "--rerun-incomplete", "--keep-going"]
    arguments += ["--max-checksum-file-size", "0"]  # the fingerprints leave Snakemake's checksums nothing to add
    return [*arguments, *options]


def call_snakemake(arguments: list[str], environment: Mapping[str, str], out: Path, err: Path) -> None:
    os.environ.update(environment, PYTHONIOENCODING="utf-8")
    sys.stdout = out.open("w", encoding="utf-8", errors="replace", buffering=1)
    sys.stderr = err.open("w", encoding="utf-8", errors="replace", buffering=1)
    os.dup2(sys.stdout.fileno(), 1)  # for the commands that it starts
    os.dup2(sys.stderr.fileno(), 2)
    sys.argv = ["snakemake", *arguments]
    gc.set_threshold(100_000)  # imports make many objects and little garbage
    from snakemake.cli import main

    try:
        main()
    finally:
        for thread in threading.enumerate():
            if isinstance(thread, threading.Timer):  # its scheduler leaves one, which holds up the exit for a second
                thread.cancel()
