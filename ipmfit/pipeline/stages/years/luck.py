"""Stores the risk of a small population, from simulated individuals, and the founders that it needs."""

from dataclasses import replace

from ipmfit.analysis.years.runs import Runs, has_one_model
from ipmfit.analysis.years.varying import Varying
from ipmfit.messages import Notice
from ipmfit.pipeline.stages.years.series import Series
from ipmfit.progress import counted
from ipmfit.simulation.populations import Histories, Populations
from ipmfit.simulation.risk import founders_for, luck_numbers, luck_risks, risks_by_founders
from ipmfit.simulation.step import TooMany

# The most individuals with a size that are simulated: unasked, and where the analysis has a `risk` section.
_SMALL, _LARGEST = 100, 1000
_MOST_IN_ALL = 30_000
_RUNS, _WORK = (200, 4000), 3e6  # steps taken by individuals, for each source
_REPLICATES = 500
_START_POINTS = 100


def store_luck(series: Series) -> None:
    spec = series.job.analysis.risk
    wants_founders = "acceptable" in spec.model_fields_set
    if not (series.has_a_number or wants_founders):
        return
    space = series.fine_space
    if space.form == "dense":  # an individual starts at a node, so they had better be close together
        space = replace(space, points=max(space.points, _START_POINTS))
    populations = Populations(series.one_kernel(space), series.start, spec.steps)
    is_small = series.has_a_number and populations.sized <= (_LARGEST if spec.model_fields_set else _SMALL)
    if not (is_small or wants_founders):
        return
    if not has_one_model(series.varying):
        _warn(series, "the years' models differ in their terms", "In place of `by: year`, fit `(1 | year)`.")
        return
    sources = _sources(series)
    try:
        if is_small:
            _store_risks(series, populations, sources)
        if wants_founders:
            _store_founders(series, populations, *sources.popitem())
    except TooMany:
        _warn(series, "there would be too many of them", "Go by `extinction_probability`, and the risk without luck.")


def _warn(series: Series, reason: str, remedy: str) -> None:
    series.warn(Notice("luck-not-simulated", f"The risk leaves out the luck of individuals: {reason}.", remedy))


def _sources(series: Series) -> dict[str, Runs]:
    """Each adds to the one before it. Luck alone has the rates of an average year."""
    varying = series.varying
    average = series.pooled(series.models[0])
    if len(series.models) > 1:
        average = average.taking(varying.parameters.mean(axis=0))
    sources = {"luck": Runs(Varying.of([average]))}
    if varying.varies:
        sources["luck_years"] = Runs(varying)
    if series.resamples:
        sources["all" if varying.varies else "luck_parameters"] = series.runs(varying, series.widest, _REPLICATES)
    return sources


def _store_risks(series: Series, populations: Populations, sources: dict[str, Runs]) -> None:
    analysis = series.job.analysis
    if populations.counts.sum() > _MOST_IN_ALL:
        raise TooMany
    start = {"start": series.start.name, "start_individuals": populations.counts.sum()}
    for source, runs in counted(sources.items(), "sources of risk"):
        histories = populations.simulate(runs, series.random("luck"), work=_WORK, count=_RUNS)
        risks = luck_risks(histories, analysis.risk.threshold, populations.sized).assign(**start)
        for table, rows in {
            "luck_risk": risks,
            "luck_population": luck_numbers(histories, analysis.bootstrap.level),
        }.items():
            rows.insert(0, "source", source)
            series.add(table, rows)


def _store_founders(series: Series, populations: Populations, source: str, runs: Runs) -> None:
    """A share of the start is no threshold here, since it would move with the number of founders."""
    spec = series.job.analysis.risk
    random = series.random("founders")
    fewest = min(round(15 / spec.acceptable), _RUNS[1])

    def simulate(founders: int) -> Histories:
        return populations.simulate(runs, random, work=_WORK / 2, count=(fewest, max(fewest, 2000)), founders=founders)

    risks = risks_by_founders(simulate, [text for text in spec.threshold if not text.endswith("%")], spec.acceptable)
    series.add("founders_risk", risks)
    for threshold, rows in risks.groupby("threshold", sort=False):
        row = {"threshold": threshold, "source": source, "steps": spec.steps, "acceptable": spec.acceptable}
        series.add("founders_by_threshold", [row | {"founders": founders_for(rows, spec.acceptable)}])
