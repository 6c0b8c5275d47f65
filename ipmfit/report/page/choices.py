"""How much λ depends on our choices, beside its sampling error."""

import math
from collections.abc import Collection, Iterator
from dataclasses import dataclass

from ipmfit.messages import counted
from ipmfit.report.claims import direction, interval_name, varies, wider_intervals
from ipmfit.report.page.blocks import Block, Cell, Scale, Table, Text, group_heading
from ipmfit.report.rounding import Quantity, decimals_for, fixed, limits, shown_change
from ipmfit.report.view import View
from ipmfit.report.words import CORRECTIONS, RULES

_SUPPORTED = 4  # a candidate within this much AIC or deviance of the best is a fair rival
_LISTED = ("mesh", "eviction", "bounds", "lost-individuals", "model-choice")  # with the misfits, these have a row
_LOST = {"unknown": "fate unknown", "dead": "counted as dead"}


@dataclass(frozen=True)
class Alternative:
    topic: str
    used: str
    other: str
    value: float
    reasonable: bool = True  # whether a careful analyst might have chosen it


def alternatives(view: View) -> list[Alternative]:
    if not view.quantity("lambda").known:
        return []
    return [other for other in (*_numerical(view), *_modelling(view)) if math.isfinite(other.value)]


def largest_other_effect(view: View) -> float:
    """Among the warnings that are not about one of the alternatives; NaN if none has a known effect."""
    warnings = view["warnings"]
    listed = [*_LISTED, *view.rows("rate_remedies").get("check", ())]
    return float(warnings.loc[~warnings["code"].isin(listed), "effect"].abs().max())


def _numerical(view: View) -> Iterator[Alternative]:
    mesh = view.mesh
    if view.space.has_mesh:
        used = f"{mesh['points']:,} {RULES[mesh['rule']]} points"
        yield Alternative("Mesh", used, "the best mesh tried", view.best_growth_rate)
    if not view.has("bounds"):
        return
    for row in view.rows("bounds", padding=0).drop_duplicates("eviction").to_dict("records"):
        if row["eviction"] != mesh["eviction"]:
            names = CORRECTIONS[mesh["eviction"]], CORRECTIONS[row["eviction"]]
            yield Alternative("Eviction", *names, row["lambda"], reasonable=row["eviction"] != "none")
    for name, axis in view.space.axes.items():
        rows = view.bounds(name)
        wider = rows[(rows["eviction"] == mesh["eviction"]) & (rows["padding"] > 0) & rows["lambda"].notna()]
        least_and_most = wider[wider["padding"].isin([wider["padding"].min(), wider["padding"].max()])]
        for row in least_and_most.to_dict("records"):
            other = view.told_bounds(name, row["lower"], row["upper"])
            yield Alternative(view.bounds_name(name), view.told_bounds(name, *axis.bounds), other, row["lambda"])


def _modelling(view: View) -> Iterator[Alternative]:
    for used, row in zip(*(view.rows("lost", used=flag).to_dict("records") for flag in (True, False)), strict=True):
        if row.get("reasonable", True):  # older results do not say
            yield Alternative("Lost individuals", _LOST[used["lost"]], _LOST[row["lost"]], row["lambda"])
    for row in view.rows("candidates", chosen=False).to_dict("records"):
        used = view.rows("candidates", chosen=True, rate=row["rate"])["model"].iloc[0]
        behind = f"{'ΔAIC' if row['criterion'] == 'aic' else 'Δ deviance'} {fixed(row['difference'], 1)}"
        topic = f"Model of {view.labels.rate(row['rate'])}"
        yield Alternative(topic, used, f"{row['model']} ({behind})", row["lambda"], row["difference"] < _SUPPORTED)
    remedies = {row["rate"]: row for row in view.rows("rate_remedies").to_dict("records")}  # its checks share one
    for row in remedies.values():
        value = view.quantity("lambda").estimate + row["change"]
        yield Alternative(f"Fit of {view.labels.rate(row['rate'])}", "fails a check", row["setting"], value)
    yield from _rivals(view, skipped=remedies)


def _rivals(view: View, skipped: Collection[str]) -> Iterator[Alternative]:
    """For each rate, and for several together, the model that moves λ most. The figure has them all."""
    if not view.has("rivals"):
        return
    rows = view["rivals"]
    gaps = (rows["lambda"] - view.quantity("lambda").estimate).abs()
    for row in rows.loc[gaps.groupby(rows["rate"], sort=False).idxmax()].to_dict("records"):
        if row["rate"] not in skipped:
            yield Alternative(f"Shape of {view.labels.rate(row['rate'])}", "as fitted", row["model"], row["lambda"])
    several = rows[rows["rate"].isna()]
    if len(several):
        ends = {several["lambda"].max(): "the highest", several["lambda"].min(): "the lowest"}
        for value, end in sorted(ends.items()):
            other = f"{end} combination" if len(ends) > 1 else "the other models together"
            yield Alternative("Several rates", "as fitted", other, value)


def _verdict_under_rivals(view: View, decimals: int) -> list[Block]:
    """Whether the conclusion would stand under each model, with an interval as wide as this one."""
    if not view.has("rivals"):
        return []
    values = view["rivals"]["lambda"]
    found = view.quantity("lambda")
    low, high = (fixed(value, decimals) for value in (values.min(), values.max()))
    told = f"Under {counted(len(values), 'other model')} that the data support about as well, or better, λ is "
    told += f"{low}." if low == high else f"from {low} to {high}."
    if varies(view):  # the verdict is about the long run, and these are in average conditions
        return [Text(told)]
    if not found.bounded:
        found = Quantity(found.estimate, found.estimate, found.estimate)
    here = direction(found)
    there = [direction(Quantity(*(limit + value - found.estimate for limit in found))) for value in values]
    differing = sum(other != here for other in there)
    if here is None and differing:
        told += f" This analysis shows neither growth nor decline, but {differing:,} of them would show one."
    elif here is None:
        told += " None of them shows growth or decline either."
    elif differing:
        told += f" The verdict of {here} does not survive under {differing:,} of them."
    else:
        told += f" The verdict of {here} survives under every one."
    return [Text(told)]


def choices(view: View) -> list[Block]:
    """Every change, in the table and in the sentence above it, is one between numbers as they are printed."""
    others = alternatives(view)
    found = view.quantity("lambda")
    if not any(other.reasonable for other in others):
        return []
    decimals = view.growth_decimals
    if not found.bounded:
        largest = max(abs(other.value - found.estimate) for other in others if other.reasonable)
        decimals = min(max(decimals, decimals_for(largest, 1)), 5)
    return [
        *group_heading(view),
        Text(_moral(view, others, decimals)),
        _table(view, others, decimals),
        *_verdict_under_rivals(view, decimals),
    ]


def _table(view: View, others: list[Alternative], decimals: int) -> Table:
    found = view.quantity("lambda")
    intervals = {("Sampling error", interval_name(view)): found} if found.bounded else {}
    for units, interval in wider_intervals(view).items():
        intervals[f"Other {units}", f"{interval_name(view)}, {units} resampled"] = interval
    limits_drawn = [value for interval in (found, *intervals.values()) for value in interval]
    scale = Scale.holding([*limits_drawn, *(other.value for other in others)])
    rows: list[list[Cell]] = [
        ["This analysis", "", "", fixed(found.estimate, decimals), "", scale.strip(Quantity(found.estimate), found)]
    ]
    for (topic, name), interval in intervals.items():
        changes = Quantity(*(shown_change(found.estimate, value, decimals) for value in interval))
        numbers = limits(interval, decimals), limits(changes, decimals, signed=True)
        rows.append([topic, "", name, *numbers, scale.strip(interval, found)])
    topic = ""
    for other in others:
        names = ["", ""] if other.topic == topic else [other.topic, other.used]
        topic = other.topic
        change = shown_change(found.estimate, other.value, decimals)
        numbers = fixed(other.value, decimals), fixed(change, decimals, signed=True)
        name = other.other if other.reasonable else f"{other.other} †"
        rows.append([*names, name, *numbers, scale.strip(Quantity(other.value), found)])
    note = "Each row changes one thing and keeps the rest."
    key = []
    if not all(other.reasonable for other in others):
        note += " † is shown for comparison, and is not a reasonable choice."
    if found.bounded:
        key.append("The shaded band is the sampling error.")
    if scale.place(1) is not None:
        key.append("The red line marks λ = 1.")
    return Table(["Choice", "Used", "Instead", "λ", "Change", ""], rows, "tmtnns", note=note, key=" ".join(key))


def _moral(view: View, others: list[Alternative], decimals: int) -> str:
    found = view.quantity("lambda")

    def shown_gap(other: Alternative) -> float:
        return abs(shown_change(found.estimate, other.value, decimals))

    reasonable = [other for other in others if other.reasonable]
    largest = max(reasonable, key=lambda other: (shown_gap(other), abs(other.value - found.estimate)))
    gap = shown_gap(largest)
    if gap:
        told = f"Of the reasonable choices below, the one that matters most is “{largest.topic.lower()}”: "
        told += f"it moves λ by {fixed(gap, decimals)}{_beside_sampling_error(gap, found, decimals)}."
    else:
        told = "None of the reasonable choices below changes λ in the digits that are shown."
    if (effect := round(largest_other_effect(view), decimals)) > gap:
        told += f" A warning above has a larger effect, {fixed(effect, decimals)}, and no row here."
    return told


def _beside_sampling_error(gap: float, found: Quantity, decimals: int) -> str:
    if not found.bounded:
        return ""
    margin = round(shown_change(found.lower, found.upper, decimals) / 2, decimals)
    if gap == margin:
        return ", which is as much as the margin of sampling error"
    side = "more" if gap > margin else "less"
    return f", which is {side} than the margin of sampling error, {fixed(margin, decimals)}"
