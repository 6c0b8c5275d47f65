"""The few plain lines that a run ends with."""

from collections.abc import Iterator

from ipmfit.messages import counted
from ipmfit.report.claims import (
    crowding_sentences,
    growth_limits,
    interval_name,
    long_run_sentences,
    varies,
    wider_intervals,
)
from ipmfit.report.rounding import Quantity, decimals_apart, fixed, interval_decimals, shown_change, with_interval
from ipmfit.report.view import ALL, View
from ipmfit.report.warnings import warning_lines

_MOST_GROUPS = 12
_MOST_SERIES = 4
_MOST_DIFFERENCES = 4


def closing_lines(view: View) -> Iterator[str]:
    if view.grouped:
        for group in view.groups[:_MOST_GROUPS]:
            yield f"{group}: {' '.join(_answer(view.of(group)))}"
    else:
        yield from _answer(view.of(ALL))
    if len(view.groups) > _MOST_GROUPS:
        yield f"… and {counted(len(view.groups) - _MOST_GROUPS, 'more group')}, in summary.parquet"
    yield from _differences(view)
    if len(view.series) <= _MOST_SERIES:
        for series in map(view.of, view.series):
            for line in long_run_sentences(series) if not varies(series) else ():
                yield line if series.group == ALL else f"{series.group}: {line}"
    yield from warning_lines(view["warnings"])


def _answer(view: View) -> list[str]:
    if view.density_dependent:
        lines = [f"Density dependent, so there is no one λ. {_equilibrium(view)}", *crowding_sentences(view)]
    else:
        lines = list(_growth(view)) if view.quantity("lambda").known else ["no λ"]
    if varies(view):
        first = _equilibrium(view) if view.density_dependent else lines[0]
        return [*long_run_sentences(view), f"In average conditions: {first}", *lines[1:]]
    return lines


def _equilibrium(view: View) -> str:
    settled = view.quantity("equilibrium_population")
    if not settled.known:
        return "It settles at no equilibrium."
    return f"Equilibrium: {with_interval(settled, max(interval_decimals(settled), 0))} individuals."


def _growth(view: View) -> Iterator[str]:
    found = view.quantity("lambda")
    labels = view.labels
    decimals = max(view.growth_decimals, 5)
    limit_decimals = max(view.growth_decimals, 4)

    def told(rate: Quantity) -> str:
        doubt = f"{interval_name(view)} {growth_limits(rate, limit_decimals)}" if rate.bounded else "no interval"
        return f"{fixed(rate.estimate, decimals)} ({doubt})"

    yield f"λ = {told(found)} per {labels.step}."
    for units, interval in wider_intervals(view).items():
        yield f"With variation among {units}, the interval is {growth_limits(interval, limit_decimals)}."
    if labels.in_other_steps_than_years:
        yield f"Per year, λ is {told(labels.per_year(found))}."


def _differences(view: View) -> Iterator[str]:
    rows = view.rows("comparisons").to_dict("records")
    for row in rows if len(rows) <= _MOST_DIFFERENCES else ():
        found = Quantity(row["difference"], row["lower"], row["upper"])
        decimals = decimals_apart(found, 0, interval_decimals(found)) if found.bounded else 4
        told = with_interval(found, decimals, signed=True)
        yield f"{row['group']} − {row['reference']}: the difference in λ is {told}."


def movement_lines(before: View, now: View) -> list[str]:
    """How λ, or the equilibrium, has moved since the previous run."""
    lines = []
    for group in [group for group in now.groups if group in before.groups][:_MOST_GROUPS]:
        for quantity, name, decimals in (("lambda", "λ", 5), ("equilibrium_population", "The equilibrium", 1)):
            old, new = before.of(group).quantity(quantity), now.of(group).quantity(quantity)
            if old.known and new.known:
                line = f"{name} {_movement(old.estimate, new.estimate, decimals)}."
                lines.append(f"{group}: {line}" if now.grouped else line)
    return lines


def _movement(old: float, new: float, decimals: int) -> str:
    change = shown_change(old, new, decimals)
    if not change:
        return "is unchanged since the previous run"
    return f"moved by {fixed(change, decimals, signed=True)} since the previous run, from {fixed(old, decimals)}"
