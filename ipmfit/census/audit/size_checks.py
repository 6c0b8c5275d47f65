"""Warnings about sizes that look like mistakes. None of them changes a value."""

import numpy as np
import pandas as pd

from ipmfit.census.problems import Finding, found
from ipmfit.messages import listed
from ipmfit.types import Array

_FEWEST = 10
_OUTLYING = 5  # robust standard deviations
_FOLD = 7  # a slipped digit or a wrong unit changes a size tenfold, less any growth
_YEAR_FOLD = 2.3  # inches for centimetres, less some growth


def audit_sizes(table: pd.DataFrame, *, log_base: float | None) -> list[Finding]:
    """`log_base` is that of the log which the analysis takes of size, if it takes one."""
    size, size_next = table["size"].to_numpy(), table["size_next"].to_numpy()
    if np.isfinite(size).sum() < _FEWEST:
        return []
    with np.errstate(all="ignore"):
        if mixed := _mixed_scales(table, size, size_next):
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
            "Sizes lie so far from the same individual's other size, or from all others, that they look like a "
            "typing error or another unit",
            "Check them against the field sheets. They are used as they stand.",
        )
        units = _changed_units(table, log_ratio)
        if may_be_logs and not units and table["year"].nunique() > 1:
            units = _changed_units(table, change, "If sizes are logs, the")
        return findings + units + _large_recruits(table)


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


def _mixed_scales(table: pd.DataFrame, size: Array, size_next: Array) -> list[Finding]:
    """One of the two sizes is a log if taking the log of the other brings them much closer together."""
    both = np.isfinite(size) & np.isfinite(size_next)
    if both.sum() < _FEWEST:
        return []
    first, second = (values[both][_sample(both.sum())] for values in (size, size_next))
    apart = np.quantile(np.abs(second - first), 0.9)
    for name, logged, raw in (("size", first, second), ("size_next", second, first)):
        closest = min(np.quantile(np.abs(log(np.maximum(raw, 1e-300)) - logged), 0.9) for log in (np.log, np.log10))
        if closest < min(apart / 2.5, 0.8 * np.ptp(np.quantile(logged, [0.05, 0.95]))):
            cause = f"`{name}` seems to be on a log scale, and the other size does not"
            fix = "Write the same function in both, as in `size: log(area)` and `size_next: log(area_next)`."
            return found(table, both, "size-scales", cause, fix)
    return []


def _changed_units(table: pd.DataFrame, log_ratio: Array, opening: str = "The") -> list[Finding]:
    """A census in which nearly everyone changed by one large factor."""
    years = table["year"].fillna(np.inf).to_numpy()  # a census may have no years
    known = np.flatnonzero(np.isfinite(log_ratio))
    known = known[_sample(len(known))]
    by_year = pd.Series(log_ratio[known]).groupby(years[known])
    typical = by_year.median()[by_year.count() >= _FEWEST]
    usual = typical.iloc[typical.abs().argmin()] if len(typical) > 1 else 0.0
    scatter = (by_year.quantile(0.84) - by_year.quantile(0.16)).median()  # two standard deviations
    odd = typical[(typical - usual).abs() > max(np.log(_YEAR_FOLD if len(typical) > 1 else _FOLD), scatter)]
    return found(
        table,
        np.isin(years, odd.index) & np.isfinite(log_ratio),
        "size-units",
        f"{opening} typical individual changed in size by a factor of "
        + listed(f"{np.exp(shift):.3g}" + f" after {year:.10g}" * bool(year < np.inf) for year, shift in odd.items()),
        "If the unit changed, convert it in the expression, as in `size: ifelse(year == 2004, height / 10, height)`.",
    )


def _large_recruits(table: pd.DataFrame) -> list[Finding]:
    adults = table["size"].quantile(0.75)
    if "flowering" in table:
        adults = np.fmax(adults, table["size"][table["flowering"] == 1].median())
    sizes = table["size_next"].where(table["recruit"]).to_numpy()
    large = sizes > adults
    # A few large ones are the tail of the recruits' own distribution, unless they stand apart from it.
    if large.sum() < 0.1 * np.isfinite(sizes).sum():
        large &= _standardised(sizes) > _OUTLYING - 1.5
    return found(
        table,
        large,
        "large-recruits",
        f"Recruits are as large as adults (size above {adults:.3g}), and may be older individuals that were overlooked",
        "If so, they inflate establishment and recruit size: say who is a recruit with `recruit` under `columns`.",
    )
