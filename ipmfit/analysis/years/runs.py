"""Runs through an environment, as the parameters that each meets. This suits what has no fixed kernel for a step."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np

from ipmfit.analysis.years.varying import Varying
from ipmfit.rates.model import Model
from ipmfit.types import Array

_MOST_NUMBERS = 10_000_000  # conditions × members × parameters


@dataclass(frozen=True)
class Runs:
    varying: Varying
    drawn: Mapping[int, Array] = field(default_factory=dict)  # the years that each member has: see `drawn_again`

    @property
    def model(self) -> Model:
        return self.varying.model

    def parameters(self, members: Array, random: np.random.Generator) -> Iterator[Array]:
        """Step after step, a row for each run. `members` says whose parameters each run has."""
        conditions = self.varying.conditions
        stands_in = conditions.replaced({} if conditions.rule.in_order else self.drawn)
        stands_in = np.broadcast_to(stands_in, (self.varying.members, len(conditions)))
        for step, met in enumerate(conditions.walk(members.shape, random), 1):
            now = self.varying.at_step(step) if self.varying.has_trend else self.varying
            yield now.parameters[stands_in[members, met], members]


def affordable_members(varying: Varying, most: int) -> int:
    return int(np.clip(_MOST_NUMBERS // (len(varying.conditions) * max(len(varying.model.keys), 1)), 20, most))


def has_one_model(varying: Varying) -> bool:
    """Under `by: year`, the years' formulas may have different terms or knots."""
    first = varying.model
    return all((year.model.keys, year.model.rates) == (first.keys, first.rates) for year in varying.years)
