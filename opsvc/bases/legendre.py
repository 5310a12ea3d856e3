"""The Legendre DVR. Its coordinate is θ, and its grid runs from large θ to small."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from opsvc.bases.basis import Array, Basis, ladder_on_grid, on_grid, tridiagonal_eigen
from opsvc.errors import InputError


def legendre(size: int, m: int, symmetry: str) -> Basis:
    """`size` functions P_l^m: of every l from m on (`all`), or of the `even` or `odd` l alone."""

    def cosine_element(ell: Array) -> Array:
        """⟨l − 1, m|cos θ|l, m⟩."""
        return np.asarray(np.sqrt((ell**2 - m**2) / (4 * ell**2 - 1)))

    if symmetry == "all":
        ell = m + np.arange(size, dtype=float)
        z, u = tridiagonal_eigen(np.zeros(size), cosine_element(ell[1:]))
        z = (z - z[::-1]) / 2
        name, above = "dth1", -ell[1:] * cosine_element(ell[1:])
    else:
        ell = m + (m + (symmetry == "odd")) % 2 + 2 * np.arange(size, dtype=float)
        off_diagonal = cosine_element(ell[:-1] + 1) * cosine_element(ell[:-1] + 2)
        squares, u = tridiagonal_eigen(cosine_element(ell) ** 2 + cosine_element(ell + 1) ** 2, off_diagonal)
        z = np.sqrt(squares)
        name, above = "dth2", -(ell[:-1] + 1.5) * off_diagonal

    def weights() -> Array:
        # w = U[0]²/φ_0², where φ_0 is the first function, normalised over the range that the grid covers.
        from scipy.special import beta

        odd = ell[0] > m
        first_squared = (1 - z**2) ** m * (z**2 if odd else 1) / beta(1.5 if odd else 0.5, m + 1)
        return np.asarray(u[0] ** 2 / first_squared / (1 if symmetry == "all" else 2))

    matrices = {"j^2": lambda: on_grid(u, ell * (ell + 1)), name: lambda: ladder_on_grid(u, above)}
    return Basis("Leg", np.arccos(z), weights, matrices)


def restricted(full: Basis, low: float, high: float) -> Basis:
    """Leg/R: the points inside [low, high] and one beyond each end, with the sub-blocks of the matrices."""
    inside = np.flatnonzero((full.grid >= low) & (full.grid <= high))
    if not len(inside):
        raise InputError(f"no point of the Leg grid lies between {low:g} and {high:g} (radians)")
    kept = slice(max(inside[0] - 1, 0), inside[-1] + 2)

    def block(build: Callable[[], Array]) -> Callable[[], Array]:
        return lambda: build()[kept, kept]

    return Basis(
        "Leg",
        full.grid[kept],
        lambda: full.weights()[kept],
        {name: block(build) for name, build in full.matrices.items()},
        {"": "on Leg/R the matrices are taken as sub-blocks of those of Leg, which is not confirmed"},
    )
