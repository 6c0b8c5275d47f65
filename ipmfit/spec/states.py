"""The sections of the analysis file that add to what an individual can be: `stages`, `age` and `traits`."""

from collections.abc import Mapping, Sequence
from typing import Any, Self

from pydantic import Field, model_validator

from ipmfit import limits
from ipmfit.messages import InputError, listed, suggest
from ipmfit.spec.base import Section
from ipmfit.spec.numerics import Bounds
from ipmfit.spec.rates import AGE, SIZE, STAGE, PathSpec

_TAKEN = (SIZE, AGE, STAGE, "id", "year", "plot", "survival", "recruit", "state", "kind", "width", "group")


class AxisSpec(Section):
    """The range of the sizes in one stage, or of a trait."""

    bounds: Bounds = "auto"
    """[lower, upper], or `auto` for the range in the census."""

    @model_validator(mode="before")
    @classmethod
    def _name_alone(cls, data: Any) -> Any:
        return {} if data is None else data

    @model_validator(mode="after")
    def _bounds_in_order(self) -> Self:
        if self.bounds != "auto" and not self.bounds[0] < self.bounds[1]:
            raise InputError("the lower bound is not below the upper.", fix="Write `bounds: [lower, upper]`.")
        return self


class AgeSpec(Section):
    """Age classes, counted in censuses from 0 for a recruit."""

    last: int = Field(ge=1, le=limits.AGES)
    """The oldest class. It is open: its survivors stay in it, with the rates of that age."""


def check_states(
    life_cycle: str | Sequence[PathSpec], stages: Mapping[str, AxisSpec], traits: Mapping[str, AxisSpec]
) -> None:
    """That the paths suit the stages and traits."""
    if SIZE in stages:
        raise InputError(f"a stage cannot be called `{SIZE}`.", place="stages", fix="Give it another name.")
    for name in traits:
        if name in _TAKEN or name in stages:
            raise InputError(f"the name `{name}` is in use.", place="traits", fix="Give the trait another name.")
    if isinstance(life_cycle, str):
        if stages:
            fix = "Write `life_cycle` as a list of paths, each with `from` and `to`."
            raise InputError(f"the life cycle `{life_cycle}` has only one stage.", place="stages", fix=fix)
        return
    for number, path in enumerate(life_cycle, 1):
        try:
            _check_path(path, list(stages), list(traits))
        except InputError as fault:
            raise fault.at(f"life_cycle[{number}]") from None
    for name in stages:
        if not any(name in (path.source, path.target) for path in life_cycle):
            raise InputError("no path has this stage.", place=f"stages.{name}", fix="Name it in `from` and `to`.")


def _check_path(path: PathSpec, stages: list[str], traits: list[str]) -> None:
    if stages and SIZE in (path.source, path.target):
        raise InputError("with `stages`, each path needs `from` and `to`.", fix=f"The stages are: {listed(stages)}.")
    has_size = path.target in (SIZE, *stages)
    if has_size and path.size is None:
        raise InputError("this path does not say what size individuals arrive with.", fix="Add `size: growth`.")
    if not has_size and path.size is not None:
        fix = "Remove `size` from this path, or list the stage under `stages`."
        raise InputError(f"the stage `{path.target}` has no size.", fix=fix)
    for name in path.traits:
        if name not in traits:
            raise InputError(f"`{name}` is not a trait.", fix=suggest(name, traits) or "List it under `traits`.")
