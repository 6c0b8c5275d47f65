"""Populations to start from: the one at the last census, or one that the user gives."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from scipy.special import ndtri

from ipmfit.kernel.mesh import Mesh
from ipmfit.messages import InputError, suggest
from ipmfit.spec.questions import StartClass
from ipmfit.spec.rates import SIZE
from ipmfit.types import Array

_LEVELS = (np.arange(2000) + 0.5) / 2000  # a spread of sizes stands as these quantiles


@dataclass(frozen=True)
class Population:
    """Individuals, apart from any mesh. A discrete stage that is not among `stages` was not counted."""

    sizes: Array
    counts: Array  # at each of the sizes
    stages: dict[str, float] = field(default_factory=dict)
    _interpolated: dict[Mesh, Array] = field(default_factory=dict, repr=False, compare=False)

    def on(self, mesh: Mesh) -> Array:
        """Counts by state. As in `Mesh.counted`, an individual is shared between the two nearest."""
        counts = np.zeros(mesh.states)
        for count in np.unique(self.counts):
            counts += count * mesh.counted(self.sizes[self.counts == count])
        counts[len(mesh.sizes) :] = [self.stages.get(stage, 0) for stage in mesh.stages]
        return counts

    def interpolated(self, mesh: Mesh) -> Array:
        """Counts by state that integrate a cubic exactly. Some may be below zero.

        On a coarse mesh, the spread that `on` adds would overstate a steep rate, such as seeds, by a few percent.
        """
        if mesh not in self._interpolated:
            nodes = mesh.sizes
            first = np.clip(np.searchsorted(nodes, self.sizes) - 2, 0, max(len(nodes) - 4, 0))
            around = np.minimum(first[:, None] + np.arange(4), len(nodes) - 1)
            panels = np.searchsorted(mesh.breaks, nodes[around])
            smooth = (panels[:, 0] == panels[:, -1]) & (nodes[0] < self.sizes) & (self.sizes < nodes[-1])
            smooth &= len(nodes) >= 4
            counts = Population(self.sizes[~smooth], self.counts[~smooth], self.stages).on(mesh)
            around, sizes = around[smooth], self.sizes[smooth, None]
            for place in range(4):  # Lagrange's weights
                own, others = nodes[around[:, [place]]], nodes[np.delete(around, place, axis=1)]
                weights = np.prod((sizes - others) / (own - others), axis=1)
                counts += np.bincount(around[:, place], weights * self.counts[smooth], mesh.states)
            self._interpolated[mesh] = counts
        return self._interpolated[mesh]


def with_hidden_stages(counts: Array, stable: Array, mesh: Mesh, hidden: Collection[str]) -> Array:
    """A seed bank that nobody counted is not empty: it is put in its stable ratio to those that have a size.

    `stable` may have a row for each member of a batch.
    """
    filled, sized = np.array(np.broadcast_to(counts, stable.shape)), mesh.span(SIZE)
    share = stable[..., sized].sum(axis=-1, keepdims=True)
    for span in map(mesh.span, hidden):
        filled[..., span] = stable[..., span] * counts[sized].sum() / np.where(share > 1e-9, share, np.inf)
    return filled


def last_census(transitions: pd.DataFrame, stages: Sequence[str] = ()) -> Population:
    """Those known to be alive at the end of the last transition of each plot, recruits included.

    An individual is in the stage `dormant` where a column `dormant_next` is true. A survivor that was not measured
    keeps its previous size; those with no size at all are spread like the measured recruits, or like the rest.
    """
    rows = _last_rows(transitions)
    size, size_next, survival = (_numbers(rows, name) for name in ("size", "size_next", "survival"))
    recruit = _numbers(rows, "recruit") == 1
    left = (survival == 1) | recruit | (np.isnan(survival) & ~np.isnan(size_next))
    in_stages = {}
    for stage in stages:
        if f"{stage}_next" in rows:
            inside = left & (_numbers(rows, f"{stage}_next") == 1)
            in_stages[stage], left = float(inside.sum()), left & ~inside
    sizes = np.where(np.isnan(size_next), size, size_next)
    measured = left & ~np.isnan(sizes)
    counts = 1.0 * measured
    for kind in (recruit, ~recruit):
        alike = measured & kind if (measured & kind).any() else measured
        counts[alike] += np.sum(left & ~measured & kind) / max(alike.sum(), 1)
    return Population(sizes[measured], counts[measured], in_stages)


def given_population(classes: Sequence[StartClass], mesh: Mesh) -> Population:
    """A stage that is not listed is empty."""
    sizes, counts, stages = [np.zeros(0)], [np.zeros(0)], dict.fromkeys(mesh.stages, 0.0)
    for number, entry in enumerate(classes, 1):
        place = f"projection.start[{number}]"
        if entry.size is None:
            if entry.stage not in stages:
                fix = suggest(str(entry.stage), stages) or "This life cycle has no stages: give a `size`."
                raise InputError(f"there is no stage `{entry.stage}`.", place=place, fix=fix)
            stages[entry.stage] += entry.count
            continue
        if isinstance(entry.size, tuple):
            own = entry.size[0] + _LEVELS * (entry.size[1] - entry.size[0])
        else:
            own = entry.size + (entry.sd * ndtri(_LEVELS) if entry.sd else np.zeros(1))
        sizes.append(own)
        counts.append(np.full(len(own), entry.count / len(own)))
    return Population(np.concatenate(sizes), np.concatenate(counts), stages)


def _last_rows(transitions: pd.DataFrame) -> pd.DataFrame:
    """Without years, all rows are one census."""
    rows = transitions
    if "year" in rows and rows["year"].notna().any():
        by_plot = rows.groupby("plot", dropna=False, observed=True)["year"] if "plot" in rows else None
        latest = rows["year"].max() if by_plot is None else by_plot.transform("max")
        if "plot" in rows:  # a row with no plot is no plot of its own, to be carried forward from long ago
            latest = pd.Series(latest).where(rows["plot"].notna(), rows["year"].max())
        if "id" in rows:  # nor is an individual counted in a plot that it has since left
            latest = np.maximum(latest, rows.groupby("id", dropna=False, observed=True)["year"].transform("max"))
        rows = rows[rows["year"] == latest]
    return rows


def _numbers(rows: pd.DataFrame, name: str) -> Array:
    if name not in rows:
        return np.full(len(rows), np.nan)
    return pd.to_numeric(rows[name], errors="coerce").to_numpy(float, na_value=np.nan)
