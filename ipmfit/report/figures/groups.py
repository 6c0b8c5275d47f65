"""The groups of `by` beside one another: their λ, their rates, and what their differences are made of."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from ipmfit.report.figures import style
from ipmfit.report.figures.rates import arrival_stage, is_growth, leaving_stage
from ipmfit.report.figures.sizes import size_axis, size_frame
from ipmfit.report.figures.structure import size_curves
from ipmfit.report.figures.style import Drawn
from ipmfit.report.rounding import between, significant
from ipmfit.report.view import View
from ipmfit.report.words import worded

_MOST_NAMED = 45
_MOST_OVERLAID = 7


def _estimates(view: View) -> pd.DataFrame:
    return view.rows("summary", quantity=view.main_quantity).dropna(subset="estimate")


def has_groups(view: View) -> bool:
    return len(_estimates(view)) > 1


def groups(ax: Axes, view: View) -> Drawn:
    rows = _estimates(view)
    inches = None
    label, reference = ("Equilibrium population", None) if view.density_dependent else (view.labels.growth_rate, 1)
    caption = f"{'The equilibrium' if view.density_dependent else 'λ'} in each group"
    if len(rows) <= _MOST_NAMED:
        style.frame(ax, label)
        inches = style.dots(ax, rows["group"], rows[["estimate", "lower", "upper"]], reference)
    else:
        rows, ranks = rows.sort_values("estimate"), np.arange(len(rows)) + 1
        style.frame(ax, "Groups, from the lowest to the highest", label)
        style.ranges(ax, ranks, rows["lower"], rows["upper"], color=style.FILL)
        ax.plot(ranks, rows["estimate"], "o", color=style.BLUE, markersize=2)
        if reference:
            ax.axhline(reference, **style.REFERENCE)
    low, high = (rows.iloc[int(place)] for place in (rows["estimate"].argmin(), rows["estimate"].argmax()))
    alt = f"The values lie {between(rows['estimate'])}: lowest in {low['group']}, highest in {high['group']}."
    return Drawn(caption + style.with_intervals(rows["lower"]) + ".", alt, inches)


def varying_rates(view: View) -> list[str]:
    """Those that depend on size, where there are several groups to compare them among."""
    if not view.has("rate_curves") or view["rate_curves"]["group"].nunique() < 2:
        return []
    curves = view["rate_curves"].groupby(["rate", "group"], sort=False)["estimate"]
    varies = (curves.max() - curves.min() > 1e-9 * curves.max().abs()).groupby("rate", sort=False).any()
    return list(varies.index[varies])


def rate_by_group(ax: Axes, view: View, rate: str | None = None) -> Drawn:
    rate = style.chosen(rate, varying_rates(view))
    rows = view.rows("rate_curves", rate=rate)
    parts = list(rows.groupby("group", sort=False))
    name = label = worded(view.labels.rate(rate))
    if is_growth(view, rate):  # on size itself, all groups hug the diagonal
        rows = rows.assign(estimate=rows["estimate"] - rows["size"])
        label = f"{name}: change in {leaving_stage(view, rate).labels.modelled_size}"
        ax.axhline(0, **style.REFERENCE)
    size_frame(ax, leaving_stage(view, rate), label)
    if label == name and (arrival := arrival_stage(view, rate)):
        size_axis(ax.yaxis, arrival)
    if len(parts) <= _MOST_OVERLAID:
        style.curves(ax, rows, "group", "size", "estimate")
    else:
        gapped = [np.vstack([part[["size", "estimate"]], [np.nan, np.nan]]) for _, part in rows.groupby("group")]
        ax.plot(*np.vstack(gapped).T, color=style.BLUE, linewidth=0.6, alpha=0.6)
    return Drawn("Each line is one group's fitted rate.", f"{name} against size, in {len(parts)} groups.")


def references(view: View) -> list[str]:
    """The groups that this one is compared with."""
    if not view.has("ltre", "ltre_by_size"):
        return []
    return list(view["ltre_by_size"].dropna(subset="density")["reference"].unique())


def _pair(view: View, reference: str) -> str:
    return f"{view.group} − {reference}"


def ltre(ax: Axes, view: View, reference: str | None = None) -> Drawn:
    reference = style.chosen(reference, references(view))
    rows = view.rows("ltre", reference=reference).dropna(subset="contribution")
    sizes = rows["contribution"].abs()
    rows = rows[(rows["rate"] != "(remainder)") | (sizes > 0.01 * sizes.max())]
    style.frame(ax, "Contribution to the difference in λ", title=_pair(view, reference))
    inches = style.signed_bars(
        ax, map(view.labels.rate, rows["rate"]), rows["contribution"], rows["lower"], rows["upper"]
    )
    most = rows.iloc[int(rows["contribution"].abs().argmax())]
    caption = "What each rate contributes to the difference in λ"
    rate = view.labels.rate(most["rate"])
    alt = f"In {_pair(view, reference)}, {rate} contributes most: {significant(most['contribution'], 2)}."
    return Drawn(caption + style.with_intervals(rows["lower"]) + ".", alt, inches)


def ltre_by_size(ax: Axes, view: View, reference: str | None = None, stage: str | None = None) -> Drawn:
    reference = style.chosen(reference, references(view))
    view = view.in_stage(stage)
    rows = view.rows("ltre_by_size", reference=reference, kind="size")
    size_frame(ax, view, f"Contribution per unit of {view.labels.modelled_size}")
    ax.axhline(0, **style.REFERENCE)
    size_curves(ax, view, rows, "rate", "density")
    most = rows.iloc[int(rows["density"].abs().argmax())]
    rate = view.labels.rate(most["rate"])
    alt = f"The largest contribution is from {rate} at size {view.labels.shown_size(most['size'])}."
    return Drawn("The same contributions, by the size at which they arise.", alt)
