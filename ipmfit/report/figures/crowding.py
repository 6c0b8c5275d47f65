"""A density-dependent population in other environments."""

from matplotlib.axes import Axes

from ipmfit.report.figures import style
from ipmfit.report.figures.style import Drawn
from ipmfit.report.rounding import between
from ipmfit.report.view import View


def settings(view: View) -> list[str]:
    rows = view.rows("mean_population_along")
    return list(rows.dropna(subset="mean_population")["setting"].unique()) if len(rows) else []


def population_along(ax: Axes, view: View, setting: str | None = None) -> Drawn:
    setting = style.chosen(setting, settings(view))
    rows = view.rows("mean_population_along", setting=setting).sort_values("value")
    style.frame(ax, setting, "Individuals")
    ax.fill_between(rows["value"], rows["low"], rows["high"], **style.BAND)
    style.ranges(ax, rows["value"], rows["lower"], rows["upper"], color=style.BLUE)
    ax.plot(rows["value"], rows["mean_population"], **style.series(0, markers=True))
    ax.set_ylim(bottom=0)
    caption = f"The long-run mean number{style.with_intervals(rows['lower'])}. The band is the range of most steps."
    return Drawn(caption, f"Along {setting}, the mean lies {between(rows['mean_population'])}.")


def has_scenarios(view: View) -> bool:
    return view.has("mean_population_scenarios") and view["mean_population_scenarios"]["mean_population"].notna().any()


def population_scenarios(ax: Axes, view: View) -> Drawn:
    rows = view["mean_population_scenarios"].dropna(subset="mean_population")
    style.frame(ax, "Long-run mean number")
    inches = style.dots(ax, rows["scenario"], rows[["mean_population", "lower", "upper"]], None)
    ax.set_xlim(left=0)
    caption = f"The long-run mean number under each scenario{style.with_intervals(rows['lower'])}."
    return Drawn(caption, f"The means lie {between(rows['mean_population'])}.", inches)
