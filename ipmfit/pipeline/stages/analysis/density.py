"""The analysis of a density-dependent model."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ipmfit.analysis.demography import Demography
from ipmfit.analysis.density import tables
from ipmfit.analysis.density.area import area_in_words
from ipmfit.analysis.density.long_run import LongRun, long_run
from ipmfit.analysis.density.notices import NOT_LINEAR, long_run_notices, persistence_notices, replicate_notices
from ipmfit.analysis.growth import GROWTH_QUANTITIES
from ipmfit.analysis.life_history.tables import NEWBORN_QUANTITIES, newborn_quantities
from ipmfit.analysis.measures import Measured
from ipmfit.analysis.perturbation.scenarios import Scenario, invalid_replicate_notices
from ipmfit.analysis.perturbation.sensitivities import reported_places
from ipmfit.kernel.equilibrium import extreme_growth_rates, growth_when_rare, with_totals
from ipmfit.kernel.states import StateSpace
from ipmfit.pipeline import stored
from ipmfit.pipeline.stages.analysis.subject import SUMMARY, Subject
from ipmfit.rates.rows import CENSUS
from ipmfit.types import Array
from ipmfit.uncertainty.measures import PROBES, coarsest_space, reproduces
from ipmfit.uncertainty.resampling import has_failed

_YEAR_REPLICATES = 500
_MESH_ERROR = 1e-5  # of λ on the coarse mesh; an equilibrium magnifies it


def analyse_density_dependent(subject: Subject) -> None:
    found = long_run(subject.demography, subject.start, subject.job.analysis.projection.steps)
    estimate = found.demography
    stable = found.fate.outcome == "equilibrium"
    subject.warn(NOT_LINEAR, *long_run_notices(found))
    estimate = replace(estimate, reading=estimate.events)
    subject.events(estimate)
    subject.table("long_run", [tables.long_run_row(found) | {"area": _area(subject)}])
    subject.table("trajectories", tables.trajectories(found))
    measured = _at_fixed_point(subject, found) if np.isfinite(found.fixed_point) else {}
    sample = populations = None
    if subject.drawn and measured:
        every, populations = _settled(estimate, subject.drawn.parameters, reproduces(measured[SUMMARY], estimate))
        # Those with no fixed point come last, since they still have a projection.
        places = subject.sample(np.nan_to_num(populations, nan=np.inf), every.space)
        sample = replace(every, parameters=every.parameters[places])
    elif subject.drawn:
        every = _with_parameters(subject.demography, subject.drawn.parameters)
        rare = extreme_growth_rates(every.model, every.parameters, every.space)[0]
        sample = replace(every, parameters=every.parameters[subject.sample(np.nan_to_num(rare), every.space)])
        subject.warn(*persistence_notices(rare, subject.rule.spec.level) if found.fate.outcome == "extinction" else ())
    subject.quantity("equilibrium_population", found.equilibrium, populations)
    if stable and populations is not None and estimate.model.following:
        _store_over_years(subject, found, every.space, populations)
    _store_when_rare(subject, sample)
    # The first population does not depend on the outcome: with endless growth, `estimate` is at its most crowded.
    start_from = estimate if np.isfinite(found.fixed_point) else subject.demography
    drawn = subject.measured(measured | subject.projection(start_from), sample)
    if stable and populations is not None:
        subject.warn(*replicate_notices(populations, drawn[SUMMARY]["equilibrium_stability"], subject.rule.spec.level))
    for name in ("equilibrium_stability", *GROWTH_QUANTITIES, *NEWBORN_QUANTITIES):
        if SUMMARY not in measured or name not in measured[SUMMARY].estimates:
            subject.quantity(name)
    subject.table("scenarios", [_scenario_row(subject, scenario, found, sample) for scenario in subject.scenarios])


def _area(subject: Subject) -> str:
    census = stored.groups(subject.job)[subject.group].tables.get(CENSUS)
    return area_in_words(subject.job.analysis, subject.demography.model, None if census is None else census.frame)


def _store_over_years(subject: Subject, found: LongRun, space: StateSpace, populations: Array) -> None:
    """All individuals of a year meet the same numbers, so a fitted effect of numbers rests on the years."""
    drawn = stored.replicates(subject.job, "year").get(subject.group)
    if drawn is None or subject.rule.spec.unit == "year":
        return
    parameters = drawn.parameters[~has_failed(drawn.parameters)][:_YEAR_REPLICATES]
    years = stored.groups(subject.job)[subject.group].tables[CENSUS].frame["year"].nunique()
    if len(parameters) > 1:
        over_years = tables.settled(_with_parameters(found.demography.on(space), parameters))[1]
        estimate = np.array(found.equilibrium)
        lower, upper = replace(subject.rule, freedom=max(years - 2, 1)).limits(over_years, estimate)
        given = subject.rule.limits(populations, estimate)
        limits = float(np.minimum(lower, given[0])), float(np.maximum(upper, given[1]))
        subject.job.quantity(subject.group, "equilibrium_population_over_years", found.equilibrium, *limits)


def _store_when_rare(subject: Subject, sample: Demography | None) -> None:
    """On the model's own mesh, since one that suits the equilibrium may not suit the rates at no crowding."""
    demography = subject.demography
    drawn = None if sample is None else growth_when_rare(demography.model, sample.parameters, demography.space)
    subject.quantity(
        "lambda_when_rare", growth_when_rare(demography.model, demography.parameters, demography.space)[0], drawn
    )


def _at_fixed_point(subject: Subject, found: LongRun) -> dict[str, Measured]:
    """A life history holds only where the rates stay as they are, at a stable equilibrium."""
    estimate = found.demography
    if found.fate.outcome != "equilibrium":
        measured = {SUMMARY: Measured.of(tables.stability, estimate)}
    else:
        subject.table("equilibrium_by_size", tables.equilibrium_by_size(found))
        measured = {SUMMARY: Measured.of(lambda batch: tables.stability(batch) | newborn_quantities(batch), estimate)}
        measured |= subject.life_history(estimate)
        if reported_places(estimate.model):
            measured["equilibrium_sensitivities"] = tables.equilibrium_sensitivities(estimate, subject.scales)
    return {name: replace(one, measure=tables.only_at_fixed_points(one.measure)) for name, one in measured.items()}


def _with_parameters(estimate: Demography, parameters: Array) -> Demography:
    """Replicates, each with the totals of the estimate."""
    totals = np.tile(estimate.parameters[:, estimate.model.places("total")], (len(parameters), 1))
    return replace(estimate, parameters=with_totals(estimate.model, parameters, totals))


def _settled(
    estimate: Demography, parameters: Array, suits: Callable[[StateSpace], bool] = lambda _: True
) -> tuple[Demography, Array]:
    """Replicates at their fixed points, on the coarsest mesh that suits a few of them."""
    probes = tables.settled(_with_parameters(estimate, parameters[:PROBES]))[0]
    space = coarsest_space(probes, probes.growth_rates(), _MESH_ERROR, suits)
    return tables.settled(_with_parameters(estimate.on(space), parameters))


def _scenario_row(
    subject: Subject, scenario: Scenario, baseline: LongRun, sample: Demography | None
) -> dict[str, object]:
    """A population that dies out counts as 0 in the difference, though it has no equilibrium."""
    model = subject.demography.model
    outcome = "unsettled"
    population = np.nan
    final = np.nan
    populations = differences = None
    if study := subject.scenario_mesh(scenario):
        changes = tuple(scenario.applied(model, subject.demography.parameters)[1])
        found = long_run(Demography(model, study.estimate[None], study.space, changes), subject.start, 1)
        outcome = found.fate.outcome
        population = found.equilibrium
        final = found.final
        if outcome in ("equilibrium", "growth"):
            subject.scenario_structure(scenario, found.demography)
        if sample and np.isfinite(final):
            populations = _settled(found.demography, scenario.applied(model, sample.parameters)[0])[1]
            differences = populations - tables.settled(sample)[1]
            subject.warn(*invalid_replicate_notices(scenario, populations))
    return {
        "scenario": scenario.name,
        "outcome": outcome,
        **subject.with_limits("equilibrium_population", population, populations),
        **subject.with_limits("difference", final - baseline.final, differences),
    }
