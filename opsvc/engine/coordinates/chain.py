"""An MPO in orthonormal coordinates, in canonical form."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from opsvc.base.limits import Cost
from opsvc.engine.coordinates.products import zero_operator
from opsvc.operators import sweeps
from opsvc.operators.matrices import Array

_SWEEP_SECONDS = 6e-10  # times a core's size and its shorter side as a matrix; one core of docs/performance.md


@dataclass(frozen=True, eq=False)
class Chain:
    """O = norm × the right-canonical `cores` [left, k, right]; `identity[κ]` holds the identity's coordinates."""

    cores: tuple[Array, ...]
    norm: float
    identity: tuple[Array, ...]

    @classmethod
    def of(cls, cores: Sequence[Array], identity: Sequence[Array], factor: float = 1.0) -> Chain:
        """`factor` times the operator of `cores` [left, k, right], which may be in any gauge."""
        sweep_cost([core.shape for core in cores]).check(
            "bringing the MPO to canonical form", "Smaller bonds would reduce it."
        )
        canonical, logarithm = sweeps.right_canonical(cores)
        if logarithm == -math.inf:
            raise zero_operator()
        return cls(tuple(canonical), sweeps.exponential(logarithm + math.log(factor)), tuple(identity))

    def contracted(self, vectors: Sequence[Array]) -> complex:
        """Σ C[k_1, …, k_d] · Π_κ vectors[κ][k_κ] for the operator's coordinates C, without conjugation."""
        carry = np.ones(1)
        for core, vector in zip(self.cores, vectors):
            carry = vector @ np.tensordot(carry, core, 1)
        result: complex = self.norm * carry.item()
        return result

    def mean(self) -> complex:
        """⟨1, O⟩: in the paper's norm, Tr(O)/dim."""
        return self.contracted([identity.conj() for identity in self.identity])

    def plus(self, constant: complex) -> Chain:
        """O + constant · 1."""
        if not constant:
            return self
        scale, unit_cores = max(self.norm, abs(constant)), [identity.reshape(1, -1, 1) for identity in self.identity]
        ratio = (constant if constant.imag else constant.real) / scale
        cores = sweeps.added(
            [self.cores[0] * (self.norm / scale), *self.cores[1:]], [unit_cores[0] * ratio, *unit_cores[1:]]
        )
        result = Chain.of(cores, self.identity, scale)
        if result.norm < 1e-14 * scale:
            raise zero_operator()
        return result

    def projected(self, vectors: Sequence[Array]) -> Chain:
        """The projection on the orthonormal `vectors` [m, k] of each mode, in the same bases."""
        cores = [
            sweeps.transformed(sweeps.transformed(core, of_mode.conj().T), of_mode)
            for core, of_mode in zip(self.cores, vectors)
        ]
        return Chain.of(cores, self.identity, self.norm)

    def distance(self, other: Chain, maps: Sequence[Array | None] | None = None) -> float:
        """‖other − self‖, without the cancellation of a difference of norms; `maps` change each mode's metric."""
        pair = [self.cores, [other.cores[0] * (-other.norm / self.norm), *other.cores[1:]]]
        cores = sweeps.added(*pair)
        if maps is not None:
            cores = [core if matrix is None else sweeps.transformed(core, matrix) for core, matrix in zip(cores, maps)]
        return self.norm * math.exp(sweeps.log_norm(cores))


def sweep_cost(shapes: Sequence[Sequence[int]]) -> Cost:
    """Of one QR and one SVD sweep over cores of these shapes."""
    sizes = [float(left) * rank * right for left, rank, right in shapes]
    operations = sum(size * min(max(left, right), size**0.5) for size, (left, _, right) in zip(sizes, shapes))
    return Cost(_SWEEP_SECONDS * operations, 8 * (2 * sum(sizes) + 4 * max(sizes)))
