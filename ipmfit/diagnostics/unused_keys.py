"""Keys that are valid, but have nothing to act on in this analysis. Earlier releases took them, so they only warn."""

from collections.abc import Collection, Iterator, Sequence

from ipmfit.messages import Notice
from ipmfit.rates.model import Model
from ipmfit.spec.analysis import Analysis
from ipmfit.spec.environment import EnvironmentChange, RowsSpec
from ipmfit.spec.expressions import names, parse
from ipmfit.spec.rates import FitSpec

_TEXT_FILES = {".csv", ".tsv", ".txt"}
_BINARY_FILES = {".xlsx", ".xlsm", ".xls", ".ods", ".parquet"}
Unused = Iterator[tuple[str, str]]  # each key, and why it does nothing


def unused_key_notices(
    analysis: Analysis, models: Sequence[Model], suffixes: Collection[str], *, has_years: bool, resampled: bool
) -> list[Notice]:
    """`suffixes` are those of the census's files."""
    unused = [
        *_of_names(analysis, models),
        *_of_rates(analysis),
        *_of_census(analysis, {suffix.lower() for suffix in suffixes}, has_years=has_years),
        *_of_numerics(analysis, models, resampled=resampled),
    ]
    return [
        Notice("unused-key", f"`{key}` has no effect: {why}.", "Remove it, or add what it needs.")
        for key, why in unused
    ]


def _of_names(analysis: Analysis, models: Sequence[Model]) -> Unused:
    used = {name for model in models for _, text in model.given_expressions() for name in names(parse(text, rate=True))}
    for name in analysis.parameters:
        if name not in used:
            yield f"parameters.{name}", "no rate of the life cycle uses it"
    tables = {rate.table for rate in analysis.rates.values() if isinstance(rate, FitSpec)}
    tables |= {entry.table for entry in analysis.environment.values() if isinstance(entry, RowsSpec)}
    tables |= {
        one.table for changes in analysis.scenarios.values() for one in changes if isinstance(one, EnvironmentChange)
    }
    for name in analysis.tables:
        if name not in tables and not (analysis.census and name in analysis.census.join):
            yield f"tables.{name}", "no rate's `table`, `census.join` or entry of `environment` names it"


def _of_rates(analysis: Analysis) -> Unused:
    for name, rate in analysis.rates.items():
        if isinstance(rate, FitSpec) and rate.pooled and not analysis.by:
            yield f"rates.{name}.pooled", "there is no `by`, and so no groups to pool"
        if isinstance(rate, FitSpec) and rate.choose != "aic" and not rate.candidates:
            yield f"rates.{name}.choose", "there are no `candidates` to choose among"


def _of_census(analysis: Analysis, suffixes: set[str], *, has_years: bool) -> Unused:
    if (census := analysis.census) is None or not suffixes:
        return
    if census.sheet and suffixes <= _TEXT_FILES:
        yield "census.sheet", "a text file has no sheets"
    for key in ("separator", "encoding"):
        if getattr(census, key) and suffixes <= _BINARY_FILES:
            yield f"census.{key}", "it is for text files"
    if census.dates and not has_years:
        yield "census.dates", "the census has no `year` to read as a date"


def _of_numerics(analysis: Analysis, models: Sequence[Model], *, resampled: bool) -> Unused:
    bootstrap, mesh = analysis.bootstrap, analysis.mesh
    if bootstrap.replicates and not resampled and "replicates" in bootstrap.model_fields_set:
        yield "bootstrap.replicates", "there are no data to resample, and no given number has an `se`"
    if bootstrap.replicates and not (analysis.census or analysis.tables):
        if bootstrap.unit != "id":
            yield "bootstrap.unit", "there are no data to resample"
        if bootstrap.strata:
            yield "bootstrap.strata", "there are no data to resample"
    if all(
        not model.traits and not model.lifelong and all(map(model.counts_sizes, model.sized_stages)) for model in models
    ):
        for key in ("points", "rule"):
            if getattr(mesh, key) != "auto":
                yield f"mesh.{key}", "sizes are whole numbers, with a state for each"
