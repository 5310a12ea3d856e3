"""The lowest levels by the density-matrix renormalisation group (DMRG).

All levels are found together, as matrix product states in a few functions a mode. `starts.py` chooses the first states,
and each stage of `stages.py` enlarges their bonds and bases. This module says when to stop: once
the levels have settled, the work is used up, or a level has fallen into a hole.

Until `_solution`, energies are counted from the lowest well's, and the modes stand in the order of the chain.
"""

from __future__ import annotations

from contextlib import suppress

import numpy as np

from opsvc.base.limits import Cost
from opsvc.base.notes import Notes
from opsvc.engine import layout
from opsvc.engine.information import on_threads
from opsvc.engine.layout.cuts import chain_cut
from opsvc.engine.levels.contracted import refuse_shared_walls
from opsvc.engine.levels.doubts import lies_in_a_hole
from opsvc.engine.levels.landscape import Landscape
from opsvc.engine.levels.solution import SETTLED, LeadingProduct, Solution, heaviest, naming_states, with_spares
from opsvc.engine.levels.stages import Calculation, stage_settings, sweep_cost
from opsvc.engine.levels.starts import start_of
from opsvc.engine.states.modals import Well
from opsvc.errors import LimitError
from opsvc.operators.matrices import Array
from opsvc.operators.sop import SOP

_LEAST_STAGES, _TYPICAL_STAGES, _MOST_STAGES = 3, 4, 12
_TYPICAL_FUNCTIONS, _FIRST_FUNCTIONS = 8, 4  # a mode, in a typical last stage and in the first
_ALL_STAGES_OVER_LAST = 2  # in seconds
_FOLLOWING_STAGES = 2  # that each well takes at least
_REORDERED_CHAINS = range(8, 100)  # modes: a shorter chain gains little, and a longer one takes long to order
_WORTH_REORDERING = 0.8  # of the coupling across the bonds in the operator's own order
_TOLERANCE_OVER_RANGE = 1e-3  # of the wanted levels
_LEAST_TOLERANCE = 1e-2 * SETTLED
_FOLLOWING_SHARE = 0.5  # of the work allowed
_FALL_OVER_CHANGE = 10.0  # a spare level is given up once so many times its last change would not bring it down
_FEWER = "Fewer levels, or an MPO that is cut with --weight and --max-bond, would reduce it."


def dmrg_cost(landscape: Landscape) -> Cost:
    """Of a typical calculation, to choose a solver by."""
    block = with_spares(landscape.count)
    settings = stage_settings(_TYPICAL_STAGES - 1, block)
    sizes = [min(mode.size, _TYPICAL_FUNCTIONS) for mode in landscape.operator.modes]
    bonds = [settings.most_bond] * (len(sizes) - 1)
    last_stage = sweep_cost(landscape.mpo.bonds, sizes, bonds, block, settings)
    return Cost(_ALL_STAGES_OVER_LAST * last_stage.seconds, last_stage.memory)


def _chain_order(landscape: Landscape) -> list[int]:
    """That of the layout, if it keeps clearly less of the coupling across the bonds. It changes no level."""
    operator = landscape.operator
    as_given = list(range(len(operator.modes)))
    if isinstance(operator, SOP) and len(as_given) in _REORDERED_CHAINS:
        with suppress(LimitError):
            couplings = layout.couplings(operator, None, on_threads, Notes())
            order = layout.order_by(couplings, ())
            if chain_cut(couplings.smi, order) < _WORTH_REORDERING * chain_cut(couplings.smi, as_given):
                return order
    return as_given


def _tolerance(landscape: Landscape) -> float:
    """The change at which to stop. Rotational levels may lie closer together than the usual one."""
    wanted_range = landscape.top - landscape.wells[0].energy
    if not wanted_range:
        return SETTLED
    return float(np.clip(_TOLERANCE_OVER_RANGE * wanted_range, _LEAST_TOLERANCE, SETTLED))


def _convergence(calculation: Calculation) -> Array:
    """[level]: the largest of its last change, its tails, and how far below it a spare level may yet fall."""
    count, levels, change = calculation.count, calculation.levels, calculation.change
    lowest_spare = (levels - change)[count:].min(initial=np.inf)
    return np.asarray(np.max([change, calculation.tails, levels - lowest_spare], axis=0)[:count])


def _check_first_stage(landscape: Landscape) -> None:
    """Refuse a hopeless calculation before its start is built."""
    block, mode_count = with_spares(landscape.count), len(landscape.operator.modes)
    sizes, bonds = [_FIRST_FUNCTIONS] * mode_count, [block] * (mode_count - 1)
    cost = sweep_cost(landscape.mpo.bonds, sizes, bonds, block, stage_settings(0, block))
    Cost(_FOLLOWING_STAGES * len(landscape.wells) * cost.seconds, cost.memory).check("DMRG", _FEWER)


def _give_up_high_spares(calculation: Calculation) -> None:
    levels, count = calculation.levels, calculation.count
    may_come_down = levels - _FALL_OVER_CHANGE * calculation.change <= levels[:count][-1]
    last_kept = int(np.flatnonzero(may_come_down)[-1])
    calculation.carry(max(count, last_kept + 1))


def _has_fallen(landscape: Landscape, solution: Solution) -> bool:
    return landscape.has_well and bool(lies_in_a_hole(landscape, solution.levels, solution.density_roots).any())


def dmrg_levels(landscape: Landscape, allowed: Cost) -> Solution:
    """The first solution takes two stages, which are made even if they cost more than is `allowed`."""
    refuse_shared_walls(landscape)
    _check_first_stage(landscape)
    order = _chain_order(landscape)
    problem = landscape.along(order)
    start = start_of(problem, _FOLLOWING_SHARE * allowed.seconds)
    block = min(with_spares(landscape.count), start.states.count)
    calculation = Calculation(problem, start.bases, start.states, block, follows=False)

    solutions: list[Solution] = []
    spent = start.seconds
    while calculation.stage < _MOST_STAGES:
        cost = calculation.next_cost()
        spent += cost.seconds
        if not solutions:
            cost.check("DMRG", _FEWER)
        elif spent > allowed.seconds or cost.memory > allowed.memory:
            break
        cost.check_share()

        calculation.advance("DMRG")
        if calculation.stage == 1:  # there is no change to judge by yet
            continue
        solution = _solution(landscape, order, calculation, start.missing_above)
        if _has_fallen(landscape, solution):
            # The last one in the well stands. But a single one says little, as it may be on its way out.
            return solutions[-1] if len(solutions) > 1 else solution
        solutions.append(solution)
        if calculation.stage >= _LEAST_STAGES:
            if solution.convergence.max() <= _tolerance(landscape):
                break
            _give_up_high_spares(calculation)
    return solutions[-1]


def _leading_products(well: Well, order: list[int], calculation: Calculation) -> list[LeadingProduct]:
    """For each level its largest product in this well, with the modes back in the operator's order."""
    names, places = naming_states(well), np.argsort(order)
    overlaps = [names[mode].conj().T @ functions for mode, functions in zip(order, calculation.functions)]
    products = (calculation.best.leading_product(level, overlaps) for level in range(calculation.count))
    return [LeadingProduct(well, quanta[places], weight) for quanta, weight in products]


def _solution(landscape: Landscape, order: list[int], calculation: Calculation, missing_above: float) -> Solution:
    """The present stage's levels, with the operator's own zero of energy and order of modes."""
    count, origin = calculation.count, landscape.wells[0].energy
    by_level = zip(*(_leading_products(well, order, calculation) for well in landscape.wells))
    largest_basis = max(basis.size for basis in calculation.bases)
    correlation = min(calculation.levels[0], 0.0)  # a well that was passed over would gain about as much
    return Solution(
        levels=calculation.levels[:count] + origin,
        convergence=_convergence(calculation),
        method=f"DMRG with bonds of up to {max(calculation.best.bonds)} and up to {largest_basis} functions a mode",
        density_roots=[calculation.functions[place] @ calculation.roots[place][:count] for place in np.argsort(order)],
        leading=[heaviest(products) for products in by_level],
        missing_above=min(missing_above + origin, landscape.missing_above + correlation),
    )
