"""What an individual can be in a stored model: its stages, ages and traits."""

import json
import math
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, Self

from ipmfit.kernel.breaks import AROUND_EXACT
from ipmfit.spec.rates import SIZE


@dataclass(frozen=True)
class Axis:
    """The size in a stage, or a trait."""

    name: str
    bounds: tuple[float, float]
    kind: str = "continuous"
    breaks: tuple[float, ...] = ()

    @property
    def slivers(self) -> list[tuple[float, float]]:
        """The narrow panels of the mesh that hold an exact size, such as one that all recruits have."""
        margin = AROUND_EXACT * (self.bounds[1] - self.bounds[0])
        panels = pairwise(sorted({*self.bounds, *self.breaks}))
        # At a bound the panel is cut short. One that is narrow by chance, beside a kink, is neither of these widths.
        return [
            (start, end)
            for start, end in panels
            if math.isclose(end - start, 2 * margin, rel_tol=1e-3) or math.isclose(end - start, margin, rel_tol=1e-3)
        ]

    @property
    def whole_numbers(self) -> bool:
        return self.kind == "whole numbers"

    @property
    def lifelong(self) -> bool:
        """A random effect of the individual, in standard deviations."""
        return self.kind == "lifelong"


@dataclass(frozen=True)
class Space:
    sizes: dict[str, Axis]  # by stage
    traits: dict[str, Axis]
    ages: int = 1

    @classmethod
    def of(cls, mesh_choice: Mapping[str, Any]) -> Self:
        if not isinstance(mesh_choice.get("space"), str):  # results of the first release have one size and no more
            return cls({SIZE: Axis(SIZE, (mesh_choice.get("lower", 0), mesh_choice.get("upper", 1)))}, {})
        stored = json.loads(mesh_choice["space"])
        sizes, traits = (
            {
                axis["name"]: Axis(axis["name"], tuple(axis["bounds"]), axis["kind"], tuple(axis["breaks"]))
                for axis in stored[key]
            }
            for key in ("size_axes", "trait_axes")
        )
        return cls(sizes, traits, stored["ages"])

    @property
    def axes(self) -> dict[str, Axis]:
        return self.sizes | self.traits

    @property
    def has_several_sizes(self) -> bool:
        return len(self.sizes) > 1

    @property
    def has_ages_or_traits(self) -> bool:
        return self.ages > 1 or bool(self.traits)

    @property
    def has_mesh(self) -> bool:
        """Whole numbers have a state each, and so no error of discretisation."""
        return not all(axis.whole_numbers for axis in self.axes.values())
