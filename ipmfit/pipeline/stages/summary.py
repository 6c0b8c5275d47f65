"""Gather every stage's quantities and warnings, and the words that they are told in."""

from dataclasses import asdict

import numpy as np
import pandas as pd

from ipmfit.diagnostics.unused_keys import unused_key_notices
from ipmfit.pipeline import stored
from ipmfit.pipeline.graph import STAGES
from ipmfit.pipeline.job import Job
from ipmfit.rates.groups import ALL
from ipmfit.report.labels import labels_for
from ipmfit.report.view import View
from ipmfit.report.warnings import reworded, warnings_table


def run(job: Job) -> None:
    records = job.records(*STAGES["summary"].needs)
    warnings = records[records["entry"] == "warning"].rename(columns={"name": "code"})
    warnings = pd.concat([warnings, _unused_keys(job)], ignore_index=True)
    labels = labels_for(job.analysis, View(job.stored_tables()))
    summary = _summary(records, warnings)
    if labels.in_other_steps_than_years:
        summary = _with_lambda_per_year(summary, labels.years_per_step)
    job.add("summary", summary)
    job.add("warnings", warnings_table(reworded(warnings, job.analysis)))
    job.add("labels", [labels])


def _unused_keys(job: Job) -> pd.DataFrame:
    notices = unused_key_notices(
        job.analysis,
        [estimated.model for estimated in stored.estimated(job)],
        [file.suffix for file in job.plan.census_files],
        has_years=not job.has("census_by_year") or job.read("census_by_year")["year"].notna().any(),
        resampled=STAGES["resample"].applies(job.plan),
    )
    return pd.DataFrame([{"group": ALL, **asdict(notice), "effect": np.nan} for notice in notices])


def _summary(records: pd.DataFrame, warnings: pd.DataFrame) -> pd.DataFrame:
    """A row for each quantity, group by group. A group that failed has a null λ."""
    keys = ["group", "name"]
    failed = warnings.loc[warnings["code"] == "group-failed", ["group"]].assign(name="lambda")
    quantities = pd.concat([records[records["entry"] == "quantity"], failed]).drop_duplicates(keys).set_index(keys)
    quantities.update(records[records["entry"] == "interval"].set_index(keys)[["lower", "upper"]])
    summary = quantities[["estimate", "lower", "upper"]].reset_index().rename(columns={"name": "quantity"})
    group_numbers, _ = pd.factorize(summary["group"])
    return summary.iloc[group_numbers.argsort(kind="stable")].reset_index(drop=True)


def _with_lambda_per_year(summary: pd.DataFrame, years_per_step: float) -> pd.DataFrame:
    """λ to the power 1 / step, after each λ. A power keeps the replicates in order, so the limits follow."""
    yearly = summary[summary["quantity"] == "lambda"].assign(quantity="lambda_per_year")
    yearly[["estimate", "lower", "upper"]] **= 1 / years_per_step
    return pd.concat([summary, yearly]).sort_index(kind="stable")
