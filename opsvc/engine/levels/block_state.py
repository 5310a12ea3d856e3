"""Several matrix product states that share all their cores but one.

                 level
                   │
    1─●─────●──────■──────●─1       cores [left, function, right], orthogonal towards the centre ■
      │     │      │      │         centre [level, left, function, right]

An operator's core is [left, row, column, right], and an environment is [bra, operator's bond, ket]: the operator
between the states, summed over all modes on one side of a bond. A *chain* is a plain list of cores, in which the levels
are the functions of one more mode at the left end.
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
_RANK_CUTOFF = 1e-6  # of a bond's largest Schmidt value; those below add nothing to its rank


def as_matrix(operator: Array) -> Array:
    """An operator's core as [(row, right), (left, column)]."""
    return operator.transpose(1, 3, 0, 2).reshape(operator.shape[1] * operator.shape[3], -1)


def half_applied(left: Array, matrix: Array, core: Array) -> Array:
    """The left environment and the site's operator applied to a core: [(bra, row), (operator's bond, right)]."""
    bond, size, right = core.shape
    carry = (left.reshape(-1, bond) @ core.reshape(bond, -1)).reshape(bond, -1, right)
    return np.asarray((matrix @ carry).reshape(bond * size, -1))


def applied(left: Array, matrix: Array, right: Array, centres: Array) -> Array:
    """H·ψ [level, element] for `centres` [level, left, function, right] between these two environments."""
    closing = right.reshape(len(right), -1).T
    return np.array([(half_applied(left, matrix, centre) @ closing).ravel() for centre in centres])


def extended(left: Array, matrix: Array, core: Array) -> Array:
    """The left environment of the next site."""
    right = core.shape[2]
    bra = core.reshape(-1, right).conj().T
    return np.asarray((bra @ half_applied(left, matrix, core)).reshape(right, -1, right))


def environments(operators: Sequence[Array], cores: Sequence[Array]) -> list[Array]:
    """The left environment before each of these cores, and after the last."""
    lefts = [np.ones((1, 1, 1), dtype=operators[0].dtype if operators else float)]
    for operator, core in zip(operators, cores):
        lefts.append(extended(lefts[-1], as_matrix(operator), core))
    return lefts


def mirrored_operators(operators: Sequence[Array]) -> list[Array]:
    """The operator's cores, read from the other end of the chain."""
    return [operator.transpose(3, 1, 2, 0) for operator in operators[::-1]]


def mirrored_centre(centre: Array) -> Array:
    return centre.transpose(0, 3, 2, 1)


@dataclass(frozen=True, eq=False)
class BlockState:
    """The states of the diagram above. The cores on both sides are listed from left to right."""

    left_cores: Sequence[Array]
    centre: Array
    right_cores: Sequence[Array]

    @classmethod
    def from_chain(cls, chain: Sequence[Array], cutoff: float, most_bond: int) -> BlockState:
        """From a chain whose first core is [1, level, right], cut to `most_bond` Schmidt values above `cutoff`."""
        canonical, log_norm = sweeps.right_canonical(chain)
        norm = math.exp(log_norm)

        def keep(bond: int, values: Array) -> int:
            if bond == 0:  # cutting here would lose a level
                return len(values)
            return int(np.clip(np.count_nonzero(values * norm > cutoff), 1, most_bond))

        cut_chain = sweeps.schmidt_sweep(canonical, keep)[0]
        (level_core, first_core, *right_cores), log_kept = sweeps.right_canonical(cut_chain)
        centre = np.tensordot(level_core[0], first_core, 1)[:, None]
        return cls([], norm * math.exp(log_kept) * centre, right_cores)

    @classmethod
    def from_amplitudes(cls, steps: Array, amplitudes: Array, cutoff: float) -> BlockState:
        """From `amplitudes` [level, product] on distinct products, whose functions are `steps` [product, mode].

        The modes are split off from the right, and the full tensor is never formed. Products that agree on all modes
        to the left share a *prefix*, and become one row: (0, 0), (0, 1) and (1, 0) give the rows (0) and (1).
        """
        carry = amplitudes[:, :, None]  # [level, product of the modes that are left, bond]
        cores = []
        for mode in range(steps.shape[1] - 1, 0, -1):
            prefixes, prefix_of = np.unique(steps[:, :mode], axis=0, return_inverse=True)
            unfolded = _unfolded(carry, np.ravel(prefix_of), steps[:, mode])
            _, _, size, right = unfolded.shape
            rows = unfolded.reshape(-1, size * right)
            squares, vectors = np.linalg.eigh(rows.conj().T @ rows)
            kept = vectors[:, squares >= min(cutoff**2, squares[-1])]
            cores.append(kept.conj().T.reshape(-1, size, right))
            carry = (rows @ kept).reshape(len(carry), len(prefixes), -1)
            steps = prefixes
        centre = _unfolded(carry, np.zeros(len(steps), dtype=int), steps[:, 0])
        return cls([], centre, cores[::-1])

    @property
    def count(self) -> int:
        return len(self.centre)

    @property
    def bonds(self) -> list[int]:
        return [core.shape[2] for core in self.left_cores] + [len(core) for core in self.right_cores]

    def as_chain(self) -> list[Array]:
        """With the centre on the first mode: the chain that `from_chain` takes."""
        return [np.eye(self.count)[None], self.centre[:, 0], *self.right_cores]

    def in_bases(self, overlaps: Sequence[Array]) -> BlockState:
        """The states in other functions, given each mode's ⟨new|old⟩. A core may use the first old ones only."""
        site = len(self.left_cores)
        cores = [*self.left_cores, self.centre, *self.right_cores]
        cores = [overlap[:, : core.shape[-2]] @ core for overlap, core in zip(overlaps, cores)]
        return BlockState(cores[:site], cores[site], cores[site + 1 :])

    def taking(self, levels: Sequence[int] | slice) -> BlockState:
        """Only these levels."""
        return BlockState(self.left_cores, self.centre[levels], self.right_cores)

    def in_double_precision(self) -> BlockState:
        """With cores that are orthogonal to that precision."""
        left_cores, into_left = _orthogonalised(self.left_cores)
        right_cores, into_right = _orthogonalised(sweeps.mirrored(self.right_cores))
        centre = np.moveaxis(np.tensordot(into_left, self.centre, (1, 1)), 0, 1) @ into_right.T
        return BlockState(left_cores, centre, sweeps.mirrored(right_cores))

    def diagonalised(self, operators: Sequence[Array]) -> tuple[Array, BlockState]:
        """The eigenvalues of an operator within the span of these states, and the states that have them."""
        site = len(self.left_cores)
        left = environments(operators[:site], self.left_cores)[-1]
        right = environments(mirrored_operators(operators[site + 1 :]), sweeps.mirrored(self.right_cores))[-1]
        rows = self.centre.reshape(self.count, -1)
        images = applied(left, as_matrix(operators[site]), right, self.centre)
        # H·c = E·S·c, since cutting a bond leaves the states not quite orthonormal.
        squares, mixing = np.linalg.eigh(rows.conj() @ rows.T)
        orthonormalising = mixing / np.sqrt(squares)
        projected = orthonormalising.conj().T @ (rows.conj() @ images.T) @ orthonormalising
        levels, mixing = np.linalg.eigh(hermitian_part(projected))
        centre = ((orthonormalising @ mixing).T @ rows).reshape(self.centre.shape)
        return levels, BlockState(self.left_cores, centre, self.right_cores)

    def density_roots(self) -> list[Array]:
        """For each mode R [level, function, n], such that R·R† is the level's density matrix."""
        at_centre = density_root(self.centre.swapaxes(1, 2).reshape(self.count, self.centre.shape[2], -1))
        towards_left = _roots_along(mirrored_centre(self.centre), sweeps.mirrored(self.left_cores))
        return [*towards_left[::-1], at_centre, *_roots_along(self.centre, self.right_cores)]

    def leading_product(self, level: int, overlaps: Sequence[Array]) -> tuple[Array, float]:
        """The largest product of the states whose `overlaps` [state, function] are given: its indices and weight.

        A beam search: the heaviest partial products are each extended by every state of the next mode.
        """
        chain, _ = sweeps.right_canonical([*self.left_cores, self.centre[level], *self.right_cores])
        indices = np.zeros((1, 0), dtype=int)  # [partial product, mode]
        carry = np.ones((1, 1))  # [partial product, bond]
        for core, overlap in zip(chain, overlaps):
            longer = np.tensordot(carry, overlap @ core, 1).reshape(-1, core.shape[2])
            best = np.argsort(-np.linalg.norm(longer, axis=1), kind="stable")[:_BEAM]
            shorter, state = np.divmod(best, len(overlap))
            indices = np.column_stack([indices[shorter], state])
            carry = longer[best]
        return indices[0], float(np.abs(carry[0, 0]) ** 2)


def _unfolded(carry: Array, prefix_of: Array, function_of: Array) -> Array:
    """[level, prefix, function, bond] from [level, product, bond], given each product's prefix and function."""
    shape = len(carry), int(prefix_of.max()) + 1, int(function_of.max()) + 1, carry.shape[2]
    unfolded = np.zeros(shape, dtype=carry.dtype)
    unfolded[:, prefix_of, function_of] = carry
    return unfolded


def _orthogonalised(cores: Sequence[Array]) -> tuple[list[Array], Array]:
    """Left-orthogonal cores, and the matrix that is left over at their right end."""
    orthogonal, carry = [], np.ones((1, 1))
    for core in cores:
        merged = np.tensordot(carry, core, 1)
        q, carry = np.linalg.qr(merged.reshape(-1, merged.shape[2]))
        orthogonal.append(q.reshape(*merged.shape[:2], -1))
    return orthogonal, carry


def _roots_along(centre: Array, right_cores: Sequence[Array]) -> list[Array]:
    """The density roots of the modes to the right. Each level's centre moves there by itself, and nothing is cut."""
    roots, count = [], len(centre)
    for core in right_cores:
        on_bond = density_root(centre.reshape(count, -1, centre.shape[3]).swapaxes(1, 2))
        centre = np.tensordot(on_bond.swapaxes(1, 2), core, 1)
        roots.append(density_root(centre.swapaxes(1, 2).reshape(count, core.shape[1], -1)))
    return roots


def joined(blocks: Sequence[BlockState]) -> list[Array]:
    """One chain for the states of all the blocks, in their order. Each has its centre on the first mode."""
    total = sum(block.count for block in blocks)
    chains, first_level = [], 0
    for block in blocks:
        chain = block.as_chain()
        chain[0] = np.eye(total, block.count, -first_level)[None]  # its levels' places among all
        chains.append(chain)
        first_level += block.count
    while len(chains) > 1:  # in pairs, with the bonds brought back to their ranks each time
        pairs = [chains[index : index + 2] for index in range(0, len(chains), 2)]
        chains = [_reduced(sweeps.added(*pair)) if len(pair) == 2 else pair[0] for pair in pairs]
    return chains[0]


def _reduced(chain: Sequence[Array]) -> list[Array]:
    """The same chain, with no bond larger than its rank."""

    def rank(_bond: int, values: Array) -> int:
        return int(np.count_nonzero(values > _RANK_CUTOFF * values[0]))

    canonical, log_norm = sweeps.right_canonical(chain)
    reduced = sweeps.schmidt_sweep(canonical, rank)[0]
    return [*reduced[:-1], reduced[-1] * math.exp(log_norm)]
