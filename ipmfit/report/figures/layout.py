"""Panels arranged on a figure of a given width, and the figure as files.

matplotlib's layout engines draw a figure once more for each file. Here the margins are measured once, from the text.
"""

import io
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from string import ascii_lowercase

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.backends.backend_agg import FigureCanvasAgg, RendererAgg
from matplotlib.figure import Figure
from matplotlib.text import Text
from matplotlib.ticker import FixedFormatter, FixedLocator
from matplotlib.transforms import ScaledTranslation
from PIL import Image

from ipmfit.report.figures.style import POINTS, Drawn

_INCH = 25.4  # millimetres
_LINE = 1.25 * POINTS / 72
_TICK, _GAP, _EDGE = 4.5 / 72, 0.05, 0.04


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
    axes = [figure.add_axes((0, 0, (cell - 0.65) / width, 1)) for _ in panels]
    drawn = [draw(ax) for draw, ax in zip(panels, axes, strict=True)]
    margins = [_measure(ax, renderer, lettered=len(axes) > 1) for ax in axes]
    usual = min(0.92 * (cell - 0.65), 2.0)
    rows = [range(start, min(start + columns, len(axes))) for start in range(0, len(axes), columns)]
    tops, bottoms = ([max(getattr(margins[i], side) for i in row) for row in rows] for side in ("top", "bottom"))
    lefts = [min(max(panel.left for panel in margins[column::columns]), 0.7 * cell) for column in range(columns)]
    spans = [cell - lefts[i % columns] - panel.right for i, panel in enumerate(margins)]
    surfaces = [i for i, ax in enumerate(axes) if ax.get_aspect() == 1]
    spans = [min(spans[j] for j in surfaces) if i in surfaces else span for i, span in enumerate(spans)]
    wanted = [spans[i] * _shape(ax) if i in surfaces else drawn[i].inches or usual for i, ax in enumerate(axes)]
    heights = [max(wanted[i] for i in row) for row in rows]
    height = level = sum(tops) + sum(heights) + sum(bottoms)
    figure.set_size_inches(width, height)
    for row, top, tall, bottom in zip(rows, tops, heights, bottoms, strict=True):
        level -= top + tall
        for column, i in enumerate(row):
            start = column * cell + lefts[column]
            axes[i].set_position((start / width, level / height, spans[i] / width, tall / height))
            _place_labels(axes[i], max(margins[j].x_ticks for j in row), margins[i].y_ticks)
            _thin_labels(axes[i], spans[i], renderer)
            if len(axes) > 1:
                corner = (column * cell + _EDGE) / width, (level + tall + top - _EDGE) / height
                figure.text(*corner, f"({letter(i)})", fontweight="bold", va="top")
        level -= bottom
    return figure, drawn


def _shape(ax: Axes) -> float:
    return float(np.ptp(ax.get_ylim()) / np.ptp(ax.get_xlim()))


def letter(index: int) -> str:
    return ascii_lowercase[index % 26] * (index // 26 + 1)


def _measure(ax: Axes, renderer: RendererAgg, *, lettered: bool) -> _Margins:
    x_ticks, y_ticks = (_tick_extents(axis, renderer) for axis in (ax.xaxis, ax.yaxis))
    if not ax.axison:
        x_ticks = y_ticks = np.empty((0, 2))
    # A short label fits between the upright names at the ends of an axis.
    tallest = x_ticks[:, 1].max(initial=0)
    between = len(x_ticks) > 3 and len(ax.get_xlabel()) * 0.065 < 0.5 * ax.bbox.width / renderer.dpi
    below = _TICK + (x_ticks[:, 1].min() if between else tallest) + _GAP
    beside = _TICK + y_ticks[:, 0].max(initial=0) + _GAP
    right = max(0.12, x_ticks[-1:, 0].sum() / 2 + _EDGE)
    for bar in ax.child_axes:  # a colour bar
        room = _TICK + _tick_extents(bar.yaxis, renderer)[:, 0].max(initial=0) + _GAP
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


def _tick_extents(axis: Axis, renderer: RendererAgg) -> np.ndarray:
    """The width and height of each tick's label. The ticks are then fixed, so that no drawing works them out again."""
    low, high = sorted(axis.get_view_interval())
    slack = 1e-9 * (min(abs(low), high - low) if axis.get_scale() == "log" else high - low)
    places = list(axis.get_majorticklocs())
    named = zip(places, axis.get_major_formatter().format_ticks(places), strict=True)
    shown = [(place, name) for place, name in named if low - slack <= place <= high + slack]
    axis.set_major_locator(FixedLocator([place for place, _ in shown]))
    axis.set_major_formatter(FixedFormatter([name for _, name in shown]))
    ticks = axis.get_major_ticks(len(shown))
    extents = [_extent(name, tick.label1, renderer) for (_, name), tick in zip(shown, ticks, strict=True)]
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


def _thin_labels(ax: Axes, inches: float, renderer: RendererAgg) -> None:
    """Where the numbers along the bottom would touch, only every second or third is kept."""
    places = ax.get_xticks()
    formatter = ax.xaxis.get_major_formatter()
    assert isinstance(formatter, FixedFormatter)
    names = list(formatter.seq)
    ticks = ax.xaxis.get_major_ticks(len(places))
    flat = [i for i, tick in enumerate(ticks) if not tick.label1.get_rotation()]
    if len(flat) < 2:
        return
    along = (ax.transScale + ax.transLimits).transform([(places[i], 1) for i in flat])[:, 0] * inches
    needed = max(_extent(names[i], ticks[i].label1, renderer)[0] for i in flat) + 0.09
    kept = flat[:: int(np.ceil(needed / np.diff(along).min()))]
    formatter.seq = [name if i in kept or i not in flat else "" for i, name in enumerate(names)]


def _place_labels(ax: Axes, below: float, beside: float) -> None:
    inches = ax.figure.dpi_scale_trans
    ax.xaxis.set_label_coords(0.5, 0, ax.transAxes + ScaledTranslation(0, -below, inches))
    ax.yaxis.set_label_coords(0, 0.5, ax.transAxes + ScaledTranslation(-beside, 0, inches))


def render(figure: Figure, formats: Sequence[str]) -> dict[str, bytes]:
    """The content of each file. None holds a date, so the same tables give the same bytes."""
    canvas = figure.canvas
    assert isinstance(canvas, FigureCanvasAgg)
    canvas.draw()
    pixels = Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")
    dpi = (figure.dpi, figure.dpi)
    files = {}
    for kind in formats:
        content = io.BytesIO()
        if kind == "png":
            pixels.save(content, "png", dpi=dpi, compress_level=1)
        elif kind == "tiff":
            pixels.save(content, "tiff", dpi=dpi, compression="tiff_lzw")
        else:
            undated = {"Date": None, "Creator": None, "Format": None, "Type": None}
            figure.savefig(content, format=kind, metadata=undated if kind == "svg" else {"CreationDate": None})
        files[kind] = content.getvalue()
    return files
