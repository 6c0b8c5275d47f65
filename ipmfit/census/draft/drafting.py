"""A first analysis file for a census, with each doubtful guess marked."""

import glob
import json
import os
import re
from collections.abc import Sequence
from pathlib import Path

import yaml

from ipmfit.census.draft.guesses import Guess, Reading
from ipmfit.census.draft.guessing import guess_census
from ipmfit.census.formats.opening import SeveralSheets, open_sheets
from ipmfit.census.formats.sheets import Sheet
from ipmfit.census.values.columns import NEEDED, ROLES
from ipmfit.messages import listed
from ipmfit.spec.census import TableSpec

MARK = "CHECK:"
_LAYOUTS = {
    "transitions": "a row is one individual from one census to the next",
    "long": "a row is one individual at one census",
    "wide": "a row is one individual, with columns for each year",
}
_KEYS = {
    "years": "the censuses",
    "step": "the time from one census to the next",
    "missing": "codes for a missing value, beyond NA and the like",
    "where": "keeps the rows where this is true",
    "lost": "or unknown: the fate of individuals that are never found again",
    "newborns": "true on a recruit's first row, which has its size",
}
_LIFE_CYCLES = "the default; or monocarpic, if flowering is fatal; or post-breeding, if only survivors breed"
_ONLY_IF_FOUND = ("survival", "offspring_size", "species")
_MEANINGS = {
    "id": "the individual's tag; a list is a compound key",
    "year": "the year or the date of the census",
    "plot": "the area that is censused as a whole",
    "size": "size at the census",
    "size_next": "size at the next census",
    "survival": "1 if it survived to the next census, 0 if not",
    "alive": "1 alive, 0 dead, NA not found; without it, whatever has no size is gone",
    "flowering": "1 if it flowered or bred",
    "seeds": "any count of reproductive output",
    "recruit": "true for a new individual; without it, all that appear for the first time are recruits",
    "offspring_size": "the size at the next census of this row's offspring",
    "species": "the species",
}
_OTHER_RATES = """\
  # Any rate can differ from its default, for example:
  # flowering: {fit: flowering ~ size + I(size^2)}"""


def draft_analysis(files: Sequence[Path], folder: Path) -> str:
    """The text of an analysis file that is to be kept in `folder`."""
    sheets, sheet = _open(files)
    reading = guess_census(sheets)
    paths = _as_pattern([_relative(file, folder) for file in files], folder)
    lines = [
        f"# Drafted by `ipmfit init`. Look at each line marked {MARK[:-1]}, then run `ipmfit check` on this file.",
        "census:",
        _line("files", Guess(paths if len(paths) > 1 else paths[0]), "a path, a glob or a list, relative to this file"),
    ]
    if sheet:
        lines.append(_line("sheet", sheet))
    lines += _key_lines(reading)
    lines += _column_lines(reading, sheets)
    return "\n".join([*lines, "", *_model_lines(reading), "", *_rate_lines(reading)]) + "\n"


def _model_lines(reading: Reading) -> list[str]:
    life_cycle = reading.model.get("life_cycle", Guess("iteroparous", used=False))
    lines = [
        _line("life_cycle", life_cycle, _LIFE_CYCLES, depth=0),
        _line("by", reading.model.get("by", Guess("plot", used=False)), "a model for each group", depth=0),
    ]
    for offer in reading.offers:
        if not offer.lines:
            lines += ["", _comment(f"# To model {offer.name}, add `stages` and write the paths under `life_cycle`.")]
            continue
        lines += ["", f"# To add {offer.name} to the model, uncomment each line that ends in [{offer.name}]."]
        lines += [f"# {line}  # [{offer.name}]" for line in offer.lines]
    if sum(bool(offer.lines) for offer in reading.offers) > 1:
        lines.append("# To add both, join their formulas for `survival` and for `growth`.")
    return lines


def _rate_lines(reading: Reading) -> list[str]:
    lines = ["rates:"]
    for rate, guess in reading.rates.items():
        entry = f"{rate}: {guess.value}" if guess.used else f"# {rate}: {guess.value}"
        lines.append(f"  {entry}  # {MARK} {guess.doubt}")
    for offer in reading.offers:
        lines += [f"  # {rate}: {text}  # [{offer.name}]" for rate, text in offer.rates.items()]
    return [*lines, _OTHER_RATES]


def _key_lines(reading: Reading) -> list[str]:
    layout = str(reading.keys["layout"].value)
    keys = {"missing": Guess(["-999"], used=False)} | reading.keys
    if layout != "transitions":
        keys.setdefault("lost", Guess("dead", used=False))
    meanings = {"layout": _LAYOUTS[layout]} | _KEYS
    return [_line(key, keys[key], meaning) for key, meaning in meanings.items() if key in keys]


def _column_lines(reading: Reading, sheets: list[Sheet]) -> list[str]:
    layout = str(reading.keys["layout"].value)
    lines = ["  columns:  # our name: a header of the file, or an expression over its headers"]
    for role, meaning in _MEANINGS.items():
        if role in reading.columns:
            lines.append(_line(role, reading.columns[role], meaning, depth=2))
        elif role == "year" and len(sheets) > 1 and role in ROLES[layout]:
            lines.append("    # year:  # without it, the year is taken from the name of each file or sheet")
        elif role in NEEDED[layout]:
            lines.append(f"    # {role}:  # {MARK} needed, and not found: {meaning}")
        elif role in ROLES[layout] and role not in _ONLY_IF_FOUND:
            lines.append(f"    # {role}:  # {meaning}")
    for offer in reading.offers:
        lines += [
            _line(name, Guess(text, used=False), f"[{offer.name}]", depth=2) for name, text in offer.columns.items()
        ]
    if not any(guess.used for guess in reading.columns.values()):
        lines.append("    size: HEADER")
    headers = dict.fromkeys(name for sheet in sheets for name in sheet.headers.names if name)
    return [*lines, _comment(f"  # The headers are: {listed(headers, 60)}")]


def _open(files: Sequence[Path]) -> tuple[list[Sheet], Guess | None]:
    usual = {role for roles in ROLES.values() for role in roles}
    try:
        return open_sheets(TableSpec(), files, usual), None
    except SeveralSheets as several:
        sheets = open_sheets(TableSpec(sheet=tuple(several.names)), files, usual)
        largest = max(sheets, key=lambda sheet: len(sheet.rows) * len(sheet.columns)).name
        doubt = f'the sheets are {listed(several.names)}; "*" reads them all'
        return [sheet for sheet in sheets if sheet.name == largest], Guess(largest, doubt)


def _as_pattern(paths: list[str], folder: Path) -> list[str]:
    """Files that differ only by their year become a glob, or next year's would be left out without a word."""
    patterns = {re.sub(r"(?<!\d)(19|20)\d\d(?!\d)", "????", glob.escape(path)) for path in paths}
    exact = len(paths) > 1 and len(patterns) == 1 and len(glob.glob(min(patterns), root_dir=folder)) == len(paths)
    return list(patterns) if exact else paths


def _relative(file: Path, folder: Path) -> str:
    try:
        return Path(os.path.relpath(file.parent.resolve() / file.name, folder.resolve())).as_posix()
    except ValueError:  # on another drive
        return file.resolve().as_posix()


def _line(key: str, guess: Guess, meaning: str = "", depth: int = 1) -> str:
    if isinstance(guess.value, list):
        value = "[" + ", ".join(_scalar(one, "[%s]") for one in guess.value) + "]"
    else:
        value = _scalar(guess.value, "%s")
    entry = f"{key}: {value}" if guess.used else f"# {key}: {value}"
    remark = f"{MARK} {guess.doubt}" if guess.doubt else meaning
    return f"{'  ' * depth}{entry}  # {_comment(remark)}"


def _scalar(text: str, setting: str) -> str:
    """The text bare if YAML reads it back unchanged in that setting, and otherwise in quotes."""
    if re.fullmatch(r"-?[1-9][0-9]*|[0-9]+\.[0-9]*[1-9]", text):
        return text
    for spelling in (text, "'" + text.replace("'", "''") + "'"):
        try:
            if yaml.safe_load("key: " + setting % spelling) in ({"key": text}, {"key": [text]}):
                return spelling
        except (yaml.YAMLError, ValueError, RecursionError):
            continue
    return json.dumps(text)


def _comment(text: str) -> str:
    """Text from the user's file must not be able to end a comment."""
    return re.sub(r"[\s\S]", lambda found: found[0] if found[0].isprintable() else " ", text)
