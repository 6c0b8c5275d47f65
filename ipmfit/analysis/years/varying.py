"""A model in its environment: a batch of parameter vectors for each condition, and the kernels that they give."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ipmfit.analysis.comparison.meshes import Member, shared_space
from ipmfit.analysis.demography import Demography
from ipmfit.analysis.years.conditions import FITTED_YEARS, Conditions, combined, fitted_years
from ipmfit.analysis.years.environment import Environment
from ipmfit.analysis.years.thresholds import thresholds
from ipmfit.kernel.assembly import batches
from ipmfit.kernel.matrices import Dense, Matrix
from ipmfit.kernel.states import StateSpace
from ipmfit.messages import InputError
from ipmfit.rates.environment.drivers import Draw, Driver
from ipmfit.rates.model import COVARIATES, Model, Path
from ipmfit.rates.values import Change
from ipmfit.spec.numerics import MeshSpec
from ipmfit.types import Array

_FEW_STATES = 200  # up to here, a kernel over ages or traits is quicker written out
_MOST_ENTRIES = 150_000_000  # of all conditions' kernels
_ENTRIES_AT_ONCE = 3_000_000
MANY_CONDITIONS = 120  # beyond this, it is less work to build a run's kernels step by step
_PROBES = 8
_FEW_POINTS = 200

Edit = Callable[[Model, Array], Array]


@dataclass(frozen=True)
class Varying:
    years: tuple[Member, ...]  # the fitted years; or the one model, if it has no year effects
    drivers: tuple[Driver, ...]
    conditions: Conditions
    edits: tuple[Edit, ...] = ()  # made to the parameters once the conditions are set
    changes: tuple[Change, ...] = ()

    @classmethod
    def of(cls, years: Sequence[Member], drivers: Sequence[Driver] = ()) -> "Varying":
        """Each year is a batch of one: see `taking`."""
        breaks = {driver.entry: thresholds(driver, years[0], drivers) for driver in drivers if isinstance(driver, Draw)}
        return cls(tuple(years), tuple(drivers), combined([fitted_years(len(years)), *drivers], breaks))

    @property
    def model(self) -> Model:
        return self.years[0].model

    @property
    def members(self) -> int:
        return len(self.years[0].parameters)

    @property
    def varies(self) -> bool:
        return len(self.years) > 1 or bool(self.drivers)

    @property
    def has_trend(self) -> bool:
        return any(chain.trends for chain in self.conditions.chains)

    @property
    def from_one_fit(self) -> bool:
        """Under `by: year`, each year has its own."""
        return all(year.model is self.model for year in self.years)

    @property
    def has_many_conditions(self) -> bool:
        return len(self.conditions) > MANY_CONDITIONS and bool(self.drivers) and self.from_one_fit

    def taking(self, years: Sequence[Member]) -> "Varying":
        """In the same conditions, with other parameters for the years, such as their replicates."""
        return replace(self, years=tuple(years))

    def with_drivers(self, drivers: Sequence[Driver]) -> "Varying":
        return replace(Varying.of(self.years, drivers), edits=self.edits, changes=self.changes)

    def with_parameters(self, edit: Edit) -> "Varying":
        return replace(self, edits=(*self.edits, edit))

    def with_changes(self, changes: Sequence[Change]) -> "Varying":
        return replace(self, changes=(*self.changes, *changes))

    def at_step(self, step: float) -> "Varying":
        """As if any trend stopped there."""
        return replace(self, conditions=self.conditions.at_step(step))

    def _alike(self) -> Iterator[tuple[Array, Member]]:
        """Conditions that differ only in numbers, and their parameters, with the members of each condition together."""
        values = self.conditions.values
        factors = [name for chain in self.conditions.chains for name in chain.factors]
        alike = defaultdict(list)
        for condition, key in enumerate(zip(*(values[name] for name in (FITTED_YEARS, *factors)), strict=True)):
            alike[key].append(condition)
        for (year, *levels), conditions in alike.items():
            model, parameters = self.years[year].model, self.years[year].parameters
            for name, level in zip(factors, levels, strict=True):
                parameters = model.at(parameters, name, level)
            parameters = np.tile(parameters, (len(conditions), 1))
            for name in set(values) - {FITTED_YEARS, *factors}:
                parameters[:, model.place[COVARIATES, name]] = np.repeat(values[name][conditions], self.members)
            for edit in self.edits:
                parameters = edit(model, parameters)
            yield np.array(conditions), self.years[year].taking(parameters)

    @cached_property
    def parameters(self) -> Array:
        """Conditions × members × parameters, where all the years have one model."""
        found = np.empty((len(self.conditions), *self.years[0].parameters.shape))
        for conditions, member in self._alike():
            found[conditions] = member.parameters.reshape(len(conditions), *found.shape[1:])
        return found

    def demographies(self, space: StateSpace) -> Iterator[tuple[Array, Array, Demography]]:
        """Batch by batch: the condition and the member of each row, and their kernels."""
        for conditions, member in self._alike():
            model = member.model_on(space)
            rows = np.arange(len(member.parameters))
            for batch in batches(model, rows, space) if _is_small(space) else rows[:, None]:
                demography = Demography(model, member.parameters[batch], space, self.changes)
                yield conditions[batch // self.members], batch % self.members, demography

    def on(self, space: StateSpace, wanted: Callable[[Path], bool] = lambda _: True) -> Environment:
        """The kernels, or the part of them from some paths. A condition in which a rate makes no sense is refused."""
        environment, faults = self._built(space, wanted)
        if faults:
            raise next(iter(faults.values()))
        return environment

    def valid_batches(self, space: StateSpace) -> Iterator[tuple[Array, Environment]]:
        """A few members at a time, leaving out those that lack a kernel for some condition."""
        size = max(1, _ENTRIES_AT_ONCE // (max(len(self.conditions), 10) * space.states**2)) if _is_small(space) else 1
        for start in range(0, self.members, size):
            members = np.arange(start, min(start + size, self.members))
            environment, faults = self.some(members)._built(space, lambda _: True)
            valid = ~np.isin(np.arange(len(members)), list(faults))
            if valid.all():
                yield members, environment
            elif valid.any():
                yield members[valid], replace(environment, kernels=np.asarray(environment.kernels)[:, valid])

    def some(self, members: Array) -> "Varying":
        return self.taking([year.taking(year.parameters[members]) for year in self.years])

    def _built(self, space: StateSpace, wanted: Callable[[Path], bool]) -> tuple[Environment, dict[int, InputError]]:
        """With a fault for each member that has one."""
        count = len(self.conditions)
        if count * stored_entries(space) > _MOST_ENTRIES and self.drivers and space.form != "banded":
            cause = f"{count:,} conditions, each with a kernel over {space.states:,} states, need too much memory."
            raise InputError(cause, place="environment", fix="Use fewer rows or entries, or fewer `mesh.points`.")
        small = np.empty((count, self.members, space.states, space.states)) if _is_small(space) else None
        large, faults = dict[int, Matrix](), dict[int, InputError]()
        for conditions, members, demography in self.demographies(space):
            kernel = demography.kernel
            if small is None:
                large[int(conditions[0])] = kernel.matrix(wanted)
            else:
                small[conditions, members] = _written_out(kernel.matrix(wanted))
            if kernel.fault:
                fault = self._in_condition(kernel.fault, int(conditions[np.argmin(kernel.valid)]))
                faults = dict.fromkeys(members[~kernel.valid].tolist(), fault) | faults
        kernels = [large[condition] for condition in range(count)] if small is None else small
        return Environment(kernels, self.conditions), faults

    def _in_condition(self, fault: InputError, condition: int) -> InputError:
        if not self.drivers:
            return fault
        fix = fault.fix
        if any(isinstance(driver, Draw) for driver in self.drivers):
            fix += " To keep a drawn covariate in range, give it `truncate: [lower, upper]`."
        return InputError(f"with {self.conditions.described(condition)}, {fault.cause}", place="environment", fix=fix)

    def converged_space(self, spec: MeshSpec) -> StateSpace:
        """The rule that suits average conditions may do so by accident, where little reaches the bounds.

        Gauss-Legendre's does not mind that, so it is tried first.
        """
        probes = self.probes()
        if self.drivers and spec.rule == "auto" and probes[0].coarsest_points < probes[0].space.points <= _FEW_POINTS:
            tried = [replace(probe, space=replace(probe.space, rule="gauss-legendre")) for probe in probes]
            if (space := shared_space(tried, spec.tolerance)).points <= _FEW_POINTS:
                return space
        return shared_space(probes, spec.tolerance)

    def probes(self) -> list[Member]:
        """Those that a mesh must suit: every fitted year; or else conditions of all kinds, bar the very rare."""
        if not self.drivers:
            return list(self.years)
        shares = self.conditions.shares
        usual = np.flatnonzero(shares >= 0.01 * shares.max())
        chosen = set(usual[:: max(1, len(usual) // _PROBES)])
        for name, values in self.conditions.values.items():
            if values.dtype == object or name == FITTED_YEARS:
                chosen.update(usual[np.unique(values[usual].astype(str), return_index=True)[1]])
            else:
                chosen.update(usual[[values[usual].argmin(), values[usual].argmax()]])
        found = [
            member.taking(member.parameters[np.isin(conditions, list(chosen))]) for conditions, member in self._alike()
        ]
        return [member for member in found if len(member.parameters)]


def _is_small(space: StateSpace) -> bool:
    return space.form == "dense" or space.states <= _FEW_STATES


def stored_entries(space: StateSpace) -> int:
    return space.states**2 if _is_small(space) else space.entries


def _written_out(matrix: Matrix) -> Array:
    if isinstance(matrix, Dense):
        return matrix.entries
    return np.stack([matrix.times(start[None]) for start in np.eye(matrix.shape[1])], axis=2)
