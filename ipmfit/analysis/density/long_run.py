"""Where a density-dependent population ends up. A fixed point counts as an equilibrium only if it is stable."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from ipmfit.analysis.demography import Demography
from ipmfit.analysis.density.dynamics import Dynamics
from ipmfit.analysis.projection.forward import Start
from ipmfit.kernel.equilibrium import Crowding, FixedPoint, scan_populations
from ipmfit.messages import InputError
from ipmfit.types import Array

Outcome = Literal["equilibrium", "cycle", "fluctuation", "extinction", "growth", "unsettled"]

NEUTRAL = 1 - 1e-6  # a disturbance that shrinks more slowly than this does not die away
_STRETCH, _MOST_STEPS = 150, 3000
_OTHER_STARTS = np.array([0.05, 0.4, 1.5, 2.5])  # as multiples of the fixed point
_OTHER_STARTS_WITHOUT_ONE = np.array([0.01, 0.1, 10, 100])  # as multiples of the first population


@dataclass(frozen=True)
class Fate:
    """The end of one trajectory. `lowest` and `highest` are of the number that it keeps to."""

    outcome: Outcome
    lowest: float = np.nan
    highest: float = np.nan
    period: float = np.nan
    fault: InputError | None = None  # the rate that stopped being valid


@dataclass(frozen=True)
class LongRun:
    fate: Fate  # of the model: that of a population near the fixed point, where there is one
    demography: Demography  # at the fixed point; with endless growth, at the most crowded
    fixed_point: float  # its population, whether or not it is stable
    stability: float
    threshold: float  # a stable structure with fewer than this dies out
    equilibria: list[float]  # every stable fixed point
    numbers: Array  # starts × steps; the user's own start comes first
    fates: list[Fate]

    @property
    def equilibrium(self) -> float:
        return self.fixed_point if self.fate.outcome == "equilibrium" else np.nan

    @property
    def final(self) -> float:
        """The equilibrium, or 0 after extinction."""
        return 0.0 if self.fate.outcome == "extinction" else self.equilibrium


def long_run(demography: Demography, start: Start, steps: int) -> LongRun:
    """For a batch of one: the fixed points, and trajectories from five numbers of individuals."""
    crowding = scan_populations(demography.model, demography.parameters[0], demography.space, demography.changes)

    def at(point: FixedPoint) -> Demography:
        return replace(demography, parameters=point.parameters[None])

    limiting = [point for point in crowding.fixed_points if point.limiting]
    rates = {
        point.population: float(Dynamics(at(point)).stability(np.array([point.population]))[0]) for point in limiting
    }
    stable = [point for point in limiting if rates[point.population] < NEUTRAL]
    main = next(reversed(stable or limiting), None)
    demography = at(main) if main else demography
    start_counts = start.counts(demography)
    others = main.population * _OTHER_STARTS if main else start_counts.sum() * _OTHER_STARTS_WITHOUT_ONE
    rounded = dict.fromkeys(float(f"{number:.2g}") for number in others)
    counts = np.vstack(
        [
            start_counts,
            *(
                start_counts * number / start_counts.sum()
                for number in rounded
                if not np.isclose(number, start_counts.sum())
            ),
        ]
    )
    shown = len(counts)
    if main and not stable:
        counts = np.vstack(
            [
                counts,
                main.population * (0.95 * demography.kernel.dominant.stable + 0.1 * start_counts / start_counts.sum()),
            ]
        )
    equilibria = [point.population for point in stable]
    numbers, fates = _follow(Dynamics(demography), counts, steps, crowding, equilibria)
    fate = Fate("equilibrium", equilibria[-1], equilibria[-1]) if stable else fates[-1 if main else 0]
    if fate.outcome == "growth":
        demography = replace(demography, parameters=crowding.parameters[-1:])
    first = next(iter(crowding.fixed_points), None)
    threshold = first.population if first and not first.limiting else np.nan
    fixed_point = main.population if main else np.nan
    stability = rates.get(fixed_point, np.nan)
    return LongRun(fate, demography, fixed_point, stability, threshold, equilibria, numbers[:shown], fates[:shown])


def _follow(
    dynamics: Dynamics, counts: Array, steps: int, crowding: Crowding, equilibria: list[float]
) -> tuple[Array, list[Fate]]:
    """The numbers for the first steps, and the fates, for which each trajectory goes on until it is clear."""
    numbers = counts.sum(axis=1, keepdims=True)
    fates: dict[int, Fate] = {}
    last = max(steps, _STRETCH if dynamics.is_slow else _MOST_STEPS)
    while numbers.shape[1] <= steps or (len(fates) < len(counts) and numbers.shape[1] <= last):
        path = dynamics.run(counts, _STRETCH)
        numbers = np.hstack([numbers, path[:, 1:].sum(axis=2)])
        counts = path[:, -1]
        for row, run in enumerate(path):
            if row not in fates and (fate := _clear_fate(dynamics, run, crowding, equilibria)):
                fates[row] = fate
    return numbers[:, : steps + 1], [fates.get(row) or _likely_fate(run, equilibria) for row, run in enumerate(numbers)]


def _points_of_no_return(crowding: Crowding) -> tuple[float, float]:
    """A violent cycle also passes through tiny and huge numbers. Beyond these two, a population cannot turn back."""
    scanned, growth = crowding.populations, crowding.growth
    growing = scanned[growth >= 0]
    shrinking = scanned[~(growth > 0)]
    fewest = np.inf if not len(growing) else 0 if not growth[0] < 0 else growing[0] / 100
    most = 0 if not len(shrinking) else np.inf if not growth[-1] > 0 else shrinking[-1] * 100
    return fewest, most


def _clear_fate(dynamics: Dynamics, path: Array, crowding: Crowding, equilibria: list[float]) -> Fate | None:
    numbers = path.sum(axis=1)
    if np.isnan(numbers[-1]):
        return Fate("unsettled", fault=dynamics.kernel_at(path[np.argmax(np.isnan(numbers)) - 1][None]).fault)
    half = len(numbers) // 2
    earlier, later = numbers[:half], numbers[half:]
    fewest, most = _points_of_no_return(crowding)
    if numbers[-1] == 0 or later.max() < min(fewest, 0.999 * earlier.max()):
        return Fate("extinction")
    if np.isinf(numbers[-1]) or later.min() > max(most, 1.001 * earlier.min()):
        return Fate("growth")
    for population in equilibria:
        if np.abs(numbers[-20:] / population - 1).max() < 1e-3:
            return Fate("equilibrium", population, population)
    period = _period(path)
    return Fate("cycle", numbers[-period:].min(), numbers[-period:].max(), period) if period else None


def _period(path: Array) -> int:
    """0 unless the whole second half repeats: chaos can keep close to a cycle for a while."""
    half = len(path) // 2

    def gap(period: int, steps: int) -> float:
        later = path[-steps:]
        earlier = path[-steps - period : -period]
        return float((np.abs(later - earlier).sum(axis=1) / later.sum(axis=1)).max())

    swing = min(gap(1, half), 1)
    # Being strict first keeps a slowly damped oscillation from passing as a cycle.
    repeats = (
        period for period in range(2, half) if gap(period, 1) < 1e-6 * swing and gap(period, half) < 1e-6 * swing
    )
    if swing < 1e-4 or not (longest := next(repeats, 0)):
        return 0
    return next(period for period in range(2, longest + 1) if gap(period, half) < 1e-4 * swing)


def _likely_fate(numbers: Array, equilibria: list[float]) -> Fate:
    """After the longest run, by how its last quarters compare."""
    quarters = np.array_split(numbers[len(numbers) // 3 :], 4)
    for population in equilibria:
        distances = np.array([np.abs(quarter / population - 1).max() for quarter in quarters])
        if (distances[1:] < 0.95 * distances[:-1]).all() and distances[-1] < 0.25:
            return Fate("equilibrium", population, population)
    lowest, highest = float(min(map(np.min, quarters[2:]))), float(max(map(np.max, quarters[2:])))
    turns = np.sum(np.diff(np.sign(np.diff(np.concatenate(quarters[2:])))) != 0)
    lasting = np.ptp(np.concatenate(quarters[2:])) > max(0.7 * np.ptp(np.concatenate(quarters[:2])), 1e-4 * highest)
    return Fate("fluctuation", lowest, highest) if turns > 4 and lasting else Fate("unsettled")
