"""λ under the models that the data support about equally, for the report."""

from ipmfit.diagnostics.search.rivals import supported_models
from ipmfit.diagnostics.search.vetting import Solution
from ipmfit.pipeline import stored
from ipmfit.pipeline.job import Job
from ipmfit.report.view import MOST_FEATURED
from ipmfit.spec.loading import settings_from_yaml
from ipmfit.spec.rates import FitSpec

_FURTHER_FORMULAS = dict.fromkeys(("sd", "skew", "tail", "df"))


def run(job: Job) -> None:
    groups = stored.groups(job)
    solved = [one for one in stored.solved(job) if not one.model.density_dependent]
    if len(solved) > MOST_FEATURED:  # the report then shows the lowest and the highest
        solved.sort(key=lambda one: one.value)
        solved = [solved[0], solved[-1]]
    for one in solved:
        used = Solution(one.refitted(job, groups[one.group]), one.model, one.estimate, one.space, one.value)
        found = supported_models(job.analysis, used, _remedies(job, one.group, used.fit.specs))
        job.add("rivals", [combination.row for combination in found], one.group)


def _remedies(job: Job, group: str, specs: dict[str, FitSpec]) -> dict[str, FitSpec]:
    if not job.has("rate_remedies"):
        return {}
    rows = job.read("rate_remedies")
    return {
        row.rate: specs[row.rate].model_copy(update=_FURTHER_FORMULAS | settings_from_yaml(f"{{{row.setting}}}", "")[0])
        for row in rows[rows["group"] == group].itertuples()
    }
