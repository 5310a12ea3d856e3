"""QR and SVD sweeps along a chain of cores [left, operator, right] in orthonormal operator bases.

       operator
          │
    left ─●─ right        bond b joins cores b and b + 1

Each step divides its norm out and keeps the logarithm, so that no length of chain overflows.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

import numpy as np

from opsvc.base import progress
from opsvc.errors import InputError
from opsvc.operators.matrices import Array, norm, triangle


def exponential(logarithm: float) -> float:
    """An operator's norm from its logarithm, if a double can hold it."""
    if logarithm > 700 or -math.inf < logarithm < -700:
        raise InputError(
            f"the operator's size, about 1e{logarithm / math.log(10):+.0f}, is beyond double precision",
            hint="Scale its coefficients or factors.",
        )
    return math.exp(logarithm)


def split_off_norm(array: Array) -> tuple[Array, float]:
    """array/‖array‖ and ln ‖array‖; zeros and −∞ where the norm underflows."""
    size = norm(array)
    if not math.isfinite(size):
        raise InputError("the operator's size is beyond double precision", hint="Scale its coefficients or factors.")
    return (array / size, math.log(size)) if size > 1e-305 else (array * 0, -math.inf)


def svd(matrix: Array) -> tuple[Array, Array, Array]:
    """The thin SVD, by LAPACK's slower driver where the quick one does not converge."""
    try:
        u, values, vh = np.linalg.svd(matrix, full_matrices=False)
    except np.linalg.LinAlgError:
        from scipy import linalg

        u, values, vh = linalg.svd(matrix, full_matrices=False, lapack_driver="gesvd")
    return u, values, vh


def mirrored(cores: Sequence[Array]) -> list[Array]:
    """The same chain, read from its other end."""
    return [core.transpose(2, 1, 0) for core in reversed(cores)]


def left_canonical(cores: Sequence[Array]) -> tuple[list[Array], float]:
    """Left-orthogonal cores of the operator divided by its norm, and the logarithm of that norm."""
    new_cores, carry, logarithm = [], np.ones((1, 1)), 0.0
    for core in cores:
        merged = np.tensordot(carry, core, 1)
        q, r = np.linalg.qr(merged.reshape(-1, merged.shape[2]))
        new_cores.append(q.reshape(*merged.shape[:2], -1))
        carry, step = split_off_norm(r)
        logarithm += step
    new_cores[-1] = new_cores[-1] * carry[0, 0]
    return new_cores, logarithm


def right_canonical(cores: Sequence[Array]) -> tuple[list[Array], float]:
    new_cores, logarithm = left_canonical(mirrored(cores))
    return mirrored(new_cores), logarithm


def log_norm(cores: Sequence[Array]) -> float:
    """ln ‖O‖."""
    carry, logarithm = np.ones((1, 1)), 0.0
    for core in cores:
        carry, step = split_off_norm(triangle(np.tensordot(carry, core, 1).reshape(-1, core.shape[2])))
        logarithm += step
    return logarithm


def schmidt_sweep(
    cores: Sequence[Array], keep: Callable[[int, Array], int] | None = None
) -> tuple[list[Array], list[Array], float]:
    """Turn right-canonical cores into left-canonical ones in the Schmidt basis of each bond.

    `keep(bond, values)` says how many to keep. Returns the cores, each bond's kept values, and the
    sum of the discarded squares, which is exactly ‖O − Õ‖².
    """
    new_cores, spectra, discarded, centre = [], [], 0.0, cores[0]
    for bond, following in enumerate(progress.track("Schmidt values", cores[1:], len(cores) - 1)):
        u, values, vh = svd(centre.reshape(-1, centre.shape[2]))
        count = keep(bond, values) if keep else len(values)
        discarded += float(values[count:] @ values[count:])
        new_cores.append(u[:, :count].reshape(*centre.shape[:2], count))
        spectra.append(values[:count])
        centre = np.tensordot(values[:count, None] * vh[:count], following, 1)
    return [*new_cores, centre], spectra, discarded


def added(first: Sequence[Array], second: Sequence[Array]) -> list[Array]:
    """The cores of the sum of two chains in the same operator bases."""
    cores = []
    for a, b in zip(first, second):
        core = np.zeros((len(a) + len(b), a.shape[1], a.shape[2] + b.shape[2]), dtype=np.result_type(a, b))
        core[: len(a), :, : a.shape[2]] = a
        core[len(a) :, :, a.shape[2] :] = b
        cores.append(core)
    cores[0] = cores[0].sum(axis=0, keepdims=True)
    cores[-1] = cores[-1].sum(axis=2, keepdims=True)
    return cores


def transformed(core: Array, matrix: Array) -> Array:
    """Σ_i core[left, i, right] · matrix[i, j]."""
    return np.asarray(matrix.T @ core)
