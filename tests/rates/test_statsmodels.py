"""The stored coefficients are those that statsmodels gives by itself, from its own formulas on the raw columns."""

import numpy as np
import pytest
import statsmodels.formula.api as smf
from models import census, fitted
from statsmodels.api import families
from statsmodels.discrete.truncated_model import TruncatedLFNegativeBinomialP, TruncatedLFPoisson

from ipmfit.rates.tables import coefficient_table

pytestmark = pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ConvergenceWarning")
NEWTON = {"disp": False, "method": "newton"}


@pytest.fixture(scope="module")
def frame():
    frame, random = census(250, years=range(2001, 2009)), np.random.default_rng(1)
    tilt, lift = (random.normal(0, sd, 8)[frame["year"] - 2001] for sd in (0.1, 0.4))
    seeds = (frame["seeds"] * random.gamma(3, 1 / 3, len(frame))).round()
    grown = frame["size_next"] + 4 + (lift + tilt * frame["size"]).fillna(0)
    return frame.assign(seeds=seeds, size_next=grown, sown=8, sprouted=random.binomial(8, 0.3, len(frame)))


def glm(formula, rows, family):
    return list(smf.glm(formula, rows, family=family).fit(tol=1e-12).params)


def ols(formula, rows):
    result = smf.ols(formula, rows).fit()
    return [*result.params, np.sqrt(result.scale)]


def with_theta(model):
    *coefficients, alpha = model.fit(start_params=model.fit(disp=False).params, **NEWTON).params
    return [*coefficients, 1 / alpha]


def mixed(rows, varying):
    result = smf.mixedlm("size_next ~ size", rows.dropna(subset="size_next"), groups="year", re_formula=varying)
    result = result.fit(method="nm", maxiter=2000, ftol=1e-12)
    return [*result.fe_params, np.sqrt(result.scale), *np.sqrt(np.diag(result.cov_re))]


def seeded(rows):
    return rows[rows["seeds"] > 0]


LOG = families.links.Log()
CASES = [
    ("survival", {}, lambda rows: glm("survival ~ size", rows, families.Binomial())),
    ("growth", {}, lambda rows: ols("size_next ~ size", rows)),
    ("growth", {"family": "lognormal"}, lambda rows: ols("np.log(size_next) ~ size", rows)),
    ("growth", {"family": "gamma"}, lambda rows: glm("size_next ~ size", rows, families.Gamma(LOG))),
    ("growth", {"family": "exponential"}, lambda rows: glm("size_next ~ size", rows, families.Gamma(LOG))),
    ("growth", {"fit": "size_next ~ size + (1 | year)"}, lambda rows: mixed(rows, "~ 1")),
    ("growth", {"fit": "size_next ~ size + (size | year)"}, lambda rows: mixed(rows, "~ size")),
    ("seeds", {}, lambda rows: glm("seeds ~ size", rows, families.Poisson())),
    ("seeds", {"family": "negative-binomial"}, lambda rows: with_theta(smf.negativebinomial("seeds ~ size", rows))),
    (
        "seeds",
        {"family": "truncated-poisson", "where": "seeds > 0"},
        lambda rows: list(TruncatedLFPoisson.from_formula("seeds ~ size", seeded(rows)).fit(**NEWTON).params),
    ),
    (
        "seeds",
        {"family": "truncated-negative-binomial", "where": "seeds > 0"},
        lambda rows: with_theta(TruncatedLFNegativeBinomialP.from_formula("seeds ~ size", seeded(rows))),
    ),
]


@pytest.mark.parametrize(("rate", "entry", "reference"), CASES)
def test_stored_coefficients_are_those_of_statsmodels(frame, rate, entry, reference):
    fit = fitted(frame, library=True, rates={rate: entry})
    table = coefficient_table(fit, np.zeros(len(fit.estimate)))
    expected = reference(frame[~frame["recruit"]])
    assert table.loc[table["rate"] == rate, "estimate"].tolist()[: len(expected)] == pytest.approx(expected, abs=1e-5)


def test_the_aic_of_successes_out_of_trials_counts_the_ways_to_get_them(frame):
    rates = {"establishment": {"fit": "sprouted ~ size", "family": "binomial", "trials": "sown"}}
    ours = next(fit for fit in fitted(frame, rates=rates).regressions if fit.name == "establishment")
    theirs = smf.glm("sprouted + I(sown - sprouted) ~ size", frame, family=families.Binomial()).fit()
    assert ours.aic() == pytest.approx(theirs.aic)
