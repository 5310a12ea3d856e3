"""Product states of least energy, by the self-consistent field.

Each mode in turn takes the lowest state of its mean field: the operator averaged over the present states of all
other modes. It stays in the basin where it is, so a well is found even if a deeper one or a hole lies beside it.
The operator's own matrices are used, and no orthonormalised copy, so that a wall elsewhere
on the grid costs no digits in the well.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from opsvc.base.limits import Cost
from opsvc.engine.states.axis import Axis, axes_of, likeliest_point, state_on_point
from opsvc.engine.states.walls import EIGH_SECONDS, lowest_eigenstates
from opsvc.operators.keys import group_sums
from opsvc.operators.matrices import Array
from opsvc.operators.mpo import MPO, Operator, mode_operators, shift_of
from opsvc.operators.sop import SOP, NaturalSOP
from opsvc.operators.stack import Stack, stacks

# (mode, the weights of its matrices in its mean field) → the expectation values of those in its new state
_Update: TypeAlias = Callable[[int, Array], Array]
_SETTLED = 1e-8  # hartree gained in a sweep, which is 0.002 cm⁻¹
_LEAST_DIVISOR = 1e-12  # stands in for an expectation value of factor 0 that is smaller
# Measured on one core of the machine in docs/performance.md.
_MODE_SECONDS = 3e-4  # the calls around one small eigenproblem
_FACTOR_SECONDS = 6e-8  # one listed factor, or one element of a core
_FIELD_BYTES = 64.0  # for each element of the largest field, with its copies


@dataclass(frozen=True, eq=False)
class ProductState:
    """One normalised vector [point] for each mode."""

    vectors: tuple[Array, ...]
    energy: float

    def overlap(self, other: ProductState) -> float:
        return math.prod(float(np.abs(np.vdot(mine, theirs))) for mine, theirs in zip(self.vectors, other.vectors))


class _TermSweep:
    """A sweep over a sum of products: it gives each mode's field to `update` in turn, and returns ⟨O⟩ at the end.

    A term lists only the modes on which it is not factor 0. With ratio = ⟨factor⟩ / ⟨factor 0⟩ the others drop out:

        ⟨O⟩ = scale · total,   scale = Π_modes ⟨factor 0⟩,   total = Σ_terms coefficient · Π_listed ratio
    """

    def __init__(self, operator: SOP | NaturalSOP) -> None:
        self.operator, terms = operator, operator.terms
        self.starts = np.cumsum([0, *operator._counts])
        self.listed = terms.flat(operator._counts)
        self.factors_by_term = terms.padded(self.listed)
        order = np.argsort(terms.modes, kind="stable")
        self.entries_by_mode = np.split(order, np.searchsorted(terms.modes[order], np.arange(1, len(operator.modes))))

    def _ratios(self, mode: int, expectations: Array) -> tuple[Array, complex]:
        """The ratios [factor] and ⟨factor 0⟩, from the expectation values of the mode's matrices."""
        values = self.operator._by_factor(mode, expectations)
        factor_0_value = values[0] if abs(values[0]) > _LEAST_DIVISOR else _LEAST_DIVISOR
        return np.r_[1, values[1:] / factor_0_value], factor_0_value

    def __call__(self, expectations: Sequence[Array], update: _Update) -> complex:
        terms, coefficients = self.operator.terms, self.operator.coefficients
        parts, factor_0_values = zip(*(self._ratios(k, values) for k, values in enumerate(expectations)))
        ratios, scale = np.concatenate(parts).astype(complex), np.prod(factor_0_values)
        total = coefficients @ terms.reduce(np.multiply, ratios[self.listed])
        for mode, entries in enumerate(self.entries_by_mode):
            here, rows = slice(*self.starts[mode : mode + 2]), terms.rows[entries]
            before = ratios[here].copy()
            ratios[here] = 1  # so that the products are over the other modes
            others = coefficients[rows] * ratios[self.factors_by_term[rows]].prod(axis=1)
            weights = group_sums(terms.factors[entries], others, len(before))
            # Factor 0 of a plain SOP is the identity, which moves no state and could only cost digits.
            weights[0] = 0 if isinstance(self.operator, SOP) else total - weights @ before
            scale /= factor_0_values[mode]
            updated = update(mode, self.operator._by_matrix(mode, scale * weights))
            ratios[here], factor_0_value = self._ratios(mode, updated)
            total, scale = weights @ ratios[here], scale * factor_0_value
        return complex(scale * (coefficients @ terms.reduce(np.multiply, ratios[self.listed])))


class _CoreSweep:
    """The same for an MPO: DMRG with bonds of 1, whose environments are vectors over the operator's bonds."""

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


def _hermitian_field(stack: Stack, weights: Array) -> Array:
    field = stack.combined((weights if weights.imag.any() else weights.real)[None])[0]
    field = field / 2 + field.conj().T / 2
    return np.asarray(field if field.imag.any() else field.real)


def _next_state(axis: Axis, stack: Stack, weights: Array, present: Array | None) -> Array | None:
    """The lowest state of Σ weights · matrices: in the basin of the `present` one, if given. None if that overflows."""
    if stack.is_diagonal:
        return state_on_point(stack.size, int(np.argmin(stack.diagonal_part(weights).real)))
    field = _hermitian_field(stack, weights)
    if not np.isfinite(field).all():
        return None
    if present is None or not axis.is_continuous:
        return lowest_eigenstates(field, 1)[1][:, 0]
    return axis.lowest_near(field, likeliest_point(present))[0]


class MeanField:
    """Minimises Re(phase · ⟨O⟩): the energy for a phase of 1, and minus the growth rate Im⟨O⟩ for i."""

    def __init__(self, operator: Operator, phase: complex = 1.0) -> None:
        self.modes, self._phase, self._shift = operator.modes, phase, shift_of(operator)
        self._stacks = stacks(mode_operators(operator))
        self.axes = axes_of(operator.modes, mode_operators(operator))
        self._sweep = _CoreSweep(operator) if isinstance(operator, MPO) else _TermSweep(operator)
        stored = sum(core.size for core in operator.cores) if isinstance(operator, MPO) else len(operator.terms.modes)
        full = [stack.size for stack in self._stacks if not stack.is_diagonal]
        seconds = _FACTOR_SECONDS * stored + _MODE_SECONDS * len(self.modes) + EIGH_SECONDS * sum(n**3 for n in full)
        self.sweep_cost = Cost(seconds, _FIELD_BYTES * max(full, default=0) ** 2)

    def energy(self, vectors: Sequence[Array]) -> float:
        return self.relax(vectors, 1, fixed=range(len(self.modes))).energy

    def fields(self, vectors: Sequence[Array]) -> list[Array]:
        """For each mode, the Hermitian operator averaged over the `vectors` of all the others, up to a constant."""
        expectations = [stack.expectations(vector) for stack, vector in zip(self._stacks, vectors)]
        fields = []

        def record(mode: int, weights: Array) -> Array:
            fields.append(_hermitian_field(self._stacks[mode], self._phase * weights))
            return expectations[mode]

        with np.errstate(all="ignore"):
            self._sweep(expectations, record)
        return fields

    def relax(
        self, start: Sequence[Array], sweeps: int, fixed: Collection[int] = (), *, across_barriers: bool = False
    ) -> ProductState:
        """The state after at most so many sweeps from `start`, in which the `fixed` modes stay as they are."""
        vectors = list(start)
        expectations = [stack.expectations(vector) for stack, vector in zip(self._stacks, vectors)]

        def update(mode: int, weights: Array) -> Array:
            if mode not in fixed:
                stack, present = self._stacks[mode], None if across_barriers else vectors[mode]
                if (vector := _next_state(self.axes[mode], stack, self._phase * weights, present)) is not None:
                    vectors[mode], expectations[mode] = vector, stack.expectations(vector)
            return expectations[mode]

        energy = np.inf
        with np.errstate(all="ignore"):
            for _ in range(sweeps):
                previous = energy
                energy = (self._phase * (self._sweep(expectations, update) + self._shift)).real
                if not abs(previous - energy) > _SETTLED:  # or if it is no number
                    break
        return ProductState(tuple(vectors), energy)
