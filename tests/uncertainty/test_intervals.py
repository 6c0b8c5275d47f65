import numpy as np
import pytest
from scipy import stats

from ipmfit.uncertainty.intervals import Interval, interval, monte_carlo_error

SKEWED = np.random.default_rng(0).exponential(size=40)


@pytest.mark.parametrize("method", ["percentile", "bca"])
def test_intervals_are_those_of_scipy(method):
    theirs = stats.bootstrap([SKEWED], np.mean, n_resamples=40_000, method=method, random_state=1)
    acceleration = stats.skew(SKEWED) / (6 * np.sqrt(len(SKEWED)))
    ours = interval(theirs.bootstrap_distribution, 0.95, method, SKEWED.mean(), acceleration)
    assert (ours.lower, ours.upper) == pytest.approx(tuple(theirs.confidence_interval), abs=1e-3)


def test_bias_correction_moves_the_limits_by_twice_the_bias():
    found = interval(stats.norm.ppf(np.arange(1, 20_000) / 20_000), 0.95, "bias-corrected", 0.2)
    assert (found.lower, found.upper) == pytest.approx((0.4 - 1.96, 0.4 + 1.96), abs=0.01)


def test_with_few_units_the_interval_of_a_mean_is_students():
    sample = np.random.default_rng(1).normal(size=10)
    replicates = stats.norm.ppf(np.arange(1, 20_000) / 20_000, sample.mean(), sample.std() / np.sqrt(10))
    found = interval(replicates, 0.95, freedom=9)
    assert (found.lower, found.upper) == pytest.approx(
        stats.t.interval(0.95, 9, sample.mean(), stats.sem(sample)), abs=1e-3
    )


def test_the_monte_carlo_error_is_the_spread_over_seeds():
    draws = np.random.default_rng(2).normal(size=(400, 1000))
    found = [interval(own, 0.95) for own in draws]
    errors = [monte_carlo_error(own, limits).lower for own, limits in zip(draws, found, strict=True)]
    assert np.mean(errors) == pytest.approx(np.std([limits.lower for limits in found]), rel=0.15)


def test_there_is_no_interval_where_most_replicates_failed():
    assert np.isnan(interval(np.r_[np.ones(40), np.full(60, np.nan)], 0.95).lower)


def test_a_wider_scope_never_gives_a_narrower_interval():
    assert Interval(0.95, 1.2).covering(Interval(0.9, 1.0)) == Interval(0.9, 1.2)
    assert np.isnan(Interval().covering(Interval(0.9, 1.0)).lower)
