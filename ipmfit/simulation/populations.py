"""Many small populations of individuals, followed together through their years.

One that grows large is thinned to a random half, in which each individual stands for two. If it then shrinks, each is
doubled again. So the work stays bounded, and a population is exact whenever it is small enough for luck to matter.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import islice

import numpy as np

from ipmfit.analysis.demography import Demography
from ipmfit.analysis.projection.forward import Start
from ipmfit.analysis.years.runs import Runs
from ipmfit.simulation.individuals import Individuals, individuals_in
from ipmfit.simulation.step import step
from ipmfit.types import Array

_FEWEST_KEPT = 150  # of a population that is thinned
_MOST_UNSIZED = 30  # seeds in a bank, say, for each of those
_AT_ONCE = 40_000  # individuals at the start of a batch of runs
_FIRST_RUNS = 100


@dataclass(frozen=True)
class Histories:
    """Runs × steps, from step 0."""

    everyone: Array
    sized: Array


@dataclass(frozen=True)
class Populations:
    """`estimate` gives the start its states, and the paths their reading."""

    estimate: Demography
    start: Start
    steps: int

    @cached_property
    def counts(self) -> Array:
        """Levels × states. Individuals keep the level of a permanent factor, and pass it on."""
        whole = self.start.counts(self.estimate, smooth=False)
        if not self.start.parts:
            return np.asarray(np.maximum(whole, 0))
        parts = np.maximum(
            [level_start.counts(self.estimate, smooth=False)[0] for _, level_start in self.start.parts], 0
        )
        return np.asarray(parts * whole.sum() / parts.sum())

    @property
    def sized(self) -> float:
        return float(self.counts[:, self.estimate.space.sized].sum())

    def simulate(
        self, runs: Runs, random: np.random.Generator, *, work: float, count: tuple[int, int], founders: int = 0
    ) -> Histories:
        """From the fewest to the most runs of `count`, until the individuals have taken `work` steps between them.

        `founders` are drawn at random from the start, in place of all of it.
        """
        number = founders or max(1, round(self.counts.sum()))
        parts: list[Histories] = []
        done = 0
        spent = 0
        size = min(_FIRST_RUNS, count[0])
        while size > 0:
            size = min(size, max(1, _AT_ONCE // number))
            first = self._first(
                size, number, random, at_random=bool(founders) or isinstance(self.start.population, str)
            )
            histories, taken = self._follow(runs, (done + np.arange(size)) % runs.varying.members, first, random)
            parts.append(histories)
            done, spent = done + size, spent + taken
            wanted = int(np.clip(work * done / max(spent, 1), *count))
            size = min(wanted - done, int(_AT_ONCE * self.steps * done / max(spent, 1)) + 1)
            if done >= count[0] and size < _FIRST_RUNS / 4:  # so few more are not worth the calls
                break
        return Histories(np.vstack([part.everyone for part in parts]), np.vstack([part.sized for part in parts]))

    def _first(self, runs: int, number: int, random: np.random.Generator, *, at_random: bool) -> Individuals:
        """Individuals that were counted are drawn at even steps through the states, so each run has nearly them."""
        states = self.counts.shape[1]
        quantiles = random.random((runs, number))
        if not at_random:
            quantiles = (np.arange(number) + quantiles[:, :1]) / number
        drawn = np.searchsorted(np.cumsum(self.counts) / self.counts.sum(), quantiles.ravel(), side="right")
        level, state = np.divmod(np.minimum(drawn, self.counts.size - 1), states)
        first = individuals_in(state, self.estimate.space)
        first.member = level * runs + np.repeat(np.arange(runs), number)
        return first

    def _follow(
        self, runs: Runs, members: Array, alive: Individuals, random: np.random.Generator
    ) -> tuple[Histories, int]:
        """Also how many steps were taken by individuals."""
        demography = self.estimate
        count = len(members)
        sized_stages = len(demography.model.sized_stages)

        def numbers(individuals: Individuals) -> Array:
            run = individuals.member % count
            return np.array([np.bincount(run, kind, count) for kind in (None, individuals.stage < sized_stages)])

        stands_for = np.ones(count)
        history = [numbers(alive)]
        taken = 0
        fewest = max(_FEWEST_KEPT, history[0][1].mean()) * np.array([[_MOST_UNSIZED], [1]])
        for met in islice(runs.parameters(members, random), self.steps):
            taken += len(alive)
            parameters = self._by_level(met)
            scales = np.resize(stands_for, len(parameters))
            alive = step(
                demography.model,
                parameters,
                alive,
                random,
                demography.space.eviction,
                events=demography.events,
                stands_for=scales,
            ).population
            now = numbers(alive)
            history.append(stands_for * now)
            copies = _copies((now / fewest).max(axis=0), stands_for)
            if (copies != 1).any():
                alive = alive[_resampled(alive.member % count, copies, random)]
                stands_for = stands_for / copies
        everyone, sized = np.stack(history, axis=2)
        return Histories(everyone, sized), taken

    def _by_level(self, parameters: Array) -> Array:
        levels: Sequence[Array] = [part.parameters(parameters) for part, _ in self.start.parts]
        return np.vstack(levels) if levels else parameters


def _copies(fullness: Array, stands_for: Array) -> Array:
    """A power of 2 for each run, that brings its `fullness` to between 1 and 2 or so, unless it is exact already."""
    halvings = np.floor(np.log2(np.maximum(fullness, 1e-9)))
    return np.asarray(np.where(np.abs(halvings + 0.5) < 1, 1, np.minimum(2.0**-halvings, stands_for)))


def _resampled(run: Array, copies: Array, random: np.random.Generator) -> Array:
    """The places of those that are kept. Taking them at even steps through each run keeps its number exactly."""
    order = np.argsort(run, kind="stable")
    run = run[order]
    rank = np.arange(len(run)) - np.searchsorted(run, run)
    before = rank * copies[run] + random.random(len(copies))[run]
    return np.repeat(order, (np.floor(before + copies[run]) - np.floor(before)).astype(int))
