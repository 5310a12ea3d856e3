"""An orthonormal operator basis that never mixes a small matrix element with a huge one.

A basis from an SVD or a QR holds each matrix to 1e-16 of its norm, which a wall on the grid can put far
above the well. Here the elements are first sorted into zones, within which each matrix has elements of
one order of magnitude, and every zone gets a basis of its own. Zones share no element, so their bases
are orthogonal. A zone of one element has a scaled matrix unit as its basis.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

import numpy as np

from opsvc.base import limits
from opsvc.base.on_first_use import sparse
from opsvc.operators.matrices import Array, Matrix, as_array, compact
from opsvc.operators.sweeps import svd

_BITS_IN_A_ZONE = 4  # magnitudes within a zone differ by a factor of 16 at most
_MOST_SINGLE_POINTS = 1000  # up to this size each point of the diagonal is a zone, which takes N² numbers


def _classes(sizes: Array) -> Array:
    """Number the columns of `sizes` [matrix, place] alike where every matrix has the same magnitude."""
    magnitudes = np.where(sizes > 0, np.frexp(sizes)[1] // _BITS_IN_A_ZONE, np.iinfo(np.int32).min)
    return np.asarray(np.unique(magnitudes, axis=1, return_inverse=True)[1].ravel())


def _zone_bases(values: Matrix, zones: Array) -> Iterator[tuple[Array, Array, Array]]:
    """For each zone of the columns of `values`: those columns, a real basis over them, and the coordinates."""
    order = np.argsort(zones, kind="stable")
    for columns in np.split(order, np.flatnonzero(np.diff(zones[order])) + 1):
        block = as_array(values[:, columns])
        parts = np.vstack([block.real, block.imag])
        largest = np.abs(parts).max(axis=1)
        if len(columns) == 1 and largest.any():
            yield columns, np.ones((1, 1)), block
        elif largest.any():
            _, weights, basis = svd(parts[largest > 0] / largest[largest > 0, None])
            basis = basis[weights > 1e-15 * weights[0]]
            yield columns, basis, block @ basis.T


def _off_diagonals(matrices: Sequence[Matrix], size: int) -> tuple[Matrix, Array, Array]:
    """The elements [matrix, place] off the diagonal, each place as row × size + column, and its zone.

    Functions of the coordinate scale whole rows and columns, so the zones are pairs of classes of points.
    """
    owners, places, values, sizes = [], [], [], [np.zeros(size)]
    for index, matrix in enumerate(matrices):
        if matrix.ndim == 2:
            entries = sparse.coo_array(matrix)
            off = entries.row != entries.col
            owners.append(np.full(off.sum(), index))
            places.append(entries.row[off].astype(np.int64) * size + entries.col[off])
            values.append(entries.data[off])
            for points in (entries.row[off], entries.col[off]):
                sizes.append(np.zeros(size))
                np.maximum.at(sizes[-1], points, np.abs(values[-1]))
    used_places, columns = np.unique(np.concatenate(places), return_inverse=True)
    elements = sparse.csc_array(
        (np.concatenate(values), (np.concatenate(owners), columns)), (len(matrices), len(used_places))
    )
    classes = _classes(np.array(sizes))
    return elements, used_places, classes[used_places // size] * size + classes[used_places % size]


def _invertible_root(size: int) -> float:
    """√size to rounding, such that root × (1/root) is exactly 1."""
    root = math.sqrt(size)
    while root * (1 / root) != 1:
        root = math.nextafter(root, math.inf)
    return root


def zoned_basis(matrices: Sequence[Matrix], *, pointwise: bool = False) -> tuple[tuple[Matrix, ...], Array]:
    """Real operators, orthonormal under Tr(A†B)/N, and the coordinates [matrix, operator] of `matrices`.

    With `pointwise`, the first N operators are the N points of the diagonal, used or not.
    """
    size = int(matrices[0].shape[0])
    matrices, root = [compact(matrix, size) for matrix in matrices], _invertible_root(size)
    diagonals = np.array([matrix if matrix.ndim == 1 else matrix.diagonal() for matrix in matrices])
    operators: list[Matrix] = []
    coordinates = []
    if pointwise:
        limits.FACTOR_NUMBERS.check(size**2, "this mode", "Use fewer grid points, or cap the walls on the grid.")
        operators += list(root * np.eye(size))
        coordinates.append(diagonals)
    else:
        zones = np.arange(size) if size <= _MOST_SINGLE_POINTS else _classes(np.abs([*diagonals.real, *diagonals.imag]))
        for points, basis, in_zone in _zone_bases(diagonals, zones):
            operators += [np.bincount(points, root * vector, size) for vector in basis]
            coordinates.append(in_zone)
    if any(matrix.ndim == 2 for matrix in matrices):
        elements, places, zones = _off_diagonals(matrices, size)
        number_count = 0
        for columns, basis, in_zone in _zone_bases(elements, zones):
            number_count += len(basis) * (size**2 if len(columns) > 3 * size else size)
            limits.FACTOR_NUMBERS.check(
                number_count, "this mode", "Use fewer grid points, or cap the walls on the grid."
            )
            where = np.divmod(places[columns], size)
            operators += [compact(sparse.coo_array((root * vector, where), (size, size)), size) for vector in basis]
            coordinates.append(in_zone)
    if not operators:
        return (np.ones(size),), np.zeros((len(matrices), 1))
    return tuple(operators), np.hstack(coordinates) / root
