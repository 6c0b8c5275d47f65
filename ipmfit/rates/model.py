"""A model: a life cycle over named rates, and the layout of one vector of parameters.

Fitted and published models have this same form. The parameters themselves are kept apart, as an array with a
row for each member of a batch, so that one model serves the estimate, the bootstrap and every perturbation.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal

import numpy as np

from ipmfit.messages import InputError
from ipmfit.rates.design import Design
from ipmfit.rates.families import FAMILIES
from ipmfit.rates.rows import label
from ipmfit.spec.expressions import CENSUS_STATISTICS, names, parse
from ipmfit.spec.formulas import Formula
from ipmfit.spec.rates import SIZE
from ipmfit.types import Array

# Parameters that belong to no rate are filed under these names.
PARAMETERS, COVARIATES, LIFE_CYCLE = "parameters", "covariates", "life_cycle"
SIZE_NAMES = (SIZE, "parent_size")  # in a kernel, a recruit's parent is the individual that the column is about

Level = str | float
Kind = Literal["coefficient", "parameter", "statistic", "share", "random sd", "random effect", "yearly", "total"]


@dataclass(frozen=True)
class Key:
    """What one element of the parameter vector is."""

    rate: str
    term: str
    kind: Kind = "coefficient"


@dataclass(frozen=True)
class Path:
    name: str
    kind: Literal["survival", "reproduction"]
    rate: str
    size: str | None = None
    source: str = SIZE
    target: str = SIZE


@dataclass(frozen=True)
class Given:
    """A rate that is an expression. With none, it is the parameter `value`, which has a standard error."""

    expression: str | None
    form: Literal["given"] = "given"


@dataclass(frozen=True)
class GivenComponent:
    family: str
    values: tuple[str, ...]  # an expression for each of the family's parameters
    weight: str = "1"


@dataclass(frozen=True)
class GivenDistribution:
    components: tuple[GivenComponent, ...]
    form: Literal["distribution"] = "distribution"


@dataclass(frozen=True)
class Fitted:
    family: str
    designs: tuple[Design, ...]  # one for each of the family's parameters
    where: str | None = None
    trials: str | None = None
    table: str = "census"
    form: Literal["fitted"] = "fitted"

    @property
    def formula(self) -> Formula:
        """Of the family's first parameter: the one that has the response."""
        return self.designs[0].parsed

    @property
    def predictors(self) -> list[str]:
        """The columns that any of the family's parameters depends on."""
        return list(dict.fromkeys(name for design in self.designs for name in design.parsed.predictors))

    @cached_property
    def terms(self) -> list[list[str]]:
        """The names of the coefficients, for each of the family's parameters.

        A constant parameter after the first is kept on its natural scale, as `sd` or `theta`.
        """
        first, *others = zip(FAMILIES[self.family].parameters, self.designs, strict=True)
        return [first[1].names()] + [
            [parameter.name] if design.is_constant else [f"log_{parameter.name}:{name}" for name in design.names()]
            for parameter, design in others
        ]


Rate = Given | GivenDistribution | Fitted


def expressions_of(rate: Rate) -> list[str]:
    if isinstance(rate, GivenDistribution):
        return [text for component in rate.components for text in (component.weight, *component.values)]
    return [rate.expression] if isinstance(rate, Given) and rate.expression else []


def free_names(expression: str) -> list[str]:
    """The names that an expression takes from the individual, not from the census or the population."""
    return names(parse(expression, rate=True), skip=(*CENSUS_STATISTICS, "total"))


def level_term(column: str, level: Level) -> str:
    return f"{column}[{label(level)}]"


def yearly_term(term: str, year: float) -> str:
    return f"{term} in {label(year)}"


@dataclass(frozen=True)
class Model:
    paths: tuple[Path, ...]
    rates: dict[str, Rate]
    keys: tuple[Key, ...]
    bounds: tuple[float, float]  # the range of the census, until `within` sets others
    levels: dict[str, Level] = field(default_factory=dict)  # factors that the user set to one level
    factors: tuple[str, ...] = ()  # factors that are mixed
    mix: tuple[tuple[Level, ...], ...] = ()  # their combinations; each has a share among the parameters
    years: tuple[float, ...] = ()  # the years that have a kernel of their own
    # Rates that keep their value at these sizes beyond them. Models with different bounds can then share a mesh.
    held: dict[str, tuple[float, float]] = field(default_factory=dict)

    @cached_property
    def place(self) -> dict[tuple[str, str], int]:
        """Where each (rate, term) is in the parameter vector."""
        return {(key.rate, key.term): index for index, key in enumerate(self.keys)}

    def places(self, *kinds: Kind) -> list[int]:
        return [index for index, key in enumerate(self.keys) if key.kind in kinds]

    @cached_property
    def stages(self) -> tuple[str, ...]:
        """The discrete stages."""
        ends = (end for path in self.paths for end in (path.source, path.target))
        return tuple(dict.fromkeys(end for end in ends if end != SIZE))

    @property
    def density_dependent(self) -> bool:
        return bool(self.places("total"))

    @property
    def distributions(self) -> list[str]:
        """The rates that give sizes."""
        return list(dict.fromkeys(path.size for path in self.paths if path.size))

    def within(self, bounds: Literal["auto"] | tuple[float, float]) -> "Model":
        if bounds != "auto":
            return replace(self, bounds=bounds)
        if not self.bounds[0] < self.bounds[1]:
            cause = "there is no range of sizes in a census to take the bounds from."
            raise InputError(cause, place="mesh.bounds", fix="Give them: `mesh: {bounds: [lower, upper]}`.")
        return self

    def uses(self, *used: str) -> set[str]:
        """These names, and all the rates, covariates and parameters that they depend on."""
        found = set(used)
        for name in used:
            rate = self.rates.get(name)
            if isinstance(rate, Fitted):
                found.update(rate.predictors)
            elif rate is not None:
                found |= self.uses(*(inner for text in expressions_of(rate) for inner in free_names(text)))
        return found

    def mixture(self, parameters: Array, *used: str) -> Iterator[tuple[dict[str, Level], Array]]:
        """Each combination of the factors that some names depend on, and its share for each member of a batch."""
        relevant = self.uses(*used) & set(self.factors) if self.factors else set()
        if not relevant:
            yield {}, np.ones((1, 1))
            return
        members: dict[tuple[tuple[str, Level], ...], list[int]] = {}
        for levels, index in zip(self.mix, self.places("share"), strict=True):
            pairs = tuple(pair for pair in zip(self.factors, levels, strict=True) if pair[0] in relevant)
            members.setdefault(pairs, []).append(index)
        for pairs, indices in members.items():
            share = parameters[:, indices].sum(axis=1, keepdims=True)
            if share.any():
                yield dict(pairs), share

    def at(self, parameters: Array, name: str, value: Level) -> Array:
        """A batch with one covariate, factor or named parameter set to a value."""
        changed = parameters.copy()
        for owner in (PARAMETERS, COVARIATES):
            if (owner, name) in self.place:
                changed[:, self.place[owner, name]] = float(value)
        if name in self.factors:
            shares = self.places("share")
            changed[:, shares] *= [label(levels[self.factors.index(name)]) == label(value) for levels in self.mix]
            with np.errstate(invalid="ignore"):
                changed[:, shares] /= changed[:, shares].sum(axis=1, keepdims=True)
        for index in self.places("random effect"):
            if self.keys[index].term == level_term(name, value):
                changed[:, self.place[self.keys[index].rate, "Intercept"]] += parameters[:, index]
        return changed

    def in_year(self, parameters: Array, year: float) -> Array:
        """A batch with one year's effects, and with that year's own sums and means of the census."""
        changed = self.at(parameters, "year", year)
        for index in self.places("statistic"):
            key = self.keys[index]
            own = self.place.get((key.rate, yearly_term(key.term, year)))
            if own is not None:
                changed[:, index] = np.where(np.isnan(parameters[:, own]), parameters[:, index], parameters[:, own])
        return changed
