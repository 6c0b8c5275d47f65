"""The bytes of a file, unpacked if it is compressed, within the limit on size."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

from ipmfit import limits
from ipmfit.messages import InputError

_PACKINGS: dict[bytes, Callable[[Any], Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh[1-9]1AY&SY": bz2.open,
    rb"\xfd7zXZ\x00": lzma.open,
}
T = TypeVar("T")
_BLOCK = 1 << 22
_PLAUSIBLE_RATIO = 100


def file_bytes(path: Path) -> bytes:
    try:
        check_size(path.stat().st_size)
        data = path.read_bytes()
    except OSError as error:
        fix = "Check the path, and close the file if another program has it open."
        raise InputError(f"the file cannot be opened ({error.strerror}).", fix=fix) from None
    for magic, opener in _PACKINGS.items():
        if re.match(magic, data):
            try:
                return _unpack(data, opener)
            except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
                raise damaged("compressed file", error) from None
    return data


def _unpack(data: bytes, opener: Callable[[Any], Any]) -> bytes:
    """Past a plausible size the blocks are only counted, so that a file over the limit never fills the memory."""
    blocks = []
    size = 0
    stream = opener(io.BytesIO(data))
    while block := stream.read(_BLOCK):
        size += len(block)
        check_size(size)
        if size <= _PLAUSIBLE_RATIO * len(data):
            blocks.append(block)
    return b"".join(blocks) if size <= _PLAUSIBLE_RATIO * len(data) else opener(io.BytesIO(data)).read()


def open_archive(data: bytes) -> zipfile.ZipFile:
    archive = zipfile.ZipFile(io.BytesIO(data))
    check_size(sum(member.file_size for member in archive.infolist()))
    return archive


def check_size(size: float) -> None:
    if size > limits.UNPACKED_BYTES:
        raise InputError(
            f"unpacked, the file takes more than the limit of {limits.UNPACKED_BYTES / 1e9:g} GB.",
            fix="Split it into several files, or save it without the rows and columns that are not needed.",
        )


def guarded(kind: str, read: Callable[[], T]) -> T:
    """Reads a file of some kind, whose damage may cause any error."""
    try:
        return read()
    except (InputError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # a panic in the reader of workbooks is not an Exception
        raise damaged(kind, error) from None


def damaged(kind: str, error: BaseException) -> InputError:
    reason = " ".join(str(error).split())[:200] or type(error).__name__
    fix = "It may be damaged, cut short or locked by a password. Save it again, or export it as CSV."
    return InputError(f"this cannot be read as a {kind} ({reason}).", fix=fix)
