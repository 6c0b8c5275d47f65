"""Pastes a warning's remedy into an analysis, as a user would, to test that it runs and clears the warning.

    mended = follow_remedy(tmp_path, "head-count", frame, **settings)   # the Outcome of the mended run
    settings = pasted(settings, notice.remedy)                          # with no run

A remedy is a `key: value` in backticks. "under `census.columns`" earlier in its sentence says where it goes.
Without that, it goes where the analysis file has such a key.
"""

import copy
import re

import yaml
from models import run

from ipmfit.census.values.columns import ROLES
from ipmfit.spec.analysis import Analysis
from ipmfit.spec.census import CensusSpec
from ipmfit.spec.defaults import DEFAULT_NAMES

# A header with spaces has backticks of its own, so a line ends only at a backtick that ends the clause.
_LINE = re.compile(r"(?<![^\s(])`([a-z_]+: (?:[^`]|`[^`]+`(?=[\s),'`]))+?)`(?=[\s.,;)]|$)")
_PLACE = re.compile(r"[Uu]nder `([\w.]+)`")


def lines_of(remedy):
    """For each sentence that has YAML, its section (or None) and its entries."""
    found = []
    for sentence in re.split(r"(?<=[a-z`)]\.) (?=[A-Z])", remedy):
        entries = {key: value for line in _LINE.findall(sentence) for key, value in yaml.safe_load(line).items()}
        place = _PLACE.search(sentence)
        if entries:
            found.append((place[1].split(".") if place else None, entries))
    return found


def _section_of(key, value):
    if key in Analysis.model_fields:
        return []
    if key in CensusSpec.model_fields:
        return ["census"]
    is_column = any(key in roles for roles in ROLES.values()) and not isinstance(value, dict)
    assert is_column or key in DEFAULT_NAMES, f"the remedy does not say where `{key}` goes"
    return ["census", "columns"] if is_column else ["rates"]


def pasted(settings, remedy, choice=0):
    """The settings with the YAML of one sentence: the first that has any, or a later `choice`."""
    settings = copy.deepcopy(settings)
    place, entries = lines_of(remedy)[choice]
    for key, value in entries.items():
        section = settings
        for name in ["census", "columns"] if place == ["columns"] else place or _section_of(key, value):
            section = section.setdefault(name, {})
        section[key] = value
    return settings


def follow_remedy(folder, code, frame=None, choice=0, **settings):
    """Asserts that the analysis draws the warning, and that with its remedy it runs and does not."""
    warnings = run(folder / "before", frame, **settings).table("warnings")
    assert code in set(warnings["code"])
    remedy = warnings.loc[warnings["code"] == code, "remedy"].iloc[0]
    mended = run(folder / "after", frame, **pasted(settings, remedy, choice))
    assert code not in mended.codes, remedy
    return mended
