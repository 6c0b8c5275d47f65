"""Simulated individuals, and how a first population of them is drawn."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from ipmfit.kernel.mesh import Mesh
from ipmfit.kernel.states import StateSpace
from ipmfit.rates.model import Model
from ipmfit.rates.values import States
from ipmfit.spec.evaluation import Text, Value
from ipmfit.spec.rates import AGE, SIZE, STAGE
from ipmfit.types import Array


@dataclass
class Individuals:
    """`stage` is the place in `stages_of` the model. The size in a discrete stage is NaN.

    Many populations can be simulated together. `member` says whose row of parameters each individual has.
    """

    stage: Array
    size: Array
    others: dict[str, Array] = field(default_factory=dict)  # any age and traits
    member: Array = field(default_factory=lambda: np.zeros(0, int))

    def __post_init__(self) -> None:
        if not len(self.member):
            self.member = np.zeros(len(self.stage), int)

    def __len__(self) -> int:
        return len(self.stage)

    def __getitem__(self, index: Array) -> "Individuals":
        others = {name: values[index] for name, values in self.others.items()}
        return Individuals(self.stage[index], self.size[index], others, self.member[index])

    def as_states(self, model: Model, stage: str) -> States:
        """As the rates see those of one stage. Sizes and traits may pass their bounds, but their rates do not."""
        if stage in model.sized_stages:
            sizes = np.clip(self.size, *model.sized_stages[stage])
        else:  # no rate that is used there depends on size
            sizes = np.full(len(self), np.mean(next(iter(model.sized_stages.values()))))
        states: dict[str, Value] = {SIZE: sizes, STAGE: Text.single(stage), **self.others}
        for trait, bounds in model.traits.items():
            states[trait] = np.clip(self.others[trait], *bounds)
        if model.last_age is not None:
            states[AGE] = np.minimum(self.others[AGE], model.last_age)
        return states


def joined(parts: Sequence[Individuals]) -> Individuals:
    return Individuals(
        np.concatenate([part.stage for part in parts]),
        np.concatenate([part.size for part in parts]),
        {name: np.concatenate([part.others[name] for part in parts]) for name in parts[0].others},
        np.concatenate([part.member for part in parts]),
    )


def stages_of(model: Model) -> tuple[str, ...]:
    """Those with a size come first, as in the state space."""
    return (*model.sized_stages, *model.discrete_stages)


def individuals_in(states: Array, space: StateSpace) -> Individuals:
    """One in each of these states, exactly at its size and traits."""
    stage = np.searchsorted([space.span(name).stop for name in space.stages], states, side="right")
    others = {axis: space.values(axis)[states] for axis in space.grid(space.stages[0]) if axis != SIZE}
    return Individuals(stage, space.values(SIZE)[states], others)


def individuals_like(shares: Array, space: StateSpace, count: int, random: np.random.Generator) -> Individuals:
    """Individuals drawn from shares by state, each anywhere among the sizes and traits that its state stands for."""
    shares = np.maximum(shares, 0)
    drawn = individuals_in(random.choice(space.states, count, p=shares / shares.sum()), space)
    for stage, mesh in enumerate(space.meshes.values()):
        drawn.size[drawn.stage == stage] = _anywhere_in_class(drawn.size[drawn.stage == stage], mesh, random)
    for trait, mesh in space.trait_meshes.items():
        drawn.others[trait] = _anywhere_in_class(drawn.others[trait], mesh, random)
    return drawn


def _anywhere_in_class(values: Array, mesh: Mesh, random: np.random.Generator) -> Array:
    if mesh.whole_numbers:
        return np.round(values)
    edges = np.r_[mesh.edges[:1], mesh.edges, mesh.edges[-1:]] if mesh.has_ends else mesh.edges
    position = np.searchsorted(mesh.values, values) + random.random(len(values))
    return np.asarray(np.interp(position, np.arange(len(edges)), edges))
