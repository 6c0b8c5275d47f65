"""One group under analysis: what is known of it, and how its numbers are stored, each with its interval."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ipmfit.analysis.demography import Demography
from ipmfit.analysis.events.words import event_notices, events_table
from ipmfit.analysis.growth import lifetime_notices
from ipmfit.analysis.life_history.ages import life_table
from ipmfit.analysis.life_history.passage import passage_targets
from ipmfit.analysis.life_history.tables import life_history_by_size, passage_tables
from ipmfit.analysis.measures import Measured
from ipmfit.analysis.perturbation.scenarios import Scenario, scenario_notices
from ipmfit.analysis.projection.forward import Start
from ipmfit.analysis.projection.tables import projection, projection_by_size
from ipmfit.diagnostics.convergence import Convergence, study_mesh
from ipmfit.kernel.states import StateSpace
from ipmfit.messages import InputError, Notice
from ipmfit.pipeline.job import Job
from ipmfit.pipeline.stored import Replicates
from ipmfit.types import Array
from ipmfit.uncertainty.measures import IntervalRule, replicated, sample_notices, sample_size, spread_over

SUMMARY, EXTINCTION = "summary", "extinction"  # both hold quantities, and are no tables


@dataclass(frozen=True)
class Subject:
    """What is endless is stored as null."""

    job: Job
    group: str
    rule: IntervalRule
    demography: Demography
    drawn: Replicates | None  # those that did not fail; None where there is no interval
    start: Start
    scales: Array  # the parameters' standard errors
    scenarios: list[Scenario]
    groups: int

    def sample(self, values: Array, space: StateSpace) -> Array:
        """The places of the replicates that can be afforded on this mesh."""
        asked, level = self.rule.spec.replicates, self.rule.spec.level
        places = spread_over(values, sample_size(asked, space, self.groups))
        self.table("analysis_replicates", [{"replicates": len(places), "rule": space.rule, "points": space.points}])
        self.warn(*sample_notices(len(places), len(values), level))
        return places

    def life_history(self, demography: Demography) -> dict[str, Measured]:
        """Stores the curves, and returns the tables that have intervals."""
        targets, notices = passage_targets(self.job.analysis.projection.reach, demography.space)
        self.warn(*notices, *lifetime_notices(demography))
        self.table("life_history_by_size", life_history_by_size(demography))
        if np.isfinite(demography.newborns).all():
            self.table("life_table", life_table(demography))
        if not targets:
            return {}
        of_newborns, by_size = passage_tables(demography, targets)
        self.table("passage_by_size", by_size)
        return {"passage": of_newborns}

    def events(self, demography: Demography) -> None:
        self.table("events", events_table(demography.events, demography.model))
        self.warn(*event_notices(demography.events))

    def projection(self, demography: Demography) -> dict[str, Measured]:
        steps = self.job.analysis.projection.steps
        self.table("projection_by_size", projection_by_size(demography, self.start, steps))
        return {"projection": projection(demography, self.start, steps)}

    def scenario_mesh(self, scenario: Scenario) -> Convergence | None:
        """A change within a range of sizes, or up to a cap, needs a mesh of its own. None if the model is not valid."""
        demography = self.demography
        subject = f"In the scenario `{scenario.name}`"
        self.warn(*scenario_notices(scenario, demography))
        parameters, changes = scenario.applied(demography.model, demography.parameters)
        try:
            study = study_mesh(demography.model, parameters[0], self.job.analysis.mesh, changes, every_rule=False)
        except InputError as fault:
            remedy = "It has no result. Make the change smaller, or lower another rate with it."
            self.warn(Notice("scenario-invalid", f"{subject}, {fault.cause}", remedy))
            return None
        self.warn(*(replace(notice, finding=f"{subject}: {notice.finding}") for notice in study.notices))
        return study

    def scenario_structure(self, scenario: Scenario, changed: Demography) -> None:
        cells = changed.cells
        stable = cells.density(changed.kernel.dominant.stable)
        self.table("scenarios_by_size", cells.table({"scenario": [scenario.name]}, stable_density=stable))

    def warn(self, *notices: Notice) -> None:
        self.job.warn(self.group, *notices)

    def table(self, name: str, rows: pd.DataFrame | Mapping[str, object] | list[dict[str, object]]) -> None:
        self.job.add(name, pd.DataFrame(rows).replace([np.inf, -np.inf], np.nan), self.group)

    def with_limits(self, name: str, estimates: Array | float, drawn: Array | None) -> dict[str, Array]:
        values = np.where(np.isfinite(estimates), estimates, np.nan)
        lower = upper = values * np.nan
        if drawn is not None:
            lower, upper = self.rule.limits(drawn, values)
        return {name: values[()], f"{name}_lower": lower[()], f"{name}_upper": upper[()]}

    def quantity(self, name: str, estimate: Array | float = np.nan, drawn: Array | None = None) -> None:
        self.job.quantity(self.group, name, *map(float, self.with_limits(name, estimate, drawn).values()))

    def measured(self, tables: Mapping[str, Measured], sample: Demography | None) -> dict[str, dict[str, Array]]:
        """Stores these tables, or quantities under `SUMMARY`, and returns the sample's values."""
        drawn = (
            dict(zip(tables, replicated([measured.measure for measured in tables.values()], sample), strict=True))
            if sample
            else {}
        )
        for table, measured in tables.items():
            columns: dict[str, object] = dict(measured.labels)
            for name, estimates in measured.estimates.items():
                if table in (SUMMARY, EXTINCTION):
                    self.quantity(name, estimates, drawn.get(table, {}).get(name))
                else:
                    columns |= self.with_limits(name, estimates, drawn.get(table, {}).get(name))
            if table not in (SUMMARY, EXTINCTION):
                self.table(table, columns)
        return drawn
