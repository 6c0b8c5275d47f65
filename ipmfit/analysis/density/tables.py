"""The long run of a density-dependent model, as tables."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ipmfit.analysis.demography import Demography
from ipmfit.analysis.density.dynamics import Dynamics
from ipmfit.analysis.density.long_run import LongRun
from ipmfit.analysis.measures import Measure, Measured
from ipmfit.analysis.perturbation.sensitivities import reported_places
from ipmfit.analysis.perturbation.tables import coefficient_labels
from ipmfit.kernel.equilibrium import extreme_growth_rates, population_at, population_slopes, settle
from ipmfit.types import Array


def long_run_row(found: LongRun) -> dict[str, object]:
    fate = found.fate
    row = {"outcome": fate.outcome, "period": float(fate.period), "lowest": fate.lowest, "highest": fate.highest}
    return row | {"fixed_point": found.fixed_point, "stability": found.stability, "threshold": found.threshold}


def trajectories(found: LongRun) -> pd.DataFrame:
    starts, steps = found.numbers.shape
    rows = {
        "start": np.repeat(found.numbers[:, 0].round(9), steps),
        "step": np.tile(np.arange(steps), starts),
        "population": np.maximum(found.numbers.ravel(), 0),
        "outcome": np.repeat([fate.outcome for fate in found.fates], steps),
    }
    return pd.DataFrame(rows).sort_values(["start", "step"], ignore_index=True)


def equilibrium_by_size(found: LongRun) -> pd.DataFrame:
    cells = found.demography.cells
    stable = cells.density(found.demography.kernel.dominant.stable)
    return cells.table({}, density=found.equilibrium * stable, stable_density=stable)


def settled(demography: Demography) -> tuple[Demography, Array]:
    """Each member at its own fixed point, and that population.

    A member with none keeps its totals. Its population is 0 if it dies out and infinite if it grows without limit:
    leaving those out would cut off the tails of an interval.
    """
    model, space, changes = demography.model, demography.space, demography.changes
    parameters, populations = settle(model, demography.parameters, space, changes)
    lost = np.isnan(populations)
    parameters[lost] = demography.parameters[lost]
    rare, crowded = extreme_growth_rates(model, parameters[lost], space, changes)
    populations[lost] = np.select([crowded > 1, rare < 1], [np.inf, 0], np.nan)
    return replace(demography, parameters=parameters), populations


def only_at_fixed_points(measure: Measure) -> Measure:
    def masked(demography: Demography) -> dict[str, Array]:
        there = np.abs(demography.kernel.dominant.value - 1) < 1e-4
        return {name: np.where(there, values.T, np.nan).T for name, values in measure(demography).items()}

    return masked


def stability(demography: Demography) -> dict[str, Array]:
    population = population_at(demography.model, demography.parameters, demography.space)
    return {"equilibrium_stability": Dynamics(demography).stability(population)}


def equilibrium_sensitivities(demography: Demography, scales: Array) -> Measured:
    """Of the equilibrium population, to each coefficient. `scales` set the step for one that is near zero."""
    model = demography.model
    places = reported_places(demography.model)

    def measure(batch: Demography) -> dict[str, Array]:
        values = batch.parameters[:, places]
        sizes = np.maximum(np.abs(values), scales[places])
        sizes[sizes == 0] = 1
        slopes = population_slopes(model, batch.parameters, batch.space, places, sizes)
        population = population_at(model, batch.parameters, batch.space)
        return {"sensitivity": slopes, "elasticity": slopes * values / population[:, None]}

    return Measured.of(measure, demography, **coefficient_labels(demography))
