"""Establishment for a kernel whose random effects are zero.

Recruits per seed are counted over all plots, but with `(1 | plot)` the kernel has the seeds of a middling plot, and on
a log scale that is fewer than the average. So `sum(recruit)` is multiplied by

    B = Σ offspring(size, with the plot's effects) / Σ offspring(size, with no effects)

over the census's individuals. The kernel then gives the recruits that were seen. With several random factors, each has
the ratio that it adds to those before it. Years need none, since each year has an establishment of its own.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ipmfit.rates.estimator import Units
from ipmfit.rates.model import LIFE_CYCLE, Key, Level, Model, Path, balance_term, free_names
from ipmfit.rates.regression import Regression
from ipmfit.rates.rows import Rows, distinct_rows, label
from ipmfit.rates.values import RateValues, States
from ipmfit.spec.evaluation import Text
from ipmfit.spec.rates import LIFELONG, SIZE, STAGE
from ipmfit.types import Array

_RECRUITS = "sum(recruit)"
_SIZE_CLASSES = 30
_VALUES_AT_ONCE = 1_000_000


@dataclass(frozen=True)
class _Effect:
    """Of one random factor on one coefficient, in each cell."""

    column: str
    rate: str
    term: str
    places: Array  # among the parameters; -1 where the level has none there
    otherwise: Array  # the census's own effect, for a factor with too many levels to list

    def values(self, parameters: Array) -> Array:
        return np.where(self.places >= 0, parameters[:, self.places], self.otherwise)


class _WithEffects(RateValues):
    effects: Sequence[_Effect] = ()

    def _coefficient(self, rate: str, term: str) -> Array:
        effects = [effect for effect in self.effects if (effect.rate, effect.term) == (rate, term)]
        return sum((effect.values(self.parameters) for effect in effects), super()._coefficient(rate, term))


class Balance:
    """Of one rate that is written with `sum(recruit)`. Individuals alike in size and levels share a cell."""

    def __init__(self, model: Model, rate: str, columns: list[str], fits: Sequence[Regression], census: Rows) -> None:
        self.keys = [Key(rate, balance_term(column), "balance") for column in columns]
        self._model = model
        self._columns = columns
        self._paths = _paths_through(model, rate)
        self._rows = np.flatnonzero(census.has(SIZE))
        sizes = census.frame[SIZE].to_numpy(float)[self._rows]
        named = [*columns, STAGE] if model.stage_bounds and STAGE in census else columns
        codes = {column: census.levels(column)[0][self._rows] for column in named}
        size_class = np.digitize(sizes, np.linspace(sizes.min(), sizes.max(), _SIZE_CLASSES))
        self._cell_of_row, first = distinct_rows([size_class, *codes.values()])
        self._individuals = np.bincount(self._cell_of_row)
        self._sizes = np.bincount(self._cell_of_row, sizes) / self._individuals
        self._stages = census.frame[STAGE].to_numpy(object)[self._rows[first]] if STAGE in codes else None
        used = model.uses(*(name for path in self._paths for name in free_names(path.rate)))
        self._effects = [
            effect
            for fit in fits
            for column in columns
            if fit.name in used and column in fit.observed.random
            for effect in _effects(model, fit, column, census.levels(column)[1], codes[column][first])
        ]
        self.inputs = [place for place, key in enumerate(model.keys) if key.rate in used]

    def of(self, parameters: Array, individuals: Array | None = None) -> Array:
        """Members × keys. `individuals` is members × cells, and the census's own by default."""
        parameters = parameters[:, : len(self._model.keys)]  # the balances come after these
        counts = np.broadcast_to(self._individuals if individuals is None else individuals, self._shape(parameters))
        at_once = max(1, _VALUES_AT_ONCE // len(self._sizes))
        runs = [slice(start, start + at_once) for start in range(0, len(parameters), at_once)]
        totals = np.hstack([np.vecdot(self._offspring(parameters[run]), counts[run]) for run in runs])
        with np.errstate(all="ignore"):
            ratios = (totals[1:] / totals[:-1]).T
        return np.where(np.isfinite(ratios) & (ratios > 0), ratios, 1.0)

    def individuals_by_unit(self, units: Units) -> sparse.csr_array:
        """Units × cells."""
        entries = (np.ones(len(self._rows)), (units.of_row[self._rows], self._cell_of_row))
        return sparse.csr_array(entries, shape=(units.count, len(self._sizes)))

    def influence(self, estimate: Array, units: Units) -> Array:
        """Units × keys: what a unit does by counting once more in the sums, with the parameters as they are."""
        by_unit = self.individuals_by_unit(units) @ self._offspring(estimate[None])[:, 0].T
        with np.errstate(all="ignore"):
            return np.nan_to_num(self.of(estimate[None]) * np.diff(by_unit / by_unit.sum(axis=0), axis=1))

    def slopes(self, estimate: Array) -> Array:
        """Parameters × keys."""
        steps = 1e-6 * np.maximum(np.abs(estimate[self.inputs]), 1e-2)
        moved = np.tile(estimate, (len(self.inputs), 1))
        moved[np.arange(len(self.inputs)), self.inputs] += steps
        slopes = np.zeros((len(estimate), len(self.keys)))
        slopes[self.inputs] = (self.of(moved) - self.of(estimate[None])) / steps[:, None]
        return slopes

    def _shape(self, parameters: Array) -> tuple[int, int]:
        return len(parameters), len(self._sizes)

    def _offspring(self, parameters: Array) -> Array:
        """Of an individual of each cell, with the effects of none of the columns, then of one, and so on."""
        found = np.zeros((len(self._columns) + 1, *self._shape(parameters)))
        for path in self._paths:
            at: States = {SIZE: self._sizes, STAGE: Text.single(path.source)}
            leaving = 1.0 if self._stages is None else self._stages == path.source
            for levels, share in self._model.mixture(parameters, *free_names(path.rate)):
                for count, offspring in enumerate(found):
                    values = _WithEffects(self._model, parameters, at, levels)
                    values.effects = [effect for effect in self._effects if effect.column in self._columns[:count]]
                    with np.errstate(all="ignore"):
                        offspring += np.where(leaving, share * values.expression(path.rate), 0)
        return found


def balances(model: Model, fits: Sequence[Regression], census: Rows | None) -> Iterator[Balance]:
    """`model` has no balance among its keys yet."""
    if census is None or not census.has(SIZE).any():
        return
    for rate in (key.rate for key in model.keys if key.term == _RECRUITS):
        used = model.uses(*(name for path in _paths_through(model, rate) for name in free_names(path.rate)))
        random = dict.fromkeys(column for fit in fits if fit.name in used for column in fit.observed.random)
        if columns := [name for name in random if name in census and name not in ("year", LIFELONG, *model.levels)]:
            yield Balance(model, rate, columns, fits, census)


def _paths_through(model: Model, rate: str) -> list[Path]:
    """Those that the census's individuals take."""
    sized = [path for path in model.paths if path.source in model.sized_stages]
    if rate == LIFE_CYCLE:
        return [path for path in sized if _RECRUITS in path.rate]
    return [path for path in sized if rate in model.uses(*free_names(path.rate))]


def _effects(model: Model, fit: Regression, column: str, levels: Sequence[Level], codes: Array) -> Iterator[_Effect]:
    """`codes` gives each cell's level, and is -1 where it has none. A level that the rate never saw has no effect."""
    listed = [model.random_effects(fit.name, column, level) for level in levels]
    in_census = fit.effects_of(column).rename(index=label).reindex([label(level) for level in levels], fill_value=0.0)
    for term, values in in_census.items():
        places = np.array([*(of_level.get(term, -1) for of_level in listed), -1])
        yield _Effect(column, fit.name, str(term), places[codes], np.r_[values, 0.0][codes])
