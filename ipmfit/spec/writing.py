"""Writes YAML: an entry on one line, and the user's own analysis file with some entries replaced."""

import os
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from textwrap import wrap
from typing import Any

import yaml

from ipmfit.messages import InputError
from ipmfit.spec.analysis import Analysis
from ipmfit.spec.loading import analysis_from_settings, analysis_from_yaml, settings_from_yaml
from ipmfit.spec.rates import FitSpec

Edit = tuple[int, int, str]  # the start and the end of some text, and what replaces it

_MODEL_KEYS = ("fit", "family", "sd", "skew", "tail", "df")
_NOT_TEXT = ("", "~", "null", "true", "false")


def in_flow(value: Any) -> str:
    """On one line, with quotes only where they are needed."""
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{in_flow(key)}: {in_flow(entry)}" for key, entry in value.items()) + "}"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(in_flow, value)) + "]"
    if not isinstance(value, str):
        return "null" if value is None else str(value).lower()
    is_plain = re.fullmatch(r"[\w~./(][\w~./()+*^|<>=\- ]*", value) and value == value.strip()
    if is_plain and value.lower() not in _NOT_TEXT:
        return value
    return yaml.safe_dump(
        value, default_style="'" if value.isprintable() else '"', allow_unicode=True, width=2**30
    ).strip()


def rate_entry(analysis: Analysis, rate: str, model: FitSpec) -> dict[str, Any]:
    """The entry that names a model. Of the other keys, it has those that the user wrote."""
    written = analysis.rates.get(rate, FitSpec())
    assert isinstance(written, FitSpec)
    kept = written.model_dump(exclude_defaults=True, exclude={*_MODEL_KEYS, "candidates", "choose"})
    return model.model_dump(include=set(_MODEL_KEYS), exclude_none=True) | kept


def rewritten(text: str, rates: dict[str, tuple[str, dict[str, Any]]], folder: Path, new_folder: Path) -> str:
    """An analysis file with these rates, each a comment and an entry, and with paths that hold in another folder.

    The user's layout and comments are kept. Where anchors or the like forbid that, the file is written afresh.
    """
    text = text.replace("\r\n", "\n").rstrip("\n") + "\n"
    settings = settings_from_yaml(text, "")[0]
    settings["rates"] = (settings.get("rates") or {}) | {name: entry for name, (_, entry) in rates.items()}
    tables = [settings.get("census"), *(settings.get("tables") or {}).values()]
    # An alias gives each place its own copy, so no path is moved twice.
    for table in (table for table in tables if table and "files" in table):
        files = table["files"]
        is_list = isinstance(files, list)
        moved = [_moved(str(file), folder, new_folder) for file in (files if is_list else [files])]
        table["files"] = moved if is_list else moved[0]
    root = yaml.compose(text, Loader=yaml.SafeLoader)
    assert root is not None
    edited = text
    for start, end, new in sorted([*_path_edits(root, folder, new_folder), *_rate_edits(text, root, rates)])[::-1]:
        edited = edited[:start] + new + edited[end:]
    try:
        if analysis_from_yaml(edited, "") == analysis_from_settings(settings):
            return edited
    except InputError:
        pass
    lines = [f"{key}: {in_flow(entry)}\n" for key, entry in settings.items() if key != "rates"]
    entries = {name: rates.get(name, ("", entry)) for name, entry in settings["rates"].items()}
    return "".join(lines) + "rates:\n" + _entries(entries, 2)


def _moved(file: str, folder: Path, new_folder: Path) -> str:
    folder, new_folder = folder.resolve(), new_folder.resolve()
    if folder == new_folder or os.path.isabs(os.path.expanduser(file)):
        return file
    steps = Path(file.replace("\\", "/")).parts
    while steps[0] == ".." and len(steps) > 1:  # only these are safe to fold away, since a link may follow
        folder = folder.parent
        steps = steps[1:]
    try:
        return Path(os.path.relpath(folder, new_folder), *steps).as_posix()
    except ValueError:  # on another drive
        return Path(folder, *steps).as_posix()


def _entry_of(node: yaml.Node | None, key: str) -> tuple[yaml.Node, yaml.Node] | tuple[None, None]:
    pairs = node.value if isinstance(node, yaml.MappingNode) else []
    return next((pair for pair in pairs if pair[0].value == key), (None, None))


def _path_edits(root: yaml.Node, folder: Path, new_folder: Path) -> Iterator[Edit]:
    second = _entry_of(root, "tables")[1]
    tables = [_entry_of(root, "census")[1]]
    tables += [table for _, table in second.value] if isinstance(second, yaml.MappingNode) else []
    for files in filter(None, (_entry_of(table, "files")[1] for table in tables)):
        for file in files.value if isinstance(files, yaml.SequenceNode) else [files]:
            if (moved := _moved(file.value, folder, new_folder)) != file.value:
                yield file.start_mark.index, file.end_mark.index, in_flow(moved)


def _rate_edits(text: str, root: yaml.Node, rates: dict[str, tuple[str, dict[str, Any]]]) -> Iterator[Edit]:
    key, section = _entry_of(root, "rates")
    if key is None or section is None:
        yield len(text), len(text), "\nrates:\n" + _entries(rates, 2)
    elif isinstance(section, yaml.MappingNode) and not section.flow_style:
        indent = section.value[0][0].start_mark.column
        written = {name.value: (name, entry) for name, entry in section.value}
        for rate in (rate for rate in rates if rate in written):
            name, entry = written[rate]
            end = _end_of(entry)
            remark = text[end : _line_end(text, end)].strip()
            new = _entries({rate: rates[rate]}, indent)
            yield name.start_mark.index - indent, _line_end(text, end), f"{new[:-1]}  {remark}\n" if remark else new
        end = _line_end(text, _end_of(section))
        yield end, end, _entries({rate: entry for rate, entry in rates.items() if rate not in written}, indent)
    else:  # it is empty, or on one line
        given = settings_from_yaml(text, "")[0]["rates"] or {}
        entries = {name: ("", entry) for name, entry in given.items()} | rates
        yield key.start_mark.index, _line_end(text, _end_of(section)), "rates:\n" + _entries(entries, 2)


def _end_of(node: yaml.Node) -> int:
    """The parser ends a block where the next one starts, past any comments that belong to that."""
    if isinstance(node, yaml.CollectionNode) and not node.flow_style:
        last = node.value[-1]
        return _end_of(last[1] if isinstance(node, yaml.MappingNode) else last)
    return int(node.end_mark.index)


def _line_end(text: str, place: int) -> int:
    return text.index("\n", max(place - 1, 0)) + 1


def _entries(rates: Mapping[str, tuple[str, Any]], indent: int) -> str:
    lines = []
    for name, (comment, entry) in rates.items():
        lines += [*as_comment(comment, 118 - indent), f"{in_flow(name)}: {in_flow(entry)}"]
    return "".join(f"{' ' * indent}{line}\n" for line in lines)


def as_comment(text: str, width: int = 118) -> list[str]:
    return [f"# {line}" for line in wrap(text, width, break_long_words=False, break_on_hyphens=False)]
