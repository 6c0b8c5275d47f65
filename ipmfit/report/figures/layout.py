"""Panels arranged on a figure of a given width.

matplotlib's layout engines draw a figure once more for each file. Here the margins are measured once, from the text.
"""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from string import ascii_lowercase

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg, RendererAgg
from matplotlib.figure import Figure
from matplotlib.text import Text
from matplotlib.transforms import ScaledTranslation

from ipmfit.report.figures.ruler import Ruler
from ipmfit.report.figures.style import POINTS, Drawn

_INCH = 25.4  # millimetres
_LINE = 1.25 * POINTS / 72
_TICK = 4.5 / 72
_GAP = 0.05
_EDGE = 0.04
_POWER_OF_TEN = re.compile(r"[0.]*1[0,]*")
_WIDEST = 1.3  # times the usual width of a panel


@dataclass
class _Margins:
    """In inches. `left` and `bottom` include the ticks' labels, whose own extents come after."""

    left: float
    right: float
    top: float
    bottom: float
    y_ticks: float
    x_ticks: float


def compose(
    panels: Sequence[Callable[[Axes], Drawn]], columns: int, millimetres: float, dpi: int
) -> tuple[Figure, list[Drawn]]:
    width = millimetres / _INCH
    cell = width / columns
    figure = Figure((width, 2), dpi=dpi)
    renderer = FigureCanvasAgg(figure).get_renderer()
    rows = [range(start, min(start + columns, len(panels))) for start in range(0, len(panels), columns)]
    # The panels of a short last row are wider and centred, so that they leave no hole.
    cells = [min(width / len(row), _WIDEST * cell) for row in rows for _ in row]
    axes = [figure.add_axes((0, 0, (its_cell - 0.65) / width, 1)) for its_cell in cells]
    drawn = [draw(ax) for draw, ax in zip(panels, axes, strict=True)]
    rulers = [(Ruler(ax.xaxis), Ruler(ax.yaxis)) for ax in axes]
    margins = [_measure(ax, rulers[i], renderer, lettered=len(axes) > 1) for i, ax in enumerate(axes)]
    usual = min(0.92 * (cell - 0.65), 2.0)
    tops, bottoms = ([max(getattr(margins[i], side) for i in row) for row in rows] for side in ("top", "bottom"))
    lefts = _lefts(margins, cells, columns)
    spans = [its_cell - left - panel.right for its_cell, left, panel in zip(cells, lefts, margins, strict=True)]
    surfaces = [i for i, ax in enumerate(axes) if ax.get_aspect() == 1]
    spans = [min(spans[j] for j in surfaces) if i in surfaces else span for i, span in enumerate(spans)]
    wanted = [spans[i] * _shape(ax) if i in surfaces else drawn[i].inches or usual for i, ax in enumerate(axes)]
    heights = [max(wanted[i] for i in row) for row in rows]
    height = level = sum(tops) + sum(heights) + sum(bottoms)
    figure.set_size_inches(width, height)
    for row, top, tall, bottom in zip(rows, tops, heights, bottoms, strict=True):
        level -= top + tall
        for column, i in enumerate(row):
            edge = (width - len(row) * cells[i]) / 2 + column * cells[i]
            start = edge + lefts[i]
            axes[i].set_position((start / width, level / height, spans[i] / width, tall / height))
            _place_labels(axes[i], max(margins[j].x_ticks for j in row), margins[i].y_ticks)
            _thin_labels(rulers[i][0], spans[i], renderer)
            if len(axes) > 1:
                corner = (edge + _EDGE) / width, (level + tall + top - _EDGE) / height
                figure.text(*corner, f"({letter(i)})", fontweight="bold", va="top")
        level -= bottom
    return figure, drawn


def _lefts(margins: list[_Margins], cells: list[float], columns: int) -> list[float]:
    """Panels that stand above one another line up."""
    places = [(index % columns, cell) for index, cell in enumerate(cells)]
    widest: dict[tuple[int, float], float] = {}
    for place, panel in zip(places, margins, strict=True):
        widest[place] = max(widest.get(place, 0), panel.left)
    return [min(widest[column, cell], 0.7 * cell) for column, cell in places]


def _shape(ax: Axes) -> float:
    return float(np.ptp(ax.get_ylim()) / np.ptp(ax.get_xlim()))


def letter(index: int) -> str:
    return ascii_lowercase[index % 26] * (index // 26 + 1)


def _measure(ax: Axes, rulers: tuple[Ruler, Ruler], renderer: RendererAgg, *, lettered: bool) -> _Margins:
    x_ticks, y_ticks = (_tick_extents(ruler, renderer) for ruler in rulers)
    # A short label fits between the upright names at the ends of an axis.
    tallest = x_ticks[:, 1].max(initial=0)
    between = len(x_ticks) > 3 and len(ax.get_xlabel()) * 0.065 < 0.5 * ax.bbox.width / renderer.dpi
    below = _TICK + (x_ticks[:, 1].min() if between else tallest) + _GAP
    beside = _TICK + y_ticks[:, 0].max(initial=0) + _GAP
    right = max(0.12, x_ticks[-1:, 0].sum() / 2 + _EDGE)
    for bar in ax.child_axes:  # a colour bar
        room = _TICK + _tick_extents(Ruler(bar.yaxis), renderer)[:, 0].max(initial=0) + _GAP
        bar.xaxis.set_visible(False)
        right = 0.22 + room + _lines(bar.get_ylabel()) + 0.1
        bar.yaxis.set_label_coords(1, 0.5, bar.transAxes + ScaledTranslation(room, 0, ax.figure.dpi_scale_trans))
    key = ax.get_legend()
    title = _lines(ax.get_title("left"))
    above = key.get_window_extent(renderer).height / renderer.dpi + 0.06 if key else 0
    top = _EDGE + max(above + (title + 0.07 if title else 0), _LINE + 0.07 if lettered else 0, 0.06)
    left = _EDGE + _lines(ax.get_ylabel()) + beside
    return _Margins(
        left, right, top, max(below + _lines(ax.get_xlabel()), _TICK + tallest) + _EDGE + 0.04, beside, below
    )


def _lines(text: str) -> float:
    return _LINE * (text.count("\n") + 1) if text else 0


def _tick_extents(ruler: Ruler, renderer: RendererAgg) -> np.ndarray:
    """The width and height of each tick's label."""
    extents = [_extent(name, ruler.label(index), renderer) for index, name in enumerate(ruler.names)]
    return np.array(extents).reshape(-1, 2)


def _extent(name: str, label: Text, renderer: RendererAgg) -> tuple[float, float]:
    if set(name) <= set("0123456789.,−%"):  # near enough, and measuring is slow
        width = sum(0.3 if character in ".," else 0.62 for character in name) * float(label.get_fontsize()) / 72
    else:
        font = label.get_fontproperties()
        width = max(renderer.get_text_width_height_descent(line, font, False)[0] for line in name.split("\n"))
        width /= renderer.dpi
    height = 1.1 * float(label.get_fontsize()) / 72 * (name.count("\n") + 1)
    return (height, width) if label.get_rotation() else (width, height)


def _thin_labels(ruler: Ruler, inches: float, renderer: RendererAgg) -> None:
    """Where the numbers along the bottom would touch, only the powers of ten or every second or third are kept."""
    ax = ruler.axis.axes
    flat = [i for i in range(len(ruler.places)) if not ruler.label(i).get_rotation()]
    if len(flat) < 2:
        return
    along = (ax.transScale + ax.transLimits).transform([(ruler.places[i], 1) for i in flat])[:, 0] * inches
    needed = _tick_extents(ruler, renderer)[flat, 0].max() + 0.09
    gaps = np.diff(along)
    every = int(np.ceil(needed / gaps.min()))
    kept = flat[::every]
    decades = [i for i in flat if _POWER_OF_TEN.fullmatch(ruler.names[i])]
    if every in (2, 3) and len(decades) > 1 and gaps.max() > 1.05 * gaps.min():  # 1, 2, 5 on a log scale
        kept = decades
    ruler.names = [name if i in kept or i not in flat else "" for i, name in enumerate(ruler.names)]


def _place_labels(ax: Axes, below: float, beside: float) -> None:
    inches = ax.figure.dpi_scale_trans
    ax.xaxis.set_label_coords(0.5, 0, ax.transAxes + ScaledTranslation(0, -below, inches))
    ax.yaxis.set_label_coords(0, 0.5, ax.transAxes + ScaledTranslation(-beside, 0, inches))
