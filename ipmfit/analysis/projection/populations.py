"""Populations to start from: the one at the last census, or one that the user gives."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from scipy.special import ndtri

from ipmfit.census.values.columns import COUNTED
from ipmfit.kernel.mesh import Mesh
from ipmfit.kernel.states import StateSpace
from ipmfit.messages import InputError, listed, suggest
from ipmfit.rates.rows import label
from ipmfit.spec.evaluation import fold
from ipmfit.spec.questions import StartClass
from ipmfit.spec.rates import AGE, SIZE, STAGE
from ipmfit.types import Array

_LEVELS = (np.arange(2000) + 0.5) / 2000  # a spread of sizes stands as these quantiles


@dataclass(frozen=True)
class Population:
    """Individuals, apart from any mesh. A discrete stage that is not among `stages` was not counted."""

    sizes: Array
    counts: Array  # at each of the sizes
    stages: dict[str, float] = field(default_factory=dict)
    others: dict[str, Array] = field(default_factory=dict)  # the `stage`, `age` and traits that go with the sizes
    _interpolated: dict[StateSpace, Array] = field(default_factory=dict, repr=False, compare=False)

    @property
    def total(self) -> float:
        return float(self.counts.sum() + sum(self.stages.values()))

    def in_stage(self, stage: str) -> Array:
        return self.others[STAGE] == stage if STAGE in self.others else np.ones(len(self.sizes), bool)

    def on(self, space: StateSpace, *, smooth: bool = False) -> Array:
        """Counts by state. An individual is shared between the nearest, and spread over what is not known of it."""
        counts = np.zeros(space.states)
        for stage in space.stages:
            counts[space.span(stage)] = self._in(stage, space, smooth).ravel()
        return counts

    def _in(self, stage: str, space: StateSpace, smooth: bool) -> Array:
        shape = space.shape(stage)
        widths = space.widths[space.span(stage)].reshape(space.shape(stage))
        if stage in space.discrete_stages:
            return np.asarray(self.stages.get(stage, 0) * widths / widths.sum())
        inside = self.in_stage(stage)
        meshes = space.trait_meshes | {SIZE: space.meshes[stage]}
        known = {axis: values[inside] for axis, values in (self.others | {SIZE: self.sizes}).items()}
        places = np.zeros((inside.sum(), 1), int)
        weights = self.counts[inside, None]
        for axis, length in zip(space.grid(stage), shape, strict=True):
            if axis == AGE and axis in known:
                places = places * length + np.minimum(known[AGE], length - 1).astype(int)[:, None]
            elif axis in known:
                classes, shares = _neighbours(meshes[axis], known[axis], smooth)
                width = places.shape[1] * classes.shape[1]
                places = (places[..., None] * length + classes[:, None]).reshape(-1, width)
                weights = (weights[..., None] * shares[:, None]).reshape(-1, width)
        hidden = self._hidden_axes(stage, space)
        known_shape = [1 if place in hidden else length for place, length in enumerate(shape)]
        counts = np.bincount(places.ravel(), weights.ravel(), math.prod(known_shape)).reshape(known_shape)
        return np.asarray(counts * widths / widths.sum(axis=hidden, keepdims=True))

    def _hidden_axes(self, stage: str, space: StateSpace) -> tuple[int, ...]:
        known = {SIZE, *self.others} if stage in space.meshes else set()
        return tuple(place for place, axis in enumerate(space.grid(stage)) if axis not in known)

    def interpolated(self, space: StateSpace) -> Array:
        """Counts by state that integrate a cubic exactly. Some may be below zero.

        On a coarse mesh, the spread that `on` adds would overstate a steep rate, such as seeds, by a few percent.
        """
        if space not in self._interpolated:
            self._interpolated[space] = self.on(space, smooth=True)
        return self._interpolated[space]

    def spread_like(self, counts: Array, stable: Array, space: StateSpace) -> Array:
        """This population's counts, with any age or trait that is not known as it is in the stable population."""
        filled = np.array(np.broadcast_to(counts, stable.shape))
        for stage in space.stages:
            if hidden := self._hidden_axes(stage, space):
                span, shape = space.span(stage), space.shape(stage)
                axes = tuple(place - len(shape) for place in hidden)
                like = (np.nan_to_num(stable[..., span]) + 1e-200).reshape(*stable.shape[:-1], *shape)
                seen = counts[span].reshape(shape).sum(axis=axes, keepdims=True)
                filled[..., span] = (seen * like / like.sum(axis=axes, keepdims=True)).reshape(*stable.shape[:-1], -1)
        return filled

    def completed(self, counts: Array, stable: Array, space: StateSpace) -> Array:
        """The same, and with the stages that were not counted. `stable` may have a row for each member of a batch."""
        hidden = set(space.discrete_stages) - set(self.stages)
        return with_hidden_stages(self.spread_like(counts, stable, space), stable, space, hidden)


def _neighbours(mesh: Mesh, values: Array, smooth: bool) -> tuple[Array, Array]:
    """The classes around each value, and its share in each: two that keep its mean, or four by Lagrange's weights."""
    lower, upper_share = mesh.between(values)
    classes = np.column_stack([lower, lower + 1])
    shares = np.column_stack([1 - upper_share, upper_share])
    nodes = mesh.values
    if not smooth or mesh.whole_numbers or len(nodes) < 4:
        return classes, shares
    classes, shares = np.pad(classes, ((0, 0), (0, 2))), np.pad(shares, ((0, 0), (0, 2)))
    around = np.clip(np.searchsorted(nodes, values) - 2, 0, len(nodes) - 4)[:, None] + np.arange(4)
    panels = np.searchsorted(mesh.breaks, nodes[around])
    cubic = (panels[:, 0] == panels[:, -1]) & (nodes[0] < values) & (values < nodes[-1])
    classes[cubic] = around = around[cubic]
    for place in range(4):
        node = nodes[around[:, [place]]]
        others = nodes[np.delete(around, place, axis=1)]
        shares[cubic, place] = np.prod((values[cubic, None] - others) / (node - others), axis=1)
    return classes, shares


def with_hidden_stages(counts: Array, stable: Array, space: StateSpace, hidden: Collection[str]) -> Array:
    """A seed bank that nobody counted is not empty: it is put in its stable ratio to those that have a size.

    `stable` may have a row for each member of a batch.
    """
    filled = np.array(np.broadcast_to(counts, stable.shape))
    sized = space.sized
    share = stable[..., sized].sum(axis=-1, keepdims=True)
    for span in map(space.span, hidden):
        filled[..., span] = (
            stable[..., span] * filled[..., sized].sum(axis=-1, keepdims=True) / np.where(share > 1e-9, share, np.inf)
        )
    return filled


def last_census(transitions: pd.DataFrame, space: StateSpace, among: Array | None = None) -> Population:
    """Those known to be alive at the end of the last transition of each plot, recruits included; or those `among` them.

    A survivor that was not measured keeps its previous size; those with no size at all are spread like the measured
    recruits, or like the rest.
    """
    is_last = _is_last(transitions)
    if among is not None:
        is_last &= among
    weights = is_last + _uncounted_recruits(transitions, is_last)
    rows, weights = transitions[weights > 0], weights[weights > 0]
    recruit = _numbers(rows, "recruit") == 1
    survival = _numbers(rows, "survival")
    alive = (survival == 1) | recruit | (np.isnan(survival) & ~np.isnan(_numbers(rows, "size_next")))
    states = {}
    for axis in (SIZE, *space.trait_meshes):
        following = _numbers(rows, f"{axis}_next")
        states[axis] = np.where(np.isnan(following), _numbers(rows, axis), following)
    if space.ages > 1 and not np.isnan(_numbers(rows, AGE)).all():
        states[AGE] = np.where(recruit, 0, _numbers(rows, AGE) + 1)
    return _counted(rows, space, "_next", states, [weights * (alive & recruit), weights * (alive & ~recruit)])


def _uncounted_recruits(transitions: pd.DataFrame, is_last: Array) -> Array:
    """Where the last census has no search for recruits, they are as many for each individual as in the other years.

    The recruits of those years stand in for them. This gives the weight of each row.
    """
    recruit = _numbers(transitions, "recruit") == 1
    counted = _numbers(transitions, COUNTED) != 0
    return np.asarray(recruit * np.sum(is_last & ~counted & ~recruit) / max(np.sum(counted & ~recruit), 1))


def at_start(transitions: pd.DataFrame, space: StateSpace) -> Population:
    """The individuals at the start of some transitions. Those that were not measured are spread like the rest."""
    axes = [SIZE, AGE, *space.trait_meshes] if space.ages > 1 else [SIZE, *space.trait_meshes]
    states = {axis: _numbers(transitions, axis) for axis in axes}
    return _counted(transitions, space, "", states, [np.where(transitions["recruit"], 0.0, 1.0)])


def _counted(
    rows: pd.DataFrame, space: StateSpace, suffix: str, states: dict[str, Array], kinds: list[Array]
) -> Population:
    """An individual is in the stage `dormant` where a column `dormant` is true, or the column `stage` names it.

    `kinds` has, for recruits and for the rest, the number of individuals that each row stands for.
    """
    numbers = np.sum(kinds, axis=0)
    left = numbers > 0
    in_stages = {}
    named = _stages_named(rows, STAGE + suffix, space)
    for stage in space.discrete_stages:
        if stage + suffix in rows or (named == stage).any():
            inside = left & ((_numbers(rows, stage + suffix) == 1) | (named == stage))
            in_stages[stage] = float(numbers[inside].sum())
            left = left & ~inside
    states = {axis: values for axis, values in states.items() if axis == SIZE or not np.isnan(values[left]).all()}
    measured = left & ~np.isnan(list(states.values())).any(axis=0)
    if len(space.meshes) > 1:
        states[STAGE] = named
        measured &= np.isin(named, list(space.meshes))
    counts = numbers.copy()
    for of_kind in kinds:
        alike = of_kind[measured] if of_kind[measured].any() else numbers[measured]
        counts[measured] += of_kind[left & ~measured].sum() * alike / alike.sum()
    others = {axis: values[measured] for axis, values in states.items() if axis != SIZE}
    return Population(states[SIZE][measured], counts[measured], in_stages, others)


def _stages_named(rows: pd.DataFrame, column: str, space: StateSpace) -> Array:
    """The stage that a column gives each row; empty where it gives none."""
    if column not in rows or SIZE in space.meshes:
        return np.full(len(rows), "")
    codes, texts = pd.factorize(rows[column])
    stages = {fold(stage): stage for stage in space.stages}
    return np.asarray(np.array([*(stages.get(fold(label(text)), "") for text in texts), ""])[codes])


def given_population(classes: Sequence[StartClass], space: StateSpace) -> Population:
    """A stage that is not listed is empty."""
    parts = [pd.DataFrame({SIZE: [], "count": []})]
    stages = dict.fromkeys(space.discrete_stages, 0.0)
    for number, entry in enumerate(classes, 1):
        try:
            stage = _stage_of(entry, space, with_ages=any(other.age is not None for other in classes))
        except InputError as fault:
            raise fault.at(f"projection.start[{number}]") from None
        if entry.size is None:
            stages[stage] += entry.count
            continue
        if isinstance(entry.size, tuple):
            sizes = entry.size[0] + _LEVELS * (entry.size[1] - entry.size[0])
        else:
            sizes = entry.size + (entry.sd * ndtri(_LEVELS) if entry.sd else np.zeros(1))
        parts.append(pd.DataFrame({SIZE: sizes, "count": entry.count / len(sizes), STAGE: stage, AGE: entry.age}))
    rows = pd.concat(parts).dropna(axis=1, how="all") if len(parts) > 1 else parts[0]
    others = {axis: rows[axis].to_numpy() for axis in (STAGE, AGE) if axis in rows}
    return Population(rows[SIZE].to_numpy(float), rows["count"].to_numpy(float), stages, others)


def _stage_of(entry: StartClass, space: StateSpace, *, with_ages: bool) -> str:
    if entry.stage is None and len(space.meshes) > 1:
        raise InputError("several stages have a size.", fix=f"Add a `stage`, one of: {listed(space.meshes)}.")
    stage = entry.stage or space.stages[0]
    if stage not in space.stages:
        fix = suggest(stage, set(space.stages) - {SIZE}) or "This life cycle has no stages: give a `size`."
        raise InputError(f"there is no stage `{stage}`.", fix=fix)
    if stage in space.meshes and entry.size is None:
        raise InputError(f"individuals in the stage `{stage}` have a size.", fix="Add a `size`.")
    if stage not in space.meshes and (entry.size is not None or entry.age is not None):
        raise InputError(f"the stage `{stage}` takes no `size` or `age`.", fix="Give only its `count`.")
    if entry.age is not None and space.ages == 1:
        raise InputError("this model has no ages.", fix="Remove `age`, or add `age: {last: ...}` to the analysis.")
    if with_ages and entry.age is None and entry.size is not None:
        raise InputError("the other entries have an `age`, and this has none.", fix="Give one to all, or to none.")
    return stage


def _is_last(rows: pd.DataFrame) -> Array:
    """Without years, all rows are one census."""
    if "year" in rows and rows["year"].notna().any():
        by_plot = rows.groupby("plot", dropna=False, observed=True)["year"] if "plot" in rows else None
        latest = rows["year"].max() if by_plot is None else by_plot.transform("max")
        if "plot" in rows:  # a row with no plot is no plot of its own, to be carried forward from long ago
            latest = pd.Series(latest).where(rows["plot"].notna(), rows["year"].max())
        if "id" in rows:  # nor is an individual counted in a plot that it has since left
            latest = np.maximum(latest, rows.groupby("id", dropna=False, observed=True)["year"].transform("max"))
        return np.array(rows["year"] == latest)
    return np.ones(len(rows), bool)


def _numbers(rows: pd.DataFrame, name: str) -> Array:
    if name not in rows:
        return np.full(len(rows), np.nan)
    return pd.to_numeric(rows[name], errors="coerce").to_numpy(float, na_value=np.nan)
