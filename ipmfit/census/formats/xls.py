"""The error cells of an xls file, which the reader of workbooks would take for blank."""

import struct
from collections.abc import Iterator

import numpy as np

_ERRORS = {0x00: "#NULL!", 0x07: "#DIV/0!", 0x0F: "#VALUE!", 0x17: "#REF!", 0x1D: "#NAME?", 0x24: "#NUM!", 0x2A: "#N/A"}
# Kinds of record
_SHEET, _FORMULA, _YES_NO_OR_ERROR = 0x0085, 0x0006, 0x0205
_SMALL_STREAM, _SMALL_SECTOR = 4096, 64  # bytes


def errors_in_xls(data: bytes) -> list[dict[tuple[int, int], str]]:
    """For each sheet in order, the error at each row and column that has one."""
    starts: list[int] = []
    errors: dict[int, dict[tuple[int, int], str]] = {}
    current: dict[tuple[int, int], str] = {}
    for position, kind, body in _records(_workbook_stream(data)):
        current = errors.get(position, current)
        if kind == _SHEET:
            starts.append(int.from_bytes(body[:4], "little"))
            errors[starts[-1]] = {}
        elif kind == _YES_NO_OR_ERROR and body[7] == 1:
            current[struct.unpack_from("<HH", body)] = _ERRORS.get(body[6], "#VALUE!")
        elif kind == _FORMULA and body[6] == 2 and body[12:14] == b"\xff\xff":
            current[struct.unpack_from("<HH", body)] = _ERRORS.get(body[8], "#VALUE!")
    return [errors[start] for start in starts]


def _records(stream: bytes) -> Iterator[tuple[int, int, bytes]]:
    position = 0
    while position + 4 <= len(stream):
        kind, length = struct.unpack_from("<HH", stream, position)
        yield position, kind, stream[position + 4 : position + 4 + length]
        position += 4 + length


def _workbook_stream(data: bytes) -> bytes:
    """An xls file is a small file system. Its streams lie in chains of sectors, which a table links."""
    size = 1 << struct.unpack_from("<H", data, 30)[0]
    first_of_directory, _, _, first_of_small_links, _, more_tables = struct.unpack_from("<6i", data, 48)
    sectors = _cut(data[size:], size)
    tables = _integers(data[76:512])
    for _ in sectors:
        if more_tables < 0:
            break
        *further, more_tables = _integers(sectors[more_tables])
        tables += further
    links = _integers(b"".join(sectors[number] for number in tables if 0 <= number < len(sectors)))
    entries = _cut(_chain(sectors, links, first_of_directory), 128)
    for entry in entries:
        if entry[:64].decode("utf-16-le", "replace").split("\0")[0].casefold() in ("workbook", "book"):
            first, length = struct.unpack_from("<iI", entry, 116)
            if length < _SMALL_STREAM:  # such streams share one chain, in sectors of their own
                shared = _chain(sectors, links, struct.unpack_from("<i", entries[0], 116)[0])
                links = _integers(_chain(sectors, links, first_of_small_links))
                sectors = _cut(shared, _SMALL_SECTOR)
            return _chain(sectors, links, first)[:length]
    return b""


def _cut(data: bytes, size: int) -> list[bytes]:
    return [data[start : start + size] for start in range(0, len(data), size)]


def _integers(data: bytes) -> list[int]:
    return list(np.frombuffer(data, "<i4").tolist())


def _chain(sectors: list[bytes], links: list[int], number: int) -> bytes:
    parts: list[bytes] = []
    while 0 <= number < len(sectors) and len(parts) < len(sectors):
        parts.append(sectors[number])
        number = links[number]
    return b"".join(parts)
