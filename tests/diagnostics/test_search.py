"""The search for models, on censuses whose true rates are known."""

import numpy as np
import pandas as pd
import pytest
from models import CHECKOUT, as_rows, census, fitted, solved

from ipmfit.diagnostics.search.climbing import best_model, remedy_for
from ipmfit.diagnostics.search.improving import search
from ipmfit.diagnostics.search.options import MEAN
from ipmfit.diagnostics.search.rivals import supported_models
from ipmfit.diagnostics.search.trials import Trials
from ipmfit.diagnostics.search.vetting import Solution, vetted
from ipmfit.messages import InputError
from ipmfit.rates.rows import CENSUS
from ipmfit.spec.loading import analysis_from_settings


def redrawn(column, draw, individuals=1500):
    frame = census(individuals)
    rows = frame[column].notna() & ~frame["recruit"]
    frame.loc[rows, column] = draw(np.random.default_rng(3), frame.loc[rows, "size"].to_numpy())
    return frame


def analysis_of(**settings):
    return analysis_from_settings({"census": {}} | settings)


def trials_of(rate, frame, **settings):
    return Trials(analysis_of(**settings), rate, [fitted(frame, **settings)])


def breaking(random, size):
    """Most barely change, and a few lose much."""
    return random.normal(1.5 + 0.7 * size, 0.2) - random.exponential(1.5, len(size)) * (random.random(len(size)) < 0.25)


def test_the_right_model_is_kept():
    found = search(analysis_of(), {CENSUS: as_rows(census(1000))})
    assert [step.rate for step in found.steps if step.changed] == []
    assert found.after[0].value == found.before[0].value


def test_a_peak_in_survival_is_found_and_brings_lambda_back():
    frame = redrawn("survival", lambda r, z: 1.0 * (r.random(len(z)) < 1 / (1 + np.exp(0.8 * (z - 4) ** 2 - 3))))
    frame = frame[~frame["size"].between(2.5, 5.5) | (frame.index % 2 == 0)]  # the ends were sought out
    found = search(analysis_of(), {CENSUS: as_rows(frame)})
    truth = solved(frame, rates={"survival": "logistic(3 - 0.8 * (size - 4)^2)"}).study.value
    assert found.after[0].fit.specs["survival"].fit == "survival ~ s(size)"
    assert abs(found.after[0].value - truth) < 0.015 < 0.06 < abs(found.before[0].value - truth)


def test_a_family_that_misses_the_mean_fails_though_it_predicts_better():
    trials = trials_of("growth", redrawn("size_next", breaking))
    heavy_tailed = trials.of(trials.start.spec.model_copy(update={"family": "t"}))
    assert heavy_tailed.lead_over(trials.start) > 3
    assert "lack-of-fit" in heavy_tailed.failed
    assert "lack-of-fit" not in trials.start.failed
    for chosen in (remedy_for(trials), best_model(trials)):
        assert chosen is None or "lack-of-fit" not in chosen.failed


def test_a_lifelong_effect_is_not_taken_for_a_curve():
    frame = pd.read_csv(CHECKOUT / "data" / "simulated-lifelong.csv")
    frame["recruit"] = frame["size"].isna()
    trials = trials_of("growth", frame, rates={"growth": {"fit": "size_next ~ size + (1 | id)"}})
    assert trials.start.failed == []
    assert best_model(trials) is trials.start


def test_a_count_family_that_inflates_the_seeds_is_refused():
    frame = redrawn("seeds", lambda r, z: r.poisson(r.gamma(0.5, 60 / (1 + np.exp(8 - 2 * z)))))
    trials = trials_of("seeds", frame)
    spec = trials.start.spec.model_copy(update={"family": "negative-binomial"})
    assert trials.of(spec) is None
    assert "total" in trials.refused[spec]


def test_a_model_that_the_fixed_mesh_cannot_resolve_is_refused():
    frame = redrawn("size_next", lambda r, z: r.normal(1.5 + 0.7 * z, np.exp(-4 + 0.7 * z)))
    analysis = analysis_of(mesh={"rule": "midpoint", "points": 40})
    present = Solution.of(analysis, fitted(frame))
    trials = Trials(analysis, "growth", [present.fit])
    assert present.resolved
    with pytest.raises(InputError, match="cannot resolve"):
        vetted(analysis, [present], trials.of(trials.start.spec.model_copy(update={"sd": "~ size"})))


@pytest.mark.parametrize(
    ("written", "curved"),
    [
        ("rain + poly(size, 2) + offset(rain) + (1 | year)", "s(size) + rain + offset(rain) + (1 | year)"),
        ("size * rain", "size + s(size) + rain + size:rain"),
    ],
)
def test_the_other_terms_of_a_formula_are_kept(written, curved):
    frame = census(60, years=(1, 2, 3)).assign(rain=lambda rows: np.sin(rows.index))
    trials = trials_of("growth", frame, rates={"growth": {"fit": f"size_next ~ {written}"}})
    assert trials.options.beside(trials.start.spec, MEAN)[-1].fit == f"size_next ~ {curved}"


def test_each_rival_has_the_lambda_of_its_own_analysis():
    frame = census(500)
    used = Solution.of(analysis_of(), fitted(frame))
    found = list(supported_models(analysis_of(), used, {}))
    assert len(found[0].rivals) == 1 < len(found[-1].rivals)
    for combination in (found[0], found[-1]):
        rates = {rival.rate: rival.trial.spec.model_dump(exclude_none=True) for rival in combination.rivals}
        assert combination.value == pytest.approx(solved(frame, rates=rates).study.value, abs=1e-4)
