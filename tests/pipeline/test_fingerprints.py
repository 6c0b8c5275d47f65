"""A job that reads a key which its fingerprint leaves out would go stale in silence."""

import pytest
from models import census, run
from project import is_declared

from ipmfit.pipeline.graph import STAGES, stage_of
from ipmfit.pipeline.job import Job
from ipmfit.pipeline.plan import load_plan
from ipmfit.pipeline.store import read_table
from ipmfit.spec.analysis import Analysis


def keys_behind(plan, name):
    stage = STAGES[name]
    return set(stage.keys).union(*(keys_behind(plan, need) for need in stage.needs)) if stage.applies(plan) else set()


def test_every_key_belongs_to_a_stage():
    assert set(Analysis.model_fields) == {key for stage in STAGES.values() for key in stage.keys}


@pytest.mark.parametrize("replicates", [0, 50])
def test_every_key_that_a_stage_reads_is_in_its_fingerprint(replicates, tmp_path, monkeypatch):
    read = {}
    running = []
    run_job = Job.run

    def watched_run(job):
        running.append(job)
        run_job(job)
        running.clear()

    def watched_key(analysis, key):
        if running and analysis is running[0].plan.analysis and key in Analysis.model_fields:
            read.setdefault(running[0].stage, set()).add(key)
        return object.__getattribute__(analysis, key)

    monkeypatch.setattr(Job, "run", watched_run)
    monkeypatch.setattr(Analysis, "__getattribute__", watched_key)
    frame = census(300, years=(2001, 2002, 2003)).assign(site=lambda rows: rows.index % 2)
    rates = {"survival": {"candidates": ["survival ~ size + C(year)", "survival ~ C(year)"]}}
    run(tmp_path, frame, by="site", rates=rates, risk={"steps": 3}, bootstrap={"replicates": replicates})
    monkeypatch.undo()
    plan = load_plan(tmp_path / "analysis.yaml")
    for record in (tmp_path / "results" / "stages").glob(
        "*.parquet"
    ):  # this run writes most tables, so look at them too
        files = read_table(record).query("entry == 'file'")["name"]
        assert [name for name in files if not is_declared(name, stage_of(record.stem))] == []
    assert {"choices", "groups", "years", "history"} <= set(read)
    del read["census"]  # its fingerprint has the columns that the other keys ask for
    assert {name: missed for name, keys in read.items() if (missed := keys - keys_behind(plan, name))} == {}
