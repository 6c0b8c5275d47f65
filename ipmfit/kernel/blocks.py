"""Survival by blocks, where survivors keep their traits: a small matrix over sizes for each age and trait.

Survivors only grow older, so (shift × I − P) x = b is solved age after age. Only the open last class needs an inverse.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ipmfit.kernel.flows import Flow
from ipmfit.kernel.matrices import Resolvent
from ipmfit.kernel.moves import next_name
from ipmfit.kernel.states import StateSpace
from ipmfit.spec.rates import AGE, SIZE
from ipmfit.types import Array

_MOST_ENTRIES = 12_000_000


@dataclass(frozen=True)
class SurvivalBlocks:
    space: StateSpace
    entries: Array  # members × ages × combinations of the traits × to × from, over the states of `by_size`

    @classmethod
    def of(cls, flows: Sequence[Flow], members: int) -> "SurvivalBlocks | None":
        """From survival flows. None if one changes a trait, or the blocks would be too large to store."""
        if not flows or any(flow.path.traits for flow in flows):
            return None
        space = flows[0].space
        sizes = flows[0].space.by_size
        if members * space.states * sizes.states > _MOST_ENTRIES:
            return None
        others = (space.ages, *map(len, space.trait_meshes.values()))
        axes = [(axis,) for axis in (AGE, *space.trait_meshes, next_name(SIZE), SIZE)]
        entries = np.zeros((members, *others, sizes.states, sizes.states))
        for flow in flows:
            chances = flow.moves[0].factor.grouped(*axes) if flow.moves else 1
            rate = flow.rate.reshape(len(flow.rate), *others, 1, -1)
            entries[..., sizes.span(flow.path.target), sizes.span(flow.path.source)] += chances * rate
        return cls(space, entries.reshape(members, space.ages, -1, sizes.states, sizes.states))

    def resolvent(self, shift: float) -> Resolvent:
        blocks = self.entries
        last = self.space.ages - 1
        # The sliver keeps one exactly singular member from failing the whole batch.
        staying = np.linalg.inv(shift * (1 + 1e-14) * np.eye(blocks.shape[-1]) - blocks[:, last])

        def times(counts: Array) -> Array:
            found = self._by_block(counts)[..., None]
            for age in range(last):
                found[:, age] /= shift
                found[:, age + 1] += blocks[:, age] @ found[:, age]
            found[:, last] = staying @ found[:, last]
            return self._by_state(found[..., 0])

        def left_times(values: Array) -> Array:
            found = self._by_block(values)[..., None, :]
            found[:, last] = found[:, last] @ staying
            for age in reversed(range(last)):
                found[:, age] = (found[:, age] + found[:, age + 1] @ blocks[:, age]) / shift
            return self._by_state(found[..., 0, :])

        return Resolvent(times, left_times, (staying.sum(axis=-2) > 0).all(axis=(1, 2)))

    def _by_block(self, vectors: Array) -> Array:
        """A copy, as rows × ages × traits × sizes."""
        rows = max(len(vectors), len(self.entries))
        vectors = np.broadcast_to(vectors, (rows, self.space.states))
        parts = [vectors[:, self.space.span(stage)] for stage in self.space.stages]
        return np.concatenate([part.reshape(rows, *self.entries.shape[1:3], -1) for part in parts], -1, dtype=float)

    def _by_state(self, blocks: Array) -> Array:
        parts = [blocks[..., self.space.by_size.span(stage)] for stage in self.space.stages]
        return np.hstack([part.reshape(len(blocks), -1) for part in parts])
