"""One style for every figure, and the handling of users' text."""

import math
import re
import textwrap
from collections.abc import Callable, Iterable, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from functools import cache
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.font_manager import fontManager
from matplotlib.ticker import (
    FixedFormatter,
    FixedLocator,
    Formatter,
    FuncFormatter,
    LogLocator,
    MaxNLocator,
    NullLocator,
)

from ipmfit.messages import InputError, suggest
from ipmfit.report.rounding import brief, decimals_for, fixed, scientific

# Okabe and Ito's colours, which stay distinct under the common kinds of colour blindness.
BLUE, VERMILION, GREEN, ORANGE, PURPLE, SKY = "#0072B2", "#D55E00", "#009E73", "#E69F00", "#CC79A7", "#56B4E9"
INK, GREY, PALE, FILL = "#222222", "#767676", "#D4D4D4", "#9CC8E2"
_COLOURS = (BLUE, VERMILION, GREEN, PURPLE, ORANGE, SKY, INK)
_MARKERS = "os^Dv"
_DASHES = ("-", (0, (4, 1.5)), (0, (1, 1.2)), (0, (5, 1.2, 1, 1.2)))
REFERENCE: dict[str, Any] = {"color": GREY, "linewidth": 0.7, "linestyle": (0, (3, 2)), "zorder": 1.5}
DOTTED: dict[str, Any] = {**REFERENCE, "linestyle": (0, (1, 2))}
BAND: dict[str, Any] = {"color": BLUE, "alpha": 0.22, "linewidth": 0}
POINTS, SMALL_POINTS = 8, 7  # of text

_FONTS = ("Arial", "Liberation Sans", "DejaVu Sans")
_OTHER_SCRIPTS = ("Noto Sans CJK JP", "Arial Unicode MS", "Microsoft YaHei", "WenQuanYi Zen Hei")
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")
_SETTINGS: dict[Any, Any] = {
    "font.size": POINTS,
    "axes.titlesize": POINTS,
    "axes.titlelocation": "left",
    "axes.titley": 1.0,  # a fixed place spares a pass over every tick at each drawing
    "axes.linewidth": 0.6,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.xmargin": 0.03,
    "lines.linewidth": 1.3,
    "lines.markersize": 3.5,
    "lines.markeredgewidth": 0.7,
    "patch.linewidth": 0.6,
    "legend.fontsize": SMALL_POINTS,
    "svg.fonttype": "none",  # text stays text, which an editor can change
    "svg.hashsalt": "ipmfit",
    "pdf.fonttype": 42,  # publishers refuse Type 3
    **{f"{axis}tick.labelsize": SMALL_POINTS for axis in "xy"},
    **{f"{axis}tick.major.{key}": value for axis in "xy" for key, value in (("size", 2.5), ("width", 0.6), ("pad", 2))},
}


@dataclass(frozen=True)
class Drawn:
    """What a panel says of itself: how to read it, what it shows to one who cannot see it, and any height it needs."""

    caption: str
    alt: str
    inches: float | None = None


def _families(*, other_scripts: bool) -> list[str]:
    """matplotlib looks up each of them for every text, so there are no more than are needed."""
    installed = {font.name for font in fontManager.ttflist}
    families = ["sans-serif"]
    if installed & {"Arial", "Liberation Sans"}:
        families.append("DejaVu Sans")  # for the symbols that these lack
    if other_scripts:
        families += [name for name in _OTHER_SCRIPTS if name in installed][:1]
    return families


@cache
def _settings(*, other_scripts: bool) -> dict[Any, Any]:
    defaults = {key: mpl.rcParamsDefault[key] for key in mpl.rcParamsDefault if "backend" not in key}
    fonts = {"font.family": _families(other_scripts=other_scripts), "font.sans-serif": list(_FONTS)}
    return defaults | _SETTINGS | fonts


def house_style(*, other_scripts: bool = True) -> AbstractContextManager[None]:
    """From matplotlib's defaults, so that a user's matplotlibrc does not change the saved figures."""
    return mpl.rc_context(_settings(other_scripts=other_scripts))


def draw_on(ax: Axes | None, draw: Callable[[Axes], Drawn]) -> Axes:
    """On the caller's axes, whose fonts are left as they are; or on a new pyplot figure, which a notebook shows."""
    if ax is not None:
        draw(ax)
        return ax
    from matplotlib import pyplot

    with house_style():
        _, ax = pyplot.subplots(figsize=(4.2, 3.2), dpi=150, layout="constrained")
        draw(ax)
    return ax


def chosen(option: str | None, choices: list[str]) -> str:
    """A panel's option, which is its first choice by default."""
    if option is not None and option not in choices:
        raise InputError(f"this figure is not drawn for `{option}`.", fix=suggest(option, choices))
    return choices[0] if option is None else option


def with_intervals(lower_limits: Any) -> str:
    """Words for a caption, if there are any intervals."""
    return ", with bootstrap intervals" if np.isfinite(np.asarray(lower_limits, float)).any() else ""


def plain(text: object, most: int = 200) -> str:
    """Text that matplotlib shows as it is: never as mathematics, and with its middle left out if it is too long."""
    words = _UNPRINTABLE.sub(" ", str(text))
    if len(words) > most:
        words = f"{words[: most // 2]}…{words[most // 2 + 1 - most :]}"
    return words.replace("$", r"\$")


def wrapped(text: str, width: int, lines: int = 3) -> str:
    """A unit in brackets stays on one line, and so does a time such as `at t + 1`."""
    glued = re.sub(r"\([^()]{1,14}\)| at t( \+ 1)?$", lambda part: part[0].replace(" ", "\xa0"), text)
    parts = textwrap.wrap(glued, width, max_lines=lines, placeholder="…")
    if len(parts) == 2 and len(even := textwrap.wrap(glued, min(width, len(glued) // 2 + 6))) == 2:
        parts = even if " ".join(even) == " ".join(parts) else parts  # no word is left alone, and none is broken
    return "\n".join(plain(part.replace("\xa0", " ")) for part in parts)


def series(index: int, *, markers: bool = False, **changes: Any) -> dict[str, Any]:
    """Lines differ in dashes as well as colour, so that they survive printing in grey."""
    look = {"color": _COLOURS[index % len(_COLOURS)], "linestyle": _DASHES[index % len(_DASHES)]}
    marked = {"marker": _MARKERS[index % len(_MARKERS)], "markersize": 2.8, "linewidth": 1} if markers else {}
    return {**look, **marked, **changes}


class _EvenTicks(Formatter):
    """As many decimals on each tick as their spacing needs, and never an offset in the corner."""

    def __call__(self, x: float, pos: int | None = None) -> str:
        return brief(x)

    def format_ticks(self, values: Sequence[float]) -> list[str]:
        decimals = decimals_for(values[1] - values[0], 1) if len(values) > 1 else 2
        return [
            "0" if abs(value) < 1e-4 * 10.0**-decimals and decimals > 3 else fixed(value, decimals) for value in values
        ]


def number_axis(axis: Axis, *, whole: bool = False, most: int = 5) -> None:
    axis.set_major_locator(MaxNLocator(most, steps=[1, 2, 5, 10], integer=whole, min_n_ticks=1 if whole else 3))
    axis.set_major_formatter(_EvenTicks())


def fixed_ticks(axis: Axis, places: Iterable[float], names: Iterable[str]) -> None:
    """As `set_ticks`, which makes every tick's artists at once."""
    axis.set_major_locator(FixedLocator(list(places)))
    axis.set_major_formatter(FixedFormatter(list(names)))


def frame(ax: Axes, x: str, y: str = "", title: str = "") -> None:
    """Label the axes, and give them plain numbers."""
    number_axis(ax.xaxis, most=6)
    number_axis(ax.yaxis)
    ax.set_xlabel(wrapped(x, int(_inches(ax) * 16)))
    ax.set_ylabel(wrapped(y, min(32, int(_inches(ax) * 17))))
    if title:
        ax.set_title(fitted_title(ax, title), loc="left")


def fitted_title(ax: Axes, title: str) -> str:
    return wrapped(title, int(_inches(ax) * 18), 2)


def year_axis(axis: Axis, years: Any) -> None:
    """A few censuses get a tick each, however far apart they are."""
    years = np.unique(np.asarray(years, float))
    whole = bool(np.all(years % 1 == 0))
    if whole and len(years) <= 6 and len(set(np.diff(years))) <= 1:
        axis.set_major_locator(FixedLocator(list(years)))
    else:
        axis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10], integer=whole, min_n_ticks=1))
    axis.set_major_formatter(FuncFormatter(lambda year, _: f"{year:.10g}"))


def log_axis(ax: Axes, which: str) -> None:
    """Call it once the data are drawn. Its labels are plain text, since typesetting powers is slow."""
    getattr(ax, f"set_{which}scale")("log")
    axis = getattr(ax, f"{which}axis")
    low, high = getattr(ax, f"get_{which}lim")()
    decades = np.log10(high / low)
    axis.set_minor_locator(NullLocator())
    if decades < 0.9:
        number_axis(axis)
        return
    axis.set_major_locator(LogLocator(subs=(1, 2, 5) if decades < 2.2 else (1,), numticks=7))
    powers = decades >= 2.2 and (low < 1e-4 or high > 1e6)
    axis.set_major_formatter(FuncFormatter(lambda x, _: scientific(x) if powers and x != 1 else brief(x)))


def named_rows(ax: Axes, names: Iterable[object], most: int = 36) -> float:
    """One row for each name, from the top. Returns the height that they need, in inches."""
    # A long name takes two lines. A very long one loses its middle, since names often differ at the end.
    shown = [wrapped(name, most, 2) if most < len(name) < 1.6 * most else plain(name, most) for name in map(str, names)]
    row = 0.27 if any("\n" in name for name in shown) else 0.16
    fixed_ticks(ax.yaxis, range(len(shown)), shown)
    ax.set_ylim(len(shown) - 0.4, -0.6)
    ax.tick_params(axis="y", length=0)
    return max(0.9, row * len(shown) + 0.1)


def legend(ax: Axes, entries: Sequence[tuple[Artist | tuple[Artist, ...], object]]) -> None:
    """Above the axes, where it hides no data, in as many columns as fit."""
    names = [plain(name, 44) for _, name in entries]
    names = [f" {name}" if name.startswith("_") else name for name in names]  # or matplotlib would leave it out

    def width(columns: int) -> float:
        return sum(max(map(len, part)) * 0.052 + 0.3 for part in np.array_split(np.array(names), columns))

    columns = next((n for n in range(len(names), 1, -1) if width(n) <= _inches(ax) + 0.15), 1)
    rows = math.ceil(len(names) / columns)
    columns = math.ceil(len(names) / rows)  # no more than that number of rows needs
    spacing = {"borderpad": 0, "borderaxespad": 0, "labelspacing": 0.25, "columnspacing": 1, "handletextpad": 0.4}
    handles: list[Any] = [handle for handle, _ in entries]
    key = ax.legend(
        handles, names, loc="lower left", bbox_to_anchor=(0, 1.02), ncols=columns, frameon=False, handlelength=1.7,
        **spacing,
    )  # fmt: skip
    if title := ax.get_title("left"):
        ax.set_title(title, loc="left", pad=6 + 1.35 * float(key.get_texts()[0].get_fontsize()) * rows)


def ranges(ax: Axes, at: Any, lower: Any, upper: Any, *, across: bool = False, **look: Any) -> Artist:
    """Error bars as one broken line, which draws much sooner than `errorbar`."""
    at = np.asarray(at, float)
    places = np.repeat(at, 3)
    ends = np.column_stack([lower, upper, np.full(len(at), np.nan)]).astype(float).ravel()
    look = {"color": INK, "linewidth": 0.8, "solid_capstyle": "butt", **look}
    return ax.plot(*((ends, places) if across else (places, ends)), **look)[0]


def dots(ax: Axes, names: Iterable[object], estimates: Any, reference: float | None) -> float:
    """A named row for each (estimate, lower, upper), about a line of reference. Returns the height, in inches."""
    values, lower, upper = np.asarray(estimates, float).T
    rows = np.arange(len(values))
    if reference is not None:
        ax.axvline(reference, **REFERENCE)
    ranges(ax, rows, lower, upper, across=True, color=BLUE, linewidth=1.2)
    ax.plot(values, rows, "o", color=BLUE, markersize=4, zorder=3)
    ax.margins(x=0.08)
    number_axis(ax.xaxis, most=4)
    return named_rows(ax, names, 28)


def signed_bars(ax: Axes, names: Iterable[object], values: Any, lower: Any = None, upper: Any = None) -> float:
    """A named row for each bar, from a line at zero, with any intervals. Returns the height, in inches."""
    ax.use_sticky_edges = False
    bars(ax, values, colour=FILL)
    if lower is not None:
        ranges(ax, np.arange(len(values)), lower, upper, across=True)
    ax.axvline(0, color=INK, linewidth=0.6)
    ax.spines["left"].set_visible(False)
    number_axis(ax.xaxis, most=4)
    return named_rows(ax, names, 28)


def curves(ax: Axes, rows: Any, by: str, x: str, y: str, names: Callable[[str], str] = str) -> None:
    """A line for each value of a column, with a legend. Of many, those that reach furthest from zero."""
    parts = list(rows.groupby(by, sort=False))
    furthest_first = np.argsort([-part[y].abs().max() for _, part in parts], kind="stable")
    entries = []
    for order, index in enumerate(sorted(furthest_first[: len(_COLOURS)])):
        name, part = parts[index]
        entries.append((ax.plot(part[x], part[y], **series(order))[0], names(name)))
    legend(ax, entries)


def bars(ax: Axes, values: Any, *, offset: float = 0, thickness: float = 0.66, colour: str = BLUE) -> Artist:
    """Bars across, one on each of `named_rows`, as a single shape."""
    values = np.nan_to_num(np.asarray(values, float))
    edges = (np.arange(len(values))[:, None] + offset + np.array([-0.5, 0.5]) * thickness).ravel()
    heights = np.column_stack([values, np.zeros(len(values))]).ravel()[:-1]
    return ax.stairs(heights, edges, orientation="horizontal", fill=True, color=colour, linewidth=0)


def _inches(ax: Axes) -> float:
    return float(ax.bbox.width / ax.figure.dpi)
