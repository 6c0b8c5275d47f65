"""Axes of size. Where size is a logarithm, things are drawn at their logs and the ticks give the measurements."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.ticker import FuncFormatter, Locator, MaxNLocator

from ipmfit.report.figures import style
from ipmfit.report.rounding import brief, scientific
from ipmfit.report.view import View
from ipmfit.spec.wording import LogScale

_MOST_TICKS = 7
_LARGEST_POWER = 100  # of ten. Bounds that were given on the wrong scale can go far beyond it


def size_frame(ax: Axes, view: View, y: str, title: str = "") -> None:
    """As `style.frame`, with size along the bottom."""
    style.frame(ax, view.size_label, y, title)
    size_axis(ax.xaxis, view)


def transition_frame(ax: Axes, view: View, title: str, arrival: View | None = None) -> None:
    """The size at the next census against the size now. `arrival` is the stage that is arrived in, if another."""
    arrival = arrival or view
    style.frame(ax, f"{view.size_label} at t", f"{arrival.size_label} at t + 1", title)
    size_axis(ax.xaxis, view)
    size_axis(ax.yaxis, arrival)


def size_axis(axis: Axis, view: View) -> None:
    """Any axis that is labelled `view.labels.size` needs this, after `style.frame`."""
    if scale := view.labels.scale:
        axis.set_major_locator(_RoundMeasurements(scale))
        axis.set_major_formatter(FuncFormatter(lambda size, _: measurement_text(scale, size)))
    elif view.size_axis.whole_numbers:
        style.number_axis(axis, whole=True)


def density_label(view: View) -> str:
    return "Density on the log scale" if view.labels.scale else "Density"


def measurement_text(scale: LogScale, size: float) -> str:
    measurement = round(scale.measurement(size), 12) if scale.offset else scale.measurement(size)
    return scientific(measurement) if measurement > 999_999 else brief(measurement)


def round_sizes(scale: LogScale, lower: float, upper: float) -> list[float]:
    """The sizes within these limits whose measurements are round numbers."""
    smallest = scale.measurement(lower)
    largest = min(scale.measurement(upper), 10.0**_LARGEST_POWER)
    if largest + scale.offset < 6.5 * (smallest + scale.offset):
        measurements = list(MaxNLocator(5, steps=[1, 2, 5, 10], min_n_ticks=3).tick_values(smallest, largest))
        return [scale.size(value) for value in measurements if smallest <= value <= largest]
    powers = 10.0 ** np.arange(-_LARGEST_POWER, _LARGEST_POWER + 1)
    zero = [0.0] if scale.offset and smallest <= 0 else []
    smallest = max(smallest, 0.99 * scale.offset)  # below the offset, the ticks would crowd at zero
    for multiples in ((1, 2, 5), (1, 3), (1,)):
        measurements = [value for value in np.outer(powers, multiples).ravel() if smallest <= value <= largest]
        if len(measurements) <= _MOST_TICKS:
            break
    every = max(1, int(np.ceil(len(measurements) / _MOST_TICKS)))
    return [scale.size(value) for value in (*zero, *measurements[::every])]


class _RoundMeasurements(Locator):
    def __init__(self, scale: LogScale) -> None:
        self.scale = scale

    def __call__(self) -> Sequence[float]:
        assert self.axis is not None
        return self.tick_values(*sorted(self.axis.get_view_interval()))

    def tick_values(self, vmin: float, vmax: float) -> Sequence[float]:
        return round_sizes(self.scale, vmin, vmax)
