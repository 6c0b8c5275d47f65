"""Models with several sized stages, ages and traits."""

import numpy as np
import pytest
from matplotlib.figure import Figure
from models import TUTORIAL, run
from scipy import stats

from ipmfit.pipeline.plan import load_plan
from ipmfit.pipeline.results import Results, StoredTables
from ipmfit.report.figures.plates import plates
from ipmfit.report.figures.states import PIXELS
from ipmfit.report.page.choices import alternatives
from ipmfit.report.page.methods import methods
from ipmfit.report.view import View
from ipmfit.spec.report import ReportSpec


def paragraph(outcome):
    analysis = load_plan(outcome.folder.parent / "analysis.yaml").analysis
    return methods(View.labelled(StoredTables(outcome.folder)), analysis, "1")[1].words


def test_every_panel_is_drawn(structured):
    for plate in plates(View.labelled(StoredTables(structured.folder)), ReportSpec()):
        for draw in plate.panels:
            drawn = draw(Figure().subplots())
            assert not {"nan", "None"} & set(f"{drawn.caption} {drawn.alt}".replace(".", " ").split())


def test_a_block_of_the_kernel_is_drawn_over_the_sizes_of_its_two_stages(structured, axes):
    image = Results(structured.folder).plot("kernel", axes, block="adult to young").images[0]
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("Adult size at t", "Young size at t + 1")
    assert image.get_extent() == pytest.approx([6, 26, -1, 6])
    heights = -1 + (np.arange(PIXELS) + 0.5) * 7 / PIXELS
    assert np.asarray(image.get_array())[:, 100] == pytest.approx(0.5 * stats.norm.pdf(heights, 2, 0.6), abs=0.005)


@pytest.mark.parametrize("stage", ["young", "adult"])
def test_each_stages_stable_sizes_integrate_to_one(structured, axes, stage):
    sizes, density = Results(structured.folder).plot("stable_sizes", axes, stage=stage).lines[0].get_xydata().T
    assert np.trapezoid(density, sizes) == pytest.approx(1, abs=0.01)


def test_a_trait_that_is_drawn_at_birth_and_changes_nothing_in_adults_has_its_marginal(structured, axes):
    results = Results(structured.folder)
    values, density = results.plot("stable_structure", axes, axis="quality").lines[0].get_xydata().T
    assert density == pytest.approx(stats.norm.pdf(values, 0, 0.6), abs=0.03)
    image = results.plot("joint_structure", Figure().subplots(), axis="quality", stage="adult").images[0]
    left, right, bottom, top = image.get_extent()
    adults = structured.table("structure").query("stage == 'adult'")["stable_share"].item()
    assert np.mean(image.get_array()) * (right - left) * (top - bottom) == pytest.approx(adults, rel=0.02)


def test_the_methods_and_the_choices_name_each_axis(structured):
    told = paragraph(structured)
    for words in ("its own (young, adult)", "by age, from 0 to 2", "`quality`", "adult sizes from 6 to 26"):
        assert words in told
    assert "discrete stage" not in told
    used = {other.topic: other.used for other in alternatives(View(StoredTables(structured.folder), "all"))}
    assert (used["Bounds of adult"], used["Bounds of quality"]) == ("6 to 26", "−2.5 to 2.5")


def test_recruits_of_one_exact_size_are_not_lost_between_the_pixels(tmp_path, axes):
    rates = TUTORIAL | {"flowering": 1, "seeds": 1, "establishment": 0.4}
    rates["recruit_size"] = {"family": "normal", "mean": 2, "sd": 0}
    results = Results(run(tmp_path, rates=rates, mesh={"bounds": [0, 10], "eviction": "none"}).folder)
    pixels = np.asarray(results.plot("kernel", axes, part="F").images[0].get_array())
    assert pixels.sum(axis=0) * 10 / PIXELS == pytest.approx(np.full(PIXELS, 0.4))


def test_whole_numbers_are_said_to_have_no_mesh(tmp_path):
    counts = {
        "growth": {"family": "poisson", "mean": "1 + 0.7 * size"},
        "recruit_size": {"family": "poisson", "mean": 2},
    }
    outcome = run(tmp_path, rates=TUTORIAL | counts, mesh={"bounds": [0, 20]})
    assert "a class for each whole number, for sizes from 0 to 20." in paragraph(outcome)
    assert "mesh_convergence" not in Results(outcome.folder).figures
    assert Results(outcome.folder).plot("kernel", Figure().subplots()).images[0].get_extent()[0] == -0.5
