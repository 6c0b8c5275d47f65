"""The value of an environment's setting at which the population neither grows nor declines, in words."""

import math
from collections.abc import Iterator

import pandas as pd

from ipmfit.report.rounding import Quantity, brief, fixed, interval_decimals
from ipmfit.report.view import View
from ipmfit.report.words import spaced, worded


def setting_label(view: View, setting: str) -> str:
    """`fire.interval` as `Fire interval (years)`, and `rain.mean` as `Mean of rain`."""
    entry, _, key = setting.rpartition(".")
    if key == "interval":
        return f"{worded(entry)} interval ({view.labels.steps})"
    if key == "trend":
        return f"Trend in {spaced(entry)} per {view.labels.step}"
    if key in ("mean", "sd", "autocorrelation"):
        return f"{'SD' if key == 'sd' else worded(key)} of {spaced(entry)}"
    return worded(setting.replace(".", " "))


def break_even_sentences(view: View, only: str | None = None) -> Iterator[str]:
    if not view.has("break_even_along", "environment_along"):
        return
    for setting, crossings in view["break_even_along"].groupby("setting", sort=False):
        if only in (None, setting):
            yield from _of_setting(view, str(setting), crossings.dropna(subset="value"))


def _of_setting(view: View, setting: str, crossings: pd.DataFrame) -> Iterator[str]:
    tried = view.rows("environment_along", setting=setting).dropna(subset=["value", "stochastic_lambda"])
    if tried.empty:
        return
    least, most = brief(tried["value"].min()), brief(tried["value"].max())
    unit = f" {view.labels.steps}" if setting.endswith(".interval") else ""
    if crossings.empty:
        side = "above" if tried["stochastic_lambda"].min() > 1 else "below"
        yield f"Long-run growth stays {side} 1 for `{setting}` from {least} to {most}{unit}."
    for row in crossings.itertuples():
        found = Quantity(row.value, row.lower, row.upper)
        decimals = interval_decimals(found, 3)
        told = f"The population breaks even where `{setting}` is {fixed(found.estimate, decimals)}{unit}"
        if tried["lower"].notna().any():
            lower = fixed(found.lower, decimals) if math.isfinite(found.lower) else f"under {least}"
            upper = fixed(found.upper, decimals) if math.isfinite(found.upper) else f"over {most}"
            told += f" (interval {lower} to {upper})"
        yield f"{told}, and grows {'just ' if len(crossings) > 1 else ''}{row.grows} that."
