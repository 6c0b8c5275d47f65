"""The analysis of a model with one growth rate."""

from dataclasses import replace

import numpy as np

from ipmfit.analysis.demography import Demography
from ipmfit.analysis.growth import growth_quantities, has_one_structure, structure_notices
from ipmfit.analysis.life_history.tables import newborn_quantities
from ipmfit.analysis.luck.tables import extinction_quantities, luck_by_size, variance_quantities
from ipmfit.analysis.measures import Measured
from ipmfit.analysis.perturbation import tables
from ipmfit.analysis.perturbation.break_even import break_even
from ipmfit.analysis.perturbation.scenarios import Scenario, invalid_replicate_notices
from ipmfit.analysis.perturbation.sensitivities import reported_places
from ipmfit.analysis.perturbation.surfaces import surface_table
from ipmfit.analysis.projection.populations import Population
from ipmfit.analysis.projection.tables import size_classes, transient_quantities
from ipmfit.pipeline.stages.analysis.subject import EXTINCTION, SUMMARY, Subject
from ipmfit.types import Array
from ipmfit.uncertainty.measures import PROBES, coarsest_space, replicated, reproduces, sample_size, spread_over

_MESH_ERROR = 0.003  # of a replicate's λ on the coarse mesh, in standard errors
_MOST_LEVELS = 5  # of a permanent factor, for an interval on extinction
_ALL_REPLICATES_UP_TO = 100  # states, for the λ of a scenario


def analyse_linear(subject: Subject) -> None:
    estimate = subject.demography
    drawn = subject.drawn
    sample = None

    def quantities(batch: Demography) -> dict[str, Array]:
        transients = transient_quantities(batch, subject.start)
        transients = {name: np.where(has_one_structure(batch), values, np.nan) for name, values in transients.items()}
        return growth_quantities(batch) | newborn_quantities(batch) | variance_quantities(batch) | transients

    measured = {SUMMARY: Measured.of(quantities, estimate)}
    measured |= subject.life_history(estimate) | subject.projection(estimate)
    measured |= _luck(subject)
    subject.warn(*structure_notices(estimate))
    if has_one_structure(estimate)[0]:
        measured |= _perturbation(subject)
        if isinstance(subject.start.population, Population):
            subject.table("size_classes", size_classes(estimate, subject.start))
    if drawn:
        every = replace(estimate, parameters=drawn.parameters)
        space = coarsest_space(every, drawn.values, _tolerance(drawn.values), reproduces(measured[SUMMARY], estimate))
        parameters = drawn.parameters[subject.sample(drawn.values, space)]
        sample = Demography(estimate.model, parameters, space, reading=estimate.events)
    subject.measured(measured, sample)
    subject.table("scenarios", [_scenario_row(subject, scenario) for scenario in subject.scenarios])


def _tolerance(values: Array) -> float:
    return _MESH_ERROR * float(np.std(values[~np.isnan(values)])) if not np.isnan(values).all() else 0.0


def _luck(subject: Subject) -> dict[str, Measured]:
    estimate = subject.demography
    start = subject.start
    acceptable = subject.job.analysis.risk.acceptable
    subject.events(estimate)
    subject.table("luck_by_size", luck_by_size(estimate))
    extinction = Measured.of(lambda batch: extinction_quantities(batch, start, acceptable), estimate)
    asked = {"start": start.name, "individuals": start.counts(estimate).sum(), "acceptable": acceptable}
    subject.table("founders", [asked | {"founders_needed": extinction.estimates["founders_needed"]}])
    if len(start.parts) <= _MOST_LEVELS:
        return {EXTINCTION: extinction}
    subject.measured({EXTINCTION: extinction}, None)
    return {}


def _perturbation(subject: Subject) -> dict[str, Measured]:
    estimate = subject.demography
    subject.table("surfaces", surface_table(estimate.kernel))
    subject.table("path_elasticities_by_size", tables.path_elasticities_by_size(estimate))
    subject.table("rate_sensitivities_by_size", tables.rate_sensitivities_by_size(estimate))
    measured = {
        "path_elasticities": tables.path_elasticities(estimate),
        "rate_sensitivities": tables.rate_sensitivities(estimate),
    }
    if reported_places(estimate.model):
        measured["coefficient_sensitivities"] = tables.coefficient_sensitivities(estimate, subject.scales)
    return measured


def _scenario_row(subject: Subject, scenario: Scenario) -> dict[str, object]:
    estimate, value, strength = subject.demography, np.nan, np.nan
    drawn: dict[str, Array] = {}
    if study := subject.scenario_mesh(scenario):
        changes = tuple(scenario.applied(estimate.model, estimate.parameters)[1])
        changed = Demography(estimate.model, study.estimate[None], study.space, changes)
        subject.scenario_structure(scenario, changed)
        value = study.value
        strength = float(break_even(estimate.on(study.space), scenario)[0])
        drawn = _scenario_replicates(subject, scenario, changed, strength)
    estimates = {"lambda": value, "difference": value - estimate.kernel.dominant.value[0], "break_even": strength}
    row: dict[str, object] = {"scenario": scenario.name}
    for name, measured in estimates.items():
        row |= subject.with_limits(name, measured, drawn.get(name))
    return row


def _scenario_replicates(
    subject: Subject, scenario: Scenario, changed: Demography, strength: float
) -> dict[str, Array]:
    """Each replicate is compared with itself, so the difference is known far better than either λ."""
    if not subject.drawn:
        return {}
    model = changed.model
    parameters = subject.drawn.parameters
    before = subject.drawn.values

    def after(places: Array) -> Demography:
        return replace(changed, parameters=scenario.applied(model, parameters[places])[0])

    probes = after(places := spread_over(before, PROBES))
    values = probes.growth_rates()
    space = coarsest_space(probes, values, max(3 * _tolerance(values - before[places]), 1e-7))
    sample = spread_over(before, sample_size(subject.rule.spec.replicates, space, subject.groups))
    used = np.arange(len(before)) if space.states <= _ALL_REPLICATES_UP_TO else sample
    values = after(used).on(space).growth_rates()
    subject.warn(*invalid_replicate_notices(scenario, values))
    drawn = {"lambda": values, "difference": values - before[used]}
    if np.isfinite(strength):
        unchanged = Demography(model, parameters[sample], space)
        drawn |= replicated([lambda batch: {"break_even": break_even(batch, scenario, strength)}], unchanged)[0]
    return drawn
