"""The bootstrap distribution of λ, where its variance comes from, and λ under other models."""

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from ipmfit.messages import counted
from ipmfit.report.figures import style
from ipmfit.report.figures.style import Drawn
from ipmfit.report.rounding import between, percent, with_interval
from ipmfit.report.view import View
from ipmfit.report.words import INTERVALS, level


def has_replicates(view: View) -> bool:
    return view.has("bootstrap") and view["bootstrap"]["lambda"].count() > 1


def bootstrap(ax: Axes, view: View) -> Drawn:
    every = view["bootstrap"]["lambda"]
    found = view.quantity("lambda")
    values = every.dropna().to_numpy()
    low, high = np.quantile(values, [0.025, 0.975])
    reach = max(high - low, 1e-6)
    shown = values[(values >= low - 1.5 * reach) & (values <= high + 1.5 * reach)]
    ends = (shown.min(), max(shown.max(), shown.min() + 1e-6))
    counts, edges = np.histogram(shown, int(np.clip(np.sqrt(len(shown)), 5, 40)), ends)
    style.frame(ax, view.labels.growth_rate, "Replicates")
    ax.stairs(counts, edges, fill=True, color=style.FILL)
    top = 1.12 * counts.max()
    entries = [(ax.plot([found.estimate] * 2, [0, top], color=style.BLUE)[0], "estimate")]
    caption = f"λ in {counted(len(values), 'bootstrap replicate')}"
    if found.bounded:
        bar = ax.plot(found[1:], [top, top], color=style.INK, marker="|", markersize=6, markeredgewidth=1.2)[0]
        entries.append((bar, f"{level(view.bootstrap['level'])} interval"))
        caption += f", with the {INTERVALS[view.bootstrap['method']]} interval"
    caption += "."
    if edges[0] - 12 * reach < 1 < edges[-1] + 12 * reach:
        entries.append((ax.plot([1, 1], [0, top], **style.series(1, linewidth=1))[0], "λ = 1"))
    else:
        place, note, align = (0.98, "λ = 1 →", "right") if edges[-1] < 1 else (0.02, "← λ = 1", "left")
        ax.text(place, 0.5, note, transform=ax.transAxes, ha=align, color=style.VERMILION)
    ax.set_ylim(0, 1.06 * top)
    style.number_axis(ax.xaxis)
    style.number_axis(ax.yaxis, whole=True)
    style.legend(ax, entries)
    if len(shown) < len(values):
        caption += f" Off the scale: {len(values) - len(shown):,}."
    if len(values) < len(every):
        caption += f" Failed: {len(every) - len(values):,}."
    alt = f"A histogram of λ about {with_interval(found, view.growth_decimals)}; "
    return Drawn(caption, alt + f"{percent(float(np.mean(values < 1)))} of replicates are below 1.")


def variance_sources(ax: Axes, view: View) -> Drawn:
    rows = view["variance_sources"].sort_values("share", ascending=False)
    style.frame(ax, "Share of the variance of λ (%)")
    inches = style.signed_bars(ax, map(view.labels.rate, rows["rate"]), 100 * rows["share"])
    caption = "Each rate's share of the sampling variance of λ, by the delta method."
    if (rows["share"] < -0.005).any():
        caption += " A share is negative where a rate's errors offset those of another."
    first = rows.iloc[0]
    return Drawn(
        caption,
        f"The largest share of the variance, {percent(first['share'])}, is {view.labels.rate(first['rate'])}.",
        inches,
    )


def has_rivals(view: View) -> bool:
    return view.has("rivals") and view.quantity("lambda").known


def rivals(ax: Axes, view: View) -> Drawn:
    rows = view["rivals"]
    found = view.quantity("lambda")
    names = rows["rate"].map(view.labels.rate, na_action="ignore").fillna("several rates")
    order = list(dict.fromkeys(names))
    style.frame(ax, view.labels.growth_rate)
    inches = style.named_rows(ax, order)
    others = ax.plot(rows["lambda"], names.map(order.index), "o", color=style.INK, markerfacecolor="none", markersize=4)
    entries: list[tuple[Artist, str]] = [(ax.axvline(found.estimate, color=style.BLUE), "this analysis")]
    if found.bounded:
        entries.append(
            (ax.axvspan(found.lower, found.upper, color=style.FILL, alpha=0.45, linewidth=0, zorder=0), "its interval")
        )
    entries.append((others[0], "another model"))
    low, high = ax.get_xlim()
    if low - 2 * (high - low) < 1 < high + 2 * (high - low):
        entries.append((ax.axvline(1, **style.series(1, linewidth=1)), "λ = 1"))
    style.number_axis(ax.xaxis)
    style.legend(ax, entries)
    caption = "Each circle is a model that predicts held-out individuals about as well as this one, or better, "
    caption += "in the row of the rate that it changes."
    return Drawn(caption, f"Under {counted(len(rows), 'other model')}, λ lies {between(rows['lambda'], 4)}.", inches)
