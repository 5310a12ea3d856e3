"""The lowest levels of a Hermitian operator, and how far to trust each.

The steps, in their order:

    landscape.py     the wells and holes, in the mean field (`engine/states` defines these words)
    sizing.py        grids that hold the wells and not the holes, where their size is free
    choice.py        the solvers by cost. Each returns a `Solution` (solution.py)
    doubts.py        which levels lie in a hole, and what too small a grid does to them; remarks.py words it

The solvers, and what they are built of:

    whole.py         the whole grid: dense, or by davidson.py
    vci.py           one well's products of modals, listed by quanta_space.py
    dmrg.py          matrix product states: starts.py, stages.py, sweeping.py and block_state.py
    contracted.py    the operator in a few modals a mode, for VCI and DMRG

`count` is the number of levels that are asked for, and `block` the number that a solver carries, with its spares.
Energies are in hartree. Seconds are estimates and never a clock's, so that a run repeats exactly.
"""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from opsvc.base.notes import Notes
from opsvc.base.threads import serial_blas
from opsvc.engine import hermiticity
from opsvc.engine.levels import choice, doubts
from opsvc.engine.levels.contracted import WallError
from opsvc.engine.levels.doubts import JudgedLevels
from opsvc.engine.levels.landscape import Landscape
from opsvc.engine.levels.remarks import remarks
from opsvc.engine.levels.sizing import MOST_POINTS, TO_CONVERGE, FreeGrids, GridSizer, grown
from opsvc.engine.levels.solution import CONVERGED, SETTLED
from opsvc.engine.states.mean_field import MeanField
from opsvc.errors import InputError
from opsvc.operators.mpo import Operator
from opsvc.operators.sop import SOP

__all__ = ["CONVERGED", "JudgedLevels", "lowest_levels"]

_UNSEEN_DEFECT = 1e-6  # hartree; where the norm resolves less than this, matrix elements are compared as well
_LEAST_ELEMENT = 1e-2  # hartree; a smaller diagonal element is allowed the defect of one of this size
_ROUGH = 5 * CONVERGED  # a convergence that is poor enough for another solver to do better
_MOST_ENLARGEMENTS = 4


def _not_hermitian(finding: str) -> InputError:
    return InputError(
        f"the operator is not Hermitian ({finding}), so it has no real levels",
        hint="`opsvc inspect` names the rows to blame. To leave out an absorbing potential (CAP), put # before "
        "its row, or set its strength to 0 with -p NAME=0 if that is a parameter.",
    )


def _check_elements(landscape: Landscape) -> None:
    """A wall hides an absorber from the norm, but not from the elements of its own row and column."""
    well = landscape.wells[0]
    anti_hermitian_fields = MeanField(landscape.operator, phase=1j).fields(well.state.vectors)
    for modals, anti_hermitian in zip(well.modals, anti_hermitian_fields):
        diagonal = np.maximum(np.abs(modals.field.diagonal()), _LEAST_ELEMENT)
        scales = np.maximum.outer(diagonal, diagonal) + np.abs(modals.field)
        if (np.abs(anti_hermitian) > _UNSEEN_DEFECT * scales).any():
            raise _not_hermitian("some matrix elements differ from those of its adjoint")


def _was_stopped_by_a_hole(judged: JudgedLevels) -> bool:
    if judged.has_fallen:
        return True
    return bool(judged.convergence.max() > _ROUGH and judged.landscape.survey.holes)


def _solved(landscape: Landscape, *, no_safe_grid: bool = False) -> JudgedLevels:
    """By the first solver that converges in the wells, or else by the one that comes closest."""
    results: list[JudgedLevels] = []
    refusal: WallError | None = None
    for solver in choice.solvers_in_order(landscape, no_safe_grid=no_safe_grid):
        if solver is choice.VCI and not all(map(_was_stopped_by_a_hole, results)):
            continue  # it does better than a cheaper solver only by keeping out of holes
        try:
            judged = doubts.judge(landscape, solver.solve(landscape, choice.allowed_cost(landscape.effort)))
        except WallError as error:
            refusal = error
            continue
        if judged.convergence.max() <= CONVERGED and (solver.whole_space or not judged.has_fallen):
            return judged
        results.append(judged)
    if refusal is not None and not results:
        raise refusal
    return min(results, key=lambda judged: (judged.in_hole.sum(), judged.convergence.max()))


def _out_of_the_holes(fallen: JudgedLevels) -> JudgedLevels:
    """A second try by the solvers that keep to the wells, unless it leaves no fewer levels in a hole."""
    again = _solved(fallen.landscape, no_safe_grid=True)
    return min(fallen, again, key=lambda judged: judged.in_hole.sum())


def _modes_to_enlarge(judged: JudgedLevels, grids: FreeGrids, shrunk: Collection[int]) -> list[int]:
    """Those whose grid moves a level by more than the solver leaves open, and that are free to grow."""
    errors = judged.grid_errors.max(axis=0)
    threshold = max(SETTLED / 2, judged.convergence.max())
    return [k for k in grids.modes if errors[k] > threshold and k not in shrunk and judged.modes[k].size < MOST_POINTS]


def _on_chosen_grids(sizer: GridSizer, grids: FreeGrids) -> JudgedLevels:
    """The mean field chooses the sizes. The levels then show if correlation needs more points, or finds a hole."""
    sizing = sizer.sized(TO_CONVERGE)
    if not sizing.landscape.has_well:
        return _solved(sizing.landscape)
    judged = _solved(sizing.landscape, no_safe_grid=bool(sizing.holes))
    for _ in range(_MOST_ENLARGEMENTS):
        if judged.has_fallen:
            # With known holes, the solvers were already those that keep to the wells.
            return judged if sizing.holes else _out_of_the_holes(judged)
        too_small = _modes_to_enlarge(judged, grids, sizing.shrunk)
        if not too_small:
            break
        sizes = {k: judged.modes[k].size for k in grids.modes}
        larger = sizer.landscape(sizes | {k: grown(sizes[k]) for k in too_small})
        if larger is None:
            break
        sizing = sizer.without_holes(replace(sizing, landscape=larger), TO_CONVERGE)
        if all(sizing.sizes[k] <= sizes[k] for k in too_small):  # the new points held a hole, and went again
            break
        judged = _solved(sizing.landscape, no_safe_grid=bool(sizing.holes))
    return judged


def lowest_levels(
    operator: Operator, count: int, notes: Notes, *, effort: float = 1.0, grids: FreeGrids | None = None
) -> JudgedLevels:
    """The lowest `count` levels, each as often as it is degenerate; fewer if the space holds no more."""
    import scipy.linalg  # noqa: F401  (loads scipy's own BLAS, for `serial_blas` to find)

    defect = hermiticity.defect(operator)
    if defect.size:
        raise _not_hermitian(f"‖H − H†‖/‖H‖ is {defect.size:.2g}")
    with serial_blas():
        if defect.resolution > _UNSEEN_DEFECT:
            _check_elements(Landscape(operator, 1, seconds=0.0))
        if grids is not None and isinstance(operator, SOP):
            judged = _on_chosen_grids(GridSizer(operator, grids, count, effort), grids)
        else:
            judged = _solved(Landscape(operator, count, effort))
    for text in remarks(judged):
        notes.add(text)
    return judged
