"""The matrix A of the columns whose coefficients are integrated over, and the sums over rows that involve it.

A has any fixed columns first, then those of the smaller random factors, and last those of the largest. It is sparse,
and so is each map from the weights of the rows to a part of Aᵀ diag(weights) A.
"""

from itertools import product

import numpy as np
from scipy import sparse

from ipmfit.rates.likelihood import Likelihood
from ipmfit.rates.mixed.arrow import Arrow, Scale, join, split
from ipmfit.rates.mixed.factors import RandomFactor
from ipmfit.types import Array

_DENSE_IF_FILLED = 1 / 32
_MOST_DENSE_ENTRIES = 2_000_000


class _Sums:
    """A linear map from rows to sums, kept in whichever form is quick."""

    def __init__(self, entries: list[tuple[Array, Array]], size: int, rows: int) -> None:
        """Each entry has, for every row, the sum that it goes to and its weight there."""
        places = np.concatenate([np.zeros(0, int), *(place for place, _ in entries)])
        weights = np.concatenate([np.zeros(0), *(weight for _, weight in entries)])
        self.matrix = sparse.csr_array((weights, (places, np.tile(np.arange(rows), len(entries)))), (size, rows))
        is_dense = len(entries) >= _DENSE_IF_FILLED * size and size * rows <= _MOST_DENSE_ENTRIES
        self._dense = self.matrix.toarray() if is_dense else None
        self._transposed = self.matrix.T

    def of(self, values: Array) -> Array:
        return (self.matrix @ values.T).T if self._dense is None else values @ self._dense.T

    def to_rows(self, sums: Array) -> Array:
        """The transposed map."""
        return (self._transposed @ sums.T).T if self._dense is None else sums @ self._dense


class Columns:
    """`rows` picks the census's rows that the likelihood has. With `with_fixed`, as for REML, A has the fixed terms."""

    def __init__(self, likelihood: Likelihood, factors: list[RandomFactor], rows: Array, *, with_fixed: bool) -> None:
        self.likelihood = likelihood
        self.factors = factors
        self.fixed = likelihood.bases[0].shape[1] if with_fixed else 0
        self.largest = max(factors, key=lambda factor: factor.width * len(factor.levels))
        self._smaller = [factor for factor in factors if factor is not self.largest]
        self.places: dict[RandomFactor, Array] = {}  # of each factor's columns: effects × levels
        self.size = self.fixed
        for factor in (*self._smaller, self.largest):
            self.places[factor] = self.size + np.arange(factor.width * len(factor.levels)).reshape(factor.width, -1)
            self.size += self.places[factor].size
        self.corner = self.size - self.places[self.largest].size
        ends = np.cumsum([len(factor.entries[0]) for factor in factors])
        self.spreads_of = {f: slice(end - len(f.entries[0]), end) for f, end in zip(factors, ends, strict=True)}
        self.is_sd = np.concatenate([np.equal(*factor.entries) for factor in factors])  # among the spreads
        self._plan_sums(rows)

    def _plan_sums(self, rows: Array) -> None:
        def entries_of(factor: RandomFactor) -> list[tuple[Array, Array]]:
            terms = factor.terms[rows] @ factor.transform
            return list(zip(self.places[factor][:, factor.codes[rows]] - self.fixed, terms.T, strict=True))

        smaller = [entry for factor in self._smaller for entry in entries_of(factor)]
        largest = entries_of(self.largest)
        random = self.size - self.fixed
        among_smaller = self.corner - self.fixed
        among_largest = self.size - self.corner
        self.random = _Sums(smaller + largest, random, len(rows))
        # A row for each of the smaller factors' columns, against all the random ones; and then the blocks.
        pairs = [(a * random + b, left * right) for (a, left), (b, right) in product(smaller, smaller + largest)]
        self._first_block = among_smaller * random
        for (effect, (_, left)), (place, right) in product(enumerate(largest), largest):
            pairs.append((self._first_block + effect * among_largest + place - among_smaller, left * right))
        self._pairs = _Sums(pairs, self._first_block + self.largest.width * among_largest, len(rows))

    @property
    def spreads(self) -> int:
        return len(self.is_sd)

    def split(self, vector: Array) -> tuple[Array, Array]:
        return split(vector, self.largest.width, self.corner)

    def enclosing_units(self, unit_of_row: Array) -> Array:
        """For each column, the unit that its level lies within, as a year does when years are resampled; or else -1."""
        units = np.full(self.size, -1)
        for factor in self.factors:
            unit_of_level = np.zeros(len(factor.levels), int)
            unit_of_level[factor.codes] = unit_of_row
            if (unit_of_level[factor.codes] == unit_of_row).all():
                units[self.places[factor]] = unit_of_level
        return units

    def summed(self, values: Array) -> Array:
        """Aᵀ values."""
        random = self.random.of(values)
        return np.hstack([values @ self.likelihood.bases[0], random]) if self.fixed else random

    def linear(self, effects: Array) -> Array:
        """A effects."""
        random = self.random.to_rows(effects[:, self.fixed :])
        return random + effects[:, : self.fixed] @ self.likelihood.bases[0].T if self.fixed else random

    def gram(self, weights: Array) -> Arrow:
        """Aᵀ diag(weights) A."""
        members = len(weights)
        fixed = self.fixed
        corner = self.corner
        width, levels = self.places[self.largest].shape
        pairs = self._pairs.of(weights)
        top = np.empty((members, corner, self.size))
        top[:, fixed:, fixed:] = pairs[:, : self._first_block].reshape(members, corner - fixed, self.size - fixed)
        if fixed:
            top[:, :fixed, :fixed] = self.likelihood.cross(weights)
            for place, column in enumerate(self.likelihood.bases[0].T):
                top[:, place, fixed:] = self.random.of(weights * column)
            top[:, fixed:, :fixed] = top[:, :fixed, fixed:corner].mT
        blocks = np.ascontiguousarray(pairs[:, self._first_block :]).reshape(members, width, width, levels)
        return Arrow(top[:, :, :corner], top[:, :, corner:].reshape(members, corner, width, levels), blocks)

    def leverage(self, matrix: Arrow) -> Array:
        """The diagonal of A matrix Aᵀ."""
        members = len(matrix.corner)
        fixed = self.fixed
        side = matrix.side.reshape(members, self.corner, self.size - self.corner)
        top = np.concatenate([matrix.corner, 2 * side], axis=2)  # an entry off the diagonal has a mirror image
        top[:, :fixed, fixed : self.corner] *= 2
        leverage = self._pairs.to_rows(join(top[:, fixed:, fixed:].reshape(members, -1), matrix.blocks))
        for place in range(fixed):
            leverage = leverage + self.likelihood.bases[0][:, place] * self.linear(top[:, place])
        return leverage

    def scale(self, spreads: Array) -> Scale:
        """Λ, which turns standard normal modes into effects."""
        corner = np.tile(np.eye(self.corner), (len(spreads), 1, 1))
        for factor in self._smaller:
            rows, columns = self.places[factor][factor.entries[0]], self.places[factor][factor.entries[1]]
            corner[:, rows, columns] = spreads[:, self.spreads_of[factor], None]
        return Scale(corner, self.largest.root(spreads[:, self.spreads_of[self.largest]]))

    def by_spreads(self, products: list[tuple[Array, Array]], less: Scale) -> Array:
        """The slope in each spread, of a function whose slope in Λ is a sum of outer products, less a matrix."""
        corner = -less.corner
        block = -less.block
        for left, right in products:
            left_corner, left_levels = self.split(left)
            right_corner, right_levels = self.split(right)
            corner += left_corner[:, :, None] * right_corner[:, None]
            block += left_levels @ right_levels.mT
        slopes = np.empty((len(block), self.spreads))
        slopes[:, self.spreads_of[self.largest]] = block[:, self.largest.entries[0], self.largest.entries[1]]
        for factor in self._smaller:
            rows, columns = self.places[factor][factor.entries[0]], self.places[factor][factor.entries[1]]
            slopes[:, self.spreads_of[factor]] = corner[:, rows, columns].sum(axis=2)
        return slopes
