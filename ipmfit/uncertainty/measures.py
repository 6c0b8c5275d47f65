"""Intervals for everything but λ. These cost much more for each replicate, so they use a sample and a coarse mesh."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ipmfit.analysis.demography import Demography
from ipmfit.analysis.life_history.passage import passage_space
from ipmfit.analysis.measures import Measure, Measured
from ipmfit.diagnostics.convergence import LADDER
from ipmfit.kernel.assembly import batches, growth_rates
from ipmfit.kernel.breaks import with_model_breaks
from ipmfit.kernel.states import DENSE_STATES, StateSpace
from ipmfit.messages import Notice
from ipmfit.spec.numerics import BootstrapSpec
from ipmfit.types import Array
from ipmfit.uncertainty.intervals import interval

_SHARES = ((32, 4), (100, 10), (DENSE_STATES, 20), (np.inf, 50))  # up to so many states, one replicate in so many
_FEWEST = 2000  # a smaller bootstrap gives as large a sample as this one would
_MANY_GROUPS = 4
PROBES = 12  # replicates on which a mesh is tried
_ENDLESS = 1e300


@dataclass(frozen=True)
class IntervalRule:
    """As for λ, except that `bca` has no acceleration here, and so is `bias-corrected`."""

    spec: BootstrapSpec
    freedom: int | None

    def limits(self, drawn: Array, estimates: Array) -> tuple[Array, Array]:
        """For replicates × any shape. A limit is NaN where it is endless, and where the estimate is undefined."""
        columns = np.clip(drawn.reshape(len(drawn), -1), -_ENDLESS, _ENDLESS).T
        found = np.full((2, len(columns)), np.nan)
        for index, (column, estimate) in enumerate(zip(columns, np.ravel(estimates), strict=True)):
            if np.isfinite(estimate):
                limits = interval(column, self.spec.level, self.spec.interval, estimate, freedom=self.freedom)
                found[:, index] = limits.lower, limits.upper
        found[np.abs(found) > _ENDLESS / 1e30] = np.nan
        return found[0].reshape(np.shape(estimates)), found[1].reshape(np.shape(estimates))


def sample_size(replicates: int, space: StateSpace, groups: int) -> int:
    one_in = next(one_in for states, one_in in _SHARES if max(space.entries**0.5, _cost(space)) <= states)
    return min(replicates, max(replicates, _FEWEST) // max(one_in, 10 * (groups > _MANY_GROUPS)))


def sample_notices(count: int, replicates: int, level: float) -> Iterator[Notice]:
    if (1 - level) / 2 * (count + 1) < 2 <= (1 - level) / 2 * (replicates + 1):
        finding = (
            f"The intervals of all but λ rest on {count} of the replicates, too few to place {level:.0%} limits well."
        )
        yield Notice("few-replicates", finding, "Raise `bootstrap.replicates`; they use a fixed share of them.")


def spread_over(values: Array, count: int) -> Array:
    """The places of `count` replicates at even quantiles of `values`, leaving out those that have none.

    A quantity that rises with λ, as R0 does, then passes 1 in just the share of them that λ does in all.
    """
    order = np.argsort(values, kind="stable")[: np.sum(~np.isnan(values))]
    if count >= len(order):
        return order
    return order[np.round(np.arange(1, count + 1) * (len(order) + 1) / (count + 1)).astype(int) - 1]


def coarsest_space(
    drawn: Demography, values: Array, tolerance: float, suits: Callable[[StateSpace], bool] = lambda _: True
) -> StateSpace:
    """The fewest points that give some replicates the λ that they have in `values`, and that `suits` accepts."""
    model, space, changes = drawn.model, drawn.space, drawn.changes
    probes = spread_over(values, PROBES)
    if not len(probes):
        return space
    panels = space
    if not any(axis.breaks for axis in space.axes):
        panels = with_model_breaks(space, model, drawn.parameters[probes[len(probes) // 2]], changes)
    trials = [replace(panels, rule="gauss-legendre", points=points) for points in LADDER if points >= 13]
    trials += [replace(trial, rule=space.rule) for trial in trials if space.rule != "gauss-legendre"]
    for trial in sorted((trial for trial in trials if _cost(trial) < _cost(space)), key=_cost):
        agree = (
            np.abs(growth_rates(model, drawn.parameters[probe], trial, changes) - values[probe]).max(initial=0)
            < tolerance
            for probe in (probes[:1], probes[1:])
        )
        if all(agree) and suits(trial):
            return trial
    return space


def _cost(space: StateSpace) -> int:
    """Equal bins have to be cut finer for the time to reach a size."""
    return (passage_space(space, ()).points + space.points) // 2


def reproduces(measured: Measured, demography: Demography) -> Callable[[StateSpace], bool]:
    """Whether a mesh gives these estimates again. λ alone can miss an error in a part that matters little to it."""

    def suits(space: StateSpace) -> bool:
        again = measured.measure(demography.on(space))
        return all(
            np.allclose(again[name][0], estimate, rtol=1e-3, atol=1e-6) or not np.isfinite(estimate).all()
            for name, estimate in measured.estimates.items()
        )

    return suits


def replicated(measures: Sequence[Measure], drawn: Demography) -> list[dict[str, Array]]:
    """Each measure for each member. They are taken batch by batch, so that they share each batch's kernels."""
    parts = []
    for batch in batches(drawn.model, drawn.parameters, drawn.space):
        part_of_batch = replace(drawn, parameters=batch)
        parts.append([measure(part_of_batch) for measure in measures])
    return [
        {name: np.concatenate([part[name] for part in pieces]) for name in pieces[0]}
        for pieces in zip(*parts, strict=True)
    ]
