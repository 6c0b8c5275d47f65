"""Runs the workflow for a batch of analyses."""

import os
import sys
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from pathlib import Path

from ipmfit.pipeline.batch import Batch
from ipmfit.pipeline.folder import INDEX, is_our_index
from ipmfit.pipeline.launch import processes
from ipmfit.pipeline.launch.ending import tell_failure, tell_results
from ipmfit.pipeline.launch.engine import call_snakemake, snakemake_arguments, snakemake_file
from ipmfit.pipeline.launch.progress import Progress, follow
from ipmfit.pipeline.launch.workers import Workers
from ipmfit.pipeline.request import OUR_FAULT, SUCCESS, USERS_FAULT

_GRAVITY = [SUCCESS, USERS_FAULT, OUR_FAULT]


def launch(batch: Batch, cores: int, options: Sequence[str] = ()) -> int:
    """The exit status. `options` go to Snakemake."""
    lock = batch.take_folder()
    try:
        analyses = [Progress(batch, name) for name in batch.plans]
        if not options:  # which may ask for a dry run
            for analysis in analyses:  # now, so that a file that is open elsewhere is found before any work is done
                analysis.folder.clear_outdated(analysis.fingerprints)
                for job in reversed(analysis.to_do):
                    analysis.folder.clear(job)
        logs_before = _log_dates(batch)
        succeeded = True
        if options or any(analysis.to_do for analysis in analyses):  # otherwise Snakemake would find the same
            succeeded = _run_snakemake(batch, analyses, cores, options)
        new_logs = {log for log, date in _log_dates(batch).items() if logs_before.get(log) != date}
        if options and not new_logs:  # a dry run, a list or a graph: what Snakemake said is the answer
            print(snakemake_file(batch, "out").read_text("utf-8", "replace"), end="")
            print(snakemake_file(batch, "err").read_text("utf-8", "replace"), end="", file=sys.stderr)
            return SUCCESS if succeeded else OUR_FAULT
        statuses = [_conclude(batch, name, new_logs, succeeded=succeeded) for name in batch.plans]
        if len(batch.plans) > 1 and is_our_index(batch.results / INDEX):
            print(f"All of them side by side: {batch.results / INDEX}")
        return max(statuses, key=_GRAVITY.index)
    finally:
        lock.release()


def _log_dates(batch: Batch) -> dict[Path, int]:
    return {log: log.stat().st_mtime_ns for name in batch.plans for log in batch.folder(name).path.glob("logs/*.log")}


def _run_snakemake(batch: Batch, analyses: list[Progress], cores: int, options: Sequence[str]) -> bool:
    may_be_remote = bool(options) or "SNAKEMAKE_PROFILE" in os.environ
    with ExitStack() as stack:
        workers = None
        if not may_be_remote:
            with suppress(OSError):  # without a local socket, each job runs in its own process
                workers = Workers(cores, stack)
        snakemake = processes.start_process(
            call_snakemake,
            snakemake_arguments(batch, cores, options),
            workers.environment if workers else {},
            snakemake_file(batch, "out"),
            snakemake_file(batch, "err"),
            fork=processes.CAN_FORK,
        )
        stack.callback(processes.stop_process, snakemake)
        try:
            if workers:
                workers.start(
                    will_fit=any("fit" in one.to_do and batch.plans[one.name].data_files for one in analyses),
                    will_draw=any("report" in one.to_do for one in analyses),
                )
            follow(analyses, snakemake)
        except KeyboardInterrupt:
            if may_be_remote:  # it was interrupted too, and has jobs on a cluster to cancel
                snakemake.join()
            raise
    return snakemake.exitcode == 0


def _conclude(batch: Batch, name: str, new_logs: set[Path], *, succeeded: bool) -> int:
    folder = batch.folder(name)
    fingerprints = batch.fingerprints(name)
    left = folder.out_of_date(fingerprints)
    logs = {job: folder.log_text(job) for job in fingerprints if folder.log(job) in new_logs}
    if not left:
        if new_logs:
            print()
        tell_results(folder, list(logs.values()))
        return SUCCESS
    if succeeded:
        print(f"{name}: {len(left)} jobs are left. Run again, without any of Snakemake's options, to finish.")
        return SUCCESS
    return tell_failure(folder, [logs[job] for job in left if job in logs], snakemake_file(batch, "err"))
