"""The products of modals with at most so many quanta in all, and an operator's action on them.

The chain of modes is cut in two, so that H = Σ_b A_b ⊗ B_b over the channels b of that bond. Each half lists its own
products by rising quanta. A product of the whole is a pair (l, r), and the pairs are stored in blocks by the quanta of
l: the more it has, the fewer r go with it. For two modes and at most 2 quanta:

    block 0: (0,0) (0,1) (0,2)      block 1: (1,0) (1,1)      block 2: (2,0)

Between two blocks H is then two matrix products, and no matrix of the whole space is formed.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations_with_replacement, pairwise, product

import numpy as np

from opsvc.base import threads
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


@dataclass(frozen=True, eq=False)
class Half:
    """Some products of some modes: `steps` [product, mode], which rise in their `totals` of quanta."""

    steps: Array
    totals: Array

    @classmethod
    def complete(cls, quanta: Sequence[Array], most_quanta: int) -> Half:
        """A modal of the next mode goes with the first so many of the earlier products: those that leave it room."""
        steps, totals = np.zeros((1, 0), dtype=np.int16), np.zeros(1, dtype=int)
        for of_mode in quanta:
            counts = np.searchsorted(totals, most_quanta - of_mode, side="right")
            earlier = np.concatenate([np.arange(count) for count in counts])
            modal = np.repeat(np.arange(len(of_mode), dtype=np.int16), counts)
            totals = totals[earlier] + of_mode[modal]
            order = np.argsort(totals, kind="stable")
            steps, totals = np.column_stack([steps[earlier], modal])[order], totals[order]
        return cls(steps, totals)

    def matrices(self, cores: Sequence[Array]) -> Array:
        """The A_b or B_b as [product, product, channel], from this half's cores [left, row, column, right].

        They are built a mode at a time, between the distinct beginnings of the products.
        """
        matrices = np.ones((1, 1, 1), dtype=cores[0].dtype if cores else float)
        beginning = np.zeros(len(self.steps), dtype=int)  # of each product
        for count, (core, steps) in enumerate(zip(cores, self.steps.T), 1):
            keys = beginning * core.shape[1] + steps
            if count < len(cores):
                keys, beginning = np.unique(keys, return_inverse=True)
            earlier, modal = np.divmod(keys, core.shape[1])
            places = [(step, np.flatnonzero(modal == step)) for step in np.unique(modal)]
            longer = np.empty((len(keys), len(keys), core.shape[3]), dtype=np.result_type(matrices, core))
            for (row, rows), (column, columns) in product(places, repeat=2):
                before = matrices[earlier[rows, None], earlier[columns]].reshape(-1, len(core))
                longer[rows[:, None], columns] = (before @ core[:, row, column]).reshape(len(rows), len(columns), -1)
            matrices = longer
        return matrices


def left_mode_count(quanta: Sequence[Array], most_quanta: int) -> int:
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
    split = left_mode_count(quanta, most_quanta)
    shells = state_counts(quanta[:split], most_quanta), state_counts(quanta[split:], most_quanta)
    calls = sum(len(of_mode) ** 2 for of_mode in quanta) + _BLOCK_CALLS * most_quanta**2
    return Cost(calls * _BLOCK_SECONDS) + cost_of_shells(*shells, bond, vectors)


def cost_of_shells(left: Array, right: Array, bond: int, vectors: int) -> Cost:
    """The same without the calls, for halves with so many products of 0, 1, 2, … quanta."""
    rows, columns = left, np.cumsum(right)[::-1]  # of each block
    elements = bond * (rows.sum() ** 2 + columns[0] ** 2)  # of all A_b and B_b
    products = 2 * bond * np.tril(np.outer(columns, rows) * np.add.outer(rows, columns)).sum()  # for one vector
    setup_seconds = elements * (_ELEMENT_SECONDS + bond * _PRODUCT_SECONDS)
    seconds = setup_seconds + vectors * products * _PRODUCT_SECONDS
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
    """The pairs of a left and a right product with at most `most_quanta`. Vectors are rows, of `size` elements.

    The right half lists its modes from the chain's right end.
    """

    def __init__(self, left: Half, right: Half, most_quanta: int) -> None:
        self.left, self.right, self.most_quanta = left, right, most_quanta
        # Block q pairs the run of left products that have q quanta with the first so many right ones.
        block_quanta = np.arange(self.left.totals[-1] + 1)
        bounds = [*np.searchsorted(self.left.totals, block_quanta), len(self.left.totals)]
        self._lefts = [slice(first, last) for first, last in pairwise(bounds)]
        self._right_counts = np.searchsorted(self.right.totals, most_quanta - block_quanta, side="right").tolist()
        self._shapes = [(lefts.stop - lefts.start, count) for lefts, count in zip(self._lefts, self._right_counts)]
        self._starts = np.cumsum([0, *(rows * columns for rows, columns in self._shapes)])
        self.size = int(self._starts[-1])

    @classmethod
    def complete(cls, quanta: Sequence[Array], most_quanta: int) -> QuantaSpace:
        """With all products. `quanta[mode]` rise along that mode's modals, up to `most_quanta`."""
        split = left_mode_count(quanta, most_quanta)
        left, right = (Half.complete(part, most_quanta) for part in (quanta[:split], quanta[split:][::-1]))
        return cls(left, right, most_quanta)

    @cached_property
    def steps(self) -> Array:
        """[product, mode] → modal."""
        blocks = []
        for lefts, (rows, columns) in zip(self._lefts, self._shapes):
            of_left = np.repeat(self.left.steps[lefts], columns, 0)
            of_right = np.tile(self.right.steps[:columns, ::-1], (rows, 1))
            blocks.append(np.hstack([of_left, of_right]))
        return np.vstack(blocks)

    def summed(self, by_modal: Sequence[Array]) -> Array:
        """[product]: the sum of a value that is given for each mode's modals."""
        return np.asarray(np.sum([values[steps] for values, steps in zip(by_modal, self.steps.T)], axis=0))

    def _blocks(self, vectors: Array) -> list[Array]:
        """For each block, its part of the vectors as [n, l, r]."""
        parts = np.split(vectors, self._starts[1:-1], axis=1)
        return [part.reshape(len(vectors), *shape) for part, shape in zip(parts, self._shapes)]

    def weights_of_halves(self, vectors: Array) -> tuple[Array, Array]:
        """The weight of each left product and of each right one, summed over the vectors."""
        left, right = np.zeros(len(self.left.totals)), np.zeros(len(self.right.totals))
        for lefts, block in zip(self._lefts, self._blocks(np.abs(vectors) ** 2)):
            left[lefts] = block.sum(axis=(0, 2))
            right[: block.shape[2]] += block.sum(axis=(0, 1))
        return left, right

    def operator(self, cores: Sequence[Array]) -> Callable[[Array], Array]:
        """The action on vectors of a Hermitian operator with these cores [left, row, column, right]."""
        split = self.left.steps.shape[1]
        # Each B_b is transposed, so that the columns which a block uses are the first rows.
        sides = (self.left, cores[:split]), (self.right, [core.transpose(3, 2, 1, 0) for core in cores[split:][::-1]])
        seconds = _ELEMENT_SECONDS * len(self.left.totals) ** 2 * cores[split - 1].shape[3]
        left, right = threads.mapped(lambda side: side[0].matrices(side[1]), sides, seconds)
        seconds = _ELEMENT_SECONDS * self.size * left.shape[2]  # for a vector, at the least
        # Each pair of blocks, by their left quanta.
        filled = [block for block, shape in enumerate(self._shapes) if all(shape)]
        pairs = list(combinations_with_replacement(filled, 2))

        def apply(vectors: Array) -> Array:
            blocks = self._blocks(vectors.astype(left.dtype, copy=False))

            def between(pair: tuple[int, int]) -> tuple[Array, Array | int]:
                fewer, more = pair
                a = left[self._lefts[more], self._lefts[fewer]]
                b = right[: self._right_counts[fewer], : self._right_counts[more]]
                # The part of H above the diagonal is the adjoint of the part below.
                return _forward(a, b, blocks[fewer]), _backward(a, b, blocks[more]) if more > fewer else 0

            images = [np.zeros(block.shape, dtype=np.result_type(vectors, left.dtype)) for block in blocks]
            for (fewer, more), (onward, back) in zip(pairs, threads.mapped(between, pairs, seconds * len(vectors))):
                images[more] += onward
                images[fewer] += back
            return np.hstack([image.reshape(len(vectors), -1) for image in images])

        return apply

    def holding(self, vectors: Array, smaller: QuantaSpace) -> Array:
        """Vectors of a space with fewer quanta, as vectors of this one."""
        numbers = row_numbers(np.vstack([self.steps, smaller.steps]))
        place_of_number = np.argsort(numbers[: self.size])
        larger = np.zeros((len(vectors), self.size), dtype=vectors.dtype)
        larger[:, place_of_number[numbers[self.size :]]] = vectors
        return larger
