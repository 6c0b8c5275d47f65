"""Each generated sentence is read as a reader would, and held against the numbers that are printed beside it."""

import re
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from models import census, run

from ipmfit.pipeline.results import StoredTables
from ipmfit.report.closing import closing_lines
from ipmfit.report.labels import Labels
from ipmfit.report.page import findings
from ipmfit.report.page.answer import answer
from ipmfit.report.page.blocks import Table, Text
from ipmfit.report.page.choices import choices
from ipmfit.report.view import View

MANY = settings(max_examples=60, deadline=None, derandomize=True)
YEARLY = Labels(step="year", years_per_step=1)


def numbers(text):
    return [Decimal(word) for word in re.findall(r"[-+]?\d+(?:\.\d+)?", text.replace("−", "-").replace(",", ""))]


def side(limits):
    lower, upper = numbers(limits)
    assert 1 not in (lower, upper), "a limit that is printed as 1 supports no conclusion"
    return "growth" if lower > 1 else "decline" if upper < 1 else None


def tables_of(group="all", *, estimate, margin, over_plots=None, over_years=None, shifts=(0, 0, 0)):
    """An analysis with these half-widths of its intervals, and these effects of three choices."""
    margins = {"lambda": margin, "lambda_over_plots": over_plots, "lambda_over_years": over_years}
    renormalised, uncorrected, if_dead = (estimate + shift for shift in shifts)
    mesh = {"rule": "midpoint", "points": 50, "lambda": estimate}
    tables = {
        "summary": [
            {"quantity": name, "estimate": estimate, "lower": estimate - half, "upper": estimate + 1.1 * half}
            for name, half in margins.items()
            if half
        ],
        "intervals": [{"used": True, "unit": "id", "level": 0.95, "includes": "the sampling of individuals"}],
        "mesh_choice": [mesh | {"eviction": "ceiling", "totals": []}],
        "convergence": [mesh],
        "bounds": {"padding": 0, "eviction": ["renormalise", "none"], "lambda": [renormalised, uncorrected]},
        "lost": {"lost": ["unknown", "dead"], "used": [True, False], "lambda": [estimate, if_dead]},
        "transitions": {"plot": ["a", "b"], "year": [2001, 2002]},
        "warnings": pd.DataFrame({"code": "", "finding": "", "remedy": "", "effect": np.nan}, index=[]),
    }
    return {name: pd.DataFrame(rows).assign(group=group) for name, rows in tables.items()}


def near(centre, reach):
    """On a grid that never puts a limit exactly at 1, but often next to it or to a step of rounding."""
    return st.integers(-2000, 2000).map(lambda steps: centre + reach * steps / 2000 + 1e-7)


MARGIN = st.integers(1, 3000).map(lambda steps: steps / 20_000)
ANALYSIS = st.fixed_dictionaries(
    {
        "estimate": near(1, 0.01) | near(1, 0.2),
        "margin": MARGIN,
        "over_plots": st.none() | MARGIN,
        "over_years": st.none() | MARGIN,
        "shifts": st.tuples(*[near(0, 0.001) | near(0, 0.1)] * 3),
    }
)


def check_choices(view):
    blocks = choices(view)
    (told, *_), (table,) = ([block for block in blocks if isinstance(block, kind)] for kind in (Text, Table))
    used, moves, topic = numbers(table.rows[0][3])[0], [], ""
    for name, _, instead, value, change, _ in table.rows[1:]:
        topic = name or topic
        assert numbers(change) == [number - used for number in numbers(value)]
        if "interval" not in instead and "†" not in instead:
            moves.append((abs(numbers(change)[0]), topic.lower()))
    largest = max(move for move, _ in moves)
    assert told.words.startswith("None of the reasonable") == (largest == 0)
    if largest:
        topic, moved = re.search(r"“(.*)”: it moves λ by ([\d.]*\d)", told.words).groups()
        assert (Decimal(moved), topic) in moves
        assert Decimal(moved) == largest
    if compared := re.search(r"is (more|less) than the margin of sampling error, ([\d.]*\d)", told.words):
        lower, upper = numbers(table.rows[1][3])
        assert (largest > (upper - lower) / 2) == (largest > Decimal(compared[2])) == (compared[1] == "more")


def check_answer(view):
    found = answer(view)
    prose, (estimate,) = " ".join(found.sentences), numbers(found.number)
    drawn = {name: limits for name, _, limits in found.plot.rows if not name.startswith("Stochastic")}
    here, *elsewhere = map(side, drawn.values())
    assert found.interval.endswith(next(iter(drawn.values())))
    assert ("growing" in found.headline, "declining" in found.headline) == (here == "growth", here == "decline")
    if here:
        assert "studied" in found.headline
        assert (f"{here} is established" in f"{found.headline} {prose}".lower()) == (set(elsewhere) <= {here})
    else:
        loss, gain = numbers(re.search(r"a loss of .* a gain of \S+", prose)[0])
        assert [1 - loss / 100, 1 + gain / 100] == numbers(found.interval)[1:]
    if changed := re.search(r"(grows|declines) by (\S+)% per", prose):
        assert 1 + Decimal(changed[2]) / (100 if changed[1] == "grows" else -100) == estimate
    else:
        assert estimate == 1
    for units in ("plots", "years"):
        if limits := drawn.get(f"With variation among {units}"):
            said = {"growth": "lies above 1", "decline": "lies below 1", None: "includes 1"}[side(limits)]
            assert f"among {units}, the interval is {limits}, which {said}" in prose
            assert (units in found.headline.partition("may not")[2]) == (here not in (None, side(limits)))
            (closing,) = (line for line in closing_lines(view) if f"With variation among {units}" in line)
            assert side(closing) == side(limits)


@MANY
@given(ANALYSIS)
@example({"estimate": 0.99251, "margin": 0.02, "shifts": (-0.0001, 0, 0)})  # 0.993 becomes 0.992
def test_one_population(analysis):
    view = View(tables_of(**analysis), labels=YEARLY)
    check_answer(view)
    check_choices(view.of("all"))


def check_groups(view):
    found, sides, said = answer(view), [], []
    for name, _, limits, _, conclusion in found.table.rows:
        if name:
            sides.append([])
            said.append(conclusion)
        sides[-1].append(None if limits == "–" else side(limits))
    for (here, *elsewhere), conclusion in zip(sides, said, strict=True):
        assert ("is established" in conclusion) == (here is not None and set(elsewhere) <= {here})
        assert here is None or conclusion.startswith(here)
    for trend in ("growth", "decline"):
        counted = re.search(rf"{trend} in (\d+)", found.headline)
        assert int(counted[1] if counted else 0) == sum(here == trend for here, *_ in sides)
    doubted = re.search(r"In (\d+) of these", found.headline)
    assert int(doubted[1] if doubted else 0) == sum("perhaps" in conclusion for conclusion in said)


@settings(MANY, max_examples=20)
@given(st.lists(ANALYSIS, min_size=2, max_size=3))
def test_several_groups(analyses):
    groups = [tables_of(f"site {number}", **analysis) for number, analysis in enumerate(analyses)]
    check_groups(View({name: pd.concat(tables[name] for tables in groups) for name in groups[0]}, labels=YEARLY))


@MANY
@given(near(0, 0.05), MARGIN)
def test_a_difference_is_established_where_its_printed_limits_exclude_zero(difference, margin):
    row = {"reference": "b", "difference": difference, "lower": difference - margin, "upper": difference + margin}
    tables = tables_of("a", estimate=1, margin=0.1) | {"comparisons": pd.DataFrame([row]).assign(group="a")}
    ((_, _, limits, conclusion),) = findings.differences(View(tables))[0].rows
    lower, upper = numbers(limits)
    assert lower * upper != 0
    assert (conclusion == "established") == (lower * upper > 0)


def plots_and_years(seed):
    """Up to eight plots and four years. More or fewer die in each, so the intervals over them tell another story."""
    random = np.random.default_rng(seed)
    frame = census(random.integers(100, 400), seed, years=range(2001, 2002 + seed % 4))
    more_recruits = frame[frame["recruit"]].sample(frac=random.uniform(0, 2), replace=True, random_state=seed)
    frame = pd.concat([frame, more_recruits], ignore_index=True)
    frame["plot"] = random.integers(5 + seed % 4 if seed % 3 else 1, size=len(frame))
    hazards = random.uniform(0, 0.15, (2, 8))
    hazard = hazards[0, frame["plot"]] + hazards[1, frame["year"] - 2001]
    killed = (random.random(len(frame)) < hazard) & ~frame["recruit"]
    return frame.assign(survival=frame["survival"].mask(killed, 0), size_next=frame["size_next"].mask(killed))


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_simulated_censuses(tmp_path, seed):
    outcome = run(tmp_path, plots_and_years(seed), bootstrap={"replicates": 100})
    view = View.labelled(StoredTables(outcome.folder))
    check_answer(view)
    check_choices(view.of("all"))


def test_the_shared_analyses(fitted, grouped):
    view = View.labelled(StoredTables(fitted.folder))
    check_answer(view)
    check_choices(view.of("all"))
    check_groups(View.labelled(StoredTables(grouped.folder)))


def test_stochastic_growth_and_risk_lead_with_what_allows_for_other_years():
    tables = tables_of(estimate=1, margin=0.01)
    stochastic = [("stochastic_lambda", 0.98, 0.97, 0.99), ("stochastic_lambda_over_years", 0.98, 0.93, 1.03)]
    rows = pd.DataFrame(stochastic, columns=["quantity", "estimate", "lower", "upper"]).assign(group="all")
    risks = {"source": ["years", "both", "both_over_years"], "probability": [0.02, 0.1, 0.3]}
    tables["summary"] = pd.concat([tables["summary"], rows])
    tables["risk"] = pd.DataFrame(risks).assign(group="all", threshold="50%", step=20)
    view = View(tables, labels=YEARLY)
    for said in (" ".join(closing_lines(view)), " ".join(answer(view).sentences)):
        assert "is 0.980 per year (95% interval 0.930 to 1.030, for other years like these)" in said
        assert "Within 20 years, the risk of falling below 50% of the start is 30%" in said
    growth, risk = findings.years(view.of("all"))
    assert [row[2] for row in growth.rows] == ["0.930 to 1.030", "0.970 to 0.990"]
    assert risk.rows == [["50% of the start", "30%", "10%", "2%"]]
    assert answer(view).plot.rows[-1][2] == "0.930 to 1.030"


def test_censuses_five_years_apart_are_not_said_to_change_so_much_in_a_year():
    view = View(tables_of(estimate=0.92, margin=0.02), labels=Labels(step="5-year step", years_per_step=5))
    assert "declines by 8.0% per 5-year step, which is 1.7% per year" in answer(view).sentences[0]
    assert list(closing_lines(view)) == [
        "λ = 0.92000 (95% interval 0.9000 to 0.9420) per 5-year step.",
        "Per year, λ is 0.98346 (95% interval 0.9791 to 0.9881).",
    ]


def test_in_a_varying_environment_the_stochastic_rate_is_the_answer():
    tables = tables_of(estimate=1.05, margin=0.02)
    stochastic = {"group": "all", "quantity": "stochastic_lambda", "estimate": 0.95, "lower": 0.93, "upper": 0.97}
    tables["summary"] = pd.concat([tables["summary"], pd.DataFrame([stochastic])])
    tables["environment"] = pd.DataFrame([{"group": "all", "entry": "rain", "description": "drawn each step"}])
    view = View(tables, labels=YEARLY)
    assert (answer(view).number, answer(view).interval) == ("λₛ = 0.950", "95% interval: 0.930 to 0.970")
    assert "declines" in answer(view).headline
    first, second = closing_lines(view)
    assert first.startswith("The stochastic growth rate is 0.950")
    assert second.startswith("In average conditions: λ = 1.05000")
