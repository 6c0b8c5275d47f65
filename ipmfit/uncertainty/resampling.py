"""Resamples as counts of units, and the refit of a whole model to them (Efron and Tibshirani 1993, chapter 6).

Of n units, n are drawn with replacement. The rows of one that is drawn k times have a weight of k in every fit.
"""

import zlib
from dataclasses import dataclass

import numpy as np

from ipmfit.messages import InputError
from ipmfit.rates.estimator import Units
from ipmfit.rates.fitting import Fit
from ipmfit.rates.rows import CENSUS, POOLED, Rows, distinct_rows
from ipmfit.spec.analysis import Analysis
from ipmfit.spec.numerics import BootstrapSpec
from ipmfit.spec.rates import Uncertain
from ipmfit.types import Array
from ipmfit.uncertainty.links import recruit_links

# Each block of replicates has a random stream of its own, so it is the same whichever job draws it.
BLOCK = 250
_COUNTS_AT_ONCE = 1_000_000
FEWEST_UNITS = {"year": 3, "plot": 5}  # for an interval over them


@dataclass(frozen=True)
class Scheme:
    """What is resampled in the census. A second table is always resampled by its `id`."""

    unit: str = "id"
    strata: tuple[str, ...] = ()
    linked: bool = False  # whether the number of recruits follows the seeds

    @classmethod
    def of(cls, spec: BootstrapSpec) -> "Scheme":
        return cls(spec.unit, spec.strata, spec.recruits == "linked")


def schemes_for(analysis: Analysis, tables: dict[str, Rows]) -> dict[Scheme, int]:
    """The scheme that was asked for, and then whole years and whole plots; each with its number of replicates."""
    spec = analysis.bootstrap
    census = tables.get(CENSUS)
    schemes = {Scheme.of(spec): spec.replicates}
    for unit, fewest in FEWEST_UNITS.items():
        if census is None or unit == spec.unit or unit in analysis.covariates or unit not in census:
            continue
        if census.has(unit).all() and len(census.levels(unit)[1]) >= fewest:
            # An interval from a few plots is rough anyway, so half the replicates are enough for it.
            half = max(spec.replicates // 2, min(spec.replicates, 2 * BLOCK))
            schemes[Scheme(unit)] = half if unit == "plot" else spec.replicates
    return schemes


def units_of(rows: Rows, table: str, scheme: Scheme) -> Units:
    """A unit that spans strata counts once in each."""
    columns = (*scheme.strata, scheme.unit) if table in (CENSUS, POOLED) else ("id",)
    codes = []
    for column in columns:
        try:
            codes.append(rows.levels(column)[0])
        except InputError as fault:
            raise fault.at("bootstrap") from None
        if (codes[-1] < 0).any():
            cause = f"`{column}` is missing in {rows.locate(codes[-1] < 0)}, so these rows belong to no unit."
            raise InputError(cause, place="bootstrap", fix="Fill it in, or resample by another column.")
    if len(columns) == 1:
        return Units(codes[0], np.array([codes[0].max() + 1]))
    unit, first = distinct_rows(codes)
    order = np.lexsort([code[first] for code in reversed(codes)])
    stratum = distinct_rows([code[first[order]] for code in codes[:-1]])[0]
    return Units(np.argsort(order)[unit], np.bincount(stratum))


def has_failed(parameters: Array) -> Array:
    """For each member of a batch. One that has failed is NaN throughout."""
    return np.asarray(np.isnan(parameters).all(axis=1)) & (parameters.shape[1] > 0)


def draw_counts(random: np.random.Generator, units: Units, members: int) -> Array:
    """How often each unit is drawn, when each stratum is resampled to its own size."""
    total = units.count
    counts = np.empty((members, total))
    stratified = len(units.strata) > 1
    sizes = np.repeat(units.strata, units.strata) if stratified else total
    starts = np.repeat(np.cumsum(units.strata) - units.strata, units.strata)
    for row in counts:
        drawn = random.integers(sizes, size=total)
        row[:] = np.bincount(drawn + starts if stratified else drawn, minlength=total)
    return counts


def _draw_given(random: np.random.Generator, entry: Uncertain, members: int) -> Array:
    mean = entry.value
    variance = entry.se**2
    if entry.draw == "beta":
        trials = mean * (1 - mean) / variance - 1
        return random.beta(mean * trials, (1 - mean) * trials, members)
    if entry.draw == "gamma":
        return random.gamma(mean**2 / variance, variance / mean, members)
    return random.normal(mean, entry.se, members)


class Resampler:
    """Refits a model to any counts of its units."""

    def __init__(self, fit: Fit, scheme: Scheme) -> None:
        self.fit = fit
        self.scheme = scheme
        tables = dict.fromkeys(estimator.table for estimator in fit.estimators)
        self.units = {table: units_of(fit.tables[table], table, scheme) for table in tables}
        self._links = recruit_links(fit) if scheme.linked else []
        self._refits = [estimator.refit(self.units[estimator.table]) for estimator in fit.estimators]
        self._cells = [balance.individuals_by_unit(self.units[CENSUS]) for balance in fit.balances]

    def refit(self, counts: dict[str, Array], members: int) -> tuple[Array, Array]:
        """The parameters, and each member's first problem. A table with no counts keeps its estimates."""
        parameters = np.tile(self.fit.estimate, (members, 1))
        problems = np.full(members, "", object)
        failed = np.zeros(members, bool)
        for estimator, refit in zip(self.fit.estimators, self._refits, strict=True):
            if estimator.table in counts:
                estimates, troubles = refit(counts[estimator.table])
                parameters[:, self.fit.places(estimator)] = estimates
                fails = np.isnan(estimates[:, 0]) & (troubles != "")
                named = (troubles != "") & ((problems == "") | (fails & ~failed))
                problems[named] = f"{estimator.keys[0].rate}: " + troubles[named]
                failed |= fails
        for balance, cells in zip(self.fit.balances, self._cells, strict=True):
            individuals = counts[CENSUS] @ cells if CENSUS in counts else None
            parameters[:, self.fit.places(balance)] = balance.of(parameters, individuals)
        parameters[failed] = np.nan
        return parameters, problems

    def block(self, seed: int, group: str, block: int, members: int = BLOCK) -> tuple[Array, Array]:
        """The first `members` replicates of one block."""

        def stream(*names: str) -> np.random.Generator:
            return np.random.default_rng([seed, block, *(zlib.crc32(name.encode()) for name in names)])

        # What all groups share is drawn alike in all of them, so that it cancels in their differences.
        shared = {table for table in self.units if table != CENSUS and self.fit.tables[table].shared}
        streams = {table: stream(table, self.scheme.unit, "" if table in shared else group) for table in self.units}
        at_once = max(1, _COUNTS_AT_ONCE // max([1, *(units.count for units in self.units.values())]))
        parts = []
        for start in range(0, members, at_once):
            size = min(at_once, members - start)
            parts.append(self.refit({t: draw_counts(streams[t], units, size) for t, units in self.units.items()}, size))
        parameters, problems = map(np.concatenate, zip(*parts, strict=True))
        for link in self._links:
            link.draw(parameters, stream("recruits", group, str(link.seeds)))
        for key, entry in self.fit.uncertain.items():
            parameters[:, self.fit.model.place[key.rate, key.term]] = _draw_given(
                stream(key.rate, key.term), entry, members
            )
        return parameters, problems
