"""One year's observed change, in numbers and in sizes, beside what a kernel predicts from its start."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from ipmfit.analysis.projection.populations import at_start, with_hidden_stages
from ipmfit.census.values.columns import COUNTED
from ipmfit.kernel.assembly import Kernel
from ipmfit.kernel.mesh import Mesh
from ipmfit.messages import Notice
from ipmfit.rates.model import Model
from ipmfit.types import Array

_BINS = 20
_NOTABLE = 0.01  # a change in the yearly growth


@dataclass(frozen=True)
class Observed:
    """The transitions of one year. They hold only the plots that were censused at both of its ends."""

    rows: pd.DataFrame
    size_next: Array
    survival: Array  # NaN where the fate is not known, and for recruits
    recruit: Array
    lost: Array
    searched: Array  # the individuals at the start whose recruits were counted
    has_recruits: bool  # whether the census records any, in this year or another

    @classmethod
    def of(cls, rows: pd.DataFrame, *, monocarpic: bool, has_recruits: bool) -> "Observed":
        size_next, survival = (rows[name].to_numpy(float) for name in ("size_next", "survival"))
        recruit = rows["recruit"].to_numpy(bool)
        if monocarpic and "flowering" in rows:  # flowering is fatal, whatever was noted
            survival = np.where(rows["flowering"].to_numpy(float, na_value=np.nan) == 1, 0, survival)
        lost = ~recruit & (rows["lost"].to_numpy(bool) | np.isnan(survival))
        searched = ~recruit & np.asarray(rows.get(COUNTED, True), bool)
        return cls(rows, size_next, np.where(recruit, np.nan, survival), recruit, lost, searched, has_recruits)

    @property
    def lacks_recruits(self) -> bool:
        """Whether they were counted in other years, but not in this one."""
        return self.has_recruits and not self.searched.any()

    def growth(self, survivors: float, recruits: float) -> float:
        """Survivors per individual of known fate, plus recruits per individual where they were counted."""
        followed = np.sum(~np.isnan(self.survival))
        if not followed or self.lacks_recruits:
            return np.nan
        return float(survivors / followed + (recruits / self.searched.sum() if self.has_recruits else 0))

    def counts(self) -> dict[str, float]:
        survivors = int(np.sum(self.survival == 1))
        recruits = int(self.recruit.sum())
        return {
            "start": int(np.sum(~self.recruit)),
            "lost": int(self.lost.sum()),
            "followed": int(np.sum(~np.isnan(self.survival))),
            "survivors": survivors,
            "recruits": float(recruits) if self.has_recruits and not self.lacks_recruits else np.nan,
            "observed_growth": self.growth(survivors, recruits),
        }


def predict(kernel: Kernel, model: Model, seen: Observed) -> tuple[dict[str, float], pd.DataFrame]:
    """The predicted numbers, and the sizes at the end in bins. An individual with no size is taken to be average."""
    space = kernel.space
    sized = kernel.space.sized

    is_parent = seen.searched if seen.has_recruits else ~seen.recruit
    is_followed = ~np.isnan(seen.survival)
    parents = at_start(seen.rows[is_parent], space)
    followed = parents if np.array_equal(is_followed, is_parent) else at_start(seen.rows[is_followed], space)
    stable = kernel.dominant.stable[0]
    start = parents.spread_like(parents.interpolated(space), stable, space)
    hidden = _before_recruitment(model) - set(parents.stages)
    waiting = with_hidden_stages(start, kernel.dominant.stable[0], space, hidden) - start if hidden else 0 * start
    surviving = kernel.survival.times(followed.spread_like(followed.interpolated(space), stable, space)[None])[0]
    arriving = (kernel.reproduction.times(start[None]) + kernel.K.times(waiting[None]))[0, sized]
    numbers = {"predicted_survivors": surviving.sum()}
    numbers["predicted_recruits"] = np.nan if seen.lacks_recruits else arriving.sum()
    numbers["predicted_growth"] = seen.growth(surviving.sum(), arriving.sum())

    if len(space.meshes) > 1:  # their sizes may be of different things
        return numbers, pd.DataFrame(columns=["lower", "upper", "observed", "predicted"], dtype=float)
    (mesh,) = space.meshes.values()

    # Not everyone was measured at the end, so each kind is predicted in the share that was.
    measured = ~np.isnan(seen.size_next)
    kinds = (seen.survival == 1, seen.recruit)
    shares = [measured[kind].mean() if kind.any() else 1.0 for kind in kinds]
    of_survivors = surviving[sized] * surviving.sum() / max(surviving[sized].sum(), 1e-300)
    expected = np.maximum(shares[0] * of_survivors + shares[1] * seen.has_recruits * arriving, 0)
    expected = expected.reshape(-1, len(mesh)).sum(axis=0)
    sizes = seen.size_next[measured & (kinds[0] | kinds[1])]
    limits = np.linspace(*space.bounds, _BINS + 1)
    observed = np.histogram(np.clip(sizes, *space.bounds), limits)[0]
    bins = pd.DataFrame({"lower": limits[:-1], "upper": limits[1:], "observed": observed})
    bins["predicted"] = _in_bins(expected, mesh, limits)
    if len(sizes) and expected.sum() > 0:
        gap = np.cumsum(observed / len(sizes) - bins["predicted"].to_numpy() / expected.sum())
        numbers["observed_mean_size"] = sizes.mean()
        numbers["predicted_mean_size"] = np.average(mesh.values, weights=expected)
        numbers["size_distance"] = np.abs(gap).max()
    return numbers, bins


def _in_bins(counts: Array, mesh: Mesh, limits: Array) -> Array:
    """The end classes go into the first and the last bin."""
    below = counts[: mesh.inside.start].sum() + np.r_[0, np.cumsum(counts[mesh.inside])]
    return np.diff(np.r_[0, np.interp(limits[1:-1], mesh.edges, below), counts.sum()])


def _before_recruitment(model: Model) -> set[str]:
    """The stages that offspring pass through before they have a size, as a seed bank is and dormancy is not."""
    stages = {path.target for path in model.paths if path.kind == "reproduction"} - set(model.sized_stages)
    for _ in model.discrete_stages:
        stages |= {path.target for path in model.paths if path.source in stages} - set(model.sized_stages)
    return stages


def prediction_notices(years: pd.DataFrame) -> Iterator[Notice]:
    """From the rows of the `predictions` table."""
    errors = (years["predicted_growth"] - years["observed_growth"]).dropna()
    if len(errors) >= 3:
        bias, spread = float(errors.mean()), float(errors.sem())
        if abs(bias) > max(_NOTABLE, stdtrit(len(errors) - 1, 0.995) * spread):
            finding = (
                f"Year after year, the model predicts {'more' if bias > 0 else 'less'} growth than was seen: "
                f"{bias:+.3f} on average over {len(errors)} years."
            )
            remedy = "Compare survivors and recruits in `predictions`, and check the rates that are given."
            yield Notice("poor-prediction", finding, remedy, abs(bias))
