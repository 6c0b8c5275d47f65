"""Individuals that survive, grow and breed at random, from one census to the next.

It uses the rates and the events of a year, and never the kernel, so each checks the other.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from ipmfit.analysis.events.factors import ROUNDING, Factor
from ipmfit.analysis.events.reading import Events, read_events
from ipmfit.analysis.events.year import Brood, Outcomes, Year
from ipmfit.kernel.equilibrium import NO_TOTAL, summed, totals_in_order
from ipmfit.messages import InputError
from ipmfit.rates.model import Model, Path, free_names
from ipmfit.rates.values import Change, RateValues, outcome_cases
from ipmfit.simulation.arrivals import arrivals
from ipmfit.simulation.individuals import Individuals, joined, stages_of
from ipmfit.spec.numerics import Eviction
from ipmfit.types import Array

MOST_INDIVIDUALS = 20_000_000


class TooMany(InputError):
    def __init__(self) -> None:
        super().__init__(f"the population passes {MOST_INDIVIDUALS:,}.", fix="Simulate fewer years or individuals.")


@dataclass(frozen=True)
class Step:
    """What happened to each individual."""

    survived: Array
    afterwards: Individuals  # of use only where `survived`
    recruits: Individuals
    parents: Array  # of the recruits, as places among the individuals
    outcomes: dict[str, Array]  # of each named probability and count; NaN where it did not come up
    levels: Array  # the place in `model.mix` of the factors that each individual met
    parameters: Array  # with the totals of each member

    @property
    def population(self) -> Individuals:
        """The survivors in order, and then the recruits."""
        return joined([self.afterwards[self.survived], self.recruits])


def step(
    model: Model,
    parameters: Array,
    individuals: Individuals,
    random: np.random.Generator,
    eviction: Eviction = "ceiling",
    changes: Sequence[Change] = (),
    *,
    events: Events | None = None,
    stands_for: Array | float = 1.0,
) -> Step:
    """`parameters` is one vector, or has a row for each member. In a total(), an individual `stands_for` so many."""
    parameters = np.array(parameters, float, ndmin=2)
    events = events or read_events(model, parameters[0], changes)
    draws = _Draws(model, parameters, changes, individuals, eviction, random)
    with np.errstate(all="ignore"):
        draws.set_totals(stands_for)
        for stage, who, values in draws.alike():
            draws.follow(events[stage], who, values)
    return draws.result()


@dataclass
class _Draws:
    """A step while it is being drawn."""

    model: Model
    parameters: Array
    changes: Sequence[Change]
    individuals: Individuals
    eviction: Eviction
    random: np.random.Generator
    outcomes: dict[str, Array] = field(default_factory=dict)

    def __post_init__(self) -> None:
        nobody = np.zeros(0, int)
        self.arrived = {kind: [(nobody, self.individuals[nobody])] for kind in ("survival", "reproduction")}
        self.levels = np.zeros(len(self.individuals), int)
        if self.model.mix:
            shares = np.cumsum(self.parameters[:, self.model.places("share")], axis=1)
            # Each member's shares run from its own number to the next, so one search serves them all.
            ends = (shares / shares[:, -1:] + np.arange(len(shares))[:, None]).ravel()
            drawn = self.individuals.member + self.random.random(len(self.individuals))
            self.levels = np.searchsorted(ends, drawn, side="right") % len(self.model.mix)

    def alike(self) -> Iterator[tuple[str, Array, RateValues]]:
        """The individuals of each stage that meet the same levels of the factors, and their rates."""
        model = self.model
        stages = stages_of(self.model)
        kinds = self.levels * len(stages) + self.individuals.stage
        for kind in np.flatnonzero(np.bincount(kinds)):
            who = np.flatnonzero(kinds == kind)
            stage = stages[kind % len(stages)]
            levels = dict(zip(model.factors, model.mix[kind // len(stages)], strict=True)) if model.mix else {}
            alike = self.individuals[who]
            at = alike.as_states(model, stage)
            yield stage, who, RateValues(model, self.parameters, at, levels, self.changes, alike.member)

    def set_totals(self, stands_for: Array | float) -> None:
        """A total is of the rates, as in the kernel, and not of their outcomes."""
        for place in totals_in_order(self.model):
            key = self.model.keys[place]
            each = np.zeros(len(self.individuals))
            for stage, who, values in self.alike():
                if stage in self.model.sized_stages:
                    for _, rates, chance in outcome_cases(values, *free_names(summed(key))):
                        each[who] += (chance * rates.expression(summed(key), key.rate))[0]
            totals = stands_for * np.bincount(self.individuals.member, each, len(self.parameters))
            self.parameters[:, place] = np.where(totals == 0, NO_TOTAL, totals)

    def follow(self, year: Year, who: Array, values: RateValues) -> None:
        happened: dict[str, Array] = {}
        for event in year.events:
            chance = Outcomes(values, dict(happened)).chance_of(event)
            happened[event.name] = 1.0 * (self.random.random((1, len(who))) < chance)
            self._record(event, who, happened[event.name][0])
        outcomes = Outcomes(values, happened)
        luck = self.random.random(len(who))
        for path, factors in year.survival.items():
            rate = np.fmax(outcomes.product(factors)[0], 0)
            self._take(path, np.flatnonzero((luck >= 0) & (luck < rate)), who, outcomes)
            luck -= rate
        for brood in year.broods:
            breeding = self._breeding(brood, who, outcomes)
            self._bear(brood, breeding, who, outcomes)

    def _breeding(self, brood: Brood, who: Array, outcomes: Outcomes) -> Array:
        """Each gate comes up only for those that have passed the ones before it, as a census would record it."""
        breeding = np.ones(len(who), bool)
        for gate in brood.gates:
            passed = self.random.random(len(who)) < outcomes.value(gate)[0]
            if gate.name not in outcomes.happened:
                self._record(gate, who[breeding], passed[breeding] != gate.complement)
            breeding &= passed
        return breeding

    def _bear(self, brood: Brood, breeding: Array, who: Array, outcomes: Outcomes) -> None:
        parents, count = np.flatnonzero(breeding), outcomes.count(brood)
        litter = np.ones(len(parents), int) if count is None else count.draw(breeding, self.random)
        if len(brood.count) == 1 and not brood.count[0].complement:
            self._record(brood.count[0], who[parents], litter)
        chances = [np.broadcast_to(outcomes.product(each)[0], len(who))[parents] for each in brood.paths.values()]
        chances = [np.fmax(chance, 0) for chance in chances]
        if not litter @ np.sum(chances, axis=0) < MOST_INDIVIDUALS:
            raise TooMany
        multiplies = np.sum(chances, axis=0) > 1 + ROUNDING
        waiting = litter
        chance_left = np.ones(len(parents))
        for path, chance in zip(brood.paths, chances, strict=True):
            number = self.random.binomial(waiting, np.clip(chance / np.maximum(chance_left, 1e-300), 0, 1))
            waiting, chance_left = waiting - number, chance_left - chance
            number[multiplies] = self.random.poisson((litter * chance)[multiplies])
            self._take(path, np.repeat(parents, number), who, outcomes)

    def _take(self, path: Path, taking: Array, who: Array, outcomes: Outcomes) -> None:
        if not len(taking):
            return
        known = {name: outcome[:, taking] for name, outcome in outcomes.predictors.items()}
        leaving = self.individuals[who[taking]]
        arrived, kept = arrivals(path, leaving, outcomes.values, known, self.eviction, self.random)
        self.arrived[path.kind].append((who[taking][kept], arrived if kept.all() else arrived[kept]))

    def _record(self, factor: Factor, who: Array, outcomes: Array) -> None:
        if factor.name in self.model.rates:
            self.outcomes.setdefault(factor.name, np.full(len(self.individuals), np.nan))[who] = outcomes

    def _all_arrivals(self, kind: str) -> tuple[Array, Individuals]:
        sources, arrived = zip(*self.arrived[kind], strict=True)
        return np.concatenate(sources), joined(arrived)

    def result(self) -> Step:
        survivors, arrived = self._all_arrivals("survival")
        parents, recruits = self._all_arrivals("reproduction")
        survived = np.zeros(len(self.individuals), bool)
        survived[survivors] = True
        afterwards = self.individuals[np.arange(len(survived))]
        afterwards.stage[survivors] = arrived.stage
        afterwards.size = _spread(arrived.size, survivors, len(survived))
        afterwards.others = {name: _spread(values, survivors, len(survived)) for name, values in arrived.others.items()}
        return Step(survived, afterwards, recruits, parents, self.outcomes, self.levels, self.parameters)


def _spread(values: Array, places: Array, count: int) -> Array:
    whole = np.full(count, np.nan)
    whole[places] = values
    return whole
