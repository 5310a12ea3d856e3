"""Walls, and the lowest eigenstates of a Hermitian one-mode operator that has them."""

from __future__ import annotations

import numpy as np

from opsvc.operators.matrices import Array

# A point this many times higher than the couplings at the bottom of the well is a wall. LAPACK would round
# every level by 1e-16 of its height, while leaving it out moves them by less than 1e-6 of those couplings.
_WALL_RATIO = 1e6
_LEAST_COUPLING = 1e-2  # hartree; stands in where the lowest point is coupled to nothing
_SCIPY_FROM = 200  # points; below this, all eigenvectors cost less than importing scipy.linalg
EIGH_SECONDS = 1e-10  # times N³, measured on one core of the machine of docs/performance.md


def walls(diagonal: Array, lowest_column: Array) -> Array:
    """Which points are walls, given a matrix's diagonal and the column of its lowest diagonal element."""
    bottom = int(np.argmin(diagonal))
    couplings = np.abs(lowest_column)
    couplings[bottom] = _LEAST_COUPLING
    return np.asarray(diagonal - diagonal[bottom] > _WALL_RATIO * couplings.max())


def walls_of(matrix: Array) -> Array:
    diagonal = matrix.diagonal().real
    return walls(diagonal, matrix[:, int(np.argmin(diagonal))])


def lowest_eigenstates(matrix: Array, count: int) -> tuple[Array, Array]:
    """At most `count` energies, rising, and their states [point, n]. Walls enter in first order."""
    matrix = matrix if matrix.imag.any() else matrix.real
    wall = walls_of(matrix)
    if not wall.any():
        return _lowest(matrix, count)
    diagonal = matrix.diagonal().real
    energies, inside = _lowest(matrix[np.ix_(~wall, ~wall)], count)
    states = np.zeros((len(matrix), len(energies)), dtype=inside.dtype)
    states[~wall] = inside
    states[wall] = matrix[np.ix_(wall, ~wall)] @ inside / (diagonal.min() - diagonal[wall, None])
    return energies, states / np.linalg.norm(states, axis=0)


def _lowest(matrix: Array, count: int) -> tuple[Array, Array]:
    if len(matrix) < _SCIPY_FROM:
        energies, states = np.linalg.eigh(matrix)
        return energies[:count], states[:, :count]
    from scipy.linalg import eigh

    energies, states = eigh(matrix, subset_by_index=(0, min(count, len(matrix)) - 1))
    return energies, states
