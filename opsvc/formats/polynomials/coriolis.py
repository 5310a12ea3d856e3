"""The Coriolis and Watson terms of a molecule that is not linear and does not rotate.

H′ = Σ_α B_α π_α² − ¼ Σ_α B_α, with π_α = −i Σ_ij ζ^α_ij √(w_j/w_i) q_i d/dq_j.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from opsvc.base.notes import wavenumbers
from opsvc.formats.polynomials.polynomial import Polynomial
from opsvc.operators.matrices import Array

_LEAST_ZETA = 1e-5  # smaller ones are the noise of a Hessian
ADDED = "Coriolis and Watson terms are included, with the rotational constants of the equilibrium geometry"


class Coriolis(NamedTuple):
    """`constants` are B in hartree and `zetas` is [axis, mode, mode], about the axes of inertia."""

    constants: Array
    zetas: Array
    frequencies: Array
    line: int

    def x_matrix(self) -> Array:
        """The terms' share in the anharmonic constants of perturbation theory."""
        ratios = self.frequencies / self.frequencies[:, None]
        return np.asarray(np.tensordot(self.constants, self.zetas**2, 1) * (ratios + ratios.T))

    def size(self) -> str:
        """To first order, in which the modes' signs do not matter."""
        shares = self.x_matrix()
        zero_point = shares.sum() / 8 - self.constants @ ((self.zetas**2).sum(axis=(1, 2)) + 1) / 4
        return (
            f"they would move the zero point by about {wavenumbers(zero_point)}, and a fundamental by up to "
            f"{wavenumbers(shares.sum(axis=1).max() / 2)}"
        )

    def add_to(self, polynomial: Polynomial) -> None:
        zetas = np.where(np.abs(self.zetas) < _LEAST_ZETA, 0.0, self.zetas)
        weights = zetas * np.sqrt(self.frequencies / self.frequencies[:, None])
        coordinates, derivatives = np.nonzero(zetas.any(axis=0))
        pairs = list(zip((coordinates + 1).tolist(), (-derivatives - 1).tolist()))
        of_pairs = weights[:, coordinates, derivatives]
        for left, of_left in zip(pairs, of_pairs.T):
            values = -(self.constants * of_left) @ of_pairs
            for right in np.flatnonzero(values):
                polynomial.add(float(values[right]), left + pairs[right], self.line)
        polynomial.add(-float(self.constants.sum()) / 4, (), self.line)


def left_out(program: str, coriolis: Coriolis | None) -> str:
    """The warning without --coriolis."""
    size = f": {coriolis.size()}. --coriolis asks for them" if coriolis else ""
    return f"Coriolis and Watson terms are left out, though {program}'s anharmonic energies include them{size}"
