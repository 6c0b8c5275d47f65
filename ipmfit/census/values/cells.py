"""What the cells of a column mean: missing, a number, yes or no, or text. Each distinct text is read once."""

import re
import unicodedata
from collections.abc import Collection
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ipmfit.census.formats.sheets import Sheet
from ipmfit.census.formats.vocabulary import MISSING, MISSING_NUMBER, NO, YES
from ipmfit.census.values.numerals import Trouble, marks_shown, matches, read_numbers
from ipmfit.spec.census import TableSpec
from ipmfit.spec.evaluation import fold
from ipmfit.types import Array

_MOST_NUMBERED_LEVELS = 20
_INVISIBLE = re.compile("[\0-\x08\x0e-\x1f\x7f\u200b\u200e\u200f\u2060\ufeff]")
_PLAIN_DIGITS = {0x2212: "-", 0x2013: "-"} | {code: chr(code - 0xFEE0) for code in range(0xFF0B, 0xFF1A)}


def tidy(texts: pa.Array) -> pa.Array:
    """Texts without stray spaces and invisible characters, and with accents stored one way."""
    texts = pc.ascii_trim_whitespace(pc.fill_null(texts.cast(pa.string()), ""))
    odd = matches(texts, r"[^ -~]|  ")
    if not odd.any():
        return texts
    mended = [
        " ".join(unicodedata.normalize("NFC", _INVISIBLE.sub("", text)).split())
        for text in texts.filter(odd).to_pylist()
    ]
    return pc.replace_with_mask(texts, pa.array(odd), pa.array(mended, pa.string()))


def folded(texts: pa.Array) -> pa.Array:
    """`fold` for tidy texts, at speed."""
    odd = pc.invert(pc.string_is_ascii(texts))
    mended = pa.array([fold(text) for text in texts.filter(odd).to_pylist()], pa.string())
    return pc.replace_with_mask(pc.ascii_lower(texts), odd, mended)


def among(texts: pa.Array, words: Collection[str]) -> Array:
    return np.asarray(pc.is_in(texts, pa.array(list(words), pa.string())))


def encode(values: pa.Array | pa.ChunkedArray) -> tuple[Array, pa.Array]:
    """For each value its place among the distinct values, and those."""
    whole = values.combine_chunks() if isinstance(values, pa.ChunkedArray) else values
    encoded = whole.dictionary_encode(null_encoding="encode")
    return np.asarray(encoded.indices), encoded.dictionary


class Cells:
    """One column of one sheet. `codes` has an entry for each row; all else has one for each distinct text."""

    def __init__(self, sheet: Sheet, index: int, spec: TableSpec) -> None:
        self.sheet = sheet
        self.index = index
        self.spec = spec
        self.header = sheet.headers.names[index]
        self.codes, distinct = encode(sheet.columns[index])
        self.texts = tidy(distinct)
        self.keys = folded(self.texts)
        self._declared = [fold(code) for code in spec.missing]

    @cached_property
    def _usual_missing(self) -> Array:
        signs = among(self.keys, ["+"]).any()  # a treatment may be + or -
        return among(self.keys, [code for code in MISSING if not (signs and code == "-")])

    @cached_property
    def missing_label(self) -> Array:
        """Missing where the column names things. 999 can be a tag, whatever it means among sizes."""
        return self._usual_missing | among(self.keys, [code for code in self._declared if not code.isdecimal()])

    @cached_property
    def missing(self) -> Array:
        absent = self._usual_missing | among(self.keys, self._declared)
        values, trouble = self.numbers
        if np.isfinite(values).any() and not trouble.any():
            return np.isnan(values)
        return absent | (np.isnan(values) & (trouble == Trouble.NONE) & ~among(self.keys, MISSING_NUMBER))

    @cached_property
    def levels(self) -> tuple[str, ...]:
        """The levels in their order if the file stores the column as a factor, and otherwise none."""
        if self.index not in self.sheet.factors:
            return ()
        # Old versions of R made a factor of any measurements that had a word such as `n/a` among them.
        values = self.numbers[0]
        numbers = values[~np.isnan(values)]
        measurements = len(numbers) > _MOST_NUMBERED_LEVELS or (numbers != np.round(numbers)).any()
        if measurements and (np.isnan(values) & ~among(self.keys, [""])).any():
            return ()
        return tuple(tidy(pa.array(self.sheet.factors[self.index], pa.string())).to_pylist())

    @cached_property
    def yes_or_no(self) -> Array:
        """1 or 0 for the words that say so, and NaN elsewhere."""
        # With no T beside it, F is as likely to mean flowering or female.
        noes = NO if among(self.keys, ["t"]).any() else [word for word in NO if word != "f"]
        return np.where(among(self.keys, YES), 1.0, np.where(among(self.keys, noes), 0.0, np.nan))

    @cached_property
    def numbers(self) -> tuple[Array, Array]:
        """The value and the `Trouble` of each text."""
        values = np.full(len(self.texts), np.nan)
        trouble = np.zeros(len(self.texts), np.int8)
        typed = ~(self._usual_missing | among(self.keys, [*self._declared, *MISSING_NUMBER]))
        if not pa.types.is_string(self.sheet.columns[self.index].type):
            stored = typed
        else:
            stored = typed & among(self.texts, self.sheet.stored_numbers)
        values[stored] = np.asarray(self.texts.filter(stored).cast(pa.float64()))
        typed = typed & ~stored
        values[typed], trouble[typed] = self._read(_plain_digits(self.texts.filter(typed)))
        codes = read_numbers(pa.array(self._declared, pa.string()), "both", set, point_is_usual=True)[0]
        values[np.isin(values, codes)] = np.nan
        # Among sizes, `dead` is not a size of 0.
        if ((values == 0) | (values == 1) | np.isnan(values)).all():
            words = typed & ~np.isnan(self.yes_or_no)
            values[words] = self.yes_or_no[words]
            trouble[words] = Trouble.NONE
        return values, trouble

    def _read(self, texts: pa.Array) -> tuple[Array, Array]:
        return read_numbers(texts, self.spec.decimal, self._marks_elsewhere, point_is_usual=self.sheet.separator != ";")

    def _marks_elsewhere(self) -> set[str]:
        marks = set()
        for column in self.sheet.columns:
            if pa.types.is_string(column.type):
                texts = tidy(pc.unique(column[:20_000]))
                marks |= marks_shown(texts.filter(~among(folded(texts), [*MISSING, *self.sheet.stored_numbers])))
        return marks


def _plain_digits(texts: pa.Array) -> pa.Array:
    odd = pc.invert(pc.string_is_ascii(texts))
    mended = [text.translate(_PLAIN_DIGITS) for text in texts.filter(odd).to_pylist()]
    return pc.replace_with_mask(texts, odd, pa.array(mended, pa.string()))
