"""Formulas describe the same models as in R, or are refused with advice that works."""

import subprocess

import numpy as np
import pandas as pd
import pytest
from models import as_rows
from project import need

from ipmfit.messages import InputError
from ipmfit.rates.choosing import fit_rate
from ipmfit.rates.rows import CENSUS
from ipmfit.spec.rates import FitSpec

AGREED = [
    "height + -1",
    "height - (light - 1) + 0",
    "height + (light - 1)",
    "0 + site + aspect + height",
    "0 + height:site + aspect",
    "0 + height + height:site",
    "0 + height:light + height:site",
    "height:light + height:site",
    "height:site + height:aspect",
    "height + site:aspect",
    "site:aspect - 1",
    "site * aspect * height - site:aspect",
    "site * height - height",
    "site + site:light + aspect:light",
    "height:burnt",
    "burnt + height:burnt",
    "burnt * height",
    "burnt - 1",
    "burnt:site",
    "0 + site + burnt",
    "I(light > 2) + light:I(light > 2)",
    "height:I(light > 2)",
    "poly(height, 2) - 1",
    "poly(height, 3):site",
    "ns(height, df = 3) - 1",
    "ns(height, 2):burnt",
    "ns(height, 1)",
    "site/height",
    "site/aspect/height",
    "(site + aspect)/height",
    "light + height %in% site",
    "(height + light + site)^2",
    "height * (light + 1)",
    "height:(light + 1)",
    "height * offset(light)",
    "height + offset(light) + offset(light)",
    "height + I(height^2) - I(height ^ 2)",
    "as.factor(year) * height",
]
# Each with the advice that it gets, and the formula that follows the advice.
REFUSED = [
    (".", "Name the terms", "height"),
    ("height - offset(light)", r"\+ offset\(-light\)", "height + offset(-light)"),
    ("height + light:offset(height)", r"offset\(a \* b\)", "height + offset(light * height)"),
    ("1 * height", "Leave the number out", "height"),
    ("height/light", r"I\(height/light\)", "I(height/light)"),
    ("height/10", r"I\(height/10\)", "I(height/10)"),
    ("year/height", r"C\(year\)/height", "C(year)/height"),
    ("(height + light)^0.5", r"I\(\(height \+ light\)\^0.5\)", "I((height + light)^0.5)"),
    ("height + I(2 * height)", "Remove it", "height"),
    ("I(2 * height) + s(height)", "remove the terms that repeat it", "s(height)"),
    ("(height | year)", "needs the term `height`", "height + (height | year)"),
    ("height + (1 | year) + (height | year)", "Write one term", "height + (height | year)"),
    ("year + (year | year)", r"Use `\(1 \| year\)`", "year + (1 | year)"),
    ("height + (1 | id)", r"Remove `\(1 \| id\)`", "height"),
    ("s(height, by = site)", r"habitat \+ s\(size\):habitat", "site + s(height):site"),
    ('s(year, bs = "re")', r"\(1 \| year\)", "(1 | year)"),
    ("bs(height, 4)", r"ns\(size, 4\)", "ns(height, 4)"),
    ("te(height, light)", r"ns\(size, 3\) \* rain", "ns(height, 3) * light"),
    ("s(height, light)", r"s\(size\) \+ s\(rain", "s(height) + s(light, k = 6)"),
    ("s(year, k = 6)", r"Write `s\(year\)`", "s(year)"),
]


def shrubs(rows=240):
    random = np.random.default_rng(1)
    columns = {name: random.uniform(1, 4, rows) for name in ("y", "height", "light")}
    columns |= {"site": random.choice(list("abc"), rows), "aspect": random.choice(["north", "south"], rows)}
    return pd.DataFrame(columns).assign(burnt=random.random(rows) < 0.4, year=random.integers(2001, 2005, rows))


def fit(terms):
    spec = FitSpec.model_construct(fit=f"y ~ {terms}", family="normal")  # so that the parser's faults come as they are
    return fit_rate("y", spec, CENSUS, as_rows(shrubs()), library=False)


def matrices_of_r(formulas, folder):
    """For each formula, R's offset and its model matrix."""
    shrubs().replace({"burnt": {True: "TRUE", False: "FALSE"}}).to_csv(folder / "shrubs.csv", index=False)
    (folder / "formulas.txt").write_text("\n".join(formulas) + "\n")
    script = """library(splines); shrubs <- read.csv("shrubs.csv"); formulas <- readLines("formulas.txt")
    for (i in seq_along(formulas)) {
      frame <- model.frame(as.formula(paste("y ~", formulas[i])), shrubs)
      offset <- if (is.null(model.offset(frame))) 0 else model.offset(frame)
      write.csv(cbind(offset, model.matrix(terms(frame), frame)), paste0(i, ".csv"), row.names = FALSE)
    }"""
    subprocess.run([need("Rscript"), "-e", script], cwd=folder, check=True)
    tables = [pd.read_csv(folder / f"{number}.csv").to_numpy() for number in range(1, len(formulas) + 1)]
    return {formula: (table[:, 0], table[:, 1:]) for formula, table in zip(formulas, tables, strict=True)}


@pytest.fixture(scope="module")
def from_r(tmp_path_factory):
    return matrices_of_r(AGREED, tmp_path_factory.mktemp("r"))


@pytest.mark.parametrize("terms", AGREED)
def test_columns_span_those_of_model_matrix(from_r, terms):
    offset, theirs = from_r[terms]
    observed = fit(terms).observed
    ours = observed.matrices[0]
    ranks = [np.linalg.matrix_rank(matrix, tol=1e-8) for matrix in (ours, theirs, np.hstack([ours, theirs]))]
    assert ranks == [ours.shape[1]] * 3
    assert observed.offset == pytest.approx(offset)


@pytest.mark.parametrize(("terms", "advice", "mended"), REFUSED)
def test_a_refusal_has_advice_that_works(terms, advice, mended):
    with pytest.raises(InputError, match=advice):
        fit(terms)
    assert np.isfinite(fit(mended).estimate).all()


@pytest.mark.parametrize(
    ("terms", "names"),
    [
        ("burnt * height", ["Intercept", "burnt", "height", "burnt:height"]),
        ("I(light > 2)", ["Intercept", "I(light > 2)"]),
        ("burnt + height:burnt", ["Intercept", "burnt", "height:burnt[FALSE]", "height:burnt[TRUE]"]),
    ],
)
def test_a_logical_term_names_its_levels_only_where_both_have_a_coefficient(terms, names):
    assert fit(terms).rate.terms[0] == names
