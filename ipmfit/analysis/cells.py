"""A large mesh, merged into few enough cells to store and to draw."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from ipmfit.kernel.states import StateSpace
from ipmfit.kernel.tables import describe_states
from ipmfit.types import Array

MOST_CELLS = 150


@dataclass(frozen=True)
class Cells:
    """Neighbouring sizes are merged, not skipped, so that totals and narrow ridges are kept.

    Ages and traits are merged too. A value is averaged over them as they are in the `stable` population.
    """

    space: StateSpace
    stable: Array | None = None

    @cached_property
    def of_size(self) -> Array:
        """The cell of each stage and size."""
        by_size = self.space.by_size
        starts = np.ones(by_size.states, bool)
        for stage, mesh in by_size.meshes.items():
            if mesh.points > MOST_CELLS:
                bins = ((mesh.nodes - mesh.limits[0]) / np.ptp(mesh.limits) * MOST_CELLS).astype(int)
                starts[by_size.span(stage)][mesh.inside] = np.diff(bins, prepend=-1) > 0
        return np.cumsum(starts) - 1

    @cached_property
    def of_state(self) -> Array:
        return np.asarray(self.of_size[self.space.size_state])

    @cached_property
    def firsts(self) -> Array:
        return np.flatnonzero(np.diff(self.of_size, prepend=-1))

    @cached_property
    def widths(self) -> Array:
        """1 for the end classes and the discrete stages."""
        return np.add.reduceat(self.space.by_size.widths, self.firsts)

    @cached_property
    def state_widths(self) -> Array:
        """The part of its cell's width that each state stands for."""
        shares = self.space.shares_within_size(np.zeros(self.space.states) if self.stable is None else self.stable)
        return np.asarray(self.space.by_size.widths[self.space.size_state] * shares)

    def summed(self, counts: Array) -> Array:
        return np.add.reduceat(self.space.summed_by_size(counts), self.firsts, axis=-1)

    def density(self, counts: Array) -> Array:
        return self.summed(counts) / self.widths

    def averaged(self, values: Array) -> Array:
        """Over the states that have a value. With ages, the oldest may have no time to reproduction, say."""
        if self.space.by_size is self.space:
            return self.density(values * self.state_widths)
        known = ~np.isnan(values)
        return self.summed(np.where(known, values, 0) * self.state_widths) / self.summed(known * self.state_widths)

    @cached_property
    def described(self) -> pd.DataFrame:
        """As `describe_states`, with `state` numbering the cells."""
        states = describe_states(self.space)
        by_size = Cells(self.space.by_size)
        cells = states.iloc[self.firsts].reset_index(drop=True)
        return cells.assign(
            state=np.arange(len(cells)) + 1,
            size=by_size.averaged(states["size"].to_numpy()),
            width=by_size.summed(states["width"].to_numpy()),
        )

    def table(self, labels: Mapping[str, object], **columns: Array) -> pd.DataFrame:
        """All cells for each element of the labels. Each column has a row for each element."""
        count = len(self.firsts)
        described = self.described
        repeats = max((np.size(column) // count for column in columns.values()), default=1)
        labelled = {name: np.repeat(np.asarray(label), count) for name, label in labels.items()}
        states = {name: np.tile(described[name].to_numpy(), repeats) for name in described}
        return pd.DataFrame(labelled | states | {name: np.ravel(column) for name, column in columns.items()})
