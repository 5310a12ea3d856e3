"""The autocorrelation function in the whole product space, exact to rounding.

A small space is diagonalised. In a larger one, a Hermitian operator's Chebyshev moments give all times at once, and
one with an absorber is propagated step by step.
"""

from __future__ import annotations

import math
from functools import cached_property, reduce

import numpy as np

from opsvc.base import progress
from opsvc.base.limits import Cost
from opsvc.engine.dynamics import krylov
from opsvc.engine.dynamics.start import RELAXATION_STEPS, Start
from opsvc.engine.states.walls import EIGH_SECONDS, walls
from opsvc.operators.matrices import Array, stored_numbers
from opsvc.operators.mpo import MPO, Operator, mode_operators
from opsvc.operators.sop import SOP

_MOST_DENSE_STATES = 5000
_ACCURACY = 1e-11
_STAGE = "Propagating"


def action_seconds(operator: Operator) -> float:
    """An estimate for applying the operator to one vector."""
    size = math.prod(float(mode.size) for mode in operator.modes)
    passes = [
        np.array([1 + stored_numbers(matrix) / mode.size / 20 for matrix in matrices])
        for mode, matrices in zip(operator.modes, mode_operators(operator))
    ]
    if isinstance(operator, SOP):
        is_matrix = operator.terms.spread([np.array([f.ndim - 1 for f in factors]) for factors in operator.factors])
        of_terms = operator.terms.reduce(np.add, operator.terms.spread(passes))
        count = float(of_terms[operator.terms.reduce(np.add, is_matrix) > 0].sum())
    else:
        channels = max(operator.bonds, default=1) if isinstance(operator, MPO) else len(operator.coefficients)
        count = float(sum(map(np.sum, passes))) * channels
    return (count + 3) * (5e-6 + 1.5e-9 * size)


def _lines_to_function(energies: Array, weights: Array, times: Array) -> Array:
    """Σ weight · exp(−i·energy·t), on evenly spaced times from 0."""
    values, terms, turn = [], weights.astype(complex), np.exp(-1j * energies * times[1])
    for _ in times:
        values.append(terms.sum())
        terms *= turn
    return np.array(values)


class WholePropagation:
    """Walls are left out of the space, as no state reaches them and they would set the cost."""

    def __init__(self, operator: Operator, start: Start, *, is_hermitian: bool) -> None:
        self._operator, self._space, self._is_hermitian = operator, operator._whole_space(), is_hermitian
        diagonal = self._space.diagonal().real
        lowest_column = self._space.applied(np.eye(len(diagonal), 1, -int(np.argmin(diagonal))))[:, 0]
        self._inside = ~walls(diagonal, lowest_column)
        self._vector = _start_vector(operator, start) * self._inside
        self.weight_in_walls = max(1 - float(np.linalg.norm(self._vector)) ** 2, 0.0) * (not self._inside.all())
        image = self._applied(self._vector)
        self.mean = float(np.vdot(self._vector, image).real)
        self.width = float(np.linalg.norm(image - self.mean * self._vector))

    def _applied(self, vector: Array) -> Array:
        return np.asarray(self._space.applied(vector[:, None])[:, 0] * self._inside)

    @cached_property
    def _range(self) -> tuple[float, float]:
        """The centre and the half width of the energies, from a few Lanczos steps and with a margin."""
        vector = np.random.default_rng(0).normal(size=self._space.size) * self._inside
        vector, previous, beside = vector / np.linalg.norm(vector), 0 * vector, [0.0]
        diagonal: list[float] = []
        while len(diagonal) < 30 and (not diagonal or beside[-1] > 1e-12):
            image = self._applied(vector) - beside[-1] * previous
            diagonal.append(float(np.vdot(vector, image).real))
            image = image - diagonal[-1] * vector
            beside.append(float(np.linalg.norm(image)))
            previous, vector = vector, image / (beside[-1] or 1)
        ends = np.linalg.eigvalsh(np.diag(diagonal) + np.diag(beside[1:-1], -1))[[0, -1]]
        return float(ends.mean()), 0.53 * float(ends[1] - ends[0]) + 1e-9

    def _dense_cost(self, times: Array) -> Cost:
        size = self._space.size
        if size > _MOST_DENSE_STATES:
            return Cost(math.inf)
        if self._is_hermitian:
            return Cost(EIGH_SECONDS * size**3 * (4 if self._space.dtype.kind == "c" else 1), 64.0 * size**2)
        return Cost(20 * EIGH_SECONDS * size**3 + 1e-9 * len(times) * size**2, 160.0 * size**2)

    def _iterative_cost(self, times: Array) -> Cost:
        phase, seconds = self._range[1] * times[-1], action_seconds(self._operator)
        if self._is_hermitian:
            return Cost(seconds * (phase / 2 + 50) + 3e-9 * phase * len(times), 160.0 * self._space.size + 100 * phase)
        return Cost(4 * seconds * (2 * phase + 10 * len(times)), 16.0 * (krylov.MOST_VECTORS + 10) * self._space.size)

    def cost(self, times: Array) -> Cost:
        return min(self._dense_cost(times), self._iterative_cost(times), key=lambda cost: cost.seconds)

    def autocorrelation(self, times: Array) -> Array:
        if self.cost(times) == self._dense_cost(times):
            return self._by_dense_matrix(times)
        if self._is_hermitian:
            return self._by_moments(times, *self._range)
        return self._by_steps(
            times, lambda v: krylov.evolved(self._applied, v, times[1], _ACCURACY, is_hermitian=False)
        )

    def _by_steps(self, times: Array, step: krylov.Action) -> Array:
        vector, values = self._vector, [np.vdot(self._vector, self._vector)]
        for _ in progress.track(_STAGE, times[1:], len(times) - 1):
            vector = step(vector)
            values.append(np.vdot(self._vector, vector))
        return np.array(values, dtype=complex)

    def _by_dense_matrix(self, times: Array) -> Array:
        from scipy.linalg import eigh, expm

        matrix = self._space.sparse().toarray() * np.outer(self._inside, self._inside)
        if not self._is_hermitian:
            return self._by_steps(times, expm(-1j * times[1] * matrix).dot)
        energies, states = eigh(matrix, driver="evd")
        return _lines_to_function(energies, np.abs(self._vector.conj() @ states) ** 2, times)

    def _by_moments(self, times: Array, centre: float, half_width: float) -> Array:
        from scipy.fft import dct

        phase = half_width * times[-1]
        count = math.ceil((phase + 12 * phase ** (1 / 3) + 20) / 2)  # each product gives two moments
        moments, previous, vector = np.empty((count, 2)), 0 * self._vector, self._vector
        for k in progress.track(_STAGE, range(count), count):
            following = (self._applied(vector) - centre * vector) * ((2 if k else 1) / half_width) - previous
            moments[k] = np.vdot(vector, vector).real, np.vdot(vector, following).real
            if moments[k, 0] > 1.001:  # an energy lies outside the range
                return self._by_moments(times, centre, 1.3 * half_width)
            previous, vector = vector, following
        weights = dct((2 * moments - moments[0]).ravel(), type=3) / (2 * count)
        nodes = np.cos(np.pi * (np.arange(2 * count) + 0.5) / (2 * count))
        return _lines_to_function(centre + half_width * nodes, weights, times)


def _start_vector(operator: Operator, start: Start) -> Array:
    if start.surface is None:
        return np.asarray(reduce(np.kron, start.on(operator)))
    surface = WholePropagation(start.surface, Start(start.vectors, ""), is_hermitian=True)
    relaxed = surface._vector
    for _ in range(RELAXATION_STEPS):
        relaxed = krylov.evolved(surface._applied, relaxed, -1j / start.quantum, _ACCURACY, is_hermitian=True)
        relaxed /= np.linalg.norm(relaxed)
    names = [mode.name for mode in start.surface.modes]
    (electronic,) = (mode.name for mode in operator.modes if mode.name not in names)
    tensor = np.multiply.outer(relaxed.reshape(surface._space.sizes), start.vectors[electronic])
    tensor = tensor.transpose([[*names, electronic].index(mode.name) for mode in operator.modes])
    return np.asarray(tensor if tensor.imag.any() else tensor.real).ravel()
