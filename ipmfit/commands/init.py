"""`ipmfit init`: draft an analysis file from a census."""

from pathlib import Path
from typing import Annotated

import typer

from ipmfit.commands.writing import quoted, write_new
from ipmfit.messages import LIKELY_MISTAKES, InputError, counted, gravest_first

_MOST_WARNINGS = 2


def init(
    files: Annotated[list[str], typer.Argument(metavar="FILE...", help="The census: one file, or several.")],
    out: Annotated[
        Path | None, typer.Option(help="Where to write the draft. An existing file is never replaced.")
    ] = None,
) -> None:
    """Draft an analysis file from a census."""
    from ipmfit.census.draft.drafting import MARK, draft_analysis
    from ipmfit.census.files import find_files
    from ipmfit.census.formats.file_names import stem
    from ipmfit.spec.census import TableSpec

    paths = find_files(TableSpec(files=tuple(files)), Path())
    name = f"{stem(paths[0].name)}.yaml" if len(paths) == 1 else "census.yaml"
    target = out or Path(name)
    if target.is_dir():
        target /= name
    text = draft_analysis(paths, target.parent)
    write_new(target, text)
    doubts = text.count(MARK)
    if doubts:
        print(f"Wrote {target}. Look at the {counted(doubts, 'line')} marked {MARK[:-1]}.")
    else:
        print(f"Wrote {target}.")
    try:
        print(_first_look(target))
    except InputError as fault:
        print(f"As drafted, the census cannot be read yet:\n{fault}")
    print(f"Next: `ipmfit check {quoted(target)}`, and then `ipmfit run {quoted(target)}`.")


def _first_look(draft: Path) -> str:
    """The counts that the draft gives, and any sign that they are wrong."""
    from ipmfit.census.description import headline
    from ipmfit.pipeline.plan import load_plan
    from ipmfit.pipeline.stages.census import read_planned_census

    census = read_planned_census(load_plan(draft))
    lines = [headline(census)]
    if not census.transitions["recruit"].any():
        lines.append("With no recruits there is no λ. The draft shows how to mark them, or to give their rates.")
    mistakes = [notice for notice in gravest_first(census.notices) if notice.code in LIKELY_MISTAKES]
    lines += [f"[{notice.code}] {notice.message}" for notice in mistakes[:_MOST_WARNINGS]]
    return "\n".join(lines)
