"""A comparison for a person: whether it is the same, the rows, the levels, and last the norm."""

from __future__ import annotations

import math

import numpy as np

from opsvc.base.notes import WAVENUMBERS, counted, listing, wavenumbers
from opsvc.engine.difference import ROUNDING
from opsvc.mctdh.syntax.units import UNITS
from opsvc.operators.matrices import Array
from opsvc.operators.results import Spectrum
from opsvc.tasks.command import Summary, SummaryTable
from opsvc.tasks.compare.comparison import Comparison
from opsvc.tasks.compare.rows import Change
from opsvc.tasks.spectrum import convergence_in_words
from opsvc.tasks.summaries import change_text

_EQUAL = 1e-12
_MOST_ROWS = 20
_SLIGHT = 1e-4  # a relative change that rounded constants may cause


def _coefficient(value: complex | None, change: Change) -> str:
    """With as many digits as it takes to see the change."""
    if value is None:
        return "-"
    old, new = (abs(each or 0) for each in change.coefficients)
    digits = 6 if not 0 < abs(new - old) < 1e-4 * old else 3 - int(math.log10(abs(new - old) / old))
    in_unit = value / UNITS.get(change.unit.lower(), UNITS["au"]).to_atomic(1)
    return f"{in_unit:.{min(digits, 15)}g}".replace("j", "i")


def _if_slight(largest: Change) -> str:
    old, new = (abs(each or 0) for each in largest.coefficients)
    is_slight = abs(new - old) < _SLIGHT * old and "sign" not in largest.remark
    return f", though by no more than {abs(new - old) / old:.1g} of their size" if is_slight and new != old else ""


def _row_lines(result: Comparison, changes: tuple[Change, ...]) -> Summary:
    signs = [f"q → −q on {listing(result.flipped_modes, 30)}"] * bool(result.flipped_modes)
    signs += [f"the phase of {listing(result.flipped_states, 30)}"] * bool(result.flipped_states)
    if not changes:
        yield "The same operator, apart from sign conventions" if signs else "The same operator: no row differs"
    else:
        verb = "differs" if len(changes) == 1 else "differ"
        yield f"Not the same: {counted(len(changes), 'row')} {verb}{_if_slight(changes[0])}"
    if signs:
        yield f"Sign conventions, which change no level: {', and '.join(signs)}. What they explain is not listed"
    if changes:
        yield SummaryTable(
            ["term", "in A>", "in B>", "unit", "line in A>", "line in B>", "parameters", "change"],
            [
                (
                    change.term,
                    *(_coefficient(value, change) for value in change.coefficients),
                    change.unit,
                    *(line or "-" for line in change.lines),
                    listing(change.parameters, 3),
                    change.remark,
                )
                for change in changes[:_MOST_ROWS]
            ],
        )
    if len(changes) > _MOST_ROWS:
        yield f"and {len(changes) - _MOST_ROWS:,} more, which change less for their size; --json has all"


def _level_lines(levels: Array, convergence: Array) -> Summary:
    yield "Levels in cm⁻¹:"
    columns = zip(*(levels * WAVENUMBERS), convergence.max(axis=0))
    rows = [
        (n, f"{a:.4f}", f"{b:.4f}", f"{b - a:+.4f}", change_text(change)) for n, (a, b, change) in enumerate(columns)
    ]
    yield SummaryTable(["level>", "A>", "B>", "B − A>", "converged to>"], rows)


def _dynamics_lines(first: Spectrum, second: Spectrum) -> Summary:
    apart = np.abs(first.autocorrelation - second.autocorrelation)
    yield (
        f"Dynamics to {first.times[-1]:.6g} fs: the autocorrelation functions differ by up to {apart.max():.2g}, "
        f"at {first.times[apart.argmax()]:.4g} fs"
    )
    yield f"Start: {first.start}"
    for name, spectrum in (("A", first), ("B", second)):
        yield f"{name}, by {spectrum.method}: {convergence_in_words(spectrum)}"


def _norm_lines(result: Comparison) -> Summary:
    is_equal = result.distance <= _EQUAL
    verdict = ": equal to rounding" if is_equal and not result.changes else f", an rms of {wavenumbers(result.rms)}"
    as_written = ", with the signs as written" if result.flipped_modes or result.flipped_states else ""
    yield f"Distance ‖A − B‖/‖A‖{as_written}: {result.distance:.3g}{verdict}"
    if is_equal or result.changes is not None:
        return
    if abs(result.constant) > ROUNDING * result.rms / result.distance:
        yield f"Constant part of B − A: {result.constant:.10g} hartree ({result.constant * WAVENUMBERS:.8g} cm⁻¹)"
    if result.differences:
        yield "The rest acts on these modes:"
        yield SummaryTable(["share>", "modes"], [(f"{d.share:.1%}", listing(d.modes, 12)) for d in result.differences])


def summary(result: Comparison) -> Summary:
    if result.changes is not None:
        yield from _row_lines(result, result.changes)
    else:
        verdict = "The same in the norm" if result.distance <= _EQUAL else "Not the same"
        yield f"{verdict}. An MPO or a compressed operator has no rows to compare"
    if result.levels is not None and result.convergence is not None:
        yield from _level_lines(result.levels, result.convergence)
    if result.spectra:
        yield from _dynamics_lines(*result.spectra)
    yield from _norm_lines(result)
