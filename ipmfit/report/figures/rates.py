"""Each vital rate over its data, and the checks of its residuals."""

from statistics import NormalDist

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap, LogNorm

from ipmfit.messages import counted
from ipmfit.report.figures import style
from ipmfit.report.figures.sizes import density_label, size_axis, size_frame, transition_frame
from ipmfit.report.figures.structure import smooth_line
from ipmfit.report.figures.style import Drawn
from ipmfit.report.rounding import brief, in_words, significant
from ipmfit.report.view import View
from ipmfit.report.words import spaced, worded
from ipmfit.spec.rates import AGE

_MOST_POINTS = 2000  # more than this overprint, and are drawn as a density
_SLOW = 0.15  # of the range of sizes, in a step
_GREYS = LinearSegmentedColormap.from_list("individuals", ["#E8E8E8", "#585858"])


def drawable_rates(view: View) -> list[str]:
    """Those that vary with size or have data that do; a constant is left to the equations."""
    found = []
    for name in dict.fromkeys(view["rates"]["rate"]) if view.has("rates") else ():
        curve = view.rows("rate_curves", rate=name)
        varies = (
            len(curve) and np.ptp(curve["estimate"].dropna().tolist() or [0]) > 1e-12 * curve["estimate"].abs().max()
        )
        if varies or len(view.rows("size_densities", rate=name)) or (len(curve) and len(_bins(view, name)) > 1):
            found.append(name)
    return found


def step_note(view: View) -> str:
    return f"Survival, growth and reproduction are over one {view.labels.step}."


def checkable_rates(view: View) -> list[str]:
    return [name for name in dict.fromkeys(view.rows("rate_bins").get("rate", ())) if len(_bins(view, name)) > 1]


def _bins(view: View, rate: str) -> pd.DataFrame:
    rows = view.rows("rate_bins", rate=rate)
    return rows.dropna(subset="size") if len(rows) else rows


def leaving_stage(view: View, rate: str) -> View:
    """The stage over whose sizes a rate is drawn."""
    curve = view.rows("rate_curves", rate=rate)
    return view.in_stage(curve["stage"].iloc[0] if "stage" in curve and len(curve) else None)


def _arrival(view: View, rate: str) -> str | None:
    """The stage whose size a distribution gives, or the trait."""
    for path in view["paths"].to_dict("records"):
        if path["size"] == rate:
            return str(path["target"])
        for trait, distribution in path.get("traits", ()):
            if distribution == rate:
                return str(trait)
    return None


def arrival_stage(view: View, rate: str) -> View | None:
    """None unless the rate is a distribution of sizes."""
    arrival = _arrival(view, rate)
    return view.in_stage(arrival) if arrival in view.space.sizes else None


def is_growth(view: View, rate: str) -> bool:
    """Whether it gives survivors' next size on the scale of their present one."""
    paths = view.rows("paths", size=rate, kind="survival")
    return bool((paths["source"] == paths["target"]).any())


def _is_probability(view: View, rate: str) -> bool:
    about = view.rows("rates", rate=rate).iloc[0]
    if about["form"] == "fitted":
        return bool(about["family"] == "binomial")
    return about["definition"].startswith("logistic(") and view.rows("rate_curves", rate=rate)["estimate"].max() <= 1


def _grows_slowly(view: View, rate: str) -> bool:
    """Whether everything would lie along the diagonal, so that the change in size is the thing to draw."""
    curve = view.rows("rate_curves", rate=rate)
    changes = curve[["spread_lower", "spread_upper"]].sub(curve["size"], axis=0)
    return is_growth(view, rate) and changes.abs().max(axis=None) < _SLOW * np.ptp(curve["size"])


def _change_frame(ax: Axes, leaving: View, title: str) -> None:
    """A difference of logs is a ratio."""
    scale = leaving.labels.scale
    is_ratio = scale is not None and not scale.offset
    label = "Size at t + 1 / size at t" if is_ratio else f"Change in {leaving.labels.modelled_size}"
    style.frame(ax, f"{leaving.size_label} at t", label, title)
    size_axis(ax.xaxis, leaving)
    if is_ratio:
        size_axis(ax.yaxis, leaving)


def _less_size(rows: pd.DataFrame, *columns: str) -> pd.DataFrame:
    return rows.assign(**{column: rows[column] - rows["size"] for column in columns}) if len(rows) else rows


def rate_frame(ax: Axes, view: View, rate: str, title: str) -> None:
    """The axes for a rate against size."""
    leaving = leaving_stage(view, rate)
    arrival = _arrival(view, rate)
    about = view.rows("rates", rate=rate).iloc[0]
    if arrival in view.space.sizes and not len(view.rows("paths", size=rate, kind="survival")):
        style.frame(ax, f"{leaving.size_label} of parent", f"{view.in_stage(arrival).size_label} of offspring", title)
        size_axis(ax.xaxis, leaving)
        size_axis(ax.yaxis, view.in_stage(arrival))
    elif arrival in view.space.sizes:
        transition_frame(ax, leaving, title, view.in_stage(arrival))
    elif arrival is not None:
        is_inherited = not any(
            rate in dict(traits).values() for traits in view.rows("paths", kind="survival")["traits"]
        )
        size_frame(ax, leaving, f"{worded(arrival)} {'of offspring' if is_inherited else 'at t + 1'}", title)
    elif _is_probability(view, rate):
        size_frame(ax, leaving, "Probability", title)
    elif view.rows("rate_curves", rate=rate)["spread_lower"].notna().any():  # a distribution that no path uses
        size_frame(ax, leaving, "Value", title)
    else:
        size_frame(ax, leaving, "Number per individual" if about["form"] == "fitted" else "Rate", title)


def vital_rate(ax: Axes, view: View, rate: str | None = None) -> Drawn:
    rate = style.chosen(rate, drawable_rates(view))
    if len(view.rows("size_densities", rate=rate)):
        return _arriving_sizes(ax, view, rate)
    curve = view.rows("rate_curves", rate=rate)
    data = view.rows("rate_residuals", rate=rate)
    data = data.dropna(subset=["size", "observed"]) if len(data) else data
    is_distribution = curve["spread_lower"].notna().any()
    chance = _is_probability(view, rate)
    arrival = arrival_stage(view, rate)
    alt = _course(view, rate)
    if as_change := _grows_slowly(view, rate):
        _change_frame(ax, leaving_stage(view, rate), _title(view, rate, len(data)))
        curve = _less_size(curve, "estimate", "lower", "upper", "spread_lower", "spread_upper")
        data = _less_size(data, "observed")
    else:
        rate_frame(ax, view, rate, _title(view, rate, len(data)))
    ax.plot(curve["size"], curve["estimate"], color=style.BLUE, zorder=4)
    said = ["The line is the mean" if is_distribution else "The line is the rate"]
    if arrival and arrival.labels.scale:
        said[0] += " on the log scale"
    if len(by_class := view.rows("rate_curves_by_state", rate=rate)):
        said[0] += _at_typical(by_class)
    if curve["lower"].notna().any() and (curve["upper"] > curve["lower"]).any():
        ax.fill_between(curve["size"], curve["lower"], curve["upper"], zorder=3, **style.BAND)
        said[0] += ", with its 95% confidence band"
    if is_distribution:
        for limit in ("spread_lower", "spread_upper"):
            ax.plot(curve["size"], curve[limit], **style.series(1, color=style.BLUE, linewidth=0.8))
        said.append("dashes enclose 90% of individuals")
        if is_growth(view, rate):
            ends = curve["size"].iloc[[0, -1]]
            unchanged = [0, 0] if as_change else ends
            ax.plot(ends, unchanged, color=style.INK, linewidth=0.6, linestyle=(0, (1, 2)), scaley=as_change)
            said.append("the dotted line marks no change")
    if len(data) and not chance:
        said.append(_individuals(ax, data["size"].to_numpy(), data["observed"].to_numpy()))
    if len(bins := _bins(view, rate)) and not is_distribution:
        style.ranges(ax, bins["size"], bins["lower"], bins["upper"], zorder=5, linewidth=0.7)
        ax.plot(bins["size"], bins["observed"], "o", color=style.INK, markersize=2.8, zorder=5)
        said.append(f"black points are observed {'shares' if chance else 'means'} in bins of size, with 95% intervals")
        if len(by_class):  # age and size go together, so the line is no guide to the fit
            ax.plot(bins["size"], bins["fitted"], "x", color=style.VERMILION, markersize=3, zorder=6)
            said.append("crosses are what the model expects of those same individuals")
    if chance:
        ax.set_ylim(-0.03, 1.03)
    elif not is_distribution:
        said += _fit_height(ax, curve, data, bins)
    return Drawn("; ".join(said) + ".", alt)


def _course(view: View, rate: str) -> str:
    """From the smallest size to the largest, in words."""
    first, last = view.rows("rate_curves", rate=rate).dropna(subset="estimate").iloc[[0, -1]].itertuples()
    arrival = arrival_stage(view, rate)
    size = leaving_stage(view, rate).labels.shown_size
    shown = arrival.labels.shown_size if arrival else significant
    start, end = shown(first.estimate, 2), shown(last.estimate, 2)
    return f"{_title(view, rate)}: from {start} at size {size(first.size)} to {end} at {size(last.size)}."


def _at_typical(by_class: pd.DataFrame) -> str:
    axes = in_words([spaced(axis) for axis in by_class["axis"].unique()])
    return " at a typical age" if axes == AGE else f" at typical values of {axes}"


def _title(view: View, rate: str, rows: int = 0) -> str:
    name = worded(view.labels.rate(rate))
    return f"{name} (n = {rows:,})" if rows else name


def _fit_height(ax: Axes, curve: pd.DataFrame, data: pd.DataFrame, bins: pd.DataFrame) -> list[str]:
    """A few large counts, or a band far beyond the data, should not flatten the curve."""
    top = max(curve["estimate"].max(), bins["upper"].max() if len(bins) else 0)
    counts = data["observed"].to_numpy() if len(data) else np.zeros(1)
    top = max(top, counts.max() if counts.max() < 3 * top else max(2 * top, np.quantile(counts, 0.98)))
    if curve["estimate"].min() >= 0 and top > 0:
        ax.set_ylim(-0.03 * top, 1.05 * top)
    hidden = int((counts > 1.05 * top).sum())
    return [f"{counted(hidden, 'value')} up to {brief(counts.max())} left off the top"] if hidden else []


def _individuals(ax: Axes, x: np.ndarray, y: np.ndarray) -> str:
    if len(x) <= _MOST_POINTS:
        opacity = float(np.clip(9 / np.sqrt(len(x)), 0.3, 0.7))
        ax.plot(x, y, "o", color=style.GREY, markersize=2.2, markeredgewidth=0, alpha=opacity, zorder=1)
        return "grey points are individuals"
    counts, *edges = np.histogram2d(x, y, [_edges(x), _edges(y)])
    ax.use_sticky_edges = False
    ax.imshow(
        np.where(counts > 0, counts, np.nan).T, _GREYS, LogNorm(1, max(counts.max(), 2)), aspect="auto",
        origin="lower", extent=(*edges[0][[0, -1]], *edges[1][[0, -1]]), interpolation="none", zorder=1,
    )  # fmt: skip
    ax.autoscale()
    return "grey is the density of individuals, on a log scale"


def _edges(values: np.ndarray, most: int = 48) -> np.ndarray:
    """Whole numbers get whole bins, or stripes would appear."""
    if np.all(values % 1 == 0):
        step = np.ceil((np.ptp(values) + 1) / (most if np.ptp(values) > 3 * most else 3 * most))
        return np.arange(values.min() - 0.5, values.max() + step, step)
    return np.histogram_bin_edges(values, most)


def _arriving_sizes(ax: Axes, view: View, rate: str) -> Drawn:
    curve = view.rows("size_densities", rate=rate)
    data = view.rows("rate_residuals", rate=rate)
    arrival = _arrival(view, rate)
    is_trait = arrival in view.space.traits
    whole_numbers = not is_trait and view.in_stage(arrival).size_axis.whole_numbers
    title = _title(view, rate, len(data))
    if is_trait:
        style.frame(ax, worded(str(arrival)), "Density", title)
    else:
        size_frame(
            ax, view.in_stage(arrival), "Probability" if whole_numbers else density_label(view.in_stage(arrival)), title
        )
    caption = "The line is the model's distribution"
    if len(by_class := view.rows("rate_curves_by_state", rate=rate)):
        caption += _at_typical(by_class)
    if len(data):
        sizes = data["observed"].to_numpy()
        bins = int(np.clip(np.sqrt(len(sizes)), 6, min(24, max(len(np.unique(sizes)) // 2, 6))))
        edges = np.arange(sizes.min() - 0.5, sizes.max() + 1) if whole_numbers else np.histogram_bin_edges(sizes, bins)
        ax.stairs(*np.histogram(sizes, edges, density=True), fill=True, color=style.PALE)
        caption += ", over a histogram of the data"
    likely = np.flatnonzero(curve["density"] >= 1e-4 * curve["density"].max())
    if len(likely):  # the bounds can lie far beyond all recruits
        curve = curve.iloc[max(likely[0] - 1, 0) : likely[-1] + 2]
    line = curve["size_next"].to_numpy(), curve["density"].to_numpy()
    ax.plot(*(line if whole_numbers else smooth_line(*line, fewest=8)), **style.series(0, markers=whole_numbers))
    ax.set_ylim(bottom=0)
    mode = curve["size_next"].iloc[int(curve["density"].fillna(0).argmax())]
    shown = significant(mode, 2) if is_trait else view.in_stage(arrival).labels.shown_size(mode)
    return Drawn(caption + ".", f"The distribution of {view.labels.rate(rate)} peaks at {shown}.")


def residuals(ax: Axes, view: View, rate: str | None = None) -> Drawn:
    rate = style.chosen(rate, checkable_rates(view))
    bins = _bins(view, rate)
    flagged = view.rows("rate_checks", rate=rate, flagged=True).get("check", ())
    size_frame(ax, leaving_stage(view, rate), "Quantile residual", _title(view, rate))
    for level in (-1, 1):
        ax.axhline(level, **style.DOTTED)
    ax.axhline(0, **style.REFERENCE)
    mean, sd = bins["residual_mean"], bins["residual_sd"]
    ax.fill_between(bins["size"], mean - sd, mean + sd, **style.BAND)
    style.ranges(ax, bins["size"], *(mean + side * 1.96 * sd / np.sqrt(bins["n"]) for side in (-1, 1)))
    ax.plot(bins["size"], mean, "o", color=style.INK, markersize=2.8)
    reach = max(1.6, 1.05 * float(np.nanmax((mean.abs() + sd.fillna(0)).to_numpy(), initial=0)))
    ax.set_ylim(-reach, reach)
    caption = (
        "Mean residuals in bins of size, with 95% intervals, and a band of one standard deviation. "
        "Where the model suits the data, the points lie about 0 and the band follows the dotted lines."
    )
    verdict = f"flagged for {', '.join(flagged)}" if len(flagged) else "with no check flagged"
    return Drawn(caption, f"Residuals of {view.labels.rate(rate)} against size, {verdict}.")


def shaped_rates(view: View) -> list[str]:
    """The residuals of a 0/1 outcome are normal by construction, so their shape says nothing."""
    if not view.has("rates", "rate_residuals"):
        return []
    fitted = view.rows("rates", form="fitted")
    names = fitted.loc[(fitted["family"] != "binomial") | fitted["trials"].notna(), "rate"]
    return [name for name in names if view.rows("rate_residuals", rate=name)["residual"].count() > 2]


def residual_quantiles(ax: Axes, view: View, rate: str | None = None) -> Drawn:
    names = shaped_rates(view)[:7] if rate is None else [style.chosen(rate, shaped_rates(view))]
    style.frame(ax, "Normal quantile", "Quantile residual")
    entries = []
    for index, name in enumerate(names):
        ordered = np.sort(view.rows("rate_residuals", rate=name)["residual"].dropna().to_numpy())
        # Evenly spaced on the normal scale, so that the tails keep their points.
        normal = NormalDist()
        count = len(ordered)
        shares = [normal.cdf(z) for z in np.linspace(-1, 1, 61) * normal.inv_cdf(1 - 0.5 / count)]
        ranks = np.unique(np.clip(np.array(shares) * count, 0, count - 1).astype(int))
        expected = [normal.inv_cdf((rank + 0.5) / count) for rank in ranks]
        look = style.series(index, markers=True, linestyle="", markersize=2.2, markeredgewidth=0)
        entries.append((ax.plot(expected, ordered[ranks], **look)[0], view.labels.rate(name)))
    ax.axline((0, 0), slope=1, **style.REFERENCE)
    style.legend(ax, entries)
    caption = "Residuals against normal quantiles: they follow the dashed line where the family has the right shape."
    return Drawn(caption, f"Quantile plots of the residuals of {', '.join(map(view.labels.rate, names))}.")
