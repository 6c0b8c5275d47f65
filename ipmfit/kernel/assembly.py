"""The one place where a kernel is built: a pure function of a model, a batch of parameters and a mesh."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ipmfit import limits
from ipmfit.kernel.eigen import Dominant, dominant, dominant_value
from ipmfit.kernel.flows import Flow, summed_rates, unmeshed_flows
from ipmfit.kernel.matrices import Banded, Dense, Matrix
from ipmfit.kernel.mesh import Mesh
from ipmfit.messages import InputError
from ipmfit.rates.model import Model, Path
from ipmfit.rates.values import Change, Distribution
from ipmfit.types import Array

DENSE_STATES = 320  # a larger kernel is stored by its band, one member at a time
_NEGLIGIBLE = 1e-17
_COLUMNS_AT_ONCE = 128


class TooLarge(InputError):
    """The kernel has more entries than we store."""


@dataclass(frozen=True)
class Kernel:
    """A batch of kernels. A member that is not `valid`, as with a negative rate, is all zeros."""

    mesh: Mesh
    flows: tuple[Flow, ...]
    valid: Array
    fault: InputError | None  # what is wrong with the first member that is not valid

    def checked(self) -> "Kernel":
        if self.fault:
            raise self.fault
        return self

    def matrix(self, wanted: Callable[[Path], bool] = lambda _: True) -> Matrix:
        flows = [flow for flow in self.flows if wanted(flow.path)]
        if self.mesh.states > DENSE_STATES:
            return _banded(flows, self.mesh)
        entries = np.zeros((len(self.valid), self.mesh.states, self.mesh.states))
        for flow in flows:
            block = entries[:, self.mesh.span(flow.path.target), self.mesh.span(flow.path.source)]
            block += flow.arrivals * flow.rate[:, None]
        return Dense(entries)

    @cached_property
    def survival(self) -> Matrix:
        """P."""
        return self.matrix(lambda path: path.kind == "survival")

    @cached_property
    def reproduction(self) -> Matrix:
        """F."""
        return self.matrix(lambda path: path.kind == "reproduction")

    @cached_property
    def K(self) -> Matrix:
        """K = P + F."""
        return self.matrix()

    @cached_property
    def dominant(self) -> Dominant:
        found = dominant(self.K)
        return Dominant(np.where(self.valid, found.value, np.nan), found.stable, found.reproductive_value)

    def rate(self, kind: str) -> Array:
        """The sum of the rates of all paths of one kind, before any eviction: members × states."""
        return summed_rates([flow for flow in self.flows if flow.path.kind == kind], self.mesh, len(self.valid))


def build_kernel(model: Model, parameters: Array, mesh: Mesh, changes: Sequence[Change] = ()) -> Kernel:
    """`parameters` has a row for each member, and only one if the mesh is large: see `batches`."""
    if mesh.states > DENSE_STATES and len(parameters) > 1:
        raise ValueError("a large kernel is built for one member at a time")
    with np.errstate(all="ignore"):
        flows, valid, fault = unmeshed_flows(model, parameters, mesh, changes)
        meshed = []
        for flow in flows:
            rate = flow.rate if fault is None else np.where(valid[:, None], flow.rate, 0)
            arrivals = np.ones((1, 1, 1)) if flow.distribution is None else discretise(flow.distribution, mesh)
            meshed.append(Flow(flow.path, rate, flow.distribution, arrivals))
    return Kernel(mesh, tuple(meshed), valid, fault)


def batches(model: Model, parameters: Array, mesh: Mesh) -> Iterator[Array]:
    """The parameters in runs whose kernels fit in the processor's cache."""
    entries = mesh.states**2 * (1 + len(model.mix) // 20)
    size = 1 if mesh.states > DENSE_STATES else max(1, 150_000 // entries)
    return (parameters[start : start + size] for start in range(0, len(parameters), size))


def growth_rates(model: Model, parameters: Array, mesh: Mesh, changes: Sequence[Change] = ()) -> Array:
    """λ for any number of members; NaN where one has no valid kernel."""
    kernels = (build_kernel(model, batch, mesh, changes) for batch in batches(model, parameters, mesh))
    return np.concatenate([[], *(np.where(k.valid, dominant_value(k.K), np.nan) for k in kernels)])


def discretise(distribution: Distribution, mesh: Mesh) -> Any:
    """The chance of arriving in each state that has a size."""
    if mesh.states <= DENSE_STATES or not distribution.depends_on_size:
        return _chances(distribution, mesh, 0, mesh.points)
    from scipy import sparse

    marks = np.unique(np.linspace(0, mesh.points, min(mesh.points, 128) + 1).astype(int))
    blocks, stored = [], 0
    for start in range(0, len(mesh.sizes), _COLUMNS_AT_ONCE):
        part = distribution.columns(slice(start, start + _COLUMNS_AT_ONCE))
        reached = np.flatnonzero((np.diff(part.cdf(mesh.edges[marks])[0], axis=0) > _NEGLIGIBLE).any(axis=1))
        first, last = (marks[reached[0]], marks[reached[-1] + 1]) if len(reached) else (0, 1)
        chances = _chances(part, mesh, first, last)[0]
        states = np.r_[[0] * mesh.has_ends, np.arange(first, last) + mesh.has_ends, [mesh.points + 1] * mesh.has_ends]
        block = sparse.csc_array(np.where(chances > _NEGLIGIBLE, chances, 0))
        entries = (block.data, states.astype(np.int32)[block.indices], block.indptr)
        blocks.append(sparse.csc_array(entries, shape=(len(mesh.sizes), block.shape[1])))
        if (stored := stored + block.nnz) > limits.KERNEL_ENTRIES:
            cause = f"on {mesh.points:,} points the kernel has more than {limits.KERNEL_ENTRIES:,} entries."
            raise TooLarge(cause, place="mesh.points", fix="Use fewer points, or `points: auto`.")
    return sparse.hstack(blocks, format="csc")


def _chances(distribution: Distribution, mesh: Mesh, first: int, last: int) -> Array:
    """For the nodes from `first` to `last`, between the end classes if there are any."""
    if mesh.rule == "cdf":
        chances = np.maximum(np.diff(distribution.cdf(mesh.edges[first : last + 1]), axis=1), 0)
    else:
        chances = distribution.density(mesh.nodes[first:last]) * mesh.weights[first:last, None]
    if mesh.eviction == "renormalise":
        chances = chances / np.maximum(chances.sum(axis=1, keepdims=True), 1e-300)
    elif mesh.has_ends:
        ends = distribution.cdf(np.array(mesh.bounds))
        chances = np.concatenate([ends[:, :1], chances, np.maximum(1 - ends[:, 1:], 0)], axis=1)
    allowed = distribution.allowed()  # it need not be, where no individual takes the path
    return chances if allowed.all() else np.where(allowed[:, None], chances, 0)


def _banded(flows: list[Flow], mesh: Mesh) -> Banded:
    from scipy import sparse

    band = sparse.csc_array((mesh.states, mesh.states))
    outer = [flow for flow in flows if isinstance(flow.arrivals, np.ndarray)]
    arrivals, departures = np.zeros((mesh.states, len(outer))), np.zeros((len(outer), mesh.states))
    for index, flow in enumerate(outer):
        arrivals[mesh.span(flow.path.target), index] = flow.arrivals[0, :, 0]
        departures[index, mesh.span(flow.path.source)] = flow.rate[0]
    for flow in flows:
        if not isinstance(flow.arrivals, np.ndarray):
            block = flow.arrivals.copy()
            block.data *= np.repeat(flow.rate[0], np.diff(block.indptr))
            block.resize(band.shape)
            band = band + block
    return Banded(band, arrivals, departures)
