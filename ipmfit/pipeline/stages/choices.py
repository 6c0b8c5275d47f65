"""λ with the remedy for each misfit, under each candidate model and both readings of `lost`, and along covariates."""

import numpy as np

from ipmfit.diagnostics.choices import growth_rate_with, reading_of_lost, values_along, with_lost_as
from ipmfit.diagnostics.search.remedies import misfits
from ipmfit.diagnostics.search.vetting import Solution
from ipmfit.messages import Notice
from ipmfit.pipeline import stored
from ipmfit.pipeline.job import Job
from ipmfit.rates.groups import Group
from ipmfit.rates.rows import CENSUS, label
from ipmfit.spec.environment import is_setting
from ipmfit.uncertainty.delta import standard_error


def run(job: Job) -> None:
    groups, covariances = stored.groups(job), stored.covariances(job)
    for own in stored.solved(job):
        _misfits(job, own, groups[own.group])
        if own.model.density_dependent:
            continue
        group, matrix = groups[own.group], covariances.get(own.group, np.zeros((0, 0)))
        se = standard_error(own.model, own.estimate, own.space, matrix)
        if own.chosen:
            _candidates(job, own, group, se)
        if CENSUS in group.tables:
            _lost(job, own, group, se)
        for name, asked in job.analysis.along.items():
            if job.analysis.environment and is_setting(name):  # the `years` stage answers these
                continue
            values = values_along(own.model, name, asked, group.tables)
            batch = np.vstack([own.model.at(own.estimate[None], name, value) for value in values])
            numbers = [value if isinstance(value, float) else np.nan for value in values]
            rows = {"covariate": name, "level": list(map(label, values)), "value": numbers}
            job.add("along", rows | {"lambda": own.solver.growth_rates(own.model, batch)[0]}, own.group)


def _misfits(job: Job, own: stored.Solved, group: Group) -> None:
    if not job.has("rate_checks"):
        return
    checks = job.read("rate_checks")
    failed = checks[checks["flagged"] & (checks["group"] == own.group)]
    if failed.empty:
        return
    present = Solution(own.refitted(job, group), own.model, own.estimate, own.space, own.value)
    for rate, rows in failed.groupby("rate", sort=False):
        findings = dict(zip(rows["check"], rows["finding"], strict=True))
        notices, remedies = misfits(job.analysis, present, str(rate), findings)
        job.add("rate_remedies", remedies, own.group)
        job.warn(own.group, *notices)


def _candidates(job: Job, own: stored.Solved, group: Group, se: float) -> None:
    scores = job.read("candidate_scores")
    for rate, rows in scores[scores["group"] == own.group].groupby("rate", sort=False):
        values = np.array(
            [growth_rate_with(job.analysis, group.tables, own.chosen | {rate: n}) for n in rows["candidate"]]
        )
        behind = rows["score"] - rows["score"].min()
        job.add(
            "candidates",
            rows.assign(difference=behind, chosen=rows["candidate"] == own.chosen[rate], **{"lambda": values}),
        )
        rivals = np.where(behind < 4, np.abs(values - own.value), 0)
        if (effect := np.nanmax(rivals)) > max(se, 1e-3):
            rival = int(np.nanargmax(rivals))
            finding = (
                f"For `{rate}`, the data support `{rows['model'].iloc[rival]}` about as well, "
                f"and it gives λ = {values[rival]:.4f}."
            )
            job.warn(
                own.group,
                Notice("model-choice", finding, "Report both: the interval covers only the chosen model.", effect),
            )


def _lost(job: Job, own: stored.Solved, group: Group, se: float) -> None:
    used = reading_of_lost(group.tables[CENSUS])
    if used is None:
        return
    other = "dead" if used == "unknown" else "unknown"
    values = {used: own.value, other: growth_rate_with(job.analysis, with_lost_as(group.tables, other), own.chosen)}
    for reading in ("unknown", "dead"):
        job.quantity(own.group, f"lambda_lost_{reading}", values[reading])
        job.add("lost", [{"lost": reading, "used": reading == used, "lambda": values[reading]}], own.group)
    count, effect = int(group.tables[CENSUS].frame["lost"].sum()), abs(values[used] - values[other])
    finding = f"{count:,} individuals were never seen again, with no death recorded. "
    finding += f"λ is {own.value:.4f} with `lost: {used}`, as used here"
    if np.isnan(effect):
        finding += f"; with `lost: {other}` the model cannot be fitted."
    else:
        finding += f", and {values[other]:.4f} with `lost: {other}`" + (
            f": {effect / se:.1f} standard errors apart." if se else "."
        )
    remedy = "Set `census.lost` to what you believe became of them, and report both."
    job.warn(own.group, Notice("lost-individuals", finding, remedy, effect))
