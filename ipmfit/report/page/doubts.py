"""What puts the answer in doubt, and the warnings as the page lists them."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

from ipmfit.messages import DOUBTS, LIKELY_MISTAKES
from ipmfit.report.claims import direction, varies
from ipmfit.report.page.choices import alternatives, largest_other_effect
from ipmfit.report.rounding import Quantity, decimals_for, fixed, significant
from ipmfit.report.view import ALL, View


def grave_findings(view: View) -> list[str]:
    warnings = view["warnings"]
    return list(warnings.loc[warnings["code"].isin([*LIKELY_MISTAKES, *DOUBTS]), "finding"])


def doubts(view: View) -> Iterator[str]:
    """Grave warnings; then what would overturn the interval's conclusion, or the side of 1 that λ is on."""
    yield from grave_findings(view)
    if varies(view):  # the other choices were tried in average conditions only
        return
    found = view.quantity("lambda")
    decimals = view.growth_decimals
    if not found.bounded:
        found = Quantity(found.estimate, found.estimate, found.estimate)
    if direction(found) is None or round(found.estimate, decimals) == 1:
        return

    def moved_to(value: float) -> Quantity:
        return Quantity(*(limit + value - found.estimate for limit in found))

    reasonable = [other for other in alternatives(view) if other.reasonable]
    overturning = [other for other in reasonable if direction(moved_to(other.value)) != direction(found)]
    if overturning:
        worst = max(overturning, key=lambda other: abs(other.value - found.estimate))
        outcome = "an interval as wide would not support it" if found.lower < found.upper else "it no longer holds"
        yield (
            f"This conclusion depends on a choice ({worst.topic.lower()}). With “{worst.other}” instead, λ is "
            f"{fixed(worst.value, decimals)}, and {outcome}."
        )
    elif (effect := largest_other_effect(view)) > min(abs(found.lower - 1), abs(found.upper - 1)):
        yield f"A warning below puts {significant(effect, 2)} of λ at stake, enough to put the conclusion in doubt."


@dataclass(frozen=True)
class ListedWarning:
    group: str
    code: str
    finding: str
    remedy: str
    effect: str


def listed_warnings(view: View) -> list[ListedWarning]:
    """The table already has the gravest first."""
    return [
        ListedWarning("" if row.group == ALL else row.group, row.code, row.finding, row.remedy, _effect(row.effect))
        for row in view["warnings"].fillna({"remedy": ""}).itertuples()
    ]


def _effect(effect: float) -> str:
    if not math.isfinite(effect):
        return ""
    return "<0.0001" if abs(effect) < 1e-4 else fixed(abs(effect), min(decimals_for(effect), 4))
