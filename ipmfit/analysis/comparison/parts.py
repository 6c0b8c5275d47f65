"""The parts in which two groups' models can differ, and models that take some parts from each."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ipmfit.analysis.comparison.meshes import Member
from ipmfit.kernel.states import StateSpace
from ipmfit.messages import listed
from ipmfit.rates.model import COVARIATES, LIFE_CYCLE, Given, Key, Model, free_names
from ipmfit.types import Array


@dataclass(frozen=True)
class Part:
    """What is swapped as one."""

    name: str
    rates: tuple[str, ...] = ()
    covariate: str | None = None
    mix: bool = False  # the shares of the factors' levels

    def owns(self, key: Key) -> bool:
        if key.rate != COVARIATES:
            return key.rate in self.rates
        return self.mix if key.kind == "share" else key.term == self.covariate

    def bears_on(self, names: set[str], factors: set[str]) -> bool:
        return bool(names & {*self.rates, self.covariate}) or (self.mix and bool(names & factors))


def parts_of(group: Model, reference: Model) -> list[Part]:
    """All that can differ. Rates with factors go together where the groups have different levels, as of plots."""
    models = (group, reference)
    keys = [*group.keys, *reference.keys]
    owners = {key.rate for key in keys}

    def can_differ(name: str) -> bool:
        rate = group.rates[name]
        sized = isinstance(rate, Given) and set(free_names(rate.expression or "1")) & set(group.state_names)
        return name in owners or not isinstance(rate, Given) or bool(sized)

    names = [name for name in group.rates if can_differ(name)]
    if LIFE_CYCLE in owners or any(set(free_names(path.rate)) & set(group.state_names) for path in group.paths):
        names.append(LIFE_CYCLE)
    factors = list(dict.fromkeys([*group.factors, *reference.factors]))
    tied = []
    if (group.factors, group.mix) != (reference.factors, reference.mix):
        tied = [name for name in names if any(model.uses(name) & set(factors) for model in models)]
    parts = [Part(name, (name,)) for name in names if name not in tied]
    if factors:
        parts.append(Part(" + ".join([*tied, f"mix of {listed(factors)}"]), tuple(tied), mix=True))
    covariates = dict.fromkeys(key.term for key in keys if key.rate == COVARIATES and key.kind == "statistic")
    return parts + [Part(f"mean of {name}", covariate=name) for name in covariates]


class Hybrids:
    """The reference's model, with some parts of the group's."""

    def __init__(self, group: Member, reference: Member, space: StateSpace) -> None:
        self.group, self._group_parameters = _apart_from(group, reference.model, space)
        self.reference, self._reference_parameters = _apart_from(reference, group.model, space)

    def bearing_on(self, parts: Sequence[Part], *used: str) -> list[Part]:
        """The parts that some names depend on."""
        names = self.group.uses(*used) | self.reference.uses(*used)
        return [part for part in parts if part.bears_on(names, {*self.group.factors, *self.reference.factors})]

    def swapping(self, swapped: Sequence[Part]) -> tuple[Model, Array]:
        group, reference = self.group, self.reference

        def source(rate: str) -> Model:
            return group if any(rate in part.rates for part in swapped) else reference

        def is_swapped(key: Key) -> bool:
            return any(part.owns(key) for part in swapped)

        # Where the groups chose different candidates, a covariate may be known to one of them only.
        columns = {}
        for key, values in zip(reference.keys, self._reference_parameters.T, strict=True):
            if not is_swapped(key) or key.kind == "statistic":
                columns[key] = values
        for key, values in zip(group.keys, self._group_parameters.T, strict=True):
            if is_swapped(key) or (key.kind in ("parameter", "statistic") and key not in columns):
                columns[key] = values
        model = replace(
            group if any(part.mix for part in swapped) else reference,
            rates={name: source(name).rates[name] for name in group.rates},
            keys=tuple(columns),
            levels=reference.levels | group.levels,
            held={name: source(name).held[name] for name in (*group.rates, LIFE_CYCLE) if name in source(name).held},
        )
        return model, np.column_stack([self._group_parameters[:, :0], *columns.values()])


def _apart_from(member: Member, other: Model, space: StateSpace) -> tuple[Model, Array]:
    """A rate that is fitted to all groups differs by its random effects, so they go into its coefficients."""
    model = member.model_on(space)
    parameters = member.parameters
    shared = {column: level for column, level in model.levels.items() if other.levels.get(column) == level}
    for column in (column for column in model.levels if column not in shared):
        parameters = model.at(parameters, column, model.levels[column])
    return replace(model, levels=shared), parameters
