"""`compare`: how far two operators are apart, where they differ, and their levels side by side."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from opsvc.base.notes import WAVENUMBERS, Notes, listing, wavenumbers
from opsvc.base.options import Flag
from opsvc.engine.difference import ROUNDING, difference
from opsvc.engine.levels import lowest_levels
from opsvc.engine.ordering import reordered
from opsvc.errors import InputError, OptionError, nearest
from opsvc.formats.documents.parts import ArrayPart, Document, DocumentKind, JsonObject, Part, array_json, array_of
from opsvc.operators.matrices import Array, numbers
from opsvc.operators.mode import Mode, same_grid
from opsvc.operators.mpo import MPO, Operator
from opsvc.operators.results import EXACT_LEVEL_ERROR, Result
from opsvc.operators.sop import scalar
from opsvc.tasks import assumed_grids
from opsvc.tasks.command import Command, CommandOptions, Context, Summary, SummaryTable
from opsvc.tasks.summaries import change_text

_EQUAL = 1e-12


class CompareOptions(CommandOptions):
    match: Annotated[dict[str, str], Flag("NAME=OTHER_NAME")] = Field(
        default={}, description="Pairs a mode of the first operator with one of another name in the second."
    )
    levels: Annotated[int | None, Flag("N")] = Field(
        default=None, ge=1, le=1000, description="Also set the N lowest levels of both side by side."
    )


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
    """

    distance: float
    rms: float
    constant: complex
    differences: tuple[ModeSet, ...]
    levels: Array | None = None
    convergence: Array | None = None

    def __repr__(self) -> str:
        return f"<Comparison: distance {self.distance:.3g}>"


def _partners(first: Operator, second: Operator, match: Mapping[str, str]) -> list[int]:
    """For each mode of the first, the position of its partner in the second."""
    names, others = [mode.name for mode in first.modes], {mode.name: k for k, mode in enumerate(second.modes)}
    for name, partner in match.items():
        for word, known, which in ((name, names, "first"), (partner, list(others), "second")):
            if word not in known:
                raise OptionError(f"--match: the {which} operator has no mode '{word}'", hint=nearest(word, known))
    if len(set(match.values())) < len(match):
        raise OptionError("--match pairs two modes with the same one")
    partners = {name: name for name in names if name in others and name not in match.values()} | dict(match)
    alone = {
        "first": [name for name in names if name not in partners],
        "second": [name for name in others if name not in partners.values()],
    }
    if any(alone.values()):
        cause = "; ".join(f"only the {which} operator has {listing(left)}" for which, left in alone.items() if left)
        if all(alone.values()):
            hint = f"Pair them, as in --match {alone['first'][0]}={alone['second'][0]}."
        else:
            hint = "If an .inp leaves modes out, give both the same one (--inp and --other-inp), or add --all-modes."
        raise InputError(f"the modes do not match: {cause}", hint=hint)
    return [others[partners[name]] for name in names]


def _check_bases(pairs: list[tuple[Mode, Mode]]) -> None:
    def basis(mode: Mode) -> str:
        return f"'{mode.basis}'" if mode.basis else f"{mode.size} points"

    if unlike := [(mode, partner) for mode, partner in pairs if not same_grid(mode, partner)]:
        mode, partner = unlike[0]
        more = f"; so do those of {listing([mode.name for mode, _ in unlike[1:]])}" if unlike[1:] else ""
        model = partner if partner.basis and not mode.basis else mode
        pattern = mode.name if mode.name == partner.name else "*"
        example = f'--basis "{pattern}={model.basis}"' if model.basis else "--basis"
        raise InputError(
            f"the bases of mode '{mode.name}' differ: {basis(mode)} and {basis(partner)}{more}",
            hint="Read both on the same basis: --inp is for the first, --other-inp for the second, and --points "
            f"and {example} for both. A converted operator keeps the basis that it was made with. "
            "If the coordinates differ, run levels on each.",
        )


def _levels(operators: tuple[Operator, Operator], count: int, notes: Notes) -> tuple[Array, Array]:
    spectra = []
    for which, operator in zip(("first", "second"), operators):
        remarks = Notes()
        try:
            spectra.append(lowest_levels(operator, count, remarks))
        except InputError as error:
            raise type(error)(f"the {which} operator: {error.messages[0].cause}", hint=error.messages[0].hint) from None
        for text in remarks.texts():
            notes.add(f"the {which} operator: {text}")
    shared = min(len(spectrum.convergence) for spectrum in spectra)
    return np.array([s.solution.levels[:shared] for s in spectra]), np.array([s.convergence[:shared] for s in spectra])


def _compare(first: Operator, options: CompareOptions, context: Context) -> Comparison:
    second, notes = context.other, context.notes
    assert second is not None
    order = _partners(first, second, options.match)
    second = assumed_grids.on_grids_of(second, [first.modes[k] for k in np.argsort(order)])
    first = assumed_grids.on_grids_of(first, [second.modes[k] for k in order])
    _check_bases([(mode, second.modes[k]) for mode, k in zip(first.modes, order)])
    a: Operator
    b: Operator
    if isinstance(second, MPO) and not isinstance(first, MPO):  # terms change their order for nothing
        a, b = reordered(first, np.argsort(order).tolist()), second
    else:
        a, b = first, reordered(second, order)
    apart = difference(a, b)
    if apart.rms and not apart.first_rms:
        raise InputError("the first operator is zero, so no distance is relative to it", hint="Exchange the two.")
    if ROUNDING * apart.first_rms > EXACT_LEVEL_ERROR:
        notes.add(
            f"beside an rms of {apart.first_rms:.2g} hartree, the distance cannot show a difference below "
            f"{wavenumbers(ROUNDING * apart.first_rms)}, nor one that is small beside a wall. Compare the --levels too"
        )
    position = {mode.name: k for k, mode in enumerate(first.modes)}
    differences = tuple(
        ModeSet(tuple(sorted((a.modes[k].name for k in modes), key=position.__getitem__)), share)
        for modes, share in apart.mode_sets
    )
    levels, convergence = _levels((first, second), options.levels, notes) if options.levels else (None, None)
    return Comparison(apart.distance, apart.rms, scalar(apart.constant), differences, levels, convergence)


class ModeSetPart(Part):
    modes: list[str]
    share: float


class ComparisonDocument(Document):
    format: Literal["opsvc.comparison"]
    distance: float = Field(description="‖A − B‖/‖A‖, with A the first.")
    rms: float = Field(description="‖A − B‖/√dim, in hartree.")
    constant: ArrayPart = Field(description="The constant part of B − A.")
    differences: list[ModeSetPart]
    levels: list[list[float]] | None = Field(default=None, description="Those of A and those of B, in hartree.")
    convergence: list[list[float]] | None = None


def _body(result: Comparison) -> JsonObject:
    figures = {"distance": result.distance, "rms": result.rms, "constant": array_json(complex(result.constant))}
    return figures | {name: getattr(result, name) for name in ("differences", "levels", "convergence")}


def _result(document: ComparisonDocument) -> Comparison:
    return Comparison(
        document.distance,
        document.rms,
        scalar(array_of(document.constant, "the constant")),
        tuple(ModeSet(tuple(part.modes), part.share) for part in document.differences),
        *(None if rows is None else numbers(rows, "the levels") for rows in (document.levels, document.convergence)),
    )


def _summary(result: Comparison) -> Summary:
    verdict = ": equal to rounding" if result.distance <= _EQUAL else f", an rms of {wavenumbers(result.rms)}"
    yield f"Distance ‖A − B‖/‖A‖: {result.distance:.3g}{verdict}"
    if result.distance > _EQUAL:
        if abs(result.constant) > ROUNDING * result.rms / result.distance:
            yield f"Constant part of B − A: {result.constant:.10g} hartree ({result.constant * WAVENUMBERS:.8g} cm⁻¹)"
        if result.differences:
            yield "The rest acts on these modes:"
            yield SummaryTable(
                ["share>", "modes"], [(f"{d.share:.1%}", listing(d.modes, 12)) for d in result.differences]
            )
    if result.levels is not None and result.convergence is not None:
        yield "Levels in cm⁻¹:"
        columns = zip(*(result.levels * WAVENUMBERS), result.convergence.max(axis=0))
        rows = [
            (n, f"{a:.4f}", f"{b:.4f}", f"{b - a:+.4f}", change_text(change))
            for n, (a, b, change) in enumerate(columns)
        ]
        yield SummaryTable(["level>", "A>", "B>", "B − A>", "converged to>"], rows)


COMPARE = Command(
    name="compare",
    purpose="Compare two operators: their distance, the modes on which they differ, and their levels.",
    options=CompareOptions,
    work=_compare,
    summary=_summary,
    document=DocumentKind("opsvc.comparison", Comparison, ComparisonDocument, _body, _result),
    usage=("h.op smaller.op --levels 5",),
    takes_other=True,
)
