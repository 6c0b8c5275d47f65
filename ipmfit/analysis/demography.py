"""What every analysis starts from: a model, a batch of parameters, a mesh, and the kernels that they give."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ipmfit.analysis.life_history.lifetimes import Lifetimes
from ipmfit.analysis.life_history.next_generation import newborns
from ipmfit.analysis.spectrum import leading_eigenvalues
from ipmfit.kernel.assembly import Kernel, build_kernel, discretise, growth_rates
from ipmfit.kernel.flows import unmeshed_flows
from ipmfit.kernel.mesh import Mesh
from ipmfit.rates.model import Model
from ipmfit.rates.values import Change
from ipmfit.types import Array


@dataclass(frozen=True)
class Demography:
    """The estimate is a batch of one, and bootstrap replicates are a larger one.

    Results have a row for each member. They are NaN where undefined, and infinite where a lifetime never ends.
    """

    model: Model
    parameters: Array
    mesh: Mesh
    changes: tuple[Change, ...] = ()  # those of a scenario

    @cached_property
    def kernel(self) -> Kernel:
        return build_kernel(self.model, self.parameters, self.mesh, self.changes)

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

    def growth_rates(self) -> Array:
        """λ alone, for a batch of any size."""
        return growth_rates(self.model, self.parameters, self.mesh, self.changes)

    def on(self, mesh: Mesh) -> "Demography":
        return self if mesh == self.mesh else replace(self, mesh=mesh)

    def altered(self, touched: set[str], parameters: Array, changes: Sequence[Change] = ()) -> Kernel:
        """The kernel after a change to some rates or named parameters.

        Distributions of sizes that depend on none of them are not discretised again, which is most of the work.
        Unlike `build_kernel`, this leaves a member that is not valid as it is.
        """
        with np.errstate(all="ignore"):
            flows, valid, fault = unmeshed_flows(self.model, parameters, self.mesh, (*self.changes, *changes))
            meshed = []
            for flow, old in zip(flows, self.kernel.flows, strict=True):
                sizes = flow.distribution if flow.path.size and touched & self.model.uses(flow.path.size) else None
                meshed.append(replace(flow, arrivals=discretise(sizes, self.mesh) if sizes else old.arrivals))
        return Kernel(self.mesh, tuple(meshed), valid, fault)
