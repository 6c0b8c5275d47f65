"""A fit as tables that people read."""

import numpy as np
import pandas as pd

from ipmfit.rates.families import FAMILIES
from ipmfit.rates.fitting import Fit
from ipmfit.rates.model import SIZE_NAMES, Fitted, Given, GivenComponent, GivenDistribution, Rate
from ipmfit.rates.regression import Regression
from ipmfit.rates.rows import label
from ipmfit.rates.values import mean_value
from ipmfit.spec.expressions import Name, source
from ipmfit.types import Array

_TYPES = {"rate": "str", "term": "str", "estimate": float, "se": float, "n": "Int64", "kind": "str"}
_TEXTS = ["rate", "form", "family", "definition", "sd", "where", "trials", "table", "basis"]
_SHAPES = ["skew", "tail", "df"]


def coefficient_table(fit: Fit, sampling_errors: Array) -> pd.DataFrame:
    """The parameter vector in order; then, as `derived`, the value of each rate that is worked out from the census."""
    model = fit.model
    se = np.where(sampling_errors > 0, sampling_errors, np.nan)
    n = np.full(len(fit.estimate), np.nan)
    for estimator in fit.estimators:
        n[fit.places(estimator)] = estimator.n
    for regression in fit.regressions:
        se[fit.places(regression)] = regression.se
    estimates = np.where([key.kind == "total" for key in model.keys], np.nan, fit.estimate)
    rows: list[tuple[object, ...]] = [
        (key.rate, key.term, estimates[i], se[i], n[i], key.kind) for i, key in enumerate(model.keys)
    ]
    for name in dict.fromkeys(key.rate for key in model.keys if key.kind == "statistic" and key.rate in model.rates):
        if not model.uses(name) & set(SIZE_NAMES) and not model.density_dependent:
            value = mean_value(model, fit.estimate[None], np.zeros(1), source(Name(name)))[0, 0]
            rows.append((name, "value", value, np.nan, np.nan, "derived"))
    return pd.DataFrame(rows, columns=list(_TYPES)).astype(_TYPES)


def rate_table(fit: Fit) -> pd.DataFrame:
    """What each rate is, with the defaults filled in."""
    rows = {name: {"rate": name, "form": rate.form, **_described(rate)} for name, rate in fit.model.rates.items()}
    for regression in fit.regressions:
        rows[regression.name] |= {"basis": _bases(regression), "n": len(regression.y)}
    table = pd.DataFrame(list(rows.values()), columns=[*_TEXTS, "n", *_SHAPES])
    return table.astype(dict.fromkeys([*_TEXTS, *_SHAPES], "str") | {"n": "Int64"})


def _described(rate: Rate) -> dict[str, object]:
    if isinstance(rate, Given):
        return {"definition": rate.expression or "value"}
    if isinstance(rate, Fitted):
        later = zip(FAMILIES[rate.family].formula_keys, rate.designs[1:], strict=True)
        formulas = {key: design.formula for key, design in later if not design.is_constant}
        rows_used = {"where": rate.where, "trials": rate.trials, "table": rate.table}
        return {"family": rate.family, "definition": rate.designs[0].formula, **formulas, **rows_used}
    assert isinstance(rate, GivenDistribution)
    if len(rate.components) == 1:
        return {"family": rate.components[0].family, "definition": _distribution(rate.components[0])}
    parts = []
    for part in rate.components:
        written = f"({_distribution(part)})" if part.added_to or part.truncate else _distribution(part)
        parts.append(f"({part.weight}) × {written}")
    return {"family": "mixture", "definition": " + ".join(parts)}


def _distribution(part: GivenComponent) -> str:
    named = zip(FAMILIES[part.family].parameters, part.values, strict=True)
    written = f"{part.family}({', '.join(f'{parameter.name} = {value}' for parameter, value in named)})"
    if part.truncate:
        lower, upper = (label(limit).replace("inf", "∞") for limit in part.truncate)
        written += f" cut to [{lower}, {upper}]"
    return f"{part.added_to} + {written}" if part.added_to else written


def _bases(regression: Regression) -> str | None:
    """What the terms of splines and polynomials are, so that a reader can work the rate out from its coefficients."""
    told = []
    freedom = iter(regression.smooth_freedom())
    for design in regression.rate.designs:
        for part, basis in design.basis_of.items():
            numbers = [f"{number:.6g}" for number in basis.numbers]
            if basis.kind == "ns":
                told.append(f"{source(part)} has knots at {', '.join(numbers)}")
            elif basis.kind == "poly":
                centres, norms = (", ".join(half) for half in np.split(np.array(numbers), 2))
                told.append(f"{source(part)} has centres {centres} and norms {norms}")
            elif basis.kind == "smooth":
                zeros = numbers[:1]
                others = numbers[1:]
                if source(part) + basis.suffixes()[-1] in design.left_out:
                    zeros.append(others.pop())
                told.append(
                    f"{source(part)} is the natural cubic spline that is 0 at {' and '.join(zeros)}, and whose "
                    f"coefficients are its heights at {', '.join(others)}"
                )
        for smooth in design.smooths():
            told.append(f"{smooth.name} in {design.formula} has {next(freedom):.1f} effective degrees of freedom")
    return "; ".join(dict.fromkeys(told)) or None
