import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from models import TUTORIAL, solved, space_of

from ipmfit.analysis.comparison.meshes import Member
from ipmfit.analysis.years.conditions import Conditions
from ipmfit.analysis.years.elasticities import stochastic_elasticities
from ipmfit.analysis.years.environment import Environment
from ipmfit.analysis.years.growth import log_growth, long_run_growth, tuljapurkar
from ipmfit.analysis.years.varying import Varying
from ipmfit.kernel.matrices import Banded

STAGES = np.array([[0.2, 1.6], [0.5, 0.0]])  # λ = 1


def environment(*matrices):
    return Environment(np.array(matrices, float)[:, None], Conditions.equally_likely(len(matrices)))


def growth(years, seed=1):
    return long_run_growth(years, np.random.default_rng(seed))


def log_growth_by_the_textbook(matrices, steps=20_000):
    """One long run, through the same years at each call."""
    counts, total = np.ones(len(matrices[0])) / len(matrices[0]), 0.0
    for year in np.random.default_rng(0).permutation(steps) % len(matrices):
        counts = matrices[year] @ counts
        total, counts = total + np.log(counts.sum()), counts / counts.sum()
    return total / steps


def test_years_that_double_or_halve_give_one():
    years = environment(2 * STAGES, STAGES / 2)
    assert growth(years) == pytest.approx((1, 0), abs=1e-9)
    assert years.dominant.value[0] == pytest.approx(1.25)
    assert tuljapurkar(years)[0] == pytest.approx(1.25 * np.exp(-(0.75**2) / (2 * 1.25**2)))


def test_rates_of_one_year_stay_together():
    """Survival and births vary widely, but their sum does not."""
    assert growth(environment([[0.9, 0.9], [0.1, 0.1]], [[0.2, 0.2], [0.8, 0.8]]))[0] == pytest.approx(1)


def test_kernels_of_rank_one_have_a_closed_form_within_the_stated_error():
    """With K = a bᵀ, log λ_s is the mean of log(b · a) over all pairs of years."""
    arrivals, departures = np.array([[0.9, 0.1], [0.2, 0.8], [0.5, 0.5]]), np.array([[0.3, 2], [1.5, 0.4], [1, 1.2]])
    years = environment(*map(np.outer, arrivals, departures))
    values, errors = np.array([growth(years, seed) for seed in range(5)]).T
    assert (np.abs(values - np.exp(np.log(departures @ arrivals.T).mean())) < 3 * errors + 1e-12).all()
    assert errors.max() < 1e-3


def test_tuljapurkar_is_close_where_years_differ_little():
    years = environment([[0.2, 1.7], [0.52, 0]], [[0.2, 1.5], [0.48, 0]])
    assert 1 - tuljapurkar(years)[0] == pytest.approx(1 - growth(years)[0], rel=0.02)


def test_year_that_nobody_survives_gives_zero():
    assert growth(environment(STAGES, 0 * STAGES)) == (0, 0)


def test_banded_kernels_give_the_same():
    matrices = [STAGES, np.array([[0.1, 0.7], [0.9, 0.3]])]
    assert growth(Environment(list(map(Banded.of, matrices)), Conditions.equally_likely(2))) == pytest.approx(
        growth(environment(*matrices))
    )


@given(arrays(float, (3, 2, 2), elements=st.floats(0.05, 2)))
def test_variation_never_speeds_growth(matrices):
    years = environment(*matrices)
    value = np.exp(log_growth(years, np.random.default_rng(1), runs=6, burn_in=5, steps=10).mean())
    assert value <= years.dominant.value + 1e-8


def test_growth_and_elasticities_agree_with_one_long_run():
    rates = TUTORIAL | {"survival": "logistic(shift + 0.5 * size)", "establishment": "crop"}
    model = solved(rates=rates, parameters={"shift": -1.4, "crop": 1}, mesh={"bounds": [0, 10]}).model
    space = space_of("gauss-legendre", 19, (0, 10), "ceiling")
    years = [Member(model, np.array([own]), space, 19) for own in ([-2.5, 3.0], [0.0, 0.1], [-1.0, 1.0])]
    kernels = [year.kernel(space) for year in years]
    survival, births = (
        np.array([getattr(k, part).entries[0] for k in kernels]) for part in ("survival", "reproduction")
    )
    base = log_growth_by_the_textbook(survival + births)
    assert growth(environment(*survival + births))[0] == pytest.approx(np.exp(base), abs=2e-3)

    found = {
        (own.kind, own.name): own for own in stochastic_elasticities(Varying.of(years), space, np.random.default_rng(1))
    }
    totals, reproduction = {key: own.by_state.sum() for key, own in found.items()}, ("reproduction", "reproduction")
    assert totals["survival", "survival"] + totals[reproduction] == pytest.approx(1)
    assert totals["rate", "seeds"] == pytest.approx(totals[reproduction], abs=1e-6)
    large = space.values("size") > 5
    changes = [(births, totals[reproduction]), (births * large, found[reproduction].by_state[large].sum())]
    for change, elasticity in [*changes, (births.mean(axis=0), found[reproduction].to_mean)]:
        changed = log_growth_by_the_textbook(survival + births + 1e-5 * change)
        assert elasticity == pytest.approx((changed - base) / 1e-5, rel=0.03)
