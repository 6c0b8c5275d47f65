"""How λ changes with each parameter of a model."""

import numpy as np

from ipmfit.kernel.assembly import batches, build_kernel
from ipmfit.kernel.states import StateSpace
from ipmfit.rates.model import Model
from ipmfit.spec.rates import LIFELONG
from ipmfit.types import Array


def gradient(model: Model, estimate: Array, space: StateSpace, scales: Array | None = None) -> Array:
    """∂λ/∂θ = v · (∂K/∂θ) w for every parameter, with the kernel differenced centrally.

    A step is a small share of the parameter itself, or of its `scales`, so that the unit of size does not matter.
    """
    found = build_kernel(model, estimate[None], space).dominant
    kinds = model.places("coefficient", "parameter", "statistic", "share", "random effect", "balance", "total")
    places = np.array([*kinds, *(model.place[rate, f"sd({LIFELONG})"] for rate in model.lifelong)], int)
    sizes = np.abs(estimate) if scales is None else np.maximum(np.abs(estimate), scales)
    steps = 1e-6 * np.where(sizes > 0, sizes, 1)[places]
    moves = np.zeros((len(places), len(estimate)))
    moves[np.arange(len(places)), places] = steps
    heights = [np.zeros(0)]
    for batch in batches(model, np.vstack([estimate + moves, estimate - moves]), space):
        kernel = build_kernel(model, batch, space)
        height = kernel.K.times(found.stable) @ found.reproductive_value[0]
        heights.append(np.where(kernel.valid, height, np.nan))
    above, below = np.split(np.concatenate(heights), 2)
    # At the edge of what is valid, such as a survival of 1, the difference is one-sided.
    rise = np.where(
        np.isnan(above), 2 * (found.value - below), np.where(np.isnan(below), 2 * (above - found.value), above - below)
    )
    slopes = np.zeros(len(estimate))
    slopes[places] = rise / (2 * steps)
    return slopes
