"""Random intercepts. The expected figures are from lme4 1.1-31 (and nlme, for a varying sd) on `plants()`."""

import numpy as np
import pandas as pd
import pytest
from models import as_rows
from scipy.special import expit

from ipmfit.messages import InputError
from ipmfit.rates.choosing import fit_rate
from ipmfit.rates.estimator import Units
from ipmfit.rates.rows import CENSUS
from ipmfit.spec.rates import FitSpec
from ipmfit.uncertainty.resampling import draw_counts


def plants(rows=1200):
    """Eight years crossed with ten plots, which lie in five sites. RandomState's numbers are the same for ever."""
    random = np.random.RandomState(7)
    year, plot, size = random.randint(8, size=rows), random.randint(10, size=rows), random.normal(3, 1, rows)

    def effects(sd_year, sd_plot):
        return random.normal(0, sd_year, 8)[year] + random.normal(0, sd_plot, 10)[plot]

    seeds = np.exp(0.2 + 0.3 * size + effects(0.3, 0.4))
    columns = {
        "survival": random.binomial(1, expit(-1 + 0.7 * size + effects(0.6, 0.5))),
        "size_next": random.normal(1 + 0.7 * size + effects(0.2, 0.3), 0.5),
        "seeds": random.poisson(seeds),
        "fruits": random.negative_binomial(2, 2 / (2 + seeds)),
        "sown": np.full(rows, 10),
        "sprouted": random.binomial(10, expit(-1 + effects(0.5, 0.2))),
    }
    places = {"year": 2000 + year, "plot": plot, "site": plot // 2, "block": np.arange(rows) % 6}
    return pd.DataFrame({"size": size, "recruit": False, **places, **columns})


PLANTS = plants()
FAMILIES = {"size_next": "normal", "survival": "binomial", "seeds": "poisson", "fruits": "negative-binomial"}
YEAR, CROSSED, NESTED = "(1 | year)", "(1 | year) + (1 | plot)", "(1 | site) + (1 | plot)"


def fit(response, terms, frame=PLANTS, library=False, **keys):
    spec = FitSpec(**{"fit": f"{response} ~ {terms}", "family": FAMILIES.get(response)} | keys)
    return fit_rate(response, spec, CENSUS, as_rows(frame), library=library)


def named(regression):
    return {key.term: value for key, value in zip(regression.keys, regression.estimate, strict=True)}


def codes(regression):
    return [notice.code for notice in regression.notices]


def units_by(column, frame=PLANTS):
    of_row = pd.factorize(frame[column], sort=True)[0] if column else np.arange(len(frame))
    return Units(of_row, np.array([of_row.max() + 1]))


@pytest.mark.parametrize(
    ("response", "random", "estimates", "se_of_intercept", "aic"),
    [  # the intercept, the slope, any residual sd, the sd of each factor, and the effect of the first year
        ("size_next", YEAR, [1.16206, 0.67904, 0.57520, 0.26165, 0.00691], 0.10688, 2111.811),
        ("survival", YEAR, [-1.35195, 0.66469, 0.38845, 0.09616], 0.25185, 1440.746),
        ("seeds", YEAR, [0.37045, 0.29239, 0.15626, -0.13475], 0.07655, 5459.670),
        ("size_next", CROSSED, [1.13104, 0.68915, 0.48603, 0.26130, 0.31891, -0.00589], 0.14411, 1748.550),
        ("survival", CROSSED, [-1.38329, 0.67951, 0.39248, 0.38060, 0.07313], 0.28295, 1425.247),
        ("seeds", CROSSED, [0.28746, 0.29175, 0.16553, 0.47377, -0.13730], 0.16937, 4729.519),
        ("size_next", NESTED, [1.14243, 0.68448, 0.54442, 0.14067, 0.29143], 0.12258, 1991.542),
        ("seeds", NESTED, [0.29819, 0.29072, 0.16438, 0.44022], 0.16611, 4817.183),
    ],
)
def test_agrees_with_lme4(response, random, estimates, se_of_intercept, aic):
    found = fit(response, f"size + {random}")
    assert found.estimate[: len(estimates)] == pytest.approx(estimates, abs=3e-5)
    assert found.se[0] == pytest.approx(se_of_intercept, rel=1e-3)
    assert found.aic() == pytest.approx(aic, abs=2e-3)
    assert codes(found) == []


def test_starting_from_statsmodels_gives_the_same():
    found = fit("size_next", f"size + {YEAR}", library=True)
    assert found.estimate[:4] == pytest.approx([1.16206, 0.67904, 0.57520, 0.26165], abs=3e-5)


def test_many_levels_have_the_variances_of_a_balanced_anova():
    frame = PLANTS.sort_values("plot").assign(quadrat=np.arange(len(PLANTS)) // 20)
    by_quadrat, found = frame.groupby("quadrat")["size_next"], named(fit("size_next", "(1 | quadrat)", frame))
    within = by_quadrat.var().mean()
    assert found["sd"] ** 2 == pytest.approx(within, rel=1e-5)
    assert found["sd(quadrat)"] ** 2 == pytest.approx(by_quadrat.mean().var() - within / 20, rel=1e-4)


def test_successes_out_of_trials_agree_with_lme4():
    found = fit("sprouted", CROSSED, family="binomial", trials="sown")
    assert found.estimate[:4] == pytest.approx([-1.13734, 0.63503, 0.20889, 0.60333], abs=3e-5)


def test_negative_binomial_is_close_to_glmer_nb():
    # lme4 takes the expected curvature, where we take the observed one.
    found = fit("fruits", f"size + {CROSSED}")
    assert found.estimate[:5] == pytest.approx([0.24608, 0.29475, 2.00539, 0.17985, 0.46848], abs=3e-3)


def test_varying_sd_agrees_with_nlme():
    found = fit("size_next", f"size + {YEAR}", sd="~ size")
    assert found.estimate[:5] == pytest.approx([1.16244, 0.67891, -0.63505, 0.02676, 0.26191], abs=3e-5)


def test_zero_variance_is_said_and_leaves_the_plain_fit():
    found = fit("survival", "size + (1 | block)")
    assert found.estimate[:2] == pytest.approx(fit("survival", "size").estimate, abs=1e-5)
    assert not found.estimate[2:].any()
    assert codes(found) == ["zero-variance"]


def test_small_variance_is_not_taken_for_zero():
    assert named(fit("seeds", "size + (1 | block)"))["sd(block)"] == pytest.approx(0.03944, abs=3e-5)


@pytest.mark.parametrize("response", ["size_next", "survival"])
def test_factor_that_is_fixed_too_has_no_variance_left(response):
    assert named(fit(response, f"size + C(year) + {YEAR}"))["sd(year)"] == 0


def test_no_deaths_give_a_survival_of_one_in_every_year():
    found = fit("survival", f"size + {YEAR}", PLANTS.assign(survival=1))
    assert found.values_by_row()[0] == pytest.approx(1, abs=1e-6)
    assert codes(found) == ["separation", "zero-variance"]


def test_years_in_which_all_or_none_survive_are_warned_of():
    found = fit("survival", f"size + {YEAR}", PLANTS.assign(survival=1.0 * (PLANTS["year"] > 2003)))
    assert codes(found) == ["large-variance"]


def test_one_level_is_refused():
    with pytest.raises(InputError, match="at least two levels"):
        fit("survival", f"size + {YEAR}", PLANTS.assign(year=2000))


def test_unit_of_size_does_not_matter():
    plain, scaled = (fit("size_next", CROSSED, PLANTS.assign(size_next=PLANTS["size_next"] * k)) for k in (1, 1e5))
    assert scaled.estimate / 1e5 == pytest.approx(plain.estimate, abs=1e-5)


def test_unit_of_a_quasi_poisson_amount_does_not_matter():
    grams, milligrams = (
        fit("fruits", f"size + {YEAR}", PLANTS.assign(fruits=PLANTS["fruits"] * k), family="quasi-poisson")
        for k in (0.5, 500)
    )
    assert milligrams.estimate[1:] == pytest.approx(grams.estimate[1:], abs=1e-4)
    assert milligrams.se == pytest.approx(grams.se, rel=1e-2)


@pytest.mark.parametrize("response", ["size_next", "survival", "fruits"])
@pytest.mark.parametrize(("unit", "random"), [(None, CROSSED), ("year", CROSSED), ("plot", CROSSED), ("site", NESTED)])
def test_refit_is_the_fit_to_the_resample_with_copies_as_new_levels(response, unit, random):
    whole, units = fit(response, f"size + {random}"), units_by(unit)
    counts = draw_counts(np.random.default_rng(3), units, 2)
    estimates, problems = whole.refit(units)(counts)
    assert list(problems) == ["", ""]
    within = {None: [], "site": ["site", "plot"]}.get(unit, [unit])
    for drawn, estimate in zip(counts, estimates, strict=True):
        copies = [PLANTS[drawn[units.of_row] > copy] for copy in range(int(drawn.max()))]
        renamed = [rows.assign(**{name: rows[name] + 100 * n for name in within}) for n, rows in enumerate(copies)]
        afresh = fit(response, f"size + {random}", pd.concat(renamed))
        compared = whole.likelihood.size + 2 if unit else len(estimate)  # copies have more effects than the census
        assert (np.abs(estimate[:compared] - afresh.estimate[:compared]) < 0.03 * whole.se[:compared]).all()


def test_resamples_can_leave_a_variance_of_zero():
    whole, units = fit("survival", "size + (1 | block)"), units_by(None)
    counts = draw_counts(np.random.default_rng(1), units, 8)
    afresh = [fit("survival", "size + (1 | block)", PLANTS.loc[PLANTS.index.repeat(row)]).estimate[2] for row in counts]
    assert max(afresh) > 0.1
    assert whole.refit(units)(counts)[0][:, 2] == pytest.approx(afresh, abs=0.01)


@pytest.mark.parametrize("response", ["size_next", "survival"])
@pytest.mark.parametrize("unit", [None, "year"])
def test_bootstrap_has_the_spread_that_its_unit_implies(response, unit):
    """Resampling years gives lme4's standard error. Resampling individuals takes the years as given."""
    centred = PLANTS.assign(size=PLANTS["size"] - 3)
    whole, units = fit(response, f"size + {YEAR}", centred), units_by(unit)
    estimates, _ = whole.refit(units)(draw_counts(np.random.default_rng(1), units, 300))
    given_years = np.sqrt(whole.se[0] ** 2 - named(whole)["sd(year)"] ** 2 / 8)
    assert estimates[:, 0].std() == pytest.approx(whole.se[0] if unit else given_years, rel=0.17)
    assert np.linalg.norm(whole.influence(units)[:, 0]) == pytest.approx(estimates[:, 0].std(), rel=0.17)


def test_resample_may_lack_a_level_of_a_fixed_factor():
    whole = fit("size_next", f"size + C(site) + {YEAR}")
    estimate = whole.refit(units_by("site"))(np.array([[1.0, 1, 1, 1, 0]]))[0][0]
    afresh = named(fit("size_next", f"size + C(site) + {YEAR}", PLANTS[PLANTS["site"] < 4]))
    refitted = {key.term: value for key, value in zip(whole.keys, estimate, strict=True) if key.term in afresh}
    assert refitted == pytest.approx(afresh, abs=1e-3)
