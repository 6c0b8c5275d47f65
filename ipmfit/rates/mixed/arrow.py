"""Symmetric matrices in the shape of an arrow, which is what makes thousands of random levels cheap.

No row of a census has two levels of one factor. So the effects of the factor with the most levels meet one another
only in small blocks D on the diagonal. Everything else makes a dense corner R, and the side C joins the two:

    | R   C |      Its determinant is |D| |R − C D⁻¹ Cᵀ|, and the work is linear in the number of levels.
    | Cᵀ  D |

All arrays have a first axis for the members of a batch. A vector holds the corner's entries, then the first effect
of every level, then the second, and so on. In einsum, m is a member, a and b are in the corner, l is a level, and
p, q and r are its effects.
"""

from dataclasses import dataclass

import numpy as np

from ipmfit.types import Array


@dataclass(frozen=True)
class Arrow:
    corner: Array  # m, a, b
    side: Array  # m, a, q, l
    blocks: Array  # m, q, r, l

    def members(self, index: Array) -> "Arrow":
        return Arrow(self.corner[index], self.side[index], self.blocks[index])

    def rows_times(self, in_corner: Array, of_levels: Array) -> "Arrow":
        """Each row times a number, which must be the same for rows that meet if the result is to be symmetric."""
        return Arrow(
            self.corner * in_corner[:, :, None],
            self.side * in_corner[:, :, None, None],
            self.blocks * of_levels[:, None, None],
        )

    def plus(self, other: "Arrow") -> "Arrow":
        return Arrow(self.corner + other.corner, self.side + other.side, self.blocks + other.blocks)

    def add_to_diagonal(self, diagonal: Array) -> None:
        in_corner, of_levels = split(diagonal, self.blocks.shape[1], self.corner.shape[1])
        np.einsum("maa->ma", self.corner)[...] += in_corner
        np.einsum("mqql->mql", self.blocks)[...] += of_levels

    def times(self, vector: Array) -> Array:
        in_corner, of_levels = split(vector, self.blocks.shape[1], self.corner.shape[1])
        top = _times(self.corner, in_corner) + np.einsum("maql,mql->ma", self.side, of_levels)
        rest = np.einsum("maql,ma->mql", self.side, in_corner) + np.einsum("mqrl,mrl->mql", self.blocks, of_levels)
        return join(top, rest)


@dataclass(frozen=True)
class Scale:
    """A block-diagonal matrix Λ, which has the same block for every level."""

    corner: Array  # m, a, b
    block: Array  # m, q, r

    @property
    def transposed(self) -> "Scale":
        return Scale(self.corner.mT, self.block.mT)

    def times(self, vector: Array) -> Array:
        in_corner, of_levels = split(vector, self.block.shape[1], self.corner.shape[1])
        return join(_times(self.corner, in_corner), self.block @ of_levels)

    def around(self, matrix: Arrow) -> Arrow:
        """Λ matrix Λᵀ."""
        side = np.einsum("mpq,maql->mapl", self.block, _corner_times(self.corner, matrix.side))
        half = np.einsum("mpq,mqrl->mprl", self.block, matrix.blocks)
        blocks = np.einsum("mqr,mprl->mpql", self.block, half)
        return Arrow(self.corner @ matrix.corner @ self.corner.mT, side, blocks)

    def between(self, left: Arrow, right: Arrow) -> "Scale":
        """Of left Λ right, the corner, and the sum of the blocks."""
        scaled_side = np.einsum("mpq,maql->mapl", self.block, right.side)
        corner = left.corner @ self.corner @ right.corner + _flat(left.side) @ _flat(scaled_side).mT
        scaled_blocks = np.einsum("mpq,mqrl->mprl", self.block, right.blocks)
        block = np.einsum("mpql,mqrl->mpr", left.blocks, scaled_blocks)
        block += np.einsum("mapl,marl->mpr", left.side, _corner_times(self.corner, right.side))
        return Scale(corner, block)


class Inverse:
    """Of an arrow. It is dense, so it is applied without being formed."""

    def __init__(self, matrix: Arrow) -> None:
        self._of_blocks, self.block_determinants = _invert_blocks(matrix.blocks)
        self._carried = np.einsum("maql,mqrl->marl", matrix.side, self._of_blocks)
        self._complement = matrix.corner - _flat(self._carried) @ _flat(matrix.side).mT
        # So that it is never exactly singular.
        np.einsum("maa->ma", self._complement)[...] += 1e-14 * np.einsum("maa->ma", matrix.corner)
        self.corner = np.linalg.inv(self._complement)

    def times(self, vector: Array) -> Array:
        in_corner, of_levels = split(vector, self._of_blocks.shape[1], self.corner.shape[1])
        top = _times(self.corner, in_corner - np.einsum("maql,mql->ma", self._carried, of_levels))
        rest = np.einsum("mqrl,mrl->mql", self._of_blocks, of_levels) - np.einsum("maql,ma->mql", self._carried, top)
        return join(top, rest)

    def on_arrow(self) -> Arrow:
        """Its entries at the places where the arrow has any."""
        side = -_corner_times(self.corner, self._carried)
        return Arrow(self.corner, side, self._of_blocks - np.einsum("maql,marl->mqrl", self._carried, side))

    def log_determinant(self) -> Array:
        """Of the arrow itself. It is NaN where that is not the curvature at a peak."""
        sign, of_corner = np.linalg.slogdet(self._complement)
        return np.where(sign > 0, of_corner, np.nan) + np.log(self.block_determinants).sum(axis=1)

    def corner_pivots(self) -> Array:
        """Their product over a set of columns that meets no other is that set's determinant."""
        return np.abs(np.linalg.diagonal(np.linalg.qr(self._complement, mode="r")))


def split(vector: Array, effects: int, corner: int) -> tuple[Array, Array]:
    return vector[:, :corner], vector[:, corner:].reshape(len(vector), effects, -1)


def join(in_corner: Array, of_levels: Array) -> Array:
    return np.concatenate([in_corner, of_levels.reshape(len(of_levels), -1)], axis=1)


def _times(matrix: Array, vector: Array) -> Array:
    return (matrix @ vector[..., None])[..., 0]


def _flat(side: Array) -> Array:
    return side.reshape(*side.shape[:2], side.shape[2] * side.shape[3])


def _corner_times(corner: Array, side: Array) -> Array:
    return (corner @ _flat(side)).reshape(side.shape)


def _invert_blocks(blocks: Array) -> tuple[Array, Array]:
    """The inverses and the determinants, by Gauss-Jordan elimination in all blocks at once. LAPACK is slower."""
    inverse = blocks
    determinants = np.ones_like(blocks[:, 0, 0])
    for place in range(blocks.shape[1]):
        pivot = inverse[:, place, place]
        determinants = determinants * pivot
        row = inverse[:, place] / pivot[:, None]
        column = inverse[:, :, place]
        inverse = inverse - column[:, :, None] * row[:, None]
        inverse[:, place] = row
        inverse[:, :, place] = -column / pivot[:, None]
        inverse[:, place, place] = 1 / pivot
    return inverse, determinants
