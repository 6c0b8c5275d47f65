"""The life cycle as a diagram, for a model with discrete stages."""

from itertools import product

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Circle, FancyArrowPatch
from matplotlib.path import Path

from ipmfit.report.figures import style
from ipmfit.report.figures.style import Drawn
from ipmfit.report.rounding import significant
from ipmfit.report.view import View
from ipmfit.spec.rates import SIZE

_RADIUS = 0.3  # of a stage in the diagram, where neighbours are 2 apart
_MOST_STAGES = 7


def has_diagram(view: View) -> bool:
    return view.has("mesh", "kernel") and 1 < view["mesh"]["stage"].nunique() <= _MOST_STAGES


def flows(view: View) -> dict[tuple[str, str, str], float]:
    """For (from, to, P or F): the number per individual, with sizes weighted by their stable distribution."""
    mesh = view["mesh"]
    rows = view["kernel"]
    names = list(dict.fromkeys(mesh["stage"]))
    stage = mesh["stage"].to_numpy()
    codes = np.array([names.index(name) for name in stage])
    weights = mesh["stable_share"].fillna(0).to_numpy()
    weights = np.where(np.bincount(codes, weights)[codes] > 0, weights, 1)
    weights = weights / np.bincount(codes, weights)[codes]
    source, to = rows["from"].to_numpy() - 1, rows["to"].to_numpy() - 1
    found: dict[tuple[str, str, str], float] = {}
    for part in "PF":
        sums = np.bincount(codes[source] * len(names) + codes[to], rows[part] * weights[source], len(names) ** 2)
        found |= {(*pair, part): float(x) for pair, x in zip(product(names, names), sums, strict=True) if x > 0}
    return found


def life_cycle(ax: Axes, view: View) -> Drawn:
    names = list(dict.fromkeys(view["mesh"]["stage"]))
    rates = flows(view)
    turns = np.pi - 2 * np.pi * np.arange(len(names)) / len(names)
    places = dict(zip(names, np.exp(1j * turns) * 0.8 / np.sin(np.pi / len(names)), strict=True))
    points_of_text = style.SMALL_POINTS - 1 if len(names) > 3 else style.SMALL_POINTS
    for name, place in places.items():
        ax.add_patch(Circle(_xy(place), _RADIUS, facecolor="#E3EFF7", edgecolor=style.INK, zorder=3))
        words = "with a\nsize" if name == SIZE else style.wrapped(name.replace("_", " "), 9, 2)
        ax.text(*_xy(place), words, ha="center", va="center", fontsize=points_of_text, zorder=4)
    looks = {"P": style.series(0), "F": style.series(1)}
    reached = [place + 1.1 * _RADIUS * side for place in places.values() for side in (1, -1, 1j, -1j)]
    for (source, to, part), rate in rates.items():
        both = (source, to, "P") in rates and (source, to, "F") in rates
        points = _loop(places[source], both, part) if source == to else _arc(places[source], places[to], both, part)
        path = Path([_xy(point) for point in points], [Path.MOVETO, *[Path.CURVE4] * 3])
        ax.add_patch(FancyArrowPatch(path=path, arrowstyle="-", linewidth=1, **looks[part]))
        head = [_xy(points[3] + 0.1 * (points[2] - points[3]) / abs(points[2] - points[3])), _xy(points[3])]
        ax.add_patch(
            FancyArrowPatch(*head, arrowstyle="-|>", mutation_scale=8, shrinkA=0, shrinkB=0, color=looks[part]["color"])
        )
        middle = np.dot([1, 3, 3, 1], points) / 8
        box = {"facecolor": "white", "edgecolor": "none", "pad": 0.8}
        ax.text(*_xy(middle), significant(rate, 2), ha="center", va="center", fontsize=style.SMALL_POINTS, bbox=box)
        reached += [middle + 0.2, middle - 0.2, middle + 0.12j, middle - 0.12j]
    x, y = np.real(reached), np.imag(reached)
    ax.set(xlim=(x.min(), x.max()), ylim=(y.min(), y.max()), aspect="equal", xticks=[], yticks=[])
    ax.set_axis_off()
    style.legend(ax, [(Line2D([], [], **looks["P"]), "survival"), (Line2D([], [], **looks["F"]), "reproduction")])
    caption = (
        f"Each arrow gives the number that arrive per individual per {view.labels.step}. Those from a stage with "
        "a size are means over its stable distribution."
    )
    told = (
        f"{a} to {b} by {'survival' if p == 'P' else 'reproduction'}, {significant(x, 2)}"
        for (a, b, p), x in rates.items()
    )
    return Drawn(caption, f"The life cycle: {'; '.join(told)}.")


def _xy(point: complex) -> tuple[float, float]:
    return point.real, point.imag


def _loop(place: complex, both: bool, part: str) -> list[complex]:
    """A Bézier curve from a stage to itself, away from the middle of the diagram."""
    outwards = place / abs(place)
    if both:  # the loops of survival and reproduction turn apart
        outwards *= np.exp(0.8j if part == "P" else -0.8j)
    sides = (0.45, 0.55, -0.55, -0.45)
    return [
        place + outwards * np.exp(1j * side) * far
        for side, far in zip(sides, (_RADIUS, 0.95, 0.95, _RADIUS), strict=True)
    ]


def _arc(start: complex, end: complex, both: bool, part: str) -> list[complex]:
    along = (end - start) / abs(end - start)
    turn = np.exp(1j * (0.9 if both and part == "F" else 0.35))
    near = _RADIUS
    far = _RADIUS + 0.25 * abs(end - start)
    return [
        start + along * turn * near,
        start + along * turn * far,
        end - along / turn * far,
        end - along / turn * near,
    ]
