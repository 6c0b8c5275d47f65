"""`census-gap` in the transitions layout, where nothing but the years tells how long a transition took."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ipmfit.census.audit.other_columns import Category, dates_of
from ipmfit.census.head_count import sizes_carry_over
from ipmfit.census.mapped import Mapped
from ipmfit.census.problems import Finding, found
from ipmfit.census.values.conventions import Header
from ipmfit.census.visits import Visits
from ipmfit.messages import listed
from ipmfit.types import Array

_SLIPS = 0.02  # so few rows of another span are mistyped years


def check_step(mapped: Mapped, categories: list[Category]) -> list[Finding]:
    """What is at stake is put at the deaths of one more step, in the rows concerned."""
    rows = mapped.transitions
    findings = _rows_of_unlike_span(mapped, categories) or _years_of_unlike_span(mapped, categories)
    dying = (rows["survival"] == 0).sum() / max(rows["survival"].count(), 1)
    return [replace(finding, effect=float(dying * len(finding.rows) / len(rows))) for finding in findings]


def _years_of_unlike_span(mapped: Mapped, categories: list[Category]) -> list[Finding]:
    rows = mapped.transitions
    step = mapped.spec.step
    spans = _spans_by_end_year(rows, categories)
    if spans is None:
        spans = _spans_by_next_census(rows, step, stated="step" in mapped.spec.model_fields_set)
    odd = np.abs(spans - step) > step / 4
    if not odd.any():
        return []
    lengths = listed((f"{span:.4g}" for span in np.unique(spans[odd].round(4))), 3)
    unit = "years" if rows["year"].min() > 1000 else "units of `year`"
    years = listed((f"{year:.10g}" for year in np.unique(rows["year"][odd])), 4)
    cause = f"The census after {years} came {lengths} {unit} later, but each transition counts as a step of {step:g}"
    if (np.abs(spans - step) <= step / 4).any() or np.ptp(spans[odd]) > spans[odd].min() / 4:
        usual = pd.Series(spans).mode().iloc[0]
        other = ", ".join(f"{year:.10g}" for year in np.unique(rows["year"][np.abs(spans - usual) > usual / 4]))
        line = mapped.records.remedies.where_also(f"year not in [{other}]")
        fix = f"Steps of unlike length cannot share a model. Under `census`, write `{line}`"
        fix += "." if abs(usual - step) <= step / 4 else f" and `step: {usual:.4g}`."
    else:
        fix = (
            f"If they took that long, λ is not per year: under `census`, write `step: {np.median(spans[odd]):.4g}`. "
            f"If there was a census in between, write `step: {step:g}` to confirm."
        )
    return found(rows, odd, "census-gap", cause, fix)


def _rows_of_unlike_span(mapped: Mapped, categories: list[Category]) -> list[Finding]:
    """Where headers name each row's start and end, its span is known even if it varies within a year."""
    rows = mapped.transitions
    step = mapped.spec.step
    records = mapped.records
    start = Header.of(records.remedies.text_of("year"))
    for end in categories if rows["year"].notna().any() else ():
        header = Header.of(end.header)
        if header.words != start.words or header.time <= start.time:
            continue
        starts = dates_of(mapped, start.text) if records.dated else rows["year"].to_numpy()
        ends = dates_of(mapped, end.header)
        spans = np.where(rows["recruit"], np.nan, ends - starts)
        odd = np.abs(spans - step) > step / 4
        by_year = pd.Series(spans).groupby(rows["year"])
        varies = (by_year.max() - by_year.min()).max() > step / 4
        if not varies or odd.sum() < _SLIPS * np.isfinite(spans).sum():
            continue
        low, high = np.nanquantile(spans, [0.01, 0.99])
        cause = (
            f"Going by `{end.header}`, rows span from {low:.2g} to {high:.2g}, but each counts as a step of {step:g}"
        )
        fix = "Steps of unlike length cannot share a model. "
        if records.dated:
            fix += "Keep the plots and years of one length with `where`, and set `step` to it."
        else:
            line = records.remedies.where_also(f"coalesce(abs({end.name} - year - {step:g}) <= {step / 4:g}, TRUE)")
            fix += f"To keep those of one step, under `census` write `{line}`."
        return found(rows, odd, "census-gap", cause, fix)
    return []


def _spans_by_end_year(rows: pd.DataFrame, categories: list[Category]) -> Array | None:
    """From a column that has the year of the next census, where the file has one."""
    years = rows["year"].to_numpy()
    for category in categories:
        ends = pd.to_numeric(pd.Series(category.levels), errors="coerce").to_numpy(float)
        if ((ends > 1800) & (ends < 2200)).all():
            spans = np.where(rows["recruit"], np.nan, np.append(ends, np.nan)[category.codes] - years)
            known = pd.DataFrame({"year": years, "span": spans}).dropna()
            one_for_each_year = (known.groupby("year")["span"].nunique() <= 2).all()
            is_constant = len(ends) == 1 and known["year"].nunique() > 1
            if len(known) > len(rows) / 2 and (known["span"] > 0).all() and one_for_each_year and not is_constant:
                return np.asarray(pd.Series(spans).groupby(years).transform("median"))  # one slip is no gap
    return None


def _spans_by_next_census(rows: pd.DataFrame, step: float, *, stated: bool) -> Array:
    """The time to the plot's next census. A gap is no span if sizes show that the transition ended before it."""
    visits = Visits.of(rows, step)
    held = np.flatnonzero(visits.count(~rows["recruit"].to_numpy(bool)))
    same_plot = visits.plot[held[:-1]] == visits.plot[held[1:]]
    later = np.full(len(visits.plot), -1)
    later[held[:-1][same_plot]] = held[1:][same_plot]
    years = visits.years[visits.census]
    spans = np.where(later >= 0, years[later] - years, np.nan)
    on_time = np.abs(spans - step) <= step / 4
    odd = ~np.isnan(spans) & ~on_time
    one_step_is_likely = on_time.any() or stated
    if (
        odd.any()
        and one_step_is_likely
        and not sizes_carry_over(rows, visits.of_row, np.where(odd, later, -1)[visits.of_row])
    ):
        spans[odd] = np.nan
    return np.asarray(spans[visits.of_row])
