"""The autocorrelation function by TDVP on the triangular MPO, with its convergence."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from opsvc.base.limits import Cost
from opsvc.base.notes import Notes
from opsvc.engine.coordinates.truncation import Norm
from opsvc.engine.dynamics import tdvp
from opsvc.engine.dynamics.start import RELAXATION_STEPS, Start
from opsvc.engine.ordering import reordered
from opsvc.engine.reducing.driver import to_mpo
from opsvc.operators.matrices import Array
from opsvc.operators.mpo import Operator


def triangular_cores(operator: Operator) -> list[Array]:
    return to_mpo(operator, None, None, Norm(), Notes(), form="triangular").to_cores()


def _moments(cores: Sequence[Array], vectors: Sequence[Array]) -> tuple[float, float]:
    """The mean energy of a product state, and its standard deviation."""
    mean, square = np.ones(1), np.ones((1, 1))
    for core, vector in zip(cores, vectors):
        image = np.einsum("lstr,t->slr", core, vector)
        mean = mean @ np.tensordot(vector.conj(), image, 1)
        square = (image.conj().transpose(0, 2, 1) @ square @ image).sum(axis=0)
    return float(mean[0].real), math.sqrt(max(square[0, 0].real - mean[0].real ** 2, 0))


class ChainPropagation:
    """The operator's modes are in the order of the chain."""

    def __init__(self, operator: Operator, start: Start, bond: int, *, is_hermitian: bool) -> None:
        self._names, self._start, self._vectors = [mode.name for mode in operator.modes], start, start.on(operator)
        self._cores, self._is_hermitian = triangular_cores(operator), is_hermitian
        self.bond = max(tdvp.bond_sizes([mode.size for mode in operator.modes], bond))
        self.mean, self.width = _moments(self._cores, self._vectors)
        parts = [*self._cores, *self._vectors]
        self._is_symmetric = is_hermitian and start.surface is None and not any(part.imag.any() for part in parts)

    def cost(self, times: Array) -> Cost:
        step = tdvp.step_cost(self._cores, self.bond, times[1])
        return Cost(step.seconds * (10 + 1.3 * len(times) / (1 + self._is_symmetric)), step.memory)

    def _initial_state(self, bond: int) -> list[Array]:
        """A correlated one takes half the bond, and leaves the rest to the padding."""
        state, surface = tdvp.product_state(self._vectors), self._start.surface
        if surface is None:
            return state
        names = [mode.name for mode in surface.modes]
        cores = triangular_cores(reordered(surface, [names.index(name) for name in self._names if name in names]))
        (electronic,) = (k for k, name in enumerate(self._names) if name not in names)
        channels = len(cores[electronic]) if electronic < len(cores) else 1
        cores.insert(electronic, np.einsum("lr,st->lstr", np.eye(channels), np.eye(len(state[electronic]))))
        sweeper = tdvp.Sweeper(cores, tdvp.padded(state, cores, max(bond // 2, 1)), is_hermitian=True)
        for _ in range(RELAXATION_STEPS):
            sweeper.relax(1 / self._start.quantum)
        return sweeper.state

    def _run(self, bond: int, step: float, count: int) -> Array:
        state = tdvp.padded(self._initial_state(bond), self._cores, bond)
        sweeper = tdvp.Sweeper(self._cores, state, is_hermitian=self._is_hermitian)
        return tdvp.autocorrelation(sweeper, step, count, is_symmetric=self._is_symmetric)

    def autocorrelation(self, times: Array) -> tuple[Array, float]:
        """And its largest change from half the bond with twice the step."""
        step, count = times[1], len(times) - 1
        coarse, fine = self._run(max(self.bond // 2, 1), 2 * step, count // 2), self._run(self.bond, step, count)
        return fine, float(np.abs(fine[::2] - coarse).max())
