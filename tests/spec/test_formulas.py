import pytest
from hypothesis import given
from hypothesis import strategies as st

from ipmfit.messages import InputError
from ipmfit.spec.expressions import source
from ipmfit.spec.formulas import parse_formula


def terms(text):
    return [":".join(map(source, term)) for term in parse_formula(text).terms]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("y ~ a * b", ["a", "b", "a:b"]),
        ("y ~ a:b + a", ["a", "a:b"]),
        ("y ~ (a + b) * c - b:c", ["a", "b", "c", "a:c"]),
        ("y ~ a + a + b:a + a:b", ["a", "b:a"]),
        ("y ~ factor(plot)", ["C(plot)"]),
        ("y ~ ns(size, df = 3)", ["ns(size, 3)"]),
        ("y ~ 1", []),
    ],
)
def test_terms_expand_as_in_r(text, expected):
    assert terms(text) == expected


def test_intercept_offsets_and_random_intercepts_are_kept_apart():
    formula = parse_formula("y ~ size - 1 + offset(log(area)) + (1 | year) + (1 | plot)")
    assert not formula.intercept
    assert list(map(source, formula.offsets)) == ["log(area)"]
    assert formula.random == ("year", "plot")
    assert formula.predictors == ("size", "area")


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("y ~ size + size^2", r"I\(size\^2\)"),
        ("y ~ size + size**2", r"I\(size"),
        ("y ~ s(a):s(b)", "two smooths"),
        ("y ~ (1 | site/plot)", "nested"),
        ("y ~ 0", "nothing to estimate"),
        ("y size", "no formula"),
        ("y ~ poly(size, 99)", "whole number"),
        ("y ~ " + " * ".join("abcdefgh"), "more than 100 terms"),
        ("y ~ __import__('os')", "__import__"),
    ],
)
def test_what_r_would_misread_is_refused(text, said):
    with pytest.raises(InputError, match=said):
        parse_formula(text)


PIECES = ["y", "~", "size", "1", "0", "2", "+", "-", "*", ":", "^", "/", "|", "(", ")", ",", "I(", "ns(", "df", "="]


@given(st.lists(st.sampled_from(PIECES), max_size=12))
def test_any_formula_is_understood_or_refused(pieces):
    try:
        formula = parse_formula("y ~ " + " ".join(pieces))
    except InputError as fault:
        outcome = fault.cause
    else:
        outcome = formula.terms or formula.intercept
    assert outcome
