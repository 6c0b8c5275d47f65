import pandas as pd
import pytest

from ipmfit.messages import InputError


@pytest.fixture
def years(read):
    def of(dates, /, **keys):
        text = "id,year,size\n" + "".join(f"{n // 2},{date},1\n" for n, date in enumerate(dates.split("|")))
        return sorted(set(read(text, layout="long", **keys).sightings["year"]))

    return of


@pytest.mark.parametrize(
    "dates",
    [
        "201906|202006",
        "Jun-19|Jun-20",
        "Spring 2019|spring 2020",
        "2019|2020-06-01|2019|2020-06-02|2019-06-01",
        "15/06/19|18/06/20",
    ],
)
def test_ways_to_write_when(years, dates):
    assert years(dates) == [2019, 2020]


@pytest.mark.parametrize("dates", ["19-Jun|20-Jun", "Jun 19|Jun 20", "spring 2019|autumn 2020"])
def test_what_does_not_say_which_census_is_refused(years, dates):
    with pytest.raises(InputError, match="not dates"):
        years(dates)


def test_dates_that_may_start_with_the_year(years):
    dates = "19/06/05|20/06/06|19/06/06|20/06/07"
    with pytest.raises(InputError, match="dates: year-first"):
        years(dates)
    assert years(dates, dates="year-first") == [2019, 2020]


def test_fieldwork_of_over_a_year_is_one_census_where_the_step_is_five(read):
    spells = [pd.date_range(start, periods=17, freq="MS") for start in ("1990-02", "1995-05", "2002-01")]
    rows = [f"{tree},{date:%Y-%m-%d},1\n" for spell in spells for tree, date in enumerate(spell)]
    census = read("id,year,size\n" + "".join(rows), layout="long", step=5)
    assert census.by_year["year"].tolist() == [1990, 1995, 2002]
    assert census.by_year["transitions"].tolist() == [17, 0, 0]  # seven years are not made into a step


@pytest.mark.parametrize(
    "seasons",
    [
        "04-05|05-06|06-07|07-08",
        "5-Apr|6-May|7-Jun|8-Jul",
        "04-May|05-Jun|06-Jul|07-Aug",
        "2016-04-05|2016-05-06|2016-06-07|2016-07-08",
    ],
)
def test_seasons_that_a_spreadsheet_turned_into_dates(years, seasons):
    assert years(seasons) == [2004, 2005, 2006, 2007]


def test_only_the_seasons_that_could_be_dates_were_turned(years):
    assert years("12-Nov|13-Dec|13-14|14-15") == [2011, 2012, 2013, 2014]


def test_decimal_years_are_grouped_like_dates_unless_they_name_censuses(years):
    assert years("2004.41|2005.52|2004.47|2005.44") == [2004, 2005]
    assert years("2004.95|2006.02|2005.03|2005.9|2004.9|2005.95") == [2004, 2005]
    assert years("2004.5|2005.5") == [2004.5, 2005.5]
    assert years("2004|2004.5|2004.5|2005", step=0.5) == [2004, 2004.5, 2005]
