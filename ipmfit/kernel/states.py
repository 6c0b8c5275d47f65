"""The state space: all that an individual can be, in the order of the kernel's rows and columns.

It is a run of stages, those with a size first. A stage has a block for each age, and a block has an axis for each
trait and then one for size. The usual model has one stage, `size`, with one block and one axis; a seed bank adds a
block with none. A vector over the states has a row for each member of a batch.
"""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np

from ipmfit.kernel.mesh import Mesh
from ipmfit.rates.model import LIFELONG_BOUNDS, Model
from ipmfit.rates.values import States
from ipmfit.spec.evaluation import Text, Value
from ipmfit.spec.numerics import Eviction, Rule
from ipmfit.spec.rates import AGE, SIZE, STAGE
from ipmfit.types import Array

DENSE_STATES = 320  # with more states, a kernel over sizes alone is stored by its band, one member at a time
# For each of one, two or three traits. Equal steps integrate a smooth function of a normal variable almost exactly.
_LIFELONG_POINTS = (25, 15, 11)


@dataclass(frozen=True)
class Axis:
    """The range of a trait, or of the size in a stage. It has the name of the trait or the stage."""

    name: str
    bounds: tuple[float, float]
    breaks: tuple[float, ...] = ()
    kind: Literal["continuous", "whole numbers", "lifelong"] = "continuous"
    panels: tuple[float, ...] = ()  # of a graded mesh


@dataclass(frozen=True)
class StateSpace:
    """The rule, the number of points and the eviction hold for every axis."""

    rule: Rule
    points: int
    eviction: Eviction
    size_axes: tuple[Axis, ...]
    discrete_stages: tuple[str, ...] = ()
    ages: int = 1
    trait_axes: tuple[Axis, ...] = ()

    @classmethod
    def of(cls, model: Model, rule: Rule, points: int, eviction: Eviction) -> "StateSpace":
        """Without breaks: see `with_model_breaks`."""
        sizes = [
            Axis(stage, bounds, kind="whole numbers" if model.counts_sizes(stage) else "continuous")
            for stage, bounds in model.sized_stages.items()
        ]
        traits = [Axis(name, bounds) for name, bounds in model.traits.items()]
        traits += [Axis(name, LIFELONG_BOUNDS, kind="lifelong") for name in model.lifelong.values()]
        ages = 1 if model.last_age is None else model.last_age + 1
        return cls(rule, points, eviction, tuple(sizes), model.discrete_stages, ages, tuple(traits))

    @property
    def axes(self) -> tuple[Axis, ...]:
        return self.size_axes + self.trait_axes

    @property
    def is_graded(self) -> bool:
        """Whether a mesh is finer where the kernel is narrow."""
        return any(axis.panels for axis in self.axes)

    def with_axes(self, changed: Collection[Axis]) -> "StateSpace":
        """With these in place of the axes of the same names."""
        by_name = {axis.name: axis for axis in changed}
        sizes = tuple(by_name.get(axis.name, axis) for axis in self.size_axes)
        traits = tuple(by_name.get(axis.name, axis) for axis in self.trait_axes)
        return replace(self, size_axes=sizes, trait_axes=traits)

    def without_breaks(self) -> "StateSpace":
        return self.with_axes([replace(axis, breaks=()) for axis in self.axes])

    @cached_property
    def meshes(self) -> dict[str, Mesh]:
        """For the size in each stage that has one."""
        return {axis.name: self._mesh(axis) for axis in self.size_axes}

    @cached_property
    def trait_meshes(self) -> dict[str, Mesh]:
        return {axis.name: self._mesh(axis) for axis in self.trait_axes}

    def _mesh(self, axis: Axis) -> Mesh:
        if axis.kind == "whole numbers":
            lower, upper = math.ceil(axis.bounds[0]), math.floor(axis.bounds[1])
            return Mesh("cdf", upper - lower + 1, (lower, upper), self.eviction, whole_numbers=True)
        if axis.kind == "lifelong":
            points = min(self.points, _LIFELONG_POINTS[len(self.trait_axes) - 1])
            return Mesh("midpoint", points, axis.bounds, "renormalise")
        return Mesh(self.rule, self.points, axis.bounds, self.eviction, axis.breaks, panels=axis.panels)

    @property
    def stages(self) -> tuple[str, ...]:
        return (*self.meshes, *self.discrete_stages)

    @property
    def bounds(self) -> tuple[float, float]:
        """Of the sizes in all stages."""
        return min(axis.bounds[0] for axis in self.size_axes), max(axis.bounds[1] for axis in self.size_axes)

    @cached_property
    def form(self) -> Literal["dense", "banded", "factored"]:
        """How a kernel over these states is stored."""
        if self.ages > 1 or self.trait_axes:
            return "factored"
        return "dense" if self.states <= DENSE_STATES else "banded"

    @property
    def entries(self) -> int:
        """About how many numbers a kernel holds, band aside: a measure of the work for one member."""
        if self.form != "factored":
            return self.states**2
        return self.states * max(len(mesh) for mesh in self.meshes.values())

    def grid(self, stage: str) -> dict[str, Array]:
        """The values along each axis of a stage's states. The last varies fastest."""
        return self._grids[stage]

    @cached_property
    def _grids(self) -> dict[str, dict[str, Array]]:
        shared: dict[str, Array] = {AGE: np.arange(float(self.ages))} if self.ages > 1 else {}
        shared |= {name: mesh.values for name, mesh in self.trait_meshes.items()}
        sized = {stage: shared | {SIZE: mesh.values} for stage, mesh in self.meshes.items()}
        return sized | dict.fromkeys(self.discrete_stages, shared)

    def shape(self, stage: str) -> tuple[int, ...]:
        return tuple(map(len, self._grids[stage].values()))

    def span(self, stage: str) -> slice:
        """Where a stage's states are."""
        return self._spans[stage]

    @cached_property
    def _spans(self) -> dict[str, slice]:
        spans = {}
        start = 0
        for stage in self.stages:
            spans[stage] = slice(start, start + math.prod(self.shape(stage)))
            start = spans[stage].stop
        return spans

    @cached_property
    def states(self) -> int:
        return self.span(self.stages[-1]).stop

    @property
    def sized(self) -> slice:
        """The states that have a size."""
        return slice(0, self.span(self.size_axes[-1].name).stop)

    def at(self, stage: str, axes: Mapping[str, Array] | None = None) -> States:
        """A stage's states as the rates see them; or else every combination of the values along some axes."""
        axes = self.grid(stage) if axes is None else axes
        columns = np.meshgrid(*axes.values(), indexing="ij")
        found: dict[str, Value] = {name: column.ravel() for name, column in zip(axes, columns, strict=True)}
        # No rate that is used there depends on size, but one of a discrete stage has to be worked out at some size.
        found.setdefault(SIZE, self.meshes[self.stages[0]].values[:1])
        return found | {STAGE: Text.single(stage)}

    @cached_property
    def everywhere(self) -> States:
        """All the states as the rates see them."""
        counts = [math.prod(self.shape(stage)) for stage in self.stages]
        parts = [self.at(stage) for stage in self.stages]
        found: dict[str, Value] = {STAGE: Text(np.repeat(np.arange(len(counts)), counts), self.stages)}
        for name in self.grid(self.stages[0]):
            columns = [np.broadcast_to(np.asarray(part[name]), n) for part, n in zip(parts, counts, strict=True)]
            found[name] = np.concatenate(columns)
        return found

    def values(self, axis: str) -> Array:
        """The `size`, `age` or trait of each state. The size in a discrete stage is NaN."""
        values = np.array(self.everywhere[axis])
        if axis == SIZE:
            values[self.sized.stop :] = np.nan
        return values

    @cached_property
    def widths(self) -> Array:
        """What a state's count is divided by to give a density over its size and traits."""
        shared = np.ones(self.ages)
        for mesh in self.trait_meshes.values():
            shared = np.outer(shared, mesh.widths).ravel()
        sized = [np.outer(shared, mesh.widths).ravel() for mesh in self.meshes.values()]
        return np.concatenate(sized + [shared] * len(self.discrete_stages))

    @cached_property
    def by_size(self) -> "StateSpace":
        """The states that are left when ages and traits are summed over. Tables and figures by size have these."""
        return replace(self, ages=1, trait_axes=()) if self.form == "factored" else self

    def summed_by_size(self, counts: Array) -> Array:
        """Counts over these states, as counts over `by_size`."""
        if self.by_size is self:
            return counts
        others = self.states // self.by_size.states
        parts = [counts[..., self.span(stage)].reshape(*counts.shape[:-1], others, -1) for stage in self.stages]
        return np.concatenate([part.sum(axis=-2) for part in parts], axis=-1)

    @cached_property
    def size_state(self) -> Array:
        """For each state, the one of `by_size` that it belongs to."""
        others = self.states // self.by_size.states
        places = np.arange(self.by_size.states)
        return np.concatenate([np.tile(places[self.by_size.span(stage)], others) for stage in self.stages])

    def shares_within_size(self, counts: Array) -> Array:
        """Each state's share of the individuals of its stage and size. Where there are none, it goes by width."""
        if self.by_size is self:
            return np.ones(counts.shape)
        counts = np.nan_to_num(counts) + 1e-200 * self.widths
        return counts / self.summed_by_size(counts)[..., self.size_state]
