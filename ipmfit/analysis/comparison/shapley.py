"""Shapley values: what each of several changes adds to their joint effect, averaged over the orders of making them.

    φ_i = Σ over the sets S without i of  |S|! (n − |S| − 1)! / n!  ×  (f(S and i) − f(S))

They sum to f(all) − f(none). With many changes the orders are sampled, each with its reverse, and they still do.
"""

from collections.abc import Callable
from functools import cache
from itertools import combinations
from math import comb

import numpy as np

from ipmfit.types import Array

MOST_EXACT = 10
_SAMPLED_ORDERS = 40

Effect = Callable[[frozenset[int]], Array]  # of the changes with these numbers


def shapley_values(effect: Effect, count: int) -> Array:
    """Draws × changes × the shape of the effect. The values are the mean of the draws, and exact ones have one draw."""
    if count <= MOST_EXACT:
        return _exact(effect, count)[None]
    random = np.random.default_rng(count)
    orders = [random.permutation(count).tolist() for _ in range(_SAMPLED_ORDERS)]
    effect = cache(effect)
    return np.stack([(_in_order(effect, order) + _in_order(effect, order[::-1])) / 2 for order in orders])


def effects_needed(count: int) -> int:
    return 2**count if count <= MOST_EXACT else 2 * _SAMPLED_ORDERS * count


def _exact(effect: Effect, count: int) -> Array:
    values: list[Array | float] = [0.0] * count
    for size in range(count + 1):
        for made in combinations(range(count), size):
            found = effect(frozenset(made))
            for change in range(count):
                if change in made:
                    values[change] = values[change] + found / (count * comb(count - 1, size - 1))
                else:
                    values[change] = values[change] - found / (count * comb(count - 1, size))
    return np.array(values)


def _in_order(effect: Effect, order: list[int]) -> Array:
    steps = np.diff([effect(frozenset(order[:made])) for made in range(len(order) + 1)], axis=0)
    return steps[np.argsort(order)]
