"""`permanent-factor`: λ mixes levels that no individual leaves, and so describes none of them, nor their sum."""

from collections.abc import Collection, Iterator

import numpy as np
import pandas as pd

from ipmfit.analysis.demography import Demography
from ipmfit.analysis.projection.subpopulations import permanence, split_by
from ipmfit.kernel.assembly import growth_rates
from ipmfit.messages import Notice, listed

_CODE = "permanent-factor"
_NOTABLE = 0.005  # a difference between a level's λ and that of the one kernel
_MOST_SHOWN = 8


def permanent_notices(
    estimate: Demography, census: pd.DataFrame | None, environment: Collection[str] = ()
) -> Iterator[Notice]:
    if census is None:
        return
    model = estimate.model
    found = permanence(model, census, environment)
    if columns := [column for column, kind in found.items() if kind == "permanent"]:
        yield from _of_places(estimate, census, columns)
    for column in (column for column in found if column in model.factors):
        if found[column] == "for life":
            finding = f"Individuals keep their `{column}` for life, but the kernel deals it afresh at each step."
            remedy = "Give each level a stage of its own under `stages`; or for sex, keep the females alone."
            yield Notice(_CODE, finding, remedy)
        elif found[column] == "unknown" and (levels := _growth_by_level(estimate, census, [column])):
            finding = (
                f"The kernel deals `{column}` afresh at each step, and the census does not show that any individual "
                f"changes it. If none does, each level grows at its own rate: {levels[0]}."
            )
            remedy = f"In that case use `by: {column}`. As it is, projections and risk mix the levels too."
            yield Notice(_CODE, finding, remedy, levels[1])


def _of_places(estimate: Demography, census: pd.DataFrame, columns: list[str]) -> Iterator[Notice]:
    named = " or ".join(f"`{column}`" for column in columns)
    treated = "deals the levels afresh at each step"
    if not set(columns) & set(estimate.model.factors):
        treated = "gives them all the rates of a middling level"
    finding = f"Individuals do not change their {named}, but the kernel {treated}."
    if estimate.model.density_dependent:
        yield Notice(_CODE, finding, f"For the long run of each level, use `by: {columns[-1]}`.")
    elif levels := _growth_by_level(estimate, census, columns):
        finding += f" Each has a λ of its own: {levels[0]}. In the long run the whole grows as the best does."
        remedy = (
            "Projections and risk are made level by level, and summed. "
            f"For each level's λ with its interval, add `along: {{{columns[-1]}: []}}`."
        )
        yield Notice(_CODE, finding, remedy, levels[1])


def _growth_by_level(estimate: Demography, census: pd.DataFrame, columns: list[str]) -> tuple[str, float] | None:
    """The levels' λ in words, and how far the best is from the one kernel's. None if they are all close to that."""
    if estimate.model.density_dependent:
        return None
    parts = [part for part in split_by(estimate.model, census, columns) if part.levels]
    batch = np.vstack([estimate.parameters, *(part.parameters(estimate.parameters) for part in parts)])
    mixed, *values = growth_rates(estimate.model, batch, estimate.space)
    ranked = sorted((value, part.name) for value, part in zip(values, parts, strict=True) if np.isfinite(value))
    if not any(abs(value - mixed) > _NOTABLE for value, _ in ranked):
        return None
    numbered = f"{columns[0]} " if ranked[0][1].isdecimal() else ""
    told = [f"{value:.4f} for {numbered}{name}" for value, name in ranked]
    words = listed(told) if len(told) <= _MOST_SHOWN else f"from {told[0]} to {told[-1]}, over {len(told):,} levels"
    return words, float(ranked[-1][0] - mixed)
