"""Merges the rows that no fit can tell apart, so that a refit works on few cells and not on many rows."""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from ipmfit.rates.likelihood import Batch
from ipmfit.rates.observations import Observations
from ipmfit.rates.rows import distinct_rows
from ipmfit.types import Array

_WORTH_MERGING = 0.8  # the share of the rows that may be left


class Cells:
    """Under a normal family, two points with the mean and the variance of a cell's sizes stand for all of them."""

    def __init__(self, observed: Observations, y: Array, *, is_normal: bool) -> None:
        self.y = y
        self.trials = observed.trials
        self.is_normal = is_normal
        columns = [column for matrix in observed.matrices for column in matrix.T]
        columns += [observed.offset, *(codes for codes, _ in observed.random.values())]
        if not is_normal:
            columns.append(y)
        self.of_row, first = distinct_rows([column for column in columns if np.ptp(column) > 0] or columns[:1])
        self.rows = np.tile(first, 2) if is_normal else first  # the row whose terms each point has
        self.merged = len(self.rows) < _WORTH_MERGING * len(y)
        if not self.merged:
            self.of_row = self.rows = np.arange(len(y))

    def weigher(self, unit_of_row: Array, units: int) -> Callable[[Array], Batch]:
        """A function from the counts of units to the weights of cells."""
        trials = self.trials
        y = self.y
        if not self.merged and (trials == 1).all():
            return lambda counts: Batch(counts.take(unit_of_row, axis=1), y)
        if not self.merged:
            return lambda counts: Batch(counts.take(unit_of_row, axis=1) * trials, y)
        moments = [trials, y, y * y] if self.is_normal else [trials]
        shape = (self.of_row.max() + 1, units)
        summing = sparse.vstack([sparse.csr_array((moment, (self.of_row, unit_of_row)), shape) for moment in moments])
        if summing.shape[0] * units < 20 * summing.nnz:
            summing = summing.toarray()

        def weigh(counts: Array) -> Batch:
            sums = np.ascontiguousarray(counts @ summing.T)
            return _two_points(*np.split(sums, 3, axis=1)) if self.is_normal else Batch(sums, y[self.rows])

        return weigh


def _two_points(weights: Array, sums: Array, squares: Array) -> Batch:
    divisor = np.maximum(weights, 1e-300)
    mean = sums / divisor
    spread = np.sqrt(np.maximum(squares / divisor - mean * mean, 0))
    return Batch(np.hstack([weights, weights]) / 2, np.hstack([mean - spread, mean + spread]))
