"""The rows that one rate is fitted to, as a response and matrices of terms; and the ways in which they fall short."""

from dataclasses import dataclass

import numpy as np

from ipmfit import limits
from ipmfit.messages import InputError, Notice, listed
from ipmfit.rates.design import Design, inner
from ipmfit.rates.families import FAMILIES
from ipmfit.rates.model import Fitted
from ipmfit.rates.rows import Rows
from ipmfit.spec.evaluation import Text, evaluate, is_missing
from ipmfit.spec.expressions import Node, Number, names, parse, source, walk
from ipmfit.spec.formulas import parse_formula
from ipmfit.spec.rates import FitSpec
from ipmfit.types import Array

_WAYS_OUT = {
    "recruit_size": "If recruits were recorded, mark them with `recruit` under census.columns; their size is "
    "`size_next`. If not, give "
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
    formulas = [parse_formula(text) for text in (spec.fit, spec.sd) if text]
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
            asked_for = any(isinstance(item, Number) and np.isnan(item.value) for item in walk(node))
            faulty |= np.isinf(value) | (np.isnan(value) & complete & (not asked_for))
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
    formula, family = parse_formula(spec.fit), FAMILIES[spec.family or ""]
    assert formula.response is not None
    way_out = _WAYS_OUT.get(name, _WAY_OUT)
    if not usable.any():
        needs = listed(dict.fromkeys(f"`{column}`" for node in _variables(spec) for column in names(node)))
        why = f"no row has {needs}" + (f" where `{spec.where}`" if spec.where else "")
        raise InputError(f"nothing to fit: {_NOTHING[name]} ({why})." if name in _NOTHING else f"{why}.", fix=way_out)
    rows = table.subset(usable)
    y, response, notices = rows.numbers(formula.response), source(formula.response), []
    trials = rows.numbers(parse(spec.trials)) if spec.trials else np.ones(len(rows))
    if family.name == "poisson" and (y != np.round(y)).any():
        family = FAMILIES["quasi-poisson"]
        finding = f"`{response}` is not always a whole number, so `{name}` was fitted as quasi-Poisson."
        notices.append(Notice("quasi-poisson", finding, f"To say so yourself: `{name}: {{family: quasi-poisson}}`."))
    refused, needed = family.refuses(y / trials)
    if family.name == "binomial" and not spec.trials:
        refused, needed = (y != 0) & (y != 1), "0 or 1 (for a number of successes, add `trials`)"
    if (refused := refused | (trials < 0)).any():
        cause = f"`{response}` has values such as {y[refused][0]:g} in {rows.locate(refused)}."
        raise InputError(cause, fix=f"For the {family.name} family it must be {needed}.")
    if not family.continuous and family.name != "binomial" and not y.any():
        raise InputError(f"all {len(y):,} counts of `{response}` are zero.", fix=way_out)

    texts = [spec.fit, spec.sd or "~ 1", "~ 1", "~ 1"][: len(family.parameters)]
    designs = tuple(Design.learn(text, rows.lookup) for text in texts)
    random = {column: rows.levels(column) for column in formula.random}
    coefficients = sum(len(design.names()) for design in designs)
    if coefficients + sum(len(levels) for _, levels in random.values()) > limits.COEFFICIENTS_PER_RATE:
        cause = f"`{spec.fit}` has more than {limits.COEFFICIENTS_PER_RATE} coefficients and levels."
        raise InputError(cause, fix="Use factors with fewer levels.")
    if trials.sum() < coefficients + (not family.continuous) or len(rows) < coefficients:
        kind = "recruits" if name == "recruit_size" else "rows"
        raise InputError(f"too few {kind}: {len(rows)}, for {coefficients} parameter(s) of `{spec.fit}`.", fix=way_out)
    for column, (_, levels) in random.items():
        if len(levels) < 2:
            raise InputError(f"`(1 | {column})` needs at least two levels, and has one.", fix="Remove it.")
    if family.continuous and np.ptp(y) == 0:
        raise InputError(f"`{response}` has a single distinct value, {y[0]:g}, and so no spread.", fix=way_out)
    matrices = [design.matrix(rows.lookup, len(rows)) for design in designs]
    for design, matrix in zip(designs, matrices, strict=True):
        _refuse_collinear(design, matrix)
    offset = np.broadcast_to(designs[0].offset(rows.lookup), len(rows))
    rate = Fitted(family.name, designs, spec.where, spec.trials, table_name)
    return Observations(rate, np.flatnonzero(usable), rows, y / trials, trials, matrices, offset, random, (*notices,))


def _refuse_collinear(design: Design, matrix: Array) -> None:
    norms = np.linalg.norm(matrix, axis=0)
    left = np.abs(np.diag(np.linalg.qr(matrix / np.where(norms > 0, norms, 1), mode="r")))
    for term, column, new in zip(design.names(), matrix.T, left, strict=True):
        if new < 1e-9:
            if np.ptp(column) == 0:
                cause = f"`{term}` has a single distinct value, {column[0]:g}, so its effect cannot be estimated."
            else:
                cause = f"`{term}` is collinear with the terms before it in `{design.formula}`."
            raise InputError(cause, fix="Remove it from the formula; `~ 1` fits a constant.")
