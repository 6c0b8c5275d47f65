"""A life table response experiment: a difference in λ, split by vital rate and by size.

With v the left eigenvector of K_A and w the right one of K_B,

    λ_A − λ_B = vᵀ(K_A − K_B)w / vᵀw

exactly. We average this and its mirror image, where the textbook (Caswell 2001, chapter 10) takes the sensitivities of
a mean kernel and is approximate. Each rate gets its Shapley value: what vᵀK w gains when B's rate is swapped for A's,
averaged over all orders of swapping. K is a sum of paths, so each path is split by itself, among its own rates.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ipmfit.analysis.comparison.meshes import Member
from ipmfit.analysis.comparison.parts import Hybrids, Part
from ipmfit.analysis.comparison.shapley import Effect, effects_needed, shapley_values
from ipmfit.kernel.chances import with_chances
from ipmfit.kernel.rates import PathRates
from ipmfit.kernel.states import StateSpace
from ipmfit.rates.model import LIFE_CYCLE, Path
from ipmfit.types import Array


@dataclass(frozen=True)
class Contributions:
    by_state: Array  # members × parts × states; NaN where a mixture of the groups' rates is undefined
    error: Array  # members × parts: the standard error from sampling the orders, and 0 where all were taken

    @property
    def by_part(self) -> Array:
        return np.asarray(self.by_state.sum(axis=2))


def contributions(group: Member, reference: Member, space: StateSpace, parts: Sequence[Part]) -> Contributions:
    ours, theirs = group.kernel(space), reference.kernel(space)
    hybrids = Hybrids(group, reference, space)
    by_state = np.zeros((len(group.parameters), len(parts), space.states))
    drawn = np.zeros((1, *by_state.shape[:2]))
    with np.errstate(all="ignore"):
        sides = []
        for left, right in (ours, theirs), (theirs, ours):
            v, w = left.dominant.reproductive_value, right.dominant.stable
            sides.append((v, w / np.vecdot(v, w)[:, None] / 2))
        for path in group.model.paths:
            if of_path := hybrids.bearing_on(parts, LIFE_CYCLE, *path.names):
                draws = shapley_values(_effect_of_swaps(hybrids, path, of_path, space, sides), len(of_path))
                places = [parts.index(part) for part in of_path]
                by_state[:, places, space.span(path.source)] += draws.mean(axis=0).swapaxes(0, 1)
                totals = np.zeros((len(draws), *drawn.shape[1:]))
                totals[..., places] = draws.sum(axis=3).swapaxes(1, 2)
                drawn = drawn + totals
        error = drawn.std(axis=0) / np.sqrt(max(len(drawn) - 1, 1))
    by_state[~(ours.valid & theirs.valid)] = np.nan
    return Contributions(np.where(np.isfinite(by_state), by_state, np.nan), error)


def swaps_needed(group: Member, reference: Member, space: StateSpace, parts: Sequence[Part]) -> int:
    hybrids = Hybrids(group, reference, space)
    return sum(effects_needed(len(hybrids.bearing_on(parts, LIFE_CYCLE, *path.names))) for path in group.model.paths)


def _effect_of_swaps(
    hybrids: Hybrids, path: Path, parts: list[Part], space: StateSpace, sides: list[tuple[Array, Array]]
) -> Effect:
    """Gives one path's part of vᵀK w, as members × the states that it leaves.

    A mixture need not be a valid kernel: survival paths that sum to more than 1 do no harm here.
    """
    moving = set(hybrids.bearing_on(parts, *path.distributions))
    worth: dict[object, Array] = {}  # where individuals arrive is most of the work, and few of the parts change it

    def effect(numbers: frozenset[int]) -> Array:
        swapped = [parts[number] for number in sorted(numbers)]
        model, parameters = hybrids.swapping(swapped)
        total = np.zeros(())
        for flow in PathRates(replace(model, paths=(path,)), parameters, space).flows:
            case = (frozenset(moving.intersection(swapped)), flow.levels, flow.outcomes)
            if case not in worth:
                moved = replace(flow, moves=tuple(with_chances(move, flow) for move in flow.moves))
                worth[case] = np.sum([moved.backward(v[:, flow.target]) * w[:, flow.source] for v, w in sides], axis=0)
            total = total + flow.rate * worth[case]
        return total

    return effect
