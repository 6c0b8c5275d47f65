from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from models import TUTORIAL, census

import ipmfit
from ipmfit.cli import main
from ipmfit.pipeline.plan import load_plan
from ipmfit.spec.loading import settings_from_yaml
from ipmfit.spec.writing import in_flow, rewritten

NEW = {"survival": ("It bends.", {"fit": "survival ~ s(size, k = 5)"}), "growth": ("", {"sd": "~ size"})}


@pytest.fixture(scope="module")
def frame():
    frame = census(800).drop(columns=["year", "flowering", "seeds"])
    frame["size_next"] -= 0.1 * (frame["size"].fillna(4) - 4) ** 2
    return frame.assign(site=np.where(frame.index % 2, "north", "south"))


def status_of(*words):
    with pytest.raises(SystemExit) as stop:
        main(["improve", *words])
    return stop.value.code


def test_the_new_file_runs_from_where_it_is_and_replaces_nothing(frame, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    frame.to_csv("my plants.csv", index=False)
    Path("plants.yaml").write_text("census: {files: my plants.csv}  # from the field\n")
    assert status_of("plants.yaml", "--out", "else/where.yaml") == 0
    said = capsys.readouterr()
    plan = load_plan(Path("else/where.yaml"))
    assert [file.resolve() for file in plan.census_files] == [tmp_path / "my plants.csv"]
    assert "# from the field" in plan.text
    assert plan.analysis.rates["growth"].fit == "size_next ~ s(size)"
    assert plan.analysis.rates["survival"].fit == "survival ~ size"
    before, after = (
        ipmfit.analyse(frame, rates=rates, bootstrap={"replicates": 0}).growth_rate()
        for rates in ({}, settings_from_yaml(plan.text, "")[0]["rates"])
    )
    assert f"λ was {before:.4f}, and is now {after:.4f}." in said.out
    assert "(rate 3 of 3)" in said.err
    assert status_of("plants.yaml", "--out", "else/where.yaml") == 2
    assert Path("else/where.yaml").read_text("utf-8") == plan.text


def test_from_python_one_model_serves_every_group(frame):
    better = ipmfit.improve(frame, by="site", rates={"establishment": {"value": 0.2, "se": 0.01}})
    assert better.rates["growth"]["fit"] == "size_next ~ s(size)"
    results = ipmfit.analyse(frame, by="site", rates=better.rates, bootstrap={"replicates": 0})
    for group, value in better.changes.groupby("group")["lambda_after"].last().items():
        assert results.growth_rate(group) == pytest.approx(value, abs=1e-4)
    assert better.models.groupby("rate")["chosen"].sum().tolist() == [1, 1, 1]


def test_a_given_model_has_nothing_to_improve():
    with pytest.raises(ipmfit.InputError, match="no fit to improve"):
        ipmfit.improve(rates=TUTORIAL, mesh={"bounds": [0, 14]})


@pytest.mark.parametrize(
    ("rates", "keeps_comments"),
    [
        ("establishment: 0.1\n".join(["rates:\n    ", "    # survival: later\n"]), True),
        ("rates:\n  survival:\n    candidates:\n      - survival ~ 1\n\n  # why\n  establishment: 0.1\n", True),
        ("rates:\n  survival: {fit: survival ~ 1}  # mine\n  establishment: >-\n    0.1\n", True),
        ("rates: {establishment: 0.1, survival: {fit: survival ~ 1}}\r\n", True),
        ("rates:\n  survival: &same {family: binomial}\n  flowering: *same\n  establishment: 0.1\n", False),
    ],
)
def test_any_layout_of_the_rates_is_rewritten(rates, keeps_comments, tmp_path):
    text = f"census:\n  files: [a/*.csv, ../b.csv]\n{rates}# the mesh\nmesh: {{points: 50}}"
    written = rewritten(text, NEW, tmp_path / "old", tmp_path / "new" / "er")
    found = settings_from_yaml(written, "")[0]
    assert found["census"]["files"] == ["../../old/a/*.csv", "../../b.csv"]
    assert found["mesh"] == {"points": 50}
    assert float(found["rates"]["establishment"]) == 0.1
    assert {name: found["rates"][name] for name in NEW} == {name: entry for name, (_, entry) in NEW.items()}
    assert "# It bends." in written
    comments = [line[line.index("#") :] for line in text.splitlines() if "#" in line]
    assert all(comment in written for comment in comments) == keeps_comments


@settings(max_examples=150, derandomize=True, deadline=None)
@given(st.text("a1~-:,#'\"`[{*&! \n\\λ", max_size=6))
def test_any_text_is_read_back_as_it_was_written(text):
    assert str(settings_from_yaml(in_flow({"key": [text]}), "")[0]["key"][0]) == text
