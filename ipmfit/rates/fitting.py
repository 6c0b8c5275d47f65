"""From an analysis and its tables to a model with estimates."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ipmfit.messages import InputError, Notice
from ipmfit.rates.balance import Balance, balances
from ipmfit.rates.blueprint import Blueprint, draw_up
from ipmfit.rates.choosing import Score, fit_rate, score_candidates
from ipmfit.rates.covariates import Covariates, settle_covariates
from ipmfit.rates.environment.one_kernel import add_environment
from ipmfit.rates.environment.reading import DriverReader
from ipmfit.rates.estimator import Estimator
from ipmfit.rates.model import (
    COVARIATES,
    PARAMETERS,
    Fitted,
    Given,
    Key,
    Model,
    Rate,
    given_expressions,
    yearly_term,
)
from ipmfit.rates.regression import Regression
from ipmfit.rates.rows import CENSUS, POOLED, Rows
from ipmfit.rates.states import state_notices, with_states
from ipmfit.rates.statistics import Statistic, Statistics
from ipmfit.spec.analysis import Analysis
from ipmfit.spec.defaults import options_of
from ipmfit.spec.expressions import CENSUS_STATISTICS, Call, calls, parse, source
from ipmfit.spec.rates import FitSpec, Uncertain
from ipmfit.types import Array


@dataclass(frozen=True)
class Fit:
    """A model, its estimates, and what is needed to estimate them again."""

    model: Model
    estimate: Array
    tables: dict[str, Rows]
    estimators: tuple[Estimator, ...]
    uncertain: dict[Key, Uncertain]  # given numbers that have a standard error
    scores: tuple[Score, ...]
    chosen: dict[str, int]  # the candidate that each rate with candidates uses
    covariates: dict[str, str]  # how each enters the kernel, in words
    notices: tuple[Notice, ...]
    specs: dict[str, FitSpec]  # the whole entry of each fitted rate, with its defaults and its chosen candidate
    balances: tuple[Balance, ...] = ()  # worked out from the other estimates

    @property
    def regressions(self) -> list[Regression]:
        return [estimator for estimator in self.estimators if isinstance(estimator, Regression)]

    def places(self, estimator: Estimator | Balance) -> list[int]:
        return [self.model.place[key.rate, key.term] for key in estimator.keys]


def fit_model(
    analysis: Analysis,
    tables: dict[str, Rows],
    *,
    chosen: dict[str, int] | None = None,
    library: bool = True,
    known: dict[str, Regression] | None = None,
) -> Fit:
    """`chosen` fixes the candidates of some rates, and those in `known` are fitted already.

    Without `library`, statsmodels is not imported.
    """
    blueprint = draw_up(analysis, {name: list(rows.frame.columns) for name, rows in tables.items()})
    chosen = dict(chosen or {})
    scores: list[Score] = []
    fits: list[Regression] = []
    specs: dict[str, FitSpec] = {}
    rates: dict[str, Rate] = {}
    for name, planned in blueprint.rates.items():
        if not isinstance(planned, FitSpec):
            rates[name] = planned
            continue
        table = planned.table or (POOLED if planned.pooled and POOLED in tables else CENSUS)
        try:
            if planned.candidates and name not in chosen:
                rivals = score_candidates(name, planned, table, tables[table])
                chosen[name] = min((s for s in rivals if not s.problem), key=lambda s: s.score).candidate
                scores += rivals
            specs[name] = options_of(planned)[chosen.get(name, 0)]
            fits.append((known or {}).get(name) or fit_rate(name, specs[name], table, tables[table], library=library))
        except InputError as fault:
            raise fault.at(f"rates.{name}") from None
        rates[name] = fits[-1].rate
    covariates = settle_covariates(blueprint, fits, tables, analysis)
    drivers, table_notices = DriverReader(analysis, tables, blueprint.paths, rates).read()
    shares = add_environment(covariates, drivers)
    years = _years(fits, covariates, tables)
    asked = list(_calls(blueprint, rates))
    statistics = [*_census_statistics(asked, tables), *covariates.statistics]
    estimators: list[Estimator] = list(fits)
    for table in dict.fromkeys(table for table, _ in statistics):
        own_years = years if table == CENSUS else ()
        estimators.append(
            Statistics(table, _with_years([s for t, s in statistics if t == table], tables[table], own_years))
        )

    given, uncertain = _given_numbers(analysis, rates)
    values = {key: value for e in estimators for key, value in zip(e.keys, e.estimate, strict=True)} | given
    values |= shares
    values |= {Key(COVARIATES, name, "parameter"): value for name, value in covariates.numbers.items()}
    values |= {Key(owner, source(call), "total"): 1.0 for owner, call in asked if call.function == "total"}
    model = Model(
        blueprint.paths,
        rates,
        tuple(values),
        (0.0, 0.0),
        covariates.levels,
        covariates.factors,
        covariates.mix,
        years,
        outcomes=blueprint.outcomes,
        following=tuple(analysis.following),
    )
    model = with_states(model, analysis, tables.get(CENSUS))
    _check_set_levels(model, analysis)
    notices = (
        *blueprint.notices,
        *(notice for fit in fits for notice in fit.notices),
        *covariates.notices,
        *table_notices,
        *state_notices(model, tables.get(CENSUS)),
    )
    estimate = np.array(list(values.values()), float)
    fit = Fit(
        model,
        estimate,
        tables,
        tuple(estimators),
        uncertain,
        tuple(scores),
        chosen,
        covariates.statements,
        notices,
        specs,
    )
    return _balanced(fit)


def _balanced(fit: Fit) -> Fit:
    found = tuple(balances(fit.model, fit.regressions, fit.tables.get(CENSUS)))
    if not found:
        return fit
    model = replace(fit.model, keys=(*fit.model.keys, *(key for balance in found for key in balance.keys)))
    estimate = np.concatenate([fit.estimate, *(balance.of(fit.estimate[None])[0] for balance in found)])
    return replace(fit, model=model, estimate=estimate, balances=found)


def _calls(blueprint: Blueprint, rates: dict[str, Rate]) -> Iterator[tuple[str, Call]]:
    """Each sum(), mean() and total(), with the rate that asks for it."""
    found: dict[tuple[str, Call], None] = {}
    for owner, text in given_expressions(blueprint.paths, rates):
        tree = parse(text, rate=True)
        for call in (*calls(tree, CENSUS_STATISTICS), *calls(tree, ("total",))):
            if calls(call.arguments[0], ("total",)):
                raise InputError(f"`{source(call)}` has a total() inside it.", place=f"rates.{owner}")
            found[owner, call] = None
    return iter(found)


def _check_set_levels(model: Model, analysis: Analysis) -> None:
    """A random factor with very many levels keeps no effect for each."""
    for name, rate in model.rates.items():
        for column in set(analysis.covariates) & set(rate.formula.random) if isinstance(rate, Fitted) else ():
            if not any(key.rate == name and f"{column}[" in key.term for key in model.keys):
                cause = f"`{column}` has too many levels for `{name}` to keep the effect of one."
                raise InputError(cause, place=f"covariates.{column}", fix="Remove it, or fit fewer levels.")


def _census_statistics(asked: list[tuple[str, Call]], tables: dict[str, Rows]) -> Iterator[tuple[str, Statistic]]:
    for owner, call in asked:
        if call.function == "total":
            continue
        try:
            if CENSUS not in tables:
                raise InputError(f"`{source(call)}` needs a census.", fix="Add a `census`, or give a number.")
            values = tables[CENSUS].numbers(call.arguments[0])
            if np.isinf(values).any():
                raise InputError(
                    f"`{source(call.arguments[0])}` is infinite in {tables[CENSUS].locate(np.isinf(values))}."
                )
        except InputError as fault:
            raise fault.at(f"rates.{owner}") from None
        yield CENSUS, Statistic(Key(owner, source(call), "statistic"), values, call.function == "mean")


def _years(fits: list[Regression], covariates: Covariates, tables: dict[str, Rows]) -> tuple[float, ...]:
    """The years that get a kernel of their own: all those with individuals, if any rate has year effects."""
    varies = "year" in covariates.factors or any("year" in fit.observed.random for fit in fits)
    if not varies or "year" in covariates.levels or CENSUS not in tables:
        return ()
    census = tables[CENSUS].frame
    return tuple(sorted(census.loc[census["size"].notna(), "year"].dropna().unique().tolist()))


def _with_years(statistics: list[Statistic], rows: Rows, years: tuple[float, ...]) -> Iterator[Statistic]:
    yield from statistics
    for statistic in statistics:
        for year in years if statistic.key.kind == "statistic" else ():
            key = Key(statistic.key.rate, yearly_term(statistic.key.term, year), "yearly")
            yield replace(statistic, key=key, values=np.where(rows.column("year") == year, statistic.values, np.nan))


def _given_numbers(analysis: Analysis, rates: dict[str, Rate]) -> tuple[dict[Key, float], dict[Key, Uncertain]]:
    entries = {Key(PARAMETERS, name, "parameter"): entry for name, entry in analysis.parameters.items()}
    for name, rate in rates.items():
        if rate == Given(None) and isinstance(entry := analysis.rates[name], Uncertain):
            is_share = entry.se**2 < entry.value * (1 - entry.value)
            usual = "beta" if is_share else "gamma" if entry.value > 0 else "normal"
            entries[Key(name, "value", "parameter")] = entry.model_copy(update={"draw": entry.draw or usual})
    values = {key: entry.value if isinstance(entry, Uncertain) else entry for key, entry in entries.items()}
    return values, {key: entry for key, entry in entries.items() if isinstance(entry, Uncertain) and entry.se > 0}
