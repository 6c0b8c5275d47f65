"""The books balance for a sound census. Each way to spoil one is counted exactly, and its remedy mends it."""

import numpy as np
import pandas as pd
import pytest
from audits import AS_LONG, BORN_IN_TIME, LONG, NA, NEW, ROWS, SEEDLING, SIZED, TRUTH, audited, codes, mended, read
from field_census import as_sightings, followed
from hypothesis import given, settings
from hypothesis import strategies as st
from models import run
from remedies import pasted

from ipmfit.messages import InputError


@pytest.mark.parametrize(
    ("rows", "keys"),
    [(ROWS, {}), (ROWS.drop(columns="id"), {}), (LONG, {"layout": "long"})],
    ids=["ids", "none", "long"],
)
def test_a_sound_census_balances(rows, keys):
    census = read(rows, **keys)
    heads = census.head_count.set_index(["year", "plot"])
    truth = TRUTH.astype({"plot": str}).groupby(["year", "plot"])
    assert heads["individuals"].tolist() == truth["size"].count().tolist()
    assert heads["survivors"].tolist() == truth["survival"].sum().tolist()
    assert heads["recruits"].tolist() == truth["recruit"].sum().tolist()
    assert heads["individuals_next"].tolist() == truth["size_next"].count().tolist()
    assert not heads[["other_arrivals", "other_departures", "missed", "lost"]].any(axis=None)
    assert heads.loc[:2004, "checked"].all()
    assert not census.notices


@settings(max_examples=12, deadline=None, derandomize=True)
@given(st.integers(0, 10_000), st.sampled_from(["transitions", "long"]))
def test_the_count_ends_at_the_rows_of_the_next_census_whatever_is_left_out(seed, layout):
    rows = followed(40, 4, seed, plots=1)
    rows = (as_sightings(rows) if layout == "long" else rows).sample(frac=0.85, random_state=seed)
    heads = read(rows, layout=layout).head_count.query("checked")
    assert len(heads)
    assert heads["individuals_next"].tolist() == rows.groupby("year")["size"].count()[heads["year"] + 1].tolist()
    assert heads["individuals"].tolist() == heads[["survivors", "deaths", "lost"]].sum(axis=1).tolist()


def test_newborns_that_the_mapping_passes_over():
    notice = codes(read(SIZED))["head-count"]
    # Survival and reproduction do not depend on size here, so λ is their sum.
    assert notice.effect == pytest.approx(BORN_IN_TIME / (SIZED["year"] < 2005).sum(), abs=0.02)
    assert mended("head-count", SIZED).transitions["recruit"].sum() == BORN_IN_TIME
    no_ids = SIZED.drop(columns="id").assign(stage=np.where(SEEDLING, "seedling", "adult"))
    assert mended("head-count", no_ids).transitions["recruit"].sum() == BORN_IN_TIME
    assert "head-count" not in codes(audited(SIZED, {"rates": {"establishment": "0.3"}}))


def test_newborns_give_the_lambda_of_the_rows_that_they_stand_for(tmp_path):
    with pytest.raises(InputError, match="no recruits") as stop:
        run(tmp_path / "plain", SIZED)
    found = run(tmp_path / "mended", SIZED, **pasted({}, stop.value.fix))
    establishment = BORN_IN_TIME / (SIZED["year"] < 2005).sum()
    known = run(tmp_path / "known", ROWS[~NEW | (ROWS["year"] < 2005)], rates={"establishment": float(establishment)})
    assert found.quantity("lambda")["estimate"] == pytest.approx(known.quantity("lambda")["estimate"], abs=1e-9)


@pytest.mark.parametrize("tagged", [True, False])
def test_a_newborn_whose_recruits_row_is_in_the_file_counts_once(tagged):
    rows = ROWS.assign(seedling=TRUTH["age"] == 0)[~NEW | (ROWS["year"] > 2002)]
    transitions = read(rows if tagged else rows.drop(columns="id"), newborns="seedling").transitions
    assert transitions.groupby("year")["recruit"].sum().tolist() == TRUTH.groupby("year")["recruit"].sum().tolist()
    assert transitions["recruits_counted"].all()


def test_newborns_in_a_single_census():
    rows = SIZED.assign(seedling=SEEDLING).query("year == 2003")
    with pytest.raises(InputError, match="year: NA"):
        read(rows, newborns="seedling")
    recruits = read(rows, newborns="seedling", columns={"year": "NA"}).transitions.query("recruit")
    assert sorted(recruits["size_next"]) == sorted(rows["size"][rows["seedling"]])


def test_an_own_establishment_that_counts_the_last_years_parents():
    settings = {"census": {"newborns": "first-sighting"}, "rates": {"establishment": "sum(recruit) / sum(size > 0)"}}
    assert "missing-recruits" in codes(audited(SIZED, settings))


def test_litters():
    mothers = pd.DataFrame({"size": [3, 4, 5], "size_next": [4, 5, NA], "survival": [1, 1, 0], "id": list("abc")})
    census = read(
        mothers.assign(first=[1, 2, NA], second=[NA, 2.5, NA]), columns={"offspring_size": ["first", "second"]}
    )
    young = census.transitions.query("recruit")[["id", "size_next", "parent_size"]]
    assert young.to_numpy().tolist() == [["a", 1, 3], ["b", 2, 4], ["b", 2.5, 4]]
    assert census.head_count["individuals_next"].tolist() == [5]
    assert not census.notices


def test_offspring_that_are_tagged_at_the_next_census_balance_and_those_that_vanish_do_not():
    rows = SIZED.assign(young=NA)
    for _, born in ROWS[NEW].groupby(["year", "plot"]):
        mothers = rows.index[(rows["year"] == born["year"].iloc[0]) & (rows["plot"] == born["plot"].iloc[0])]
        rows.loc[mothers[: len(born)], "young"] = born["size_next"].to_numpy()
    assert not read(rows, columns={"offspring_size": "young"}).notices
    with_sons = read(rows, columns={"offspring_size": ["young", "young"]})
    assert codes(with_sons)["head-count"].finding.startswith(f"{BORN_IN_TIME} recruits are gone")


def test_a_header_offspring_size_beside_rows_of_recruits_stays_a_plain_column():
    assert read(ROWS.assign(offspring_size=1.0)).transitions["recruit"].sum() == NEW.sum()


def test_a_fate_that_looks_forward():
    census = read(SIZED.drop(columns="size_next"), layout="long")
    rows = census.transitions.astype({"id": int}).query("not recruit").sort_values(["year", "id"])
    truth = SIZED.sort_values(["year", "id"])
    assert rows["survival"].tolist() == truth["survival"].tolist()
    np.testing.assert_array_equal(rows["size_next"], truth["size_next"].where(truth["year"] < 2005))
    assert rows["recruits_counted"].tolist() == (truth["year"] < 2005).tolist()
    assert census.transitions["recruit"].sum() == BORN_IN_TIME
    assert not census.notices


def test_a_fate_that_does_not_look_forward():
    rows = LONG.rename(columns={"alive": "survival"})
    assert "survival" not in read(rows, layout="long").columns
    census = mended("assumed-fate", rows, census={"layout": "long", "columns": {"survival": "survival"}})
    assert census.head_count["deaths"].sum() == (TRUTH["survival"] == 0).sum()


def test_a_forward_fate_that_is_mapped_as_alive():
    rows = SIZED.drop(columns="size_next").rename(columns={"survival": "alive"})
    assert mended("head-count", rows, census=AS_LONG).head_count["deaths"].sum() == (TRUTH["survival"] == 0).sum()


def test_the_dead_dropped_from_the_file():
    rows = ROWS[ROWS["survival"] != 0]
    seen_before = (TRUTH["survival"] == 0) & (TRUTH["year"] > 2001)
    assert read(rows).head_count["other_departures"].sum() == seen_before.sum()
    assert "gone by the next census" in codes(read(rows))["head-count"].finding
    assert "None of" in codes(read(rows[rows["year"] == 2001]))["head-count"].finding


@pytest.mark.parametrize("survival", ["not is_missing(size)", "1 - survival", "ifelse(survival, 1, NA)"])
def test_a_wrong_fate(survival):
    census = mended("head-count", ROWS, census={"columns": {"survival": survival}})
    assert census.head_count["deaths"].sum() == (TRUTH["survival"] == 0).sum()


@pytest.mark.parametrize("absent", ["year < 2003", "year > 2003"])
def test_a_plot_that_is_added_or_abandoned(absent):
    rows = ROWS.query(f"not (plot == 1 and {absent})")
    assert not read(rows).notices
    assert mended("head-count", rows.rename(columns={"plot": "ridge"})).columns["plot"] == "ridge"


def test_a_plot_that_is_added_to_a_long_census():
    rows = LONG.drop(columns="recruit").query("plot == 0 or year > 2002").rename(columns={"plot": "ridge"})
    assert mended("head-count", rows, census={"layout": "long"}).columns["plot"] == "ridge"


@pytest.mark.parametrize("flagged", [True, False])
def test_adults_that_are_found_late_in_a_single_transition(flagged):
    rows = ROWS.query("year == 2001").drop(columns=["id", "year"])
    born = rows["size"].isna().sum()
    late = pd.DataFrame({"size_next": np.random.default_rng(0).normal(4.2, 0.5, 30)})
    rows = pd.concat([rows.assign(kind=np.where(rows["size"].isna(), "new", "old")), late.assign(kind="old")])
    rows = rows if flagged else rows.drop(columns="kind")
    census = mended("head-count", rows)
    assert census.transitions["recruit"].sum() == born
    assert list(codes(census)) == ["found-as-adults"]
    assert mended("head-count", rows, choice=1).transitions["recruit"].sum() == born + 30


@pytest.mark.parametrize("choice", [0, 1])
def test_adults_that_are_found_late_in_a_long_census(choice):
    rows = LONG.drop(columns="recruit").query("year > 2001 or id % 4 > 0 or alive == 0")
    census = mended("head-count", rows, choice, census={"layout": "long"})
    assert (abs(census.transitions["recruit"].sum() - NEW.sum()) <= 1) == (choice == 0)


def test_years_that_are_samples_of_their_own_are_not_compared():
    rows = pd.concat([followed(100 * n, 1, seed=n).assign(year=2000 + n) for n in (1, 2, 3)]).drop(columns="id")
    assert not read(rows).head_count["checked"].any()
    assert not read(rows).notices


def test_bearers_of_the_tags_of_the_dead_are_not_offered_as_recruits():
    dead, born = ROWS.query("year == 2001 and survival == 0")["id"], ROWS[NEW].query("year == 2002")["id"]
    reused = dict(zip(born[:40], dead[:40], strict=True))
    rows = ROWS[~(NEW & ROWS["id"].isin(reused))].replace({"id": reused})
    notice = codes(read(rows))["head-count"]
    assert "40 individuals are there after their death" in notice.finding
    assert "newborns" not in notice.remedy
