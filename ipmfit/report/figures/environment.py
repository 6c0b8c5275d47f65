"""Growth in a varying environment: against a setting, in each condition, and what it responds to."""

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from ipmfit.report.break_even import break_even_sentences, setting_label
from ipmfit.report.figures import style
from ipmfit.report.figures.style import Drawn
from ipmfit.report.rounding import between, percent, significant
from ipmfit.report.view import View
from ipmfit.report.words import spaced, worded

_MOST_ROWS = 25


def _stochastic_label(view: View) -> str:
    return f"Stochastic growth rate per {view.labels.step}"


def settings(view: View) -> list[str]:
    if not view.has("environment_along"):
        return []
    return list(view["environment_along"].dropna(subset=["value", "stochastic_lambda"])["setting"].unique())


def growth_along(ax: Axes, view: View, setting: str | None = None) -> Drawn:
    setting = style.chosen(setting, settings(view))
    rows = view.rows("environment_along", setting=setting).sort_values("value")
    style.frame(ax, setting_label(view, setting), _stochastic_label(view))
    ax.axhline(1, **style.REFERENCE)
    line = ax.plot(rows["value"], rows["stochastic_lambda"], **style.series(0, markers=len(rows) <= _MOST_ROWS))[0]
    entries: list[tuple[Artist, str]] = [(line, "long-run growth")]
    caption = f"The long-run growth rate at each value of {setting}, with all else unchanged"
    if rows["lower"].notna().any():
        ax.fill_between(rows["value"], rows["lower"], rows["upper"], **style.BAND)
        caption += ", and its interval"
    caption += "."
    crossings = view.rows("break_even_along", setting=setting)
    if len(crossings) and len(crossings := crossings.dropna(subset="value")):
        ones = np.ones(len(crossings))
        mark = ax.plot(crossings["value"], ones, "D", color=style.VERMILION, markersize=4.5, zorder=5)[0]
        entries.append((mark, f"break-even: {', '.join(significant(value) for value in crossings['value'])}"))
        if rows["lower"].notna().any():  # a limit that is missing lies beyond the range
            limits = crossings["lower"].fillna(rows["value"].min()), crossings["upper"].fillna(rows["value"].max())
            style.ranges(ax, ones, *limits, across=True, color=style.VERMILION, linewidth=1.3, zorder=4)
        style.legend(ax, entries)
    alt = " ".join(break_even_sentences(view, setting)).replace("`", "")
    return Drawn(caption, alt or f"Along {setting}, growth lies {between(rows['stochastic_lambda'])}.")


def entries_with_conditions(view: View) -> list[str]:
    if not view.has("lambda_by_condition"):
        return []
    counts = view["lambda_by_condition"].groupby("entry", sort=False)["lambda"].count()
    return list(counts.index[counts > 1])


def growth_by_condition(ax: Axes, view: View, entry: str | None = None) -> Drawn:
    entry = style.chosen(entry, entries_with_conditions(view))
    rows = view.rows("lambda_by_condition", entry=entry).dropna(subset="lambda")
    caption = "λ if one condition lasted for ever, with anything else that varies at its mean."
    alt = f"Over the conditions of {entry}, λ lies {between(rows['lambda'])}."
    described = view.rows("environment", entry=entry).iloc[0]
    if len(rows) <= _MOST_ROWS and not (described["kind"] == "draw" and rows["value"].notna().all()):
        style.frame(ax, view.labels.growth_rate, worded(entry))
        names = [f"{row.condition} ({percent(row.share)})" for row in rows.itertuples()]
        inches = style.dots(ax, names, rows[["lambda", "lambda", "lambda"]], 1)
        return Drawn(f"{caption} In brackets is each condition's share of the {view.labels.steps}.", alt, inches)
    if rows["value"].notna().all():
        rows = rows.sort_values("value")
        style.frame(ax, worded(described["name"]), view.labels.growth_rate)
        marker = "o" if described["kind"] == "table" else ""
        ax.plot(rows["value"], rows["lambda"], color=style.BLUE, marker=marker, markersize=2.5)
    else:
        style.frame(ax, f"Conditions of {spaced(entry)}, from the worst", view.labels.growth_rate)
        ax.plot(np.arange(len(rows)) + 1, np.sort(rows["lambda"]), "o", color=style.BLUE, markersize=2)
    ax.axhline(1, **style.REFERENCE)
    return Drawn(caption, alt)


def _shifts(view: View) -> pd.DataFrame:
    rows = view.rows("environment_sensitivities", of="mean")
    return rows[rows["per_sd"].notna() & (rows["sensitivity"] != 0)] if len(rows) else rows


def has_several_covariates(view: View) -> bool:
    """A lone bar would say no more than the table."""
    return len(_shifts(view)) > 1


def covariate_sensitivities(ax: Axes, view: View) -> Drawn:
    rows = _shifts(view)
    sd = rows["per_sd"] / rows["sensitivity"]
    style.frame(ax, "Change in stochastic growth")
    inches = style.signed_bars(ax, map(spaced, rows["name"]), rows["per_sd"], sd * rows["lower"], sd * rows["upper"])
    caption = "The change in the stochastic growth rate when a covariate's mean rises by one of its standard deviations"
    return Drawn(
        caption + style.with_intervals(rows["lower"]) + ".", f"The changes lie {between(rows['per_sd'])}.", inches
    )


def has_variance_shares(view: View) -> bool:
    return view.has("variance_among_years") and view["variance_among_years"]["share"].abs().max() > 0


def variance_among_years(ax: Axes, view: View) -> Drawn:
    rows = view["variance_among_years"].dropna(subset="share")
    rows = rows[(rows["rate"] != "(remainder)") | (rows["share"].abs() > 0.005)]
    style.frame(ax, "Share of the variance (%)")
    inches = style.signed_bars(ax, map(view.labels.rate, rows["rate"]), 100 * rows["share"])
    caption = f"Each rate's share of the variance of λ among {view.labels.steps}."
    if (rows["share"] < -0.005).any():
        caption += " A share is negative where a rate's changes offset those of another."
    most = rows.iloc[int(rows["share"].argmax())]
    return Drawn(caption, f"The largest share, {percent(most['share'])}, is {view.labels.rate(most['rate'])}.", inches)


def has_scenarios(view: View) -> bool:
    return view.has("environment_scenarios") and view["environment_scenarios"]["stochastic_lambda"].count() > 1


def environment_scenarios(ax: Axes, view: View) -> Drawn:
    every = view["environment_scenarios"].dropna(subset="stochastic_lambda")
    rows = every.head(_MOST_ROWS)
    names = [
        name.strip("()") if index == 0 else name + ("" if pd.isna(step) else f", step {step:.0f}")
        for index, (name, step) in enumerate(zip(rows["scenario"], rows["at_step"], strict=True))
    ]
    style.frame(ax, _stochastic_label(view))
    inches = style.dots(ax, names, rows[["stochastic_lambda", "lower", "upper"]], 1)
    caption = "The long-run growth rate under each scenario" + style.with_intervals(rows["lower"])
    if len(rows) < len(every):
        caption += f" ({len(rows)} of {len(every)} are drawn)"
    return Drawn(caption + ".", f"The rates lie {between(rows['stochastic_lambda'])}.", inches)
