"""Matrices that are constant along each diagonal, as derivatives on plane waves are, held in 2N − 1 numbers.

Such a matrix is a read-only strided view, so whatever takes an array takes it. But numpy's arithmetic on it gives
all N² numbers, 344 MB at 6,561 points; so code that meets large grids works on its `diagonals` instead.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeAlias, TypeGuard

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]

_VIEWS_FROM = 500  # points; a smaller matrix is quicker when it is written out


def from_diagonals(values: Array) -> Array:
    """M[α, β] = values[N − 1 + α − β]."""
    return np.lib.stride_tricks.sliding_window_view(values, (len(values) + 1) // 2)[:, ::-1]


def is_view(matrix: object) -> TypeGuard[Array]:
    return (
        isinstance(matrix, np.ndarray)
        and matrix.ndim == 2
        and len(matrix) == matrix.shape[1] >= _VIEWS_FROM
        and matrix.strides[0] == -matrix.strides[1]
    )


def diagonals(view: Array) -> Array:
    """The reverse of `from_diagonals`."""
    return np.concatenate([view[0, :0:-1], view[:, 0]])


def lengths(size: int) -> Array:
    """How many elements each diagonal has."""
    return np.asarray(size - np.abs(np.arange(1 - size, size)))


def largest_in_rows(values: Array) -> Array:
    """Of the matrix with these diagonals. Its columns hold the same numbers as its rows."""
    middle = len(values) // 2
    return np.asarray(
        np.maximum(np.maximum.accumulate(values[middle::-1])[::-1], np.maximum.accumulate(values[middle:]))
    )


def elementwise(function: Callable[[Any], Any], matrix: Any) -> Any:
    """A function of each element of any matrix, which keeps a view a view."""
    return from_diagonals(function(diagonals(matrix))) if is_view(matrix) else function(matrix)


def applied(matrix: Any, states: Array) -> Array:
    """matrix @ states; for a view, as a convolution."""
    if not is_view(matrix):
        return np.asarray(matrix @ states)
    size = len(matrix)
    length = 1 << (2 * size - 2).bit_length()
    product = np.fft.fft(diagonals(matrix), length) * np.fft.fft(states.T, length)
    images = np.fft.ifft(product)[..., size - 1 : 2 * size - 1].T
    return images if "c" in (matrix.dtype.kind, states.dtype.kind) else images.real
