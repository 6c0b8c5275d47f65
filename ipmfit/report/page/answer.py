"""The first screen: the answer in plain words, and the warnings."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

from ipmfit.messages import DOUBTS, LIKELY_MISTAKES, counted
from ipmfit.report.page.blocks import Cell, Scale, Strip, Table
from ipmfit.report.page.choices import alternatives, largest_other_effect
from ipmfit.report.rounding import (
    decimals_for,
    fixed,
    in_words,
    interval_decimals,
    limits,
    significant,
    with_interval,
)
from ipmfit.report.view import ALL, View
from ipmfit.report.words import OUTCOMES, level

GROWING, DECLINING, UNCLEAR = "growth is established", "decline is established", "not established"
_GRAVE = (*LIKELY_MISTAKES, *DOUBTS)  # these put the answer itself in doubt


@dataclass(frozen=True)
class Answer:
    headline: str
    number: str = ""
    interval: str = ""
    strip: Strip | None = None
    sentences: list[str] = field(default_factory=list)
    cautions: list[str] = field(default_factory=list)
    table: Table | None = None


def _side(lower: float, upper: float) -> str:
    return GROWING if lower > 1 else DECLINING if upper < 1 else UNCLEAR


def verdict(view: View) -> str:
    """In a few words, for a table."""
    found = view.quantity("lambda")
    if view.has("long_run"):
        return OUTCOMES[view["long_run"]["outcome"].iloc[0]]
    if not found.known:
        return "no model: see the warnings"
    if not found.bounded:
        return f"{_trend(view)}; no interval"
    doubted = _side(*found[1:]) != UNCLEAR and any(_doubts(view))
    return _side(*found[1:]) + ", with a caution" * doubted


def _trend(view: View) -> str:
    value = round(view.quantity("lambda").estimate, view.growth_decimals)
    return "grows" if value > 1 else "declines" if value < 1 else "holds steady"


def _doubts(view: View) -> Iterator[str]:
    """Grave warnings; then what would overturn the interval's conclusion, or the side of 1 that λ is on."""
    found, decimals, warnings = view.quantity("lambda"), view.growth_decimals, view["warnings"]
    yield from warnings.loc[warnings["code"].isin(_GRAVE), "finding"]
    lower, upper = found[1:] if found.bounded else (found.estimate, found.estimate)
    if (side := _side(lower, upper)) == UNCLEAR or _trend(view) == "holds steady":
        return
    shifts = [(own.value - found.estimate, own) for own in alternatives(view) if own.sound]
    overturning = [(abs(shift), own) for shift, own in shifts if _side(lower + shift, upper + shift) != side]
    if overturning:
        worst = max(overturning, key=lambda pair: pair[0])[1]
        yield (
            f"This conclusion depends on a choice ({worst.topic.lower()}). With “{worst.other}” instead, λ is "
            f"{fixed(worst.value, decimals)}, and the conclusion no longer holds."
        )
    margin = min(abs(lower - 1), abs(upper - 1))
    if not overturning and (effect := largest_other_effect(view)) > margin:
        yield f"A warning below puts {significant(effect, 2)} of λ at stake, enough to put the conclusion in doubt."
    over_years = view.quantity("lambda_over_years")
    if over_years.bounded and _side(*over_years[1:]) != side:
        yield (
            "This holds for the years observed, and may not hold for others: when the years are resampled, the "
            f"interval is {limits(over_years, decimals)}."
        )


def _setting(view: View) -> Iterator[str]:
    """What λ is conditional on."""
    for covariate, own in view["covariates"].groupby("covariate", sort=False) if view.has("covariates") else ():
        if own["used"].nunique() == 1:
            yield f"The model includes {covariate}, {own['used'].iloc[0]}."
    if view.series == [ALL] and (found := view.of(ALL).quantity("stochastic_lambda")).known:
        rate = with_interval(found, interval_decimals(found))
        yield f"Through good and bad years, the stochastic growth rate is {rate}."


def answer(view: View) -> Answer:
    if view.grouped:
        return _of_groups(view)
    own = view.of(ALL)
    return _of_equilibrium(own) if own.density_dependent else _of_growth(own)


def _change(growth_rate: float, decimals: int) -> str:
    return fixed(100 * abs(growth_rate - 1), decimals - 2) + "%"


def _of_growth(view: View) -> Answer:
    found, decimals, step = view.quantity("lambda"), view.growth_decimals, view.labels.step
    if not found.known:
        return Answer("This model has no λ.", sentences=["The warnings say why."])
    number, trend = f"λ = {fixed(found.estimate, decimals)}", _trend(view)
    rate = trend if trend == "holds steady" else f"{trend} by {_change(found.estimate, decimals)} per {step}"
    sentences = [f"If its vital rates stay as they are, in the long run the population {rate}."]
    if not found.bounded:
        sampled = view.has("transitions") or view.has("covariance")
        reason = "There is no interval, so neither growth nor decline is established."
        sentences.append(reason if sampled else "The rates are given without errors, so λ has no interval.")
        sentences += _setting(view)
        return Answer(f"In this model, the population {trend}.", number, "", None, sentences, list(_doubts(view)))
    side, named = _side(*found[1:]), f"{level(view.bootstrap['level'])} interval"
    headline, reason = {
        GROWING: ("The population is growing.", f"Growth is established: the whole {named} lies above 1."),
        DECLINING: ("The population is declining.", f"Decline is established: the whole {named} lies below 1."),
        UNCLEAR: (
            "Neither growth nor decline is established.",
            f"But the {named} includes 1, so the data allow anything from a loss of "
            f"{_change(found.lower, decimals)} to a gain of {_change(found.upper, decimals)}.",
        ),
    }[side]
    sentences += [reason, f"The interval covers {view.bootstrap['includes']}.", *_setting(view)]
    if cautions := list(_doubts(view)):
        headline = headline.replace("population is", "population appears to be")
    strip = Scale.holding([*found, 1]).strip(found)
    return Answer(headline, number, f"{named}: {limits(found, decimals)}", strip, sentences, cautions)


def _of_equilibrium(view: View) -> Answer:
    found = view.quantity("equilibrium_population")
    sentences = ["Its rates depend on density, so the population has no single growth rate λ."]
    run = view["long_run"].iloc[0]
    if run["outcome"] in ("cycle", "fluctuation"):
        sentences.append(f"Its numbers move between {significant(run['lowest'])} and {significant(run['highest'])}.")
    cautions = [f"Fewer than {significant(run['threshold'])} individuals die out."] if run["threshold"] > 0 else []
    if not found.known:
        return Answer(
            f"In this model, the population {OUTCOMES[run['outcome']]}.", sentences=sentences, cautions=cautions
        )
    decimals = interval_decimals(found)
    interval = f"Bootstrap interval: {limits(found, decimals)}" * found.bounded
    number = f"{fixed(found.estimate, decimals)} individuals"
    return Answer(
        "In this model, the population settles at an equilibrium.", number, interval, None, sentences, cautions
    )


def _of_groups(view: View) -> Answer:
    views = [view.of(group) for group in view.groups]
    table = comparison(views, [[str(own.group)] for own in views], ["Group"])
    if view.density_dependent:
        sentences = ["The rates depend on density, so there is no single growth rate λ."]
        return Answer(f"The long run in {counted(len(views), 'group')}.", sentences=sentences, table=table)
    values = [own.quantity("lambda") for own in views]
    sides = Counter(_side(*found[1:]) for found in values if found.bounded)
    told = [f"{word} in {sides[side]}" for side, word in ((GROWING, "growth"), (DECLINING, "decline")) if sides[side]]
    headline = f"Of {counted(len(views), 'group')}, the data establish {in_words(told)}."
    for side in (GROWING, DECLINING):
        if sides[side] == len(views) > 1:
            headline = f"{side.capitalize()} in {'both' if len(views) == 2 else f'all {len(views):,}'} groups."
    if not told:
        headline = "Neither growth nor decline is established in any group."
    if not sides:
        above = sum(found.estimate > 1 for found in values)
        headline = f"λ is above 1 in {above} of {counted(len(views), 'group')}, with no intervals."
    sentences = [f"λ is the factor by which a population changes per {view.labels.step} in the long run."]
    if sides:
        sentences.append("Growth or decline is established where the whole interval lies on one side of 1.")
        if len(kinds := {own.bootstrap["includes"] for own in views if own.bootstrap}) == 1:
            sentences.append(f"The intervals cover {kinds.pop()}.")
    sentences += _setting(view)
    cautions = [f"{own.group}: {doubt}" for own in views for doubt in _doubts(own)]
    return Answer(headline, sentences=sentences, cautions=cautions, table=table)


def comparison(views: Sequence[View], names: Sequence[Sequence[Cell]], headers: Sequence[str]) -> Table:
    """A row for each group, of one analysis or of several."""
    scale, rows = Scale.holding([1, *(x for view in views for x in view.quantity("lambda"))]), list[list[Cell]]()
    levels = {level(view.bootstrap["level"]) for view in views if view.bootstrap}
    for view, named in zip(views, names, strict=True):
        found, settled = view.quantity("lambda"), view.quantity("equilibrium_population")
        interval = limits(found, view.growth_decimals)
        interval += f" ({level(view.bootstrap['level'])})" if len(levels) > 1 and found.bounded else ""
        told = verdict(view) + (f" at {with_interval(settled, interval_decimals(settled))}" if settled.known else "")
        strip = scale.strip(found) if found.known else ""
        rows.append([*named, fixed(found.estimate, view.growth_decimals), interval, strip, told])
    title = f"{next(iter(levels))} interval" if len(levels) == 1 else "Interval"
    note = "The red line marks λ = 1." * any(view.quantity("lambda").known for view in views)
    return Table([*headers, "λ", title, "", "Conclusion"], rows, "t" * len(headers) + "nnst", key=note)


@dataclass(frozen=True)
class Caution:
    group: str
    code: str
    finding: str
    remedy: str
    effect: str


def warnings(view: View) -> list[Caution]:
    """The table is already in order of their effect on λ."""
    rows = view["warnings"].fillna({"remedy": ""}).itertuples()
    return [
        Caution("" if own.group == ALL else own.group, own.code, own.finding, own.remedy, _effect(own.effect))
        for own in rows
    ]


def _effect(effect: float) -> str:
    if not math.isfinite(effect):
        return ""
    return "<0.0001" if effect < 1e-4 else fixed(effect, min(decimals_for(effect), 4))
