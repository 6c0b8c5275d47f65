"""What every estimated part of a model offers, so that the bootstrap needs to know none of them."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy import sparse

from ipmfit.rates.model import Key
from ipmfit.types import Array

# Takes how often each unit was drawn, members × units. Gives the estimates, and for each member what went wrong
# ("" if nothing did). The estimates of a member that failed are NaN.
Refit = Callable[[Array], tuple[Array, Array]]


@dataclass(frozen=True)
class Units:
    """What is resampled: each row of a table belongs to one unit, and each unit to one stratum."""

    of_row: Array
    strata: Array  # the number of units in each; units are numbered stratum by stratum

    @property
    def count(self) -> int:
        return int(self.strata.sum())

    @property
    def freedom(self) -> int:
        """With no degrees of freedom, each resample is the table itself, and there is no interval."""
        return self.count - len(self.strata)

    def summing(self, rows: Array) -> sparse.csr_array:
        """The matrix that sums values of these rows by unit."""
        entries = (np.ones(len(rows)), (self.of_row[rows], np.arange(len(rows))))
        return sparse.csr_array(entries, shape=(self.count, len(rows)))


class Estimator(Protocol):
    table: str
    keys: list[Key]
    estimate: Array
    se: Array  # from the model, as R prints it; NaN where there is none
    n: Array

    def refit(self, units: Units) -> Refit: ...

    def influence(self, units: Units) -> Array:
        """How far each estimate moves when a unit counts once more, to first order: units × estimates."""
        ...
