"""The options `tolerance`, `levels` and `fit`, which `convert` and `compress` share, and the proof in their summary."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Annotated, TypeVar

import numpy as np
from pydantic import Field

from opsvc.base.notes import WAVENUMBERS, Notes, counted, listing
from opsvc.base.options import Flag
from opsvc.engine.reducing.fitting import fitted_rows
from opsvc.engine.tolerance import fits, smallest
from opsvc.engine.tolerance.measuring import measured_error
from opsvc.errors import OptionError
from opsvc.mctdh.run.cost import cost_of
from opsvc.mctdh.run.record import record_of, with_zeros
from opsvc.operators.mpo import Operator
from opsvc.operators.results import ErrorFigures
from opsvc.operators.sop import SOP
from opsvc.operators.terms import Terms
from opsvc.tasks.quantities import Energy, energy_of

DEFAULT_LEVELS, _MOST_LEVELS = 20, 200
_LEAST_TOLERANCE = 0.001 / WAVENUMBERS  # what an exact result keeps
OperatorT = TypeVar("OperatorT", bound=Operator)
Tolerance = Annotated[
    Energy | None,
    Flag("X[,UNIT]"),
    Field(description="Find the smallest result in which no low level moves by more than this; bare, it is in cm⁻¹."),
]
MeasuredLevels = Annotated[
    int | None,
    Flag("N"),
    Field(
        ge=1,
        le=_MOST_LEVELS,
        description=f"Measure how far each of the N lowest levels moves. A tolerance takes {DEFAULT_LEVELS}.",
    ),
]


def goal_of(tolerance: float | str, levels: int | None, others: Mapping[str, object]) -> smallest.Goal:
    """`others` says for each flag that would choose a size or a norm whether it was given."""
    if given := [flag for flag, is_given in others.items() if is_given]:
        raise OptionError(f"{listing(given)} cannot apply beside --tolerance, which chooses the size and the weights")
    if energy_of(tolerance) < _LEAST_TOLERANCE:
        raise OptionError("--tolerance must be at least 0.001 cm⁻¹", hint="An exact conversion keeps that.")
    return smallest.Goal(energy_of(tolerance), levels or DEFAULT_LEVELS)


def with_measured_levels(source: Operator, cut: OperatorT, count: int | None, notes: Notes) -> OperatorT:
    if count is None:
        return cut
    return replace(cut, error=measured_error(source, cut, cut.error or ErrorFigures(level_error=0.0), count, notes))


def _factor_count(*, is_multi_set: bool) -> Callable[[Operator], int]:
    def factors_of(operator: Operator) -> int:
        assert isinstance(operator, SOP)
        factors = cost_of(operator, is_multi_set=is_multi_set).factors
        return len(operator.terms.modes) if factors is None else factors

    return factors_of


def cheapest_terms(source: SOP, goal: smallest.Goal, notes: Notes, *, fit: bool) -> SOP:
    is_multi_set = record_of(source).is_multi_set
    find = fits.cheapest_fit if fit else smallest.cheapest_rows
    result = find(source, goal, _factor_count(is_multi_set=is_multi_set), notes)
    assert result.error is not None and result.error.search is not None
    before, after = (cost_of(sop, is_multi_set=is_multi_set).terms for sop in (source, result))
    return replace(
        result, error=replace(result.error, search=replace(result.error.search, source_terms=before, terms=after))
    )


def fit_in_terms(operator: SOP, max_terms: int, weight: float, levels: int | None, notes: Notes) -> SOP:
    """In at most so many of MCTDH's terms, those of the rows that stay included."""
    source, is_multi_set = operator._merged(), record_of(operator).is_multi_set
    is_fitted = fitted_rows(source)
    if not is_fitted.any():
        hint = "Leave --fit out, to keep the rows that matter most."
        raise OptionError("--fit finds no row to fit: all act on one mode, or hold a derivative or el", hint=hint)
    if (cost_of(source, is_multi_set=is_multi_set).terms or np.inf) <= max_terms:
        notes.add(f"the source takes no more than {counted(max_terms, 'term')} in MCTDH, so it is not fitted")
        return replace(operator, error=ErrorFigures(level_error=0.0), uniform_modes=None)
    # What the fit changes of the constant and of each mode's own part takes terms as well.
    fitted_modes = np.unique(source.terms.take(np.flatnonzero(is_fitted)).modes).tolist()
    staying = with_zeros(source, np.flatnonzero(is_fitted))
    corrections = Terms.from_lists([[], *([(mode, 1)] for mode in fitted_modes)])
    staying = replace(
        staying,
        coefficients=np.r_[staying.coefficients, np.ones(len(corrections))],
        terms=Terms.joined([staying.terms, corrections]),
    )
    others = cost_of(staying, is_multi_set=False).terms or len(staying.terms)
    if max_terms <= others:
        cause = f"--max-terms {max_terms} leaves no room for a fit beside the {counted(others, 'term')} that stay"
        raise OptionError(cause, hint=f"The least possible is {others + 1}.")
    return fits.fit_of_size(source, max_terms - others, weight, levels or DEFAULT_LEVELS, notes)
