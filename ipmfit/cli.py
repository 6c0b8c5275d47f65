"""The `ipmfit` command. Each command imports what it needs when it runs, so that start-up stays quick."""

import io
import sys
from collections.abc import Iterator, Sequence
from typing import Annotated

import typer

from ipmfit import __version__
from ipmfit.commands.check import check
from ipmfit.commands.example import example
from ipmfit.commands.explain import explain
from ipmfit.commands.export import export
from ipmfit.commands.improve import improve
from ipmfit.commands.init import init
from ipmfit.commands.run import run
from ipmfit.commands.schema import schema
from ipmfit.commands.simulate import simulate
from ipmfit.messages import InputError

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"ipmfit {__version__}")
        raise typer.Exit


@app.callback()
def ipmfit(
    _: Annotated[bool, typer.Option("--version", callback=_show_version, help="Show the version and exit.")] = False,
) -> None:
    """From a field census to an integral projection model.

    Start with `ipmfit init CENSUS_FILE`, or with `ipmfit example`.
    """


for command in (init, check, run, improve, explain, export, simulate, example, schema):
    app.command()(command)


def _spread_census(words: Sequence[str]) -> Iterator[str]:
    """An option takes one value, so `--census a.csv b.csv` becomes `--census a.csv --census b.csv`."""
    in_list = False
    for before, word in zip(["", *words], words, strict=False):
        is_file = not word.startswith("-") and not word.lower().endswith((".yaml", ".yml"))
        if in_list and is_file:
            yield "--census"
        in_list = before == "--census" or word.startswith("--census=") or (in_list and is_file)
        yield word


def main(arguments: Sequence[str] | None = None) -> None:
    words = list(sys.argv[1:] if arguments is None else arguments)
    for_snakemake = []
    if words[:1] == ["run"] and "--" in words:
        words, for_snakemake = words[: words.index("--")], words[words.index("--") + 1 :]
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # Windows would write a redirected stream in a code page with no λ
            stream.reconfigure(encoding="utf-8", errors="replace")
    try:
        app(list(_spread_census(words)), prog_name="ipmfit", obj=for_snakemake)
    except InputError as fault:
        print(f"Error: {fault}", file=sys.stderr)
        sys.exit(2)
