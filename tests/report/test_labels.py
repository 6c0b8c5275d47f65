"""Sizes as they were measured, the unit of time, and words for animals."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ipmfit.messages import InputError, told_sizes
from ipmfit.report.figures.sizes import measurement_text, round_sizes
from ipmfit.report.labels import labels_for
from ipmfit.report.view import View
from ipmfit.report.warnings import reworded
from ipmfit.spec.loading import analysis_from_settings
from ipmfit.spec.wording import LogScale, for_animals


def labelled(census=None, years=(), **report):
    by_year = pd.DataFrame({"year": np.array(years, float)})
    return labels_for(
        analysis_from_settings({"census": census or {}, "report": report or True}), View({"census_by_year": by_year})
    )


@pytest.mark.parametrize(
    ("columns", "label", "size_of_99"),
    [
        ({"size": "log(height)"}, "height", np.log(99)),
        ({"size": "log10(`Mass (g)`)"}, "Mass (g)", np.log10(99)),
        ({"size": "log1p(leaves)"}, "leaves", np.log(100)),
        ({"size": "log(leaves + 0.5)"}, "leaves", np.log(99.5)),
        ({"size": "log(ifelse(dbh > 0, dbh, NA))"}, "dbh", np.log(99)),
        ({"size": "log(area_{year})"}, "area", np.log(99)),
        ({"size": "log(area_t0)", "size_next": "log(area_t1)"}, "area", np.log(99)),
        ({"size": "log(length * width)"}, "length * width", np.log(99)),
        ({"size": "sqrt(area)"}, "Size (sqrt(area))", 99),
        ({"size": "2 * log(area)"}, "Size (2 * log(area))", 99),
    ],
)
def test_a_logarithm_is_undone_without_being_asked(columns, label, size_of_99):
    labels = labelled({"columns": columns})
    assert (labels.size, labels.shown_size(size_of_99, 3)) == (label, "99.0")


def test_each_stage_can_have_a_measurement_of_its_own():
    paths = [{"kind": "survival", "from": a, "to": b, "rate": 0.5, "size": "g"} for a, b in ("ab", "bc", "ca")]
    report = {"size_is_log_of": {"a": "Height (cm)", "b": "DBH (mm)"}, "size_label": {"c": "Leaves"}}
    settings = {"stages": {stage: {"bounds": [0, 1]} for stage in "abc"}, "life_cycle": paths, "report": report}
    analysis = analysis_from_settings(settings)
    stages = [labels_for(analysis, View({})).of_stage("a").of_stage(stage) for stage in "abc"]
    assert [labels.size for labels in stages] == ["A height (cm)", "B DBH (mm)", "C leaves"]
    assert [labels.shown_size(2) for labels in stages] == ["7.4", "7.4", "2.0"]
    warnings = pd.DataFrame({"finding": [f"{told_sizes(0, 1)} of `b`"], "remedy": [f"{told_sizes(0)} of `c`"]})
    assert list(reworded(warnings, analysis).iloc[0]) == ["sizes 0 to 1 (DBH 1 to 2.72 mm) of `b`", "size 0 of `c`"]
    with pytest.raises(InputError, match="`d` is not listed under `stages`"):
        analysis_from_settings(settings | {"report": {"size_label": {"d": "Leaves"}}})


def test_a_label_that_speaks_of_logs_gets_the_logs():
    census = {"columns": {"size": "log(h)"}}
    assert labelled(census, size_label="Height", size_unit="log mm").shown_size(1) == "1.0"
    assert labelled(census, size_label="Height", size_unit="mm").shown_size(1) == "2.7"
    assert labelled(size_is_log_of="Mass (g)").size_range(0, 3) == "0 to 3 (mass 1 to 20.1 g)"


@settings(max_examples=60, deadline=None, derandomize=True)
@given(st.floats(-8, 8), st.floats(0.05, 15), st.sampled_from([np.e, 10]), st.sampled_from([0, 1]))
def test_each_tick_is_at_the_logarithm_of_what_it_says(lower, width, base, offset):
    scale = LogScale("mass", base, offset)
    lower = abs(lower) / 2 if offset else lower
    sizes = round_sizes(scale, lower, lower + width)
    assert 2 <= len(sizes) <= 8
    for size in sizes:
        text = measurement_text(scale, size)
        assert lower - 1e-9 <= size <= lower + width + 1e-9
        if not set(text) & set("⁰¹²³⁴⁵⁶⁷⁸⁹"):
            assert float(text.replace(",", "")) == pytest.approx(base**size - offset, abs=1e-9)


@pytest.mark.parametrize(
    ("census", "years", "step", "thirty_steps"),
    [
        ({}, [2001, 2002, 2004], "year", "30 years"),
        ({}, [2005, 2010, 2015], "time step", "30 time steps"),
        ({"step": 5}, [2005, 2010, 2015], "5-year step", "150 years (30 steps)"),
        ({"step": 0.5}, [2005, 2005.5], "6-month step", "15 years (30 steps)"),
        ({}, [1, 2, 3], "time step", "30 time steps"),
        ({"step": 6}, [0, 6, 12], "6-year step", "180 years (30 steps)"),
    ],
)
def test_a_step_is_called_a_year_only_if_it_is_one(census, years, step, thirty_steps):
    labels = labelled(census, years)
    assert (labels.step, labels.duration(30)) == (step, thirty_steps)


def test_the_user_can_say_that_the_numbers_of_the_censuses_are_not_years():
    labels = labelled({"step": 6}, [0, 6, 12], time_unit="half-year")
    assert (labels.duration(3), labels.in_other_steps_than_years) == ("3 half-years", False)


def test_animals_breed_but_code_and_quotations_stay():
    text = 'Flowering plants in seeds.csv have "seeds" but no seed count in `seeds`.'
    assert for_animals(text) == 'Breeding animals in seeds.csv have "seeds" but no offspring count in `seeds`.'
    assert labelled(organism="animal").rate("flowering") == "breeding"
    assert labelled({"columns": {"offspring_size": "lamb"}}).rate("seeds") == "offspring"
    assert labelled({"columns": {"offspring_size": "lamb"}}, organism="plant").rate("seeds") == "seeds"


def test_a_warning_gives_its_sizes_as_measured_and_leaves_other_numbers():
    warnings = pd.DataFrame({"finding": [f"A clutch size 3 is at {told_sizes(-1, 2)}."], "remedy": [told_sizes(0)]})
    logged = reworded(warnings, analysis_from_settings({"census": {"columns": {"size": "log10(mass)"}}}))
    assert list(logged.iloc[0]) == ["A clutch size 3 is at sizes -1 to 2 (mass 0.1 to 100).", "size 0 (mass 1)"]
    assert reworded(warnings, analysis_from_settings({"census": {}}))["remedy"][0] == "size 0"
