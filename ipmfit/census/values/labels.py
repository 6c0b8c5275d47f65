"""Ids, plots and other names, which stay text."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ipmfit.census.values.cells import encode, folded
from ipmfit.census.values.numerals import matches
from ipmfit.census.values.table import strings
from ipmfit.types import Array

_STRAY = r"""\.0+(/|$)|[.,;*?]+(/|$)|[ '"=#]|([a-z])[-_]"""


@dataclass(frozen=True, eq=False)
class Labels:
    """A text for each row, as a place in `texts`, which are distinct and sorted. -1 is missing."""

    codes: Array
    texts: pa.Array
    levels: tuple[str, ...] = ()
    """The order of the levels, if the texts came from a factor."""

    @classmethod
    def of(cls, codes: Array, texts: pa.Array) -> "Labels":
        """From texts that may be in any order, repeated or unused."""
        used = np.zeros(len(texts) + 1, bool)
        used[codes] = True
        used = used[:-1]
        texts = texts.filter(used)
        ranks = np.asarray(pc.rank(texts, tiebreaker="dense")).astype(np.int32) - 1
        place = np.full(len(used) + 1, -1, np.int32)
        place[:-1][used] = ranks
        example = np.zeros(ranks.max(initial=-1) + 1, int)
        example[ranks] = np.arange(len(ranks))
        return cls(place[codes], texts.take(example))

    def at(self, positions: Array) -> pd.api.extensions.ExtensionArray:
        """A column for a data frame: categorical if the texts came from a factor."""
        if not self.levels:
            return strings(self.texts, self.codes[positions])
        texts = self.texts.to_pylist()
        present = set(texts)
        categories = list(dict.fromkeys([*(level for level in self.levels if level in present), *texts]))
        return pd.Categorical.from_codes(self.codes[positions], pd.Index(texts, dtype="str")).reorder_categories(
            categories
        )


def renumber(keys: Array) -> tuple[Array, Array]:
    """Whole numbers from 0 up, as places among the distinct ones, and those. A table is quicker than hashing."""
    if not len(keys) or keys.max() > 4 * len(keys):
        return pd.factorize(keys, sort=True)
    present = np.zeros(keys.max() + 1, bool)
    present[keys] = True
    return (np.cumsum(present, dtype=np.int32) - 1)[keys], np.flatnonzero(present)


def join(parts: Sequence[Labels]) -> Labels:
    """A compound key, such as `north/A7`. It is missing where any part is."""
    joined = parts[0] if len(parts) == 1 else _bracketed(parts[0])
    for part in map(_bracketed, parts[1:]):
        known = (joined.codes >= 0) & (part.codes >= 0)
        codes = np.full(len(known), -1, np.int32)
        codes[known], pairs = renumber(joined.codes[known].astype(np.int64) * len(part.texts) + part.codes[known])
        left, right = np.divmod(pairs, max(len(part.texts), 1))
        joined = Labels.of(codes, pc.binary_join_element_wise(joined.texts.take(left), part.texts.take(right), "/"))
    return joined


def _bracketed(part: Labels) -> Labels:
    """Keeps `a/b` + `c` apart from `a` + `b/c`."""
    return Labels(part.codes, pc.replace_substring_regex(part.texts, "^(.*/.*)$", r"(\1)"))


def merge_spellings(labels: Labels, years: Array | None = None) -> tuple[Labels, Array]:
    """Texts that differ only in capitals take their commonest spelling. Also gives the rows that changed.

    For ids, give the `years`: two spellings that were seen in one year are two individuals, and stay apart.
    """
    groups, keys = encode(folded(labels.texts))
    if years is not None:
        labels = replace(labels, levels=())  # ids are never levels of a term
    if len(keys) == len(groups):
        return labels, np.zeros(len(labels.codes), bool)
    counts = np.bincount(labels.codes + 1, minlength=len(groups) + 1)[1:]
    commonest = pd.Series(counts).groupby(groups).transform("idxmax").to_numpy()
    if years is not None:
        commonest = np.where(_seen_together(labels, groups, years), np.arange(len(groups)), commonest)
    codes = np.append(commonest, -1)[labels.codes]
    return replace(Labels.of(codes, labels.texts), levels=labels.levels), codes != labels.codes


def look_alikes(labels: Labels, years: Array | None = None) -> Array:
    """The rows whose text differs from another only in padding zeros, `.0`, spaces, quotes or stray punctuation.

    For ids, give the `years`: 007 and 7 that were seen in one year are plainly two individuals.
    """
    if not matches(labels.texts, r"""[ .,;*?'"=#_-]|(^|[^0-9])0[0-9]""").any():
        return np.zeros(len(labels.codes), bool)
    bare = pc.replace_substring_regex(folded(labels.texts), _STRAY, r"\1\2\3")
    groups, keys = encode(pc.replace_substring_regex(bare, r"(^|[^0-9.])0+([0-9])", r"\1\2"))
    alike = np.bincount(groups, minlength=len(keys))[groups] > 1
    if years is not None and alike.any():
        alike &= ~_seen_together(labels, groups, years)
    return np.append(alike, False)[labels.codes]


def _seen_together(labels: Labels, groups: Array, years: Array) -> Array:
    """For each text, whether two texts of its group occur in one year."""
    rows = np.append(np.bincount(groups)[groups] > 1, False)[labels.codes]
    seen = pd.DataFrame({"text": labels.codes[rows], "year": years[rows]}).drop_duplicates()
    seen["group"] = groups[seen["text"].to_numpy()]
    return np.isin(groups, seen.loc[seen.duplicated(["group", "year"]), "group"])
