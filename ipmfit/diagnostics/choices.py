"""λ under the choices that were not made: other candidate models, the other fate of the lost, other covariates."""

from collections.abc import Iterator

import numpy as np

from ipmfit.diagnostics.convergence import study_mesh
from ipmfit.kernel.equilibrium import settle
from ipmfit.messages import InputError, suggest
from ipmfit.rates.fitting import fit_model
from ipmfit.rates.model import COVARIATES, PARAMETERS, Level, Model
from ipmfit.rates.rows import CENSUS, POOLED, Rows, label
from ipmfit.spec.analysis import Analysis
from ipmfit.spec.evaluation import fold

_VALUES_ALONG = 21


def growth_rate_with(analysis: Analysis, tables: dict[str, Rows], chosen: dict[str, int]) -> float:
    """λ from a fresh fit, on a mesh refined for it; NaN if there is none."""
    try:
        fit = fit_model(analysis, tables, chosen=chosen, library=False)
        return study_mesh(fit.model.within(analysis.mesh.bounds), fit.estimate, analysis.mesh, every_rule=False).value
    except InputError:
        return np.nan


def equilibrium_with(analysis: Analysis, tables: dict[str, Rows], chosen: dict[str, int]) -> float:
    """The same for the population at the fixed point of a density-dependent model."""
    try:
        fit = fit_model(analysis, tables, chosen=chosen, library=False)
        model = fit.model.within(analysis.mesh.bounds)
        study = study_mesh(model, fit.estimate, analysis.mesh, every_rule=False)
    except InputError:
        return np.nan
    return float(settle(model, study.estimate[None], study.space)[1][0])


def reading_of_lost(census: Rows) -> str | None:
    """What the census takes the fate of lost individuals to be; None if it has none."""
    fates = census.frame.loc[census.frame["lost"], "survival"]
    return None if fates.empty else "unknown" if fates.isna().all() else "dead"


def with_lost_as(tables: dict[str, Rows], reading: str) -> dict[str, Rows]:
    changed = dict(tables)
    for name in {CENSUS, POOLED} & set(tables):
        frame = tables[name].frame
        changed[name] = Rows(
            frame.assign(survival=frame["survival"].mask(frame["lost"], 0 if reading == "dead" else np.nan))
        )
    return changed


def values_along(model: Model, name: str, asked: tuple[str, ...], tables: dict[str, Rows]) -> list[Level]:
    """The values to tabulate λ at. By default, a factor's levels or the range of a number in the data."""
    place = f"along.{name}"
    numbers = [
        key.term
        for key in model.keys
        if key.rate in (PARAMETERS, COVARIATES) and key.kind in ("parameter", "statistic")
    ]
    factors = [*model.factors, *(key.term[3:-1] for key in model.keys if key.kind == "random sd")]
    if name not in (*numbers, *factors) or name in model.levels:
        fix = "Do not also set it under `covariates`." if name in model.levels else suggest(name, [*numbers, *factors])
        raise InputError("this is not a covariate or a parameter that λ varies with.", place=place, fix=fix)
    data = next((tables[table] for table in (CENSUS, *tables) if table in tables and name in tables[table]), None)
    observed = list(data.levels(name)[1]) if data is not None and (PARAMETERS, name) not in model.place else []
    if name not in numbers:
        return list(_levels(asked, observed, place)) or observed
    if asked:
        try:
            return [float(text) for text in asked]
        except ValueError:
            raise InputError("these are not all numbers.", place=place, fix="List them like `[1, 2.5, 4]`.") from None
    if not observed:
        raise InputError("no data gives a range for this.", place=place, fix="List the values, like `[1, 2.5, 4]`.")
    return (
        observed if len(observed) <= 2 else np.linspace(float(observed[0]), float(observed[-1]), _VALUES_ALONG).tolist()
    )


def _levels(asked: tuple[str, ...], observed: list[Level], place: str) -> Iterator[Level]:
    known = {fold(label(level)): level for level in observed}
    for text in asked:
        if fold(text) not in known:
            raise InputError(f"`{text}` is not a level.", place=place, fix=suggest(text, map(label, observed)))
        yield known[fold(text)]
