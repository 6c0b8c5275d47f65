"""The values at which covariates enter the kernel: set by the user, or else the census's mean or mix."""

from dataclasses import dataclass, field

import numpy as np

from ipmfit.messages import InputError, Notice, listed, suggest
from ipmfit.rates.blueprint import Blueprint
from ipmfit.rates.design import inner
from ipmfit.rates.environment.names import environment_names
from ipmfit.rates.model import COVARIATES, Key, Level, given_expressions
from ipmfit.rates.regression import Regression
from ipmfit.rates.rows import CENSUS, POOLED, Rows, distinct_rows, in_order, label
from ipmfit.rates.statistics import Statistic
from ipmfit.spec.analysis import Analysis
from ipmfit.spec.evaluation import Text
from ipmfit.spec.expressions import (
    BUILT_IN,
    CENSUS_STATISTICS,
    COMPARISONS,
    Call,
    Name,
    Node,
    names,
    parse,
    source,
    walk,
)
from ipmfit.spec.rates import LIFELONG, OUTCOMES
from ipmfit.types import Array

_MOST_COMBINATIONS, _MOST_TESTED_VALUES = 2_000, 50


@dataclass
class Covariates:
    numbers: dict[str, float] = field(default_factory=dict)
    levels: dict[str, Level] = field(default_factory=dict)
    factors: tuple[str, ...] = ()
    mix: tuple[tuple[Level, ...], ...] = ()
    statistics: list[tuple[str, Statistic]] = field(default_factory=list)  # each with its table
    statements: dict[str, str] = field(default_factory=dict)  # what was used, in words
    notices: list[Notice] = field(default_factory=list)


def settle_covariates(
    blueprint: Blueprint, fits: list[Regression], tables: dict[str, Rows], analysis: Analysis
) -> Covariates:
    settings = {
        name: text
        for name, text in analysis.covariates.items()
        if name not in blueprint.rates or name not in analysis.following
    }
    not_covariates = {*analysis.state_names, *analysis.following, *blueprint.outcomes}
    not_covariates.update(environment_names(analysis, {name: rows.frame.columns for name, rows in tables.items()}))
    home, factors, random = _find(blueprint.covariates, fits, tables, not_covariates)
    covariates = Covariates()
    for name, rate in blueprint.outcomes.items():
        covariates.statements[name] = f"summed over both outcomes, with the chance that `{rate}` gives at each size"
    for name in (name for name in analysis.following if name not in settings):
        covariates.statements[name] = f"following the population, as `{analysis.following[name]}`"
    # `burn == 1` is false at the mean of burn. So a number that is tested is a factor, if it has few values.
    for name, test in _tested(blueprint, fits).items():
        if name in home and name not in settings and name not in factors:
            if (count := len(tables[home[name]].levels(name)[1])) > _MOST_TESTED_VALUES:
                finding = f"`{source(test)}` is decided once for the whole kernel, at the mean of `{name}`."
                remedy = f"Make the test a column, and use it in `C(...)`; or set `{name}` under `covariates`."
                covariates.notices.append(Notice("condition-at-mean", finding, remedy))
            elif count > 1:
                factors.append(name)
    for name, text in settings.items():
        place = f"covariates.{name}"
        if name not in home and name not in random:
            fix = suggest(name, [*home, *random]) or "Use it in a rate, or remove it."
            raise InputError("no rate uses this covariate.", place=place, fix=fix)
        rows = tables.get(home.get(name) or random[name])
        if rows is not None and name in rows and (name in factors or name not in home or rows.is_logical(Name(name))):
            try:
                covariates.levels[name] = rows.level_named(name, text)
            except InputError as fault:
                if not rows.is_logical(Name(name)) or not text.replace(".", "", 1).isdecimal():
                    raise fault.at(place) from None
                covariates.numbers[name] = float(text)  # a share, such as half grazed
        else:
            try:
                covariates.numbers[name] = float(text)
            except ValueError:
                if rows is not None and name in rows:
                    raise InputError(f"`{text}` is not a number.", place=place, fix="Give a number.") from None
                covariates.levels[name] = text
        covariates.statements[name] = f"set to {text}"
    for name, table in home.items():
        if name not in settings and name not in factors:
            values = np.where(_individuals(tables[table], name), tables[table].numbers(Name(name)), np.nan)
            covariates.statistics.append((table, Statistic(Key(COVARIATES, name, "statistic"), values, is_mean=True)))
            covariates.statements[name] = f"at its mean, {np.nanmean(values):.4g}"
    _mix(covariates, {name: home[name] for name in factors if name not in settings}, tables)
    for name in random:
        seen = tables[CENSUS].levels(name)[1] if name in tables.get(CENSUS, ()) else ()
        if name not in settings and len(seen) == 1:  # a group is one level of a rate that is fitted to all groups
            covariates.levels[name] = seen[0]
            covariates.statements[name] = f"set to {label(seen[0])}"
        if name == LIFELONG and random[name] in (CENSUS, POOLED):
            covariates.statements.setdefault(name, "as an effect that survivors keep and recruits draw afresh")
        covariates.statements.setdefault(name, "with its random effects at zero")
    for fit in fits:
        covariates.notices += [
            *_unseen_levels(fit, covariates),
            *_outcomes_as_covariates(fit, covariates, not_covariates),
        ]
    return covariates


def _find(
    in_given: tuple[str, ...], fits: list[Regression], tables: dict[str, Rows], not_covariates: set[str]
) -> tuple[dict[str, str], list[str], dict[str, str]]:
    """The table of each covariate, which of them are factors, and the table of each random factor."""
    home = {name: CENSUS for name in in_given if name not in not_covariates}
    declared: set[Node] = set()
    random: dict[str, str] = {}
    for fit in fits:
        random |= dict.fromkeys(fit.observed.random, fit.table)
        for name in fit.rate.predictors:
            built_in = name in BUILT_IN and name not in tables[fit.table]
            if name not in not_covariates and not built_in:
                home[name] = CENSUS if CENSUS in tables and name in tables[CENSUS] else fit.table
        for design in fit.rate.designs:
            parts = zip(design.parsed.parts, design.bases, strict=True)
            declared |= {inner(part) for part, basis in parts if basis.kind == "factor"}
    found = {name: tables[table] for name, table in home.items() if table in tables and name in tables[table]}
    factors = [name for name, rows in found.items() if Name(name) in declared or isinstance(rows.column(name), Text)]
    return home, factors, random


def _tested(blueprint: Blueprint, fits: list[Regression]) -> dict[str, Node]:
    """The names that stand in a condition, or inside C(), each with one such expression."""
    trees = [parse(text, rate=True) for _, text in given_expressions(blueprint.paths, blueprint.rates)]
    for fit in fits:
        trees += [part for design in fit.rate.designs for part in (*design.parsed.parts, *design.parsed.offsets)]
    nodes = [node for tree in trees for node in walk(tree, CENSUS_STATISTICS) if isinstance(node, Call)]
    tests = [node.arguments[0] for node in nodes if node.function == "ifelse"]
    tests += [node for node in nodes if node.function in ("C", "in", "not", "and", "or", *COMPARISONS)]
    return {name: test for test in tests for name in names(test, CENSUS_STATISTICS)}


def _individuals(rows: Rows, *columns: str) -> Array:
    """The rows that are averaged over: those with these columns and, if any of them has one, a size."""
    known = np.logical_and.reduce([rows.has(column) for column in columns])
    if not known.any():
        raise InputError(f"no row has {listed(columns)}.", fix="Set a value under `covariates`.")
    return known & rows.has("size") if "size" in rows and (known & rows.has("size")).any() else known


def _mix(covariates: Covariates, home: dict[str, str], tables: dict[str, Rows]) -> None:
    if not home:
        return
    table = next(iter(home.values()))
    factors = tuple(home)
    if set(home.values()) != {table}:
        raise InputError(f"the factors {listed(factors)} are in different tables.", fix="Set one under `covariates`.")
    counted = _individuals(tables[table], *factors)
    codes, levels = zip(*map(tables[table].levels, factors), strict=True)
    combination, first = distinct_rows([np.where(counted, code, -1) for code in codes])
    first = in_order(first[counted[first]], codes)
    if len(first) > _MOST_COMBINATIONS:
        cause = f"the factors {listed(factors)} have {len(first):,} combinations; the limit is {_MOST_COMBINATIONS:,}."
        raise InputError(cause, fix="Set one of them under `covariates`, or use a random intercept.")
    covariates.factors = factors
    covariates.mix = tuple(tuple(names[code[row]] for names, code in zip(levels, codes, strict=True)) for row in first)
    for row, mixed in zip(first, covariates.mix, strict=True):
        term = ", ".join(f"{name} = {label(level)}" for name, level in zip(factors, mixed, strict=True))
        values = np.where(counted, combination == combination[row], np.nan).astype(np.float16)
        covariates.statistics.append((table, Statistic(Key(COVARIATES, term, "share"), values, is_mean=True)))
    for index, name in enumerate(factors):
        count = len({mixed[index] for mixed in covariates.mix})
        covariates.statements[name] = f"as the mix of its {count} levels, weighted by their frequency"


def _outcomes_as_covariates(fit: Regression, covariates: Covariates, followed: set[str]) -> list[Notice]:
    """A cost of seeds is easily written as `growth ~ size + seeds`, but only a fitted probability follows size."""
    return [
        Notice(
            "outcome-as-covariate",
            f"`{name}` enters `{fit.name}` as a covariate, {covariates.statements[name]}, and so alike at all sizes.",
            f"To let it follow size, fit `{fit.name}` twice with `where`, and give each a path in `life_cycle`.",
        )
        for name in OUTCOMES
        if name in fit.rate.predictors and name not in followed
    ]


def _unseen_levels(fit: Regression, covariates: Covariates) -> list[Notice]:
    needed = {name: {label(level)} for name, level in covariates.levels.items()}
    needed |= {name: {label(mixed[i]) for mixed in covariates.mix} for i, name in enumerate(covariates.factors)}
    notices = []
    for design in fit.rate.designs:
        for part, basis in zip(design.parsed.parts, design.bases, strict=True):
            column = inner(part)
            if basis.kind != "factor" or not isinstance(column, Name):
                continue
            if unseen := sorted(needed.get(column.name, set()) - set(basis.levels)):
                finding = f"`{fit.name}` has no rows for {column.name} {listed(unseen)}, and takes the average there."
                notices.append(Notice("unseen-level", finding, f"`(1 | {column.name})` suits sparse levels better."))
    return notices
