"""Files that R itself has written."""

import subprocess

import numpy as np
import pytest

from ipmfit.census.formats.opening import open_sheets
from ipmfit.census.reading import read_census
from ipmfit.messages import InputError
from ipmfit.spec.census import CensusSpec, TableSpec
from tests.project import need

SCRIPT = r"""
Sys.setenv(TZ = "Europe/Berlin")
d <- data.frame(id = as.character(1:3), size = c(1.5, NA, 3), size_next = sort(c(4, 2, 3)))
d$survival <- factor(c(1, 1, 0))
d$year <- as.POSIXct(c("2001-01-01", "2001-04-01", NA))
d$zoned <- as.POSIXct("2001-12-31 23:30", tz = "America/Lima")
d$parts <- as.POSIXlt(c("2001-01-01", "2001-04-01", NA))
d$day <- as.Date("1969-12-31") + 0:2
d$dose <- factor(c(10, 2, NA), levels = c(10, 2))
d$grazed <- c(TRUE, NA, FALSE)
d$site <- c(iconv("For\u00eat", "UTF-8", "latin1"), "a 'b'?\\\u0142", "")
d$tag <- structure(readBin(as.raw(c(1, 0, 0, 0, 0, 0, 32, 0, 7, rep(0, 14), 128)), "double", 3), class = "integer64")
d$scaled <- scale(1:3)
d$both <- cbind(low = 1:3, high = 4:6)
d$codes <- list(c(1, 60), NULL, "D")
d$inner <- data.frame(x = 7:9)
compiled <- compiler::cmpfun(function(x, ...) { for (i in x) if (i > 1) return(function(y) sum(y, i)); x[[1]] })
model <- glm(size_next ~ size, data = d[c("size", "size_next")])
others <- list(as.raw(1:3), 1i, new.env(), quote(a + b), sum, sd, asNamespace("stats"), getClass("numeric"))
names <- c("compiled", "model", "others", "d")
save(list = names, file = "xdr.rda")
save(list = names, file = "ascii.rda", ascii = TRUE)
save(list = names, file = "old.rda", version = 2)
writeBin(serialize(d, NULL, xdr = FALSE), "native.rds")
saveRDS(list(census = d), "list.rds")
saveRDS(sd, "function.rds")
"""
CELLS = {
    "id": ["1", "2", "3"],
    "size": [1.5, None, 3],
    "size_next": [2, 3, 4],
    "survival": ["1", "1", "0"],
    "year": ["2001-01-01", "2001-04-01", None],
    "zoned": ["2001-12-31"] * 3,
    "parts": ["2001-01-01", "2001-04-01", None],
    "day": ["1969-12-31", "1970-01-01", "1970-01-02"],
    "dose": ["10", "2", None],
    "grazed": ["true", None, "false"],
    "site": ["Forêt", "a 'b'?\\ł", ""],
    "tag": [2**53 + 1, 7, None],
    "scaled": [-1, 0, 1],
    "both.low": [1, 2, 3],
    "both.high": [4, 5, 6],
    "codes": ["1, 60", None, "D"],
    "inner.x": [7, 8, 9],
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("r")
    (folder / "write.R").write_text(SCRIPT)
    subprocess.run([need("Rscript"), "write.R"], cwd=folder, check=True)
    return folder


@pytest.mark.parametrize("name", ["xdr.rda", "ascii.rda", "old.rda", "native.rds", "list.rds"])
def test_every_kind_of_column_is_read_whatever_else_the_file_holds(folder, name):
    (sheet,) = open_sheets(TableSpec(), [folder / name], ())
    assert dict(zip(sheet.headers.names, (column.to_pylist() for column in sheet.columns), strict=True)) == CELLS


def test_factors_stay_factors_unless_they_are_fates(folder):
    rows = read_census(CensusSpec(columns={"id": "tag"}), [folder / "xdr.rda"], wanted=["dose", "grazed"]).transitions
    rows = rows.sort_values("row")
    assert rows["id"].tolist()[:2] == ["9007199254740993", "7"]
    assert rows["dose"].cat.categories.tolist() == ["10", "2"]
    assert rows["grazed"].dtype == "boolean"
    np.testing.assert_array_equal(rows[["survival", "year"]], [[1, 2001], [1, 2001], [0, np.nan]])


def test_a_file_without_data_or_cut_short_is_refused(folder, write):
    with pytest.raises(InputError, match="no data frame"):
        open_sheets(TableSpec(), [folder / "function.rds"], ())
    whole = (folder / "native.rds").read_bytes()
    for length in range(20, len(whole), 37):
        with pytest.raises(InputError, match="cannot be read"):
            open_sheets(TableSpec(), [write(whole[:length])], ())
