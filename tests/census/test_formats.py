"""One small census, saved in many ways, has to give the same transitions."""

import bz2
import gzip
import io
import lzma
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
import rdata
import xlsxwriter

from ipmfit import limits
from ipmfit.census.reading import read_census
from ipmfit.messages import InputError
from ipmfit.spec.census import CensusSpec

CLEAN = """id,plot,size,size_next,survival
007,Forêt,1.5,2.25,1
1E5,Forêt,950,1234.5,1
7,Pré,3,,0
8,Pré,,0.5,
"""
FRAME = pd.DataFrame(
    {
        "id": ["007", "1E5", "7", "8"],
        "plot": ["Forêt", "Forêt", "Pré", "Pré"],
        "size": [1.5, 950, 3, np.nan],
        "size_next": [2.25, 1234.5, np.nan, 0.5],
        "survival": [1, 1, 0, np.nan],
    }
)
LINES = CLEAN.splitlines()
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")
ROWS = [list(FRAME), *FRAME.astype(object).where(FRAME.notna(), None).to_numpy().tolist()]


def assert_clean(census):
    pd.testing.assert_frame_equal(census.transitions[list(FRAME)].astype({"plot": "str"}), FRAME)
    assert census.transitions["recruit"].tolist() == [False, False, False, True]


def xlsx(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(saved := io.BytesIO())
    return saved.getvalue()


def ods(rows):
    def cell(value):
        if isinstance(value, float):
            return f'<table:table-cell office:value-type="float" office:value="{value}"/>'
        text = f'<table:table-cell office:value-type="string"><text:p>{value}</text:p></table:table-cell>'
        return "<table:table-cell/>" if value is None else text

    body = "".join(f"<table:table-row>{''.join(map(cell, row))}</table:table-row>" for row in rows)
    with zipfile.ZipFile(saved := io.BytesIO(), "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest:manifest/>")
        table = f'<table:table table:name="census">{body}</table:table>'
        archive.writestr("content.xml", f"<office:document-content>{table}</office:document-content>")
    return saved.getvalue()


SAVED = {
    "clean": CLEAN,
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")},
    "one stray byte": CLEAN.encode().replace("é".encode(), b"\xe9", 1),
    "separate accents": CLEAN.replace("é", "e\u0301", 1),
    "crlf": CLEAN.replace("\n", "\r\n").encode(),
    "cr": CLEAN.replace("\n", "\r").encode(),
    "no last line end": CLEAN.rstrip(),
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "semicolons": CLEAN.replace(",", ";"),
    "sep line": "sep=;\n" + EUROPEAN,
    "decimal commas": EUROPEAN,
    "thousands, points": EUROPEAN.replace("1234,5", "1.234,5"),
    "thousands, spaces": EUROPEAN.replace("1234,5", "1\xa0234,5"),
    "thousands, commas": CLEAN.replace("1234.5", '"1,234.5"'),
    "quoted": "\n".join(", ".join(f'"{cell}"' for cell in line.split(",")) for line in LINES),
    "write.table": "id plot size size_next survival\n"
    + "\n".join(f'"{n}" ' + " ".join(cell or "NA" for cell in line.split(",")) for n, line in enumerate(LINES[1:])),
    "title": "Size and survival, by plot\nPlot,all\n\n" + CLEAN,
    "padding": CLEAN.replace("\n7,", "\n\n ,,,,\nNA,NA,NA,NA,NA\n7,") + ",,,,\n\n",
    "index": "\n".join(f"{n or ''},{line}" for n, line in enumerate(LINES)),
    "trailing separator": "\n".join([LINES[0], *(line + "," for line in LINES[1:])]),
    "headers": CLEAN.replace(LINES[0], " ID , Plot,SIZE ,Size Next,Survival"),
    "units": CLEAN.replace(LINES[0], LINES[0] + "\n,,(cm),cm,0/1"),
    "header again": CLEAN.replace("\n7,", f"\n{LINES[0]}\n7,"),
    "totals": CLEAN + "Total,,954.5,1237.25,2\nSizes are in cm\n",
    "comment": CLEAN.replace("\n7,", "\n#9,Pré,3,4,1\n7,"),
    "yes and no": CLEAN.replace(",1\n", ", Yes\n").replace(",0\n", ",no\n"),
    "true and false": CLEAN.replace(",1\n", ",T\n").replace(",0\n", ",F\n"),
    "alive and dead": CLEAN.replace(",1\n", ",ALIVE\n").replace(",0\n", ",dead\n"),
    **{f"missing {code}": CLEAN.replace(",,", f",{code},") for code in ("NA", "n/a", "#N/A", ".", "-", "?", "nd")},
    "gzip": gzip.compress(CLEAN.encode(), mtime=0),
    "bzip2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode()),
    "parquet": FRAME.to_parquet(),
    "xlsx": xlsx(notes=[["Counted in June"]], empty=[], data=[["Census"], [], *ROWS]),
    "xlsx, number as text": xlsx(data=[[{1234.5: "1.234,5"}.get(cell, cell) for cell in row] for row in ROWS]),
    "ods": ods(ROWS),
}


@pytest.mark.parametrize("way", SAVED)
def test_every_way_of_saving_gives_the_same_census(read, way):
    assert_clean(read(SAVED[way]))


def test_r_files_and_data_frames(tmp_path):
    frame = FRAME.astype({"plot": "category", "survival": "boolean", "id": object})
    rdata.write_rds(tmp_path / "a.rds", frame)
    rdata.write_rda(tmp_path / "a.rda", {"census": frame, "rain": pd.DataFrame({"mm": [1.0]})})
    for source in ([tmp_path / "a.rds"], [tmp_path / "a.rda"], frame, FRAME.set_index("id")):
        assert_clean(read_census(CensusSpec(), source))


def test_rows_are_numbered_as_a_spreadsheet_shows_them_and_all_are_accounted_for(read):
    census = read('A title\n\nid,size,size_next,survival,note\na,1,2,1,"two\nlines"\n\n#b,1,2,1,\nc,3,,0,\n')
    assert census.transitions["row"].tolist() == [4, 7]
    assert dict(census.accounting[["reason", "rows"]].to_numpy()) == {
        "a transition or a recruit": 2,
        "header, or above it": 3,
        "blank": 1,
        "commented out with #": 1,
    }
    assert census.problems[["code", "row"]].to_numpy().tolist() == [["commented-rows", 6]]


def test_tags_may_start_with_a_hash(read):
    assert len(read("id,size,size_next,survival\n#1,1,2,1\n#2,1,2,1\n").transitions) == 2
    assert len(read("id,size,size_next,survival\n#1,1,2,1\n2,1,2,1\n", comments=False).transitions) == 2


def test_a_code_page_is_found_from_the_headers_that_the_analysis_names(read):
    text = "рост,size_next,survival,plot\n1,2,1,луг\n".encode("cp1251")
    census = read(text, columns={"size": "рост"})
    assert census.transitions["plot"].tolist() == ["луг"]
    assert [notice.code for notice in census.notices] == ["encoding"]
    assert read(text, columns={"size": "рост"}, encoding="cp1251").notices == []


def test_a_header_of_two_rows(read):
    text = ",2001,,2002,\nid,ht,fl,ht,fl\na,1,0,2,1\n"
    census = read(text, layout="wide", years=[2001, 2002], header_row=[1, 2], columns={"size": "{year} ht"})
    assert census.transitions[["size", "size_next"]].to_numpy().tolist() == [[1, 2]]


def test_sheets_that_could_be_copies_need_a_choice(read):
    book = xlsx(raw=ROWS[:2], corrected=ROWS)
    with pytest.raises(InputError, match=r"corrected, raw.*\n.*`sheet: "):
        read(book)
    assert_clean(read(book, sheet="Corrected"))
    with pytest.raises(InputError, match="Did you mean `corrected`"):
        read(book, sheet="corected")


def test_a_sheet_for_each_year(read):
    book = xlsx(**{"2001": [["id", "size"], [7, 1.5]], "2002": [["size", "id"], [2.5, "7"]], "key": [["id"], ["x"]]})
    rows = read({"book.xlsx": book}, layout="long").transitions
    assert rows[["id", "year", "size", "size_next", "file"]].to_numpy().tolist() == [
        ["7", 2001, 1.5, 2.5, "book.xlsx[2001]"]
    ]


@pytest.mark.parametrize(
    ("content", "said"),
    [
        (b"", "empty"),
        (LINES[0], "no rows of data"),
        (b"%PDF-1.7\n", "not a table"),
        (b"PK\x03\x04 cut short", "workbook"),
        (SAVED["gzip"][:-12], "compressed"),
        (CLEAN.replace("2.25", "2,25"), r"more cells than the header \(census.csv, row 2\)"),
        (CLEAN.replace("950", '"950').replace(",3,", ',3",'), "row 3: a quotation mark"),
        ('size,size_next,survival,note\n1,2,1,"\n3,4,1,"\n5,6,1,\n', "row 2: a quotation mark"),
        ('size,size_next,survival,note\n1,2,1,"tall\n3,4,1,\n', "row 2: a quotation mark"),
        (xlsx(data=[*ROWS, ["9", "Pré", "#DIV/0!", 1, 1]]), "`#DIV/0!`.*row 6"),
    ],
    ids=range(10),
)
def test_broken_files_are_refused(read, content, said):
    with pytest.raises(InputError, match=said):
        read(content)


@pytest.mark.parametrize("way", ["gzip", "bzip2", "xz", "xlsx", "ods", "parquet"])
def test_files_that_unpack_past_the_limit_are_refused(read, monkeypatch, way):
    text, many = (CLEAN * 2000).encode(), ROWS + ROWS[1:] * 300
    packers = {"gzip": gzip.compress, "bzip2": bz2.compress, "xz": lzma.compress}
    others = {
        "xlsx": lambda: xlsx(data=many),
        "ods": lambda: ods(many),
        "parquet": pd.concat([FRAME] * 2000).to_parquet,
    }
    content = packers[way](text) if way in packers else others[way]()
    monkeypatch.setattr(limits, "UNPACKED_BYTES", 100_000)
    with pytest.raises(InputError, match="limit"):
        read(content)


def test_a_stray_cell_in_the_far_corner_does_not_fill_the_memory(read):
    book = openpyxl.Workbook()
    book.active["A1"], book.active["XFD1048576"] = "id", "x"
    book.save(saved := io.BytesIO())
    with pytest.raises(InputError, match="limit"):
        read(saved.getvalue())


def test_a_cell_merged_down_a_column_holds_for_its_rows(read):
    book = openpyxl.load_workbook(io.BytesIO(xlsx(data=ROWS)))
    book.active.merge_cells("B2:B3")
    book.save(saved := io.BytesIO())
    assert_clean(read(saved.getvalue()))


def test_no_sheet_is_passed_over_in_silence(read):
    accounting = read(SAVED["xlsx"]).accounting.groupby("file")["rows"].sum()
    assert accounting.to_dict() == {"census.csv[data]": 7, "census.csv[notes]": 1}
    with pytest.raises(InputError, match=r"no header `id` in census.csv\[2002\]"):
        read(xlsx(**{"2001": [["id", "size"], [1, 1]], "2002": [["tag", "ht"], [1, 2]]}), layout="long")


def test_a_comma_in_a_last_note_is_mended_but_a_decimal_comma_in_every_row_is_not(read):
    census = read("size,size_next,survival,note\n1,2,1,tall, leaning\n3,4,1,\n", wanted=["note"])
    assert (census.transitions["note"][0], census.notices[0].code) == ("tall, leaning", "cells-joined")
    with pytest.raises(InputError, match="more cells"):
        read("id,size,size_next,survival\n1,2,5,3,1\n2,4,5,6,1\n")


def test_a_site_is_not_taken_for_a_row_of_totals(read):
    text = "plot,size,size_next,survival\n" + "WIN,1,2,1\n" * 8 + "SUM,1,2,1\n" * 2
    assert len(read(text).transitions) == 10


def ods_with(old, new):
    with zipfile.ZipFile(io.BytesIO(SAVED["ods"])) as source, zipfile.ZipFile(saved := io.BytesIO(), "w") as target:
        for name in source.namelist():
            text = source.read(name).decode()
            for one, other in zip(old, new, strict=True):
                text = text.replace(one, other, 1)
            target.writestr(name, text)
    return saved.getvalue()


def test_a_cell_merged_down_a_column_of_an_ods_file(read):
    cell = '<table:table-cell office:value-type="string"><text:p>Forêt</text:p></table:table-cell>'
    merged = cell.replace(">", ' table:number-rows-spanned="2">', 1)
    assert_clean(read(ods_with([cell, cell], [merged, "<table:covered-table-cell/>"])))


@pytest.mark.parametrize(
    ("rest", "said"),
    [
        ('office:value-type="string" office:string-value=""><text:p>#DIV/0!</text:p></table:table-cell>', "#DIV/0!"),
        ('office:value-type="float" office:value="0"><text:p>Err:502</text:p></table:table-cell>', "Err:502"),
        ("/>", "formula with no saved value"),
    ],
)
def test_a_formula_without_a_number_in_an_ods_file_is_neither_blank_nor_zero(read, rest, said):
    with pytest.raises(InputError, match=f"{said}.*row 2"):
        read(ods_with(['office:value-type="float" office:value="2.25"/>'], [f'table:formula="of:=1/0" {rest}']))


def test_error_cells_of_an_xls_file(read):
    with pytest.raises(InputError, match=r"`#DIV/0!`, `#VALUE!`.*rows 3-4"):
        read(Path(__file__).with_name("error-cells.xls").read_bytes())


def test_the_zeros_that_xlsxwriter_saves_for_formulas_are_not_values(read):
    def written(*values):
        with xlsxwriter.Workbook(saved := io.BytesIO()) as book:
            sheet = book.add_worksheet()
            sheet.write_row(0, 0, ["size", "size_next", "survival"])
            for row, value in enumerate(values, 1):
                sheet.write_row(row, 0, [1, 2])
                sheet.write_formula(row, 2, "=B2>0", None, value)
        return saved.getvalue()

    with pytest.raises(InputError, match=r"`survival` has a formula with no saved value.*rows 2-3"):
        read(written(0, 0))
    assert read(written(1, 0)).transitions["survival"].tolist() == [1, 0]


def test_sheets_may_be_named_differently_each_year(read):
    first, second = [["id", "size"], [7, 1.5]], [["id", "size"], [7, 2.5]]
    one_book = read({"a.xlsx": xlsx(**{"Census 2001": first, "2002 data": second})}, layout="long")
    books = {"2001.xlsx": xlsx(plants=first, copy=first), "2002.xlsx": xlsx(Sheet1=second, copy=first)}
    for census in (one_book, read(books, layout="long", sheet=["plants", "Sheet1"])):
        assert census.transitions[["year", "size", "size_next"]].to_numpy().tolist() == [[2001, 1.5, 2.5]]
    with pytest.raises(InputError, match="no sheet `plnts`"):
        read(books, layout="long", sheet=["plnts", "copy"])
