"""Each mode's reference states, and the weighted norm that they define.

⟨A, B⟩ = Σ_mn ½(ρ_m + ρ_n) A*_mn B_mn, with ρ_n ∝ Rⁿ on the eigenvectors of the mode's own operator.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from enum import Enum

import numpy as np

from opsvc.base.limits import Cost
from opsvc.base.on_first_use import sparse
from opsvc.engine.coordinates.operator_basis import OperatorBasis
from opsvc.engine.states.axis import Axis
from opsvc.engine.states.walls import EIGH_SECONDS, lowest_eigenstates
from opsvc.operators.matrices import Array, triangle
from opsvc.operators.mpo import mode_operators
from opsvc.operators.sop import SOP, NaturalSOP
from opsvc.operators.stack import Stack
from opsvc.operators.sweeps import svd

# This much of the paper's norm is added to the weighted one. Without it an operator that lives in the
# corners has no norm, and dividing by it turns rounding into numbers of any size.
_FLOOR = 1e-16


@dataclass(frozen=True, eq=False)
class Reference:
    """A mode's density matrix, as its eigenvectors [point, n] and their weights ρ_n, the largest first.

    `misses_a_state` says that the mode has no well on some electronic state, which is then not covered.
    A diagonal element, which moves a level in first order, counts 1 + `emphasis` times in the norm.
    """

    states: Array
    weights: Array
    misses_a_state: bool = False
    emphasis: float = 0.0


class NoReference(Enum):
    """Why a mode keeps the paper's norm."""

    ELECTRONIC = "it is electronic"
    NO_TERMS = "no term acts on it alone"
    NO_KINETIC_ENERGY = "its own operator has no kinetic part"
    NO_POTENTIAL = "its own operator has no potential part"
    AT_THE_EDGE = "its lowest state sits at the edge of its grid"


def _one_mode_weights(operator: SOP | NaturalSOP, *, by_state: bool) -> list[list[Array]]:
    """Per mode, the weights [state, factor] of its factors in its one-mode Hamiltonians.

    These come from the terms that act on no other grid mode. The first table has one row, with all electronic
    modes averaged over their states; with `by_state`, one follows for each electronic mode, with a row a state.
    """
    terms, counts = operator.terms, operator._counts
    diagonals = {
        k: operator._by_factor(k, np.array([m if m.ndim == 1 else m.diagonal() for m in matrices]))
        for k, (mode, matrices) in enumerate(zip(operator.modes, mode_operators(operator)))
        if mode.kind == "electronic"
    }
    on_grid = ~np.isin(terms.modes, list(diagonals))
    only_grid_factor = on_grid & (terms.reduce(np.add, on_grid.astype(int)) == 1)[terms.rows]
    averages = terms.spread([diagonals[k].mean(axis=1) if k in diagonals else np.ones(n) for k, n in enumerate(counts)])
    tables = []
    for electronic_mode in [None, *(diagonals if by_state else ())]:
        listed = terms.modes == electronic_mode
        weights = operator.coefficients * terms.reduce(np.multiply, np.where(listed, 1, averages))
        electronic_factor = np.zeros(len(terms), dtype=int)
        electronic_factor[terms.rows[listed]] = terms.factors[listed]
        elements = np.ones((1, 1)) if electronic_mode is None else diagonals[electronic_mode]
        where = terms.flat(counts)[only_grid_factor], electronic_factor[terms.rows[only_grid_factor]]
        sums = (
            sparse.csr_array((weights[terms.rows[only_grid_factor]], where), shape=(sum(counts), len(elements)))
            @ elements
        )
        tables.append([part.T for part in np.split(sums, np.cumsum(counts)[:-1])])
    return [list(of_mode) for of_mode in zip(*tables)]


def references(operator: SOP | NaturalSOP, ratio: float, *, by_state: bool) -> list[Reference | NoReference]:
    """For each mode its reference, or why it has none. Only the lowest state is found for R = 1.

    With `by_state`, a mode whose Hamiltonian depends on the electronic state gets the mixture of each state's
    density matrix. The average of a bound and a repulsive curve would have its well where neither state is.
    """
    hamiltonians = []
    for average, *by_mode in _one_mode_weights(operator, by_state=by_state):
        varying = [table for table in by_mode if (table != table[0]).any()]
        hamiltonians.append(np.unique(np.vstack(varying or [average]), axis=0, return_counts=True))
    grids = [(mode.size, len(rows)) for mode, (rows, _) in zip(operator.modes, hamiltonians) if mode.kind == "grid"]
    Cost(EIGH_SECONDS * sum(n * size**3 for size, n in grids), 40.0 * max(grids, default=(0,))[0] ** 2).check(
        "finding the modes' reference states", "Fewer grid points would reduce it."
    )
    mode_references: list[Reference | NoReference] = []
    for k, (mode, matrices) in enumerate(zip(operator.modes, mode_operators(operator))):
        if mode.kind == "electronic":
            mode_references.append(NoReference.ELECTRONIC)
            continue
        rows, repeats = hamiltonians[k]
        # The NSPOs of a natural SOP mix the kinetic energy with the potential.
        is_potential = np.array([isinstance(operator, SOP) and matrix.ndim == 1 for matrix in matrices])
        axis, stack = Axis.of(mode, matrices), Stack(matrices)
        parts = [
            _thermal(axis, stack, operator._by_matrix(k, row), is_potential=is_potential, ratio=ratio) for row in rows
        ]
        mode_references.append(_mixture(parts, repeats))
    return mode_references


def _mixture(parts: list[Reference | NoReference], repeats: Array) -> Reference | NoReference:
    """ρ ∝ Σ_s repeats[s] · ρ_s over the electronic states s that have a reference."""
    bound_parts = [(part, repeat) for part, repeat in zip(parts, repeats) if isinstance(part, Reference)]
    if len(parts) == 1 or not bound_parts:
        return parts[0]
    # The SVD of a root of the density matrix resolves the tiny weights that its eigenvalues would not.
    states, roots, _ = svd(np.hstack([part.states * np.sqrt(repeat * part.weights) for part, repeat in bound_parts]))
    return Reference(states, roots**2 / (roots @ roots), len(bound_parts) < len(parts))


def _thermal(axis: Axis, stack: Stack, weights: Array, *, is_potential: Array, ratio: float) -> Reference | NoReference:
    """ρ_n ∝ Rⁿ on the eigenstates of Σ weights · matrices, of which `is_potential` marks the potential."""
    if not weights.any():
        return NoReference.NO_TERMS
    if stack.is_diagonal:
        return NoReference.NO_KINETIC_ENERGY
    potential = stack.diagonal_part(np.where(is_potential, weights, 0)).real
    kinetic = stack.combined(np.where(is_potential, 0, weights)[None])[0]
    kinetic = (kinetic + kinetic.conj().T) / 2
    couplings = float(np.abs(kinetic - np.diag(kinetic.diagonal())).max())
    if couplings <= 1e-15 * np.abs(kinetic.diagonal()).min():
        return NoReference.NO_KINETIC_ENERGY
    count = 1 if ratio == 1 else min(stack.size, 2 + math.ceil(math.log(_FLOOR**1.25) / math.log(ratio)))
    field = kinetic + np.diag(potential)
    energies, states = lowest_eigenstates(field, count)
    density = np.abs(states[:, 0]) ** 2
    flat = np.ptp(potential) <= 1e-13 * max(couplings, np.abs(potential).min())
    # One matrix may hold both parts. Kinetic energy alone spreads the lowest state over the whole grid.
    if flat and 1 / (density @ density) > stack.size / 2:
        return NoReference.NO_POTENTIAL
    if axis.is_at_an_edge(field, states[:, 0]):
        return NoReference.AT_THE_EDGE
    rho = ratio ** np.arange(len(energies), dtype=float)
    level = np.cumsum(np.diff(energies, prepend=-np.inf) > 1e-12 * max(couplings, abs(energies[0]))) - 1
    rho = (np.bincount(level, rho) / np.bincount(level))[level]  # a degenerate level has no preferred state
    return Reference(states, rho / rho.sum())


def weighted_metric(basis: OperatorBasis, reference: Reference) -> Array:
    """Lower triangular T [k, k], such that coordinates · T are coordinates in a basis that is orthonormal in the
    weighted norm. Triangular means that factor 0 stays the first direction."""
    root = reference.states * np.sqrt(reference.weights / 2)
    vectors = [
        basis.applied(root),
        basis.applied(root.conj(), transposed=True),
        math.sqrt(_FLOOR) * np.eye(basis.rank),
    ]
    if reference.emphasis:
        diagonals = np.sum(vectors[0].reshape(basis.rank, *root.shape) * reference.states.conj(), axis=1)
        vectors.append(math.sqrt(2 * reference.emphasis) * diagonals)
    metric = triangle(np.concatenate(vectors, axis=1).T).T
    metric = metric * np.sign(metric.diagonal().real)
    metric[np.abs(metric) < 5e-15] = 0  # what symmetry makes zero stays zero, and the tensor sparse
    return np.asarray(metric)
