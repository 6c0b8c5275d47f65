"""An analysis in memory that works out λ and its interval at once, and the rest when it is first asked for.

A notebook that loops over models for their λ then pays for nothing else.
"""

from collections.abc import Iterator, Mapping
from pathlib import Path

import pandas as pd

from ipmfit.pipeline.graph import STAGES, job_names, stages_before
from ipmfit.pipeline.job import Job
from ipmfit.pipeline.plan import Plan
from ipmfit.pipeline.store import MemoryTables
from ipmfit.report.rounding import Quantity

_FOR_LAMBDA = {"kernel", "bootstrap", *stages_before("kernel"), *stages_before("bootstrap")}
_LATER = [stage for stage in [*stages_before("summary"), "summary"] if stage not in _FOR_LAMBDA]


class TablesOnDemand(Mapping[str, pd.DataFrame]):
    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        self._tables = MemoryTables()
        self._waiting = job_names(plan, *(stage for stage in STAGES if stage in _FOR_LAMBDA))
        self._run_waiting()
        self._waiting = job_names(plan, *_LATER)
        # The later stages' own settings may hold a mistake, which should be raised by the call that made it.
        their_keys = {key for stage in _LATER for key in STAGES[stage].keys} - {"bootstrap", "report"}
        if plan.analysis.by or their_keys & plan.analysis.model_fields_set:
            self._run_waiting()

    def _run_waiting(self) -> MemoryTables:
        while self._waiting:
            Job(self._plan, Path(), self._waiting[0], self._tables).run()
            del self._waiting[0]
        return self._tables

    def early_lambda(self) -> Quantity | None:
        """None once the summary is there."""
        if not self._waiting:
            return None
        record = pd.concat([self._tables[f"stages/{job}"] for job in job_names(self._plan, "kernel", "bootstrap")])
        rows = record[record["name"] == "lambda"]
        return Quantity(*(float(rows[column].max()) for column in ("estimate", "lower", "upper")))  # one row has each

    def __getitem__(self, name: str) -> pd.DataFrame:
        return self._run_waiting()[name]

    def __contains__(self, name: object) -> bool:
        return name == "summary" or name in self._run_waiting()

    def __iter__(self) -> Iterator[str]:
        return iter(self._run_waiting())

    def __len__(self) -> int:
        return len(self._run_waiting())
