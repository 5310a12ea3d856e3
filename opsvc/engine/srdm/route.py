"""What the three routes to the SRDMs have in common.

R^κ[i, i'] = Σ_r C[r + i] C*[r + i'] and R^κλ[(i, j), (i', j')] likewise, where r runs over the indices
of all other modes, and C is the operator's tensor divided by its norm.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from opsvc.base.limits import Cost
from opsvc.engine.srdm import timings
from opsvc.operators.matrices import Array, triangle
from opsvc.operators.sweeps import svd

SVD_NOISE = 1e-29  # an eigenvalue, as the square of a singular value, that is only rounding
EIGEN_NOISE = 1e-15  # the same for one from the matrix itself


@dataclass(frozen=True, eq=False)
class Spectrum:
    """A 1-SRDM's eigenvalues, descending, and its NSPOs' coordinates [NSPO, k]."""

    values: Array
    vectors: Array
    noise: float

    @classmethod
    def of_root(cls, root: Array) -> Spectrum:
        """Of R = rootᵀ · root*, keeping what is above the noise."""
        _, values, vectors = svd(with_few_rows(root))
        count = max(1, np.count_nonzero(values**2 > SVD_NOISE))
        return cls(values[:count] ** 2, vectors[:count], SVD_NOISE)

    @classmethod
    def of_matrix(cls, matrix: Array) -> Spectrum:
        values, vectors = np.linalg.eigh(matrix)
        return cls(np.maximum(values[::-1], 0), vectors.T[::-1], EIGEN_NOISE)


class Route(ABC):
    """Making a route works out the operator's norm and each mode's spectrum; the pairs follow on demand.

    `cancellation` is how many times larger the squares that were added up are than their sum.
    """

    name: str
    norm: float
    spectra: list[Spectrum]
    cancellation: float = 1.0

    @abstractmethod
    def pair_cost(self) -> Cost:
        """Of the entropies of all pairs."""

    @abstractmethod
    def blocks(self) -> Sequence[range]:
        """Independent shares of the pairs, the costliest first."""

    @abstractmethod
    def entropies(self, block: range) -> tuple[Array, Array, Array]:
        """The modes κ and λ of each pair in the block, and S_κλ."""

    @abstractmethod
    def pair(self, first: int, second: int) -> Array:
        """R^κλ [i, j, i', j'] in the NSPOs of `spectra`."""


def with_few_rows(rows: Array) -> Array:
    """A matrix with the same rowsᵀ · rows*: the triangle of a QR decomposition, if `rows` is tall enough to gain."""
    return triangle(rows) if len(rows) > 50 + 2 * rows.shape[1] else rows


def entropy(values: Array) -> Array:
    """−Σ Λ ln Λ along the last axis; negative values are rounding."""
    positive = np.where(values > 0, values, 1.0)
    return np.asarray(0.0 - (positive * np.log(positive)).sum(axis=-1))


def eigen_seconds(size: Array | float, is_complex: bool) -> Array:
    """The time that the eigenvalues of one matrix take."""
    size = np.asarray(size, dtype=float)
    seconds = timings.EIGENVALUES_PER_SQUARE * size**2 + timings.EIGENVALUES_PER_CUBE * size**3
    return np.asarray(seconds * (timings.EIGENVALUES_COMPLEX_FACTOR if is_complex else 1))


def pair_in_bases(pair: Array, first: Array, second: Array) -> Array:
    """R [i, j, i', j'] in the bases whose vectors are the rows of `first` and `second`."""
    return np.asarray(
        np.einsum("ai,bj,ijkl,ck,dl->abcd", first.conj(), second.conj(), pair, first, second, optimize=True)
    )
