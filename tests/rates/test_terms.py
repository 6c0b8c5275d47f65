"""Formulas on the mesh give what statsmodels predicts from patsy's own bases."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from models import census, estimates, fitted, solved
from statsmodels.api import families

from ipmfit.messages import InputError
from ipmfit.rates.values import mean_value

SIZES = np.array([1.0, 2.5, 4.0, 7.0])


@pytest.fixture(scope="module")
def frame():
    frame, random = census(1500), np.random.default_rng(3)
    return frame.assign(rain=random.uniform(1, 3, len(frame)), plot=random.choice(list("abc"), len(frame)))


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        ("size + I(size^2)", "size + I(size**2)"),
        ("poly(size, 3)", "size + I(size**2) + I(size**3)"),
        ("ns(size, 3)", "cr(size, knots=knots[1:-1], lower_bound=knots[0], upper_bound=knots[-1]) - 1"),
        ("log(size + 5) * rain", "np.log(size + 5) * rain"),
        ("size * plot", "size * plot"),
        ("size:C(plot)", "size:C(plot)"),
        ("0 + plot + size", "0 + plot + size"),
        ("size + offset(log(rain))", "size"),
    ],
)
def test_a_formula_is_evaluated_with_the_basis_of_the_data(frame, ours, theirs):
    at = {name: value for name, value in {"rain": 2.5, "plot": "b"}.items() if name in ours}
    fit = fitted(frame, library=True, rates={"survival": {"fit": f"survival ~ {ours}"}}, covariates=at)
    rows, offset = frame.dropna(subset="size"), "offset" in ours
    knots = np.quantile(rows["size"], [0, 1 / 3, 2 / 3, 1])  # noqa: F841 (patsy reads it)
    reference = smf.glm(f"survival ~ {theirs}", rows, family=families.Binomial(), offset=offset * np.log(rows["rain"]))
    expected = reference.fit().predict(pd.DataFrame({"size": SIZES, **at}), offset=offset * np.log(2.5))
    assert mean_value(fit.model, fit.estimate[None], SIZES, "survival")[0] == pytest.approx(expected, abs=1e-7)


def test_standard_errors_are_those_of_statsmodels(frame):
    regressions = {found.name: found for found in fitted(frame).regressions}
    survival = smf.glm("survival ~ size", frame, family=families.Binomial()).fit(tol=1e-12)
    growth = smf.ols("size_next ~ size", frame).fit()
    assert regressions["survival"].se == pytest.approx(survival.bse.to_numpy(), rel=1e-5)
    assert regressions["growth"].se[:2] == pytest.approx(growth.bse.to_numpy(), rel=1e-5)
    assert regressions["growth"].estimate[2] == pytest.approx(np.sqrt(growth.scale))
    assert regressions["growth"].aic() == pytest.approx(growth.aic + 2)  # statsmodels does not count the sd


def test_a_true_or_false_response_is_not_flipped(frame):
    flagged = fitted(frame, rates={"survival": {"fit": "survival == 1 ~ size"}})
    assert estimates(flagged, "survival") == pytest.approx(estimates(fitted(frame), "survival"))


def test_an_increment_is_fitted_with_an_offset(frame):
    increment = solved(frame, rates={"growth": {"fit": "size_next ~ size + offset(size)"}})
    assert increment.study.value == pytest.approx(solved(frame).study.value)


@pytest.mark.parametrize("response", ["log(size_next + 5)", "size_next - size"])
def test_a_transformed_size_is_not_taken_for_the_size(frame, response):
    with pytest.raises(InputError, match=r"(?s)plain size.*offset\(size\).*lognormal"):
        fitted(frame, rates={"growth": {"fit": f"{response} ~ size"}})


def test_another_column_as_the_next_size_is_pointed_out(frame):
    fit = fitted(frame.assign(gain=frame["size_next"] - frame["size"]), rates={"growth": {"fit": "gain ~ size"}})
    assert [notice.code for notice in fit.notices] == ["size-response"]
