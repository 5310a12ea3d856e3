"""One-mode operators in their three storage forms: a diagonal, a sparse matrix or a dense one.

A large dense one may be a Toeplitz view, which these functions keep small wherever they can.
"""

from __future__ import annotations

import hashlib
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

from opsvc.base import toeplitz
from opsvc.errors import InputError

Array: TypeAlias = NDArray[Any]
# A 1-D array (a diagonal), a 2-D array or a scipy.sparse array; scipy carries no types to say so.
Matrix: TypeAlias = Any

_SPARSE_FROM = 17  # below this size a dense matrix is quicker than scipy's bookkeeping


def numbers(values: object, what: str) -> Array:
    """A read-only, finite array of doubles, complex only where it must be. Writable input is copied."""
    try:
        array = np.asarray(values)
    except ValueError:
        raise InputError(f"{what} is not a rectangular array") from None
    if array.dtype.kind not in "biufc":
        raise InputError(f"{what} is not an array of numbers")
    if array.dtype.kind == "c" and not array.imag.any():
        array = array.real
    dtype = np.complex128 if array.dtype.kind == "c" else np.float64
    if array.flags.writeable or array.dtype != dtype or not array.flags.c_contiguous:
        with np.errstate(over="ignore"):
            array = frozen(np.array(array, dtype=dtype, order="C"))
    if not np.isfinite(array).all():
        raise InputError(f"{what} holds a number that is not finite")
    return array


def frozen(array: Array) -> Array:
    array.flags.writeable = False
    return array


def compact(matrix: Matrix, size: int, what: str = "a factor") -> Matrix:
    """Check a one-mode operator, and give it in its cheapest form."""
    if not sparse.issparse(matrix):
        matrix = toeplitz.elementwise(lambda values: numbers(values, what), matrix)
    if matrix.shape not in ((size,), (size, size)):
        raise InputError(f"{what} has the shape {matrix.shape}, but its mode has the size {size}")
    if sparse.issparse(matrix):
        if size < _SPARSE_FROM or matrix.ndim == 1:
            return compact(matrix.toarray(), size, what)
        matrix = sparse.csr_array(matrix, copy=True)
        matrix.sum_duplicates()
        matrix.eliminate_zeros()
        matrix.data = numbers(matrix.data, what).copy()
        count = matrix.nnz
    elif matrix.ndim == 1:
        return matrix
    elif toeplitz.is_view(matrix):
        count = int(toeplitz.lengths(size) @ (toeplitz.diagonals(matrix) != 0))
    else:
        count = np.count_nonzero(matrix)
    if count == np.count_nonzero(matrix.diagonal()):
        return frozen(matrix.diagonal().copy())
    if size >= _SPARSE_FROM and count <= 3 * size:
        return sparse.csr_array(matrix)
    return frozen(matrix.toarray()) if sparse.issparse(matrix) else matrix


def from_elements(size: int, rows: Sequence[int] | Array, columns: Sequence[int] | Array, values: ArrayLike) -> Matrix:
    """The matrix with these elements, each position named once, and zeros elsewhere."""
    values = np.broadcast_to(np.asarray(values, dtype=float), (len(rows),))
    if size >= _SPARSE_FROM:
        return sparse.csr_array((values, (rows, columns)), shape=(size, size))
    matrix = np.zeros((size, size))
    matrix[np.asarray(rows, dtype=int), np.asarray(columns, dtype=int)] = values
    return matrix


def as_array(matrix: Matrix) -> Array:
    """A sparse array or a view as a dense one of the same shape; any other as it is."""
    if toeplitz.is_view(matrix):
        return np.ascontiguousarray(matrix)
    return np.asarray(matrix.toarray() if sparse.issparse(matrix) else matrix)


def dense(matrix: Matrix) -> Array:
    return np.diag(matrix) if matrix.ndim == 1 else as_array(matrix)


def adjoint(matrix: Matrix) -> Matrix:
    return toeplitz.elementwise(lambda values: values.conj(), matrix).T


def product(left: Matrix, right: Matrix) -> Matrix:
    """left · right."""
    if left.ndim == right.ndim == 2:
        left, right = (as_array(matrix) if toeplitz.is_view(matrix) else matrix for matrix in (left, right))
        return left @ right
    return left[:, None] * right if left.ndim == 1 and right.ndim == 2 else left * right


def combination(weights: Sequence[complex] | Array, matrices: Sequence[Matrix]) -> Array:
    """Σ weights[i] · matrices[i]: a diagonal if all that take part are, or else a dense matrix."""
    used = [(weight, matrix) for weight, matrix in zip(weights, matrices) if weight != 0]
    diagonal = sum((w * m for w, m in used if m.ndim == 1), np.zeros(matrices[0].shape[0]))
    if all(m.ndim == 1 for _, m in used):
        return np.asarray(diagonal)
    return np.asarray(sum((w * as_array(m) for w, m in used if m.ndim == 2), np.diag(diagonal)))


def is_identity(matrix: Matrix) -> bool:
    return bool(matrix.ndim == 1 and (matrix == 1).all())


def is_constant(matrix: Matrix) -> bool:
    """Whether it is a multiple of the identity, and so does not act on its mode."""
    return bool(matrix.ndim == 1 and (matrix == matrix[0]).all())


def stored_values(matrix: Matrix) -> Array:
    """Each element that is held, once."""
    if toeplitz.is_view(matrix):
        return toeplitz.diagonals(matrix)
    return np.asarray(matrix.data if sparse.issparse(matrix) else matrix)


def norm(values: Matrix) -> float:
    """The Frobenius norm, without overflow or underflow in the squares."""
    if toeplitz.is_view(values):
        return norm(toeplitz.diagonals(values) * np.sqrt(toeplitz.lengths(len(values))))
    sizes = np.abs(values.data if sparse.issparse(values) else values)
    largest = float(sizes.max(initial=0.0))
    if not 0 < largest < np.inf:
        return largest
    sizes /= largest
    return largest * float(np.linalg.norm(sizes))


def peak(matrix: Matrix) -> float:
    """A bound on the spectral norm: the largest sum of magnitudes along a row or a column."""
    sizes = toeplitz.elementwise(abs, matrix)
    return float(sizes.max() if matrix.ndim == 1 else max(sizes.sum(axis=0).max(), sizes.sum(axis=1).max()))


def agree(first: Matrix, second: Matrix, tolerance: float) -> bool:
    """Whether two one-mode operators are equal in every element, so that no large one hides a difference.

    A diagonal is judged by each value itself. An element of a matrix may be a sum that cancels, and is
    judged by the largest in its row or in its column, whichever is smaller.
    """
    if first.ndim == second.ndim == 1:
        return bool((np.abs(first - second) <= tolerance * np.abs(second)).all())
    if toeplitz.is_view(first) and toeplitz.is_view(second):
        wanted = toeplitz.diagonals(second)
        sizes, differences = abs(wanted), abs(toeplitz.diagonals(first) - wanted)
        return bool((toeplitz.largest_in_rows(differences) <= tolerance * toeplitz.largest_in_rows(sizes)).all())
    if not (sparse.issparse(first) and sparse.issparse(second)):
        first, second = dense(first), dense(second)
    sizes, differences = abs(second), abs(first - second)
    return all(
        (as_array(differences.max(axis=axis)) <= tolerance * as_array(sizes.max(axis=axis))).all() for axis in (0, 1)
    )


def triangle(rows: Array) -> Array:
    """R of rows = Q · R."""
    return np.asarray(np.linalg.qr(rows, mode="r"))


def stored_numbers(matrix: Matrix) -> int:
    return int(matrix.size) * (2 if matrix.dtype.kind == "c" else 1)


def fingerprint(matrix: Matrix) -> bytes:
    """Equal for compact matrices with the same elements."""
    parts = [stored_values(matrix)] if isinstance(matrix, np.ndarray) else [matrix.data, matrix.indices, matrix.indptr]
    digest = hashlib.sha256(f"{matrix.shape} {matrix.dtype} {len(parts)}".encode())
    for part in parts:
        digest.update(np.ascontiguousarray(part).data)
    return digest.digest()
