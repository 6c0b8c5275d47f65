"""The few plain lines that a run ends with."""

from collections.abc import Iterator

from ipmfit.messages import counted
from ipmfit.report.rounding import Quantity, fixed, interval_decimals, limits, with_interval
from ipmfit.report.view import ALL, View
from ipmfit.report.warnings import warning_lines

_MOST_GROUPS = 12
_MOST_SERIES = _MOST_DIFFERENCES = 4


def closing_lines(view: View) -> Iterator[str]:
    for group in view.groups[:_MOST_GROUPS]:
        yield from (f"{group}: " * view.grouped + line for line in _answer(view.of(group)))
    if len(view.groups) > _MOST_GROUPS:
        yield f"… and {counted(len(view.groups) - _MOST_GROUPS, 'more group')}, in summary.parquet"
    yield from _differences(view)
    for series in view.series if len(view.series) <= _MOST_SERIES else ():
        if (found := view.of(series).quantity("stochastic_lambda")).known:
            rate = with_interval(found, interval_decimals(found))
            yield f"{series}: " * (series != ALL) + f"The stochastic growth rate is {rate}."
    yield from warning_lines(view["warnings"])


def _answer(view: View) -> Iterator[str]:
    found = view.quantity("lambda")
    if view.density_dependent:
        settled = view.quantity("equilibrium_population")
        outcome = with_interval(settled, max(interval_decimals(settled), 0)) if settled.known else None
        yield "Density dependent, so there is no one λ. " + (
            f"Equilibrium: {outcome} individuals." if outcome else "It settles at no equilibrium."
        )
    elif not found.known:
        yield "no λ"
    else:
        decimals, level = max(view.growth_decimals, 5), f"{100 * view.bootstrap.get('level', 0):g}%"
        doubt = f"{level} interval {limits(found, max(view.growth_decimals, 4))}" if found.bounded else "no interval"
        yield f"λ = {fixed(found.estimate, decimals)} ({doubt})"
        if (years := view.quantity("lambda_over_years")).bounded and not view.grouped:
            yield f"With variation among years, the interval is {limits(years, max(view.growth_decimals, 4))}."


def _differences(view: View) -> Iterator[str]:
    rows = view.rows("comparisons").to_dict("records")
    for row in rows if len(rows) <= _MOST_DIFFERENCES else ():
        found = Quantity(row["difference"], row["lower"], row["upper"])
        told = with_interval(found, interval_decimals(found) if found.bounded else 4, signed=True)
        yield f"{row['group']} − {row['reference']}: the difference in λ is {told}."


def movement_lines(before: View, now: View) -> list[str]:
    """How λ, or the equilibrium, has moved since the previous run."""
    lines = []
    for group in [group for group in now.groups if group in before.groups][:_MOST_GROUPS]:
        for quantity, name in (("lambda", "λ"), ("equilibrium_population", "The equilibrium")):
            old, new = (view.of(group).quantity(quantity) for view in (before, now))
            if old.known and new.known:
                decimals = 5 if quantity == "lambda" else 1
                change = fixed(new.estimate - old.estimate, decimals, signed=True)
                moved = f"moved by {change} since the previous run, from {fixed(old.estimate, decimals)}"
                told = moved if round(new.estimate - old.estimate, decimals) else "is unchanged since the previous run"
                lines.append(f"{group}: " * now.grouped + f"{name} {told}.")
    return lines
