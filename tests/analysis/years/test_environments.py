"""Environments, their scenarios and their settings, on models whose long-run growth has a closed form.

Where no rate depends on size, a step multiplies the population by a number, and log λ_s is the mean of its log.
"""

import numpy as np
import pandas as pd
import pytest
import yaml
from life_cycles import normal
from models import TUTORIAL, run

from ipmfit.messages import InputError
from ipmfit.pipeline.plan import load_plan
from ipmfit.pipeline.simulating import simulate_plan

FIRE = {"markov": {"burning": {"burning": 0.1, "quiet": 0.9}, "quiet": {"burning": 0.3, "quiet": 0.7}}}
BY_FIRE = 'ifelse(fire == "burning", 0.5, 1.2)'


def multiplied_by(factor, **settings):
    paths = [
        {"kind": "survival", "rate": f"0.2 * {factor}", "size": "sizes"},
        {"kind": "reproduction", "rate": f"0.8 * {factor}", "size": "sizes"},
    ]
    return {"life_cycle": paths, "rates": {"sizes": normal(0, 1)}, "mesh": {"bounds": [-5, 5]}, **settings}


def long_run(found):
    return found.quantity("stochastic_lambda")["estimate"]


@pytest.fixture(scope="module")
def rainy(tmp_path_factory):
    """log λ_s = 0.02 + 0.2 × mean − 0.05 × (mean² + variance)."""
    scenarios = {
        "drier": {"environment": "rain", "add": -0.5},
        "erratic": {"environment": "rain", "spread": 2},
        "drying": {"environment": "rain", "trend": -0.01},
        "in spells": {"environment": "rain", "autocorrelation": 0.8},
    }
    settings = multiplied_by("exp(0.02 + 0.2 * rain - 0.05 * rain^2)", environment={"rain": normal(0, 1)})
    along = {"rain.mean": [-0.2, 0, 0.1, 0.2, 0.4]}
    return run(tmp_path_factory.mktemp("rainy"), **settings, scenarios=scenarios, along=along, risk={"steps": 20})


def under_rain(mean, variance=1):
    return np.exp(0.02 + 0.2 * mean - 0.05 * (mean**2 + variance))


def test_a_drawn_covariate_and_its_sensitivities(rainy):
    assert long_run(rainy) == pytest.approx(under_rain(0), rel=1e-5)
    assert rainy.quantity("lambda")["estimate"] == pytest.approx(np.exp(0.02), rel=1e-5)
    slopes = rainy.table("environment_sensitivities").set_index("of")["sensitivity"]
    assert slopes.to_dict() == pytest.approx({"mean": 0.2 * under_rain(0), "variance": -0.05 * under_rain(0)}, rel=1e-2)


def test_scenarios_change_the_mean_the_spread_and_the_order_of_years(rainy):
    found = rainy.table("environment_scenarios").set_index("scenario")["stochastic_lambda"]
    expected = {"(baseline)": under_rain(0), "drier": under_rain(-0.5), "erratic": under_rain(0, 4)}
    expected |= {"drying": under_rain(-0.2), "in spells": under_rain(0)}
    assert found.to_dict() == pytest.approx(expected, rel=3e-3)


def test_growth_along_a_setting_breaks_even_at_the_root(rainy):
    rows = rainy.table("environment_along")
    assert rows["stochastic_lambda"].tolist() == pytest.approx(under_rain(rows["value"]).tolist(), rel=1e-4)
    (crossing,) = rainy.table("break_even_along").itertuples()
    assert crossing.value == pytest.approx(2 - np.sqrt(3.4), abs=2e-3)


def test_a_chain_gives_the_geometric_mean_by_its_long_run_shares(tmp_path):
    found = run(tmp_path, **multiplied_by(BY_FIRE, environment={"fire": FIRE}), along={"fire.interval": [2, 10]})
    burning = 1 / np.array([4, 2, 10])
    rates = [long_run(found), *found.table("environment_along")["stochastic_lambda"]]
    assert rates == pytest.approx(0.5**burning * 1.2 ** (1 - burning), rel=1e-4)


def test_a_sequence_gives_the_eigenvalue_of_the_product_of_its_kernels(tmp_path):
    rates = TUTORIAL | {"survival": "logistic(-1.4 + 0.5 * size + warmth)", "establishment": "exp(-warmth)"}
    mesh = {"bounds": [0, 10], "rule": "midpoint", "points": 50, "eviction": "none"}
    found = run(tmp_path, rates=rates, mesh=mesh, environment={"warmth": {"sequence": [1, 0, -2]}})
    z = np.arange(0.1, 10, 0.2)

    def chances(mean, sd):
        return 0.2 * np.exp(-((z[:, None] - mean) ** 2) / (2 * sd**2)) / (sd * np.sqrt(2 * np.pi))

    def kernel(warmth):
        recruits = np.exp(0.42 + 0.24 * z - warmth) / (1 + np.exp(6 - 0.8 * z))
        return chances(1.9 + 0.65 * z, 0.9) / (1 + np.exp(1.4 - 0.5 * z - warmth)) + chances(2.2, 0.7) * recruits

    per_cycle = np.abs(np.linalg.eigvals(kernel(-2) @ kernel(0) @ kernel(1))).max()
    assert found.quantity("lambda_per_cycle")["estimate"] == pytest.approx(per_cycle, rel=1e-6)
    assert long_run(found) == pytest.approx(per_cycle ** (1 / 3), rel=1e-6)


def test_rows_of_a_table_keep_their_columns_together_and_combine_with_a_chain(tmp_path):
    years = pd.DataFrame({"year": [2001, 2002, 2003], "a": [0.5, 1, 0.2], "b": [0.9, 0.1, 0.6]})
    years.to_csv(tmp_path / "years.csv", index=False)
    environment = {"years": {"table": "published"}, "fire": FIRE}
    settings = multiplied_by(f"(a + b) * {BY_FIRE}", tables={"published": {"files": "years.csv"}})
    found = run(tmp_path, **settings, environment=environment)
    assert long_run(found) == pytest.approx((1.4 * 1.1 * 0.8) ** (1 / 3) * 0.5**0.25 * 1.2**0.75, rel=1e-4)
    assert found.table("lambda_by_year")["year"].tolist() == [2001, 2002, 2003]


def test_simulated_individuals_multiply_by_the_growth_of_a_cycle(tmp_path):
    rates = TUTORIAL | {
        "survival": 'logistic(-1.4 + 0.5 * size + ifelse(season == "wet", 1.5, -1))',
        "establishment": 'ifelse(season == "wet", 0.2, 1)',
    }
    settings = {"rates": rates, "mesh": {"bounds": [-2, 12]}, "environment": {"season": {"sequence": ["wet", "dry"]}}}
    (tmp_path / "truth.yaml").write_text(yaml.safe_dump(settings))
    census, _ = simulate_plan(load_plan(tmp_path / "truth.yaml"), 40_000, 15, seed=1)
    numbers = census.groupby("year")["size"].count().to_numpy()
    assert (numbers[14] / numbers[6]) ** (1 / 8) == pytest.approx(long_run(run(tmp_path, **settings)), abs=0.005)


@pytest.mark.parametrize(
    ("entry", "words"),
    [
        ({"markov": {0: {0: 0.5, 1: 0.4}, 1: {0: 1}}}, "0.9"),
        ({"markov": {0: {0: 0.5, 7: 0.5}}}, "7"),
        (normal(0, 1) | {"autocorrelation": 1.2}, "autocorrelation"),
    ],
)
def test_an_impossible_environment_is_refused_with_its_place(entry, words, tmp_path):
    with pytest.raises(InputError, match=r"environment\.x") as refusal:
        run(tmp_path, **multiplied_by("exp(0.1 * x)", environment={"x": entry}))
    assert words in str(refusal.value)
