"""The pieces that a page is made of. Their text is plain; in a `Text`, `backticks` mark code."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import ClassVar, Self

from ipmfit.report.rounding import Quantity, decimals_for, fixed
from ipmfit.report.view import ALL, View


@dataclass(frozen=True)
class Text:
    kind: ClassVar[str] = "text"
    words: str
    look: str = ""  # a class of the style sheet


@dataclass(frozen=True)
class Heading:
    kind: ClassVar[str] = "heading"
    words: str


@dataclass(frozen=True)
class Listing:
    kind: ClassVar[str] = "listing"
    words: str


@dataclass(frozen=True)
class Link:
    words: str
    target: str


@dataclass(frozen=True)
class Strip:
    """A small picture of an estimate and its interval. All are in per cent of its width; None is not drawn."""

    point: float | None
    span: tuple[float, float] | None
    one: float | None
    band: tuple[float, float] | None = None  # another interval, behind


@dataclass(frozen=True)
class Scale:
    """Shared by the strips of one table."""

    low: float
    high: float

    @classmethod
    def holding(cls, values: Iterable[float]) -> Self:
        known = [value for value in values if math.isfinite(value)] or [1]
        pad = 0.06 * max(max(known) - min(known), 1e-3)
        return cls(min(known) - pad, max(known) + pad)

    def place(self, value: float) -> float | None:
        return round(100 * (value - self.low) / (self.high - self.low), 2) if self.low <= value <= self.high else None

    def ticks(self) -> list[tuple[float, str]]:
        """Up to five round values, with their places."""
        width = self.high - self.low
        power = 10.0 ** math.floor(math.log10(width / 5))
        step = next(multiple * power for multiple in (1, 2, 5, 10) if 5 * multiple * power > width)
        values = [step * count for count in range(math.ceil(self.low / step), math.floor(self.high / step) + 1)]
        places = [(self.place(value), fixed(value, decimals_for(step, 1))) for value in values]
        return [(place, text) for place, text in places if place is not None]

    def _span(self, found: Quantity) -> tuple[float, float] | None:
        start, end = self.place(found.lower), self.place(found.upper)
        return None if start is None or end is None else (start, end)

    def strip(self, found: Quantity, behind: Quantity | None = None) -> Strip:
        return Strip(self.place(found.estimate), self._span(found), self.place(1), self._span(behind or Quantity()))


@dataclass(frozen=True)
class IntervalPlot:
    """Named intervals of λ on one axis."""

    rows: list[tuple[str, Strip, str]]  # the name, the picture and the limits
    ticks: list[tuple[float, str]]  # in per cent of the width

    @classmethod
    def of(cls, rows: Sequence[tuple[str, Quantity, str]]) -> Self:
        scale = Scale.holding([1, *(value for _, found, _ in rows for value in found)])
        return cls([(name, scale.strip(found), limits) for name, found, limits in rows], scale.ticks())


Cell = str | Strip | Link


@dataclass(frozen=True)
class Table:
    """`looks` has a letter for each column: `t`ext, `n`umber, `c`ode, `s`trip, `p`rose, or `m`inor note."""

    kind: ClassVar[str] = "table"
    headers: Sequence[str]
    rows: Sequence[Sequence[Cell]]
    looks: str
    caption: str = ""
    note: str = ""
    key: str = ""  # to the strips, which a narrow screen has no room for

    @property
    def filled(self) -> list[int]:
        """The columns that have something in them."""
        return [index for index in range(len(self.headers)) if any(row[index] not in ("", "–") for row in self.rows)]


@dataclass(frozen=True)
class Equation:
    name: str
    about: str
    lines: list[str]
    notes: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Equations:
    kind: ClassVar[str] = "equations"
    entries: list[Equation]


@dataclass(frozen=True)
class Picture:
    kind: ClassVar[str] = "picture"
    section: str
    file: str
    title: str
    caption: str
    alt: str
    wide: bool
    svg: bytes


@dataclass(frozen=True)
class Answer:
    """The first screen."""

    headline: str
    number: str = ""
    interval: str = ""
    plot: IntervalPlot | None = None
    sentences: list[str] = field(default_factory=list)
    cautions: list[str] = field(default_factory=list)
    table: Table | None = None


Block = Text | Heading | Listing | Table | Equations | Picture


def titled(title: str, view: View) -> str:
    return title if view.group in (ALL, None) else f"{title}: {view.group}"


def group_heading(view: View) -> list[Block]:
    return [Heading(str(view.group))] if view.group != ALL else []
