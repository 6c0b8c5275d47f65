"""The analyses of one run, and the folder that they share."""

import hashlib
import re
from collections.abc import Sequence
from pathlib import Path

from filelock import BaseFileLock, FileLock, Timeout

from ipmfit.messages import InputError
from ipmfit.pipeline.fingerprints import job_fingerprints, source_hash
from ipmfit.pipeline.folder import Folder
from ipmfit.pipeline.plan import Plan, load_plan

_SECONDS_FOR_LOCK = 1  # a run that was just killed may take a moment to go


class Batch:
    """Making one validates every analysis file, and writes nothing."""

    def __init__(
        self,
        analyses: Sequence[Path],
        results: Path,
        census: Sequence[Path] = (),
        source: str = "",
        *,
        files_to_come: bool = False,
    ) -> None:
        self.results = results
        self.census = [file.absolute() for file in census]
        self.source = source or source_hash()
        self.plans: dict[str, Plan] = {}
        for path in {path.resolve(): path for path in analyses}.values():
            plan = load_plan(path, census, files_to_come=files_to_come)
            self._check_name(path)
            self._check_inputs(plan)
            self.folder(path.stem).check_owner(path)
            self.plans[path.stem] = plan

    def folder(self, name: str) -> Folder:
        return Folder(self.results / name)

    def fingerprints(self, name: str) -> dict[str, str]:
        """As the data files are now."""
        return job_fingerprints(self.plans[name], self.source)

    def take_folder(self) -> BaseFileLock:
        """A lock that the operating system releases, however the run ends."""
        lock = FileLock(self.results / ".snakemake" / "ipmfit-running.lock")
        try:
            (self.results / ".snakemake").mkdir(parents=True, exist_ok=True)
            lock.acquire(_SECONDS_FOR_LOCK)
            for name, plan in self.plans.items():
                self.folder(name).set_owner(plan.path)
                self.folder(name).clear_leftovers()
                if not (link := self.results / workflow_name(name)).exists():
                    link.symlink_to(name, target_is_directory=True)
        except Timeout:
            fix = "Wait for it to finish, or give another folder with --out."
            raise InputError("this folder is in use by another run.", place=str(self.results), fix=fix) from None
        except OSError as error:
            cause = f"results cannot be written here ({error.strerror})."
            raise InputError(cause, place=str(error.filename), fix="Give another folder with --out.") from None
        return lock

    def _check_name(self, path: Path) -> None:
        if not path.stem.strip(". ") or path.stem == ".snakemake":
            raise InputError("results cannot be named after this file.", place=str(path), fix="Rename it.")
        for name, other in self.plans.items():
            if name.casefold() == path.stem.casefold():  # as Windows and macOS see it
                cause = f"this and {other.path} would both write to {self.results / name}."
                raise InputError(cause, place=str(path), fix="Rename one, or run them apart, each with its own --out.")

    def _check_inputs(self, plan: Plan) -> None:
        folder = self.results / plan.path.stem
        for file in plan.data_files:
            if file.resolve().is_relative_to(folder.resolve()):
                cause = f"{file} lies in the folder that the results go to, where it could be overwritten."
                raise InputError(cause, place=plan.path.name, fix="Give another folder with --out, or move the file.")


def workflow_name(name: str) -> str:
    """Snakemake would take braces in a path for a wildcard, so it reaches such a folder through a link."""
    if re.search(r"[{}\n]|\s$", name):
        return ".link-" + hashlib.sha256(name.encode(errors="replace")).hexdigest()[:12]
    return name
