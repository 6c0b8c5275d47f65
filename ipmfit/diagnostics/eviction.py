"""Eviction and bounds: two different mistakes (Williams, Miller and Ellner 2012).

Eviction loses the individuals that leave the bounds. Bounds that are too tight leave out sizes that matter, and
no correction for eviction brings those back.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ipmfit.diagnostics.convergence import MESH_WARNING, base_mesh, refine
from ipmfit.kernel.assembly import DENSE_STATES, Kernel, TooLarge, build_kernel, growth_rates
from ipmfit.kernel.flows import unmeshed_flows
from ipmfit.kernel.mesh import RULES, Mesh
from ipmfit.messages import InputError, Notice
from ipmfit.rates.model import Model
from ipmfit.spec.numerics import Eviction, MeshSpec
from ipmfit.spec.rates import SIZE
from ipmfit.types import Array

CORRECTIONS: tuple[Eviction, ...] = ("none", "renormalise", "ceiling")
PADDINGS = (0.0, 0.1, 0.25, 0.5, 1.0)  # added at each end, as a share of the range
_MATTERS = 1e-3  # in λ
_MATTERS_BESIDE_SE = 0.5
_AT_FIXED_DENSITY = "Here λ is the kernel's eigenvalue with density held fixed. The equilibrium may move far more."


@dataclass(frozen=True)
class Loss:
    """The shares of those on one path that leave the bounds, by the size or stage that they come from."""

    path: str
    kind: str
    distribution: str
    source: str
    below: Array
    above: Array
    stable_below: float  # as shares of all that the stable population sends to the next census
    stable_above: float


@dataclass(frozen=True)
class Widened:
    padding: float
    bounds: tuple[float, float]
    eviction: Eviction
    value: float


@dataclass(frozen=True)
class EvictionStudy:
    losses: list[Loss]
    widened: list[Widened]
    exact_effect: float  # λ with a ceiling less λ with no correction
    first_order_effect: float
    bounds_effect: float  # λ on the widest bounds less λ on these, both corrected
    notices: list[Notice]


def study_eviction(
    model: Model, estimate: Array, mesh: Mesh, spec: MeshSpec, mesh_error: float, standard_error: float
) -> EvictionStudy:
    widened = list(_widen(model, estimate, mesh, spec, mesh_error))
    value = {(row.padding, row.eviction): row for row in widened}
    exact = value[0, "ceiling"].value - value[0, "none"].value
    corrected: Eviction = "ceiling" if mesh.eviction == "none" or np.isnan(exact) else mesh.eviction
    ladder = [row for row in widened if row.eviction == corrected and np.isfinite(row.value)]
    bounds_effect = ladder[-1].value - ladder[0].value if len(ladder) > 1 else np.nan
    losses = list(_losses(build_kernel(model, estimate[None], mesh)))
    threshold = max(_MATTERS, _MATTERS_BESIDE_SE * np.nan_to_num(standard_error))
    notices = []
    # Where the rates are undefined at the bounds themselves there is no ceiling, and renormalising has to do.
    better = value[0, "renormalise" if np.isnan(exact) else "ceiling"]
    if mesh.eviction == "none" and abs(effect := better.value - value[0, "none"].value) > threshold:
        lost = sum(loss.stable_below + loss.stable_above for loss in losses)
        finding = (
            f"{lost:.2%} of the stable population leaves the bounds at each step and is lost. Keeping it changes "
            f"λ by {effect:+.4f}, to {better.value:.4f}."
        )
        notices.append(Notice("eviction", finding, f"Use `mesh: {{eviction: {better.eviction}}}`.", abs(effect)))
    if abs(bounds_effect) > threshold:
        notices.append(_bounds_notice(ladder, threshold, fitted=standard_error > 0))
    if model.density_dependent:
        notices = [replace(notice, finding=f"{notice.finding} {_AT_FIXED_DENSITY}") for notice in notices]
    return EvictionStudy(losses, widened, exact, _first_order(model, estimate, mesh), bounds_effect, notices)


def _bounds_notice(ladder: list[Widened], threshold: float, *, fitted: bool) -> Notice:
    effect = ladder[-1].value - ladder[0].value
    enough = next(row for row in ladder if abs(row.value - ladder[-1].value) < threshold / 4)
    finding = (
        f"Sizes beyond the bounds {_shown(ladder[0].bounds)} matter: widening them to {_shown(enough.bounds)} changes "
        f"λ by {enough.value - ladder[0].value:+.4f}, to {enough.value:.4f}"
        + (", and it has not settled there." if enough is ladder[-1] else ".")
    )
    remedy = f"If the rates hold at those sizes, use `mesh: {{bounds: {_shown(enough.bounds)}}}`."
    if fitted:
        remedy += " That extrapolates the fits beyond the data, so check their shape at the largest sizes first."
    return Notice("bounds", finding, remedy, abs(effect))


def _shown(bounds: tuple[float, float]) -> str:
    """Rounded inwards, so that they can be pasted where a rate is undefined just beyond."""
    unit = 10 ** np.floor(np.log10(bounds[1] - bounds[0]) - 2)
    return f"[{np.ceil(bounds[0] / unit - 1e-6) * unit + 0:.10g}, {np.floor(bounds[1] / unit + 1e-6) * unit:.10g}]"


def _losses(kernel: Kernel) -> Iterator[Loss]:
    mesh, stable = kernel.mesh, kernel.dominant.stable[0]
    sent = float((kernel.rate("survival") + kernel.rate("reproduction"))[0] @ stable) or np.nan
    for path in dict.fromkeys(flow.path for flow in kernel.flows if flow.distribution):
        flows = [flow for flow in kernel.flows if flow.path == path]
        rates = np.array([flow.rate[0] for flow in flows])
        with np.errstate(all="ignore"):
            ends = [flow.distribution.cdf(np.array(mesh.bounds))[0] for flow in flows if flow.distribution]
            shares = np.where(rates.any(axis=0), rates / rates.sum(axis=0), 1 / len(flows))
        below, within = np.sum([share * end for share, end in zip(shares, ends, strict=True)], axis=0)
        above = np.maximum(1 - within, 0)
        taking = rates.sum(axis=0) * stable[mesh.span(path.source)] / sent
        lost = (float(np.nansum(taking * end)) for end in (below, above))
        yield Loss(path.name, path.kind, path.size or "", path.source, below, above, *lost)


def _first_order(model: Model, estimate: Array, mesh: Mesh) -> float:
    """Their estimate from the uncorrected kernel alone: what is evicted, times the reproductive value at that end."""
    kernel = build_kernel(model, estimate[None], replace(mesh, eviction="none"))
    stable, value = kernel.dominant.stable[0], kernel.dominant.reproductive_value[0]
    sent = float((kernel.rate("survival") + kernel.rate("reproduction"))[0] @ stable)
    lowest, highest = value[mesh.span(SIZE).start], value[mesh.points - 1]
    return float(sent * sum(loss.stable_below * lowest + loss.stable_above * highest for loss in _losses(kernel)))


def _widen(model: Model, estimate: Array, mesh: Mesh, spec: MeshSpec, mesh_error: float) -> Iterator[Widened]:
    """Each pair of bounds gets as many points as it needs, so that an error of the mesh is not blamed on them."""
    lower, upper = mesh.bounds
    floor, ceiling = _defined_range(model, estimate, mesh)
    seen, own = set(), mesh if mesh_error < MESH_WARNING or spec.points == "auto" else None
    for padding in PADDINGS if mesh.states <= DENSE_STATES else (0.0, 0.25, 1.0):
        bounds = (max(lower - padding * (upper - lower), floor), min(upper + padding * (upper - lower), ceiling))
        if bounds in seen:
            continue
        seen.add(bounds)
        try:
            wide = _mesh_for(replace(model, bounds=bounds), estimate, mesh, spec) if padding or not own else own
            values = [growth_rates(model, estimate[None], replace(wide, eviction=e))[0] for e in CORRECTIONS]
        except InputError:
            values = [np.nan] * len(CORRECTIONS)
        yield from (Widened(padding, bounds, e, float(value)) for e, value in zip(CORRECTIONS, values, strict=True))


def _mesh_for(model: Model, estimate: Array, mesh: Mesh, spec: MeshSpec) -> Mesh:
    base = base_mesh(model, estimate, spec)
    if spec.points == "auto" and mesh.states > DENSE_STATES:  # a second search would take as long as the first
        stretch = (model.bounds[1] - model.bounds[0]) / (mesh.bounds[1] - mesh.bounds[0])
        return replace(base, rule=mesh.rule, points=int(mesh.points * stretch / 1.5))
    # Wider bounds need no other rule, and hardly fewer points.
    rules, fewest = ((mesh.rule,), mesh.points // 4) if spec.points == spec.rule == "auto" else (RULES, 0)
    ladders, rule, converged = refine(model, estimate, base, rules, _MATTERS / 30, fewest=fewest)
    if not converged:
        raise TooLarge("no mesh on these bounds converges.")
    return ladders[rule][-1].mesh


def _defined_range(model: Model, estimate: Array, mesh: Mesh) -> tuple[float, float]:
    """How far the bounds can go before a rate is undefined, negative, or a survival above 1."""
    lower, upper = mesh.bounds

    def defined(bounds: tuple[float, float]) -> bool:
        probe = Mesh("midpoint", 200, bounds, "ceiling", (), mesh.stages)
        with np.errstate(all="ignore"):
            return bool(unmeshed_flows(model, estimate[None], probe)[1][0])

    ends = []
    for start, direction in ((lower, -1), (upper, 1)):
        inner, reach = start - direction * 1e-6 * (upper - lower), 0.0
        for halving in range(8):
            trial = reach + PADDINGS[-1] * (upper - lower) / 2**halving
            end = start + direction * trial
            if reach < PADDINGS[-1] * (upper - lower) and defined((min(inner, end), max(inner, end))):
                reach = trial
        ends.append(start + direction * reach)
    return ends[0], ends[1]
