"""One population through its years: its models, its environment, its meshes and its replicates."""

import zlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ipmfit.analysis.comparison.meshes import Member, coarse_space
from ipmfit.analysis.demography import Demography
from ipmfit.analysis.projection.forward import Start
from ipmfit.analysis.projection.populations import Population, last_census
from ipmfit.analysis.projection.starting import starting_point
from ipmfit.analysis.projection.subpopulations import subpopulations
from ipmfit.analysis.years.growth import around_cycle
from ipmfit.analysis.years.parameters import parameters_by_year
from ipmfit.analysis.years.records import counts_by_year
from ipmfit.analysis.years.risk import LevelStart, Outlook
from ipmfit.analysis.years.runs import Runs, affordable_members
from ipmfit.analysis.years.series import Year, fallback_notices, omission_notices
from ipmfit.analysis.years.variants import variant
from ipmfit.analysis.years.varying import Varying, stored_entries
from ipmfit.analysis.years.weather import Ranges, fitted_to, observed_ranges, weather_by_year
from ipmfit.kernel.equilibrium import settle
from ipmfit.kernel.states import StateSpace
from ipmfit.messages import Notice
from ipmfit.pipeline import stored
from ipmfit.pipeline.job import Job
from ipmfit.rates.environment.drivers import Driver
from ipmfit.rates.environment.names import environment_names
from ipmfit.rates.environment.reading import DriverReader
from ipmfit.rates.groups import Group
from ipmfit.rates.rows import CENSUS, Rows
from ipmfit.spec.environment import EnvironmentChange
from ipmfit.spec.numerics import BootstrapSpec
from ipmfit.spec.questions import ChangeSpec
from ipmfit.types import Array
from ipmfit.uncertainty.climate import refitted_to_years, years_drawn
from ipmfit.uncertainty.differences import freedom_of
from ipmfit.uncertainty.resampling import BLOCK, Resampler, Scheme
from ipmfit.uncertainty.years import BOTH, BOTH_OVER_YEARS, Resamples, affordable_replicates

_MOST_FINE_ENTRIES = 20_000_000  # of all conditions' kernels


@dataclass
class Series:
    job: Job
    name: str
    groups: dict[str, Group]  # several under `by: year`
    models: list[stored.Solved]
    drawn: dict[str, dict[str, stored.Replicates]]  # by unit, and then by group

    def add(self, table: str, rows: pd.DataFrame | Mapping[str, Any] | list[Any]) -> None:
        self.job.add(table, rows, self.name)

    def warn(self, *notices: Notice) -> None:
        self.job.warn(self.name, *notices)

    def random(self, purpose: str) -> np.random.Generator:
        names = (zlib.crc32(text.encode()) for text in (self.name, purpose))
        return np.random.default_rng([self.job.analysis.bootstrap.seed, *names])

    @cached_property
    def census(self) -> pd.DataFrame | None:
        frames = [group.tables[CENSUS].frame for group in self.groups.values() if CENSUS in group.tables]
        return pd.concat(frames) if frames else None

    @cached_property
    def census_years(self) -> int:
        return 0 if self.census is None else int(self.census["year"].nunique())

    @cached_property
    def _tables(self) -> dict[str, Rows]:
        return self.groups[self.models[0].group].tables

    @cached_property
    def _reader(self) -> DriverReader:
        model = self.models[0].model
        return DriverReader(self.job.analysis, self._tables, model.paths, model.rates)

    @cached_property
    def drivers(self) -> list[Driver]:
        return self._reader.read()[0]

    @cached_property
    def fitted_effects(self) -> dict[str, list[str]]:
        return fitted_to(self.models[0].model, self.drivers)

    @cached_property
    def observed_ranges(self) -> Ranges:
        return observed_ranges(self.models[0].model, self.drivers, self._tables)

    @cached_property
    def years(self) -> list[Year]:
        """Those that have a kernel."""
        years = [year for solved in self.models for year in self._years_of(solved)]
        kept = [year for year in years if year.member.kernel(year.member.space).valid[0]]
        expected = {float(group.levels["year"]) for group in self.groups.values() if "year" in group.levels}
        if self.census is not None and any(solved.model.years for solved in self.models):
            expected |= set(self.census["year"].dropna())
        omitted = (expected | {year.year for year in years}) - {year.year for year in kept}
        self.warn(*omission_notices(sorted(omitted), len(kept)))
        return kept

    def pooled(self, solved: stored.Solved, replicates: Array | None = None) -> Member:
        """With no year effects."""
        parameters = solved.estimate[None] if replicates is None else replicates
        return Member(solved.model, parameters, solved.space, solved.solver.coarsest_points)

    def _years_of(self, solved: stored.Solved, replicates: Array | None = None) -> list[Year]:
        pooled = self.pooled(solved, replicates)
        if not solved.model.years:
            return [Year(float(solved.levels.get("year", np.nan)), solved.group, pooled)]
        census = self.groups[solved.group].tables[CENSUS]
        weather = weather_by_year(census, self.drivers)
        found = parameters_by_year(pooled, counts_by_year(census.frame, solved.space), weather)
        if replicates is None:
            self.warn(*fallback_notices(found.pooled))
        return [Year(year, solved.group, pooled.taking(batch)) for year, batch in found.parameters.items()]

    @cached_property
    def varying(self) -> Varying:
        return Varying.of([year.member for year in self.years], self.drivers)

    def variant(self, changes: Sequence[ChangeSpec | EnvironmentChange]) -> Varying:
        return variant(self.varying, changes, lambda entry, table: self._reader.table(entry, table)[0])

    @cached_property
    def _converged_space(self) -> StateSpace:
        return self.varying.converged_space(self.job.analysis.mesh)

    @cached_property
    def coarse_space(self) -> StateSpace:
        return coarse_space(self.varying.probes(), self._converged_space)

    @cached_property
    def fine_space(self) -> StateSpace:
        entries = len(self.varying.conditions) * stored_entries(self._converged_space)
        return self.coarse_space if self.drivers and entries > _MOST_FINE_ENTRIES else self._converged_space

    def one_kernel(self, space: StateSpace) -> Demography:
        """With no year effects, and the environment at its means."""
        pooled = self.pooled(self.models[0])
        return Demography(pooled.model_on(space), pooled.parameters, space)

    @cached_property
    def start(self) -> Start:
        """That of the projection."""
        tables = self._tables if self.census is None else self._tables | {CENSUS: Rows(self.census)}
        return starting_point(self.job.analysis, tables, self.one_kernel(self.coarse_space))[0]

    @property
    def has_a_number(self) -> bool:
        """Whether the start is a real population, and not the hundred newborns that stand in for one."""
        asked = self.job.analysis.projection.model_fields_set & {"start", "individuals"}
        return bool(asked) or self.start.name == "observed"

    @property
    def widest(self) -> str:
        """The source of `resamples` that allows for most."""
        return BOTH_OVER_YEARS if BOTH_OVER_YEARS in self.resamples else BOTH

    def runs(self, varying: Varying, source: str, most: int) -> Runs:
        """For some of the replicates of one source."""
        resamples = self.resamples[source].first(affordable_members(varying, most))
        return Runs(varying.taking(resamples.years), resamples.states_drawn(varying))

    def _crowded_outlook(self) -> Outlook:
        """Here numbers matter, so a model with no census and no start begins at its equilibrium."""
        space = self.coarse_space
        demography = self.one_kernel(space)
        counts = self.start.counts(demography, smooth=False)[0]
        if not self.has_a_number and np.isfinite(
            settled := settle(demography.model, demography.parameters, space)[1][0]
        ):
            counts = settled * demography.kernel.dominant.stable[0]
        return Outlook(counts, float(counts[space.sized].sum()), self.job.analysis.risk.steps)

    @cached_property
    def outlook(self) -> Outlook:
        """From the last census, or the stable shares. With an environment or no census, `projection` goes first."""
        space = self.coarse_space
        analysis = self.job.analysis
        if self.varying.model.density_dependent:
            return self._crowded_outlook()
        if (self.drivers or self.census is None) and analysis.projection.model_fields_set & {"start", "individuals"}:
            counts = self.start.counts(self.one_kernel(space), smooth=False)[0]
            levels = self._levels(lambda _: counts)
            return Outlook(counts, float(counts[space.sized].sum()), analysis.risk.steps, levels)
        environment = self.varying.on(space)
        stable = (around_cycle(environment)[0] if environment.conditions.is_cycle else environment.dominant.stable)[0]
        if self.census is None or not (last := last_census(self.census, space)).counts.any():
            return Outlook(stable, np.nan, analysis.risk.steps)

        def by_state(seen: Population) -> Array:
            return seen.completed(seen.on(space), stable, space)

        return Outlook(by_state(last), float(last.counts.sum()), analysis.risk.steps, self._levels(by_state))

    def _levels(self, by_state: Callable[[Population], Array]) -> tuple[LevelStart, ...]:
        """Those of any permanent factors, each with the individuals that it had at the last census."""
        columns = {name: rows.frame.columns for name, rows in self._tables.items()}
        parts = subpopulations(self.models[0].model, self.census, environment_names(self.job.analysis, columns))
        starts = [(part, part.start(self.coarse_space)) for part in parts]
        return tuple(
            LevelStart(part.parameters_in, by_state(seen), float(seen.counts.sum()))
            for part, seen in starts
            if seen.counts.any()
        )

    def freedom(self, group: str) -> int | None:
        """Of the units that the yearly kernels are resampled by."""
        census = self.groups[group].tables.get(CENSUS)
        spec = self.job.analysis.bootstrap
        if census is None or group not in self.drawn[spec.unit]:
            return None
        return freedom_of(census, BootstrapSpec() if self.by_individual else spec)

    @property
    def by_individual(self) -> bool:
        """Whether to set aside `unit: year`, under which a year that was not drawn would have no kernel."""
        return self.job.analysis.bootstrap.unit == "year" and not np.isnan(self.years[0].year)

    @cached_property
    def parameters(self) -> dict[str, Array]:
        """The replicates of each group, as many as can be afforded; or none."""
        spec = self.job.analysis.bootstrap
        found = {}
        if any(solved.group not in self.drawn[spec.unit] or self.freedom(solved.group) == 0 for solved in self.models):
            return {}
        count = affordable_replicates(self.varying, self.coarse_space)
        for solved in self.models:
            if self.by_individual:
                scheme = Scheme(linked=Scheme.of(spec).linked)
                resampler = Resampler(solved.refitted(self.job, self.groups[solved.group]), scheme)
                found[solved.group] = resampler.block(spec.seed, solved.group, 0, min(count, BLOCK, spec.replicates))[0]
            else:
                found[solved.group] = self.drawn[spec.unit][solved.group].parameters[:count]
        return found

    def _members(self, parameters: Mapping[str, Array]) -> tuple[Member, ...]:
        kept = {year.year for year in self.years}
        years = [year for solved in self.models for year in self._years_of(solved, parameters[solved.group])]
        return tuple(year.member for year in years if year.year in kept or np.isnan(year.year))

    @cached_property
    def resamples(self) -> dict[str, Resamples]:
        """`both` has the years that were observed. `both_over_years` allows that others might have been."""
        if not self.parameters:
            return {}
        freedom = sum(self.freedom(solved.group) or 0 for solved in self.models) or None
        given = Resamples(self._members(self.parameters), freedom, int(self.random("replicates").integers(2**32)))
        found = {}
        if any((self.parameters[solved.group] != solved.estimate).any() for solved in self.models):
            found[BOTH] = given
        conditions = self.varying.conditions
        samples = [len(conditions.chains[place]) - 1 for place in conditions.observed]
        if self.fitted_effects and self.models[0].group in self.drawn["year"]:
            freedom = max(1, min([self.census_years - 1 - len(self.fitted_effects), *samples]))
            found[BOTH_OVER_YEARS] = replace(self._refitted_to_years(given), freedom=freedom, other_years=True)
        elif samples:
            found[BOTH_OVER_YEARS] = replace(given, freedom=min(samples), other_years=True)
        return found

    def _refitted_to_years(self, given: Resamples) -> Resamples:
        solved = self.models[0]
        if not solved.model.years:
            parameters = self.drawn["year"][solved.group].parameters[: len(given)]
            return replace(given, years=self._members({solved.group: parameters}))
        fit = solved.refitted(self.job, self.groups[solved.group])
        parameters, counts = refitted_to_years(fit, self.parameters[solved.group][:BLOCK], self.random("years"))
        drawn = years_drawn(counts, list(fit.tables[CENSUS].levels("year")[1]), [year.year for year in self.years])
        return replace(given, years=self._members({solved.group: parameters}), drawn_years=drawn)
