"""The reading of paths as events, and the luck that follows from it, against closed forms."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from life_cycles import BANK_AND_CLONES, demography, normal
from models import census
from scipy.optimize import brentq

from ipmfit.analysis.events.cases import with_rates
from ipmfit.analysis.events.words import event_notices, events_table
from ipmfit.analysis.life_history.tables import newborn_quantities
from ipmfit.analysis.luck.tables import extinction_quantities, variance_quantities
from ipmfit.analysis.projection.forward import Start


def ageless(births, surviving="living", **rates):
    paths = [{"kind": "survival", "rate": surviving, "size": "sizes"}]
    paths += [{"kind": "reproduction", "rate": rate, "size": "sizes"} for rate in np.atleast_1d(births).tolist()]
    return demography(life_cycle=paths, rates=rates | {"sizes": normal(7, 1)})


def luck(own, founders=1):
    with np.errstate(all="ignore"):
        found = variance_quantities(own) | extinction_quantities(own, Start("newborns", founders), 0.05)
    return {name: values[0] for name, values in (found | newborn_quantities(own)).items()}


def smallest_fixed_point(generating):
    return brentq(lambda q: generating(q) - q, 0, 1 - 1e-6)


@settings(max_examples=6)
@given(s=st.floats(0.7, 0.95), b=st.floats(0.5, 0.95))
def test_a_birth_that_needs_survival_is_one_event_with_it(s, b):
    """An individual leaves nobody, itself, or itself and one offspring."""
    found = luck(ageless("living * breeding", living=s, breeding=b), founders=3)
    one = (1 - s) / (s * b)
    assert found["extinction_probability"] == pytest.approx(one**3, rel=1e-4)
    assert found["founders_needed"] == pytest.approx(np.log(0.05) / np.log(one) + 0.5, abs=0.501)
    assert found["demographic_variance"] == pytest.approx(s * (1 + 3 * b) - (s + s * b) ** 2, rel=1e-4)
    assert found["reproduction_probability"] == pytest.approx(s * b / (1 - s * (1 - b)), rel=1e-4)
    years, variance = s / (1 - s), s / (1 - s) ** 2
    assert found["lifetime_offspring_variance"] == pytest.approx(years * b * (1 - b) + variance * b**2, rel=1e-4)


def test_a_complement_is_the_same_event_whatever_it_is_called():
    own = ageless("bolting * crop * taking", "(1 - bolting) * living", bolting=0.3, living=0.8, crop=9, taking=0.25)
    expected = smallest_fixed_point(lambda q: 0.7 * (0.2 + 0.8 * q) + 0.3 * np.exp(2.25 * (q - 1)))
    assert luck(own)["extinction_probability"] == pytest.approx(expected, rel=1e-4)


def test_a_probability_after_the_count_is_each_offsprings_and_before_it_the_parents():
    rates = {"living": 0.5, "crop": 4, "chance": 0.3}
    each = smallest_fixed_point(lambda q: (0.5 + 0.5 * q) * np.exp(1.2 * (q - 1)))
    together = smallest_fixed_point(lambda q: (0.5 + 0.5 * q) * (0.7 + 0.3 * np.exp(4 * (q - 1))))
    assert luck(ageless("crop * chance", **rates))["extinction_probability"] == pytest.approx(each, rel=1e-4)
    assert luck(ageless("chance * crop", **rates))["extinction_probability"] == pytest.approx(together, rel=1e-4)


def test_a_count_has_its_own_family():
    own = ageless("crop * 0.3", living=0.5, crop={"family": "negative-binomial", "mean": 4, "theta": 0.5})
    expected = smallest_fixed_point(lambda q: (0.5 + 0.5 * q) * (1 + 1.2 * (1 - q) / 0.5) ** -0.5)
    found = luck(own)
    assert found["extinction_probability"] == pytest.approx(expected, rel=1e-4)
    assert found["demographic_variance"] == pytest.approx(0.25 + 1.2 + 1.2**2 / 0.5, rel=1e-4)


def test_a_population_that_does_not_grow_dies_out_whatever_its_number():
    found = luck(ageless("living * 0.2", living=0.8), founders=1e6)
    assert (found["extinction_probability"], found["founders_needed"]) == (1, np.inf)


@pytest.mark.parametrize(
    "model",
    [BANK_AND_CLONES, {"frame": census(500), "rates": {"growth": {"fit": "size_next ~ size + flowering"}}}],
    ids=["bank", "predictor"],
)
def test_the_events_add_up_to_the_kernel(model):
    own, rates = demography(**model), {}
    for case in own.cases:
        for flow, rate in case.survival.items():
            rates[flow] = rates.get(flow, 0) + case.chance * rate
        for brood in case.broods:
            number = case.chance * brood.chance * (brood.count.mean if brood.count else 1)
            for flow, rate in brood.each.items():
                rates[flow] = rates.get(flow, 0) + number * rate
    assert with_rates(own.kernel, rates).K.entries == pytest.approx(own.kernel.K.entries, abs=1e-12)


def test_the_reading_is_stated_and_what_was_assumed_is_a_warning():
    plain = ageless("living * breeding", living=0.8, breeding=0.5)
    words = " ".join(events_table(plain.events, plain.model)["sentence"])
    assert "one offspring, and never more" in words
    assert "`living` is one event" in words
    assert not list(event_notices(plain.events))
    (notice,) = event_notices(ageless("crop * living", living=0.8, crop=2).events)
    assert "`living` is written after the count" in notice.finding
