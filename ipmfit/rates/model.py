"""A model: a life cycle over named rates, and the layout of one vector of parameters.

Fitted and published models have this same form. The parameters themselves are kept apart, as an array with a
row for each member of a batch, so that one model serves the estimate, the bootstrap and every perturbation.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal

import numpy as np

from ipmfit.messages import InputError
from ipmfit.rates.design import Design
from ipmfit.rates.families import FAMILIES
from ipmfit.rates.rows import label
from ipmfit.spec.expressions import CENSUS_STATISTICS, Number, names, parse
from ipmfit.spec.formulas import Formula
from ipmfit.spec.rates import AGE, SIZE, SIZE_NEXT, STAGE
from ipmfit.types import Array

# Parameters that belong to no rate are filed under these names.
PARAMETERS, COVARIATES, LIFE_CYCLE = "parameters", "covariates", "life_cycle"
SIZE_NAMES = (SIZE, "parent_size")  # in a kernel, a recruit's parent is the individual that the column is about
LIFELONG_BOUNDS = (-5.0, 5.0)  # of a lifelong effect, in standard deviations

Level = str | float
Kind = Literal[
    "coefficient",
    "parameter",
    "statistic",
    "share",
    "balance",
    "random sd",
    "random correlation",
    "random effect",
    "yearly",
    "total",
]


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
    traits: tuple[tuple[str, str], ...] = ()  # each trait that changes, and the rate that gives its distribution

    @property
    def distributions(self) -> list[str]:
        """The rates that say where individuals arrive."""
        return [name for name in (self.size, *dict(self.traits).values()) if name]

    @property
    def names(self) -> list[str]:
        """All that the path uses directly."""
        return [*free_names(self.rate), *self.distributions]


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
    truncate: tuple[float, float] | None = None
    added_to: str | None = None  # `size` or a trait, where the distribution is that of an increment

    @property
    def is_exact(self) -> bool:
        return self.family == "normal" and parse(self.values[1], rate=True) == Number(0.0)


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
            [parameter.name] if design.is_constant else [f"{parameter.linear_name}:{name}" for name in design.names()]
            for parameter, design in others
        ]


Rate = Given | GivenDistribution | Fitted


def expressions_of(rate: Rate) -> list[str]:
    if isinstance(rate, GivenDistribution):
        return [text for part in rate.components for text in (part.weight, *part.values, part.added_to) if text]
    return [rate.expression] if isinstance(rate, Given) and rate.expression else []


def given_expressions(paths: Sequence[Path], rates: Mapping[str, object]) -> list[tuple[str, str]]:
    given = {name: rate for name, rate in rates.items() if isinstance(rate, Given | GivenDistribution)}
    in_rates = [(name, text) for name, rate in given.items() for text in expressions_of(rate)]
    return in_rates + [(LIFE_CYCLE, path.rate) for path in paths]


def free_names(expression: str) -> list[str]:
    """The names that an expression takes from the individual, not from the census or the population."""
    return names(parse(expression, rate=True), skip=(*CENSUS_STATISTICS, "total"))


def level_term(column: str, level: Level, coefficient: str = "Intercept") -> str:
    """The name of a random effect: `year[2001]`, or `size|year[2001]` for a slope."""
    name = f"{column}[{label(level)}]"
    return name if coefficient == "Intercept" else f"{coefficient}|{name}"


def balance_term(column: str) -> str:
    return f"balance of {column}"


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
    stage_bounds: dict[str, tuple[float, float]] = field(default_factory=dict)  # of the entries of `stages`
    last_age: int | None = None
    traits: dict[str, tuple[float, float]] = field(default_factory=dict)  # with their bounds
    lifelong: dict[str, str] = field(default_factory=dict)  # the trait that stands for each rate's `(1 | id)`
    typical: dict[str, float] = field(default_factory=dict)  # the age and traits for which curves are drawn
    outcomes: dict[str, str] = field(default_factory=dict)  # yes/no columns that are predictors, and the rate of each
    following: tuple[str, ...] = ()  # covariates that follow the population; each is a given rate of its name

    @cached_property
    def place(self) -> dict[tuple[str, str], int]:
        """Where each (rate, term) is in the parameter vector."""
        return {(key.rate, key.term): index for index, key in enumerate(self.keys)}

    def places(self, *kinds: Kind) -> list[int]:
        return [index for index, key in enumerate(self.keys) if key.kind in kinds]

    @cached_property
    def sized_stages(self) -> dict[str, tuple[float, float]]:
        """The stages that have a size, with their bounds."""
        return self.stage_bounds or {SIZE: self.bounds}

    @cached_property
    def discrete_stages(self) -> tuple[str, ...]:
        ends = (end for path in self.paths for end in (path.source, path.target))
        return tuple(dict.fromkeys(end for end in ends if end not in self.sized_stages))

    def counts_sizes(self, stage: str) -> bool:
        """Whether the sizes in a stage are whole numbers: they are where a count family gives any of them."""
        rates = [self.rates[path.size] for path in self.paths if path.target == stage and path.size]
        families = [rate.family for rate in rates if isinstance(rate, Fitted)]
        families += [part.family for rate in rates if isinstance(rate, GivenDistribution) for part in rate.components]
        return not all(FAMILIES[family].continuous for family in families)

    @cached_property
    def state_names(self) -> dict[str, str]:
        """The names by which a rate can ask for an individual's state, and the state that each means."""
        found = dict.fromkeys(SIZE_NAMES, SIZE)
        if self.last_age is not None:
            found |= {AGE: AGE, f"parent_{AGE}": AGE}
        if self.stage_bounds:
            found[STAGE] = STAGE
        for trait in (*self.traits, *self.lifelong.values()):
            found |= {trait: trait, f"parent_{trait}": trait}
        if self.traits:
            found[SIZE_NEXT] = SIZE_NEXT
        return found

    def rate_for_column(self, column: str) -> str | None:
        """The rate that gives a predictor its value in the kernel, if one does."""
        return column if column in self.following else self.outcomes.get(column)

    def states_behind(self, *used: str) -> set[str]:
        """The states that some names depend on."""
        return {self.state_names[name] for name in self.uses(*used) if name in self.state_names}

    def outcomes_behind(self, *used: str) -> list[str]:
        """The rates whose outcomes are predictors of these names, as flowering may be of growth."""
        if not self.outcomes:
            return []
        rates = [self.rates.get(name) for name in self.uses(*used)]
        predictors = {name for rate in rates if isinstance(rate, Fitted) for name in rate.predictors}
        return [rate for column, rate in self.outcomes.items() if column in predictors]

    @property
    def density_dependent(self) -> bool:
        return bool(self.places("total"))

    @property
    def distributions(self) -> list[str]:
        """The rates that give sizes or traits."""
        return list(dict.fromkeys(name for path in self.paths for name in path.distributions))

    def given_expressions(self) -> list[tuple[str, str]]:
        """Each expression that the user wrote in a path or a rate, after the name of its owner."""
        return given_expressions(self.paths, self.rates)

    def within(self, bounds: Literal["auto"] | tuple[float, float]) -> "Model":
        if bounds != "auto":
            return replace(self, bounds=bounds)
        if not self.bounds[0] < self.bounds[1]:
            cause = "there is no range of sizes in a census to take the bounds from."
            raise InputError(cause, place="mesh.bounds", fix="Give them: `mesh: {bounds: [lower, upper]}`.")
        return self

    def with_bounds(self, axis: str, bounds: tuple[float, float]) -> "Model":
        """For the sizes of one stage, or for a trait."""
        if axis in self.traits:
            return replace(self, traits=self.traits | {axis: bounds})
        if axis in self.stage_bounds:
            return replace(self, stage_bounds=self.stage_bounds | {axis: bounds})
        return replace(self, bounds=bounds)

    def uses(self, *used: str) -> set[str]:
        """These names, and all the rates, covariates and parameters that they depend on."""
        found = set(used)
        for name in used:
            rate = self.rates.get(name)
            if isinstance(rate, Fitted):
                found.update(rate.predictors)
                found |= self.uses(*filter(None, map(self.rate_for_column, rate.predictors)))
                if name in self.lifelong:
                    found.add(self.lifelong[name])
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
        for rate in self.rates:
            for coefficient, place in self.random_effects(rate, name, value).items():
                changed[:, self.place[rate, coefficient]] += parameters[:, place]
        # A level with its own seeds takes the recruits per seed as they were counted.
        changed[:, [place for place in self.places("balance") if self.keys[place].term == balance_term(name)]] = 1
        return changed

    def random_effects(self, rate: str, column: str, level: Level) -> dict[str, int]:
        """For each coefficient that varies with a column, the place of one level's effect on it."""
        fitted = self.rates[rate]
        if not isinstance(fitted, Fitted) or column not in fitted.formula.random:
            return {}
        terms = {name: level_term(column, level, name) for name in fitted.designs[0].varying(column)}
        return {name: self.place[rate, term] for name, term in terms.items() if (rate, term) in self.place}

    def in_year(self, parameters: Array, year: float) -> Array:
        """A batch with one year's effects, and with that year's own sums and means of the census."""
        changed = self.at(parameters, "year", year)
        for index in self.places("statistic"):
            key = self.keys[index]
            if (place := self.place.get((key.rate, yearly_term(key.term, year)))) is not None:
                changed[:, index] = np.where(np.isnan(parameters[:, place]), parameters[:, index], parameters[:, place])
        return changed
