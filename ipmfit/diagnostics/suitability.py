"""Turns the checks of the fitted rates into warnings, each with its remedy and what that does to λ."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from ipmfit.diagnostics.choices import growth_rate_with
from ipmfit.messages import Notice
from ipmfit.rates.checks import Check
from ipmfit.rates.fitting import Fit
from ipmfit.rates.model import free_names
from ipmfit.rates.rows import CENSUS
from ipmfit.rates.values import mean_value
from ipmfit.spec.analysis import Analysis
from ipmfit.spec.defaults import options_of
from ipmfit.spec.numerics import MeshSpec
from ipmfit.spec.rates import SIZE, FitSpec

_NO_MEND = {
    "growth-shape": "Look at the largest residuals in rate_residuals.parquet, and try another scale for size.",
    "overdispersion": "The bootstrap allows for this, but the standard errors of the coefficients are too small.",
}


@dataclass(frozen=True)
class Remedy:
    """A better model for a rate that failed a check."""

    rate: str
    check: str
    setting: str
    change: float  # in λ; NaN where that is unknown


def misfits(analysis: Analysis, fit: Fit, flagged: list[tuple[str, Check]]) -> tuple[list[Notice], list[Remedy]]:
    """λ is compared on the default mesh, so that a change to `mesh` refits nothing."""
    notices, remedies = [], []
    analysis = analysis.model_copy(update={"mesh": MeshSpec(tolerance=1e-5)})
    comparable = any(check.mend for _, check in flagged) and not fit.model.density_dependent
    present = growth_rate_with(analysis, fit.tables, fit.chosen) if comparable else np.nan
    for rate, check in flagged:
        if not check.mend:
            notices.append(Notice(check.check, check.finding, _NO_MEND[check.check]))
            continue
        entry = analysis.rates.get(rate, FitSpec())
        assert isinstance(entry, FitSpec)
        mended = options_of(entry)[fit.chosen.get(rate, 0)].model_copy(update=check.mend)
        line = _as_entry(mended.model_dump(exclude_defaults=True, exclude={"choose"}))
        remedy, change = f"Under `rates`, use `{rate}: {{{line}}}`", np.nan
        if np.isfinite(present):
            others = {name: number for name, number in fit.chosen.items() if name != rate}
            trial = analysis.model_copy(update={"rates": analysis.rates | {rate: mended}})
            change = growth_rate_with(trial, fit.tables, others) - present
        amount = f"{change:+.4f}" if round(change, 4) else "less than 0.0001"
        remedy += f", which changes λ by {amount}." if np.isfinite(change) else "."
        notices.append(Notice(check.check, check.finding, remedy, abs(change)))
        remedies.append(Remedy(rate, check.check, _as_entry(check.mend), change))
    return notices, remedies


def _as_entry(keys: Mapping[str, object]) -> str:
    return ", ".join(f"{key}: {_in_yaml(value)}" for key, value in keys.items())


def _in_yaml(value: object) -> str:
    text = str(value).lower() if isinstance(value, bool) else str(value)
    plain = not set(text) & set(",:[]{}#") and text[:1] not in "`'\"*&!|>%@"
    return text if plain else "'" + text.replace("'", "''") + "'"


def recruitment_notices(analysis: Analysis, fit: Fit) -> Iterator[Notice]:
    """An establishment made from `sum(recruit)` is there to give the recruits that were seen. Check that it does."""
    model = fit.model
    if ("establishment", "sum(recruit)") not in model.place or model.density_dependent:
        return
    census = fit.tables[CENSUS].frame
    parents = ~census["recruit"] & fit.tables[CENSUS].where(
        "recruits_counted" if "recruits_counted" in census else None
    )
    sizes = census.loc[parents, SIZE].dropna().to_numpy()
    seen = int(census["recruit"].sum())
    paths = [path for path in model.paths if path.kind == "reproduction"]
    uses = [model.uses(*free_names(path.rate)) for path in paths]
    # With a set covariate, or random effects at zero, the kernel is not meant to be the census's average.
    atypical = {*analysis.covariates, *(own.name for own in fit.regressions if own.observed.random)}
    if not seen or atypical & set().union(*uses) or any({path.source, path.target} != {SIZE} for path in paths):
        return
    made = np.array([mean_value(model, fit.estimate[None], sizes, path.rate).sum() for path in paths])
    expected = made[["establishment" in own for own in uses]].sum()
    # The offspring of other paths, such as clones, may or may not be among the recruits.
    if not (made.sum() > 2 / 3 * seen and expected < 3 / 2 * seen):
        finding = (
            f"From the individuals of the census the model makes {expected:,.0f} recruits, but {seen:,} were seen."
        )
        remedy = (
            "The default `establishment` divides the recruits by the seeds in the census, so check that all seeds were "
            "counted, and that `seeds` and `flowering` are fitted to those columns. Or give `establishment` yourself."
        )
        if "establishment" in analysis.rates:
            remedy = "Check that `establishment` divides the recruits by what it multiplies in the life cycle."
        yield Notice("recruitment", finding, remedy)
