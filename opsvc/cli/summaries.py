"""A short account of each kind of result, for a person."""

from __future__ import annotations

import itertools
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path

from rich.console import Console
from rich.table import Table
from rich.text import Text

from opsvc.errors import printable, shorten
from opsvc.notes import counted, listing, wavenumbers
from opsvc.operators.mpo import MPO
from opsvc.operators.results import EXACT_LEVEL_ERROR, SMI, ErrorFigures, Inspection, MctdhText, Result
from opsvc.operators.sop import SOP, NaturalSOP

Lines = Iterator[str | Table]


def show(result: Result, saved: Result, written: Sequence[Path]) -> None:
    """`saved` is what the files hold: the result, or the result converted for their format."""
    console = Console(highlight=False, width=None if sys.stdout.isatty() else 200)
    if result.title:
        console.print(Text(printable(shorten(result.title.split("\n")[0], 150)), style="bold"))
    heading, *details = _lines(result)
    error = getattr(result, "error", None)
    lines = [heading, *(_error(error, weighted=result.uniform_modes is not None) if error else ()), *details]
    if saved is not result:
        lines.append(f"Written as {next(_lines(saved))}")
    if written:
        lines.append(f"Wrote {listing(list(map(str, written[::-1])), 4)}")
    for line in lines:
        console.print(Text(printable(line)) if isinstance(line, str) else line, soft_wrap=isinstance(line, str))


def _table(headings: Sequence[str], rows: Iterator[Sequence[object]]) -> Table:
    """A heading that ends in `>` is aligned to the right. Cells are text, never markup."""
    table = Table(box=None, padding=(0, 0, 0, 2))
    for heading in headings:
        table.add_column(heading.rstrip(">"), justify="right" if heading.endswith(">") else "left", overflow="fold")
    for row in rows:
        table.add_row(*(Text(printable(str(cell))) for cell in row))
    return table


def _lines(result: Result) -> Lines:
    modes = counted(len(getattr(result, "modes", ())), "mode")
    if isinstance(result, SMI):
        step = f", Δt = {result.options.get('dt')}" if result.of != "hamiltonian" else ""
        yield f"{result._heading}{step}: {modes}, rms {result.rms:.6g}"
        if len(result.modes) > 1:
            yield "Strongest pairs:"
            yield _table(["mode", "mode", "SMI>"], ((a, b, f"{value:.4e}") for a, b, value in result.strongest()))
    elif isinstance(result, Inspection):
        yield from _inspection(result)
    elif isinstance(result, NaturalSOP):
        yield f"Natural SOP: {modes}, {counted(len(result.terms), 'term')}, rms {result.rms:.6g}"
        yield from _ranks(result, result.ranks)
    elif isinstance(result, MPO):
        yield f"{'Natural ' * bool(result.eigenvalues)}MPO: {modes}, largest bond {max(result.bonds, default=1)}"
        yield f"Bonds: {' '.join(map(str, result.bonds)) or 'none'}"
        if result.eigenvalues:
            yield from _ranks(result, [len(own) for own in result.operators])
    elif isinstance(result, SOP):
        yield f"SOP: {modes}, {counted(len(result.terms), 'term')}"
    elif isinstance(result, MctdhText):
        yield f"MCTDH operator: {counted(result.rows, 'row')}, {counted(len(result.files), 'side file')}"
    if result.uniform_modes is not None:
        uniform = f"; uniform on {listing(result.uniform_modes)}" if result.uniform_modes else ""
        yield f"Weighted with R = {result.options.get('weight')}{uniform}"


def _inspection(result: Inspection) -> Lines:
    size = (
        f"an MPO with the largest bond {max(result.bonds or [1])}"
        if result.terms is None
        else counted(result.terms, "term")
    )
    kind = {True: "Hermitian", False: "not Hermitian", None: "Hermiticity not checked"}[result.hermitian]
    yield f"{counted(len(result.modes), 'mode')}, {size}, {kind}"
    if result.operators:
        yield f"Operators: {listing(result.operators, 20)}"
    rows = zip(result.modes, result.factors, result.acting or itertools.repeat("-"))
    yield _table(
        ["mode", "kind", "size>", "basis", "factors>", "terms>"],
        ((mode.name, mode.kind, mode.size, mode.basis or "not known", factors, terms) for mode, factors, terms in rows),
    )
    yield counted(len(result.warnings), "warning")


def _ranks(result: NaturalSOP | MPO, ranks: Sequence[int]) -> Lines:
    rows = zip(result.modes, ranks, result.eigenvalues or ())
    yield _table(
        ["mode", "NSPOs kept>", "share>", "discarded weight>"],
        ((m.name, f"{r} of {m.size**2}", f"{r / m.size**2:.2%}", f"{values[r:].sum():.1e}") for m, r, values in rows),
    )
    if result.shift:
        yield f"Shift: {result.shift:.10g} times the identity"


def _error(error: ErrorFigures, *, weighted: bool) -> Lines:
    if error.level_error is None:
        yield "Error in the lowest level: not known"
    elif error.level_error < EXACT_LEVEL_ERROR and error.bound < 1e-10:
        yield "Error: none beyond rounding (under 0.001 cm⁻¹ in the low levels)"
        return
    else:
        yield f"Error in the lowest level: up to about {wavenumbers(error.level_error)}"
    norm = "weighted" if weighted else "Hilbert-Schmidt"
    yield f"Error ‖O − Õ‖/‖O‖ in the {norm} norm: measured {error.measured:.2e}, bound {error.bound:.2e}"
