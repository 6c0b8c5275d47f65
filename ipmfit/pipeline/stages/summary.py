"""Gather every stage's quantities and warnings."""

import pandas as pd

from ipmfit.pipeline.graph import STAGES
from ipmfit.pipeline.job import Job
from ipmfit.report.warnings import warnings_table


def run(job: Job) -> None:
    records = job.records(*STAGES["summary"].needs)
    warnings = records[records["entry"] == "warning"].rename(columns={"name": "code"})
    job.add("summary", _summary(records, warnings))
    job.add("warnings", warnings_table(warnings))


def _summary(records: pd.DataFrame, warnings: pd.DataFrame) -> pd.DataFrame:
    keys = ["group", "name"]
    failed = warnings.loc[warnings["code"] == "group-failed", ["group"]].assign(name="lambda")
    quantities = pd.concat([records[records["entry"] == "quantity"], failed]).drop_duplicates(keys).set_index(keys)
    quantities.update(records[records["entry"] == "interval"].set_index(keys)[["lower", "upper"]])
    summary = quantities[["estimate", "lower", "upper"]].reset_index().rename(columns={"name": "quantity"})
    return summary.iloc[pd.factorize(summary["group"])[0].argsort(kind="stable")]
