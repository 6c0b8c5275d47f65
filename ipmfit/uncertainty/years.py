"""The bootstrap carried through the yearly kernels: to each year's λ, the stochastic growth rate, and risk."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ipmfit.analysis.comparison.meshes import Member
from ipmfit.analysis.years.environment import Environment
from ipmfit.analysis.years.growth import stochastic_growth
from ipmfit.analysis.years.risk import log_changes
from ipmfit.kernel.assembly import batches
from ipmfit.kernel.eigen import dominant_value
from ipmfit.kernel.states import StateSpace
from ipmfit.messages import Notice
from ipmfit.types import Array
from ipmfit.uncertainty.intervals import Interval

PARAMETERS, BOTH, BOTH_OVER_YEARS = "parameters", "both", "both_over_years"
_ENTRIES = 15_000_000  # of all years' kernels × replicates
_RUNS, _BURN_IN, _STEPS = 10, 20, 20
_TOLERATED_FAILURES = 0.05
_FEW_YEARS = 5
_NOTABLE = 0.005  # a change in λ_s


@dataclass(frozen=True)
class YearReplicates:
    """Each has a row for each replicate in which all years have a kernel."""

    tried: int
    values: Array  # λ, with a column for each year
    mean_values: Array  # λ of the mean kernel
    growth: dict[str, Array]  # λ_s, by source of variation
    changes: dict[str, Array]  # as from `log_changes`, by source of variation

    @property
    def usable(self) -> bool:
        return len(self.values) >= max(2, self.tried / 2)

    def notices(self) -> Iterator[Notice]:
        if (failed := self.tried - len(self.values)) > _TOLERATED_FAILURES * self.tried:
            outcome = "may be too narrow" if self.usable else "are left out"
            finding = (
                f"In {failed} of {self.tried} replicates some year has no kernel, so the intervals of stochastic "
                f"growth and the risk with parameter uncertainty {outcome}."
            )
            yield Notice("year-failures", finding, "Share the sparse rate among the years with `pooled: true`.")


def affordable_replicates(space: StateSpace, years: int) -> int:
    fewest = 50 if space.form != "dense" else 200
    return int(np.clip(_ENTRIES // (years * space.entries), fewest, 2000 if years == 1 else 500))


def replicate_years(
    years: Sequence[Member], space: StateSpace, start: Array, steps: int, random: np.random.Generator
) -> YearReplicates:
    """The members' parameters are their replicates.

    `both` has the years that were observed. `both_over_years` also resamples them, since other years might have been
    observed: with few years, that is most of the doubt about λ_s.
    """
    tried = len(years[0].parameters)
    values, mean_values = [np.zeros((0, len(years)))], [np.zeros(0)]
    growth, changes = defaultdict[str, list[Array]](list), defaultdict[str, list[Array]](list)
    for run in batches(years[0].model, np.arange(tried), space):
        kernels = [year.taking(year.parameters[run]).kernel(space) for year in years]
        valid = np.all([kernel.valid for kernel in kernels], axis=0)
        if not valid.any():
            continue
        if not valid.all():
            kernels = [year.taking(year.parameters[run[valid]]).kernel(space) for year in years]
        observed = Environment([kernel.K for kernel in kernels])
        values.append(np.column_stack([dominant_value(matrix) for matrix in observed.matrices]))
        mean_values.append(observed.dominant.value)
        constant = observed.without_variation()
        changes[PARAMETERS].append(log_changes(constant, start, space, runs=1, steps=steps, random=random))
        varying = {BOTH: observed, BOTH_OVER_YEARS: observed.resampled(random)} if len(years) > 1 else {}
        for source, own in varying.items():
            growth[source].append(stochastic_growth(own, random, runs=_RUNS, burn_in=_BURN_IN, steps=_STEPS)[0])
            changes[source].append(log_changes(own, start, space, runs=_RUNS, steps=steps, random=random))
    joined = [{source: np.concatenate(parts) for source, parts in own.items()} for own in (growth, changes)]
    return YearReplicates(tried, np.concatenate(values), np.concatenate(mean_values), *joined)


def growth_notices(
    value: float, approximate: float, years: int, over_years: Interval, drawn: YearReplicates | None
) -> Iterator[Notice]:
    if value == 0:
        finding = "Some sequence of years leaves no individuals, so the stochastic growth rate is 0."
        remedy = "Look at `lambda_by_year`: a year with few individuals may have had no survivors by chance."
        yield Notice("fatal-year", f"{finding} Its elasticities are undefined.", remedy)
    elif abs(value - approximate) > 2 * _NOTABLE:
        finding = (
            f"The years differ too much for Tuljapurkar's approximation: it gives {approximate:.4f}, not {value:.4f}."
        )
        yield Notice("large-year-variation", finding, "Rely on `stochastic_lambda`, which is simulated.")
    if years < _FEW_YEARS:
        finding = f"Stochastic growth and risk rest on {years} years, and take it that no year is worse than these."
        if not np.isnan(over_years.lower):
            finding += f" Resampling them gives {over_years.lower:.3f} to {over_years.upper:.3f}, which is rough."
        yield Notice("few-years", finding, "Take the risk as a lower limit, and go on with the census.")
    # A replicate has the sampling error twice over, so its loss of growth shows what the error costs the estimate.
    if drawn:
        loss = value - float(np.mean(drawn.growth[BOTH]))
        if loss > _NOTABLE + 2 * np.std(drawn.growth[BOTH]) / np.sqrt(len(drawn.values)):
            finding = (
                "Part of what looks like variation among years is sampling error. That makes the stochastic growth "
                f"rate about {loss:.3f} too low, and the risk too high."
            )
            remedy = "Fit the years as `(1 | year)`, which allows for it, or give fewer rates a value for each year."
            yield Notice("year-sampling-error", finding, remedy, loss)
