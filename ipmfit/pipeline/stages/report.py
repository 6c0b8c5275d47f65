"""Write report.html, from the tables, the figures and the analysis file."""

import platform
import re
from importlib.metadata import version
from pathlib import PureWindowsPath
from typing import Any

import pandas as pd

from ipmfit import __version__
from ipmfit.pipeline.fingerprints import file_hash
from ipmfit.pipeline.job import Job
from ipmfit.pipeline.plan import Plan
from ipmfit.report.page.blocks import Picture
from ipmfit.report.page.pages import Provenance, report_page
from ipmfit.report.view import View

_LIBRARIES = ("numpy", "scipy", "pandas", "statsmodels", "pyarrow", "matplotlib", "snakemake")


def run(job: Job) -> None:
    view = View.labelled(job.stored_tables())
    written = job.records("figures")["name"]
    captions = [job.read(name.removesuffix(".parquet")) for name in written if name.startswith("captions/")]
    pictures = [_picture(job, row) for row in pd.concat(captions).sort_values("order").itertuples()] if captions else []
    job.write("report.html", report_page(view, job.analysis, pictures, _provenance(job.plan)).encode(errors="replace"))


def _picture(job: Job, row: Any) -> Picture:
    if row.problem:
        caption = (
            f"This figure could not be drawn ({row.problem}). That is a fault in ipmfit; the tables are not affected."
        )
        return Picture(row.section, row.name, row.title, caption, "", True, b"")
    svg = (job.folder / "figures" / f"{row.name}.svg").read_bytes()
    return Picture(row.section, row.name, row.title, row.caption, row.alt, row.panels > 1, svg)


def _provenance(plan: Plan) -> Provenance:
    files = dict.fromkeys([plan.path, *plan.data_files])
    versions = {"ipmfit": __version__, "Python": platform.python_version()} | {
        name: version(name) for name in _LIBRARIES
    }
    return Provenance(plan.path.name, _shareable_text(plan), [(file.name, file_hash(file)) for file in files], versions)


def _shareable_text(plan: Plan) -> str:
    """Reports get passed on, and an absolute path tells of the user's name and machine."""
    text = plan.text
    analysis = plan.analysis
    named = [file for spec in (analysis.census, *analysis.tables.values()) if spec for file in spec.files]
    # Windows' rules recognise the absolute paths of every system.
    folders = {match[0] for file in named if PureWindowsPath(file).root and (match := re.match(r".+[/\\]", file))}
    for folder in sorted(folders, key=len, reverse=True):
        text = text.replace(folder, "…/").replace(folder.replace("\\", "\\\\"), "…/")
    return text
