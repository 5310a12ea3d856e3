"""The block Davidson method, preconditioned by a sum of one-axis operators. Vectors are rows.

Each step diagonalises H within a subspace, which gives levels E, vectors v and residuals r = (H − E)·v. The subspace
then gains (H₀ − E)⁻¹·r for each level, where H₀ is a mean-field operator that is easy to invert.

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
_BLOCKS_AFTER_RESTART = 2
_LEAST_BLOCK = 4  # vectors; fewer levels get a subspace as large as this many would
# The preconditioner's gap is a share of the excitation that lies safely above the wanted levels.
_GAP_SHARE, _GAP_SPARE_STATES = 0.2, 6
_LEAST_GAP_SHARE = 1e-6  # of the median excitation, in case all those are degenerate
# Orthogonalising takes two passes. A direction is kept if it has so much of its squared norm left.
_FIRST_PASS_SQUARE, _SECOND_PASS_SQUARE = 1e-13, 0.1
_TINY_NORM = 1e-300  # so that a zero vector stays one


def hermitian_part(matrix: Array) -> Array:
    return np.asarray(matrix / 2 + matrix.conj().T / 2)


class Separable:
    """The preconditioner 1/(max(H₀ − E, 0) + gap), where H₀ is the sum of one Hermitian field on each axis.

    H₀ and E are counted from their lowest values, and `lowest` is that of H₀. The maximum and the `gap` keep it
    positive and finite for each of the `count` levels.
    """

    def __init__(self, fields: Sequence[Array], count: int) -> None:
        energies, self._states = zip(*(np.linalg.eigh(hermitian_part(field)) for field in fields))
        self.lowest = float(sum(of_axis[0] for of_axis in energies))
        self._excitations = reduce(np.add.outer, [of_axis - of_axis[0] for of_axis in energies]).ravel()
        place = min(2 * count + _GAP_SPARE_STATES, len(self._excitations) - 1)
        above_wanted = float(np.partition(self._excitations, place)[place])
        median = float(np.median(self._excitations))
        self.gap = max(_GAP_SHARE * above_wanted, _LEAST_GAP_SHARE * median) or 1.0

    def _rotated(self, vectors: Array, matrices: Sequence[Array]) -> Array:
        """The vectors with one matrix applied to each axis."""
        sizes = [len(vectors), *map(len, matrices)]
        for axis, matrix in enumerate(matrices, 1):
            vectors = on_axis(matrix, vectors, math.prod(sizes[:axis]))
        return vectors

    def __call__(self, residuals: Array, above_lowest: Array) -> Array:
        """The corrections for `residuals` [level, element], given each level's energy above the lowest."""
        amplitudes = self._rotated(residuals, [states.conj().T for states in self._states])
        amplitudes /= np.maximum(self._excitations - above_lowest[:, None], 0) + self.gap
        return self._rotated(amplitudes, self._states)


class Ritz(NamedTuple):
    """The best levels and vectors within a subspace."""

    levels: Array
    vectors: Array  # [level, element]
    residuals: Array  # their norms: each level lies that close to an eigenvalue
    residual_vectors: Array


def _new_directions(vectors: Array, basis: Array) -> Array:
    """An orthonormal basis of what the vectors add to an orthonormal `basis`. Common zeros stay exact."""
    vectors = vectors / np.maximum(np.linalg.norm(vectors, axis=1, keepdims=True), _TINY_NORM)
    for least_square in (_FIRST_PASS_SQUARE, _SECOND_PASS_SQUARE):
        vectors = vectors - (vectors.conj() @ basis.T).conj() @ basis
        squares, mixing = np.linalg.eigh(vectors.conj() @ vectors.T)
        kept = squares > least_square
        vectors = (mixing[:, kept] / np.sqrt(squares[kept])).T @ vectors
    return np.asarray(vectors)


def _first_basis(start: Array, count: int) -> Array:
    """If the start spans too little, random vectors fill it up. They keep its zeros, which may be on walls."""
    basis = _new_directions(start, start[:0])
    if len(basis) < count:
        filling = np.random.default_rng(0).normal(size=(count - len(basis), start.shape[1])) * start.any(axis=0)
        basis = np.vstack([basis, _new_directions(filling, basis)])
    return basis


def _followed_first(mixing: Array, count: int) -> Array:
    """An order of eigenvectors [basis vector, n]: first the `count` that lie most within the first basis vectors."""
    nearest = np.argsort(-np.linalg.norm(mixing[:count], axis=0), kind="stable")
    return np.asarray(np.r_[np.sort(nearest[:count]), np.sort(nearest[count:])])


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
    `apply` gives H·v for vectors [n, element], and `precondition` is called as a `Separable` is.
    """
    block = max(count, _LEAST_BLOCK)
    basis = _first_basis(start, count)
    images = apply(basis)
    projected = basis.conj() @ images.T  # ⟨basis|H|basis⟩
    while True:
        energies, mixing = np.linalg.eigh(hermitian_part(projected))
        if follows:
            order = _followed_first(mixing, count)
            energies, mixing = energies[order], mixing[:, order]
        levels, vectors = energies[:count], mixing[:, :count].T @ basis
        residuals = mixing[:, :count].T @ images - levels[:, None] * vectors
        norms = np.linalg.norm(residuals, axis=1)
        yield Ritz(levels, vectors, norms, residuals)

        active = norms > tolerance
        if not active.any():
            return
        if len(basis) + active.sum() > BLOCKS_KEPT * block:
            kept = mixing[:, : _BLOCKS_AFTER_RESTART * block].T
            basis, images = kept @ basis, kept @ images
            projected = np.diag(energies[: len(kept)])

        directions = _new_directions(precondition(residuals[active], levels[active] - levels[0]), basis)
        if not len(directions):
            return
        new_images = apply(directions)
        border = (basis @ new_images.conj().T).conj()
        projected = np.block([[projected, border], [border.conj().T, directions.conj() @ new_images.T]])
        basis, images = np.vstack([basis, directions]), np.vstack([images, new_images])
