"""What reruns and what does not, by each door to the workflow. Most tests start from a copy of one finished run."""

import os
import shutil
import signal
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import psutil
import pytest
from project import Project, assert_same_tables, snakemake, stages_in

from ipmfit import Results
from ipmfit.pipeline import fingerprints
from ipmfit.pipeline.batch import Batch
from ipmfit.pipeline.graph import stage_of
from ipmfit.pipeline.job import run_in_process
from ipmfit.pipeline.plan import load_plan

ENDING = {"summary", "finish"}
FROM_RESAMPLE = {"resample", "bootstrap", "analysis", "history"} | ENDING
FROM_MESH = {"mesh", "kernel", "eviction", "choices"} | FROM_RESAMPLE
EVERYTHING = {"census", "fit"} | FROM_MESH
MODULE = """
import ipmfit
rule mine:
    input: "results/plants/summary.parquet", "results/plants/life_table.parquet"
    output: touch("mine.txt")
module demography:
    snakefile: ipmfit.snakefile()
    config: {"analyses": ["plants.yaml"]}
use rule * from demography as ipm_*
"""
needs_signals = pytest.mark.skipif(os.name == "nt", reason="Windows has no SIGKILL")


def assert_as_a_clean_run(project):
    with tempfile.TemporaryDirectory() as clean:
        run_in_process(load_plan(project.folder / f"{project.name}.yaml"), Path(clean))
        assert_same_tables(project.results, Path(clean))


def out_of_date(project, source=""):
    batch = Batch([project.folder / "plants.yaml"], project.results.parent, source=source)
    return set(map(stage_of, batch.folder("plants").out_of_date(batch.fingerprints("plants"))))


@pytest.fixture(scope="module")
def first_run(tmp_path_factory):
    project = Project(tmp_path_factory.mktemp("first"))
    project.said = project.run()
    return project


@pytest.fixture
def project(first_run, tmp_path):
    """A finished run, copied to a new folder. Its dates are reversed, so every input is newer than its outputs."""
    shutil.copytree(first_run.folder, tmp_path / "copy")
    now = time.time()
    for path in (tmp_path / "copy").rglob("*"):
        date = now - 3600 + (now - path.stat().st_mtime)
        os.utime(path, (date, date))
    return Project(tmp_path / "copy")


def test_lambda_is_printed_before_the_run_ends_and_an_index_says_which_tables_matter(first_run):
    results = Results(first_run.results)
    answer = "λ = {:.5f} (95% interval {:.4f} to {:.4f})".format(results.growth_rate(), *results.interval())
    assert first_run.said.index(f"plants: {answer}") < first_run.said.index("plants: finishing")
    index = (first_run.results / "INDEX.md").read_text("utf-8")
    assert index.count(".parquet` |") == 5
    assert [name for name in results.tables if f"`{name}" not in index] == []


def add_a_year(project):
    project.write_year(2002)


def append_rows(project):
    path = project.folder / "census-2001.csv"
    path.write_text(path.read_text() + "".join(path.read_text().splitlines(keepends=True)[1:30]))


def replace_by_an_older_file(project):
    os.utime(project.write_year(2001, seed=7), (1e9, 1e9))


@pytest.mark.parametrize("change", [add_a_year, append_rows, replace_by_an_older_file])
def test_new_data_puts_everything_out_of_date(project, change):
    assert out_of_date(project) == set()
    change(project)
    assert out_of_date(project) == EVERYTHING


@pytest.mark.parametrize(
    ("change", "stages"),
    [
        ({"rates": {"survival": {"fit": "survival ~ size + I(size^2)"}}}, {"fit"} | FROM_MESH),
        ({"mesh": {"points": 30}}, FROM_MESH),
        ({"bootstrap": {"replicates": 90}}, FROM_RESAMPLE),
        ({"projection": {"steps": 7}}, {"analysis"} | ENDING),
        ({"report": True}, {"rivals", "figures", "report"} | ENDING),
    ],
)
def test_a_setting_touches_only_what_lies_downstream(project, change, stages):
    project.change(**change)
    assert out_of_date(project) == stages


def test_a_deleted_table_puts_its_job_out_of_date(project):
    (project.results / "eviction.parquet").unlink()
    assert out_of_date(project) == {"eviction"} | ENDING


def test_a_change_to_our_code_puts_everything_out_of_date(project, tmp_path, monkeypatch):
    package = shutil.copytree(Path(fingerprints.__file__).parents[1], tmp_path / "ipmfit")
    monkeypatch.setattr(fingerprints, "__file__", str(package / "pipeline" / "fingerprints.py"))
    assert out_of_date(project, fingerprints.source_hash.__wrapped__()) == set()
    with (package / "kernel" / "eigen.py").open("a") as module:
        module.write("# changed\n")
    assert out_of_date(project, fingerprints.source_hash.__wrapped__()) == EVERYTHING


def test_no_door_finds_work_in_a_project_that_was_only_copied(project):
    said = project.run()
    assert not project.ran
    assert "up to date" in said
    assert f"λ = {Results(project.results).growth_rate():.5f}" in said
    assert "Nothing to be done" in project.run("--", "--dry-run")
    assert "Nothing to be done" in project.snakemake("--rerun-triggers", "mtime", "params", "input", "code")


def test_every_door_sees_a_census_replaced_by_an_older_file(project, first_run):
    (project.folder / "Snakefile").write_text(MODULE)
    (project.folder / "mine.txt").touch()
    replace_by_an_older_file(project)
    as_module = snakemake(project.folder, "--dry-run", "--rerun-triggers", "mtime")
    assert stages_in(as_module) == EVERYTHING - {"finish"} | {"optional_file", "mine"}
    assert "census-2001.csv" in as_module
    assert stages_in(project.run("--", "--dry-run")) == EVERYTHING
    assert_same_tables(project.results, first_run.results)  # a dry run changes nothing

    assert f"since the previous run, from {Results(first_run.results).growth_rate():.5f}" in project.run()
    assert project.ran == EVERYTHING
    assert_as_a_clean_run(project)


def test_a_module_whose_census_is_gone_does_not_pass_old_results_for_current(project):
    (project.folder / "Snakefile").write_text(MODULE)
    (project.folder / "mine.txt").touch()
    project.change(census={"files": "renamed.csv"})
    assert "renamed.csv, and no rule makes it" in snakemake(project.folder, "--dry-run", status=1)


@pytest.mark.parametrize("table", ["bootstrap", "intervals"])
def test_a_table_left_from_other_settings_is_not_handed_out(project, table):
    project.change(bootstrap={"replicates": 0})
    assert "does not apply" in project.snakemake(f"results/plants/{table}.parquet", "--dry-run", status=1)


def test_figures_come_are_mended_and_go(project):
    for path in [*project.folder.glob("*.*"), *project.results.rglob("*")]:
        os.utime(path, (time.time() + 9999, time.time() + 9999))  # as from a machine whose clock is ahead
    project.change(report={"size_label": "girth", "dpi": 72})
    project.run()
    assert project.ran == {"rivals", "figures", "report"} | ENDING

    (project.results / "figures" / "kernel.png").unlink()
    assert stages_in(project.snakemake("--dry-run")) == {"figures", "report", "finish"}

    (mine := project.results / "figures" / "my own.png").write_text("not ours to remove")
    emptied = Project(shutil.copytree(project.folder, project.folder.with_name("emptied")), **project.settings)
    emptied.snakemake("--delete-all-output")
    left = [path.name for path in emptied.results.rglob("*.*") if path.suffix != ".log"]
    assert left == [mine.name]

    project.change(report=False, bootstrap={"replicates": 0})
    project.run()
    assert list(mine.parent.iterdir()) == [mine]
    assert not [*project.results.rglob("report.html"), *project.results.glob("replicates")]
    assert_as_a_clean_run(project)


def test_plain_snakemake_makes_a_deleted_table_again(project, first_run):
    (project.results / "eviction_stable.parquet").unlink()
    assert stages_in(project.snakemake("--dry-run", "--forcerun", "fit")) >= {"fit", "eviction"} | ENDING
    said = project.snakemake()
    assert stages_in(said) == {"eviction"} | ENDING
    assert "λ = " in said
    assert_same_tables(project.results, first_run.results)


def test_a_failed_rerun_keeps_the_last_good_summary_and_does_not_stop_another_analysis(project):
    good = project.table("summary")
    other = Project(project.folder, "other", bootstrap={"replicates": 0})
    project.change(rates={"seeds": "size - 3"})
    said = project.run("other.yaml", "--census", *(project.write_year(year).name for year in (2005, 2006)), status=2)
    assert said.count("Error:") == 1
    assert "negative" in said
    assert "Traceback" not in said
    assert not [name for name in ("summary", "kernel", "bootstrap") if (project.results / f"{name}.parquet").exists()]
    assert project.table("last-good/summary").equals(good)
    assert set(other.table("transitions")["year"]) == {2005, 2006}
    assert 0.5 < Results(other.results).growth_rate() < 1.5


@needs_signals
def test_a_run_that_is_killed_again_and_again_is_finished_by_the_same_command_in_any_path(tmp_path, first_run):
    project = Project(tmp_path / "pré {x} '\" $HOME", name="an{a}lysis '\" é")
    started = []
    for job, kill in [("fit", os.killpg), ("resample-1", os.kill), ("summary", os.killpg)]:
        with project.start(start_new_session=True) as process:
            project.wait_for(f"stages/{job}.journal")
            started += psutil.Process(process.pid).children(recursive=True)
            kill(process.pid, signal.SIGKILL)
    project.run()
    assert_same_tables(project.results, first_run.results)
    assert not list(project.results.rglob("*.partial"))
    assert not [child for child in started if child.is_running() and child.status() != psutil.STATUS_ZOMBIE]


@needs_signals
def test_a_dead_worker_fails_only_its_own_job(project):
    project.change(bootstrap={"replicates": 9000})
    (project.results / "logs" / "resample-1.log").unlink()
    other = Project(project.folder, "other", bootstrap={"replicates": 0})
    with project.start("other.yaml", "--cores", "1") as process:
        project.wait_for("logs/resample-1.log")
        for child in psutil.Process(process.pid).children():
            with suppress(psutil.Error):
                if any(file.path.endswith("resample-1.log") for file in child.open_files()):
                    child.kill()
        said = process.communicate(timeout=300)[0]
    assert process.returncode == 1
    assert "resample-1 was stopped from outside" in said
    assert 0.5 < Results(other.results).growth_rate() < 1.5


def test_a_second_run_into_a_folder_in_use_is_told_so(project):
    with Batch([project.folder / "plants.yaml"], project.results.parent).take_folder():
        assert "in use by another run" in project.run(status=2)


def test_two_analysis_files_with_one_stem_do_not_overwrite_each_other(project, first_run):
    other = Project(project.folder / "other", bootstrap={"replicates": 0})
    assert "another analysis file" in other.run("--out", "../results", status=2)
    assert "would both write" in other.run("../plants.yaml", status=2)
    assert_same_tables(project.results, first_run.results)
