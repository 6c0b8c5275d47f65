"""The conditions that a step can have, and the rule for which comes next.

A condition is one state of each chain: of the fitted years, a table's rows, a distribution, a Markov chain or a
sequence. Chains are independent of one another, so their chances multiply. Sequences advance together. Where there
are too many combinations to list, a long simulated series of steps stands in for them.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np
from scipy.special import ndtri

from ipmfit.rates.environment.drivers import Chain, Draw, Driver
from ipmfit.rates.rows import label
from ipmfit.types import Array

FITTED_YEARS = "(fitted years)"
_SPACINGS = (0.8, 1.2)  # of a draw's nodes, in standard deviations; the second is for when the first gives too many
_MOST_INDEPENDENT, _MOST_DEPENDENT, _LONGEST_CYCLE = 2_500, 650, 20_000
_STRETCHES, _STRETCH_STEPS = 10, 250


@dataclass(frozen=True)
class Conditions:
    chains: tuple[Chain, ...]
    states: Array  # conditions × chains
    rule: Chain  # whose states are the conditions
    stretches: int = 0  # the independent parts of a simulated series

    @classmethod
    def equally_likely(cls, count: int) -> "Conditions":
        return combined([fitted_years(count)], {})

    def __len__(self) -> int:
        return len(self.states)

    @property
    def shares(self) -> Array:
        return self.rule.shares

    @property
    def is_cycle(self) -> bool:
        """Whether nothing is left to chance."""
        return self.rule.in_order and not self.stretches

    @property
    def is_random(self) -> bool:
        return len(self) > 1 and not self.is_cycle

    @property
    def values(self) -> dict[str, Array]:
        """Of each name, in each condition."""
        pairs = zip(self.chains, self.states.T, strict=True)
        return {name: values[states] for chain, states in pairs for name, values in chain.values.items()}

    def described(self, condition: int) -> str:
        named = {name: values[condition] for name, values in self.values.items() if name != FITTED_YEARS}
        return ", ".join(
            f"{name} = {value:.4g}" if isinstance(value, float) else f"{name} = {label(value)}"
            for name, value in named.items()
        )

    def at_step(self, step: float) -> "Conditions":
        """With any trends added."""
        chains = []
        for chain in self.chains:
            for name, trend in chain.trends.items():
                chain = chain.rescaled(name, 1, trend * step)
            chains.append(replace(chain, trends={}))
        return replace(self, chains=tuple(chains))

    def even_runs(self, runs: int) -> int:
        """At least so many runs; and a multiple of the conditions, if `walk` can then deal them out evenly."""
        if self._can_be_dealt and len(self) <= 2 * runs:
            return math.ceil(runs / len(self)) * len(self)
        return runs

    @property
    def _can_be_dealt(self) -> bool:
        return self.rule.independent and bool(np.ptp(self.shares) < 1e-15)

    def walk(self, shape: tuple[int, ...], random: np.random.Generator, *, anywhere: bool = False) -> Iterator[Array]:
        """Step after step, the condition of each run. Runs are the last axis.

        Sequences start at the top, or `anywhere`.
        """
        runs = shape[-1]
        while self._can_be_dealt and runs % len(self) == 0:
            order = random.permuted(np.broadcast_to(np.arange(runs), shape), axis=-1)
            yield np.argsort(order) // (runs // len(self))
        states = self.rule.first(random.random(shape))
        if not anywhere:
            cycle = math.lcm(*(len(chain) for chain in self.chains if chain.in_order))
            states = states - states % cycle if self.stretches else states % (len(self) // cycle)
        while True:
            yield states
            states = self.rule.following(states, random.random(shape))

    @property
    def observed(self) -> list[int]:
        """The places of the chains whose states are a sample of years, or of sites, from many that might have been."""
        return [
            place
            for place, chain in enumerate(self.chains)
            if chain.is_table
            and len(chain) > 1
            and (not chain.in_order or (self.rule.in_order and chain.years is not None))
        ]

    def drawn_again(self, members: int, seed: int) -> dict[int, Array]:
        """For each observed chain, as many states again, drawn with replacement: members × states."""
        counts = {place: len(self.chains[place]) for place in self.observed}
        return {
            place: np.random.default_rng([seed, place]).integers(count, size=(members, count))
            for place, count in counts.items()
        }

    def replaced(self, drawn: Mapping[int, Array]) -> Array:
        """The condition that stands in for each, once these states were drawn: members × conditions."""
        picks = np.arange(len(self))[None]
        for place, again in drawn.items():
            states = self.states[:, place]
            stride = np.argmax(states == 1)
            picks = picks + stride * (again[:, states] - states)
        return picks

    def weights(self, drawn: Mapping[int, Array]) -> Array:
        """The same for steps that keep their order: the weight of each, as members × conditions."""
        weights = self.shares[None]
        for place, again in drawn.items():
            counts = np.array([np.bincount(states, minlength=len(states)) for states in again])
            weights = weights * counts[:, self.states[:, place]]
        return weights / weights.sum(axis=1, keepdims=True)


def fitted_years(count: int) -> Chain:
    return Chain(FITTED_YEARS, {FITTED_YEARS: np.arange(count)}, np.full(count, 1 / count), is_table=True)


def combined(drivers: Sequence[Driver], breaks: Mapping[str, Sequence[float] | None]) -> Conditions:
    """`breaks` has the scores at which a rate jumps, for each draw; or None where no nodes can follow its jumps."""
    for spacing in _SPACINGS if None not in breaks.values() else ():
        chains = [
            driver.as_chain(spacing, breaks.get(driver.entry) or ()) if isinstance(driver, Draw) else driver.visited()
            for driver in drivers
        ]
        cycle = math.lcm(*(len(chain) for chain in chains if chain.in_order))
        random = [len(chain) for chain in chains if not chain.in_order]
        count = cycle * math.prod(random)
        most = _MOST_INDEPENDENT if all(chain.independent for chain in chains) else _MOST_DEPENDENT
        if count <= max(most, *map(len, chains)) or count == cycle <= _LONGEST_CYCLE:
            return _every_combination(chains, cycle)
    return _simulated(drivers)


def _every_combination(chains: Sequence[Chain], cycle: int) -> Conditions:
    random = [chain for chain in chains if not chain.in_order]
    phase, *others = np.indices([cycle, *map(len, random)]).reshape(1 + len(random), -1)
    columns = iter(others)
    states = np.column_stack([phase % len(chain) if chain.in_order else next(columns) for chain in chains])
    shares = reduce(np.kron, [chain.shares for chain in random], np.full(cycle, 1 / cycle))
    if len(shares) == cycle > 1:
        return Conditions(tuple(chains), states, Chain("", {}, shares, in_order=True))
    transitions = None
    if cycle > 1 or not all(chain.independent for chain in random):
        parts = [np.tile(chain.shares, (len(chain), 1)) if chain.independent else chain.transitions for chain in random]
        transitions = reduce(np.kron, parts, np.roll(np.eye(cycle), 1, axis=1))  # type: ignore[arg-type]
    return Conditions(tuple(chains), states, Chain("", {}, shares, transitions))


def _simulated(drivers: Sequence[Driver]) -> Conditions:
    """Always the same series, so that two scenarios differ only in what they change."""
    cycle = math.lcm(*(len(driver) for driver in drivers if isinstance(driver, Chain) and driver.in_order))
    steps = _STRETCH_STEPS if cycle > 10 * _STRETCH_STEPS else math.ceil(_STRETCH_STEPS / cycle) * cycle
    count = _STRETCHES * steps
    chains, columns = [], []
    for number, driver in enumerate(drivers):
        random = np.random.default_rng(number)
        if isinstance(driver, Draw):
            values = {driver.entry: driver.at(_scores(driver.autocorrelation, steps, random).ravel())}
            chains.append(Chain(driver.entry, values, np.full(count, 1 / count), trends=driver.trends))
            columns.append(np.arange(count))
        else:
            chains.append(driver)
            columns.append(_series(driver, steps, random))
    rule = Chain("", {}, np.full(count, 1 / count), in_order=True)
    return Conditions(tuple(chains), np.column_stack(columns), rule, _STRETCHES)


def _even_levels(ranks: Array, random: np.random.Generator) -> Array:
    """Each stretch gets its fair share of low and high values, which takes most of the luck out of its growth."""
    return (ranks + random.random(ranks.shape)) / ranks.shape[1]


def _scores(autocorrelation: float, steps: int, random: np.random.Generator) -> Array:
    scores = random.standard_normal((_STRETCHES, steps))
    for step in range(1, steps):
        scores[:, step] = autocorrelation * scores[:, step - 1] + math.sqrt(1 - autocorrelation**2) * scores[:, step]
    if autocorrelation > 0.8:  # a stretch is then too short to hold every kind of step
        return scores
    return np.asarray(ndtri(_even_levels(scores.argsort().argsort(), random)))


def _series(chain: Chain, steps: int, random: np.random.Generator) -> Array:
    if chain.in_order:
        return np.arange(_STRETCHES * steps) % len(chain)
    levels = random.random((_STRETCHES, steps))
    if chain.independent:
        return chain.first(_even_levels(levels.argsort(), random)).ravel()
    states = [chain.first(levels[:, 0])]
    for step in range(1, steps):
        states.append(chain.following(states[-1], levels[:, step]))
    return np.column_stack(states).ravel()
