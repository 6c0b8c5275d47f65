"""A kernel over ages or traits, which is applied path by path and factor by factor, and never formed."""

from dataclasses import dataclass, replace

import numpy as np

from ipmfit.kernel.blocks import SurvivalBlocks
from ipmfit.kernel.flows import Flow
from ipmfit.kernel.krylov import solve
from ipmfit.kernel.matrices import Matrix, Resolvent
from ipmfit.types import Array


@dataclass(frozen=True)
class Factored(Matrix):
    """The sum of some flows, and of `arrivals @ departures` if there are any."""

    vector_shape: tuple[int, ...]
    flows: tuple[Flow, ...]
    arrivals: Array | None = None  # members × states × rank
    departures: Array | None = None  # members × rank × states

    @property
    def shape(self) -> tuple[int, int]:
        return self.vector_shape[0], self.vector_shape[1]

    def times(self, counts: Array) -> Array:
        if np.iscomplexobj(counts):  # as eigenvectors after the first may be
            return self.times(counts.real) + 1j * self.times(counts.imag)
        after = np.zeros(np.broadcast_shapes(counts.shape, self.shape))
        for flow in self.flows:
            after[:, flow.target] += flow.forward(flow.rate * counts[:, flow.source])
        if self.arrivals is not None and self.departures is not None:
            after += (self.arrivals @ (self.departures @ counts[..., None]))[..., 0]
        return after

    def left_times(self, values: Array) -> Array:
        before = np.zeros(np.broadcast_shapes(values.shape, self.shape))
        for flow in self.flows:
            before[:, flow.source] += flow.rate * flow.backward(values[:, flow.target])
        if self.arrivals is not None and self.departures is not None:
            before += (values[:, None] @ self.arrivals @ self.departures)[:, 0]
        return before

    def scaled(self, columns: Array) -> "Factored":
        columns = np.atleast_2d(columns)
        flows = tuple(replace(flow, rate=flow.rate * columns[:, flow.source]) for flow in self.flows)
        departures = None if self.departures is None else self.departures * columns[:, None]
        return replace(self, flows=flows, departures=departures)

    def plus(self, arrivals: Array, departures: Array) -> "Factored":
        assert self.arrivals is None
        return replace(self, arrivals=arrivals, departures=departures)

    def member(self, index: int) -> "Factored":
        outer = [None if part is None else part[[index]] for part in (self.arrivals, self.departures)]
        return Factored((1, self.shape[1]), tuple(flow.member(index) for flow in self.flows), *outer)

    def part(self, rows: Array, columns: Array) -> Array:
        starts = np.zeros((len(columns), self.shape[1]))
        starts[np.arange(len(columns)), columns] = 1
        return self.member(0).times(starts)[:, rows].T

    def survival_blocks(self) -> SurvivalBlocks | None:
        return SurvivalBlocks.of([flow for flow in self.flows if flow.path.kind == "survival"], self.shape[0])

    def without_survival(self) -> "Factored":
        return replace(self, flows=tuple(flow for flow in self.flows if flow.path.kind != "survival"))

    def resolvent(self, shift: float = 1.0) -> Resolvent:
        """Only for a shift above the dominant eigenvalue, as 1 is for survival."""
        if (blocks := self.survival_blocks()) is None:
            return self._resolvent_by_steps(shift)
        lives = blocks.resolvent(shift)
        births = self.without_survival()
        if not births.flows and births.arrivals is None:
            return lives

        # Solving generation by generation takes far fewer directions than step by step.
        def times(counts: Array) -> Array:
            return lives.times(solve(lambda x: x - births.times(lives.times(x)), counts + np.zeros(self.shape)))

        def left_times(values: Array) -> Array:
            wanted = values + np.zeros(self.shape)
            return lives.left_times(solve(lambda x: x - births.left_times(lives.left_times(x)), wanted))

        return Resolvent(times, left_times, lives.converges)

    def _resolvent_by_steps(self, shift: float) -> Resolvent:
        def times(counts: Array) -> Array:
            return solve(lambda x: shift * x - self.times(x), counts + np.zeros(self.shape))

        def left_times(values: Array) -> Array:
            return solve(lambda x: shift * x - self.left_times(x), values + np.zeros(self.shape))

        return Resolvent(times, left_times, np.ones(self.shape[0], bool))
