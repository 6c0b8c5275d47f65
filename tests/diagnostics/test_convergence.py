import numpy as np
import pytest
from models import TUTORIAL, ageless, example, run, solved
from scipy import optimize, stats

MESH_TABLE = {5: 0.93454, 10: 1.01050, 15: 1.01323, 20: 1.01325, 30: 1.01327, 50: 1.01329}
MESH_TABLE |= {75: 1.01329, 100: 1.01329, 200: 1.01330, 500: 1.01330}


def codes(study):
    return [notice.code for notice in study.notices]


@pytest.mark.parametrize(("points", "value"), MESH_TABLE.items())
def test_the_tutorials_mesh_table_with_the_error_of_each_row(points, value):
    space = {"bounds": [0, 14], "rule": "midpoint", "points": points, "eviction": "renormalise"}
    study = solved(rates=TUTORIAL, mesh=space).study
    assert round(study.value, 5) == value
    assert study.error == pytest.approx(abs(value - 1.013297), abs=1e-5)
    assert codes(study) == ["mesh"] * (points < 15)


@pytest.mark.parametrize(("points", "value"), [(50, 0.9671), (100, 0.9499), (200, 0.9679)])
def test_monkshood_meshes_that_agree_by_accident_are_not_trusted(points, value):
    settings = example("monkshood")
    study = solved(**settings | {"mesh": settings["mesh"] | {"rule": "midpoint", "points": points}}).study
    assert round(study.value, 4) == value
    assert codes(study) == ["mesh"]


def test_the_monkshood_reaches_its_limit():
    study = solved(**example("monkshood")).study
    assert (round(study.value, 5), codes(study)) == (0.96265, [])


def test_bins_that_keep_mass_but_lose_growth_are_caught():
    rates = ageless(0.9, 0.1) | {"growth": {"family": "normal", "mean": "size + 0.1", "sd": 0.1}}
    study = solved(rates=rates, mesh={"bounds": [0, 14], "rule": "cdf", "points": 14}).study
    assert study.error < 1e-6  # λ cannot show it, since no rate depends on size
    assert "`growth` is off by" in study.notices[0].finding


def test_a_jump_gets_a_panel_of_its_own():
    """With sizes drawn afresh each year, λ is the mean of the rates over that distribution."""
    afresh = {"family": "uniform", "lower": 0, "upper": 10}
    rates = ageless("ifelse(size > pi, 0.9, 0.2)", "0.01 * abs(size - 4)") | {"growth": afresh, "recruit_size": afresh}
    study = solved(rates=rates, mesh={"bounds": [-1, 11]}).study
    assert study.value == pytest.approx(0.9 - 0.07 * np.pi + 0.026, abs=1e-9)
    assert study.space.points < 100


def test_a_slow_grower_is_solved_on_its_band():
    """Nothing depends on size but the maturity that growth leads to, so renewal theory gives λ."""
    rates = ageless(0.99, "ifelse(size > 8, 0.5, 0)") | {"recruit_size": {"family": "normal", "mean": 1, "sd": 0.2}}
    rates["growth"] = {"family": "normal", "mean": "size + 0.1", "sd": 0.02}
    study = solved(rates=rates, mesh={"bounds": [0, 10]}).study
    age = np.arange(3000)
    fertility = 0.99**age * 0.5 * stats.norm.sf(8, 1 + 0.1 * age, np.sqrt(0.2**2 + 0.02**2 * age))
    exact = optimize.brentq(lambda value: fertility @ value ** -(age + 1.0) - 1, 1, 2, xtol=1e-12)
    assert study.space.points > 500
    assert study.value == pytest.approx(exact, abs=1e-6)


def test_a_tolerance_out_of_reach_is_said_to_be(monkeypatch):
    monkeypatch.setattr("ipmfit.diagnostics.convergence.LADDER", (5, 8, 13, 19))
    study = solved(rates=TUTORIAL, mesh={"bounds": [0, 14], "tolerance": 1e-10}).study
    assert not study.converged
    assert "did not reach the tolerance" in study.notices[0].finding


def test_lambda_is_stored_against_the_points_for_each_rule(tmp_path):
    rows = run(tmp_path, **example("tutorial")).table("convergence")
    finest = rows.sort_values("points").groupby("rule")["lambda"].last()
    assert finest.to_dict() == pytest.approx(dict.fromkeys(["gauss-legendre", "midpoint", "cdf"], 1.01316), abs=3e-4)
    assert rows["used"].sum() == 1


@pytest.mark.parametrize(("growth", "sd"), [(0.95, 0.1), (0.9, 0.15)])
def test_an_sd_proportional_to_size_gets_a_mesh_that_is_finer_near_zero(growth, sd):
    """Offspring are proportional to size, so the total size grows by survival × growth + offspring × their size."""
    rates = ageless(0.8, "0.1 * size") | {"recruit_size": {"family": "normal", "mean": 2, "sd": 0.3}}
    rates["growth"] = {"family": "normal", "mean": f"{growth} * size", "sd": f"{sd} * size"}
    study = solved(rates=rates, mesh={"bounds": [0, 100]}).study
    assert (study.space.is_graded, codes(study)) == (True, [])
    assert study.space.points < 1000
    assert study.value == pytest.approx(0.8 * growth + 0.2, abs=2e-6)


def test_sizes_with_absurdly_many_offspring_that_nobody_reaches_leave_lambda_as_it_is():
    study = solved(rates=TUTORIAL, mesh={"bounds": [0, 400]}).study
    assert study.value == pytest.approx(solved(rates=TUTORIAL, mesh={"bounds": [0, 20]}).study.value, abs=1e-5)
