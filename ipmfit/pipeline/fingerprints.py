"""A hash of all that a job depends on: its settings, the content of files, our code, and the stages before it.

Snakemake by itself goes by dates, and by records that a copied project lacks. It also misses a changed module.
"""

import hashlib
import json
from dataclasses import asdict
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

from ipmfit.census.files import file_labels
from ipmfit.census.model_use import ModelUse
from ipmfit.pipeline.graph import STAGES, job_names, settings
from ipmfit.pipeline.plan import Plan
from ipmfit.spec.defaults import columns_wanted

_LIBRARIES = ("numpy", "scipy", "pandas", "pyarrow", "statsmodels", "matplotlib", "python-calamine")


def job_fingerprints(plan: Plan, source: str) -> dict[str, str]:
    """For every job, in an order in which they can run."""
    beyond_settings = {
        "census": _data(plan),
        "years": bool(plan.analysis.risk.model_fields_set),  # to ask for the default risk is still to ask for one
        "report": [plan.path.name, plan.text],
        "finish": plan.path.name,
    }
    by_stage: dict[str, str] = {}
    for name, stage in STAGES.items():
        if jobs := job_names(plan, name):
            before = [by_stage.get(need) for need in stage.needs]
            text = json.dumps([jobs, source, before, settings(plan.analysis, stage.keys), beyond_settings.get(name)])
            by_stage[name] = hashlib.sha256(text.encode()).hexdigest()[:24]
    return {job: fingerprint for name, fingerprint in by_stage.items() for job in job_names(plan, name)}


def _data(plan: Plan) -> list[Any]:
    """The files, and as much of the model as bears on how they are read."""
    described: list[Any] = [asdict(ModelUse.of(plan.analysis))]
    for table, files in [(None, plan.census_files), *plan.table_files.items()]:
        hashes = [file_hash(file) if file.exists() else "still to be made" for file in files]
        described.append([columns_wanted(plan.analysis, table), file_labels(files), hashes])
    return described


def file_hash(path: Path) -> str:
    """A process that runs several jobs reads the file again only if it has been written to since."""
    status = path.stat()
    return _hash_of(path, (status.st_size, status.st_mtime_ns, status.st_ctime_ns))


@cache
def _hash_of(path: Path, _status: tuple[int, ...]) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


@cache
def source_hash() -> str:
    """Of our own code, and of the versions of the libraries that could change a result."""
    package = Path(__file__).parent.parent
    files = sorted(path for path in package.rglob("*.*") if path.suffix in (".py", ".html", ".css", ".mplstyle"))
    parts = [*(path.read_bytes() for path in files), *(version(name).encode() for name in _LIBRARIES)]
    return hashlib.sha256(b"\0".join(parts)).hexdigest()[:24]
