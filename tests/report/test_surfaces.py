"""A surface must show the function, not the mesh."""

import numpy as np
import pytest
from models import TUTORIAL, run

from ipmfit.pipeline.results import Results, StoredTables
from ipmfit.report.figures.life_cycle import flows
from ipmfit.report.figures.sensitivity import surface_pixels
from ipmfit.report.figures.states import PIXELS, STRIP_PIXELS
from ipmfit.report.view import View


@pytest.mark.parametrize(("rule", "points"), [("gauss-legendre", 40), ("midpoint", 60), ("gauss-legendre", 700)])
def test_the_picture_of_p_is_survival_times_the_density_of_growth(tmp_path, axes, rule, points):
    mesh = {"bounds": [0, 12], "rule": rule, "points": points, "eviction": "none"}
    results = Results(run(tmp_path, rates=TUTORIAL, mesh=mesh).folder)
    pixels = np.asarray(results.plot("kernel", axes, part="P").images[0].get_array())
    now = (np.arange(PIXELS) + 0.5) * 12 / PIXELS
    growth = np.exp(-0.5 * ((now[:, None] - 1.9 - 0.65 * now) / 0.9) ** 2) / (0.9 * np.sqrt(2 * np.pi))
    inner = np.s_[3:-3, 3:-3]
    assert pixels[inner] == pytest.approx((growth / (1 + np.exp(1.4 - 0.5 * now)))[inner], abs=0.01)


def test_elasticity_integrates_to_one_with_the_strips(banked):
    (states, _), pixels = surface_pixels(View(StoredTables(banked.folder), "all"), "elasticity")
    assert states.names == ["bank"]
    assert np.isfinite(pixels).sum() == (PIXELS + STRIP_PIXELS) ** 2
    assert np.nansum(pixels) * states.pixel**2 == pytest.approx(1, abs=0.01)  # less the ends that are not drawn


def test_an_end_class_is_drawn_only_if_it_holds_a_share_that_matters(tmp_path):
    view = View(StoredTables(run(tmp_path, rates=TUTORIAL, mesh={"bounds": [-3, 6]}).folder), "all")
    below, above = view["mesh"]["stable_share"].iloc[[0, -1]]
    assert below < 0.001 < 0.02 < above
    (states, _), pixels = surface_pixels(view, "elasticity")
    assert states.names == ["above"]
    assert np.nansum(pixels) * states.pixel**2 == pytest.approx(1, abs=2e-3)


def test_sensitivity_is_reproductive_value_times_the_stable_density(banked):
    view = View(StoredTables(banked.folder), "all")
    (states, _), pixels = surface_pixels(view, "sensitivity")
    mesh = view["mesh"]
    to_bank = np.nansum(pixels[-1]) * states.pixel  # the stable shares sum to 1
    assert to_bank == pytest.approx(mesh["reproductive_value"].iloc[-1], rel=2e-3)


def test_the_life_cycle_has_the_given_rates_and_the_same_growth_rate(banked):
    found = flows(View(StoredTables(banked.folder), "all"))
    assert [found["bank", "bank", "P"], found["bank", "size", "P"]] == pytest.approx([0.3, 0.5])
    matrix = [[found["size", "size", "P"], 0.5], [found["size", "bank", "F"], 0.3]]
    assert np.linalg.eigvals(matrix).max() == pytest.approx(banked.quantity("lambda")["estimate"])
