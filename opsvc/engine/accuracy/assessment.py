"""What a cut has done to the physics: the figures of its error, its warnings, and the options that would help."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Generic, TypeVar

import numpy as np

from opsvc import progress
from opsvc.engine import hermiticity
from opsvc.engine.accuracy.differences import Probe, difference
from opsvc.engine.accuracy.level_error import LevelGauge
from opsvc.engine.coordinates.references import Reference, references
from opsvc.engine.coordinates.representation import Representation
from opsvc.engine.states.mean_field import MeanField
from opsvc.engine.states.wells import least_energy_anywhere
from opsvc.errors import LimitError, OpsvcError
from opsvc.notes import WAVENUMBERS, Notes, wavenumbers
from opsvc.operators.mpo import MPO, Operator, mode_operators, shift_of
from opsvc.operators.results import EXACT_LEVEL_ERROR, ErrorFigures
from opsvc.operators.sop import NaturalSOP

T = TypeVar("T", bound=Operator, covariant=True)
WARNED_LEVEL_ERROR = 1 / WAVENUMBERS
_SUGGESTED_WEIGHT = 0.3
_WORTH_A_HINT = 2.0  # an option is suggested if it makes the error this many times smaller
_MOST_TERMS_TRIED_AGAIN = 50_000
_LARGEST_MODE_FOR_EXACT_FIGURES = 1000  # spares a large eigenproblem for two zeros


@dataclass(frozen=True)
class Norm:
    """The norm that a cut is made in."""

    traceless: bool = False
    weight: float = 1.0


@dataclass(frozen=True, eq=False)
class Truncation(Generic[T]):
    """A result, its source in coordinates, the norm `rms` of what was cut, and the errors relative to that."""

    result: T
    representation: Representation
    rms: float
    bound: float
    measured: float


def exact_error(source: Operator, bound: float = 0.0, level_error: float = 0.0) -> ErrorFigures:
    """The figures of a result that has lost only rounding."""
    small = max(mode.size for mode in source.modes) <= _LARGEST_MODE_FOR_EXACT_FIGURES
    zero = 0.0 if small and _reference_state(source) else None
    return ErrorFigures(bound=bound, measured=bound, energy_shift=zero, residual=zero, level_error=level_error)


def _reference_state(source: Operator) -> Probe:
    """Each mode's lowest reference state, with the electronic states averaged; nothing if no mode has one."""
    mode_references = [] if isinstance(source, MPO) else references(source, 1.0, by_state=False)
    states = [reference.states if isinstance(reference, Reference) else None for reference in mode_references]
    return states if any(state is not None for state in states) else []


def _level_error(gauge: LevelGauge, truncation: Truncation[Operator]) -> float:
    bound = gauge.from_norm(
        truncation.representation, math.hypot(truncation.rms, abs(shift_of(truncation.result))), truncation.bound
    )
    if bound < EXACT_LEVEL_ERROR and not isinstance(gauge.source, MPO):
        return bound
    progress.report("Estimating the error", 0.0)
    return gauge.from_states(truncation.result)


def assess(
    source: Operator,
    truncation: Truncation[Operator],
    norm: Norm,
    in_other_norm: Callable[[Norm], Truncation[Operator]],
    notes: Notes,
    *,
    is_hermitian: bool | None = None,
) -> ErrorFigures:
    """The error of a cut, with its warnings. `in_other_norm` repeats the cut, to find a norm that would help.

    `is_hermitian` says that of the source, if the caller has found it out already.
    """
    gauge, error = LevelGauge(source), ErrorFigures(truncation.bound, truncation.measured)
    try:
        level_error = _level_error(gauge, truncation)
        if level_error < EXACT_LEVEL_ERROR and truncation.bound < 1e-13:
            return replace(exact_error(source, truncation.bound, level_error), measured=truncation.measured)
        if not math.isfinite(level_error):
            notes.add("how far this truncation moves the lowest level is not known: the figure overflows")
            return error
        error = replace(error, level_error=level_error)
        if level_error > WARNED_LEVEL_ERROR:
            hint = _hint(gauge, truncation, norm, in_other_norm=in_other_norm, level_error=level_error)
            notes.add(f"this truncation may move the lowest level by {wavenumbers(level_error)}{hint}")
            if gauge.has_hole:
                notes.add(
                    "the operator falls below its well at the edge of the grid, before any cut; the error in "
                    "the lowest level is that of the well, and not of this hole"
                )
        if is_hermitian is None:
            is_hermitian = not hermiticity.defect(source).size
        _warn_of_lost_symmetry(source, truncation.result, is_hermitian, notes)
        if state := _reference_state(source):
            change = difference(source, truncation.result, state)
            error = replace(error, energy_shift=change.shift.real, residual=max(change.residual, abs(change.shift)))
    except LimitError:
        missing = "how far this truncation moves the lowest level" if error.level_error is None else "some of its error"
        notes.add(f"{missing} is not estimated, as that would pass the limits on work")
    return error


def _other_norms(source: Operator, truncation: Truncation[Operator], norm: Norm) -> Iterator[tuple[str, Norm]]:
    if not isinstance(source, MPO) and len(source.terms) > _MOST_TERMS_TRIED_AGAIN:
        return
    constant_leads = not norm.traceless and abs(truncation.representation.form.mean()) > 0.9 * truncation.rms
    if constant_leads:
        yield "--traceless", replace(norm, traceless=True)
    if norm.weight == 1 and not isinstance(source, MPO):
        yield f"--weight {_SUGGESTED_WEIGHT}", replace(norm, weight=_SUGGESTED_WEIGHT)
        if not norm.traceless:
            yield f"--traceless --weight {_SUGGESTED_WEIGHT}", Norm(traceless=True, weight=_SUGGESTED_WEIGHT)


def _hint(
    gauge: LevelGauge,
    truncation: Truncation[Operator],
    norm: Norm,
    *,
    in_other_norm: Callable[[Norm], Truncation[Operator]],
    level_error: float,
) -> str:
    """Each option is tried, so that none is named that does not help on this operator."""
    if gauge.from_norm(truncation.representation, truncation.rms, 0.0) > 100 * WARNED_LEVEL_ERROR:
        return (
            f". The operator's rms of {truncation.rms:.2g} hartree leaves its well no digits: cap its walls or "
            "markers, or convert it without a cut"
        )
    hint, best = "", level_error
    for option, other in () if gauge.is_slow else _other_norms(gauge.source, truncation, norm):
        try:
            other_error = _level_error(gauge, in_other_norm(other))
        except OpsvcError:
            continue
        if other_error * _WORTH_A_HINT < best:
            hint, best = f"; with {option}, by {wavenumbers(other_error)}", other_error
        if best <= WARNED_LEVEL_ERROR:
            break
    return hint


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
