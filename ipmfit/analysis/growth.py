"""The quantities of a linear model that describe its long-run growth, and when they are not defined."""

from collections.abc import Iterator

import numpy as np

from ipmfit.analysis.demography import Demography
from ipmfit.analysis.life_history.lifetimes import ENDLESS_AGE, life_expectancy
from ipmfit.analysis.life_history.next_generation import NO_OFFSPRING, generation_time
from ipmfit.analysis.spectrum import damping_ratio
from ipmfit.messages import Notice
from ipmfit.types import Array

GROWTH_QUANTITIES = ("R0", "generation_time", "damping_ratio", "elasticity_survival")
_SAME = 1e-6


def growth_quantities(demography: Demography) -> dict[str, Array]:
    kernel = demography.kernel
    r0 = demography.R0
    value = kernel.dominant.value
    values = (
        r0,
        generation_time(kernel, r0),
        np.where((value > _SAME) & ~_only_drifts(demography), damping_ratio(value, demography.eigenvalues), np.nan),
        np.where(has_one_structure(demography), np.clip(1 - _reproduction_elasticity(demography), 0, 1), np.nan),
    )
    return dict(zip(GROWTH_QUANTITIES, values, strict=True))


def _reproduction_elasticity(demography: Demography) -> Array:
    found = demography.kernel.dominant
    return np.vecdot(found.reproductive_value, demography.kernel.reproduction.times(found.stable)) / found.value


def _only_drifts(demography: Demography) -> Array:
    """With no renewal, the last few linger at one end of the sizes, and anyone else is worth vastly more than they."""
    worth = demography.kernel.dominant.reproductive_value.max(axis=1)
    return ~(_reproduction_elasticity(demography) > 1 / ENDLESS_AGE) & ~(worth < 1e9)


def has_one_structure(demography: Demography) -> Array:
    """Whether λ is a simple eigenvalue above zero. If not, it has no derivatives and no one eigenvector."""
    found = demography.kernel.dominant
    repeated = (np.abs(demography.eigenvalues - found.value[:, None]) < _SAME * found.value[:, None]).all(axis=1)
    known = np.isfinite(found.reproductive_value).all(axis=1)
    return (found.value > _SAME) & known & ~repeated & ~_only_drifts(demography)


def structure_notices(demography: Demography) -> Iterator[Notice]:
    """For a batch of one, as are the others."""
    value = demography.kernel.dominant.value
    connect = "Check that a path leads from each size and stage to the others."
    ratio = damping_ratio(value, demography.eigenvalues)[0]
    if not has_one_structure(demography)[0]:
        cause = "Separate parts of the life cycle grow at the same rate λ"
        if value[0] <= _SAME or _only_drifts(demography)[0]:
            cause = "Individuals pass through the life cycle and are not replaced"
        finding = f"{cause}, so there is no one stable structure, and sensitivities and transient indices are null."
        yield Notice("reducible", finding, connect)
        return
    if _reproduction_elasticity(demography)[0] < 1 / ENDLESS_AGE and demography.R0[0] > NO_OFFSPRING:
        finding = (
            "λ is set by the survival of a part of the life cycle that offspring hardly ever reach, or that leaves "
            "none. It says nothing about whether the population replaces itself."
        )
        yield Notice("reducible", finding, f"Go by R0 and the projection. {connect}")
    if ratio < 1 + _SAME:
        finding = (
            "The life cycle is periodic, as in a strict biennial: the structure cycles for ever, and the damping ratio "
            "is 1. λ, the stable distribution and inertia are averages over the cycle."
        )
        yield Notice("periodic", finding, "Use the projection for the number at a given step.")
    elif not np.isfinite(ratio):
        cause = "any population has the stable structure almost at once"
        cause = cause if np.isinf(ratio) else "the second eigenvalue of this large kernel did not converge"
        yield Notice("damping", f"The damping ratio is null: {cause}.", "The projection shows how it settles.")


def lifetime_notices(demography: Demography) -> Iterator[Notice]:
    r0 = demography.R0[0]
    if not r0 > NO_OFFSPRING:
        finding = (
            "No offspring ever has offspring of its own, so R0 is 0, and the generation time and the life history of "
            "a newborn are null. λ reflects only the survival of those alive now."
        )
        if np.isfinite(demography.newborns).all():
            finding = "Next to no offspring ever has offspring of its own, so the generation time is null."
        yield Notice("no-reproduction", finding, "Check the rates of reproduction, and that the census marks recruits.")
    endless = np.isinf(life_expectancy(demography.lifetimes)[0][0])
    if endless.any() or np.isinf(r0):
        who = "Individuals" if endless.all() else "Some individuals"
        finding = (
            f"{who} never die, or live for more than {ENDLESS_AGE:,.0f} steps, so their life expectancy is null"
            + (", and so are R0 and the generation time." if np.isinf(r0) else ".")
        )
        remedy = (
            "Cap survival, as in `min(survival, 0.99)` in the life cycle, or follow the census until some have died."
        )
        yield Notice("immortal", finding, remedy)
