"""The reading of the paths, in words for the report."""

from collections.abc import Iterator

import pandas as pd

from ipmfit.analysis.events.counts import COUNT_FAMILIES
from ipmfit.analysis.events.factors import family_of
from ipmfit.analysis.events.reading import Events
from ipmfit.analysis.events.year import Brood, Product, Year
from ipmfit.messages import Notice, listed
from ipmfit.rates.families import FAMILIES
from ipmfit.rates.model import Model
from ipmfit.spec.expressions import parse, source
from ipmfit.spec.rates import SIZE


def events_table(events: Events, model: Model) -> pd.DataFrame:
    rows = []
    for stage, year in events.items():
        rows += [(stage, "reading", sentence) for sentence in _sentences(year, model)]
        rows += [(stage, "assumption", sentence) for sentence in year.assumed]
    return pd.DataFrame(rows, columns=["stage", "kind", "sentence"], dtype="str")


def event_notices(events: Events) -> Iterator[Notice]:
    if assumed := list(dict.fromkeys(sentence for year in events.values() for sentence in year.assumed)):
        remedy = (
            "λ is not affected, but first reproduction, extinction and simulated individuals are. "
            "Write each path as a product: the parent's probabilities, a Poisson or negative binomial count, "
            "and then each offspring's."
        )
        yield Notice("events-assumed", " ".join(assumed), remedy)


def _sentences(year: Year, model: Model) -> Iterator[str]:
    ways = [f"{_shown(factors)}{_ending(path.target, year)}" for path, factors in year.survival.items()]
    if not ways:
        yield "An individual does not survive the step."
    elif len(ways) == 1:
        yield f"An individual survives with probability {ways[0]}."
    else:
        yield f"An individual survives in at most one way, with probability {'; or '.join(ways)}."
    for brood in year.broods:
        yield _brood(brood, year, model)
    products = [*year.survival.values(), *(brood.gates for brood in year.broods)]
    shared = [
        f"`{event.name}`"
        for event in year.events
        if sum(any(factor.tied and factor.name == event.name for factor in product) for product in products) > 1
    ]
    if shared:
        subject = shared[0] if len(shared) == 1 else f"Each of {listed(shared)}"
        yield f"{subject} is one event, with the same outcome wherever it is named."
    for event in year.events:
        if event.name in model.outcomes.values():
            yield f"The outcome of `{event.name}` is known to the rates that have it as a predictor."


def _brood(brood: Brood, year: Year, model: Model) -> str:
    opening = f"With probability {_shown(brood.gates)}, it has" if brood.gates else "It has"
    first, *others = brood.paths
    if not brood.count:
        return f"{opening} one offspring{_into(first.target, year)}, and never more."
    family = family_of(brood.count[0], model)
    kind = FAMILIES[family].title.replace("-", " ") if family in COUNT_FAMILIES else "Poisson"
    number = f"{opening} a {kind} number of offspring with mean {_shown(brood.count)}"
    if not others and not brood.paths[first]:
        return f"{number}{_into(first.target, year)}."
    ways = [f"{_shown(each)} individuals{_into(path.target, year)}" for path, each in brood.paths.items()]
    return f"{number}. On average, each of them brings {', and '.join(ways)} at the next census."


def _shown(factors: Product) -> str:
    product = " * ".join(f"({factor.text})" for factor in factors) or "1"
    return f"`{source(parse(product, rate=True))}`"


def _ending(stage: str, year: Year) -> str:
    return "" if stage == year.stage else f", ending{_into(stage, year)}"


def _into(stage: str, year: Year) -> str:
    if stage == year.stage:
        return ""
    return " with a size" if stage == SIZE else f" in the stage `{stage}`"
