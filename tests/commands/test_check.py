from pathlib import Path

import pandas as pd
import pytest

from ipmfit.cli import main


@pytest.fixture(autouse=True)
def study(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("study.yaml").write_text("census: {files: 2*.csv, layout: long, columns: {size: ht}}")
    Path("2001.csv").write_text("id,ht,flowering\na,1,0\nb,3,1\n")
    Path("2002.csv").write_text("id,ht,flowering\na,2,1\nc,0.5,0\n")


@pytest.fixture
def run(capsys):
    def check(*arguments):
        """The exit status, and the lines that were printed."""
        try:
            main(["check", *arguments])
            status = 0
        except SystemExit as stop:
            status = stop.code
        return status, [" ".join(line.split()) for line in "".join(capsys.readouterr()).splitlines()]

    return check


def test_it_prints_what_was_understood_and_writes_nothing(run):
    status, lines = run("study.yaml")
    assert status == 0
    assert "size ht" in lines
    assert "year the name of each file or sheet" in lines
    assert "2001 2 1 1 2 3" in lines
    assert lines[lines.index("year individuals deaths survivors recruits individuals next") + 1] == "2001 2 1 1 1 2"
    assert any(line.startswith("[lost-individuals] 1 individual") for line in lines)
    assert len(list(Path().iterdir())) == 3


def test_other_files_and_stored_problems(run):
    Path("x2002.csv").write_text("id,ht,flowering\na,tall,1\nb,2,0\n")
    status, _ = run("study.yaml", "--census", "2001.csv", "x2002.csv", "--out", "audit")
    assert status == 2
    problems = pd.read_parquet("audit/study-problems.parquet")
    assert problems[["code", "severity", "file", "row", "id"]].to_numpy().tolist() == [
        ["text-in-numbers", "stop", "x2002.csv", 2, "a"]
    ]


def test_a_second_table_is_audited_too(run):
    Path("study.yaml").write_text("tables: {trial: {files: trial.csv, columns: {sown: n}}}")
    Path("trial.csv").write_text("n\n20\n30\nmany\n")
    assert run("study.yaml", "--out", "audit")[0] == 2
    assert pd.read_parquet("audit/study-problems.parquet")["row"].tolist() == [4]
    Path("trial.csv").write_text("m\n20\n")
    assert "tables.trial, columns.sown: there is no header `n`" in run("study.yaml")[1][-2]
