"""An axis of size, with the discrete stages, and the end classes that matter, set apart in strips of their own."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from ipmfit.report.figures.sizes import measurement_text, round_sizes
from ipmfit.report.figures.style import SMALL_POINTS, fixed_ticks, plain
from ipmfit.report.rounding import decimals_for, fixed
from ipmfit.report.view import View
from ipmfit.spec.wording import LogScale

PIXELS, STRIP_PIXELS, GAP_PIXELS = 300, 13, 4
END_CLASSES = ("below", "above")
_NOTABLE_SHARE = 0.01


def negligible_ends(view: View) -> list[str]:
    """The end classes with under 1% of the sized individuals of the stable population, and of their value."""
    sized = view["mesh"][view["mesh"]["kind"] != "stage"]
    numbers = sized["stable_share"].groupby(sized["kind"]).sum()
    values = (sized["stable_share"] * sized["reproductive_value"]).groupby(sized["kind"]).sum()
    notable = (numbers > _NOTABLE_SHARE * numbers.sum()) | (values > _NOTABLE_SHARE * values.sum())
    return [kind for kind in END_CLASSES if kind in notable.index and not notable[kind]]


@dataclass(frozen=True, eq=False)
class States:
    rows: pd.DataFrame  # those that are drawn, of the `mesh` table or of another that has its columns
    drawn: np.ndarray  # for each of the table's rows, whether it is among them
    bounds: tuple[float, float]
    scale: LogScale | None
    whole_numbers: bool
    has_slivers: bool

    @classmethod
    def of(cls, view: View, rows: pd.DataFrame | None = None, *, stages: bool = True) -> Self:
        """In the view of a stage, `rows` may hold other stages too, which are left out."""
        rows = view["mesh"] if rows is None else rows
        left_out = negligible_ends(view) if stages else [*negligible_ends(view), "stage"]
        drawn = ~rows["kind"].isin(left_out).to_numpy()
        if view.stage is not None:
            drawn &= (rows["stage"] == view.stage).to_numpy()
        axis = view.size_axis
        lower, upper = axis.bounds
        if axis.whole_numbers:  # each is drawn as a cell about itself
            lower = np.ceil(lower) - 0.5
            upper = np.floor(upper) + 0.5
        return cls(rows[drawn], drawn, (lower, upper), view.labels.scale, axis.whole_numbers, bool(axis.slivers))

    @cached_property
    def inside(self) -> np.ndarray:
        return (self.rows["kind"] == "size").to_numpy()

    @cached_property
    def nodes(self) -> np.ndarray:
        return self.rows["size"].to_numpy()[self.inside]

    @cached_property
    def widths(self) -> np.ndarray:
        return self.rows["width"].to_numpy()[self.inside]

    @property
    def edges(self) -> np.ndarray:
        return self.bounds[0] + np.r_[0, np.cumsum(self.widths)]

    @property
    def pixel(self) -> float:
        return (self.bounds[1] - self.bounds[0]) / PIXELS

    @property
    def strip(self) -> float:
        """The width of a strip, in units of size."""
        return STRIP_PIXELS * self.pixel

    @cached_property
    def names(self) -> list[str]:
        """Of the states that are apart, in their order."""
        apart = self.rows[~self.inside]
        return list(apart["stage"].where(apart["kind"] == "stage", apart["kind"]))

    @property
    def has_below(self) -> bool:
        """That strip comes before the sizes, and all the others after them."""
        return bool(self.rows["kind"].iloc[0] == "below")

    @property
    def size_pixels(self) -> slice:
        """Where the sizes lie in a picture."""
        start = STRIP_PIXELS + GAP_PIXELS if self.has_below else 0
        return slice(start, start + PIXELS)

    @cached_property
    def places(self) -> np.ndarray:
        """The middle of each strip."""
        step = (STRIP_PIXELS + GAP_PIXELS) * self.pixel
        before = [self.bounds[0] - step + self.strip / 2] if self.has_below else []
        after = self.bounds[1] + step * np.arange(1, len(self.names) - len(before) + 1) - self.strip / 2
        return np.r_[before, after]

    @property
    def extent(self) -> tuple[float, float]:
        ends = [*self.bounds, *(self.places - self.strip / 2), *(self.places + self.strip / 2)]
        return min(ends), max(ends)

    def mark(self, ax: Axes, which: str) -> None:
        """Numbers along the sizes and names at the strips."""
        numbers = {}
        for size, text in self._numbers().items():
            room = self.pixel * (10 + 5 * len(text) if which == "x" else 15)
            if np.all(np.abs(self.places - size) > room):
                numbers[size] = text
        axis = getattr(ax, f"{which}axis")
        fixed_ticks(axis, [*numbers, *self.places], [*numbers.values(), *(plain(name, 16) for name in self.names)])
        points = SMALL_POINTS - 1 if len(self.names) > 3 else SMALL_POINTS
        for tick in axis.get_major_ticks()[len(numbers) :] if self.names else ():
            tick.label1.set(rotation=90 if which == "x" else 0, fontstyle="italic", fontsize=points)
        getattr(ax, f"set_{which}lim")(self.extent)
        ax.spines["bottom" if which == "x" else "left"].set_bounds(*self.bounds)

    def _numbers(self) -> dict[float, str]:
        lower = self.bounds[0] - 1e-6 * self.pixel
        upper = self.bounds[1] + 1e-6 * self.pixel
        if self.scale:
            return {size: measurement_text(self.scale, size) for size in round_sizes(self.scale, lower, upper)}
        sizes = np.asarray(MaxNLocator(6, steps=[1, 2, 5, 10], integer=self.whole_numbers).tick_values(*self.bounds))
        decimals = decimals_for(sizes[1] - sizes[0], 1)
        return {size: fixed(size, decimals) for size in sizes if lower <= size <= upper}

    def explained(self) -> str:
        """What the strips are, for a caption."""
        kinds = set(self.rows["kind"])
        apart = []
        if ends := [kind for kind in END_CLASSES if kind in kinds]:
            apart.append(f"the sizes {' and '.join(ends)} the bounds")
        if "stage" in kinds:
            apart.append("the discrete stages")
        return f"Set apart are {', and '.join(apart)}." if apart else ""
