"""The documents that hold an operator: a SOP, a natural SOP, an MPO, or the text of MCTDH or another program."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from opsvc.formats.documents.parts import (
    ArrayPart,
    Document,
    DocumentKind,
    ErrorPart,
    JsonObject,
    ModePart,
    Part,
    array_json,
    array_of,
    error_json,
    error_of,
    mode_json,
    modes_of,
    nested_lists,
)
from opsvc.operators.matrices import Array, numbers
from opsvc.operators.mpo import MPO, Cores
from opsvc.operators.results import ErrorFigures, ExportedText, MctdhText
from opsvc.operators.sop import SOP, NaturalSOP
from opsvc.operators.terms import Terms

TermLists = Annotated[list[Any], nested_lists("integer", 3)]


class Factor(ArrayPart):
    label: str = ""


class NaturalFactor(Part):
    label: str = ""
    coordinates: ArrayPart


class SopMode(ModePart):
    factors: list[Factor]


class NaturalMode(ModePart):
    eigenvalues: list[float] | None = None
    nspos: list[ArrayPart]
    factors: list[NaturalFactor]


class MpoMode(ModePart):
    eigenvalues: list[float] | None = None
    operators: list[ArrayPart]


class SopDocument(Document):
    format: Literal["opsvc.sop"]
    modes: list[SopMode]
    coefficients: ArrayPart
    terms: TermLists
    error: ErrorPart | None = None


class Compressed(Document):
    shift: ArrayPart | None = None
    rms: float | None = None
    identity_share: float | None = None
    error: ErrorPart | None = None


class NaturalSopDocument(Compressed):
    format: Literal["opsvc.natural-sop"]
    modes: list[NaturalMode]
    coefficients: ArrayPart
    terms: TermLists


class MpoDocument(Compressed):
    format: Literal["opsvc.mpo"]
    modes: list[MpoMode]
    cores: list[ArrayPart]
    bonds: list[int] = Field(default=[])
    source_order_bonds: list[int] | None = Field(None, description="With `order`: the bonds in the source's order.")
    schmidt_values: list[list[float]] | None = None


class MctdhDocument(Document):
    format: Literal["opsvc.mctdh"]
    op: str
    inp: str = ""
    files: dict[str, str] = Field(default={})
    rows: int = 0
    mctdh_terms: int | None = Field(None, description="An estimate of the terms that MCTDH sums the rows into.")
    mctdh_factors: int | None = Field(None, description="The factors of those terms, other than 1.")
    run_inp: str = Field("", description="With `run`: a whole input file.")
    run: str = Field("", description="What that input does, in words.")
    kept: list[str] = Field(default=[])
    lost: list[str] = Field(default=[])
    error: ErrorPart | None = None


class ExportedDocument(Document):
    format: Literal["opsvc.text"]
    to: str = Field(description="The format, as convert's option names it.")
    text: str
    lost: list[str] = Field(default=[])
    main_input: str = Field("", description="The lines that the program's own input needs.")
    terms: int = 0
    error: ErrorPart | None = None


class TermsInTree:
    """Keeps the serialiser from taking the terms for the dataclass that they are."""

    def __init__(self, terms: Terms) -> None:
        self.terms = terms


def _operators_of(parts: Sequence[ArrayPart], mode: ModePart) -> tuple[Array, ...]:
    return tuple(array_of(part, f"operator {index} of mode '{mode.name}'") for index, part in enumerate(parts))


def _compression_json(result: NaturalSOP | MPO) -> JsonObject:
    figures = {"shift": array_json(complex(result.shift)), "rms": result.rms, "identity_share": result.identity_share}
    return figures | error_json(result, result.error)


def _compression_of(document: NaturalSopDocument | MpoDocument) -> dict[str, Any]:
    spectra = [mode.eigenvalues for mode in document.modes]
    return {
        "shift": 0.0 if document.shift is None else array_of(document.shift, "the shift"),
        "eigenvalues": tuple(map(np.array, spectra)) if all(spectra) else None,
        "rms": document.rms,
        "identity_share": document.identity_share,
        "error": error_of(document.error) or ErrorFigures(),
    }


def _modes_with_eigenvalues(result: NaturalSOP | MPO) -> list[JsonObject]:
    if not result.eigenvalues:
        return list(map(mode_json, result.modes))
    return [mode_json(mode) | {"eigenvalues": values} for mode, values in zip(result.modes, result.eigenvalues)]


def _terms_json(result: SOP | NaturalSOP) -> JsonObject:
    return {"coefficients": array_json(result.coefficients), "terms": TermsInTree(result.terms)}


def _sop_body(result: SOP) -> JsonObject:
    modes = [
        mode_json(mode) | {"factors": [{"label": label} | array_json(factor) for label, factor in zip(labels, factors)]}
        for mode, labels, factors in zip(result.modes, result.labels, result.factors)
    ]
    return error_json(result, result.error) | {"modes": modes} | _terms_json(result)


def _sop(document: SopDocument) -> SOP:
    return SOP(
        modes_of(document.modes),
        tuple(_operators_of(mode.factors, mode) for mode in document.modes),
        array_of(document.coefficients, "the list of coefficients"),
        Terms.from_lists(document.terms),
        tuple(tuple(factor.label for factor in mode.factors) for mode in document.modes),
        error=error_of(document.error),
    )


def _natural_sop_body(result: NaturalSOP) -> JsonObject:
    modes = _modes_with_eigenvalues(result)
    for mode, nspos, labels, coordinates in zip(modes, result.nspos, result.labels, result.coordinates):
        mode["nspos"] = list(map(array_json, nspos))
        mode["factors"] = [{"label": label, "coordinates": array_json(row)} for label, row in zip(labels, coordinates)]
    return _compression_json(result) | {"modes": modes} | _terms_json(result)


def _natural_sop(document: NaturalSopDocument) -> NaturalSOP:
    coordinates = [_operators_of([factor.coordinates for factor in mode.factors], mode) for mode in document.modes]
    return NaturalSOP(
        modes_of(document.modes),
        tuple(_operators_of(mode.nspos, mode) for mode in document.modes),
        tuple(numbers(rows, "a table of coordinates") for rows in coordinates),
        array_of(document.coefficients, "the list of coefficients"),
        Terms.from_lists(document.terms),
        tuple(tuple(factor.label for factor in mode.factors) for mode in document.modes),
        **_compression_of(document),
    )


def _mpo_body(result: MPO) -> JsonObject:
    modes = _modes_with_eigenvalues(result)
    for mode, operators in zip(modes, result.operators):
        mode["operators"] = list(map(array_json, operators))
    body = {"bonds": result.bonds, "schmidt_values": result.schmidt_values, "modes": modes}
    if result.source_order_bonds is not None:
        body["source_order_bonds"] = result.source_order_bonds
    return _compression_json(result) | body | {"cores": list(map(array_json, result.cores))}


def _mpo(document: MpoDocument) -> MPO:
    mpo = MPO(
        modes_of(document.modes),
        tuple(_operators_of(mode.operators, mode) for mode in document.modes),
        tuple(array_of(core, f"core {k}") for k, core in enumerate(document.cores)),
        source_order_bonds=None if document.source_order_bonds is None else tuple(document.source_order_bonds),
        **_compression_of(document),
    )
    values = document.schmidt_values
    if values is None or tuple(map(len, values)) != mpo.bonds:
        return mpo
    return replace(mpo, cores=Cores.of(mpo.cores, map(np.array, values)))


def _mctdh_body(result: MctdhText) -> JsonObject:
    body = {"rows": result.rows, "op": result.op, "inp": result.inp, "files": dict(result.files)}
    body |= {"kept": list(result.kept), "lost": list(result.lost)}
    if result.run_inp:
        body |= {"run_inp": result.run_inp, "run": result.run}
    cost = {"mctdh_terms": result.mctdh_terms, "mctdh_factors": result.mctdh_factors}
    return error_json(result, result.error) | cost | body


def _mctdh(document: MctdhDocument) -> MctdhText:
    error = error_of(document.error) or ErrorFigures()
    return MctdhText(
        document.op,
        document.inp,
        document.files,
        document.rows,
        error,
        mctdh_terms=document.mctdh_terms,
        mctdh_factors=document.mctdh_factors,
        run_inp=document.run_inp,
        run=document.run,
        kept=tuple(document.kept),
        lost=tuple(document.lost),
    )


def _exported_body(result: ExportedText) -> JsonObject:
    body = {name: getattr(result, name) for name in ("to", "terms", "text", "main_input")}
    return error_json(result, result.error) | body | {"lost": list(result.lost)}


def _exported(document: ExportedDocument) -> ExportedText:
    error = error_of(document.error) or ErrorFigures()
    return ExportedText(
        document.to, document.text, document.terms, error, document.main_input, lost=tuple(document.lost)
    )


OPERATOR_DOCUMENTS: tuple[DocumentKind[Any, Any], ...] = (
    DocumentKind("opsvc.sop", SOP, SopDocument, _sop_body, _sop),
    DocumentKind("opsvc.natural-sop", NaturalSOP, NaturalSopDocument, _natural_sop_body, _natural_sop),
    DocumentKind("opsvc.mpo", MPO, MpoDocument, _mpo_body, _mpo),
    DocumentKind("opsvc.mctdh", MctdhText, MctdhDocument, _mctdh_body, _mctdh),
    DocumentKind("opsvc.text", ExportedText, ExportedDocument, _exported_body, _exported),
)
