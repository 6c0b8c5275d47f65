"""Every panel by name, and when it applies."""

from collections.abc import Callable
from dataclasses import dataclass

from ipmfit.report.figures import (
    census,
    classes,
    crowding,
    environment,
    groups,
    kernel,
    life_cycle,
    luck,
    numerics,
    projection,
    rates,
    sensitivity,
    structure,
    uncertainty,
    years,
)
from ipmfit.report.figures.style import Drawn
from ipmfit.report.view import View


@dataclass(frozen=True)
class Panel:
    draw: Callable[..., Drawn]  # takes an `ax`, a `View`, and its options
    applies: Callable[[View], object]  # a list gives the choices: each one option, or a tuple of them
    by_group: bool = True
    worth_saving: Callable[..., bool] = lambda *_: True  # takes a `View` and the options

    def groups(self, view: View) -> list[str]:
        return [name for name in dict.fromkeys([*view.groups, *view.series]) if self.applies(view.of(name))]


def _with(*tables: str) -> Callable[[View], bool]:
    return lambda view: view.has(*tables)


def _has_any_risk(table: str) -> Callable[[View, str], bool]:
    """A risk that the table gives as `<1%` would be a line along the axis."""
    return lambda view, threshold: bool(view.rows(table, threshold=threshold)["probability"].max() >= 0.01)


def _by_stage(applies: Callable[[View], object]) -> Callable[[View], list[str]]:
    """A panel for each stage that has a size, and that it applies to."""
    return lambda view: [stage for stage in view.space.sizes if applies(view.in_stage(stage))]


PANELS = {
    "census_numbers": Panel(census.census_numbers, census.has_years, by_group=False),
    "census_sizes": Panel(
        census.census_sizes, lambda view: census.has_sizes(view) and not view.space.has_several_sizes, by_group=False
    ),
    "life_cycle": Panel(life_cycle.life_cycle, life_cycle.has_diagram),
    "vital_rate": Panel(rates.vital_rate, rates.drawable_rates),
    "rate_by_class": Panel(classes.rate_by_class, classes.rates_by_class),
    "residuals": Panel(rates.residuals, rates.checkable_rates),
    "residual_quantiles": Panel(rates.residual_quantiles, lambda view: bool(rates.shaped_rates(view))),
    "kernel": Panel(kernel.kernel, kernel.kernel_parts),
    "offspring": Panel(kernel.offspring, _by_stage(kernel.has_offspring)),
    "stable_sizes": Panel(structure.stable_sizes, _by_stage(structure.has_stable_sizes)),
    "stable_measures": Panel(structure.stable_measures, _by_stage(structure.has_measure)),
    "reproductive_value": Panel(structure.reproductive_value, _by_stage(structure.has_reproductive_value)),
    "stable_structure": Panel(classes.stable_structure, classes.axes_of_structure),
    "value_by_class": Panel(classes.value_by_class, classes.axes_of_structure),
    "elasticity_by_class": Panel(classes.elasticity_by_class, classes.axes_of_structure),
    "joint_structure": Panel(classes.joint_structure, classes.joint_axes),
    "joint_elasticity": Panel(classes.joint_elasticity, classes.joint_axes),
    "life_expectancy": Panel(structure.life_expectancy, _by_stage(structure.has_life_expectancy)),
    "survivorship": Panel(structure.survivorship, structure.has_life_table),
    "sensitivity": Panel(sensitivity.sensitivity, sensitivity.surfaces),
    "elasticity": Panel(sensitivity.elasticity, sensitivity.surfaces),
    "elasticity_by_size": Panel(sensitivity.elasticity_by_size, _by_stage(sensitivity.has_path_elasticities)),
    "coefficient_elasticities": Panel(sensitivity.coefficient_elasticities, sensitivity.has_coefficients),
    "projection": Panel(projection.projection, projection.has_projection),
    "trajectories": Panel(projection.trajectories, _with("trajectories")),
    "scenarios": Panel(projection.scenarios, projection.has_scenarios),
    "along": Panel(projection.along, projection.covariates),
    "extinction_by_size": Panel(luck.extinction_by_size, _by_stage(luck.can_last)),
    "extinction_by_founders": Panel(luck.extinction_by_founders, luck.can_last),
    "luck_risk": Panel(luck.luck_risk, luck.thresholds, worth_saving=_has_any_risk("luck_risk")),
    "founders_risk": Panel(luck.founders_risk, _with("founders_risk")),
    "population_along": Panel(crowding.population_along, crowding.settings),
    "population_scenarios": Panel(crowding.population_scenarios, crowding.has_scenarios),
    "groups": Panel(groups.groups, groups.has_groups, by_group=False),
    "rate_by_group": Panel(groups.rate_by_group, groups.varying_rates, by_group=False),
    "ltre": Panel(groups.ltre, groups.references),
    "ltre_by_size": Panel(groups.ltre_by_size, groups.references),
    "yearly_growth": Panel(years.yearly_growth, _with("lambda_by_year")),
    "stochastic_elasticities": Panel(
        years.stochastic_elasticities, lambda view: len(view.rows("stochastic_elasticities", of="rate"))
    ),
    "variance_among_years": Panel(environment.variance_among_years, environment.has_variance_shares),
    "growth_along": Panel(environment.growth_along, environment.settings),
    "growth_by_condition": Panel(environment.growth_by_condition, environment.entries_with_conditions),
    "covariate_sensitivities": Panel(environment.covariate_sensitivities, environment.has_several_covariates),
    "environment_scenarios": Panel(environment.environment_scenarios, environment.has_scenarios),
    "risk": Panel(years.risk, years.thresholds, worth_saving=_has_any_risk("risk")),
    "future_population": Panel(years.future_population, _with("risk_population")),
    "predicted_growth": Panel(years.predicted_growth, years.has_predictions),
    "predicted_sizes": Panel(years.predicted_sizes, _with("prediction_sizes")),
    "history": Panel(years.history, years.has_history),
    "rivals": Panel(uncertainty.rivals, uncertainty.has_rivals),
    "bootstrap": Panel(uncertainty.bootstrap, uncertainty.has_replicates),
    "variance_sources": Panel(uncertainty.variance_sources, _with("variance_sources")),
    "mesh_convergence": Panel(numerics.mesh_convergence, numerics.has_mesh),
    "mesh_error": Panel(numerics.mesh_error, numerics.has_mesh),
    "retained_fraction": Panel(numerics.retained_fraction, _by_stage(numerics.has_losses)),
    "bounds": Panel(numerics.bounds, numerics.widened_axes),
}


def panels_for(view: View) -> dict[str, Panel]:
    """Those that can be drawn for some group."""
    views = [view.of(name) for name in dict.fromkeys([*view.groups, *view.series])]
    return {
        name: panel for name, panel in PANELS.items() if any(map(panel.applies, views if panel.by_group else [view]))
    }
