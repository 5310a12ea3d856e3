"""The DVRs with equally spaced points: sine, cosine, plane waves, and plain index grids."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from opsvc.base.toeplitz import from_diagonals
from opsvc.bases.basis import Array, Basis, on_grid

_SDQ = "how MCTDH builds sdq on this basis is not known: the exact matrix of ½(sin x ∂ + ∂ sin x) is taken"


def _even_weights(size: int, step: float) -> Callable[[], Array]:
    return lambda: np.full(size, step)


def _sine_transform(size: int) -> Array:
    j = np.arange(1, size + 1)
    return np.asarray(np.sqrt(2 / (size + 1)) * np.sin(np.outer(j, j) % (2 * size + 2) * (np.pi / (size + 1))))


def _antisymmetric(u: Array, matrix: Array) -> Array:
    """The antisymmetric part of Uᵀ · matrix · U."""
    full = u.T @ matrix @ u
    return np.asarray((full - full.T) / 2)


def _sine_integral(n: Array, wall: float, length: float) -> Array:
    """∫ sin(x) · sin(nπ(x − wall)/L) dx over the box."""

    def cosine(k: Array) -> Array:  # ∫ cos(wall + k·y) dy, finite at k = 0
        return np.asarray(length * np.sinc(k * length / (2 * np.pi)) * np.cos(wall + k * length / 2))

    return np.asarray((cosine(1 - n * np.pi / length) - cosine(1 + n * np.pi / length)) / 2)


def sine(size: int, first: float, last: float, step: float, sdq: bool = False) -> Basis:
    """A particle in a box whose walls are one step beyond the first and last points."""
    length = (size + 1) * step
    j = np.arange(1, size + 1)
    row, column = j[:, None], j[None, :]

    def first_derivative() -> Array:
        odd = (row - column) % 2 == 1
        matrix = np.where(odd, 4 * row * column / (length * np.where(odd, row**2 - column**2, 1)), 0.0)
        return _antisymmetric(_sine_transform(size), matrix)

    def second_derivative() -> Array:
        # Uᵀ·diag((jπ/L)²)·U in closed form: a Toeplitz matrix less a Hankel one.
        n = np.arange(1, 2 * size + 1)
        series = (-1.0) ** n / np.sin(np.pi * np.minimum(n, 2 * size + 2 - n) / (2 * size + 2)) ** 2
        middle = (2 * (size + 1) ** 2 + 1) / 3
        matrix = from_diagonals(series[1:])[:, ::-1]
        matrix = matrix - from_diagonals(np.r_[series[: size - 1][::-1], middle, series[: size - 1]])
        matrix *= (np.pi / length) ** 2 / 2
        return np.asarray(matrix)

    def sdq_matrix() -> Array:
        sums = sum(_sine_integral(row + sign * column, first - step, length) for sign in (1, -1))
        return _antisymmetric(_sine_transform(size), sums * column * np.pi / length**2)

    matrices = {"dq^2": second_derivative} | ({"sdq": sdq_matrix} if sdq else {"dq": first_derivative})
    return Basis("sin", np.linspace(first, last, size), _even_weights(size, step), matrices, {"sdq": _SDQ})


def spin(first: float, last: float) -> Basis:
    """Two points whose `dq^2`, `I*dq` and `q` are the components of a spin ½."""
    matrices = {"dq": lambda: np.array([[0, -0.5], [0.5, 0]]), "dq^2": lambda: np.array([[0, 0.5], [0.5, 0]])}
    return Basis("spin", np.array([first, last]), _even_weights(2, last - first), matrices)


def cosine(size: int, first: float, last: float, step: float) -> Basis:
    """The functions cos(jπ(x − wall)/L), with walls half a step beyond the first and last points."""
    length = size * step
    j = np.arange(size)
    scale = np.where(j == 0, 1.0, np.sqrt(2.0))

    def transform() -> Array:
        return np.asarray(scale[:, None] / np.sqrt(size) * np.cos(np.outer(j, j + 0.5) * np.pi / size))

    def sdq_matrix() -> Array:
        sums = sum(_sine_integral(j[None, :] + sign * j[:, None], first - step / 2, length) for sign in (1, -1))
        return _antisymmetric(transform(), -np.outer(scale, scale * j) * sums * np.pi / (2 * length**2))

    return Basis(
        "cos",
        np.linspace(first, last, size),
        _even_weights(size, step),
        {"dq^2": lambda: on_grid(transform(), -((j * np.pi / length) ** 2)), "sdq": sdq_matrix},
        {"": "the grid and matrices of the cos basis were not compared with MCTDH's", "sdq": _SDQ},
    )


def momenta(size: int, step: float) -> Array:
    """Wave numbers in the order in which MCTDH stores them: 0, the positive ones, the negative ones."""
    return np.asarray(2 * np.pi * np.fft.fftfreq(size, step))


def circulant(values: Array) -> Array:
    """The grid matrix of an operator that is diagonal, with these values, on `momenta`."""
    column = np.fft.ifft(values)
    return from_diagonals(np.r_[column[1:], column])


def derivative(size: int, step: float, order: int) -> Array:
    """∂ⁿ on plane waves, exactly Hermitian or anti-Hermitian. Only an odd order on an even grid is complex."""
    column: Array = np.fft.ifft((1j * momenta(size, step)) ** order)
    if size % 2 or order % 2 == 0:
        column = column.real
    column = (column + (-1) ** order * np.roll(column[::-1], 1).conj()) / 2
    return from_diagonals(np.r_[column[1:], column])


def plane_waves(family: str, size: int, first: float, last: float, step: float) -> Basis:
    """exp and FFT. On an even exp grid, what the wave n = N/2 adds to `dq` is not known, so there is none."""
    matrices = {"dq^2": lambda: derivative(size, step, 2)}
    if size % 2 or family == "FFT":
        matrices["dq"] = lambda: derivative(size, step, 1)
    return Basis(family, np.linspace(first, last, size), _even_weights(size, step), matrices)


def indices(family: str, first: int, size: int, step: int = 1) -> Basis:
    """Electronic states, or values of K."""
    return Basis(family, first + step * np.arange(size, dtype=float), _even_weights(size, 1.0))
