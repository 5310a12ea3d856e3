"""One DMRG calculation, in stages. Each is a sweep there and back with larger bonds and bases than the last."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from opsvc.base import progress
from opsvc.base.limits import Cost
from opsvc.engine.levels.block_state import BlockState
from opsvc.engine.levels.contracted import GrowingBasis, added_cores, contracted_cores, fence, with_smaller_bonds
from opsvc.engine.levels.landscape import ChainProblem
from opsvc.engine.levels.solution import CONVERGED
from opsvc.engine.levels.sweeping import Sweeper, SweepSettings
from opsvc.engine.states.axis import Axis
from opsvc.operators.matrices import Array

FIRST_CUTOFF = 2e-3  # the smallest Schmidt value of the states that the first stage keeps
_SHARPENING = 3.0  # by which the cutoffs of the states and of the operator fall at each stage
_FIRST_BOND, _BOND_GROWTH = 12, 1.5
_EXPLORING_STAGES = 2
_EARLY_DAVIDSON_STEPS, _LATE_DAVIDSON_STEPS = 3, 2
_SPARE_WEIGHT = 0.2  # of the amplitudes of the states beyond those asked for, when a bond is cut
_EARLIER_CHANGE = 1 / 30  # of the change before the last counts, since two stages may agree by chance
_LARGE_TAIL = 0.1 * CONVERGED  # a mode whose last two functions hold more energy than this gets many more
_FIRST_FENCE_HEIGHT = 3e-3  # of a typical quantum
_FENCE_ERROR = 0.05  # of its expectation value: the states are judged without it, so only second order is left
# A sweep works with a cut operator, and its states are then judged by the whole one. Their error is of second order.
_OPERATOR_CUT_FROM = 20  # its largest bond
_FIRST_OPERATOR_CUTOFF = 200 * CONVERGED
_LEAST_POPULATION = 1e-5  # of any function, in the norm of that cut
# A long sweep is made in single precision too, if its levels and its modes' functions are low enough, in hartree.
_SINGLE_PRECISION_FROM = 1.0  # estimated seconds
_SINGLE_PRECISION_UP_TO, _LARGEST_SINGLE_EXCITATION = 0.02, 1.0
# Rough estimates for one core, good to a factor of a few.
_SITE_SECONDS = 2e-3
_PRODUCT_SECONDS = 1.5e-11  # a multiplication in a product of large matrices


def first_bond(states: int) -> int:
    return max(_FIRST_BOND, round(_BOND_GROWTH * states))


def stage_settings(stage: int, states: int, *, follows: bool = False) -> SweepSettings:
    most_bond = round(first_bond(states) * _BOND_GROWTH**stage)
    return SweepSettings(
        cutoff=FIRST_CUTOFF / _SHARPENING**stage,
        least_bond=max(states, most_bond // 4),
        most_bond=most_bond,
        new_states=max(4, most_bond // 5),
        davidson_steps=_EARLY_DAVIDSON_STEPS if stage < _EXPLORING_STAGES else _LATE_DAVIDSON_STEPS,
        follows=follows,
    )


def sweep_cost(
    operator_bonds: Sequence[int], sizes: Sequence[int], bonds: Sequence[int], states: int, settings: SweepSettings
) -> Cost:
    """Of a sweep there and back, in which the states' `bonds` may grow."""
    grown = [1.0]
    for size, bond in zip(sizes, bonds):
        expected = max(_BOND_GROWTH * bond, settings.least_bond + settings.new_states)
        grown.append(min(grown[-1] * size, expected, settings.most_bond + settings.new_states))
    grown.append(1.0)
    channels, applications = [1, *operator_bonds, 1], (settings.davidson_steps + 2) * states + 2
    seconds, largest, stored = 0.0, 0.0, 0.0
    for size, left, right, before, after in zip(sizes, grown, grown[1:], channels, channels[1:]):
        elements = left * size * right
        products = elements * (left * before + before * size * after + after * right + 40 * states)
        cutting = 30 * (max(left, right) * size) ** 3
        seconds += 2 * (_SITE_SECONDS + _PRODUCT_SECONDS * (products * applications + cutting))
        stored += 2 * before * after * size**2 + 2 * before * left**2
        largest = max(largest, elements * (2 * max(before, after) + 16 * states))
    return Cost(seconds, 16 * (stored + largest))


def _exciter(axis: Axis, functions: Array) -> Array:
    """Takes a state to its neighbours: the coordinate, or on a discrete mode a matrix with no symmetry."""
    points, size = functions.shape
    if not axis.is_continuous:
        return np.random.default_rng(0).normal(size=(size, size))
    turn = np.linspace(0, 2 * np.pi, points, endpoint=False)
    coordinate = np.cos(turn - 1) if axis.is_periodic else turn - np.pi
    return np.asarray((functions.conj().T * coordinate) @ functions)


class Calculation:
    """`count` levels are asked for, and `block` are carried. A calculation that `follows` keeps to its start's states.

    After each stage, `levels` are upper bounds above the lowest well's energy, with their `change` in that stage.
    `best` holds their states in the `functions` of each mode, `roots` their density matrices there, and `tails` the
    most energy that each has in a mode's last functions, or owes to the fence that keeps it out of a hole.
    """

    def __init__(
        self, problem: ChainProblem, bases: Sequence[GrowingBasis], start: BlockState, block: int, *, follows: bool
    ) -> None:
        self.problem, self.bases, self.follows = problem, bases, follows
        self.stage, self.block, self._first_block = 0, block, block
        self.count = block if follows else min(problem.count, block)
        self.best, self._sweeper = start, Sweeper(start)
        self.functions = [basis.functions for basis in bases]
        self.roots = start.density_roots()
        self.levels, self.change, self._step, self.tails = (np.full(block, np.inf) for _ in range(4))
        quanta = [abs(modals.quantum) for modals in problem.wells[0].modals]
        self._fence_height = _FIRST_FENCE_HEIGHT * float(np.median(quanta)) if problem.has_hole else 0.0
        self._operator_bonds = [min(bond, _OPERATOR_CUT_FROM) for bond in problem.mpo.bonds]

    @property
    def states(self) -> BlockState:
        """The present states, with their centre on the first mode."""
        return self._sweeper.states

    def _settings(self) -> SweepSettings:
        return stage_settings(self.stage, self._first_block, follows=self.follows)

    def next_cost(self) -> Cost:
        sizes = [basis.size + 1 for basis in self.bases]
        return sweep_cost(self._operator_bonds, sizes, self.states.bonds, self.block, self._settings())

    def advance(self, title: str) -> None:
        if self.stage:
            self._grow_bases()
        operators = contracted_cores(self.problem, self.functions)
        weights = np.where(np.arange(self.block) < self.count, 1.0, _SPARE_WEIGHT)
        exciters = []
        if not self.follows and self.stage < _EXPLORING_STAGES:
            exciters = [
                _exciter(modals.axis, of_mode) for modals, of_mode in zip(self.problem.wells[0].modals, self.functions)
            ]
        visits = self._sweeper.there_and_back(self._cut(operators), weights, self._settings(), exciters)
        visits = progress.track(f"{title}, stage {self.stage + 1}", visits, 2 * len(operators))
        # The states are best in the middle of the chain, where the centre gives them most freedom.
        best = min(visits, key=lambda visit: (-len(visit[0]), visit[0] @ weights[: len(visit[0])]))[1]
        previous, (self.levels, self.best) = self.levels, best.in_double_precision().diagonalised(operators)
        earlier, self._step = self._step, np.abs(np.resize(previous, len(self.levels)) - self.levels)
        earlier = np.nan_to_num(np.resize(earlier, len(self.levels)), posinf=0.0)
        self.change = np.maximum(self._step, _EARLIER_CHANGE * earlier)
        self.roots = self.best.density_roots()
        self.tails = np.max(self._tails_by_mode(), axis=0)
        if self._fence_height:
            self._weigh_fence()
        self.stage += 1

    def _sizes(self) -> list[int]:
        return [basis.size for basis in self.bases]

    def _weigh_fence(self) -> None:
        """What the fence has done to the levels counts against them, and it is lowered if that is too much."""
        wanted = self.best.taking(slice(self.count))
        error = _FENCE_ERROR * wanted.diagonalised(fence(self.problem, self._sizes(), self._fence_height))[0][-1]
        self.tails = np.maximum(self.tails, error)
        if error > CONVERGED / 2:
            self._fence_height /= _SHARPENING

    def carry(self, block: int) -> None:
        """Give up the states beyond so many."""
        self.block, self._sweeper.states = block, self.states.taking(slice(block))

    def _tails_by_mode(self) -> list[Array]:
        return [basis.tail((np.abs(root) ** 2).sum(axis=2)) for basis, root in zip(self.bases, self.roots)]

    def _grow_bases(self) -> None:
        for basis, tails in zip(self.bases, self._tails_by_mode()):
            basis.grow(max(2, basis.size // 3) if tails[: self.count].max() > _LARGE_TAIL else 1)
        self.functions = [basis.functions for basis in self.bases]
        self._sweeper.states = self.states.in_bases([np.eye(basis.size) for basis in self.bases])

    def _cut(self, operators: list[Array]) -> list[Array]:
        """The operator that the sweep works with."""
        is_single = (
            self.next_cost().seconds > _SINGLE_PRECISION_FROM and abs(self.levels).max() < _SINGLE_PRECISION_UP_TO
        )
        if is_single or max(self.problem.mpo.bonds) > _OPERATOR_CUT_FROM:
            populations = [
                np.resize(np.pad((np.abs(root) ** 2).sum(axis=2).mean(axis=0), (0, basis.size)), basis.size)
                for basis, root in zip(self.bases, self.roots)
            ]
            cutoff = _FIRST_OPERATOR_CUTOFF / _SHARPENING**self.stage
            operators = with_smaller_bonds(operators, [p + _LEAST_POPULATION for p in populations], cutoff)
        if self._fence_height:
            operators = added_cores(operators, fence(self.problem, self._sizes(), self._fence_height))
        self._operator_bonds = [core.shape[3] for core in operators[:-1]]
        dtype = np.result_type(self.states.centre, *{core.dtype for core in operators})
        if is_single and max(np.ptp(basis.excitations) for basis in self.bases) < _LARGEST_SINGLE_EXCITATION:
            dtype = np.dtype(np.complex64 if dtype.kind == "c" else np.float32)
        return [core.astype(dtype) for core in operators]
