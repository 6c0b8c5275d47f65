"""The stable population, its elasticities and its rates by stage, by age and by trait."""

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from ipmfit.report.figures import style
from ipmfit.report.figures.rates import arrival_stage, rate_frame
from ipmfit.report.figures.sizes import size_axis, size_frame
from ipmfit.report.figures.structure import has_stable_sizes, smoothed
from ipmfit.report.figures.style import Drawn
from ipmfit.report.figures.surface import COLOURS, colour_bar, interpolate
from ipmfit.report.rounding import brief, fixed, in_words, percent, significant
from ipmfit.report.view import View
from ipmfit.report.words import spaced, worded
from ipmfit.spec.rates import AGE, SIZE, STAGE

_PIXELS = 200
_FEWEST_TO_SMOOTH = 8


def axes_of_structure(view: View) -> list[str]:
    """A seed bank alone needs no figure of its own: the diagram and the stable sizes tell of it."""
    if not view.has("structure") or not has_stable_sizes(view):
        return []
    return [axis for axis in view["structure"]["axis"].unique() if axis != STAGE or view.space.has_several_sizes]


def named_classes(view: View) -> str:
    """`age`, or `stage, age and quality`, for a title."""
    return in_words([spaced(axis) for axis in axes_of_structure(view)])


def named_states(view: View) -> str:
    """Those that an individual has beside its size."""
    ages = [AGE] if view.space.ages > 1 else []
    return in_words([*ages, *map(spaced, view.space.traits)])


def axis_label(view: View, axis: str) -> str:
    if axis == AGE:
        return f"Age ({view.labels.steps})"
    return f"{worded(axis)} (sd)" if view.space.traits[axis].lifelong else worded(axis)


def _classes(view: View, axis: str | None) -> tuple[str, pd.DataFrame]:
    """A trait's end classes have no density, and are left out."""
    axis = style.chosen(axis, axes_of_structure(view))
    rows = view.rows("structure", axis=axis)
    return axis, rows[~rows["kind"].isin(["below", "above"])]


def _line(ax: Axes, axis: str, rows: pd.DataFrame, heights: pd.Series, index: int = 0) -> Artist:
    if axis == AGE:
        style.number_axis(ax.xaxis, whole=True)
        return ax.plot(rows["value"], heights, **style.series(index, markers=True))[0]
    return ax.plot(*smoothed(rows.assign(size=rows["value"], height=heights), "height"), **style.series(index))[0]


def _name(axis: str, row: pd.Series) -> str:
    return f"in {row[STAGE]}" if axis == STAGE else f"at {spaced(axis)} {brief(row['value'], 2)}"


def _with_open_class(axis: str, caption: str) -> str:
    return f"{caption} The last age includes all older ones." if axis == AGE else caption


def stable_structure(ax: Axes, view: View, axis: str | None = None) -> Drawn:
    axis, rows = _classes(view, axis)
    inches = None
    if axis == STAGE:
        style.frame(ax, "Stable share")
        inches = style.signed_bars(ax, map(spaced, rows[STAGE]), rows["stable_share"])
    elif axis == AGE:
        style.frame(ax, axis_label(view, axis), "Stable share")
        ax.bar(rows["value"], rows["stable_share"], 0.8, color=style.FILL)
        style.number_axis(ax.xaxis, whole=True)
    else:
        style.frame(ax, axis_label(view, axis), "Stable density")
        _line(ax, axis, rows, rows["stable_density"])
        ax.set_ylim(bottom=0)
    most = rows.iloc[int(rows["stable_share" if axis == STAGE else "stable_density"].argmax())]
    caption = _with_open_class(axis, f"The stable population by {spaced(axis)}, over all sizes.")
    return Drawn(caption, f"The stable population is most numerous {_name(axis, most)}.", inches)


def value_by_class(ax: Axes, view: View, axis: str | None = None) -> Drawn:
    axis, rows = _classes(view, axis)
    values = rows["reproductive_value"]
    inches = None
    if axis == STAGE:
        style.frame(ax, "Reproductive value")
        inches = style.signed_bars(ax, map(spaced, rows[STAGE]), values)
    else:
        style.frame(ax, axis_label(view, axis), "Reproductive value")
        _line(ax, axis, rows, values)
        ax.set_ylim(bottom=0)
    most = rows.iloc[int(values.fillna(0).argmax())]
    alt = f"Reproductive value is highest {_name(axis, most)}: {significant(values.max(), 2)}."
    return Drawn("The mean reproductive value, where that of the whole stable population is 1.", alt, inches)


def elasticity_by_class(ax: Axes, view: View, axis: str | None = None) -> Drawn:
    axis, rows = _classes(view, axis)
    parts = {kind: rows[f"elasticity_{kind}"] for kind in ("survival", "reproduction")}
    inches = None
    if axis == STAGE:
        style.frame(ax, "Elasticity of λ")
        looks = {"survival": (-0.19, style.BLUE), "reproduction": (0.19, style.VERMILION)}
        marks = [style.bars(ax, parts[kind], offset=at, thickness=0.36, colour=c) for kind, (at, c) in looks.items()]
        inches = style.named_rows(ax, map(spaced, rows[STAGE]))
    else:
        style.frame(ax, axis_label(view, axis), "Elasticity of λ" if axis == AGE else "Elasticity per unit")
        marks = [_line(ax, axis, rows, part / rows["width"], index) for index, part in enumerate(parts.values())]
        ax.set_ylim(bottom=0)
    style.legend(ax, list(zip(marks, parts, strict=True)))
    total = parts["survival"] + parts["reproduction"]
    most = rows.iloc[int((total / rows["width"].fillna(1)).fillna(0).argmax())]
    caption = f"The elasticity of λ to survival with growth, and to reproduction, by the {spaced(axis)} now."
    alt = f"The elasticity is highest {_name(axis, most)}; {percent(parts['survival'].sum())} is to survival."
    return Drawn(caption, alt, inches)


def joint_axes(view: View) -> list[tuple[str, str]]:
    if not view.has("joint_structure") or not has_stable_sizes(view):
        return []
    return [(axis, stage) for axis in view["joint_structure"]["axis"].unique() for stage in view.space.sizes]


def joint_structure(ax: Axes, view: View, axis: str | None = None, stage: str | None = None) -> Drawn:
    return _joint(ax, view, axis, stage, "stable_density", "Stable density", "The stable population")


def joint_elasticity(ax: Axes, view: View, axis: str | None = None, stage: str | None = None) -> Drawn:
    return _joint(ax, view, axis, stage, "elasticity_density", "Elasticity of λ", "The elasticity of λ")


def _joint(ax: Axes, view: View, axis: str | None, stage: str | None, column: str, unit: str, subject: str) -> Drawn:
    axis = style.chosen(axis, list(dict.fromkeys(axis for axis, _ in joint_axes(view))))
    view = view.in_stage(stage)
    rows = view.rows("joint_structure", axis=axis, kind=SIZE).dropna(subset="value_width")
    rows = rows.assign(elasticity_density=rows["elasticity"] / (rows["width"] * rows["value_width"]))
    grid = rows.pivot_table(column, "value", SIZE, dropna=False).fillna(0)
    pixels, (left, right) = _evenly(grid.columns.to_numpy(), grid.to_numpy().T, whole=view.size_axis.whole_numbers)
    pixels, (bottom, top) = _evenly(grid.index.to_numpy(), pixels.T, whole=axis == AGE)
    size_frame(ax, view, axis_label(view, axis))
    highest = float(pixels.max()) or 1.0
    image = ax.imshow(
        pixels, COLOURS, vmin=0, vmax=highest, origin="lower", extent=(left, right, bottom, top), aspect="auto",
        interpolation="none",
    )  # fmt: skip
    style.number_axis(ax.yaxis, whole=axis == AGE)
    colour_bar(ax, image, unit, highest, 1, exceeded=False)
    most = rows.iloc[int(rows[column].fillna(0).argmax())]
    alt = f"{subject} peaks at size {view.labels.shown_size(most[SIZE])}, {_name(axis, most)}."
    return Drawn(f"{subject} over size and {spaced(axis)} together.", alt)


def _evenly(nodes: np.ndarray, values: np.ndarray, *, whole: bool) -> tuple[np.ndarray, tuple[float, float]]:
    """Along the first axis: at even steps, since the nodes need not be. Also the range that these cover."""
    if whole:
        return values, (nodes[0] - 0.5, nodes[-1] + 0.5)
    at = nodes[0] + (np.arange(_PIXELS) + 0.5) * np.ptp(nodes) / _PIXELS
    if len(nodes) < _FEWEST_TO_SMOOTH:
        return values[np.abs(at[:, None] - nodes).argmin(axis=1)], (nodes[0], nodes[-1])
    return interpolate(nodes, values, at), (nodes[0], nodes[-1])


def rates_by_class(view: View) -> list[tuple[str, str]]:
    """Each rate that depends on age or on a trait, with that axis."""
    if not view.has("rate_curves_by_state"):
        return []
    return list(view["rate_curves_by_state"][["rate", "axis"]].drop_duplicates().itertuples(index=False, name=None))


def _class_name(view: View, axis: str, value: float) -> str:
    if axis != AGE and view.space.traits[axis].lifelong:
        return f"{fixed(value, 0, signed=True)} sd" if value else "average"
    return brief(value, 4 if axis == AGE else 2)


def rate_by_class(ax: Axes, view: View, rate: str | None = None, axis: str | None = None) -> Drawn:
    rate = style.chosen(rate, list(dict.fromkeys(name for name, _ in rates_by_class(view))))
    axis = style.chosen(axis, [its_axis for name, its_axis in rates_by_class(view) if name == rate])
    rows = view.rows("rate_curves_by_state", rate=rate, axis=axis)
    title = worded(view.labels.rate(rate))
    by_value = rows.groupby("value")["estimate"]
    alt = f"{title} lies between {significant(rows['estimate'].min(), 2)} and {significant(rows['estimate'].max(), 2)}."
    rate_frame(ax, view, rate, title)
    if arrival := arrival_stage(view, rate):
        alt = f"{title}: the mean size that is reached, for several values of {spaced(axis)}."
    if (by_value.max() - by_value.min()).max() > 1e-9:
        ax.set_title(style.fitted_title(ax, f"{title}, by {spaced(axis)}"), loc="left")
        style.curves(ax, rows, "value", SIZE, "estimate", lambda value: _class_name(view, axis, float(value)))
        several = "ages" if axis == AGE else f"values of {spaced(axis)}"
        is_distribution = view.rows("rate_curves", rate=rate)["spread_lower"].notna().any()
        return Drawn(f"The {'mean' if is_distribution else 'rate'} at several {several}.", alt)
    style.frame(ax, axis_label(view, axis), ax.get_ylabel().replace("\n", " "))
    if arrival:
        size_axis(ax.yaxis, arrival)
    ax.plot(by_value.first(), **style.series(0, markers=True))
    return Drawn(f"This does not depend on size, and is drawn at a few values of {spaced(axis)}.", alt)
