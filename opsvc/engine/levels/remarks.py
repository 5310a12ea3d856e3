"""What speaks against taking the levels as they are, in words."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from opsvc.base.notes import counted, listing, wavenumbers
from opsvc.engine.levels.doubts import JudgedLevels
from opsvc.engine.levels.solution import CONVERGED
from opsvc.operators.matrices import Array

_MORE_EFFORT = "`levels --effort N` allows N times the usual work"


def _which(chosen: Array) -> str:
    """As in 'levels 0 and 2', from whether each level is chosen."""
    numbers = [str(n) for n in np.flatnonzero(chosen)]
    noun = "levels" if len(numbers) > 1 else "level"
    return f"{noun} {listing(numbers)}"


def _of_holes(judged: JudgedLevels) -> Iterator[str]:
    levels, in_hole = judged.solution.levels, judged.in_hole
    where = (
        f"against the edge of the grid of {listing(judged.edge_modes)}: in a hole, where the potential falls away "
        "from the well, or on a grid that is too small"
    )
    if in_hole.all():
        yield f"no level of a well was found. All lie {where}"
    elif in_hole.any():
        yield f"{_which(in_hole)} {'lies' if in_hole.sum() == 1 else 'lie'} {where}. The others are the well's"
    elif holes := judged.landscape.holes_below(levels[-1] - CONVERGED):
        depth = levels[0] - holes[0].energy
        yield (
            "these are the levels of the well, without those of a hole: at the edge of the grid the potential falls "
            f"away, and holds a state {wavenumbers(abs(depth))} {'below' if depth > 0 else 'above'} the lowest of them"
        )


def _of_small_grids(judged: JudgedLevels) -> Iterator[str]:
    errors, landscape = judged.grid_errors, judged.landscape
    cut_off = sorted({k for well in landscape.wells[1:] for k in landscape.survey.cut_off(well.state)})
    if cut_off and not judged.in_hole.any():
        names = [judged.modes[k].name for k in cut_off]
        yield f"the grid of {listing(names)} cuts off another well, so levels that belong among these may be missing"
    by_level = errors.sum(axis=1)
    is_moved = by_level > CONVERGED
    if is_moved.any():
        by_mode = errors[is_moved].max(axis=0)
        worth_naming = min(CONVERGED, by_mode.max()) / 2
        names = [judged.modes[k].name for k in np.argsort(-by_mode) if by_mode[k] > worth_naming]
        yield (
            f"the grid of {listing(names)} is too small for {_which(is_moved)}: a larger one would move "
            f"{'it by about' if is_moved.sum() == 1 else 'them by up to about'} {wavenumbers(by_level.max())}"
        )


def _of_convergence(judged: JudgedLevels) -> Iterator[str]:
    solution = judged.solution
    if unsettled := int(np.count_nonzero(solution.convergence > CONVERGED)):
        yield (
            f"{unsettled} of {counted(len(solution.levels), 'level')} {'has' if unsettled == 1 else 'have'} not "
            f"converged: the last change was up to {wavenumbers(solution.convergence.max())}, and the error may be "
            f"larger. Fewer levels converge sooner, and {_MORE_EFFORT}"
        )
    if (is_doubtful := solution.levels - solution.missing_above > CONVERGED).any():
        yield (
            f"levels may be missing below {_which(is_doubtful)}: not every well or electronic state that may lie so "
            f"low could be followed. {_MORE_EFFORT}"
        )


def remarks(judged: JudgedLevels) -> Iterator[str]:
    if (count := len(judged.solution.levels)) < judged.landscape.count:
        yield f"the operator has only {counted(count, 'level')}, not counting any on top of a wall or in a hole"
    yield from _of_holes(judged)
    yield from _of_small_grids(judged)
    yield from _of_convergence(judged)
