"""What area the numbers of a density-dependent model are for.

A column that is a total() is summed plot by plot, so an effect fitted to it is that of the numbers in one plot. The
model is then of one plot, however many were censused.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from ipmfit.analysis.demography import Demography
from ipmfit.analysis.projection.forward import Start
from ipmfit.analysis.projection.populations import at_start
from ipmfit.kernel.equilibrium import at_population
from ipmfit.rates.model import Model
from ipmfit.rates.values import RateValues
from ipmfit.spec.analysis import Analysis
from ipmfit.spec.expressions import Call, parse

_SCALES = np.geomspace(1e-9, 1e6, 3001)
_ALIKE = 0.02


def area_in_words(analysis: Analysis, model: Model, census: pd.DataFrame | None) -> str:
    """To follow `The numbers are`."""
    if not model.following or census is None or analysis.census is None:
        return "for the area that the effects of total() were measured on"
    name = model.following[0]
    written = analysis.census.columns.get(name)
    column = parse(written) if isinstance(written, str) and "total" in written else None
    if not (isinstance(column, Call) and column.function == "total" and column == parse(analysis.following[name])):
        return f"for the area in which `{analysis.following[name]}` would be the census's column `{name}`"
    plots = census["plot"].nunique() if "plot" in census else 1
    return f"for one plot like the {plots:,} that were censused" if plots > 1 else "for the area that was censused"


def on_the_models_area(start: Start, estimate: Demography, census: pd.DataFrame | None) -> Start:
    """The last census, scaled by what makes its individuals give the covariate that the census has for them."""
    model = estimate.model
    name = estimate.model.following[0]
    if census is None or name not in census:
        return start
    rows = census[~census["recruit"] & census[name].notna()]
    if rows["year"].notna().any():
        rows = rows[rows["year"] == rows["year"].max()]
    if rows.empty:
        return start
    recorded = rows.groupby("plot", observed=True, dropna=False)[name].mean() if "plot" in rows else rows[name]
    counts = Start(at_start(rows, estimate.space)).counts(estimate)
    with np.errstate(all="ignore"):
        one = at_population(model, estimate.parameters, estimate.space, counts)
        scaled = np.tile(one, (len(_SCALES), 1))
        scaled[:, model.places("total")] *= _SCALES[:, None]
        gaps = np.abs(RateValues(model, scaled, np.zeros(1)).number(name)[:, 0] - recorded.mean())
    nearest = int(np.argmin(np.nan_to_num(gaps, nan=np.inf)))
    if nearest in (0, len(_SCALES) - 1) or abs(np.log(_SCALES[nearest])) < _ALIKE:
        return start
    return replace(start, individuals=float(_SCALES[nearest] * start.counts(estimate).sum()))
