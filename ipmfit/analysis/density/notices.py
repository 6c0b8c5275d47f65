"""What to tell the user about the long run of a density-dependent model."""

from collections.abc import Iterator

import numpy as np

from ipmfit.analysis.density.long_run import Fate, LongRun
from ipmfit.messages import InputError, Notice, listed
from ipmfit.types import Array

_SEE = "See trajectories.parquet."
_REPORT_IT = "Report that with the result, and collect more data."
NOT_LINEAR = Notice(
    "density-dependent",
    "The rates depend on the population through total(), so there is no one λ, and no R0, generation time, damping "
    "ratio, transient index or sensitivity of λ.",
    "Use `equilibrium_population`, `lambda_when_rare` and the trajectories.",
)


def _number(population: float) -> str:
    return f"{population:,.0f}" if 100 <= population < 1e9 else f"{population:.3g}"


def long_run_notices(found: LongRun) -> Iterator[Notice]:
    if found.fate.outcome != "equilibrium":
        unstable = ""
        if found.stability >= 0:
            unstable = (
                f" The fixed point at {_number(found.fixed_point)} is not stable: a small disturbance is multiplied by "
                f"{found.stability:.3g} at each step."
            )
        notice = _fate_notice(found.fate, "The population")
        yield Notice(notice.code, f"{notice.finding}{unstable} There is no equilibrium to report.", notice.remedy)
    elif found.fixed_point < 1:
        finding = f"The equilibrium is {found.fixed_point:.3g}, which is less than one individual."
        yield Notice("extinction", finding, "Unless the model counts individuals per unit of area, that is extinction.")
    if len(found.equilibria) > 1:
        finding = (
            f"There are stable equilibria at {listed(map(_number, found.equilibria))}; the summary has the largest."
        )
        yield Notice("several-equilibria", finding, f"Which is reached depends on the start. {_SEE}")
    if np.isfinite(found.threshold) and found.fate.outcome != "extinction":
        finding = (
            f"A population of fewer than about {_number(found.threshold)} declines to extinction (an Allee effect)."
        )
        yield Notice("extinction", finding, "Compare that with the present number.")
    for outcome in dict.fromkeys(fate.outcome for fate in found.fates if fate.outcome != found.fate.outcome):
        rows = [row for row, fate in enumerate(found.fates) if fate.outcome == outcome]
        if outcome != "equilibrium":
            starts = listed(_number(found.numbers[row, 0]) for row in rows)
            yield _fate_notice(found.fates[rows[0]], f"From a start of {starts}, the population")


def _fate_notice(fate: Fate, subject: str) -> Notice:
    between = f"between {_number(fate.lowest)} and {_number(fate.highest)}"
    if fate.lowest < 1:
        between += " (so low that a real one would die out)"
    if fate.fault:
        finding = f"{subject} reaches a number at which the model is not valid: {fate.fault.cause}"
        return Notice("unsettled", finding, "Keep the rate in range at any total(), with max(), min() or logistic().")
    return {
        "cycle": Notice("cycles", f"{subject} cycles {between}, with a period of {fate.period:.0f} steps.", _SEE),
        "fluctuation": Notice("cycles", f"{subject} keeps fluctuating {between}, with no fixed period.", _SEE),
        "extinction": Notice("extinction", f"{subject} dies out.", "Try `scenarios` to see what would keep it."),
        "growth": Notice(
            "unbounded-growth",
            f"{subject} grows without limit: crowding never brings its growth rate down to 1.",
            "Check that the rate with total() in it falls as the total rises.",
        ),
        "unsettled": Notice("unsettled", f"{subject} had not settled by the end of a long run.", _SEE),
    }[fate.outcome]


def varying_notices(mean: float, when_rare: float, fault: InputError | None) -> Iterator[Notice]:
    """Why a population in a varying environment has no long-run mean, or one of 0."""
    if mean == 0:
        finding = (
            f"In the varying environment the population dies out: even when rare, its stochastic growth rate is "
            f"{when_rare:.3f}."
        )
        yield Notice("extinction", finding, "Go by that and the risk, not by any equilibrium in average conditions.")
    elif fault and np.isnan(mean):
        yield _fate_notice(Fate("unsettled", fault=fault), "In the varying environment, the population")
    elif np.isnan(mean):
        finding = "In the varying environment, numbers were still rising or falling at the end of the long runs."
        yield Notice("unsettled", f"{finding} There is no long-run mean to report.", "Go by the risk.")


def persistence_notices(rare: Array, level: float) -> Iterator[Notice]:
    """For a population that dies out, from the λ that each replicate has when it is rare."""
    if (share := np.mean(rare > 1)) > (1 - level) / 2:
        finding = f"The data leave extinction in doubt: {share:.0%} of the bootstrap replicates increase when rare."
        yield Notice("equilibrium-in-doubt", finding, _REPORT_IT)


def replicate_notices(populations: Array, stabilities: Array, level: float) -> Iterator[Notice]:
    """Where the data leave it in doubt that there is an equilibrium at all."""
    shares = {
        "die out, and count as 0": np.mean(populations == 0),
        "grow without limit": np.mean(np.isinf(populations)),
        "have a fixed point that is not stable": np.mean(stabilities >= 1),
        "have no fixed point that could be found": np.mean(np.isnan(populations)),
    }
    if sum(shares.values()) > (1 - level) / 2:
        told = "; ".join(f"{share:.0%} {what}" for what, share in shares.items() if share)
        finding = f"The data leave the equilibrium in doubt. Of the bootstrap replicates, {told}."
        yield Notice("equilibrium-in-doubt", finding, _REPORT_IT)
