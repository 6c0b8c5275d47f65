import json
import re

import jsonschema
import pytest
import yaml

from ipmfit import InputError, Results
from ipmfit.commands.schema import schema
from ipmfit.pipeline.bundle import BUNDLE
from ipmfit.pipeline.examples import copy_example, examples
from ipmfit.pipeline.job import run_in_process
from ipmfit.pipeline.plan import load_plan

MANUAL = "".join(page.read_text("utf-8") for page in (BUNDLE / "docs").glob("*.md"))
TRUE_LAMBDAS = {"iteroparous": 0.98943, "monocarpic": 0.98134, "field-sheets": 0.98943}


@pytest.mark.parametrize("name", examples())
def test_each_example_runs_where_it_is_copied_and_suits_the_schema(name, tmp_path, capsys):
    path = copy_example(name, tmp_path / "new")
    settings = yaml.safe_load(re.sub(r"\b(\d+)e-", r"\1.0e-", path.read_text("utf-8")))  # as editors read 1e-5
    schema()
    jsonschema.validate(settings, json.loads(capsys.readouterr().out))
    quick = {"report": False, "bootstrap": settings.get("bootstrap", {}) | {"replicates": 200}}
    path.write_text(yaml.safe_dump(settings | quick), "utf-8")
    run_in_process(load_plan(path), tmp_path / "results")
    results = Results(tmp_path / "results")
    assert not set(results.warnings["code"]) & {"mesh", "group-failed", "bootstrap-failures"}
    named = {*results.tables, *results.summary["quantity"]}
    assert not [name for name in named if f"`{name}`" not in MANUAL and not name.startswith("table_")]
    if name in TRUE_LAMBDAS:
        assert results.interval()[0] < TRUE_LAMBDAS[name] < results.interval()[1]


def test_the_schema_refuses_an_unknown_key(capsys):
    schema()
    with pytest.raises(jsonschema.ValidationError, match="pionts"):
        jsonschema.validate({"mesh": {"pionts": 3}}, json.loads(capsys.readouterr().out))


def test_an_example_goes_only_into_a_new_folder(tmp_path):
    (tmp_path / "notes.txt").touch()
    with pytest.raises(InputError, match="not empty"):
        copy_example("tutorial", tmp_path)
