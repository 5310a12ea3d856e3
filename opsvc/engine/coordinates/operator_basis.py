"""An orthonormal operator basis for each mode, under Tr(A†B)/N, and coordinates in it."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from opsvc.base import limits, toeplitz
from opsvc.base.on_first_use import sparse
from opsvc.operators.matrices import Array, Matrix, as_array, diagonal_of, frozen, is_sparse

# Both are relative to a factor's own norm, as factors differ in size by many orders.
_INDEPENDENT = 1e-14  # a smaller remainder adds no direction
ROUNDING = 2e-15  # a smaller coordinate is a zero, which keeps the sparse route sparse
_GRAM_SCHMIDT_SECONDS = 2e-9  # times rank × rows × length; measured on one core of docs/performance.md


@dataclass(frozen=True, eq=False)
class OperatorBasis:
    """The operators B_k = √N · (diag(packed[k, :N]) + Σ_a packed[k, N + a] · off_diagonals[a]), with N = `size`.

    `off_diagonals` [a, N²] are orthonormal matrices with a zero diagonal. A mode has few of them, so a diagonal
    operator never takes N² numbers. Both arrays may be sparse. If `is_toeplitz`, a row of `off_diagonals` holds only
    the value on each of the 2N − 1 diagonals.
    """

    size: int
    packed: Matrix
    off_diagonals: Matrix
    is_toeplitz: bool = False

    @property
    def rank(self) -> int:
        return int(self.packed.shape[0])

    def rotated(self, vectors: Array) -> OperatorBasis:
        """The basis whose operators have these coordinates [new, old]."""
        return replace(self, packed=vectors @ self.packed)

    def is_diagonal(self, vectors: Array) -> Array:
        """For each of the operators with these coordinates [operator, k]."""
        packed = np.abs(vectors @ self.packed)
        return np.asarray(packed[:, self.size :].max(axis=1, initial=0) <= ROUNDING * packed.max(axis=1))

    def operators(self, vectors: Array | None = None) -> tuple[Array, ...]:
        """The operators with these coordinates [operator, k], or the B_k themselves; as diagonals where they are."""
        size = self.size
        packed = as_array(self.packed if vectors is None else vectors @ self.packed) * math.sqrt(size)
        full = np.abs(packed[:, size:]).max(axis=1, initial=0) > ROUNDING * np.abs(packed).max(axis=1)
        limits.FACTOR_NUMBERS.check(int(full.sum()) * size**2, "this result", "Use fewer grid points.")
        matrices = []
        for row, is_full in zip(packed, full):
            matrix = row[:size].copy()
            if is_full:
                elements = np.asarray(row[size:] @ self.off_diagonals)
                matrix = toeplitz.from_diagonals(elements).copy() if self.is_toeplitz else elements.reshape(size, size)
                np.fill_diagonal(matrix, row[:size])
            matrices.append(frozen(matrix))
        return tuple(matrices)

    def applied(self, states: Array, *, transposed: bool = False) -> Array:
        """B_k · states, or B_kᵀ · states, flattened to [k, N × states]."""
        size, packed = self.size, as_array(self.packed) * math.sqrt(self.size)
        limits.FACTOR_NUMBERS.check(max(math.prod(self.off_diagonals.shape), len(packed) * states.size), "this mode")
        if self.is_toeplitz:
            views = map(toeplitz.from_diagonals, as_array(self.off_diagonals))
            images = np.array([toeplitz.applied(view.T if transposed else view, states) for view in views])
        else:
            off_diagonals = as_array(self.off_diagonals).reshape(-1, size, size)
            images = (off_diagonals.transpose(0, 2, 1) if transposed else off_diagonals) @ states
        images = images.reshape(len(images), states.size)
        return np.asarray((packed[:, :size, None] * states).reshape(len(packed), -1) + packed[:, size:] @ images)


def row_norms(rows: Matrix) -> Array:
    """Each row's 2-norm, without overflow or underflow in the squares."""
    if is_sparse(rows):
        largest = as_array(abs(rows).max(axis=1)).ravel()
        scaled = sparse.diags_array(1 / np.where(largest > 1e-300, largest, np.inf)) @ abs(rows)
        return np.asarray(largest * np.sqrt(scaled.power(2).sum(axis=1)))
    sizes = np.abs(rows)
    largest = sizes.max(axis=1, initial=0.0)
    sizes /= np.where(largest > 1e-300, largest, np.inf)[:, None]
    with np.errstate(over="ignore"):
        return np.asarray(largest * np.sqrt(np.einsum("ij,ij->i", sizes, sizes)))


def gram_schmidt(rows: Array) -> tuple[Array, Array]:
    """(basis, coordinates) with rows = coordinates · basis, taking the rows in order and revealing the rank.

    A row's coordinates end at the direction that it added, so the first rows have the fewest.
    """
    count, length = rows.shape
    if count * length > 10**6:
        limits.Cost(min(count, length) * count * length * _GRAM_SCHMIDT_SECONDS, 4 * rows.nbytes).check(
            f"orthonormalising {count:,} factors of one mode", "Fewer distinct factors or points would reduce it."
        )
    norms = row_norms(rows)
    units = rows / np.where(norms > 0, norms, np.inf)[:, None]
    basis = np.empty((min(count, length), length), dtype=units.dtype)
    rank = 0
    for unit in units:
        if rank == len(basis):
            break
        earlier, remainder, size = basis[:rank], unit, 1.0
        for _ in range(4):  # once more whenever cancellation has cost digits
            remainder = remainder - (earlier @ remainder.conj()).conj() @ earlier
            previous, size = size, math.sqrt(np.vdot(remainder, remainder).real)
            if size > 0.7 * previous or size <= _INDEPENDENT:
                break
        if size > _INDEPENDENT:
            basis[rank] = remainder / size
            rank += 1
    basis = basis[:rank]
    coordinates = units @ basis.conj().T
    coordinates[np.abs(coordinates) < ROUNDING] = 0
    return basis, coordinates * norms[:, None]


def _sparse_gram_schmidt(rows: Matrix) -> tuple[Matrix, Matrix]:
    """The same for sparse rows. Groups that share no column are orthogonal already, and most are single rows."""
    from scipy.sparse.csgraph import connected_components

    elements = sparse.coo_array(rows)
    count = elements.shape[0]
    used_columns, columns = np.unique(elements.col, return_inverse=True)
    links = sparse.coo_array(
        (np.ones(elements.nnz), (elements.row, columns + count)), shape=(count + len(used_columns),) * 2
    )
    groups = connected_components(links, directed=False)[1][:count]
    packed = sparse.csr_array((elements.data, (elements.row, columns)), shape=(count, len(used_columns)))
    norms = row_norms(packed)
    sizes = np.bincount(groups)
    larger_groups = [np.flatnonzero(groups == group) for group in np.flatnonzero(sizes > 1)]
    single_rows = np.flatnonzero((sizes[groups] == 1) & (norms > 0))
    # For each group: its rows, its basis, and the coordinates of its rows in that.
    parts = [
        (
            single_rows,
            sparse.diags_array(1 / norms[single_rows]) @ packed[single_rows],
            sparse.diags_array(norms[single_rows]),
        )
    ]
    for members in larger_groups:
        group_columns = np.unique(packed[members].indices)
        limits.FACTOR_NUMBERS.check(len(members) * len(group_columns), "this mode")
        basis, coordinates = gram_schmidt(packed[members][:, group_columns].toarray())
        basis = sparse.coo_array(basis)
        parts.append(
            (
                members,
                sparse.coo_array(
                    (basis.data, (basis.row, group_columns[basis.col])), (basis.shape[0], len(used_columns))
                ),
                coordinates,
            )
        )
    parts = sorted((part for part in parts if len(part[0])), key=lambda part: int(part[0][0]))
    members = np.concatenate([part[0] for part in parts])
    basis = sparse.vstack([part[1] for part in parts], format="coo")
    blocks = sparse.block_diag([sparse.coo_array(part[2]) for part in parts], format="coo")
    return (
        sparse.csr_array((basis.data, (basis.row, used_columns[basis.col])), shape=(basis.shape[0], rows.shape[1])),
        sparse.csr_array((blocks.data, (members[blocks.row], blocks.col)), shape=(count, basis.shape[0])),
    )


def _dense_off_diagonals(matrices: Sequence[Matrix], size: int) -> tuple[Array, Array]:
    limits.FACTOR_NUMBERS.check(len(matrices) * size**2, "this mode", "Use fewer grid points.")
    rows = np.array([as_array(matrix).ravel() for matrix in matrices]).reshape(len(matrices), size**2)
    rows[:, :: size + 1] = 0
    return gram_schmidt(rows)


def _toeplitz_off_diagonals(views: Sequence[Matrix], size: int) -> tuple[Array, Array]:
    """In an inner product, each diagonal counts as often as it is long."""
    roots = np.sqrt(toeplitz.lengths(size))
    rows = np.array([toeplitz.diagonals(np.asarray(view)) for view in views]) * roots
    rows[:, size - 1] = 0
    basis, coordinates = gram_schmidt(rows)
    return basis / roots, coordinates


def _real_span(matrices: Sequence[Matrix], size: int) -> tuple[OperatorBasis, Matrix]:
    """Orthonormalises the off-diagonal parts first, and then the matrices as rows [diagonal, coordinates in those]."""
    limits.FACTOR_NUMBERS.check(len(matrices) * size, "this mode")
    diagonals = np.array([diagonal_of(matrix) for matrix in matrices])
    non_diagonal = [index for index, matrix in enumerate(matrices) if matrix.ndim == 2]
    if non_diagonal and all(is_sparse(matrices[index]) for index in non_diagonal):
        stacked = sparse.vstack([matrices[index] for index in non_diagonal], format="coo")
        owner, row = np.divmod(stacked.row.astype(np.int64), size)
        is_off_diagonal = (row != stacked.col) & (stacked.data != 0)
        where = (
            np.array(non_diagonal)[owner[is_off_diagonal]],
            row[is_off_diagonal] * size + stacked.col[is_off_diagonal],
        )
        if is_off_diagonal.any():
            off_diagonals, off_coordinates = _sparse_gram_schmidt(
                sparse.coo_array((stacked.data[is_off_diagonal], where), (len(matrices), size**2))
            )
            basis, coordinates = _sparse_gram_schmidt(
                sparse.hstack([sparse.coo_array(diagonals), off_coordinates]) / math.sqrt(size)
            )
            if basis.shape[1] * len(matrices) < 10**5:  # small arrays are quicker when dense
                basis, coordinates = as_array(basis), as_array(coordinates)
            return OperatorBasis(size, basis, off_diagonals), coordinates
        non_diagonal = []
    is_toeplitz = bool(non_diagonal) and all(toeplitz.is_view(matrices[index]) for index in non_diagonal)
    off_diagonals, off_coordinates = (_toeplitz_off_diagonals if is_toeplitz else _dense_off_diagonals)(
        [matrices[index] for index in non_diagonal], size
    )
    packed = np.zeros((len(matrices), size + len(off_diagonals)))
    packed[:, :size], packed[non_diagonal, size:] = diagonals, off_coordinates
    basis, coordinates = gram_schmidt(packed / math.sqrt(size))
    return OperatorBasis(size, basis, off_diagonals, is_toeplitz), coordinates


def span(matrices: Sequence[Matrix], size: int) -> tuple[OperatorBasis, Matrix]:
    """A real basis that holds the matrices, and their coordinates [matrix, k].

    A real first matrix gives the first direction. Complex matrices enter by their real and imaginary
    parts, so that conjugating an operator is conjugating its coordinates.
    """
    if all(matrix.dtype.kind != "c" for matrix in matrices):
        return _real_span(matrices, size)
    zero = np.zeros(size)
    parts = [part for m in matrices for part in ((m.real, m.imag) if m.dtype.kind == "c" else (m, zero))]
    basis, coordinates = _real_span(parts, size)
    return basis, coordinates[::2] + 1j * coordinates[1::2]
