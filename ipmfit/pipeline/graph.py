"""The stages of the workflow: when each runs, which it follows, and the keys of the analysis file that it depends on.

The files that each reads and writes are named in its rule, in workflow/rules/.
"""

import json
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from ipmfit.pipeline.plan import Plan
from ipmfit.spec.analysis import Analysis
from ipmfit.spec.rates import FitSpec

_WORK_PER_JOB = 2e9  # bytes of census × replicates: a few seconds, against a second to start a job
_MOST_JOBS = 64
_FEWEST_REPLICATES_PER_JOB = 250
_FIGURE_JOBS = 2
SPLIT_STAGES = ("resample", "figures")  # whose work is shared out among numbered jobs


@dataclass(frozen=True)
class Stage:
    doing: str  # for the progress display
    needs: tuple[str, ...]
    keys: tuple[str, ...] = ()  # beyond those of the stages that it needs
    applies: Callable[[Plan], bool] = lambda _: True


def _has_data(plan: Plan) -> bool:
    return bool(plan.data_files)


def _has_census(plan: Plan) -> bool:
    return bool(plan.census_files)


def _has_groups(plan: Plan) -> bool:
    return bool(plan.analysis.by)


def _has_report(plan: Plan) -> bool:
    return bool(plan.analysis.report)


def _resamples(plan: Plan) -> bool:
    analysis = plan.analysis
    has_se = any(hasattr(entry, "se") for entry in (*analysis.rates.values(), *analysis.parameters.values()))
    return analysis.bootstrap.replicates > 0 and (_has_data(plan) or has_se)


def _has_choices(plan: Plan) -> bool:
    return _has_data(plan) or bool(plan.analysis.along)


def _has_rivals(plan: Plan) -> bool:
    return _has_data(plan) and _has_report(plan)


def _has_year_kernels(plan: Plan) -> bool:
    analysis = plan.analysis
    asked = bool(analysis.risk.model_fields_set or analysis.environment)
    return asked or "year" in analysis.by or "year" in json.dumps(settings(analysis, ("rates", "life_cycle")))


_MODEL_KEYS = ("life_cycle", "stages", "age", "traits", "parameters", "rates", "covariates", "environment", "by")
_QUESTIONS = ("analysis", "groups", "years", "history")
# In an order in which they can run. A stage that does not apply is simply not waited for,
# and passes on no keys: so those that use the seed or the level name `bootstrap` themselves.
STAGES = {
    "census": Stage("reading the census", (), ("census", "tables"), _has_data),
    "fit": Stage("fitting the vital rates", ("census",), _MODEL_KEYS),
    "mesh": Stage("refining the mesh", ("fit",), ("mesh",)),
    "kernel": Stage("building the kernel", ("mesh",)),
    "eviction": Stage("measuring eviction", ("mesh",)),
    "choices": Stage("trying other choices", ("mesh",), ("along",), _has_choices),
    "rivals": Stage("trying models that fit about as well", ("choices",), (), _has_rivals),
    "resample": Stage("resampling", ("mesh",), ("bootstrap",), _resamples),
    "bootstrap": Stage("making the interval", ("resample",), (), _resamples),
    "analysis": Stage("analysing the kernel", ("mesh", "resample"), ("projection", "scenarios", "bootstrap", "risk")),
    "groups": Stage("comparing the groups", ("mesh", "resample"), ("compare", "bootstrap"), _has_groups),
    "years": Stage(
        "working out the years",
        ("mesh", "resample"),
        ("risk", "bootstrap", "projection", "scenarios", "along"),
        _has_year_kernels,
    ),
    "history": Stage("checking against past years", ("mesh",), ("bootstrap",), _has_census),
    "summary": Stage(
        "gathering the results",
        ("census", "fit", "mesh", "kernel", "eviction", "choices", "rivals", "bootstrap", *_QUESTIONS),
        ("report",),
    ),
    "figures": Stage("drawing the figures", ("summary",), (), _has_report),
    "report": Stage("writing the report", ("figures",), (), _has_report),
    "finish": Stage("finishing", ("summary", "figures", "report")),
}


def job_names(plan: Plan, *stages: str) -> list[str]:
    """The jobs of these stages: `fit`, or `resample-1`, `resample-2` and so on."""
    names = []
    for stage in stages:
        if not STAGES[stage].applies(plan):
            continue
        if stage in SPLIT_STAGES:
            count = _resampling_jobs(plan) if stage == "resample" else _FIGURE_JOBS
            names += [f"{stage}-{part}" for part in range(1, count + 1)]
        else:
            names.append(stage)
    return names


def _resampling_jobs(plan: Plan) -> int:
    replicates = plan.analysis.bootstrap.replicates
    work = (plan.data_bytes + 200_000) * replicates  # even a tiny census costs something
    fits = [rate for rate in plan.analysis.rates.values() if isinstance(rate, FitSpec)]
    if any("|" in (fit.fit or "") or fit.family in ("t", "sinh-arcsinh") for fit in fits):  # these are slow to refit
        work *= 10
    if plan.analysis.by:
        work *= 4
    return max(1, min(int(work // _WORK_PER_JOB), _MOST_JOBS, replicates // _FEWEST_REPLICATES_PER_JOB))


def stages_before(stage: str) -> list[str]:
    """All that it follows from, directly or not."""
    before = set(STAGES[stage].needs)
    for name in reversed(STAGES):
        if name in before:
            before.update(STAGES[name].needs)
    return [name for name in STAGES if name in before]


def stage_of(job: str) -> str:
    return job.partition("-")[0]


def settings(analysis: Analysis, keys: tuple[str, ...]) -> Any:
    """Files count by their content, and not by their path."""
    paths: Any = {"census": {"files"}, "tables": {"__all__": {"files"}}}
    return analysis.model_dump(mode="json", include=set(keys), exclude=paths)
