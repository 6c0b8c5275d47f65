import numpy as np
import pandas as pd
import pytest
from models import ageless, census, estimates, fitted, run, solved

from ipmfit.messages import InputError

BOUNDS = {"bounds": [-3, 12]}


@pytest.fixture
def plots():
    """Survival is exactly 0.8 in 300 plants of plot a, and 0.4 in 100 of plot b."""
    survival = [1.0] * 240 + [0.0] * 60 + [1.0] * 40 + [0.0] * 60
    frame = pd.DataFrame({"survival": survival, "plot": ["a"] * 300 + ["b"] * 100, "rain": [1.0] * 300 + [3.0] * 100})
    return frame.assign(
        size=np.linspace(1, 5, 400), size_next=frame["rain"].where(frame["survival"] == 1), recruit=False
    )


def rates(term):
    return ageless({"fit": f"survival ~ {term}"}, 0.1)


def test_a_factor_is_mixed_by_frequency_unless_it_is_set(plots):
    mixed = solved(plots, rates=rates("plot"), mesh=BOUNDS)
    assert mixed.study.value == pytest.approx(0.75 * 0.8 + 0.25 * 0.4 + 0.1)
    assert "weighted by their frequency" in mixed.fit.covariates["plot"]
    assert solved(plots, rates=rates("plot"), mesh=BOUNDS, covariates={"plot": "B"}).study.value == pytest.approx(0.5)


def test_a_number_is_at_its_mean_unless_it_is_set(plots):
    at_mean = solved(plots, rates=rates("rain"), mesh=BOUNDS)
    odds = (0.8 / 0.2) ** 0.75 * (0.4 / 0.6) ** 0.25
    assert at_mean.study.value == pytest.approx(odds / (1 + odds) + 0.1)
    assert at_mean.fit.covariates == {"rain": "at its mean, 1.5"}
    assert solved(plots, rates=rates("rain"), mesh=BOUNDS, covariates={"rain": 1}).study.value == pytest.approx(0.9)


@pytest.mark.parametrize(("name", "values"), [("rain", [1, 3]), ("plot", [])])
def test_lambda_is_tabulated_along_a_covariate(plots, tmp_path, name, values):
    outcome = run(tmp_path, plots, rates=rates(name), mesh=BOUNDS, along={name: values})
    assert outcome.table("along")["lambda"].tolist() == pytest.approx([0.9, 0.5])


@pytest.mark.parametrize(
    ("covariates", "said"), [({"plot": "z"}, "not a level"), ({"plto": "a"}, "Did you mean `plot`")]
)
def test_a_wrong_setting_is_refused(plots, covariates, said):
    with pytest.raises(InputError, match=said):
        fitted(plots, rates=rates("plot"), covariates=covariates)


def test_each_group_gets_its_own_effect_of_a_pooled_rate(plots, tmp_path):
    pooled = ageless({"fit": "survival ~ 1 + (1 | plot)", "pooled": True}, 0.1)
    outcome = run(tmp_path, plots, rates=pooled, mesh=BOUNDS, by="plot")
    assert [outcome.quantity("lambda", plot)["estimate"] for plot in "ab"] == pytest.approx([0.9, 0.5], abs=0.02)


def test_seeds_as_a_covariate_are_pointed_out():
    fit = fitted(census(), rates={"growth": {"fit": "size_next ~ size + coalesce(seeds, 0)"}})
    assert [notice.code for notice in fit.notices] == ["outcome-as-covariate"]


def test_recruit_size_may_follow_the_parent():
    frame, random = census(3000), np.random.default_rng(4)
    born = frame["recruit"]
    frame.loc[born, "parent_size"] = random.normal(5, 1, born.sum())
    frame.loc[born, "size_next"] = random.normal(0.5 + 0.3 * frame.loc[born, "parent_size"], 0.4)
    found = solved(frame, rates={"recruit_size": {"fit": "size_next ~ parent_size"}})
    own = estimates(found.fit, "recruit_size")
    given = {"family": "normal", "mean": f"{own['Intercept']} + {own['parent_size']} * size", "sd": float(own["sd"])}
    assert own["parent_size"] == pytest.approx(0.3, abs=0.05)
    assert found.study.value == pytest.approx(solved(frame, rates={"recruit_size": given}).study.value)


def test_a_rate_from_a_second_table_is_resampled_by_its_rows(tmp_path):
    sown = pd.DataFrame({"sown": 50, "came_up": np.random.default_rng(5).binomial(50, 0.2, 60)})
    sown.to_csv(tmp_path / "trial.csv", index=False)
    germination = {"fit": "came_up ~ 1", "family": "binomial", "trials": "sown", "table": "trial"}
    settings = {"rates": ageless(0.5, 2) | {"establishment": germination}, "tables": {"trial": {"files": "trial.csv"}}}
    outcome, shares = run(tmp_path, mesh=BOUNDS, bootstrap={"replicates": 1000}, **settings), sown["came_up"] / 50
    assert outcome.quantity("lambda")["estimate"] == pytest.approx(0.5 + 2 * shares.mean())
    assert outcome.quantity("lambda_se")["estimate"] == pytest.approx(2 * shares.sem(), rel=0.08)


def test_a_given_standard_error_is_carried_by_the_bootstrap(tmp_path):
    given = ageless({"value": 0.6, "se": 0.03}, "litter")
    parameters = {"litter": {"value": 0.5, "se": 0.04}}
    outcome = run(tmp_path, rates=given, parameters=parameters, mesh=BOUNDS, bootstrap={"replicates": 1000})
    assert outcome.quantity("lambda_se_delta")["estimate"] == pytest.approx(0.05)
    assert outcome.quantity("lambda").tolist() == pytest.approx([1.1, 1.1 - 0.098, 1.1 + 0.098], abs=0.012)
    assert sorted(outcome.table("variance_sources")["share"]) == pytest.approx([9 / 25, 16 / 25])


@pytest.mark.parametrize("term", ["C(burn == 1)", "I(burn > 0)", "I(plot == 1)", "I(ifelse(burn, 1, 0))"])
def test_a_condition_on_a_number_is_mixed_as_a_factor_is(term):
    frame = census()
    frame = frame.assign(burn=1.0 * (frame["survival"].fillna(0) + frame.index % 3 > 1))
    frame["plot"] = frame["burn"].astype(int).astype(str)
    tested, factor = (solved(frame, rates={"survival": {"fit": f"survival ~ size + {t}"}}) for t in (term, "C(burn)"))
    assert tested.study.value == pytest.approx(factor.study.value, abs=1e-7)


def test_a_condition_in_a_given_rate_is_mixed_too():
    frame = census().assign(burn=lambda own: 1.0 * (own.index % 4 == 0))
    assert solved(frame, rates=ageless(0.5, "ifelse(burn == 1, 0.9, 0.1)")).study.value == pytest.approx(0.8, abs=1e-6)


def test_a_survey_of_seedlings_is_not_checked_against_itself(tmp_path):
    pd.DataFrame({"size": np.random.default_rng(0).normal(2, 0.6, 60)}).to_csv(tmp_path / "seedlings.csv", index=False)
    entry, tables = {"fit": "size ~ 1", "table": "survey"}, {"survey": {"files": "seedlings.csv"}}
    assert not run(tmp_path, census(), tables=tables, rates={"recruit_size": entry}).codes
    with pytest.raises(InputError, match="cannot predict itself"):
        fitted(census(), rates={"recruit_size": {"fit": "size ~ 1", "sd": "~ size"}})
