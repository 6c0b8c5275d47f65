"""Which interval supports which claim: the closing lines and the report both go by this.

The bootstrap's own interval is about the plots and years that were studied. To speak of other plots or years like
them, whole plots or years have to be resampled. Stochastic growth and risk are about years still to come.
"""

from collections.abc import Iterator
from dataclasses import dataclass

from ipmfit.report.break_even import break_even_sentences
from ipmfit.report.rounding import (
    Quantity,
    chance,
    decimals_apart,
    fixed,
    in_words,
    interval_decimals,
    limits,
    significant,
    with_interval,
)
from ipmfit.report.view import View
from ipmfit.report.words import LUCK_SOURCES, RISK_COVERS, level, start_words, threshold_words

GROWTH, DECLINE = "growth", "decline"
STEADY = "holds steady"
_WIDER = {"plot": "lambda_over_plots", "year": "lambda_over_years"}


def direction(interval: Quantity) -> str | None:
    """None unless the whole interval lies on one side of 1."""
    if interval.lower > 1:
        return GROWTH
    return DECLINE if interval.upper < 1 else None


def wider_intervals(view: View) -> dict[str, Quantity]:
    """λ with variation among `plots` and among `years`, unless the bootstrap's own interval already has it."""
    return {
        f"{unit}s": view.quantity(name)
        for unit, name in _WIDER.items()
        if view.quantity(name).bounded and view.bootstrap.get("unit") != unit
    }


def varies(view: View) -> bool:
    """Whether the model has an `environment`, and a result for the long run in it."""
    results = ("stochastic_lambda", "mean_population")
    return "environment" in view.tables and any(view.quantity(name).known for name in results)


def growth(view: View) -> Quantity:
    """The growth rate that answers the question: in a varying environment, the stochastic one."""
    return stochastic_growth(view) if varies(view) else view.quantity("lambda")


def growth_decimals(view: View) -> int:
    return stochastic_decimals(view) if varies(view) else view.growth_decimals


def other_intervals(view: View) -> dict[str, Quantity]:
    """The wider intervals of that growth rate."""
    return {} if varies(view) else wider_intervals(view)


def trend(view: View) -> str:
    """Of the estimate, in the digits that are shown."""
    shown = round(growth(view).estimate, growth_decimals(view))
    if shown == 1:
        return STEADY
    return "grows" if shown > 1 else "declines"


def interval_name(view: View) -> str:
    """`95% interval`"""
    rows = view.tables.get("intervals")
    return "interval" if rows is None or rows.empty else f"{level(rows['level'].iloc[0])} interval"


def growth_limits(interval: Quantity, decimals: int) -> str:
    """A limit never rounds to 1."""
    return limits(interval, decimals_apart(interval, 1, decimals))


@dataclass(frozen=True)
class Verdict:
    direction: str | None  # in the plots and years that were studied
    holds_for: list[str]  # other `plots` or `years`
    fails_for: list[str]

    @property
    def established(self) -> str | None:
        return None if self.fails_for else self.direction


def verdict(view: View) -> Verdict:
    here = direction(growth(view))
    wider = {units: direction(interval) for units, interval in other_intervals(view).items()}
    if (unit := view.bootstrap.get("unit")) in _WIDER:
        wider[f"{unit}s"] = here
    holds_for = sorted(units for units, there in wider.items() if there == here)
    return Verdict(here, holds_for, sorted(units for units in wider if units not in holds_for))


def studied(view: View) -> str:
    """`the plots and years studied`; nothing for a model with no census."""
    if not view.has("transitions"):
        return ""
    rows = view["transitions"]
    several = [f"{unit}s" for unit in _WIDER if unit in rows and rows[unit].nunique() > 1]
    return f"the {in_words(several if 'years' in several else [*several, 'period'])} studied"


def stochastic_growth(view: View) -> Quantity:
    """With the interval that allows for other years, where there is one."""
    over_years = view.quantity("stochastic_lambda_over_years")
    return over_years if over_years.bounded else view.quantity("stochastic_lambda")


def stochastic_limits_cover(view: View) -> str:
    if view.quantity("stochastic_lambda_over_years").bounded:
        return "for other years like these"
    return "taking the environment as given" if varies(view) else "taking the observed years as given"


def stochastic_decimals(view: View) -> int:
    found = stochastic_growth(view)
    return decimals_apart(found, 1, max(interval_decimals(found), 2))


def stochastic_sentence(view: View) -> str:
    found = stochastic_growth(view)
    decimals = stochastic_decimals(view)
    told = f"The stochastic growth rate is {fixed(found.estimate, decimals)} per {view.labels.step}"
    if found.bounded:
        told += f" ({interval_name(view)} {limits(found, decimals)}, {stochastic_limits_cover(view)})"
    return told + "."


def environment_sentence(view: View, verb: str = "has") -> str:
    phrases = dict.fromkeys(f"`{row.entry}` ({row.description})" for row in view["environment"].itertuples())
    return f"The environment {verb} {in_words(list(phrases))}."


def long_run_sentences(view: View) -> Iterator[str]:
    """What comes of good and bad years, or of an environment."""
    step = view.labels.step
    if view.quantity("stochastic_lambda").known:
        yield stochastic_sentence(view)
    if (cycle := view.quantity("lambda_per_cycle")).known:
        length = view.labels.duration(round(view.quantity("cycle_steps").estimate))
        yield f"Over one whole cycle of {length}, the growth is {with_interval(cycle, interval_decimals(cycle))}."
    if (mean := view.quantity("mean_population")).known:
        told = f"In the long run there are {with_interval(mean)} individuals on average"
        low, high = (view.quantity(f"mean_population_{side}") for side in ("low", "high"))
        if low.known and high.known:
            told += f", and mostly between {significant(low.estimate)} and {significant(high.estimate)}"
        yield told + "."
    if (rare := view.quantity("stochastic_lambda_when_rare")).known:
        decimals = decimals_apart(rare, 1, interval_decimals(rare))
        yield f"When it is rare, its stochastic growth rate is {with_interval(rare, decimals)} per {step}."
    if view.has("luck_risk"):
        yield luck_sentence(view)
    elif view.has("risk"):
        yield risk_sentence(view)
    if view.has("risk") and (factor := summed_over(view)):
        yield f"That is for the sum over each {factor}, in which the best comes to count most."
    yield from break_even_sentences(view)


def crowding_sentences(view: View) -> Iterator[str]:
    """What the numbers of a density-dependent model cover."""
    if (over_years := view.quantity("equilibrium_population_over_years")).bounded:
        told = limits(over_years, max(interval_decimals(over_years), 0))
        yield f"With variation among years, on which the effect of numbers rests, the equilibrium's interval is {told}."
    if "area" in view.rows("long_run") and view.has("long_run"):
        yield f"The numbers are {view['long_run']['area'].iloc[0]}."


def luck_sentence(view: View) -> str:
    source = next(source for source in reversed(LUCK_SOURCES) if source in set(view["luck_risk"]["source"]))
    steps = int(view["luck_risk"]["step"].max())
    first, *others = view.rows("luck_risk", source=source, step=steps).itertuples()
    start = start_words(first.start, first.start_individuals)
    risks = [f"die out is {chance(first.probability)}"]
    risks += [f"that they fall below {threshold_words(row.threshold)} {chance(row.probability)}" for row in others]
    return (
        f"Within {view.labels.duration(steps)}, the risk that {start} {in_words(risks)}, with {LUCK_SOURCES[source]}."
    )


def risk_sources(view: View) -> list[str]:
    """The first includes the most, and is the risk to quote."""
    stored = set(view["risk"]["source"])
    return [source for source in RISK_COVERS if source in stored]


def risk_sentence(view: View) -> str:
    source = risk_sources(view)[0]
    steps = int(view["risk"]["step"].max())
    first, *others = view.rows("risk", source=source, step=steps).itertuples()
    told = f"Within {view.labels.duration(steps)}, the risk of falling below {threshold_words(first.threshold)} is "
    risks = [chance(first.probability)]
    risks += [f"below {threshold_words(row.threshold)} {chance(row.probability)}" for row in others]
    return f"{told}{in_words(risks)}, with {RISK_COVERS[source]}."


def summed_over(view: View) -> str:
    """The permanent factors whose levels are projected apart, if there are any."""
    named = view.rows("projection").get("summed_over", ())
    return next((factor for factor in named if isinstance(factor, str) and factor), "")
