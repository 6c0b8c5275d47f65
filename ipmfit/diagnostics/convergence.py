"""Mesh convergence, after Easterling, Ellner and Dixon (2000): refine until λ and both eigenvectors hold still."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ipmfit import limits
from ipmfit.diagnostics.moments import MomentErrors, misplaced_share, moment_errors
from ipmfit.kernel.assembly import DENSE_STATES, TooLarge, build_kernel
from ipmfit.kernel.breaks import find_breaks
from ipmfit.kernel.equilibrium import find_fixed_point
from ipmfit.kernel.mesh import RULES, Mesh
from ipmfit.messages import Notice
from ipmfit.rates.model import Model
from ipmfit.rates.values import Change
from ipmfit.spec.numerics import MeshSpec, Rule
from ipmfit.types import Array

MESH_WARNING = 1e-4
# Steps of about a half. No number divides the next, so that successive meshes share no accident.
LADDER = (5, 8, 13, 19, 28, 41, 60, 89, 131, 197, 293, 440, 661, 991, 1487, 2231, 3347, 5021, 7531, 11297, 16943)
_SHOWN_UP_TO = 131  # every rule is followed this far, for the figure


@dataclass(frozen=True)
class Rung:
    """What one mesh gives."""

    mesh: Mesh
    value: float
    stable: Array  # a few smooth averages of each eigenvector, which different meshes can be compared by
    reproductive_value: Array
    moments: list[MomentErrors]
    misplaced: float

    def shape_gap(self, other: "Rung") -> tuple[float, float]:
        gaps = (self.stable - other.stable, self.reproductive_value - other.reproductive_value)
        return float(np.abs(gaps[0]).max()), float(np.abs(gaps[1]).max())


@dataclass(frozen=True)
class Convergence:
    mesh: Mesh  # the one to use
    estimate: Array  # with any totals at their fixed point
    value: float
    error: float  # of λ on that mesh, as well as it can be estimated
    converged: bool  # whether the limit that the error is measured against was reached
    coarsest_points: int  # the fewest points that were within the tolerance
    rungs: list[Rung]
    moments: list[MomentErrors]
    notices: list[Notice]


def try_mesh(model: Model, estimate: Array, mesh: Mesh, changes: Sequence[Change] = ()) -> Rung:
    kernel = build_kernel(model, estimate[None], mesh, changes).checked()
    found, (lower, upper) = kernel.dominant, mesh.bounds
    smooth = np.zeros((4 + len(mesh.stages), mesh.states))
    smooth[:4, : len(mesh.sizes)] = np.cos(np.arange(1, 5)[:, None] * np.pi * (mesh.sizes - lower) / (upper - lower))
    smooth[4:, len(mesh.sizes) :] = np.eye(len(mesh.stages))
    widths = np.r_[mesh.widths[: len(mesh.sizes)] / (upper - lower), np.ones(len(mesh.stages))]
    widths[[0, len(mesh.sizes) - 1]] *= not mesh.has_ends
    with np.errstate(all="ignore"):
        values = found.reproductive_value[0] * widths
        shapes = smooth @ found.stable[0], np.nan_to_num(smooth @ values / values.sum())
    return Rung(mesh, float(found.value[0]), *shapes, moment_errors(kernel), misplaced_share(kernel))


def _spread(rungs: list[Rung]) -> float:
    """A bound on the error of the last rung. Two meshes can agree by accident, so three in a row must."""
    if len(rungs) < 3:
        return np.inf
    return max(float(np.ptp([rung.value for rung in rungs[-3:]])), rungs[-1].misplaced)


def _has_settled(rungs: list[Rung], tolerance: float) -> bool:
    return _spread(rungs) < tolerance and all(errors.acceptable for errors in rungs[-1].moments)


def _shape_gap(rungs: list[Rung]) -> float:
    return max(rungs[-1].shape_gap(rungs[-2]))


def _shape_tolerance(tolerance: float) -> float:
    return float(np.clip(100 * tolerance, 1e-4, 1e-2))


def refine(
    model: Model,
    estimate: Array,
    base: Mesh,
    rules: Sequence[Rule],
    tolerance: float,
    changes: Sequence[Change] = (),
    fewest: int = 0,
) -> tuple[dict[Rule, list[Rung]], Rule, bool]:
    """The rungs of each rule, the rule that converged soonest (or came closest), and whether it did converge."""
    ladders: dict[Rule, list[Rung]] = {rule: [] for rule in rules}
    climbing = list(rules)
    for points in (points for points in LADDER if points >= fewest):
        for rule in list(climbing):
            rungs = ladders[rule]
            try:
                rungs.append(try_mesh(model, estimate, replace(base, rule=rule, points=points), changes))
            except TooLarge:
                climbing.remove(rule)
                continue
            # Eigenvectors that are not unique never hold still: λ alone decides, two rungs later.
            if _has_settled(rungs, tolerance) and (
                _shape_gap(rungs) < _shape_tolerance(tolerance) or _has_settled(rungs[:-2], tolerance)
            ):
                return ladders, rule, True
    faithful = {rule: all(errors.acceptable for errors in ladders[rule][-1].moments) for rule in rules}
    return ladders, min(rules, key=lambda rule: (not faithful[rule], _spread(ladders[rule]))), False


def base_mesh(model: Model, estimate: Array, spec: MeshSpec, changes: Sequence[Change] = ()) -> Mesh:
    breaks = find_breaks(model, estimate, model.bounds, changes)
    return Mesh("gauss-legendre", 89, model.bounds, spec.eviction, breaks, model.stages)


def study_mesh(
    model: Model, estimate: Array, spec: MeshSpec, changes: Sequence[Change] = (), *, every_rule: bool = True
) -> Convergence:
    base, tolerance = base_mesh(model, estimate, spec, changes), spec.tolerance
    if model.density_dependent:
        # An equilibrium magnifies an error in λ, by the inverse of λ's elasticity to crowding.
        estimate, tolerance = find_fixed_point(model, estimate, base, changes)[0], tolerance / 30
    rules = RULES if spec.rule == "auto" else (spec.rule,)
    if spec.points == "auto":
        ladders, rule, converged = refine(model, estimate, base, rules, tolerance, changes)
    else:
        ladders, rule, converged = refine(model, estimate, base, RULES, min(tolerance, MESH_WARNING / 10), changes)
    limit, limit_error = ladders[rule][-1], _spread(ladders[rule])
    if spec.points == "auto":
        used, error, coarsest = limit, limit_error, ladders[rule][-3].mesh.points
        notices = list(
            _auto_notices(ladders[rule], spec, converged=converged or _has_settled(ladders[rule], spec.tolerance))
        )
    else:
        # A rule that the user names is applied as the textbook has it, in one panel.
        plain = replace(base, points=spec.points, breaks=base.breaks if spec.rule == "auto" else ())
        tried = [try_mesh(model, estimate, replace(plain, rule=own), changes) for own in rules]
        used = min(
            tried, key=lambda r: (not all(m.acceptable for m in r.moments), round(abs(r.value - limit.value), 9))
        )
        error, coarsest = abs(used.value - limit.value) + (0 if converged else limit_error), spec.points
        notices = list(_fixed_notices(used, limit, error))
    rungs = [rung for ladder in ladders.values() for rung in ladder]
    if every_rule:
        wanted = [
            (own, n) for own in RULES for n in LADDER if n <= max(_SHOWN_UP_TO, min(used.mesh.points, DENSE_STATES))
        ]
        done = {(rung.mesh.rule, rung.mesh.points) for rung in [*rungs, used]}
        rungs += [
            try_mesh(model, estimate, replace(base, rule=own, points=n), changes)
            for own, n in wanted
            if (own, n) not in done
        ]
    rungs = [rung for rung in rungs if (rung.mesh.rule, rung.mesh.points) != (used.mesh.rule, used.mesh.points)]
    rungs.append(used)
    if model.density_dependent:
        estimate = find_fixed_point(model, estimate, used.mesh, changes)[0]
        used = try_mesh(model, estimate, used.mesh, changes)
    rungs.sort(key=lambda rung: (RULES.index(rung.mesh.rule), rung.mesh.points))
    return Convergence(used.mesh, estimate, used.value, error, converged, coarsest, rungs, used.moments, notices)


def _auto_notices(rungs: list[Rung], spec: MeshSpec, *, converged: bool) -> Iterator[Notice]:
    last = rungs[-1]
    if not converged:
        finding = (
            f"The mesh did not reach the tolerance of {spec.tolerance:g}. At {last.mesh.points:,} points of the "
            f"{last.mesh.rule} rule, the most that fit (the limit is {limits.KERNEL_ENTRIES:,} entries), λ still moves "
            f"by {_spread(rungs):.1g}.{_unfaithful(last)}"
        )
        remedy = "Narrow `mesh.bounds`, or raise `mesh.tolerance` if that is close enough."
        yield Notice("mesh", finding, "Use `mesh: {rule: auto}`." if spec.rule != "auto" else remedy, _spread(rungs))
    elif _shape_gap(rungs) > 0.01:
        finding = "λ has converged, but the stable size distribution or the reproductive value changes with the mesh."
        yield Notice("mesh", finding, "Rely on λ alone, and check that all sizes can be reached from one another.")


def _fixed_notices(used: Rung, limit: Rung, error: float) -> Iterator[Notice]:
    if error > MESH_WARNING or _unfaithful(used):
        finding = (
            f"With {used.mesh.points:,} points of the {used.mesh.rule} rule, λ is {used.value:.5f}; finer meshes give "
            f"{limit.value:.5f}, so its error is about {error:.1g}.{_unfaithful(used)}"
        )
        yield Notice("mesh", finding, "Use `mesh: {rule: auto, points: auto}`.", error)


def _unfaithful(rung: Rung) -> str:
    return "".join(
        f" On this mesh `{errors.distribution}` is off by {errors.mass:.1%} in mass, {errors.mean:.2f} sd in its mean "
        f"and {errors.variance:.0%} in its variance."
        for errors in rung.moments
        if not errors.acceptable
    )
