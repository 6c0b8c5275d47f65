import re
from pathlib import Path

import pytest

import ipmfit
from ipmfit.commands.explain import explain, explanations
from ipmfit.messages import InputError


def test_a_code_gets_the_manuals_cause_and_remedy(capsys):
    explain("[Growth_variance]")
    said = " ".join(capsys.readouterr().out.split())
    assert "Cause: The spread of sizes changes with size. Remedy: Paste the line" in said
    assert "`(1 | plot)`" in explanations()["unseen-level"][0].remedy
    with pytest.raises(InputError, match="Did you mean `eviction`"):
        explain("evicton")


def test_every_warning_can_be_explained():
    source = "\n".join(path.read_text("utf-8") for path in Path(ipmfit.__file__).parent.rglob("*.py"))
    codes = set(re.findall(r'(?:Notice|Check)\(\s*"([a-z-]+)"', source))
    assert len(codes) > 40
    assert codes - set(explanations()) == set()
