"""The data frames in R's files, with the type of each column."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import pandas as pd
import pyarrow as pa

from ipmfit.census.formats.frames import typed_sheet
from ipmfit.census.formats.r_objects import NA_INTEGER, RObject, Type, read_r_object
from ipmfit.census.formats.sheets import Sheet
from ipmfit.census.formats.unpacking import guarded
from ipmfit.messages import InputError

_KIND = "file of R data"
_SECONDS_IN_A_DAY = 86_400
_MOST_LISTED = 20  # values shown in one cell of a list column


def open_r_file(data: bytes) -> dict[str, Callable[[], Sheet]]:
    """A way to read each data frame of an .rds or .rda file, by name."""
    frames = guarded(_KIND, lambda: dict(_frames("", read_r_object(data))))
    if not frames:
        raise InputError("the file holds no data frame.", fix='In R: saveRDS(as.data.frame(x), "census.rds").')
    return {name: partial(guarded, _KIND, partial(_sheet, frame)) for name, frame in frames.items()}


def _is_frame(found: RObject) -> bool:
    return found.type == Type.LIST and "data.frame" in found.texts("class")


def _frames(name: str, found: RObject) -> Iterator[tuple[str, RObject]]:
    """The object itself, or the data frames in it. Those in a fitted model or the like are not the user's data."""
    if _is_frame(found):
        yield name, found
    elif found.type == Type.PAIRS and not name:
        saved = [(label, item) for label, item in found.values if _is_frame(item)]
        yield from saved or (frame for label, item in found.values for frame in _frames(label, item))
    elif found.type == Type.LIST and not found.texts("class"):
        labels = found.texts("names") or [""] * len(found.values)
        for number, (label, item) in enumerate(zip(labels, found.values, strict=True), 1):
            if _is_frame(item):
                yield f"{name}${label or number}".removeprefix("$"), item


def _sheet(frame: RObject) -> Sheet:
    named = list(_columns("", frame))
    lengths = {len(column) for _, column in named}
    if len(lengths) > 1:
        raise ValueError("its columns differ in length")
    columns = [pa.chunked_array([column]) for _, column in named]
    return typed_sheet([name for name, _ in named], columns, max(lengths, default=0))


def _columns(name: str, column: RObject) -> Iterator[tuple[str, pa.Array]]:
    """A matrix or a data frame within a data frame gives several columns, named as write.csv() names them."""
    if _is_frame(column):
        for label, inner in zip(column.texts("names"), column.values, strict=True):
            yield from _columns(f"{name}.{label}" if name else label, inner)
        return
    if column.values is None:
        return
    values = _array(column)
    shape = column.attributes["dim"].values if "dim" in column.attributes else [len(values)]
    rows = int(shape[0])
    if rows == len(values):  # such as scale() gives
        yield name, values
        return
    labels = [str(number) for number in range(1, len(values) // rows + 1)]
    dimnames = column.attributes.get("dimnames")
    if dimnames and len(shape) == 2 and dimnames.values[1].type == Type.TEXTS:
        labels = dimnames.values[1].values.to_pylist()
    for index, label in enumerate(labels):
        yield f"{name}.{label}", values.slice(index * rows, rows)


def _array(column: RObject) -> pa.Array:
    classes = column.texts("class")
    values = column.values
    if column.type == Type.TEXTS:
        return values
    if "POSIXlt" in classes:
        parts = dict(zip(column.texts("names"), (part.values for part in values), strict=True))
        days = pd.DataFrame({"year": parts["year"] + 1900, "month": parts["mon"] + 1, "day": parts["mday"]})
        return pa.array(pd.to_datetime(days.where(days["day"] > 0), errors="coerce"))
    if column.type in (Type.LIST, Type.EXPRESSION):
        return pa.array([_list_cell(item) for item in values], pa.string())
    if column.type == Type.COMPLEX:
        return pa.array(values.astype(str))
    if "integer64" in classes:  # whole numbers, in the bytes of real ones
        whole = values.view(np.int64)
        return pa.array(whole, mask=whole == np.iinfo(np.int64).min)
    missing = np.isnan(values) if column.type == Type.REAL else values.astype(np.int32) == NA_INTEGER
    if column.type == Type.LOGICAL:
        return pa.array(values != 0, mask=missing)
    if "factor" in classes:
        levels = _array(column.attributes["levels"]).cast(pa.string()).fill_null("")
        return pa.DictionaryArray.from_arrays(pa.array(values.astype(np.int32) - 1, mask=missing), levels)
    if "Date" in classes or "POSIXct" in classes:
        seconds = np.where(missing, 0.0, values) * (_SECONDS_IN_A_DAY if "Date" in classes else 1)
        missing |= ~(np.abs(seconds) < 1e11)
        zone = None if "Date" in classes else _zone(column)
        return pa.array(np.where(missing, 0, seconds).astype(np.int64), pa.timestamp("s", zone), mask=missing)
    return pa.array(values, mask=missing)


def _zone(times: RObject) -> str:
    """R leaves out the time zone when it is the computer's own."""
    return next(iter(times.texts("tzone")), "") or "UTC"


def _list_cell(item: RObject) -> str | None:
    """A cell of a list column, as `1, 60` for two codes."""
    if item.type not in (Type.LOGICAL, Type.INTEGER, Type.REAL, Type.TEXTS):
        return None if item.values is None else "a list"
    if len(item.values) > _MOST_LISTED:
        return "a list"
    return ", ".join(_array(item).drop_null().cast(pa.string()).to_pylist())
