import numpy as np
import pandas as pd
import pytest

import ipmfit
from ipmfit.census.joining import JOIN_KEYS, joined
from ipmfit.census.reading import read_census, read_table
from ipmfit.messages import InputError
from ipmfit.rates.rows import Rows
from ipmfit.spec.census import CensusSpec, TableSpec
from tests import models

PLANTS = pd.DataFrame(
    {"id": list("aaabbc"), "plot": list("nnnssn"), "year": [2001, 2002, 2003, 2001, 2002, 2003], "size": 1.0}
)
WEATHER = pd.DataFrame({"year": range(1999, 2005), "rain": [9.0, 0, 1, 2, 3, 4]})


def join(table, plants=PLANTS, **columns):
    census = read_census(CensusSpec(layout="long"), plants, wanted=["rain"])
    return joined(census, "weather", read_table(TableSpec(columns=columns), table, wanted=[*JOIN_KEYS, "rain"]), 1)


def test_a_transition_takes_the_year_in_which_it_starts_and_lags_reach_before_the_census():
    census = join(WEATHER[::-1], before="previous(rain)")
    expected = [["a", 2001, 1, 0], ["a", 2002, 2, 1], ["b", 2001, 1, 0], ["c", 2002, 2, 1]]
    assert census.transitions[["id", "year", "rain", "before"]].to_numpy().tolist() == expected
    assert set(Rows(census.transitions).subset(np.array([0, 1])).yearly_columns) == {"rain", "before"}
    assert "unmatched-rows" not in set(census.problems["code"])


def test_rows_without_a_match_or_a_value_are_counted():
    census = join(WEATHER[2:].assign(plot="N"), before="previous(rain)")
    np.testing.assert_array_equal(census.transitions["rain"], [1, 2, np.nan, 2])
    assert census.problems.query("code == 'unmatched-rows'")["id"].tolist() == ["b", "a"]


def test_a_table_of_individuals_does_not_vary_by_year():
    rows = join(pd.DataFrame({"id": list("cba"), "sex": list("mmf")}), sex="sex").transitions
    assert rows["sex"].tolist() == list("ffmm")
    assert Rows(rows).yearly_columns == ()


@pytest.mark.parametrize(
    ("table", "plants", "said"),
    [
        (WEATHER.iloc[[2, 3, 3]], PLANTS, "same `year`.*rows 3-4"),
        (WEATHER.drop(3), PLANTS, "tables.weather.*no row for 2002"),
        (WEATHER[["rain"]], PLANTS, "in common"),
        (WEATHER.assign(plot="east"), PLANTS, "no row matches"),
        (WEATHER, PLANTS.assign(rain=1), "both the census and the table"),
    ],
)
def test_what_cannot_be_matched_is_refused(table, plants, said):
    with pytest.raises(InputError, match=said):
        join(table, plants)


def test_a_joined_column_fits_as_if_the_census_had_it():
    plants = models.census(300, years=(2001, 2002, 2003))
    settings = {"rates": {"survival": {"fit": "survival ~ size + rain"}}, "bootstrap": {"replicates": 0}}
    merged = ipmfit.analyse(plants.merge(WEATHER, how="left"), **settings)
    results = ipmfit.analyse(plants, census={"join": "weather"}, tables={"weather": WEATHER}, **settings)
    assert results.growth_rate() == pytest.approx(merged.growth_rate(), rel=1e-9)
    assert Rows(results.table("transitions")).yearly_columns == ("rain",)
