"""Finding the row of headers, and a name among the headers."""

import re
from collections.abc import Collection, Sequence
from itertools import zip_longest

from ipmfit.messages import InputError
from ipmfit.spec.evaluation import fold
from ipmfit.spec.expressions import BUILT_IN

ROWS_SEARCHED = 200
MOST_COLUMNS = 16_384  # as in a spreadsheet
Rows = Sequence[Sequence[str]]


class NoTable(InputError):
    """Nothing to read. In a workbook, another sheet may have the table."""


def header_key(header: str) -> str:
    """A header as it is matched: `Size next`, `size.next` and `SIZE_NEXT` are all `size_next`."""
    return re.sub(r"[ ._]+", "_", fold(header))


def count_expected(cells: Sequence[str], expected: Collection[str]) -> int:
    """How many of the expected names a row holds."""
    initials = {name[:1] for name in expected}  # rules out most cells of data at little cost
    likely = (
        cell for cell in cells if len(cell) < 200 and (cell.lstrip()[:1].lower() in initials or not cell.isascii())
    )
    return len(set(map(header_key, likely)).intersection(expected))


def find_header(top: Rows, given: Sequence[int], expected: Collection[str]) -> tuple[int, list[str]]:
    """The number of the last row of the header, and the headers. `expected` holds keys of the names to look for."""
    if given and max(given) > len(top):
        raise NoTable(f"`header_row` is {max(given)}, but the file has {len(top)} rows.", fix="Correct it.")
    filled = [sum(bool(cell.strip()) for cell in row) for row in top]
    if not any(filled):
        raise NoTable("the file is empty.", fix="Export or save it again.")
    numbers = sorted(given) or [_likeliest(top, filled, expected) + 1]
    *above, last = ([" ".join(cell.replace("\ufeff", "").split()) for cell in top[number - 1]] for number in numbers)
    if len(last) > MOST_COLUMNS:
        raise InputError(f"the file has more than {MOST_COLUMNS:,} columns.", fix="Check `separator`.")
    if last and last[0].startswith("#") and header_key(last[0].lstrip("# ")) in expected:
        last[0] = last[0].lstrip("# ")
    stacked = zip_longest(*(_spread(row, len(last)) for row in above), last, fillvalue="")
    return numbers[-1], [" ".join(dict.fromkeys(filter(None, cells))) for cells in stacked]


def _likeliest(top: Rows, filled: list[int], expected: Collection[str]) -> int:
    # A title has few cells. Details of an export may name a column or two, but the header names more.
    usual = sorted(filter(None, filled))[sum(map(bool, filled)) * 3 // 4]
    known = [count_expected(row, expected) for row in top]
    for index, row in enumerate(top):
        if known[index] > 1 and _has_values(row, expected):
            known[index] = 0
    if max(known) >= 2:
        return known.index(max(known))
    full = [index for index, count in enumerate(filled) if count >= max(0.6 * usual, min(usual, 2))]
    return next((index for index in full if not top[index][0].startswith("# ")), full[0])


def _has_values(row: Sequence[str], expected: Collection[str]) -> bool:
    """A row of data may say `alive` and `flowering` too, but it also has numbers that are not years."""
    numbers = (cell.strip() for cell in row if re.fullmatch(r"\s*-?[0-9][0-9.,]*\s*", cell))
    return count_expected(row, expected) < 3 and any(len(cell) != 4 or not cell.isdecimal() for cell in numbers)


def _spread(cells: list[str], width: int) -> list[str]:
    """A merged cell is stored in its first column only."""
    spread = cells + [""] * (width - len(cells))
    for index in range(1, len(spread)):
        spread[index] = spread[index] or spread[index - 1]
    return spread


class Headers:
    """The headers of one sheet. An exact match wins; `row#2` is the second column headed `row`."""

    def __init__(self, names: Sequence[str]) -> None:
        self.names = tuple(names)
        self._by_key: dict[str, list[int]] = {}
        for index, name in enumerate(names):
            if name:
                self._by_key.setdefault(header_key(name), []).append(index)

    def find(self, name: str) -> list[int]:
        alike = self._by_key.get(header_key(name), [])
        if not alike and (numbered := re.fullmatch(r"(.*)#([1-9][0-9]{0,4})", name)):
            base = numbered[1]
            number = int(numbered[2])
            same = self.find(base) if base else [index for index, header in enumerate(self.names) if not header]
            return same[number - 1 : number]
        exact = [index for index in alike if self.names[index] == name]
        if name in BUILT_IN:  # a column of investigators, headed PI, does not hide the number
            return exact
        return exact or alike
