"""The distribution of the sizes that individuals arrive with: a mixture of shifted families."""

from dataclasses import dataclass

import numpy as np

from ipmfit.rates.families.base import Family, Parameter
from ipmfit.types import Array


class Exact(Family):
    """One size for everybody: a normal distribution with `sd: 0`. It has no density."""

    parameters = (Parameter("mean"), Parameter("sd"))

    def cdf(self, y: Array, *values: Array) -> Array:
        return 1.0 * (y > values[0])

    def quantile(self, level: Array, *values: Array) -> Array:
        return values[0] + np.zeros(np.shape(level))

    def mean(self, *values: Array) -> Array:
        return values[0]


class Truncated(Family):
    """A family cut to a range and rescaled: F(y) becomes (F(y) − F(lower)) / (F(upper) − F(lower))."""

    def __init__(self, uncut: Family, lower: float, upper: float) -> None:
        self.uncut, self.lower, self.upper = uncut, lower, upper
        self.parameters, self.continuous = uncut.parameters, uncut.continuous  # type: ignore[misc]

    def _kept(self, values: tuple[Array, ...]) -> tuple[Array, Array]:
        """The share that is cut off below, and the share that is kept."""
        lower, upper = (self.lower, self.upper) if self.continuous else (np.ceil(self.lower) - 1, np.floor(self.upper))
        below = self.uncut.cdf(np.array(lower), *values)
        return below, self.uncut.cdf(np.array(upper), *values) - below

    def density(self, y: Array, *values: Array) -> Array:
        inside = (self.lower <= y) & (y <= self.upper)
        return np.where(inside, self.uncut.density(y, *values) / self._kept(values)[1], 0)

    def cdf(self, y: Array, *values: Array) -> Array:
        below, kept = self._kept(values)
        return np.clip((self.uncut.cdf(y, *values) - below) / kept, 0, 1)

    def quantile(self, level: Array, *values: Array) -> Array:
        below, kept = self._kept(values)
        return np.clip(self.uncut.quantile(below + level * kept, *values), self.lower, self.upper)

    def edges(self, *values: Array) -> list[Array]:
        return [*self.uncut.edges(*values), np.array(self.lower), np.array(self.upper)]

    def allows(self, *values: Array) -> Array:
        return self.uncut.allows(*values) & (self._kept(values)[1] > 1e-12)


@dataclass(frozen=True)
class Component:
    """One family of a distribution. Each array has a row for each member and a column for each size, or just one."""

    family: Family
    values: tuple[Array, ...]
    weight: Array
    shift: Array

    @property
    def is_exact(self) -> bool:
        return isinstance(self.family, Exact)

    def cdf(self, size_next: Array) -> Array:
        """With an axis for `size_next` between those of the members and the sizes."""
        values = [value[:, None] for value in self.values]
        y = size_next[:, None] - self.shift[:, None]
        if self.family.continuous:
            return self.family.cdf(y, *values)
        # A count stands for the sizes within a half of it. Then a small shift moves a small share to the next count.
        count = np.floor(y + 0.5)
        share = y + 0.5 - count
        below = self.family.cdf(count - 1, *values)
        return below + share * (self.family.cdf(count, *values) - below) if share.any() else below

    def density(self, size_next: Array) -> Array:
        return self.family.density(size_next[:, None] - self.shift[:, None], *(v[:, None] for v in self.values))

    def columns(self, part: slice | Array) -> "Component":
        def taken(array: Array) -> Array:
            return array[:, part] if array.shape[1] > 1 else array

        return Component(self.family, tuple(map(taken, self.values)), taken(self.weight), taken(self.shift))


@dataclass(frozen=True)
class Distribution:
    components: tuple[Component, ...]

    def cdf(self, size_next: Array) -> Array:
        return self.mixed([component.cdf(size_next) for component in self.components])

    def density(self, size_next: Array) -> Array:
        return self.mixed([component.density(size_next) for component in self.components])

    def mixed(self, parts: list[Array]) -> Array:
        """The weighted sum of something that each component has, as members × next sizes × sizes."""
        if len(parts) == 1:
            return parts[0]
        return sum((c.weight[:, None] * part for c, part in zip(self.components, parts, strict=True)), np.array(0.0))

    def mean(self) -> Array:
        return sum((c.weight * (c.family.mean(*c.values) + c.shift) for c in self.components), np.array(0.0))

    def columns(self, part: slice | Array) -> "Distribution":
        return Distribution(tuple(component.columns(part) for component in self.components))

    @property
    def depends_on_size(self) -> bool:
        return any(array.shape[1] > 1 for c in self.components for array in (c.weight, c.shift, *c.values))

    @property
    def has_density(self) -> bool:
        return all(component.family.continuous and not component.is_exact for component in self.components)

    def allowed(self) -> Array:
        allowed = np.abs(sum(component.weight for component in self.components) - 1) < 1e-6
        for component in self.components:
            allowed = allowed & (component.weight >= 0) & component.family.allows(*component.values)
        return allowed
