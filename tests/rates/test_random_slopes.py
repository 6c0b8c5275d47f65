"""Random slopes and many levels. The expected figures are from lme4 1.1-31 and mgcv 1.8-41 on `herbs()`."""

import numpy as np
import pandas as pd
import pytest
from models import as_rows, fitted
from scipy import stats
from scipy.special import expit

from ipmfit.rates.choosing import fit_rate, folds_of_individuals, out_of_sample
from ipmfit.rates.estimator import Units
from ipmfit.rates.rows import CENSUS
from ipmfit.rates.values import mean_value
from ipmfit.spec.rates import FitSpec
from ipmfit.uncertainty.resampling import draw_counts

FAMILIES = {"size_next": "normal", "survival": "binomial", "seeds": "poisson"}


def herbs(individuals=500):
    """Three rows for each, in ten years and eight plots. RandomState's numbers are the same for ever."""
    random = np.random.RandomState(11)
    individual = np.repeat(np.arange(individuals), 3)
    rows = len(individual)
    year, plot, size = random.randint(10, size=rows), individual % 8, random.normal(3, 1, rows)

    def effects(sd):
        by_year = random.normal(0, sd, (2, 10))[:, year]
        by_plot = random.normal(0, sd, (2, 8))[:, plot]
        return by_year[0] + by_plot[0] + (by_year[1] + by_plot[1]) * (size - 2) / 2

    lifelong = random.normal(0, 0.3, individuals)[individual]
    columns = {
        "size_next": random.normal(1 + 0.7 * size + 0.3 * np.sin(2 * size) + effects(0.2) + lifelong, 0.5),
        "survival": random.binomial(1, expit(-1 + 0.5 * size + effects(0.7))),
        "seeds": random.poisson(np.exp(0.3 * size + effects(0.2) + lifelong)),
    }
    places = {"id": individual, "year": 2000 + year, "plot": plot}
    return pd.DataFrame({"size": size, "recruit": False, **places, **columns})


HERBS = herbs()


def fit(formula, frame=HERBS, library=False, **keys):
    spec = FitSpec(**{"fit": formula, "family": FAMILIES.get(formula.split()[0])} | keys)
    return fit_rate("rate", spec, CENSUS, as_rows(frame), library=library)


def named(regression, estimate=None):
    estimate = regression.estimate if estimate is None else estimate
    return {key.term: value for key, value in zip(regression.keys, estimate, strict=True)}


def units_by(column, frame=HERBS):
    of_row = pd.factorize(frame[column], sort=True)[0]
    return Units(of_row, np.array([of_row.max() + 1]))


@pytest.mark.parametrize(
    ("formula", "expected", "aic"),
    [
        (
            "size_next ~ size + (size | year)",
            {"size": 0.65831, "sd(year)": 0.36761, "sd(size|year)": 0.10094, "cor(size|year)": -0.83379},
            3015.049,
        ),
        ("size_next ~ size + (size || year)", {"sd(size|year)": 0.0731, "size|year[2000]": -0.05223}, 3021.217),
        ("size_next ~ size + (1 | year) + (0 + size | year)", {"sd(year)": 0.27234, "year[2000]": 0.20097}, 3021.217),
        ("size_next ~ size + (0 + size | year)", {"sd": 0.65854, "sd(size|year)": 0.06142}, 3035.897),
        (
            "survival ~ size + (size | year)",
            {"Intercept": -1.00086, "sd(year)": 1.01864, "cor(size|year)": -0.79648, "year[2000]": -0.26457},
            1910.851,
        ),
        (
            "seeds ~ size + (size | year) + (size || plot)",
            {"size": 0.34771, "sd(size|year)": 0.08096, "sd(size|plot)": 0.05195},
            5531.667,
        ),
        (
            "size_next ~ size + (size | year) + (1 | id)",
            {"sd": 0.56164, "sd(id)": 0.32643, "cor(size|year)": -0.83818, "size|year[2000]": -0.06079},
            2932.187,
        ),
        ("seeds ~ size + (1 | id) + (1 | year)", {"size": 0.35044, "sd(id)": 0.35179, "sd(year)": 0.13342}, 5489.419),
    ],
)
def test_agrees_with_lme4(formula, expected, aic):
    found = fit(formula)
    assert {term: named(found)[term] for term in expected} == pytest.approx(expected, abs=3e-5)
    assert found.aic() == pytest.approx(aic, abs=2e-3)
    assert found.notices == []


def test_a_smooth_beside_a_random_intercept_agrees_with_mgcv():
    found = fit("size_next ~ s(size) + (1 | year)")
    assert found.smooth_freedom() == pytest.approx([6.192], abs=0.01)
    assert found.values_by_row()[0][:3] == pytest.approx([3.37113, 2.17022, 3.39907], abs=1e-4)


def test_correlated_effects_do_not_depend_on_the_origin_or_the_unit_of_size():
    formula = "survival ~ size + (size | year)"
    moved = fit(formula, HERBS.assign(size=1000 * HERBS["size"] + 1e5))
    assert moved.values_by_row()[0] == pytest.approx(fit(formula).values_by_row()[0], abs=1e-5)


def test_a_perfect_correlation_is_said():
    on_lines = (HERBS["year"] - 2005) / 10 * (1 + HERBS["size"])
    frame = pd.concat([HERBS.assign(size_next=on_lines + gap) for gap in (-0.5, 0.5)])
    found = fit("size_next ~ size + (size | year)", frame)
    assert named(found)["cor(size|year)"] == pytest.approx(1)
    assert [notice.code for notice in found.notices] == ["zero-variance"]


@pytest.mark.parametrize(
    ("formula", "unit"),
    [
        ("size_next ~ size + (size | year)", "id"),
        ("survival ~ size + (size | year)", "year"),
        ("size_next ~ size + (1 | id) + (size | year)", "id"),
        ("seeds ~ size + (1 | id)", "id"),
        ("size_next ~ size + (1 | id) + (size || plot)", "plot"),
    ],
)
def test_a_refit_is_the_fit_to_the_resample_with_copies_as_new_levels(formula, unit):
    census, units = fit(formula), units_by(unit)
    counts = draw_counts(np.random.default_rng(3), units, 2)
    renamed = {"id": ["id"], "year": ["year"], "plot": ["plot", "id"]}[unit]
    for drawn, estimate in zip(counts, census.refit(units)(counts)[0], strict=True):
        copies = [HERBS[drawn[units.of_row] > copy] for copy in range(int(drawn.max()))]
        copies = [rows.assign(**{name: rows[name] + 10_000 * n for name in renamed}) for n, rows in enumerate(copies)]
        compared = sum(key.kind != "random effect" for key in census.keys)
        gaps = estimate[:compared] - fit(formula, pd.concat(copies)).estimate[:compared]
        assert (np.abs(gaps) < 0.05 * census.se[:compared]).all()


def test_thousands_of_individuals_have_the_variances_of_a_balanced_anova():
    frame = herbs(20_000)
    by_id = frame.groupby("id")["size_next"]
    within = by_id.var().mean()
    expected = {"Intercept": frame["size_next"].mean(), "sd": within**0.5}
    expected["sd(id)"] = (by_id.mean().var() - within / 3) ** 0.5
    assert named(fit("size_next ~ (1 | id)", frame)) == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize(
    ("formula", "family"),
    [("size_next ~ size + (1 | id)", "normal"), ("size_next ~ size + (1 | year)", "sinh-arcsinh")],
)
def test_influence_has_the_spread_of_the_bootstrap(formula, family):
    census, units = fit(formula, family=family), units_by("id")
    estimates, _ = census.refit(units)(draw_counts(np.random.default_rng(1), units, 120))
    moves = census.influence(units)
    compared = [place for place, key in enumerate(census.keys) if key.term != "sd(year)"]
    by_influence = np.linalg.norm(moves - moves.mean(axis=0), axis=0)
    assert by_influence[compared] == pytest.approx(estimates.std(axis=0)[compared], rel=0.25)


def test_an_individual_that_is_held_out_is_scored_over_all_the_effects_that_it_might_have():
    census, folds = fit("size_next ~ size + (1 | id)"), folds_of_individuals(as_rows(HERBS), 4)
    held_out = folds.of_row == 0
    rest, rows = named(fit("size_next ~ size + (1 | id)", HERBS[~held_out])), HERBS[held_out]
    predicted = stats.norm(rest["Intercept"] + rest["size"] * rows["size"], np.hypot(rest["sd"], rest["sd(id)"]))
    assert out_of_sample(census, folds)[held_out] == pytest.approx(predicted.logpdf(rows["size_next"]), abs=2e-3)


@pytest.mark.parametrize("family", ["t", "sinh-arcsinh", "gamma", "exponential", "lognormal"])
def test_every_family_of_sizes_finds_the_slopes_of_the_years(family):
    random = np.random.default_rng(4)
    slopes = np.linspace(-0.3, 0.3, 10)
    linear = 1 + slopes[HERBS["year"] - 2000] * HERBS["size"]
    sizes = {
        "t": linear + 0.3 * random.standard_t(2, len(HERBS)),
        "sinh-arcsinh": linear + 0.2 * np.sinh((np.arcsinh(random.normal(size=len(HERBS))) - 0.5) / 0.6),
        "gamma": random.gamma(5, np.exp(linear) / 5),
        "exponential": random.exponential(np.exp(linear)),
        "lognormal": random.lognormal(linear, 0.4),
    }
    found = named(fit("size_next ~ size + (0 + size | year)", HERBS.assign(size_next=sizes[family]), family=family))
    assert [found[f"size|year[{year}]"] for year in range(2000, 2010)] == pytest.approx(slopes, abs=0.07)


def test_heavy_tails_with_lifelong_effects_have_the_exact_likelihood_and_its_refits():
    random = np.random.default_rng(2)
    frame = herbs(150).assign(size_next=np.repeat(random.normal(0, 0.8, 150), 3) + 0.4 * random.standard_t(3, 450))
    census = fit("size_next ~ (1 | id)", frame, family="t")
    location, scale, df, sd = census.estimate
    effects = np.linspace(-6, 6, 601)
    densities = stats.t(df, location + effects, scale).pdf(frame["size_next"].to_numpy().reshape(150, 3, 1))
    likelihoods = np.trapezoid(densities.prod(axis=1) * stats.norm(0, sd).pdf(effects), effects)
    assert census.aic() == pytest.approx(8 - 2 * np.log(likelihoods).sum(), abs=0.02)

    units, counts = units_by("id", frame), np.ones((1, 150))
    counts[0, :10] = 2
    twice = pd.concat([frame, frame[frame["id"] < 10].assign(id=lambda rows: rows["id"] + 1000)])
    expected = fit("size_next ~ (1 | id)", twice, family="t").estimate
    assert (np.abs(census.refit(units)(counts)[0][0] - expected) < 0.02 * census.se).all()
    assert (np.abs(census.estimate + census.influence(units)[:10].sum(axis=0) - expected) < 0.1 * census.se).all()


@pytest.mark.parametrize("terms", ["size + (size | year)", "s(size) + (size || year)"])
def test_a_year_has_its_own_slope_in_the_kernel(terms):
    rates = {"growth": {"fit": f"size_next ~ {terms}"}, "recruit_size": {"family": "normal", "mean": 1, "sd": 1}}
    in_year = (HERBS["year"] == 2003).to_numpy()
    expected = fit(f"size_next ~ {terms}").values_by_row()[0][in_year]
    sizes = HERBS["size"].to_numpy()[in_year]
    free, chosen = fitted(HERBS, rates=rates), fitted(HERBS, rates=rates, covariates={"year": 2003})
    of_year = free.model.in_year(free.estimate[None], 2003.0)
    assert mean_value(free.model, of_year, sizes, "growth")[0] == pytest.approx(expected)
    assert mean_value(chosen.model, chosen.estimate[None], sizes, "growth")[0] == pytest.approx(expected)
