"""Whole numbers, increments, truncation, exact sizes, and outcomes as predictors, each beside a kernel by hand."""

import numpy as np
import pytest
from life_cycles import demography
from models import census, estimates, run, solved
from remedies import follow_remedy
from scipy import special, stats
from structured import PLAIN, RATES, largest_eigenvalue, midpoints, normal

from ipmfit.analysis.perturbation.sensitivities import Sensitivities

NO_CORRECTION = {"bounds": [-1, 7], "eviction": "none"}
Z, H = midpoints(-1, 7, 800)
SURVIVAL = H * stats.norm.pdf(Z[:, None], 1 + 0.7 * Z, 0.6) * special.expit(-0.5 + 0.5 * Z)


def value(mesh=NO_CORRECTION, **rates):
    return solved(**PLAIN | {"rates": RATES | rates, "mesh": mesh}).study.value


def replaces_itself(found, newborns):
    """Offspring over a life, each discounted by λ for its parent's age, come to 1."""
    return np.exp(-2 + 0.3 * Z) @ np.linalg.solve(found * np.eye(len(Z)) - SURVIVAL, newborns)


def test_an_increment_is_added_to_the_size():
    assert value(growth=normal("1 - 0.3 * size", 0.6, increment=True)) == pytest.approx(value(), abs=1e-9)


@pytest.mark.parametrize(("limits", "upper"), [([0.5, 2], 2), ([0.5, None], np.inf)])
def test_a_truncated_distribution_is_rescaled(limits, upper):
    newborns = H * stats.truncnorm.pdf(Z, -0.5, upper - 1, loc=1)
    assert replaces_itself(value(birth_size=normal(1, 1, truncate=limits)), newborns) == pytest.approx(1, abs=3e-5)


def test_an_exact_size_is_one_size():
    assert replaces_itself(value(birth_size=normal(Z[300], 0)), np.eye(len(Z))[300]) == pytest.approx(1, abs=3e-5)


@pytest.mark.parametrize(
    "birth",
    [lambda shift: normal(2 + shift, 0), lambda shift: normal(1 + shift, 1, truncate=[0.5 + shift, 2 + shift])],
)
def test_the_sensitivity_to_a_shift_moves_the_edges_too(birth):
    found = demography(**PLAIN | {"rates": RATES | {"birth_size": birth(0)}, "mesh": NO_CORRECTION})
    slope = (value(birth_size=birth(0.05)) - value(birth_size=birth(-0.05))) / 0.1
    assert Sensitivities(found).of_rate("birth_size")[0].sum() == pytest.approx(slope, rel=0.01)


@pytest.mark.parametrize("eviction", ["none", "ceiling"])
def test_whole_numbers_have_a_state_each(eviction):
    counts = np.arange(13)
    growth, births = (stats.poisson.pmf(counts[:, None], mean) for mean in (1 + 0.8 * counts, 1 + 0 * counts))
    if eviction == "ceiling":
        growth[-1] += 1 - growth.sum(axis=0)
        births[-1] += 1 - births.sum(axis=0)
    whole = growth * special.expit(-0.5 + 0.5 * counts) + births * np.exp(-2 + 0.3 * counts)
    rates = {"growth": {"family": "poisson", "mean": "1 + 0.8 * size"}, "birth_size": {"family": "poisson", "mean": 1}}
    assert value({"bounds": [0, 12], "eviction": eviction}, **rates) == pytest.approx(
        largest_eigenvalue(whole), abs=1e-9
    )


def test_flowering_as_a_predictor_is_summed_over_both_outcomes():
    frame = census(2000)
    frame["size_next"] -= frame["flowering"].fillna(0)
    rates = {"growth": {"fit": "size_next ~ size + flowering"}, "survival": {"fit": "survival ~ size + flowering"}}
    found = solved(frame, rates=rates, mesh={"bounds": [0, 9], "rule": "midpoint", "points": 40, "eviction": "none"})
    growth, survival, flowering = (estimates(found.fit, name) for name in ("growth", "survival", "flowering"))
    z, h = midpoints(0, 9, 40)

    def linear(terms, flowers):
        return terms["Intercept"] + terms["size"] * z + terms.get("flowering", 0) * flowers

    wanted = sum(
        stats.bernoulli.pmf(flowers, special.expit(linear(flowering, 0)))
        * special.expit(linear(survival, flowers))
        * h
        * stats.norm.pdf(z[:, None], linear(growth, flowers), growth["sd"])
        for flowers in (0, 1)
    )
    np.testing.assert_allclose(found.kernel.survival.entries[0], wanted, atol=1e-14)
    assert not found.fit.notices


def test_a_rate_that_is_below_zero_by_rounding_is_zero():
    assert value(offspring="0.3 - 0.1 - 0.2") == pytest.approx(value(offspring=0))


def test_a_valid_fixed_mesh_is_used_though_finer_ones_fail(tmp_path):
    mesh = NO_CORRECTION | {"rule": "midpoint", "points": 16}
    outcome = run(tmp_path, **PLAIN | {"rates": RATES | {"growth": normal(2, "0.69 - 0.1 * size")}, "mesh": mesh})
    assert np.isfinite(outcome.quantity("lambda")["estimate"])
    assert "error of this mesh is not known" in outcome.table("warnings").set_index("code").loc["mesh", "finding"]


def test_the_remedy_for_bounds_has_no_negative_height_and_keeps_its_digits(tmp_path):
    frame = census(3000).assign(
        size=lambda rows: 100 * rows["size"].abs(), size_next=lambda rows: 100 * rows["size_next"].abs()
    )
    settings = {"mesh": {"bounds": [1.02, 500]}}
    warning = run(tmp_path / "tight", frame, **settings).table("warnings").set_index("code").loc["bounds"]
    assert "1.02 to 500" in warning["finding"]
    assert "bounds: [0, " in warning["remedy"]
    follow_remedy(tmp_path, "bounds", frame, **settings)
