"""A column keeps its type from the file to the fit, and functions may look at neighbouring rows."""

import numpy as np
import pandas as pd
import pytest

from ipmfit.census.reading import read_census, read_table
from ipmfit.messages import InputError
from ipmfit.pipeline import store
from ipmfit.rates.rows import Rows
from ipmfit.spec.census import CensusSpec, TableSpec
from ipmfit.spec.expressions import Name, parse

NAN = np.nan
PLANTS = pd.DataFrame(
    {
        "id": ["a", "a", "a", "b", "b", "c", "c", "d"],
        "plot": ["n", "n", "n", "n", "n", "s", "s", "n"],
        "year": [2001, 2002, 2003, 2001, 2003, 2001, 2002, 2002],
        "size": [1.0, 2, 3, 4, 5, 6, 7, NAN],
        "state": ["x", "y", "z", "x", "x", "y", "x", "z"],
    }
)


def sightings(frame=PLANTS, where=None, **columns):
    return read_census(CensusSpec(layout="long", columns=columns, where=where), frame).sightings


def test_previous_and_next_are_one_step_away_whatever_the_order_of_rows():
    found = sightings(PLANTS[::-1], before="previous(size)", after="next(2 * size)", was="previous(state)")
    np.testing.assert_array_equal(found["before"], [NAN, 1, 2, NAN, NAN, NAN, 6, NAN])
    np.testing.assert_array_equal(found["after"], [4, 6, NAN, NAN, NAN, 14, NAN, NAN])
    assert found["was"].fillna("").tolist() == ["", "x", "y", "", "", "", "y", ""]
    np.testing.assert_array_equal(sightings(two="previous(previous(size))")["two"][:3], [NAN, NAN, 1])


def test_total_sums_over_the_measured_of_a_plot_and_year():
    found = sightings(count="total(1)", cover="total(size) - size")
    assert found["count"].tolist() == [2, 1, 2, 2, 2, 1, 1, 1]
    np.testing.assert_array_equal(found["cover"], [4, 0, 5, 1, 3, 0, 0, NAN])
    assert sightings(where='id != "b"', count="total(1)")["count"].tolist() == [1] * 6


def test_a_table_without_ids_takes_the_neighbouring_year_of_its_plot():
    weather = pd.DataFrame({"year": [2001, 2002, 2004, 2002], "plot": list("nnns"), "rain": [10, 20, 40, 7]})
    spec = TableSpec(columns={"lag": "previous(rain)", "rain": "rain"})
    rows = read_table(spec, weather).rows.set_index("rain")
    np.testing.assert_array_equal(rows.loc[[10, 20, 40, 7], "lag"], [NAN, 10, NAN, NAN])
    with pytest.raises(InputError, match=r"two values to choose from.*row 3.*row 5"):
        read_table(spec, weather.drop(columns="plot"))


def test_columns_may_have_the_names_of_functions():
    frame = PLANTS.assign(next=1, total=2, sign=-3)
    assert set(sightings(frame, x="next + total + sign(sign) + pnorm(0)")["x"]) == {2.5}


def test_total_cannot_define_what_it_needs():
    with pytest.raises(InputError, match="must be known without it"):
        sightings(size="size / total(size)")


@pytest.mark.parametrize("through", ["frame", "parquet"])
def test_a_numbered_factor_stays_one_with_its_levels_in_order(tmp_path, through):
    frame = PLANTS.assign(
        dose=pd.Categorical([10, 10, 10, 2, 2, 1, 1, 2]),
        light=pd.Categorical(["low"] * 3 + ["high"] * 5, ["low", "unused", "high"]),
        year=pd.Categorical(PLANTS["year"]),
        size=pd.Categorical(PLANTS["size"]),
    )
    frame.to_parquet(tmp_path / "plants.parquet")
    source = frame if through == "frame" else [tmp_path / "plants.parquet"]
    census = read_census(CensusSpec(layout="long"), source, wanted=["dose", "light"])
    store.write_table(tmp_path / "transitions.parquet", census.transitions)
    rows = Rows(store.read_table(tmp_path / "transitions.parquet"))
    assert rows.levels("dose")[1] == ("1", "2", "10")
    assert rows.levels("light")[1] == ("low", "high")
    assert rows.is_factor(Name("dose"))
    assert rows.where("dose == 10").sum() == 2
    assert rows.numbers(Name("size"))[:2].tolist() == [1, 2]
    assert rows.numbers(Name("year"))[:2].tolist() == [2001, 2002]


def test_true_and_false_stay_logical_and_ones_and_zeros_do_not():
    frame = PLANTS.assign(grazed=["TRUE", "FALSE", "NA", "T"] * 2, burnt=[1, 0] * 4)
    rows = Rows(sightings(frame, grazed="grazed", burnt="burnt", big="size > 2", filled="coalesce(grazed, FALSE)"))
    logical = ["grazed", "big", "filled", "not burnt", "ifelse(burnt, TRUE, NA)"]
    assert all(rows.is_logical(parse(text)) for text in logical)
    assert not any(rows.is_logical(parse(text)) for text in ["burnt", "grazed + 0", "ifelse(big, 1, 0)"])
    np.testing.assert_array_equal(rows.numbers(Name("grazed"))[:4], [1, 0, NAN, 1])
    assert rows.level_named("grazed", "false") == 0


def test_a_column_named_pi_comes_before_the_number():
    assert set(sightings(PLANTS.assign(pi=2), x="2 * pi")["x"]) == {4}
    assert set(sightings(PLANTS.assign(PI="Lee"), x="2 * pi")["x"]) == {2 * np.pi}
