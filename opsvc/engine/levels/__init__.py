"""The lowest levels of a Hermitian operator: on the whole space where it is small, and by DMRG beyond."""

from __future__ import annotations

import numpy as np

from opsvc.engine import conversion, hermiticity
from opsvc.engine.accuracy.assessment import Norm
from opsvc.engine.levels import whole
from opsvc.engine.levels.dmrg import MOST_SECONDS, WallError, dmrg_levels
from opsvc.engine.levels.landscape import Landscape
from opsvc.engine.levels.spectrum import CONVERGED, Spectrum
from opsvc.engine.threads import serial_blas
from opsvc.errors import InputError
from opsvc.notes import Notes, counted, listing, wavenumbers
from opsvc.operators.matrices import Array
from opsvc.operators.mpo import MPO, Operator
from opsvc.operators.sop import SOP

__all__ = ["CONVERGED", "Spectrum", "doubts", "lowest_levels"]

# Estimated seconds up to which a method is the first choice.
_DENSE_SECONDS = 0.5
_ITERATIVE_SECONDS = 15.0
_UNSEEN_DEFECT = 1e-6  # hartree; where the norm resolves less than this, matrix elements are compared as well


def _not_hermitian(finding: str) -> InputError:
    return InputError(
        f"the operator is not Hermitian ({finding}), so it has no real levels",
        hint="`opsvc inspect` names the rows to blame. To leave out an absorbing potential (CAP), put # before "
        "its row, or set its strength to 0 with -p NAME=0 if that is a parameter.",
    )


def _check_elements(matrix: Array) -> None:
    """A wall hides an absorber from the norm, but not from the elements of its own row and column."""
    sizes = np.maximum(np.abs(matrix.diagonal()), 1e-2)
    if (np.abs(matrix - matrix.conj().T) > 1e-6 * (np.maximum.outer(sizes, sizes) + np.abs(matrix))).any():
        raise _not_hermitian("some matrix elements differ from those of its adjoint")


def _dense(operator: Operator, count: int, *, recheck: bool) -> Spectrum:
    whole.dense_cost(operator.modes).check("diagonalising the operator", "Fewer grid points would reduce it.")
    matrix = operator.to_dense() if isinstance(operator, MPO) else operator.to_sparse().toarray()
    if not np.isfinite(matrix).all():
        raise InputError("the operator's size is beyond double precision", hint="Scale its coefficients or factors.")
    if recheck:
        _check_elements(matrix)
    return whole.dense_levels(matrix, operator.modes, count)


def _solve(operator: Operator, count: int, notes: Notes, *, recheck: bool) -> Spectrum:
    dense = whole.dense_cost(operator.modes)
    if dense.seconds <= _DENSE_SECONDS or sum(mode.size > 1 for mode in operator.modes) <= 1:
        return _dense(operator, count, recheck=recheck)
    mpo = operator if isinstance(operator, MPO) else conversion.to_mpo(operator, None, None, Norm(), Notes())
    forms: list[SOP | MPO] = [operator, mpo] if isinstance(operator, SOP) else [mpo]
    form = min(forms, key=lambda form: whole.iterative_cost(form, count).seconds)
    iterative = whole.iterative_cost(form, count)
    if dense.seconds <= min(iterative.seconds, _ITERATIVE_SECONDS) and dense.fits():
        return _dense(operator, count, recheck=recheck)
    landscape = Landscape(mpo)
    if recheck:
        for field in landscape.lowest_fields:
            _check_elements(field)
    if iterative.seconds > _ITERATIVE_SECONDS or not iterative.fits():
        try:
            found = dmrg_levels(landscape, count)
        except WallError:
            if not iterative.fits():
                raise
        else:
            if found.has_converged or found.edge_modes or iterative.seconds > MOST_SECONDS or not iterative.fits():
                _note_hole_avoided(landscape, found, notes)
                return found
    found = whole.iterative_levels(form, landscape, count)
    if not found.has_converged and dense.seconds <= MOST_SECONDS and dense.fits():
        return _dense(operator, count, recheck=recheck)
    _note_hole_avoided(landscape, found, notes)
    return found


def _note_hole_avoided(landscape: Landscape, found: Spectrum, notes: Notes) -> None:
    if landscape.hole is not None and landscape.hole.energy < found.levels[0] - CONVERGED:
        notes.add(
            "these are the levels of the well, not the lowest on the grid: at its edge the force field has a hole, "
            f"at least {wavenumbers(found.levels[0] - landscape.hole.energy)} below them. "
            "Narrower grids may leave it out"
        )


def doubts(convergence: Array, edge_modes: tuple[str, ...]) -> list[str]:
    """What speaks against taking the levels as they are."""
    texts = []
    if edge_modes:
        texts.append(
            f"a level presses against the edge of the grid of {listing(edge_modes)}: it has fallen into a hole "
            "of the force field, which fewer points may keep off the grid, or the grid is too small to hold it"
        )
    if unsettled := int(np.count_nonzero(convergence > CONVERGED)):
        texts.append(
            f"{unsettled} of {counted(len(convergence), 'level')} {'has' if unsettled == 1 else 'have'} not converged: "
            f"the last change was up to {wavenumbers(convergence.max())}, and the error may be larger. "
            "Fewer levels, modes or grid points converge sooner"
        )
    return texts


def lowest_levels(operator: Operator, count: int, notes: Notes) -> Spectrum:
    """The lowest `count` levels, each as often as it is degenerate; fewer if the space holds no more."""
    import scipy.linalg  # noqa: F401  (loads scipy's own BLAS, for `serial_blas` to find)

    defect = hermiticity.defect(operator)
    if defect.size:
        raise _not_hermitian(f"‖H − H†‖/‖H‖ is {defect.size:.2g}")
    with serial_blas():
        found = _solve(operator, count, notes, recheck=defect.resolution > _UNSEEN_DEFECT)
    if len(found.levels) < count:
        notes.add(f"the operator has only {counted(len(found.levels), 'level')}, not counting any on top of a wall")
    for text in doubts(found.convergence, found.edge_modes):
        notes.add(text)
    return found
