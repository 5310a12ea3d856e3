"""What a force field's ground state costs on a chain and on a tree, and the least that it could cost.

A set of modes is a number, with bit k for mode k.
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from functools import cache

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, lobpcg

import opsvc
from benchmarks.levels import halves, product_states

QUANTA, DISCARDED_WEIGHT = 6, 1e-6


def ground_state(operator: opsvc.SOP, states: np.ndarray) -> np.ndarray:
    """By VCI. States with n quanta on the left half form a full block with those of up to QUANTA − n on the right."""
    left, a, right, b = halves(opsvc.to_mpo(operator), states)
    on_left = states[:, : states.shape[1] // 2].sum(axis=1)
    blocks = []
    for quanta in range(QUANTA + 1):
        members = np.flatnonzero(on_left == quanta)
        members = members[np.lexsort((b[members], a[members]))]
        blocks.append(members.reshape(len(set(a[members])), -1))
    parts = [
        (to, source, left[np.ix_(a[to[:, 0]], a[source[:, 0]])], right[np.ix_(b[to[0]], b[source[0]])])
        for to, source in itertools.product(blocks, repeat=2)
    ]

    def applied(vector: np.ndarray) -> np.ndarray:
        result = np.zeros(len(states))
        for to, source, on_rows, on_columns in parts:
            result[to] += np.einsum("ikb,kl,jlb->ij", on_rows, vector.ravel()[source], on_columns, optimize=True)
        return result

    diagonal = np.einsum("sb,sb->s", left[a, a], right[b, b])
    preconditioner = sparse.diags_array(1 / (diagonal - diagonal[0] + 0.002))
    hamiltonian = LinearOperator((len(states),) * 2, applied, dtype=float)
    return lobpcg(hamiltonian, np.eye(len(states), 1), M=preconditioner, largest=False, tol=1e-8, maxiter=100)[1][:, 0]


def _rank(state: np.ndarray, states: np.ndarray, inside: np.ndarray) -> int:
    """Rows with over half the quanta meet only columns with less, so both of those blocks have a small rank."""
    indices, low_counts = [], []
    for part in (states[:, inside], states[:, ~inside]):
        codes = (QUANTA + 1) ** np.arange(part.shape[1] + 1)
        keys, index = np.unique(part @ (codes[:-1] + codes[-1]), return_inverse=True)  # sorted by their quanta
        indices.append(index)
        low_counts.append(np.count_nonzero(keys // codes[-1] <= QUANTA // 2))
    matrix, (rows, columns) = sparse.csr_array((state, tuple(indices))), low_counts
    below = np.linalg.qr(matrix[rows:, :columns].toarray(), mode="r")
    beside = np.linalg.qr(matrix[:rows, columns:].toarray().T, mode="r").T
    small = np.block([[matrix[:rows, :columns].toarray(), beside], [below, np.zeros((len(below), beside.shape[1]))]])
    weights = np.linalg.svd(small, compute_uv=False) ** 2
    return int(np.count_nonzero(np.cumsum(weights[::-1]) > DISCARDED_WEIGHT))


class StateCosts:
    """A chain costs Σ bond³, and a tree its coefficients above the leaves."""

    def __init__(self, operator: opsvc.SOP) -> None:
        self.bits = {mode.name: 1 << k for k, mode in enumerate(operator.modes)}
        self.whole = sum(self.bits.values())
        states = product_states(len(self.bits), QUANTA)
        state, bits = ground_state(operator, states), np.array(list(self.bits.values()))
        ranks = [1, *(_rank(state, states, side & bits > 0) for side in range(1, self.whole // 2 + 1))]
        self.ranks = ranks + ranks[::-1]

    def chain(self, order: Sequence[str]) -> int:
        return sum(self.ranks[side] ** 3 for side in itertools.accumulate(self.bits[name] for name in order[:-1]))

    def best_chain(self) -> int:
        @cache
        def least(side: int) -> int:
            return side and self.ranks[side] ** 3 + min(least(side - bit) for bit in self.bits.values() if side & bit)

        return least(self.whole) - 1

    def _node(self, first: int, second: int) -> int:
        return self.ranks[first] * self.ranks[second] * self.ranks[first + second]

    def tree(self, tree: list) -> int:
        def side_and_cost(branch: str | list) -> tuple[int, int]:
            if isinstance(branch, str):
                return self.bits[branch], 0
            sides, costs = zip(*map(side_and_cost, branch))
            return sum(sides), sum(costs) + self._node(*sides)

        return side_and_cost(tree)[1]

    def best_tree(self) -> int:
        @cache
        def least(side: int) -> int:
            costs, part = [], side
            while 2 * (part := (part - 1) & side) > side:
                costs.append(least(part) + least(side - part) + self._node(part, side - part))
            return min(costs, default=0)

        return least(self.whole)
