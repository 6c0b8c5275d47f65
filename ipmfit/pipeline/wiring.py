"""Turns the names in a rule into paths and a command, and tells Snakemake which jobs are out of date.

`Folder.out_of_date` decides that, by content. Such a job is marked as forced, which holds whatever the rerun triggers
are and whether or not `.snakemake/` is there. An input whose date would mislead Snakemake is marked `ancient`.
"""

import os
import re
import sys
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any

from snakemake.io import ancient

from ipmfit.messages import InputError
from ipmfit.pipeline.batch import Batch, workflow_name
from ipmfit.pipeline.folder import INDEX, Folder, is_our_index
from ipmfit.pipeline.graph import SPLIT_STAGES, STAGES, job_names, stage_of, stages_before
from ipmfit.pipeline.launch import start_job
from ipmfit.pipeline.plan import Plan, total_bytes
from ipmfit.pipeline.request import FAULT, USERS_FAULT, JobRequest

_MEMORY_PER_BYTE = 40  # of census, generously, for a compressed file


@dataclass(frozen=True)
class _Analysis:
    """As it stands when Snakemake builds its graph of jobs."""

    plan: Plan
    folder: Folder
    out_of_date: list[str]
    made_by_rules: dict[Path, str]  # data files that another rule makes, and that rule's spelling of each


class Wiring:
    def __init__(self, config: Mapping[str, Any], workflow: Any) -> None:
        """`launched` and `source` are set by `ipmfit run`, which holds the lock and has hashed the code."""
        self._workflow = workflow
        self._launched = bool(config.get("launched"))
        self._results = Path(config.get("results", "results"))
        with _plain_exit():
            self._batch = Batch(
                _paths(config.get("analyses")),
                self._results,
                _paths(config.get("census")),
                config.get("source", ""),
                files_to_come=not workflow.modifier.is_main_snakefile(),
            )
        self._names = {workflow_name(name): name for name in self._batch.plans}
        self._analyses: dict[str, _Analysis] = {}
        self._always: dict[str, str] = {}  # the stage that writes each file
        self._sometimes: dict[str, str] = {}
        self.analysis_names = "|".join(map(re.escape, self._names))

    def take_folder(self) -> None:
        if not self._launched:
            with _plain_exit():
                self._lock = self._batch.take_folder()

    # What the rules say. A name without a dot or a star is a table.

    def reads(self, stage: str, files: Sequence[str] = ()) -> Callable[[Any], list[str]]:
        """These files, the analysis file, and the record of every stage before.

        The nearest records would not do. Where Snakemake reruns a job, it looks at no later one, and runs just those
        that it can reach without passing an `ancient` input.
        """

        def inputs(wildcards: Any) -> list[str]:
            analysis = self._analysis(wildcards.analysis)
            job = _job_name(stage).format(**wildcards)
            record = self._path(wildcards.analysis, f"stages/{job}.parquet")
            if job not in job_names(analysis.plan, stage):
                self._refuse(record)
            results = self._files_behind(wildcards.analysis, stages_before(stage), list(map(_file_name, files)))
            if job in analysis.out_of_date:
                self._force(record)
            else:
                outputs = [self._path(wildcards.analysis, name) for name in analysis.folder.files(job)]
                results = _ignoring_dates(results, [record, *outputs])
            users_files = [analysis.plan.path, *analysis.plan.data_files] if stage == "census" else [analysis.plan.path]
            return [*results, *_users_inputs(analysis, users_files)]

        return inputs

    def writes(self, stage: str, always: Sequence[str] = (), where_they_apply: Sequence[str] = ()) -> list[str]:
        """These files and the job's record.

        A rule's outputs must all exist, so those that depend on the analysis or its data are the outputs of the rule
        `optional_file`, which waits for this one.
        """
        self._always |= dict.fromkeys(map(_file_name, always), stage)
        self._sometimes |= dict.fromkeys(map(_file_name, where_they_apply), stage)
        return [self._path("{analysis}", _file_name(name)) for name in (*always, f"stages/{_job_name(stage)}")]

    def log(self, stage: str) -> str:
        return self._path("{analysis}", f"logs/{_job_name(stage)}.log")

    def command(self, stage: str) -> Callable[[Any, Any], list[str]]:
        # Snakemake keeps no record of a parameter that takes `output`, so moving a project does not count as a change.
        def words(wildcards: Any, output: Any) -> list[str]:
            analysis = self._analysis(wildcards.analysis)
            request = JobRequest(
                job=_job_name(stage).format(**wildcards),
                analysis_file=str(analysis.plan.path),
                folder=str(analysis.folder.path.absolute()),
                census_files=list(map(str, self._batch.census)),
                source_hash=self._batch.source,
                data_bytes=analysis.plan.data_bytes,
            )
            in_conda = any(method.name == "CONDA" for method in self._workflow.deployment_settings.deployment_method)
            python = ["python" if in_conda else sys.executable, "-P"]  # no file beside the script passes for a module
            if start_job.WORKERS_ADDRESS in os.environ:
                python.append("-S")  # to hand the job over takes no installed package
            return [*python, start_job.__file__, request.job, request.token()]

        return words

    def memory(self, megabytes: int) -> Callable[[Any, int], int]:
        """With more for a large census, and more again at each retry."""

        def needed(wildcards: Any, attempt: int) -> int:
            size = total_bytes(self._analysis(wildcards.analysis).plan.data_files)
            return attempt * (megabytes + size * _MEMORY_PER_BYTE // 10**6)

        return needed

    def last_records(self) -> list[str]:
        """The last job follows all the others, so its record stands for a whole analysis."""
        return [self._path(analysis, "stages/finish.parquet") for analysis in self._names]

    def files_to_list(self, _: Any) -> list[str]:
        """Where Snakemake is to list or delete files, and not to run jobs, it needs the name of each."""
        return [self._path(file) for file in self._files_present()] if self._only_listing() else []

    # The rule `optional_file`. Its wildcard is a path inside the results folder.

    def optional_file(self) -> str:
        """Call this after every other rule has said what it writes."""
        declared = "|".join(re.escape(name).replace(r"\*", "[^/]+") for name in self._sometimes)
        patterns = [f"(?:{self.analysis_names})/(?:{declared})"]
        for file in self._files_present():
            name = file.partition("/")[2]
            if name not in self._always and not fnmatchcase(name, "stages/*.parquet") and not self._stage_of(name):
                patterns.append(re.escape(file))
        return self._path("{file," + "|".join(patterns) + "}")

    def maker_of_file(self, wildcards: Any) -> list[str]:
        """The records of the stage that writes it, and of those before."""
        if wildcards.file == INDEX:
            return []
        folder, _, name = wildcards.file.partition("/")
        analysis = self._analysis(folder)
        stage = self._stage_of(name) or stage_of(analysis.folder.written().get(name, "finish"))
        path = self._path(wildcards.file)
        stages = [*stages_before(stage), stage] if stage in STAGES else []
        records = self._files_behind(folder, stages, [])
        if any(stage_of(job) == stage for job in analysis.out_of_date):
            self._force(path)
        elif stage not in STAGES or not STAGES[stage].applies(analysis.plan):
            self._refuse(path)
        elif os.path.exists(path):
            records = _ignoring_dates(records, [path])
        elif not analysis.made_by_rules:  # a new census might make it apply
            self._refuse(path)
        return [*records, *analysis.made_by_rules.values()]

    def _files_present(self) -> list[str]:
        files = [f"{link}/{file}" for link, name in self._names.items() for file in self._batch.folder(name).written()]
        if is_our_index(self._results / INDEX):
            files.append(INDEX)
        return files

    def _path(self, *parts: str) -> str:
        folder = self._results.as_posix()
        return "/".join(parts) if folder == "." else "/".join([folder, *parts])

    def _stage_of(self, name: str) -> str | None:
        return next((stage for pattern, stage in self._sometimes.items() if fnmatchcase(name, pattern)), None)

    def _files_behind(self, analysis: str, stages: Sequence[str], names: Sequence[str]) -> list[str]:
        """The records of these stages, and these files. A record comes last, so it stands in for an optional file."""
        plan = self._analysis(analysis).plan
        files = [name for name in names if name in self._always and STAGES[self._always[name]].applies(plan)]
        stages = [*stages, *(self._sometimes[name] for name in names if name not in self._always)]
        files += [f"stages/{job}.parquet" for job in job_names(plan, *dict.fromkeys(stages))]
        return [self._path(analysis, file) for file in files]

    def _only_listing(self) -> bool:
        return self._workflow.execution_settings is None

    def _refuse(self, path: str) -> None:
        """Even if the file is there, left from other settings."""
        if not self._only_listing():
            raise InputError("this does not apply to the analysis, so it is not written.", place=path)

    def _force(self, output: str) -> None:
        """As `--forcerun` does, but without making the file a target."""
        self._workflow.dag.forcefiles.add(output)

    def _analysis(self, wildcard: str) -> _Analysis:
        """Not before every rule has been read, since any of them may make the census."""
        if wildcard not in self._analyses:
            name = self._names[wildcard]
            made = {
                file: spelling
                for file in self._batch.plans[name].data_files
                for spelling in _spellings(file)
                if any(rule.is_producer(spelling) for rule in self._workflow.rules)
            }
            for file in self._batch.plans[name].data_files:
                if file not in made and not file.exists():
                    raise InputError(f"there is no file {file}, and no rule makes it.", place=f"analysis `{name}`")
            if made:  # their size is not known yet, and the number of jobs must not change once it is
                self._batch.plans[name] = replace(self._batch.plans[name], data_bytes=0)
            folder = self._batch.folder(name)
            out_of_date = folder.out_of_date(self._batch.fingerprints(name))
            self._analyses[wildcard] = _Analysis(self._batch.plans[name], folder, out_of_date, made)
        return self._analyses[wildcard]


def _job_name(stage: str) -> str:
    return stage + "-{part}" if stage in SPLIT_STAGES else stage


def _file_name(name: str) -> str:
    return name if "." in name or name.endswith("/*") else f"{name}.parquet"


def _paths(entry: Any) -> list[Path]:
    return [Path(path) for path in ([entry] if isinstance(entry, str) else entry or [])]


def _spellings(file: Path) -> list[str]:
    """From the working directory where that can be done, and then in full."""
    spellings = [Path(os.path.abspath(file))]
    if spellings[0].drive == Path.cwd().drive:
        spellings.insert(0, Path(os.path.relpath(file)))
    return [path.as_posix() for path in spellings if path.resolve() == file.resolve()] or [file.as_posix()]


def _users_inputs(analysis: _Analysis, files: Sequence[Path]) -> list[str]:
    """A file that a rule makes is an input of every job, since all must follow if it is made again in this run."""
    inputs = list(analysis.made_by_rules.values())
    for file in files:
        spelling = _spellings(file)[0]
        # Snakemake cannot take braces in a name, or a date in the future. Such a file still counts by its content.
        if file not in analysis.made_by_rules and not re.search("[{}]", spelling) and _date(file) <= time.time():
            inputs.append(ancient(spelling))
    return inputs


def _ignoring_dates(inputs: Sequence[str], outputs: Sequence[str]) -> list[str]:
    """Copying or touching can make an input newer than what was made from it."""
    oldest_output = min(map(_date, outputs))
    return [ancient(path) if _date(path) > oldest_output > 0 else path for path in inputs]


def _date(path: str | Path) -> float:
    """0 for a file that is missing."""
    return max(os.path.getmtime(path), 1) if os.path.exists(path) else 0


@contextmanager
def _plain_exit() -> Iterator[None]:
    """Snakemake would wrap a user's mistake in a traceback."""
    try:
        yield
    except InputError as fault:
        print(f"{FAULT}{fault}", file=sys.stderr, flush=True)
        raise SystemExit(USERS_FAULT) from None
