"""A large mesh, merged into few enough cells to store and to draw."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from ipmfit.kernel.mesh import Mesh
from ipmfit.kernel.tables import describe_states
from ipmfit.types import Array

MOST_CELLS = 150


@dataclass(frozen=True)
class Cells:
    """Neighbouring nodes are merged, not skipped, so that totals and narrow ridges are kept."""

    mesh: Mesh

    @cached_property
    def of_state(self) -> Array:
        mesh, starts = self.mesh, np.ones(self.mesh.states, bool)
        if mesh.points > MOST_CELLS:
            bins = ((mesh.nodes - mesh.bounds[0]) / (mesh.bounds[1] - mesh.bounds[0]) * MOST_CELLS).astype(int)
            starts[mesh.inside] = np.diff(bins, prepend=-1) > 0
        return np.cumsum(starts) - 1

    @cached_property
    def firsts(self) -> Array:
        return np.flatnonzero(np.diff(self.of_state, prepend=-1))

    @cached_property
    def widths(self) -> Array:
        """1 for the end classes and the stages."""
        return self.summed(self.mesh.widths)

    def summed(self, counts: Array) -> Array:
        return np.add.reduceat(counts, self.firsts, axis=-1)

    def density(self, counts: Array) -> Array:
        return self.summed(counts) / self.widths

    def averaged(self, values: Array) -> Array:
        return self.density(values * self.mesh.widths)

    @cached_property
    def described(self) -> pd.DataFrame:
        """As `describe_states`, with `state` numbering the cells."""
        states = describe_states(self.mesh)
        cells = states.iloc[self.firsts].reset_index(drop=True)
        return cells.assign(
            state=np.arange(len(cells)) + 1,
            size=self.averaged(states["size"].to_numpy()),
            width=self.summed(states["width"].to_numpy()),
        )

    def table(self, labels: Mapping[str, object], **columns: Array) -> pd.DataFrame:
        """All cells for each element of the labels. Each column has a row for each element."""
        count, described = len(self.firsts), self.described
        repeats = max((np.size(column) // count for column in columns.values()), default=1)
        labelled = {name: np.repeat(np.asarray(label), count) for name, label in labels.items()}
        states = {name: np.tile(described[name].to_numpy(), repeats) for name in described}
        return pd.DataFrame(labelled | states | {name: np.ravel(column) for name, column in columns.items()})
