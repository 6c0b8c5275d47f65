"""Fit the vital rates of each group, and check how well they suit the data."""

import json

import numpy as np
import pandas as pd

from ipmfit.diagnostics.pitfalls import pitfalls
from ipmfit.diagnostics.suitability import recruitment_notices
from ipmfit.pipeline import stored
from ipmfit.pipeline.job import Job
from ipmfit.rates.checks import check_fit
from ipmfit.rates.fitting import Fit, fit_model
from ipmfit.rates.groups import ALL, split
from ipmfit.rates.residuals import binned, residual_table
from ipmfit.rates.tables import coefficient_table, rate_table
from ipmfit.uncertainty.delta import covariance
from ipmfit.uncertainty.resampling import Scheme


def run(job: Job) -> None:
    groups, notices = split(stored.tables(job), job.analysis.by)
    job.warn(ALL, *notices)
    for group in groups:
        with job.sparing_others(group.name):
            fit = fit_model(job.analysis, group.tables)
            job.warn(group.name, *pitfalls(job.analysis, fit))
            model = stored.model_json().dump_json(fit.model).decode()
            job.add(
                "model",
                [{"levels": json.dumps(group.levels), "chosen": json.dumps(fit.chosen), "model": model}],
                group.name,
            )
            _store(job, group.name, fit)
            _check(job, group.name, fit)


def _store(job: Job, group: str, fit: Fit) -> None:
    matrix = covariance(fit, Scheme())
    job.add("coefficients", coefficient_table(fit, np.sqrt(np.diag(matrix))), group)
    job.add("rates", rate_table(fit), group)
    job.add("paths", list(fit.model.paths), group)
    if len(matrix):
        job.add("covariance", pd.DataFrame(fit.model.keys).assign(covariance=list(matrix)), group)
    job.add("covariates", [{"covariate": name, "used": used} for name, used in fit.covariates.items()], group)
    job.add("candidate_scores", list(fit.scores), group)
    job.warn(group, *fit.notices)


def _check(job: Job, group: str, fit: Fit) -> None:
    for regression in fit.regressions:
        name = regression.name
        residuals = residual_table(regression)
        job.add("rate_residuals", residuals, group)
        job.add("rate_bins", {"rate": name} | binned(residuals, binomial=regression.rate.family == "binomial"), group)
        checks = list(
            check_fit(regression, residuals["residual"].to_numpy(), gives_sizes=name in fit.model.distributions)
        )
        rows = [
            (name, check.check, check.effect, check.p_value, bool(check.flagged), check.finding) for check in checks
        ]
        if rows:
            columns = ["rate", "check", "effect", "p_value", "flagged", "finding"]
            job.add("rate_checks", pd.DataFrame(rows, columns=columns), group)
    job.warn(group, *recruitment_notices(job.analysis, fit))
