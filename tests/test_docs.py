"""The docs' examples run, and their lists are whole."""

import glob
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import matplotlib
import numpy as np
import pytest
import yaml
from models import CHECKOUT, census, estimates, example, fitted, run
from project import blocks, need

import ipmfit
from ipmfit.pipeline.plan import load_plan
from ipmfit.pipeline.simulating import simulate_plan
from ipmfit.rates.families import FAMILIES
from ipmfit.spec.loading import analysis_from_yaml

PAGES = {path.stem: path for path in [CHECKOUT / "README.md", *sorted((CHECKOUT / "docs").glob("*.md"))]}
TEXT = "\n".join(path.read_text("utf-8") for path in PAGES.values())


@pytest.mark.parametrize("text", [text for page in PAGES for text in blocks(page, "yaml")], ids=lambda text: text[:20])
def test_each_piece_of_an_analysis_file_is_valid(text):
    keys = set(yaml.safe_load(text))
    assert analysis_from_yaml(text + "census: {}\n" * ("census" not in keys), "docs").model_fields_set >= keys


def test_the_tutorial_runs_as_written_and_r_reads_its_export(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    said = []
    for text in blocks("tutorial", "sh|yaml"):
        if text.startswith("# plants.yaml"):
            Path("plants.yaml").write_text(text, "utf-8")
            continue
        for program, *words in map(shlex.split, text.splitlines()):
            words = [found for word in words for found in (sorted(glob.glob(word)) if "*" in word else [word])]
            if program == "ipmfit":
                said.append(subprocess.check_output([sys.executable, "-m", "ipmfit", *words], encoding="utf-8"))
            else:
                {"cd": monkeypatch.chdir, "cp": shutil.copy}[program](*words)
    draft, mended, extended = (text for text in said if "Report:" in text)
    assert draft.count("Warning [") == 2
    assert "Warning [" not in mended
    assert "λ moved by" in extended
    assert "With variation among years" in extended
    from_r = subprocess.check_output([need("Rscript"), "-e", blocks("python-and-r", "r")[0]], text=True)
    assert float(from_r.split()[-1]) == pytest.approx(ipmfit.Results("results/plants").growth_rate(), abs=1e-6)


def test_the_notebook_example_runs(tmp_path, monkeypatch):
    shutil.copytree(CHECKOUT / "data", tmp_path / "data")
    monkeypatch.chdir(tmp_path)
    exec(blocks("python-and-r", "python")[0], names := {})
    assert names["results"].growth_rate() == pytest.approx(0.98943, abs=0.03)
    assert Path("lambda.png").exists()


def test_the_readmes_figure_is_drawn_as_the_docs_say(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run(tmp_path, census(200), bootstrap={"replicates": 100}).folder.rename("iteroparous")
    with matplotlib.rc_context({"backend": "agg"}):
        exec(blocks("report", "python")[0].replace("results/", ""), names := {})
    assert all(ax.has_data() for ax in names["axes"])
    assert Path("example.png").exists()


def test_the_example_of_a_new_family_is_fitted():
    frame = census(4000)
    grown = frame["survival"] == 1
    frame.loc[grown, "size_next"] = np.random.default_rng(0).logistic(1.5 + 0.7 * frame.loc[grown, "size"], 0.4)
    exec(blocks("architecture", "python")[0], {})
    try:
        found = estimates(fitted(frame, rates={"growth": {"family": "logistic-sizes"}}), "growth")
    finally:
        del FAMILIES["logistic-sizes"]
    assert found == pytest.approx({"Intercept": 1.5, "size": 0.7, "scale": 0.4}, rel=0.06)


def test_the_dormancy_example_recovers_the_model_that_it_was_simulated_from(tmp_path):
    settings = yaml.safe_load(next(text for text in blocks("analysis-file", "yaml") if "dormant" in text))
    truth = example("iteroparous-truth", "data") | {"life_cycle": settings["life_cycle"]}
    truth["rates"] |= {"sleeping": "logistic(-0.3 * size)", "dormant_survival": 0.8, "waking": 0.6}
    truth["rates"]["waking_size"] = {"family": "normal", "mean": 3.5, "sd": 1}
    (tmp_path / "truth.yaml").write_text(yaml.safe_dump(truth))
    frame, known = simulate_plan(load_plan(tmp_path / "truth.yaml"), 5000, 2, seed=1, long=True)
    found = run(tmp_path, frame, census={"layout": "long"}, bootstrap={"replicates": 200}, **settings).quantity(
        "lambda"
    )
    standard_error = (found["upper"] - found["lower"]) / 3.92
    assert abs(found["estimate"] - known["all"]) < 3 * standard_error < 0.02


def test_every_warning_code_is_explained():
    source = "\n".join(path.read_text("utf-8") for path in Path(ipmfit.__file__).parent.rglob("*.py"))
    codes = set(re.findall(r'(?:Notice|Check)\(\s*"([a-z-]+)"', source))
    assert len(codes) > 40
    assert not [code for code in codes if f"| `{code}`" not in TEXT]


def test_every_link_leads_somewhere():
    for path in PAGES.values():
        for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", path.read_text("utf-8")):
            linked = path.parent / target if target else path
            assert linked.exists(), f"{path.name}: {target}"
            titles = re.findall(r"^#+ (.*)", linked.read_text("utf-8"), re.MULTILINE) if anchor else [""]
            assert anchor in [re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles], path.name
