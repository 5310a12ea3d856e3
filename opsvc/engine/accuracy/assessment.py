"""What a cut has done to the physics: the figures of its error, and its warnings."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np

from opsvc.base import progress
from opsvc.base.notes import WAVENUMBERS, Notes, wavenumbers
from opsvc.engine import hermiticity
from opsvc.engine.accuracy.differences import Probe, difference
from opsvc.engine.accuracy.level_error import LevelGauge
from opsvc.engine.coordinates.references import Reference, references
from opsvc.engine.coordinates.representation import Representation
from opsvc.engine.coordinates.truncation import Truncation
from opsvc.engine.states.mean_field import MeanField
from opsvc.engine.states.wells import least_energy_anywhere
from opsvc.errors import LimitError
from opsvc.operators.mpo import MPO, Operator, mode_operators, shift_of
from opsvc.operators.results import EXACT_LEVEL_ERROR, ErrorFigures
from opsvc.operators.sop import NaturalSOP

WARNED_LEVEL_ERROR = 1 / WAVENUMBERS
MOVED_LEVEL, OWN_HOLE = "moved level", "own hole"  # kinds of warning
_NO_DIGITS_LEFT = 100 * WARNED_LEVEL_ERROR  # an error that rounding alone may make
_ROUNDING = 1e-13  # of the norm
_LARGEST_MODE_FOR_EXACT_FIGURES = 1000  # spares a large eigenproblem for two zeros


class Assessor:
    """Judges any number of cuts of one source. What it needs of that source, its wells above all, it finds once."""

    def __init__(self, source: Operator, *, is_hermitian: bool | None = None) -> None:
        """`is_hermitian` says that of the source, if the caller has found it out already."""
        self.source, self._gauge, self._is_hermitian = source, LevelGauge(source), is_hermitian

    @cached_property
    def _reference_state(self) -> Probe:
        """Each mode's lowest reference state, with the electronic states averaged; nothing if no mode has one."""
        mode_references = [] if isinstance(self.source, MPO) else references(self.source, 1.0, by_state=False)
        states = [reference.states if isinstance(reference, Reference) else None for reference in mode_references]
        return states if any(state is not None for state in states) else []

    def exact_error(self, bound: float = 0.0, level_error: float = 0.0) -> ErrorFigures:
        """The figures of a result that has lost only rounding."""
        is_small = max(mode.size for mode in self.source.modes) <= _LARGEST_MODE_FOR_EXACT_FIGURES
        zero = 0.0 if is_small and self._reference_state else None
        return ErrorFigures(bound=bound, measured=bound, energy_shift=zero, residual=zero, level_error=level_error)

    def can_be_exact(self, representation: Representation, rms: float) -> bool:
        """Whether the rounding of these coordinates alone leaves the low levels as they are."""
        return self._gauge.from_norm(representation, rms, 0.0) < EXACT_LEVEL_ERROR

    def level_error_if_exact(self, truncation: Truncation[Operator]) -> float | None:
        """How far the low levels may have moved, if that is little enough for an exact result."""
        level_error = self._gauge.from_norm(truncation.representation, truncation.rms, truncation.bound)
        if level_error < EXACT_LEVEL_ERROR and isinstance(self.source, MPO):
            level_error = max(level_error, self._gauge.from_states(truncation.result))
        return level_error if level_error < EXACT_LEVEL_ERROR else None

    def level_error(self, truncation: Truncation[Operator]) -> float:
        rms = math.hypot(truncation.rms, abs(shift_of(truncation.result)))
        bound = self._gauge.from_norm(truncation.representation, rms, truncation.bound)
        if bound < EXACT_LEVEL_ERROR and not isinstance(self.source, MPO):
            return bound
        progress.report("Estimating the error", 0.0)
        return self._gauge.from_states(truncation.result)

    def assess(self, truncation: Truncation[Operator], remedy: Callable[[float], str], notes: Notes) -> ErrorFigures:
        """The error of a cut, with its warnings. `remedy` says how a large `level_error` could be made smaller."""
        error = ErrorFigures(truncation.bound, truncation.measured)
        try:
            level_error = self.level_error(truncation)
            if level_error < EXACT_LEVEL_ERROR and truncation.bound < _ROUNDING:
                return replace(self.exact_error(truncation.bound, level_error), measured=truncation.measured)
            if not math.isfinite(level_error):
                notes.add("how far this truncation moves the lowest level is not known: the figure overflows")
                return error
            error = replace(error, level_error=level_error)
            if level_error > WARNED_LEVEL_ERROR:
                self._warn_of_moved_level(truncation, level_error, remedy, notes)
            if self._is_hermitian is None:
                self._is_hermitian = not hermiticity.defect(self.source).size
            _warn_of_lost_symmetry(self.source, truncation.result, self._is_hermitian, notes)
            if self._reference_state:
                change = difference(self.source, truncation.result, self._reference_state)
                error = replace(error, energy_shift=change.shift.real, residual=max(change.residual, abs(change.shift)))
        except LimitError:
            is_lacking = error.level_error is None
            missing = "how far this truncation moves the lowest level" if is_lacking else "some of its error"
            notes.add(f"{missing} is not estimated, as that would pass the limits on work")
        return error

    def _warn_of_moved_level(
        self, truncation: Truncation[Operator], level_error: float, remedy: Callable[[float], str], notes: Notes
    ) -> None:
        if self._gauge.from_norm(truncation.representation, truncation.rms, 0.0) > _NO_DIGITS_LEFT:
            hint = (
                f". The operator's rms of {truncation.rms:.2g} hartree leaves its well no digits: cap its walls or "
                "markers, or convert it without a cut"
            )
        else:
            hint = "" if self._gauge.is_slow else remedy(level_error)
        notes.add(f"this truncation may move the lowest level by {wavenumbers(level_error)}{hint}", kind=MOVED_LEVEL)
        if self._gauge.has_hole:
            notes.add(
                "the operator falls below its well at the edge of the grid, before any cut; the error in "
                "the lowest level is that of the well, and not of this hole",
                kind=OWN_HOLE,
            )


def _is_complex(operator: Operator) -> bool:
    arrays = [matrix for matrices in mode_operators(operator) for matrix in matrices]
    arrays += operator.cores if isinstance(operator, MPO) else [operator.coefficients]
    if isinstance(operator, NaturalSOP):
        arrays += operator.coordinates
    return any(np.iscomplexobj(array) for array in (*arrays, shift_of(operator)))


def _largest_gain(operator: Operator, phase: complex = 1j) -> float:
    """The largest Im⟨O⟩ that is found among product states; with a phase of −i, the largest absorption."""
    return -least_energy_anywhere(MeanField(operator, phase))


def _warn_of_lost_symmetry(source: Operator, result: Operator, is_hermitian: bool, notes: Notes) -> None:
    if is_hermitian:
        if defect := hermiticity.defect(result).size:
            notes.add(f"this truncation makes a Hermitian operator non-Hermitian: ‖Õ − Õ†‖ is {defect:.1e} of ‖Õ‖")
    elif _only_absorbs(source) and (gain := _largest_gain(result)) > EXACT_LEVEL_ERROR / 100:
        notes.add(
            "this truncation can turn the absorber into a source: the imaginary part is no longer negative "
            f"everywhere, but reaches +{wavenumbers(gain)}, so the norm of a wavepacket can grow. "
            "Cut the operator without its CAP, and add that afterwards"
        )


def _only_absorbs(operator: Operator) -> bool:
    return _is_complex(operator) and _largest_gain(operator) <= EXACT_LEVEL_ERROR < _largest_gain(operator, -1j)
