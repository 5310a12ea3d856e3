"""The MPO route: the paper's sweeps, in the NSPO basis.

With the orthogonality centre on κ, all to its left and all to the right of λ traces to the identity.
An environment E[i, i', a', a] is carried from κ onwards, which spares the paper's Θ with its D⁴ elements.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from opsvc.base import progress
from opsvc.base.limits import Cost
from opsvc.engine.coordinates.chain import Chain
from opsvc.engine.srdm import timings
from opsvc.engine.srdm.route import Route, Spectrum, eigen_seconds, entropy
from opsvc.operators import sweeps
from opsvc.operators.matrices import Array, triangle

_BATCH_NUMBERS = 2**21  # in the working arrays of one sweep
_WORKING_BYTES = 2e8  # what those arrays and their copies take


class MpoRoute(Route):
    """`centres[κ]` is core κ as the orthogonality centre, and `right_cores[κ]` as right-orthonormal: [a, NSPO, b]."""

    name = "mpo"

    def __init__(self, chain: Chain) -> None:
        self.norm, self.spectra = chain.norm, []
        self.centres: list[Array] = []
        self.right_cores: list[Array] = []
        bond_matrix = np.ones((1, 1))
        for core in progress.track("1-SRDMs", chain.cores, len(chain.cores)):
            centre = np.tensordot(bond_matrix, core, 1)
            spectrum = Spectrum.of_root(centre.transpose(0, 2, 1).reshape(-1, centre.shape[1]))
            self.spectra.append(spectrum)
            self.centres.append(sweeps.transformed(centre, spectrum.vectors.conj().T))
            self.right_cores.append(sweeps.transformed(core, spectrum.vectors.conj().T))
            bond_matrix = triangle(centre.reshape(-1, centre.shape[2]))

    def pair_cost(self) -> Cost:
        left, size, right = np.array([core.shape for core in self.right_cores], dtype=float).T
        is_complex = any(core.dtype.kind == "c" for core in self.right_cores)
        per_multiply_add = timings.MPO_PER_COMPLEX_MULTIPLY_ADD if is_complex else timings.MPO_PER_MULTIPLY_ADD
        core_seconds = size * left * right * (left + right + size) * per_multiply_add  # for one (i, i')
        sweep_seconds = np.triu(np.outer(size * (size + 1) / 2, core_seconds) + timings.MPO_PER_PAIR, 1)
        dimensions = np.triu(np.outer(size, size), 1)
        seconds = sweep_seconds.sum() + eigen_seconds(dimensions, is_complex).sum()
        numbers = 2 * (dimensions**2).sum(axis=1).max() + 4 * (size * left * right).max()
        return Cost(float(seconds), 16 * float(numbers) + _WORKING_BYTES)

    def blocks(self) -> list[range]:
        return [range(k, k + 1) for k in range(len(self.right_cores) - 1)]

    def _pairs(self, first: int, last: int) -> Iterator[Array]:
        """R^κλ [i, j, i', j'] for λ from first + 1 to last. Only i ≤ i' is swept; the rest is its adjoint."""
        centre, cores = self.centres[first], self.right_cores[first + 1 : last + 1]
        size = centre.shape[1]
        upper = np.triu_indices(size)
        pieces_by_mode: list[list[Array]] = [[] for _ in cores]
        step = max(1, _BATCH_NUMBERS // max(core.size * max(1, len(core) // core.shape[2]) for core in cores))
        for start in range(0, len(upper[0]), step):
            i, i_prime = (index[start : start + step] for index in upper)
            environment = centre[:, i_prime].conj().transpose(1, 2, 0) @ centre[:, i].transpose(1, 0, 2)
            for pieces, core in zip(pieces_by_mode, cores):
                left, rank, right = core.shape
                with_core = (environment.reshape(-1, left) @ core.reshape(left, -1)).reshape(-1, left, rank, right)
                pieces.append(np.tensordot(with_core, core.conj(), ((1, 3), (0, 2))))
                environment = core.conj().reshape(-1, right).T @ with_core.reshape(len(with_core), -1, right)
        for pieces in pieces_by_mode:
            half = np.concatenate(pieces)
            srdm = np.empty((size, size, *half.shape[1:]), dtype=half.dtype)
            srdm[upper[::-1]], srdm[upper] = half.conj().swapaxes(1, 2), half
            yield srdm.transpose(0, 2, 1, 3)

    def entropies(self, block: range) -> tuple[Array, Array, Array]:
        later = np.arange(block.start + 1, len(self.right_cores))
        srdms = (srdm.reshape(len(srdm) * srdm.shape[1], -1) for srdm in self._pairs(block.start, later[-1]))
        spectra = map(np.linalg.eigvalsh, srdms)
        return np.full(len(later), block.start), later, np.array([entropy(values / values.sum()) for values in spectra])

    def pair(self, first: int, second: int) -> Array:
        if first > second:
            return self.pair(second, first).transpose(1, 0, 3, 2)
        return list(self._pairs(first, second))[-1]
