"""`ipmfit check`: read and audit the census, and fit nothing."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ipmfit.messages import InputError

if TYPE_CHECKING:
    import pandas as pd


def check(
    analysis: Annotated[Path, typer.Argument(metavar="ANALYSIS.yaml", help="The analysis file.")],
    census: Annotated[list[Path] | None, typer.Option(metavar="FILE...", help="Replaces `census.files`.")] = None,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Store every problem there, as Parquet.")] = None,
) -> None:
    """Read and audit the census, and print what was understood."""
    import pandas as pd

    from ipmfit.census.description import describe_census, describe_table
    from ipmfit.census.problems import CensusFaults
    from ipmfit.pipeline.plan import load_plan
    from ipmfit.pipeline.stages.census import read_planned_census, read_planned_table
    from ipmfit.spec.wording import for_animals, is_of_animals

    plan = load_plan(analysis, census or ())
    problems = []
    try:
        if plan.analysis.census is None:
            print(f"{analysis.name} is valid. It has no census to check.")
        else:
            found = read_planned_census(plan)
            print(describe_census(found, for_animals if is_of_animals(plan.analysis) else str))
            problems.append(found.problems)
        for name in plan.analysis.tables:
            table = read_planned_table(plan, name)
            print("\n" + describe_table(name, table))
            problems.append(table.problems)
    except CensusFaults as faults:
        problems.append(faults.problems)
        raise
    finally:
        if out and problems:
            _store(out / f"{analysis.stem}-problems.parquet", pd.concat(problems, ignore_index=True))


def _store(path: Path, problems: "pd.DataFrame") -> None:
    from ipmfit.pipeline.store import write_table

    try:
        write_table(path, problems)
    except OSError as error:
        raise InputError(
            f"this cannot be written ({error.strerror}).", place=str(path), fix="Change `--out`."
        ) from None
    print(f"\nEvery problem is in {path}, with its file, row and id.")
