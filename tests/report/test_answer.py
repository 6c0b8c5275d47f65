"""The first screen's words, from tables that are written by hand."""

import numpy as np
import pandas as pd
import pytest

from ipmfit.report.page.answer import answer
from ipmfit.report.page.choices import choices
from ipmfit.report.view import Labels, View


def viewed(estimate, lower=np.nan, upper=np.nan, *, if_dead=None, warning=None, if_mended=None, rivals=()):
    tables = {
        "summary": [{"quantity": "lambda", "estimate": estimate, "lower": lower, "upper": upper}],
        "intervals": [{"used": True, "level": 0.95, "includes": "the sampling of individuals"}],
        "mesh_choice": [{"rule": "midpoint", "points": 50, "eviction": "none", "lambda": estimate, "totals": []}],
        "convergence": [{"rule": "midpoint", "points": 50, "lambda": estimate}],
        "warnings": [{"code": "size-jump", "finding": "Odd sizes.", "effect": np.nan} | (warning or {})],
    }
    if if_dead:
        tables["lost"] = {"lost": ["unknown", "dead"], "used": [True, False], "lambda": [estimate, if_dead]}
    if if_mended:
        remedy = {"rate": "growth", "check": "growth-shape", "setting": "family: t", "change": if_mended - estimate}
        tables["rate_remedies"] = [remedy]
    if rivals:
        tables["rivals"] = {"rate": ["growth", None], "model": "size_next ~ s(size), normal", "lambda": rivals}
    frames = {name: pd.DataFrame(rows).assign(group="all") for name, rows in tables.items()}
    return View(frames, labels=Labels(step="year"))


def answered(*numbers, **others):
    return answer(viewed(*numbers, **others))


@pytest.mark.parametrize(
    ("numbers", "headline", "words"),
    [
        ((1.05, 1.02, 1.08), "The population is growing.", "grows by 5.0% per year"),
        ((0.9, 0.85, 0.95), "The population is declining.", "declines by 10.0% per year"),
        ((0.98, 0.94, 1.02), "Neither growth nor decline is established.", "loss of 6.0% to a gain of 2.0%"),
        ((1.25,), "In this model, the population grows.", "λ has no interval"),
    ],
)
def test_the_interval_decides(numbers, headline, words):
    found = answered(*numbers)
    assert (found.headline, found.cautions) == (headline, [])
    assert words in " ".join(found.sentences)


def test_a_limit_is_never_rounded_to_one():
    assert answered(1.05, 1.00003, 1.1).interval == "95% interval: 1.00003 to 1.10000"


def test_a_choice_that_overturns_the_conclusion_is_named():
    assert answered(1.05, 1.02, 1.08, if_dead=1.04).cautions == []
    found = answered(1.05, 1.02, 1.08, if_dead=1.01)
    assert found.headline == "The population appears to be growing."
    assert "“counted as dead” instead, λ is 1.010" in found.cautions[0]


def test_so_is_a_better_fit_and_only_if_it_moves_the_interval_towards_one():
    warning = {"code": "growth-shape", "effect": 0.04}
    assert answered(1.05, 1.02, 1.08, if_mended=1.09, warning=warning).cautions == []
    assert "“family: t” instead, λ is 1.010" in answered(1.05, 1.02, 1.08, if_mended=1.01, warning=warning).cautions[0]


def test_a_grave_or_a_large_warning_qualifies_the_answer():
    assert answered(0.8, 0.7, 0.9, warning={"code": "no-reproduction", "finding": "No recruits."}).cautions == [
        "No recruits."
    ]
    assert "0.030 of λ" in answered(1.05, 1.02, 1.08, warning={"effect": 0.03}).cautions[0]
    assert answered(1.05, 1.02, 1.08, warning={"effect": 0.01}).cautions == []


@pytest.mark.parametrize(
    ("numbers", "rivals", "words"),
    [
        ((1.05, 1.02, 1.08), (1.04, 1.06), "from 1.040 to 1.060. The verdict of growth survives under every one."),
        ((1.05, 1.02, 1.08), (1.04, 1.02), "The verdict of growth does not survive under 1 of them."),
        ((1.02, 0.99, 1.05), (1.01, 1.04), "neither growth nor decline, but 1 of them would show one."),
    ],
)
def test_the_verdict_is_tried_under_each_rival_model(numbers, rivals, words):
    assert choices(viewed(*numbers, rivals=rivals).of("all"))[-1].words.endswith(words)
    assert bool(answered(*numbers, rivals=rivals).cautions) == ("does not survive" in words)


def test_the_largest_choice_is_set_beside_the_sampling_error_and_the_warnings():
    told = choices(viewed(1.05, 1.02, 1.08, if_dead=1.01, warning={"effect": 0.06}).of("all"))[0].words
    assert "“lost individuals”: it moves λ by 0.040, which is more than the margin of sampling error, 0.030" in told
    assert "larger effect, 0.060" in told
