"""The parts of a summary that several commands share: an operator, its error, and its weights."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from opsvc.base.notes import WAVENUMBERS, counted, listing, wavenumbers
from opsvc.operators.mode import Mode
from opsvc.operators.mpo import MPO
from opsvc.operators.results import EXACT_LEVEL_ERROR, SMI, ErrorFigures, ExportedText, MctdhText, Result, SizeSearch
from opsvc.operators.sop import SOP, NaturalSOP
from opsvc.tasks.command import Summary, SummaryTable

_ROUNDING = 1e-10  # a relative error in the norm below this is not worth a line
_MOST_BONDS_LISTED = 50


def counted_modes(count: int, electronic: int) -> str:
    """A title often counts the vibrations alone, so the electronic mode is named."""
    if not 0 < electronic < count:
        return counted(count, "mode")
    return f"{counted(count, 'mode')} ({count - electronic:,} nuclear, {electronic:,} electronic)"


def modes_text(modes: Sequence[Mode]) -> str:
    return counted_modes(len(modes), sum(mode.kind == "electronic" for mode in modes))


def _bonds_text(bonds: Sequence[int]) -> str:
    if len(bonds) <= _MOST_BONDS_LISTED:
        return " ".join(map(str, bonds)) or "none"
    ends = (" ".join(map(str, part)) for part in (bonds[:8], bonds[-8:]))
    return f"{' … '.join(ends)} ({len(bonds):,} in all, with a mean of {sum(bonds) / len(bonds):.1f})"


def operator_heading(result: Result) -> str:
    if isinstance(result, MctdhText):
        return f"MCTDH operator: {counted(result.rows, 'row')}, {counted(len(result.files), 'side file')}"
    if isinstance(result, ExportedText):
        return f"Polynomial for {result.to}: {counted(result.terms, 'term')}"
    assert isinstance(result, SOP | NaturalSOP | MPO)
    modes = modes_text(result.modes)
    if isinstance(result, MPO):
        kind = "MPO in the triangular form" if result.options.get("form") == "triangular" else "MPO"
        return f"{'Natural MPO' if result.eigenvalues else kind}: {modes}, largest bond {max(result.bonds, default=1)}"
    terms = counted(len(result.terms), "term")
    if isinstance(result, SOP):
        return f"Sum of products: {modes}, {terms}"
    rms = "" if result.rms is None else f", rms {result.rms:.6g} hartree"
    return f"Sum of products in natural operators (NSPOs): {modes}, {terms}{rms}"


def operator_summary(result: SOP | NaturalSOP | MPO | MctdhText | ExportedText) -> Summary:
    yield operator_heading(result)
    yield from error_lines(result, result.error)
    if isinstance(result, MctdhText) and result.error.search is None:
        yield from cost_lines(result.mctdh_terms, result.mctdh_factors)
    if isinstance(result, MctdhText) and result.run:
        yield f"Input file: {result.run}"
    if isinstance(result, MctdhText) and result.kept:
        yield f"Carried over: {'; '.join(result.kept)}"
    if isinstance(result, MctdhText | ExportedText):
        yield from (f"Lost: {what}" for what in result.lost)
    if result.options.get("order") and not isinstance(result, MctdhText | ExportedText):
        yield f"Order: {listing([mode.name for mode in result.modes], 60)}"
    if isinstance(result, NaturalSOP):
        yield from _ranks(result, result.ranks)
    elif isinstance(result, MPO):
        yield f"Bonds: {_bonds_text(result.bonds)}"
        if before := result.source_order_bonds:
            yield (
                f"The order takes the largest bond from {max(before)} to {max(result.bonds, default=1)}, "
                f"and the sum of the bonds from {sum(before):,} to {sum(result.bonds):,}"
            )
        if result.eigenvalues:
            yield from _ranks(result, [len(nspos) for nspos in result.operators])
    yield from weight_lines(result)
    if isinstance(result, ExportedText) and result.main_input:
        yield "The program's main input needs:"
        yield from (f"  {line}" for line in result.main_input.splitlines())


def cost_lines(terms: int | None, factors: int | None) -> Summary:
    if terms is not None and factors is not None:
        yield f"In MCTDH, an estimated {counted(terms, 'term')} with {counted(factors, 'factor')}"


def _ranks(result: NaturalSOP | MPO, ranks: Sequence[int]) -> Summary:
    rows = [
        (mode.name, f"{rank} of {mode.size**2}", f"{rank / mode.size**2:.2%}", f"{values[rank:].sum():.1e}")
        for mode, rank, values in zip(result.modes, ranks, result.eigenvalues or ())
    ]
    yield SummaryTable(["mode", "NSPOs kept>", "share>", "discarded weight>"], rows)
    if result.shift:
        yield f"Shift: {result.shift:.10g} hartree"


def _saving(result: Result, search: SizeSearch) -> str:
    if search.unit != "factors":
        what = "Largest bond" if search.unit == "bond" else "NSPOs on all modes"
        return f"{what}: {search.source_size:,} → {search.size:,}"
    terms, factors = search.terms, search.size
    if isinstance(result, MctdhText) and result.mctdh_factors is not None:
        terms, factors = result.mctdh_terms, result.mctdh_factors
    of_terms = f"{search.source_terms:,} → {terms:,} terms, and " if terms and search.source_terms else ""
    return f"In MCTDH, an estimated {of_terms}{search.source_size:,} → {factors:,} factors, which set the cost of a run"


def _measured_lines(result: Result, error: ErrorFigures) -> Summary:
    levels, changes = (np.array(values) * WAVENUMBERS for values in (error.source_levels, error.level_changes))
    if error.search:
        yield _saving(result, error.search)
    worst = int(np.argmax(np.abs(changes)))
    within = f", within the tolerance of {wavenumbers(error.search.tolerance)}" if error.search else ""
    lowest = counted(len(levels), "level").removeprefix("1 ")
    with_margin = (error.level_error or 0.0) * WAVENUMBERS
    margin = f" ({with_margin:.3f} with a margin for the basis)" if with_margin > abs(changes[worst]) + 0.001 else ""
    yield f"Worst change of the lowest {lowest}: {abs(changes[worst]):.3f} cm⁻¹{margin}{within}"
    yield SummaryTable(
        ["level>", "before>", "after>", "change in cm⁻¹>"],
        [
            (n, f"{old:.3f}", f"{old + change:.3f}", f"{change:+.3f}")
            for n, (old, change) in enumerate(zip(levels, changes))
        ],
    )
    caveat = "" if "whole space" in str(error.level_basis) else ", so the changes are surer than the levels themselves"
    yield f"Checked: both operators in {error.level_basis}{caveat}"
    yield from error.findings
    yield "Not checked: higher levels, and dynamics, which compare --until tests"


def error_lines(result: Result, error: ErrorFigures | None) -> Summary:
    if error is None:
        return
    if error.level_changes:
        yield from _measured_lines(result, error)
        return
    yield from error.findings
    if error.level_error is None:
        yield "Error in the lowest level: not known"
    elif error.level_error < EXACT_LEVEL_ERROR and error.bound < _ROUNDING:
        yield "Error: none beyond rounding (under 0.001 cm⁻¹ in the low levels)"
        return
    else:
        yield f"Error in the lowest level: up to about {wavenumbers(error.level_error)}"
    if isinstance(result, ExportedText) and not error.bound:  # a warning names what the format has lost
        return
    norm = "Hilbert-Schmidt" if result.uniform_modes is None else "weighted"
    yield f"Error ‖O − Õ‖/‖O‖ in the {norm} norm: measured {error.measured:.2e}, bound {error.bound:.2e}"
    if not isinstance(result, SMI):
        yield "That is a cautious estimate. --levels 20 measures the change, and --tolerance chooses the size for you"
        yield "After an excitation, as in a vibronic model, the dynamics matter more: compare --until 100 tests them"


def weight_lines(result: Result) -> Summary:
    has_own_weights = result.options.get("tolerance") or (
        result.options.get("fit") and result.options.get("weight") == 1
    )
    if result.uniform_modes is not None and not has_own_weights:
        uniform = f"; uniform on {listing(result.uniform_modes)}" if result.uniform_modes else ""
        yield f"Weighted with R = {result.options.get('weight')}{uniform}"


def change_text(hartree: float) -> str:
    """How far a level has converged, in cm⁻¹."""
    change = hartree * WAVENUMBERS
    return "< 0.001" if change < 0.001 else f"{change:.3f}"
