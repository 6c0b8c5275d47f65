import re

import numpy as np
import pandas as pd
import pytest
import yaml
from models import TUTORIAL, ageless, census, example, run, solved
from scipy import stats

TIGHT = {"bounds": [0, 8], "rule": "midpoint", "points": 100, "eviction": "none"}


@pytest.mark.parametrize(
    ("change", "value", "codes"),
    [
        ({}, 0.9951112, {"eviction", "bounds"}),
        ({"eviction": "renormalize"}, 1.0029366, {"bounds"}),
        ({"bounds": [0, 14]}, 1.0131353, set()),
    ],
)
def test_the_tutorials_two_mistakes_are_told_apart(change, value, codes, tmp_path):
    outcome = run(tmp_path, rates=TUTORIAL, mesh=TIGHT | change)
    assert round(outcome.quantity("lambda")["estimate"], 7) == value
    assert outcome.codes == codes


def test_the_tutorials_lowest_retained_fraction(tmp_path):
    outcome = run(tmp_path, rates=TUTORIAL, mesh=TIGHT)
    growth, recruits = (rows for _, rows in outcome.table("eviction").groupby("distribution"))
    lowest = growth.loc[growth["retained"].idxmin()]
    assert (round(lowest["retained"], 3), round(lowest["size"], 2)) == (0.848, 7.96)
    assert recruits["below"].to_numpy() == pytest.approx(stats.norm.cdf(0, 2.2, 0.7))
    exact, first_order = (outcome.quantity(f"eviction_effect{end}")["estimate"] for end in ("", "_first_order"))
    assert exact == pytest.approx(1.0102 - 0.9951, abs=1e-4)
    assert first_order == pytest.approx(exact, rel=0.25)


def test_the_remedies_mend_the_warnings(tmp_path):
    space = dict(TIGHT)
    for remedy in run(tmp_path / "before", rates=TUTORIAL, mesh=space).table("warnings")["remedy"]:
        space |= yaml.safe_load(re.search("`(mesh: .*?)`", remedy)[1])["mesh"]
    after = run(tmp_path / "after", rates=TUTORIAL, mesh=space)
    assert not after.codes
    assert after.quantity("lambda")["estimate"] == pytest.approx(1.0132, abs=3e-4)


@pytest.mark.parametrize(("eviction", "value"), [("none", 1.3096), ("renormalise", 1.3122), ("ceiling", 1.3234)])
def test_the_thistle_under_each_correction(eviction, value):
    settings = example("thistle")
    settings["mesh"] |= {"eviction": eviction}
    assert round(solved(**settings).study.value, 4) == value


def test_an_effect_that_is_small_beside_the_standard_error_raises_no_warning(tmp_path):
    outcome = run(tmp_path, census(150), mesh={"bounds": [0.5, 7.5], "eviction": "none"})
    assert outcome.quantity("eviction_effect")["estimate"] > 2e-3
    assert not outcome.codes & {"eviction", "bounds"}


def test_bounds_are_widened_only_as_far_as_the_rates_are_defined(tmp_path):
    bounds = run(tmp_path, rates=ageless("0.1 * size", "sqrt(size)"), mesh={"bounds": [1, 8]}).table("bounds")
    assert 0 <= bounds["lower"].min() < 0.1
    assert 9.9 < bounds["upper"].max() <= 10
    assert np.isfinite(bounds["lambda"]).all()


def test_immortality_is_no_rival_reading_of_a_census_that_records_no_deaths(tmp_path):
    frame = pd.DataFrame({"id": [*range(100), *range(60)], "year": [2001] * 100 + [2002] * 60})
    frame["size"] = np.random.default_rng(0).normal(4, 1, 160)
    outcome = run(tmp_path, frame, census={"layout": "long"}, rates=ageless({"fit": "survival ~ 1"}, 0.1))
    assert outcome.table("lost").set_index("lost")["reasonable"].to_dict() == {"unknown": False, "dead": True}
    assert "apparent survival" in outcome.table("warnings").set_index("code").loc["lost-individuals", "remedy"]


def test_lambda_is_given_under_both_readings_of_lost(tmp_path):
    """Of 100 plants, 60 are seen alive again, 20 are found dead and 20 are never seen again."""
    sizes = np.random.default_rng(0).normal(4, 1, 180)
    frame = pd.DataFrame({"id": [*range(100), *range(80)], "year": [1] * 100 + [2] * 80, "alive": [1] * 160 + [0] * 20})
    frame = frame.assign(size=np.where(frame["alive"], sizes, np.nan), year=frame["year"] + 2000)
    outcome = run(tmp_path, frame, census={"layout": "long"}, rates=ageless({"fit": "survival ~ 1"}, 0.1))
    found = [outcome.quantity(f"lambda_lost_{reading}")["estimate"] for reading in ("unknown", "dead")]
    assert found == pytest.approx([0.85, 0.7])
    assert outcome.table("warnings").set_index("code").loc["lost-individuals", "effect"] == pytest.approx(0.15)
