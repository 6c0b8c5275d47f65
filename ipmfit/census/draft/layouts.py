"""Telling a wide file by its headers: they recur with the year or the number of each census."""

from collections.abc import Sequence

from ipmfit.census.draft.candidates import Candidates
from ipmfit.census.formats.sheets import Sheet
from ipmfit.census.values.conventions import Header, numbered_headers, yearly_headers
from ipmfit.census.values.table import Table, hide_placeholders, in_year
from ipmfit.spec.census import TableSpec


def open_columns(sheets: Sequence[Sheet]) -> tuple[Candidates, list[int]]:
    """The columns, and the years if the file is wide. A wide file's rows then come once for each year."""
    table = Table(sheets, TableSpec())
    headers = [Header.of(text) for text in table.headers]
    patterns = _patterns(headers)
    years = _years(headers, patterns)
    if years:
        spelt = _spelt(patterns)
        texts = [*patterns, *(text for text in table.headers if text not in spelt)]
        return Candidates(Table(sheets, TableSpec(), years), texts), years
    # In lefko3's format a row has three censuses, and `year2` dates the one from which the transition starts.
    dated_second = any(header.rank("year") == 0 and header.time == 2 for header in headers)
    if dated_second and any(header.time == 3 for header in headers):
        headers = [header for header in headers if header.time != 1]
    return Candidates(table, [header.text for header in headers]), []


def _patterns(headers: list[Header]) -> dict[str, list[int]]:
    texts = tuple(header.text for header in headers)
    # Two numbered sizes are a size and the next. Beside a year or a single fate, they are repeated measurements.
    dated = any(header.rank("year") == 0 for header in headers)
    paired = any(header.is_later or (header.time < 0 and header.rank("survival") == 0) for header in headers)
    if not dated and not paired:
        numbered = numbered_headers(texts)
        series = [Header.of(text) for text, numbers in numbered.items() if len(numbers) > 2]
        has_size = any(header.suggests("size") for header in headers)
        if any(header.suggests("size") or not has_size for header in series):
            return numbered
    return yearly_headers(texts)


def _years(headers: list[Header], patterns: dict[str, list[int]]) -> list[int]:
    of_sizes = [years for text, years in patterns.items() if text == "{year}" or Header.of(text).suggests("size")]
    of_others = [years for years in patterns.values() if len(years) > 2]
    years = max(of_sizes or of_others, key=len, default=[])
    if len(years) == 2:  # with one fate between them, two years are a transition
        spelt = _spelt(patterns)
        fates = [header for header in headers if header.suggests("survival") and header.text not in spelt]
        if any(fate.rank("survival") == 0 or fate.time == years[1] for fate in fates):
            return []
    return years


def _spelt(patterns: dict[str, list[int]]) -> set[str]:
    return {in_year(hide_placeholders(text), year) for text, years in patterns.items() for year in years}
