"""`ipmfit explain`: what a warning means. It reads the manual's own tables, so the two cannot disagree."""

import re
import textwrap
from dataclasses import dataclass
from typing import Annotated

import typer

from ipmfit.messages import InputError, suggest
from ipmfit.pipeline.bundle import BUNDLE

_WIDTH = 100
_CELL_BORDER = re.compile(r"(?<!\\)\|")
_LINK = re.compile(r"\[([^\]]+)\]\([^)\s]+\)")


@dataclass(frozen=True)
class Explanation:
    cause: str
    remedy: str
    page: str


def explain(
    code: Annotated[str | None, typer.Argument(metavar="[CODE]", help="As in `Warning [CODE]`.")] = None,
) -> None:
    """Say what a warning means and how to mend it. With no code, list them all."""
    known = explanations()
    if code is None:
        print(textwrap.fill(", ".join(sorted(known)), _WIDTH, break_on_hyphens=False))
        return
    name = code.strip("[]`: ").casefold().replace("_", "-")
    if name not in known:
        raise InputError(f"there is no warning `{code}`.", fix=suggest(name, sorted(known)))
    print(name)
    for entry in known[name]:
        for label, text in (("Cause: ", entry.cause), ("Remedy:", entry.remedy), ("Manual:", entry.page)):
            print(textwrap.fill(text, _WIDTH, initial_indent=f"  {label} ", subsequent_indent=" " * 10))


def explanations() -> dict[str, list[Explanation]]:
    """From each table of the manual that has three columns, the last of them `remedy`."""
    found: dict[str, list[Explanation]] = {}
    for page in sorted((BUNDLE / "docs").rglob("*.md")):
        in_table = False
        for line in page.read_text("utf-8").splitlines():
            cells = [_plain(cell) for cell in _CELL_BORDER.split(line)[1:-1]]
            if len(cells) != 3:
                in_table = False
            elif cells[2] == "remedy":
                in_table = True
            elif in_table:
                for code in re.findall(r"`([a-z0-9-]+)`", cells[0]):
                    entry = Explanation(cells[1], cells[2], page.relative_to(BUNDLE).as_posix())
                    found.setdefault(code, []).append(entry)
    return found


def _plain(cell: str) -> str:
    return _LINK.sub(r"\1", cell.strip()).replace(r"\|", "|")
