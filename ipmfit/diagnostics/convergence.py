"""Mesh convergence, after Easterling, Ellner and Dixon (2000): refine until λ and both eigenvectors hold still."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from ipmfit import limits
from ipmfit.diagnostics.grading import graded_space
from ipmfit.diagnostics.moments import MomentErrors, misplaced_share, moment_errors
from ipmfit.kernel.assembly import build_kernel
from ipmfit.kernel.breaks import with_model_breaks
from ipmfit.kernel.chances import TooLarge
from ipmfit.kernel.equilibrium import find_fixed_point
from ipmfit.kernel.mesh import RULES, Mesh
from ipmfit.kernel.states import DENSE_STATES, StateSpace
from ipmfit.messages import InputError, Notice
from ipmfit.rates.model import Model
from ipmfit.rates.values import Change
from ipmfit.spec.numerics import MeshSpec, Rule
from ipmfit.spec.rates import SIZE
from ipmfit.types import Array

MESH_WARNING = 1e-4
# Steps of about a half. No number divides the next, so that successive meshes share no accident.
LADDER = (5, 8, 13, 19, 28, 41, 60, 89, 131, 197, 293, 440, 661, 991, 1487, 2231, 3347, 5021, 7531, 11297, 16943)
_EVEN_UP_TO = 293  # where these are not enough, a graded mesh is tried
_GRADED_RUNGS = 7
_SHOWN_UP_TO = 131  # every rule is followed this far, for the figure


@dataclass(frozen=True)
class Rung:
    """What one mesh gives."""

    space: StateSpace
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
    space: StateSpace  # the one to use
    estimate: Array  # with any totals at their fixed point
    value: float
    error: float  # of λ on that mesh, as well as it can be estimated
    converged: bool  # whether the limit that the error is measured against was reached
    coarsest_points: int  # the fewest points that were within the tolerance
    rungs: list[Rung]
    moments: list[MomentErrors]
    notices: list[Notice]


def try_mesh(model: Model, estimate: Array, space: StateSpace, changes: Sequence[Change] = ()) -> Rung:
    kernel = build_kernel(model, estimate[None], space, changes).checked()
    found = kernel.dominant
    waves = _waves(space)
    with np.errstate(all="ignore"):
        worth = found.reproductive_value[0] * _volumes(space)
        shapes = waves @ found.stable[0], np.nan_to_num(waves @ worth / worth.sum())
    return Rung(space, float(found.value[0]), *shapes, moment_errors(kernel), misplaced_share(kernel))


def _waves(space: StateSpace) -> Array:
    """Four cosines along each axis, and an indicator of each discrete stage: a row for each, over the states."""
    rows = []
    for axis in space.axes:
        is_size = axis in space.size_axes
        span = space.span(axis.name) if is_size else slice(None)
        share = (space.values(SIZE if is_size else axis.name)[span] - axis.bounds[0]) / np.ptp(axis.bounds)
        rows.append(np.zeros((4, space.states)))
        rows[-1][:, span] = np.cos(np.arange(1, 5)[:, None] * np.pi * share)
    for stage in space.discrete_stages:
        rows.append(np.zeros((1, space.states)))
        rows[-1][:, space.span(stage)] = 1
    return np.vstack(rows)


def _volumes(space: StateSpace) -> Array:
    """The share of its stage's range that each state stands for. The end classes stand for none."""

    def along(mesh: Mesh) -> Array:
        shares = np.zeros(len(mesh))
        shares[mesh.inside] = mesh.weights / mesh.weights.sum()
        return shares

    shared: Array = np.ones(space.ages)
    for mesh in space.trait_meshes.values():
        shared = np.kron(shared, along(mesh))
    sized = [np.kron(shared, along(mesh)) for mesh in space.meshes.values()]
    return np.concatenate(sized + [shared] * len(space.discrete_stages))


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


def _is_fine_enough(rungs: list[Rung], tolerance: float) -> bool:
    """Eigenvectors that are not unique never hold still: λ alone decides, two rungs later."""
    if not _has_settled(rungs, tolerance):
        return False
    return _shape_gap(rungs) < _shape_tolerance(tolerance) or _has_settled(rungs[:-2], tolerance)


def refine(
    model: Model,
    estimate: Array,
    base: StateSpace,
    rules: Sequence[Rule],
    tolerance: float,
    changes: Sequence[Change] = (),
    fewest: int = 0,
) -> tuple[dict[Rule, list[Rung]], Rule, bool]:
    """The rungs of each rule, the rule that converged soonest (or came closest), and whether it did converge."""
    ladders: dict[Rule, list[Rung]] = {rule: [] for rule in rules}

    def climb(space: StateSpace, climbing: list[Rule], steps: list[int]) -> Rule | None:
        for points in steps:
            for rule in list(climbing):
                try:
                    ladders[rule].append(try_mesh(model, estimate, replace(space, rule=rule, points=points), changes))
                except TooLarge:
                    climbing.remove(rule)
                    continue
                if _is_fine_enough(ladders[rule], tolerance):
                    return rule
        return None

    settled = climb(base, list(rules), [points for points in LADDER if fewest <= points <= _EVEN_UP_TO])
    graded = None
    if not settled and "gauss-legendre" in rules:
        graded = graded_space(model, estimate, base, tolerance, changes)
    if graded:
        ladders["gauss-legendre"] = []
        steps = [points for points in LADDER if points >= graded.points / 2]
        settled = climb(graded, ["gauss-legendre"], steps[:_GRADED_RUNGS])
    elif not settled:
        settled = climb(base, list(rules), [points for points in LADDER if points >= fewest and points > _EVEN_UP_TO])
    if settled:
        return ladders, settled, True
    judged = [rule for rule in rules if len(ladders[rule]) >= 3]
    if not judged:
        raise TooLarge(LADDER[2])
    return ladders, min(judged, key=lambda rule: (bool(_unfaithful(ladders[rule][-1])), _spread(ladders[rule]))), False


def base_space(model: Model, estimate: Array, spec: MeshSpec, changes: Sequence[Change] = ()) -> StateSpace:
    """A first guess, which has the breaks that all others share."""
    space = StateSpace.of(model, "gauss-legendre", 89, spec.eviction)
    if space.form == "factored":
        space = replace(space, points=41)
    return with_model_breaks(space, model, estimate, changes)


def study_mesh(
    model: Model, estimate: Array, spec: MeshSpec, changes: Sequence[Change] = (), *, every_rule: bool = True
) -> Convergence:
    base = base_space(model, estimate, spec, changes)
    tolerance = spec.tolerance
    if model.density_dependent:
        estimate = find_fixed_point(model, estimate, base, changes)[0]
        tolerance /= 30  # an equilibrium magnifies an error in λ, by the inverse of λ's elasticity to crowding
    study = _automatic if spec.points == "auto" else _fixed
    found = study(model, estimate, base, spec, tolerance, changes)
    rungs = {(rung.space.rule, rung.space.points): rung for rung in found.rungs}
    shown_up_to = max(_SHOWN_UP_TO, min(found.space.points, DENSE_STATES))
    if base.form == "factored":
        shown_up_to = found.space.points
    if found.space.is_graded:
        base = found.space
    for rule, points in product(RULES, LADDER) if every_rule else ():
        if points <= shown_up_to and (rule, points) not in rungs:
            with suppress(InputError):  # these are only for the figure
                rungs[rule, points] = try_mesh(model, estimate, replace(base, rule=rule, points=points), changes)
    found = replace(found, rungs=[rungs[key] for key in sorted(rungs, key=lambda key: (RULES.index(key[0]), key[1]))])
    if not model.density_dependent:
        return found
    estimate = find_fixed_point(model, estimate, found.space, changes)[0]
    used = try_mesh(model, estimate, found.space, changes)
    return replace(found, estimate=estimate, value=used.value, moments=used.moments)


def _automatic(
    model: Model, estimate: Array, base: StateSpace, spec: MeshSpec, tolerance: float, changes: Sequence[Change]
) -> Convergence:
    rules = RULES if spec.rule == "auto" else (spec.rule,)
    ladders, rule, converged = refine(model, estimate, base, rules, tolerance, changes)
    ladder = ladders[rule]
    used = ladders[rule][-1]
    notices = list(_auto_notices(ladder, spec, converged=converged or _has_settled(ladder, spec.tolerance)))
    rungs = [rung for tried in ladders.values() for rung in tried]
    coarsest = ladder[-3].space.points
    return Convergence(
        used.space, estimate, used.value, _spread(ladder), converged, coarsest, rungs, used.moments, notices
    )


def _fixed(
    model: Model, estimate: Array, base: StateSpace, spec: MeshSpec, tolerance: float, changes: Sequence[Change]
) -> Convergence:
    """The mesh that the user asks for, and its error as finer meshes show it."""
    assert spec.points != "auto"
    if spec.rule == "auto":
        asked = [replace(base, rule=rule, points=spec.points) for rule in RULES]
    else:  # a rule that the user names is applied as the textbook has it, in one panel
        asked = [replace(base.without_breaks(), rule=spec.rule, points=spec.points)]
    tried, faults = [], []
    for space in asked:
        try:
            tried.append(try_mesh(model, estimate, space, changes))
        except InputError as fault:
            faults.append(fault)
    if not tried:
        raise faults[0]
    try:
        ladders, rule, converged = refine(model, estimate, base, RULES, min(tolerance, MESH_WARNING / 10), changes)
    except InputError as fault:
        used = tried[0]
        finding = (
            f"The error of this mesh is not known, since finer ones reach sizes where the model fails: {fault.cause}"
        )
        notice = Notice("mesh", finding, "Keep the rates valid over all of `mesh.bounds`, or narrow those.")
        return Convergence(used.space, estimate, used.value, np.nan, False, spec.points, [used], used.moments, [notice])
    limit = ladders[rule][-1]
    used = min(tried, key=lambda rung: (bool(_unfaithful(rung)), round(abs(rung.value - limit.value), 9)))
    error = abs(used.value - limit.value) + (0 if converged else _spread(ladders[rule]))
    rungs = [*(rung for ladder in ladders.values() for rung in ladder), used]
    notices = list(_fixed_notices(used, limit, error))
    return Convergence(used.space, estimate, used.value, error, converged, spec.points, rungs, used.moments, notices)


def _auto_notices(rungs: list[Rung], spec: MeshSpec, *, converged: bool) -> Iterator[Notice]:
    last = rungs[-1]
    if not converged:
        finding = (
            f"The mesh did not reach the tolerance of {spec.tolerance:g}. At {last.space.points:,} points of the "
            f"{last.space.rule} rule, the most that are tried (a kernel may have {limits.KERNEL_ENTRIES:,} entries), "
            f"λ still moves by {_spread(rungs):.1g}.{_unfaithful(last)}"
        )
        remedy = "Narrow `mesh.bounds`, or raise `mesh.tolerance` if that is close enough."
        yield Notice("mesh", finding, "Use `mesh: {rule: auto}`." if spec.rule != "auto" else remedy, _spread(rungs))
    elif _shape_gap(rungs) > 0.01:
        finding = "λ has converged, but the stable size distribution or the reproductive value changes with the mesh."
        yield Notice("mesh", finding, "Rely on λ alone, and check that all sizes can be reached from one another.")


def _fixed_notices(used: Rung, limit: Rung, error: float) -> Iterator[Notice]:
    if error > MESH_WARNING or _unfaithful(used):
        finding = (
            f"With {used.space.points:,} points of the {used.space.rule} rule, λ is {used.value:.5f}; finer meshes "
            f"give {limit.value:.5f}, so its error is about {error:.1g}.{_unfaithful(used)}"
        )
        yield Notice("mesh", finding, "Use `mesh: {rule: auto, points: auto}`.", error)


def _unfaithful(rung: Rung) -> str:
    return "".join(
        f" On this mesh `{errors.distribution}` is off by {errors.mass:.1%} in mass, {errors.mean:.2f} sd in its mean "
        f"and {errors.variance:.0%} in its variance."
        for errors in rung.moments
        if not errors.acceptable
    )
