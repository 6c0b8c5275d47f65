"""What cells mean, and which ones stop the analysis."""

import io

import numpy as np
import openpyxl
import pandas as pd
import pytest

from ipmfit.census.problems import CensusFaults
from ipmfit.census.reading import read_table
from ipmfit.messages import InputError
from ipmfit.spec.census import TableSpec


def with_column(name, cells, separator=";", next_size="2"):
    header = ["id", "size_next", "survival", *dict.fromkeys(["size", name])]
    rows = [[f"p{n:02}", next_size, "1", *["1"] * (name != "size"), f'"{cell}"'] for n, cell in enumerate(cells)]
    return "\n".join(separator.join(row) for row in [header, *rows])


@pytest.mark.parametrize(
    ("cells", "keys", "sizes"),
    [
        (["1,234", "2,5"], {}, [1.234, 2.5]),
        (["1,234", "812.5"], {}, [1234, 812.5]),
        (["1.234", "812,5"], {}, [1234, 812.5]),
        (["1.234", "0.125"], {}, [1.234, 0.125]),
        (["1'234.5", "1e3", "−2", "１２"], {}, [1234.5, 1000, -2, 12]),
        (["1,234", "12"], {"decimal": "point"}, [1234, 12]),
        (["1,234", "12"], {"decimal": ","}, [1.234, 12]),
        (["1.234", "12"], {"decimal": "comma"}, [1234, 12]),
        (["1,5", "2.5"], {"decimal": "both"}, [1.5, 2.5]),
        (["-999,0", "2,5", "Eaten"], {"missing": [-999, "eaten"]}, [np.nan, 2.5, np.nan]),
        (["eaten", "4"], {"columns": {"size": 'ifelse(size == "eaten", 0, size)'}}, [0, 4]),
        (["eaten", "4"], {"where": 'size != "eaten" and size > 1'}, [4]),
        (["0", "1"], {"columns": {"size": "ifelse(size > 0, log(size), NA)"}}, [np.nan, 0]),
    ],
)
def test_numbers(read, cells, keys, sizes):
    np.testing.assert_array_equal(read(with_column("size", cells), **keys).transitions["size"], sizes)


def test_another_column_can_show_the_decimal_mark(read):
    assert read(with_column("size", ["1,234", "12"], next_size="2,5")).transitions["size"].tolist() == [1.234, 12]


@pytest.mark.parametrize(
    ("cells", "separator", "code"),
    [
        (["12", "1,234"], ",", "ambiguous-number"),
        (["12", "1.234"], ";", "ambiguous-number"),
        (["950", "1.234"], "\t", "ambiguous-number"),
        (["1.5", "1,234"], ",", "ambiguous-number"),
        (["1.5", "1,5", "2.5"], ";", "mixed-decimal-marks"),
    ],
)
def test_an_unclear_mark_stops_and_names_the_key(read, cells, separator, code):
    with pytest.raises(CensusFaults, match="`decimal: ") as raised:
        read(with_column("size", cells, separator))
    assert raised.value.problems[["code", "row"]].to_numpy().tolist() == [[code, 3]]


def test_all_faults_are_listed_at_once(read):
    text = """
        id,ht,size_next,survival,seeds
        a,dead,2,1,0
        b,0,2,1,0
        c,3,2,2,0
        d,3,2,1,-4
        e,-5,2,1,0
        f,3 cm,inf,1,0
        g,3,2,yes,0
    """
    with pytest.raises(CensusFaults, match="5 faults") as raised:
        read(text, columns={"size": "log(ht)"})
    assert sorted(map(tuple, raised.value.problems[["id", "row", "code"]].to_numpy())) == [
        ("a", 2, "text-in-numbers"),
        ("b", 3, "not-finite"),
        ("c", 4, "not-0-or-1"),
        ("d", 5, "negative-count"),
        ("e", 6, "not-finite"),
        ("f", 7, "not-finite"),
        ("f", 7, "text-in-numbers"),
    ]


def test_f_alone_is_not_taken_for_false(read):
    with pytest.raises(CensusFaults, match='flowering == "F"'):
        read(with_column("flowering", ["F", ""]))


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["1.5", "2", "nd"], [1.5, 2, None]),
        (["Yes", "no", ""], [1, 0, None]),
        (["007", "7", "12"], ["007", "7", "12"]),
        (["Wet", "wet ", "wet", "dry", "NA"], ["wet", "wet", "wet", "dry", None]),
        (["N", "P", "none"], ["N", "P", "none"]),
        (["+", "-"], ["+", "-"]),
    ],
)
def test_covariates_keep_their_kind(read, cells, values):
    got = read(with_column("x", cells), wanted=["x", "absent"]).transitions["x"]
    assert [None if pd.isna(value) else value for value in got] == values


def test_a_stray_word_does_not_turn_a_covariate_into_groups(read):
    text = with_column("x", ["1", "2", "4a"])
    with pytest.raises(CensusFaults, match=r"`4a`(.|\n)*text\(x\)"):
        read(text, wanted=["x"])
    assert read(text, columns={"x": "text(x)"}).transitions["x"].tolist() == ["1", "2", "4a"]


def test_a_missing_code_does_not_erase_a_tag(read):
    rows = read("id,size,size_next,survival\n999,999,2,1\n,1,2,1\n", missing=[999]).transitions
    assert rows["id"].tolist() == ["999", "census.csv:3"]
    np.testing.assert_array_equal(rows["size"], [np.nan, 1])


def test_a_repeated_header_stops_only_if_it_is_used_and_differs(read):
    text = "ht,ht,size_next,size_next,survival,note,note\n1,2,3,3,1,a,b\n"
    with pytest.raises(InputError, match="ht#2"):
        read(text, columns={"size": "ht"})
    assert read(text, columns={"size": "`ht#2` * 10"}).transitions["size"].tolist() == [20]


def test_a_header_needs_no_backticks_when_it_stands_alone(read):
    census = read(
        "Height (cm),size_next,survival,n\n4,5,1,3\n",
        columns={"size": "height (cm)", "seeds": "n", "flowering": "seeds > 0"},
    )
    assert census.transitions[["size", "flowering"]].to_numpy().tolist() == [[4, 1]]


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ({}, "size_next: sizeNext, survival: surv"),
        (
            {"columns": {"size_next": "sizNext"}},
            "columns.size_next: there is no header `sizNext`.*\nDid you mean `sizeNext`",
        ),
        ({"columns": {"row": "size"}}, "of their own"),
        ({"layout": "wide"}, "`years`"),
        ({"columns": {"size": "size_{year}"}}, "layout: wide"),
        ({"columns": {"size_next": "sizeNext", "survival": "surv"}, "where": "size > 9"}, "no rows are left"),
    ],
)
def test_mistakes_in_the_analysis_file(read, keys, said):
    with pytest.raises(InputError, match=said):
        read("size,sizeNext,surv\n1,2,1\n", **keys)


def test_a_second_table(write):
    path = write("Tray,sown,up,depth\n01,50,12,2\n02,50,NA,4\n03,0,0,4\n")
    table = read_table(TableSpec(columns={"share": "up / sown"}, where="sown > 0"), [path], wanted=["tray", "depth"])
    assert table.rows[["id", "tray", "depth", "row"]].to_numpy().tolist() == [
        ["census.csv:2", "01", 2, 2],
        ["census.csv:3", "02", 4, 3],
    ]
    np.testing.assert_array_equal(table.rows["share"], [0.24, np.nan])
    assert table.accounting["rows"].tolist() == [2, 1, 1]


def test_dead_is_no_size_even_in_a_year_that_holds_nothing_else(read):
    with pytest.raises(CensusFaults, match=r'`alive: h\{year} != "dead"`'):
        read("h1,h2\n5,dead\n6,\n", layout="wide", years=[1, 2], columns={"size": "h{year}"})


def test_a_formula_that_was_never_calculated_is_not_a_blank(read):
    book, file = openpyxl.Workbook(), io.BytesIO()
    for row in (["size", "size_next", "survival"], [1, 2, 1], [1, "=A3*2", 1]):
        book.active.append(row)
    book.save(file)
    with pytest.raises(InputError, match=r"formula with no saved value.*row 3"):
        read(file.getvalue())
