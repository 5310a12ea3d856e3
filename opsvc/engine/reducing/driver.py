"""The one place where a cutter meets the judge: each function returns an operator with its `error`."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

from opsvc.base.notes import Notes, wavenumbers
from opsvc.engine.accuracy.assessment import WARNED_LEVEL_ERROR, Assessor
from opsvc.engine.coordinates.chain import Chain
from opsvc.engine.coordinates.representation import Representation, represent
from opsvc.engine.coordinates.truncation import Cutter, Norm, Truncation
from opsvc.engine.mpo import triangular
from opsvc.engine.mpo.builder import SCHMIDT_NOISE
from opsvc.engine.mpo.termwise import termwise_mpo, termwise_sop
from opsvc.engine.reducing import bonds, nspos, paths
from opsvc.engine.reducing.pruning import Pruner
from opsvc.errors import LimitError, OpsvcError
from opsvc.operators import sweeps
from opsvc.operators.mpo import MPO, Operator
from opsvc.operators.results import ErrorFigures
from opsvc.operators.sop import SOP, NaturalSOP

_SUGGESTED_WEIGHT = 0.3
_WORTH_A_HINT = 2.0  # an option is suggested if it makes the error this many times smaller
_MOST_TERMS_TRIED_AGAIN = 50_000
_MOSTLY_CONSTANT = 0.9  # of the rms


def _other_norms(source: Operator, truncation: Truncation[Operator], norm: Norm) -> Iterator[tuple[str, Norm]]:
    """Those that may suit the cut better, each with the options that ask for it."""
    if not isinstance(source, MPO) and len(source.terms) > _MOST_TERMS_TRIED_AGAIN:
        return
    if not norm.traceless and abs(truncation.representation.form.mean()) > _MOSTLY_CONSTANT * truncation.rms:
        yield "--traceless", replace(norm, traceless=True)
    if norm.weight == 1 and not isinstance(source, MPO):
        yield f"--weight {_SUGGESTED_WEIGHT}", replace(norm, weight=_SUGGESTED_WEIGHT)
        if not norm.traceless:
            yield f"--traceless --weight {_SUGGESTED_WEIGHT}", Norm(traceless=True, weight=_SUGGESTED_WEIGHT)


def _better_norm(
    assessor: Assessor, cutter: Cutter[Operator], truncation: Truncation[Operator], norm: Norm, level_error: float
) -> str:
    """The end of a warning. Each option is tried, so that none is named that does not help on this operator."""
    hint, least_error = "", level_error
    for option, other_norm in _other_norms(assessor.source, truncation, norm):
        try:
            other_error = assessor.level_error(cutter(other_norm, Notes()))
        except OpsvcError:
            continue
        if other_error * _WORTH_A_HINT < least_error:
            hint, least_error = f"; with {option}, by {wavenumbers(other_error)}", other_error
        if least_error <= WARNED_LEVEL_ERROR:
            break
    return hint


def _error_of(
    assessor: Assessor, cutter: Cutter[Operator], truncation: Truncation[Operator], norm: Norm, notes: Notes
) -> ErrorFigures:
    return assessor.assess(truncation, partial(_better_norm, assessor, cutter, truncation, norm), notes)


def compress(
    operator: Operator, eps: float, max_rank: int | None, norm: Norm, notes: Notes, route: str = "auto"
) -> NaturalSOP | MPO:
    truncation = nspos.cutter(operator, eps, max_rank, route)(norm, notes)
    error = _error_of(Assessor(operator), nspos.cutter(operator, eps, max_rank), truncation, norm, notes)
    return replace(truncation.result, error=error)


def error_of_selection(
    operator: Operator,
    representation: Representation,
    selection: nspos.NspoSelection,
    *,
    eps: float,
    norm: Norm,
    notes: Notes,
) -> ErrorFigures:
    """For a caller that goes on with the coordinates, and needs no natural operator itself."""
    try:
        truncation = nspos.natural_operator(operator, representation, selection)
    except LimitError:
        notes.add("how far this truncation moves the lowest level is not estimated, as that would pass the limits")
        return ErrorFigures(selection.bound, selection.measured)
    return _error_of(Assessor(operator), nspos.cutter(operator, eps, None), truncation, norm, notes)


def prune(operator: SOP, room: int, norm: Norm, notes: Notes) -> SOP:
    """The operator in at most `room` rows."""
    pruner = Pruner(operator, room)
    if pruner.has_room_for_all:
        uniform_modes = represent(pruner.source, norm.weight, notes).uniform_modes
        return replace(pruner.source, error=Assessor(pruner.source).exact_error(), uniform_modes=uniform_modes)
    truncation = pruner(norm, notes)
    assessor = Assessor(pruner.source, is_hermitian=pruner.is_hermitian)
    return replace(truncation.result, error=_error_of(assessor, pruner, truncation, norm, notes))


def to_mpo(
    operator: Operator,
    eps: float | None,
    max_bond: int | None,
    norm: Norm,
    notes: Notes,
    *,
    form: bonds.Form = "minimal",
) -> MPO:
    if not (eps or max_bond):
        return _exact_mpo(operator, norm, form, notes)
    cutter = bonds.cutter(operator, form, eps, max_bond)
    truncation = cutter(norm, notes)
    return replace(truncation.result, error=_error_of(Assessor(operator), cutter, truncation, norm, notes))


def _exact_mpo(operator: Operator, norm: Norm, form: bonds.Form, notes: Notes) -> MPO:
    """With minimal bonds where those can be promised to keep the low levels, and else term by term."""
    representation, assessor = represent(operator, norm.weight, notes), Assessor(operator)
    for noise in (SCHMIDT_NOISE, bonds.FINEST_SCHMIDT_VALUE):
        truncation = bonds.BUILDERS[form](representation, None, None, traceless=norm.traceless, noise=noise)
        if (level_error := assessor.level_error_if_exact(truncation)) is not None:
            return replace(truncation.result, error=assessor.exact_error(truncation.bound, level_error))
        if not assessor.can_be_exact(representation, truncation.rms):
            break
    mpo = triangular.termwise_triangular(operator) if form == "triangular" else termwise_mpo(operator)
    is_weighted = representation.uniform_modes is not None
    notes.add(
        f"the MPO is built term by term, with bonds of up to {max(mpo.bonds, default=1)}: beside an rms of "
        f"{truncation.rms:.2g} hartree, minimal bonds (up to {max(truncation.result.bonds, default=1)}) "
        "cannot be promised to keep the low levels within 0.001 cm⁻¹" + ". No weights are applied" * is_weighted
    )
    return replace(
        bonds.with_a_value_for_each_channel(mpo),
        rms=sweeps.exponential(sweeps.log_norm(mpo.cores)),
        error=assessor.exact_error(),
        uniform_modes=tuple(mode.name for mode in mpo.modes) if is_weighted else None,
    )


def to_sop(mpo: MPO, notes: Notes) -> SOP:
    """Without the terms of rounding size where that keeps the low levels, and else with all."""
    representation, assessor = represent(mpo, 1.0, notes), Assessor(mpo)
    assert isinstance(representation.form, Chain)
    if assessor.can_be_exact(representation, representation.form.norm):
        truncation = paths.sop_of_paths(representation, representation.form)
        if (level_error := assessor.level_error_if_exact(truncation)) is not None:
            error = ErrorFigures(truncation.bound, truncation.measured, level_error=level_error)
            return replace(truncation.result, error=error)
    return replace(termwise_sop(mpo), error=ErrorFigures(level_error=0.0))
