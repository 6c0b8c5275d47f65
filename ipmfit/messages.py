"""The two things that we say to users: a fault that stops the run, and a warning that does not."""

from collections.abc import Iterable
from dataclasses import dataclass
from difflib import get_close_matches

# Warnings of a likely mistake, which would make λ wrong by an amount that cannot be measured. They are listed first.
LIKELY_MISTAKES = (
    "head-count",
    "pooled-populations",
    "missing-recruits",
    "census-gap",
    "permanent-factor",
    "changing-covariate",
    "assumed-fate",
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


def listed(items: Iterable[object], most: int = 12) -> str:
    """Items joined by commas, cut short where there are many."""
    words = [str(item) for item in items]
    return ", ".join(words[:most]) + (f" and {len(words) - most:,} more" if len(words) > most else "")


def counted(number: float, noun: str) -> str:
    return f"{int(number):,} {noun}{'s' * (int(number) != 1)}"


def suggest(word: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known word, or else lists the choices."""
    by_folded = {name.casefold(): name for name in known}
    nearest = get_close_matches(word.casefold(), by_folded, n=1)
    if nearest:
        return f"Did you mean `{by_folded[nearest[0]]}`?"
    return f"The choices are: {listed(by_folded.values(), 30)}." if by_folded else ""
