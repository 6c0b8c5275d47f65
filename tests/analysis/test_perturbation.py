from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from life_cycles import BANDED, BANK_AND_CLONES, LIFE_CYCLES, MONOCARPIC, WIDE, demography, normal
from models import TUTORIAL, ageless, census

from ipmfit.analysis.perturbation import tables
from ipmfit.analysis.perturbation.break_even import break_even, doubling
from ipmfit.analysis.perturbation.scenarios import scenario_notices, scenario_of
from ipmfit.analysis.perturbation.sensitivities import reported_places
from ipmfit.analysis.perturbation.surfaces import surface_table
from ipmfit.messages import InputError
from ipmfit.rates.values import Change
from ipmfit.spec.questions import ChangeSpec


def value_with(own, *changes):
    return replace(own, changes=changes).growth_rates()[0]


def integral(table, column, *widths):
    return (table[column] * table[list(widths or ["width"])].fillna(1).prod(axis=1)).sum()


def mixed_plots():
    frame = census(600)
    frame["plot"] = np.where(np.arange(len(frame)) % 2, "north", "south")
    frame.loc[(frame["plot"] == "north") & (frame.index % 5 == 0) & frame["size"].notna(), "survival"] = 0.0
    frame.loc[frame["survival"] == 0, "size_next"] = np.nan
    fits = {"survival": {"fit": "survival ~ size + C(plot)"}, "growth": {"fit": "size_next ~ size + C(plot)"}}
    return demography(frame, rates=fits)


@pytest.mark.parametrize("name", [*LIFE_CYCLES, "mixed plots", "banded"])
def test_sensitivities_to_rates_are_the_finite_differences_of_lambda(name):
    others = {"mixed plots": mixed_plots, "banded": lambda: demography(rates=TUTORIAL, mesh=BANDED)}
    own = others[name]() if name in others else demography(**LIFE_CYCLES[name])
    found, value, h = tables.rate_sensitivities(own), value_with(own), 1e-6
    for index, rate in enumerate(found.labels["rate"]):
        added = (value_with(own, Change(rate, add=h)) - value) / h
        multiplied = (value_with(own, Change(rate, multiply=1 + h)) - value) / h / value
        assert found.estimates["sensitivity"][index] == pytest.approx(added, rel=1e-3), rate
        assert found.estimates["elasticity"][index] == pytest.approx(multiplied, rel=1e-3), rate


def test_the_sensitivity_by_size_integrates_to_that_of_a_change_above_a_size():
    own = demography(rates=TUTORIAL, mesh=WIDE | {"rule": "midpoint", "points": 70})
    table = tables.rate_sensitivities_by_size(own)
    for rate in ("survival", "growth", "flowering"):
        expected = (value_with(own, Change(rate, add=1e-6, above=5)) - value_with(own)) / 1e-6
        assert integral(table[(table["rate"] == rate) & (table["size"] > 5)], "sensitivity") == pytest.approx(
            expected, 1e-3
        )


def test_sensitivities_to_coefficients_are_the_finite_differences_of_lambda():
    own = demography(census(600))
    found, places = tables.coefficient_sensitivities(own, np.zeros(own.parameters.size)), reported_places(own.model)
    steps = 1e-5 * np.eye(own.parameters.size)[places]
    above, below = (replace(own, parameters=own.parameters + sign * steps).growth_rates() for sign in (1, -1))
    slopes = (above - below) / 2e-5
    assert found.estimates["sensitivity"] == pytest.approx(slopes, rel=1e-4)
    assert found.estimates["elasticity"] == pytest.approx(
        slopes * own.parameters[0, places] / value_with(own), rel=1e-4
    )


def test_a_parameter_that_places_a_jump_has_a_sensitivity_though_no_node_feels_it():
    def at(threshold):
        return demography(parameters={"t": threshold}, rates=TUTORIAL | {"flowering": "ifelse(size > t, 0.5, 0)"})

    found = tables.coefficient_sensitivities(at(5.0), np.zeros(1)).estimates["sensitivity"][0]
    assert found == pytest.approx((value_with(at(5.01)) - value_with(at(4.99))) / 0.02, rel=1e-3)


def test_so_has_the_mean_of_a_uniform_distribution():
    def at(middle):
        sizes = {"family": "uniform", "lower": middle - 0.5, "upper": middle + 0.5}
        return demography(rates=TUTORIAL | {"recruit_size": sizes})

    found = tables.rate_sensitivities(at(2.2))
    expected = (value_with(at(2.21)) - value_with(at(2.19))) / 0.02
    assert found.estimates["sensitivity"][found.labels["rate"].index("recruit_size")] == pytest.approx(
        expected, rel=5e-3
    )


@settings(max_examples=12)
@given(staying=st.floats(0, 0.8), slope=st.floats(0.3, 0.8), seeds=st.floats(0.05, 30))
def test_elasticities_sum_to_one_however_they_are_split(staying, slope, seeds):
    rates = {"staying": staying, "growth": normal(f"1.9 + {slope} * size", 0.9), "seeds": seeds}
    own = demography(**BANK_AND_CLONES | {"rates": BANK_AND_CLONES["rates"] | rates})
    by_path = tables.path_elasticities(own).estimates["elasticity"]
    assert by_path.sum() == pytest.approx(1)
    assert by_path[2] == pytest.approx(by_path[4], abs=1e-9)  # what enters the bank is what leaves it
    assert integral(tables.path_elasticities_by_size(own), "elasticity") == pytest.approx(1)
    assert integral(surface_table(own.kernel), "elasticity", "from_width", "to_width") == pytest.approx(1)


def test_surfaces_are_densities_that_do_not_depend_on_the_mesh():
    def at(space, source, target):
        table = surface_table(demography(rates=TUTORIAL, mesh=space).kernel).query("from_kind == to_kind == 'size'")
        sizes, values = table["from_size"].unique(), []
        for column in ("kernel", "sensitivity", "elasticity"):
            grid = table[column].to_numpy().reshape(len(sizes), -1)
            values.append(np.interp(source, sizes, [np.interp(target, sizes, row) for row in grid]))
        return values

    kernel, *others = at(WIDE | {"rule": "gauss-legendre", "points": 140}, 5, 5.5)
    assert kernel == pytest.approx(
        np.exp(-((0.35 / 0.9) ** 2) / 2) / (0.9 * np.sqrt(2 * np.pi)) / (1 + np.exp(-1.1)), rel=0.01
    )
    assert at(BANDED, 5, 5.5) == pytest.approx([kernel, *others], rel=0.01)


def test_the_sensitivity_surface_predicts_the_effect_of_a_bump_in_the_kernel():
    own = demography(rates=TUTORIAL)
    table, states = surface_table(own.kernel), own.space.states
    bump = 1e-6 * np.exp(-((table["from_size"] - 4) ** 2) - (table["to_size"] - 7) ** 2)
    bumped = own.kernel.K.entries[0] + (bump * table["to_width"].fillna(1)).to_numpy().reshape(states, -1).T
    predicted = integral(table.assign(gain=table["sensitivity"] * bump), "gain", "from_width", "to_width")
    assert predicted == pytest.approx(np.linalg.eigvals(bumped).real.max() - own.kernel.dominant.value[0], rel=1e-4)


@pytest.mark.parametrize("space", [WIDE, BANDED])
def test_break_even_has_the_closed_forms(space):
    own = demography(rates=ageless(0.6, 0.25), mesh=space)
    assert 1 + break_even(own, doubling(own, "survival"))[0] == pytest.approx(0.75 / 0.6, rel=1e-5)
    assert 1 + break_even(own, doubling(own, "seeds"))[0] == pytest.approx(0.4 / 0.25, rel=1e-5)
    assert np.isinf(break_even(own := demography(rates=ageless(0.6, 1.5), mesh=space), doubling(own, "survival"))[0])


@settings(max_examples=12)
@given(establishment=st.floats(0.05, 20), rate=st.sampled_from(["survival", "flowering", "seeds"]))
def test_at_break_even_lambda_is_one(establishment, rate):
    own = demography(**MONOCARPIC | {"rates": TUTORIAL | {"establishment": establishment}})
    strength = break_even(own, scenario := doubling(own, rate))
    assert np.isfinite(strength[0]) or rate != "seeds"
    if np.isfinite(strength[0]):
        assert value_with(own, *scenario.applied(own.model, own.parameters, strength)[1]) == pytest.approx(1, abs=1e-6)


def test_making_one_stage_immortal_is_not_breaking_even():
    paths = [
        {"kind": "survival", "rate": 0.5, "size": "growth"},
        {"kind": "survival", "to": "dormant", "rate": 0.1},
        {"kind": "survival", "from": "dormant", "to": "dormant", "rate": "stay"},
        {"kind": "survival", "from": "dormant", "rate": "1 - stay", "size": "recruit_size"},
    ]
    rates = {"stay": 0.15, "growth": TUTORIAL["growth"], "recruit_size": TUTORIAL["recruit_size"]}
    own = demography(life_cycle=paths, rates=rates)
    assert break_even(own, doubling(own, "stay"))[0] == np.inf


def test_a_changed_probability_stops_at_one_and_the_user_is_told():
    own = demography(rates=ageless(0.8, 0.1))
    scenario = scenario_of("fenced", [ChangeSpec(rate="survival", multiply=2)], own)
    assert value_with(own, *scenario.changes) == pytest.approx(1.1, abs=1e-5)
    assert [notice.code for notice in scenario_notices(scenario, own)] == ["scenario-capped"]


def test_a_range_of_sizes_on_the_wrong_scale_is_pointed_out():
    own = demography(rates=TUTORIAL)
    scenario = scenario_of("large", [ChangeSpec(rate="seeds", multiply=2, above=300)], own)
    assert [notice.code for notice in scenario_notices(scenario, own)] == ["scenario-unused"]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"rate": "survivl", "add": 0.1}, "Did you mean `survival`"),
        ({"rate": "k", "add": 0.1, "above": 2}, "same at all sizes"),
        ({"rate": "staying", "add": 0.1, "above": 2}, "have no size"),
    ],
)
def test_a_change_that_makes_no_sense_is_refused(change, message):
    with pytest.raises(InputError, match=f"(?s)scenarios.plan.*{message}"):
        scenario_of("plan", [ChangeSpec(**change)], demography(**BANK_AND_CLONES, parameters={"k": 1}))
