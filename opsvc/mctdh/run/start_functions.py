"""The one-mode functions of a start, as normalised vectors on a grid."""

from __future__ import annotations

import numpy as np

from opsvc.bases.basis import Basis
from opsvc.errors import InputError
from opsvc.mctdh.definitions.basis_lines import PrimitiveBasis
from opsvc.operators.matrices import Array, adjoint, norm, peak

_RESOLVED = 1e-9  # a remainder or a gap below this share of its scale would leave the vector under seven digits


def normalised(vector: Array) -> Array:
    length = norm(vector)
    if not 1e-150 < length < np.inf:
        raise InputError("the function vanishes on the grid, or is not finite there")
    return vector / length


def gaussian(basis: Basis, centre: float, momentum: float, exponent: float) -> Array:
    """exp(−exponent · (x − centre)² + i · momentum · (x − centre))."""
    x = basis.grid - centre
    return normalised(np.sqrt(basis.weights()) * np.exp(-exponent * x**2 + (1j * momentum * x if momentum else 0)))


def raised(vector: Array, x: Array, number: int) -> Array:
    """Function `number`, from 1, of the series that multiplying by x and orthogonalising makes of `vector`."""
    series = np.empty((number, len(vector)), dtype=vector.dtype)
    series[0] = vector
    for n in range(1, number):
        following = x * series[n - 1]
        scale = norm(following)
        for _ in range(2):  # the second pass removes what rounding left of the first
            following = following - (series[:n] @ following.conj()).conj() @ series[:n]
        if not norm(following) > _RESOLVED * scale:
            raise InputError(f"the grid does not resolve function {number} of this series")
        series[n] = normalised(following)
    return np.array(series[-1])


def legendre_function(primitive: PrimitiveBasis, m: int, ell: int) -> Array:
    from scipy.special import eval_gegenbauer

    if primitive.basis.family != "Leg":
        raise InputError("a Leg function is known only on a Leg basis")
    _, size, basis_m, symmetry, *_ = primitive.text.split()
    step = 1 if symmetry == "all" else 2
    lowest = m if symmetry == "all" else m + (m + (symmetry == "odd")) % 2
    if m != float(basis_m) or ell not in range(lowest, lowest + step * int(float(size)), step):
        raise InputError(f"the basis '{primitive.text}' does not hold the function with m = {m} and l = {ell}")
    theta = primitive.basis.grid
    values = np.sin(theta) ** m * eval_gegenbauer(ell - m, m + 0.5, np.cos(theta))
    return normalised(np.sqrt(primitive.basis.weights()) * values)


def eigenfunction(matrix: Array, number: int) -> Array:
    """Eigenvector `number`, from 1, with its largest element positive."""
    scale = peak(matrix)
    if not peak(matrix - adjoint(matrix)) <= 1e-12 * scale:
        raise InputError("the operator of eigenf is not Hermitian")
    levels, vectors = np.linalg.eigh(matrix)
    if np.count_nonzero(np.abs(levels - levels[number - 1]) <= _RESOLVED * scale) > 1:
        raise InputError(f"level {number} is degenerate, to the precision that the operator's largest values leave")
    vector = vectors[:, number - 1]
    largest = vector[np.argmax(np.abs(vector) > (1 - 1e-6) * np.abs(vector).max())]  # of equal ones, the first
    return np.asarray(vector * (abs(largest) / largest))
