import textwrap

import pytest

from ipmfit.census.model_use import ModelUse
from ipmfit.census.reading import read_census
from ipmfit.spec.census import CensusSpec


@pytest.fixture
def write(tmp_path):
    """Saves text or bytes as a file."""

    def save(content, name="census.csv"):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content if isinstance(content, bytes) else textwrap.dedent(content).lstrip("\n").encode())
        return path

    return save


@pytest.fixture
def read(write):
    """Reads a census from one file's content, or from a dictionary of names and contents."""

    def census(content, *, wanted=(), monocarpic=False, **keys):
        files = content if isinstance(content, dict) else {"census.csv": content}
        paths = [write(one, name) for name, one in files.items()]
        return read_census(CensusSpec(**keys), paths, wanted=wanted, model=ModelUse(monocarpic=monocarpic))

    return census
