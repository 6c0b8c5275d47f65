"""Each warning names the rows that were spoilt, and a sound census gives none."""

import numpy as np
import pandas as pd
import pytest

from ipmfit.census.model_use import ModelUse
from ipmfit.census.reading import read_census
from ipmfit.spec.census import CensusSpec

NA = np.nan
LOGS = {"size": "log(size)", "size_next": "log(size_next)"}


def sound_transitions():
    """Of 200 rows, the first 100 survive, every other one of those flowering; 60 die; 40 are recruits."""
    random, row = np.random.default_rng(0), np.arange(200)
    size = np.where(row < 160, random.lognormal(3, 0.4, 200), NA)
    flowering = np.where(row < 160, (row < 100) & (row % 2 == 0), NA)
    later = np.select(
        [row < 100, row < 160], [size * random.lognormal(0, 0.15, 200), NA], random.lognormal(1, 0.2, 200)
    )
    survival = np.where(row < 160, row < 100, NA)
    columns = {"id": row.astype(str), "year": 2001 + row % 3, "size": size, "size_next": later, "survival": survival}
    return pd.DataFrame(columns | {"flowering": flowering, "seeds": np.where(flowering == 1, 12, NA)})


def warned(source, monocarpic=False, **keys):
    """The positions in the source that each warning names."""
    census = read_census(CensusSpec(**keys), source, model=ModelUse(monocarpic=monocarpic))
    found = {code: (rows["row"] - 2).tolist() for code, rows in census.problems.groupby("code")}
    return {notice.code: found.get(notice.code) for notice in census.notices}


@pytest.mark.parametrize("columns", [{}, LOGS])
def test_a_sound_census_gives_no_warning(columns):
    assert warned(sound_transitions(), columns=columns) == {}


@pytest.mark.parametrize(
    ("position", "changes", "expected"),
    [
        (100, {"size_next": 20}, {"dead-with-size": [100]}),
        (1, {"size_next": NA}, {"survivor-without-size": [1]}),
        (1, {"survival": NA}, {"size-without-fate": [1]}),
        (1, {"size": NA}, {"recruit-with-fate": [1]}),
        (3, {"id": "0"}, {"repeated-id": [0, 3]}),
        (1, {"id": "102"}, {"dead-then-alive": [102]}),
        (160, {"id": "0"}, {"recruit-seen-before": [160]}),
        (0, {"seeds": NA}, {"incomplete-seeds": [0]}),
        (1, {"seeds": 3}, {"seeds-without-flowering": [1]}),
        (0, {"seeds": 999}, {"missing-code": [0]}),
        (1, {"size": 20, "size_next": 210}, {"size-jump": [1]}),
        (100, {"size": 2500}, {"size-jump": [100]}),
        (1, {"id": "03"}, {"similar-labels": [1, 3]}),
    ],
)
@pytest.mark.parametrize("columns", [{}, LOGS])
def test_a_spoilt_row_is_named(position, changes, expected, columns):
    source = sound_transitions()
    source.loc[position, list(changes)] = list(changes.values())
    found = warned(source, columns=columns)
    assert {code: rows for code, rows in found.items() if expected.get(code, True)} == {
        code: rows for code, rows in expected.items() if rows
    }


def test_a_change_of_unit_in_one_year():
    source = sound_transitions()
    source.loc[source["year"] == 2002, "size_next"] *= 2.54
    assert warned(source)["size-units"] == list(range(1, 100, 3))


def test_a_change_of_unit_in_sizes_that_come_as_logs():
    source = sound_transitions()
    source[["size", "size_next"]] = np.log(source[["size", "size_next"]]) + 2
    assert warned(source) == {}
    source.loc[source["year"] == 2002, "size_next"] += np.log(10)
    assert warned(source)["size-units"] == list(range(1, 100, 3))


def test_monocarps_that_survive_flowering():
    assert warned(sound_transitions(), monocarpic=True) == {"monocarp-survived": list(range(0, 100, 2))}


def test_flowering_that_is_one_or_blank():
    source = sound_transitions().replace({"flowering": {0: NA}})
    assert len(warned(source)["incomplete-flowering"]) == 110
    assert warned(source, columns={"flowering": "coalesce(flowering, 0)"}) == {}


def test_slips_in_texts_and_names():
    source = sound_transitions().assign(fate=["alive"] * 100 + ["dead"] * 59 + ["daed"] + [None] * 40)
    assert warned(source, columns={"survival": 'fate != "dead"'})["near-match"] == [159]
    assert "text-not-found" in warned(source, columns={"survival": 'fate != "D"'})
    assert warned(source, where='fate != "daed"')["filter-unknown"] == list(range(160, 200))
    assert list(warned(source.rename(columns={"seeds": "n"}), columns={"seed": "n"})) == ["unused-column"]


@pytest.mark.parametrize(
    ("rows", "code", "positions"),
    [
        ("a,n,1,1,1\na,n,2,,0\na,n,3,2,1", "dead-then-alive", [1]),
        ("a,n,1,1,1\nb,n,2,1,1", "lost-individuals", [0]),
        ("a,n,1,1,1\na,n,2,1,1\na,n,4,1,1", "census-gap", [1]),
        ("a,n,1,1,1\na,n,2,1,1\nb,s,1,1,1", "plot-ends", [2]),
        ("a,n,1,1,1\na,s,2,1,1\nb,n,2,1,1", "id-in-two-plots", [1]),
        ("a,n,1,1,1\na,n,2,1,", "size-without-fate", [1]),
        ("007,n,1,1,1\n7,n,2,1,1", "similar-labels", [0, 1]),
        ("a,n,2001-12-20,1,1\na,n,2003-01-04,1,1", "season-spans-years", [1]),
        ("a,n,1,1,1\na,n,2,1,1\nb,n,2", "too-few-cells", [2]),
        ("a,n,2001-03-01,1,1\na,n,2002-08-10,1,1", "uneven-interval", [0]),
        ("A-1,n,1,1,1\nA1,n,2,1,1", "similar-labels", [0, 1]),
        (
            "".join(f"{n},n,1,1,1\n{n},n,3,1,1\n" for n in range(10)) + "x,n,2,1,1",
            "partial-census",
            list(range(0, 20, 2)),
        ),
    ],
)
def test_warnings_about_sightings(write, rows, code, positions):
    assert warned([write("id,plot,year,size,alive\n" + rows)], layout="long")[code] == positions


def test_a_copy_of_a_file(write):
    text = sound_transitions().drop(columns="id").to_csv()
    assert list(warned([write(text), write(text, "census (copy).csv")])) == ["repeated-file"]


def test_a_code_for_the_sizes_that_also_erases_deaths():
    found = warned(sound_transitions().drop(columns=["flowering", "seeds"]), missing=["0"])
    assert found["answers-erased"] == list(range(100, 160))


def test_a_size_of_zero_that_may_mean_dead(write):
    assert warned([write("id,year,size\na,1,3\na,2,0\n")], layout="long") == {"zero-size": [1]}


def test_subplots_that_read_as_one_number(write):
    text = "size,size_next,survival,sub\n1,2,1,1.1\n1,2,1,1.2\n1,2,1,1.10\n"
    assert warned([write(text)], columns={"sub": "sub"}) == {"labels-as-numbers": [0, 2]}


def test_seeds_that_are_blank_in_a_census_with_no_flowering_column():
    source = sound_transitions().drop(columns="flowering")
    assert warned(source)["incomplete-seeds"] == [*range(1, 100, 2), *range(100, 160)]
    assert warned(source, columns={"flowering": "coalesce(seeds, 0) > 0"}) == {}


def test_flowering_that_was_recorded_for_survivors_only():
    source = sound_transitions()
    source.loc[100:, "flowering"] = NA
    assert warned(source) == {"incomplete-flowering": list(range(100, 160))}


def test_a_monocarp_that_flowered_needs_no_fate():
    source = sound_transitions()
    source.loc[source["flowering"] == 1, ["survival", "size_next"]] = NA
    assert warned(source, monocarpic=True) == {}
    assert warned(source) == {"unknown-fate": list(range(0, 100, 2))}


@pytest.mark.parametrize("name", ["size", "size_next"])
@pytest.mark.parametrize("log", ["log", "log10"])
def test_only_one_size_is_logged(name, log):
    assert warned(sound_transitions(), columns={name: f"{log}({name})"}) == {"size-scales": list(range(100))}


def test_a_change_of_unit_in_a_census_with_no_years():
    found = warned(sound_transitions().drop(columns="year"), columns={"size_next": "10 * size_next"})
    assert found["size-units"] == list(range(100))
    assert "size-scales" not in found


def test_seedlings_that_are_marked_a_step_late():
    assert warned(sound_transitions(), columns={"recruit": "row_number == 3"})["recruit-with-size"] == [1]


@pytest.mark.parametrize(
    ("tag", "code"), [("Total", "totals-as-data"), ("9.85121E+14", "rounded-ids"), (NA, "untagged")]
)
def test_odd_ids(tag, code):
    source = sound_transitions()
    source.loc[5, "id"] = tag
    assert warned(source) == {code: [5]}


def test_a_split_cell_in_a_row_whose_last_cell_is_empty(write):
    text = "size,size_next,survival,notes\n1,2,1,\n2,1,1,1,\n3,4,1,\n"
    assert warned([write(text)]) == {"extra-empty-cells": [1]}


def sound_sightings():
    """Twelve individuals in each of two sites, all seen in three years."""
    rows = [(f"{site}{n}", site, year, 5 + n) for year in (1, 2, 3) for site in "ns" for n in range(12)]
    return pd.DataFrame(rows, columns=["id", "site", "year", "size"])


def test_a_stray_row_that_makes_a_census():
    source = sound_sightings()
    assert warned(source, layout="long") == {}
    source.loc[len(source)] = ["n0", "n", 4, 5]
    assert warned(source, layout="long")["mass-loss"] == list(range(49, 72))


def test_a_site_that_was_skipped_and_is_not_mapped():
    source = sound_sightings().query("site == 'n' or year < 3")
    assert "plot-not-mapped" in warned(source, layout="long")
    assert "plot-not-mapped" not in warned(source, layout="long", columns={"plot": "site"})


def test_a_plot_that_is_renamed_or_mistyped():
    source = sound_sightings().rename(columns={"site": "plot"}).assign(alive=1)
    source.loc[71, ["size", "alive"]] = NA, 0
    renamed = source.assign(plot=source["plot"].mask((source["plot"] == "n") & (source["year"] > 1), "north"))
    assert warned(renamed, layout="long")["plot-ends"] == list(range(12))
    source.loc[48, "plot"] = "m"
    assert warned(source, layout="long")["plot-seen-once"] == [48]


@pytest.mark.parametrize(
    ("where", "expected"),
    [("row_number != 50", [48]), ("year < 3", None), ('site == "n"', None), ("size > 7", None)],
)
def test_a_filter_that_takes_out_single_sightings(where, expected):
    assert warned(sound_sightings(), layout="long", where=where).get("filter-splits-histories") == expected


@pytest.mark.parametrize(
    ("alive", "expected"),
    [
        ('status != "dead"', [1]),
        ('status == "ok"', [1]),
        ('not contains(status, "dead")', [1, 5]),
        ('ifelse(status == "missing", NA, status == "ok")', None),
    ],
)
def test_a_fate_that_was_not_observed(write, alive, expected):
    text = "id,year,size,status\na,1,1,ok\na,2,,Missing\nb,1,1,ok\nb,2,,dead\nc,1,1,ok\nc,2,,\n"
    assert warned([write(text)], layout="long", columns={"alive": alive}).get("assumed-fate") == expected


@pytest.mark.parametrize(
    ("status", "alive", "expected"),
    [
        ("Eaten", 'status != "dead"', [1]),
        ("Eaten", 'status in ["ok", "eaten"]', None),
        ("dormant", 'status != "dead"', None),
        ("ok", 'status != "dead"', None),
    ],
)
def test_a_second_word_for_dead(write, status, alive, expected):
    text = f"id,year,size,status\na,1,1,ok\na,2,,{status}\nb,1,1,ok\nb,2,,dead\n"
    assert warned([write(text)], layout="long", columns={"alive": alive}).get("assumed-fate") == expected


def test_dormancy_is_neither_an_assumed_fate_nor_a_missing_size(write):
    text, alive = "id,year,size,status\na,1,1,ok\na,2,,U\nb,1,1,ok\nb,2,,dead\n", {"alive": 'status != "dead"'}
    assert warned([write(text)], layout="long", columns=alive | {"dormant": 'status == "U"'}) == {}
    assert "assumed-fate" not in warned([write(text + "a,3,2,ok\n")], layout="long", columns=alive)


def test_a_column_of_fates_that_is_passed_over():
    source = sound_sightings().assign(dead=0)
    assert list(warned(source, layout="long")) == ["unused-column"]
    assert warned(source, layout="long", columns={"alive": "NA"}) == {}


def test_a_wide_column_with_no_year_in_it(write):
    file = write("size_1,size_2,fruits_1,fruits_2\n3,4,0,5\n")
    keys = {"layout": "wide", "years": [1, 2]}
    assert list(warned([file], columns={"seeds": "fruits_1"}, **keys)) == ["same-every-year"]
    assert warned([file], columns={"seeds": "fruits_{year}"}, **keys) == {}
