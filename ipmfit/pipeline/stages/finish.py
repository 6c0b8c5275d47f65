"""Say what came out, and keep a copy of the summary and the report in case a later run fails."""

import logging
import shutil
from pathlib import Path

from ipmfit.messages import InputError
from ipmfit.pipeline.contents import table_of_contents
from ipmfit.pipeline.folder import INDEX, LAST_GOOD, Folder, is_our_index, remove
from ipmfit.pipeline.job import Job
from ipmfit.pipeline.store import StoredTables, replacing
from ipmfit.report.closing import closing_lines, movement_lines
from ipmfit.report.view import View


def run(job: Job) -> None:
    view = View.labelled(job.stored_tables())
    kept = job.folder / "last-good"
    job.write("INDEX.md", table_of_contents(Folder(job.folder)).encode())
    job.write("summary.txt", "".join(f"{line}\n" for line in closing_lines(view)).encode(errors="replace"))
    # This goes to the log alone: results must not depend on what ran before.
    for line in _movement(view, kept):
        logging.getLogger("ipmfit").info("Moved: %s", line)
    for name in LAST_GOOD:
        if (job.folder / name).exists():
            with replacing(kept / name) as partial:
                shutil.copyfile(job.folder / name, partial)
        else:
            remove(kept / name)
    with Folder(job.folder).tidying():
        _update_index(job.folder.parent)


def _movement(view: View, kept: Path) -> list[str]:
    try:
        return movement_lines(View(StoredTables(kept)), view)
    except (KeyError, InputError, OSError, ValueError):  # there was no run before, or its copy cannot be read
        return []


def _update_index(results: Path) -> None:
    """It compares every analysis in the folder that has a report, whichever run made it."""
    folders = sorted(path.parent for path in results.glob("*/report.html"))
    names = [folder.name for folder in folders if Folder(folder).record("report").exists() and not folder.is_symlink()]
    if len(names) > 1 and (is_our_index(results / INDEX) or not (results / INDEX).exists()):
        from ipmfit.pipeline.index import write_index

        write_index(results, names)
