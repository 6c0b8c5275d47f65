"""The projection and its transient indices, as tables."""

from itertools import pairwise

import numpy as np
import pandas as pd

from ipmfit.analysis.demography import Demography
from ipmfit.analysis.density.dynamics import Dynamics
from ipmfit.analysis.measures import Measured
from ipmfit.analysis.projection.forward import (
    Start,
    class_limits,
    distance_from_stable,
    inertia,
    project,
    project_by_level,
    reactivity,
    stable_by_class,
    start_by_class,
)
from ipmfit.analysis.projection.populations import Population
from ipmfit.types import Array

TRANSIENT_QUANTITIES = ("reactivity", "inertia")
_SHOWN_STEPS = (0, 1, 2, 5, 10, 20, 50, 100, 200, 500)


def transient_quantities(demography: Demography, start: Start) -> dict[str, Array]:
    counts = start.counts(demography)
    values = (reactivity(demography.kernel, counts), inertia(demography.kernel, counts))
    found = {name: np.maximum(value, 0) for name, value in zip(TRANSIENT_QUANTITIES, values, strict=True)}
    if isinstance(start.population, Population):
        found["distance_from_stable"] = distance_from_stable(start, demography)
    return found


def _path(demography: Demography, start: Start, steps: int) -> Array:
    if start.parts:
        return project_by_level(demography, start, steps)
    counts = start.counts(demography)
    if demography.model.density_dependent:
        return Dynamics(demography).run(counts, steps)
    return project(demography.kernel, counts, steps)


def projection(demography: Demography, start: Start, steps: int) -> Measured:
    def measure(batch: Demography) -> dict[str, Array]:
        return {"population": np.maximum(_path(batch, start, steps).sum(axis=2), 0)}

    ahead = np.arange(steps + 1)
    first = start.counts(demography).sum()
    if_stable = first * demography.kernel.dominant.value**ahead
    if demography.model.density_dependent:
        if_stable[:] = np.nan
    summed_over = " and ".join(start.parts[0][0].levels) if start.parts else ""
    labels = {"start": np.full(len(ahead), start.name), "step": ahead, "if_stable": if_stable}
    return Measured.of(measure, demography, **labels, summed_over=np.full(len(ahead), summed_over))


def projection_by_size(demography: Demography, start: Start, steps: int) -> pd.DataFrame:
    cells = demography.cells
    shown = [*(step for step in _SHOWN_STEPS if step < steps), steps]
    counts = np.maximum(_path(demography, start, steps)[0, shown], 0)
    counts[0] = start.counts(demography, smooth=False)[0]
    return cells.table({"step": shown}, density=cells.density(counts))


def size_classes(demography: Demography, start: Start) -> pd.DataFrame:
    """What `distance_from_stable` compares."""
    space = demography.space
    rows = []
    for stage, mesh in space.meshes.items():
        rows += [(stage, lower, upper) for lower, upper in pairwise(class_limits(mesh))]
    rows += [(stage, np.nan, np.nan) for stage in space.discrete_stages]
    return pd.DataFrame(rows, columns=["stage", "lower_size", "upper_size"]).assign(
        start_share=start_by_class(start, demography)[0], stable_share=stable_by_class(demography.kernel)[0]
    )
