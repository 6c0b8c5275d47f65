"""A life table response experiment: a difference in λ, split by vital rate and by size.

With v the left eigenvector of K_A and w the right one of K_B, λ_A − λ_B = vᵀ(K_A − K_B)w / vᵀw, exactly. We average
this and its mirror image, where the textbook (Caswell 2001, chapter 10) takes the sensitivities of a mean kernel and
is approximate. K_A − K_B is split by turning B into A one rate at a time, in two opposite orders, so that rates which
multiply one another share their interaction. The columns of each step are the sizes.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ipmfit.analysis.comparison.meshes import Member
from ipmfit.kernel.assembly import Kernel, build_kernel
from ipmfit.kernel.states import StateSpace
from ipmfit.messages import listed
from ipmfit.rates.model import COVARIATES, LIFE_CYCLE, SIZE_NAMES, Given, Key, Model, free_names
from ipmfit.types import Array


@dataclass(frozen=True)
class Part:
    """What is swapped in one step."""

    name: str
    rates: tuple[str, ...] = ()
    covariate: str | None = None
    mix: bool = False  # the shares of the factors' levels

    def owns(self, key: Key) -> bool:
        if key.rate != COVARIATES:
            return key.rate in self.rates
        return self.mix if key.kind == "share" else key.term == self.covariate


def parts_of(group: Model, reference: Model) -> list[Part]:
    """All that can differ. Rates with factors go together where the groups have different levels, as of plots."""
    models = (group, reference)
    keys = [*group.keys, *reference.keys]
    owners = {key.rate for key in keys}

    def can_differ(name: str) -> bool:
        rate = group.rates[name]
        sized = isinstance(rate, Given) and set(free_names(rate.expression or "1")) & set(SIZE_NAMES)
        return name in owners or not isinstance(rate, Given) or bool(sized)

    names = [name for name in group.rates if can_differ(name)]
    if LIFE_CYCLE in owners or any(set(free_names(path.rate)) & set(SIZE_NAMES) for path in group.paths):
        names.append(LIFE_CYCLE)
    factors = list(dict.fromkeys([*group.factors, *reference.factors]))
    tied = []
    if (group.factors, group.mix) != (reference.factors, reference.mix):
        tied = [name for name in names if any(model.uses(name) & set(factors) for model in models)]
    parts = [Part(name, (name,)) for name in names if name not in tied]
    if factors:
        parts.append(Part(" + ".join([*tied, f"mix of {listed(factors)}"]), tuple(tied), mix=True))
    covariates = dict.fromkeys(key.term for key in keys if key.rate == COVARIATES and key.kind == "statistic")
    return parts + [Part(f"mean of {name}", covariate=name) for name in covariates]


def contributions(group: Member, reference: Member, space: StateSpace, parts: Sequence[Part]) -> Array:
    """Members × parts × states. NaN where no order of swapping gives valid kernels, as with a survival above 1."""
    first, last = reference.kernel(space), group.kernel(space)
    sides = [(last.dominant.reproductive_value, first.dominant.stable)]
    sides += [(first.dominant.reproductive_value, last.dominant.stable)]

    def height(kernel: Kernel) -> Array:
        by_state = sum(kernel.K.left_times(v) * w / np.vecdot(v, w)[:, None] for v, w in sides) / 2
        return np.where((kernel.valid & first.valid & last.valid)[:, None], by_state, np.nan)

    def steps(order: Sequence[Part]) -> Array:
        between = [_hybrid(group, reference, space, order[:count]) for count in range(1, len(order))]
        return np.diff(np.stack([height(kernel) for kernel in (first, *between, last)], axis=1), axis=1)

    with np.errstate(all="ignore"):
        forward, backward = steps(parts), steps(parts[::-1])[:, ::-1]
    forward_fine, backward_fine = (np.isfinite(own).all(axis=(1, 2), keepdims=True) for own in (forward, backward))
    either = np.where(backward_fine, backward, forward)
    found = np.where(forward_fine == backward_fine, (forward + backward) / 2, either)
    return np.where(np.isfinite(found), found, np.nan)


def _hybrid(group: Member, reference: Member, space: StateSpace, swapped: Sequence[Part]) -> Kernel:
    """The reference's kernel, with some parts of the group's."""
    ours, theirs = group.model_on(space), reference.model_on(space)

    def source(rate: str) -> Model:
        return ours if any(rate in part.rates for part in swapped) else theirs

    def is_swapped(key: Key) -> bool:
        return any(part.owns(key) for part in swapped)

    # Where the groups chose different candidates, a covariate may be known to one of them only.
    columns = {key: group.parameters[:, i] for i, key in enumerate(ours.keys) if key.kind == "statistic"}
    for index, key in enumerate(theirs.keys):
        if not is_swapped(key) or key.kind == "statistic":
            columns[key] = reference.parameters[:, index]
    for index, key in enumerate(ours.keys):
        if is_swapped(key) or (key.kind == "parameter" and key not in columns):
            columns[key] = group.parameters[:, index]
    mixed = ours if any(part.mix for part in swapped) else theirs
    model = replace(
        mixed,
        rates={name: source(name).rates[name] for name in ours.rates},
        keys=tuple(columns),
        levels=theirs.levels | ours.levels,
        held={name: source(name).held[name] for name in (*ours.rates, LIFE_CYCLE) if name in source(name).held},
    )
    return build_kernel(model, np.column_stack([group.parameters[:, :0], *columns.values()]), space)
