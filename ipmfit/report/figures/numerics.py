"""The evidence that the numerics are sound: the mesh, eviction and the bounds."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from ipmfit.report.figures import style
from ipmfit.report.figures.sizes import size_frame
from ipmfit.report.figures.style import Drawn
from ipmfit.report.rounding import between, brief, fixed, percent, significant
from ipmfit.report.view import View
from ipmfit.report.words import CORRECTIONS, RULES, spaced

_USED: dict[str, Any] = {
    "marker": "o",
    "markersize": 7.5,
    "markerfacecolor": "none",
    "color": style.INK,
    "linestyle": "",
    "zorder": 5,
}


def _growth_label(view: View) -> str:
    return "Eigenvalue of the kernel" if view.density_dependent else view.labels.growth_rate


def density_note(view: View) -> str:
    if not view.density_dependent:
        return ""
    return "Here λ is the kernel's eigenvalue with density held fixed, which is 1 at an equilibrium."


def _by_rule(ax: Axes, view: View, heights: np.ndarray) -> None:
    rows = view["convergence"]
    entries = []
    for index, (rule, name) in enumerate(RULES.items()):
        ladder = rows.assign(height=heights)[rows["rule"] == rule].sort_values("points")
        if len(ladder):
            line = ax.plot(ladder["points"], ladder["height"], **style.series(index, markers=True))
            entries.append((line[0], name))
    used = rows["used"].to_numpy()
    if np.isfinite(heights[used]).any():
        entries.append((ax.plot(rows["points"][used], heights[used], **_USED)[0], "used"))
    style.log_axis(ax, "x")
    style.legend(ax, entries)


def has_mesh(view: View) -> bool:
    return view.has("convergence") and view.space.has_mesh


def mesh_convergence(ax: Axes, view: View) -> Drawn:
    values = view["convergence"]["lambda"].to_numpy()
    mesh = view.mesh
    style.frame(ax, "Mesh points", _growth_label(view))
    ax.axhline(view.best_growth_rate, **style.REFERENCE)
    _by_rule(ax, view, values)
    caption = "λ against the number of mesh points, for each quadrature rule."
    # The coarsest meshes can be so far out that they would flatten the rest.
    gaps = np.abs(values - mesh["lambda"])
    reach = 0.15 * abs(mesh["lambda"])
    if (gaps > reach).any() and (gaps <= reach).sum() > 1:
        low, high = np.nanmin(values[gaps <= reach]), np.nanmax(values[gaps <= reach])
        pad = max(0.12 * (high - low), 0.02 * reach)
        ax.set_ylim(low - pad, high + pad)
        caption += " The coarsest meshes are off the scale."
    alt = f"λ against mesh size: {mesh['points']:,} {RULES[mesh['rule']]} points give {fixed(mesh['lambda'], 5)}."
    return Drawn(caption, alt)


def mesh_error(ax: Axes, view: View) -> Drawn:
    tolerance = view.mesh["tolerance"]
    errors = np.abs(view["convergence"]["lambda"].to_numpy() - view.best_growth_rate)
    floor = 1e-3 * tolerance
    style.frame(ax, "Mesh points", "Error in λ")
    ax.axhline(tolerance, **style.REFERENCE)
    _by_rule(ax, view, np.maximum(errors, floor))
    style.log_axis(ax, "y")
    caption = (
        f"The distance from λ on the best mesh, drawn as {brief(floor)} where it is less. "
        "The dashed line is the tolerance."
    )
    return Drawn(caption, f"The error of the mesh in use is about {significant(view.mesh['error'], 1)}.")


def has_losses(view: View) -> bool:
    return view.has("eviction") and view["eviction"]["size"].notna().any()


def retained_fraction(ax: Axes, view: View, stage: str | None = None) -> Drawn:
    view = view.in_stage(stage)
    rows = view["eviction"].dropna(subset=["size", "retained"])
    size_frame(ax, view, "Fraction within the bounds")
    entries = []
    for index, (name, part) in enumerate(rows.drop_duplicates(["distribution", "state"]).groupby("distribution")):
        part = part.iloc[np.unique(np.linspace(0, len(part) - 1, 600).astype(int))]
        entries.append((ax.plot(part["size"], part["retained"], **style.series(index))[0], spaced(name)))
    worst = rows.iloc[int(rows["retained"].argmin())]
    depth = max(1 - worst["retained"], 0.01)
    ax.set_ylim(1 - 1.08 * depth, 1 + 0.05 * depth)
    style.legend(ax, entries)
    fate = {"none": "are lost", "renormalise": "are spread over the mesh", "ceiling": "enter the end classes"}
    caption = (
        f"The fraction of next {'values' if view.space.traits else 'sizes'} that fall within the bounds, by size now. "
    )
    size = view.labels.shown_size(worst["size"], 3)
    alt = f"At worst {percent(worst['retained'], 3)} stay within the bounds, at size {size}."
    return Drawn(caption + f"The rest {fate[view.mesh['eviction']]}.", alt)


def widened_axes(view: View) -> list[str]:
    return [axis for axis in view.space.axes if view.has("bounds") and view.bounds(axis)["lambda"].notna().any()]


def bounds(ax: Axes, view: View, axis: str | None = None) -> Drawn:
    axis = style.chosen(axis, widened_axes(view))
    rows = view.bounds(axis)
    mesh = view.mesh
    entries = []
    style.frame(
        ax,
        "Added at each end (% of the range)",
        _growth_label(view),
        view.bounds_name(axis) if len(view.space.axes) > 1 else "",
    )
    for index, (correction, name) in enumerate(CORRECTIONS.items()):
        part = rows[rows["eviction"] == correction]
        entries.append((ax.plot(100 * part["padding"], part["lambda"], **style.series(index, markers=True))[0], name))
    used = rows[(rows["eviction"] == mesh["eviction"]) & (rows["padding"] == 0)]
    entries.append((ax.plot(used["padding"], used["lambda"], **_USED)[0], "used"))
    low, high = rows["lambda"].min(), rows["lambda"].max()
    pad = max(0.08 * (high - low), 1e-4 - (high - low) / 2)  # or the noise of the mesh would look like a trend
    ax.set_ylim(low - pad, high + pad)
    style.legend(ax, entries)
    widest = rows.dropna(subset="lambda").iloc[-1]
    caption = (
        "λ under each correction for eviction, as the bounds widen. They start at "
        f"{view.told_bounds(axis, *view.space.axes[axis].bounds)}, and end at "
        f"{view.told_bounds(axis, widest['lower'], widest['upper'])}."
    )
    return Drawn(caption, f"Over all bounds and corrections, λ lies {between([low, high], 5)}.")
