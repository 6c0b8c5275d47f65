"""What a stage works with: the plan, the tables so far, and a place for its own tables, quantities and warnings."""

import logging
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ipmfit.messages import InputError, Notice
from ipmfit.pipeline.folder import Folder
from ipmfit.pipeline.graph import STAGES, job_names, stage_of
from ipmfit.pipeline.plan import Plan
from ipmfit.pipeline.store import MemoryTables, StoredTables, read_table, replacing, write_table

_LOG = logging.getLogger("ipmfit")
_RECORD = {"entry": "str", "group": "str", "name": "str", "estimate": float, "lower": float, "upper": float}
_RECORD |= {"finding": "str", "remedy": "str", "effect": float}


class Job:
    """Nothing is written until the stage has finished, and its record, `stages/<job>.parquet`, comes last."""

    def __init__(self, plan: Plan, folder: Path, name: str, memory: MemoryTables | None = None) -> None:
        """With `memory`, tables are kept there and not in `folder`."""
        self.plan = plan
        self.analysis = plan.analysis
        self.folder = folder
        self.name = name
        self.stage = stage_of(name)
        siblings = job_names(plan, self.stage)
        self.part = siblings.index(name) if name in siblings else 0
        self.parts = len(siblings)
        self._memory = memory
        self._tables: dict[str, list[tuple[str | None, pd.DataFrame]]] = {}
        self._record: list[dict[str, Any]] = []
        self._faults: list[InputError] = []

    def has(self, table: str) -> bool:
        if self._memory is not None:
            return table in self._memory
        return (self.folder / f"{table}.parquet").exists()

    def read(self, table: str, columns: list[str] | None = None) -> pd.DataFrame:
        if self._memory is not None:
            return self._memory[table] if columns is None else self._memory[table][columns]
        return read_table(self.folder / f"{table}.parquet", columns)

    def stored_tables(self) -> Mapping[str, pd.DataFrame]:
        """All that earlier stages stored, for a `View`."""
        return self._memory if self._memory is not None else StoredTables(self.folder)

    def second_table(self, name: str) -> str:
        """Where an entry of `tables` is stored: by its number, since its name is the user's text."""
        return f"table_{list(self.analysis.tables).index(name) + 1}"

    def records(self, *stages: str) -> pd.DataFrame:
        """What the jobs of these stages recorded."""
        return pd.concat([self.read(f"stages/{name}") for name in job_names(self.plan, *stages)])

    def add(self, table: str, rows: pd.DataFrame | Mapping[str, Any] | list[Any], group: str | None = None) -> None:
        """Add rows to one of this stage's tables: a frame, columns, or a list of dictionaries or dataclasses."""
        frame = rows if isinstance(rows, pd.DataFrame) else pd.DataFrame(rows)  # a frame keeps its `attrs`
        if len(frame.columns):
            self._tables.setdefault(table, []).append((group, frame))

    def write(self, name: str, content: bytes | pd.DataFrame) -> None:
        """Write a file now. It is recorded first, so that it goes away when it is out of date."""
        self._record.append({"entry": "file", "name": name})
        if self._memory is None:
            Folder(self.folder).note(self.name, name)
        if isinstance(content, pd.DataFrame):
            self._store(name.removesuffix(".parquet"), content)
        else:
            with replacing(self.folder / name) as partial:
                partial.write_bytes(content)

    def _store(self, table: str, frame: pd.DataFrame) -> None:
        if self._memory is not None:
            self._memory.put(table, frame)
        else:
            write_table(self.folder / f"{table}.parquet", frame)

    def quantity(self, group: str, name: str, estimate: float, lower: float = np.nan, upper: float = np.nan) -> None:
        """A row of the summary. NaN is stored as null."""
        row = {"entry": "quantity", "group": group, "name": name, "estimate": estimate, "lower": lower, "upper": upper}
        self._record.append(row)

    def interval(self, group: str, name: str, lower: float, upper: float) -> None:
        """The interval of a quantity that another stage estimates."""
        self._record.append({"entry": "interval", "group": group, "name": name, "lower": lower, "upper": upper})

    def warn(self, group: str, *notices: Notice) -> None:
        for notice in notices:
            said = {"finding": notice.finding, "remedy": notice.remedy, "effect": notice.effect}
            self._record.append({"entry": "warning", "group": group, "name": notice.code, **said})

    def progress(self, replicates: int, total: int = 0) -> None:
        """Some more replicates are done. `total` is over all jobs of the stage, and gives the user a time estimate."""
        _LOG.info("%d replicates done%s", replicates, f", of {total} in all" if total else "")

    @contextmanager
    def sparing_others(self, group: str) -> Iterator[None]:
        """Under `by`, a fault in one group becomes a warning. It stops the run only if no group is left."""
        try:
            yield
        except InputError as fault:
            if not self.analysis.by:
                raise
            self._faults.append(fault.at(f"group {group}"))
            remedy = f"{fault.fix} A rate with `pooled: true` is fitted to all groups together."
            self.warn(group, Notice("group-failed", f"This group has no model. {fault.finding}", remedy.strip()))

    def run(self) -> None:
        try:
            import_module(f"ipmfit.pipeline.stages.{self.stage}").run(self)
            if self._faults and not self._tables:
                raise self._faults[0]
        except InputError as fault:
            raise fault.at(self.plan.path.name) from None
        for table, parts in self._tables.items():
            self.write(f"{table}.parquet", _joined(parts))
        record = {
            name: pd.Series([row.get(name) for row in self._record], dtype=kind) for name, kind in _RECORD.items()
        }
        self._store(f"stages/{self.name}", pd.DataFrame(record))


def _joined(parts: list[tuple[str | None, pd.DataFrame]]) -> pd.DataFrame:
    """The rows of every group as one table, which starts with the column `group`."""
    groups, frames = zip(*parts, strict=True)
    whole = pd.concat(frames, ignore_index=True)
    if groups[0] is not None:
        whole.insert(0, "group", pd.array(groups, "str").repeat([len(frame) for frame in frames]))
    return whole


def run_in_process(plan: Plan, folder: Path) -> None:
    """Every job in turn, without Snakemake or its housekeeping, into an empty folder."""
    for name in job_names(plan, *STAGES):
        if name != "finish":
            Job(plan, folder, name).run()
