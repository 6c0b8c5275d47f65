import shutil
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure
from PIL import Image

from ipmfit.messages import InputError
from ipmfit.pipeline.job import Job
from ipmfit.pipeline.plan import load_plan
from ipmfit.pipeline.results import Results, StoredTables
from ipmfit.report.figures.catalogue import PANELS
from ipmfit.report.figures.plates import RECIPES
from ipmfit.report.file_names import file_names
from ipmfit.report.view import View


def captions(outcome):
    return pd.concat(outcome.table(f"captions/part-{part}") for part in (1, 2)).set_index("name")


def test_every_figure_is_drawn_and_recorded(fitted, grouped, crowded):
    for outcome in (fitted, grouped, crowded):
        drawn = captions(outcome)
        assert set(drawn["problem"]) == {""}
        assert not (drawn["caption"] + drawn["alt"]).str.contains(r"\b(?:nan|None|inf)\b(?! of)").any()
        recorded = {name for part in (1, 2) for name in outcome.table(f"stages/figures-{part}")["name"]}
        saved = {f"figures/{path.name}" for path in (outcome.folder / "figures").iterdir()}
        assert {f"figures/{name}.{kind}" for name in drawn.index for kind in ("png", "svg")} <= saved <= recorded


def test_the_panels_of_an_environment_can_be_drawn(weathered, crowded_years, fitted):
    for results in (Results(weathered.folder), Results(crowded_years.folder)):
        for name in set(results.figures) - set(Results(fitted.folder).figures):
            axes = results.plot(name, Figure().subplots())
            assert axes.has_data(), name
            assert axes.get_xlabel(), name


def test_the_shared_analyses_have_every_panel_between_them(
    fitted, grouped, crowded, banked, structured, weathered, crowded_years
):
    outcomes = (fitted, grouped, crowded, banked, structured, weathered, crowded_years)
    drawn = {name for outcome in outcomes for name in Results(outcome.folder).figures}
    assert drawn == set(PANELS) == {"ltre", "ltre_by_size"}.union(*(recipe.panels for recipe in RECIPES.values()))


def test_formats_and_widths(crowded):
    folder = crowded.folder / "figures"
    for name, millimetres in (("kernel.png", 160), ("trajectories.tiff", 80)):
        with Image.open(folder / name) as image:
            assert image.width == int(millimetres / 25.4 * 72)
    assert (folder / "kernel.pdf").read_bytes().startswith(b"%PDF")
    assert b"Type3" not in (folder / "kernel.pdf").read_bytes()


def test_users_text_stays_text(fitted, grouped):
    def texts(path):
        return set(ElementTree.parse(path).getroot().itertext())

    assert "Área $a$ (log cm²)" in texts(fitted.folder / "figures" / "eviction.svg")
    assert {"<b>$x^2$ 100%</b>", "../Côte d'Azur/nord"} <= texts(grouped.folder / "figures" / "groups.svg")
    assert [path.name for path in grouped.folder.glob("figures/ltre--*Côte-d-Azur-nord*.svg")]


@given(st.lists(st.text(max_size=80), min_size=1, max_size=4, unique=True).map(lambda names: {*names, "a", "A", "a/"}))
def test_file_names_are_safe_and_differ_even_in_folded_case(groups):
    words = list(file_names(groups).values())
    assert len({word.casefold() for word in words}) == len(groups)
    assert all(len(word.encode()) < 70 and not set(word) & set('/\\:*?"<>|\0\n') for word in words)


def test_drawing_again_gives_the_same_bytes(crowded, tmp_path):
    again = shutil.copytree(crowded.folder, tmp_path / "elsewhere")
    for name in ("figures-1", "report"):
        Job(load_plan(crowded.folder.parent / "analysis.yaml"), again, name).run()
    for path in (path for path in again.rglob("*") if path.is_file()):
        assert path.read_bytes() == (crowded.folder / path.relative_to(again)).read_bytes(), path.name


def test_a_panel_draws_the_stored_numbers_on_the_callers_axes(fitted, axes):
    results = Results(fitted.folder)
    assert results.plot("vital_rate", axes, rate="flowering", size_label="Height") is axes
    curve = results.table("rate_curves").query("rate == 'flowering'")
    assert axes.lines[0].get_xydata() == pytest.approx(curve[["size", "estimate"]].to_numpy())
    assert axes.get_xlabel() == "Height"


def test_the_bootstrap_marks_the_estimate_and_the_interval(fitted, axes):
    results = Results(fitted.folder)
    estimate, interval = results.plot("bootstrap", axes).lines[:2]
    assert estimate.get_xdata()[0] == results.growth_rate()
    assert tuple(interval.get_xdata()) == results.interval()


@pytest.mark.parametrize("name", ["stable_sizes", "stable_measures"])
def test_a_stable_density_integrates_to_one(crowded, axes, name):
    x, y = Results(crowded.folder).plot(name, axes).lines[0].get_xydata().T
    assert np.trapezoid(y, x) == pytest.approx(1, abs=5e-3)


def test_results_need_no_report_and_no_folder(banked):
    results = Results({path.stem: pd.read_parquet(path) for path in banked.folder.glob("*.parquet")})
    assert "bank" in [text.get_text() for text in results.plot("life_cycle", Figure().subplots()).texts]
    assert f"λ = {results.growth_rate():.4f}" in repr(results)


def test_faults_in_asking_for_a_figure(fitted, grouped, axes, tmp_path):
    one, several = Results(fitted.folder), Results(grouped.folder)
    for ask, told in (
        (lambda: one.plot("kernal", axes), "Did you mean `kernel`"),
        (lambda: one.plot("vital_rate", axes, rate="grwth"), "Did you mean `growth`"),
        (lambda: one.plot("vital_rate", axes, part="P"), "takes only `rate`"),
        (lambda: several.plot("kernel", axes), "several groups"),
        (lambda: several.plot("kernel", axes, group="tiny"), "no group `tiny`"),
        (lambda: View(StoredTables(grouped.folder)).featured(["tinny"]), "report.groups"),
        (lambda: Results(fitted.folder.parent), "There are results in"),
        (lambda: Results(tmp_path / "absent"), "no `summary` table"),
    ):
        with pytest.raises(InputError, match=told):
            ask()


def test_of_many_groups_the_extremes_are_featured():
    rows = pd.DataFrame({"group": list("abcde"), "quantity": "lambda", "lambda": [1.0, 1.2, 0.9, 0.8, 1.1]})
    assert [own.group for own in View({"summary": rows, "mesh_choice": rows}).featured()] == ["d", "b"]
