"""Shows how far a run has come, and λ as soon as it exists. It reads the folder, so it follows a cluster too."""

import re
import sys
import time
from collections.abc import Iterator
from contextlib import suppress
from multiprocessing.process import BaseProcess

from ipmfit.pipeline.batch import Batch
from ipmfit.pipeline.graph import STAGES, stage_of
from ipmfit.progress import SECONDS_BETWEEN_REMINDERS, duration, how_far, unfinished_loops
from ipmfit.report.rounding import fixed

_SECONDS_BETWEEN_LOOKS = 0.2
_MOST_EARLY_ANSWERS = 4  # groups


class Progress:
    """Of one analysis."""

    def __init__(self, batch: Batch, name: str) -> None:
        self.name = name
        self.folder = batch.folder(name)
        self.fingerprints = batch.fingerprints(name)
        self.to_do = self.folder.out_of_date(self.fingerprints)
        self.begun: list[str] = []
        self.done: list[str] = []
        self._level = batch.plans[name].analysis.bootstrap.level
        self._old_journals = {job: self._journal_date(job) for job in self.to_do}
        self._started: dict[str, float] = {}  # when each stage was first seen
        self._reminded = time.monotonic()
        self._answer_jobs = [job for job in ("kernel", "bootstrap") if job in self.fingerprints]
        self._answer_is_due = any(job in self.to_do for job in self._answer_jobs)

    def _journal_date(self, job: str) -> int | None:
        try:
            return self.folder.journal(job).stat().st_mtime_ns
        except OSError:
            return None

    def look(self) -> list[str]:
        """Brings `begun` and `done` up to date, and returns the stages that have just started."""
        self.begun = [job for job in self.to_do if self._journal_date(job) not in (None, self._old_journals[job])]
        self.done = [job for job in self.begun if self.folder.record(job).exists()]
        new = [stage for stage in dict.fromkeys(map(stage_of, self.begun)) if stage not in self._started]
        for stage in new:
            self._started[stage] = self._reminded = time.monotonic()
        return new

    def doing(self) -> str:
        if len(self.done) == len(self.to_do):
            return "done"
        running = dict.fromkeys(stage_of(job) for job in self.begun if job not in self.done)
        return ", ".join(map(self._describe, running)) or "waiting"

    def _describe(self, stage: str) -> str:
        logs = "".join(self.folder.log_text(job) for job in self.begun if stage_of(job) == stage)
        counts = re.findall(r"^(\d+) replicates done(?:, of (\d+))?", logs, re.MULTILINE)
        done = sum(int(count) for count, _ in counts)
        total = max((int(total) for _, total in counts if total), default=0)
        seconds = time.monotonic() - self._started[stage]
        if 0 < done < total:
            return f"{STAGES[stage].doing} ({how_far(done, total, 'replicates', seconds)})"
        if loops := unfinished_loops(logs):
            return f"{STAGES[stage].doing} ({'. '.join(loops)})"
        if seconds >= SECONDS_BETWEEN_REMINDERS:
            return f"{STAGES[stage].doing} ({duration(seconds)} so far)"
        return STAGES[stage].doing

    def reminder_is_due(self) -> bool:
        if len(self.begun) == len(self.done) or time.monotonic() - self._reminded < SECONDS_BETWEEN_REMINDERS:
            return False
        self._reminded = time.monotonic()
        return True

    def early_answers(self) -> Iterator[str]:
        """λ and its interval, once, when the jobs that make them are done."""
        if not self._answer_is_due or any(job in self.to_do and job not in self.done for job in self._answer_jobs):
            return
        self._answer_is_due = False
        import pyarrow.parquet as pq

        rows = []
        with suppress(OSError):  # the closing lines will say what went wrong
            for job in self._answer_jobs:
                with self.folder.record(job).open("rb") as file:
                    rows += [row for row in pq.ParquetFile(file).read().to_pylist() if row["name"] == "lambda"]
        intervals = {row["group"]: row for row in rows if None not in (row["lower"], row["upper"])}
        for row in [row for row in rows if row["estimate"] is not None][:_MOST_EARLY_ANSWERS]:
            place = self.name if row["group"] == "all" else f"{self.name}, {row['group']}"
            answer = f"λ = {fixed(row['estimate'], 5)}"
            if limits := intervals.get(row["group"]):
                answer += (
                    f" ({100 * self._level:g}% interval {fixed(limits['lower'], 4)} to {fixed(limits['upper'], 4)})"
                )
            yield f"{place}: {answer}, with any warnings still to come"


def follow(analyses: list[Progress], snakemake: BaseProcess) -> None:
    """Until Snakemake ends."""
    busy = [analysis for analysis in analyses if analysis.to_do]
    if sys.stderr.isatty():
        _follow_with_bars(busy, snakemake)
    else:
        _follow_with_lines(busy, snakemake)


def _looks(analyses: list[Progress], snakemake: BaseProcess) -> Iterator[Progress]:
    while snakemake.is_alive():
        snakemake.join(_SECONDS_BETWEEN_LOOKS)
        yield from analyses


def _follow_with_lines(analyses: list[Progress], snakemake: BaseProcess) -> None:
    for analysis in _looks(analyses, snakemake):
        lines = [STAGES[stage].doing for stage in analysis.look()]
        for answer in analysis.early_answers():
            print(answer, flush=True)
        if analysis.reminder_is_due():
            lines.append(f"still {analysis.doing()}")
        for line in lines:
            print(f"{analysis.name}: {line}", file=sys.stderr, flush=True)


def _follow_with_bars(analyses: list[Progress], snakemake: BaseProcess) -> None:
    from rich import progress
    from rich.console import Console

    name = progress.TextColumn("{task.fields[name]}", markup=False)
    doing = progress.TextColumn("{task.description}", markup=False)
    columns = (name, progress.BarColumn(20), progress.TimeElapsedColumn(), doing)
    with progress.Progress(*columns, console=Console(stderr=True), transient=True) as bars:
        tasks = {one.name: bars.add_task("starting", total=len(one.to_do), name=one.name) for one in analyses}
        for analysis in _looks(analyses, snakemake):
            analysis.look()
            bars.update(tasks[analysis.name], completed=len(analysis.done), description=analysis.doing())
            for answer in analysis.early_answers():
                bars.console.out(answer, highlight=False)
