"""The bootstrap carried through an environment: to the stochastic growth rate, and to risk.

Each replicate gets only a short simulation. All meet the same conditions in it, and so does the estimate, whose long
simulation then shows what that short one adds or takes away.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ipmfit.analysis.comparison.meshes import Member
from ipmfit.analysis.years.environment import Environment
from ipmfit.analysis.years.growth import log_growth, log_growth_by_step, positive, steps_to_forget
from ipmfit.analysis.years.risk import Outlook, RunsOf, log_changes, summed_over_levels
from ipmfit.analysis.years.stepwise import log_totals, parameters_by_step, stepwise_changes
from ipmfit.analysis.years.varying import MANY_CONDITIONS, Varying, stored_entries
from ipmfit.kernel.states import StateSpace
from ipmfit.messages import InputError, Notice
from ipmfit.types import Array
from ipmfit.uncertainty.intervals import Interval

PARAMETERS, BOTH, BOTH_OVER_YEARS = "parameters", "both", "both_over_years"
_ENTRIES, _MOST_ENTRIES = 15_000_000, 200_000_000  # of all conditions' kernels × replicates: usually, and at most
_RUNS = 10
_BURN_IN = (20, 100)
_STEPS = 20
_STEPWISE_RUNS, _STEPWISE_STEPS = 2, 40
_LEVELS_AT_FULL_EFFORT, _FEWEST_BY_LEVEL = 3, 50  # with more levels, the risk has fewer replicates
_TOLERATED_FAILURES = 0.05
_FEW_YEARS = 5
_NOTABLE = 0.005  # a change in λ_s


@dataclass(frozen=True)
class Resamples:
    """Replicates of the parameters of each fitted year, or of the one model."""

    years: tuple[Member, ...]
    freedom: int | None  # of the units that were resampled
    seed: int
    other_years: bool = False  # whether the observed years are drawn again too
    drawn_years: Array | None = None  # replicates × years, where the rates were refitted to just these

    def __len__(self) -> int:
        return len(self.years[0].parameters)

    def first(self, count: int) -> "Resamples":
        years = tuple(year.taking(year.parameters[:count]) for year in self.years)
        return replace(self, years=years, drawn_years=None if self.drawn_years is None else self.drawn_years[:count])

    def states_drawn(self, varying: Varying) -> dict[int, Array]:
        """As from `Conditions.drawn_again`, and alike for every variant of the model."""
        drawn = varying.conditions.drawn_again(len(self), self.seed) if self.other_years else {}
        return drawn if self.drawn_years is None else drawn | {0: self.drawn_years}


@dataclass(frozen=True)
class Replicated:
    growth: Array  # λ_s; NaN where some condition has no kernel
    mean_values: Array  # λ of the mean kernel
    changes: Array | None = None  # as from `log_changes`, for the replicates that have kernels
    constant_changes: Array | None = None  # the same under the mean kernel

    @property
    def usable(self) -> bool:
        return bool(np.sum(~np.isnan(self.growth)) >= max(2, len(self.growth) / 2))

    def notices(self) -> Iterator[Notice]:
        if (failed := np.isnan(self.growth).sum()) > _TOLERATED_FAILURES * len(self.growth):
            outcome = "may be too narrow" if self.usable else "are left out"
            finding = (
                f"In {failed} of {len(self.growth)} replicates some year has no kernel, so the intervals of stochastic "
                f"growth and the risk with parameter uncertainty {outcome}."
            )
            remedy = "Share the sparse rate among the years with `pooled: true`, or give it fewer terms."
            yield Notice("year-failures", finding, remedy)


def affordable_replicates(varying: Varying, space: StateSpace, variants: int = 1) -> int:
    """For each of so many variants of the model."""
    conditions = MANY_CONDITIONS if varying.has_many_conditions else len(varying.conditions)
    entries = conditions * stored_entries(space) * variants
    fewest = 50 if space.form != "dense" else int(np.clip(_MOST_ENTRIES // entries, 50, 200))
    return int(np.clip(_ENTRIES // entries, fewest, 2000 if conditions == 1 else 500))


def replicate(
    varying: Varying, value: float, resamples: Resamples, space: StateSpace, outlook: Outlook | None = None
) -> Replicated:
    """`varying` has the estimates, and `value` is its λ_s. With an `outlook`, runs are made for the risk too."""
    settled = varying.at_step(outlook.steps) if outlook else varying
    if settled.has_many_conditions:
        growth = value * np.exp(_log_ratios(settled, resamples, space))
        found = Replicated(growth, np.full(len(growth), np.nan))
    else:
        found = _with_every_kernel(settled, value, resamples, space, None if varying.has_trend else outlook)
    if outlook is None or not (varying.has_trend or varying.has_many_conditions):
        return found
    resamples = resamples.first(_replicates_for_risk(len(resamples), outlook))
    drawn = resamples.states_drawn(varying)
    runs = _STEPWISE_RUNS if varying.conditions.is_random else 1
    changes = summed_over_levels(
        varying.taking(resamples.years),
        outlook,
        np.random.default_rng([resamples.seed, 1]),
        lambda level, counts, random: stepwise_changes(level, space, counts, outlook.steps, runs, random, drawn),
    )
    valid = ~np.isnan(changes).any(axis=(1, 2))
    return replace(found, changes=changes[valid] if valid.mean() >= 0.5 else None)


def _log_ratios(varying: Varying, resamples: Resamples, space: StateSpace) -> Array:
    """log of each replicate's λ_s over the estimate's, without a kernel for each condition.

    The parameters' part is from a run of each beside one of the estimate, through the same steps. That of drawing the
    years again is the change in the weighted mean of the conditions' log growth.
    """
    environment = varying.on(space)
    members = np.arange(len(resamples))
    drawn = resamples.states_drawn(varying)
    stable = environment.dominant.stable[0]
    worth = positive(environment.dominant.reproductive_value)[0]

    def growth(of: Varying) -> Array:
        by_step = parameters_by_step(of, members, np.random.default_rng(resamples.seed), drawn, anywhere=True)
        return log_totals(of, space, stable, worth, by_step, _STEPWISE_STEPS)[:, -1] / _STEPWISE_STEPS

    with np.errstate(invalid="ignore"):
        ratios = growth(varying.taking(resamples.years)) - growth(varying.some(0 * members))
        if drawn:
            ratios += (varying.conditions.weights(drawn) - varying.conditions.shares) @ log_growth_by_step(environment)[
                0
            ]
    return ratios


def _with_every_kernel(
    varying: Varying, value: float, resamples: Resamples, space: StateSpace, outlook: Outlook | None
) -> Replicated:
    estimate = varying.on(space)
    burn_in = int(np.clip(steps_to_forget(estimate), *_BURN_IN))

    def short(environment: Environment) -> Array:
        random = np.random.default_rng(resamples.seed)
        return np.asarray(log_growth(environment, random, runs=_RUNS, burn_in=burn_in, steps=_STEPS).mean(axis=1))

    replicates = varying.taking(resamples.years)
    drawn = resamples.states_drawn(varying)
    growth, mean_values = np.full((2, len(resamples)), np.nan)
    changes, constant_changes = [], []
    random = np.random.default_rng([resamples.seed, 1])
    for members, environment in replicates.valid_batches(space):
        again = {place: states[members] for place, states in drawn.items()}
        if again and varying.conditions.rule.in_order:
            weights = varying.conditions.weights(again)
            growth[members] = np.vecdot(np.where(weights > 0, log_growth_by_step(environment), 0), weights)
            again = {}
        else:
            environment = _with_states(environment, again)
            growth[members] = short(environment)
        mean_values[members] = environment.dominant.value
        if outlook is not None and (used := members < _replicates_for_risk(len(resamples), outlook)).any():
            again = {place: states[used] for place, states in again.items()}
            runs = _Runs(replicates.some(members[used]), environment, again, space, outlook)
            changes += runs.in_varying_years(random)
            if not resamples.other_years:
                constant_changes += runs.in_mean_years(random)
    correction = value / np.exp(short(estimate)[0]) if value > 0 else 1
    joined = (np.concatenate(parts) if parts else None for parts in (changes, constant_changes))
    return Replicated(correction * np.exp(growth), mean_values, *joined)


def _replicates_for_risk(replicates: int, outlook: Outlook) -> int:
    return max(_LEVELS_AT_FULL_EFFORT * replicates // max(len(outlook.levels), 1), _FEWEST_BY_LEVEL)


def _with_states(environment: Environment, drawn: dict[int, Array]) -> Environment:
    return environment.taking(environment.conditions.replaced(drawn)) if drawn else environment


@dataclass(frozen=True)
class _Runs:
    """For the risk, from one batch of replicates. There are none if a level leads to no valid kernel."""

    varying: Varying
    environment: Environment  # its kernels, unless the outlook has levels
    drawn: dict[int, Array]
    space: StateSpace
    outlook: Outlook

    def in_varying_years(self, random: np.random.Generator) -> list[Array]:
        def runs_of(level: Varying, counts: Array, random: np.random.Generator) -> Array:
            runs = _RUNS if level.conditions.is_random else 1
            return log_changes(self._of(level), counts, self.space, runs=runs, steps=self.outlook.steps, random=random)

        return self._summed(runs_of, random)

    def in_mean_years(self, random: np.random.Generator) -> list[Array]:
        def runs_of(level: Varying, counts: Array, random: np.random.Generator) -> Array:
            constant = self._of(level).without_variation()
            return log_changes(constant, counts, self.space, runs=1, steps=self.outlook.steps, random=random)

        return self._summed(runs_of, random)

    def _of(self, level: Varying) -> Environment:
        if not self.outlook.levels:
            return self.environment
        return _with_states(level.on(self.space), self.drawn)

    def _summed(self, runs_of: RunsOf, random: np.random.Generator) -> list[Array]:
        try:
            return [summed_over_levels(self.varying, self.outlook, random, runs_of)]
        except InputError:
            return []


def growth_notices(value: float, approximate: float, years: int, over_years: Interval) -> Iterator[Notice]:
    """`years` is how many were observed, or 0 where the environment is no sample of years."""
    if value == 0:
        finding = "Some sequence of years leaves no individuals, so the stochastic growth rate is 0."
        remedy = "Look at `lambda_by_year`: a year with few individuals may have had no survivors by chance."
        yield Notice("fatal-year", f"{finding} Its elasticities are undefined.", remedy)
    elif abs(value - approximate) > 2 * _NOTABLE:
        finding = (
            f"The years differ too much for Tuljapurkar's approximation: it gives {approximate:.4f}, not {value:.4f}."
        )
        yield Notice("large-year-variation", finding, "Rely on `stochastic_lambda`, which is simulated.")
    if 0 < years < _FEW_YEARS:
        finding = f"Stochastic growth and risk rest on {years} years, and take it that no year is worse than these."
        if not np.isnan(over_years.lower):
            finding += f" Resampling them gives {over_years.lower:.3f} to {over_years.upper:.3f}, which is rough."
        yield Notice("few-years", finding, "Take the risk as a lower limit, and go on with the census.")


def sampling_error_notices(value: float, replicates: Array) -> Iterator[Notice]:
    """A replicate has the sampling error twice over, so its loss of growth shows what the error costs the estimate."""
    known = replicates[~np.isnan(replicates)]
    loss = value - float(known.mean())
    if loss > _NOTABLE + 2 * known.std() / np.sqrt(len(known)):
        finding = (
            "Part of what looks like variation among years is sampling error. That makes the stochastic growth "
            f"rate about {loss:.3f} too low, and the risk too high."
        )
        remedy = "Fit the years as `(1 | year)`, which allows for it, or give fewer rates a value for each year."
        yield Notice("year-sampling-error", finding, remedy, loss)
