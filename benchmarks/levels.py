"""The lowest levels of a force field among the oscillator product states with at most 3 quanta."""

from __future__ import annotations

import itertools

import numpy as np

import opsvc
from opsvc.base.notes import WAVENUMBERS
from opsvc.operators.matrices import dense

QUANTA = 3


def _oscillator_states(mode: opsvc.Mode, quanta: int) -> np.ndarray:
    """[point, n] on an `HO N 0 1 1` grid: the eigenvectors of the position matrix, transposed."""
    vectors = np.linalg.eigh(np.diag(np.sqrt(np.arange(1, mode.size) / 2), -1))[1]
    return (vectors * np.sign(vectors[0]))[: quanta + 1].T


def _half(blocks: list[np.ndarray], states: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """⟨s|cores|s'⟩ [s, s', bond] for the distinct states of some modes, and each state's number among those."""
    carry, index, size = np.ones((1, 1, 1)), np.zeros(len(states), dtype=int), blocks[0].shape[1]
    for block, quanta in zip(blocks, states.T):
        keys, index = np.unique(index * size + quanta, return_inverse=True)
        parent, own = np.divmod(keys, size)
        grown = np.zeros((len(keys), len(keys), block.shape[-1]))
        for m, n in itertools.product(range(size), repeat=2):
            grown[np.ix_(own == m, own == n)] = carry[np.ix_(parent[own == m], parent[own == n])] @ block[:, m, n]
        carry = grown
    return carry, index


def product_states(mode_count: int, quanta: int) -> np.ndarray:
    """[state, mode] → its quanta, for all states with at most so many in all, the ground state first."""
    modes = range(mode_count)
    chosen = (own for n in range(quanta + 1) for own in itertools.combinations_with_replacement(modes, n))
    return np.array([[own.count(k) for k in modes] for own in chosen])


def halves(mpo: opsvc.MPO, states: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """(left, a, right, b), such that ⟨s|H|t⟩ = left[a[s], a[t]] · right[b[s], b[t]]."""
    blocks = []
    for mode, operators, core in zip(mpo.modes, mpo.operators, mpo.cores):
        u = _oscillator_states(mode, states.max())
        blocks.append(np.einsum("aib,imn->amnb", core, [u.T @ dense(one) @ u for one in operators]))
    middle = len(blocks) // 2
    mirrored = [block.transpose(3, 1, 2, 0) for block in blocks[: middle - 1 : -1]]
    return *_half(blocks[:middle], states[:, :middle]), *_half(mirrored, states[:, : middle - 1 : -1])


def lowest(operator: opsvc.SOP | opsvc.NaturalSOP | opsvc.MPO, count: int = 20) -> np.ndarray:
    """In cm⁻¹, through the operator's exact MPO."""
    mpo = operator if isinstance(operator, opsvc.MPO) else opsvc.to_mpo(operator)
    left, a, right, b = halves(mpo, product_states(len(mpo.modes), QUANTA))
    matrix = np.array([np.einsum("sb,sb->s", left[i, a], right[j, b]) for i, j in zip(a, b)])
    return (np.linalg.eigvalsh(matrix)[:count] + mpo.shift) * WAVENUMBERS
