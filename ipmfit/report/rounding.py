"""Numbers as text, rounded to the precision that they have."""

import math
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple, Self

MISSING = "–"
_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


class Quantity(NamedTuple):
    estimate: float = math.nan
    lower: float = math.nan
    upper: float = math.nan

    @property
    def known(self) -> bool:
        return math.isfinite(self.estimate)

    @property
    def bounded(self) -> bool:
        return math.isfinite(self.lower) and math.isfinite(self.upper)

    @classmethod
    def of(cls, row: Mapping[str, Any], name: str) -> Self:
        """From the columns `name`, `name_lower` and `name_upper` of a table's row."""
        return cls(*(float(row.get(name + side, math.nan)) for side in ("", "_lower", "_upper")))


def decimals_for(value: float, digits: int = 2) -> int:
    """The decimal places that show a number to some significant digits; negative for tens and above."""
    if not math.isfinite(value) or value == 0:
        return digits
    return digits - 1 - int(f"{value:.{digits - 1}e}".partition("e")[2])


def fixed(value: float, decimals: int, *, signed: bool = False) -> str:
    if not math.isfinite(value):
        return MISSING
    rounded = round(value, decimals) + 0.0  # the sum turns −0 into 0
    if rounded and (abs(rounded) >= 1e9 or (decimals > 6 and abs(rounded) < 1e-4)):
        digits = min(max(1, decimals - decimals_for(rounded, 1) + 1), 6)
        return ("+" if signed and rounded > 0 else "") + scientific(rounded, digits)
    return f"{rounded:{'+' if signed and rounded else ''},.{max(decimals, 0)}f}".replace("-", "−")


def scientific(value: float, digits: int = 1) -> str:
    mantissa, _, exponent = f"{value:.{digits - 1}e}".partition("e")
    power = "10" + str(int(exponent)).translate(_RAISED)
    return power if mantissa == "1" else f"{mantissa.replace('-', '−')} × {power}"


def significant(value: float, digits: int = 3, *, signed: bool = False) -> str:
    if value == 0:
        return "0"
    if abs(value) < 1e-4:
        return ("+" if signed and value > 0 else "") + scientific(value, digits)
    return fixed(value, decimals_for(value, digits), signed=signed)


def brief(value: float, digits: int = 4) -> str:
    """With no trailing zeros: for a bound, a threshold or a tick, which is exact as it stands."""
    needed = next((n for n in range(1, digits) if float(f"{value:.{n}g}") == float(f"{value:.{digits}g}")), digits)
    return significant(value, needed)


def percent(share: float, digits: int = 2) -> str:
    """Never 0% or 100% unless it is exactly that."""
    if not math.isfinite(share):
        return MISSING
    if 0 < share < 1e-4 or 0.9999 < share < 1:
        return "<0.01%" if share < 0.5 else ">99.99%"
    nearest = min(abs(share), 1 - share) if 0.99 < share < 1 else share
    decimals = 0 if share in (0, 1) else decimals_for(100 * nearest, 1 if nearest != share else digits)
    return fixed(100 * share, max(decimals, 0)) + "%"


def interval_decimals(quantity: Quantity, digits: int = 4) -> int:
    """Two digits of the interval's half-width; with no interval, `digits` of the estimate."""
    if not quantity.bounded or quantity.upper - quantity.lower <= 1e-6 * abs(quantity.estimate):
        return decimals_for(quantity.estimate, digits)
    nearer = min(quantity.estimate - quantity.lower, quantity.upper - quantity.estimate)
    half = (quantity.upper - quantity.lower) / 2
    return decimals_for(min(half, 3 * nearer) if nearer > 1e-4 * half else half)  # a long tail must not blur the rest


def decimals_apart(quantity: Quantity, reference: float, decimals: int) -> int:
    """At least `decimals`, and more where a limit would be rounded onto the value that it is judged against."""
    while decimals < 9 and any(limit != reference and round(limit, decimals) == reference for limit in quantity[1:]):
        decimals += 1
    return decimals


def shown_change(old: float, new: float, decimals: int) -> float:
    """The difference that a reader finds between the two as they are printed."""
    return round(round(new, decimals) - round(old, decimals), decimals)


def chance(share: float) -> str:
    """A risk from a few thousand runs, which is good to about a per cent."""
    if share < 0.01:
        return "<1%"
    if share > 0.99:
        return ">99%"
    return percent(share, 2 if share >= 0.095 else 1)


def limits(quantity: Quantity, decimals: int, *, signed: bool = False) -> str:
    return " to ".join(fixed(limit, decimals, signed=signed) for limit in quantity[1:]) if quantity.bounded else MISSING


def with_interval(quantity: Quantity, decimals: int | None = None, *, signed: bool = False) -> str:
    """`0.975 (0.931 to 1.016)`"""
    decimals = interval_decimals(quantity, 3) if decimals is None else decimals
    told = fixed(quantity.estimate, decimals, signed=signed)
    if quantity.known and quantity.bounded:
        told += f" ({limits(quantity, decimals, signed=signed)})"
    return told


def between(values: Iterable[float], digits: int = 3) -> str:
    """To follow `lies`."""
    known = [value for value in values if math.isfinite(value)] or [math.nan]
    low, high = significant(min(known), digits), significant(max(known), digits)
    return f"at {low}" if low == high else f"between {low} and {high}"


def in_words(items: list[str]) -> str:
    """`a, b and c`"""
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))
