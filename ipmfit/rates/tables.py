"""A fit as tables that people read."""

import numpy as np
import pandas as pd

from ipmfit.rates.families import FAMILIES
from ipmfit.rates.fitting import Fit
from ipmfit.rates.model import SIZE_NAMES, Fitted, Given, GivenDistribution, Rate
from ipmfit.rates.values import mean_value
from ipmfit.spec.expressions import Name, source
from ipmfit.types import Array

_TYPES = {"rate": "str", "term": "str", "estimate": float, "se": float, "n": "Int64", "kind": "str"}


def coefficient_table(fit: Fit, sampling_errors: Array) -> pd.DataFrame:
    """The parameter vector in order; then, as `derived`, the value of each rate that is worked out from the census."""
    model, se, n = fit.model, np.where(sampling_errors > 0, sampling_errors, np.nan), np.full(len(fit.estimate), np.nan)
    for estimator in fit.estimators:
        n[fit.places(estimator)] = estimator.n
    for regression in fit.regressions:
        se[fit.places(regression)] = regression.se
    estimates = np.where([key.kind == "total" for key in model.keys], np.nan, fit.estimate)
    rows = [(key.rate, key.term, *own, key.kind) for key, *own in zip(model.keys, estimates, se, n, strict=True)]
    for name in dict.fromkeys(key.rate for key in model.keys if key.kind == "statistic" and key.rate in model.rates):
        if not model.uses(name) & set(SIZE_NAMES) and not model.density_dependent:
            value = mean_value(model, fit.estimate[None], np.zeros(1), source(Name(name)))[0, 0]
            rows.append((name, "value", value, np.nan, np.nan, "derived"))
    return pd.DataFrame(rows, columns=list(_TYPES)).astype(_TYPES)


def rate_table(fit: Fit) -> pd.DataFrame:
    """What each rate is, with the defaults filled in."""
    counts = {regression.name: len(regression.y) for regression in fit.regressions}
    rows = [
        {"rate": name, "form": rate.form, **_described(rate), "n": counts.get(name)}
        for name, rate in fit.model.rates.items()
    ]
    texts = ["rate", "form", "family", "definition", "sd", "where", "trials", "table", "basis"]
    return pd.DataFrame(rows, columns=[*texts, "n"]).astype(dict.fromkeys(texts, "str") | {"n": "Int64"})


def _described(rate: Rate) -> dict[str, str | None]:
    if isinstance(rate, Given):
        return {"definition": rate.expression or "value"}
    if isinstance(rate, Fitted):
        spread = None if all(design.is_constant for design in rate.designs[1:]) else rate.designs[1].formula
        own = {"sd": spread, "where": rate.where, "trials": rate.trials, "table": rate.table}
        return {"family": rate.family, "definition": rate.designs[0].formula, **own, "basis": _bases(rate)}
    assert isinstance(rate, GivenDistribution)
    parts = []
    for part in rate.components:
        named = zip(FAMILIES[part.family].parameters, part.values, strict=True)
        weight = f"({part.weight}) × " if len(rate.components) > 1 else ""
        parts.append(f"{weight}{part.family}({', '.join(f'{p.name} = {value}' for p, value in named)})")
    return {"family": rate.components[0].family if len(parts) == 1 else "mixture", "definition": " + ".join(parts)}


def _bases(rate: Fitted) -> str | None:
    """What the terms of splines and polynomials are, so that a reader can work the rate out from its coefficients."""
    told = []
    for design in rate.designs:
        for part, basis in zip(design.parsed.parts, design.bases, strict=True):
            name, numbers = source(part), [f"{number:.6g}" for number in basis.numbers]
            if basis.kind == "ns":
                told.append(f"{name} has knots at {', '.join(numbers)}")
            elif basis.kind == "poly":
                centres, norms = (", ".join(half) for half in np.split(np.array(numbers), 2))
                told.append(f"{name} has centres {centres} and norms {norms}")
    return "; ".join(dict.fromkeys(told)) or None
