"""Where a group's projection starts, and what the reader should know of it."""

from collections.abc import Mapping

from ipmfit.analysis.demography import Demography
from ipmfit.analysis.density.area import on_the_models_area
from ipmfit.analysis.projection.forward import Start, choose_start, start_notices
from ipmfit.analysis.projection.permanent import permanent_notices
from ipmfit.analysis.projection.subpopulations import subpopulations
from ipmfit.messages import Notice
from ipmfit.rates.environment.names import environment_names
from ipmfit.rates.rows import CENSUS, Rows
from ipmfit.spec.analysis import Analysis


def starting_point(analysis: Analysis, tables: Mapping[str, Rows], estimate: Demography) -> tuple[Start, list[Notice]]:
    census = tables[CENSUS].frame if CENSUS in tables else None
    environment = environment_names(analysis, {name: rows.frame.columns for name, rows in tables.items()})
    parts = subpopulations(estimate.model, census, environment)
    start = choose_start(analysis.projection, census, estimate.space, parts)
    if start.name == "observed" and not start.individuals and estimate.model.following:
        start = on_the_models_area(start, estimate, census)
    return start, [*start_notices(start, estimate.space), *permanent_notices(estimate, census, environment)]
