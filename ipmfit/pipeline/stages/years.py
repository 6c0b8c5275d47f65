"""From the yearly kernels: λ by year, the stochastic growth rate and its elasticities, and risk."""

import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from ipmfit.analysis.comparison.meshes import Member, coarse_space, shared_space
from ipmfit.analysis.projection.populations import last_census
from ipmfit.analysis.years.elasticities import stochastic_elasticities
from ipmfit.analysis.years.environment import Environment
from ipmfit.analysis.years.growth import precise_growth, steps_to_forget, tuljapurkar
from ipmfit.analysis.years.parameters import parameters_by_year
from ipmfit.analysis.years.records import counts_by_year
from ipmfit.analysis.years.risk import log_changes, population_table, risk_table
from ipmfit.analysis.years.series import (
    Year,
    fallback_notices,
    omission_notices,
    recruitment_notices,
    series_name,
    thin_year_notices,
)
from ipmfit.kernel.states import StateSpace
from ipmfit.kernel.tables import describe_states
from ipmfit.messages import Notice, listed
from ipmfit.pipeline import stored
from ipmfit.pipeline.job import Job
from ipmfit.rates.groups import Group
from ipmfit.rates.rows import CENSUS
from ipmfit.spec.numerics import BootstrapSpec
from ipmfit.types import Array
from ipmfit.uncertainty.differences import freedom_of
from ipmfit.uncertainty.intervals import Interval, interval
from ipmfit.uncertainty.resampling import BLOCK, Resampler, Scheme
from ipmfit.uncertainty.years import (
    BOTH,
    BOTH_OVER_YEARS,
    YearReplicates,
    affordable_replicates,
    growth_notices,
    replicate_years,
)

_FEW_STATES = 100  # up to here, elasticities are worked out on the fine mesh
_RISK_RUNS = (1000, 10_000)
_RISK_WORK = 3e9  # entries of the kernel × runs × steps


def run(job: Job) -> None:
    solved, series = {own.group: own for own in stored.solved(job)}, dict[str, list[Group]]()
    for group in stored.groups(job).values():
        series.setdefault(series_name(group.levels), []).append(group)
    drawn, asked = stored.replicates(job), bool(job.analysis.risk.model_fields_set)
    for name, groups in series.items():
        models = [solved[group.name] for group in groups if group.name in solved]
        if not (asked or "year" in job.analysis.by or any(own.model.years for own in models)):
            continue
        if any(own.model.density_dependent for own in models):
            finding = "Yearly kernels, stochastic growth and risk are not worked out for a density-dependent model."
            job.warn(name, Notice("no-years", finding, "Replace total() by a number to study one density."))
        elif (one := _Series(job, name, {group.name: group for group in groups}, models, drawn)).years:
            one.store()


@dataclass
class _Series:
    """One population through its years."""

    job: Job
    name: str
    groups: dict[str, Group]
    models: list[stored.Solved]
    drawn: dict[str, stored.Replicates]

    @cached_property
    def years(self) -> list[Year]:
        """Those that have a kernel."""
        years = [year for own in self.models for year in self._years_of(own)]
        kept = [year for year in years if year.member.kernel(year.member.space).valid[0]]
        expected = {float(group.levels["year"]) for group in self.groups.values() if "year" in group.levels}
        if self._census is not None and any(own.model.years for own in self.models):
            expected |= set(self._census["year"].dropna())
        omitted = (expected | {year.year for year in years}) - {year.year for year in kept}
        self.job.warn(self.name, *omission_notices(sorted(omitted), len(kept)))
        return kept

    def _years_of(self, own: stored.Solved, replicates: Array | None = None) -> list[Year]:
        parameters = own.estimate[None] if replicates is None else replicates
        pooled = Member(own.model, parameters, own.space, own.solver.coarsest_points)
        if not own.model.years:
            return [Year(float(own.levels.get("year", np.nan)), own.group, pooled)]
        found = parameters_by_year(pooled, counts_by_year(self.groups[own.group].tables[CENSUS].frame, own.space))
        if replicates is None:
            self.job.warn(self.name, *fallback_notices(found.pooled))
        return [Year(year, own.group, pooled.taking(batch)) for year, batch in found.parameters.items()]

    def store(self) -> None:
        if not np.isnan(self.years[0].year):
            self.job.add("lambda_by_year", list(self._by_year()), self.name)
        if len(self.years) > 1:
            self._growth()
        if len(self.years) > 1 or self.job.analysis.risk.model_fields_set:
            self._risk()

    def _random(self, purpose: str) -> np.random.Generator:
        names = (zlib.crc32(text.encode()) for text in (self.name, purpose))
        return np.random.default_rng([self.job.analysis.bootstrap.seed, *names])

    @cached_property
    def _members(self) -> list[Member]:
        return [year.member for year in self.years]

    def _on(self, space: StateSpace) -> tuple[StateSpace, Environment]:
        return space, Environment([member.kernel(space).K for member in self._members])

    @cached_property
    def _fine(self) -> tuple[StateSpace, Environment]:
        return self._on(shared_space(self._members, self.job.analysis.mesh.tolerance))

    @cached_property
    def _coarse(self) -> tuple[StateSpace, Environment]:
        return self._on(coarse_space(self._members, self._fine[0]))

    @cached_property
    def _census(self) -> pd.DataFrame | None:
        frames = [group.tables[CENSUS].frame for group in self.groups.values() if CENSUS in group.tables]
        return pd.concat(frames) if frames else None

    @cached_property
    def _start(self) -> tuple[Array, float]:
        """Counts by state, and how many individuals have a size. Without a census, the stable shares and NaN."""
        space, stable = self._coarse[0], self._coarse[1].dominant.stable[0]
        if self._census is None or not (last := last_census(self._census, space)).counts.any():
            return stable, np.nan
        return last.completed(last.on(space), stable, space), float(last.counts.sum())

    def _freedom(self, group: str) -> int | None:
        """Of the units that the yearly kernels are resampled by."""
        census, spec = self.groups[group].tables.get(CENSUS), self.job.analysis.bootstrap
        if census is None or group not in self.drawn:
            return None
        return freedom_of(census, BootstrapSpec() if self._by_individual else spec)

    @property
    def _by_individual(self) -> bool:
        """Whether to set aside `unit: year`, under which a year that was not drawn would have no kernel."""
        return self.job.analysis.bootstrap.unit == "year" and not np.isnan(self.years[0].year)

    def _parameters(self, own: stored.Solved, count: int) -> Array:
        if not self._by_individual:
            return self.drawn[own.group].parameters[:count]
        spec = self.job.analysis.bootstrap
        resampler = Resampler(own.refitted(self.job, self.groups[own.group]), Scheme(linked=Scheme.of(spec).linked))
        return resampler.block(spec.seed, own.group, 0, min(count, BLOCK, spec.replicates))[0]

    @cached_property
    def _replicates(self) -> YearReplicates | None:
        if any(own.group not in self.drawn or self._freedom(own.group) == 0 for own in self.models):
            return None
        space, kept = self._coarse[0], {year.year for year in self.years}
        count = affordable_replicates(space, len(self.years))
        years = [year for own in self.models for year in self._years_of(own, self._parameters(own, count))]
        members = [year.member for year in years if year.year in kept or np.isnan(year.year)]
        found = replicate_years(
            members, space, self._start[0], self.job.analysis.risk.steps, self._random("replicates")
        )
        self.job.warn(self.name, *found.notices())
        return found if found.usable else None

    def _by_year(self) -> Iterator[dict[str, float]]:
        solved = {own.group: own for own in self.models}
        freedoms = {group: self._freedom(group) for group in solved}
        for index, year in enumerate(self.years):
            own, values = solved[year.group], np.zeros(0)
            value = own.solver.growth_rates(own.model, year.member.parameters)[0][0] if own.model.years else own.value
            if not own.model.years and freedoms[year.group] and not self._by_individual:
                values = self.drawn[year.group].values
            elif self._replicates:
                values = self._replicates.values[:, index]
            found = interval(values, self.job.analysis.bootstrap.level, freedom=freedoms[year.group])
            row = {"year": year.year, "lambda": value, "lower": found.lower, "upper": found.upper}
            yield row | {"replicates": int(np.sum(~np.isnan(values)))}

    def _growth(self) -> None:
        job, name, drawn, level = self.job, self.name, self._replicates, self.job.analysis.bootstrap.level
        space, environment = self._fine
        burn_in = steps_to_forget(environment)
        value, error = precise_growth(environment, burn_in, self._random("growth"))
        approximate = float(tuljapurkar(environment)[0])
        freedom = sum(self._freedom(own.group) or 0 for own in self.models)
        given = interval(drawn.growth[BOTH], level, freedom=freedom) if drawn else Interval()
        job.quantity(name, "stochastic_lambda", value, given.lower, given.upper)
        job.quantity(name, "stochastic_lambda_error", error)
        over_years = (
            interval(drawn.growth[BOTH_OVER_YEARS], level, freedom=len(self.years) - 1) if drawn else Interval()
        )
        if drawn:
            job.quantity(name, "stochastic_lambda_over_years", value, over_years.lower, over_years.upper)
        job.quantity(name, "stochastic_lambda_tuljapurkar", approximate)
        found = interval(drawn.mean_values, level, freedom=freedom) if drawn else Interval()
        job.quantity(name, "lambda_mean_kernel", environment.dominant.value[0], found.lower, found.upper)
        job.warn(name, *growth_notices(value, approximate, len(self.years), over_years, drawn))
        if self._census is not None:
            job.warn(name, *recruitment_notices(self.years, space, self._census))
            job.warn(name, *thin_year_notices(self.years, self._census))
        if value > 0:
            self._elasticities(burn_in)
        else:
            job.quantity(name, "stochastic_elasticity_survival", np.nan)

    def _elasticities(self, burn_in: int) -> None:
        space = (self._fine if self._fine[0].states <= _FEW_STATES else self._coarse)[0]
        states = describe_states(space).to_dict("list")
        found = list(stochastic_elasticities(self._members, space, burn_in, self._random("elasticities")))
        for own in found:
            named, total = {"of": own.kind, "name": own.name}, own.by_state.sum()
            row = {"elasticity": total, "error": own.error, "to_mean": own.to_mean, "to_spread": total - own.to_mean}
            self.job.add("stochastic_elasticities", [named | row], self.name)
            shares = space.summed_by_size(own.by_state)
            by_size = named | states | {"elasticity": shares, "density": shares / states["width"]}
            self.job.add("stochastic_elasticities_by_size", by_size, self.name)
        surviving = sum(own.by_state.sum() for own in found if own.kind == "survival")
        self.job.quantity(self.name, "stochastic_elasticity_survival", surviving)

    def _risk(self) -> None:
        job, name, spec = self.job, self.name, self.job.analysis.risk
        (space, environment), (start, individuals), varies = self._coarse, self._start, len(self.years) > 1
        thresholds = tuple(text for text in spec.threshold if text.endswith("%") or not np.isnan(individuals))
        job.warn(name, *self._risk_notices(thresholds))
        if not thresholds:
            return
        runs = int(np.clip(_RISK_WORK / (space.entries * spec.steps), *_RISK_RUNS)) if varies else 1
        alone = log_changes(environment, start, space, runs=runs, steps=spec.steps, random=self._random("risk"))
        sources = {"years" if varies else "none": alone} | (self._replicates.changes if self._replicates else {})
        step = job.analysis.census.step if job.analysis.census else 1
        last = np.nan if self._census is None else self._census["year"].max() + step
        for source, changes in sources.items():
            risk = risk_table(changes, thresholds, individuals)
            numbers = population_table(changes, individuals, job.analysis.bootstrap.level)
            for table, rows in {"risk": risk, "risk_population": numbers}.items():
                rows.insert(0, "source", source)
                rows.insert(rows.columns.get_loc("step") + 1, "year", last + step * rows["step"])
                job.add(table, rows, name)

    def _risk_notices(self, thresholds: tuple[str, ...]) -> Iterator[Notice]:
        individuals = self._start[1]
        if dropped := [text for text in self.job.analysis.risk.threshold if text not in thresholds]:
            finding = (
                f"No census gives a number of individuals to start from, so there is no risk for {listed(dropped)}."
            )
            yield Notice("risk-threshold", finding, "Give a share, as in `risk: {threshold: 10%}`.")
        if passed := [text for text in thresholds if not text.endswith("%") and float(text) > individuals]:
            finding = f"The last census has {individuals:,.0f} individuals, which is already below {listed(passed)}."
            yield Notice("risk-threshold", finding, "A threshold counts the censused plots only. Try `threshold: 10%`.")
        if len(self.years) == 1:
            doubt = "only the doubt about the rates" if self._replicates else "no variation at all, and is 0 or 1"
            finding = f"The model is the same in every year, so the risk includes {doubt}. Bad years would add to it."
            remedy = "Add year effects, as in `survival: {fit: survival ~ size + (1 | year)}`, or use `by: year`."
            yield Notice("risk-without-years", finding, remedy)
