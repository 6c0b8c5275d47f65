"""From YAML text to a validated analysis, with faults reported by line."""

import re
from collections.abc import Mapping
from typing import Any

import yaml
from pydantic import ValidationError
from pydantic_core import ErrorDetails

from ipmfit import limits
from ipmfit.messages import InputError, suggest
from ipmfit.spec.analysis import Analysis
from ipmfit.spec.base import UnknownKey

Lines = dict[tuple[str, ...], int]

_NULLS = ("", "~", "null", "Null", "NULL")
_BOOLEANS = {"true": True, "false": False}
_SWITCHES = {"yes": True, "on": True, "no": False, "off": False}
_WANTED = {
    "model_type": "should hold keys and values",
    "dict_type": "should hold keys and values",
    "tuple_type": "should be a list",
    "string_type": "should be a single value",
}


def analysis_from_yaml(text: str, name: str) -> Analysis:
    """Validate the text of an analysis file. `name` is how messages refer to the file."""
    settings, lines = settings_from_yaml(text, name)
    return analysis_from_settings(settings, name, lines)


def settings_from_yaml(text: str, name: str) -> tuple[dict[str, Any], Lines]:
    """The keys as plain data, and the line of each."""
    try:
        root = yaml.compose(text, Loader=yaml.SafeLoader)
    except yaml.YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        raise InputError(
            f"this is not valid YAML: {getattr(error, 'problem', None) or error}.",
            place=f"{name}, line {mark.line + 1}" if mark else name,
            fix="Indent with spaces. Put quotes around a value that starts with ` * { or [, or that holds `: `.",
        ) from None
    except RecursionError:
        raise InputError(f"the file nests more than {limits.YAML_DEPTH} deep.", place=name) from None
    if not isinstance(root, yaml.MappingNode):
        raise InputError("this is not an analysis file.", place=name, fix="`ipmfit init CENSUS_FILE` drafts one.")
    reader = _Reader(name)
    return reader.value(root, ()), reader.lines


def analysis_from_settings(settings: Mapping[str, Any], name: str = "", lines: Lines | None = None) -> Analysis:
    """Validate the keys of an analysis file, given as a dictionary."""
    try:
        return Analysis.model_validate(dict(settings))
    except ValidationError as invalid:
        details = invalid.errors()
        # A list whose only item is faulty is also reported as too short, which is no news.
        details = [detail for detail in details if detail["type"] != "too_short"] or details
        faults = list({str(f): f for f in (_explain(detail, name, lines or {}) for detail in details)}.values())
        raise faults[0] if len(faults) == 1 else InputError("\n".join(map(str, faults[:20]))) from None


class _Reader:
    """Builds plain data from YAML nodes.

    YAML's own guesses at types would change what users wrote: `007` to 7, `no` to false, `2:1` to 121.
    """

    def __init__(self, name: str) -> None:
        self.name = name
        self.count = 0
        self.lines: Lines = {}

    def value(self, node: yaml.Node, keys: tuple[str, ...]) -> Any:
        self.count += 1
        if self.count > limits.YAML_NODES or len(keys) > limits.YAML_DEPTH:
            cause = f"with its aliases expanded, the file has over {limits.YAML_NODES:,} values or nests too deep."
            raise InputError(cause, place=self.name, fix="Use fewer aliases.")
        self.lines.setdefault(keys, node.start_mark.line + 1)
        if isinstance(node, yaml.SequenceNode):
            return [self.value(item, (*keys, str(index))) for index, item in enumerate(node.value)]
        if isinstance(node, yaml.MappingNode):
            return self._mapping(node, keys)
        if not node.tag.startswith("tag:yaml.org,2002:") or "python" in node.tag:
            raise self._fault(node, "a value cannot start with `!`.", "For a negation, write `not`.")
        return node.value if getattr(node, "style", None) else _plain(node.value, keys)

    def _mapping(self, node: yaml.MappingNode, keys: tuple[str, ...]) -> dict[str, Any]:
        merged: dict[str, Any] = {}
        common: dict[str, Any] = {}
        for key, entry in node.value:
            if not isinstance(key, yaml.ScalarNode):
                raise self._fault(key, "a key must be plain text.", "Put quotes around a value that starts with {.")
            if key.value in common:
                raise self._fault(key, f"`{key.value}` is given twice.", "Merge the two entries, or remove one.")
            self.lines[(*keys, key.value)] = key.start_mark.line + 1
            value = self.value(entry, (*keys, key.value))
            if key.value == "<<" and isinstance(value, dict):
                merged |= value
            else:
                common[key.value] = value
        return merged | common

    def _fault(self, node: yaml.Node, cause: str, fix: str) -> InputError:
        return InputError(cause, place=f"{self.name}, line {node.start_mark.line + 1}", fix=fix)


def _plain(text: str, keys: tuple[str, ...]) -> Any:
    if text in _NULLS:
        return None
    switches = _BOOLEANS | _SWITCHES if keys == ("report",) else _BOOLEANS
    if text.lower() in switches:
        return switches[text.lower()]
    # Other numbers stay text, which pydantic reads as a number where it wants one.
    return int(text) if re.fullmatch(r"-?(0|[1-9][0-9]{0,17})", text) else text


def _explain(detail: ErrorDetails, name: str, lines: Lines) -> InputError:
    keys = tuple(str(key) for key in detail["loc"] if not re.match(r"<|function-|tuple\[|\[key\]", str(key)))
    context = detail.get("ctx", {})
    given = detail["input"]
    fault = context.get("error")
    line_keys = (*keys, fault.key) if isinstance(fault, UnknownKey) else keys
    line = next((lines[line_keys[:n]] for n in range(len(line_keys), 0, -1) if line_keys[:n] in lines), None)
    path = "".join(f"[{int(key) + 1}]" if key.isdecimal() else f".{key}" for key in keys).lstrip(".")
    place = ", ".join(part for part in (name, line and f"line {line}", path) if part)
    if isinstance(fault, InputError):
        return fault.at(place)
    if detail["type"] == "missing":
        return InputError("this is needed, and is missing.", place=place, fix="Add it.")
    if detail["type"] == "literal_error":
        choices = re.findall(r"'([^']*)'", context["expected"])
        return InputError(f"`{given}` is not allowed here.", place=place, fix=suggest(str(given), choices))
    if given is None:
        fix = "Give it one, or remove it. Inside { }, put quotes around an expression that has a comma."
        return InputError("this has no value.", place=place, fix=fix)
    wanted = _WANTED.get(detail["type"]) or detail["msg"].removeprefix("Input ").split(", unable")[0]
    return InputError(f"`{str(given)[:80]}` {wanted[0].lower()}{wanted[1:]}.", place=place)
