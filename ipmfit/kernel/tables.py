"""One kernel as tables.

With ages or traits, the tables by size hold what is summed or averaged over them in the stable population. That
kernel has the same λ and the same stable sizes as the whole, though not the same life history.
"""

import numpy as np
import pandas as pd

from ipmfit.kernel.assembly import Kernel
from ipmfit.kernel.matrices import Matrix
from ipmfit.kernel.states import StateSpace
from ipmfit.spec.rates import AGE, SIZE, STAGE
from ipmfit.types import Array

_COLUMNS_AT_ONCE = 256


def describe_states(space: StateSpace) -> pd.DataFrame:
    """The columns that start every table with a row for each stage and size. Only the nodes have a width."""
    parts = []
    for stage, mesh in space.meshes.items():
        widths = np.full(len(mesh), np.nan)
        widths[mesh.inside] = mesh.weights
        sizes = np.clip(mesh.values.round(25), *mesh.bounds)
        parts.append((mesh.kinds, [stage] * len(mesh), sizes, widths))
    parts += [([STAGE], [stage], np.full(1, np.nan), np.full(1, np.nan)) for stage in space.discrete_stages]
    columns = dict(zip(("kind", STAGE, SIZE, "width"), map(np.concatenate, zip(*parts, strict=True)), strict=True))
    return pd.DataFrame({"state": np.arange(1, space.by_size.states + 1)} | columns)


def describe_all_states(space: StateSpace) -> pd.DataFrame:
    """The same for every state, with a column for its age and for each trait."""
    states = describe_states(space).iloc[space.size_state].reset_index(drop=True)
    others = [AGE, *space.trait_meshes] if space.ages > 1 else list(space.trait_meshes)
    return states.assign(
        state=np.arange(1, space.states + 1), **{axis: space.values(axis).round(25) for axis in others}
    )


def state_table(kernel: Kernel) -> pd.DataFrame:
    space, found = kernel.space, kernel.dominant
    states = describe_states(space)
    shares = space.shares_within_size(found.stable[0])
    stable = space.summed_by_size(found.stable[0])
    worth = space.summed_by_size(shares * found.reproductive_value[0])
    return states.assign(
        stable_share=stable,
        stable_density=stable / states["width"],
        reproductive_value=np.where(np.isfinite(worth), worth, np.nan),
        survival=space.summed_by_size(shares * kernel.rate("survival")[0]),
        reproduction=space.summed_by_size(shares * kernel.rate("reproduction")[0]),
    )


def entry_table(kernel: Kernel, *, every_state: bool = False) -> pd.DataFrame:
    """The entries of P and F that are not both zero: individuals in state `to` next time for each in state `from`."""
    space = kernel.space if every_state else kernel.space.by_size
    states = np.arange(space.states)
    parts = []
    for start in range(0, len(states), _COLUMNS_AT_ONCE):
        columns = states[start : start + _COLUMNS_AT_ONCE]
        survival, reproduction = (
            matrix.part(states, columns).T if space is kernel.space else _columns_by_size(kernel, matrix, columns)
            for matrix in (kernel.survival, kernel.reproduction)
        )
        source, target = np.nonzero(survival + reproduction > 1e-20)
        numbers = {"from": (columns[source] + 1).astype(np.int32), "to": (target + 1).astype(np.int32)}
        parts.append(pd.DataFrame({**numbers, "P": survival[source, target], "F": reproduction[source, target]}))
    return pd.concat(parts, ignore_index=True)


def _columns_by_size(kernel: Kernel, matrix: Matrix, columns: Array) -> Array:
    """A row for each of these columns."""
    space = kernel.space
    starts = (space.size_state == columns[:, None]) * space.shares_within_size(kernel.dominant.stable)
    return space.summed_by_size(matrix.times(starts))
