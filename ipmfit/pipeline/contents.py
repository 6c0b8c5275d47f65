"""INDEX.md: a short guide to the tables of one analysis, which says the five that matter."""

from textwrap import fill

from ipmfit.pipeline.folder import Folder
from ipmfit.pipeline.graph import STAGES, stage_of

# The first five that an analysis has are shown. The last two stand in where there is no census or no bootstrap.
_MAIN_TABLES = {
    "summary": "λ, R0 and every other single number, each with its interval",
    "warnings": "What to check before you rely on them, the gravest first",
    "coefficients": "The parameters of each vital rate",
    "transitions": "The census as it was understood, with the file and row that each line came from",
    "bootstrap": "λ in each replicate",
    "mesh": "The stable distribution and the reproductive value",
    "kernel": "The entries of P and F",
}


def table_of_contents(folder: Folder) -> str:
    stages = {
        name.removesuffix(".parquet"): stage_of(job)
        for name, job in folder.written().items()
        if name.endswith(".parquet") and "/" not in name
    }
    main = [table for table in _MAIN_TABLES if table in stages][:5]
    start = "report.html" if (folder.path / "report.html").exists() else "summary.txt"
    lines = ["# These results", "", f"Read `{start}` first. Of the {len(stages)} tables, five matter most:", ""]
    lines += ["| table | holds |", "|---|---|"]
    lines += [f"| `{table}.parquet` | {_MAIN_TABLES[table]} |" for table in main]
    lines += ["", "`ipmfit export` writes them for a spreadsheet. The others hold the detail, from:", ""]
    for name, stage in STAGES.items():
        if others := [f"`{table}`" for table in sorted(stages) if stages[table] == name and table not in main]:
            lines.append(fill(f"- {stage.doing}: {', '.join(others)}", 120, subsequent_indent="  "))
    return "\n".join(lines) + "\n"
