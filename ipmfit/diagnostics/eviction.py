"""Eviction and bounds: two different mistakes (Williams, Miller and Ellner 2012).

Eviction loses the individuals that leave the bounds. Bounds that are too tight leave out sizes that matter, and
no correction for eviction brings those back: see `bounds.py`. To first order, eviction lowers λ by
Σ (stable individuals that leave at an end) × (reproductive value at that end).
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from ipmfit.diagnostics.bounds import MATTERS, Widened, bounds_notice, widen
from ipmfit.kernel.assembly import Kernel, build_kernel
from ipmfit.kernel.flows import Flow
from ipmfit.kernel.moves import Move
from ipmfit.kernel.states import StateSpace
from ipmfit.messages import Notice
from ipmfit.rates.model import Model
from ipmfit.spec.numerics import Eviction, MeshSpec
from ipmfit.types import Array

_MATTERS_BESIDE_SE = 0.5
_AT_FIXED_DENSITY = "Here λ is the kernel's eigenvalue with density held fixed. The equilibrium may move far more."


@dataclass(frozen=True)
class Loss:
    """The shares of those on one path that leave the bounds of one axis, by the size or stage that they come from."""

    path: str
    kind: str
    distribution: str
    source: str
    axis: str  # the stage whose sizes they leave, or the trait
    below: Array
    above: Array
    stable_below: float  # as shares of all that the stable population sends to the next census
    stable_above: float


@dataclass(frozen=True)
class EvictionStudy:
    losses: list[Loss]
    widened: list[Widened]
    exact_effect: float  # λ with a ceiling less λ with no correction
    first_order_effect: float
    bounds_effect: float  # λ on the widest bounds less λ on these, both corrected, for the axis where that is largest
    notices: list[Notice]


def study_eviction(
    model: Model,
    estimate: Array,
    space: StateSpace,
    spec: MeshSpec,
    mesh_error: float,
    standard_error: float,
    *,
    lowest_size: float = -np.inf,
) -> EvictionStudy:
    """The bounds are not widened below `lowest_size`, which is 0 for a height."""
    widened = list(widen(model, estimate, space, spec, mesh_error, lowest_size))
    value = {row.eviction: row.value for row in widened if not row.padding}
    exact = value["ceiling"] - value["none"]
    losses = list(_losses(build_kernel(model, estimate[None], space)))
    threshold = max(MATTERS, _MATTERS_BESIDE_SE * np.nan_to_num(standard_error))
    notices = []
    # Where the rates are undefined at the bounds themselves there is no ceiling, and renormalising has to do.
    better: Eviction = "renormalise" if np.isnan(exact) else "ceiling"
    if space.eviction == "none" and abs(effect := value[better] - value["none"]) > threshold:
        lost = sum(loss.stable_below + loss.stable_above for loss in losses)
        finding = (
            f"{lost:.2%} of the stable population leaves the bounds at each step and is lost. Keeping it changes "
            f"λ by {effect:+.4f}, to {value[better]:.4f}."
        )
        notices.append(Notice("eviction", finding, f"Use `mesh: {{eviction: {better}}}`.", abs(effect)))
    # The bounds are judged with eviction corrected, so that the one mistake is not taken for the other.
    corrected = "ceiling" if space.eviction == "none" or np.isnan(exact) else space.eviction
    effects = []
    for axis in dict.fromkeys(row.axis for row in widened):
        ladder = [row for row in widened if (row.axis, row.eviction) == (axis, corrected) and np.isfinite(row.value)]
        if len(ladder) > 1:
            effects.append(ladder[-1].value - ladder[0].value)
            if abs(effects[-1]) > threshold:
                notices.append(bounds_notice(model, ladder, threshold, fitted=standard_error > 0))
    if model.density_dependent:
        notices = [replace(notice, finding=f"{notice.finding} {_AT_FIXED_DENSITY}") for notice in notices]
    first_order = _first_order(build_kernel(model, estimate[None], replace(space, eviction="none")))
    return EvictionStudy(losses, widened, exact, first_order, max(effects, key=abs, default=np.nan), notices)


def _leaving(flow: Flow, move: Move) -> tuple[Flow, Flow]:
    """Those of a flow who pass the lower and the upper bound of one axis, as if they arrived at that end."""
    with np.errstate(all="ignore"):
        below, within = move.distribution.cdf(move.mesh.limits)[0]
    ends = []
    for end, share in ((0, below), (len(move.mesh) - 1, np.maximum(1 - within, 0))):
        columns = np.arange(len(share))
        entries = (np.nan_to_num(share), (np.full(len(share), end), columns))
        chances = sparse.csc_array(entries, shape=(len(move.mesh), len(share)))
        if flow.space.form != "banded" or not move.given:
            chances = chances.toarray()[None]
        ends.append(replace(flow, moves=tuple(replace(m, chances=chances) if m is move else m for m in flow.moves)))
    return ends[0], ends[1]


def _losses(kernel: Kernel) -> Iterator[Loss]:
    """For each path and axis, the share that passes each bound: by size, and in the stable population."""
    space = kernel.space
    stable = kernel.dominant.stable
    sent = float(np.sum((kernel.rate("survival") + kernel.rate("reproduction")) * stable)) or np.nan
    within_size = space.shares_within_size(stable)
    for path in dict.fromkeys(flow.path for flow in kernel.flows):
        flows = [flow for flow in kernel.flows if flow.path == path]
        source = flows[0].source
        total = sum(flow.rate for flow in flows)
        everyone = np.ones((1, space.states))[:, flows[0].target]
        for index, move in enumerate(flows[0].moves):
            if not move.rate:
                continue
            shares = np.zeros((2, space.states))  # below and above × the state that they leave
            for flow in flows:
                with np.errstate(all="ignore"):
                    weight = np.where(total > 0, flow.rate / total, 1 / len(flows))
                shares[:, source] += [(weight * end.backward(everyone))[0] for end in _leaving(flow, flow.moves[index])]
            below, above = space.summed_by_size(shares * within_size)[:, space.by_size.span(path.source)]
            lost = shares[:, source] @ (total * stable[:, source])[0] / sent
            axis = path.target if move is flows[0].size_move else move.axis
            yield Loss(path.name, path.kind, move.rate, path.source, axis, below, above, *map(float, lost))


def _first_order(uncorrected: Kernel) -> float:
    found = uncorrected.dominant
    effect = 0.0
    for flow in uncorrected.flows:
        for end in (end for move in flow.moves if move.rate for end in _leaving(flow, move)):
            worth = end.backward(found.reproductive_value[:, flow.target])
            effect += np.sum(flow.rate * found.stable[:, flow.source] * worth)
    return float(effect)
