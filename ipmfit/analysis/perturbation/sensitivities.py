"""The sensitivity and elasticity of λ to paths, to rates at each size, and to coefficients.

To first order a change in the kernel moves λ by v · ΔK w. Column j of K depends only on the rates at size j, so one
kernel in which a rate is nudged at all sizes gives its sensitivity at each of them.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ipmfit.analysis.demography import Demography
from ipmfit.analysis.roles import is_distribution, rate_values
from ipmfit.kernel.assembly import Kernel, growth_rates
from ipmfit.kernel.breaks import with_model_breaks
from ipmfit.kernel.chances import jumps_at_edges
from ipmfit.kernel.flows import Flow
from ipmfit.rates.model import COVARIATES, PARAMETERS, Model
from ipmfit.rates.values import Change
from ipmfit.types import Array

_STEP = 1e-7


class Sensitivities:
    """Results by state are members × states, and are shares: they sum to the total for all sizes."""

    def __init__(self, demography: Demography) -> None:
        self.demography = demography
        self.model = demography.model
        self.space = demography.space
        self.kernel = demography.kernel
        self.found = demography.kernel.dominant
        self._worth = [self._arriving(flow) for flow in self.kernel.flows]

    def of_path(self, name: str) -> Array:
        """The elasticity by the state that individuals leave. Over all paths and states, it sums to 1."""
        shares = np.zeros(self.found.stable.shape)
        for flow, worth in zip(self.kernel.flows, self._worth, strict=True):
            if flow.path.name == name:
                shares[:, flow.source] += flow.rate * worth
        return shares * self.found.stable / self.found.value[:, None]

    def of_rate(self, name: str) -> tuple[Array, Array]:
        """The sensitivity and the elasticity by state. For a distribution, they are to a shift in its mean."""
        demography = self.demography
        parameters = self.demography.parameters
        values = np.nan_to_num(rate_values(demography, name), posinf=0, neginf=0)
        scale = np.vecdot(np.abs(values), self.found.stable)[:, None]
        scale = np.where(scale > 0, scale, 1)
        if is_distribution(self.model, name):
            scale = np.full((1, 1), self.space.bounds[1] - self.space.bounds[0]) / 10
        sensitivity = (
            self._slope(lambda h: demography.altered({name}, parameters, [Change(name, add=h * scale)])) / scale
        )
        sensitivity += self._missed_by_nodes(name)
        proportional = sensitivity * values
        if self.model.uses(name) & {*self.model.factors, *self.model.outcomes} - {
            name
        }:  # the rate is not the same at every level
            proportional = self._slope(lambda h: demography.altered({name}, parameters, [Change(name, multiply=1 + h)]))
        return sensitivity, proportional / self.found.value[:, None]

    def of_parameter(self, place: int, scale: float = 0.0) -> Array:
        """∂λ/∂θ for each member. The step is a small share of the parameter, or of `scale` if that is larger."""
        demography = self.demography
        key = self.model.keys[place]
        moves = np.zeros(demography.parameters.shape)
        sizes = np.maximum(np.abs(demography.parameters[:, place]), scale)
        moves[:, place] = np.where(sizes > 0, sizes, 1)
        touched = {key.term if key.rate in (PARAMETERS, COVARIATES) else key.rate}
        return (
            self._slope(lambda h: demography.altered(touched, demography.parameters + h * moves)).sum(axis=1)
            / moves[:, place]
        )

    def _arriving(self, flow: Flow) -> Array:
        """The mean reproductive value of the states that a flow's individuals arrive in."""
        return flow.backward(self.found.reproductive_value[:, flow.target])

    def _slope(self, nudged: Callable[[float], Kernel]) -> Array:
        """A step may pass a survival of 1 without harm. Where it makes a rate undefined, it is taken the other way."""
        slope = self._gain(nudged(_STEP)) / _STEP
        if not np.isfinite(slope[self.kernel.valid]).all():
            slope = np.where(np.isfinite(slope), slope, self._gain(nudged(-_STEP)) / -_STEP)
        return slope

    def _gain(self, changed: Kernel) -> Array:
        gain = np.zeros(self.found.stable.shape)
        for new, old, worth in zip(changed.flows, self.kernel.flows, self._worth, strict=True):
            after = worth
            moved = [pair for pair in zip(new.moves, old.moves, strict=True) if pair[0].chances is not pair[1].chances]
            if moved:
                after = self._arriving(new)
            for now, before in moved:
                undefined = ~now.distribution.allowed() & before.distribution.allowed()
                after = np.where(undefined.any(axis=1, keepdims=True), np.nan, after)
            gain[:, old.source] += new.rate * after - old.rate * worth
        return gain * self.found.stable

    def _missed_by_nodes(self, name: str) -> Array:
        """A small shift moves the edges of a uniform or truncated density, and no node feels that."""
        missed = np.zeros(self.found.stable.shape)
        for flow in self.kernel.flows:
            for move in flow.moves:
                if move.rate == name and (jumps := jumps_at_edges(move)) is not None:
                    moves = tuple(jumps if other is move else other for other in flow.moves)
                    missed[:, flow.source] += flow.rate * self._arriving(replace(flow, moves=moves))
        return missed * self.found.stable


def reported_places(model: Model) -> list[int]:
    """The parameters that a user would call a coefficient or a named number."""
    return model.places("coefficient", "parameter", "statistic")


def threshold_sensitivities(demography: Demography) -> dict[int, float]:
    """∂λ/∂θ for the given parameters that place a jump, as in `size > threshold`, of a batch of one.

    No node feels a small move of a jump, so the mesh's panels are moved with it.
    """
    model = demography.model
    estimate = demography.parameters[0]
    space = demography.space
    places = model.places("parameter", "statistic")
    found: dict[int, float] = {}
    panels = replace(space, rule="gauss-legendre", points=max(space.points, 131 if space.form == "dense" else 60))
    usual = with_model_breaks(panels, model, estimate) if places else panels.without_breaks()
    for place in places if usual != panels.without_breaks() else ():
        step = 1e-4 * (abs(estimate[place]) or 1) * (np.arange(len(estimate)) == place)
        sides = [(moved, with_model_breaks(panels, model, moved)) for moved in (estimate + step, estimate - step)]
        if all(shifted != usual for _, shifted in sides):
            above, below = (growth_rates(model, moved[None], shifted)[0] for moved, shifted in sides)
            if np.isfinite(above - below):
                found[place] = (above - below) / (2 * step[place])
    return found
