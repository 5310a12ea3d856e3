"""The SMI by the paper's equations in plain numpy: whole S × S arrays, running products over modes, BLAS."""

from __future__ import annotations

import numpy as np

import opsvc
from opsvc.operators.matrices import dense


def _entropy(matrix: np.ndarray) -> float:
    values = np.linalg.eigvalsh(matrix / np.trace(matrix))
    return -float(values[values > 0] @ np.log(values[values > 0]))


def smi(sop: opsvc.SOP) -> np.ndarray:
    """For a real operator."""
    count, vectors = len(sop.modes), []
    for mode, factors, row in zip(sop.modes, sop.factors, sop.terms.table(count)):
        flat = np.array([dense(factor).ravel() for factor in factors]) / mode.size**0.5
        vectors.append(np.linalg.qr(flat.T, mode="r").T[row])
    omegas = [own @ own.T for own in vectors]
    after = [np.ones_like(omegas[0])]
    for omega in omegas[:0:-1]:
        after.append(after[-1] * omega)
    after.reverse()
    weights, scratch = np.outer(sop.coefficients, sop.coefficients), np.empty_like(omegas[0])

    before, singles = weights.copy(), []
    for k, own in enumerate(vectors):
        srdm = own.T @ np.multiply(before, after[k], out=scratch) @ own
        values, nspos = np.linalg.eigh(srdm)
        singles.append(_entropy(srdm))
        vectors[k] = own @ nspos[:, values > 1e-15 * values.sum()]
        before *= omegas[k]

    before, found = weights, np.zeros((count, count))
    for k in range(count - 1):
        running = before.copy()
        for m in range(k + 1, count):
            joint = (vectors[k][:, :, None] * vectors[m][:, None, :]).reshape(len(weights), -1)
            srdm = joint.T @ np.multiply(running, after[m], out=scratch) @ joint
            found[k, m] = found[m, k] = (singles[k] + singles[m] - _entropy(srdm)) / 2
            running *= omegas[m]
        before *= omegas[k]
    return found
