"""All the operators of one mode, arranged so that they are applied or combined in a few array operations."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from opsvc.base import toeplitz
from opsvc.base.on_first_use import sparse
from opsvc.operators.matrices import Array, Matrix, is_sparse


class Stack:
    """Each storage form is kept: diagonals as one array, sparse matrices as one, and dense ones uncopied."""

    def __init__(self, matrices: Sequence[Matrix]) -> None:
        self.count, self.size = len(matrices), int(matrices[0].shape[0])
        self.dtype = np.result_type(*{matrix.dtype for matrix in matrices})
        self._diagonal_at = [i for i, matrix in enumerate(matrices) if matrix.ndim == 1]
        self._diagonals = np.array([matrices[i] for i in self._diagonal_at]).reshape(-1, self.size)
        self._sparse_at = [i for i, matrix in enumerate(matrices) if is_sparse(matrix)]
        self._dense = [(i, m) for i, m in enumerate(matrices) if m.ndim == 2 and not is_sparse(m)]
        if self._sparse_at:
            self._rows = sparse.vstack([matrices[i] for i in self._sparse_at], format="csr")
            self._elements = self._rows.reshape((len(self._sparse_at), self.size**2)).tocsr()

    @property
    def is_diagonal(self) -> bool:
        return len(self._diagonal_at) == self.count

    def diagonal_part(self, weights: Array) -> Array:
        """Σ_i weights[..., i] · operator i over those that are diagonals, as a diagonal."""
        return np.asarray(weights[..., self._diagonal_at] @ self._diagonals)

    def applied(self, states: Array) -> Array:
        """[operator, point, state] for `states` [point, state]."""
        images = np.empty((self.count, *states.shape), dtype=np.result_type(self.dtype, states))
        images[self._diagonal_at] = self._diagonals[:, :, None] * states
        if self._sparse_at:
            images[self._sparse_at] = (self._rows @ states).reshape(-1, *states.shape)
        for index, matrix in self._dense:
            images[index] = toeplitz.applied(matrix, states)
        return images

    def expectations(self, state: Array) -> Array:
        """⟨state|operator|state⟩ for each operator."""
        return np.asarray(self.applied(state[:, None])[:, :, 0] @ state.conj())

    def combined(self, weights: Array) -> Array:
        """The matrices Σ_i weights[n, i] · operator i, as [n, row, column]."""
        sums = np.zeros((len(weights), self.size**2), dtype=np.result_type(self.dtype, weights))
        if self._sparse_at:
            sums += weights[:, self._sparse_at] @ self._elements
        for index, matrix in self._dense:
            used = np.flatnonzero(weights[:, index])
            sums[used] += weights[used, index, None] * matrix.ravel()
        sums[:, :: self.size + 1] += self.diagonal_part(weights)
        return sums.reshape(-1, self.size, self.size)


def stacks(lists: Sequence[Sequence[Matrix]]) -> list[Stack]:
    """One for each mode; modes that share their operators share their stack."""
    distinct = {tuple(map(id, matrices)): matrices for matrices in lists}
    by_key = {key: Stack(matrices) for key, matrices in distinct.items()}
    return [by_key[tuple(map(id, matrices))] for matrices in lists]
