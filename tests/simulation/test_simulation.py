"""The simulator uses the rates and never the kernel, so each checks the other."""

import numpy as np
import pandas as pd
import pytest
from models import CHECKOUT, census, estimates, example, run, solved

from ipmfit.cli import main
from ipmfit.pipeline.plan import load_plan
from ipmfit.pipeline.simulating import simulate_plan
from ipmfit.simulation.individuals import individuals_like
from ipmfit.simulation.step import step


def truth(plant):
    return load_plan(CHECKOUT / "data" / f"{plant}-truth.yaml")


@pytest.mark.parametrize(("plant", "value"), [("iteroparous", 0.98943), ("monocarpic", 0.98134)])
def test_a_fit_to_a_large_census_recovers_lambda(plant, value):
    frame, known = simulate_plan(truth(plant), 100_000, 1, seed=2)
    found = solved(frame.assign(recruit=frame["recruit"] == 1), life_cycle=plant)
    assert round(known["all"], 5) == value
    assert found.study.value == pytest.approx(value, abs=0.008)


def test_a_fit_to_a_large_census_recovers_the_parameters():
    frame, _ = simulate_plan(truth("iteroparous"), 100_000, 1, seed=3)
    fit = solved(frame.assign(recruit=frame["recruit"] == 1)).fit
    true = {"survival": [-0.6, 0.6], "growth": [1.3, 0.72, 0.6], "flowering": [-5, 1.1], "seeds": [0.3, 0.3]}
    for regression in fit.regressions:
        gaps = regression.estimate - true.get(regression.name, [1.8, 0.55])
        assert np.abs(gaps / regression.se).max() < 3.5
    assert np.divide(*estimates(fit, "establishment").values()) == pytest.approx(0.1, rel=0.03)


SEED_BANK = {key: example("seed-bank")[key] for key in ("life_cycle", "rates")} | {"frame": census()}


@pytest.mark.parametrize("settings", [SEED_BANK, example("monkshood"), example("thistle")])
def test_individuals_multiply_by_lambda(settings):
    found, random = solved(**settings), np.random.default_rng(4)
    space, estimate = found.study.space, found.study.estimate
    individuals = individuals_like(found.kernel.dominant.stable[0], space, 200_000, random)
    for _ in range(2):
        individuals = step(found.model, estimate, individuals, random, space.eviction).population
    assert np.sqrt(len(individuals) / 200_000) == pytest.approx(found.study.value, rel=0.015)


def simulate(*arguments):
    with pytest.raises(SystemExit) as stopped:
        main(["simulate", str(truth("iteroparous").path), "--years", "3", "--individuals", "300", *map(str, arguments)])
    return stopped.value.code


def test_both_layouts_of_one_census_give_one_lambda(tmp_path):
    values = []
    for layout in ("transitions", "long"):
        assert simulate("--layout", layout, "--out", tmp_path / f"{layout}.csv") == 0
        frame = pd.read_csv(tmp_path / f"{layout}.csv")
        values.append(run(tmp_path / layout, frame, census={"layout": layout}).quantity("lambda")["estimate"])
    assert values[0] == pytest.approx(values[1], abs=1e-9)


def test_a_file_is_never_overwritten(tmp_path):
    (path := tmp_path / "mine.csv").write_text("field data")
    assert simulate("--out", path) == 2
    assert path.read_text() == "field data"
