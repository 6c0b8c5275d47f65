from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from ipmfit.commands.init import init
from ipmfit.messages import InputError
from ipmfit.pipeline.plan import load_plan
from ipmfit.pipeline.stages.census import read_planned_census

RANDOM = np.random.default_rng(0)
SIZE = RANDOM.normal(20, 3, 40).round(1)
SURVIVED = np.arange(40) % 4 > 0
LATER = np.where(SURVIVED, SIZE + 1, np.nan)
FLOWERED = np.arange(40) % 2


@pytest.fixture
def draft(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def plan(columns, name="my [field] data.csv"):
        pd.DataFrame(columns).to_csv(name, index=False)
        init([name], Path("analyses/draft.yaml"))
        return load_plan(Path("analyses/draft.yaml"))

    return plan


@pytest.mark.parametrize(
    "headers",
    [
        ("size", "sizeNext", "surv", "fec0"),
        ("size_t", "size_t1", "survival_t1", "repro_t"),
        ("size_t1", "size_t2", "Alive", "flowering"),
        ("z", "z1", "Surv", "Repr"),
        ("Height (cm)", "Height next (cm)", "survived", "flowered"),
        ("leaf.area", "end.leaf.area", "survival", "flower"),
        ("dbh2018", "dbh2019", "surv", "fertile"),
    ],
)
def test_the_usual_names_of_a_transitions_file(draft, headers):
    columns = dict(zip(headers, [SIZE, LATER, SURVIVED, FLOWERED], strict=True))
    rows = read_planned_census(draft(dict(reversed(columns.items())))).transitions.sort_values("row")
    np.testing.assert_array_equal(rows[["size", "size_next", "survival", "flowering"]].T, list(columns.values()))


def test_skewed_sizes_get_a_log_scale_and_doubts_are_marked(draft):
    size = np.append(RANDOM.lognormal(2, 1, 38), [0, -999])
    plan = draft({"ht": size, "ht_next": np.where(SURVIVED, size, np.nan), "dead": ~SURVIVED})
    assert plan.analysis.census.columns["size"] == "log(ifelse(ht > 0, ht, NA))"
    assert plan.analysis.census.missing == ("-999",)
    marked = [line.split(":")[0].strip() for line in plan.text.splitlines() if "CHECK:" in line]
    assert marked == ["missing", "# newborns", "size", "survival", "# seeds", "# recruit_size", "# establishment"]
    assert read_planned_census(plan).by_year["deaths"].tolist() == [10]


def test_a_long_file_with_tags_that_repeat_across_plots(draft):
    status = ["Measured"] * 40 + ["Dead", "missing", "measured", "measured"] * 10
    columns = {"Site": list("ab") * 40, "Tag": np.tile(np.arange(40) // 2, 2), "Yr": np.repeat([2001, 2003], 40)}
    plan = draft(
        columns | {"Diameter": np.append(SIZE, np.where(np.arange(40) % 4 > 1, SIZE, np.nan)), "Status": status}
    )
    spec = plan.analysis.census
    assert (spec.layout, spec.step, spec.columns["id"]) == ("long", 2, ("Site", "Tag"))
    assert read_planned_census(plan).by_year.loc[0, ["transitions", "deaths", "lost"]].tolist() == [40, 10, 10]


@pytest.mark.parametrize("header", ["HT_{}", "{} height", "{}"])
def test_a_wide_file(draft, header):
    sizes = {header.format(year): size for year, size in zip([1998, 1999, 2000], [SIZE, LATER, LATER], strict=True)}
    plan = draft({"tag": range(40), **sizes})
    assert (plan.analysis.census.layout, plan.analysis.census.years) == ("wide", (1998, 1999, 2000))
    assert read_planned_census(plan).by_year["transitions"].tolist() == [40, 30, 0]


def test_a_monocarp(draft):
    plan = draft({"size": SIZE, "size1": LATER, "surv": SURVIVED, "flow": ~SURVIVED})
    assert plan.analysis.life_cycle == "monocarpic"


def test_a_file_is_never_overwritten(draft, capsys):
    draft({"a": ["x"]}, "census.csv")
    assert "cannot be read yet" in capsys.readouterr().out
    Path("census.yaml").write_text("mine")
    with pytest.raises(InputError, match="exists already"):
        init(["census.csv"])
    assert Path("census.yaml").read_text() == "mine"


def test_note_codes_are_offered_but_not_guessed(draft):
    notes = {"notes_1998": [""] * 39 + ["1"], "notes_1999": np.where(SURVIVED, "", "2")}
    plan = draft({"ht_1998": SIZE, "ht_1999": LATER, **notes})
    offered = {line.split(":")[0].strip(): line[-1] for line in plan.text.splitlines() if "CODE" in line}
    assert offered == {"# alive": "2", "# recruit": "1"}


@pytest.mark.parametrize(
    "columns",
    [
        {"size": SIZE, "size_next": LATER, "alive": 1, "alive_next": SURVIVED},
        {"size": SIZE, "size_next": LATER, "status": np.where(SURVIVED, "", "dead")},
        {"size": SIZE, "sizeNext": LATER, "surv": SURVIVED, "length1": 2, "length2": 3, "length3": 4},
        {"ht2019": SIZE, "ht2020": LATER, "status2020": np.where(SURVIVED, "A", "D")},
        {"year2": 2001, "sizea1": SIZE - 1, "sizea2": SIZE, "sizea3": LATER, "alive2": 1, "alive3": SURVIVED},
    ],
)
def test_the_fate_is_the_one_at_the_next_census(draft, columns):
    plan = draft(columns)
    rows = read_planned_census(plan).transitions.sort_values("row")
    assert plan.analysis.census.layout == "transitions"
    np.testing.assert_array_equal(rows[["size", "size_next", "survival"]].T, [SIZE, LATER, SURVIVED])


def test_numbered_censuses(draft):
    plan = draft({"size1": SIZE, "size2": LATER, "size3": LATER, "seeds1": FLOWERED * 3, "seeds2": 0})
    assert read_planned_census(plan).by_year["transitions"].tolist() == [40, 30, 0]


def test_files_by_year_are_drafted_as_a_glob_that_takes_in_the_next_one(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    sheet, names = pd.DataFrame({"tag": range(40), "height": SIZE}), ["a [1] 2021.csv", "a [1] 2022.csv"]
    for name in names:
        sheet.to_csv(name, index=False)
    init(names, Path("draft.yaml"))
    sheet.to_csv("a [1] 2023.csv", index=False)
    assert len(load_plan(Path("draft.yaml")).census_files) == 3
