"""What all JSON documents share: their parts as models, each part's way there and back, and the kinds of document.

Large arrays pass through the models unchecked, and numpy checks them at once.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass
from typing import Annotated, Any, Generic, Literal, TypeAlias, TypeVar

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, WithJsonSchema

from opsvc.base import limits
from opsvc.errors import InputError
from opsvc.operators.matrices import Array, Matrix, numbers
from opsvc.operators.mode import Mode
from opsvc.operators.results import ErrorFigures, Result, SizeSearch

VERSION = 1
_OF_MEASURED_LEVELS = ("level_changes", "source_levels", "level_basis", "findings", "search")  # left out if empty
JsonObject: TypeAlias = dict[str, Any]  # a document or a part of one, with its arrays not yet turned into lists


def nested_lists(kind: str, *depths: int) -> WithJsonSchema:
    schemas: list[dict[str, Any]] = [{"type": kind}]
    while len(schemas) <= max(depths):
        schemas.append({"type": "array", "items": schemas[-1]})
    return WithJsonSchema(schemas[depths[0]] if len(depths) == 1 else {"anyOf": [schemas[depth] for depth in depths]})


Numbers = Annotated[Any, nested_lists("number", 0, 1, 2, 3)]


class Part(BaseModel):
    model_config = ConfigDict(extra="ignore", allow_inf_nan=False, defer_build=True)


class ArrayPart(Part):
    """As a one-mode operator, one dimension is a diagonal, and two are [row][column]."""

    real: Numbers
    imag: Numbers = None


class SearchPart(Part):
    """How a tolerance was met."""

    tolerance: float = Field(gt=0)
    unit: str = Field(description="What a size counts: factors, bond or NSPOs.")
    source_size: int
    size: int
    tried_sizes: list[int] = Field(default=[])
    tried_changes: list[float] = Field([], description="The worst change of a level at each of those sizes.")
    source_terms: int | None = None
    terms: int | None = None


class ErrorPart(Part):
    """`bound` and `measured` are relative and not squared; the other figures are in hartree."""

    bound: float = 0.0
    measured: float = 0.0
    norm: Literal["hilbert-schmidt", "weighted"] = "hilbert-schmidt"
    energy_shift: float | None = None
    residual: float | None = None
    level_error: float | None = Field(None, description="How far the lowest level may have moved; errs high.")
    level_changes: list[float] | None = Field(
        None, description="With tolerance or levels: each level's measured change."
    )
    source_levels: list[float] | None = None
    level_basis: str | None = Field(None, description="Where those levels were solved, in words.")
    findings: list[str] = Field([], description="Sentences on holes and symmetries.")
    search: SearchPart | None = None


class ModePart(Part):
    name: str
    kind: Literal["grid", "electronic"] = "grid"
    size: int
    basis: str | None = None
    grid: list[float] | None = None
    initial: ArrayPart | None = Field(None, description="The run's start vector on this mode.")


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
    combined_modes: list[list[str]] = Field([], description="The modes that MCTDH needs in one combined mode.")


R = TypeVar("R", bound=Result)
D = TypeVar("D", bound=Document)


@dataclass(frozen=True)
class DocumentKind(Generic[R, D]):
    """`name` is the document's `format`. `body` and `result` leave out what `Document` has, which all kinds share."""

    name: str
    holds: type[R]
    model: type[D]
    body: Callable[[R], JsonObject]
    result: Callable[[D], R]


# The table of commands puts its commands' kinds here. Those of the operators are in operator_documents.py.
COMMAND_DOCUMENTS: list[DocumentKind[Any, Any]] = []


def array_json(values: Matrix | complex) -> JsonObject:
    array = np.asarray(values) if isinstance(values, complex | float | int) else values
    if array.dtype.kind == "c" and abs(array.imag).max():
        return {"real": array.real, "imag": array.imag}
    return {"real": array.real}


def array_of(part: ArrayPart, what: str) -> Array:
    real = numbers(part.real, what)
    if part.imag is None:
        return real
    imag = numbers(part.imag, what)
    if imag.shape != real.shape:
        raise InputError(f"the real and imaginary parts of {what} differ in shape")
    return real + 1j * imag


def mode_json(mode: Mode, *, grid: bool = True) -> JsonObject:
    tree: JsonObject = {"name": mode.name, "kind": mode.kind, "size": mode.size, "basis": mode.basis}
    initial = None if mode.initial is None else array_json(mode.initial)
    return tree | ({"grid": mode.grid} if grid else {}) | {"initial": initial}


def modes_of(parts: Sequence[ModePart]) -> tuple[Mode, ...]:
    limits.MODES.check(len(parts))
    return tuple(map(_mode_of, parts))


def _mode_of(part: ModePart) -> Mode:
    grid = None if part.grid is None else np.array(part.grid)
    initial = None if part.initial is None else array_of(part.initial, f"the start of mode '{part.name}'")
    return Mode(part.name, part.size, part.kind, part.basis, grid, initial)


def error_json(result: Result, error: ErrorFigures | None) -> JsonObject:
    if error is None:
        return {}
    figures = {name: value for name, value in asdict(error).items() if value or name not in _OF_MEASURED_LEVELS}
    if search := figures.get("search"):
        tried = search.pop("tried")
        search |= {"tried_sizes": [size for size, _ in tried], "tried_changes": [change for _, change in tried]}
    return {"error": figures | {"norm": "hilbert-schmidt" if result.uniform_modes is None else "weighted"}}


def error_of(part: ErrorPart | None) -> ErrorFigures | None:
    if part is None:
        return None
    if len(part.level_changes or ()) != len(part.source_levels or ()):
        raise InputError("level_changes must have one entry for each of the source_levels")
    figures = part.model_dump(exclude={"norm"})
    if search := figures["search"]:
        tried = tuple(zip(search.pop("tried_sizes"), search.pop("tried_changes")))
        figures["search"] = SizeSearch(**search, tried=tried)
    figures |= {name: tuple(value) for name, value in figures.items() if isinstance(value, list)}
    return ErrorFigures(**figures)
