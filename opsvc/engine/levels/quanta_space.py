"""The products of modals with at most so many quanta in all, and an operator's action on them.

The chain of modes is cut in two, so that H = Σ_b A_b ⊗ B_b over the channels b of that bond. Each half lists its own
products by rising quanta. A product of the whole is a pair (l, r), and the pairs are stored in blocks by the quanta of
l: the more it has, the fewer r go with it. For two modes and at most 2 quanta:

    block 0: (0,0) (0,1) (0,2)      block 1: (1,0) (1,1)      block 2: (2,0)

Between two blocks H is then two matrix products, and no matrix of the whole space is formed.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property
from itertools import pairwise

import numpy as np

from opsvc.base.limits import Cost
from opsvc.operators.matrices import Array

# Rough estimates for one core and double precision, good to a factor of a few.
_PRODUCT_SECONDS = 6e-11  # a multiplication in a product of large matrices
_ELEMENT_SECONDS = 6e-9  # writing an element of the halves' matrices
_BLOCK_SECONDS = 3e-5  # the calls around one pair of blocks, or of modals


def state_counts(quanta: Sequence[Array], most: int) -> Array:
    """How many products have 0, 1, … `most` quanta, given those of each mode's modals."""
    counts = np.eye(1, most + 1)[0]
    for of_mode in quanta:
        counts = np.convolve(counts, np.bincount(of_mode))[: most + 1]
    return np.asarray(counts)


class _Half:
    """`steps` [product, mode] rise in their `totals` of quanta."""

    def __init__(self, quanta: Sequence[Array], most: int) -> None:
        self.steps, self.totals = np.zeros((1, 0), dtype=np.int16), np.zeros(1, dtype=int)
        self._places: list[list[Array]] = []  # [mode][modal]: where the earlier products go when they take that modal
        for of_mode in quanta:
            counts = np.searchsorted(self.totals, most - of_mode, side="right")
            earlier = np.concatenate([np.arange(count) for count in counts])
            modal = np.repeat(np.arange(len(of_mode), dtype=np.int16), counts)
            totals = self.totals[earlier] + of_mode[modal]
            order = np.argsort(totals, kind="stable")
            self._places.append(np.split(np.argsort(order), np.cumsum(counts)[:-1]))
            self.steps, self.totals = np.column_stack([self.steps[earlier], modal])[order], totals[order]

    def matrices(self, cores: Sequence[Array]) -> Array:
        """[row, column, channel] from cores [left, row, column, right]."""
        matrices = np.ones((1, 1, 1), dtype=cores[0].dtype if cores else float)
        for core, places in zip(cores, self._places):
            size = sum(map(len, places))
            longer = np.empty((size, size, core.shape[3]), dtype=np.result_type(matrices, core))
            for row, rows in enumerate(places):
                for column, columns in enumerate(places):
                    block = np.ascontiguousarray(core[:, row, column])
                    longer[rows[:, None], columns] = matrices[: len(rows), : len(columns)] @ block
            matrices = longer
        return matrices


def _cut(quanta: Sequence[Array], most: int) -> int:
    """How many modes the left half gets, so that the halves are about as large."""
    low, high = 1, len(quanta)
    while low < high:
        middle = (low + high) // 2
        if state_counts(quanta[:middle], most).sum() < state_counts(quanta[middle:], most).sum():
            low = middle + 1
        else:
            high = middle
    return low


def space_cost(quanta: Sequence[Array], most: int, bond: int, vectors: int) -> Cost:
    """Of setting the operator up, and of applying it to so many vectors."""
    cut = _cut(quanta, most)
    left, right = state_counts(quanta[:cut], most), np.cumsum(state_counts(quanta[cut:], most))[::-1]
    elements = bond * (left.sum() ** 2 + right[0] ** 2)
    products = 2 * bond * np.tril(np.outer(right, left) * np.add.outer(left, right)).sum()
    calls = sum(len(of_mode) ** 2 for of_mode in quanta) + 30 * most**2
    seconds = elements * (_ELEMENT_SECONDS + bond * _PRODUCT_SECONDS) + vectors * products * _PRODUCT_SECONDS
    return Cost(float(seconds + calls * _BLOCK_SECONDS), float(10 * elements + 8 * vectors * (left @ right)))


class QuantaSpace:
    """`quanta[mode]` rise along that mode's modals, and are at most `most`. Vectors are rows."""

    def __init__(self, quanta: Sequence[Array], most: int) -> None:
        self.most, self.cut = most, _cut(quanta, most)
        self._left, self._right = _Half(quanta[: self.cut], most), _Half(quanta[self.cut :][::-1], most)
        bounds = np.searchsorted(self._left.totals, np.arange(self._left.totals[-1] + 2))
        self._lefts = [slice(first, last) for first, last in pairwise(bounds)]
        self._rights = np.searchsorted(self._right.totals, most - np.arange(len(self._lefts)), side="right")
        self._shapes = [(part.stop - part.start, int(count)) for part, count in zip(self._lefts, self._rights)]
        self._starts = np.cumsum([0, *(rows * columns for rows, columns in self._shapes)])
        self.size = int(self._starts[-1])

    @cached_property
    def steps(self) -> Array:
        """[product, mode] → modal."""
        blocks = [
            np.hstack(
                [np.repeat(self._left.steps[part], count, 0), np.tile(self._right.steps[:count, ::-1], (rows, 1))]
            )
            for part, (rows, count) in zip(self._lefts, self._shapes)
        ]
        return np.vstack(blocks)

    def _blocks(self, vectors: Array) -> list[Array]:
        parts = np.split(vectors, self._starts[1:-1], axis=1)
        return [part.reshape(len(vectors), *shape) for part, shape in zip(parts, self._shapes)]

    def operator(self, cores: Sequence[Array]) -> Callable[[Array], Array]:
        """The action on vectors of a Hermitian operator with these cores [left, row, column, right]."""
        left = self._left.matrices(cores[: self.cut])
        # Each B_b is transposed, so that the columns which a block uses are the first rows.
        right = self._right.matrices([core.transpose(3, 2, 1, 0) for core in cores[self.cut :][::-1]])
        bond, dtype = left.shape[2], left.dtype

        def apply(vectors: Array) -> Array:
            count, blocks = len(vectors), self._blocks(vectors.astype(dtype, copy=False))
            images = [np.zeros(block.shape, dtype=np.result_type(vectors, dtype)) for block in blocks]
            for fewer, (columns, wide) in enumerate(self._shapes):
                for more, (rows, narrow) in enumerate(self._shapes[fewer:], fewer):
                    a = left[self._lefts[more], self._lefts[fewer]].reshape(rows, columns * bond)
                    b = right[:wide, :narrow].reshape(wide, narrow * bond)
                    half = (blocks[fewer].reshape(-1, wide) @ b).reshape(count, columns, narrow, bond).swapaxes(1, 2)
                    images[more] += (half.reshape(-1, columns * bond) @ a.T).reshape(count, narrow, rows).swapaxes(1, 2)
                    if more > fewer:  # the block above the diagonal is the adjoint of this one
                        back = blocks[more].conj().swapaxes(1, 2).reshape(-1, rows) @ a
                        half = back.reshape(count, narrow, columns, bond).swapaxes(1, 2)
                        images[fewer] += (half.reshape(-1, narrow * bond) @ b.T).conj().reshape(count, columns, wide)
            return np.hstack([image.reshape(count, -1) for image in images])

        return apply

    def holding(self, vectors: Array, smaller: QuantaSpace) -> Array:
        """Vectors of a space with fewer quanta, as vectors of this one."""
        both = np.ascontiguousarray(np.vstack([self.steps, smaller.steps]))
        group = np.unique(both.view(f"V{both.shape[1] * both.itemsize}").ravel(), return_inverse=True)[1]
        larger = np.zeros((len(vectors), self.size), dtype=vectors.dtype)
        larger[:, np.argsort(group[: self.size])[group[self.size :]]] = vectors
        return larger
