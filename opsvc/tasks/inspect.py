"""`inspect`: what a file holds, and what in it deserves a look."""

from __future__ import annotations

import itertools
from dataclasses import dataclass
from typing import Literal

import numpy as np
from pydantic import Field

from opsvc.base.notes import WAVENUMBERS, Notes, counted, listing, wavenumbers
from opsvc.engine import hermiticity
from opsvc.engine.states.mean_field import MeanField
from opsvc.errors import LimitError
from opsvc.formats.documents.parts import Document, DocumentKind, JsonObject, ModePart, Part, mode_json, modes_of
from opsvc.mctdh.run.cost import Cost, cost_of
from opsvc.mctdh.run.record import record_of
from opsvc.mctdh.run.setup import check_tables
from opsvc.mctdh.syntax.units import UNITS
from opsvc.operators.matrices import norm
from opsvc.operators.mode import Mode
from opsvc.operators.mpo import MPO, Operator
from opsvc.operators.results import Result
from opsvc.operators.sop import SOP
from opsvc.operators.source import place_of_term
from opsvc.tasks import assumed_grids
from opsvc.tasks.command import Command, CommandOptions, Context, Summary, SummaryTable
from opsvc.tasks.run_checks import Check, check_run
from opsvc.tasks.summaries import cost_lines, modes_text

_UNRESOLVED = 10 / WAVENUMBERS  # a check of Hermiticity that could miss this much says so


class InspectOptions(CommandOptions):
    pass


@dataclass(frozen=True, eq=False, repr=False)
class Inspection(Result):
    """What an operator and its file hold, as `opsvc.inspect` gives it.

    Like every result, it also has `title`, `options` (all that shaped it), `warnings`, and `uniform_modes` (None unless
    it is weighted; else the modes that took no weights).

    Attributes:
        modes: The Modes.
        factors: For each mode, the number of its factors, the identity included; for an MPO, of its operators.
        acting: For each mode, the number of terms that act on it; None for an MPO.
        operators: The names of all the operators in the file.
        terms: The number of terms; None for an MPO.
        hermitian: Whether it is; None if that would be too much work to check.
        bonds: An MPO's bond dimensions; else None.
        checks: For a run directory, its text against what the program made of it: each with `what`, `difference`,
            `tolerance` and `agrees`.
        initial_energy: The real part of ⟨ψ|O|ψ⟩ for the modes' start, in hartree; None without a start.
        mctdh_terms: An estimate of the terms that MCTDH sums the rows into; None unless the operator is a SOP, or if
            the rows are too many to count.
        mctdh_factors: The factors of those terms, other than 1; None if `mctdh_terms` is.

    Example:
        >>> x, z = [[0, 1], [1, 0]], [1, -1]
        >>> spins = [opsvc.Mode("a", 2, initial=[1, 0]), opsvc.Mode("b", 2, initial=[0, 1])]
        >>> h = opsvc.SOP.from_products(spins, [(4, {"a": z, "b": z}), (3, {"a": x})])
        >>> result = opsvc.inspect(h)
        >>> result.factors, result.acting, result.hermitian, round(result.initial_energy, 10)
        ((3, 2), (2, 1), True, -4.0)
    """

    modes: tuple[Mode, ...]
    factors: tuple[int, ...]
    acting: tuple[int, ...] | None
    operators: tuple[str, ...]
    terms: int | None
    hermitian: bool | None
    bonds: tuple[int, ...] | None = None
    checks: tuple[Check, ...] = ()
    initial_energy: float | None = None
    mctdh_terms: int | None = None
    mctdh_factors: int | None = None

    def __repr__(self) -> str:
        return (
            f"<Inspection: {len(self.modes)} modes, terms {self.terms}, hermitian {self.hermitian}, "
            f"{len(self.warnings)} warnings>"
        )


def _is_hermitian(operator: Operator, notes: Notes) -> bool | None:
    try:
        defect = hermiticity.defect(operator)
    except LimitError:
        notes.add("whether the operator is Hermitian is not checked, as that would pass the limits on work")
        return None
    if defect.is_zero:
        notes.add("the operator is zero, or its terms cancel to rounding")
    elif defect.size:
        sources = operator._sources if isinstance(operator, SOP) else None
        blamed = list(dict.fromkeys(place_of_term(sources, term) for term in defect.terms))
        rows = f"; to blame, the most first: {listing(blamed, 12)}" if blamed else ""
        notes.add(f"the operator is not Hermitian: ‖O − O†‖ is {defect.size:.2g} of ‖O‖{rows}")
    elif defect.resolution > _UNRESOLVED:
        notes.add(f"beside its largest values, the operator is Hermitian only to {wavenumbers(defect.resolution)}")
    return not defect.size


def _initial_energy(operator: Operator, notes: Notes) -> float | None:
    vectors = [mode.initial / norm(mode.initial) for mode in operator.modes if mode.initial is not None]
    if len(vectors) < len(operator.modes):
        if vectors:
            lacking = [mode.name for mode in operator.modes if mode.initial is None]
            notes.add(f"there is no start state: it lacks a vector for {listing(lacking)}")
        elif why_no_start := record_of(operator).why_no_start:
            notes.add(why_no_start)
        return None
    energy = MeanField(operator).energy(vectors)
    if not np.isfinite(energy):
        notes.add("the energy of the start overflows")
        return None
    return float(energy)


def _inspect(operator: Operator, options: InspectOptions, context: Context) -> Inspection:
    record = record_of(operator)
    hermitian = _is_hermitian(operator, context.notes)
    for remark in record.remarks:
        context.notes.add(remark)
    if hermitian:
        assumed_grids.warn_of_holes(operator, context.notes)
    energy = _initial_energy(operator, context.notes)
    if isinstance(operator, MPO):
        factors = tuple(map(len, operator.operators))
        return Inspection(
            operator.modes,
            factors,
            acting=None,
            operators=(),
            terms=None,
            hermitian=hermitian,
            bonds=operator.bonds,
            initial_energy=energy,
        )
    cost = Cost()
    if isinstance(operator, SOP):
        cost = cost_of(operator, is_multi_set=record.is_multi_set)
        check_tables(operator, context.notes)
    return Inspection(
        operator.modes,
        factors=tuple(map(len, operator.labels)),
        acting=tuple(np.bincount(operator.terms.modes, minlength=len(operator.modes)).tolist()),
        operators=record.operators,
        terms=len(operator.terms),
        hermitian=hermitian,
        checks=check_run(operator, record.run, energy, context.notes)
        if isinstance(operator, SOP) and record.run
        else (),
        initial_energy=energy,
        mctdh_terms=cost.terms,
        mctdh_factors=cost.factors,
    )


class InspectedMode(ModePart):
    factors: int
    terms: int | None = None


class CheckPart(Part):
    what: str
    difference: float
    tolerance: float
    agrees: bool


class InspectionDocument(Document):
    format: Literal["opsvc.inspection"]
    modes: list[InspectedMode]
    operators: list[str] = Field(default=[])
    terms: int | None = None
    bonds: list[int] | None = None
    hermitian: bool | None = None
    checks: list[CheckPart] = Field(default=[], description="For a run directory: our reading against the program's.")
    initial_energy: float | None = Field(None, description="⟨ψ|H|ψ⟩ of the start: its real part, in hartree.")
    mctdh_terms: int | None = Field(None, description="An estimate of the terms that MCTDH sums the rows into.")
    mctdh_factors: int | None = Field(None, description="The factors of those terms, other than 1.")


def _body(result: Inspection) -> JsonObject:
    modes = [
        mode_json(mode, grid=False) | {"factors": factors, "terms": terms}
        for mode, factors, terms in zip(result.modes, result.factors, result.acting or itertools.repeat(None))
    ]
    names = ("operators", "terms", "bonds", "hermitian", "checks", "initial_energy", "mctdh_terms", "mctdh_factors")
    return {"modes": modes} | {name: getattr(result, name) for name in names}


def _result(document: InspectionDocument) -> Inspection:
    return Inspection(
        modes_of(document.modes),
        factors=tuple(mode.factors for mode in document.modes),
        acting=None if document.terms is None else tuple(mode.terms or 0 for mode in document.modes),
        operators=tuple(document.operators),
        terms=document.terms,
        hermitian=document.hermitian,
        bonds=None if document.bonds is None else tuple(document.bonds),
        checks=tuple(Check(**check.model_dump()) for check in document.checks),
        initial_energy=document.initial_energy,
        mctdh_terms=document.mctdh_terms,
        mctdh_factors=document.mctdh_factors,
    )


def _summary(result: Inspection) -> Summary:
    size = (
        f"an MPO with the largest bond {max(result.bonds or [1])}"
        if result.terms is None
        else counted(result.terms, "term")
    )
    kind = {True: "Hermitian", False: "not Hermitian", None: "Hermiticity not checked"}[result.hermitian]
    yield f"{modes_text(result.modes)}, {size}, {kind}"
    if result.operators:
        yield f"Operators: {listing(result.operators, 20)}"
    rows = zip(result.modes, result.factors, result.acting or itertools.repeat("-"))
    yield SummaryTable(
        ["mode", "kind", "size>", "basis", "factors>", "terms>"],
        ((mode.name, mode.kind, mode.size, mode.basis or "not known", factors, terms) for mode, factors, terms in rows),
    )
    yield from cost_lines(result.mctdh_terms, result.mctdh_factors)
    if (energy := result.initial_energy) is not None:
        yield f"Energy of the start: {energy / UNITS['ev'].to_atomic(1):.6f} eV, {energy * WAVENUMBERS:,.2f} cm⁻¹"
    if result.checks:
        yield "Checked against the run:"
        verdicts = [
            (check.what, f"{check.difference:.2g}", f"{check.tolerance:.2g}", "agrees" if check.agrees else "DISAGREES")
            for check in result.checks
        ]
        yield SummaryTable(["what", "difference>", "tolerance>", ""], verdicts)
    yield counted(len(result.warnings), "warning")


INSPECT = Command(
    name="inspect",
    purpose="Check a file, or a run directory against its run: modes, bases, terms, Hermiticity and warnings.",
    options=InspectOptions,
    work=_inspect,
    usage=("h.op --inp run.inp", "my_run_directory"),
    summary=_summary,
    document=DocumentKind("opsvc.inspection", Inspection, InspectionDocument, _body, _result),
)
