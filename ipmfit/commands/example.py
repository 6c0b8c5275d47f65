"""`ipmfit example`."""

import shlex
from pathlib import Path
from typing import Annotated

import typer


def example(
    name: Annotated[str | None, typer.Argument(help="Leave it out to list the examples.")] = None,
    folder: Annotated[Path | None, typer.Argument(help="A new folder; by default, the example's name.")] = None,
) -> None:
    """Copy an example, with its simulated census, into a new folder."""
    from ipmfit.pipeline.examples import copy_example, examples

    if name is None:
        for example_name, description in examples().items():
            print(f"{example_name:27}{description}")
        print("\nCopy one with: ipmfit example NAME [FOLDER]")
    else:
        path = copy_example(name, folder or Path(name))
        print(f"Wrote {path}. Run it with:\n  ipmfit run {shlex.quote(path.as_posix())}")
