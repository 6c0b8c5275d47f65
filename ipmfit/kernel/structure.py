"""The stable population by stage, by age and by trait.

A class's share is the sum of the stable distribution w over its states, and its reproductive value, survival and
reproduction are means weighted by w. The elasticity of λ to what leaves a state is w × (vᵀK) / λ.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ipmfit.kernel.assembly import Kernel
from ipmfit.kernel.states import StateSpace
from ipmfit.kernel.tables import describe_states
from ipmfit.spec.rates import AGE, SIZE, STAGE
from ipmfit.types import Array


def structure_tables(kernel: Kernel) -> Iterator[pd.DataFrame]:
    """One for the stages, one for the ages and one for each trait; none for a model that has one size and no more."""
    space = kernel.space
    if len(space.stages) > 1:
        stage = np.concatenate(
            [np.full(np.prod(space.shape(name), dtype=int), i) for i, name in enumerate(space.stages)]
        )
        classes = pd.DataFrame({"axis": STAGE, STAGE: space.stages, "value": np.nan, "kind": STAGE, "width": np.nan})
        yield _summed(kernel, stage, classes, classes["width"])
    for axis, (place, classes) in _other_axes(space).items():
        classes = classes.assign(axis=axis, stage=pd.Series([None] * len(classes), dtype="str"))
        yield _summed(kernel, place, classes[["axis", STAGE, "value", "kind", "width"]], classes["width"])


def joint_tables(kernel: Kernel) -> Iterator[pd.DataFrame]:
    """Stage and size against age, and against each trait."""
    space = kernel.space
    sizes = describe_states(kernel.space)[[STAGE, SIZE, "kind", "width"]]
    for axis, (place, classes) in _other_axes(space).items():
        labels = classes[["value", "width"]].rename(columns={"width": "value_width"}).merge(sizes, how="cross")
        labels.insert(0, "axis", axis)
        table = _summed(kernel, place * len(sizes) + space.size_state, labels, labels["width"] * labels["value_width"])
        elasticity = table["elasticity_survival"] + table["elasticity_reproduction"]
        yield table[[*labels, "stable_share", "stable_density", "reproductive_value"]].assign(elasticity=elasticity)


def _other_axes(space: StateSpace) -> dict[str, tuple[Array, pd.DataFrame]]:
    """For age and each trait: the class that each state is in, and a row for each class."""
    described = {}
    if space.ages > 1:
        described[AGE] = pd.DataFrame({"value": np.arange(float(space.ages)), "kind": AGE, "width": 1.0})
    for trait, mesh in space.trait_meshes.items():
        widths = np.where(np.array(mesh.kinds) == SIZE, mesh.widths, np.nan)
        described[trait] = pd.DataFrame({"value": mesh.values, "kind": mesh.kinds, "width": widths})
    return {
        axis: (np.searchsorted(classes["value"], space.values(axis)), classes.round({"value": 12}))
        for axis, classes in described.items()
    }


def _summed(kernel: Kernel, place: Array, classes: pd.DataFrame, widths: pd.Series) -> pd.DataFrame:
    found = kernel.dominant
    weights = found.stable[0] + 1e-200  # a class that the stable population never reaches has a plain mean

    def total(values: Array | float) -> Array:
        return np.bincount(place, weights * values, len(classes))

    share = total(1.0)
    with np.errstate(all="ignore"):
        table = classes.assign(
            stable_share=share,
            stable_density=share / widths,
            reproductive_value=total(found.reproductive_value[0]) / share,
            survival=total(kernel.rate("survival")[0]) / share,
            reproduction=total(kernel.rate("reproduction")[0]) / share,
            elasticity_survival=total(kernel.survival.left_times(found.reproductive_value)[0]) / found.value[0],
            elasticity_reproduction=total(kernel.reproduction.left_times(found.reproductive_value)[0]) / found.value[0],
        )
    return table.replace([np.inf, -np.inf], np.nan)
