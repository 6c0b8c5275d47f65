"""The one place where a kernel is built: a pure function of a model, a batch of parameters and a state space.

K(z′, z) = P + F = Σ over the paths of rate(z) × density(z′ | z)   (Easterling, Ellner and Dixon 2000).
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ipmfit import limits
from ipmfit.kernel.chances import TooLarge, with_chances
from ipmfit.kernel.eigen import Dominant, dominant, dominant_value
from ipmfit.kernel.factored import Factored
from ipmfit.kernel.flows import Flow, summed_rates
from ipmfit.kernel.matrices import Banded, Dense, Matrix
from ipmfit.kernel.rates import PathRates
from ipmfit.kernel.states import StateSpace
from ipmfit.messages import InputError
from ipmfit.rates.model import Model, Path
from ipmfit.rates.values import Change
from ipmfit.types import Array

# The entries of a batch, which should fit in the processor's cache. A factored kernel needs more to repay its calls.
_ENTRIES_AT_ONCE = {"dense": 150_000, "banded": 0, "factored": 1_000_000}


@dataclass(frozen=True)
class Kernel:
    """A batch of kernels. A member that is not `valid`, as with a negative rate, is all zeros."""

    space: StateSpace
    flows: tuple[Flow, ...]
    valid: Array
    fault: InputError | None  # what is wrong with the first member that is not valid

    def checked(self) -> "Kernel":
        if self.fault:
            raise self.fault
        return self

    def matrix(self, wanted: Callable[[Path], bool] = lambda _: True) -> Matrix:
        flows = [flow for flow in self.flows if wanted(flow.path)]
        if self.space.form == "factored":
            return Factored((len(self.valid), self.space.states), tuple(flows))
        if self.space.form == "banded":
            return _banded(flows, self.space)
        entries = np.zeros((len(self.valid), self.space.states, self.space.states))
        for flow in flows:
            entries[:, flow.target, flow.source] += flow.arrivals * flow.rate[:, None]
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
        """P + F."""
        return self.matrix()

    @cached_property
    def dominant(self) -> Dominant:
        found = dominant(self.K)
        return Dominant(np.where(self.valid, found.value, np.nan), found.stable, found.reproductive_value)

    def rate(self, kind: str) -> Array:
        """The sum of the rates of all paths of one kind, before any eviction: members × states."""
        return summed_rates([flow for flow in self.flows if flow.path.kind == kind], self.space, len(self.valid))

    def advanced(self, counts: Array) -> Array:
        """K n, path by path, which costs less than making K where it is used only once."""
        return Factored(counts.shape, self.flows).times(counts)


def build_kernel(model: Model, parameters: Array, space: StateSpace, changes: Sequence[Change] = ()) -> Kernel:
    """`parameters` has a row for each member, and only one if the kernel is banded: see `batches`."""
    if space.form == "banded" and len(parameters) > 1:
        raise ValueError("a banded kernel is built for one member at a time")
    if space.states > limits.STATES:
        raise TooLarge(space.points)
    with np.errstate(all="ignore"):
        rates = PathRates(model, parameters, space, changes)
        flows = []
        for flow in rates.flows:
            rate = flow.rate if rates.fault is None else np.where(rates.valid[:, None], flow.rate, 0)
            flows.append(replace(flow, rate=rate, moves=tuple(with_chances(move, flow) for move in flow.moves)))
    return Kernel(space, tuple(flows), rates.valid, rates.fault)


def rebuild_kernel(
    kernel: Kernel, model: Model, parameters: Array, changes: Sequence[Change], touched: set[str]
) -> Kernel:
    """A kernel after a change to the rates or named parameters that are `touched`.

    Distributions that depend on none of them keep their chances, which are most of the work. Unlike `build_kernel`,
    this leaves a member that is not valid as it is.
    """
    with np.errstate(all="ignore"):
        rates = PathRates(model, parameters, kernel.space, changes)
        flows = []
        for flow, old in zip(rates.flows, kernel.flows, strict=True):
            moves = [
                with_chances(move, flow) if touched & model.uses(move.rate) else before
                for move, before in zip(flow.moves, old.moves, strict=True)
            ]
            flows.append(replace(flow, moves=tuple(moves)))
    return Kernel(kernel.space, tuple(flows), rates.valid, rates.fault)


def batches(model: Model, parameters: Array, space: StateSpace) -> Iterator[Array]:
    """The parameters in runs whose kernels fit in the processor's cache."""
    entries = space.entries * (1 + len(model.mix) // 20)
    size = max(1, _ENTRIES_AT_ONCE[space.form] // entries)
    return (parameters[start : start + size] for start in range(0, len(parameters), size))


def growth_rates(model: Model, parameters: Array, space: StateSpace, changes: Sequence[Change] = ()) -> Array:
    """λ for any number of members; NaN where one has no valid kernel."""
    values = [np.zeros(0)]
    for batch in batches(model, parameters, space):
        kernel = build_kernel(model, batch, space, changes)
        values.append(np.where(kernel.valid, dominant_value(kernel.K), np.nan))
    return np.concatenate(values)


def _banded(flows: list[Flow], space: StateSpace) -> Banded:
    from scipy import sparse

    band = sparse.csc_array((space.states, space.states))
    outer = [flow for flow in flows if isinstance(flow.arrivals, np.ndarray)]
    arrivals = np.zeros((space.states, len(outer)))
    departures = np.zeros((len(outer), space.states))
    for index, flow in enumerate(outer):
        arrivals[flow.target, index] = flow.arrivals[0, :, 0]
        departures[index, flow.source] = flow.rate[0]
    for flow in flows:
        if not isinstance(flow.arrivals, np.ndarray):
            block = flow.arrivals
            data = block.data * np.repeat(flow.rate[0], np.diff(block.indptr))
            columns = np.pad(block.indptr, (flow.source.start, space.states - flow.source.stop), mode="edge")
            band = band + sparse.csc_array((data, block.indices + flow.target.start, columns), shape=band.shape)
    return Banded(band, arrivals, departures)
