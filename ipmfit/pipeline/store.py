"""Parquet files that carry a format version, and that are never seen half-written."""

import json
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from ipmfit.messages import InputError
from ipmfit.pipeline.folder import unless_in_use

FORMAT_VERSION = 1
_VERSION_KEY = b"ipmfit.format_version"
_NOTES_KEY = b"ipmfit.notes"  # a frame's `attrs`, which not every version of pyarrow keeps


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A temporary path to write to, which takes the place of `path` once it is whole."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        yield partial
        with unless_in_use(path):
            os.replace(partial, path)
    finally:
        partial.unlink(missing_ok=True)


def write_table(path: Path, frame: pd.DataFrame) -> None:
    table = pa.Table.from_pandas(frame, preserve_index=False, nthreads=1)
    ours = {_VERSION_KEY: str(FORMAT_VERSION), _NOTES_KEY: json.dumps(frame.attrs, skipkeys=True, default=str)}
    table = table.replace_schema_metadata(table.schema.metadata | ours)
    with replacing(path) as partial, partial.open("wb") as file:
        pq.write_table(table, file)


def read_table(path: Path, columns: list[str] | None = None) -> pd.DataFrame:
    with path.open("rb") as file:
        parquet = pq.ParquetFile(file)
        metadata = parquet.schema_arrow.metadata or {}
        version = int(metadata.get(_VERSION_KEY, 0))
        if version > FORMAT_VERSION:
            cause = f"this table has format {version}, and this ipmfit reads up to {FORMAT_VERSION}."
            raise InputError(cause, place=str(path), fix="Upgrade ipmfit.")
        frame = parquet.read(columns, use_threads=False).to_pandas(use_threads=False)
    frame.attrs = json.loads(metadata.get(_NOTES_KEY, "{}"))
    return frame


class StoredTables(Mapping[str, pd.DataFrame]):
    """The tables in a folder. Each is read when it is first asked for."""

    def __init__(self, folder: Path) -> None:
        self._paths = {path.stem: path for path in sorted(folder.glob("*.parquet"))}
        self._read: dict[str, pd.DataFrame] = {}

    def __getitem__(self, name: str) -> pd.DataFrame:
        if name not in self._read:
            self._read[name] = read_table(self._paths[name])
        return self._read[name]

    def __contains__(self, name: object) -> bool:
        return name in self._paths

    def __iter__(self) -> Iterator[str]:
        return iter(self._paths)

    def __len__(self) -> int:
        return len(self._paths)


class MemoryTables(Mapping[str, pd.DataFrame]):
    """Tables that are never written. Each passes through Arrow when first asked for, to get a file's column types."""

    def __init__(self) -> None:
        self._frames: dict[str, pd.DataFrame] = {}
        self._converted: set[str] = set()

    def put(self, name: str, frame: pd.DataFrame) -> None:
        self._frames[name] = frame
        self._converted.discard(name)

    def __getitem__(self, name: str) -> pd.DataFrame:
        if name not in self._converted:
            frame = self._frames[name]
            table = pa.Table.from_pandas(frame, preserve_index=False, nthreads=1)
            self._frames[name] = table.to_pandas(use_threads=False)
            self._frames[name].attrs = frame.attrs
            self._converted.add(name)
        return self._frames[name].copy(deep=False)

    def __contains__(self, name: object) -> bool:
        return name in self._frames

    def __iter__(self) -> Iterator[str]:
        """Like the top of a results folder: without `stages/` and `replicates/`."""
        return (name for name in self._frames if "/" not in name)

    def __len__(self) -> int:
        return len(list(iter(self)))
