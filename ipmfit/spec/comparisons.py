"""The sections of the analysis file about groups and years: `compare` and `risk`."""

from typing import Annotated, Self

from pydantic import AfterValidator, Field, model_validator

from ipmfit import limits
from ipmfit.messages import InputError
from ipmfit.spec.base import Scalar, Scalars, Section

_MOST_THRESHOLDS = 20


class CompareSpec(Section):
    """Comparisons between the groups of `by`. By default, all pairs of a few groups, or each against the largest."""

    reference: Scalar | None = None
    """The group that every other is compared with, such as the control."""
    pairs: tuple[tuple[Scalar, Scalar], ...] = Field(default=(), max_length=limits.GROUPS)
    """Comparisons to make, each as [group, reference]."""

    @model_validator(mode="after")
    def _one_way(self) -> Self:
        if self.reference is not None and self.pairs:
            raise InputError("`reference` and `pairs` both say what to compare.", fix="Keep one of them.")
        return self


def threshold_in_individuals(threshold: str, start: float) -> float:
    """`100` is a hundred individuals, and `10%` is a tenth of those at the start."""
    return float(threshold.removesuffix("%")) * (start / 100 if threshold.endswith("%") else 1)


def _thresholds(texts: tuple[str, ...]) -> tuple[str, ...]:
    fix = "Write a number of individuals, such as `100`, or a share of those at the last census, such as `10%`."
    if not 0 < len(texts) <= _MOST_THRESHOLDS:
        raise InputError(f"there must be from 1 to {_MOST_THRESHOLDS} thresholds.", fix=fix)
    for text in texts:
        try:
            number = threshold_in_individuals(text, 100)
        except ValueError:
            raise InputError(f"`{text}` is not a threshold.", fix=fix) from None
        if text.endswith("%") and not 0 < number <= 100:
            raise InputError(f"`{text}` must be above 0% and at most 100%.", fix=fix)
        if not text.endswith("%") and not 1 <= number < float("inf"):
            raise InputError(f"`{text}` is not a number of individuals from 1 up.", fix=fix)
    return tuple(dict.fromkeys(texts))


class RiskSpec(Section):
    """The risk of falling below a threshold."""

    threshold: Annotated[Scalars, AfterValidator(_thresholds)] = ("50%", "10%")
    """A number of individuals, or a share of those at the last census such as `10%`; or a list of them."""
    steps: int = Field(50, ge=1, le=limits.YEARS_AHEAD)
    """How many censuses ahead to look."""
    acceptable: float = Field(0.05, ge=0.001, le=0.5)
    """The chance of extinction that the number of founders should stay below."""
