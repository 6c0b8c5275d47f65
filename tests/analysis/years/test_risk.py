import numpy as np
import pytest
from models import space_of
from scipy.stats import binom

from ipmfit.analysis.projection.populations import with_hidden_stages
from ipmfit.analysis.years.conditions import Conditions
from ipmfit.analysis.years.environment import Environment
from ipmfit.analysis.years.risk import log_changes, population_table, risk_table
from ipmfit.messages import InputError
from ipmfit.spec.loading import analysis_from_settings

MESH = space_of("midpoint", 2, (0, 1), "none")
WITH_BANK = space_of("midpoint", 2, (0, 1), "none", stages=("bank",))


def walk(matrices, start=(60, 40), space=MESH, runs=10_000, steps=20):
    years = Environment(np.array(matrices, float)[:, None], Conditions.equally_likely(len(matrices)))
    return log_changes(years, np.array(start, float), space, runs=runs, steps=steps, random=np.random.default_rng(1))


@pytest.mark.parametrize(("threshold", "halvings"), [("20", 3), ("20%", 3), ("50%", 2), ("100%", 1)])
def test_risk_is_the_first_passage_of_a_random_walk(threshold, halvings):
    """By reflection, P(lowest ≤ −a) = P(end ≤ −a) + P(end < −a). Exactly half is not below half."""
    risk, steps = risk_table(walk([2 * np.eye(2), np.eye(2) / 2]), (threshold,), 100), np.arange(21)
    exact = sum(binom.cdf((steps - depth) // 2, steps, 0.5) for depth in (halvings, halvings + 1))
    assert (np.abs(risk["probability"] - exact) <= 3.5 * risk["error"] + 1e-12).all()
    assert risk["error"].to_numpy() == pytest.approx(np.sqrt(exact * (1 - exact) / 10_000), abs=2e-4)


def test_population_has_the_quantiles_of_a_random_walk():
    last = population_table(walk([2 * np.eye(2), np.eye(2) / 2]), 100, 0.95).iloc[20]
    assert list(last[["median", "lower", "upper"]]) == pytest.approx([100, 100 / 2**8, 100 * 2**8])


def test_population_that_has_died_out_is_below_every_threshold():
    changes = walk([np.eye(2), np.zeros((2, 2))], steps=4)
    assert list(risk_table(changes, ("1",), 100)["probability"]) == pytest.approx(1 - 0.5 ** np.arange(5), abs=0.02)
    assert population_table(changes, 100, 0.95)["median"].iloc[-1] == 0


def test_seed_bank_is_filled_in_but_not_counted():
    start = with_hidden_stages(np.array([60.0, 40, 0]), np.array([0.1, 0.1, 0.8]), WITH_BANK, {"bank"})
    assert start == pytest.approx([60, 40, 400])
    changes = walk([[[0, 0, 0.1], [0, 0, 0], [0, 0, 0.5]]], start, WITH_BANK, runs=1, steps=2)
    assert 100 * np.exp(changes[0, 0]) == pytest.approx([100, 40, 20])


@pytest.mark.parametrize("threshold", ["many", "0%", "120%", 0.5, -3, "nan", "inf", []])
def test_threshold_that_means_nothing_is_refused(threshold):
    with pytest.raises(InputError, match=r"risk\.threshold(.|\n)*10%"):
        analysis_from_settings({"risk": {"threshold": threshold}})
