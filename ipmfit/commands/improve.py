"""`ipmfit improve`: search for better models of the fitted rates, and write an analysis file that names them."""

import os
import sys
from pathlib import Path
from typing import Annotated

import typer

from ipmfit.commands.writing import check_new, quoted, write_new


def improve(
    analysis: Annotated[Path, typer.Argument(metavar="ANALYSIS.yaml", help="The analysis file. It is only read.")],
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="By default NAME-improved.yaml. No file is ever replaced.")
    ] = None,
) -> None:
    """Search for better models of the fitted rates, and write a new analysis file that names them."""
    name = f"{analysis.stem}-improved.yaml"
    target = out or analysis.parent / name
    if target.is_dir():
        target /= name
    check_new(target)
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # before numpy loads: threads slow our small matrices

    from ipmfit.pipeline.improving import improve_plan
    from ipmfit.pipeline.plan import load_plan

    found = improve_plan(load_plan(analysis), lambda doing: print(f"{analysis.stem}: {doing}", file=sys.stderr))
    write_new(target, found.as_yaml(target.parent))
    print(f"\n{found}\n\nWrote {target}. Next: `ipmfit run {quoted(target)}`, and look at the fitted curves.")
