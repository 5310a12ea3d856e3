"""Results → JSON documents."""

from __future__ import annotations

from dataclasses import asdict
from functools import singledispatch
from typing import Any

import numpy as np
from pydantic_core import to_json

from opsvc import limits, progress
from opsvc.formats.documents import VERSION
from opsvc.operators.matrices import Matrix, as_array
from opsvc.operators.mode import Mode
from opsvc.operators.mpo import MPO
from opsvc.operators.results import SMI, ErrorFigures, Inspection, MctdhText, Result
from opsvc.operators.sop import SOP, NaturalSOP
from opsvc.operators.terms import Terms
from opsvc.version import __version__

Tree = dict[str, Any]


class _Listed:
    """Keeps the serialiser from taking the terms for the dataclass that they are."""

    def __init__(self, terms: Terms) -> None:
        self.terms = terms


def _array(values: Matrix) -> Tree:
    values = np.asarray(values) if isinstance(values, complex | float) else values
    if values.dtype.kind == "c" and abs(values.imag).max():
        return {"real": values.real, "imag": values.imag}
    return {"real": values.real}


def _mode(mode: Mode, *, grid: bool = True) -> Tree:
    return {"name": mode.name, "kind": mode.kind, "size": mode.size, "basis": mode.basis} | (
        {"grid": mode.grid} if grid else {}
    )


def _error(result: Result, error: ErrorFigures | None) -> Tree:
    norm = "hilbert-schmidt" if result.uniform_modes is None else "weighted"
    return {} if error is None else {"error": asdict(error) | {"norm": norm}}


def _compressed(result: NaturalSOP | MPO) -> Tree:
    figures = {"shift": _array(complex(result.shift)), "rms": result.rms, "identity_share": result.identity_share}
    return figures | _error(result, result.error)


def _eigenvalues(result: NaturalSOP | MPO) -> list[Tree]:
    return [{"eigenvalues": own} for own in result.eigenvalues] if result.eigenvalues else [{}] * len(result.modes)


@singledispatch
def _body(result: Any) -> tuple[str, Tree]:
    raise TypeError(f"{type(result).__name__} is not a result of opsvc")


@_body.register
def _(result: SOP) -> tuple[str, Tree]:
    modes = [
        _mode(mode) | {"factors": [{"label": label} | _array(factor) for label, factor in zip(labels, factors)]}
        for mode, labels, factors in zip(result.modes, result.labels, result.factors)
    ]
    body = {"modes": modes, "coefficients": _array(result.coefficients), "terms": _Listed(result.terms)}
    return "opsvc.sop", _error(result, result.error) | body


@_body.register
def _(result: NaturalSOP) -> tuple[str, Tree]:
    modes = [
        _mode(mode)
        | values
        | {
            "nspos": list(map(_array, nspos)),
            "factors": [{"label": label, "coordinates": _array(row)} for label, row in zip(labels, own)],
        }
        for mode, values, nspos, labels, own in zip(
            result.modes, _eigenvalues(result), result.nspos, result.labels, result.coordinates
        )
    ]
    body = {"modes": modes, "coefficients": _array(result.coefficients), "terms": _Listed(result.terms)}
    return "opsvc.natural-sop", _compressed(result) | body


@_body.register
def _(result: MPO) -> tuple[str, Tree]:
    modes = [
        _mode(mode) | values | {"operators": list(map(_array, own))}
        for mode, values, own in zip(result.modes, _eigenvalues(result), result.operators)
    ]
    body = {"bonds": result.bonds, "schmidt_values": result.schmidt_values, "modes": modes}
    return "opsvc.mpo", _compressed(result) | body | {"cores": list(map(_array, result.cores))}


@_body.register
def _(result: SMI) -> tuple[str, Tree]:
    names = ("modes", "of", "rms", "entropies", "spectra", "smi")
    return "opsvc.smi", {name: getattr(result, name) for name in names} | _error(result, result.error)


@_body.register
def _(result: MctdhText) -> tuple[str, Tree]:
    body = {"rows": result.rows, "op": result.op, "inp": result.inp, "files": dict(result.files)}
    return "opsvc.mctdh", _error(result, result.error) | body


@_body.register
def _(result: Inspection) -> tuple[str, Tree]:
    acting = result.acting or [None] * len(result.modes)
    modes = [_mode(m, grid=False) | {"factors": f, "terms": t} for m, f, t in zip(result.modes, result.factors, acting)]
    names = ("operators", "terms", "bonds", "hermitian")
    return "opsvc.inspection", {"modes": modes} | {name: getattr(result, name) for name in names}


def _numbers(tree: Any) -> int:
    if isinstance(tree, dict | list | tuple):
        return sum(map(_numbers, tree.values() if isinstance(tree, dict) else tree))
    return 2 * len(tree.terms.modes) if isinstance(tree, _Listed) else int(np.prod(getattr(tree, "shape", 0)))


def _plain(value: Any) -> Any:
    """Arrays become lists one at a time, as the serialiser meets them."""
    return list(value.terms) if isinstance(value, _Listed) else as_array(value).tolist()


def encode(result: Result) -> bytes:
    name, body = _body(result)
    limits.DENSE_NUMBERS.check(_numbers(body), "this document", "Use fewer grid points, or truncate further.")
    progress.report("Writing", 0.0)
    head = {
        "format": name,
        "version": VERSION,
        "producer": {"name": "opsvc", "version": __version__},
        "title": result.title,
        "options": dict(result.options),
        "warnings": result.warnings,
    }
    weighted = {} if result.uniform_modes is None else {"uniform_modes": result.uniform_modes}
    return to_json(head | weighted | body, fallback=_plain) + b"\n"
