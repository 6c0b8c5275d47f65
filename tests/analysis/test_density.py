from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from life_cycles import BANDED, BANK_AND_CLONES, WIDE, agrees, demography, normal
from models import TUTORIAL, ageless
from scipy.optimize import brentq

from ipmfit.analysis.density import tables
from ipmfit.analysis.density.dynamics import Dynamics
from ipmfit.analysis.density.long_run import long_run
from ipmfit.analysis.density.notices import long_run_notices
from ipmfit.analysis.projection.forward import Start
from ipmfit.analysis.projection.populations import Population
from ipmfit.simulation.individuals import Individuals
from ipmfit.simulation.step import step

# Where rates ignore size, a few bins that keep all the mass are exact.
FEW_BINS = WIDE | {"rule": "cdf", "points": 8}


def run_of(own, start=None):
    with np.errstate(all="ignore"):
        found = long_run(own, start or Start("newborns"), 20)
    return found, {notice.code for notice in long_run_notices(found)}


def unstructured(survival, offspring, mesh=FEW_BINS, **others):
    return demography(rates=ageless(survival, offspring), mesh=mesh, **others)


@settings(max_examples=5)
@given(survival=st.floats(0, 0.95), surplus=st.floats(1.2, 50), scale=st.sampled_from([10, 1e4, 1e9]))
def test_beverton_holt_recruitment_has_its_closed_form(survival, surplus, scale):
    found, codes = run_of(unstructured(survival, f"{surplus * (1 - survival)} / (1 + total(1) / {scale})"))
    assert (found.equilibrium, codes) == (pytest.approx(scale * (surplus - 1), rel=1e-6), set())
    assert found.stability == pytest.approx(survival + (1 - survival) / surplus, rel=1e-6)


@pytest.mark.parametrize(
    ("rate", "outcome", "period"),
    [
        (1.98, "equilibrium", np.nan),
        (2.2, "cycle", 2),
        (2.6, "cycle", 4),
        (3, "fluctuation", np.nan),
        (5, "fluctuation", np.nan),
    ],
)
def test_the_ricker_map_doubles_its_period_on_the_way_to_chaos(rate, outcome, period):
    found, codes = run_of(unstructured(0, f"exp({rate} * (1 - total(1) / 1000))"))
    assert (found.fate.outcome, found.fate.period) == (outcome, pytest.approx(period, nan_ok=True))
    assert (found.fixed_point, found.stability) == pytest.approx((1000, rate - 1))
    assert (np.isnan(found.equilibrium), codes) == ((False, set()) if rate < 2 else (True, {"cycles"}))
    if period == 2:
        low = brentq(lambda n: n * np.exp(rate * (1 - n / 1000)) - (2000 - n), 1, 900)
        assert (found.fate.lowest, found.fate.highest) == pytest.approx((low, 2000 - low))


@pytest.mark.parametrize(
    ("offspring", "outcome", "code"),
    [
        ("0.499 / (1 + total(1) / 100)", "extinction", "extinction"),
        ("0.6 + 1 / (1 + total(1) / 100)", "growth", "unbounded-growth"),
        ("4 * (1 - total(1) / 1000)", "unsettled", "unsettled"),  # it overshoots to where the rate is negative
    ],
)
def test_what_has_no_equilibrium_is_not_given_one(offspring, outcome, code):
    found, codes = run_of(unstructured(0.5, offspring))
    assert (found.fate.outcome, codes) == (outcome, {code})
    assert np.isnan(found.equilibrium)


def test_an_allee_effect_has_a_threshold_and_a_start_below_it_dies_out():
    own = unstructured(0.5, "2 * total(1) / (200 + total(1)) * exp(-total(1) / 1000)")
    found, codes = run_of(own, Start("newborns", 50))
    roots = [brentq(lambda n: 2 * n / (200 + n) * np.exp(-n / 1000) - 0.5, *span) for span in ((1, 400), (400, 5000))]
    assert [found.threshold, found.equilibrium] == pytest.approx(roots)
    assert (found.fates[0].outcome, codes) == ("extinction", {"extinction"})


def test_two_equilibria_are_both_found_across_a_jump():
    found, codes = run_of(
        unstructured(0.5, "ifelse(total(1) < 1000, 1 - total(1) / 1000, max(0, 2 - total(1) / 4000))")
    )
    assert (found.equilibria, codes) == (pytest.approx([500, 6000]), {"several-equilibria"})


CROWDED = {
    "growth": {"rates": TUTORIAL | {"growth": normal("2.2 + 0.65 * size - total(size) / 1e4", 0.9)}},
    "a negative total": {"rates": TUTORIAL | {"establishment": "2 * exp(total(size - 20) / 1e4)"}},
    "a total of a crowded rate": {
        "rates": TUTORIAL
        | {
            "survival": "logistic(0.5 * size - 1) / (1 + total(1) / 5000)",
            "establishment": "2 * exp(-total(survival * size) / 2000)",
        }
    },
    "a seed bank": BANK_AND_CLONES | {"rates": BANK_AND_CLONES["rates"] | {"seeds": "20 / (1 + total(size) / 500)"}},
    "long lives": {
        "rates": TUTORIAL
        | {"survival": 0.98, "growth": normal("0.3 + 0.97 * size", 0.4), "seeds": "1 / (1 + total(exp(size)) / 1e5)"}
    },
}


@pytest.mark.parametrize("name", CROWDED)
def test_the_equilibrium_is_where_a_long_run_ends_and_its_stability_is_that_of_the_numerical_jacobian(name):
    found, codes = run_of(demography(**CROWDED[name]))
    dynamics, at_rest = Dynamics(found.demography), found.equilibrium * found.demography.kernel.dominant.stable
    assert dynamics.run(Start("newborns").counts(found.demography), 900)[:, -1] == pytest.approx(
        at_rest, rel=1e-3, abs=1e-4
    )
    nudges = 1e-3 * np.eye(at_rest.size)
    jacobian = (dynamics.step(at_rest + nudges) - dynamics.step(at_rest - nudges)) / 2e-3
    assert (found.stability, codes) == (pytest.approx(np.abs(np.linalg.eigvals(jacobian)).max(), rel=1e-5), set())


def test_simulated_individuals_settle_at_the_equilibrium():
    own, random = (
        demography(rates=TUTORIAL | {"establishment": "3 / (1 + total(size) / 4000)"}),
        np.random.default_rng(4),
    )
    alive, numbers = Individuals(np.zeros(2000, int), np.full(2000, 4.0)), []
    for _ in range(450):
        numbers.append(len(alive := step(own.model, own.parameters[0], alive, random).population))
    assert agrees(run_of(own)[0].equilibrium, np.reshape(numbers[50:], (10, -1)).mean(axis=1))


def test_a_start_in_which_nobody_breeds_yet_is_no_fault():
    own = demography(rates=ageless(0.8, "10 * (size > 5) * total(size > 5) ^ -0.5"))
    found, codes = run_of(own, Start(Population(np.array([1.0]), np.array([10.0]))))
    assert (found.numbers[0, 1], found.fates[0].outcome, codes) == (pytest.approx(8, rel=1e-3), "equilibrium", set())


def test_a_banded_kernel_has_the_same_equilibrium():
    own = unstructured(0.5, "2 / (1 + total(1) / 100)")
    found = run_of(own.on(replace(own.space, rule="cdf", points=BANDED["points"])))[0]
    assert (found.equilibrium, found.stability) == pytest.approx((300, 0.625))


def test_the_sensitivities_of_the_equilibrium_have_the_closed_form():
    own = unstructured("s", "b / (1 + total(1) / k)", parameters={"s": 0.5, "b": 2, "k": 100})
    found = tables.equilibrium_sensitivities(own, np.zeros(4))  # of k (b / (1 − s) − 1)
    assert dict(zip(found.labels["term"], found.estimates["sensitivity"], strict=True)) == pytest.approx(
        {"s": 800, "b": 200, "k": 3}, rel=1e-4
    )


def test_replicates_that_die_out_or_never_stop_are_kept_as_zero_and_endless():
    own = unstructured("s", "b / (1 + total(1) / 100) + c", parameters={"s": 0.5, "b": 2, "c": 0})
    parameters = np.tile(own.parameters, (4, 1))
    parameters[:, own.model.place["parameters", "b"]] = [2, 0.51, 0.4, 2]
    parameters[3, own.model.place["parameters", "c"]] = 0.6
    assert tables.settled(replace(own, parameters=parameters))[1] == pytest.approx([300, 2, 0, np.inf], rel=1e-6)
