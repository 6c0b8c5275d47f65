"""Life history, for a newborn and by size."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ipmfit.analysis.demography import Demography
from ipmfit.analysis.life_history.lifetimes import life_expectancy
from ipmfit.analysis.life_history.maturity import before_reproducing
from ipmfit.analysis.life_history.passage import before_reaching, passage_space
from ipmfit.analysis.measures import Measured
from ipmfit.types import Array

NEWBORN_QUANTITIES = (
    "life_expectancy",
    "life_expectancy_variance",
    "reproduction_probability",
    "age_at_first_reproduction",
)


def newborn_quantities(demography: Demography) -> dict[str, Array]:
    lives, chance = before_reproducing(demography)
    first = lives.waiting(chance, demography.newborns)
    values = (*life_expectancy(demography.lifetimes, demography.newborns), first.chance, first.mean)
    return dict(zip(NEWBORN_QUANTITIES, values, strict=True))


def life_history_by_size(demography: Demography) -> pd.DataFrame:
    cells, (lives, chance) = demography.cells, before_reproducing(demography)
    (mean, variance), first = life_expectancy(demography.lifetimes), lives.waiting(chance)
    return cells.table(
        {},
        life_expectancy=cells.averaged(mean),
        life_expectancy_variance=cells.averaged(variance),
        reproduction_probability=cells.averaged(first.chance),
        time_to_reproduction=cells.averaged(first.mean),
    )


def _passages(demography: Demography, targets: Sequence[float], *, newborn: bool) -> dict[str, Array]:
    """Members × targets, and then × states unless it is for a newborn."""
    found = []
    for target in targets:
        lives, reached = before_reaching(demography, target)
        found.append(lives.waiting(reached, demography.newborns if newborn else None))
    columns = {"probability": "chance", "time": "mean", "time_sd": "sd"}
    return {name: np.stack([getattr(own, part) for own in found], axis=1) for name, part in columns.items()}


def passage_of_newborns(demography: Demography, targets: Sequence[float]) -> Measured:
    def measure(own: Demography) -> dict[str, Array]:
        return _passages(own.on(passage_space(own.space, targets)), targets, newborn=True)

    return Measured.of(measure, demography, target=targets)


def passage_by_size(demography: Demography, targets: Sequence[float]) -> pd.DataFrame:
    own = demography.on(passage_space(demography.space, targets))
    cells, columns = own.cells, _passages(own, targets, newborn=False)
    return cells.table({"target": targets}, **{name: cells.averaged(values) for name, values in columns.items()})
