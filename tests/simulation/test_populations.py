"""Small populations of individuals, and crowded ones in a varying environment, against independent answers."""

import numpy as np
import pandas as pd
import pytest
import yaml
from life_cycles import agrees, demography, normal
from models import CHECKOUT, example, run
from scipy.special import expit

from ipmfit.analysis.comparison.meshes import Member
from ipmfit.analysis.projection.forward import Start
from ipmfit.analysis.years.runs import Runs
from ipmfit.analysis.years.varying import Varying
from ipmfit.pipeline.plan import load_plan
from ipmfit.pipeline.simulating import simulate_plan
from ipmfit.simulation.populations import Populations


def ageless(living, breeding, **more):
    paths = [
        {"kind": "survival", "rate": "living", "size": "sizes"},
        {"kind": "reproduction", "rate": "living * breeding", "size": "sizes"},
    ]
    rates = {"living": living, "breeding": breeding, "sizes": normal(0, 1)}
    return {"life_cycle": paths, "rates": rates, "mesh": {"bounds": [-5, 5]}, **more}


def histories(settings, founders, steps, runs):
    own = demography(**settings)
    constant = Runs(Varying.of([Member(own.model, own.parameters, own.space, own.space.points)]))
    populations = Populations(own, Start("newborns", founders), steps)
    return populations.simulate(constant, np.random.default_rng(0), work=0, count=(runs, runs)).everyone


def test_thinning_keeps_the_mean_and_the_equilibrium():
    assert agrees(20 * 1.35**30, histories(ageless(0.9, 0.5), 20, 30, 60)[:, -1])
    crowded = histories(ageless(0.8, "0.5 / (1 + total(1) / 5000)"), 20, 120, 20)
    assert crowded[:, 80:].mean() == pytest.approx(5000, rel=0.05)


def test_each_source_of_risk_has_the_value_of_its_generating_function(tmp_path):
    """Each individual leaves nobody, itself, or itself and one offspring, by the survival of the year."""
    settings = ageless("logistic(1.5 + winter)", 0.3, environment={"winter": normal(0, 0.8)})
    risk = {"steps": 12, "threshold": 3, "acceptable": 0.1}
    found = run(tmp_path, **settings, projection={"individuals": 4}, risk=risk)

    def gone(winters):
        chance = np.zeros(winters.shape[1])
        for living in expit(1.5 + winters):
            chance = 1 - living + living * chance * (0.7 + 0.3 * chance)
        return chance

    varying = gone(np.random.default_rng(1).normal(0, 0.8, (12, 100_000)))
    risks = found.table("luck_risk").query("step == 12 and threshold == 'extinction'").set_index("source")
    for source, one in {"luck": gone(np.zeros((12, 1))), "luck_years": varying}.items():
        assert risks["probability"][source] == pytest.approx(np.mean(one**4), abs=4 * risks["error"][source])
    needed = next(n for n in range(1, 99) if np.mean(varying**n) < 0.1)
    assert found.table("founders_by_threshold")["founders"][0] == pytest.approx(needed, abs=1)
    assert "the risk that 4 newborns die out is" in found.closing_lines


def test_a_crowded_population_in_a_varying_environment_is_that_of_its_own_map(tmp_path):
    settings = ageless("logistic(1.5 + winter)", "0.6 / (1 + total(1) / 200)", environment={"winter": normal(0, 0.7)})
    scenarios = {"bleak": {"environment": "winter", "mean": -1.5}}
    found = run(tmp_path, **settings, scenarios=scenarios, along={"winter.sd": [0.01, 1]}, risk={"threshold": "50%"})
    equilibrium = 200 * (0.6 / np.exp(-1.5) - 1)
    living, numbers = expit(np.random.default_rng(2).normal(1.5, 0.7, (200, 5000))), [np.full(5000, equilibrium)]
    for survival in living:
        numbers.append(numbers[-1] * survival * (1 + 0.6 / (1 + numbers[-1] / 200)))
    numbers = np.array(numbers)

    def value(name):
        return found.quantity(name)["estimate"]

    assert value("mean_population") == pytest.approx(numbers[100:].mean(), abs=4 * value("mean_population_error"))
    limits = [value("mean_population_low"), value("mean_population_high")]
    assert limits == pytest.approx(np.quantile(numbers[100:], [0.025, 0.975]), rel=0.08)
    assert value("lambda_when_rare") == pytest.approx(1.6 * expit(1.5), rel=1e-5)
    assert value("stochastic_lambda_when_rare") == pytest.approx(1.6 * np.exp(np.log(living).mean()), rel=1e-3)
    risk = found.table("risk").query("step == 50").iloc[0]
    fallen = np.mean(numbers[:51].min(axis=0) < equilibrium / 2)
    assert risk["probability"] == pytest.approx(fallen, abs=4 * risk["error"])
    assert found.table("mean_population_scenarios")["mean_population"][1] == 0
    assert found.table("mean_population_along")["mean_population"][0] == pytest.approx(equilibrium, rel=2e-3)


def test_an_effect_of_the_numbers_in_a_plot_gives_the_numbers_of_one_plot(tmp_path):
    census = pd.read_csv(CHECKOUT / "data" / "simulated-crowding.csv").query("year % 4 == 0")
    settings = {key: example("crowding")[key] for key in ("life_cycle", "rates", "covariates")}
    settings["census"] = {"columns": {"hinds": "total(1)"}}
    one = run(tmp_path / "one", census, **settings)
    three = run(
        tmp_path / "three", pd.concat([census.assign(plot=n, id=census["id"] + n * 1e5) for n in range(3)]), **settings
    )
    assert three.table("projection")["population"].tolist() == pytest.approx(
        one.table("projection")["population"], rel=0.02
    )
    assert "The numbers are for one plot like the 3 that were censused." in three.closing_lines


def test_a_simulated_census_records_its_environment(tmp_path):
    environment = {"winter": normal(0, 1), "season": {"sequence": ["wet", "dry"]}}
    settings = ageless("logistic(1.5 + winter)", 'ifelse(season == "wet", 0.6, 0)', environment=environment)
    (tmp_path / "truth.yaml").write_text(yaml.safe_dump(settings))
    census, known = simulate_plan(load_plan(tmp_path / "truth.yaml"), 20_000, 6, seed=1)
    years = census[census["recruit"] == 0].groupby("year").agg({"survival": "mean", "winter": "first"})
    assert years["survival"].to_numpy() == pytest.approx(expit(1.5 + years["winter"]), abs=0.02)
    assert set(census.loc[census["recruit"] == 1, "year"]) == {2001, 2003, 2005}
    assert not known
