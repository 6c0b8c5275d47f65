"""Warnings about sizes that look like mistakes. None of them changes a value."""

import numpy as np
import pandas as pd

from ipmfit.census.problems import Finding, found, yaml_line
from ipmfit.census.values.records import Records
from ipmfit.messages import listed
from ipmfit.spec.expressions import Call
from ipmfit.types import Array

_FEWEST = 10
_OUTLYING = 5  # robust standard deviations
_FOLD = 7  # a slipped digit or a wrong unit changes a size tenfold, less any growth
_YEAR_FOLD = 2.3  # inches for centimetres, less some growth
_UNIT_FACTORS = (2.54, 2.54**2, 10, 100, 1000, 10_000)
_LOG_BASES = {"log": np.e, "log1p": np.e, "log10": 10.0}


def audit_sizes(table: pd.DataFrame, records: Records) -> list[Finding]:
    log_base = _LOG_BASES.get(_function_of(records, "size"))
    size, size_next = table["size"].to_numpy(), table["size_next"].to_numpy()
    if np.isfinite(size).sum() < _FEWEST:
        return []
    with np.errstate(all="ignore"):
        if mixed := _mixed_scales(table, records):
            return mixed
        change = size_next - size
        # Negative sizes are logs that the user took.
        base = log_base or (np.e if np.nanmin(size) < 0 else None)
        log_ratio = change * np.log(base) if base else np.log(size_next / size)
        large = np.abs(log_ratio) >= np.log(_FOLD)
        if may_be_logs := not base and np.nanmedian(size) < 12:  # so may small positive sizes be
            large |= (np.abs(change) >= 2) & (np.abs(_standardised(change)) > 2 * _OUTLYING)
        jumps = large & (np.abs(_standardised(change)) > _OUTLYING)
        # On a raw scale the large vary most, so the ratio has to stand out as well.
        jumps &= ~(np.abs(_standardised(log_ratio)) < _OUTLYING - 2)
        middle, top = np.nanquantile(size, [0.5, 0.99], method="lower")
        beyond = max(top + np.log(_FOLD) / np.log(base) if base else _FOLD * top, 2 * top - middle)
        giants = np.fmax(size, size_next) > beyond
        findings = found(
            table,
            jumps | giants,
            "size-jump",
            "Sizes lie so far from the individual's other size, or from all others, that they look mistyped",
            "Check them against the field sheets. They are used as they stand.",
        )
        units = _changed_units(table, log_ratio)
        if may_be_logs and not units and table["year"].nunique() > 1:
            units = _changed_units(table, change, "If sizes are logs, the")
        return findings + units


def _function_of(records: Records, name: str) -> str:
    node = records.columns[name][0]
    return node.function if isinstance(node, Call) else ""


def _sample(rows: int) -> slice:
    """Enough rows for a median."""
    return slice(None, None, 1 + rows // 100_000)


def _standardised(values: Array) -> Array:
    """Distance from the median, in standard deviations that the outliers themselves do not inflate."""
    known = values[np.isfinite(values)]
    known = known[_sample(len(known))]
    if len(known) < _FEWEST:
        return np.zeros_like(values)
    centre = np.median(known)
    # Counts of leaves often stay the same in most individuals, which makes the median deviation 0.
    spread = max(1.48 * np.median(np.abs(known - centre)), 0.61 * np.quantile(np.abs(known - centre), 0.9))
    return (values - centre) / spread if spread else np.zeros_like(values)


def _mixed_scales(table: pd.DataFrame, records: Records) -> list[Finding]:
    """One of the two sizes is a log if taking the log of the other brings them much closer together."""
    size, size_next = table["size"].to_numpy(), table["size_next"].to_numpy()
    both = np.isfinite(size) & np.isfinite(size_next)
    if both.sum() < _FEWEST:
        return []
    first, second = (values[both][_sample(both.sum())] for values in (size, size_next))
    apart = np.quantile(np.abs(second - first), 0.9)
    for name, other, logged, raw in (("size", "size_next", first, second), ("size_next", "size", second, first)):
        logs = {"log": np.log(np.maximum(raw, 1e-300)), "log10": np.log10(np.maximum(raw, 1e-300))}
        distance, log = min((np.quantile(np.abs(values - logged), 0.9), log) for log, values in logs.items())
        if distance < min(apart / 2.5, 0.8 * np.ptp(np.quantile(logged, [0.05, 0.95]))):
            cause = f"`{name}` seems to be on a log scale, and `{other}` does not"
            fix = "Check the sizes of each year."
            if other in records.columns and "size_next" in records.columns:
                fix = f"Under `columns`, write `{yaml_line(other, f'{log}({records.remedies.text_of(other)})')}`."
            return found(table, both, "size-scales", cause, fix)
    return []


def _changed_units(table: pd.DataFrame, log_ratio: Array, opening: str = "The") -> list[Finding]:
    """A census in which nearly everyone changed by one large factor."""
    years = table["year"].fillna(np.inf).to_numpy()  # a census may have no years
    known = np.flatnonzero(np.isfinite(log_ratio))
    known = known[_sample(len(known))]
    changes = pd.DataFrame({"year": years[known], "size": table["size"].to_numpy()[known], "change": log_ratio[known]})
    by_year = changes.groupby("year")["change"]
    typical = by_year.median()[by_year.count() >= _FEWEST]
    usual = typical.iloc[typical.abs().argmin()] if len(typical) > 1 else 0.0
    scatter = (by_year.quantile(0.84) - by_year.quantile(0.16)).median()  # two standard deviations
    odd = typical[(typical - usual).abs() > max(np.log(_YEAR_FOLD if len(typical) > 1 else _FOLD), scatter)]
    others = changes[~changes["year"].isin(odd.index)]
    told = {}
    for year, shift in odd.items():
        if not _is_growth_of_the_small(changes[changes["year"] == year], others, shift - usual):
            told[year] = f"{np.exp(shift):.3g} after {year:.10g}" if np.isfinite(year) else f"{np.exp(shift):.3g}"
    return found(
        table,
        np.isin(years, list(told)) & np.isfinite(log_ratio),
        "size-units",
        f"{opening} typical individual changed in size by a factor of {listed(told.values(), 4)}",
        "If the unit changed, convert it in the expression, as with `ifelse(year == 2004, height / 10, height)`.",
    )


def _is_growth_of_the_small(year: pd.DataFrame, others: pd.DataFrame, shift: float) -> bool:
    """A cohort of seedlings grows fast too. But a new unit also sets individuals of equal size apart between years."""
    if shift < 0:
        return False
    if len(others):
        large = year["change"][year["size"] > others["size"].median()]
        if len(large) >= _FEWEST and large.median() < shift / 2:  # a new unit would change these as much
            return True
        both = pd.concat([year, others])["size"]
        edges = np.unique(both.quantile(np.linspace(0, 1, 21)))
        usual = others["change"].groupby(np.searchsorted(edges, others["size"])).agg(["median", "count"])
        expected = usual["median"][usual["count"] >= _FEWEST / 2].reindex(np.searchsorted(edges, year["size"]))
        excess = (year["change"] - expected.to_numpy()).dropna()
        if len(excess) >= _FEWEST:
            return bool(excess.median() < shift / 2)
    # With nobody to compare them to, only a factor between two units is suspect.
    return bool(np.abs(np.log(_UNIT_FACTORS) - shift).min() > np.log(1.3))
