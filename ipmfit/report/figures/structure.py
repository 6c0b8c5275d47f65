"""The stable population, and what an individual of each size or age can expect."""

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from ipmfit.report.figures import style
from ipmfit.report.figures.sizes import density_label, size_frame
from ipmfit.report.figures.states import States
from ipmfit.report.figures.steps import age_frame
from ipmfit.report.figures.style import Drawn
from ipmfit.report.figures.surface import interpolate
from ipmfit.report.rounding import in_words, percent, significant
from ipmfit.report.view import View
from ipmfit.spec.wording import LogScale

_MOST_SCENARIOS = 3


def has_stable_sizes(view: View) -> bool:
    settles = not view.density_dependent or view.quantity("equilibrium_population").known
    return settles and view.has("mesh") and view.rows("mesh", kind="size")["stable_share"].sum() > 0


def smoothed(rows: pd.DataFrame, column: str) -> tuple[np.ndarray, np.ndarray]:
    """A curve through the nodes. A mesh that is ample for λ can still look angular."""
    inside = rows[rows["kind"] == "size"].dropna(subset=column)
    return smooth_line(inside["size"].to_numpy(), inside[column].to_numpy())


def smooth_line(sizes: np.ndarray, values: np.ndarray, fewest: int = 20) -> tuple[np.ndarray, np.ndarray]:
    if not fewest <= len(sizes) <= 150 or np.all(sizes % 1 == 0):
        return sizes, values
    at = np.linspace(sizes[0], sizes[-1], 240)
    return at, interpolate(sizes, values[:, None], at)[:, 0]


def outside_slivers(view: View, rows: pd.DataFrame) -> pd.DataFrame:
    """Without the exact sizes, at which a density is a spike."""
    for start, end in view.size_axis.slivers:
        rows = rows[~rows["size"].between(start, end)]
    return rows


def size_curves(ax: Axes, view: View, rows: pd.DataFrame, by: str, column: str) -> None:
    """A smooth line against size for each rate or path."""
    rows = outside_slivers(view, rows)
    lines = [(name, *smoothed(part, column)) for name, part in rows.groupby(by, sort=False)]
    points = pd.concat([pd.DataFrame({by: name, "size": sizes, column: values}) for name, sizes, values in lines])
    style.curves(ax, points, by, "size", column, view.labels.rate)


def _stable_curves(view: View) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """Each is a density among the individuals of the stage, whatever a seed bank holds."""
    named = {"at equilibrium" if view.density_dependent else "stable": view["mesh"]}
    if view.has("scenarios_by_size"):
        scenarios = list(view["scenarios_by_size"].groupby("scenario", sort=False))
        named |= {f"“{name}”": rows for name, rows in scenarios if len(scenarios) <= _MOST_SCENARIOS}
    found = {}
    for name, rows in named.items():
        sized = rows[rows["kind"] != "stage"]
        share = (
            sized["stable_share"] if "stable_share" in rows else sized["stable_density"] * sized["width"].fillna(1)
        ).sum()
        sizes, density = smoothed(outside_slivers(view, rows), "stable_density")
        if len(sizes) and share > 0:
            found[name] = sizes, density / share
    return found


def stable_sizes(ax: Axes, view: View, stage: str | None = None) -> Drawn:
    view = view.in_stage(stage)
    states = States.of(view, stages=False)
    entries: list[tuple[Artist, str]] = []
    size_frame(ax, view, density_label(view))
    caption = "The distribution of sizes that the population tends to"
    if len(seen := view.rows("size_classes", stage=view.size_axis.name)) and seen["start_share"].sum() > 0:
        edges = np.r_[seen["lower_size"], seen["upper_size"].iloc[-1]]
        heights = seen["start_share"] / seen["start_share"].sum() / np.diff(edges)
        observed = view["projection"]["start"].iloc[0] == "observed"
        entries.append((ax.stairs(heights, edges, fill=True, color=style.PALE), "observed" if observed else "start"))
        caption += f", over {'that of the last census' if observed else 'the one that the projection starts from'}"
    curves = _stable_curves(view)
    entries += [(ax.plot(*curve, **style.series(n))[0], name) for n, (name, curve) in enumerate(curves.items())]
    caption += "."
    if len(curves) > 1:
        caption += " Names in quotes are scenarios."
    sized = view["mesh"].loc[view["mesh"]["kind"] != "stage", "stable_share"].sum()
    for start, end in view.size_axis.slivers:
        share = states.rows.loc[states.rows["size"].between(start, end), "stable_share"].sum() / sized
        if share > 0.01:
            ax.axvline((start + end) / 2, color=style.BLUE)
            caption += f" The upright line marks the {percent(share)} that have exactly one size."
    if states.names:
        shares = states.rows["stable_share"].to_numpy()[~states.inside] / sized
        ax.bar(states.places, shares / states.strip, states.strip, color=style.BLUE)
        beyond = [f"{percent(share)} {name}" for name, share in zip(states.names, shares, strict=True)]
        caption += f" The area of a bar is the share beyond the bounds: {in_words(beyond)}."
    states.mark(ax, "x")
    ax.set_ylim(bottom=0)
    if len(entries) > 1:
        style.legend(ax, entries)
    if len(stages := view.rows("mesh", kind="stage")):
        held = [f"{percent(row.stable_share)} is in “{row.stage}”" for row in stages.itertuples()]
        caption += f" Discrete stages are left out: of the whole population, {in_words(held)}."
    if view.stage is not None:
        caption += " Each stage's distribution has an area of 1."
    sizes, density = next(iter(curves.values()))
    return Drawn(caption, f"The stable distribution peaks at size {view.labels.shown_size(sizes[density.argmax()])}.")


def has_measure(view: View) -> bool:
    return bool(view.labels.measure) and has_stable_sizes(view) and view.size_axis.bounds[1] < 50


def stable_measures(ax: Axes, view: View, stage: str | None = None) -> Drawn:
    """The density of the measurement is that of size, over the slope of the measurement against size."""
    view = view.in_stage(stage)
    scale = LogScale(view.labels.measure, view.labels.log_base or np.e, view.labels.log_offset)
    curves = {}
    for name, (sizes, density) in _stable_curves(view).items():
        slopes = scale.base**sizes * np.log(scale.base)
        curves[name] = scale.base**sizes - scale.offset, density / slopes
    style.frame(ax, view.labels.measure, "Density on the plain scale")
    entries = [(ax.plot(*xy, **style.series(n))[0], name) for n, (name, xy) in enumerate(curves.items())]
    if len(entries) > 1:
        style.legend(ax, entries)
    ax.set_ylim(bottom=0)
    measures, density = next(iter(curves.values()))
    alt = f"On the scale of measurement, the stable distribution peaks at {significant(measures[density.argmax()], 2)}."
    return Drawn("The stable distribution as a density of the measurement itself, on a plain scale.", alt)


def _by_state(ax: Axes, view: View, rows: pd.DataFrame, column: str, label: str) -> tuple[str, str]:
    """A line over the sizes, with a point for each state that is apart. Returns their explanation and the range."""
    states = States.of(view, rows)
    sizes, values = smoothed(rows, column)
    size_frame(ax, view, label)
    ax.plot(sizes, values, color=style.BLUE)
    ax.plot(states.places, states.rows[column].to_numpy()[~states.inside], "o", color=style.BLUE, clip_on=False)
    states.mark(ax, "x")
    ax.set_ylim(0, 1.05 * states.rows[column].max())
    told = f"{label} goes from {significant(values[0], 2)} at the smallest size to {significant(values[-1], 2)}"
    return states.explained(), told + " at the largest."


def _has_values(view: View, table: str, column: str) -> bool:
    return view.has(table) and bool(
        0 < view.rows(table, kind="size")[column].max() <= view[table][column].max() < np.inf
    )


def has_reproductive_value(view: View) -> bool:
    return has_stable_sizes(view) and _has_values(view, "mesh", "reproductive_value")


def reproductive_value(ax: Axes, view: View, stage: str | None = None) -> Drawn:
    view = view.in_stage(stage)
    apart, alt = _by_state(ax, view, view["mesh"], "reproductive_value", "Reproductive value")
    caption = "What one individual adds to the future population, where the mean of the stable population is 1."
    return Drawn(f"{caption} {apart}".strip(), alt)


def has_life_expectancy(view: View) -> bool:
    return _has_values(view, "life_history_by_size", "life_expectancy")


def life_expectancy(ax: Axes, view: View, stage: str | None = None) -> Drawn:
    view = view.in_stage(stage)
    label = f"Life expectancy ({view.labels.steps})"
    apart, alt = _by_state(ax, view, view["life_history_by_size"], "life_expectancy", label)
    caption = "The number of censuses at which an individual can expect to be alive, the present one included."
    return Drawn(f"{caption} {apart}".strip(), alt)


def has_life_table(view: View) -> bool:
    return view.has("life_table") and (view["life_table"]["survivorship"] >= 1e-3).sum() > 1


def survivorship(ax: Axes, view: View) -> Drawn:
    rows = view["life_table"]
    rows = rows[rows["survivorship"] >= 1e-3]
    age_frame(ax, view, "Share still alive")
    ax.plot(rows["age"], rows["survivorship"], color=style.BLUE)
    style.log_axis(ax, "y")
    last = rows.iloc[-1]
    alt = f"Of newborns, {percent(last['survivorship'])} are alive after {view.labels.duration(int(last['age']))}."
    return Drawn("The survivorship of newborns, on a log scale.", alt)
