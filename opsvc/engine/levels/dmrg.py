"""The lowest levels by the density-matrix renormalisation group (DMRG).

All levels are found together, as matrix product states in a few functions a mode. `starts.py` chooses the first states,
and each stage of `stages.py` enlarges their bonds and bases. This module says when to stop.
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
from opsvc.engine.levels.solution import SETTLED, LeadingProduct, Solution, naming_states, with_spares
from opsvc.engine.levels.stages import Calculation, stage_settings, sweep_cost
from opsvc.engine.levels.starts import start_of
from opsvc.errors import LimitError
from opsvc.operators.matrices import Array
from opsvc.operators.sop import SOP

_LEAST_STAGES, _TYPICAL_STAGES, _MOST_STAGES = 3, 4, 12
_TYPICAL_FUNCTIONS = 8
_REORDERED_CHAINS = range(8, 100)  # modes: a shorter chain gains little, and a longer one takes long to order
_WORTH_REORDERING = 0.8
_FOLLOWING_SHARE = 0.5  # of the work allowed
_FALL_OVER_CHANGE = 10.0  # a spare level is given up once so many times its last change would not bring it down
_FEWER = "Fewer levels, or an MPO that is cut with --weight and --max-bond, would reduce it."


def dmrg_cost(landscape: Landscape) -> Cost:
    states = with_spares(landscape.count)
    sizes = [min(mode.size, _TYPICAL_FUNCTIONS) for mode in landscape.operator.modes]
    settings = stage_settings(_TYPICAL_STAGES - 1, states)
    last = sweep_cost(landscape.mpo.bonds, sizes, [settings.most_bond] * (len(sizes) - 1), states, settings)
    return Cost(2 * last.seconds, last.memory)


def _order(landscape: Landscape) -> list[int]:
    """That of the layout, if it keeps clearly less of the coupling across the bonds. It changes no level."""
    operator, own = landscape.operator, list(range(len(landscape.operator.modes)))
    if isinstance(operator, SOP) and len(own) in _REORDERED_CHAINS:
        with suppress(LimitError):
            couplings = layout.couplings(operator, None, on_threads, Notes())
            order = layout.order_by(couplings, ())
            if chain_cut(couplings.smi, order) < _WORTH_REORDERING * chain_cut(couplings.smi, own):
                return order
    return own


def _tolerance(landscape: Landscape) -> float:
    """Rotational levels may lie closer together than the usual one."""
    window = landscape.top - landscape.wells[0].energy
    return float(np.clip(1e-3 * window, 1e-2 * SETTLED, SETTLED)) if window else SETTLED


def _convergence(calculation: Calculation) -> Array:
    """A spare level that is still falling may end below those that are asked for."""
    count, levels, change = calculation.count, calculation.levels, calculation.change
    lowest_spare = (levels - change)[count:].min(initial=np.inf)
    return np.asarray(np.max([change, calculation.tails, levels - lowest_spare], axis=0)[:count])


def _check_first_stage(landscape: Landscape) -> None:
    block, count = with_spares(landscape.count), len(landscape.operator.modes)
    sizes, bonds = [_TYPICAL_FUNCTIONS // 2] * count, [block] * (count - 1)
    cost = sweep_cost(landscape.mpo.bonds, sizes, bonds, block, stage_settings(0, block))
    Cost(2 * len(landscape.wells) * cost.seconds, cost.memory).check("DMRG", _FEWER)


def _give_up_high_spares(calculation: Calculation) -> None:
    levels, count = calculation.levels, calculation.count
    may_come_down = levels - _FALL_OVER_CHANGE * calculation.change <= levels[:count][-1]
    calculation.carry(max(count, int(np.flatnonzero(may_come_down)[-1]) + 1))


def dmrg_levels(landscape: Landscape, allowed: Cost) -> Solution:
    refuse_shared_walls(landscape)
    _check_first_stage(landscape)
    order = _order(landscape)
    problem = landscape.along(order)
    start = start_of(problem, _FOLLOWING_SHARE * allowed.seconds)
    block = min(with_spares(landscape.count), len(start.states.centre))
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
        if landscape.has_well and lies_in_a_hole(landscape, solution.levels, solution.density_roots).any():
            # A first stage in the well says little, as it may be on its way out.
            return solutions[-1] if len(solutions) > 1 else solution
        solutions.append(solution)
        if calculation.stage >= _LEAST_STAGES:
            if solution.convergence.max() <= _tolerance(landscape):
                break
            _give_up_high_spares(calculation)
    return solutions[-1]


def _solution(landscape: Landscape, order: list[int], calculation: Calculation, missing_above: float) -> Solution:
    count, places, origin = calculation.count, np.argsort(order), landscape.wells[0].energy
    candidates: list[list[LeadingProduct]] = []
    for well in landscape.wells:
        names = naming_states(well)
        overlaps = [names[mode].conj().T @ functions for mode, functions in zip(order, calculation.functions)]
        products = (calculation.best.leading_product(level, overlaps) for level in range(count))
        candidates.append([LeadingProduct(well, quanta[places], weight) for quanta, weight in products])
    largest_basis = max(basis.size for basis in calculation.bases)
    correlation = min(calculation.levels[0], 0.0)  # a well that was passed over would gain about as much
    return Solution(
        calculation.levels[:count] + origin,
        _convergence(calculation),
        f"DMRG with bonds of up to {max(calculation.best.bonds)} and up to {largest_basis} functions a mode",
        [calculation.functions[place] @ calculation.roots[place][:count] for place in places],
        [max(of_level, key=lambda product: product.weight) for of_level in zip(*candidates)],
        min(missing_above + origin, landscape.missing_above + correlation),
    )
