"""The rows that one rate is fitted to, as a response and matrices of terms; and the ways in which they fall short."""

from dataclasses import dataclass

import numpy as np

from ipmfit import limits
from ipmfit.messages import InputError, Notice, listed
from ipmfit.rates.design import Design, inner, repeated_columns
from ipmfit.rates.families import FAMILIES, Family
from ipmfit.rates.model import Fitted
from ipmfit.rates.rows import Rows, label
from ipmfit.spec.evaluation import Text, evaluate, is_missing
from ipmfit.spec.expressions import Node, Number, names, parse, source, walk
from ipmfit.spec.formulas import INTERCEPT, is_smooth, parse_formula, random_source, term_source
from ipmfit.spec.rates import FitSpec
from ipmfit.types import Array

_MOST_CROSSINGS = 20_000_000  # the effects of the largest random factor, times all the other columns
_WAYS_OUT = {
    "recruit_size": "If recruits were recorded, say how: `recruit` or `offspring_size` under census.columns, or "
    "`census.newborns`. If not, give "
    "`recruit_size: {family: normal, mean: ..., sd: ...}` and `establishment: ...` under `rates`.",
    "seeds": "Check `flowering` and `seeds` under census.columns, or give `seeds: ...` under `rates`.",
}
_WAY_OUT = "Check the columns and the `where` filter, use a simpler formula, or give the rate under `rates`."
_NOTHING = {
    "recruit_size": "the census has no recruits with a size",
    "seeds": "no flowering individual has a seed count",
}


@dataclass(frozen=True)
class Observations:
    rate: Fitted
    index: Array  # of these rows in their table
    rows: Rows
    y: Array
    trials: Array
    matrices: list[Array]  # one for each of the family's parameters
    offset: Array
    random: dict[str, tuple[Array, tuple[str | float, ...]]]  # the codes and the levels of each random factor
    notices: tuple[Notice, ...]


def _variables(spec: FitSpec) -> list[Node]:
    formulas = [parse_formula(text) for text in (spec.fit, *spec.further_formulas.values()) if text]
    nodes = [node for f in formulas for node in (f.response, *map(inner, f.parts), *f.offsets) if node is not None]
    return nodes + ([parse(spec.trials)] if spec.trials else [])


def usable_rows(spec: FitSpec, table: Rows) -> Array:
    """The rows that pass the filter and have every variable that the fit needs."""
    usable = table.where(spec.where).copy()
    for column in parse_formula(spec.fit or "").random:
        usable &= table.has(column)
    undefined = []
    for node in _variables(spec):
        value = evaluate(node, table.lookup)
        # A NaN out of complete inputs, such as the log of a negative size, is a fault and not a missing value.
        faulty = np.zeros(len(table), bool)
        if not isinstance(value, Text):
            complete = np.logical_and.reduce([table.has(name) for name in names(node)])
            faulty |= np.isinf(value)
            mentions_na = any(isinstance(item, Number) and np.isnan(item.value) for item in walk(node))
            if not mentions_na:
                faulty |= np.isnan(value) & complete
        undefined.append((node, faulty))
        usable &= faulty | ~is_missing(value)
    for node, faulty in undefined:
        if (faulty := faulty & usable).any():
            cause = f"`{source(node)}` is not a finite number in {table.locate(faulty)}."
            raise InputError(cause, fix="Change the formula, or leave these rows out with `where`.")
    if spec.trials:
        usable &= table.numbers(parse(spec.trials)) != 0
    return usable


def observe(name: str, spec: FitSpec, table_name: str, table: Rows, usable: Array) -> Observations:
    assert spec.fit is not None
    formula = parse_formula(spec.fit)
    assert formula.response is not None
    way_out = _WAYS_OUT.get(name, _WAY_OUT)
    if not usable.any():
        needs = listed(dict.fromkeys(f"`{column}`" for node in _variables(spec) for column in names(node)))
        why = f"no row has {needs}" + (f" where `{spec.where}`" if spec.where else "")
        raise InputError(f"nothing to fit: {_NOTHING[name]} ({why})." if name in _NOTHING else f"{why}.", fix=way_out)
    rows = table.subset(usable)
    y = rows.numbers(formula.response)
    response = source(formula.response)
    trials = rows.numbers(parse(spec.trials)) if spec.trials else np.ones(len(rows))
    family = FAMILIES[spec.family or ""]
    notices = []
    if family.name == "poisson" and (y != np.round(y)).any():
        family = FAMILIES["quasi-poisson"]
        finding = f"`{response}` is not always a whole number, so `{name}` was fitted as quasi-Poisson."
        notices.append(Notice("quasi-poisson", finding, f"To say so yourself: `{name}: {{family: quasi-poisson}}`."))
    refused, needed = family.refuses(y / trials)
    if family.name == "binomial" and not spec.trials:
        refused = (y != 0) & (y != 1)
        needed = "0 or 1 (for a number of successes, add `trials`)"
    refused = refused | (trials < 0)
    if refused.any():
        cause = f"`{response}` has values such as {label(float(y[refused][0]))} in {rows.locate(refused)}."
        raise InputError(cause, fix=f"For the {family.name} family it must be {needed}.")
    if not family.continuous and family.name != "binomial" and not y.any():
        raise InputError(f"all {len(y):,} counts of `{response}` are zero.", fix=way_out)

    designs = [Design.learn(text, rows) for text in _formulas(spec, family)]
    coefficients = sum(len(design.names()) for design in designs)
    if coefficients > limits.COEFFICIENTS_PER_RATE:
        cause = f"`{spec.fit}` has more than {limits.COEFFICIENTS_PER_RATE} coefficients."
        raise InputError(cause, fix="Use factors with fewer levels, or a random intercept such as `(1 | plot)`.")
    outcomes_needed = coefficients if family.continuous else coefficients + 1
    if trials.sum() < outcomes_needed or len(rows) < coefficients:
        kind = "recruits" if name == "recruit_size" else "rows"
        if any(design.smooths() for design in designs):
            way_out = "Use fewer knots, as in `s(size, k = 4)`, or a straight line."
        raise InputError(f"too few {kind}: {len(rows)}, for {coefficients} parameter(s) of `{spec.fit}`.", fix=way_out)
    if family.continuous and np.ptp(y) == 0:
        raise InputError(
            f"`{response}` has a single distinct value, {label(float(y[0]))}, and so no spread.", fix=way_out
        )
    designs, matrices = map(list, zip(*(_of_full_rank(design, rows) for design in designs), strict=True))
    random = {column: _levels_present(rows, column) for column in formula.random}
    if random:
        _check_random_terms(designs[0])
        counts = {column: len(levels) for column, (_, levels) in random.items()}
        is_yes_or_no = family.name == "binomial" and trials.max() == 1
        _check_random_levels(designs[0], counts, len(rows), has_residuals=family.continuous or is_yes_or_no)
    offset = np.broadcast_to(designs[0].offset(rows.lookup), len(rows))
    rate = Fitted(family.name, tuple(designs), spec.where, spec.trials, table_name)
    return Observations(rate, np.flatnonzero(usable), rows, y / trials, trials, matrices, offset, random, (*notices,))


def _formulas(spec: FitSpec, family: Family) -> list[str]:
    """One for each of the family's parameters."""
    keys = family.formula_keys
    for key in spec.further_formulas:
        if key not in keys:
            raise InputError(f"the {family.name} family has no `{key}`.", fix="Remove it, or use another family.")
    return [spec.fit or "", *(spec.further_formulas.get(key, "~ 1") for key in keys)]


def _of_full_rank(design: Design, rows: Rows) -> tuple[Design, Array]:
    """The design and its matrix, if every coefficient can be estimated. A penalty sees to those of wiggles."""
    matrix = design.matrix(rows.lookup, len(rows))
    unpenalised = design.unpenalised()
    repeated = repeated_columns(matrix @ unpenalised)
    if not repeated:
        return design, matrix
    if (smaller := design.without_aliases()) != design:
        return _of_full_rank(smaller, rows)
    place = int(np.flatnonzero(unpenalised[:, repeated[0]])[0])
    column = design.layout[place]
    values = matrix[:, place]
    fix = "Remove it from the formula; `~ 1` fits a constant."
    if len(column.term) > 1 and not values.any():
        cause = f"no row has `{column.name}`, so its effect cannot be estimated."
        fix = "Leave out the interaction, or merge levels."
    elif np.ptp(values) == 0:
        value = label(float(values[0]))
        cause = f"`{column.name}` has a single distinct value, {value}, so its effect cannot be estimated."
    elif any(map(is_smooth, column.term)):
        cause = f"the straight part of `{term_source(column.term)}` is collinear with the terms before it."
        fix = "A smooth includes its straight line: remove the terms that repeat it. Each level needs several sizes."
    else:
        cause = f"`{column.name}` is collinear with the terms before it in `{design.formula}`."
    raise InputError(cause, fix=fix)


def _levels_present(rows: Rows, column: str) -> tuple[Array, tuple[str | float, ...]]:
    codes, levels = rows.levels(column)
    present, codes = np.unique(codes, return_inverse=True)
    return codes, tuple(levels[code] for code in present)


def _check_random_terms(design: Design) -> None:
    """A random effect is a departure from a fixed coefficient, which the kernel then uses."""
    formula = design.parsed
    for random in formula.random_terms:
        written = random_source(random)
        for term in random.terms:
            if any(map(is_smooth, term)):
                cause = f"`{written}` would give each level a smooth of its own."
                raise InputError(cause, fix=f"Write it like `s(size) + (size | {random.column})`.")
            if not design.names_in((term,)):
                missing = "an intercept" if term == INTERCEPT else f"the term `{term_source(term)}`"
                raise InputError(f"`{written}` needs {missing} in `{design.formula}`.", fix="Add it to the formula.")
        varying = design.varying(random.column)
        if len(set(varying)) < len(varying):
            fix = f"Write one term, such as `(size | {random.column})`, which includes the intercept."
            raise InputError(f"`{design.formula}` has the same random effect twice.", fix=fix)


def _check_random_levels(design: Design, levels: dict[str, int], rows: int, *, has_residuals: bool) -> None:
    """`has_residuals` says that an effect for each row could not be told from the family's own scatter."""
    effects = {column: count * len(design.varying(column)) for column, count in levels.items()}
    for column, count in levels.items():
        if count < 2:
            raise InputError(f"`(1 | {column})` needs at least two levels, and has one.", fix="Remove it.")
        has_slopes = effects[column] > count
        if effects[column] >= rows and (has_residuals or has_slopes):
            cause = f"`{column}` has {effects[column]:,} random effects for {rows:,} rows: its levels need more rows."
            raise InputError(cause, fix=f"Use `(1 | {column})` alone." if has_slopes else f"Remove `(1 | {column})`.")
    most = max(effects.values())
    others = sum(effects.values()) - most + len(design.names())
    if others > limits.COEFFICIENTS_PER_RATE or others * most > _MOST_CROSSINGS:
        allowed = min(limits.COEFFICIENTS_PER_RATE, _MOST_CROSSINGS // most)
        cause = f"beside its largest factor, `{design.formula}` has {others:,} coefficients and random effects."
        raise InputError(f"{cause} The limit is {allowed:,}.", fix="Keep only one factor that has many levels.")
