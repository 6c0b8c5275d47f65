import ast
import subprocess
import sys
from pathlib import Path

import ipmfit

LAYERS = ["types", "limits", "messages", "progress", "spec", "census", "rates", "kernel", "diagnostics", "analysis"]
LAYERS += ["simulation", "uncertainty", "report", "pipeline", "api", "commands", "cli", "__main__", "__init__"]


def test_imports_run_one_way():
    package = Path(ipmfit.__file__).parent
    upward = []
    for path in package.rglob("*.py"):
        layer = Path(path.relative_to(package).parts[0]).stem
        if layer == "bundled":
            continue
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("ipmfit."):
                other = node.module.split(".")[1]
                if LAYERS.index(other) > LAYERS.index(layer):
                    upward.append(f"{path.name} imports {node.module}")
    assert not upward


def test_the_command_and_the_snakefile_start_without_the_heavy_libraries():
    script = "import sys, ipmfit.cli, ipmfit.pipeline.wiring, ipmfit.pipeline.launch.launcher; print(*sys.modules)"
    loaded = set(subprocess.check_output([sys.executable, "-c", script], text=True).split())
    assert not loaded & {"pandas", "scipy", "statsmodels", "matplotlib"}
