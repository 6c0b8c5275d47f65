"""Axes of time. Where a step is a known number of years, things are drawn at their steps and the ticks give years."""

from collections.abc import Sequence

from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, Locator, MaxNLocator

from ipmfit.report.figures import style
from ipmfit.report.rounding import brief
from ipmfit.report.view import View
from ipmfit.report.words import worded


def ahead_frame(ax: Axes, view: View, y: str, title: str = "") -> None:
    """As `style.frame`, with the future along the bottom."""
    style.frame(ax, f"{worded(_unit(view))} ahead", y, title)
    _steps_axis(ax, view)


def age_frame(ax: Axes, view: View, y: str) -> None:
    style.frame(ax, f"Age ({_unit(view)})", y)
    _steps_axis(ax, view)


def _unit(view: View) -> str:
    return "years" if view.labels.counts_years else view.labels.steps


def _steps_axis(ax: Axes, view: View) -> None:
    if view.labels.counts_years:
        years = view.labels.years_per_step
        ax.xaxis.set_major_locator(_RoundYears(years))
        ax.xaxis.set_major_formatter(FuncFormatter(lambda steps, _: brief(round(steps * years, 9))))
    else:
        style.number_axis(ax.xaxis, whole=True)


class _RoundYears(Locator):
    def __init__(self, years_per_step: float) -> None:
        self.years_per_step = years_per_step

    def __call__(self) -> Sequence[float]:
        assert self.axis is not None
        first, last = (steps * self.years_per_step for steps in self.axis.get_view_interval())
        return [years / self.years_per_step for years in MaxNLocator(6, steps=[1, 2, 5, 10]).tick_values(first, last)]
