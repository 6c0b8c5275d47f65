"""Projection from a first population, and how it differs from a stable one (Stott, Townley and Hodgson 2011).

n(t + 1) = K n(t)        reactivity = Σ K n / (λ Σ n)        inertia = v · n / Σ n, where v · w = 1
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import pandas as pd

from ipmfit.analysis.demography import Demography
from ipmfit.analysis.projection.populations import Population, given_population, last_census
from ipmfit.analysis.projection.subpopulations import Subpopulation
from ipmfit.kernel.assembly import Kernel
from ipmfit.kernel.mesh import Mesh
from ipmfit.kernel.states import StateSpace
from ipmfit.messages import InputError, Notice
from ipmfit.spec.questions import ProjectionSpec
from ipmfit.types import Array

_DEFAULT_INDIVIDUALS = 100.0


@dataclass(frozen=True)
class Start:
    """The first population, scaled to `individuals` if that is given."""

    population: Population | Literal["newborns", "stable"]
    individuals: float | None = None
    name: str = "given"  # or `observed`, `newborns` or `stable`
    parts: tuple[tuple[Subpopulation, "Start"], ...] = ()  # the same individuals, by the levels of permanent factors

    def counts(self, demography: Demography, *, smooth: bool = True) -> Array:
        """Members × states. With `smooth`, they integrate smooth functions closely, and some may be below zero."""
        population = self.population
        space = demography.space
        stable = demography.kernel.dominant.stable
        if isinstance(population, str):
            shares = demography.newborns if population == "newborns" else stable
            return np.where(np.isnan(shares), stable, shares) * (self.individuals or _DEFAULT_INDIVIDUALS)
        seen = population.interpolated(space) if smooth else population.on(space)
        counts = population.completed(seen, stable, space)
        return counts * self.individuals / counts.sum(axis=1, keepdims=True) if self.individuals else counts


def choose_start(
    spec: ProjectionSpec, transitions: pd.DataFrame | None, space: StateSpace, parts: Sequence[Subpopulation] = ()
) -> Start:
    """A start that was not observed is shared among the `parts` as the last census is."""
    start = _whole_start(spec, transitions, space)
    seen = [(part, part.start(space)) for part in parts]
    seen = [(part, population) for part, population in seen if population.total > 0]
    if start.name == "observed":
        return replace(start, parts=tuple((part, Start(population)) for part, population in seen))
    return replace(
        start, parts=tuple((part, replace(start, individuals=population.total)) for part, population in seen)
    )


def _whole_start(spec: ProjectionSpec, transitions: pd.DataFrame | None, space: StateSpace) -> Start:
    if not isinstance(spec.start, str):
        return Start(given_population(spec.start, space), spec.individuals)
    if spec.start == "newborns" or spec.start == "stable":
        return Start(spec.start, spec.individuals, spec.start)
    observed = None if transitions is None else last_census(transitions, space)
    if observed is not None and observed.total > 0:
        return Start(observed, spec.individuals, "observed")
    if spec.start == "observed" and observed is None:
        fix = "Use `newborns`, `stable`, or a list such as `[{size: 2, count: 50}]`."
        raise InputError("there is no census to start from.", place="projection.start", fix=fix)
    return Start("newborns", spec.individuals, "newborns")


def start_notices(start: Start, space: StateSpace) -> Iterator[Notice]:
    if isinstance(population := start.population, Population):
        lower, upper = space.bounds
        beyond = np.zeros(len(population.sizes), bool)
        for stage, mesh in space.meshes.items():
            beyond |= population.in_stage(stage) & (
                (population.sizes < mesh.limits[0]) | (population.sizes > mesh.limits[1])
            )
        outside = population.counts[beyond].sum() / max(population.counts.sum(), 1e-300)
        if outside > 0.01:
            finding = (
                f"{outside:.0%} of the projection's first population lies outside the model's sizes, {lower:.4g} to "
                f"{upper:.4g}, and starts at the nearest of them."
            )
            remedy = "Give sizes on the scale of `size`, after any logarithm, or widen `mesh.bounds`."
            yield Notice("start-outside", finding, remedy)


def project(kernel: Kernel, counts: Array, steps: int) -> Array:
    """Members × steps (from 0) × states."""
    path = [counts]
    with np.errstate(all="ignore"):
        for _ in range(steps):
            path.append(kernel.K.times(path[-1]))
    return np.stack(path, axis=1)


def project_by_level(demography: Demography, start: Start, steps: int) -> Array:
    """As `project`, but each of the start's parts has its own kernel. They are summed."""
    total = np.zeros(())
    for part, part_start in start.parts:
        kernel = replace(demography, parameters=part.parameters(demography.parameters)).kernel
        path = project(kernel, part_start.counts(demography), steps)
        total = total + np.where(kernel.valid[:, None, None], path, np.nan)
    individuals = start.counts(demography).sum(axis=1)
    return total * (individuals / total[:, 0].sum(axis=1))[:, None, None]


def reactivity(kernel: Kernel, counts: Array) -> Array:
    """The population after one step, over that of a stable population of the same number."""
    return kernel.K.times(counts).sum(axis=1) / (kernel.dominant.value * counts.sum(axis=1))


def inertia(kernel: Kernel, counts: Array) -> Array:
    """The same ratio in the long run: the mean reproductive value, where the stable population's is 1."""
    return np.vecdot(kernel.dominant.reproductive_value, counts) / counts.sum(axis=1)


def class_limits(mesh: Mesh, classes: int = 10) -> Array:
    limits = np.linspace(mesh.limits[0], mesh.limits[1], classes + 1)
    return np.unique(np.round(limits - 0.5) + 0.5) if mesh.whole_numbers else limits


def start_by_class(start: Start, demography: Demography) -> Array:
    """Shares in each size class and then in each discrete stage. Those beyond the bounds are in the end classes."""
    population, space = start.population, demography.space
    assert isinstance(population, Population)
    sized = []
    for stage, mesh in space.meshes.items():
        limits = class_limits(mesh)
        inside = population.in_stage(stage)
        sizes = np.clip(population.sizes[inside], limits[0], limits[-1])
        sized.append(np.histogram(sizes, limits, weights=population.counts[inside])[0])
    in_stages = space.summed_by_size(Start(population).counts(demography))[:, space.by_size.sized.stop :]
    counts = np.hstack([np.tile(np.concatenate(sized), (len(in_stages), 1)), in_stages])
    return counts / counts.sum(axis=1, keepdims=True)


def stable_by_class(kernel: Kernel) -> Array:
    """From the distribution functions of one step's arrivals, so that it does not matter where the nodes are."""
    space = kernel.space
    stable = kernel.dominant.stable
    sized = {stage: np.zeros((len(stable), len(class_limits(mesh)) - 1)) for stage, mesh in space.meshes.items()}
    for flow in kernel.flows:
        if (move := flow.size_move) is None:
            continue
        with np.errstate(all="ignore"):
            below = np.array(move.distribution.cdf(class_limits(move.mesh)))
            if move.mesh.has_ends:
                below[:, 0], below[:, -1] = 0, 1
            chances = np.diff(below, axis=1)
            if space.eviction == "renormalise":
                chances /= chances.sum(axis=1, keepdims=True)
        leaving = flow.by_column(move, flow.rate * stable[:, flow.source])
        sized[flow.path.target] += np.vecdot(np.nan_to_num(chances), leaving[:, None])
    in_stages = space.summed_by_size(stable)[:, space.by_size.sized.stop :] * kernel.dominant.value[:, None]
    counts = np.hstack([*sized.values(), in_stages])
    return counts / counts.sum(axis=1, keepdims=True)


def distance_from_stable(start: Start, demography: Demography) -> Array:
    """Keyfitz's Δ, the share that would have to change class. On the mesh itself it would tend to 1 with the points."""
    return np.abs(start_by_class(start, demography) - stable_by_class(demography.kernel)).sum(axis=1) / 2
