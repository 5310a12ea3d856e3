"""The lowest levels of a force field among the oscillator product states with at most 3 quanta."""

from __future__ import annotations

import itertools

import numpy as np

import opsvc
from opsvc.notes import WAVENUMBERS
from opsvc.operators.matrices import dense

QUANTA = 3


def _oscillator_states(mode: opsvc.Mode) -> np.ndarray:
    """[point, n] on an `HO N 0 1 1` grid: the eigenvectors of the position matrix, transposed."""
    vectors = np.linalg.eigh(np.diag(np.sqrt(np.arange(1, mode.size) / 2), -1))[1]
    return (vectors * np.sign(vectors[0]))[: QUANTA + 1].T


def _half(blocks: list[np.ndarray], states: np.ndarray, start: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """⟨s|cores|s'⟩ [s, s', bond] for the distinct states of some modes, and each state's number among those."""
    carry, index = start[None, None], np.zeros(len(states), dtype=int)
    for block, quanta in zip(blocks, states.T):
        keys, index = np.unique(index * (QUANTA + 1) + quanta, return_inverse=True)
        parent, own = np.divmod(keys, QUANTA + 1)
        grown = np.zeros((len(keys), len(keys), block.shape[-1]))
        for m, n in itertools.product(range(QUANTA + 1), repeat=2):
            grown[np.ix_(own == m, own == n)] = carry[np.ix_(parent[own == m], parent[own == n])] @ block[:, m, n]
        carry = grown
    return carry, index


def lowest(operator: opsvc.SOP | opsvc.NaturalSOP | opsvc.MPO, count: int = 20) -> np.ndarray:
    """In cm⁻¹, through the operator's exact MPO."""
    mpo = operator if isinstance(operator, opsvc.MPO) else opsvc.to_mpo(operator)
    modes = range(len(mpo.modes))
    chosen = (own for n in range(QUANTA + 1) for own in itertools.combinations_with_replacement(modes, n))
    states = np.array([[own.count(k) for k in modes] for own in chosen])
    blocks = []
    for mode, operators, core in zip(mpo.modes, mpo.operators, mpo.cores):
        u = _oscillator_states(mode)
        blocks.append(np.einsum("aib,imn->amnb", core, [u.T @ dense(one) @ u for one in operators]))
    middle = len(modes) // 2
    left, a = _half(blocks[:middle], states[:, :middle], np.ones(1))
    right, b = _half(
        [block.transpose(3, 1, 2, 0) for block in blocks[: middle - 1 : -1]], states[:, : middle - 1 : -1], np.ones(1)
    )
    matrix = np.array([np.einsum("sb,sb->s", left[i, a], right[j, b]) for i, j in zip(a, b)])
    return (np.linalg.eigvalsh(matrix)[:count] + mpo.shift) * WAVENUMBERS
