"""The result of `compare`, and its document."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

from pydantic import Field

from opsvc.base.notes import counted
from opsvc.errors import InputError
from opsvc.formats.documents.parts import ArrayPart, Document, DocumentKind, JsonObject, Part, array_json, array_of
from opsvc.operators.matrices import Array, numbers
from opsvc.operators.results import Result, Spectrum
from opsvc.operators.sop import scalar
from opsvc.tasks.compare.rows import Change
from opsvc.tasks.spectrum import SpectrumPart, spectrum_json, spectrum_of


@dataclass(frozen=True)
class ModeSet:
    """The modes that a part of the difference acts on, and its share of the squared norm, the constant left out."""

    modes: tuple[str, ...]
    share: float


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(Result):
    """How two operators A and B differ, as `opsvc.compare` gives it.

    Like every result, it also has `title`, `options` (all that shaped it), `warnings`, and `uniform_modes` (None unless
    it is weighted; else the modes that took no weights).

    Attributes:
        distance: ‖A − B‖/‖A‖, in the Frobenius norm.
        rms: ‖A − B‖/√dim, in hartree.
        constant: The constant part of B − A, in hartree.
        differences: The largest parts of the rest, each with the `modes` that it acts on and its `share` of the squared
            norm.
        levels: [operator, level] in hartree, or None unless they were asked for.
        convergence: Each of those levels' change at the last enlargement, likewise.
        changes: Each row that differs, with its `term` as text; its `coefficients` in hartree and its `lines`, both
            (in A, in B) and None where it is absent; the `parameters` to blame; the author's `unit`; and a `remark`.
            None unless both operators are SOPs.
        flipped_modes: The modes whose q → −q explains the difference or a part of it, which `changes` leaves out.
        flipped_states: The same for the phases of electronic states, as in "el=2".
        spectra: With `until`, the Spectrum of A and that of B.
        autocorrelation_difference: With `until`, the largest |C_A(t) − C_B(t)|.

    Example:
        B − A is 3 + 4·z_b.

        >>> z = [1, -1]
        >>> spins = [opsvc.Mode("a", 2), opsvc.Mode("b", 2)]
        >>> a = opsvc.SOP.from_products(spins, [(10, {"a": z})])
        >>> b = opsvc.SOP.from_products(spins, [(10, {"a": z}), (3, {}), (4, {"b": z})])
        >>> result = opsvc.compare(a, b)
        >>> round(result.distance, 10), round(result.rms, 10), round(result.constant, 10)
        (0.5, 5.0, 3.0)
        >>> result.differences[0].modes
        ('b',)
        >>> [(change.term, change.coefficients) for change in result.changes]
        [('1', (None, 3.0)), ('|b factor(1)', (None, 4.0))]
    """

    distance: float
    rms: float
    constant: complex
    differences: tuple[ModeSet, ...]
    levels: Array | None = None
    convergence: Array | None = None
    changes: tuple[Change, ...] | None = None
    flipped_modes: tuple[str, ...] = ()
    flipped_states: tuple[str, ...] = ()
    spectra: tuple[Spectrum, Spectrum] | None = None
    autocorrelation_difference: float | None = None

    def __repr__(self) -> str:
        rows = "" if self.changes is None else f"{counted(len(self.changes), 'changed row')}, "
        return f"<Comparison: {rows}distance {self.distance:.3g}>"


class ModeSetPart(Part):
    modes: list[str]
    share: float


class ChangePart(Part):
    term: str
    coefficients: list[float | ArrayPart | None] = Field(
        min_length=2, max_length=2, description="In A and in B, in hartree; an array if it is complex."
    )
    lines: list[int | None] = Field([None, None], min_length=2, max_length=2)
    parameters: list[str] = Field([], description="Those to blame.")
    unit: str = Field("au", description="The one that the row's author uses.")
    remark: str = ""


class ComparisonDocument(Document):
    format: Literal["opsvc.comparison"]
    distance: float = Field(description="‖A − B‖/‖A‖, with A the first.")
    rms: float = Field(description="‖A − B‖/√dim, in hartree.")
    constant: ArrayPart = Field(description="The constant part of B − A.")
    differences: list[ModeSetPart]
    levels: list[list[float]] | None = Field(default=None, description="Those of A and those of B, in hartree.")
    convergence: list[list[float]] | None = None
    changes: list[ChangePart] | None = Field(None, description="The rows that differ; null unless both have rows.")
    flipped_modes: list[str] = Field([], description="Those whose q → −q explains the difference, or a part of it.")
    flipped_states: list[str] = Field([], description="The same for the phases of states, as in el=2.")
    spectra: list[SpectrumPart] | None = Field(
        None, min_length=2, max_length=2, description="With until: of A and of B."
    )
    autocorrelation_difference: float | None = Field(None, description="With until: the largest |C_A(t) − C_B(t)|.")


def _change_json(change: Change) -> JsonObject:
    values = [array_json(value) if isinstance(value, complex) else value for value in change.coefficients]
    return vars(change) | {"coefficients": values}


def _change(part: ChangePart) -> Change:
    old, new = (scalar(array_of(v, "a coefficient")) if isinstance(v, ArrayPart) else v for v in part.coefficients)
    return Change(part.term, (old, new), (part.lines[0], part.lines[1]), tuple(part.parameters), part.unit, part.remark)


def _body(result: Comparison) -> JsonObject:
    figures = {"distance": result.distance, "rms": result.rms, "constant": array_json(complex(result.constant))}
    names = ("differences", "levels", "convergence", "flipped_modes", "flipped_states", "autocorrelation_difference")
    spectra = None if result.spectra is None else list(map(spectrum_json, result.spectra))
    changes = None if result.changes is None else list(map(_change_json, result.changes))
    return figures | {name: getattr(result, name) for name in names} | {"changes": changes, "spectra": spectra}


def _result(document: ComparisonDocument) -> Comparison:
    spectra = (spectrum_of(document.spectra[0]), spectrum_of(document.spectra[1])) if document.spectra else None
    if spectra and len(spectra[0].times) != len(spectra[1].times):
        raise InputError("both spectra must have the same times")
    return Comparison(
        document.distance,
        document.rms,
        scalar(array_of(document.constant, "the constant")),
        tuple(ModeSet(tuple(part.modes), part.share) for part in document.differences),
        None if document.levels is None else numbers(document.levels, "the levels"),
        None if document.convergence is None else numbers(document.convergence, "the levels"),
        None if document.changes is None else tuple(map(_change, document.changes)),
        tuple(document.flipped_modes),
        tuple(document.flipped_states),
        spectra,
        document.autocorrelation_difference,
    )


COMPARISON = DocumentKind("opsvc.comparison", Comparison, ComparisonDocument, _body, _result)
