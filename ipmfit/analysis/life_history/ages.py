"""A life table by age, from a model that knows only sizes."""

import numpy as np
import pandas as pd

from ipmfit import limits
from ipmfit.analysis.demography import Demography
from ipmfit.spec.rates import SIZE

_FEW_LEFT = 1e-4


def life_table(demography: Demography) -> pd.DataFrame:
    """Survivorship is 1ᵀPᵃc, and fertility 1ᵀFPᵃc over that, for newborns c, which are of age 0.

    It runs until few are left and those have little of their reproduction still to come.
    """
    space, lifetimes, cohort = demography.space, demography.lifetimes, demography.newborns
    offspring = demography.kernel.reproduction.left_times(np.ones(cohort.shape))[0]
    to_come = lifetimes.visits.left_times(offspring[None])[0]
    cohorts = [cohort[0]]
    while len(cohorts) <= limits.YEARS_AHEAD and (
        cohort.sum() > _FEW_LEFT or cohort[0] @ to_come > 10 * _FEW_LEFT * (cohorts[0] @ to_come)
    ):
        cohorts.append((cohort := lifetimes.survival.times(cohort))[0])
    counts = np.array(cohorts)
    alive = counts.sum(axis=1)
    sized = counts[:, space.sized]
    with np.errstate(all="ignore"):
        fertility = counts @ offspring / alive
        mean_size = sized @ space.values(SIZE)[space.sized] / sized.sum(axis=1)
    if len(space.meshes) > 1:  # their sizes may be of different things
        mean_size = np.full(len(counts), np.nan)
    columns = {"age": np.arange(len(counts)), "survivorship": alive, "fertility": fertility, "mean_size": mean_size}
    return pd.DataFrame(columns)
