"""The number N in a litter or a crop of seeds: Poisson or negative binomial, and perhaps never zero.

The chance that none of them succeeds, where each does with probability x, is the generating function E[(1 − x)^N]:
exp(−mean × x), or (1 + mean × x / theta)^−theta.
"""

from dataclasses import dataclass

import numpy as np

from ipmfit.rates.families import FAMILIES
from ipmfit.types import Array

COUNT_FAMILIES = ("poisson", "negative-binomial", "truncated-poisson", "truncated-negative-binomial")
_LARGEST_MEAN = 1e15  # numpy draws from none much larger


@dataclass(frozen=True)
class Count:
    family: str
    values: tuple[Array, ...]  # the mean before any truncation, and then any theta

    @property
    def mean(self) -> Array:
        return FAMILIES[self.family].mean(*self.values)

    @property
    def pairs(self) -> Array:
        """E[N (N − 1)]."""
        mean, *theta = self.values
        return self.mean * mean * (1 + 1 / theta[0] if theta else 1)

    def any_succeeds(self, chance: Array) -> tuple[Array, Array]:
        """The probability, and its slope in the chance of each."""
        mean, *theta = self.values
        if theta:
            log_none = -theta[0] * np.log1p(mean * chance / theta[0])
            slope = mean * np.exp(log_none) / (1 + mean * chance / theta[0])
        else:
            log_none = -mean * chance
            slope = mean * np.exp(log_none)
        # Leaving out the empty litters scales both as it scales the mean.
        scale = self.mean / mean if self.family.startswith("truncated") else 1
        return -np.expm1(log_none) * scale, slope * scale

    def draw(self, among: Array, random: np.random.Generator) -> Array:
        """For the individuals that are marked in `among`, where the values have one row and a column for each."""
        mean, *theta = (np.broadcast_to(value[0], among.shape)[among] for value in self.values)
        mean = np.clip(np.nan_to_num(mean), 0, _LARGEST_MEAN)
        if self.family.startswith("truncated"):
            return FAMILIES[self.family].quantile(random.random(len(mean)), mean, *theta).astype(int)
        return np.asarray(random.poisson(random.gamma(theta[0], mean / theta[0]) if theta else mean))
