"""What every solver returns."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from opsvc.base.notes import WAVENUMBERS
from opsvc.engine.states.modals import Well
from opsvc.operators.matrices import Array

CONVERGED = 0.1 / WAVENUMBERS  # a level that changed by less at the last enlargement has converged
SETTLED = 0.7 * CONVERGED  # what the solvers aim for
COMPLEX_BYTES = 16  # the solvers price their memory as if the operator were complex
_LEAST_SPARES = 4


@dataclass(frozen=True, eq=False)
class LeadingProduct:
    """A level's largest component among the products of `naming_states`: one index a mode, and its squared size."""

    well: Well
    quanta: Array
    weight: float


@dataclass(frozen=True, eq=False)
class Solution:
    """`levels` rise. `convergence` is each one's change at the last enlargement. Both are in hartree.

    `density_roots[mode]` is R [level, point, n], such that R·R† is the level's density matrix on that mode.
    `missing_above` is the energy above which the solver knows that it may have passed over a level.
    """

    levels: Array
    convergence: Array
    method: str
    density_roots: Sequence[Array]
    leading: Sequence[LeadingProduct]
    missing_above: float = np.inf

    @property
    def has_converged(self) -> bool:
        return bool((self.convergence <= CONVERGED).all())


def naming_states(well: Well) -> list[Array]:
    """For each mode the states [point, quanta] that name a level: its ladder, or the operator's electronic states."""
    return [
        np.eye(modals.axis.mode.size) if modals.axis.mode.kind == "electronic" else modals.states[:, modals.ladder]
        for modals in well.modals
    ]


def density_root(amplitudes: Array) -> Array:
    """From amplitudes [level, function, all else], a root R of the same R·R† with no more columns than rows."""
    if amplitudes.shape[2] <= amplitudes.shape[1]:
        return amplitudes
    weights, vectors = np.linalg.eigh(amplitudes @ amplitudes.conj().swapaxes(1, 2))
    return np.asarray(vectors * np.sqrt(weights.clip(0))[:, None, :])


def populations_of(root: Array) -> Array:
    """[level, function]: the diagonal of the density matrices R·R†, from R [level, function, n]."""
    return np.asarray((np.abs(root) ** 2).sum(axis=2))


def heaviest(products: Iterable[LeadingProduct]) -> LeadingProduct:
    """Each well offers a product to name a level by, and the one of most weight does."""
    return max(products, key=lambda product: product.weight)


def with_spares(count: int) -> int:
    """Some more states than are asked for ride along, so that levels may change places."""
    return count + max(_LEAST_SPARES, count // 2)
