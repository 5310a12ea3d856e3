"""The solvers, and the order in which they are tried: by their estimated cost, so that a run repeats exactly."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from opsvc.base import limits
from opsvc.base.limits import Cost
from opsvc.engine.levels import dmrg, vci, whole
from opsvc.engine.levels.landscape import Landscape
from opsvc.engine.levels.solution import Solution

MOST_SECONDS = 150.0  # estimated, at an effort of 1: this is a check on an operator, not a production run
_MOST_MEMORY = 4e9  # bytes, at an effort of 1
_QUICK_SECONDS = 0.5  # no other solver is priced if the dense one takes less
# A solver on the whole space misses nothing and has no basis error, so it is chosen even if it takes this much longer.
_SURENESS_SECONDS = 15.0


@dataclass(frozen=True)
class Solver:
    """One that works on the `whole_space` lists the states of holes too. The others keep to the wells.

    `solve` stops enlarging its basis at the cost that it is allowed.
    """

    name: str
    cost: Callable[[Landscape], Cost]
    solve: Callable[[Landscape, Cost], Solution]
    whole_space: bool


DENSE = Solver("dense", whole.dense_cost, lambda landscape, _: whole.dense_levels(landscape), whole_space=True)
DAVIDSON = Solver(
    "davidson", whole.iterative_cost, lambda landscape, _: whole.iterative_levels(landscape), whole_space=True
)
VCI = Solver("vci", vci.vci_cost, vci.vci_levels, whole_space=False)
DMRG = Solver("dmrg", dmrg.dmrg_cost, dmrg.dmrg_levels, whole_space=False)
SOLVERS = (DENSE, DAVIDSON, VCI, DMRG)


def allowed_cost(effort: float) -> Cost:
    """What a solver may spend. Less effort than 1 saves time, but leaves the memory."""
    budget = limits.budget()
    seconds = min(effort * MOST_SECONDS, budget.seconds)
    memory = min(max(effort, 1) * _MOST_MEMORY, budget.memory)
    return Cost(seconds, memory)


def solvers_in_order(landscape: Landscape, *, no_safe_grid: bool) -> Iterator[Solver]:
    """The caller goes on to the next while the levels leave something to wish for.

    With `no_safe_grid`, every grid that holds the levels also holds a hole. The whole space would then give the
    hole's states, so its solvers are left out.
    """
    is_one_mode = sum(mode.size > 1 for mode in landscape.operator.modes) <= 1
    if is_one_mode and no_safe_grid:
        yield VCI
        return
    if is_one_mode or (DENSE.cost(landscape).seconds <= _QUICK_SECONDS and not no_safe_grid):
        yield DENSE
        return
    allowed = allowed_cost(landscape.effort)
    priced: list[tuple[float, Solver]] = []
    for solver in SOLVERS:
        cost = solver.cost(landscape)
        if solver.whole_space:
            if not no_safe_grid and cost.seconds <= allowed.seconds and cost.fits():
                priced.append((cost.seconds - _SURENESS_SECONDS, solver))
        elif solver is VCI and (len(landscape.wells) > 1 or cost.memory > allowed.memory):
            priced.append((math.inf, solver))  # a last resort, if DMRG falls into a hole
        else:
            priced.append((cost.seconds, solver))
    yield from (solver for _, solver in sorted(priced, key=lambda entry: entry[0]))
