"""Vibrational configuration interaction (VCI): the levels among the products of one well's modals.

The products have at most q quanta in all. That limit keeps them out of the corners of the grid, where a force field has
its holes, so the method works where no grid is safe. q rises until the levels settle. If a hole comes within reach
first, the last q before that stands, and the levels are as uncertain as its change says.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, islice

import numpy as np

from opsvc.base import progress
from opsvc.base.limits import Cost
from opsvc.engine.accuracy.differences import energy_spread
from opsvc.engine.levels.contracted import contracted_cores, refuse_shared_walls, single_precision, with_smaller_bonds
from opsvc.engine.levels.davidson import davidson, hermitian_part
from opsvc.engine.levels.landscape import ChainProblem, Landscape
from opsvc.engine.levels.quanta_space import QuantaSpace, row_numbers, space_cost, state_counts
from opsvc.engine.levels.solution import CONVERGED, SETTLED, LeadingProduct, Solution, density_root, with_spares
from opsvc.engine.states.modals import Well, most_quanta_of
from opsvc.operators.matrices import Array

DENSE_STATES = 700  # up to here the matrix is diagonalised, which misses no level
_USUAL_EXTRA_QUANTA = 8  # beyond a level's own, to converge it
_LEAST_EXTRA_QUANTA = 2  # before a change is believed
_MOST_QUANTA = 60
_TYPICAL_STEPS, _MOST_STEPS = 10, 60  # of Davidson's method
_LEVEL_RESOLUTION = 0.02 * CONVERGED  # to which each q is solved
_BOND_TOLERANCE = 1e-3 * CONVERGED  # Schmidt values of the operator that move no level
_POPULATION_RATIO = 0.3  # from one quantum to the next, in judging those
_LEAST_POPULATION = 1e-6
_EXCITATION_OVER_GAP = 4  # the first excitation beyond the block, over the preconditioner's gap
_ALL_STAGES_OVER_LAST = 2  # in seconds
_SINGLE_PRECISION_FROM = 2e8  # bytes
_SINGLE_PRECISION_UP_TO = 0.3  # hartree of excitation, at which its rounding is 0.005 cm⁻¹
_INTRUDING_WEIGHT = 0.4  # on the last two shells of quanta: such a state comes from a hole
_PATIENCE = 4  # quanta beyond the smallest change, after which growing changes end the calculation
_DIVERGING = 2  # times the smallest change
_LEAST_FIRST_CHANGE = 10 * CONVERGED
_SPREAD_ROUNDING = 1e-5  # of its square
_EARLIER_CHANGE = 1 / 3  # of the change before the last counts, since parity can make every other one zero


class VciHamiltonian:
    """The operator, less the lowest well's energy, on the products of a well's ladders with `most_quanta` or fewer.

    `functions[mode]` are the modals [point, step]. `quanta` and `excitations` are [product], the latter in the mean
    field. `apply` gives H·v for vectors [n, product].
    """

    def __init__(self, problem: ChainProblem, well: Well, most_quanta: int, *, saves_memory: bool = False) -> None:
        quanta = ladder_quanta(well, most_quanta)
        ladders = [modals.ladder[: len(of_mode)] for modals, of_mode in zip(well.modals, quanta)]
        self.space = QuantaSpace.complete(quanta, most_quanta)
        self.functions = [modals.states[:, ladder] for modals, ladder in zip(well.modals, ladders)]
        self.quanta = self.space.summed(quanta)
        self.excitations = self.space.summed([m.excitations[ladder] for m, ladder in zip(well.modals, ladders)])

        cores = contracted_cores(problem, self.functions)
        cores = with_smaller_bonds(cores, list(map(populations, quanta)), _BOND_TOLERANCE)
        self.dtype = stored = np.result_type(*{core.dtype for core in cores})
        if saves_memory and self.excitations.max() < _SINGLE_PRECISION_UP_TO:
            stored = single_precision(self.dtype)
        self.apply: Callable[[Array], Array] = self.space.operator([core.astype(stored) for core in cores])

    def all_levels(self) -> tuple[Array, Array]:
        """The energies, and the vectors as rows."""
        energies, vectors = np.linalg.eigh(hermitian_part(self.apply(np.eye(self.space.size)).T))
        return energies, vectors.T

    def lowest_levels(self, start: Array, wanted: int) -> tuple[Array, Array]:
        """As many as there are start vectors. The first `wanted` of them are resolved."""
        block = len(start)
        gap = preconditioner_gap(self.excitations, block)

        def precondition(residuals: Array, above_lowest: Array) -> Array:
            return np.asarray(residuals / ((self.excitations - above_lowest[:, None]).clip(0) + gap))

        tolerance = np.sqrt(_LEVEL_RESOLUTION * gap)  # a level's error is of second order in the residual
        start = np.vstack([start, directions_beside(start, self.excitations, gap, block)])
        for ritz in islice(davidson(self.apply, precondition, start, block, tolerance), _MOST_STEPS):
            stays_above = ritz.levels - ritz.residuals**2 / gap - ritz.residuals > ritz.levels[:wanted][-1]
            if (stays_above | (ritz.residuals <= tolerance)).all():
                break
        return ritz.levels, ritz.vectors

    def outer_weights(self, vectors: Array) -> Array:
        """Each vector's weight on the last two shells of quanta."""
        return np.asarray((np.abs(vectors[:, self.quanta >= self.space.most_quanta - 1]) ** 2).sum(axis=1))

    def unreached_energy(self, spread: float) -> float:
        """About what the couplings of the well's state ψ to products with more quanta would add, in second order.

        `spread` is ‖(H − E)ψ‖ on the whole grid, whose square is the sum of all ψ's squared couplings.
        """
        couplings = self.apply(np.eye(1, self.space.size))[0, 1:]
        reached_square = float(np.vdot(couplings, couplings).real)
        unreached_square = max(spread**2 * (1 - _SPREAD_ROUNDING) - reached_square, 0.0)
        last_shell = float(np.median(self.excitations[self.quanta == self.quanta.max()]))
        return unreached_square / max(last_shell, CONVERGED)


def populations(quanta: Array) -> Array:
    """Those of a mode's modals in a typical low level."""
    return np.asarray(_POPULATION_RATIO**quanta + _LEAST_POPULATION)


def preconditioner_gap(excitations: Array, block: int) -> float:
    beyond_block = float(np.sort(excitations)[min(block, len(excitations) - 1)])
    return max(beyond_block / _EXCITATION_OVER_GAP, CONVERGED)


def directions_beside(start: Array, excitations: Array, gap: float, count: int) -> Array:
    """For levels of a symmetry that the start lacks: the `count` lowest products that it does not touch, and noise."""
    lowest_untouched = np.argsort(np.where(start.any(axis=0), np.inf, excitations))[:count]
    directions = np.zeros((count + 1, len(excitations)), dtype=start.dtype)
    directions[np.arange(count), lowest_untouched] = 1
    directions[-1] = np.random.default_rng(0).normal(size=len(excitations)) / (excitations.clip(0) + gap) ** 2
    return directions


def ladder_quanta(well: Well, most_quanta: int) -> list[Array]:
    """For each mode, the quanta of those steps of its ladder that have no more than so many."""
    return [modals.ladder_quanta[modals.ladder_quanta <= most_quanta] for modals in well.modals]


def most_quanta_within(well: Well, states: float) -> int:
    """The largest q with no more than so many products; 0 if even the single excitations are more."""
    counts = state_counts(ladder_quanta(well, _MOST_QUANTA), _MOST_QUANTA)
    return int(np.flatnonzero((np.cumsum(counts) <= states) & (counts > 0))[-1])


def _stage_cost(landscape: Landscape, most_quanta: int) -> Cost:
    bond = max(landscape.mpo.bonds, default=1)
    vectors = _TYPICAL_STEPS * with_spares(landscape.count)
    cost = space_cost(ladder_quanta(landscape.wells[0], most_quanta), most_quanta, bond, vectors)
    if cost.memory > _SINGLE_PRECISION_FROM:
        return Cost(cost.seconds / 2, cost.memory / 2)
    return cost


def vci_cost(landscape: Landscape) -> Cost:
    """Of a typical calculation, to choose a solver by."""
    most_quanta = min(most_quanta_of(landscape.products) + _USUAL_EXTRA_QUANTA, _MOST_QUANTA)
    last_stage = _stage_cost(landscape, most_quanta)
    return Cost(_ALL_STAGES_OVER_LAST * last_stage.seconds, last_stage.memory)


@dataclass(frozen=True, eq=False)
class _Stage:
    """The result for one q, without the operator's matrices."""

    space: QuantaSpace
    functions: list[Array]
    levels: Array  # above the lowest well's energy
    vectors: Array  # [level, product]
    unreached_energy: float


def _block_of_levels(hamiltonian: VciHamiltonian, previous: _Stage | None, count: int) -> tuple[Array, Array]:
    """The levels with their spares, and their vectors: by iteration, if the last stage gives a start for each."""
    block = with_spares(count)
    if previous is None or hamiltonian.space.size <= DENSE_STATES or len(previous.levels) < block:
        levels, vectors = hamiltonian.all_levels()
        return levels[:block], vectors[:block]
    return hamiltonian.lowest_levels(hamiltonian.space.holding(previous.vectors, previous.space), count)


def _stages(landscape: Landscape, allowed: Cost) -> Iterator[_Stage]:
    """With one more quantum each, until the work is used up or a state of a hole intrudes."""
    well, count = landscape.wells[0], landscape.count
    spread = energy_spread(landscape.operator, well.state)
    wanted_quanta = most_quanta_of(landscape.products)
    first_quanta = max(min(wanted_quanta, most_quanta_within(well, DENSE_STATES)), 1)
    last_quanta = max(_MOST_QUANTA, 2 * wanted_quanta)
    stage, spent = None, 0.0
    for most_quanta in range(first_quanta, last_quanta + 1):
        cost = _stage_cost(landscape, most_quanta)
        spent += cost.seconds
        if stage is None:
            cost.check("VCI", "Fewer levels would reduce it.")
        elif spent > allowed.seconds or cost.memory > allowed.memory:
            return
        cost.check_share()

        progress.report(f"VCI with {most_quanta} quanta", min(spent / allowed.seconds, 1.0))
        saves_memory = cost.memory > _SINGLE_PRECISION_FROM / 2  # the cost of a large stage is halved already
        hamiltonian = VciHamiltonian(landscape.along(), well, most_quanta, saves_memory=saves_memory)
        levels, vectors = _block_of_levels(hamiltonian, stage, count)
        # With few quanta, the wanted levels themselves lie on the outer shells.
        has_room = most_quanta > wanted_quanta + 2 * _LEAST_EXTRA_QUANTA
        if has_room and hamiltonian.outer_weights(vectors[:count]).max() > _INTRUDING_WEIGHT:
            return
        stage = _Stage(hamiltonian.space, hamiltonian.functions, levels, vectors, hamiltonian.unreached_energy(spread))
        del hamiltonian  # its matrices, before the next are built
        yield stage


def _with_convergence(landscape: Landscape, stages: Iterator[_Stage]) -> Iterator[tuple[_Stage, Array]]:
    """Each stage, with how uncertain its levels are. The first stages may hold fewer levels than later ones."""
    # Before there is a change to go by, a level is as uncertain as the mean field's range of them.
    levels = np.array([product.energy for product in landscape.products]) - landscape.wells[0].energy
    change = np.full(len(levels), max(levels[-1], _LEAST_FIRST_CHANGE))
    for stage in stages:
        earlier_levels, levels = levels, stage.levels[: landscape.count]
        earlier_change = np.resize(change, len(levels))
        change = np.abs(levels - np.resize(earlier_levels, len(levels)))
        yield stage, np.maximum(change, _EARLIER_CHANGE * earlier_change) + stage.unreached_energy


def vci_levels(landscape: Landscape, allowed: Cost) -> Solution:
    """Those of the stage that has converged best, which near a hole is not the last."""
    refuse_shared_walls(landscape)
    least_quanta = most_quanta_of(landscape.products) + _LEAST_EXTRA_QUANTA
    stages = _with_convergence(landscape, _stages(landscape, allowed))
    best, best_convergence = first = next(stages)
    for stage, convergence in chain([first], stages):
        quanta, worst = stage.space.most_quanta, convergence.max()
        if quanta <= least_quanta or worst < best_convergence.max():
            best, best_convergence = stage, convergence
        has_settled = quanta >= least_quanta and worst <= SETTLED
        is_diverging = quanta >= best.space.most_quanta + _PATIENCE and worst > _DIVERGING * best_convergence.max()
        if has_settled or is_diverging:
            break
    return _solution(landscape, best, best_convergence)


def _leading_product(well: Well, stage: _Stage, vector: Array) -> LeadingProduct:
    weights = np.abs(vector) ** 2
    quanta = stage.space.steps[np.argmax(weights)].astype(int)
    weight = float(weights.max())
    for mode, functions in enumerate(stage.functions):
        if well.modals[mode].axis.mode.kind == "electronic":  # named by the operator's state, and not by its modal
            on_states = np.abs(functions[:, quanta[mode]]) ** 2
            quanta[mode] = np.argmax(on_states)
            weight *= on_states.max()
    return LeadingProduct(well, quanta, weight)


def _solution(landscape: Landscape, stage: _Stage, convergence: Array) -> Solution:
    well, vectors = landscape.wells[0], stage.vectors[: landscape.count]
    roots = density_roots(vectors, stage.space, stage.functions)
    leading = [_leading_product(well, stage, vector) for vector in vectors]
    method = f"VCI in the {stage.space.size:,} mean-field product states of at most {stage.space.most_quanta} quanta"
    # It knows one well only.
    missing_above = min([landscape.missing_above, *(other.energy for other in landscape.wells[1:])])
    return Solution(stage.levels[: len(vectors)] + well.energy, convergence, method, roots, leading, missing_above)


def density_roots(vectors: Array, space: QuantaSpace, functions: Sequence[Array]) -> list[Array]:
    """As a `Solution` has them, given each mode's modals [point, step]."""
    return [
        of_mode @ density_root(_by_modal(vectors, space.steps, mode, of_mode.shape[1]))
        for mode, of_mode in enumerate(functions)
    ]


def _by_modal(vectors: Array, steps: Array, mode: int, size: int) -> Array:
    """The amplitudes as [level, modal of this mode, product of the others]."""
    others = steps.copy()
    others[:, mode] = 0
    column = row_numbers(others)
    amplitudes = np.zeros((len(vectors), size, column.max() + 1), dtype=vectors.dtype)
    amplitudes[:, steps[:, mode], column] = vectors
    return amplitudes
