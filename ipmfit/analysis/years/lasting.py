"""λ if one condition lasted for ever: for each state of a driver, and for each year. All else is at its mean."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ipmfit.analysis.comparison.meshes import Member
from ipmfit.analysis.years.parameters import in_conditions
from ipmfit.analysis.years.series import Year
from ipmfit.kernel.assembly import growth_rates
from ipmfit.kernel.states import StateSpace
from ipmfit.rates.environment.drivers import Chain, Draw, Driver
from ipmfit.rates.model import Level
from ipmfit.rates.rows import label
from ipmfit.types import Array

_SPACING, _RAREST = 0.2, 5e-4  # of a draw's values: these reach about three standard deviations


@dataclass(frozen=True)
class Dated:
    """A row of `lambda_by_year`: a fitted year, a row of a table, or both."""

    year: float
    fitted: int | None  # its place among the fitted years
    values: Mapping[str, Level]
    label: str = ""

    def member(self, fitted: Sequence[Member], pooled: Member) -> Member:
        member = pooled if self.fitted is None else fitted[self.fitted]
        return member.taking(in_conditions(member.model, member.parameters, self.values))


def dated_conditions(years: Sequence[Year], drivers: Sequence[Driver]) -> list[Dated]:
    """A year that was not censused has no year effect. Under `by: year` it has no model at all."""
    fitted = {year.year: place for place, year in enumerate(years) if not np.isnan(year.year)}
    rows: dict[float, list[tuple[dict[str, Level], str]]] = {year: [] for year in fitted}
    for table in (driver for driver in drivers if isinstance(driver, Chain) and driver.years is not None):
        assert table.years is not None
        of_table: dict[float, list[tuple[dict[str, Level], str]]] = {}
        for state, year in enumerate(table.years.tolist()):
            of_table.setdefault(year, []).append((_values(table, state), table.labels[state] if table.labels else ""))
        for year, row in of_table.items():
            before = rows.get(year) or [({}, "")]
            rows[year] = [(others | values, text or name) for others, text in before for values, name in row]
    has_pooled_model = len({year.group for year in years}) == 1
    return [
        Dated(year, fitted.get(year), values, text)
        for year in sorted(rows)
        if year in fitted or has_pooled_model
        for values, text in rows[year] or [({}, "")]
    ]


def _values(chain: Chain, state: int) -> dict[str, Level]:
    return {name: values[state] for name, values in chain.values.items()}


def growth_rates_of(members: Sequence[Member], space: StateSpace) -> Array:
    """A row for each of these batches, which are equally long."""
    first = members[0]
    if any(member.model is not first.model for member in members):
        return np.array([growth_rates(member.model_on(space), member.parameters, space) for member in members])
    values = growth_rates(first.model_on(space), np.vstack([member.parameters for member in members]), space)
    return values.reshape(len(members), -1)


def growth_by_condition(driver: Driver, pooled: Member, space: StateSpace) -> pd.DataFrame:
    chain = replace(driver, autocorrelation=0).as_chain(_SPACING) if isinstance(driver, Draw) else driver
    rows = pd.DataFrame({"entry": chain.entry, "condition": _names(chain), "value": np.nan, "share": chain.shares})
    if len(chain.names) == 1 and not chain.factors:
        rows["value"] = chain.values[chain.names[0]]
    if isinstance(driver, Draw):
        rows = rows[rows["share"] > _RAREST]
    elif not chain.is_table:  # a sequence may have a state many times
        rows["share"] = rows.groupby("condition")["share"].transform("sum")
        rows = rows.drop_duplicates("condition")
    members = [Dated(np.nan, None, _values(chain, state)).member([], pooled) for state in rows.index]
    return rows.assign(**{"lambda": growth_rates_of(members, space)[:, 0]})


def _names(chain: Chain) -> list[str]:
    if not chain.is_table:
        values = chain.values[chain.entry].tolist()
        return [label(value) if chain.factors else f"{value:.4g}" for value in values]
    parts = [chain.labels] if chain.labels else []
    if chain.years is not None:
        parts.append(tuple(map(label, chain.years.tolist())))
    return [", ".join(row) for row in zip(*parts, strict=True)] or [f"row {row + 1}" for row in range(len(chain))]
