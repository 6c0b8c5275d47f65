"""Models that are valid and can be fitted, but are probably not what the user means."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ipmfit.census.problems import yaml_line
from ipmfit.diagnostics.changing import changing_covariate
from ipmfit.messages import InputError, Notice, listed
from ipmfit.rates.fitting import Fit
from ipmfit.rates.model import COVARIATES, SIZE_NAMES, Model, expressions_of, free_names
from ipmfit.rates.regression import Regression
from ipmfit.rates.rows import CENSUS, Rows
from ipmfit.spec.analysis import Analysis
from ipmfit.spec.defaults import DEFAULT_FITS, default_conditions
from ipmfit.spec.evaluation import Text, evaluate, is_missing
from ipmfit.spec.expressions import Call, Name, names, parse, source, walk
from ipmfit.spec.formulas import parse_formula
from ipmfit.spec.rates import OUTCOMES, SIZE, FitSpec
from ipmfit.types import Array

_FEWEST_SIZES = 20
_MOST_CLASSES = 10
_FEWEST_IN_CLASS = 5
_FEWEST_FLOWERING = 10
_SAME_MEASURE = 0.999  # the rank correlation with size
_SIMILAR_MEASURE = 0.9
_TRANSFORMS = ("log", "log10", "log1p", "sqrt")


def pitfalls(analysis: Analysis, fit: Fit) -> Iterator[Notice]:
    model = fit.model
    for name, used in fit.covariates.items():
        is_given = name not in OUTCOMES and not isinstance(analysis.rates.get(name), FitSpec | None)
        if is_given or name in analysis.parameters:
            cause = f"the fits take `{name}` from the data, and have it {used}: this entry does not reach them."
            fix = f"To set it to a number, write `covariates: {{{name}: ...}}`. Otherwise give this entry another name."
            raise InputError(cause, place=f"{'rates' if is_given else 'parameters'}.{name}", fix=fix)
        # A random factor at zero has no value in the kernel, and the outcomes have a warning of their own.
        has_value = name in model.levels or name in model.factors or (COVARIATES, name) in model.place
        if has_value and name not in OUTCOMES and name in fit.tables.get(CENSUS, ()):
            yield from _size_as_covariate(name, used, fit.tables[CENSUS])
            if name not in analysis.covariates and name not in ("year", "plot"):
                yield from changing_covariate(name, used, fit.tables[CENSUS].frame)
    for regression in fit.regressions:
        table = fit.tables[regression.table]
        yield from _replaced_filter(analysis, model, regression)
        yield from _transformed_response(model, regression)
        yield from _incomplete_covariates(regression, table)
        if regression.name == "survival":
            yield from _fatal_flowering(model, regression)


def _size_as_covariate(name: str, used: str, census: Rows) -> Iterator[Notice]:
    """With `size: log(height)`, the formula `survival ~ log(height)` fits well and gives a kernel that ignores size."""
    pairs = _beside_size(name, census)
    counts = pairs["other"].value_counts()
    if pairs["size"].nunique() < _FEWEST_SIZES or len(pairs) - counts.max() < _FEWEST_IN_CLASS:
        return
    steps = np.sign(np.diff(pairs["other"]))
    turns = np.count_nonzero(np.diff(steps[steps != 0]))
    ordered = not isinstance(census.column(name), Text)
    likeness = abs(pairs.rank().corr().iloc[0, 1]) if ordered else 0
    fix = "Only `size` varies over the mesh, so write the term with it: `size`, `I(size^2)` or `I(size > 3)`."
    if ordered and len(counts) > _MOST_CLASSES and (turns <= 1 or likeness > _SAME_MEASURE):
        cause = f"`{name}` is a function of size, but the kernel would have it {used}, whatever the size."
        raise InputError(cause, place="rates", fix=fix)
    if _in_stretches(pairs) or likeness > _SIMILAR_MEASURE:
        finding = f"`{name}` follows size closely, but the kernel has it {used}, whatever the size."
        yield Notice("size-as-covariate", finding, fix)


def _beside_size(name: str, census: Rows) -> pd.DataFrame:
    """The code of each row's level, from the smallest individual to the largest."""
    known = census.has(name) & census.has(SIZE)
    pairs = pd.DataFrame({"size": census.frame[SIZE][known], "other": census.levels(name)[0][known]})
    return pairs.sort_values(["size", "other"])


def is_size_class(name: str, census: Rows) -> bool:
    """Whether each of a column's few levels holds one stretch of sizes."""
    return _in_stretches(_beside_size(name, census))


def _in_stretches(pairs: pd.DataFrame) -> bool:
    levels = pairs["other"].nunique()
    changes = np.count_nonzero(np.diff(pairs["other"]))
    return pairs["size"].nunique() >= _FEWEST_SIZES and levels <= _MOST_CLASSES and bool(changes <= levels)


def _replaced_filter(analysis: Analysis, model: Model, fit: Regression) -> Iterator[Notice]:
    """`recruit_size: {where: year > 2015}` is meant to narrow the default filter, and lets in all the adults."""
    where, rows = fit.rate.where, fit.observed.rows
    if not where or not (used := names(parse(where))):
        return
    replaced = []
    for condition in default_conditions(analysis, fit.name):
        (column,) = names(parse(condition))
        response = parse_formula(DEFAULT_FITS[fit.name].fit or "").response
        needed = column == "recruit" or (column in model.rates and expressions_of(model.rates[column]) != ["1"])
        if needed and column not in used and column in rows and fit.rate.formula.response == response:
            replaced.append(condition)
    usual = " and ".join(replaced)
    if replaced and (count := np.count_nonzero(rows.numbers(parse(usual)) == 0)):
        finding = (
            f"`where: {where}` replaces the default filter of `{fit.name}`, `{usual}`. So {count:,} of its "
            f"{len(rows):,} rows are ones that the default leaves out."
        )
        remedy = (
            f"To keep both, under `rates.{fit.name}` write `{yaml_line('where', f'{usual} and ({where})')}`. "
            f"If it is meant, name `{names(parse(usual))[0]}` in the filter."
        )
        yield Notice("filter-replaced", finding, remedy)


def _transformed_response(model: Model, fit: Regression) -> Iterator[Notice]:
    response = fit.rate.formula.response
    if not (isinstance(response, Call) and response.function in _TRANSFORMS):
        return
    texts = [path.rate for path in model.paths]
    texts += [text for rate in model.rates.values() for text in expressions_of(rate)]
    if any(Name(fit.name) in walk(parse(text, rate=True), skip=("exp", "^", "sum", "mean")) for text in texts):
        finding = f"`{fit.name}` is the mean of `{source(response)}`, and the kernel uses it on that scale."
        remedy = (
            f"Fit `{source(response.arguments[0])}` itself, as with `family: lognormal`, or transform the rate back."
        )
        yield Notice("transformed-response", finding, remedy)


def _incomplete_covariates(fit: Regression, table: Rows) -> Iterator[Notice]:
    """A covariate that is not measured on the dead takes the deaths out of the fit."""
    formula = fit.rate.formula
    used = [*fit.rate.predictors, *formula.random]
    if not (covariates := [name for name in dict.fromkeys(used) if name not in SIZE_NAMES]) or not formula.response:
        return
    dropped: Array = table.where(fit.rate.where) & ~is_missing(evaluate(formula.response, table.lookup))
    dropped[fit.observed.index] = False
    if SIZE in used:
        dropped &= table.has(SIZE)
    lacking = {name: dropped & ~table.has(name) for name in covariates}
    if not (dropped := np.logical_or.reduce(list(lacking.values()))).any():
        return
    outcomes = table.numbers(formula.response)
    finding = (
        f"`{fit.name}` leaves out {dropped.sum():,} of {dropped.sum() + len(fit.observed.index):,} rows for want of "
        f"{listed(f'`{name}`' for name, rows in lacking.items() if rows.any())} ({table.locate(dropped)})."
    )
    left_out = outcomes[dropped].mean()
    kept = outcomes[fit.observed.index]
    remedy = "Fill it in, or drop the term."
    if abs(left_out - kept.mean()) > 3 * kept.std() * np.sqrt(1 / dropped.sum() + 1 / len(kept)):
        finding += f" Their mean `{source(formula.response)}` is {left_out:.3g}, against {kept.mean():.3g} in the rest."
        yield Notice("biased-covariate", finding, f"That biases the rate. {remedy}")
    else:
        yield Notice("incomplete-covariate", finding, f"That is sound if it is missing at random. {remedy}")


def _fatal_flowering(model: Model, fit: Regression) -> Iterator[Notice]:
    """The filter on a monocarp's survival comes with the preset, and is easily lost when paths are written out."""
    rows, formula = fit.observed.rows, fit.rate.formula
    if "flowering" not in rows or "flowering" in formula.predictors or formula.response != Name("survival"):
        return
    flowered = rows.where("flowering == 1")
    if flowered.sum() < _FEWEST_FLOWERING or fit.observed.y[flowered].any() or not fit.observed.y.any():
        return
    finding = f"None of the {flowered.sum():,} individuals that flowered survived, and `survival` is fitted to them too"
    if any("flowering" in model.uses(*free_names(path.rate)) for path in model.paths if path.kind == "survival"):
        remedy = "Under `rates.survival`, write `where: flowering == 0`."
        yield Notice("fatal-flowering", f"{finding}, so their deaths count twice.", remedy)
    else:
        yield Notice("fatal-flowering", f"{finding}.", "If flowering kills, use `life_cycle: monocarpic`.")


def bounds_notices(observed: tuple[float, float], bounds: tuple[float, float]) -> Iterator[Notice]:
    """Bounds in centimetres for sizes in logs, or the reverse."""
    span = observed[1] - observed[0]
    shared = min(observed[1], bounds[1]) - max(observed[0], bounds[0])
    if span > 0 and (shared < span / 4 or bounds[1] - bounds[0] > 10 * span):
        finding = (
            f"The bounds, {bounds[0]:.3g} to {bounds[1]:.3g}, are far from the sizes in the census, "
            f"{observed[0]:.3g} to {observed[1]:.3g}."
        )
        yield Notice("bounds-scale", finding, "Give them on the scale of `size`, or use `mesh: {bounds: auto}`.")
