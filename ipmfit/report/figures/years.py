"""Good and bad years, the risk that they bring, and the model against the years that were seen."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from ipmfit.report.claims import risk_sources
from ipmfit.report.figures import style
from ipmfit.report.figures.projection import countable, population_axis
from ipmfit.report.figures.sizes import size_frame
from ipmfit.report.figures.steps import ahead_frame
from ipmfit.report.figures.style import Drawn
from ipmfit.report.rounding import between, chance
from ipmfit.report.view import View
from ipmfit.report.words import RISK_COVERS, RISK_SOURCES, threshold_words


def yearly_growth(ax: Axes, view: View) -> Drawn:
    rows = view["lambda_by_year"]
    stochastic = view.quantity("stochastic_lambda")
    style.frame(ax, "Year", view.labels.growth_rate)
    ax.axhline(1, **style.REFERENCE)
    style.ranges(ax, rows["year"], rows["lower"], rows["upper"], color=style.BLUE)
    entries = [(ax.plot(rows["year"], rows["lambda"], "o", color=style.BLUE)[0], "each year")]
    if stochastic.known:
        entries.append((ax.axhline(stochastic.estimate, color=style.VERMILION, linewidth=1), "stochastic growth rate"))
    style.year_axis(ax.xaxis, rows["year"])
    style.legend(ax, entries)
    caption = "λ of each year's kernel, dated at the start of its interval"
    caption += style.with_intervals(rows["lower"])
    return Drawn(caption + ".", f"The yearly λ lies {between(rows['lambda'])}.")


def stochastic_elasticities(ax: Axes, view: View) -> Drawn:
    rows = view.rows("stochastic_elasticities", of="rate")
    style.frame(ax, "Elasticity of stochastic growth")
    inches = style.signed_bars(ax, map(view.labels.rate, rows["name"]), rows["elasticity"])
    caption = "The per cent change in the stochastic growth rate when a rate is 1% higher in every year."
    return Drawn(caption, f"The elasticities lie {between(rows['elasticity'])}.", inches)


def thresholds(view: View) -> list[str]:
    return list(view["risk"]["threshold"].unique()) if view.has("risk") else []


def risk(ax: Axes, view: View, threshold: str | None = None) -> Drawn:
    threshold = style.chosen(None if threshold is None else str(threshold), thresholds(view))
    rows = view.rows("risk", threshold=threshold)
    ahead_frame(ax, view, "Risk", f"Below {threshold_words(threshold)}")
    rows = rows.set_index("source").loc[risk_sources(view)].reset_index()  # the one to quote gets the solid line
    style.curves(ax, rows, "source", "step", "probability", lambda source: RISK_SOURCES[source])
    top = min(max(rows["probability"].max(), 0.05), 1)
    ax.set_ylim(-0.03 * top, 1.05 * top)
    caption = "The chance of having fallen below the threshold at least once. The solid line is with "
    caption += f"{RISK_COVERS[risk_sources(view)[0]]}."
    return Drawn(caption, f"By the end, the highest of the risks is {chance(rows['probability'].max())}.")


def future_population(ax: Axes, view: View) -> Drawn:
    source = next(name for name in RISK_SOURCES if len(view.rows("risk_population", source=name)))
    rows = view.rows("risk_population", source=source)
    suffix, label = ("", "Individuals") if rows["median"].notna().any() else ("_share", "Share of the start")
    median, lower, upper = (countable(rows[name + suffix]) for name in ("median", "lower", "upper"))
    ahead_frame(ax, view, label)
    ax.plot(rows["step"], median, color=style.BLUE)
    ax.fill_between(rows["step"], lower, upper, **style.BAND)
    scale = population_axis(ax, pd.concat([median, lower, upper]))
    caption = f"The median and the central range of the simulated populations{scale}, with {RISK_COVERS[source]}."
    return Drawn(caption, f"The median population lies {between(median)}.")


def has_predictions(view: View) -> bool:
    return view.has("predictions") and view["predictions"]["predicted_growth"].notna().any()


def predicted_growth(ax: Axes, view: View) -> Drawn:
    rows = view["predictions"]
    has_recruits = rows["recruits"].notna().any()
    style.frame(ax, "Year", "Growth in numbers" if has_recruits else "Share surviving")
    if has_recruits:
        ax.axhline(1, **style.REFERENCE)
    seen = ax.plot(rows["year"], rows["observed_growth"], "o", color=style.INK, zorder=3)[0]
    look = style.series(0, markers=True, markerfacecolor="white", markersize=3.5)
    style.legend(ax, [(seen, "observed"), (ax.plot(rows["year"], rows["predicted_growth"], **look)[0], "predicted")])
    style.year_axis(ax.xaxis, rows["year"])
    counted = "Survivors and recruits" if has_recruits else "Survivors"
    caption = f"{counted} per individual in each interval, as seen and as predicted from the other intervals."
    if not has_recruits:
        caption += " The census has no recruits to compare with."
    alt = f"What was seen lies {between(rows['observed_growth'])}; predicted, {between(rows['predicted_growth'])}."
    return Drawn(caption, alt)


def predicted_sizes(ax: Axes, view: View) -> Drawn:
    bins = view["prediction_sizes"].groupby(["lower", "upper"], as_index=False)[["observed", "predicted"]].sum()
    edges = np.r_[bins["lower"], bins["upper"].iloc[-1]]
    size_frame(ax, view, "Individuals")
    seen = ax.stairs(bins["observed"], edges, fill=True, color=style.PALE)
    predicted = ax.stairs(bins["predicted"], edges, color=style.BLUE, linewidth=1.1)
    style.legend(ax, [(seen, "observed"), (predicted, "predicted")])
    alt = f"Histograms of {bins['observed'].sum():,.0f} observed and {bins['predicted'].sum():,.0f} predicted sizes."
    return Drawn("Sizes at the end of each interval, summed over the intervals.", alt)


def has_history(view: View) -> bool:
    return view.has("lambda_history") and view["lambda_history"]["lambda"].count() > 1


def history(ax: Axes, view: View) -> Drawn:
    rows = view["lambda_history"]
    style.frame(ax, "Last census used", view.labels.growth_rate)
    ax.axhline(1, **style.REFERENCE)
    ax.fill_between(rows["year"], rows["lower"], rows["upper"], **style.BAND)
    ax.plot(rows["year"], rows["lambda"], **style.series(0, markers=True))
    style.year_axis(ax.xaxis, rows["year"])
    caption = "λ as it would have been estimated after each census, with its interval by the delta method."
    return Drawn(caption, f"As the years came in, λ lay {between(rows['lambda'])}.")
