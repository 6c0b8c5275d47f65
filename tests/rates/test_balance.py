"""With random effects on reproduction, the kernel still gives the recruits that were seen."""

import numpy as np
import pandas as pd
import pytest
from models import census, fitted

from ipmfit.rates.values import mean_value
from ipmfit.uncertainty import delta
from ipmfit.uncertainty.resampling import Resampler, Scheme

OFFSPRING = "flowering * seeds * establishment"
BY_PLOT = {"seeds": {"fit": "seeds ~ size + (1 | plot)"}}


@pytest.fixture(scope="module")
def frame():
    """Twelve plots in four sites, whose seed crops differ by a factor of e."""
    frame = census(1500)
    random = np.random.default_rng(3)
    plot = random.integers(12, size=len(frame))
    crop = random.poisson(np.exp(1 + 0.3 * frame["size"].fillna(0) + random.normal(0, 1, 12)[plot]))
    return frame.assign(plot=plot, site=plot // 3, seeds=pd.Series(crop).where(frame["flowering"] == 1))


def recruits(fit, parameters, sizes):
    return mean_value(fit.model, parameters, sizes.dropna().to_numpy(), OFFSPRING).sum(axis=1)


@pytest.mark.parametrize("terms", ["(1 | plot)", "(1 | site) + (1 | plot)", "(size | plot)"])
def test_the_kernel_gives_the_recruits_that_were_seen(frame, terms):
    fit = fitted(frame, rates={"seeds": {"fit": f"seeds ~ size + {terms}"}})
    assert fit.estimate[fit.model.places("balance")].prod() > 1.3
    assert recruits(fit, fit.estimate[None], frame["size"]) == pytest.approx(frame["recruit"].sum(), rel=0.05)


def test_so_do_the_plots_together_each_with_its_own_seeds(frame):
    fit = fitted(frame, rates=BY_PLOT)
    by_plot = [
        recruits(fit, fit.model.at(fit.estimate[None], "plot", plot), rows["size"])
        for plot, rows in frame.groupby("plot")
    ]
    assert sum(by_plot) == pytest.approx(recruits(fit, fit.estimate[None], frame["size"]), rel=0.002)
    chosen = fitted(frame, rates=BY_PLOT, covariates={"plot": "0"})
    assert recruits(chosen, chosen.estimate[None], frame.query("plot == 0")["size"]) == pytest.approx(by_plot[0])


def test_effects_that_do_not_bear_on_recruits_need_no_balance(frame):
    assert not fitted(frame, rates={"growth": {"fit": "size_next ~ size + (1 | plot)"}}).model.places("balance")


@pytest.mark.parametrize("unit", ["id", "plot"])
def test_each_replicate_is_balanced_afresh_and_the_delta_method_agrees(frame, unit):
    fit = fitted(frame, rates=BY_PLOT)
    drawn = Resampler(fit, Scheme(unit)).block(1, "all", 0, 150)[0]
    (balance,) = fit.model.places("balance")
    se = np.sqrt(delta.covariance(fit, Scheme(unit))[balance, balance])
    assert drawn[:, balance].std() == pytest.approx(se, rel=0.3)
    seen = drawn[:, fit.model.place["establishment", "sum(recruit)"]]
    assert np.std(recruits(fit, drawn, frame["size"]) / seen) < 0.12
