"""What every analysis starts from: a model, a batch of parameters, a state space, and the kernels that they give."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from ipmfit.analysis.cells import Cells
from ipmfit.analysis.events.cases import Case, cases_of
from ipmfit.analysis.events.reading import Events, read_events
from ipmfit.analysis.life_history.lifetimes import Lifetimes
from ipmfit.analysis.life_history.next_generation import net_reproductive_rate, newborns
from ipmfit.analysis.spectrum import leading_eigenvalues
from ipmfit.kernel.assembly import Kernel, build_kernel, growth_rates, rebuild_kernel
from ipmfit.kernel.states import StateSpace
from ipmfit.rates.model import Model
from ipmfit.rates.values import Change, RateValues
from ipmfit.types import Array


@dataclass(frozen=True)
class Demography:
    """The estimate is a batch of one, and bootstrap replicates are a larger one.

    Results have a row for each member. They are NaN where undefined, and infinite where a lifetime never ends.
    """

    model: Model
    parameters: Array
    space: StateSpace
    changes: tuple[Change, ...] = ()  # those of a scenario
    reading: Events | None = None  # that of the estimate, so that its replicates are all read alike

    @cached_property
    def kernel(self) -> Kernel:
        return build_kernel(self.model, self.parameters, self.space, self.changes)

    @cached_property
    def eigenvalues(self) -> Array:
        """The two of largest modulus."""
        return leading_eigenvalues(self.kernel.K, self.kernel.dominant.value)

    @cached_property
    def lifetimes(self) -> Lifetimes:
        return Lifetimes(self.kernel.survival, self.kernel.rate("survival"))

    @cached_property
    def newborns(self) -> Array:
        return newborns(self.kernel, self.lifetimes)

    @cached_property
    def R0(self) -> Array:
        return net_reproductive_rate(self.kernel, self.lifetimes, self.newborns)

    @cached_property
    def events(self) -> Events:
        return self.reading or read_events(self.model, self.parameters[0], self.changes)

    @cached_property
    def cases(self) -> list[Case]:
        """Each way in which an individual's year can go, in each stage."""
        found = []
        for stage, year in self.events.items():
            values = RateValues(self.model, self.parameters, self.space.at(stage), changes=self.changes)
            found += cases_of(year, values, self.kernel)
        return found

    @cached_property
    def cells(self) -> Cells:
        """For the tables of a batch of one."""
        return Cells(self.space, self.kernel.dominant.stable[0])

    def growth_rates(self) -> Array:
        """λ alone, for a batch of any size."""
        return growth_rates(self.model, self.parameters, self.space, self.changes)

    def on(self, space: StateSpace) -> "Demography":
        return self if space == self.space else replace(self, space=space)

    def altered(self, touched: set[str], parameters: Array, changes: Sequence[Change] = ()) -> Kernel:
        """The kernel after a change to some rates or named parameters. It is not checked."""
        return rebuild_kernel(self.kernel, self.model, parameters, (*self.changes, *changes), touched)
