"""The year and the plot that the name of a file or a sheet gives."""

import re
from collections.abc import Sequence

from ipmfit.census.formats.sheets import Sheet

YEAR = re.compile(r"(?<![0-9])(?:1[89]|20)[0-9]{2}(?![0-9])")
# 2004, 2004-05, 2004_2005, 2004-06-15 and 20040615
_WHEN = re.compile(
    rf"{YEAR.pattern}(?:[-_][0-9]{{2}}(?![0-9])){{0,2}}|(?<![0-9])(?:19|20)[0-9]{{2}}[01][0-9][0-3][0-9](?![0-9])"
)


def stem(file: str) -> str:
    return re.sub(r"(\.[A-Za-z]{2,7})?(\.gz|\.bz2|\.xz)?$", "", file, count=1)


def years_in_names(sheets: Sequence[Sheet]) -> list[int] | None:
    """The year of each sheet, if every name gives just one. Of `2004-2005`, it is the first."""
    found = [years_in_name(sheet.name) or years_in_name(stem(sheet.file)) for sheet in sheets]
    shared = set.intersection(*found)
    if all(years - shared for years in found):  # as in study1998_census2004
        found = [years if max(years) - min(years) == 1 else years - shared for years in found]
    if all(len(years) == 1 or (len(years) == 2 and max(years) - min(years) == 1) for years in found):
        return [min(years) for years in found]
    return None


def plots_in_names(sheets: Sequence[Sheet]) -> list[str]:
    """What tells the names apart: `north` for census-north.csv. A year is no part of it."""
    names = [f"{stem(sheet.file)} {sheet.name}" for sheet in sheets]
    words = [re.findall(r"[^\W_]+", _WHEN.sub(" ", name)) for name in names]
    for end in (0, -1):
        while all(len(name) > 1 for name in words) and len({name[end].casefold() for name in words}) == 1:
            words = [name[1:] if end == 0 else name[:-1] for name in words]
    return ["-".join(name) or "all" for name in words]


def years_in_name(name: str) -> set[int]:
    return {int(found[:4]) for found in _WHEN.findall(name)}
