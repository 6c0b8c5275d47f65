"""Life history, for a newborn and by size."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ipmfit.analysis.demography import Demography
from ipmfit.analysis.life_history.lifetimes import Lifetimes, life_expectancy
from ipmfit.analysis.life_history.maturity import before_reproducing
from ipmfit.analysis.life_history.passage import before_reaching, passage_space
from ipmfit.analysis.measures import Measured
from ipmfit.types import Array

Reaching = tuple[Lifetimes, Array]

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
    cells = demography.cells
    lives, chance = before_reproducing(demography)
    mean, variance = life_expectancy(demography.lifetimes)
    first = lives.waiting(chance)
    return cells.table(
        {},
        life_expectancy=cells.averaged(mean),
        life_expectancy_variance=cells.averaged(variance),
        reproduction_probability=cells.averaged(first.chance),
        time_to_reproduction=cells.averaged(first.mean),
    )


def _before_reaching(demography: Demography, targets: Sequence[float]) -> tuple[Demography, list[Reaching]]:
    refined = demography.on(passage_space(demography.space, targets))
    return refined, [before_reaching(refined, target) for target in targets]


def _passages(reaching: list[Reaching], start: Array | None) -> dict[str, Array]:
    """Members × targets, and then × states unless it is from a `start`."""
    found = [lives.waiting(reached, start) for lives, reached in reaching]
    columns = {"probability": "chance", "time": "mean", "time_sd": "sd"}
    return {name: np.stack([getattr(lifetime, part) for lifetime in found], axis=1) for name, part in columns.items()}


def passage_tables(demography: Demography, targets: Sequence[float]) -> tuple[Measured, pd.DataFrame]:
    """For a newborn, and by size."""

    def measure(batch: Demography) -> dict[str, Array]:
        on_finer_mesh, reaching = _before_reaching(batch, targets)
        return _passages(reaching, on_finer_mesh.newborns)

    refined, reaching = _before_reaching(demography, targets)
    estimates = {name: values[0] for name, values in _passages(reaching, refined.newborns).items()}
    by_size = {name: refined.cells.averaged(values) for name, values in _passages(reaching, None).items()}
    return Measured({"target": targets}, estimates, measure), refined.cells.table({"target": targets}, **by_size)
