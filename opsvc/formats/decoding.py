"""JSON documents → results."""

from __future__ import annotations

import re
from functools import singledispatch
from typing import Any

import numpy as np
from pydantic import ValidationError
from pydantic_core import from_json

from opsvc import limits
from opsvc.errors import InputError, Message, OpsvcError, printable, shorten
from opsvc.formats import documents as d
from opsvc.operators.matrices import Array, numbers
from opsvc.operators.mode import Mode
from opsvc.operators.mpo import MPO
from opsvc.operators.results import SMI, ErrorFigures, Inspection, MctdhText, Result
from opsvc.operators.sop import SOP, NaturalSOP
from opsvc.operators.terms import Terms


def parse_json(text: bytes | str, name: str | None) -> Any:
    try:
        return from_json(text, allow_inf_nan=False, cache_strings="keys")
    except (ValueError, TypeError) as error:
        cause, *where = re.split(r" at line (\d+) column (\d+)$", str(error))
        line, column = map(int, where[:2]) if where else (None, None)
        hint = "It may have been cut off." if "EOF" in cause else ""
        raise InputError(Message(f"this is not valid JSON: {cause}", hint, name, line, column)) from None


def decode(tree: Any, name: str) -> Result:
    """The result that a parsed document holds; errors call it `name`."""
    try:
        document = _validated(tree)
        uniform = None if document.uniform_modes is None else tuple(document.uniform_modes)
        warnings = tuple(map(printable, document.warnings))
        return _result(document)._annotated(
            title=document.title, options=document.options, warnings=warnings, uniform_modes=uniform
        )
    except OpsvcError as error:
        raise type(error)(*(Message(m.cause, m.hint, name) for m in error.messages)) from None


def _validated(tree: Any) -> d.Document:
    kind = tree.get("format") if isinstance(tree, dict) else None
    if not isinstance(kind, str) or kind not in d.DOCUMENTS:
        raise InputError("this is not an opsvc document", hint=f"Its 'format' must be one of {', '.join(d.DOCUMENTS)}.")
    if tree.get("version") != d.VERSION:
        hint = f"This release reads version {d.VERSION}; a later version needs a newer opsvc."
        raise InputError(f"the document has the version {shorten(repr(tree.get('version')), 20)}", hint=hint)
    try:
        return d.DOCUMENTS[kind].model_validate(tree)
    except ValidationError as error:
        faults = error.errors(include_url=False, include_input=False)[:10]
        raise InputError(*(f"{shorten('.'.join(map(str, f['loc'])))}: {f['msg'].lower()}" for f in faults)) from None


def _array(part: d.ArrayPart, what: str) -> Array:
    real = numbers(part.real, what)
    if part.imag is None:
        return real
    imag = numbers(part.imag, what)
    if imag.shape != real.shape:
        raise InputError(f"the real and imaginary parts of {what} differ in shape")
    return real + 1j * imag


def _modes(parts: list[Any]) -> tuple[Mode, ...]:
    limits.MODES.check(len(parts))
    return tuple(Mode(p.name, p.size, p.kind, p.basis, None if p.grid is None else np.array(p.grid)) for p in parts)


def _operators(parts: list[Any], mode: d.ModePart) -> tuple[Array, ...]:
    return tuple(_array(part, f"operator {index} of mode '{mode.name}'") for index, part in enumerate(parts))


def _error(part: d.ErrorPart | None) -> ErrorFigures | None:
    return None if part is None else ErrorFigures(**part.model_dump(exclude={"norm"}))


def _compressed(document: d.NaturalSopDocument | d.MpoDocument) -> dict[str, Any]:
    spectra = [mode.eigenvalues for mode in document.modes]
    return {
        "shift": 0.0 if document.shift is None else _array(document.shift, "the shift"),
        "eigenvalues": tuple(map(np.array, spectra)) if all(spectra) else None,
        "rms": document.rms,
        "identity_share": document.identity_share,
        "error": _error(document.error) or ErrorFigures(),
    }


@singledispatch
def _result(document: Any) -> Result:
    raise TypeError(type(document))


@_result.register
def _(document: d.SopDocument) -> Result:
    return SOP(
        _modes(document.modes),
        tuple(_operators(mode.factors, mode) for mode in document.modes),
        _array(document.coefficients, "the list of coefficients"),
        Terms.from_lists(document.terms),
        tuple(tuple(factor.label for factor in mode.factors) for mode in document.modes),
        error=_error(document.error),
    )


@_result.register
def _(document: d.NaturalSopDocument) -> Result:
    coordinates = [_operators([factor.coordinates for factor in mode.factors], mode) for mode in document.modes]
    return NaturalSOP(
        _modes(document.modes),
        tuple(_operators(mode.nspos, mode) for mode in document.modes),
        tuple(numbers(own, "a table of coordinates") for own in coordinates),
        _array(document.coefficients, "the list of coefficients"),
        Terms.from_lists(document.terms),
        tuple(tuple(factor.label for factor in mode.factors) for mode in document.modes),
        **_compressed(document),
    )


@_result.register
def _(document: d.MpoDocument) -> Result:
    mpo = MPO(
        _modes(document.modes),
        tuple(_operators(mode.operators, mode) for mode in document.modes),
        tuple(_array(core, f"core {k}") for k, core in enumerate(document.cores)),
        **_compressed(document),
    )
    values = document.schmidt_values
    fits = values is not None and tuple(map(len, values)) == mpo.bonds
    return mpo._annotated(schmidt_values=tuple(map(np.array, values or ()))) if fits else mpo


@_result.register
def _(document: d.SmiDocument) -> Result:
    matrix, count = numbers(document.smi, "smi"), len(document.modes)
    if matrix.shape != (count, count) or not count == len(document.entropies) == len(document.spectra):
        raise InputError("smi, entropies and spectra must each have one entry for each mode")
    spectra = tuple(map(np.array, document.spectra))
    names, entropies = tuple(document.modes), np.array(document.entropies)
    return SMI(names, document.of, document.rms, entropies, spectra, matrix, _error(document.error))


@_result.register
def _(document: d.MctdhDocument) -> Result:
    return MctdhText(document.op, document.inp, document.files, document.rows, _error(document.error) or ErrorFigures())


@_result.register
def _(document: d.InspectionDocument) -> Result:
    return Inspection(
        _modes(document.modes),
        tuple(mode.factors for mode in document.modes),
        None if document.terms is None else tuple(mode.terms or 0 for mode in document.modes),
        tuple(document.operators),
        document.terms,
        document.hermitian,
        None if document.bonds is None else tuple(document.bonds),
    )
