"""One-mode operators in their three storage forms: a diagonal, a sparse matrix or a dense one.

A large dense one may be a Toeplitz view, which these functions keep small wherever they can.
"""

from __future__ import annotations

import hashlib
import sys
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Protocol, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from opsvc.base import toeplitz
from opsvc.base.on_first_use import sparse
from opsvc.errors import InputError

if TYPE_CHECKING:
    from typing_extensions import TypeIs

Array: TypeAlias = NDArray[Any]


class Sparse(Protocol):
    """What is used here of scipy's CSR arrays, which carry no types of their own.

    A result whose form depends on the arguments is left open.
    """

    data: Array
    indices: Array
    indptr: Array
    nnz: int
    size: int
    ndim: int
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    T: Sparse
    real: Sparse
    imag: Sparse

    def toarray(self) -> Array: ...
    def tocoo(self) -> Any: ...
    def diagonal(self) -> Array: ...
    def copy(self) -> Sparse: ...
    def sum_duplicates(self) -> None: ...
    def eliminate_zeros(self) -> None: ...
    def max(self, axis: int | None = None) -> Any: ...
    def sum(self, axis: int | None = None) -> Any: ...
    def __getitem__(self, index: Any) -> Any: ...
    def __abs__(self) -> Any: ...  # or else `abs` of a Matrix would be typed as a bare object
    def __add__(self, other: Matrix | complex) -> Matrix: ...
    def __sub__(self, other: Matrix) -> Matrix: ...
    def __mul__(self, other: Matrix | complex) -> Sparse: ...
    def __rmul__(self, other: Matrix | complex) -> Sparse: ...
    def __matmul__(self, other: Matrix) -> Any: ...
    def __rmatmul__(self, other: Array) -> Array: ...


Matrix: TypeAlias = Array | Sparse  # an Array is a diagonal if it is 1-D

_SPARSE_FROM = 17  # below this size a dense matrix is quicker than scipy's bookkeeping


def is_sparse(matrix: object) -> TypeIs[Sparse]:
    return "scipy.sparse" in sys.modules and bool(sparse.issparse(matrix))


def csr(*arguments: Any, **settings: Any) -> Sparse:
    """scipy's `csr_array`, with a type."""
    matrix: Sparse = sparse.csr_array(*arguments, **settings)
    return matrix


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


def compact(given: Matrix | ArrayLike, size: int, what: str = "a factor") -> Matrix:
    """Check a one-mode operator, and give it in its cheapest form."""
    matrix: Matrix = given if is_sparse(given) else toeplitz.elementwise(lambda values: numbers(values, what), given)
    if matrix.shape not in ((size,), (size, size)):
        raise InputError(f"{what} has the shape {matrix.shape}, but its mode has the size {size}")
    if is_sparse(matrix):
        if size < _SPARSE_FROM or matrix.ndim == 1:
            return compact(matrix.toarray(), size, what)
        matrix = csr(matrix, copy=True)
        matrix.sum_duplicates()
        matrix.eliminate_zeros()
        matrix.data = numbers(matrix.data, what).copy()
        count = matrix.nnz
    elif matrix.ndim == 1:
        return matrix
    elif toeplitz.is_view(matrix):
        count = int(toeplitz.lengths(size) @ (toeplitz.diagonals(matrix) != 0))
    else:
        count = int(np.count_nonzero(matrix))
    if count == np.count_nonzero(matrix.diagonal()):
        return frozen(matrix.diagonal().copy())
    if size >= _SPARSE_FROM and count <= 3 * size:
        return csr(matrix)
    return frozen(matrix.toarray()) if is_sparse(matrix) else matrix


def from_elements(size: int, rows: Sequence[int] | Array, columns: Sequence[int] | Array, values: ArrayLike) -> Matrix:
    """The matrix with these elements, each position named once, and zeros elsewhere."""
    values = np.broadcast_to(np.asarray(values, dtype=float), (len(rows),))
    if size >= _SPARSE_FROM:
        return csr((values, (rows, columns)), shape=(size, size))
    matrix = np.zeros((size, size))
    matrix[np.asarray(rows, dtype=int), np.asarray(columns, dtype=int)] = values
    return matrix


def as_array(matrix: Matrix) -> Array:
    """A sparse array or a view as a dense one of the same shape; any other as it is."""
    if toeplitz.is_view(matrix):
        return np.ascontiguousarray(matrix)
    return np.asarray(matrix.toarray() if is_sparse(matrix) else matrix)


def dense(matrix: Matrix) -> Array:
    return np.diag(diagonal_of(matrix)) if matrix.ndim == 1 else as_array(matrix)


def diagonal_of(matrix: Matrix) -> Array:
    return np.asarray(matrix) if matrix.ndim == 1 else matrix.diagonal()


def adjoint(matrix: Matrix) -> Matrix:
    conjugate: Matrix = toeplitz.elementwise(lambda values: values.conj(), matrix)
    return conjugate.T


def product(left: Matrix, right: Matrix) -> Matrix:
    """left · right."""
    if left.ndim == right.ndim == 2:
        left, right = (as_array(matrix) if toeplitz.is_view(matrix) else matrix for matrix in (left, right))
        return left @ right
    return left[:, None] * right if left.ndim == 1 and right.ndim == 2 else left * right


def combination(weights: Sequence[complex] | Array, matrices: Sequence[Matrix]) -> Array:
    """Σ weights[i] · matrices[i]: a diagonal if all that take part are, or else a dense matrix."""
    used = [(weight, matrix) for weight, matrix in zip(weights, matrices) if weight != 0]
    diagonal = sum((w * diagonal_of(m) for w, m in used if m.ndim == 1), np.zeros(matrices[0].shape[0]))
    if all(m.ndim == 1 for _, m in used):
        return np.asarray(diagonal)
    return np.asarray(sum((w * as_array(m) for w, m in used if m.ndim == 2), np.diag(diagonal)))


def is_identity(matrix: Matrix) -> bool:
    return bool(matrix.ndim == 1 and (diagonal_of(matrix) == 1).all())


def is_constant(matrix: Matrix) -> bool:
    """Whether it is a multiple of the identity, and so does not act on its mode."""
    return bool(matrix.ndim == 1 and (matrix == matrix[0]).all())


def stored_values(matrix: Matrix) -> Array:
    """Each element that is held, once."""
    if toeplitz.is_view(matrix):
        return toeplitz.diagonals(matrix)
    return np.asarray(matrix.data if is_sparse(matrix) else matrix)


def norm(values: Matrix) -> float:
    """The Frobenius norm, without overflow or underflow in the squares."""
    if toeplitz.is_view(values):
        return norm(toeplitz.diagonals(values) * np.sqrt(toeplitz.lengths(len(values))))
    sizes = np.abs(values.data if is_sparse(values) else values)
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
        return bool((abs(first - second) <= tolerance * abs(second)).all())
    if toeplitz.is_view(first) and toeplitz.is_view(second):
        wanted = toeplitz.diagonals(second)
        sizes, differences = abs(wanted), abs(toeplitz.diagonals(first) - wanted)
        return bool((toeplitz.largest_in_rows(differences) <= tolerance * toeplitz.largest_in_rows(sizes)).all())
    if not (is_sparse(first) and is_sparse(second)):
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
