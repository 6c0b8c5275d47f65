"""From an analysis to a better one: runs the search for models, and says what it found."""

from collections import Counter
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ipmfit.diagnostics.search.improving import Search, Step, search
from ipmfit.diagnostics.search.trials import FOLDS, Trial
from ipmfit.messages import InputError, counted, listed
from ipmfit.pipeline import stored
from ipmfit.pipeline.job import Job
from ipmfit.pipeline.plan import Plan
from ipmfit.pipeline.store import MemoryTables
from ipmfit.rates.choosing import describe
from ipmfit.rates.groups import ALL
from ipmfit.spec.writing import as_comment, rate_entry, rewritten


class Improvement:
    """What `ipmfit.improve` found. Print it for the changes and what they do to λ."""

    def __init__(self, plan: Plan, found: Search) -> None:
        self._plan = plan
        self._found = found

    @property
    def rates(self) -> dict[str, Any]:
        """The whole `rates` section with the better models, for `analyse(..., rates=...)`."""
        analysis = self._plan.analysis
        written = analysis.model_dump(mode="json", include={"rates"}, exclude_unset=True).get("rates", {})
        return dict(written) | {step.rate: rate_entry(analysis, step.rate, step.spec) for step in self._named_steps}

    @property
    def changes(self) -> pd.DataFrame:
        """A row for each fitted rate and group, with λ before and after that rate's turn."""
        rows = [
            {"group": group, "rate": step.rate, "before": describe(step.trials.options.start)}
            | {"after": describe(step.spec), "lambda_before": before, "lambda_after": after}
            for step in self._found.steps
            for group, before, after in zip(self._found.groups, step.before, step.after, strict=True)
        ]
        return pd.DataFrame(rows)

    @property
    def models(self) -> pd.DataFrame:
        """Every model that was tried, with its cross-validated deviance, and its lead over the one that was chosen."""
        rows = []
        for step in self._found.steps:
            trials = step.trials
            for spec in dict.fromkeys([*trials.tried, *trials.refused]):
                row = {"rate": step.rate, "model": describe(spec), "chosen": spec == step.spec}
                row |= {"deviance": np.nan, "lead": np.nan, "fails": "", "refused": trials.refused.get(spec, "")}
                if (trial := trials.tried.get(spec)) and step.winner:
                    row |= {"deviance": trial.deviance, "lead": trial.lead_over(step.winner)}
                    row["fails"] = listed(dict.fromkeys(trial.failed))
                rows.append(row)
        return pd.DataFrame(rows)

    @property
    def _named_steps(self) -> list[Step]:
        """A rate that keeps its model keeps any `candidates` too, since groups may choose differently among them."""
        written = self._plan.analysis.rates
        return [s for s in self._found.steps if s.changed or not getattr(written.get(s.rate), "candidates", ())]

    def __repr__(self) -> str:
        lines = []
        for step in self._found.steps:
            lines += [f"{step.rate}: {describe(step.spec)}", *(f"    {told}" for told in self._reasons(step))]
        return "\n".join([*lines, "", *self._outcome()]).rstrip()

    def _reasons(self, step: Step) -> Iterator[str]:
        start = step.trials.start
        winner = step.winner
        trials = step.trials
        if start is None or winner is None:
            yield "Kept: its rows are too few, or too much alike, to tell models apart."
            return
        if not step.changed:
            tried = counted(len(trials.tried | trials.refused), "model")
            yield f"Kept: of {tried} tried, no other is sound and clearly better."
        else:
            failed = f", which fails {_failures(start)}" if start.failed else ""
            yield f"It was `{describe(start.spec)}`{failed}."
            gain = start.deviance - winner.deviance
            error = winner.error_beside(start)
            told = f"Out of sample, the deviance {'falls' if gain > 0 else 'rises'} by {abs(gain):,.0f} ± {error:,.0f}"
            yield told + _moves(step) + "."
        if winner.failed:
            yield f"It still fails {_failures(winner)}. Look at its residuals in the report."
        better = [trial for spec, trial in trials.tried.items() if spec in trials.refused]
        if better and (best := min(better, key=lambda trial: trial.deviance)).deviance < winner.deviance:
            yield f"`{describe(best.spec)}` predicts better, but {trials.refused[best.spec]}"

    def _outcome(self) -> Iterator[str]:
        found = self._found
        for group, before, after in zip(found.groups, found.before, found.after, strict=True):
            name = "" if group == ALL else f"{group}: "
            if np.isnan(before.value):
                yield f"{name}The model is density dependent, so there is no λ to compare."
            elif any(step.changed for step in found.steps):
                yield f"{name}λ was {before.value:.4f}, and is now {after.value:.4f}."
            else:
                yield f"{name}No model changed, and λ stays {before.value:.4f}."
        for finding in found.left_out.values():
            yield f"Left out of the search: {finding}"

    def as_yaml(self, folder: Path) -> str:
        """The analysis file with the better models, as it would be written in `folder`."""
        plan = self._plan
        rates = {
            step.rate: (" ".join(self._reasons(step)), rate_entry(plan.analysis, step.rate, step.spec))
            for step in self._named_steps
        }
        heading = (
            f"Written by `ipmfit improve` from {plan.path.name}. Each fitted rate has the simplest model that did "
            f"about as well as any in {FOLDS}-fold cross-validation over individuals. {' '.join(self._outcome())}"
        )
        return "\n".join([*as_comment(heading), "", rewritten(plan.text, rates, plan.path.parent, folder)])


def _failures(trial: Trial) -> str:
    groups = len(trial.fits)
    counts = Counter(trial.failed)
    return listed(code if groups == 1 else f"{code} in {count} of {groups} groups" for code, count in counts.items())


def _moves(step: Step) -> str:
    changes = np.subtract(step.after, step.before)
    if np.isnan(changes).any():
        return ""
    if np.abs(changes).max() < 5e-5:
        return ", and λ moves by less than 0.0001"
    if len(changes) == 1:
        return f", and λ moves by {changes[0]:+.4f}"
    return f", and the groups' λ move by {changes.min():+.4f} to {changes.max():+.4f}"


def improve_plan(plan: Plan, tell: Callable[[str], None] = lambda _: None) -> Improvement:
    if not plan.data_files:
        raise InputError("every rate is given, so there is no fit to improve.", place=plan.path.name)
    tell("reading the census")
    job = Job(plan, Path(), "census", MemoryTables())
    job.run()
    try:
        return Improvement(plan, search(plan.analysis, stored.tables(job), tell))
    except InputError as fault:
        raise fault.at(plan.path.name) from None
