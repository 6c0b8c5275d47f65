"""One comparison of two groups, as its three tables: the difference in λ, and its LTRE by rate and by size."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from ipmfit.analysis.comparison.ltre import Contributions, contributions
from ipmfit.analysis.comparison.meshes import Member, coarse_space, shared_space
from ipmfit.analysis.comparison.parts import Part, parts_of
from ipmfit.kernel.states import StateSpace
from ipmfit.kernel.tables import describe_states
from ipmfit.messages import Notice
from ipmfit.types import Array
from ipmfit.uncertainty.contributions import contribution_interval, contribution_replicates
from ipmfit.uncertainty.differences import difference_interval, joint_freedom
from ipmfit.uncertainty.intervals import Interval

_FINEST_TOLERANCE = 1e-5


@dataclass(frozen=True)
class Compared:
    """A group. With no degrees of `freedom` it has no replicates that could give an interval."""

    name: str
    estimate: Member
    value: float  # λ
    freedom: int
    drawn_parameters: Array
    drawn_values: Array


@dataclass(frozen=True)
class Comparison:
    group: Compared
    reference: Compared
    level: float
    tolerance: float  # of the mesh
    pairs: int  # how many comparisons share the time

    @property
    def difference(self) -> float:
        return self.group.value - self.reference.value

    @property
    def remainder(self) -> float:
        return self.difference - float(np.nansum(self._ltre.by_part))

    @property
    def is_clear(self) -> bool:
        """Whether the interval of the difference leaves out zero."""
        return self._limits["lower"] > 0 or self._limits["upper"] < 0

    @cached_property
    def _members(self) -> list[Member]:
        return [self.group.estimate, self.reference.estimate]

    @cached_property
    def _space(self) -> StateSpace:
        return shared_space(self._members, max(_FINEST_TOLERANCE, self.tolerance))

    @cached_property
    def _parts(self) -> list[Part]:
        return parts_of(self.group.estimate.model, self.reference.estimate.model)

    @cached_property
    def _ltre(self) -> Contributions:
        return contributions(self.group.estimate, self.reference.estimate, self._space, self._parts)

    @cached_property
    def _freedom(self) -> int:
        both = (self.group, self.reference)
        if not all(side.freedom for side in both):
            return 0
        return joint_freedom([side.drawn_values for side in both], [side.freedom for side in both])

    @cached_property
    def _limits(self) -> dict[str, float]:
        if not self._freedom:
            return difference_interval(np.zeros(0), np.zeros(0), self.level, None)
        return difference_interval(self.group.drawn_values, self.reference.drawn_values, self.level, self._freedom)

    def row(self) -> dict[str, object]:
        values = {"lambda": self.group.value, "lambda_reference": self.reference.value, "difference": self.difference}
        return {"reference": self.reference.name, **values, **self._limits, "remainder": self.remainder}

    def by_rate(self) -> pd.DataFrame:
        estimates = self._ltre.by_part[0]
        limits = [Interval()] * len(estimates)
        drawn = np.zeros((0, len(estimates)))
        if self._freedom and self._parts:
            ours, theirs = (side.estimate.taking(side.drawn_parameters) for side in (self.group, self.reference))
            coarse = coarse_space(self._members, self._space)
            drawn = contribution_replicates(ours, theirs, coarse, self._parts, self.pairs)
            limits = [
                contribution_interval(estimate, values, self.level, self._freedom)
                for estimate, values in zip(estimates, drawn.T, strict=True)
            ]
        return pd.DataFrame(
            {
                "reference": self.reference.name,
                "rate": [*(part.name for part in self._parts), "(remainder)"],
                "contribution": [*estimates, self.remainder],
                "lower": [*(found.lower for found in limits), np.nan],
                "upper": [*(found.upper for found in limits), np.nan],
                "error": [*self._ltre.error[0], np.nan],
                "replicates": [*np.sum(~np.isnan(drawn), axis=0), 0],
            }
        )

    def by_size(self) -> pd.DataFrame:
        """Summed over ages and traits."""
        space = self._space.by_size
        summed = self._space.summed_by_size(self._ltre.by_state[0]).ravel()
        table = describe_states(space).iloc[np.tile(np.arange(space.states), len(self._parts))].reset_index(drop=True)
        table.insert(0, "rate", np.repeat([part.name for part in self._parts], space.states))
        table.insert(0, "reference", self.reference.name)
        return table.assign(contribution=summed, density=summed / table["width"])

    def notices(self) -> Iterator[Notice]:
        if abs(self.remainder) > max(1e-3, 0.02 * abs(self.difference)):
            finding = (
                f"Of the difference in λ from {self.reference.name}, {self.difference:+.4f}, {self.remainder:+.4f} "
                "belongs to no rate."
            )
            remedy = "Give all groups the same bounds, for every stage and trait, and use `eviction: ceiling`."
            if np.isnan(self._ltre.by_part).any():
                remedy = "These groups' rates are undefined when they are mixed: rely on the difference alone."
            yield Notice("ltre-remainder", finding, remedy)
