"""Draw this job's share of the figures, from the stored tables alone."""

import traceback
import warnings

from ipmfit.pipeline.job import Job
from ipmfit.report.figures.plates import Plate, plates, print_plate
from ipmfit.report.view import View
from ipmfit.spec.report import ReportSpec


def run(job: Job) -> None:
    spec = job.analysis.report
    assert spec
    view = View.labelled(job.stored_tables())
    loads = [0] * job.parts
    # Every job deals all the figures in the same way, the largest first, and draws its own.
    for order, plate in sorted(enumerate(plates(view, spec)), key=lambda pair: -_work(pair[1])):
        part = loads.index(min(loads))
        loads[part] += _work(plate)
        if part == job.part:
            named = {"order": order, "name": plate.name, "section": plate.section, "title": plate.title}
            job.add(f"captions/part-{part + 1}", [named | {"panels": len(plate.panels)} | _save(job, plate, spec)])


def _work(plate: Plate) -> int:
    """A surface takes twice as long to draw as a curve."""
    return len(plate.panels) * (2 if plate.name.startswith(("kernel", "sensitivity", "joint-structure")) else 1)


def _save(job: Job, plate: Plate, spec: ReportSpec) -> dict[str, object]:
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing from font")  # the SVG and the page still have the text
            printed = print_plate(plate, spec)
    except (ValueError, ArithmeticError, LookupError) as error:  # one figure should not cost the user the report
        traceback.print_exc()
        return {"caption": "", "alt": "", "problem": f"{type(error).__name__}: {error}"}
    for kind, content in printed.files.items():
        job.write(f"figures/{plate.name}.{kind}", content)
    return {"caption": printed.caption, "alt": printed.alt, "problem": ""}
