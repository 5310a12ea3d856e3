"""What the operators on a mode need of its primitive basis."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]


@dataclass(frozen=True, eq=False)
class Basis:
    """A grid, with its matrices built only when an operator asks: at 6,561 points a dense one takes 344 MB.

    `matrices` maps MCTDH's name of a derivative (`dq`, `dq^2`, `j^2`, …) to its builder, and
    `weights` builds the quadrature weights. `caveats` says what is not confirmed by the program's
    output: for a matrix by its name, and for the whole basis under "".
    """

    family: str
    grid: Array
    weights: Callable[[], Array]
    matrices: Mapping[str, Callable[[], Array]] = field(default_factory=dict)
    caveats: Mapping[str, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        # A point that misses zero by rounding alone is zero, so that a root there stays real.
        grid = np.where(np.abs(self.grid) < 1e-15 * np.abs(self.grid).max(), 0.0, self.grid)
        grid.flags.writeable = False
        object.__setattr__(self, "grid", grid)

    @property
    def size(self) -> int:
        return len(self.grid)


def tridiagonal_eigen(diagonal: Array, off_diagonal: Array) -> tuple[Array, Array]:
    """Eigenvalues, ascending, and U[function, point] with a positive first row, for `off_diagonal` > 0.

    The first row underflows at the ends of a large grid. The last row never does, and it alternates,
    so the signs are fixed through it.
    """
    from scipy.linalg import eigh_tridiagonal

    values, u = eigh_tridiagonal(diagonal, off_diagonal)
    last_row_signs = (-1.0) ** np.arange(len(values))[::-1]
    by_first = np.abs(u[0]) > np.abs(u[-1])
    return values, u * np.where(by_first, np.sign(u[0]), np.sign(u[-1]) * last_row_signs)


def on_grid(u: Array, diagonal: Array) -> Array:
    """Uᵀ · diag · U, exactly symmetric."""
    matrix = (u.T * diagonal) @ u
    return np.asarray((matrix + matrix.T) / 2)


def ladder_on_grid(u: Array, above: Array) -> Array:
    """Uᵀ · F · U for F[j, j+1] = above[j] = −F[j+1, j]."""
    half = (u[:-1].T * above) @ u[1:]
    return np.asarray(half - half.T)
