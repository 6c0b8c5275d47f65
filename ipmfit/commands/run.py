"""`ipmfit run`."""

import gc
import os
import sys
from pathlib import Path
from typing import Annotated

import typer

_MOST_CORES_UNASKED = 8
_THREAD_VARIABLES = ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")


def run(
    context: typer.Context,
    analyses: Annotated[list[Path], typer.Argument(metavar="ANALYSIS.yaml...", help="One or more analysis files.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="Results go to DIR/<file's stem>/.")] = Path("results"),
    cores: Annotated[int | None, typer.Option(min=1, max=1024, metavar="N", help="By default all, up to 8.")] = None,
    census: Annotated[list[Path] | None, typer.Option(metavar="FILE...", help="Replaces `census.files`.")] = None,
) -> None:
    """Fit the model, check it, and write the results. Only what has changed is rerun.

    Anything after `--` goes to Snakemake, as in `-- --dry-run` or `-- --workflow-profile slurm`.
    """
    # Jobs run side by side, and our matrices are small: threads would only get in each other's way.
    os.environ.update(dict.fromkeys(_THREAD_VARIABLES, "1"))  # before numpy loads
    gc.disable()  # imports make many objects and little garbage
    from ipmfit.pipeline.batch import Batch
    from ipmfit.pipeline.launch.launcher import launch

    gc.freeze()
    gc.enable()
    batch = Batch(analyses, out, census or [])
    try:
        status = launch(batch, cores or min(os.cpu_count() or 1, _MOST_CORES_UNASKED), context.obj or [])
    except KeyboardInterrupt:
        print("\nStopped. The same command carries on from here.", file=sys.stderr)
        status = 1
    raise typer.Exit(status)
