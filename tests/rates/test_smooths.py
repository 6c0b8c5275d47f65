"""Penalised smooths. The expected figures are from mgcv 1.8-41, with bs = "cr" and REML, on `colonies()`."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from models import as_rows, fitted
from scipy.special import expit

from ipmfit.messages import InputError
from ipmfit.rates.choosing import fit_rate, folds_of_individuals, out_of_sample
from ipmfit.rates.estimator import Units
from ipmfit.rates.rows import CENSUS
from ipmfit.rates.values import mean_value
from ipmfit.spec.rates import FitSpec
from ipmfit.uncertainty.resampling import draw_counts

FAMILIES = {"size_next": "normal", "survival": "binomial", "seeds": "poisson", "straight": "normal"}


def colonies(rows=900, seed=5):
    """RandomState's numbers are the same for ever."""
    random = np.random.RandomState(seed)
    size, rain, year = random.uniform(0, 6, rows), random.uniform(0, 1, rows), random.randint(8, size=rows)
    reef = np.array(["inner", "outer"])[random.randint(2, size=rows)]
    mean = 1 + 0.7 * size + 0.4 * np.sin(1.5 * size) + (reef == "outer") * 0.1 * size**2 + 2 * (rain - 0.5) ** 2
    shift = random.normal(0, 0.4, 8)[year]
    columns = {
        "size_next": random.normal(mean + shift, 0.3 * np.exp(0.5 * np.sin(size))),
        "survival": random.binomial(1, expit(-1 + 2 * np.sin(0.6 * size) + shift)),
        "seeds": random.poisson(np.exp(1 + np.sin(size))),
        "straight": random.normal(size, 1),
    }
    return pd.DataFrame({"size": size, "rain": rain, "reef": reef, "year": 2000 + year, "recruit": False, **columns})


COLONIES = colonies()


def fit(formula, frame=COLONIES, **keys):
    spec = FitSpec(**{"fit": formula, "family": FAMILIES.get(formula.split()[0])} | keys)
    return fit_rate("rate", spec, CENSUS, as_rows(frame), library=False)


@pytest.mark.parametrize(
    ("formula", "keys", "freedom", "first_means", "tolerance"),
    [
        ("size_next ~ s(size)", {}, [5.141], [2.44285, 6.408, 2.37787], 2e-5),
        ("size_next ~ size + s(size)", {}, [5.141], [2.44285, 6.408, 2.37787], 2e-5),
        ("straight ~ s(size)", {}, [1.0], [1.36397, 5.16476, 1.27448], 2e-5),
        ("size_next ~ s(size) + s(rain, k = 6)", {}, [5.193, 2.508], [2.64815, 6.48971, 2.2736], 2e-5),
        ("size_next ~ reef + s(size):reef", {}, [6.117, 6.367], [2.42831, 5.13802, 2.37021], 2e-5),
        ("size_next ~ s(size)", {"sd": "~ s(size)"}, [5.614, 3.42], [2.47391, 6.41331, 2.41071], 2e-4),
        ("survival ~ s(size)", {}, [4.383], [0.6104, 0.29985, 0.59205], 5e-4),
        ("seeds ~ s(size)", {}, [6.913], [7.2195, 1.34193, 7.0215], 5e-4),
        ("seeds ~ s(size)", {"family": "negative-binomial"}, [6.906], [7.21873, 1.34187, 7.02085], 1e-3),
    ],
)
def test_agrees_with_mgcv(formula, keys, freedom, first_means, tolerance):
    found = fit(formula, **keys)
    assert found.smooth_freedom() == pytest.approx(freedom, abs=0.03)
    assert found.values_by_row()[0][:3] == pytest.approx(first_means, abs=tolerance)


def test_a_smooth_of_straight_data_has_the_aic_of_the_line():
    assert fit("straight ~ s(size)").aic() == pytest.approx(fit("straight ~ size").aic(), abs=0.01)


def test_the_kernel_has_the_fitted_curve_and_a_straight_line_beyond_the_data():
    rates = {"growth": {"fit": "size_next ~ s(size)"}, "recruit_size": {"family": "normal", "mean": 1, "sd": 1}}
    found = fitted(COLONIES, rates=rates)

    def growth(sizes):
        return mean_value(found.model, found.estimate[None], np.array(sizes), "growth")[0]

    assert growth(COLONIES["size"][:3]) == pytest.approx([2.44285, 6.408, 2.37787], abs=2e-5)
    for edge, outwards in [(COLONIES["size"].max(), 1), (COLONIES["size"].min(), -1)]:
        sizes = edge + outwards * np.array([-1e-4, 0, 1, 5])
        slopes = np.diff(growth(sizes)) / np.diff(sizes)
        assert slopes == pytest.approx(slopes[0], abs=1e-6)


@pytest.mark.parametrize(
    ("formula", "keys"),
    [("size_next ~ s(size)", {}), ("survival ~ s(size)", {}), ("size_next ~ s(size)", {"sd": "~ size"})],
)
def test_a_refit_estimates_the_smoothness_of_its_resample(formula, keys):
    frame = COLONIES.assign(size=COLONIES["size"].round(1))  # so that a resample has the same knots
    census, units = fit(formula, frame, **keys), Units(np.arange(len(frame)), np.array([len(frame)]))
    counts = draw_counts(np.random.default_rng(2), units, 3)
    for drawn, estimate in zip(counts, census.refit(units)(counts)[0], strict=True):
        afresh = fit(formula, frame.loc[frame.index.repeat(drawn)], **keys)
        assert (np.abs(estimate - afresh.estimate) < 0.01 * census.se).all()


def test_scores_out_of_sample_are_those_of_separate_fits():
    frame = COLONIES.assign(size=COLONIES["size"].round(1))
    census, folds = fit("seeds ~ s(size)", frame), folds_of_individuals(as_rows(frame), 3)
    held_out = folds.of_row == 1
    alone = census.log_densities(fit("seeds ~ s(size)", frame[~held_out]).estimate)
    assert out_of_sample(census, folds)[held_out] == pytest.approx(alone[held_out], abs=1e-3)


def test_units_do_not_matter():
    plain = fit("size_next ~ s(size)", sd="~ s(size)")
    scaled = COLONIES.assign(size=1e4 * COLONIES["size"] + 1e5, size_next=1e-3 * COLONIES["size_next"])
    means = fit("size_next ~ s(size)", scaled, sd="~ s(size)").values_by_row()[0]
    assert 1e3 * means == pytest.approx(plain.values_by_row()[0], abs=1e-6)


def test_the_unit_of_a_quasi_poisson_amount_does_not_change_its_smoothness():
    grams, milligrams = (
        fit("seeds ~ s(size)", COLONIES.assign(seeds=COLONIES["seeds"] * k), family="quasi-poisson") for k in (0.5, 500)
    )
    assert milligrams.smooth_freedom() == pytest.approx(grams.smooth_freedom(), abs=0.01)


@pytest.mark.parametrize("survivors", ["size > 3", "size > -1", "1.5 < size < 4"])
def test_a_perfect_split_gives_a_finite_curve_that_follows_it(survivors):
    frame = COLONIES.assign(survival=1.0 * COLONIES.eval(survivors))
    found = fit("survival ~ s(size)", frame)
    assert np.abs(found.values_by_row()[0] - frame["survival"]).mean() < 0.05
    assert np.isfinite(found.se).all()


@settings(max_examples=25)
@given(st.integers(5, 80), st.integers(0, 1000), st.sampled_from(["size_next", "survival", "seeds"]))
def test_any_small_census_gives_a_finite_curve_or_names_a_simpler_model(rows, seed, response):
    try:
        sound = np.isfinite(fit(f"{response} ~ s(size)", colonies(rows, seed)).estimate).all()
    except InputError as fault:
        sound = "straight line" in fault.fix or "~ size" in fault.fix
    assert sound


def test_a_spread_that_dives_at_a_lone_size_is_refused():
    random = np.random.RandomState(6)
    size = random.normal(3, 1, 60)
    frame = pd.DataFrame({"size": size, "size_next": size + random.standard_t(3, 60) * np.exp(-0.2 * size)})
    with pytest.raises(InputError, match=r"(?s)dives towards zero at census.csv, row.*`sd: ~ size`"):
        fit("size_next ~ s(size)", frame, sd="~ s(size)")
