"""The change of the levels among the products of one well's modals.

Source and cut are solved in the same basis, so that most of its error cancels. A level of m quanta needs about m + 4
for that. The cut starts from the source's vectors, and so takes one or two steps.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial, reduce
from itertools import islice

import numpy as np

from opsvc.base import limits, progress
from opsvc.base.limits import Cost
from opsvc.base.notes import WAVENUMBERS, wavenumbers
from opsvc.engine.levels import vci
from opsvc.engine.levels.contracted import contracted_cores, refuse_shared_walls, single_precision, with_smaller_bonds
from opsvc.engine.levels.davidson import Ritz, davidson, hermitian_part
from opsvc.engine.levels.landscape import Landscape, as_mpo
from opsvc.engine.levels.quanta_space import QuantaSpace
from opsvc.engine.states.modals import most_quanta_of
from opsvc.engine.tolerance import shells
from opsvc.engine.tolerance.meter import OutOfReachError, Reading, mean_densities
from opsvc.errors import LimitError
from opsvc.operators.matrices import Array
from opsvc.operators.mpo import Operator

EXTRA_QUANTA = 4
_MOST_EXTRA_QUANTA = 24
_ALLOWED = Cost(30.0, 2.5e9)  # for one step in the largest basis; the estimate of the time is some five times too long
# Up to which the basis takes one more quantum, and further ones, while the levels still move.
_FIFTH_QUANTUM_SECONDS, _CHEAP_SECONDS = 12.0, 1.5
_KEPT_STAGES = 3
_MOST_MODES = 30
_LEAST_SPARES = 6
_MOST_STEPS, _DAVIDSON_BLOCKS = 40, 10
# Shares of the resolution that is asked for, which is a tolerance or the size of a change.
_SCHMIDT_SHARE = 0.7  # of the operator's Schmidt values, which are some 30 times what they do to a level
_SOURCE_SHARE, _CUT_SHARE = 0.03, 0.15  # the second-order correction at which an iteration ends
_SETTLED_SHARE = 0.1  # the change of the source's levels at which the basis is large enough
_SINGLE_PRECISION_FROM = 0.05 / WAVENUMBERS  # a resolution
_NEXT_SHELL_SHARE = 0.25  # of what the last shell did to a reading is left to all further ones
_GROWTH_WITH_QUANTA = 1.3  # of what a shell does to a level, beside one of fewer quanta
_LEAST_DOUBT, _DOUBT_WITHOUT_A_FIFTH = 0.05, 0.3  # of a reading; the second for a basis of only four extra quanta
_UNSETTLED_SHARE = 0.02  # of the range of the levels; if the last shell moves them further, they are not yet the levels
_HELD_WEIGHT = 0.98  # of another well's state
_INTRUDING_WEIGHT = 0.4


@dataclass(frozen=True, eq=False)
class _Stage:
    """The source's lowest `levels`, spares included, in one space, and its products' mean-field `excitations`."""

    space: QuantaSpace
    excitations: Array
    levels: Array
    vectors: Array


def steps_to_come(last_steps: Array, quanta: Array) -> Array:
    """What further shells will add to the change of levels of these `quanta`, by what the last one did.

    A dropped term of degree d moves a level of m quanta once the basis has m + d. So what the last shell did to the
    levels of fewer quanta, the next ones will do to this one.
    """
    to_come = np.zeros(len(quanta))
    for fewer in np.unique(quanta):
        to_come[quanta > fewer] += _GROWTH_WITH_QUANTA * last_steps[quanta == fewer].mean()
    return to_come


class WellMeter:
    """`resolution` is about the size of the changes that are to be measured.

    More `quanta`, and more that is `allowed` for one step, give a larger basis to check the usual one against.
    """

    sees_holes = False

    def __init__(self, landscape: Landscape, resolution: float, *, quanta: int = 0, allowed: Cost = _ALLOWED) -> None:
        refuse_shared_walls(landscape)
        self.landscape, self._resolution, self._well = landscape, resolution, landscape.wells[0]
        if len(landscape.operator.modes) > _MOST_MODES:
            raise OutOfReachError(f"no basis of products holds the levels of more than {_MOST_MODES} modes")
        self._problem, self._count = landscape.along(), landscape.count
        self._memory_share = 0.5 if resolution >= _SINGLE_PRECISION_FROM else 1.0
        self._block = self._count + max(_LEAST_SPARES, self._count // 3)
        self._wanted_quanta = most_quanta_of(landscape.products)
        least_quanta = max(self._wanted_quanta + EXTRA_QUANTA, quanta)
        self._quanta = vci.ladder_quanta(self._well, least_quanta + _MOST_EXTRA_QUANTA)
        self._last_is_costly = False  # then only a cut that is about to be taken is measured there
        self._stages = self._solved_source(least_quanta, allowed)
        self._check_other_wells()
        moved = self._last_move(self._stages)
        self.has_settled = moved < _SETTLED_SHARE * resolution
        if not self.has_settled and moved > _UNSETTLED_SHARE * np.ptp(self._stages[-1].levels):
            raise OutOfReachError(f"in the largest basis, the source's levels still move by {wavenumbers(moved)}")
        last = self._stages[-1]
        self.levels = np.sort(last.levels)[: self._count] + self._well.energy
        roots = vci.density_roots(last.vectors[: self._count], last.space, self._functions(last.space.most_quanta))
        self.densities = mean_densities(roots)
        self.most_quanta = last.space.most_quanta
        self.basis = f"{last.space.size:,} products of mean-field states, with up to {self.most_quanta} quanta"

    def _functions(self, most_quanta: int) -> list[Array]:
        by_mode = zip(self._well.modals, self._quanta)
        return [modals.states[:, modals.ladder[: np.count_nonzero(q <= most_quanta)]] for modals, q in by_mode]

    def _cores(self, operator: Operator, most_quanta: int) -> list[Array]:
        mpo = self._problem.mpo if operator is self.landscape.operator else as_mpo(operator)
        cores = contracted_cores(replace(self._problem, mpo=mpo), self._functions(most_quanta))
        populations = [vci.populations(quanta[quanta <= most_quanta]) for quanta in self._quanta]
        cores = with_smaller_bonds(cores, populations, _SCHMIDT_SHARE * self._resolution)
        dtype = np.result_type(*{core.dtype for core in cores})
        return [core.astype(single_precision(dtype) if self._memory_share < 1 else dtype) for core in cores]

    def _operator(self, space: QuantaSpace, cores: list[Array]) -> Callable[[Array], Array]:
        cost = shells.cost_of(space, cores[space.left.steps.shape[1] - 1].shape[3], _DAVIDSON_BLOCKS * self._block)
        replace(cost, memory=self._memory_share * cost.memory).check("measuring the levels", "")
        return space.operator(cores)

    def _solved_source(self, least_quanta: int, allowed: Cost) -> list[_Stage]:
        """The last stages."""
        source = self.landscape.operator
        cores, cores_quanta = self._cores(source, least_quanta), least_quanta
        bond = max(map(len, cores))
        allowed = replace(allowed, memory=min(allowed.memory, limits.budget().memory) / self._memory_share)
        shell_size = shells.largest_shell_size(self._quanta, least_quanta, bond, self._block, allowed)
        if shell_size is None:
            raise OutOfReachError(f"these levels need products with {least_quanta} quanta, which are too many")
        space = shells.first_space(self._quanta, self._first_quanta())
        stages: list[_Stage] = []
        while True:
            with progress.as_one_step("The source's levels", min(space.most_quanta / least_quanta, 1.0) ** 4):
                if space.most_quanta > cores_quanta:
                    cores_quanta += EXTRA_QUANTA
                    cores = self._cores(source, cores_quanta)
                stage = self._stage(space, self._operator(space, cores), stages[-1] if stages else None)
            if space.most_quanta > least_quanta and self._reaches_a_hole(stage):
                self._last_is_costly = False
                return stages
            stages = [*stages[1 - _KEPT_STAGES :], stage]
            if space.most_quanta >= least_quanta:
                cost = partial(shells.cost_with_next_shell, space, self._quanta, bond=bond, vectors=self._block)
                if cost(shell_size).seconds > _CHEAP_SECONDS:
                    shell_size = shells.SMALL_SHELL
                most_seconds = _FIFTH_QUANTUM_SECONDS if space.most_quanta == least_quanta else _CHEAP_SECONDS
                is_last = space.most_quanta == least_quanta + _MOST_EXTRA_QUANTA
                has_settled = self._last_move(stages) < _SETTLED_SHARE * self._resolution
                if is_last or has_settled or cost(shell_size).seconds > most_seconds or not cost(shell_size).fits():
                    return stages
                self._last_is_costly = cost(shell_size).seconds > _CHEAP_SECONDS
            space = shells.grown(space, stage.vectors[: self._count], self._quanta, shell_size)

    def _last_move(self, stages: list[_Stage]) -> float:
        earlier, later = (np.sort(stage.levels)[: self._count] for stage in stages[-2:])
        return float(np.abs(later - earlier).max())

    def _first_quanta(self) -> int:
        return max(min(self._wanted_quanta, vci.most_quanta_within(self._well, vci.DENSE_STATES)), 1)

    def _reaches_a_hole(self, stage: _Stage) -> bool:
        is_outer = stage.space.summed(self._quanta) >= stage.space.most_quanta - 1
        return bool((np.abs(stage.vectors[: self._count, is_outer]) ** 2).sum(axis=1).max() > _INTRUDING_WEIGHT)

    def _stage(self, space: QuantaSpace, apply: Callable[[Array], Array], before: _Stage | None) -> _Stage:
        excitations = space.summed([modals.excitations[modals.ladder] for modals in self._well.modals])
        if before is None or space.size <= vci.DENSE_STATES:
            levels, vectors = np.linalg.eigh(hermitian_part(apply(np.eye(space.size)).T))
            return _Stage(space, excitations, levels[: self._block], vectors.T[: self._block])
        start = space.holding(before.vectors, before.space)
        # A level of another symmetry can come in only while few quanta are new. Later, only a hole's would.
        follows = space.most_quanta > self._wanted_quanta + 2 and len(start) == self._block
        if not follows:
            start = np.vstack([start, vci.directions_beside(start, excitations, self._gap(excitations), self._block)])
        share = _CUT_SHARE if self._last_is_costly else _SOURCE_SHARE
        return _Stage(space, excitations, *self._iterated(apply, excitations, start, share, follows=follows))

    def _gap(self, excitations: Array) -> float:
        return vci.preconditioner_gap(excitations, self._block)

    def _iterated(
        self, apply: Callable[[Array], Array], excitations: Array, start: Array, share: float, *, follows: bool
    ) -> tuple[Array, Array]:
        """The levels, each with what its residual would still add in second order; and their vectors."""
        gap, enough = self._gap(excitations), share * self._resolution

        def precondition(residuals: Array, above_lowest: Array) -> Array:
            return np.asarray(residuals / ((excitations - above_lowest[:, None]).clip(0) + gap))

        def corrections(ritz: Ritz) -> Array:
            steps = precondition(ritz.residual_vectors, ritz.levels - ritz.levels[0])
            return np.asarray(np.einsum("ij,ij->i", steps.conj(), ritz.residual_vectors).real)

        steps = davidson(apply, precondition, start, self._block, math.sqrt(enough * gap), follows=follows)
        for ritz in islice(steps, _MOST_STEPS):
            lowering = corrections(ritz)
            if lowering[: self._count].max() <= enough:
                break
        return ritz.levels - lowering, ritz.vectors

    def _check_other_wells(self) -> None:
        space = self._stages[-1].space
        for other in self.landscape.wells[1:]:
            if other.energy <= self.landscape.top:
                by_mode = zip(self._functions(space.most_quanta), other.state.vectors, space.steps.T)
                weights = reduce(np.multiply, (np.abs(f.conj().T @ v)[steps] ** 2 for f, v, steps in by_mode))
                if weights.sum() < _HELD_WEIGHT:
                    raise OutOfReachError("the levels lie in several wells, and the whole space is too large")

    def _changes(self, cores: list[Array], stage: _Stage) -> Array:
        apply = self._operator(stage.space, cores)
        if stage.space.size <= vci.DENSE_STATES:
            levels = np.linalg.eigvalsh(hermitian_part(apply(np.eye(stage.space.size))))
        else:
            levels = np.sort(self._iterated(apply, stage.excitations, stage.vectors, _CUT_SHARE, follows=True)[0])
        return np.asarray(levels[: self._count] - np.sort(stage.levels)[: self._count])

    def measure(self, cut: Operator, hopeless: float) -> Reading:
        smaller, larger = self._stages[-3:-1] if self._last_is_costly else self._stages[-2:]
        cores = self._cores(cut, larger.space.most_quanta)
        earlier = self._changes(cores, smaller)
        if np.abs(earlier).max() > hopeless:
            return Reading(earlier)
        changes = self._changes(cores, larger)
        return self._with_doubt(changes, earlier, larger)

    def confirmed(self, cut: Operator, reading: Reading) -> Reading:
        if not self._last_is_costly:
            return reading
        last = self._stages[-1]
        try:
            return self._with_doubt(
                self._changes(self._cores(cut, last.space.most_quanta), last), reading.changes, last
            )
        except LimitError:
            return replace(reading, doubt=math.inf)

    def _with_doubt(self, changes: Array, in_smaller_basis: Array, stage: _Stage) -> Reading:
        is_tight = self.most_quanta <= self._wanted_quanta + EXTRA_QUANTA and not self.has_settled
        worst = float(np.abs(changes).max())
        leading = np.abs(stage.vectors[np.argsort(stage.levels)[: self._count]]).argmax(axis=1)
        steps = changes - in_smaller_basis
        to_come = steps_to_come(steps, stage.space.summed(self._quanta)[leading])
        further = np.maximum(np.abs(changes), np.abs(changes + to_come))
        if stage is self._stages[-1]:
            further += _NEXT_SHELL_SHARE * np.abs(steps)
        return Reading(
            changes, max(float(further.max()) - worst, (_DOUBT_WITHOUT_A_FIFTH if is_tight else _LEAST_DOUBT) * worst)
        )
