from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from models import TUTORIAL, census, fitted, run, solved
from remedies import follow_remedy
from scipy import special, stats
from structured import (
    AGED,
    BREEDING,
    PLAIN,
    RATES,
    SURVIVING,
    aged_by_hand,
    largest_eigenvalue,
    midpoints,
    normal,
    trait_by_hand,
    with_trait,
)

from ipmfit.kernel import states as state_spaces
from ipmfit.kernel.assembly import build_kernel, growth_rates
from ipmfit.kernel.states import StateSpace
from ipmfit.messages import InputError
from ipmfit.pipeline.export import export_results
from ipmfit.uncertainty.replicates import Solver

BY_HAND = {
    "ages": (AGED, lambda: aged_by_hand(12)),
    "a trait that is kept": (with_trait(None), lambda: trait_by_hand(12, None)),
    "a trait that changes": (with_trait("0.5 * vigour"), lambda: trait_by_hand(12, lambda q, z, z1: 0.5 * q)),
    "one that follows size": (with_trait("0.1 * size"), lambda: trait_by_hand(12, lambda q, z, z1: 0.1 * z)),
    "one that follows the next size": (
        with_trait("0.2 * size_next"),
        lambda: trait_by_hand(12, lambda q, z, z1: 0.2 * z1),
    ),
    "one that is correlated with growth": (
        with_trait("0.5 * vigour + 0.4 * (size_next - size)"),
        lambda: trait_by_hand(12, lambda q, z, z1: 0.5 * q + 0.4 * (z1 - z)),
    ),
}
TWO_SIZES = {
    "stages": {"young": {"bounds": [-1, 7]}, "old": {"bounds": [9, 17]}},
    "life_cycle": [
        SURVIVING | {"from": "young", "to": "old", "size": "maturing"},
        {"kind": "survival", "from": "old", "to": "old", "rate": "logistic(-5.5 + 0.5 * size)", "size": "ageing"},
        BREEDING | {"from": "young", "to": "young"},
        {"kind": "reproduction", "from": "old", "to": "young", "rate": "exp(-5 + 0.3 * size)", "size": "late_birth"},
    ],
    "rates": {name: RATES[name] for name in ("survival", "offspring", "birth_size")}
    | {
        "maturing": normal("11 + 0.7 * size", 0.6),
        "ageing": normal("4 + 0.7 * size", 0.6),
        "late_birth": normal("0.1 * size", 0.5),
    },
}


def kernel_of(settings, points=12, parameters=None):
    fit = fitted(**settings)
    model = fit.model.within(tuple(settings["mesh"]["bounds"]) if "mesh" in settings else "auto")
    batch = fit.estimate[None] if parameters is None else parameters
    return build_kernel(model, batch, StateSpace.of(model, "midpoint", points, "none")).checked()


@pytest.mark.parametrize("name", BY_HAND)
def test_a_factored_kernel_is_the_matrix_that_it_never_forms(name):
    settings, by_hand = BY_HAND[name]
    kernel, (survival, births) = kernel_of(settings), by_hand()
    identity = np.eye(len(survival))
    slack = 1e-6 if "correlated" in name else 1e-10  # that one is interpolated
    for matrix, wanted in ((kernel.survival, survival), (kernel.reproduction, births)):
        np.testing.assert_allclose(matrix.times(identity).T, wanted, atol=slack)
        np.testing.assert_allclose(matrix.left_times(identity), wanted, atol=slack)
    assert kernel.dominant.value[0] == pytest.approx(largest_eigenvalue(survival + births), abs=10 * slack)
    visits = kernel.survival.resolvent()
    np.testing.assert_allclose(
        visits.times(identity[:40]).T, np.linalg.inv(identity - survival)[:, :40], atol=10 * slack
    )
    np.testing.assert_allclose(
        visits.left_times(identity[:40]), np.linalg.inv(identity - survival)[:40], atol=10 * slack
    )


@given(st.lists(st.floats(0.05, 0.95), min_size=2, max_size=2), st.floats(0.1, 3), st.integers(1, 6))
def test_ages_alone_obey_the_euler_lotka_equation(survivals, fertility, last):
    """Only the open last class breeds, so λ^last × (λ − s) = f × s^last. Each member has its own s."""
    rates = RATES | {"survival": "s", "offspring": f"{fertility} * (age == {last})"}
    model = fitted(**PLAIN | {"age": {"last": last}, "rates": rates, "parameters": {"s": 0.5}}).model.within((-1, 7))
    s = np.array(survivals)
    value = growth_rates(model, s[:, None], StateSpace.of(model, "cdf", 5, "ceiling"))
    assert value**last * (value - s) == pytest.approx(fertility * s**last, rel=1e-6)


def test_replicates_on_a_dear_mesh_err_by_little_beside_their_spread():
    """One of them has narrower recruits than any that corrects the coarse meshes."""
    rates = TUTORIAL | {"growth": normal("0.3 + 0.95 * size", 0.07), "recruit_size": normal(2.2, "spread")}
    settings = {"rates": rates | {"establishment": "chance"}, "parameters": {"chance": 1, "spread": 0.7}}
    found = solved(**settings, mesh={"bounds": [0, 9]})
    batch = np.c_[np.random.default_rng(0).uniform(0.5, 1.5, 12), [0.7] * 11 + [0.04]]
    solver = Solver(found.study.space, found.study.coarsest_points, 1e-6)
    assert solver.coarsest_points > 100
    wanted = solver.growth_rates(found.model, batch)[0]
    assert solver.of_replicates(found.model, batch)[0] == pytest.approx(wanted, abs=0.02 * wanted.std())


@pytest.mark.parametrize("narrowest", [0.5, 0.1])
def test_replicates_with_ages_share_a_coarse_mesh_only_where_it_suits_them(narrowest):
    rates = AGED["rates"] | {"birth_size": normal(1, "spread"), "offspring": "exp(level + 0.3 * size)"}
    found = solved(**AGED | {"rates": rates, "parameters": {"level": -2, "spread": 0.5}})
    batch = np.c_[np.linspace(-2.1, -1.9, 20), np.r_[np.full(10, 0.5), narrowest, np.full(9, 0.5)]]
    wanted = growth_rates(found.model, batch, replace(found.study.space, points=197))
    solver = Solver(found.study.space, found.study.coarsest_points, 1e-6)
    assert solver.of_replicates(found.model, batch)[0] == pytest.approx(wanted, abs=2e-5)


def test_a_strict_biennial_with_ages_has_its_growth_rate():
    rates = RATES | {"survival": "0.5 * (age == 0)", "offspring": "2.42 * (age == 1)"}
    assert solved(**PLAIN | {"age": {"last": 2}, "rates": rates}).study.value == pytest.approx(1.1, abs=1e-6)


@pytest.mark.parametrize("most_dense", [320, 10])
def test_a_stage_on_another_scale_changes_nothing(most_dense, monkeypatch):
    """The old are the young, with 10 added to their size."""
    wanted = kernel_of(PLAIN, 30).dominant.value
    monkeypatch.setattr(state_spaces, "DENSE_STATES", most_dense)
    assert kernel_of(TWO_SIZES, 30).dominant.value == pytest.approx(wanted, abs=1e-9)


LIFE_HISTORY = ["lambda", "R0", "generation_time", "life_expectancy", "age_at_first_reproduction"]
TWO_COPIES = {
    "stages": {"a": PLAIN["mesh"], "b": PLAIN["mesh"]},
    "life_cycle": [
        path | {"from": source, "to": target, "rate": f"{path['rate']} * {share}"}
        for path in (SURVIVING, BREEDING)
        for source in "ab"
        for target, share in (("a", 0.3), ("b", "(1 - 0.3)"))
    ],
    "rates": RATES,
}


@pytest.fixture(scope="module")
def plain_life_history(tmp_path_factory):
    return run(tmp_path_factory.mktemp("plain"), **PLAIN).table("summary").set_index("quantity")["estimate"]


@pytest.mark.parametrize(
    "settings",
    [PLAIN | {"age": {"last": 4}}, with_trait("0.5 * vigour", growth=RATES["growth"]), TWO_COPIES],
    ids=["age", "trait", "stage"],
)
def test_a_state_that_no_rate_depends_on_changes_nothing(settings, plain_life_history, tmp_path):
    found = run(tmp_path, **settings).table("summary").set_index("quantity")["estimate"]
    assert found[LIFE_HISTORY].to_dict() == pytest.approx(plain_life_history[LIFE_HISTORY].to_dict(), rel=1e-4)


def test_a_discrete_stage_keeps_the_age_and_trait_of_those_in_it():
    """Resting for a step with no risk and no offspring is written as a path through a stage, beside by hand."""
    paths = [
        {"kind": "survival", "to": "resting", "rate": "0.8"},
        {"kind": "survival", "from": "resting", "rate": "1", "size": "waking"},
        {
            "kind": "reproduction",
            "rate": "(age == 2) * exp(vigour)",
            "size": "waking",
            "traits": {"vigour": "inherited"},
        },
    ]
    rates = {"waking": normal(3, 0.6), "inherited": normal(0, 0.5)}
    settings = PLAIN | {
        "age": {"last": 3},
        "traits": {"vigour": {"bounds": [-4, 4]}},
        "life_cycle": paths,
        "rates": rates,
    }
    assert kernel_of(settings, 25).dominant.value[0] ** 3 == pytest.approx(0.8 * np.exp(0.125), rel=1e-6)


@pytest.fixture(scope="module")
def aged(tmp_path_factory):
    mesh = AGED["mesh"] | {"rule": "midpoint", "points": 20, "eviction": "none"}
    return run(tmp_path_factory.mktemp("aged"), **AGED | {"mesh": mesh})


def test_the_structure_by_age_is_that_of_the_whole_matrix(aged):
    whole = sum(aged_by_hand(20))
    values, right = np.linalg.eig(whole)
    first = np.argmax(values.real)
    w, v = np.abs(right[:, first]), np.abs(np.linalg.inv(right)[first])
    by_age = aged.table("structure")
    assert by_age["stable_share"].to_numpy() == pytest.approx((w / w.sum()).reshape(4, -1).sum(axis=1))
    elasticity = by_age["elasticity_survival"] + by_age["elasticity_reproduction"]
    assert elasticity.to_numpy() == pytest.approx((v * w / (v @ w)).reshape(4, -1).sum(axis=1))
    assert aged.table("joint_structure")["stable_share"].to_numpy() == pytest.approx(w / w.sum(), abs=1e-10)
    assert aged.table("mesh")["stable_share"].to_numpy() == pytest.approx((w / w.sum()).reshape(4, -1).sum(axis=0))


def test_the_export_has_the_whole_matrices(aged, tmp_path):
    (folder,) = export_results(aged.folder, tmp_path, "csv")[1]
    for name, wanted in zip("PF", aged_by_hand(20), strict=True):
        np.testing.assert_allclose(pd.read_csv(folder / f"{name}.csv", index_col=0), wanted, atol=1e-14)
    assert pd.read_csv(folder / "mesh.csv")["age"].tolist() == np.repeat(range(4), 20).tolist()


def test_each_axis_has_its_own_eviction_and_bounds(tmp_path):
    settings = with_trait("0.5 * vigour", inherited=normal(0, 0.7)) | {"traits": {"vigour": {"bounds": [-3, 0.5]}}}
    outcome = run(tmp_path / "tight", **settings)
    lost = outcome.table("eviction").query("distribution == 'inherited'")
    assert set(lost["axis"]) == {"vigour"}
    assert lost["above"].to_numpy() == pytest.approx(stats.norm.sf(0.5, 0, 0.7))
    assert "traits: {vigour:" in outcome.table("warnings").set_index("code").loc["bounds", "remedy"]
    follow_remedy(tmp_path, "bounds", None, **settings)


def test_a_lifelong_effect_is_a_trait_that_recruits_draw_afresh():
    random = np.random.default_rng(1)
    frame = census(300, years=(1, 2, 3)).assign(id=lambda rows: rows.groupby("year").cumcount().astype(str))
    frame["size_next"] += np.where(frame["recruit"], 0, random.normal(0, 0.4, 1000)[frame["id"].astype(int)])
    rates = {"growth": {"fit": "size_next ~ size + (1 | id)"}, "survival": "logistic(-0.5 + 0.5 * size)"}
    rates |= {"flowering": 1, "seeds": "exp(-2 + 0.2 * size)", "establishment": 1, "recruit_size": normal(2, 0.6)}
    found = solved(frame, rates=rates, mesh={"bounds": [-2, 14], "eviction": "none"})
    fit = {key.term: value for key, value in zip(found.model.keys, found.fit.estimate, strict=True)}

    # A recruit's offspring, discounted by λ at each age and averaged over its effect, come to 1.
    z, h = midpoints(-2, 14, 80)
    discounted = 0
    for effect, weight in zip(*special.roots_hermitenorm(15), strict=True):
        mean = fit["Intercept"] + fit["size"] * z + fit["sd(id)"] * effect
        survival = h * stats.norm.pdf(z[:, None], mean, fit["sd"]) * special.expit(-0.5 + 0.5 * z)
        lives = np.linalg.solve(found.study.value * np.eye(80) - survival, h * stats.norm.pdf(z, 2, 0.6))
        discounted += weight / np.sqrt(2 * np.pi) * np.exp(-2 + 0.2 * z) @ lives
    assert fit["sd(id)"] > 0.25
    assert discounted == pytest.approx(1, abs=1e-4)


def aged_census(first_age=0, pace=1):
    frame = census(300, years=(1, 2)).assign(id=lambda rows: rows.groupby("year").cumcount().astype(str))
    return frame.assign(
        age=np.where(frame["recruit"], np.nan, first_age + frame["id"].astype(int) % 5 + pace * (frame["year"] - 1))
    )


BY_AGE = {"age": {"last": 5}, "rates": {"survival": {"fit": "survival ~ size + age"}}}


def test_ages_that_are_not_counted_as_the_kernel_counts_them_are_caught(tmp_path):
    assert not fitted(aged_census(), **BY_AGE).notices
    assert [notice.code for notice in fitted(aged_census(first_age=1), **BY_AGE | {"age": {"last": 6}}).notices] == [
        "age-origin"
    ]
    with pytest.raises(InputError, match="rises by 5"):
        fitted(aged_census(pace=5), **BY_AGE)
    with pytest.raises(InputError, match=r"0\.5 is not a whole number.*row 2"):
        fitted(aged_census(first_age=0.5), **BY_AGE)
    follow_remedy(tmp_path, "old-ages", aged_census(), **BY_AGE | {"age": {"last": 2}})


def test_a_size_in_no_stage_is_refused_with_its_row():
    frame = census(50).assign(stage="young", stage_next="old")
    frame.loc[3, "stage"] = "yuong"
    with pytest.raises(InputError, match=r"(?s)`yuong`.*row 5.*Did you mean `young`"):
        fitted(frame, **TWO_SIZES)


@pytest.mark.parametrize(
    ("settings", "said"),
    [
        (PLAIN | {"stages": {"young": {"bounds": [0, 1]}}}, "needs `from` and `to`"),
        (TWO_SIZES | {"mesh": {"bounds": [0, 1]}}, "bounds of its own"),
        (TWO_SIZES | {"stages": {"young": None, "old": None}}, "no range of values"),
        (TWO_SIZES | {"projection": {"reach": 3}}, "several stages"),
        (with_trait("0", growth=normal("size_next", 1)), "present size"),
        (with_trait("0", growth=normal("vigour_next", 1)), "not a rate"),
        (PLAIN | {"rates": RATES | {"offspring": "size_next"}}, "present size"),
        (PLAIN | {"rates": AGED["rates"]}, "age: {last"),
        (AGED | {"covariates": {"age": 2}}, "state of the individual"),
        (AGED | {"age": {"last": 5000}}, "500"),
        (AGED | {"age": {"last": 400}, "traits": {"a": {"bounds": [0, 1]}, "b": {"bounds": [0, 1]}}}, "states"),
    ],
)
def test_what_cannot_be_built_is_refused_by_name(settings, said):
    with pytest.raises(InputError, match=said):
        fitted(**settings)


@pytest.mark.parametrize("settings", [AGED, with_trait(None), with_trait(None) | {"age": {"last": 2}}])
def test_solving_block_by_block_inverts_the_kernel(settings):
    kernel = solved(**settings | {"mesh": {"bounds": [-1, 7], "points": 12}}).kernel
    wanted = np.random.default_rng(0).random((3, kernel.space.states))
    for matrix, shift in ((kernel.survival, 1), (kernel.K, 1.5 * kernel.dominant.value[0])):
        resolvent = matrix.resolvent(shift)
        right, left = resolvent.times(wanted), resolvent.left_times(wanted)
        assert shift * right - matrix.times(right) == pytest.approx(wanted, abs=1e-9)
        assert shift * left - matrix.left_times(left) == pytest.approx(wanted, abs=1e-9)
