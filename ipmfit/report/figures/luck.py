"""The luck of individuals: extinction by size and by the number of founders, and the risk of a small population."""

import numpy as np
from matplotlib.axes import Axes

from ipmfit.report.figures import style
from ipmfit.report.figures.sizes import size_frame
from ipmfit.report.figures.steps import ahead_frame
from ipmfit.report.figures.style import Drawn
from ipmfit.report.rounding import between, brief, chance
from ipmfit.report.view import View
from ipmfit.report.words import EXTINCTION, LUCK_SOURCES, threshold_words


def can_last(view: View) -> bool:
    return view.has("luck_by_size") and view.quantity("founders_needed").known


def extinction_by_size(ax: Axes, view: View, stage: str | None = None) -> Drawn:
    view = view.in_stage(stage)
    rows = view.rows("luck_by_size", kind="size")
    size_frame(ax, view, "Chance that its line ends")
    ax.plot(rows["size"], rows["extinction_probability"], color=style.BLUE)
    ax.set_ylim(0, 1.03)
    caption = "The chance that one individual ever leaves no descendants, where every year is alike."
    return Drawn(caption, f"The chance lies {between(rows['extinction_probability'])}.")


def extinction_by_founders(ax: Axes, view: View) -> Drawn:
    needed = view.quantity("founders_needed").estimate
    success = view.quantity("founder_success")
    acceptable = view["founders"]["acceptable"].iloc[0]
    founders = np.linspace(0, max(2 * needed, 4), 100)
    style.frame(ax, "Founders", "Chance of extinction")
    style.number_axis(ax.xaxis, whole=True)
    ax.axhline(acceptable, **style.REFERENCE)
    ax.plot(founders, (1 - success.estimate) ** founders, color=style.BLUE)
    caption = "The same for a group of founders like the start of the projection"
    if success.bounded:
        ax.fill_between(founders, (1 - success.upper) ** founders, (1 - success.lower) ** founders, **style.BAND)
        caption += ", with its bootstrap interval"
    ax.set_ylim(0, 1.03)
    caption += f". The dashed line is {brief(100 * acceptable)}%."
    return Drawn(caption, f"The chance falls to the dashed line at {needed:,.0f} founders.")


def thresholds(view: View) -> list[str]:
    return list(view["luck_risk"]["threshold"].unique()) if view.has("luck_risk") else []


def luck_risk(ax: Axes, view: View, threshold: str | None = None) -> Drawn:
    threshold = style.chosen(None if threshold is None else str(threshold), thresholds(view))
    rows = view.rows("luck_risk", threshold=threshold)
    title = "Extinction" if threshold == EXTINCTION else f"Below {threshold_words(threshold)}"
    ahead_frame(ax, view, "Risk", title)
    sources = [source for source in reversed(LUCK_SOURCES) if source in set(rows["source"])]
    rows = rows.set_index("source").loc[sources].reset_index()  # the one to quote gets the solid line
    style.curves(ax, rows, "source", "step", "probability", lambda source: LUCK_SOURCES[source])
    top = min(max(rows["probability"].max(), 0.05), 1)
    ax.set_ylim(-0.03 * top, 1.05 * top)
    caption = "The share of simulated populations of individuals that have died out, or fallen below a threshold."
    return Drawn(caption, f"By the end, the highest of the risks is {chance(rows['probability'].max())}.")


def founders_risk(ax: Axes, view: View) -> Drawn:
    rows = view["founders_risk"]
    asked = view["founders_by_threshold"].iloc[0]
    style.frame(ax, "Founders", f"Risk within {view.labels.duration(asked['steps'])}")
    ax.axhline(asked["acceptable"], **style.REFERENCE)
    style.curves(ax, rows, "threshold", "founders", "probability", threshold_words)
    style.log_axis(ax, "x")
    ax.set_ylim(0, 1.03)
    caption = f"The risk against the number of founders, with {LUCK_SOURCES[asked['source']]}."
    caption += f" The dashed line is {brief(100 * asked['acceptable'])}%."
    return Drawn(caption, f"The risk lies {between(rows['probability'])}.")
