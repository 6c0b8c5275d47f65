"""The page that compares several analyses."""

from collections.abc import Sequence
from pathlib import Path

from ipmfit import __version__
from ipmfit.pipeline.store import StoredTables, replacing
from ipmfit.report.page.pages import index_page
from ipmfit.report.view import View


def write_index(results_folder: Path, names: Sequence[str]) -> Path:
    """From the finished analyses in `results_folder/<name>/`. Those that have a report are linked to it."""
    analyses = {name: View(StoredTables(results_folder / name)) for name in names}
    with_report = [name for name in names if (results_folder / name / "report.html").exists()]
    with replacing(path := results_folder / "index.html") as partial:
        partial.write_bytes(index_page(analyses, with_report, __version__).encode(errors="replace"))
    return path
