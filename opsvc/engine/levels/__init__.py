"""The lowest levels of a Hermitian operator, and how far to trust each.

landscape.py   the wells and holes, in the mean field
sizing.py      grids that hold the wells and not the holes, where their size is free
choice.py      the solvers by cost: whole.py (dense, Davidson), vci.py and dmrg.py
doubts.py      which levels lie in a hole, and what too small a grid does to them; remarks.py words it
"""

from __future__ import annotations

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
_ROUGH = 5 * CONVERGED
_MOST_ENLARGEMENTS = 4


def _not_hermitian(finding: str) -> InputError:
    return InputError(
        f"the operator is not Hermitian ({finding}), so it has no real levels",
        hint="`opsvc inspect` names the rows to blame. To leave out an absorbing potential (CAP), put # before "
        "its row, or set its strength to 0 with -p NAME=0 if that is a parameter.",
    )


def _check_elements(landscape: Landscape) -> None:
    """A wall hides an absorber from the norm, but not from the elements of its own row and column."""
    vectors = landscape.wells[0].state.vectors
    absorbing = MeanField(landscape.operator, phase=1j)
    for modals, skew in zip(landscape.wells[0].modals, absorbing.fields(vectors)):
        sizes = np.maximum(np.abs(modals.field.diagonal()), 1e-2)
        if (np.abs(skew) > _UNSEEN_DEFECT * (np.maximum.outer(sizes, sizes) + np.abs(modals.field))).any():
            raise _not_hermitian("some matrix elements differ from those of its adjoint")


def _is_beyond_vci(judged: JudgedLevels) -> bool:
    """VCI is tried after a cheaper solver only if a hole has stopped that one early."""
    is_rough = judged.convergence.max() > _ROUGH
    return not judged.has_fallen and not (is_rough and judged.landscape.survey.holes)


def _solved(landscape: Landscape, *, no_safe_grid: bool = False) -> JudgedLevels:
    """By the first solver that converges in the wells, or else by the one that comes closest."""
    results: list[JudgedLevels] = []
    refusal: WallError | None = None
    for solver in choice.solvers_in_order(landscape, no_safe_grid=no_safe_grid):
        if solver is choice.VCI and any(_is_beyond_vci(judged) for judged in results):
            continue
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


def _on_chosen_grids(sizer: GridSizer, grids: FreeGrids) -> JudgedLevels:
    """The mean field chooses the sizes. The levels then show if correlation needs more points, or finds a hole."""
    sizing = sizer.sized(TO_CONVERGE)
    landscape = sizing.landscape
    has_well = landscape.has_well
    judged = _solved(landscape, no_safe_grid=bool(sizing.holes) and has_well)
    for _ in range(_MOST_ENLARGEMENTS if has_well else 0):
        if judged.has_fallen:
            again = judged if sizing.holes else _solved(judged.landscape, no_safe_grid=True)
            return min(judged, again, key=lambda levels: levels.in_hole.sum())
        sizes = {k: judged.landscape.operator.modes[k].size for k in grids.modes}
        errors = judged.grid_errors.max(axis=0)
        threshold = max(SETTLED / 2, judged.convergence.max())
        small = [k for k in sizes if errors[k] > threshold and k not in sizing.shrunk and sizes[k] < MOST_POINTS]
        larger = sizer.landscape(sizes | {k: grown(sizes[k]) for k in small}) if small else None
        if larger is None:
            break
        sizing = sizer.without_holes(replace(sizing, landscape=larger), TO_CONVERGE)
        if all(sizing.sizes[k] <= sizes[k] for k in small):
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
