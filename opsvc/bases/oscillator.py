"""The Hermite DVR (HO) and its odd half (rHO). Only μ = mass × frequency and the centre matter."""

from __future__ import annotations

import numpy as np

from opsvc.bases.basis import Array, Basis, ladder_on_grid, on_grid, tridiagonal_eigen


def hermite_zeros(size: int) -> Array:
    off_diagonal = np.sqrt(np.arange(1, size) / 2)
    if size <= 400:  # spares small runs the import of scipy.linalg
        zeros = np.linalg.eigvalsh(np.diag(off_diagonal, -1))
    else:
        from scipy.linalg import eigvalsh_tridiagonal

        zeros = eigvalsh_tridiagonal(np.zeros(size), off_diagonal)
    # Exact symmetry makes odd and even functions orthogonal, and the middle point exactly zero.
    return np.asarray((zeros - zeros[::-1]) / 2)


def oscillator_states(size: int) -> Array:
    """The oscillator's eigenstates [quanta, point] on its grid."""
    return tridiagonal_eigen(np.zeros(size), np.sqrt(np.arange(1, size) / 2))[1]


def _weights(zeros: Array) -> Array:
    """1/(N ψ_{N−1}(z)²), by the Hermite functions' recurrence with its scale kept as a logarithm."""
    previous, current = np.zeros_like(zeros), np.ones_like(zeros)
    logarithm = -(zeros**2) / 2 - np.log(np.pi) / 4
    for n in range(1, len(zeros)):
        previous, current = current, np.sqrt(2 / n) * zeros * current - np.sqrt((n - 1) / n) * previous
        scale = np.hypot(previous, current)
        previous, current, logarithm = previous / scale, current / scale, logarithm + np.log(scale)
    return np.asarray(np.exp(-2 * logarithm) / (len(zeros) * current**2))


def oscillator(size: int, centre: float, mu: float) -> Basis:
    """D1[α,β] = (−1)^(α−β)/(x_α − x_β) and D2[α,β] = −2(−1)^(α−β)/(x_α − x_β)² off the diagonal.

    D2[α,α] = μ(z_α² − 2N − 1)/3, which makes −½D2 + ½μ²x² have the exact levels.
    """
    zeros = hermite_zeros(size)
    x = zeros / np.sqrt(mu)
    signs = (-1.0) ** np.arange(size)

    def off_diagonal(power: int, factor: float) -> Array:
        matrix: Array = x[:, None] - x
        np.fill_diagonal(matrix, np.inf)
        matrix **= power
        np.divide(factor * signs, matrix, out=matrix)
        matrix *= signs[:, None]
        return matrix

    def second_derivative() -> Array:
        matrix = off_diagonal(2, -2.0)
        np.fill_diagonal(matrix, mu * (zeros**2 - 2 * size - 1) / 3)
        return matrix

    matrices = {"dq": lambda: off_diagonal(1, 1.0), "dq^2": second_derivative}
    return Basis("HO", centre + x, lambda: _weights(zeros) / np.sqrt(mu), matrices)


def oscillator_between(size: int, first: float, last: float) -> Basis:
    half_width = np.float64(last - first) / 2
    return oscillator(size, (first + last) / 2, (hermite_zeros(size)[-1] / half_width) ** 2)


def radial_oscillator(size: int, centre: float, mu: float) -> Basis:
    """The odd oscillator functions k = 1, 3, …, 2N − 1 on x > centre."""
    k = 2.0 * np.arange(size) + 1
    off_diagonal = np.sqrt((k[:-1] + 1) * (k[:-1] + 2)) / 2
    zeros = hermite_zeros(2 * size + 1)

    def second_derivative() -> Array:
        squares, u = tridiagonal_eigen(k + 0.5, off_diagonal)
        return np.asarray(mu * (np.diag(squares) - on_grid(u, 2 * k + 1)))

    def dilation() -> Array:
        return ladder_on_grid(tridiagonal_eigen(k + 0.5, off_diagonal)[1], off_diagonal)

    return Basis(
        "rHO",
        centre + zeros[size + 1 :] / np.sqrt(mu),
        lambda: _weights(zeros)[size + 1 :] / np.sqrt(mu),
        {"dq^2": second_derivative} | ({"qdq": dilation} if centre == 0 else {}),
        {"qdq": "qdq on an rHO basis is taken as ½(x ∂ + ∂ x); MCTDH stores twice that, and may not halve it"},
    )


def radial_oscillator_between(size: int, first: float, last: float) -> Basis:
    zeros = hermite_zeros(2 * size + 1)[size + 1 :]
    width = np.float64(last - first) / (zeros[-1] - zeros[0])
    return radial_oscillator(size, first - zeros[0] * width, width**-2)
