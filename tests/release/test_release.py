"""Release 0.1.0 keeps working: its stored results, and all that its users could type or read.

`0.1.0.zip` holds a simulated census, two analysis files, and the `results/` that the release wrote for them.
`0.1.0.json` is what `interface()` gave under the release.
"""

import inspect
import json
import zipfile
from pathlib import Path

import pytest
import typer
from matplotlib.figure import Figure
from project import ipmfit_run

import ipmfit
from ipmfit.cli import app
from ipmfit.pipeline.export import export_results
from ipmfit.pipeline.job import run_in_process
from ipmfit.pipeline.plan import load_plan
from ipmfit.spec.analysis import Analysis

HERE = Path(__file__).parent
RELEASED = json.loads((HERE / "0.1.0.json").read_text("utf-8"))
ANALYSES = ("plants", "crowded")


def keys_in(schema, definitions, path=""):
    """Each key of the analysis file as a dotted path, and each word that it takes as `path=word`."""
    if "$ref" in schema:
        if path.count(".") < 6:
            yield from keys_in(definitions[schema["$ref"].rpartition("/")[2]], definitions, path)
        return
    for word in schema.get("enum", []):
        yield f"{path}={word}"
    for key, entry in schema.get("properties", {}).items():
        yield f"{path}.{key}"
        yield from keys_in(entry, definitions, f"{path}.{key}")
    for entry in [*schema.get("anyOf", []), *schema.get("oneOf", []), schema.get("items")]:
        if isinstance(entry, dict):
            yield from keys_in(entry, definitions, path)
    if isinstance(schema.get("additionalProperties"), dict):
        yield from keys_in(schema["additionalProperties"], definitions, f"{path}.*")


def interface():
    commands = typer.main.get_command(app).commands
    flags = [f"{name} {flag}" for name, command in commands.items() for one in command.params for flag in one.opts]
    names = {f"Results.{name}": value for name, value in vars(ipmfit.Results).items() if not name.startswith("_")}
    names |= {name: getattr(ipmfit, name) for name in ipmfit.__all__}
    signatures = {name: inspect.signature(value) for name, value in names.items() if callable(value)}
    schema = Analysis.model_json_schema()
    return {
        "commands": sorted([*commands, *(flag for flag in flags if " -" in flag)]),
        "keys": sorted(set(keys_in(schema, schema["$defs"]))),
        "names": sorted([*names, *(f"{name}({one})" for name in signatures for one in signatures[name].parameters)]),
    }


def unpack(folder):
    with zipfile.ZipFile(HERE / "0.1.0.zip") as archive:
        archive.extractall(folder)
    return folder


@pytest.fixture(scope="module")
def released(tmp_path_factory):
    return unpack(tmp_path_factory.mktemp("released"))


@pytest.mark.parametrize("kind", ["commands", "keys", "names"])
def test_all_that_could_be_typed_is_still_there(kind):
    assert set(RELEASED[kind]) - set(interface()[kind]) == set()


@pytest.mark.parametrize("name", ANALYSES)
def test_its_results_open_whole_and_export(released, name, tmp_path):
    folder = released / "results" / name
    results = ipmfit.Results(folder)
    assert results.tables == sorted(path.stem for path in folder.glob("*.parquet"))
    assert all(len(results.table(table).columns) for table in results.tables)
    assert "ipmfit results" in repr(results)
    tables, matrices = export_results(folder, tmp_path, "csv")
    assert tables == len(list(tmp_path.glob("*.csv"))) == len(results.tables) - 2  # `model` and `kernel`
    assert [(place / "P.csv").exists() for place in matrices] == [True] * len(results.groups)


def test_its_growth_rate_reads_as_it_was_printed(released):
    folder = released / "results" / "plants"
    results = ipmfit.Results(folder)
    lower, upper = results.interval("north")
    printed = f"north: λ = {results.growth_rate('north'):.5f} (95% interval {lower:.4f} to {upper:.4f})"
    assert printed in (folder / "summary.txt").read_text("utf-8")


@pytest.mark.parametrize("name", ANALYSES)
def test_its_figures_still_draw(released, name):
    results = ipmfit.Results(released / "results" / name)
    assert set(RELEASED["figures"][name]) <= set(results.figures)
    for figure in results.figures:
        axes = results.plot(figure, Figure().subplots(), group=results.groups[-1])
        assert axes.has_data() or axes.texts or axes.child_axes, figure


@pytest.mark.parametrize("name", ANALYSES)
def test_its_tables_columns_and_quantities_are_still_written(released, name, tmp_path):
    run_in_process(load_plan(released / f"{name}.yaml"), tmp_path)
    before, now = ipmfit.Results(released / "results" / name), ipmfit.Results(tmp_path)
    assert set(before.tables) - set(now.tables) == set()
    lost = {table: set(before.table(table)) - set(now.table(table)) for table in before.tables}
    assert {table: columns for table, columns in lost.items() if columns} == {}
    assert set(before.summary["quantity"]) - set(now.summary["quantity"]) == set()
    for group in before.groups:
        assert now.growth_rate(group) == pytest.approx(before.growth_rate(group), rel=1e-6, nan_ok=True)


def test_its_results_can_be_rerun_over_and_leave_nothing_behind(tmp_path):
    folder = unpack(tmp_path) / "results" / "plants"
    simpler = "census: {files: simulated-census.csv, layout: long}\nbootstrap: {replicates: 0}\nreport: false\n"
    (tmp_path / "plants.yaml").write_text(simpler)
    ipmfit_run(tmp_path, "plants.yaml")
    assert ipmfit.Results(folder).groups == ["all"]
    assert not {"bootstrap", "ltre", "risk", "scenarios"} & set(ipmfit.Results(folder).tables)
    assert not (folder / "replicates").exists()
