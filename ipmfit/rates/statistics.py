"""Sums and means over the census: those that rates ask for, the means of covariates, the shares of levels."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ipmfit.rates.estimator import Refit, Units
from ipmfit.rates.model import Key
from ipmfit.types import Array


@dataclass(frozen=True)
class Statistic:
    key: Key
    values: Array  # for each row; NaN is skipped
    is_mean: bool


class Statistics:
    def __init__(self, table: str, statistics: Iterable[Statistic]) -> None:
        self.table = table
        self.keys = []
        sums = []
        counts = []
        means = []
        for statistic in statistics:
            known = ~np.isnan(statistic.values)
            self.keys.append(statistic.key)
            sums.append(sparse.csr_array(np.where(known, statistic.values, 0).astype(float)[None]))
            counts.append(known)
            means.append(statistic.is_mean)
        self._is_mean = np.array(means)
        self.n = np.array([known.sum() for known in counts])
        # Many means share a denominator, as the shares of levels do.
        denominators = {known.tobytes(): known for known, is_mean in zip(counts, means, strict=True) if is_mean}
        order = {pattern: len(sums) + index for index, pattern in enumerate(denominators)}
        self._denominator = np.array([order.get(known.tobytes(), 0) for known in counts])
        sums += [sparse.csr_array(known[None].astype(float)) for known in denominators.values()]
        self._columns = sparse.vstack(sums).T.tocsr()
        self._totals = self._columns.sum(axis=0)
        self.estimate = self._from_totals(self._totals[None])[0]
        self.se = np.full(len(self.keys), np.nan)

    def _from_totals(self, totals: Array) -> Array:
        with np.errstate(invalid="ignore", divide="ignore"):
            return totals[:, : len(self.keys)] / np.where(self._is_mean, totals[:, self._denominator], 1)

    def _by_unit(self, units: Units) -> sparse.csr_array:
        return units.summing(np.arange(self._columns.shape[0])) @ self._columns

    def refit(self, units: Units) -> Refit:
        by_unit = self._by_unit(units)
        matrix = by_unit.toarray() if units.count * by_unit.shape[1] < 10_000_000 else by_unit
        return lambda counts: (self._from_totals(counts @ matrix), np.full(len(counts), "", object))

    def influence(self, units: Units) -> Array:
        by_unit = self._by_unit(units)
        influence = by_unit[:, : len(self.keys)].toarray()
        for index in np.flatnonzero(self._is_mean & (self.n > 0)):
            denominator = self._denominator[index]
            influence[:, index] -= self.estimate[index] * by_unit[:, [denominator]].toarray()[:, 0]
            influence[:, index] /= self._totals[denominator]
        return influence
