"""Each family, against data drawn by numpy or scipy, and through every stage."""

import numpy as np
import pytest
from models import census, estimates, fitted, run
from scipy import stats

from ipmfit.rates.families import FAMILIES, Family


def truncated(draw):
    counts = draw()
    while (counts == 0).any():
        counts = np.where(counts == 0, draw(), counts)
    return counts


def negative_binomial(random, mean, theta):
    return random.poisson(random.gamma(theta, mean / theta))


# family: the rate, a draw from sizes, and the true coefficients
CASES = {
    "normal": ("growth", lambda r, z: r.normal(1.5 + 0.7 * z, 0.8), {"Intercept": 1.5, "size": 0.7, "sd": 0.8}),
    "t": (
        "growth",
        lambda r, z: 1.5 + 0.7 * z + 0.5 * r.standard_t(4, len(z)),
        {"Intercept": 1.5, "size": 0.7, "scale": 0.5, "df": 4},
    ),
    "sinh-arcsinh": (
        "growth",
        lambda r, z: 1.5 + 0.7 * z + 0.5 * np.sinh((np.arcsinh(r.normal(size=len(z))) - 0.4) / 0.8),
        {"Intercept": 1.5, "size": 0.7, "scale": 0.5, "skew": -0.4, "tail": 0.8},
    ),
    "lognormal": (
        "growth",
        lambda r, z: r.lognormal(0.9 + 0.12 * z, 0.2),
        {"Intercept": 0.9, "size": 0.12, "sdlog": 0.2},
    ),
    "gamma": (
        "growth",
        lambda r, z: r.gamma(20, np.exp(0.9 + 0.12 * z) / 20),
        {"Intercept": 0.9, "size": 0.12, "shape": 20},
    ),
    "exponential": ("growth", lambda r, z: r.exponential(np.exp(0.9 + 0.03 * z)), {"Intercept": 0.9, "size": 0.03}),
    "poisson": ("seeds", lambda r, z: r.poisson(np.exp(0.8 + 0.2 * z)), {"Intercept": 0.8, "size": 0.2}),
    "quasi-poisson": ("seeds", lambda r, z: r.gamma(3, np.exp(0.8 + 0.2 * z) / 3), {"Intercept": 0.8, "size": 0.2}),
    "negative-binomial": (
        "seeds",
        lambda r, z: negative_binomial(r, np.exp(0.8 + 0.2 * z), 2),
        {"Intercept": 0.8, "size": 0.2, "theta": 2},
    ),
    "truncated-poisson": (
        "seeds",
        lambda r, z: truncated(lambda: r.poisson(np.exp(-0.5 + 0.2 * z))),
        {"Intercept": -0.5, "size": 0.2},
    ),
    "truncated-negative-binomial": (
        "seeds",
        lambda r, z: truncated(lambda: negative_binomial(r, np.exp(0.3 + 0.2 * z), 2)),
        {"Intercept": 0.3, "size": 0.2, "theta": 2},
    ),
    "binomial": (
        "survival",
        lambda r, z: r.random(len(z)) < stats.logistic.cdf(-0.5 + 0.5 * z),
        {"Intercept": -0.5, "size": 0.5},
    ),
}


def census_of(family, individuals):
    (rate, draw, _), frame = CASES[family], census(individuals)
    rows = frame[column := "size_next" if rate == "growth" else rate].notna() & ~frame["recruit"]
    frame.loc[rows, column] = 1.0 * draw(np.random.default_rng(1), frame.loc[rows, "size"].to_numpy())
    return frame


def test_every_family_that_can_be_fitted_has_a_case():
    assert set(CASES) == {name for name, family in FAMILIES.items() if family.fittable}


@pytest.mark.parametrize("family", CASES)
def test_a_family_recovers_its_parameters_with_or_without_statsmodels(family):
    rate, _, truth = CASES[family]
    frame = census_of(family, 12_000)
    fit, alone = (fitted(frame, library, rates={rate: {"family": family}}) for library in (True, False))
    regression = next(found for found in fit.regressions if found.name == rate)
    assert list(estimates(fit, rate)) == list(truth)
    assert np.abs((regression.estimate - list(truth.values())) / regression.se).max() < 3.5
    assert alone.estimate == pytest.approx(fit.estimate, rel=1e-6)


@pytest.mark.parametrize("family", CASES)
def test_a_family_works_through_the_kernel_the_diagnostics_and_the_bootstrap(family, tmp_path):
    rates = {CASES[family][0]: {"family": family}}
    outcome = run(tmp_path, census_of(family, 700), rates=rates, bootstrap={"replicates": 200})
    found = outcome.quantity("lambda")
    assert found["lower"] < found["estimate"] < found["upper"]
    se, delta = (outcome.quantity(name)["estimate"] for name in ("lambda_se", "lambda_se_delta"))
    assert se == pytest.approx(delta, rel=0.2)
    assert not outcome.codes & {"mesh", "bootstrap-failures", "lack-of-fit", "growth-shape", "overdispersion"}


@pytest.mark.parametrize(
    ("family", "values", "reference"),
    [
        ("normal", (2, 0.5), stats.norm(2, 0.5)),
        ("t", (2, 0.5, 4), stats.t(4, 2, 0.5)),
        ("sinh-arcsinh", (2, 0.5, 0, 1), stats.norm(2, 0.5)),
        ("lognormal", (0.5, 0.3), stats.lognorm(0.3, scale=np.exp(0.5))),
        ("gamma", (2, 5), stats.gamma(5, scale=2 / 5)),
        ("exponential", (2,), stats.expon(scale=2)),
        ("uniform", (0.5, 4), stats.uniform(0.5, 3.5)),
        ("poisson", (2.5,), stats.poisson(2.5)),
        ("negative-binomial", (2.5, 1.5), stats.nbinom(1.5, 1.5 / 4)),
    ],
)
def test_distributions_are_those_of_scipy(family, values, reference):
    found = FAMILIES[family]
    values = [np.array(float(value)) for value in values]
    y = np.array([1.0, 2.0, 3.0])
    assert found.density(y, *values) == pytest.approx(reference.pdf(y) if found.continuous else reference.pmf(y))
    assert found.cdf(y, *values) == pytest.approx(reference.cdf(y))
    assert found.quantile(y / 4, *values) == pytest.approx(reference.ppf(y / 4))
    assert found.mean(*values) == pytest.approx(reference.mean())


def test_the_rate_of_a_truncated_count_is_its_own_mean():
    assert FAMILIES["truncated-poisson"].mean(np.array(0.5)) == pytest.approx(0.5 / (1 - np.exp(-0.5)))


def test_a_size_dependent_sd_is_recovered():
    frame = census(12_000)
    grown = frame["survival"] == 1
    sizes = frame.loc[grown, "size"]
    frame.loc[grown, "size_next"] = np.random.default_rng(2).normal(1.5 + 0.7 * sizes, np.exp(0.2 - 0.15 * sizes))
    found = estimates(fitted(frame, rates={"growth": {"sd": "~ size"}}), "growth")
    truth = {"Intercept": 1.5, "size": 0.7, "log_sd:Intercept": 0.2, "log_sd:size": -0.15}
    assert found == pytest.approx(truth, rel=0.06, abs=0.02)


def test_amounts_that_are_not_whole_are_fitted_as_quasi_poisson_and_said_to_be():
    fit = fitted(census_of("quasi-poisson", 500))
    assert fit.model.rates["seeds"].family == "quasi-poisson"
    assert [notice.code for notice in fit.notices] == ["quasi-poisson"]


@pytest.mark.parametrize(
    ("family", "values"),
    [("t", (2, 0.5, 1.2)), ("t", (2, 0.5, 40)), ("sinh-arcsinh", (2, 0.5, -0.4, 0.7)), ("exponential", (2,))],
)
def test_derivatives_are_those_of_the_log_density(family, values):
    family, y = FAMILIES[family], np.array([0.3, 1.9, 2.2, 5.0])
    values = tuple(np.array(float(value)) for value in values)
    scores, information = family.derivatives(y, *values)
    by_differences, information_by_differences = Family.derivatives(family, y, *values)
    assert np.array(scores) == pytest.approx(np.array(by_differences), rel=1e-5, abs=1e-6)
    for pair, expected in information_by_differences.items():
        assert information[pair] == pytest.approx(expected, rel=1e-3, abs=1e-4)


@pytest.mark.parametrize("family", ["t", "sinh-arcsinh"])
def test_a_shape_that_changes_with_size_is_recovered(family):
    frame, random = census(8000), np.random.default_rng(2)
    grown = frame["survival"] == 1
    sizes = frame.loc[grown, "size"].to_numpy()
    if family == "t":
        noise = random.standard_t(np.exp(0.4 + 0.25 * sizes))
        formulas, truth = {"df": "~ size"}, [0.4, 0.25]
    else:
        noise = np.sinh((np.arcsinh(random.normal(size=len(sizes))) + 0.6 - 0.15 * sizes) / np.exp(0.1 - 0.05 * sizes))
        formulas, truth = {"skew": "~ size", "tail": "~ size"}, [0.6, -0.15, 0.1, -0.05]
    frame.loc[grown, "size_next"] = 1.5 + 0.7 * sizes + 0.5 * noise
    fit = fitted(frame, rates={"growth": {"family": family, **formulas}})
    growth = next(regression for regression in fit.regressions if regression.name == "growth")
    assert np.abs((growth.estimate - [1.5, 0.7, 0.5, *truth]) / growth.se).max() < 3
