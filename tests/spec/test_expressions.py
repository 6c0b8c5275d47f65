"""The expression language: its syntax, its meaning, and that it can do nothing else."""

import math
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ipmfit import limits
from ipmfit.messages import InputError
from ipmfit.spec.evaluation import Text, evaluate
from ipmfit.spec.expressions import COMPARISONS, FUNCTIONS, names, parse, source

NA = math.nan
VALUES = {
    "x": np.array([1, 4, NA]),
    "leaf area": np.array([2.0, 3.0, 5.0]),
    "fate": Text(np.array([0, 1, -1]), ("Alive", " dead")),
}


def lookup(node):
    if node.name not in VALUES:
        raise InputError("no such name.")
    return VALUES[node.name]


def value(text):
    return evaluate(parse(text), lookup)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1 + 2 * 3", 7),
        ("(1 + 2) * 3", 9),
        ("7 - 2 - 1", 4),
        ("8 / 4 / 2", 1),
        ("2 * 3^2", 18),
        ("2 * 3**2", 18),
        ("2^3^2", 512),
        ("-2^2", -4),
        ("2^-1 * 4", 2),
        ("1 - -1", 2),
        ("1 + 1 == 2", 1),
        ("not 1 == 2", 1),
        ("not 0 and 0", 0),
        ("1 or 0 and 0", 1),
        ("1 + 1 in [3, 1 + 1]", 1),
        ("2 not in [1, 2]", 0),
        ("(2 > 1) + TRUE", 2),
        ("1e-2 + .5 + 2.", 2.51),
        ("log(exp(2)) + log10(1000) + log1p(0) + sqrt(16) + abs(-1)", 10),
        ("logistic(log(3))", 0.75),
        ("logistic(-1e9) + logistic(1e9)", 1),
        ("min(3, 1, 2) + max(3, 5)", 6),
        ("round(0.5) + round(1.5)", 2),
        ("sign(-3) + 2 * sign(0) + 4 * sign(0.1)", 3),
        ("pnorm(1.959963985)", 0.975),
    ],
)
def test_precedence_and_functions(text, expected):
    assert value(text) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("NA + 1", NA),
        ("0 * NA", NA),
        ("NA^0", 1),
        ("1^NA", 1),
        ("NA == NA", NA),
        ("NA != 1", NA),
        ("not NA", NA),
        ("NA and FALSE", 0),
        ("FALSE and NA", 0),
        ("NA and TRUE", NA),
        ("NA or TRUE", 1),
        ("FALSE or NA", NA),
        ("max(1, NA)", NA),
        ("ifelse(NA, 1, 2)", NA),
        ("ifelse(TRUE, 1, NA)", 1),
        ("coalesce(NA, NA, 3, 4)", 3),
        ("is_missing(0 / 0)", 1),
        ("log(0)", -math.inf),
    ],
)
def test_missing_values_behave_as_in_r(text, expected):
    np.testing.assert_array_equal(value(text), expected)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("x * `leaf area`", [2, 12, NA]),
        ("x in [1, 2]", [1, 0, NA]),
        ('fate == "alive"', [1, 0, NA]),
        ("fate not in ['DEAD', 'gone']", [1, 0, NA]),
        ('coalesce(fate, "dead") == "dead"', [0, 1, 1]),
        ('ifelse(x > 2, "big", NA) == "big"', [NA, 1, NA]),
        ("is_missing(fate)", [0, 0, 1]),
    ],
)
def test_columns(text, expected):
    np.testing.assert_array_equal(value(text), expected)


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("x > 1 & x < 3", "Write `and`"),
        ("x = 1", "Write `==`"),
        ("is.na(x)", "Write `is_missing`"),
        ("lgo(x)", "Did you mean `log`"),
        ("1 < x < 3", "chains two comparisons"),
        ("log(x, 10)", "takes 1 argument"),
        ("leaf area", "backticks"),
        ("ifelse(x", "put quotes around"),
        ("sum(x)", "not a function that can be used here"),
        ("fate + 1", "is text"),
        ("", "ends where"),
    ],
)
def test_mistakes_are_explained(text, said):
    with pytest.raises(InputError, match=said):
        value(text)


def test_a_rate_may_sum_over_the_census():
    assert names(parse("sum(recruit) / seeds", rate=True), skip=("sum",)) == ["seeds"]


def test_the_limit_on_length():
    assert value("1".ljust(limits.EXPRESSION_LENGTH)) == 1
    with pytest.raises(InputError, match="the limit is"):
        parse("1".ljust(limits.EXPRESSION_LENGTH + 1))


@pytest.mark.parametrize(
    ("before", "after"), [("(", ")"), ("abs(", ")"), ("-", ""), ("not ", ""), ("1^", ""), ("", "*1"), ("1 in [", "]")]
)
def test_the_limit_on_depth(before, after):
    within = limits.EXPRESSION_DEPTH - 2
    assert value(before * within + "1" + after * within) == 1
    for depth in (limits.EXPRESSION_DEPTH + 1, 700):
        with pytest.raises(InputError, match="inside one another"):
            parse(before * depth + "1" + after * depth)


@pytest.mark.parametrize(
    "text",
    [
        "__import__('pathlib').Path('ran').touch()",
        "open('ran', 'w')",
        "eval('1')",
        "`open`('ran', 'w')",
        "x.__class__",
        "x.tofile('ran')",
        "(1).real",
        "x[0]",
        "lambda: 1",
        "[x for x in [1]]",
        "(y := 1)",
        "f'{x}'",
        "1; 2",
    ],
)
def test_python_is_not_run(text, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError):
        value(text)
    assert not list(tmp_path.iterdir())


ATOMS = ["0", "1", "2.5", "1e999", "NA", "pi", "x", "`leaf area`", "fate", '"dead"', "''"]
OPERATORS = ["+", "-", "*", "/", "^", "and", "or", *COMPARISONS]
TOKENS = st.sampled_from([*ATOMS, *OPERATORS, *FUNCTIONS, *"()[],`\"'", "not", "in"])


def compound(parts):
    def call(function):
        least, most = FUNCTIONS[function]
        return st.lists(parts, min_size=least, max_size=min(most, 3)).map(lambda a: f"{function}({', '.join(a)})")

    return st.one_of(
        st.builds("({} {} {})".format, parts, st.sampled_from(OPERATORS), parts),
        st.builds("({}{})".format, st.sampled_from(["-", "not "]), parts),
        st.builds("({} in [{}])".format, parts, st.lists(parts, max_size=2).map(", ".join)),
        st.sampled_from(list(FUNCTIONS)).flatmap(call),
    )


VALID = st.recursive(st.sampled_from(ATOMS), compound, max_leaves=8)


@settings(max_examples=400)
@given(st.one_of(st.text(max_size=20), st.lists(TOKENS, max_size=8).map(" ".join), VALID))
def test_any_text_gives_a_result_or_a_message(text):
    with suppress(InputError):
        result = value(text)
        if isinstance(result, Text):
            assert result.codes.shape in ((), (3,))
            assert result.codes.max() < len(result.levels)
        else:
            assert result.shape in ((), (3,))
            assert result.dtype == float


@settings(max_examples=200)
@given(VALID)
def test_the_canonical_text_parses_back(text):
    assert repr(parse(source(parse(text)))) == repr(parse(text))  # by repr, since NA does not equal itself
