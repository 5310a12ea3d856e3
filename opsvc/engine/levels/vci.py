"""Vibrational configuration interaction (VCI): the levels among the products of one well's modals.

The products have at most q quanta in all. That limit keeps them out of the corners of the grid, where a force field has
its holes, so the method works where no grid is safe. q rises until the levels settle. If a hole comes within reach
first, the last q before that stands, and the levels are as uncertain as its change says.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import count as counting
from itertools import islice

import numpy as np

from opsvc.base import progress
from opsvc.base.limits import Cost
from opsvc.engine.accuracy.differences import energy_spread
from opsvc.engine.levels.contracted import contracted_cores, refuse_shared_walls, with_smaller_bonds
from opsvc.engine.levels.davidson import davidson, hermitian_part
from opsvc.engine.levels.landscape import ChainProblem, Landscape
from opsvc.engine.levels.quanta_space import QuantaSpace, space_cost, state_counts
from opsvc.engine.levels.solution import CONVERGED, SETTLED, LeadingProduct, Solution, density_root, with_spares
from opsvc.engine.states.modals import Well
from opsvc.operators.matrices import Array

DENSE_STATES = 700  # up to here the matrix is diagonalised, which misses no level
_USUAL_EXTRA_QUANTA = 8  # beyond a level's own, to converge it
_LEAST_EXTRA_QUANTA = 2
_MOST_QUANTA = 60
_TYPICAL_STEPS, _MOST_STEPS = 10, 60  # of Davidson's method
_LEVEL_RESOLUTION = 0.02 * CONVERGED  # to which each q is solved
_BOND_TOLERANCE = 1e-3 * CONVERGED  # Schmidt values of the operator that move no level
_POPULATION_RATIO = 0.3  # from one quantum to the next, in judging those
_SINGLE_PRECISION_FROM = 2e8  # bytes
_SINGLE_PRECISION_UP_TO = 0.3  # hartree of excitation, at which its rounding is 0.005 cm⁻¹
_INTRUDING_WEIGHT = 0.4  # on the last two shells of quanta: such a state comes from a hole
_PATIENCE = 4  # quanta beyond the smallest change, after which growing changes end the calculation
_EARLIER_CHANGE = 1 / 3  # of the change before the last counts, since parity can make every other one zero


class WellSpace:
    """The operator, less the lowest well's energy, on the products of a well's ladders with at most `most` quanta."""

    def __init__(self, problem: ChainProblem, well: Well, most: int, *, single_precision: bool = False) -> None:
        self.well, quanta = well, ladder_quanta(well, most)
        self.space = QuantaSpace(quanta, most)
        ladders = [modals.ladder[: len(of_mode)] for modals, of_mode in zip(well.modals, quanta)]
        self.functions = [modals.states[:, ladder] for modals, ladder in zip(well.modals, ladders)]
        self.quanta: Array = np.sum([of_mode[steps] for of_mode, steps in zip(quanta, self.space.steps.T)], axis=0)
        by_mode = zip(well.modals, ladders, self.space.steps.T)
        self.excitations: Array = np.sum(
            [modals.excitations[ladder][steps] for modals, ladder, steps in by_mode], axis=0
        )
        populations = [_POPULATION_RATIO**of_mode + 1e-6 for of_mode in quanta]
        cores = with_smaller_bonds(contracted_cores(problem, self.functions), populations, _BOND_TOLERANCE)
        self.dtype = np.result_type(*{core.dtype for core in cores})
        is_single = single_precision and self.excitations.max() < _SINGLE_PRECISION_UP_TO
        stored = {"f": np.float32, "c": np.complex64}[self.dtype.kind] if is_single else self.dtype
        self.apply: Callable[[Array], Array] = self.space.operator([core.astype(stored) for core in cores])

    def all_levels(self) -> tuple[Array, Array]:
        """The energies, and the vectors as rows."""
        energies, vectors = np.linalg.eigh(hermitian_part(self.apply(np.eye(self.space.size)).T))
        return energies, vectors.T

    def lowest_levels(self, start: Array, wanted: int) -> tuple[Array, Array]:
        """As many as there are start vectors. The first `wanted` of them are resolved."""
        block = len(start)
        lowest_new = np.argsort(np.where(start.any(axis=0), np.inf, self.excitations))[:block]
        gap = max(float(np.sort(self.excitations)[min(block, self.space.size - 1)]) / 4, CONVERGED)
        directions = np.zeros((block + 1, self.space.size), dtype=self.dtype)
        directions[np.arange(block), lowest_new] = 1
        directions[-1] = np.random.default_rng(0).normal(size=self.space.size) / (self.excitations.clip(0) + gap) ** 2

        def precondition(residuals: Array, above_lowest: Array) -> Array:
            return np.asarray(residuals / ((self.excitations - above_lowest[:, None]).clip(0) + gap))

        tolerance = np.sqrt(_LEVEL_RESOLUTION * gap)  # a level's error is of second order in the residual
        iteration = davidson(self.apply, precondition, np.vstack([start, directions]), block, tolerance)
        for ritz in islice(iteration, _MOST_STEPS):
            is_higher = ritz.levels - ritz.residuals**2 / gap - ritz.residuals > ritz.levels[:wanted][-1]
            if (is_higher | (ritz.residuals <= tolerance)).all():
                break
        return ritz.levels, ritz.vectors


def ladder_quanta(well: Well, most: int) -> list[Array]:
    return [modals.ladder_quanta[modals.ladder_quanta <= most] for modals in well.modals]


def most_quanta_within(well: Well, states: float) -> int:
    """The largest q with no more than so many products; 0 if even the single excitations are more."""
    counts = state_counts(ladder_quanta(well, _MOST_QUANTA), _MOST_QUANTA)
    return int(np.flatnonzero((np.cumsum(counts) <= states) & (counts > 0))[-1])


def _wanted_quanta(landscape: Landscape) -> int:
    return max(int(product.steps.sum()) for product in landscape.products)


def _stage_cost(landscape: Landscape, most: int) -> Cost:
    bond, vectors = max(landscape.mpo.bonds, default=1), _TYPICAL_STEPS * with_spares(landscape.count)
    cost = space_cost(ladder_quanta(landscape.wells[0], most), most, bond, vectors)
    return Cost(cost.seconds / 2, cost.memory / 2) if cost.memory > _SINGLE_PRECISION_FROM else cost


def vci_cost(landscape: Landscape) -> Cost:
    cost = _stage_cost(landscape, min(_wanted_quanta(landscape) + _USUAL_EXTRA_QUANTA, _MOST_QUANTA))
    return Cost(2 * cost.seconds, cost.memory)


@dataclass(frozen=True, eq=False)
class _Stage:
    space: QuantaSpace
    functions: list[Array]
    levels: Array
    vectors: Array
    unreached: float  # about what the couplings of the well's state to products with more quanta would add


def _stages(landscape: Landscape, allowed: Cost) -> Iterator[_Stage]:
    """With one more quantum each, until the work is used up or a state of a hole intrudes."""
    well, count, block = landscape.wells[0], landscape.count, with_spares(landscape.count)
    wanted, spread = _wanted_quanta(landscape), energy_spread(landscape.operator, well.state)
    first = min(max(wanted, 1), max(most_quanta_within(well, DENSE_STATES), 1))
    previous, spent = None, 0.0
    for most in counting(first):
        cost = _stage_cost(landscape, most)
        spent += cost.seconds
        if previous is None:
            cost.check("VCI", "Fewer levels would reduce it.")
        elif spent > allowed.seconds or cost.memory > allowed.memory or most > max(_MOST_QUANTA, 2 * wanted):
            return
        cost.check_share()
        progress.report(f"VCI with {most} quanta", min(spent / allowed.seconds, 1.0))
        basis = WellSpace(landscape.along(), well, most, single_precision=cost.memory > _SINGLE_PRECISION_FROM / 2)
        if previous is None or basis.space.size <= DENSE_STATES or len(previous.levels) < block:
            levels, vectors = (part[:block] for part in basis.all_levels())
        else:
            levels, vectors = basis.lowest_levels(basis.space.holding(previous.vectors, previous.space), count)
        outer_weights = (np.abs(vectors[:count, basis.quanta >= most - 1]) ** 2).sum(axis=1)
        if most > wanted + 2 * _LEAST_EXTRA_QUANTA and outer_weights.max() > _INTRUDING_WEIGHT:
            return
        couplings = basis.apply(np.eye(1, basis.space.size))[0, 1:]
        unreached_square = max(spread**2 * (1 - 1e-5) - float(np.vdot(couplings, couplings).real), 0.0)
        gap = max(float(np.median(basis.excitations[basis.quanta == basis.quanta.max()])), CONVERGED)
        previous = _Stage(basis.space, basis.functions, levels, vectors, unreached_square / gap)
        del basis  # its matrices, before the next are built
        yield previous


def vci_levels(landscape: Landscape, allowed: Cost) -> Solution:
    refuse_shared_walls(landscape)
    count, least = landscape.count, _wanted_quanta(landscape) + _LEAST_EXTRA_QUANTA
    # Before there is a change to go by, a level is as uncertain as the mean field's range of them.
    levels = np.array([product.energy for product in landscape.products]) - landscape.wells[0].energy
    change = np.full(len(levels), max(levels[-1], 10 * CONVERGED))
    best: tuple[_Stage, Array] | None = None
    for stage in _stages(landscape, allowed):
        new_levels = stage.levels[:count]
        earlier_change = np.resize(change, len(new_levels))
        change, levels = np.abs(new_levels - np.resize(levels, len(new_levels))), new_levels
        convergence = np.maximum(change, _EARLIER_CHANGE * earlier_change) + stage.unreached
        if best is None or stage.space.most <= least or convergence.max() < best[1].max():
            best = stage, convergence
        is_diverging = stage.space.most >= best[0].space.most + _PATIENCE and convergence.max() > 2 * best[1].max()
        if is_diverging or (stage.space.most >= least and convergence.max() <= SETTLED):
            break
    assert best is not None
    return _solution(landscape, *best)


def _solution(landscape: Landscape, stage: _Stage, convergence: Array) -> Solution:
    well, vectors, steps = landscape.wells[0], stage.vectors[: landscape.count], stage.space.steps
    roots = [
        functions @ density_root(_by_modal(vectors, steps, mode, functions.shape[1]))
        for mode, functions in enumerate(stage.functions)
    ]
    leading = []
    for weights in np.abs(vectors) ** 2:
        quanta, weight = steps[np.argmax(weights)].astype(int), float(weights.max())
        for mode, functions in enumerate(stage.functions):
            if well.modals[mode].axis.mode.kind == "electronic":
                on_states = np.abs(functions[:, quanta[mode]]) ** 2
                quanta[mode], weight = np.argmax(on_states), weight * on_states.max()
        leading.append(LeadingProduct(well, quanta, weight))
    method = f"VCI in the {stage.space.size:,} mean-field product states of at most {stage.space.most} quanta"
    # It knows one well only.
    missing_above = min([landscape.missing_above, *(other.energy for other in landscape.wells[1:])])
    return Solution(stage.levels[: len(vectors)] + well.energy, convergence, method, roots, leading, missing_above)


def _by_modal(vectors: Array, steps: Array, mode: int, size: int) -> Array:
    """The amplitudes as [level, modal of this mode, product of the others]."""
    others = np.ascontiguousarray(steps).copy()
    others[:, mode] = 0
    column = np.unique(others.view(f"V{others.shape[1] * others.itemsize}").ravel(), return_inverse=True)[1]
    amplitudes = np.zeros((len(vectors), size, column.max() + 1), dtype=vectors.dtype)
    amplitudes[:, steps[:, mode], column] = vectors
    return amplitudes
