"""A visit is one plot at one census. This places the rows of a table among the visits."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ipmfit.census.values.neighbours import place_of_years
from ipmfit.types import Array


@dataclass(frozen=True, eq=False)
class Visits:
    """Every plot at every census has a number, whether or not it has rows."""

    of_row: Array
    plot: Array
    """For each visit, the place of its plot in `plots`."""
    census: Array
    """For each visit, the place of its year in `years`."""
    plots: pd.Index
    years: Array
    """Sorted. Rows with no year make a census of their own, which comes last and has no neighbours."""
    after: Array
    """For each visit, the same plot's visit one step later, or -1 if nothing was censused in that year."""
    before: Array

    @classmethod
    def of(cls, rows: pd.DataFrame, step: float) -> "Visits":
        census_of_row, years = pd.factorize(rows["year"].to_numpy(float), sort=True, use_na_sentinel=False)
        if "plot" in rows:
            plot_of_row, plots = pd.factorize(rows["plot"], sort=True, use_na_sentinel=False)
        else:
            plot_of_row = np.zeros(len(rows), int)
            plots = pd.Index([None], dtype="str")
        plot, census = np.divmod(np.arange(len(plots) * len(years)), len(years))

        def shifted(time: float) -> Array:
            other = place_of_years(years + time, years, step)[census]
            return np.where(other >= 0, plot * len(years) + other, -1)

        return cls(plot_of_row * len(years) + census_of_row, plot, census, plots, years, shifted(step), shifted(-step))

    def count(self, rows: Array) -> Array:
        """The number of marked rows in each visit."""
        return np.bincount(self.of_row[rows], minlength=len(self.plot))

    def next_has(self, marked: Array) -> Array:
        """For each visit, whether the plot's visit one step later is marked."""
        return np.asarray(marked[self.after] & (self.after >= 0))

    def previous_has(self, marked: Array) -> Array:
        return np.asarray(marked[self.before] & (self.before >= 0))
