"""Product states of least energy, by the self-consistent field.

Each mode in turn takes the lowest eigenstate of its mean field: the operator averaged over the present states
of all other modes. The operator's own matrices are used, and no orthonormalised copy, so that a wall elsewhere
on the grid costs no digits in the well.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from opsvc.engine.coordinates.eigenstates import EIGH_SECONDS, lowest_eigenstates
from opsvc.limits import Cost
from opsvc.operators.keys import group_sums
from opsvc.operators.matrices import Array
from opsvc.operators.mpo import MPO, Operator, mode_operators, shift_of
from opsvc.operators.sop import SOP, NaturalSOP
from opsvc.operators.stack import Stack, stacks

# (mode, the weights of its matrices in its mean field) → the expectation values of those in its new state
_Update: TypeAlias = Callable[[int, Array], Array]
_SETTLED = 1e-8  # hartree gained in a sweep, which is 0.002 cm⁻¹
# Measured on one core of the machine in docs/performance.md.
_MODE_SECONDS = 2e-4  # the calls around one small eigenproblem
_FACTOR_SECONDS = 3e-8  # one listed factor, or one element of a core


@dataclass(frozen=True, eq=False)
class ProductState:
    vectors: tuple[Array, ...]
    energy: float


class _TermSweep:
    """For a sum of products. Expectation values are divided by that of factor 0, so unlisted modes drop out."""

    def __init__(self, operator: SOP | NaturalSOP) -> None:
        self.operator, terms = operator, operator.terms
        self.starts = np.cumsum([0, *operator._counts])
        self.listed = terms.flat(operator._counts)
        self.factors_by_term = terms.padded(self.listed)
        order = np.argsort(terms.modes, kind="stable")
        self.entries_by_mode = np.split(order, np.searchsorted(terms.modes[order], np.arange(1, len(operator.modes))))

    def _ratios(self, mode: int, expectations: Array) -> tuple[Array, complex]:
        values = self.operator._by_factor(mode, expectations)
        factor_0_value = values[0] if abs(values[0]) > 1e-12 else 1e-12
        return np.r_[1, values[1:] / factor_0_value], factor_0_value

    def __call__(self, expectations: Sequence[Array], update: _Update) -> complex:
        terms, coefficients = self.operator.terms, self.operator.coefficients
        parts, factor_0_values = zip(*(self._ratios(k, values) for k, values in enumerate(expectations)))
        ratios, scale = np.concatenate(parts).astype(complex), np.prod(factor_0_values)
        total = coefficients @ terms.reduce(np.multiply, ratios[self.listed])
        for mode, entries in enumerate(self.entries_by_mode):
            here, rows = slice(*self.starts[mode : mode + 2]), terms.rows[entries]
            before, ratios[here] = ratios[here].copy(), 1
            others = coefficients[rows] * ratios[self.factors_by_term[rows]].prod(axis=1)
            weights = group_sums(terms.factors[entries], others, len(before))
            # Factor 0 of a plain SOP is the identity, which moves no state and could only cost digits.
            weights[0] = 0 if isinstance(self.operator, SOP) else total - weights @ before
            scale /= factor_0_values[mode]
            ratios[here], factor_0_value = self._ratios(
                mode, update(mode, self.operator._by_matrix(mode, scale * weights))
            )
            total, scale = weights @ ratios[here], scale * factor_0_value
        return complex(scale * (coefficients @ terms.reduce(np.multiply, ratios[self.listed])))


class _CoreSweep:
    """For an MPO: DMRG with bonds of 1."""

    def __init__(self, mpo: MPO) -> None:
        self.cores = mpo.cores

    def __call__(self, expectations: Sequence[Array], update: _Update) -> complex:
        rights = [np.ones(1)]
        for core, values in zip(self.cores[:0:-1], expectations[:0:-1]):
            rights.append(core @ rights[-1] @ values)
        left = np.ones(1)
        for mode, (core, right) in enumerate(zip(self.cores, reversed(rights))):
            left_times_core = np.tensordot(left, core, 1)
            left = update(mode, left_times_core @ right) @ left_times_core
        return complex(left[0])


def _lowest_state(stack: Stack, weights: Array) -> Array | None:
    """Of the Hermitian part of Σ weights · matrices; None if that overflows."""
    if stack.is_diagonal:
        return np.asarray(np.eye(1, stack.size, int(np.argmin(stack.diagonal_part(weights).real)))[0])
    field = stack.combined((weights if weights.imag.any() else weights.real)[None])[0]
    return lowest_eigenstates(field / 2 + field.conj().T / 2, 1)[1][:, 0] if np.isfinite(field).all() else None


class MeanField:
    """Minimises Re(phase · ⟨O⟩): the energy for a phase of 1, and minus the growth rate Im⟨O⟩ for i."""

    def __init__(self, operator: Operator, phase: complex = 1.0) -> None:
        self.modes, self._phase, self._shift = operator.modes, phase, shift_of(operator)
        self._stacks = stacks(mode_operators(operator))
        self._sweep = _CoreSweep(operator) if isinstance(operator, MPO) else _TermSweep(operator)
        stored = sum(core.size for core in operator.cores) if isinstance(operator, MPO) else len(operator.terms.modes)
        full = [stack.size for stack in self._stacks if not stack.is_diagonal]
        seconds = _FACTOR_SECONDS * stored + _MODE_SECONDS * len(self.modes) + EIGH_SECONDS * sum(n**3 for n in full)
        self.sweep_cost = Cost(seconds, 64.0 * max(full, default=0) ** 2)

    def energy(self, vectors: Sequence[Array]) -> float:
        return self.relax(vectors, 1, fixed=range(len(self.modes))).energy

    def relax(self, start: Sequence[Array], sweeps: int, fixed: Collection[int] = ()) -> ProductState:
        """The state after at most so many sweeps from `start`, in which the `fixed` modes stay as they are."""
        vectors = list(start)
        expectations = [stack.expectations(vector) for stack, vector in zip(self._stacks, vectors)]

        def update(mode: int, weights: Array) -> Array:
            if mode not in fixed and (vector := _lowest_state(self._stacks[mode], self._phase * weights)) is not None:
                vectors[mode], expectations[mode] = vector, self._stacks[mode].expectations(vector)
            return expectations[mode]

        energy = np.inf
        with np.errstate(all="ignore"):
            for _ in range(sweeps):
                previous, energy = energy, (self._phase * (self._sweep(expectations, update) + self._shift)).real
                if not previous - energy > _SETTLED:
                    break
        return ProductState(tuple(vectors), energy)
