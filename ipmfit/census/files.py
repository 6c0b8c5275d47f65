"""Finding a census's files. The workflow imports this, so it needs nothing beyond the standard library."""

import glob
import os
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from ipmfit.messages import InputError, suggest

if TYPE_CHECKING:
    from ipmfit.spec.census import TableSpec

# Left beside a file by Excel, LibreOffice and macOS.
_LITTER = ("~$", ".~lock", "._")


def find_files(spec: "TableSpec", folder: Path) -> list[Path]:
    """The files that `spec.files` names, in order and each once. Paths and globs are relative to `folder`."""
    if not spec.files:
        raise InputError("no file is named.", place="files", fix="Add `files:` with the path of the file.")
    found = {path.resolve(): path for entry in spec.files for path in _matches(entry, folder)}
    return sorted(found.values())


def file_labels(paths: Sequence[Path]) -> list[str]:
    """What each file is called in results: its name, with as many folders as it takes to tell the files apart."""
    parts = [Path(os.path.abspath(path)).parts for path in paths]
    depth = 1
    while len({part[-depth:] for part in parts}) < len(set(parts)):
        depth += 1
    # A name that is not valid Unicode could not be stored.
    return ["/".join(part[-depth:]).encode(errors="replace").decode() for part in parts]


def _matches(entry: str, folder: Path) -> list[Path]:
    # An analysis file written on Windows should work elsewhere.
    spellings = [os.path.expanduser(text) for text in dict.fromkeys([entry, entry.replace("\\", "/")])]
    for text in spellings:
        if os.path.isfile(folder / text):
            return [folder / text]
    pattern = spellings[-1]
    if os.path.isdir(folder / pattern):
        fix = f"Name the files in it, as in `{pattern.rstrip('/')}/*.csv`."
        raise InputError(f"`{entry}` is a folder.", place="files", fix=fix)
    # Brackets may be part of a name, and no name holds a null character.
    globs = [] if "\0" in pattern else [pattern, pattern.replace("[", "[[]")]
    for text in globs:
        paths = [folder / name for name in glob.glob(text, root_dir=folder, recursive=True)]
        if paths := [path for path in paths if path.is_file() and not path.name.startswith(_LITTER)]:
            return paths
    raise InputError(f"no file matches `{entry}`.", place="files", fix=_nearest(folder, Path(pattern)))


def _nearest(folder: Path, wanted: Path) -> str:
    """Offers the nearest name at the first part of the path that does not exist."""
    reached = folder
    for part in wanted.parts:
        if not os.path.isdir(reached / part):
            break
        reached /= part
    try:
        names = sorted(name for name in os.listdir(reached) if not name.startswith((".", *_LITTER)))
    except OSError:
        names = []
    return f"Paths are relative to the analysis file; looked in {os.path.abspath(reached)}. {suggest(part, names)}"
