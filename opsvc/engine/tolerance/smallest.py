"""The smallest operator of each kind that keeps a tolerance."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import TypeVar, cast

import numpy as np

from opsvc.base.notes import Notes, wavenumbers
from opsvc.engine.coordinates.references import Reference
from opsvc.engine.coordinates.truncation import Norm
from opsvc.engine.reducing import bonds, driver
from opsvc.engine.reducing.pruning import Pruner
from opsvc.engine.tolerance import holes
from opsvc.engine.tolerance.ladders import BondLadder, Ladder, LineLadder, NspoLadder, References
from opsvc.engine.tolerance.measuring import meter_for, sharp_reading, with_reading
from opsvc.engine.tolerance.meter import Reading
from opsvc.engine.tolerance.search import Search
from opsvc.engine.tolerance.weights import Weighting, references_of
from opsvc.errors import LimitError
from opsvc.operators.mpo import MPO, Operator, mode_operators
from opsvc.operators.results import ErrorFigures, SizeSearch
from opsvc.operators.sop import SOP, NaturalSOP

OperatorT = TypeVar("OperatorT", bound=Operator)
_BLURRED = 0.2  # of the tolerance; a smaller change needs a finer meter than the search has
_EMPHASES = (3.0, 0.0)  # the first is searched, and the others are tried from its best size down
_EMPHASES_OF_BONDS = (1.0, 3.0, 0.0, 10.0)  # whose cuts are quick to make and to measure


@dataclass(frozen=True)
class Goal:
    """None of the lowest `count` levels may move by more than the `tolerance`."""

    tolerance: float
    count: int


def new_search(source: Operator, goal: Goal, size_of: Callable[[Operator], int], source_size: int) -> Search:
    try:
        meter = meter_for(source, goal.count, goal.tolerance)
    except LimitError as refusal:
        hint = "Fewer --levels or modes may be in reach. A cut to a size that you give gets a cautious estimate."
        raise LimitError(f"--tolerance cannot be checked: {refusal.messages[0].cause}", hint=hint) from None
    return Search(meter, goal.tolerance, size_of, source_size)


def references_for(search: Search, weighting: Weighting) -> list[Reference]:
    return references_of(search.meter.landscape, search.meter.densities, weighting)


def climb(
    search: Search, ladder_in: Callable[[References], Ladder], emphases: Sequence[float] = _EMPHASES
) -> Weighting:
    """Search in each weighting, and in wider ones while only holes stand in the way. Gives the last."""
    before = search.best
    for even_share in holes.EVEN_SHARES:
        search.has_met_a_hole = False
        for emphasis in emphases:
            weighting = Weighting(emphasis, even_share)
            ladder = ladder_in(references_for(search, weighting))
            if search.best is before:
                search.narrow_down(ladder)
            if search.best is not before:
                search.step_down(ladder)
        if search.best is not before or not search.has_met_a_hole:
            break
    return weighting


def outcome(search: Search, unit: str, exact: Callable[[], OperatorT], notes: Notes, *findings: str) -> OperatorT:
    """The best cut with its proof, or else the exact operator."""
    meter, best = search.meter, search.best
    record = SizeSearch(search.tolerance, unit, search.source_size, search.best_size, tuple(search.tried))
    if best is None:
        notes.add(f"nothing smaller keeps the levels within {wavenumbers(search.tolerance)}, so the operator is exact")
        result = exact()
        error = with_reading(result.error or ErrorFigures(), meter, Reading(np.zeros(len(meter.levels))))
    else:
        result = cast("OperatorT", best.truncation.result)
        reading = best.reading
        if not meter.sees_holes and reading.worst < _BLURRED * search.tolerance:
            with suppress(LimitError):
                meter, reading = sharp_reading(meter.landscape.operator, result, len(meter.levels), reading.worst)
        if not meter.sees_holes:
            findings = (holes.holes_in_words(meter.landscape), *findings)
        error = with_reading(ErrorFigures(best.truncation.bound, best.truncation.measured), meter, reading, *findings)
    return replace(result, error=replace(error, search=record))


def _largest_bond(operator: Operator) -> int:
    assert isinstance(operator, MPO)
    return max(operator.bonds, default=1)


def smallest_mpo(source: Operator, goal: Goal, form: bonds.Form, notes: Notes) -> MPO:
    exact_notes = Notes()
    exact = driver.to_mpo(source, None, None, Norm(), exact_notes, form=form)
    search = new_search(source, goal, _largest_bond, _largest_bond(exact))
    climb(search, partial(BondLadder, source, form, search.source_size), _EMPHASES_OF_BONDS)
    for text in () if search.best else exact_notes.texts():
        notes.add(text)
    return outcome(search, "bond", lambda: exact, notes)


def _nspo_count(operator: Operator) -> int:
    return sum(map(len, mode_operators(operator)))


def fewest_nspos(source: Operator, goal: Goal, notes: Notes) -> NaturalSOP | MPO:
    exact_notes = Notes()
    exact = driver.compress(source, 0.0, None, Norm(traceless=True), exact_notes)
    search = new_search(source, goal, _nspo_count, _nspo_count(exact))
    climb(search, partial(NspoLadder, source))
    if search.best:
        return outcome(search, "NSPOs", lambda: exact, notes)
    # Beside a wall, even this has lost the well's digits, so it is measured like any cut.
    reading = search.meter.measure(exact, np.inf)
    if not reading.bound <= goal.tolerance:
        cause = f"even with all its NSPOs, the operator's levels move by {wavenumbers(reading.worst)} through rounding"
        raise LimitError(cause, hint="Cap its walls or markers, or convert it without a cut.")
    return outcome(search, "NSPOs", lambda: exact, notes)


def climb_lines(search: Search, source: SOP) -> None:
    climb(search, partial(LineLadder, Pruner(source), search.source_size))


def cheapest_rows(source: SOP, goal: Goal, factors_of: Callable[[Operator], int], notes: Notes) -> SOP:
    """Some of the source's rows, refitted. `factors_of` gives what an operator costs in MCTDH."""
    search = new_search(source, goal, factors_of, factors_of(source))
    climb_lines(search, source)
    return outcome(search, "factors", lambda: replace(source, error=None, uniform_modes=None), notes)
