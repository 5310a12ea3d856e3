"""The MPO route: the paper's sweeps, in the NSPO basis.

With the orthogonality centre on κ, all to its left and all to the right of λ traces to the identity.
An environment E[i, i', a', a] is carried from κ onwards, which spares the paper's Θ with its D⁴ elements.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from opsvc import progress
from opsvc.engine.coordinates.chain import Chain
from opsvc.engine.srdm.route import Route, Spectrum, eigen_seconds, entropy
from opsvc.limits import Cost
from opsvc.operators import sweeps
from opsvc.operators.matrices import Array, triangle

_BATCH = 2**21


class MpoRoute(Route):
    name = "mpo"

    def __init__(self, chain: Chain) -> None:
        self.norm, self.spectra = chain.norm, []
        self.centres: list[Array] = []
        self.rights: list[Array] = []
        carry = np.ones((1, 1))
        for core in progress.track("1-SRDMs", chain.cores, len(chain.cores)):
            centre = np.tensordot(carry, core, 1)
            spectrum = Spectrum.of_root(centre.transpose(0, 2, 1).reshape(-1, centre.shape[1]))
            self.spectra.append(spectrum)
            self.centres.append(sweeps.transformed(centre, spectrum.vectors.conj().T))
            self.rights.append(sweeps.transformed(core, spectrum.vectors.conj().T))
            carry = triangle(centre.reshape(-1, centre.shape[2]))

    def pair_cost(self) -> Cost:
        left, size, right = np.array([core.shape for core in self.rights], dtype=float).T
        is_complex = any(core.dtype.kind == "c" for core in self.rights)
        step = size * left * right * (left + right + size) * (2e-10 if is_complex else 6e-11)
        side = np.triu(np.outer(size, size), 1)
        seconds = np.triu(np.outer(size * (size + 1) / 2, step) + 5e-5, 1).sum() + eigen_seconds(side, is_complex).sum()
        return Cost(float(seconds), 16 * float(2 * (side**2).sum(axis=1).max() + 4 * (size * left * right).max()) + 2e8)

    def blocks(self) -> list[range]:
        return [range(k, k + 1) for k in range(len(self.rights) - 1)]

    def _pairs(self, first: int, last: int) -> Iterator[Array]:
        """R^κλ [i, j, i', j'] for λ from first + 1 to last. Only i ≤ i' is swept; the rest is its adjoint."""
        centre, cores = self.centres[first], self.rights[first + 1 : last + 1]
        size = centre.shape[1]
        upper = np.triu_indices(size)
        parts: list[list[Array]] = [[] for _ in cores]
        step = max(1, _BATCH // max(core.size * max(1, len(core) // core.shape[2]) for core in cores))
        for start in range(0, len(upper[0]), step):
            i, k = (index[start : start + step] for index in upper)
            environment = centre[:, k].conj().transpose(1, 2, 0) @ centre[:, i].transpose(1, 0, 2)
            for found, core in zip(parts, cores):
                left, rank, right = core.shape
                opened = (environment.reshape(-1, left) @ core.reshape(left, -1)).reshape(-1, left, rank, right)
                found.append(np.tensordot(opened, core.conj(), ((1, 3), (0, 2))))
                environment = core.conj().reshape(-1, right).T @ opened.reshape(len(opened), -1, right)
        for found in parts:
            half = np.concatenate(found)
            srdm = np.empty((size, size, *half.shape[1:]), dtype=half.dtype)
            srdm[upper[::-1]], srdm[upper] = half.conj().swapaxes(1, 2), half
            yield srdm.transpose(0, 2, 1, 3)

    def entropies(self, block: range) -> tuple[Array, Array, Array]:
        later = np.arange(block.start + 1, len(self.rights))
        srdms = (srdm.reshape(len(srdm) * srdm.shape[1], -1) for srdm in self._pairs(block.start, later[-1]))
        spectra = map(np.linalg.eigvalsh, srdms)
        return np.full(len(later), block.start), later, np.array([entropy(s / s.sum()) for s in spectra])

    def pair(self, first: int, second: int) -> Array:
        if first > second:
            return self.pair(second, first).transpose(1, 0, 3, 2)
        return list(self._pairs(first, second))[-1]
