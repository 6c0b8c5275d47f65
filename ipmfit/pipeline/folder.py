"""The folder of one analysis's results: which job wrote which file, and which jobs are out of date.

Each job keeps a journal, `stages/<job>.journal`: its fingerprint, then the name of each file as it comes to write it.
Its record, `stages/<job>.parquet`, comes last. So whenever a run is killed, we know what is whole and what to remove,
and we remove nothing that we did not write.
"""

import os
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock

from ipmfit.messages import InputError
from ipmfit.pipeline.graph import STAGES, stage_of

INDEX = "index.html"
LAST_GOOD = ("summary.parquet", "warnings.parquet", "summary.txt", "report.html")  # which `last-good/` keeps copies of


class Folder:
    def __init__(self, path: Path) -> None:
        self.path = path
        self._owner_file = path / "stages" / "analysis-file.txt"

    def record(self, job: str) -> Path:
        return self.path / "stages" / f"{job}.parquet"

    def log(self, job: str) -> Path:
        return self.path / "logs" / f"{job}.log"

    def log_text(self, job: str) -> str:
        return _text(self.log(job))

    def journal(self, job: str) -> Path:
        return self.path / "stages" / f"{job}.journal"

    def begun(self) -> list[str]:
        return sorted(journal.stem for journal in self.path.glob("stages/*.journal"))

    def fingerprint(self, job: str) -> str:
        """That with which the job last began; empty if it has not."""
        return _text(self.journal(job)).partition("\n")[0]

    def files(self, job: str) -> list[str]:
        """A results folder may come from somebody else, so a name that leads out of it is passed over."""
        names = dict.fromkeys(_text(self.journal(job)).split("\n")[1:])
        return [name for name in names if name and not Path(name).anchor and ".." not in Path(name).parts]

    def written(self) -> dict[str, str]:
        """Every file of ours that is here, but for the logs, and the job that it belongs to."""
        jobs = {self._owner_file: "finish"} | {self.path / "last-good" / name: "finish" for name in LAST_GOOD}
        for job in self.begun():
            files = [self.path / name for name in self.files(job)]
            jobs |= dict.fromkeys([*files, self.journal(job), self.record(job)], job)
        return {path.relative_to(self.path).as_posix(): job for path, job in jobs.items() if path.exists()}

    def is_done(self, job: str, fingerprint: str) -> bool:
        if not self.record(job).exists() or self.fingerprint(job) != fingerprint:
            return False
        return all((self.path / name).exists() for name in self.files(job))

    def out_of_date(self, fingerprints: Mapping[str, str]) -> list[str]:
        """The one account of what has to run: each job that is not done, and all that follow from it."""
        jobs: list[str] = []
        for job, fingerprint in fingerprints.items():
            needs = STAGES[stage_of(job)].needs
            if any(stage_of(earlier) in needs for earlier in jobs) or not self.is_done(job, fingerprint):
                jobs.append(job)
        return jobs

    def begin(self, job: str, fingerprint: str) -> None:
        self.clear(job)
        for path in (self.journal(job), self.log(job)):
            path.parent.mkdir(parents=True, exist_ok=True)
        self.journal(job).write_bytes(fingerprint.encode())

    def note(self, job: str, name: str) -> None:
        """Add a file to the journal of a job that has begun."""
        with suppress(FileNotFoundError), self.journal(job).open("r+b") as journal:
            journal.seek(0, os.SEEK_END)
            journal.write(f"\n{name}".encode())

    def clear(self, job: str) -> None:
        """The record goes first and the journal last, so a kill in between leaves nothing unaccounted for."""
        remove(self.record(job))
        for name in self.files(job):
            remove(self.path / name)
            for subfolder in Path(name).parents[:-1]:
                with suppress(OSError):  # unless it is empty, it stays
                    (self.path / subfolder).rmdir()
        remove(self.log(job))
        remove(self.journal(job))

    def clear_outdated(self, fingerprints: Mapping[str, str]) -> None:
        """Remove all that was made from other settings or data, the summary before what it rests on."""
        outdated = [job for job in self.begun() if self.fingerprint(job) != fingerprints.get(job)]
        order = {job: place for place, job in enumerate(fingerprints)}
        for job in sorted(outdated, key=lambda job: order.get(job, len(order)), reverse=True):
            self.clear(job)
        if outdated and is_our_index(self.path.parent / INDEX):
            remove(self.path.parent / INDEX)

    def clear_leftovers(self) -> None:
        """The temporary files of jobs that were killed. Call this only when no job is running."""
        for partial in self.path.rglob(".*.partial"):
            partial.unlink(missing_ok=True)

    def mend_dates(self) -> None:
        """Snakemake fails a job whose input is dated in the future, as one from another time zone can be."""
        for job in self.begun():
            for path in [self.record(job), *(self.path / name for name in self.files(job))]:
                with suppress(OSError):
                    if path.stat().st_mtime > time.time():
                        os.utime(path)

    @contextmanager
    def tidying(self) -> Iterator[None]:
        """Jobs take turns at clearing."""
        with FileLock(self.path.parent / ".snakemake" / "ipmfit-tidying.lock"):
            yield

    def check_owner(self, analysis: Path) -> None:
        with suppress(OSError):
            owner = (self.path.resolve() / self._owner_file.read_text("utf-8", "surrogateescape")).resolve()
            if not owner.samefile(analysis):  # one that is gone was moved, and its folder is free
                cause = f"{self.path} holds the results of another analysis file with this name, {owner}."
                raise InputError(cause, place=str(analysis), fix="Rename one, or give another folder with --out.")

    def set_owner(self, analysis: Path) -> None:
        owner = str(analysis.resolve())
        with suppress(ValueError):  # relative, so that a project can be copied; Windows cannot do that across drives
            owner = os.path.relpath(owner, self.path.resolve())
        self._owner_file.parent.mkdir(parents=True, exist_ok=True)
        self._owner_file.write_text(owner, "utf-8", "surrogateescape")


def remove(path: Path) -> None:
    with unless_in_use(path):
        path.unlink(missing_ok=True)


@contextmanager
def unless_in_use(path: Path) -> Iterator[None]:
    """Windows will not remove or replace a file that a spreadsheet or a PDF viewer has open."""
    try:
        yield
    except PermissionError:
        raise file_in_use(str(path)) from None


def file_in_use(path: str) -> InputError:
    cause = "this cannot be replaced: it is open in another program, or is write-protected."
    return InputError(cause, place=path, fix="Close it, and run the same command again.")


@contextmanager
def new_folder(path: Path) -> Iterator[None]:
    """A folder to write to, in which nothing can be overwritten."""
    try:
        path.mkdir(parents=True, exist_ok=True)
        if any(path.iterdir()):
            raise InputError("this folder is not empty, and is left as it is.", place=str(path), fix="Name a new one.")
        yield
    except OSError as error:
        cause = f"this cannot be written ({error.strerror})."
        raise InputError(cause, place=str(path), fix="Name a new folder.") from None


def is_our_index(path: Path) -> bool:
    return '<meta name="generator" content="ipmfit' in _text(path)


def _text(path: Path) -> str:
    try:
        return path.read_text("utf-8", "replace")
    except OSError:
        return ""
