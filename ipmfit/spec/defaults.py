"""The default rates, and what can be told from an analysis file before any data is read."""

import math

from ipmfit.spec.analysis import Analysis
from ipmfit.spec.environment import environment_tables
from ipmfit.spec.expressions import CENSUS_STATISTICS, names, parse
from ipmfit.spec.formulas import parse_formula
from ipmfit.spec.rates import AGE, OUTCOMES, SIZE, STAGE, DistributionSpec, FitSpec, MixtureSpec

DEFAULT_FITS = {
    "survival": FitSpec(fit="survival ~ size", family="binomial"),
    "growth": FitSpec(fit="size_next ~ size", family="normal"),
    "flowering": FitSpec(fit="flowering ~ size", family="binomial"),
    "seeds": FitSpec(fit="seeds ~ size", family="poisson", where="flowering == 1"),
    "recruit_size": FitSpec(fit="size_next ~ 1", family="normal", where="recruit"),
}
DEFAULT_NAMES = (*DEFAULT_FITS, "establishment")


def default_filter(analysis: Analysis, rate: str) -> str | None:
    """The rows that a rate is fitted to unless it has a `where` of its own."""
    return " and ".join(default_conditions(analysis, rate)) or None


def default_conditions(analysis: Analysis, rate: str) -> list[str]:
    """The parts of the default filter, each about one column."""
    conditions = []
    if analysis.life_cycle == "monocarpic" and rate == "survival":
        conditions.append("flowering == 0")
    if analysis.life_cycle == "post-breeding" and rate in OUTCOMES:
        conditions.append("survival == 1")
    if rate in DEFAULT_FITS and (usual := DEFAULT_FITS[rate].where):
        conditions.append(usual)
    return conditions


def lowest_possible_size(analysis: Analysis, lower_bound: float) -> float:
    """A census's sizes that are no logs, and are never negative, are heights or the like, and cannot be."""
    if analysis.census is None or lower_bound < 0 or "log" in str(analysis.census.columns.get(SIZE, "")).lower():
        return -math.inf
    return 0.0


def options_of(rate: FitSpec) -> list[FitSpec]:
    """The candidate models of a rate, each complete; or the rate alone."""
    updates = [candidate.model_dump(exclude_none=True) for candidate in rate.candidates] or [{}]
    return [rate.model_copy(update={**update, "candidates": ()}) for update in updates]


def names_outside_census(expression: str) -> list[str]:
    return names(parse(expression, rate=True), skip=CENSUS_STATISTICS)


def _written_expressions(analysis: Analysis) -> list[str]:
    """As the file has them. Once the defaults are filled in, `Model.given_expressions` is the list to use."""
    texts = [] if isinstance(analysis.life_cycle, str) else [path.rate for path in analysis.life_cycle]
    for entry in analysis.rates.values():
        if isinstance(entry, str):
            texts.append(entry)
        elif isinstance(entry, DistributionSpec):
            texts += entry.parameters.values()
        elif isinstance(entry, MixtureSpec):
            texts += [text for part in entry.mixture for text in (part.weight, *part.parameters.values())]
    return texts


def columns_wanted(analysis: Analysis, table: str | None = None) -> list[str]:
    """The names that the model may look for among the columns of the census, or of a second table."""
    wanted = [*analysis.by, *([] if table else [analysis.bootstrap.unit, *analysis.bootstrap.strata])]
    if not table:
        moving = [*analysis.traits, *([STAGE] if analysis.stages else [])]
        wanted += [*moving, *(f"{name}_next" for name in moving), *([AGE] if analysis.age else [])]
    for entry in analysis.rates.values():
        if isinstance(entry, FitSpec) and table in (entry.table, None):
            for option in options_of(entry):
                for formula in map(parse_formula, filter(None, [option.fit, *option.further_formulas.values()])):
                    response = names(formula.response) if formula.response and entry.table == table else []
                    wanted += [*formula.predictors, *formula.random, *response]
            if entry.table == table:
                wanted += [name for text in (entry.where, entry.trials) if text for name in names(parse(text))]
    varies = table in environment_tables(analysis.environment, analysis.scenarios)
    if varies:
        fits = [
            option for entry in analysis.rates.values() if isinstance(entry, FitSpec) for option in options_of(entry)
        ]
        formulas = [text for fit in fits for text in (fit.fit, *fit.further_formulas.values()) if text]
        predictors = {name for text in formulas for name in parse_formula(text).predictors}
        wanted += ["year", "plot", "site", *analysis.parameters, *(predictors - analysis.state_names)]
    for text in _written_expressions(analysis) if varies or not table else ():
        defined = {*analysis.rates, *analysis.parameters, *DEFAULT_NAMES} & set(names_outside_census(text))
        wanted += [name for name in names(parse(text, rate=True)) if name not in defined]
    if table:
        for name, entry in analysis.rates.items():
            if isinstance(entry, FitSpec) and entry.table == table and name in DEFAULT_FITS:
                wanted += [SIZE, "size_next", "recruit", "flowering", name]
    # The census has these whenever its files do. Leaving them out spares a rerun when a formula changes.
    standard = ("id", "year", "plot", SIZE, "size_next", "survival", "recruit", "flowering", "seeds")
    return sorted(set(wanted) - set(() if table else standard))
