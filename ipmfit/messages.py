"""The two things that we say to users: a fault that stops the run, and a warning that does not."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass
from difflib import get_close_matches

# How grave a warning is depends first on its kind. A code that is in none of these lists is an ordinary one, such as
# a misfit, which comes after the doubts and before the notes.
NO_ANSWER = ("group-failed",)
MISCOUNTS = ("head-count", "pooled-populations", "missing-recruits", "census-gap", "permanent-factor")
OTHER_MISTAKES = (
    "changing-covariate",
    "age-origin",
    "sites-as-years",
    "lag-drawn",
    "fixed-trait",
    "assumed-fate",
    "partial-census",
    "mass-loss",
    "plot-not-mapped",
    "filter-splits-histories",
    "repeated-file",
    "totals-as-data",
    "same-every-year",
    "size-scales",
    "size-units",
    "size-response",
    "size-as-covariate",
    "biased-covariate",
    "filter-replaced",
    "transformed-response",
    "fatal-flowering",
    "recruitment",
    "bounds-scale",
    "condition-at-mean",
    "group-changes",
)
LIKELY_MISTAKES = (*MISCOUNTS, *OTHER_MISTAKES)
# The model is as it was meant, but λ or its interval cannot be taken at face value.
DOUBTS = (
    "found-as-adults",
    "unchecked-recruits",
    "no-reproduction",
    "immortal",
    "reducible",
    "separation",
    "few-units",
    "beyond-observed",
    "few-replicates",
    "bootstrap-failures",
    "unlinked-recruits",
)
# There is nothing to mend.
NOTES = ("density-dependent", "zero-variance", "recruits-regrouped", "spellings-merged", "damping", "environment-rows")

_ORDINARY: tuple[str, ...] = ()
_KINDS = (NO_ANSWER, MISCOUNTS, OTHER_MISTAKES, DOUBTS, _ORDINARY, NOTES)
# An effect that nobody could measure may well be large. It ranks above those that are known to be smaller than this.
_UNMEASURED_EFFECT = 0.002

_SIZE_MARK = "\N{NO-BREAK SPACE}"  # sets the sizes of `told_sizes` apart from any other number after the word
TOLD_SIZES = re.compile(rf"(sizes?){_SIZE_MARK}(-?[\d.e+-]*\d)(?: to (-?[\d.e+-]*\d))?")


class InputError(ValueError):
    """A fault in the user's files. The message gives the place, the cause and the fix."""

    def __init__(self, cause: str, *, place: str = "", fix: str = "") -> None:
        self.cause, self.place, self.fix = cause, place, fix
        super().__init__(self.finding + (f"\n{fix}" if fix else ""))

    @property
    def finding(self) -> str:
        """The place and the cause, without the fix."""
        return f"{self.place}: {self.cause}" if self.place else self.cause

    def at(self, place: str) -> "InputError":
        """The same fault, inside a wider place."""
        return InputError(self.cause, place=f"{place}, {self.place}" if self.place else place, fix=self.fix)


@dataclass(frozen=True)
class Notice:
    """A warning. `effect` is the change in λ that is at stake, where that is known."""

    code: str
    finding: str
    remedy: str = ""
    effect: float | None = None

    @property
    def message(self) -> str:
        return f"{self.finding} {self.remedy}".strip()


def gravity(code: str, effect: float | None) -> tuple[int, float]:
    """A key that sorts warnings gravest first: by their kind, and then by the change in λ that is at stake."""
    kind = next((kind for kind in _KINDS if code in kind), _ORDINARY)
    if effect is None or math.isnan(effect):
        effect = _UNMEASURED_EFFECT
    return _KINDS.index(kind), -abs(effect)


def gravest_first(notices: Iterable[Notice]) -> list[Notice]:
    return sorted(notices, key=lambda notice: gravity(notice.code, notice.effect))


def listed(items: Iterable[object], most: int = 12) -> str:
    """Items joined by commas, cut short where there are many."""
    words = [str(item) for item in items]
    return ", ".join(words[:most]) + (f" and {len(words) - most:,} more" if len(words) > most else "")


def counted(number: float, noun: str) -> str:
    return f"1 {noun}" if int(number) == 1 else f"{int(number):,} {noun}s"


def told_sizes(*sizes: float) -> str:
    """`size 2.5` or `sizes 1 to 4.2`, for a warning. Where size is a log, the reader also gets the measurements."""
    word = "size" if len(sizes) == 1 else "sizes"
    return word + _SIZE_MARK + " to ".join(f"{size:.4g}" for size in sizes)


def suggest(word: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known word, or else lists the choices."""
    by_folded = {name.casefold(): name for name in known}
    nearest = get_close_matches(word.casefold(), by_folded, n=1)
    if nearest:
        return f"Did you mean `{by_folded[nearest[0]]}`?"
    return f"The choices are: {listed(by_folded.values(), 30)}." if by_folded else ""
