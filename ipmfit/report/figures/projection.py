"""Looking ahead: projections, density-dependent trajectories, scenarios and covariates."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from ipmfit.report.figures import style
from ipmfit.report.figures.steps import ahead_frame
from ipmfit.report.figures.style import Drawn
from ipmfit.report.rounding import between, significant
from ipmfit.report.view import View
from ipmfit.report.words import OUTCOMES

_STARTS = {"observed": "the last census", "given": "the given start", "newborns": "newborns"}
_MOST_SCENARIOS = 40
_COUNTABLE = (1e-30, 1e30)


def countable(numbers: pd.Series) -> pd.Series:
    """Without what has underflowed or overflowed, which no axis can hold."""
    return numbers.where(numbers.between(*_COUNTABLE))


def population_axis(ax: Axes, numbers: pd.Series) -> str:
    """Logarithmic, if the numbers span more than a plain axis can show. Returns words for the caption."""
    if numbers.max() > 30 * numbers.min():
        style.log_axis(ax, "y")
        return ", on a log scale"
    ax.set_ylim(bottom=0)
    return ""


def has_projection(view: View) -> bool:
    return view.has("projection") and countable(view["projection"]["population"]).count() > 1


def projection(ax: Axes, view: View) -> Drawn:
    rows = view["projection"]
    numbers = countable(view["projection"]["population"])
    ahead_frame(ax, view, "Individuals")
    entries = [(ax.plot(rows["step"], numbers, color=style.BLUE)[0], "projected")]
    limits = [countable(rows[f"population_{side}"]) for side in ("lower", "upper")]
    notes = ""
    if limits[0].notna().any():
        ax.fill_between(rows["step"], *limits, **style.BAND)
        notes += " The band is the bootstrap interval, which leaves out good and bad years."
    if "summed_over" in rows and (factor := rows["summed_over"].fillna("").iloc[0]):
        notes += f" Each {factor} is projected by itself, and they are summed."
    stable = countable(rows["if_stable"])
    if (stable / numbers - 1).abs().max() > 0.03:  # or the one line would hide the other
        entries.append((ax.plot(rows["step"], stable, **style.series(1, linewidth=1))[0], "if growing at λ"))
        style.legend(ax, entries)
    scale = population_axis(ax, pd.concat([numbers, *limits]))
    start = _STARTS.get(rows["start"].iloc[0], "the stable distribution")
    first, last = numbers.dropna().iloc[[0, -1]]
    alt = f"The projected population goes from {significant(first)} to {significant(last)}."
    return Drawn(f"The population projected from {start}{scale}.{notes}", alt)


def trajectories(ax: Axes, view: View) -> Drawn:
    rows = view["trajectories"]
    settled = view.quantity("equilibrium_population")
    rows = rows.assign(population=countable(rows["population"]))
    if settled.known:  # once all have arrived, more of the same would only squeeze the approach
        moving = rows.loc[(rows["population"] / settled.estimate - 1).abs() > 0.005, "step"]
        rows = rows[rows["step"] <= max(10, 1.2 * np.max(moving.to_numpy(), initial=0))]
        ax.axhline(settled.estimate, **style.REFERENCE)
    else:
        rows = rows[(rows["step"] <= 200) & (rows["population"] > 1e-3)]
        if rows["outcome"].isin(["cycle", "fluctuation"]).all():  # more than two of these make a tangle
            rows = rows[rows["start"].isin([rows["start"].min(), rows["start"].max()])]
    ahead_frame(ax, view, "Individuals")
    for index, (_, run) in enumerate(rows.groupby("start")):
        ax.plot(run["step"], run["population"], **style.series(index, linewidth=1, linestyle="-"))
    scale = population_axis(ax, rows["population"])
    caption = f"The population from {rows['start'].nunique()} starting numbers{scale}."
    outcomes = [OUTCOMES[outcome] for outcome in view["trajectories"]["outcome"].unique()]
    alt = f"From these starts, the population {', or '.join(outcomes)}."
    if settled.known:
        caption += " The dashed line is the equilibrium."
    return Drawn(caption, alt)


def has_scenarios(view: View) -> bool:
    return view.has("scenarios") and view["scenarios"][view.main_quantity].notna().any()


def scenarios(ax: Axes, view: View) -> Drawn:
    name = view.main_quantity
    every = view["scenarios"]
    rows = every.dropna(subset=name).head(_MOST_SCENARIOS)
    numbers = np.vstack([view.quantity(name), rows[[name, f"{name}_lower", f"{name}_upper"]].to_numpy(float)])
    shown = "Equilibrium population" if view.density_dependent else view.labels.growth_rate
    style.frame(ax, shown)
    inches = style.dots(ax, ["as it is", *rows["scenario"]], numbers, None if view.density_dependent else 1)
    if view.density_dependent:
        ax.set_xlim(left=0)
    caption = f"{'The equilibrium' if view.density_dependent else 'λ'} under each scenario"
    caption += style.with_intervals(numbers[1:, 1])
    if len(rows) < len(every):
        caption += f" ({len(rows)} of {len(every)} are drawn)"
    best = rows.iloc[int(rows[name].argmax())]
    return Drawn(
        caption + ".", f"The highest value, {significant(best[name], 4)}, is under {best['scenario']}.", inches
    )


def covariates(view: View) -> list[str]:
    return list(view["along"].dropna(subset=view.main_quantity)["covariate"].unique()) if view.has("along") else []


def along(ax: Axes, view: View, covariate: str | None = None) -> Drawn:
    covariate = style.chosen(covariate, covariates(view))
    rows = view.rows("along", covariate=covariate)
    column = view.main_quantity
    name = "λ"
    label = view.labels.growth_rate
    reference = 1
    if view.density_dependent:
        name, label, reference = "the equilibrium", "Equilibrium population", 0
    inches = None
    if rows["value"].notna().all():
        rows = rows.sort_values("value")
        style.frame(ax, covariate, label)
        ax.axhline(reference, **style.REFERENCE)
        ax.plot(rows["value"], rows[column], **style.series(0, markers=True))
    else:
        style.frame(ax, label, covariate)
        inches = style.dots(ax, rows["level"], rows[[column] * 3], reference)
    alt = f"Along {covariate}, {name} lies {between(rows[column])}."
    caption = f"{'The equilibrium' if view.density_dependent else 'λ'} at each value of {covariate}"
    return Drawn(f"{caption}, with all else unchanged.", alt, inches)
