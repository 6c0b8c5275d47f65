"""What the user is told of each analysis when a run ends."""

import re
import sys
from pathlib import Path

from ipmfit.pipeline.folder import Folder, file_in_use
from ipmfit.pipeline.request import CRASH, FAULT, OUR_FAULT, USERS_FAULT


def tell_results(folder: Folder, new_logs: list[str]) -> None:
    """The closing lines, with how far λ has moved between the answers and the warnings."""
    lines = (folder.path / "summary.txt").read_text("utf-8").splitlines()
    first_warning = next((place for place, line in enumerate(lines) if line.startswith("Warning")), len(lines))
    moved = re.findall(r"^Moved: (.*)", "\n".join(new_logs), re.MULTILINE)
    print(folder.path.name if new_logs else f"{folder.path.name} (up to date: nothing was rerun)")
    for line in [*lines[:first_warning], *moved, *lines[first_warning:]]:
        print(f"  {line}")
    print(f"  Results: {folder.path}")
    if (folder.path / "report.html").exists():
        print(f"  Report:  {folder.path / 'report.html'}")


def tell_failure(folder: Folder, new_logs: list[str], snakemake_output: Path) -> int:
    """Returns the exit status."""
    endings = [re.search(f"^({FAULT}|{CRASH}).*", log, re.MULTILINE | re.DOTALL) for log in new_logs]
    messages = list(dict.fromkeys(ending[0].rstrip() for ending in endings if ending))
    if not messages:
        messages = [_snakemakes_complaint(folder, snakemake_output)]
    print("\n".join(messages), file=sys.stderr)
    if (kept := folder.path / "last-good").is_dir():
        print(f"The summary and report of the last run that finished are in {kept}.", file=sys.stderr)
    return USERS_FAULT if all(message.startswith(FAULT) for message in messages) else OUR_FAULT


def _snakemakes_complaint(folder: Folder, output: Path) -> str:
    said = output.read_text("utf-8", "replace")
    if refused := re.search(r"^PermissionError: .*: '(.*)'$", said, re.MULTILINE):  # as it removed an old result
        return f"{FAULT}{file_in_use(refused[1])}"
    lines = said.splitlines()[-25:]
    lines.append(f"{folder.path.name} stopped without a message; a job may have run out of memory.")
    return "\n".join(lines) + f" Snakemake's own output is in {output}."
