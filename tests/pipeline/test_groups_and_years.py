"""The stages `groups`, `years` and `history`, from an analysis file to their tables."""

import numpy as np
import pandas as pd
import pytest
from models import CHECKOUT, TUTORIAL, ageless, census, run, solved

YEARS = [2001.0, 2002.0, 2003.0, 2004.0]
CONSTANT = {"survival": {"fit": "survival ~ 1"}, "flowering": 1, "seeds": 1}
CONSTANT |= {"establishment": "sum(recruit) / sum(not recruit)"}


def by_year(frame):
    """Survivors and recruits per individual, which is λ where size does not matter."""
    sums = frame.groupby("year")[["survival", "recruit"]].sum()
    return sums.sum(axis=1) / frame.groupby("year")["size"].count()


def variances(frame):
    """Of each year's λ: a binomial share of survivors, and a ratio of two counts."""
    survival = frame.groupby("year")["survival"].mean()
    births = by_year(frame) - survival
    return (survival * (1 - survival) + births * (1 + births)) / frame.groupby("year")["size"].count()


def uneven_years():
    frame = census(400, years=YEARS)
    dies = (frame["year"] == 2002) & (frame["survival"] == 1) & (frame.index % 3 == 0)
    frame.loc[dies, ["survival", "size_next"]] = 0, np.nan
    return frame


def test_years_that_double_or_halve(tmp_path):
    frame, rates = census(200, years=YEARS[:2]), ageless("ifelse(year == 2001, 0.8, 0.2)", "1.5 * survival")
    found = run(tmp_path, frame, rates=rates, by="year", risk={"threshold": "30%", "steps": 4})
    assert list(found.table("lambda_by_year")["lambda"]) == pytest.approx([2, 0.5], abs=1e-5)
    expected = {"stochastic_lambda": 1, "lambda_mean_kernel": 1.25, "stochastic_elasticity_survival": 0.4}
    assert {name: found.quantity(name)["estimate"] for name in expected} == pytest.approx(expected, abs=1e-5)
    risk, last = found.table("risk"), frame[frame["year"] == 2002]
    assert list(risk["probability"]) == pytest.approx([0, 0, 1 / 4, 1 / 4, 3 / 8], abs=0.015)
    assert list(risk["year"]) == [2003, 2004, 2005, 2006, 2007]
    assert found.table("risk_population")["median"][0] == pytest.approx(last["size_next"].count())
    assert {"few-years", "large-year-variation"} <= found.codes
    assert "The stochastic growth rate is 1.000" in found.closing_lines


@pytest.mark.parametrize(
    "way", [{"by": "year"}, {"survival": "survival ~ C(year)"}, {"survival": "survival ~ (1 | year)"}], ids=str
)
def test_three_ways_to_yearly_kernels(tmp_path, way):
    frame, rates = uneven_years(), CONSTANT | {"survival": {"fit": way.get("survival", "survival ~ 1")}}
    found = run(tmp_path, frame, rates=rates, by=way.get("by", []), bootstrap={"replicates": 120})
    years, shrinks = found.table("lambda_by_year"), "|" in str(way)
    assert list(years["lambda"]) == pytest.approx(list(by_year(frame)), abs=0.012 if shrinks else 1e-5)
    growth = found.quantity("stochastic_lambda")
    assert growth["estimate"] == pytest.approx(np.exp(np.log(years["lambda"]).mean()), abs=1e-5)
    assert list(years["upper"] - years["lower"]) == pytest.approx(list(3.92 * np.sqrt(variances(frame))), rel=0.3)
    assert growth["upper"] - growth["lower"] == pytest.approx(3.92 * np.sqrt(variances(frame).sum()) / 4, rel=0.3)
    wider = found.quantity("stochastic_lambda_over_years")
    assert wider["lower"] < growth["lower"] < growth["upper"] < wider["upper"]
    spread = found.table("risk_population").query("step == 50").set_index("source")
    spread = np.log(spread["upper"] / spread["lower"])
    assert max(spread["years"], spread["parameters"]) < spread["both"] < spread["both_over_years"]


def test_risk_from_a_standard_error_alone(tmp_path):
    """λ is normal about 0.95, and 20 steps fall below a half where it is under 0.5^(1/20) = 0.966."""
    rates = ageless(0.5, {"value": 0.45, "se": 0.016, "draw": "normal"})
    risk = {"threshold": ["50%", 100], "steps": 20}
    found = run(tmp_path, rates=rates, mesh={"bounds": [0, 10]}, risk=risk, bootstrap={"replicates": 1000})
    at_end = found.table("risk").query("step == 20").set_index("source")["probability"]
    assert at_end.to_dict() == pytest.approx({"none": 1, "parameters": 0.84}, abs=0.035)
    assert {"risk-threshold", "risk-without-years"} <= found.codes


def test_groups_are_compared_and_a_small_one_is_spared(tmp_path):
    frame = uneven_years().rename(columns={"year": "site"})
    frame = frame[(frame["site"] < 2004) | ~frame["recruit"]].assign(plot=lambda own: own["site"] * 2 + own.index % 2)
    found = run(tmp_path, frame, rates=CONSTANT, by="site", compare={"reference": 2001}, bootstrap={"replicates": 400})
    truth, comparisons = by_year(frame.rename(columns={"site": "year"})), found.table("comparisons")
    assert list(comparisons["group"]) == ["2002", "2003"]
    assert list(comparisons["difference"]) == pytest.approx(list(truth[[2002, 2003]] - truth[2001]), abs=1e-5)
    errors = [found.quantity("lambda_se", group)["estimate"] for group in ("2001", "2002")]
    assert comparisons["upper"][0] - comparisons["lower"][0] == pytest.approx(3.92 * np.hypot(*errors), rel=0.15)
    ltre, survival = found.table("ltre").set_index(["group", "rate"]), frame.groupby("site")["survival"].mean()
    row = ltre.loc[("2002", "survival"), :]
    assert row["contribution"] == pytest.approx(survival[2002] - survival[2001], abs=1e-5)
    assert row["lower"] < row["contribution"] < row["upper"] < 0
    for table in (ltre, found.table("ltre_by_size")):
        assert list(table.groupby("group")["contribution"].sum()) == pytest.approx(comparisons["difference"], abs=1e-5)
    assert np.isnan(found.quantity("lambda", "2004")["estimate"])
    assert {"group-failed", "plots-as-replicates"} <= found.codes
    assert "2002 − 2001: the difference in λ is −0.2" in found.closing_lines


def test_year_without_a_model_is_said_to_be_left_out(tmp_path):
    frame = census(200, years=YEARS[:3]).query("year != 2002 or not recruit")
    found = run(tmp_path, frame, by="year")
    assert list(found.table("lambda_by_year")["year"]) == [2001, 2003]
    assert "no kernel for 2002" in found.table("warnings").set_index("code")["message"]["years-left-out"]


def test_each_year_is_predicted_from_the_others_and_lambda_followed(tmp_path):
    frame = uneven_years()
    found = run(tmp_path, frame, rates=CONSTANT | {"survival": {"fit": "survival ~ C(year)"}})
    predictions, history, truth = found.table("predictions"), found.table("lambda_history"), by_year(frame)
    assert list(predictions["observed_growth"]) == pytest.approx(list(truth))
    assert list(predictions["predicted_growth"]) == pytest.approx(list((truth.sum() - truth) / 3), abs=1e-5)
    assert list(history["year"]) == [year + 1 for year in YEARS]
    assert list(history["lambda"]) == pytest.approx(list(truth.expanding().mean()), abs=1e-5)
    assert list(history["se"]) == pytest.approx(list(np.sqrt(variances(frame).cumsum()) / [1, 2, 3, 4]), rel=0.03)
    sizes = found.table("prediction_sizes").groupby("year")[["observed", "predicted"]].sum()
    assert list(sizes["observed"]) == list(frame.groupby("year")["size_next"].count())
    assert list(sizes["predicted"]) == pytest.approx(list(400 * predictions["predicted_growth"]), abs=0.01)


def test_recruits_are_predicted_only_where_they_were_counted(tmp_path):
    frame = uneven_years().assign(plot=lambda rows: np.arange(len(rows)) % 2)
    unsearched = (frame["year"] == YEARS[0]) | ((frame["year"] == YEARS[1]) & (frame["plot"] == 0))
    frame = frame.assign(recruits_counted=~unsearched)[~(unsearched & frame["recruit"])]
    rates = {name: rate for name, rate in CONSTANT.items() if name != "establishment"}
    first, second, third, _ = run(tmp_path, frame, rates=rates).table("predictions").itertuples()
    assert np.isnan([first.recruits, first.predicted_recruits, first.observed_growth, first.predicted_growth]).all()
    assert first.problem == "recruits were not counted"
    assert second.observed_growth == pytest.approx(second.survivors / 400 + second.recruits / 200)
    assert third.observed_growth == pytest.approx((third.survivors + third.recruits) / 400)


def test_true_model_predicts_numbers_and_sizes_within_sampling_error(tmp_path):
    found = run(tmp_path, census(2000, years=YEARS))
    predictions = found.table("predictions")
    assert (predictions["size_distance"] < 1.63 / np.sqrt(1500)).all()  # Kolmogorov's limit at 1%
    assert list(predictions["predicted_mean_size"]) == pytest.approx(list(predictions["observed_mean_size"]), abs=0.1)
    assert found.quantity("prediction_error")["estimate"] < 0.03
    assert "poor-prediction" not in found.codes


def test_rates_that_miss_year_after_year_are_warned_of(tmp_path):
    found = run(tmp_path, census(400, years=YEARS), rates={"establishment": 0.3})
    assert "predicts more growth" in found.table("warnings").set_index("code")["message"]["poor-prediction"]


def test_lost_and_found_individuals_are_apart_and_a_skipped_plot_is_left_out(tmp_path):
    fates = {  # at each of three censuses: alive, dead, a seedling, or no row
        "A": ["aaa", "aaa", "ad.", "a..", ".sa", ".aa", "..s", "a.a"],
        "B": ["aa.", "aa.", "ad."],  # not censused the third time
    }
    rows = [
        {"id": f"{plot}{tag}", "plot": plot, "year": 2001 + n, "alive": int(fate != "d"), "recruit": int(fate == "s")}
        | {"size": np.nan if fate == "d" else 2 + tag / 2 + n / 3}
        for plot, histories in fates.items()
        for tag, history in enumerate(histories)
        for n, fate in enumerate(history)
        if fate != "."
    ]
    rates = TUTORIAL | {"survival": {"fit": "survival ~ 1"}, "flowering": 1, "seeds": 0.1}
    found = run(tmp_path, pd.DataFrame(rows), census={"layout": "long"}, rates=rates)
    counts = found.table("predictions")[["start", "lost", "followed", "survivors", "recruits", "found_as_adults"]]
    assert counts.to_numpy().tolist() == [[8, 1, 7, 5, 1, 1], [4, 0, 4, 4, 1, 0]]
    # After the second census it was not yet known that one of the missing plants would come back.
    assert list(found.table("lambda_history")["lambda"]) == pytest.approx([4 / 6 + 0.1, 9 / 11 + 0.1], abs=1e-5)


def test_history_is_what_the_census_gave_at_the_time(tmp_path):
    sightings = pd.read_csv(CHECKOUT / "data" / "simulated-sites-and-years.csv").query("year <= 2004")
    sightings = sightings.query("site == 'mown' or (site == 'fenced' and year <= 2003)")
    found = run(
        tmp_path, sightings, census={"layout": "long", "columns": {"id": ["site", "tag"], "plot": "site"}}, by="site"
    )
    history, transitions = found.table("lambda_history").set_index(["group", "year"]), found.table("transitions")
    assert list(history.index) == [("fenced", 2002), ("fenced", 2003), ("mown", 2002), ("mown", 2003), ("mown", 2004)]
    then = solved(transitions.query("site == 'mown' and year < 2003")).study.value
    assert history["lambda"]["mown", 2003] == pytest.approx(then, abs=1e-5)
    assert history["lambda"]["mown", 2004] == pytest.approx(found.quantity("lambda", "mown")["estimate"], abs=1e-5)
