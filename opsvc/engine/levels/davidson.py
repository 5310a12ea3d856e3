"""The block Davidson method, preconditioned by a sum of one-axis operators. Vectors are rows.

A block finds a degenerate level as often as it occurs, which a single Lanczos vector does not. scipy's LOBPCG has
one preconditioner for all levels, and cannot be stopped after the two or three steps that DMRG needs.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from opsvc.operators.matrices import Array
from opsvc.operators.whole_space import on_axis

BLOCKS_KEPT = 5  # the subspace restarts when it would hold more than this many blocks


def hermitian_part(matrix: Array) -> Array:
    return np.asarray(matrix / 2 + matrix.conj().T / 2)


class Separable:
    """Inverts Σ fields − level, for one Hermitian field on each axis, in a way that stays positive."""

    def __init__(self, fields: Sequence[Array], count: int) -> None:
        energies, self._states = zip(*(np.linalg.eigh(hermitian_part(field)) for field in fields))
        self.lowest = float(sum(of_axis[0] for of_axis in energies))
        self._excitations = reduce(np.add.outer, [of_axis - of_axis[0] for of_axis in energies]).ravel()
        place = min(2 * count + 6, len(self._excitations) - 1)
        near = float(np.partition(self._excitations, place)[place])
        self.gap = max(0.2 * near, 1e-6 * float(np.median(self._excitations))) or 1.0

    def _rotated(self, vectors: Array, matrices: Sequence[Array]) -> Array:
        sizes = [len(vectors), *map(len, matrices)]
        for axis, matrix in enumerate(matrices, 1):
            vectors = on_axis(matrix, vectors, math.prod(sizes[:axis]))
        return vectors

    def __call__(self, residuals: Array, above_lowest: Array) -> Array:
        amplitudes = self._rotated(residuals, [states.conj().T for states in self._states])
        amplitudes /= np.maximum(self._excitations - above_lowest[:, None], 0) + self.gap
        return self._rotated(amplitudes, self._states)


class Ritz(NamedTuple):
    levels: Array
    vectors: Array
    residuals: Array  # their norms: each level lies that close to an eigenvalue


def _new_directions(vectors: Array, basis: Array) -> Array:
    """An orthonormal basis of what the vectors add to an orthonormal `basis`. Common zeros stay exact."""
    vectors = vectors / np.maximum(np.linalg.norm(vectors, axis=1, keepdims=True), 1e-300)
    for least in (1e-13, 0.1):
        vectors = vectors - (vectors.conj() @ basis.T).conj() @ basis
        squares, mixing = np.linalg.eigh(vectors.conj() @ vectors.T)
        kept = squares > least
        vectors = (mixing[:, kept] / np.sqrt(squares[kept])).T @ vectors
    return np.asarray(vectors)


def davidson(
    apply: Callable[[Array], Array],
    precondition: Callable[[Array, Array], Array],
    start: Array,
    count: int,
    tolerance: float,
    *,
    follows: bool = False,
) -> Iterator[Ritz]:
    """The lowest `count` levels, first in the span of `start` and then after each step, while any can improve.

    With `follows`, they are those that lie most within that span, even if there are lower ones.
    """
    basis = _new_directions(start, start[:0])
    if len(basis) < count:
        filling = np.random.default_rng(0).normal(size=(count - len(basis), start.shape[1])) * start.any(axis=0)
        basis = np.vstack([basis, _new_directions(filling, basis)])
    images = apply(basis)
    projected = basis.conj() @ images.T
    while True:
        energies, mixing = np.linalg.eigh(hermitian_part(projected))
        if follows:
            nearest = np.argsort(-np.linalg.norm(mixing[:count], axis=0), kind="stable")
            order = np.r_[np.sort(nearest[:count]), np.sort(nearest[count:])]
            energies, mixing = energies[order], mixing[:, order]
        levels, vectors = energies[:count], mixing[:, :count].T @ basis
        residuals = mixing[:, :count].T @ images - levels[:, None] * vectors
        norms = np.linalg.norm(residuals, axis=1)
        yield Ritz(levels, vectors, norms)
        active = norms > tolerance
        if not active.any():
            return
        if len(basis) + active.sum() > BLOCKS_KEPT * max(count, 4):
            kept = mixing[:, : 2 * max(count, 4)].T
            basis, images, projected = kept @ basis, kept @ images, np.diag(energies[: len(kept)])
        directions = _new_directions(precondition(residuals[active], levels[active] - levels[0]), basis)
        if not len(directions):
            return
        new_images = apply(directions)
        border = (basis @ new_images.conj().T).conj()
        projected = np.block([[projected, border], [border.conj().T, directions.conj() @ new_images.T]])
        basis, images = np.vstack([basis, directions]), np.vstack([images, new_images])
