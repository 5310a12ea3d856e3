"""Where to cut a spectrum, and what a cut does to the lowest state."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

import numpy as np

from opsvc.engine.framed import Framed
from opsvc.errors import LimitError, OptionError
from opsvc.notes import Notes
from opsvc.operators.matrices import Array
from opsvc.operators.results import WAVENUMBERS, Error

# A cut through values closer than this would let rounding choose the direction that is kept, and a
# Hermitian operator would not stay Hermitian.
_EQUAL = 1e-6

Actions = Sequence[Array | None]


def between_groups(values: Array, count: int, option: str, where: str, *, upwards: bool = False) -> int:
    """The nearest number of descending `values` to keep that cuts no group of equal ones."""
    cuts = np.r_[np.flatnonzero(values[1:] < (1 - _EQUAL) * values[:-1]) + 1, len(values)]
    if upwards:
        return int(cuts[cuts >= count][0])
    if cuts[0] > count:
        raise OptionError(
            f"{option} would cut through {cuts[0]} equal values {where}, and break the operator's symmetry",
            hint=f"The least possible there is {cuts[0]}.",
        )
    return int(cuts[cuts <= count][-1])


def expectations(operator: Framed, actions: Actions) -> list[Array]:
    """Per mode, ⟨ψ|B_k|ψ⟩, or the average over all states."""
    identity = operator.form.identity
    return [one.conj() if own is None else own @ (one @ own).conj() for one, own in zip(identity, actions)]


def error_of(
    operator: Framed, bound: float, measured: float, effect: Callable[[Actions], tuple[complex, float]], notes: Notes
) -> Error:
    """The error with its estimate in energy; `effect` gives ⟨ψ|Õ − O|ψ⟩ and ‖(Õ − O)ψ‖."""
    exact = bound < 1e-13
    if exact and max(mode.size for mode in operator.modes) > 1000:  # spare a large eigenproblem for two zeros
        return Error(bound, measured)
    try:
        if operator.actions is None:
            return Error(bound, measured)
        shift, residual = (0.0, 0.0) if exact else effect(operator.actions)
    except LimitError:
        notes.add("the energy shift is not estimated, as that would pass the limits on work")
        return Error(bound, measured)
    if not (math.isfinite(abs(shift)) and math.isfinite(residual)):
        return Error(bound, measured)
    if operator.uniform is None and abs(shift.real) * WAVENUMBERS > 1:
        notes.add(
            f"this truncation shifts the bottom of the spectrum by an estimated {shift.real * WAVENUMBERS:+.3g} cm⁻¹; "
            "--weight 0.3 spends the accuracy on the low states"
        )
    return Error(bound, measured, shift.real, max(residual, abs(shift)))
