"""Tables whose columns have types: Parquet files and data frames."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ipmfit.census.formats.headers import Headers
from ipmfit.census.formats.sheets import Sheet
from ipmfit.census.formats.unpacking import check_size, damaged
from ipmfit.census.formats.workbooks import cell_text
from ipmfit.messages import InputError

_QUARTER_HOUR = 900  # seconds
_FURTHEST_AHEAD = pd.Timedelta(hours=13)  # of UTC, as New Zealand is in summer


def read_parquet(data: bytes) -> Sheet:
    import pyarrow.parquet

    try:
        file = pyarrow.parquet.ParquetFile(pa.BufferReader(data))
        about = file.metadata
        check_size(sum(about.row_group(index).total_byte_size for index in range(about.num_row_groups)))
        check_size(4 * about.num_rows * about.num_columns)
        table = file.read(use_threads=False)
        table.validate(full=True)
        # Parquet keeps a dictionary only of texts. Of other categories, pandas leaves a note.
        notes = (table.schema.pandas_metadata or {}).get("columns", [])
        categorical = {note.get("field_name") for note in notes if note.get("pandas_type") == "categorical"}
        columns = [
            _as_categories(column) if name in categorical else column
            for name, column in zip(table.column_names, table.columns, strict=True)
        ]
        return typed_sheet(table.column_names, columns, table.num_rows)
    except InputError:
        raise
    except (pa.ArrowException, OSError, ValueError) as error:
        raise damaged("Parquet file", error) from None


def _as_categories(column: pa.ChunkedArray) -> pa.ChunkedArray:
    if pa.types.is_dictionary(column.type) or pa.types.is_nested(column.type):
        return column
    values = column.combine_chunks()
    levels = values.unique().drop_null().sort()
    return pa.chunked_array([pa.DictionaryArray.from_arrays(pc.index_in(values, levels), levels)])


def read_frame(frame: pd.DataFrame) -> Sheet:
    if any(name is not None and name not in frame.columns for name in frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    columns = []
    stored: set[str] = set()
    for _, series in frame.items():
        try:
            column = pa.array(series, from_pandas=True)
            columns.append(column if isinstance(column, pa.ChunkedArray) else pa.chunked_array([column]))
        except (pa.ArrowException, TypeError, ValueError, OverflowError):  # numbers and words in one column
            values = series.astype(object).where(series.notna(), "")
            texts = [cell_text(value).encode(errors="replace").decode() for value in values]
            columns.append(pa.chunked_array([texts], pa.string()))
            stored |= {cell_text(value) for value in values if isinstance(value, float)}
    names = [" ".join(map(str, name)) if isinstance(name, tuple) else str(name) for name in frame.columns]
    return typed_sheet(names, columns, len(frame), frozenset(stored))


def _plain(column: pa.ChunkedArray) -> pa.ChunkedArray:
    """Numbers stay numbers, and all else becomes text."""
    if pa.types.is_dictionary(column.type):
        column = column.cast(column.type.value_type)
    if pa.types.is_integer(column.type) or column.type in (pa.float32(), pa.float64()):
        return column
    if pa.types.is_timestamp(column.type):
        return _local_days(column)
    if pa.types.is_decimal(column.type):
        return column.cast(pa.string()).cast(pa.float64())
    try:
        return column.cast(pa.string())
    except pa.ArrowException:
        return pa.chunked_array([["" if value is None else str(value) for value in column.to_pylist()]], pa.string())


def _local_days(times: pa.ChunkedArray) -> pa.ChunkedArray:
    """The date of each time, where it was written down."""
    zone = times.type.tz
    series = times.cast(pa.timestamp(times.type.unit)).to_pandas()
    if zone not in (None, "UTC"):
        try:
            series = series.dt.tz_localize("UTC").dt.tz_convert(zone).dt.tz_localize(None)
        except (KeyError, ValueError, OSError):  # a zone that only its own computer knew
            zone = "UTC"
    if zone == "UTC":
        # Midnights in an unnamed zone all have one time of day in UTC, or two with summer time.
        clock = (series - series.dt.normalize()).dropna().dt.total_seconds().unique()
        if len(clock) <= 2 and (clock % _QUARTER_HOUR == 0).all():
            series = series + _FURTHEST_AHEAD
    return pa.chunked_array([pa.array(series.dt.normalize()).cast(pa.date32()).cast(pa.string())])


def typed_sheet(
    names: list[str], columns: list[pa.ChunkedArray], rows: int, stored: frozenset[str] = frozenset()
) -> Sheet:
    headers = Headers([" ".join(name.split()) for name in names])
    factors = {index: _levels(column) for index, column in enumerate(columns) if pa.types.is_dictionary(column.type)}
    return Sheet(headers, list(map(_plain, columns)), np.arange(rows) + 2, stored_numbers=stored, factors=factors)


def _levels(column: pa.ChunkedArray) -> tuple[str, ...]:
    levels = pa.chunked_array([chunk.dictionary for chunk in column.chunks], column.type.value_type)
    return tuple(dict.fromkeys(_plain(levels).drop_null().cast(pa.string()).to_pylist()))
