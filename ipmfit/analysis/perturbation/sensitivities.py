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
from ipmfit.kernel.breaks import find_breaks
from ipmfit.kernel.flows import Flow
from ipmfit.rates.model import COVARIATES, PARAMETERS, Model
from ipmfit.rates.values import Change
from ipmfit.types import Array

_STEP = 1e-7


class Sensitivities:
    """Results by state are members × states, and are shares: they sum to the total for all sizes."""

    def __init__(self, demography: Demography) -> None:
        self.demography, self.model, self.mesh = demography, demography.model, demography.mesh
        self.kernel, self.found = demography.kernel, demography.kernel.dominant
        self._worth = [self._arriving(flow, self.found.reproductive_value) for flow in self.kernel.flows]

    def of_path(self, name: str) -> Array:
        """The elasticity by the state that individuals leave. Over all paths and states, it sums to 1."""
        shares = np.zeros(self.found.stable.shape)
        for flow, worth in zip(self.kernel.flows, self._worth, strict=True):
            if flow.path.name == name:
                shares[:, self.mesh.span(flow.path.source)] += flow.rate * worth
        return shares * self.found.stable / self.found.value[:, None]

    def of_rate(self, name: str) -> tuple[Array, Array]:
        """The sensitivity and the elasticity by state. For a distribution, they are to a shift in its mean."""
        own, parameters = self.demography, self.demography.parameters
        values = np.nan_to_num(rate_values(own, name), posinf=0, neginf=0)
        values = np.hstack([values, np.repeat(values[:, :1], len(self.mesh.stages), axis=1)])
        scale = np.vecdot(np.abs(values), self.found.stable)[:, None]
        scale = np.where(scale > 0, scale, 1)
        if is_distribution(self.model, name):
            scale = np.full((1, 1), self.mesh.bounds[1] - self.mesh.bounds[0]) / 10
        sensitivity = self._slope(lambda h: own.altered({name}, parameters, [Change(name, add=h * scale)])) / scale
        sensitivity += self._missed_by_nodes(name)
        proportional = sensitivity * values
        if self.model.uses(name) & set(self.model.factors):  # the rate is not the same at every level
            proportional = self._slope(lambda h: own.altered({name}, parameters, [Change(name, multiply=1 + h)]))
        return sensitivity, proportional / self.found.value[:, None]

    def of_parameter(self, place: int, scale: float = 0.0) -> Array:
        """∂λ/∂θ for each member. The step is a small share of the parameter, or of `scale` if that is larger."""
        own, key = self.demography, self.model.keys[place]
        moves = np.zeros(own.parameters.shape)
        sizes = np.maximum(np.abs(own.parameters[:, place]), scale)
        moves[:, place] = np.where(sizes > 0, sizes, 1)
        touched = {key.term if key.rate in (PARAMETERS, COVARIATES) else key.rate}
        return self._slope(lambda h: own.altered(touched, own.parameters + h * moves)).sum(axis=1) / moves[:, place]

    def _arriving(self, flow: Flow, values: Array) -> Array:
        """The mean of some values over the states that a flow's individuals arrive in."""
        values = values[:, self.mesh.span(flow.path.target)]
        if isinstance(flow.arrivals, np.ndarray):
            return (values[:, None] @ flow.arrivals)[:, 0]
        return (flow.arrivals.T @ values.T).T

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
            if new.arrivals is not old.arrivals:
                after = self._arriving(new, self.found.reproductive_value)
                if new.distribution and old.distribution:
                    after = np.where(new.distribution.allowed() | ~old.distribution.allowed(), after, np.nan)
            gain[:, self.mesh.span(old.path.source)] += new.rate * after - old.rate * worth
        return gain * self.found.stable

    def _missed_by_nodes(self, name: str) -> Array:
        """A small shift leaves a uniform density the same at every node. Its worth is the slope of v across it."""
        missed = np.zeros(self.found.stable.shape)
        mesh, worth = self.mesh, self.found.reproductive_value
        for flow in self.kernel.flows:
            if flow.path.size != name or flow.distribution is None or mesh.rule == "cdf":
                continue
            for part in (part for part in flow.distribution.components if part.family.name == "uniform"):
                lower, upper = (np.broadcast_to(edge, flow.rate.shape) for edge in part.values)
                rise = [
                    np.interp(b, mesh.sizes, v) - np.interp(a, mesh.sizes, v)
                    for a, b, v in zip(lower, upper, worth[:, : len(mesh.sizes)], strict=True)
                ]
                missed[:, mesh.span(flow.path.source)] += flow.rate * part.weight * np.array(rise) / (upper - lower)
        return missed * self.found.stable


def reported_places(model: Model) -> list[int]:
    """The parameters that a user would call a coefficient or a named number."""
    return model.places("coefficient", "parameter", "statistic")


def threshold_sensitivities(demography: Demography) -> dict[int, float]:
    """∂λ/∂θ for the given parameters that place a jump, as in `size > threshold`, of a batch of one.

    No node feels a small move of a jump, so the mesh's panels are moved with it.
    """
    model, estimate, mesh = demography.model, demography.parameters[0], demography.mesh
    places, found = model.places("parameter", "statistic"), dict[int, float]()
    breaks = find_breaks(model, estimate, mesh.bounds) if places else ()
    for place in places if breaks else ():
        step = 1e-4 * (abs(estimate[place]) or 1) * (np.arange(len(estimate)) == place)
        sides = [(own, find_breaks(model, own, mesh.bounds)) for own in (estimate + step, estimate - step)]
        if all(cuts != breaks for _, cuts in sides):
            panels = replace(mesh, rule="gauss-legendre", points=max(mesh.points, 131))
            above, below = (growth_rates(model, own[None], replace(panels, breaks=cuts))[0] for own, cuts in sides)
            if np.isfinite(above - below):
                found[place] = (above - below) / (2 * step[place])
    return found
