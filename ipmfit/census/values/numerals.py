"""Numbers as people write them: with either decimal mark, and with thousands set apart."""

from collections.abc import Callable
from enum import IntEnum

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ipmfit.types import Array


class Trouble(IntEnum):
    NONE = 0
    TEXT = 1
    AMBIGUOUS = 2  # 1,234
    OTHER_MARK = 3  # 1,5 where the decimal mark is a point


_EITHER_WAY = r"^[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}$"


def matches(texts: pa.Array, pattern: str) -> Array:
    return np.asarray(pc.fill_null(pc.match_substring_regex(texts, pattern), False))


def _read_with(texts: pa.Array, mark: str) -> Array:
    """The numbers if the decimal mark is `mark`, and NaN for what is then no number."""
    apart = "[ '’" + ("," if mark == "." else ".") + "]"
    whole = f"(?:[0-9]+|[1-9][0-9]{{0,2}}(?:{apart}[0-9]{{3}})+)"
    valid = matches(texts, f"^[+-]?(?:{whole}(?:[{mark}][0-9]*)?|[{mark}][0-9]+)(?:[eE][+-]?[0-9]+)?$")
    plain = pc.replace_substring(pc.replace_substring_regex(texts.filter(valid), apart, ""), mark, ".")
    values = np.full(len(texts), np.nan)
    values[valid] = np.asarray(plain.cast(pa.float64()))
    return values


def marks_shown(texts: pa.Array) -> set[str]:
    """The decimal marks that a column proves, if it is a column of numbers."""
    point, comma = (~np.isnan(_read_with(texts, mark)) for mark in ".,")
    if (point | comma).sum() < 0.8 * len(texts):
        return set()
    return {name for name, only in (("point", point & ~comma), ("comma", comma & ~point)) if only.any()}


def read_numbers(
    texts: pa.Array, decimal: str | None, elsewhere: Callable[[], set[str]], *, point_is_usual: bool
) -> tuple[Array, Array]:
    """The value and the `Trouble` of each text of one column.

    The mark is `decimal` if given. Otherwise the column shows it, or failing that the columns `elsewhere` in the file.
    """
    trouble = np.zeros(len(texts), np.int8)
    if decimal != "comma":
        try:
            values = np.asarray(texts.cast(pa.float64()))
        except pa.ArrowInvalid:
            pass
        else:
            # Most columns end here: plain numbers, of which one at least cannot be a count of thousands.
            fractions = texts.filter(values != np.round(values))[:1000]
            if not matches(fractions, _EITHER_WAY).all() or not np.asarray(pc.match_substring(texts, ".")).any():
                return values, trouble

    point, comma = _read_with(texts, "."), _read_with(texts, ",")
    either_way = matches(texts, _EITHER_WAY)
    with_comma = either_way & matches(texts, ",")
    if decimal == "both":
        values = np.where(np.isnan(point) | with_comma, comma, point)
    else:
        given = decimal is not None
        only_point, only_comma = np.isnan(comma) & ~np.isnan(point), np.isnan(point) & ~np.isnan(comma)
        if not given and (only_point | only_comma).any():
            decimal = "point" if only_point.sum() >= only_comma.sum() else "comma"
        elif not given and either_way.any():
            # 1.234 is taken at its word, unless it stands among numbers such as 950.
            plain = point_is_usual and not with_comma.any() and not (np.abs(point) >= 100)[~either_way].any()
            shown = elsewhere() or ({"point"} if plain else set())
            decimal = shown.pop() if len(shown) == 1 else None
        values = comma if decimal == "comma" else point
        thousands = {"point": with_comma, "comma": either_way & ~with_comma, None: either_way}[decimal]
        # Among 1.5 and 2.25, a lone 1,234 may be a slip of the finger. Thousands would come with hundreds.
        if not given and (decimal is None or not (np.abs(values[~thousands]) >= 100).any()):
            trouble[thousands] = Trouble.AMBIGUOUS
    unread = np.isnan(values)
    trouble[unread] = np.where(np.isnan(point) & np.isnan(comma), Trouble.TEXT, Trouble.OTHER_MARK)[unread]
    return np.where(trouble == Trouble.NONE, values, np.nan), trouble
