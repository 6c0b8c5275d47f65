"""The workflow as a module of another, and the folder that it writes to."""

import os
import shutil
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from models import census, run
from project import Project, blocks, snakemake

from ipmfit import InputError, Results
from ipmfit.pipeline.batch import Batch
from ipmfit.pipeline.folder import Folder
from ipmfit.pipeline.store import write_table


def test_a_module_takes_its_census_from_a_rule_and_gives_any_table_to_another(tmp_path):
    project = Project(tmp_path, census={"files": "census.csv"}, bootstrap={"replicates": 0})
    (tmp_path / "census-2001.csv").rename(tmp_path / "raw.csv")
    (tmp_path / "Snakefile").write_text(blocks("workflow", "snakemake")[0])
    snakemake(tmp_path)  # its own first rule is the target, and not ours
    first = (tmp_path / "life-table.csv").read_text()
    assert first == project.table("life_table").to_csv()
    assert not (project.results / "summary.parquet").exists()
    assert "Nothing to be done" in snakemake(tmp_path, "--dry-run")

    # When the workflow is read, census.csv is as it was: only the rule above knows that it will change.
    project.write_year(2001, seed=5).replace(tmp_path / "raw.csv")
    shutil.rmtree(tmp_path / ".snakemake")
    snakemake(tmp_path, "--rerun-triggers", "mtime")
    assert first != (tmp_path / "life-table.csv").read_text() == project.table("life_table").to_csv()


def test_a_result_that_is_open_in_another_program_gives_a_clear_message(tmp_path, monkeypatch):
    def refuse(*_, **__):
        raise PermissionError(13, "The process cannot access the file because it is being used by another process")

    folder = Folder(tmp_path)
    folder.begin("fit", "old")
    with monkeypatch.context() as windows:
        windows.setattr(os, "replace", refuse)
        with pytest.raises(InputError, match=r"summary.parquet: .* open in another program"):
            write_table(tmp_path / "summary.parquet", census(5))
        windows.setattr(Path, "unlink", refuse)
        with pytest.raises(InputError, match="open in another program"):
            folder.clear_outdated({"fit": "new"})
    assert folder.begun() == ["fit"]  # so the next run still knows what to remove


def test_results_never_go_where_the_data_is(tmp_path):
    Project(tmp_path / "plants")
    with pytest.raises(InputError, match="could be overwritten"):
        Batch([tmp_path / "plants" / "plants.yaml"], tmp_path)


def test_clearing_stays_inside_the_results_folder(tmp_path):
    (mine := tmp_path / "mine.csv").write_text("field data")
    folder = Folder(tmp_path / "results")
    folder.begin("fit", "old")
    for name in ("../mine.csv", str(mine)):
        folder.note("fit", name)
    folder.clear_outdated({"fit": "new"})
    assert not folder.begun()
    assert mine.exists()


def test_every_table_carries_a_format_version_and_a_later_one_is_refused(tmp_path):
    folder = run(tmp_path, census(200), bootstrap={"replicates": 50}).folder
    versions = {pq.read_schema(path).metadata[b"ipmfit.format_version"] for path in folder.rglob("*.parquet")}
    assert versions == {b"1"}
    later = pa.table({"group": ["all"]}, metadata={"ipmfit.format_version": "99"})
    pq.write_table(later, folder / "summary.parquet")
    with pytest.raises(InputError, match="Upgrade ipmfit"):
        Results(folder).table("summary")
