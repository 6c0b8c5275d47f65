import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from models import as_rows

from ipmfit.messages import InputError
from ipmfit.rates.groups import split
from ipmfit.rates.rows import CENSUS, POOLED, Rows


def groups_of(by, second=None, **columns):
    tables = {CENSUS: as_rows(pd.DataFrame(columns))} | ({"trial": Rows(pd.DataFrame(second))} if second else {})
    return split(tables, by)


@given(st.lists(st.tuples(st.sampled_from("abc"), st.integers(2000, 2003)), min_size=1))
def test_each_row_is_in_the_one_group_of_its_values(rows):
    sites, years = zip(*rows, strict=True)
    groups, notices = groups_of(("site", "year"), site=sites, year=years)
    assert [group.name for group in groups] == [f"{site}, {year}" for site, year in sorted(set(rows))]
    for group in groups:
        levels = (group.levels["site"], group.levels["year"])
        assert list(group.tables[CENSUS].frame.index) == [index for index, row in enumerate(rows) if row == levels]
        assert len(group.tables[POOLED]) == len(rows)
    assert not notices


def test_numbered_groups_are_in_the_order_of_their_numbers():
    assert [group.name for group in groups_of(("plot",), plot=[10, 9, 2.5])[0]] == ["2.5", "9", "10"]


def test_rows_in_no_group_are_located():
    groups, (notice,) = groups_of(("site",), site=["a", None, "b"])
    assert [group.name for group in groups] == ["a", "b"]
    assert notice.code == "no-group"
    assert "census.csv, row 3" in notice.finding


def test_second_table_is_split_if_it_has_the_column_and_shared_if_not():
    trial = groups_of(("site",), {"site": ["A", "b", "a"], "x": [1, 2, 3]}, site=["a", "b"])[0][0].tables["trial"]
    assert (list(trial.frame["x"]), trial.shared) == ([1, 3], False)
    shared = groups_of(("site",), {"x": [1, 2, 3]}, site=["a", "b"])[0][0].tables["trial"]
    assert (list(shared.frame["x"]), shared.shared) == ([1, 2, 3], True)


@pytest.mark.parametrize(
    ("by", "columns", "said"),
    [
        (("sight",), {"site": ["a"]}, "Did you mean `site`"),
        (("site",), {"site": np.arange(1001)}, "1,001 groups"),
        (("site",), {"site": [np.nan]}, "0 groups"),
        (("site", "plot"), {"site": ["a, b", "a"], "plot": ["c", "b, c"]}, "same name"),
    ],
)
def test_refusals(by, columns, said):
    with pytest.raises(InputError, match=said):
        groups_of(by, **columns)


def burning(plot):
    """Two plots burn in alternate years. The last two rows are recruits of 2001, seen in 2002."""
    columns = {"plot": plot, "year": [2001] * 6, "recruit": [False] * 4 + [True] * 2}
    return groups_of(("burnt",), **columns, burnt=[1, 1, 0, 0, 0, 1], burnt_next=[0, 0, 1, 1, 0, 1])


def test_recruits_go_with_the_seeds_where_a_plot_changes_its_group():
    (unburnt, burnt), notices = burning(list("aabbab"))
    assert [list(group.tables[CENSUS].frame.index) for group in (unburnt, burnt)] == [[2, 3, 5], [0, 1, 4]]
    assert "2 recruits are counted" in notices[0].finding


def test_groups_that_change_within_a_plot_are_warned_of():
    assert [notice.code for notice in burning(["a"] * 6)[1]] == ["group-changes"]
