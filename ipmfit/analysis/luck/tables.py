"""The luck of individuals in a constant environment, as quantities and tables."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ipmfit.analysis.demography import Demography
from ipmfit.analysis.growth import has_one_structure
from ipmfit.analysis.luck.extinction import (
    chance_for_a_founder,
    extinction_probability,
    founders_needed,
    lasting_chance,
)
from ipmfit.analysis.luck.variance import contribution_variance, demographic_variance, lifetime_offspring
from ipmfit.analysis.projection.forward import Start
from ipmfit.types import Array


def variance_quantities(demography: Demography) -> dict[str, Array]:
    mean, variance = lifetime_offspring(demography)
    return {
        "demographic_variance": np.where(has_one_structure(demography), demographic_variance(demography), np.nan),
        "lifetime_offspring": mean,
        "lifetime_offspring_variance": variance,
    }


def extinction_quantities(demography: Demography, start: Start, acceptable: float) -> dict[str, Array]:
    """Levels that nobody leaves, such as habitats, die out independently of one another."""
    parts = [
        (replace(demography, parameters=part.parameters(demography.parameters)), level_start)
        for part, level_start in start.parts
    ]
    parts = parts or [(demography, start)]
    numbers = np.array([level_start.counts(demography).sum(axis=1) for _, level_start in parts])
    scale = start.counts(demography).sum(axis=1) / numbers.sum(axis=0)
    extinction, founder = np.ones(len(scale)), np.zeros(len(scale))
    for (level, level_start), number in zip(parts, numbers, strict=True):
        lasts = lasting_chance(level)
        extinction *= extinction_probability(level, lasts, level_start) ** scale
        founder += chance_for_a_founder(level, lasts, level_start) * number / numbers.sum(axis=0)
    return {
        "extinction_probability": extinction,
        "founder_success": founder,
        "founders_needed": founders_needed(founder, acceptable),
    }


def luck_by_size(demography: Demography) -> pd.DataFrame:
    cells = demography.cells
    worth = demography.kernel.dominant.reproductive_value
    return cells.table(
        {},
        extinction_probability=cells.averaged(1 - lasting_chance(demography)),
        demographic_variance=cells.averaged(contribution_variance(demography, worth, worth)),
    )
