"""The documents' structure. Large arrays pass through unchecked here, and numpy checks them at once."""

from __future__ import annotations

from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field, WithJsonSchema

VERSION = 1


def _nested(kind: str, *depths: int) -> WithJsonSchema:
    schemas: list[dict[str, Any]] = [{"type": kind}]
    while len(schemas) <= max(depths):
        schemas.append({"type": "array", "items": schemas[-1]})
    return WithJsonSchema(schemas[depths[0]] if len(depths) == 1 else {"anyOf": [schemas[depth] for depth in depths]})


Numbers = Annotated[Any, _nested("number", 0, 1, 2, 3)]
TermLists = Annotated[list[Any], _nested("integer", 3)]


class Part(BaseModel):
    model_config = ConfigDict(extra="ignore", allow_inf_nan=False, defer_build=True)


class ArrayPart(Part):
    """As a one-mode operator, one dimension is a diagonal, and two are [row][column]."""

    real: Numbers
    imag: Numbers = None


class Factor(ArrayPart):
    label: str = ""


class NaturalFactor(Part):
    label: str = ""
    coordinates: ArrayPart


class ErrorPart(Part):
    """`bound` and `measured` are relative and not squared; the other figures are in hartree."""

    bound: float = 0.0
    measured: float = 0.0
    norm: Literal["hilbert-schmidt", "weighted"] = "hilbert-schmidt"
    energy_shift: float | None = None
    residual: float | None = None
    level_error: float | None = Field(None, description="How far the lowest level may have moved; errs high.")


class ModePart(Part):
    name: str
    kind: Literal["grid", "electronic"] = "grid"
    size: int
    basis: str | None = None
    grid: list[float] | None = None


class SopMode(ModePart):
    factors: list[Factor]


class NaturalMode(ModePart):
    eigenvalues: list[float] | None = None
    nspos: list[ArrayPart]
    factors: list[NaturalFactor]


class MpoMode(ModePart):
    eigenvalues: list[float] | None = None
    operators: list[ArrayPart]


class InspectedMode(ModePart):
    factors: int
    terms: int | None = None


class Producer(Part):
    name: str = ""
    version: str = ""


class Document(Part):
    version: int
    producer: Producer | str | None = None
    title: str = ""
    options: dict[str, Any] = {}
    warnings: list[str] = []
    uniform_modes: list[str] | None = Field(None, description="In a weighted result, the modes that stayed uniform.")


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
    bonds: list[int] = []
    schmidt_values: list[list[float]] | None = None


class SmiDocument(Document):
    format: Literal["opsvc.smi"]
    modes: list[str]
    of: Literal["hamiltonian", "propagator", "corrected"]
    rms: float
    entropies: list[float]
    spectra: list[list[float]]
    smi: Annotated[Any, _nested("number", 2)]
    error: ErrorPart | None = None


class MctdhDocument(Document):
    format: Literal["opsvc.mctdh"]
    op: str
    inp: str = ""
    files: dict[str, str] = {}
    rows: int = 0
    error: ErrorPart | None = None


class InspectionDocument(Document):
    format: Literal["opsvc.inspection"]
    modes: list[InspectedMode]
    operators: list[str] = []
    terms: int | None = None
    bonds: list[int] | None = None
    hermitian: bool | None = None


DOCUMENTS: dict[str, type[Document]] = {
    "opsvc.sop": SopDocument,
    "opsvc.natural-sop": NaturalSopDocument,
    "opsvc.mpo": MpoDocument,
    "opsvc.smi": SmiDocument,
    "opsvc.mctdh": MctdhDocument,
    "opsvc.inspection": InspectionDocument,
}
