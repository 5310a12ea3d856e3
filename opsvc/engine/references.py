"""Each mode's reference states, and the weighted norm that they define.

⟨A, B⟩ = Σ_mn ½(ρ_m + ρ_n) A*_mn B_mn, with ρ_n ∝ Rⁿ on the eigenvectors of the mode's own operator.
"""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from opsvc.engine.frames import Frame
from opsvc.engine.keys import summed
from opsvc.engine.products import Products
from opsvc.limits import Cost
from opsvc.operators.matrices import Array, dense, filled, triangle
from opsvc.operators.mode import Mode

# This much of the paper's norm is added to the weighted one. Without it an operator that lives in the
# corners has no norm, and dividing by it turns rounding into numbers of any size.
_FLOOR = 1e-16


@dataclass(frozen=True, eq=False)
class Reference:
    """The lowest eigenvectors [point, n] of a mode's own operator, and their weights ρ_n."""

    states: Array
    weights: Array


def references(
    products: Products, frames: Sequence[Frame], modes: Sequence[Mode], ratio: float
) -> list[Reference | str]:
    """For each mode its reference, or why it has none. Only the lowest state is found for R = 1."""
    terms = products.terms
    electronic = np.array([mode.kind == "electronic" for mode in modes])
    on_grid = ~electronic[terms.modes]
    averages = terms.spread([np.asarray(own @ one.conj()) for own, one in zip(products.coordinates, products.identity)])
    weights = products.coefficients / products.scale * terms.reduce(np.multiply, np.where(on_grid, 1, averages))
    alone = on_grid & (terms.reduce(np.add, on_grid.astype(int)) == 1)[terms.rows]
    totals = summed(terms.flat(products.counts)[alone], weights[terms.rows[alone]], sum(products.counts))
    Cost(sum(m.size**3 for m in modes if m.kind == "grid") * 1e-10, 40.0 * max(m.size for m in modes) ** 2).check(
        "finding the modes' reference states", "Fewer grid points would reduce it."
    )
    return [
        "it is electronic"
        if mode.kind == "electronic"
        else _reference(mode, frame, filled(own[np.flatnonzero(total)]), total[total != 0], ratio)
        for mode, frame, own, total in zip(
            modes, frames, products.coordinates, np.split(totals, np.cumsum(products.counts)[:-1])
        )
    ]


def _reference(mode: Mode, frame: Frame, factors: Array, weights: Array, ratio: float) -> Reference | str:
    if not len(weights):
        return "no term acts on it alone"
    local = frame.is_diagonal(factors)
    potential, moving = frame.operators(np.array([weights[local] @ factors[local], weights[~local] @ factors[~local]]))
    potential = (potential if potential.ndim == 1 else potential.diagonal()).real
    own = dense(moving) + dense(moving).conj().T
    size = max(float(np.abs(own).max()), float(np.abs(potential).max()))
    if np.abs(own - np.diag(own.diagonal())).max() <= 1e-13 * size:
        return "its own operator has no kinetic part"
    own = own / 2 + np.diag(potential)
    count = 1 if ratio == 1 else min(mode.size, 2 + math.ceil(math.log(_FLOOR**1.25) / math.log(ratio)))
    energies, states = _lowest(own if own.imag.any() else own.real, count)
    density = np.abs(states[:, 0]) ** 2
    flat = np.ptp(potential) <= 1e-13 * size
    # One matrix may hold both parts. Kinetic energy alone spreads the lowest state over the whole grid.
    if flat and 1 / (density @ density) > mode.size / 2:
        return "its own operator has no potential part"
    peak, periodic = int(np.argmax(density)), re.search(r"(?i)^(fft|exp) .*(2pi|periodic)", mode.basis or "")
    # A hard wall keeps the state off the last points, so a potential that falls all the way counts too.
    falls = not flat and any(
        (np.diff(side) <= 0).all() and side[-1] == potential.min() for side in (potential[peak:], potential[peak::-1])
    )
    if not periodic and (peak in (0, mode.size - 1) or falls):
        return "its lowest state sits at the edge of its grid"
    rho = ratio ** np.arange(len(energies), dtype=float)
    level = np.cumsum(np.diff(energies, prepend=-np.inf) > 1e-12 * size) - 1
    rho = (np.bincount(level, rho) / np.bincount(level))[level]  # a degenerate level has no preferred state
    return Reference(states, rho / rho.sum())


def _lowest(matrix: Array, count: int) -> tuple[Array, Array]:
    if len(matrix) <= 500:
        energies, states = np.linalg.eigh(matrix)
        return energies[:count], states[:, :count]
    from scipy.linalg import eigh

    energies, states = eigh(matrix, subset_by_index=(0, count - 1))
    return energies, states


def weighted_metric(frame: Frame, reference: Reference) -> Array:
    """Lower triangular T, such that coordinates · T are coordinates in a frame that is orthonormal in the
    weighted norm. Triangular means that factor 0 stays the first direction."""
    scaled = reference.states * np.sqrt(reference.weights / 2)
    vectors = [
        frame.applied(scaled),
        frame.applied(scaled.conj(), transposed=True),
        math.sqrt(_FLOOR) * np.eye(frame.rank),
    ]
    metric = triangle(np.concatenate(vectors, axis=1).T).T
    metric = metric * np.sign(metric.diagonal().real)
    metric[np.abs(metric) < 5e-15] = 0  # what symmetry makes zero stays zero, and the tensor sparse
    return np.asarray(metric)
