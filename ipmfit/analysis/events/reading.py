"""The paths of a life cycle, read as events. The kernel needs only their means, and no reading changes those.

A probability and its complement are one event in an individual's year, shared by every path that names it. A path of
probabilities alone gives at most one offspring. Any other factor is a count, and the probabilities that are written
after it apply to each offspring.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from ipmfit.analysis.events.counts import COUNT_FAMILIES
from ipmfit.analysis.events.factors import ROUNDING, Factor, factors_in, family_of, is_probability, is_share
from ipmfit.analysis.events.year import FLOWERING, Brood, Outcomes, Product, Year
from ipmfit.kernel.states import StateSpace
from ipmfit.messages import listed
from ipmfit.rates.model import Model, Path, free_names
from ipmfit.rates.values import Change, RateValues
from ipmfit.spec.expressions import Name, parse
from ipmfit.types import Array

Events = dict[str, Year]  # for each stage

_POINTS = 16  # at which rates are tried. The reading does not depend on the mesh.
_MOST_EVENTS = 8  # each doubles the work
_MOST_MIXES = 30


def read_events(model: Model, estimate: Array, changes: Sequence[Change] = ()) -> Events:
    space = StateSpace.of(model, "midpoint", _POINTS, "renormalise")
    events = {}
    for stage in space.stages:
        paths = [path for path in model.paths if path.source == stage]
        mixes = list(model.mixture(estimate[None], *(name for path in paths for name in path.names)))[:_MOST_MIXES]
        tried = [RateValues(model, estimate[None], space.at(stage), levels, changes) for levels, _ in mixes]
        with np.errstate(all="ignore"):
            events[stage] = _Reader(stage, paths, tried).year()
    return events


class _Reader:
    """`tried` has the rates over the stage's states, for each combination of the model's factors."""

    def __init__(self, stage: str, paths: list[Path], tried: list[RateValues]) -> None:
        self.stage = stage
        self.paths = paths
        self.tried = tried
        self.model = tried[0].model
        self.written = {path: tuple(factors_in(parse(path.rate, rate=True), tried[0])) for path in paths}
        self.survival = {path: factors for path, factors in self.written.items() if path.kind == "survival"}
        self.assumed: list[str] = []

    def year(self) -> Year:
        broods = [self._brood(path) for path in self.paths if path.kind == "reproduction"]
        year = Year(self.stage, self._events(broods), self.survival, tuple(broods))
        year = _merged(self._with_expressions_tied(self._with_events_tied(year)))
        self._note_counts(year)
        return replace(year, assumed=tuple(dict.fromkeys(self.assumed)))

    def _is_probability(self, factor: Factor) -> bool:
        """Whatever its form, a share of survivors is one, and so is `flowering`."""
        of_survival = any(factor.name == other.name for factors in self.survival.values() for other in factors)
        if of_survival or factor.name == FLOWERING:
            return all(is_share(factor.mean(values)) for values in self.tried)
        return is_probability(factor.node, self.tried[0], factor.owner)

    def _brood(self, path: Path) -> Brood:
        factors = self.written[path]
        others = [factor for factor in factors if not self._is_probability(factor)]
        if not others:
            return Brood(factors, (), {path: ()})
        fitted = [factor for factor in others if family_of(factor, self.model) in COUNT_FAMILIES]
        named = [factor for factor in others if factor.name in self.model.rates and not factor.complement]
        if fitted:
            count = fitted[:1]
        elif named:
            count = [named[0], *(factor for factor in others if factor.is_number)]
        else:
            count = others
        gates, each = [], []
        first = factors.index(count[0])
        for place, factor in enumerate(factors):
            if any(factor is part for part in count):
                continue
            # A bare number, as in `0.01 * size`, scales the count. Whole plants flower, wherever that is written.
            comes_first = (place < first and not factor.is_number) or factor.name == FLOWERING
            if comes_first and factor not in others:
                gates.append(factor)
            else:
                each.append(factor)
        return Brood(tuple(gates), tuple(count), {path: tuple(each)})

    def _events(self, broods: list[Brood]) -> Product:
        """Those that only survival paths name need no outcome: an individual takes at most one of those anyway."""
        used = [name for path in self.paths for name in path.names]
        predictors = self.model.outcomes_behind(*used)
        predictors.sort(key=lambda rate: len(self.model.outcomes_behind(rate)))
        events = {rate: Factor(Name(rate)) for rate in predictors}
        breeding = self.model.uses(
            *(name for brood in broods for path in brood.paths for name in free_names(path.rate))
        )
        flowering = factors_in(Name(FLOWERING), self.tried[0]) if FLOWERING in breeding & set(self.model.rates) else []
        if flowering and self._is_probability(Factor(Name(FLOWERING))):
            events.setdefault(FLOWERING, Factor(Name(FLOWERING)))
        for gate in (gate for brood in broods for gate in brood.gates if not gate.is_number):
            naming = [
                path for path in self.paths if any(self._mentions(factor, gate.name) for factor in self.written[path])
            ]
            if len(naming) > 1:
                events.setdefault(gate.name, Factor(gate.node, gate.owner))
        most = max(_MOST_EVENTS, len(predictors))
        if dropped := list(events)[most:]:
            self.assumed.append(f"There are too many events to follow, so each path draws {_quoted(dropped)} afresh.")
        return tuple(events.values())[:most]

    def _mentions(self, factor: Factor, event: str) -> bool:
        return factor.name == event or event in self.model.uses(*free_names(factor.text))

    def _with_events_tied(self, year: Year) -> Year:
        """Each path takes the outcome of the events that it names, unless survival would then pass 1."""
        events = {event.name for event in year.events}
        broods = tuple(replace(brood, gates=_tied(brood.gates, events)) for brood in year.broods)

        def with_survival_tied(names: set[str]) -> Year:
            return replace(
                year, broods=broods, survival={p: _tied(factors, names) for p, factors in self.survival.items()}
            )

        if self._is_sound(with_survival_tied(events)):
            return with_survival_tied(events)
        kept: set[str] = set()
        for event in year.events:
            if self._is_sound(with_survival_tied(kept | {event.name})):
                kept.add(event.name)
            else:
                self.assumed.append(
                    f"The survival paths would add up to more than 1 given the outcome of `{event.name}`, "
                    "so survival is taken to be independent of it."
                )
        return with_survival_tied(kept)

    def _with_expressions_tied(self, year: Year) -> Year:
        """So does a factor such as `1 - 0.5 * flowering`, if that leaves the path's mean as it is."""
        events = [event.name for event in year.events if event.name not in self.model.outcomes.values()]
        for path, factors in self.written.items():
            for factor in factors:
                inside = [event for event in events if factor.name not in events and self._mentions(factor, event)]
                if not inside:
                    continue
                trial = _changed(year, path, partial(_tied_if_it_is, factor))
                if self._is_sound(trial):
                    year = trial
                else:
                    self.assumed.append(f"`{factor.text}` uses the chance of {_quoted(inside)}, and not its outcome.")
        return year

    def _is_sound(self, year: Year) -> bool:
        """Whether every outcome leaves probabilities that are such, and the kernel's rates on average."""
        untied = year
        for path in year.paths:
            untied = _changed(untied, path, lambda factor: replace(factor, tied=False))
        for values in self.tried:
            gaps = dict.fromkeys(year.paths, np.zeros((1, 1)))
            for outcomes, chance in year.chances(values):
                rates, means = outcomes.path_rates(year), outcomes.path_rates(untied)
                if not _are_possible(year, outcomes, rates):
                    return False
                gaps = {path: gaps[path] + chance * (rates[path] - means[path]) for path in gaps}
            if any((np.abs(gap) > 1e-7 * (1 + np.abs(means[path]))).any() for path, gap in gaps.items()):
                return False
        return True

    def _note_counts(self, year: Year) -> None:
        events = {factor.name for factors in self.survival.values() for factor in factors if not factor.is_number}
        for brood in year.broods:
            for factor in brood.count:
                if (family := family_of(factor, self.model)) and family not in COUNT_FAMILIES:
                    self.assumed.append(
                        f"`{factor.text}` is {family}, which gives no count, so it is taken as Poisson."
                    )
            for factor in (factor for each in brood.paths.values() for factor in each):
                if factor.name in events:
                    self.assumed.append(
                        f"`{factor.text}` is written after the count, so it applies to each offspring. "
                        "If it is the parent's, write it first."
                    )
                if family_of(factor, self.model) in COUNT_FAMILIES[1:]:
                    self.assumed.append(f"`{factor.text}` is a second count, so only its mean is used.")


def _are_possible(year: Year, outcomes: Outcomes, rates: dict[Path, Array]) -> bool:
    surviving = sum((rates[path] for path in year.survival), np.zeros((1, 1)))
    shares = [surviving, *(outcomes.product(brood.gates) for brood in year.broods)]
    return all(map(is_share, shares)) and not any((rate < -ROUNDING).any() for rate in rates.values())


def _tied(factors: Product, events: set[str]) -> Product:
    """Only where a path first names it: `survival * survival` is two years' worth."""
    waiting = set(events)
    result = []
    for factor in factors:
        result.append(replace(factor, tied=factor.name in waiting))
        waiting.discard(factor.name)
    return tuple(result)


def _tied_if_it_is(wanted: Factor, factor: Factor) -> Factor:
    return replace(factor, tied=True) if factor == wanted else factor


def _changed(year: Year, path: Path, change: Callable[[Factor], Factor]) -> Year:
    """With a change to each factor of one path."""

    def each(factors: Product) -> Product:
        return tuple(map(change, factors))

    survival = {other: each(factors) if other == path else factors for other, factors in year.survival.items()}
    broods = [
        Brood(each(brood.gates), each(brood.count), {path: each(brood.paths[path])}) if path in brood.paths else brood
        for brood in year.broods
    ]
    return replace(year, survival=survival, broods=tuple(broods))


def _merged(year: Year) -> Year:
    """Paths that name the same count behind the same gates, as germination and burial do, share out one brood."""
    broods: dict[object, Brood] = {}
    for brood in year.broods:
        named = len(brood.count) == 1 and isinstance(brood.count[0].node, Name)
        key = (frozenset(brood.gates), brood.count) if named else tuple(brood.paths)
        broods[key] = replace(broods[key], paths=broods[key].paths | brood.paths) if key in broods else brood
    return replace(year, broods=tuple(broods.values()))


def _quoted(names: Sequence[str]) -> str:
    return listed(f"`{name}`" for name in names)
