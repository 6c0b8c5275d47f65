"""The `mesh` and `bootstrap` sections of the analysis file."""

from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Discriminator, Field, Tag, model_validator

from ipmfit import limits
from ipmfit.messages import InputError
from ipmfit.spec.base import Scalars, Section

Rule = Literal["gauss-legendre", "midpoint", "cdf"]
Eviction = Literal["none", "renormalise", "ceiling"]
IntervalMethod = Literal["percentile", "bias-corrected", "bca"]

_Auto = Annotated[Literal["auto"], Tag("<auto>")]
_EITHER_SPELLING = BeforeValidator(
    lambda e: "renormalise" if e == "renormalize" else e, Eviction | Literal["renormalize"]
)
_AUTO_OR_SET = Discriminator(lambda entry: "<auto>" if isinstance(entry, str) and entry[:1].isalpha() else "<set>")
Bounds = Annotated[_Auto | Annotated[tuple[float, float], Tag("<set>")], _AUTO_OR_SET]


class MeshSpec(Section):
    """How the continuous kernel becomes a matrix."""

    bounds: Bounds = "auto"
    """[lower, upper], or `auto` for the range of the sizes in the census."""
    rule: Literal["auto", Rule] = "auto"
    points: Annotated[_Auto | Annotated[int, Field(ge=2, le=limits.MESH_POINTS), Tag("<set>")], _AUTO_OR_SET] = "auto"
    """The number of nodes inside the bounds, or `auto` to refine until λ is within `tolerance`."""
    eviction: Annotated[Eviction, _EITHER_SPELLING] = "ceiling"
    """What becomes of individuals that leave the bounds."""
    tolerance: float = Field(1e-6, ge=1e-12, le=0.1)

    @model_validator(mode="after")
    def _bounds_in_order(self) -> Self:
        if self.bounds != "auto" and not self.bounds[0] < self.bounds[1]:
            raise InputError("the lower bound is not below the upper.", fix="Write `bounds: [lower, upper]`.")
        return self


class BootstrapSpec(Section):
    """How the intervals are made."""

    replicates: int = Field(2000, ge=0, le=limits.REPLICATES)
    """0 skips the bootstrap."""
    unit: str = "id"
    """The column whose values are resampled, each with all its rows."""
    strata: Scalars = ()
    """Columns within whose values the units are resampled."""
    recruits: Literal["independent", "linked"] = "independent"
    """`linked` draws the number of recruits from the seeds of each resample, as their offspring."""
    level: float = Field(0.95, ge=0.5, lt=1)
    seed: int = Field(1, ge=0)
    interval: IntervalMethod = "percentile"
    """The interval that the summary gives."""

    @model_validator(mode="after")
    def _linked_to_individuals(self) -> Self:
        if self.recruits == "linked" and self.unit != "id":
            cause = f"recruits already go with the seeds of their `{self.unit}`, so they cannot also be linked."
            raise InputError(cause, fix="Remove `recruits: linked`.")
        return self
