"""Several matrix product states that share all their cores but one.

                 level
                   │
    1─●─────●──────■──────●─1       cores [left, function, right], orthogonal towards the centre ■
      │     │      │      │         centre [level, left, function, right]

An operator's core is [left, row, column, right], and an environment is [bra, operator's bond, ket].
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from opsvc.engine.levels.davidson import hermitian_part
from opsvc.engine.levels.solution import density_root
from opsvc.operators import sweeps
from opsvc.operators.matrices import Array

_BEAM = 16  # partial products that the search for the leading one follows


def as_matrix(operator: Array) -> Array:
    """An operator's core as [(row, right), (left, column)]."""
    return operator.transpose(1, 3, 0, 2).reshape(operator.shape[1] * operator.shape[3], -1)


def half_applied(left: Array, matrix: Array, core: Array) -> Array:
    """The left environment and the site's operator applied to a core: [(bra, row), (operator's bond, right)]."""
    bond, size, right = core.shape
    carry = (left.reshape(-1, bond) @ core.reshape(bond, -1)).reshape(bond, -1, right)
    return np.asarray((matrix @ carry).reshape(bond * size, -1))


def extended(left: Array, matrix: Array, core: Array) -> Array:
    """The left environment of the next site."""
    right = core.shape[2]
    return np.asarray((core.reshape(-1, right).conj().T @ half_applied(left, matrix, core)).reshape(right, -1, right))


def environments(operators: Sequence[Array], cores: Sequence[Array]) -> list[Array]:
    """The left environment before each of these cores, and after the last."""
    lefts = [np.ones((1, 1, 1), dtype=operators[0].dtype if operators else float)]
    for operator, core in zip(operators, cores):
        lefts.append(extended(lefts[-1], as_matrix(operator), core))
    return lefts


def mirrored_operators(operators: Sequence[Array]) -> list[Array]:
    return [operator.transpose(3, 1, 2, 0) for operator in operators[::-1]]


@dataclass(frozen=True, eq=False)
class BlockState:
    left_cores: Sequence[Array]
    centre: Array
    right_cores: Sequence[Array]

    @classmethod
    def from_chain(cls, chain: Sequence[Array], cutoff: float, most: int) -> BlockState:
        """From a chain whose first core is [1, level, right], cut to the `most` Schmidt values above `cutoff`."""

        def keep(bond: int, values: Array) -> int:
            count = int(np.count_nonzero(values * norm > cutoff))
            return len(values) if bond == 0 else int(np.clip(count, 1, most))

        canonical, log_norm = sweeps.right_canonical(chain)
        norm = math.exp(log_norm)
        (levels, first, *others), log_rest = sweeps.right_canonical(sweeps.schmidt_sweep(canonical, keep)[0])
        return cls([], norm * math.exp(log_rest) * np.tensordot(levels[0], first, 1)[:, None], others)

    @classmethod
    def from_amplitudes(cls, steps: Array, amplitudes: Array, cutoff: float) -> BlockState:
        """From `amplitudes` [level, product] on distinct products, whose functions are `steps` [product, mode]."""
        carry, cores = amplitudes[:, :, None], []
        for mode in range(steps.shape[1] - 1, -1, -1):
            size = int(steps[:, mode].max()) + 1
            prefixes, row = np.unique(steps[:, :mode], axis=0, return_inverse=True) if mode else (steps[:1, :0], 0)
            unfolded = np.zeros((len(carry), len(prefixes), size, carry.shape[2]), dtype=carry.dtype)
            unfolded[:, np.ravel(row), steps[:, mode]] = carry
            if mode:
                rows = unfolded.reshape(-1, size * carry.shape[2])
                squares, vectors = np.linalg.eigh(rows.conj().T @ rows)
                kept = vectors[:, squares >= min(cutoff**2, squares[-1])]
                cores.append(kept.conj().T.reshape(-1, size, carry.shape[2]))
                carry, steps = (rows @ kept).reshape(len(carry), len(prefixes), -1), prefixes
        return cls([], unfolded, cores[::-1])

    @property
    def bonds(self) -> list[int]:
        return [core.shape[2] for core in self.left_cores] + [len(core) for core in self.right_cores]

    def as_chain(self) -> list[Array]:
        """With the centre on the first mode: the chain that `from_chain` takes."""
        return [np.eye(len(self.centre))[None], self.centre[:, 0], *self.right_cores]

    def in_bases(self, overlaps: Sequence[Array]) -> BlockState:
        """Given for each mode ⟨new function|old function⟩, of which unused old ones may be left out of the cores."""
        site = len(self.left_cores)
        cores = [*self.left_cores, self.centre, *self.right_cores]
        cores = [overlap[:, : core.shape[-2]] @ core for overlap, core in zip(overlaps, cores)]
        return BlockState(cores[:site], cores[site], cores[site + 1 :])

    def taking(self, levels: Sequence[int] | slice) -> BlockState:
        return BlockState(self.left_cores, self.centre[levels], self.right_cores)

    def in_double_precision(self) -> BlockState:
        """With cores that are orthogonal to that precision."""
        left_cores, into_left = _orthogonalised(self.left_cores)
        right_cores, into_right = _orthogonalised(sweeps.mirrored(self.right_cores))
        centre = np.moveaxis(np.tensordot(into_left, self.centre, (1, 1)), 0, 1) @ into_right.T
        return BlockState(left_cores, centre, sweeps.mirrored(right_cores))

    def diagonalised(self, operators: Sequence[Array]) -> tuple[Array, BlockState]:
        """The eigenvalues of an operator within the span of these states, and the states that have them."""
        site, rows = len(self.left_cores), self.centre.reshape(len(self.centre), -1)
        left = environments(operators[:site], self.left_cores)[-1]
        right = environments(mirrored_operators(operators[site + 1 :]), sweeps.mirrored(self.right_cores))[-1]
        matrix, closing = as_matrix(operators[site]), right.reshape(len(right), -1).T
        images = np.array([(half_applied(left, matrix, state) @ closing).ravel() for state in self.centre])
        squares, mixing = np.linalg.eigh(rows.conj() @ rows.T)
        orthonormalising = mixing / np.sqrt(squares)
        projected = orthonormalising.conj().T @ (rows.conj() @ images.T) @ orthonormalising
        levels, mixing = np.linalg.eigh(hermitian_part(projected))
        centre = ((orthonormalising @ mixing).T @ rows).reshape(self.centre.shape)
        return levels, BlockState(self.left_cores, centre, self.right_cores)

    def density_roots(self) -> list[Array]:
        """For each mode R [level, function, n], such that R·R† is the level's density matrix."""
        count = len(self.centre)
        own = density_root(self.centre.swapaxes(1, 2).reshape(count, self.centre.shape[2], -1))
        towards_left = _roots_along(self.centre.transpose(0, 3, 2, 1), sweeps.mirrored(self.left_cores))
        return [*towards_left[::-1], own, *_roots_along(self.centre, self.right_cores)]

    def leading_product(self, level: int, overlaps: Sequence[Array]) -> tuple[Array, float]:
        """The largest product of the states whose `overlaps` [state, function] are given: its indices and weight."""
        chain, _ = sweeps.right_canonical([*self.left_cores, self.centre[level], *self.right_cores])
        indices, carry = np.zeros((1, 0), dtype=int), np.ones((1, 1))
        for core, overlap in zip(chain, overlaps):
            longer = np.tensordot(carry, overlap @ core, 1).reshape(-1, core.shape[2])
            best = np.argsort(-np.linalg.norm(longer, axis=1), kind="stable")[:_BEAM]
            indices, carry = np.column_stack([indices[best // len(overlap)], best % len(overlap)]), longer[best]
        return indices[0], float(np.abs(carry[0, 0]) ** 2)


def _orthogonalised(cores: Sequence[Array]) -> tuple[list[Array], Array]:
    """Left-orthogonal cores, and the matrix that is left over at their right end."""
    orthogonal, carry = [], np.ones((1, 1))
    for core in cores:
        merged = np.tensordot(carry, core, 1)
        q, carry = np.linalg.qr(merged.reshape(-1, merged.shape[2]))
        orthogonal.append(q.reshape(*merged.shape[:2], -1))
    return orthogonal, carry


def _roots_along(centre: Array, right_cores: Sequence[Array]) -> list[Array]:
    roots, count = [], len(centre)
    for core in right_cores:
        on_bond = density_root(centre.reshape(count, -1, centre.shape[3]).swapaxes(1, 2))
        centre = np.tensordot(on_bond.swapaxes(1, 2), core, 1)
        roots.append(density_root(centre.swapaxes(1, 2).reshape(count, core.shape[1], -1)))
    return roots


def joined(blocks: Sequence[BlockState]) -> list[Array]:
    """One chain for the states of all the blocks, in their order. Each has its centre on the first mode."""
    total, first, chains = sum(len(block.centre) for block in blocks), 0, []
    for block in blocks:
        chain = block.as_chain()
        chain[0] = np.eye(total, len(block.centre), -first)[None]
        chains.append(chain)
        first += len(block.centre)
    while len(chains) > 1:  # in pairs, with the bonds brought back to their ranks each time
        pairs = [chains[index : index + 2] for index in range(0, len(chains), 2)]
        chains = [_reduced(sweeps.added(*pair)) if len(pair) == 2 else pair[0] for pair in pairs]
    return chains[0]


def _reduced(chain: Sequence[Array]) -> list[Array]:
    canonical, log_norm = sweeps.right_canonical(chain)
    reduced = sweeps.schmidt_sweep(canonical, lambda _, values: int(np.count_nonzero(values > 1e-6 * values[0])))[0]
    return [*reduced[:-1], reduced[-1] * math.exp(log_norm)]
