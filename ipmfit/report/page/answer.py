"""The first screen: the answer in plain words, and what it is about."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace

from ipmfit.messages import counted
from ipmfit.report import claims
from ipmfit.report.claims import DECLINE, GROWTH, growth_limits, interval_name, wider_intervals
from ipmfit.report.page.blocks import Answer, Cell, IntervalPlot, Scale, Table
from ipmfit.report.page.doubts import doubts, grave_findings
from ipmfit.report.page.varying import in_varying_environment
from ipmfit.report.rounding import Quantity, fixed, in_words, interval_decimals, limits, significant, with_interval
from ipmfit.report.view import ALL, View
from ipmfit.report.words import OUTCOMES, level, worded

_CHANGING = {GROWTH: "growing", DECLINE: "declining"}
_SIDES = {GROWTH: "lies above 1", DECLINE: "lies below 1", None: "includes 1"}


def answer(view: View) -> Answer:
    if view.grouped:
        return _of_groups(view)
    whole = view.of(ALL)
    if claims.varies(whole):
        return in_varying_environment(whole)
    found = _of_equilibrium(whole) if whole.density_dependent else _of_growth(whole)
    return replace(found, sentences=[*found.sentences, *_setting(view)])


def _change(growth_rate: float, decimals: int) -> str:
    """In per cent, from the digits of λ that are shown."""
    return fixed(100 * abs(round(growth_rate, decimals) - 1), decimals - 2) + "%"


def _long_run(view: View) -> str:
    found = view.quantity("lambda")
    decimals = view.growth_decimals
    labels = view.labels
    told = f"If its vital rates stay as they are, in the long run the population {claims.trend(view)}"
    if claims.trend(view) != claims.STEADY:
        told += f" by {_change(found.estimate, decimals)} per {labels.step}"
        if labels.in_other_steps_than_years:
            yearly = significant(100 * abs(labels.per_year(found).estimate - 1), 2)
            told += f", which is {yearly}% per year"
    return told + "."


def _setting(view: View) -> Iterator[str]:
    """What λ is conditional on, and what comes of good and bad years."""
    for covariate, rows in view["covariates"].groupby("covariate", sort=False) if view.has("covariates") else ():
        if rows["used"].nunique() == 1:
            yield f"The model includes {covariate}, {rows['used'].iloc[0]}."
    if view.series == [ALL]:
        yield from claims.long_run_sentences(view.of(ALL))


def _of_growth(view: View) -> Answer:
    found = view.quantity("lambda")
    decimals = view.growth_decimals
    if not found.known:
        return Answer("This model has no λ.", sentences=["The warnings say why."])
    number = f"λ = {fixed(found.estimate, decimals)}"
    cautions = list(doubts(view))
    if not found.bounded:
        reason = "The rates are given without errors, so λ has no interval."
        if view.has("transitions") or view.has("covariance"):
            reason = "There is no interval, so neither growth nor decline is established."
        headline = f"In this model, the population {claims.trend(view)}."
        return Answer(headline, number, sentences=[_long_run(view), reason], cautions=cautions)
    sentences = [_long_run(view), *_reasons(view)]
    interval = f"{interval_name(view)}: {limits(found, decimals)}"
    return Answer(_headline(view, doubted=bool(cautions)), number, interval, _plot(view), sentences, cautions)


def _headline(view: View, *, doubted: bool) -> str:
    verdict = claims.verdict(view)
    if verdict.direction is None:
        return "Neither growth nor decline is established."
    told = f"The population {'appears to be' if doubted else 'is'} {_CHANGING[verdict.direction]}"
    if studied := claims.studied(view):
        told += f" in {studied}"
    if verdict.fails_for:
        return f"{told}, but may not be in other {' or '.join(verdict.fails_for)}."
    if verdict.holds_for:
        return f"{told}, and in other {in_words(verdict.holds_for)} like them."
    return f"{told}."


def _reasons(view: View) -> Iterator[str]:
    """What each interval says."""
    found = view.quantity("lambda")
    decimals = view.growth_decimals
    verdict = claims.verdict(view)
    studied = claims.studied(view)
    if verdict.direction is None:
        yield (
            f"The {interval_name(view)} includes 1, so the data allow anything from a loss of "
            f"{_change(found.lower, decimals)} to a gain of {_change(found.upper, decimals)} per {view.labels.step}."
        )
    else:
        whole = f"the whole {interval_name(view)} {_SIDES[verdict.direction]}."
        scope = f"for {studied}" if studied else "in this model"
        if verdict.established:
            yield f"{worded(verdict.established)} is established {scope}: {whole}"
        else:
            yield f"{worded(scope)}, {whole}"
    yield f"That interval covers {_covered(view)}."
    for units, interval in wider_intervals(view).items():
        told = f"With variation among {units}, the interval is {growth_limits(interval, decimals)}, which "
        told += _SIDES[claims.direction(interval)]
        if verdict.direction is not None and units in verdict.fails_for:
            told += f": the conclusion may not hold for other {units} like these"
        yield told + "."


def _covered(view: View) -> str:
    return str(view.bootstrap["includes"]).replace("; ", ", and ")


def _plot(view: View) -> IntervalPlot:
    """Every interval of the first screen, on one axis."""
    decimals = view.growth_decimals
    unit = view.bootstrap.get("unit", "id")
    if unit == "id":
        first = worded(claims.studied(view) or "the given errors")
    else:
        first = f"With variation among {unit}s" if unit in ("plot", "year") else f"With variation in {unit}"
    intervals = {first: view.quantity("lambda")}
    intervals |= {f"With variation among {units}": found for units, found in wider_intervals(view).items()}
    rows = [(name, found, growth_limits(found, decimals)) for name, found in intervals.items()]
    if (stochastic := claims.stochastic_growth(view)).bounded:
        name = f"Stochastic growth, {claims.stochastic_limits_cover(view)}"
        rows.append((name, stochastic, limits(stochastic, claims.stochastic_decimals(view))))
    return IntervalPlot.of(rows)


def _of_equilibrium(view: View) -> Answer:
    found = view.quantity("equilibrium_population")
    run = view["long_run"].iloc[0]
    sentences = ["Its rates depend on density, so the population has no single growth rate λ."]
    if run["outcome"] in ("cycle", "fluctuation"):
        sentences.append(f"Its numbers move between {significant(run['lowest'])} and {significant(run['highest'])}.")
    sentences += claims.crowding_sentences(view)
    cautions = grave_findings(view)
    if run["threshold"] > 0:
        cautions.append(f"A population of fewer than {significant(run['threshold'])} individuals dies out.")
    if not found.known:
        headline = f"In this model, the population {OUTCOMES[run['outcome']]}."
        return Answer(headline, sentences=sentences, cautions=cautions)
    decimals = interval_decimals(found)
    number = f"{fixed(found.estimate, decimals)} individuals"
    interval = f"Bootstrap interval: {limits(found, decimals)}" if found.bounded else ""
    headline = "In this model, the population settles at an equilibrium."
    return Answer(headline, number, interval, sentences=sentences, cautions=cautions)


def _of_groups(view: View) -> Answer:
    views = [view.of(group) for group in view.groups]
    table = comparison(views, [[group] for group in view.groups], ["Group"])
    if view.density_dependent:
        sentences = ["The rates depend on density, so there is no single growth rate λ."]
        return Answer(f"The long run in {counted(len(views), 'group')}.", sentences=sentences, table=table)
    sentences = [f"λ is the factor by which a population changes per {view.labels.step} in the long run."]
    if any(claims.varies(group) for group in views):
        sentences += [claims.environment_sentence(view), "The table has the stochastic growth rates."]
    elif covers := {_covered(group) for group in views if group.quantity("lambda").bounded}:
        sentences.append("A trend is established where all of a group's intervals lie on one side of 1.")
        if len(covers) == 1:
            sentences.append(f"Each group's first interval covers {covers.pop()}.")
    sentences += _setting(view)
    cautions = [f"{group.group}: {doubt}" for group in views for doubt in doubts(group)]
    return Answer(_headline_of_groups(view, views), sentences=sentences, cautions=cautions, table=table)


def _headline_of_groups(view: View, views: Sequence[View]) -> str:
    groups = counted(len(views), "group")
    verdicts = [claims.verdict(group) for group in views if claims.growth(group).bounded]
    if not verdicts:
        above = sum(claims.growth(group).known and claims.trend(group) == "grows" for group in views)
        return f"λ is above 1 in {above} of {groups}, with no intervals."
    directions = Counter(verdict.direction for verdict in verdicts)
    counts = [f"{side} in {directions[side]}" for side in (GROWTH, DECLINE) if directions[side]]
    if not counts:
        return "Neither growth nor decline is established in any group."
    told = f"Of {groups}, the data show {in_words(counts)}"
    if studied := claims.studied(view):
        told += f", for {studied}"
    if doubted := [verdict for verdict in verdicts if verdict.direction and not verdict.established]:
        units = sorted({units for verdict in doubted for units in verdict.fails_for})
        told += f". In {len(doubted)} of these, that may not hold for other {' or '.join(units)}"
    return told + "."


def conclusion(view: View) -> str:
    """In a few words, for a table."""
    found = claims.growth(view)
    if (mean := view.quantity("mean_population")).known:
        return f"varies about {significant(mean.estimate)}" if mean.estimate > 0 else "dies out"
    if view.has("long_run"):
        settled = view.quantity("equilibrium_population")
        outcome = OUTCOMES[view["long_run"]["outcome"].iloc[0]]
        return f"{outcome} at {with_interval(settled, interval_decimals(settled))}" if settled.known else outcome
    if not found.known:
        return "no model: see the warnings"
    if not found.bounded:
        return f"{claims.trend(view)}; no interval"
    verdict = claims.verdict(view)
    if verdict.direction is None:
        return "not established"
    told = f"{verdict.direction} is established"
    if verdict.fails_for:
        told = f"{verdict.direction}, but perhaps not in other {' or '.join(verdict.fails_for)}"
    return f"{told}, with a caution" if any(doubts(view)) else told


def comparison(views: Sequence[View], names: Sequence[Sequence[Cell]], headers: Sequence[str]) -> Table:
    """A row for each group, of one analysis or of several, and one under it for each wider interval."""
    intervals: list[Quantity] = [claims.growth(view) for view in views]
    intervals += [interval for view in views for interval in claims.other_intervals(view).values()]
    scale = Scale.holding([1, *(value for interval in intervals for value in interval)])
    levels = {level(view.bootstrap["level"]) for view in views if view.bootstrap}
    steps = {view.labels.step for view in views if view.quantity("lambda").known}
    rows: list[list[Cell]] = []
    for view, named in zip(views, names, strict=True):
        found = claims.growth(view)
        decimals = claims.growth_decimals(view)
        estimate = fixed(found.estimate, decimals)
        interval = limits(found, decimals)
        if claims.varies(view) and found.known:
            estimate += " (stochastic)"
        if len(steps) > 1 and found.known:
            estimate += f" per {view.labels.step}"
        if len(levels) > 1 and found.bounded:
            interval += f" ({level(view.bootstrap['level'])})"
        rows.append([*named, estimate, interval, scale.strip(found) if found.known else "", conclusion(view)])
        for units, wider in claims.other_intervals(view).items():
            blanks = ["" for _ in named]
            told = f"with variation among {units}"
            rows.append([*blanks, "", growth_limits(wider, decimals), scale.strip(wider), told])
    growth_rate = f"λ per {next(iter(steps))}" if len(steps) == 1 else "λ"
    interval = f"{next(iter(levels))} interval" if len(levels) == 1 else "Interval"
    key = "The red line marks λ = 1." if steps else ""
    return Table([*headers, growth_rate, interval, "", "Conclusion"], rows, "t" * len(headers) + "nnst", key=key)
