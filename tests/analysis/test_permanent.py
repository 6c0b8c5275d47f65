"""Levels that nobody leaves are populations of their own."""

import numpy as np
import pandas as pd
import pytest
from models import ageless, run

GROWTH = {"poor": 0.2 + 0.4, "rich": 0.7 + 0.4}


def habitats(*, swapped=False):
    """A hundred plants in each habitat, in each of three years."""
    rows = pd.MultiIndex.from_product([range(200), [2001, 2002, 2003]], names=["id", "year"]).to_frame(index=False)
    is_rich = (rows["id"] + swapped * rows["year"]) % 2 == 1
    sizes = np.random.default_rng(0).uniform(3, 6, len(rows))
    return rows.assign(size=sizes, size_next=sizes, survival=1, habitat=np.where(is_rich, "rich", "poor"))


def analysed(folder, frame):
    rates = ageless('ifelse(habitat == "rich", 0.7, 0.2)', 0.4)
    return run(folder, frame, rates=rates, mesh={"bounds": [-3, 14]}, projection={"steps": 30}, risk={"steps": 30})


def population(outcome):
    return outcome.table("projection")["population"].to_numpy()


def test_habitats_that_nobody_leaves_are_projected_apart_and_summed(tmp_path):
    outcome = analysed(tmp_path, habitats())
    assert outcome.quantity("lambda")["estimate"] == pytest.approx(0.85)
    (finding,) = outcome.table("warnings").query("code == 'permanent-factor'")["finding"]
    assert "0.6000 for poor" in finding
    assert "1.1000 for rich" in finding
    assert population(outcome) == pytest.approx(sum(100 * rate ** np.arange(31) for rate in GROWTH.values()), rel=1e-4)
    assert outcome.table("risk_population")["median"].to_numpy() == pytest.approx(population(outcome), rel=1e-3)
    assert not outcome.table("risk")["probability"].any()
    assert "the sum over each habitat" in outcome.closing_lines


def test_levels_share_their_good_and_bad_years(tmp_path):
    """Survival is 0.4 higher in one of the years, in both habitats. After one step there are just two outcomes."""
    rates = ageless('ifelse(habitat == "rich", 0.5, 0.1) + 0.4 * (year == 2002)', 0.4)
    rates["seeds"] = {"value": 0.4, "se": 1e-4}
    outcome = run(tmp_path, habitats(), rates=rates, mesh={"bounds": [-3, 14]}, bootstrap={"replicates": 20})
    after_one = outcome.table("risk_population").query("step == 1").set_index("source")
    for source in ("years", "both"):
        assert list(after_one.loc[source, ["lower", "upper"]]) == pytest.approx([140, 220], rel=1e-3)
    after_many = outcome.table("risk_population").query("step == 50 and source == 'parameters'")
    assert after_many["median"].item() == pytest.approx(100 * (0.9 + 0.4 / 3) ** 50, rel=0.01)


def test_habitats_that_individuals_change_are_mixed(tmp_path):
    outcome = analysed(tmp_path, habitats(swapped=True))
    assert "permanent-factor" not in outcome.codes
    assert population(outcome) == pytest.approx(200 * 0.85 ** np.arange(31), rel=1e-4)
