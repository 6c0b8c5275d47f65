"""A matrix over the states as a picture that does not depend on the mesh.

An entry of the matrix is a density times the width of its node, and Gauss-Legendre nodes are uneven. So entries are
divided by their widths before they are drawn, and drawn at their sizes, not at their indices.
"""

from typing import NamedTuple, Self

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import PowerNorm

from ipmfit.report.figures.sizes import transition_frame
from ipmfit.report.figures.states import GAP_PIXELS, PIXELS, STRIP_PIXELS, States
from ipmfit.report.figures.style import chosen, number_axis, wrapped
from ipmfit.report.rounding import brief
from ipmfit.report.view import View

_FEWEST_TO_SMOOTH = 20  # a coarser mesh is drawn as the cells that it is
_TINY = 1e-12
COLOURS = "YlGnBu"
_COLOUR_SCALES = {1: "", 0.5: "Colours are on a square-root scale.", 0.25: "Colours are on a fourth-root scale."}


class Sides(NamedTuple):
    """The states along the two sides of a surface. They differ for a block that leads from one stage to another."""

    now: States
    following: States

    @classmethod
    def of(cls, view: View, rows: pd.DataFrame, block: str | None) -> Self:
        return cls(*(States.of(view.in_stage(stage), rows) for stage in stages_of(view, block)))

    def inner(self, pixels: np.ndarray) -> np.ndarray:
        """Without the strips."""
        return pixels[self.following.size_pixels, self.now.size_pixels]


def blocks(view: View) -> dict[str, tuple[str, str]]:
    """Where several stages have a size: each pair of them that a path joins, by a name such as `seedling to adult`."""
    pairs = zip(view["paths"]["source"], view["paths"]["target"], strict=True)
    sized = view.space.sizes
    return {f"{source} to {target}": (source, target) for source, target in pairs if {source, target} <= set(sized)}


def stages_of(view: View, block: str | None) -> tuple[str | None, str | None]:
    """The stages that a block leads from and to."""
    if block is None and not view.space.has_several_sizes:
        return None, None
    return blocks(view)[chosen(block, list(blocks(view)))]


def rasterise(
    sides: Sides, to: np.ndarray, source: np.ndarray, amounts: np.ndarray, *, per_row: bool, per_column: bool
) -> np.ndarray:
    """Pixels, with NaN in the gaps between strips. `to` and `source` count states from 0.

    `per_row` says that the amounts add up over the rows that they go to, so that they are divided by the rows'
    widths; otherwise they are averaged. A strip counts as wide as it is drawn, so area times colour is the amount.
    """
    columns, rows = sides
    drawn = rows.drawn[to] & columns.drawn[source]
    to = (np.cumsum(rows.drawn) - 1)[to[drawn]]
    source = (np.cumsum(columns.drawn) - 1)[source[drawn]]
    weights = amounts[drawn]
    if not per_row:
        weights = weights * _widths(rows)[to]
    if not per_column:
        weights = weights * _widths(columns)[source]
    row_cells, column_cells = _cells(rows), _cells(columns)
    areas = np.outer(np.bincount(row_cells, _widths(rows)), np.bincount(column_cells, _widths(columns)))
    totals = np.bincount(row_cells[to] * areas.shape[1] + column_cells[source], weights, areas.size)
    rows_as_pixels = _to_pixels(rows, row_cells, totals.reshape(areas.shape) / areas)
    return _to_pixels(columns, column_cells, rows_as_pixels.T).T


def _widths(states: States) -> np.ndarray:
    widths = np.full(len(states.inside), states.strip)
    widths[states.inside] = states.widths
    return widths


def _cells(states: States) -> np.ndarray:
    """The cell of each state. On a fine mesh, the nodes within a pixel share one."""
    starts = np.ones(len(states.inside), bool)
    if len(states.nodes) > PIXELS:
        pixel = ((states.nodes - states.bounds[0]) / states.pixel).astype(int)
        starts[np.flatnonzero(states.inside)[1:]] = np.diff(pixel) > 0
    return np.cumsum(starts) - 1


def _to_pixels(states: States, cell: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Along the first axis."""
    inner = cell[states.inside]
    centres = states.bounds[0] + (np.arange(PIXELS) + 0.5) * states.pixel
    if states.has_slivers:  # they would fall between the pixels' centres, so each pixel gets the mean of what it covers
        pixel_edges = np.linspace(*states.bounds, PIXELS + 1)
        covered = np.diff(np.clip(pixel_edges[:, None], states.edges[:-1], states.edges[1:]), axis=0)
        middle = covered @ values[inner] / states.pixel
    elif _FEWEST_TO_SMOOTH <= len(states.nodes) <= PIXELS and not states.whole_numbers:
        middle = interpolate(states.nodes, values[inner], centres)
    else:
        middle = values[inner[np.clip(np.searchsorted(states.edges, centres) - 1, 0, len(inner) - 1)]]
    gap = np.full((GAP_PIXELS, values.shape[1]), np.nan)
    strips = [np.tile(values[apart], (STRIP_PIXELS, 1)) for apart in cell[~states.inside]]
    before = [strips.pop(0), gap] if states.has_below else []
    return np.vstack([*before, middle, *(piece for strip in strips for piece in (gap, strip))])


def interpolate(nodes: np.ndarray, values: np.ndarray, at: np.ndarray) -> np.ndarray:
    """Along the first axis, by parabolas through the logs, which follow a normal ridge exactly between coarse nodes.

    Of the two parabolas for each gap, the flatter is taken, and neither if they disagree: a jump makes no overshoot.
    """
    floor = _TINY * np.nanmax(np.abs(values), initial=0) or _TINY
    signed = bool(np.nanmin(values, initial=0) < -floor)
    heights = values if signed else np.log(np.maximum(values, floor))
    slopes = np.diff(heights, axis=0) / np.diff(nodes)[:, None]
    bends = np.diff(slopes, axis=0) / (nodes[2:] - nodes[:-2])[:, None]
    flat = np.zeros_like(bends[:1])
    before, after = np.vstack([flat, bends]), np.vstack([bends, flat])
    bend = np.where(before * after > 0, np.where(np.abs(before) < np.abs(after), before, after), 0)
    at = np.clip(at, nodes[0], nodes[-1])
    gap = np.clip(np.searchsorted(nodes, at) - 1, 0, len(nodes) - 2)
    past = (at - nodes[gap])[:, None]
    short = (at - nodes[gap + 1])[:, None]
    found = heights[gap] + past * (slopes[gap] + short * bend[gap])
    return found if signed else np.maximum(np.exp(found) - floor * (1 + 1e-9), 0)


def draw_surface(
    ax: Axes, view: View, block: str | None, sides: Sides, pixels: np.ndarray, title: str, unit: str
) -> str:
    """Returns what the caption should say of the colours. They suit the sizes, whatever the strips hold."""
    inner = sides.inner(pixels)
    shown = inner if np.nanmax(inner, initial=0) > 0 else pixels
    top = float(np.nanmax(shown, initial=0)) or 1.0
    power = _colour_power(dark_share=float(np.nanmean(shown > top / 5)))
    source, target = stages_of(view, block)
    transition_frame(ax, view.in_stage(source), title, view.in_stage(target))
    image = ax.imshow(
        pixels, COLOURS, PowerNorm(power, 0, top), origin="lower", extent=(*sides.now.extent, *sides.following.extent),
        interpolation="none", aspect="equal" if source is None else "auto",
    )  # fmt: skip
    if source == target:
        ax.plot(sides.now.bounds, sides.now.bounds, color="#555555", linewidth=0.5, linestyle=(0, (1, 2)))
    sides.now.mark(ax, "x")
    sides.following.mark(ax, "y")
    colour_bar(ax, image, unit, top, power, exceeded=bool(np.nanmax(pixels, initial=0) > 1.05 * top))
    return _COLOUR_SCALES[power]


def _colour_power(dark_share: float) -> float:
    """On a plain scale, a narrow peak would leave the rest blank."""
    if dark_share >= 0.06 or dark_share == 0:
        return 1
    return 0.5 if dark_share >= 0.003 else 0.25


def colour_bar(ax: Axes, image: ScalarMappable, unit: str, top: float, power: float, *, exceeded: bool) -> None:
    bar = ax.figure.colorbar(image, cax=ax.inset_axes((1.04, 0, 0.04, 1)), extend="max" if exceeded else "neither")
    number_axis(bar.ax.yaxis)
    if power == 0.25:  # even steps would crowd at the top
        ticks = [0, *(float(f"{top * share:.0e}") for share in (0.005, 0.07, 0.66))]
        bar.set_ticks(ticks, labels=[brief(tick) for tick in ticks])
    bar.set_label(wrapped(unit, 40))
    if bar.solids is not None:
        bar.solids.set_visible(False)  # 256 shapes, where one small image does as well
    ramp = np.linspace(0, 1, 256)[:, None]
    bar.ax.imshow(
        ramp, image.cmap, extent=(0, 1, 0, 1), transform=bar.ax.transAxes, origin="lower", aspect="auto",
        interpolation="none",
    )  # fmt: skip


def peak(view: View, block: str | None, sides: Sides, pixels: np.ndarray) -> str:
    """Where a surface is highest, in words."""
    inner = np.nan_to_num(np.abs(sides.inner(pixels)))
    row, column = np.unravel_index(inner.argmax(), inner.shape)
    now = sides.now.bounds[0] + (float(column) + 0.5) * sides.now.pixel
    following = sides.following.bounds[0] + (float(row) + 0.5) * sides.following.pixel
    source, target = (view.in_stage(stage).labels for stage in stages_of(view, block))
    return f"from size {source.shown_size(now)} to size {target.shown_size(following)}"
