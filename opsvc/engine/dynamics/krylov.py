"""exp(−iHt)·v in a Krylov space, for the small steps of a propagation.

scipy's `expm_multiply` estimates norms at every call, which costs more than one of these steps.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from opsvc.operators.matrices import Array

Action = Callable[[Array], Array]
MOST_VECTORS = 30


def _exponential(projected: Array, time: complex, *, is_hermitian: bool) -> Array:
    """The first column of exp(−i·projected·time). In imaginary time its norm is left open."""
    if not is_hermitian:
        from scipy.linalg import expm

        return np.asarray(expm(-1j * time * projected)[:, 0])
    energies, states = np.linalg.eigh(projected.real)
    exponents = -1j * time * energies
    return np.asarray(states @ (np.exp(exponents - exponents.real.max()) * states[0]))


def evolved(action: Action, vector: Array, time: complex, accuracy: float, *, is_hermitian: bool) -> Array:
    """A step too long for `MOST_VECTORS` is taken in parts, each with a relative error of about `accuracy`."""
    shape, left = vector.shape, 1.0
    basis = np.empty((MOST_VECTORS + 1, vector.size), dtype=complex)
    while left > 0 and (norm := math.sqrt(np.vdot(vector, vector).real)):
        basis[0], projected = vector.ravel() / norm, np.zeros((MOST_VECTORS + 1, MOST_VECTORS), dtype=complex)
        taylor_term = 1.0  # bounds the next vector's share, and costs nothing
        for count in range(1, MOST_VECTORS + 1):
            image = action(basis[count - 1].reshape(shape)).ravel()
            first = max(count - 2, 0) if is_hermitian else 0
            overlaps = (basis[first:count] @ image.conj()).conj()
            image = image - overlaps @ basis[first:count]
            rest = math.sqrt(np.vdot(image, image).real)
            projected[first:count, count - 1], projected[count, count - 1] = overlaps, rest
            taylor_term *= rest * abs(time) * left / count
            if taylor_term < accuracy:
                break
            basis[count] = image / rest
        part = left
        while True:
            weights = _exponential(projected[:count, :count], time * part, is_hermitian=is_hermitian)
            if taylor_term < accuracy or not abs(weights[-1]) > accuracy * np.linalg.norm(weights):
                break
            part /= 2
        vector, left = (norm * weights @ basis[:count]).reshape(shape), left - part
    return vector
