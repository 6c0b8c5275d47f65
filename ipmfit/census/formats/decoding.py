"""From the bytes of a text file to UTF-8."""

import codecs
import re
from collections.abc import Collection

from ipmfit.messages import InputError

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CODE_PAGES = ("cp1252", "cp1250", "cp1251", "mac-roman", "cp1253", "cp1254", "gbk", "cp932", "cp949", "big5")
_SAMPLE = 1 << 18
# Bytes that are not UTF-8, read as Windows-1252 where it defines them.
_STRAY_BYTES = {0xDC00 + byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(128, 256)}


def to_utf8(data: bytes, encoding: str | None, expected: Collection[str]) -> tuple[bytes, str | None]:
    """The text as UTF-8, and the code page if one had to be guessed. `expected` are words the file should hold."""
    encoding = next((name for mark, name in _MARKS.items() if data.startswith(mark)), encoding or _wide(data))
    data = data.removeprefix(codecs.BOM_UTF8)
    if encoding:
        try:
            return data.decode(encoding).removeprefix("\ufeff").encode(), None
        except UnicodeError:
            fix = "Correct `encoding`, or save the file again as CSV UTF-8."
            raise InputError(f"the file is not valid {encoding}.", fix=fix) from None
    if data.isascii():
        return data, None
    try:
        data.decode()
    except UnicodeDecodeError:
        return _from_code_page(data, expected)
    return data, None


def _wide(data: bytes) -> str | None:
    """UTF-16 without its mark: every other byte of plain letters is zero."""
    even, odd = data[0:2000:2], data[1:2000:2]
    even_are_zero = even.count(0) > len(even) / 2
    odd_are_zero = odd.count(0) > len(odd) / 2
    if even_are_zero == odd_are_zero:
        return None
    return "utf-16-le" if odd_are_zero else "utf-16-be"


def _from_code_page(data: bytes, expected: Collection[str]) -> tuple[bytes, str]:
    sample = b"\n".join(line for line in data[: 64 * _SAMPLE].splitlines() if not line.isascii())[:_SAMPLE]
    as_utf8 = sample.decode(errors="surrogateescape")
    stray = len(re.findall("[\udc80-\udcff]", as_utf8))
    if len(re.findall("[^\0-\x7f]", as_utf8)) >= 2 * stray:
        return data.decode(errors="surrogateescape").translate(_STRAY_BYTES).encode(), "utf-8 mixed with cp1252"
    page = _guess_code_page(sample, [word.casefold() for word in expected if not word.isascii()])
    try:
        return data.decode(page).encode(), page
    except UnicodeDecodeError:  # Latin-1 keeps different bytes different, so no two labels can merge
        return data.decode("latin-1").encode(), "latin-1"


def _guess_code_page(sample: bytes, expected: list[str]) -> str:
    found = {page: sum(word in sample.decode(page, "replace").casefold() for word in expected) for page in _CODE_PAGES}
    if any(found.values()):
        return max(found, key=found.__getitem__)
    # Western accents come one or two at a time, and are too few for a statistical guess.
    if not re.search(rb"[\x80-\xff]{3}", sample):
        return "cp1252"
    from charset_normalizer import from_bytes

    best = from_bytes(sample, cp_isolation=list(_CODE_PAGES)).best()
    return best.encoding if best else "cp1252"
