"""An analysis file together with the files that it names. Light to import: the Snakefile uses it."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from ipmfit import limits
from ipmfit.census.files import find_files
from ipmfit.messages import InputError, suggest
from ipmfit.spec.analysis import Analysis
from ipmfit.spec.census import CensusSpec, TableSpec
from ipmfit.spec.loading import analysis_from_yaml


@dataclass(frozen=True)
class Plan:
    path: Path
    text: str
    analysis: Analysis
    census_files: tuple[Path, ...]
    table_files: dict[str, tuple[Path, ...]]
    data_bytes: int  # which sets the number of resampling jobs

    @property
    def data_files(self) -> list[Path]:
        return [file for files in (self.census_files, *self.table_files.values()) for file in files]


def load_plan(path: Path, census_files: Sequence[Path] = (), *, files_to_come: bool = False) -> Plan:
    text = _read_text(path)
    return plan_for(analysis_from_yaml(text, path.name), path, text, census_files, files_to_come=files_to_come)


def plan_for(
    analysis: Analysis, path: Path, text: str = "", census_files: Sequence[Path] = (), *, files_to_come: bool = False
) -> Plan:
    """`census_files` replace `census.files`, and are relative to the working directory.

    With `files_to_come`, a file that is named in full need not exist yet: another workflow's rule may make it.
    """

    def found(spec: TableSpec, folder: Path, key: str) -> tuple[Path, ...]:
        try:
            if not spec.files:
                raise InputError("no file is named.", fix="Add `files: path/to/your-file.csv`.")
            files = _files_present_or_to_come(spec, folder) if files_to_come else find_files(spec, folder)
            return tuple(file.absolute() for file in files)
        except InputError as fault:
            raise fault.at(f"{path.name}, {key}") from None

    files: tuple[Path, ...] = ()
    if census_files:
        analysis = analysis.model_copy(update={"census": analysis.census or CensusSpec()})
        files = found(TableSpec(files=tuple(map(str, census_files))), Path(), "--census")
    elif analysis.census:
        files = found(analysis.census, path.parent, "census")
    tables = {name: found(spec, path.parent, f"tables.{name}") for name, spec in analysis.tables.items()}
    data_bytes = sum(total_bytes(named) for named in (files, *tables.values()))
    return Plan(path.absolute(), text, analysis, files, tables, data_bytes)


def total_bytes(files: Sequence[Path]) -> int:
    return sum(file.stat().st_size for file in files if file.exists())


def _files_present_or_to_come(spec: TableSpec, folder: Path) -> list[Path]:
    files = []
    for entry in spec.files:
        try:
            files += find_files(TableSpec(files=(entry,)), folder)
        except InputError:
            if "*" in entry or "?" in entry or (folder / entry).exists():
                raise
            files.append(folder / entry)
    return sorted({file.resolve(): file for file in files}.values())


def _read_text(path: Path) -> str:
    try:
        with path.open("rb") as file:
            content = file.read(limits.ANALYSIS_FILE_BYTES + 1)
    except FileNotFoundError:
        fix = suggest(path.name, [other.name for other in path.parent.glob("*.y*ml")])
        raise InputError("there is no such analysis file.", place=str(path), fix=fix) from None
    except OSError as error:
        raise InputError(f"this cannot be read: {error.strerror}.", place=str(path), fix="Name a .yaml file.") from None
    if len(content) > limits.ANALYSIS_FILE_BYTES:
        cause = f"this is larger than an analysis file may be ({limits.ANALYSIS_FILE_BYTES:,} bytes)."
        raise InputError(cause, place=path.name, fix="If it is a census, `ipmfit init` drafts an analysis file for it.")
    try:
        return content.decode("utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
    except UnicodeDecodeError:  # as older Windows editors save it
        return content.decode("cp1252", errors="replace")
