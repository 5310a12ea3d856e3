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
from itertools import combinations_with_replacement, pairwise

import numpy as np

from opsvc.base.limits import Cost
from opsvc.operators.matrices import Array

# Rough estimates for one core and double precision, good to a factor of a few.
_PRODUCT_SECONDS = 6e-11  # a multiplication in a product of large matrices
_ELEMENT_SECONDS = 6e-9  # writing an element of the halves' matrices
_BLOCK_SECONDS = 3e-5  # the calls around one pair of blocks, or of modals
_BLOCK_CALLS = 30  # times the square of the most quanta, over all of Davidson's steps
_ELEMENT_BYTES = 10  # a double, and a quarter more for the matrices that it is built from
_DOUBLE_BYTES = 8


def state_counts(quanta: Sequence[Array], most_quanta: int) -> Array:
    """How many products have 0, 1, … `most_quanta` quanta, given those of each mode's modals."""
    counts = np.eye(1, most_quanta + 1)[0]
    for of_mode in quanta:
        counts = np.convolve(counts, np.bincount(of_mode))[: most_quanta + 1]
    return np.asarray(counts)


def row_numbers(steps: Array) -> Array:
    """A number for each row, which equal rows share. Rows are compared as bytes, which is quicker than by element."""
    as_bytes = np.ascontiguousarray(steps).view(f"V{steps.shape[1] * steps.itemsize}").ravel()
    return np.unique(as_bytes, return_inverse=True)[1]


class _Half:
    """The products of some modes: `steps` [product, mode], which rise in their `totals` of quanta.

    They are built a mode at a time. A modal of the next mode goes with the first so many of the earlier products,
    namely those that leave room for its quanta.
    """

    def __init__(self, quanta: Sequence[Array], most_quanta: int) -> None:
        self.steps, self.totals = np.zeros((1, 0), dtype=np.int16), np.zeros(1, dtype=int)
        self._places: list[list[Array]] = []  # [mode][modal]: where the earlier products go when they take that modal
        for of_mode in quanta:
            counts = np.searchsorted(self.totals, most_quanta - of_mode, side="right")
            earlier = np.concatenate([np.arange(count) for count in counts])
            modal = np.repeat(np.arange(len(of_mode), dtype=np.int16), counts)
            totals = self.totals[earlier] + of_mode[modal]
            order = np.argsort(totals, kind="stable")
            self._places.append(np.split(np.argsort(order), np.cumsum(counts)[:-1]))
            self.steps = np.column_stack([self.steps[earlier], modal])[order]
            self.totals = totals[order]

    def matrices(self, cores: Sequence[Array]) -> Array:
        """The A_b or B_b as [product, product, channel], from this half's cores [left, row, column, right]."""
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


def _left_mode_count(quanta: Sequence[Array], most_quanta: int) -> int:
    """How many modes the left half gets, so that the halves are about as large. By bisection."""
    low, high = 1, len(quanta)
    while low < high:
        middle = (low + high) // 2
        if state_counts(quanta[:middle], most_quanta).sum() < state_counts(quanta[middle:], most_quanta).sum():
            low = middle + 1
        else:
            high = middle
    return low


def space_cost(quanta: Sequence[Array], most_quanta: int, bond: int, vectors: int) -> Cost:
    """Of setting the operator up, and of applying it to so many vectors."""
    split = _left_mode_count(quanta, most_quanta)
    # The rows and the columns of each block.
    rows = state_counts(quanta[:split], most_quanta)
    columns = np.cumsum(state_counts(quanta[split:], most_quanta))[::-1]
    elements = bond * (rows.sum() ** 2 + columns[0] ** 2)  # of all A_b and B_b
    products = 2 * bond * np.tril(np.outer(columns, rows) * np.add.outer(rows, columns)).sum()  # for one vector
    calls = sum(len(of_mode) ** 2 for of_mode in quanta) + _BLOCK_CALLS * most_quanta**2
    setup_seconds = elements * (_ELEMENT_SECONDS + bond * _PRODUCT_SECONDS)
    seconds = setup_seconds + vectors * products * _PRODUCT_SECONDS + calls * _BLOCK_SECONDS
    memory = _ELEMENT_BYTES * elements + _DOUBLE_BYTES * vectors * (rows @ columns)
    return Cost(float(seconds), float(memory))


def _forward(a: Array, b: Array, block: Array) -> Array:
    """Σ_c a[l', l, c] · b[r, r', c] · block[n, l, r], as [n, l', r']."""
    (new_lefts, lefts, bond), (rights, new_rights, _), count = a.shape, b.shape, len(block)
    half = block.reshape(-1, rights) @ b.reshape(rights, new_rights * bond)
    half = half.reshape(count, lefts, new_rights, bond).swapaxes(1, 2)
    image = half.reshape(-1, lefts * bond) @ a.reshape(new_lefts, lefts * bond).T
    return np.asarray(image.reshape(count, new_rights, new_lefts).swapaxes(1, 2))


def _backward(a: Array, b: Array, block: Array) -> Array:
    """The adjoint of `_forward`, from [n, l', r'] to [n, l, r]. The vectors are conjugated, as they are smaller."""
    (new_lefts, lefts, bond), (rights, new_rights, _), count = a.shape, b.shape, len(block)
    half = block.conj().swapaxes(1, 2).reshape(-1, new_lefts) @ a.reshape(new_lefts, lefts * bond)
    half = half.reshape(count, new_rights, lefts, bond).swapaxes(1, 2)
    image = half.reshape(-1, new_rights * bond) @ b.reshape(rights, new_rights * bond).T
    return np.asarray(image.conj().reshape(count, lefts, rights))


class QuantaSpace:
    """`quanta[mode]` rise along that mode's modals, up to `most_quanta`. Vectors are rows, of `size` elements."""

    def __init__(self, quanta: Sequence[Array], most_quanta: int) -> None:
        self.most_quanta = most_quanta
        self._split = _left_mode_count(quanta, most_quanta)
        self._left = _Half(quanta[: self._split], most_quanta)
        self._right = _Half(quanta[self._split :][::-1], most_quanta)  # built from the chain's right end
        # Block q pairs the run of left products that have q quanta with the first so many right ones.
        block_quanta = np.arange(self._left.totals[-1] + 1)
        bounds = [*np.searchsorted(self._left.totals, block_quanta), len(self._left.totals)]
        self._lefts = [slice(first, last) for first, last in pairwise(bounds)]
        self._right_counts = np.searchsorted(self._right.totals, most_quanta - block_quanta, side="right").tolist()
        self._shapes = [(lefts.stop - lefts.start, count) for lefts, count in zip(self._lefts, self._right_counts)]
        self._starts = np.cumsum([0, *(rows * columns for rows, columns in self._shapes)])
        self.size = int(self._starts[-1])

    @cached_property
    def steps(self) -> Array:
        """[product, mode] → modal."""
        blocks = []
        for lefts, (rows, columns) in zip(self._lefts, self._shapes):
            of_left = np.repeat(self._left.steps[lefts], columns, 0)
            of_right = np.tile(self._right.steps[:columns, ::-1], (rows, 1))
            blocks.append(np.hstack([of_left, of_right]))
        return np.vstack(blocks)

    def summed(self, by_modal: Sequence[Array]) -> Array:
        """[product]: the sum of a value that is given for each mode's modals."""
        return np.asarray(np.sum([values[steps] for values, steps in zip(by_modal, self.steps.T)], axis=0))

    def _blocks(self, vectors: Array) -> list[Array]:
        """For each block, its part of the vectors as [n, l, r]."""
        parts = np.split(vectors, self._starts[1:-1], axis=1)
        return [part.reshape(len(vectors), *shape) for part, shape in zip(parts, self._shapes)]

    def operator(self, cores: Sequence[Array]) -> Callable[[Array], Array]:
        """The action on vectors of a Hermitian operator with these cores [left, row, column, right]."""
        left = self._left.matrices(cores[: self._split])
        # Each B_b is transposed, so that the columns which a block uses are the first rows.
        right = self._right.matrices([core.transpose(3, 2, 1, 0) for core in cores[self._split :][::-1]])

        def apply(vectors: Array) -> Array:
            blocks = self._blocks(vectors.astype(left.dtype, copy=False))
            images = [np.zeros(block.shape, dtype=np.result_type(vectors, left.dtype)) for block in blocks]
            # Each pair of blocks, by their left quanta.
            for fewer, more in combinations_with_replacement(range(len(blocks)), 2):
                a = left[self._lefts[more], self._lefts[fewer]]
                b = right[: self._right_counts[fewer], : self._right_counts[more]]
                images[more] += _forward(a, b, blocks[fewer])
                if more > fewer:  # the part of H above the diagonal is the adjoint of this one
                    images[fewer] += _backward(a, b, blocks[more])
            return np.hstack([image.reshape(len(vectors), -1) for image in images])

        return apply

    def holding(self, vectors: Array, smaller: QuantaSpace) -> Array:
        """Vectors of a space with fewer quanta, as vectors of this one."""
        numbers = row_numbers(np.vstack([self.steps, smaller.steps]))
        place_of_number = np.argsort(numbers[: self.size])
        larger = np.zeros((len(vectors), self.size), dtype=vectors.dtype)
        larger[:, place_of_number[numbers[self.size :]]] = vectors
        return larger
