"""Finished analyses that the tests share, since drawing takes seconds."""

from html.parser import HTMLParser

import pandas as pd
import pytest
from matplotlib.figure import Figure
from models import TUTORIAL, census, run

AWKWARD = ["<b>$x^2$ 100%</b>", "../Côte d'Azur/nord"]


class Page(HTMLParser):
    """The elements of a page, and its text by section."""

    def __init__(self, path):
        super().__init__()
        self.source, self.elements, self.sections, self._section = path.read_text(encoding="utf-8"), [], {}, ""
        self.feed(self.source)

    def handle_starttag(self, tag, attributes):
        self.elements.append((tag, dict(attributes)))
        if tag == "section":
            self._section = dict(attributes)["id"]

    def handle_data(self, data):
        self.sections[self._section] = self.sections.get(self._section, "") + data

    def all(self, tag):
        return [attributes for name, attributes in self.elements if name == tag]


@pytest.fixture(scope="session")
def read_page():
    return Page


@pytest.fixture(scope="session")
def finished(tmp_path_factory):
    return tmp_path_factory.mktemp("finished")


@pytest.fixture(scope="session")
def fitted(finished):
    """A census of three years, named by its absolute path, with every kind of figure that one group can have."""
    folder = finished / "fitted"
    return run(
        folder,
        census(300, years=(2001, 2002, 2003)),
        census={"files": str(folder / "census.csv")},
        parameters={"weather": 1},
        rates={
            "survival": {"fit": "survival ~ size + C(year)"},
            "growth": {"fit": "size_next ~ ns(size, 3)", "sd": "~ size"},
            "seeds": {"candidates": ["seeds ~ size", "seeds ~ 1"]},
            "establishment": "weather * sum(recruit) / sum(seeds)",
        },
        along={"weather": [0.5, 1, 2]},
        scenarios={AWKWARD[0]: {"rate": "seeds", "multiply": 2}},
        risk={"threshold": "50%", "steps": 10},
        bootstrap={"replicates": 100, "seed": 4711},
        report={"title": AWKWARD[0], "size_label": "Área $a$", "size_unit": "log cm²", "dpi": 72},
    )


@pytest.fixture(scope="session")
def grouped(finished):
    """Two groups with awkward names, and one too small to have a model."""
    parts = [census(200, seed).assign(site=name) for seed, name in enumerate(AWKWARD)]
    frame = pd.concat([*parts, census(200).head(1).assign(site="tiny")])
    report = {"dpi": 72, "groups": AWKWARD[:1]}
    return run(finished / "grouped", frame, by="site", bootstrap={"replicates": 100}, report=report)


@pytest.fixture(scope="session")
def banked(finished):
    """Given rates and a seed bank, with no report."""
    paths = [
        {"kind": "survival", "rate": "survival", "size": "growth"},
        {"kind": "reproduction", "to": "bank", "rate": "flowering * seeds"},
        {"kind": "survival", "from": "bank", "to": "bank", "rate": 0.3},
        {"kind": "survival", "from": "bank", "rate": 0.5, "size": "recruit_size"},
    ]
    rates = {name: rate for name, rate in TUTORIAL.items() if name != "establishment"}
    return run(finished / "banked", life_cycle=paths, rates=rates, mesh={"bounds": [0, 9]})


@pytest.fixture(scope="session")
def crowded(finished):
    """Beverton–Holt recruitment: N = 0.5 N + N / (1 + N / 200) settles at 200."""
    rates = TUTORIAL | {"survival": 0.5, "flowering": 1, "seeds": 1, "establishment": "1 / (1 + total(1) / 200)"}
    report = {"dpi": 72, "size_is_log_of": "Mass (g)", "formats": ["pdf", "tiff"], "widths": [80, 160]}
    return run(finished / "crowded", rates=rates, mesh={"bounds": [0, 10]}, report=report)


@pytest.fixture(scope="session")
def weathered(finished):
    """A dozen individuals under rain and frost, with no report."""
    rates = TUTORIAL | {
        "survival": "logistic(0.3 * size + 0.3 * rain - 0.2 * frost)",
        "establishment": "0.3 * exp(rain)",
    }
    return run(
        finished / "weathered",
        environment={
            "rain": {"family": "normal", "mean": 0, "sd": 0.5},
            "frost": {"family": "normal", "mean": 0.5, "sd": 0.5},
        },
        rates=rates,
        mesh={"bounds": [0, 9], "points": 20, "rule": "gauss-legendre"},
        scenarios={"drier": {"environment": "rain", "add": -1}},
        along={"rain.mean": [-1, 1]},
        projection={"start": {"size": 3, "count": 12}},
        risk={"threshold": 5, "steps": 3, "acceptable": 0.4},
    )


@pytest.fixture(scope="session")
def crowded_years(finished):
    """Beverton–Holt recruitment under rain, with no report."""
    rates = TUTORIAL | {
        "survival": 0.5,
        "flowering": 1,
        "seeds": 1,
        "establishment": "exp(rain) / (1 + total(1) / 200)",
    }
    return run(
        finished / "crowded-years",
        environment={"rain": {"family": "normal", "mean": 0, "sd": 0.2}},
        rates=rates,
        mesh={"bounds": [0, 10], "points": 20, "rule": "gauss-legendre"},
        scenarios={"drier": {"environment": "rain", "add": -0.2}},
        along={"rain.mean": [-0.1, 0.1]},
    )


@pytest.fixture
def axes():
    return Figure().subplots()


@pytest.fixture(scope="session")
def structured(finished):
    """Two stages with sizes of their own, three ages and a trait, with no report."""
    growth = {"family": "normal", "mean": "1 + 0.6 * size + 0.2 * quality", "sd": 0.6}
    rates = {
        "survival": "logistic(0.3 * size - 0.2 * age)",
        "growth": growth,
        "first_girth": {"family": "normal", "mean": "12 + size", "sd": 1.5},
        "girth": {"family": "normal", "mean": "4 + 0.75 * size", "sd": 1.5},
        "first_height": {"family": "normal", "mean": 2, "sd": 0.6},
        "first_quality": {"family": "normal", "mean": 0, "sd": 0.6},
    }
    newborn = {"size": "first_height", "traits": {"quality": "first_quality"}}
    paths = [
        {"kind": "survival", "from": "young", "to": "young", "rate": "0.6 * survival", "size": "growth"},
        {"kind": "survival", "from": "young", "to": "adult", "rate": "0.4 * survival", "size": "first_girth"},
        {"kind": "survival", "from": "adult", "to": "adult", "rate": 0.8, "size": "girth"},
        {"kind": "reproduction", "from": "adult", "to": "young", "rate": 0.5} | newborn,
    ]
    return run(
        finished / "structured",
        stages={"young": {"bounds": [-1, 6]}, "adult": {"bounds": [6, 26]}},
        age={"last": 2},
        traits={"quality": {"bounds": [-2.5, 2.5]}},
        life_cycle=paths,
        rates=rates,
        mesh={"points": 20, "rule": "gauss-legendre"},
    )
