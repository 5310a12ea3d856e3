"""One DMRG calculation, in stages. Each is a sweep there and back with larger bonds and bases than the last.

A stage takes four steps:

1. Each mode's basis gains functions, and many if its last ones hold much energy.
2. The operator is made cheaper for the sweep, and is fenced off from holes (`contracted.fence`).
3. The sweep (`sweeping.py`) gives states at each mode, of which the best are taken.
4. The whole operator is diagonalised among those, so the levels are upper bounds whatever step 2 has left out.

Example. Five levels are carried as a block of nine. The stages then keep up to 14, 21, 32, … Schmidt values a bond,
of those above 2.0e-3, 6.7e-4, 2.2e-4, …
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from opsvc.base import progress
from opsvc.base.limits import Cost
from opsvc.engine.levels.block_state import BlockState
from opsvc.engine.levels.contracted import (
    GrowingBasis,
    added_cores,
    contracted_cores,
    fence,
    single_precision,
    with_smaller_bonds,
)
from opsvc.engine.levels.landscape import ChainProblem
from opsvc.engine.levels.solution import COMPLEX_BYTES, CONVERGED, populations_of
from opsvc.engine.levels.sweeping import Sweeper, SweepSettings, Visit
from opsvc.engine.states.axis import Axis
from opsvc.operators.matrices import Array

FIRST_CUTOFF = 2e-3  # the smallest Schmidt value of the states that the first stage keeps
_SHARPENING = 3.0  # by which the cutoffs of the states and of the operator fall at each stage
_FIRST_BOND, _BOND_GROWTH = 12, 1.5
_MOST_OVER_LEAST_BOND = 4
_BOND_OVER_NEW_STATES, _LEAST_NEW_STATES = 5, 4  # that a bond gains from the residuals
_EXPLORING_STAGES = 2
_EARLY_DAVIDSON_STEPS, _LATE_DAVIDSON_STEPS = 3, 2
_SPARE_WEIGHT = 0.2  # of the amplitudes of the states beyond those asked for, when a bond is cut
_EARLIER_CHANGE = 1 / 30  # of the change before the last counts, since two stages may agree by chance
_LARGE_TAIL = 0.1 * CONVERGED  # a mode whose last two functions hold more energy than this gets many more
_BASIS_OVER_LARGE_GAIN, _LEAST_LARGE_GAIN = 3, 2  # which is a third more, and at least two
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
_SUBSPACE_PRODUCTS = 40  # of Davidson's method, for each element of a vector and each state of the block
_CUTTING_PRODUCTS = 30  # times N³, to diagonalise a bond's density matrix
_DAVIDSON_VECTORS = 16  # that are held for each state of the block


def first_bond(block: int) -> int:
    return max(_FIRST_BOND, round(_BOND_GROWTH * block))


def stage_settings(stage: int, block: int, *, follows: bool = False) -> SweepSettings:
    most_bond = round(first_bond(block) * _BOND_GROWTH**stage)
    return SweepSettings(
        cutoff=FIRST_CUTOFF / _SHARPENING**stage,
        least_bond=max(block, most_bond // _MOST_OVER_LEAST_BOND),
        most_bond=most_bond,
        new_states=max(_LEAST_NEW_STATES, most_bond // _BOND_OVER_NEW_STATES),
        davidson_steps=_EARLY_DAVIDSON_STEPS if stage < _EXPLORING_STAGES else _LATE_DAVIDSON_STEPS,
        follows=follows,
    )


def _grown_bonds(sizes: Sequence[int], bonds: Sequence[int], settings: SweepSettings) -> list[float]:
    """What the states' bonds are expected to be after a sweep, with a 1 at both ends."""
    grown = [1.0]
    for size, bond in zip(sizes, bonds):
        expected = max(_BOND_GROWTH * bond, settings.least_bond + settings.new_states)
        grown.append(min(grown[-1] * size, expected, settings.most_bond + settings.new_states))
    return [*grown, 1.0]


def sweep_cost(
    operator_bonds: Sequence[int], sizes: Sequence[int], bonds: Sequence[int], block: int, settings: SweepSettings
) -> Cost:
    """Of a sweep there and back over modes with so many functions, in which the states' `bonds` may grow."""
    # H is applied in each step, and to the start, the residuals and the environment.
    applications = (settings.davidson_steps + 2) * block + 2
    by_site = zip(sizes, pairwise(_grown_bonds(sizes, bonds, settings)), pairwise([1, *operator_bonds, 1]))
    seconds, stored, working = 0.0, 0.0, 0.0
    for size, (left, right), (left_channels, right_channels) in by_site:
        elements = left * size * right
        # The left environment, the operator's core and the right environment, in turn.
        per_element = left * left_channels + left_channels * size * right_channels + right_channels * right
        products = elements * (per_element + _SUBSPACE_PRODUCTS * block)
        cutting = _CUTTING_PRODUCTS * (max(left, right) * size) ** 3
        seconds += 2 * (_SITE_SECONDS + _PRODUCT_SECONDS * (products * applications + cutting))
        # The operator's core and an environment, each twice.
        stored += 2 * left_channels * right_channels * size**2 + 2 * left_channels * left**2
        working = max(working, elements * (2 * max(left_channels, right_channels) + _DAVIDSON_VECTORS * block))
    return Cost(seconds, COMPLEX_BYTES * (stored + working))


def _exciter(axis: Axis, functions: Array) -> Array:
    """Takes a state to its neighbours: the coordinate, or on a discrete mode a matrix with no symmetry."""
    points, size = functions.shape
    if not axis.is_continuous:
        return np.random.default_rng(0).normal(size=(size, size))
    angle = np.linspace(0, 2 * np.pi, points, endpoint=False)
    # The cosine is shifted by a radian, to be neither even nor odd about any point of symmetry.
    coordinate = np.cos(angle - 1) if axis.is_periodic else angle - np.pi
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
        self.stage = 0
        self.block = self._first_block = block
        self.count = block if follows else min(problem.count, block)
        self.best = start
        self.functions = [basis.functions for basis in bases]
        self.roots = start.density_roots()
        self.levels = np.full(block, np.inf)
        self.change = np.full(block, np.inf)
        self.tails = np.full(block, np.inf)
        self._last_difference = np.full(block, np.inf)
        self._sweeper = Sweeper(start)
        self._operator_bonds = [min(bond, _OPERATOR_CUT_FROM) for bond in problem.mpo.bonds]
        self._fence_height = 0.0
        if problem.has_hole:
            typical_quantum = float(np.median([abs(modals.quantum) for modals in problem.wells[0].modals]))
            self._fence_height = _FIRST_FENCE_HEIGHT * typical_quantum

    @property
    def states(self) -> BlockState:
        """The present states, with their centre on the first mode."""
        return self._sweeper.states

    def _settings(self) -> SweepSettings:
        return stage_settings(self.stage, self._first_block, follows=self.follows)

    def next_cost(self) -> Cost:
        sizes = [basis.size + 1 for basis in self.bases]  # most bases gain one function
        return sweep_cost(self._operator_bonds, sizes, self.states.bonds, self.block, self._settings())

    def advance(self, title: str) -> None:
        """Make one stage, and report its progress under this title."""
        if self.stage:
            self._grow_bases()
        operators = contracted_cores(self.problem, self.functions)
        swept = self._best_of_a_sweep(self._for_the_sweep(operators), title)
        levels, self.best = swept.in_double_precision().diagonalised(operators)
        self._record(levels)
        self.roots = self.best.density_roots()
        self.tails = np.max(self._tails_by_mode(), axis=0)
        if self._fence_height:
            self._weigh_fence()
        self.stage += 1

    def carry(self, block: int) -> None:
        """Give up the states beyond so many."""
        self.block = block
        self._sweeper.states = self.states.taking(slice(block))

    def _tails_by_mode(self) -> list[Array]:
        return [basis.tail(populations_of(root)) for basis, root in zip(self.bases, self.roots)]

    def _grow_bases(self) -> None:
        for basis, tails in zip(self.bases, self._tails_by_mode()):
            if tails[: self.count].max() > _LARGE_TAIL:
                basis.grow(max(_LEAST_LARGE_GAIN, basis.size // _BASIS_OVER_LARGE_GAIN))
            else:
                basis.grow(1)
        self.functions = [basis.functions for basis in self.bases]
        # The bases are nested, so the states only gain zeros.
        self._sweeper.states = self.states.in_bases([np.eye(basis.size) for basis in self.bases])

    def _for_the_sweep(self, operators: list[Array]) -> list[Array]:
        """The operator with smaller bonds, a fence and in single precision, each where it is called for."""
        is_long = self.next_cost().seconds > _SINGLE_PRECISION_FROM
        wants_single = is_long and abs(self.levels).max() < _SINGLE_PRECISION_UP_TO
        if wants_single or max(self.problem.mpo.bonds) > _OPERATOR_CUT_FROM:
            cutoff = _FIRST_OPERATOR_CUTOFF / _SHARPENING**self.stage
            operators = with_smaller_bonds(operators, self._mean_populations(), cutoff)
        if self._fence_height:
            operators = added_cores(operators, self._fence())
        self._operator_bonds = [core.shape[3] for core in operators[:-1]]
        dtype = np.result_type(self.states.centre, *{core.dtype for core in operators})
        if wants_single and max(np.ptp(basis.excitations) for basis in self.bases) < _LARGEST_SINGLE_EXCITATION:
            dtype = single_precision(dtype)
        return [core.astype(dtype) for core in operators]

    def _mean_populations(self) -> list[Array]:
        """For each mode [function], over all levels. The functions that are new in this stage get the least."""
        populations = []
        for basis, root in zip(self.bases, self.roots):
            of_earlier = populations_of(root).mean(axis=0)
            populations.append(np.pad(of_earlier, (0, basis.size - len(of_earlier))) + _LEAST_POPULATION)
        return populations

    def _exciters(self) -> list[Array]:
        """None unless the sweep is to explore."""
        if self.follows or self.stage >= _EXPLORING_STAGES:
            return []
        by_mode = zip(self.problem.wells[0].modals, self.functions)
        return [_exciter(modals.axis, functions) for modals, functions in by_mode]

    def _best_of_a_sweep(self, operators: list[Array], title: str) -> BlockState:
        """Not the last states: they are best in the middle of the chain, where the centre gives them most freedom."""
        weights = np.where(np.arange(self.block) < self.count, 1.0, _SPARE_WEIGHT)

        def most_levels_then_lowest(visit: Visit) -> tuple[int, Array]:
            return -len(visit.levels), visit.levels @ weights[: len(visit.levels)]

        visits = self._sweeper.there_and_back(operators, weights, self._settings(), self._exciters())
        visits = progress.track(f"{title}, stage {self.stage + 1}", visits, 2 * len(operators))
        return min(visits, key=most_levels_then_lowest).states

    def _record(self, levels: Array) -> None:
        """Take the new levels, and work out their change. Their number may differ from the last stage's."""
        difference = np.abs(np.resize(self.levels, len(levels)) - levels)
        earlier = np.nan_to_num(np.resize(self._last_difference, len(levels)), posinf=0.0)
        self.change = np.maximum(difference, _EARLIER_CHANGE * earlier)
        self.levels, self._last_difference = levels, difference

    def _fence(self) -> list[Array]:
        return fence(self.problem, [basis.size for basis in self.bases], self._fence_height)

    def _weigh_fence(self) -> None:
        """What the fence has done to the levels counts against them, and it is lowered if that is too much."""
        fence_energies, _ = self.best.taking(slice(self.count)).diagonalised(self._fence())
        error = _FENCE_ERROR * fence_energies[-1]
        self.tails = np.maximum(self.tails, error)
        if error > CONVERGED / 2:
            self._fence_height /= _SHARPENING
