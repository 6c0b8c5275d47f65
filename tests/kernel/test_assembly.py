from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from models import TUTORIAL, ageless, census, fitted, solved, space_of
from scipy import stats

from ipmfit.kernel import states as state_spaces
from ipmfit.kernel.assembly import build_kernel, growth_rates
from ipmfit.kernel.gradient import gradient
from ipmfit.kernel.mesh import RULES
from ipmfit.messages import InputError

NONE = np.zeros((1, 0))


def tutorial(bounds, **rates):
    return fitted(rates=TUTORIAL | rates).model.within(bounds)


def test_the_entries_are_the_density_at_the_nodes_times_their_weights():
    kernel = build_kernel(tutorial((0, 8)), NONE, space_of("midpoint", 16, (0, 8), "none"))
    z = np.arange(0.25, 8, 0.5)
    growth, recruits = stats.norm.pdf(z[:, None], 1.9 + 0.65 * z, 0.9), stats.norm.pdf(z[:, None], 2.2, 0.7)
    assert kernel.survival.entries[0] == pytest.approx(0.5 * growth * stats.logistic.cdf(0.5 * z - 1.4))
    offspring = stats.logistic.cdf(0.8 * z - 6) * np.exp(0.42 + 0.24 * z)
    assert kernel.reproduction.entries[0] == pytest.approx(0.5 * recruits * offspring)


def test_the_ceiling_equals_padding_with_the_rates_held_constant():
    held = "min(max(size, 2), 8)"
    rates = {name: TUTORIAL[name].replace("size", held) for name in ("survival", "flowering", "seeds")}
    rates["growth"] = TUTORIAL["growth"] | {"mean": f"1.9 + 0.65 * {held}"}
    padded = solved(rates=TUTORIAL | rates, mesh={"bounds": [-5, 16], "eviction": "none"})
    assert solved(rates=TUTORIAL, mesh={"bounds": [2, 8]}).study.value == pytest.approx(padded.study.value, abs=2e-6)


@given(
    st.floats(0, 1), st.floats(0, 5), st.floats(-2, 3), st.floats(0.5, 10), st.sampled_from(["ceiling", "renormalise"])
)
def test_a_correction_loses_nobody(survival, offspring, lower, width, eviction):
    model = tutorial((lower, lower + width), **ageless(survival, offspring))
    value = growth_rates(model, NONE, space_of("cdf", 20, model.bounds, eviction))[0]
    assert value == pytest.approx(survival + offspring, abs=1e-8)


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("eviction", ["none", "renormalise", "ceiling"])
def test_a_banded_kernel_is_the_dense_one(rule, eviction, monkeypatch):
    model = tutorial((0, 9), growth={"family": "normal", "mean": "0.5 + 0.95 * size", "sd": 0.1})
    space, states = space_of(rule, 300, model.bounds, eviction), np.arange(300)
    dense = build_kernel(model, NONE, space)
    entries, value = dense.K.part(states, states), dense.dominant.value
    monkeypatch.setattr(state_spaces, "DENSE_STATES", 10)
    banded = build_kernel(model, NONE, space_of(rule, 300, model.bounds, eviction))
    assert banded.K.band.nnz < 300**2 / 3
    np.testing.assert_allclose(banded.K.part(states, states), entries, atol=1e-14)
    assert banded.dominant.value == pytest.approx(value, abs=1e-9)


@pytest.mark.parametrize("unit", [0.001, 10_000])
def test_the_unit_of_size_does_not_matter(unit):
    frame, rates = census(), {"survival": {"fit": "survival ~ size + I(size^2)"}, "growth": {"sd": "~ size"}}
    scaled = frame.assign(size=frame["size"] * unit, size_next=frame["size_next"] * unit)
    assert solved(scaled, rates=rates).study.value == pytest.approx(solved(frame, rates=rates).study.value, abs=1e-8)


@pytest.mark.parametrize(
    ("rates", "said"),
    [
        ({"survival": "0.2 * size"}, "above 1"),
        ({"seeds": "size - 2"}, "negative"),
        ({"seeds": "log(size - 2)"}, "not a finite number"),
        ({"growth": {"family": "normal", "mean": "size", "sd": "1 - 0.2 * size"}}, "no distribution"),
    ],
)
def test_an_impossible_rate_is_refused_with_its_size(rates, said):
    with pytest.raises(InputError, match=f"at size .*{said}"):
        solved(rates=TUTORIAL | rates, mesh={"bounds": [0, 14]})


def test_one_invalid_member_leaves_the_rest_of_a_batch():
    model = fitted(rates=ageless("s", 0.1), parameters={"s": 0.5}).model.within((0, 14))
    values = growth_rates(model, np.array([[0.5], [1.5], [0.7]]), space_of("cdf", 20, model.bounds, "ceiling"))
    np.testing.assert_allclose(values, [0.6, np.nan, 0.8])


def test_the_gradient_is_the_change_in_lambda():
    found = solved(census())
    estimate, space = found.study.estimate, replace(found.study.space, points=60)
    steps = 1e-5 * np.eye(len(estimate))
    rises = growth_rates(found.model, estimate + steps, space) - growth_rates(found.model, estimate - steps, space)
    assert gradient(found.model, estimate, space) == pytest.approx(rises / 2e-5, abs=1e-5)
