"""`changing-covariate`: age, or the number in the population, as a predictor that the kernel holds still.

Both change as the population does, so a kernel at their mean describes a population that cannot exist.
"""

import re
from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from ipmfit.messages import Notice

_AGE = re.compile(r"(log |ln )?(age|edad|idade|[aâ]ge)( (years?|yrs?|class|t))?")
_NUMBER = re.compile(r"(log |ln )?(pop(ulation)? ?(size|density)|abundance|crowding|dens(ity)?|nt?)( t)?")
_FEWEST_STEPS = 10
_NEARLY_ALL = 0.9


def changing_covariate(name: str, used: str, census: pd.DataFrame) -> Iterator[Notice]:
    """`used` says how the kernel has the covariate. It is told by its name, or else by its values."""
    rows = census[~census["recruit"] & census[name].notna()]
    values = pd.to_numeric(rows[name].astype(object), errors="coerce")
    words = re.sub(r"[\W_]+", " ", name.casefold())
    visit = [rows[column] for column in ("plot", "year") if column in rows]
    same_for_all = bool((rows[name].groupby(visit, dropna=False, observed=True).nunique() == 1).all())
    steps = _steps(rows, values)
    is_time = _counts_steps(steps)
    never_changes = len(steps) >= _FEWEST_STEPS and not steps["change"].any()

    if _AGE.fullmatch(words) or (is_time and not same_for_all):
        finding = f"`{name}` is an age, but nobody grows older: the kernel has it {used}. That can bias λ either way."
        last = f"{values.max():.0f}" if values.notna().any() else "N"
        remedy = f"For a kernel with ages, add `age: {{last: {last}}}`."
        if name != "age":
            remedy = (
                f"For a kernel with ages, call it `age` in `columns` and in the rates, and add `age: {{last: {last}}}`."
            )
        yield Notice("changing-covariate", finding, remedy)
    elif (_NUMBER.fullmatch(words) and not never_changes) or (
        same_for_all and not is_time and _follows_numbers(rows, values)
    ):
        finding = (
            f"`{name}` follows the number in the population, but the kernel has it {used}. "
            "So λ is the growth at that density, and not in the long run."
        )
        remedy = (
            f"If it is that number, under `covariates` write `{name}: total(1)`. "
            f"For λ at one density, set it to a number there."
        )
        yield Notice("changing-covariate", finding, remedy)


def _steps(rows: pd.DataFrame, values: pd.Series) -> pd.DataFrame:
    """The change from each row to the individual's next, and the time that it took."""
    ordered = rows[["id", "year"]].assign(value=values).sort_values(["id", "year"])
    differences = ordered.groupby("id")[["value", "year"]].diff()
    steps = pd.DataFrame({"change": differences["value"], "time": differences["year"], "value": ordered["value"]})
    return steps.dropna().query("time > 0")


def _counts_steps(steps: pd.DataFrame) -> bool:
    """Whether it rises at one rate in everyone. A last class may be open, as in "10 and older"."""
    steps = steps[steps["value"] < steps["value"].max()]
    if len(steps) < _FEWEST_STEPS:
        return False
    rates = steps["change"] / steps["time"]
    return bool(rates.median() > 0 and np.isclose(rates, rates.median(), rtol=0.05).mean() > _NEARLY_ALL)


def _follows_numbers(rows: pd.DataFrame, values: pd.Series) -> bool:
    """Whether it is too closely correlated with the number in the plot, or in the whole census, for chance."""
    for visit in (["plot", "year"], ["year"]) if "plot" in rows else (["year"],):
        visits = values.groupby([rows[column] for column in visit], observed=True).agg(["mean", "size"]).dropna()
        if len(visits) < 3 or visits.nunique().min() < 3:
            continue
        correlation = max(visits["mean"].corr(visits["size"]), visits["mean"].corr(np.log(visits["size"])))
        t = stdtrit(len(visits) - 2, 0.999)
        if correlation > max(_NEARLY_ALL, t / np.sqrt(len(visits) - 2 + t**2)):
            return True
    return False
