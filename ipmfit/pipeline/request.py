"""What a rule asks of a job, and the running of it."""

import base64
import json
import logging
import time
import traceback
from contextlib import redirect_stderr
from dataclasses import asdict, dataclass, replace
from pathlib import Path

from ipmfit.messages import InputError
from ipmfit.pipeline.fingerprints import job_fingerprints
from ipmfit.pipeline.folder import Folder
from ipmfit.pipeline.graph import STAGES, job_names, stage_of
from ipmfit.pipeline.plan import Plan, load_plan

SUCCESS, OUR_FAULT, USERS_FAULT = 0, 1, 2  # exit statuses
FAULT, CRASH = "Error: ", "Internal error: "  # how a log's last part begins where the job failed


@dataclass(frozen=True)
class JobRequest:
    """It travels as one word of plain letters, so that no shell can misread a path."""

    job: str
    analysis_file: str
    folder: str
    census_files: list[str]  # those of `--census`
    source_hash: str
    data_bytes: int  # as when the jobs were counted

    def token(self) -> str:
        return base64.urlsafe_b64encode(json.dumps(asdict(self)).encode()).decode()

    @classmethod
    def from_token(cls, token: str) -> "JobRequest":
        return cls(**json.loads(base64.urlsafe_b64decode(token)))


def run_job(token: str) -> tuple[int, str]:
    """The exit status, and what there is to say to the user."""
    from ipmfit.pipeline.job import Job

    start = time.perf_counter()
    request = JobRequest.from_token(token)
    folder = Folder(Path(request.folder))
    logger = logging.getLogger("ipmfit")
    try:
        plan = _begin(request, folder)
        with folder.log(request.job).open("w", 1, "utf-8", "replace") as log, redirect_stderr(log):
            logger.handlers = [logging.StreamHandler(log)]
            logger.propagate = False
            logger.setLevel(logging.INFO)
            logger.info(STAGES[stage_of(request.job)].doing.capitalize())
            Job(plan, folder.path, request.job).run()
            logger.info("Done in %.1f s", time.perf_counter() - start)
    except InputError as fault:
        return USERS_FAULT, log_failure(request, f"{FAULT}{fault}")
    except Exception:
        return OUR_FAULT, log_failure(request, f"{CRASH}{request.job} failed.\n{traceback.format_exc()}")
    return SUCCESS, (folder.path / "summary.txt").read_text("utf-8") if request.job == "finish" else ""


def _begin(request: JobRequest, folder: Folder) -> Plan:
    """Whichever job starts first clears all that is out of date, so that old and new results never mix."""
    plan = load_plan(Path(request.analysis_file), list(map(Path, request.census_files)))
    plan = replace(plan, data_bytes=request.data_bytes)
    fingerprints = job_fingerprints(plan, request.source_hash)
    needed = job_names(plan, *STAGES[stage_of(request.job)].needs)
    if request.job not in fingerprints or not all(folder.is_done(job, fingerprints[job]) for job in needed):
        cause = "this, its data or its results changed during the run."
        raise InputError(cause, place=plan.path.name, fix="Run the same command again.")
    with folder.tidying():
        folder.clear_outdated(fingerprints)
        folder.mend_dates()
        folder.begin(request.job, fingerprints[request.job])
    return plan


def log_failure(request: JobRequest, message: str) -> str:
    log = Folder(Path(request.folder)).log(request.job)
    log.parent.mkdir(parents=True, exist_ok=True)
    with log.open("a", encoding="utf-8", errors="replace") as file:
        file.write(f"\n{message}\n")
    return message
