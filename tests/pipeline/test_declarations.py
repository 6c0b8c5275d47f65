"""What is said in two places agrees: the rules and the stages, the manual's graph, and the conda environment."""

import re
import tomllib
from pathlib import Path

import yaml
from models import CHECKOUT
from project import RULES, blocks, declared, is_declared

from ipmfit.pipeline import stages
from ipmfit.pipeline.bundle import BUNDLE
from ipmfit.pipeline.graph import STAGES


def test_every_stage_has_a_rule():
    assert set(declared()) == set(STAGES) == set(re.findall(r"^rule (\w+):", RULES, re.MULTILINE))


def test_every_table_that_a_stage_names_is_declared():
    """Add it to `where_they_apply` in the stage's rule, in workflow/rules/."""
    source = "".join(path.read_text("utf-8") for path in Path(stages.__file__).parent.rglob("*.py"))
    named = set(re.findall(r'\.(?:add|table|write)\(\s*"([\w.]+)"', source))
    assert len(named) > 30
    assert {name for name in named if not any(is_declared(name, stage) for stage in STAGES)} == set()


def test_the_manuals_graph_has_every_stage_and_only_true_arrows():
    drawn = set()
    for before, after in re.findall(r"^\s*(.+) --> (.+)$", blocks("workflow", "mermaid")[0], re.MULTILINE):
        drawn |= {(one, other) for one in before.split(" & ") for other in after.split(" & ")}
    assert {stage for arrow in drawn for stage in arrow} == set(STAGES)
    assert [(before, after) for before, after in drawn if before not in STAGES[after].needs] == []


def test_the_conda_environment_has_our_dependencies():
    environment = yaml.safe_load((BUNDLE / "workflow" / "envs" / "ipmfit.yaml").read_text("utf-8"))
    project = tomllib.loads((CHECKOUT / "pyproject.toml").read_text("utf-8"))["project"]
    assert environment["dependencies"][-1]["pip"] == project["dependencies"]
