"""The best model of each fitted rate in turn, and what each change does to λ."""

from collections.abc import Callable
from dataclasses import dataclass

from ipmfit.diagnostics.search.climbing import best_model
from ipmfit.diagnostics.search.trials import Trial, Trials
from ipmfit.diagnostics.search.vetting import Solution, vetted
from ipmfit.messages import InputError
from ipmfit.rates.fitting import fit_model
from ipmfit.rates.groups import split
from ipmfit.rates.rows import Rows
from ipmfit.spec.analysis import Analysis
from ipmfit.spec.rates import FitSpec

_MOST_VETTED = 6  # for one rate, since each needs a mesh refined


@dataclass(frozen=True)
class Step:
    """The search for one rate. The rates before it are improved already."""

    trials: Trials
    winner: Trial | None  # None where the rows are too few to tell models apart
    before: list[float]  # λ of each group
    after: list[float]

    @property
    def rate(self) -> str:
        return self.trials.rate

    @property
    def spec(self) -> FitSpec:
        return self.winner.spec if self.winner else self.trials.options.start

    @property
    def changed(self) -> bool:
        return self.spec != self.trials.options.start


@dataclass(frozen=True)
class Search:
    groups: list[str]
    left_out: dict[str, str]  # the groups that have no model as it is, and why
    steps: list[Step]
    before: list[Solution]
    after: list[Solution]


def search(analysis: Analysis, tables: dict[str, Rows], tell: Callable[[str], None] = lambda _: None) -> Search:
    """`tell` is told what the search is about to do."""
    tell("fitting the model as it is")
    solved, faults = _solved_groups(analysis, tables)
    first = present = list(solved.values())
    model = first[0].fit.model
    # Growth comes last: whether it behaves at the bounds depends on who survives there.
    rates = sorted(first[0].fit.specs, key=lambda rate: rate in model.distributions)
    if not rates:
        raise InputError("every rate is given, so there is no fit to improve.", fix="Use `ipmfit run`.")
    steps = []
    for number, rate in enumerate(rates, 1):
        tell(f"trying models of {rate} (rate {number} of {len(rates)})")
        trials = Trials(analysis, rate, [solution.fit for solution in present])
        winner, after = _sound_winner(analysis, trials, present) if trials.start else (None, present)
        steps.append(Step(trials, winner, [one.value for one in present], [one.value for one in after]))
        present = after
    return Search(list(solved), faults, steps, first, present)


def _solved_groups(analysis: Analysis, tables: dict[str, Rows]) -> tuple[dict[str, Solution], dict[str, str]]:
    solved, faults = {}, {}
    for group in split(tables, analysis.by)[0]:
        try:
            solved[group.name] = Solution.of(analysis, fit_model(analysis, group.tables, library=False))
        except InputError as fault:
            faults[group.name] = fault.at(f"group {group.name}") if analysis.by else fault
    if not solved:
        raise next(iter(faults.values()))
    return solved, {name: fault.finding for name, fault in faults.items()}


def _sound_winner(analysis: Analysis, trials: Trials, present: list[Solution]) -> tuple[Trial | None, list[Solution]]:
    for _ in range(_MOST_VETTED):
        winner = best_model(trials)
        if winner is trials.start:
            break
        try:
            return winner, vetted(analysis, present, winner)
        except InputError as fault:
            trials.refuse(winner.spec, fault.cause)
    return trials.start, present
