"""Whether sizes beyond the bounds matter: λ under each correction for eviction, as each axis is widened in turn."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from decimal import ROUND_CEILING, ROUND_FLOOR, Context

import numpy as np

from ipmfit.diagnostics.convergence import LADDER, MESH_WARNING, base_space, refine
from ipmfit.kernel.assembly import growth_rates
from ipmfit.kernel.chances import TooLarge
from ipmfit.kernel.mesh import RULES
from ipmfit.kernel.rates import PathRates
from ipmfit.kernel.states import Axis, StateSpace
from ipmfit.messages import InputError, Notice, told_sizes
from ipmfit.rates.model import Model
from ipmfit.spec.numerics import Eviction, MeshSpec
from ipmfit.spec.rates import SIZE
from ipmfit.types import Array

CORRECTIONS: tuple[Eviction, ...] = ("none", "renormalise", "ceiling")
PADDINGS = (0.0, 0.1, 0.25, 0.5, 1.0)  # added at each end, as a share of the range
MATTERS = 1e-3  # in λ


@dataclass(frozen=True)
class Widened:
    axis: str  # a stage that has a size, or a trait
    padding: float
    bounds: tuple[float, float]
    eviction: Eviction
    value: float


def widen(
    model: Model, estimate: Array, space: StateSpace, spec: MeshSpec, mesh_error: float, lowest_size: float
) -> Iterator[Widened]:
    """Each pair of bounds gets as many points as it needs, so that an error of the mesh is not blamed on them."""

    def under_each_correction(wider: Model, known: StateSpace | None) -> list[float]:
        try:
            refined = known or _space_for(wider, estimate, space, spec)
            return [float(growth_rates(model, estimate[None], replace(refined, eviction=e))[0]) for e in CORRECTIONS]
        except InputError:
            return [np.nan] * len(CORRECTIONS)

    # A fixed mesh whose error is not known is the only one that can be made.
    usual = under_each_correction(model, None if mesh_error >= MESH_WARNING and spec.points != "auto" else space)
    for axis in (axis for axis in space.axes if axis.kind != "lifelong"):
        lower, upper = axis.bounds
        floor, ceiling = _defined_range(model, estimate, space, axis)
        if axis in space.size_axes:
            floor = max(floor, min(lower, lowest_size))
        seen = set()
        for padding in PADDINGS if space.form == "dense" else (0.0, 0.25, 1.0):
            bounds = (max(lower - padding * (upper - lower), floor), min(upper + padding * (upper - lower), ceiling))
            if bounds not in seen:
                seen.add(bounds)
                values = under_each_correction(model.with_bounds(axis.name, bounds), None) if padding else usual
                for eviction, value in zip(CORRECTIONS, values, strict=True):
                    yield Widened(axis.name, padding, bounds, eviction, value)


def _space_for(model: Model, estimate: Array, space: StateSpace, spec: MeshSpec) -> StateSpace:
    base = base_space(model, estimate, spec)
    if spec.points == "auto" and space.form != "dense" and not space.is_graded:
        # A second search would take as long as the first.
        stretch = max(np.ptp(new.bounds) / np.ptp(old.bounds) for new, old in zip(base.axes, space.axes, strict=True))
        return replace(
            base, rule=space.rule, points=int(space.points * stretch / (1.5 if space.form == "banded" else 2))
        )
    # Wider bounds need no other rule, and hardly fewer points.
    rules, fewest = ((space.rule,), space.points // 4) if spec.points == spec.rule == "auto" else (RULES, 0)
    if space.is_graded:
        fewest = LADDER[-1]  # an even mesh is not worth trying
    ladders, rule, converged = refine(model, estimate, base, rules, MATTERS / 30, fewest=fewest)
    if not converged:
        raise TooLarge(ladders[rule][-1].space.points)
    return ladders[rule][-1].space


def _defined_range(model: Model, estimate: Array, space: StateSpace, axis: Axis) -> tuple[float, float]:
    """How far the bounds can go before a rate is undefined, negative, or a survival above 1. By bisection."""
    lower, upper = axis.bounds
    furthest = PADDINGS[-1] * (upper - lower)
    probe = replace(space, rule="midpoint", points=30 if space.form == "factored" else 200, eviction="ceiling")

    def defined(start: float, end: float) -> bool:
        stretch = Axis(axis.name, (min(start, end), max(start, end)))
        with np.errstate(all="ignore"):
            return bool(PathRates(model, estimate[None], probe.with_axes([stretch])).valid[0])

    ends = []
    for start, direction in ((lower, -1), (upper, 1)):
        just_inside = start - direction * 1e-6 * (upper - lower)
        reach = 0.0
        for halving in range(8):
            trial = reach + furthest / 2**halving
            if reach < furthest and defined(just_inside, start + direction * trial):
                reach = trial
        ends.append(start + direction * reach)
    if axis.kind == "whole numbers":  # a count stops at its bound, be that 0 or 1
        ends[0] = lower
    return ends[0], ends[1]


def bounds_notice(model: Model, ladder: list[Widened], threshold: float, *, fitted: bool) -> Notice:
    first = ladder[0]
    widest = ladder[-1]
    enough = next(row for row in ladder if abs(row.value - widest.value) < threshold / 4)
    pasted = f"{{bounds: {_rounded_inwards(enough.bounds)}}}"
    if first.axis in model.traits:
        subject = f"`{first.axis}` from {first.bounds[0]:.4g} to {first.bounds[1]:.4g}"
        line = f"traits: {{{first.axis}: {pasted}}}"
    elif first.axis != SIZE:
        subject = f"{told_sizes(*first.bounds)} of `{first.axis}`"
        line = f"stages: {{{first.axis}: {pasted}}}"
    else:
        subject = told_sizes(*first.bounds)
        line = f"mesh: {pasted}"
    finding = (
        f"What lies beyond the bounds, {subject}, matters: widening them changes λ by "
        f"{enough.value - first.value:+.4f}, to {enough.value:.4f}"
    )
    finding += ", and it has not settled there." if enough is widest else "."
    remedy = f"If the rates hold that far, use `{line}`."
    if fitted:
        remedy += " That extrapolates the fits, so check their shape at the largest sizes first."
    return Notice("bounds", finding, remedy, abs(widest.value - first.value))


def _rounded_inwards(bounds: tuple[float, float]) -> str:
    """To four digits, so that they can be pasted where a rate is undefined just beyond."""
    lower = Context(4, ROUND_CEILING).create_decimal(f"{bounds[0]:.10g}")
    upper = Context(4, ROUND_FLOOR).create_decimal(f"{bounds[1]:.10g}")
    return f"[{float(lower) + 0:.10g}, {float(upper):.10g}]"
