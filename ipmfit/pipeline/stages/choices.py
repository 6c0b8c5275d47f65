"""λ with the remedy for each misfit, under each candidate model and both readings of `lost`, and along covariates."""

import numpy as np

from ipmfit.analysis.along import long_run_at, net_reproductive_rate_at
from ipmfit.analysis.demography import Demography
from ipmfit.diagnostics.choices import equilibrium_with, growth_rate_with, reading_of_lost, values_along, with_lost_as
from ipmfit.diagnostics.search.remedies import misfits
from ipmfit.diagnostics.search.vetting import Solution
from ipmfit.messages import Notice
from ipmfit.pipeline import stored
from ipmfit.pipeline.job import Job
from ipmfit.progress import counted
from ipmfit.rates.groups import Group
from ipmfit.rates.model import Level
from ipmfit.rates.rows import CENSUS, label
from ipmfit.spec.environment import is_setting
from ipmfit.uncertainty.delta import standard_error

_SET_LOST = "Set `census.lost` to what you believe became of them, and report both."


def run(job: Job) -> None:
    groups, covariances = stored.groups(job), stored.covariances(job)
    for solved in stored.solved(job):
        group = groups[solved.group]
        _misfits(job, solved, group)
        for name, asked in job.analysis.along.items():
            if not (job.analysis.environment and is_setting(name)):  # the `years` stage answers those
                _along(job, solved, name, values_along(solved.model, name, asked, group.tables))
        if solved.model.density_dependent:
            if CENSUS in group.tables:
                _lost_when_crowded(job, solved, group)
            continue
        se = standard_error(
            solved.model, solved.estimate, solved.space, covariances.get(solved.group, np.zeros((0, 0)))
        )
        if solved.chosen:
            _candidates(job, solved, group, se)
        if CENSUS in group.tables:
            _lost(job, solved, group, se)


def _along(job: Job, solved: stored.Solved, name: str, values: list[Level]) -> None:
    model = solved.model
    mesh = job.analysis.mesh
    batch = np.vstack([model.at(solved.estimate[None], name, value) for value in values])
    growth = np.full(len(values), np.nan) if model.density_dependent else solved.solver.growth_rates(model, batch)[0]
    rows = []
    for place in counted(range(len(values)), f"values of {name}"):
        value = values[place]
        changed = Demography(model, batch[[place]], solved.space)
        row = {"covariate": name, "level": label(value), "value": value if isinstance(value, float) else np.nan}
        row |= {"lambda": growth[place], "R0": net_reproductive_rate_at(changed, growth[place], mesh)}
        rows.append(row | (long_run_at(changed, mesh) if model.density_dependent else {}))
    job.add("along", rows, solved.group)


def _misfits(job: Job, solved: stored.Solved, group: Group) -> None:
    if not job.has("rate_checks"):
        return
    checks = job.read("rate_checks")
    failed = checks[checks["flagged"] & (checks["group"] == solved.group)]
    if failed.empty:
        return
    present = Solution(solved.refitted(job, group), solved.model, solved.estimate, solved.space, solved.value)
    for rate, rows in failed.groupby("rate", sort=False):
        findings = dict(zip(rows["check"], rows["finding"], strict=True))
        notices, remedies = misfits(job.analysis, present, str(rate), findings)
        job.add("rate_remedies", remedies, solved.group)
        job.warn(solved.group, *notices)


def _candidates(job: Job, solved: stored.Solved, group: Group, se: float) -> None:
    scores = job.read("candidate_scores")
    for rate, rows in scores[scores["group"] == solved.group].groupby("rate", sort=False):
        values = np.array(
            [growth_rate_with(job.analysis, group.tables, solved.chosen | {rate: n}) for n in rows["candidate"]]
        )
        behind = rows["score"] - rows["score"].min()
        job.add(
            "candidates",
            rows.assign(difference=behind, chosen=rows["candidate"] == solved.chosen[rate], **{"lambda": values}),
        )
        rivals = np.where(behind < 4, np.abs(values - solved.value), 0)
        if (effect := np.nanmax(rivals)) > max(se, 1e-3):
            rival = int(np.nanargmax(rivals))
            finding = (
                f"For `{rate}`, the data support `{rows['model'].iloc[rival]}` about as well, "
                f"and it gives λ = {values[rival]:.4f}."
            )
            job.warn(
                solved.group,
                Notice("model-choice", finding, "Report both: the interval covers only the chosen model.", effect),
            )


def _lost(job: Job, solved: stored.Solved, group: Group, se: float) -> None:
    used = reading_of_lost(group.tables[CENSUS])
    if used is None:
        return
    other = "dead" if used == "unknown" else "unknown"
    values = {
        used: solved.value,
        other: growth_rate_with(job.analysis, with_lost_as(group.tables, other), solved.chosen),
    }
    census = group.tables[CENSUS].frame
    records_deaths = bool(((census["survival"] == 0) & ~census["lost"]).any())
    for reading in ("unknown", "dead"):
        job.quantity(solved.group, f"lambda_lost_{reading}", values[reading])
        row = {"lost": reading, "used": reading == used, "lambda": values[reading]}
        job.add("lost", [row | {"reasonable": records_deaths or reading == "dead"}], solved.group)
    if used == "dead" and not records_deaths:  # the other reading makes everyone immortal, and the audit has warned
        return
    count = int(census["lost"].sum())
    effect = abs(values[used] - values[other])
    finding = f"{count:,} individuals were never seen again, with no death recorded. "
    finding += f"λ is {solved.value:.4f} with `lost: {used}`, as used here"
    if np.isnan(effect):
        finding += f"; with `lost: {other}` the model cannot be fitted."
    else:
        finding += f", and {values[other]:.4f} with `lost: {other}`" + (
            f": {effect / se:.1f} standard errors apart." if se else "."
        )
    job.warn(solved.group, Notice("lost-individuals", finding, _SET_LOST, effect))


def _lost_when_crowded(job: Job, solved: stored.Solved, group: Group) -> None:
    used = reading_of_lost(group.tables[CENSUS])
    if used is None:
        return
    other = "dead" if used == "unknown" else "unknown"
    numbers = [
        equilibrium_with(job.analysis, tables, solved.chosen)
        for tables in (group.tables, with_lost_as(group.tables, other))
    ]
    shown = [f"{number:.4g}" if np.isfinite(number) else "absent" for number in numbers]
    finding = (
        f"{int(group.tables[CENSUS].frame['lost'].sum()):,} individuals were never seen again, with no death recorded. "
        f"The fixed point is {shown[0]} with `lost: {used}`, as used here, and {shown[1]} with `lost: {other}`."
    )
    job.warn(solved.group, Notice("lost-individuals", finding, _SET_LOST))
