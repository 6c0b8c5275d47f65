"""Which warnings come first, and which the terminal shows."""

import numpy as np
import pandas as pd
from hypothesis import given, settings
from hypothesis import strategies as st

from ipmfit.messages import Notice, gravest_first
from ipmfit.report.warnings import warning_lines, warnings_table


def stored(*warnings):
    rows = [
        (group, code, f"Finding {index}.", "Mend it.", effect) for index, (group, code, effect) in enumerate(warnings)
    ]
    frame = pd.DataFrame(rows, columns=["group", "code", "finding", "remedy", "effect"])
    return warnings_table(frame.astype({"finding": "str", "remedy": "str", "effect": float}))


def test_the_kind_comes_before_the_effect_and_an_unknown_effect_before_a_negligible_one():
    expected = [
        ("group-failed", np.nan),
        ("head-count", 0.2),
        ("census-gap", np.nan),
        ("size-scales", np.nan),
        ("separation", np.nan),
        ("lack-of-fit", 0.3),
        ("size-jump", np.nan),
        ("growth-shape", 0.0001),
        ("zero-variance", np.nan),
    ]
    codes = [code for code, _ in expected]
    assert list(stored(*(("all", *warning) for warning in reversed(expected)))["code"]) == codes
    notices = [Notice(code, "", effect=effect) for code, effect in reversed(expected)]
    assert [notice.code for notice in gravest_first(notices)] == codes


def test_one_warning_in_twenty_groups_is_one_line_for_the_gravest():
    table = stored(*((f"plot {number}", "bounds", number / 100) for number in range(20)), ("plot 3", "mesh", 0.1))
    assert list(warning_lines(table)) == [
        "Warning [bounds] plot 19 (and likewise plot 18, plot 17, plot 16, plot 15 and 15 more): Finding 19.",
        "    Mend it.",
        "Warning [mesh] plot 3: Finding 20.",
        "    Mend it.",
    ]


WARNING = st.tuples(
    st.sampled_from(["a", "b"]),
    st.sampled_from(["head-count", "lack-of-fit", "bounds", "mesh", "separation", "size-jump", "damping"]),
    st.just(np.nan) | st.floats(0, 1),
)


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.lists(WARNING, max_size=14))
def test_all_are_stored_and_the_terminal_shows_or_names_each_in_the_same_order(warnings):
    table = stored(*warnings)
    lines = list(warning_lines(table))
    shown = [line for line in lines if line.startswith("Warning [")]
    assert len(table) == len(warnings)
    assert len(shown) <= 5
    assert all(code in " ".join(lines) for code in table["code"])
    places = [list(table["finding"]).index(line.partition(": ")[2]) for line in shown]
    assert places == sorted(places)
    assert places[:1] == ([0] if warnings else [])
