"""R's serialisation, which .rds and .rda files hold.

Vectors are read whole, since a census may have a million texts. Functions and environments are only stepped over:
nothing in a file is ever run.
"""

import codecs
import re
import struct
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any

import numpy as np
import pyarrow as pa

from ipmfit.census.formats.unpacking import check_size
from ipmfit.types import Array

NA_INTEGER = -(2**31)
_HAS_ATTRIBUTES, _HAS_TAG, _IS_LATIN1 = 1 << 9, 1 << 10, 1 << 14
_WORD = re.compile(rb"\s*(\S*)\r?\n")


class Type(IntEnum):
    """The number with which each object starts."""

    SYMBOL = 1
    PAIRS = 2
    FUNCTION = 3
    ENVIRONMENT = 4
    PROMISE = 5
    CALL = 6
    SPECIAL = 7
    BUILT_IN = 8
    TEXT = 9
    LOGICAL = 10
    INTEGER = 13
    REAL = 14
    COMPLEX = 15
    TEXTS = 16
    DOTS = 17
    LIST = 19
    EXPRESSION = 20
    BYTECODE = 21
    POINTER = 22
    WEAK_REFERENCE = 23
    RAW = 24
    S4 = 25
    COMPACT = 238
    PAIRS_WITH_ATTRIBUTES = 239
    CALL_WITH_ATTRIBUTES = 240
    SHARED_CODE_AGAIN = 243
    SHARED_CODE = 244
    PERSISTENT = 247
    PACKAGE = 248
    NAMESPACE = 249
    REFERENCE = 255


_WITHOUT_CONTENT = (241, 242, 250, 251, 252, 253, 254)  # NULL, and R's own environments
_LINKED = (Type.PAIRS, Type.FUNCTION, Type.PROMISE, Type.CALL, Type.DOTS)
_CODE_WITH_ATTRIBUTES = (Type.PAIRS_WITH_ATTRIBUTES, Type.CALL_WITH_ATTRIBUTES)


@dataclass
class RObject:
    """`values` is an array for a vector, a list for a list, (name, object) for pairs, and None for the rest."""

    type: int
    values: Any = None
    attributes: dict[str, "RObject"] = field(default_factory=dict)

    def texts(self, attribute: str) -> list[str]:
        found = self.attributes.get(attribute)
        return [text or "" for text in found.values.to_pylist()] if found and found.type == Type.TEXTS else []


def read_r_object(data: bytes) -> RObject:
    """The object of an .rds file, or the named pairs of an .rda file. A damaged file may raise anything."""
    position = data.index(b"\n") + 1 if data.startswith(b"RD") else 0
    reader = _AsciiReader(data, position) if data[position : position + 1] == b"A" else _Reader(data, position)
    version, _, _ = reader.integers(3)
    if version == 3:
        reader.encoding = reader.string(reader.integer()).decode()
    return reader.object()


class _Reader:
    def __init__(self, data: bytes, position: int) -> None:
        self.data = data
        self.byte_order = ">" if data[position : position + 1] == b"X" else "<"
        self.position = data.index(b"\n", position) + 1
        self.encoding = "cp1252"  # of texts that are not UTF-8, unless the file says otherwise
        self.references: list[RObject] = []

    def string(self, length: int) -> bytes:
        start = self.position
        self.position = self.position + length
        if length < 0 or self.position > len(self.data):
            raise ValueError("it ends too soon")
        return self.data[start : self.position]

    def integer(self) -> int:
        return int(struct.unpack(self.byte_order + "i", self.string(4))[0])

    def integers(self, count: int) -> Array:
        return np.frombuffer(self.string(4 * count), self.byte_order + "i4").astype(np.int32)

    def reals(self, count: int) -> Array:
        return np.frombuffer(self.string(8 * count), self.byte_order + "f8").astype(np.float64)

    def raw(self, count: int) -> Array:
        return np.frombuffer(self.string(count), np.uint8)

    def strings(self, count: int) -> list[bytes | None]:
        """Most of the time goes here, so the loop calls nothing of ours."""
        data, position = self.data, self.position
        flags_and_length = struct.Struct(self.byte_order + "ii").unpack_from
        strings: list[bytes | None] = []
        for _ in range(count):
            flags, length = flags_and_length(data, position)
            position += 8
            if length < 0:
                strings.append(None)
                continue
            string = data[position : position + length]
            position += length
            strings.append(_from_latin1(string) if flags & _IS_LATIN1 else string)
        self.position = position
        return strings

    def texts(self, count: int) -> pa.Array:
        strings = self.strings(count)
        try:
            return pa.array(strings, pa.binary()).cast(pa.string())
        except pa.ArrowInvalid:
            return pa.array([None if string is None else self._decoded(string) for string in strings], pa.string())

    def _decoded(self, string: bytes) -> str:
        try:
            return string.decode()
        except UnicodeDecodeError:
            return string.decode("cp1252" if self.encoding in ("UTF-8", "ANSI_X3.4-1968") else self.encoding, "replace")

    def object(self, flags: int | None = None) -> RObject:
        flags = self.integer() if flags is None else flags
        found = RObject(flags & 0xFF)
        if found.type in _WITHOUT_CONTENT:
            return found
        if found.type == Type.REFERENCE:
            return self.references[(flags >> 8 or self.integer()) - 1]
        if found.type in _LINKED:
            return self._pairs(flags)
        if found.type == Type.COMPACT:
            return self._expanded()
        if found.type == Type.SYMBOL:
            found.values = self.texts(1)[0].as_py()
            self.references.append(found)
        elif found.type in (Type.NAMESPACE, Type.PACKAGE, Type.PERSISTENT):
            self.strings(self.integers(2)[1])
            self.references.append(found)
        elif found.type == Type.ENVIRONMENT:
            self.references.append(found)
            self.integer()  # whether it is locked
            self._objects(4)
        else:
            if found.type in (Type.POINTER, Type.WEAK_REFERENCE):
                self.references.append(found)
            found.values = self._values(found.type)
            if flags & _HAS_ATTRIBUTES:
                found.attributes = dict(self.object().values or ())
        return found

    def _objects(self, count: int) -> list[RObject]:
        return [self.object() for _ in range(count)]

    def _values(self, kind: int) -> Any:
        match kind:
            case Type.LOGICAL | Type.INTEGER:
                return self.integers(self.integer())
            case Type.REAL:
                return self.reals(self.integer())
            case Type.COMPLEX:
                return self.reals(2 * self.integer()).view(complex)
            case Type.RAW:
                return self.raw(self.integer())
            case Type.TEXTS:
                return self.texts(self.integer())
            case Type.LIST | Type.EXPRESSION:
                return self._objects(self.integer())
            case Type.SPECIAL | Type.BUILT_IN | Type.TEXT:
                self.string(max(self.integer(), 0))
            case Type.POINTER:
                self._objects(2)
            case Type.BYTECODE:
                self.integer()  # how much of the code is shared
                self._skip_bytecode()
            case Type.S4 | Type.WEAK_REFERENCE:
                pass
            case _:
                raise ValueError(f"it holds an object of the unknown type {kind}")
        return None

    def _pairs(self, flags: int) -> RObject:
        """A linked list. Calls and functions are stored as such lists too."""
        found = RObject(flags & 0xFF, [])
        while flags & 0xFF in _LINKED:
            if flags & _HAS_ATTRIBUTES:
                self.object()
            name = self.object().values if flags & _HAS_TAG else None
            found.values.append((name, self.object()))
            flags = self.integer()
        self.object(flags)
        return found

    def _expanded(self) -> RObject:
        """A vector that R stores in short, such as 1:1000."""
        about, state, attributes = self._objects(3)
        kind = about.values[0][1].values
        if kind in ("compact_intseq", "compact_realseq"):
            length, start, step = state.values
            check_size(8 * length)
            found = RObject(Type.REAL, start + step * np.arange(int(length)))
            if kind == "compact_intseq":
                found = RObject(Type.INTEGER, found.values.astype(np.int32))
        elif kind == "deferred_string":
            numbers = state.values[0][1].values
            missing = numbers == NA_INTEGER if numbers.dtype == np.int32 else np.isnan(numbers)
            found = RObject(Type.TEXTS, pa.array(np.char.mod("%.15g", numbers), pa.string(), mask=missing))
        elif kind.startswith("wrap_"):
            wrapped = state.values[0] if state.type == Type.LIST else state.values[0][1]
            found = RObject(wrapped.type, wrapped.values)
        else:
            found = RObject(Type.COMPACT)
        found.attributes = dict(attributes.values or ())
        return found

    def _skip_bytecode(self) -> None:
        self.object()
        for _ in range(self.integer()):
            kind = self.integer()
            if kind == Type.BYTECODE:
                self._skip_bytecode()
            else:
                self._skip_code(kind)

    def _skip_code(self, kind: int) -> None:
        while kind in (Type.PAIRS, Type.CALL, Type.SHARED_CODE, *_CODE_WITH_ATTRIBUTES):
            if kind == Type.SHARED_CODE:
                _, kind = self.integers(2)
            if kind in _CODE_WITH_ATTRIBUTES:
                self.object()
            self.object()  # its name
            self._skip_code(self.integer())
            kind = self.integer()
        if kind == Type.SHARED_CODE_AGAIN:
            self.integer()
        else:
            self.object()


class _AsciiReader(_Reader):
    """For files saved with `ascii = TRUE`, which have a value on each line."""

    def _word(self) -> bytes:
        found = _WORD.match(self.data, self.position)
        if found is None:
            raise ValueError("it ends too soon")
        self.position = found.end()
        return found[1]

    def string(self, length: int) -> bytes:
        return codecs.decode(self._word().replace(b"\\?", b"?"), "unicode_escape").encode("latin1") if length else b""

    def integer(self) -> int:
        word = self._word()
        return NA_INTEGER if word == b"NA" else int(word)

    def integers(self, count: int) -> Array:
        return np.array([self.integer() for _ in range(count)], np.int32)

    def reals(self, count: int) -> Array:
        words = [self._word().decode().replace("NA", "nan") for _ in range(count)]
        return np.array([float.fromhex(word) if "x" in word else float(word) for word in words])

    def raw(self, count: int) -> Array:
        return np.array([int(self._word(), 16) for _ in range(count)], np.uint8)

    def strings(self, count: int) -> list[bytes | None]:
        strings: list[bytes | None] = []
        for _ in range(count):
            flags, length = self.integers(2)
            string = None if length < 0 else self.string(length)
            strings.append(_from_latin1(string) if string and flags & _IS_LATIN1 else string)
        return strings


def _from_latin1(string: bytes) -> bytes:
    return string.decode("cp1252", "replace").encode()
