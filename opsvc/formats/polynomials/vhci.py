"""VHCI's input: frequencies, and derivatives with respect to q, in cm⁻¹. Its modes count from 0."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np

from opsvc.base import limits
from opsvc.base.notes import WAVENUMBERS, Notes, counted, wavenumbers
from opsvc.base.text.source import Place, Source, line_at
from opsvc.errors import InputError, printable, shorten
from opsvc.formats.format import Format, Input
from opsvc.formats.polynomials.building import polynomial_reader
from opsvc.formats.polynomials.extraction import Rules, Written, note_lost_names, only_a_potential, polynomial_writer
from opsvc.formats.polynomials.parsing import CUT_OFF, error_at, line_of, note_open_end, parse, real, whole
from opsvc.formats.polynomials.polynomial import NO_ROTATION, Monomial, Polynomial, factorials, numbered_modes

if TYPE_CHECKING:
    from lark import Token

_WHAT = "VHCI's input"
_MODES = re.compile(r"(?i)(?<!\S)Modes:")
_MARKS = re.compile(r"(?i)\s(?:Modes:\s*\d+\s+0\s|Force_constants:\s*\d)")
_WORDS = {"NUMBERS": "a number", "_FORCE_CONSTANTS": "'Force_constants:'"}
_DEGREES = range(3, 7)  # those that the program takes
_NEGLIGIBLE = 0.05 / WAVENUMBERS  # of a linear or bilinear term: what an optimised geometry and its modes leave over
_MOST_STATES, _LEVELS = 20_000, 10
# Beyond so many quanta on a mode, a force field's holes come within reach unless the total is held down.
_SAFE_QUANTA, _SAFE_TOTAL_QUANTA = 10, 14


class _Numbers:
    """The numbers of a part of the file, one after the other."""

    def __init__(self, source: Source, lines: list[Token]) -> None:
        self._source, self.line = source, lines[0]
        self.rest: Iterator[tuple[str, Token]] = ((word, line) for line in lines for word in line.split())

    def _next(self) -> str:
        word_and_line = next(self.rest, None)
        if word_and_line is None:
            raise error_at(self._source, self.line, "the list ends before it has all the rows that it counts", CUT_OFF)
        word, self.line = word_and_line
        return word

    def real(self) -> float:
        return real(self._next(), self._source, self.line)

    def whole(self, first: int, last: int, what: str) -> int:
        return whole(self._next(), first, last, what, source=self._source, token=self.line)


def _parse(source: Source, given: Input, notes: Notes) -> Polynomial:
    comment = source.text.lstrip("\n").partition("\n")[0]
    start = _MODES.search(source.text, source.text.index(comment) + len(comment))
    if start is None:
        raise source.last_place().error("the file has no 'Modes:' after its first line", CUT_OFF)
    text, first_line = source.text[start.start() :], line_at(source.text, start.start())
    tree = parse("vhci", source, _WORDS, text=text, first_line=first_line)
    modes, constants = (_Numbers(source, part.children) for part in tree.children)
    count = modes.whole(1, limits.MODES.most, "the number of modes")
    polynomial = Polynomial(numbered_modes(count), title=comment.removeprefix("Comment:").strip())
    for mode in range(count):
        modes.whole(mode, mode, "the next mode's number")
        if (frequency := modes.real()) <= 0:
            raise error_at(source, modes.line, f"the frequency of mode {mode} must be positive")
        polynomial.add_oscillator(mode + 1, frequency / WAVENUMBERS, line_of(modes.line))
        modes.whole(0, limits.POINTS.most, "the highest quantum number")
    if surplus := next(modes.rest, None):
        raise error_at(source, surplus[1], f"there are more than the {count} modes that the file counts")
    for _ in range(constants.whole(0, limits.TERMS.most, "the number of force constants")):
        degree = constants.whole(1, limits.MONOMIAL_DEGREE.most, "a degree")
        indices = [1 + constants.whole(0, count - 1, "a mode") for _ in range(degree)]
        value, place = constants.real(), Place(source, line_of(constants.line))
        if degree not in _DEGREES:
            notes.add(f"this row is read, though VHCI takes no degree {degree}", where=str(place), kind="degree")
        elif (tuple(sorted(indices)), None) in polynomial.coefficients:
            notes.add("these modes have had a row before, and both are added", where=str(place), kind="twice")
        polynomial.add_derivative(value / WAVENUMBERS, indices, place.line)
    if surplus := next(constants.rest, None):
        text = "the rows from here on are left out, as in VHCI: the file counts fewer"
        notes.add(text, where=f"line {line_of(surplus[1])}")
    notes.add(f"{NO_ROTATION}. Its limits on the quanta are not applied, and its mode 0 is Q1")
    note_open_end(source, notes)
    return polynomial


def _misfit(monomial: Monomial, has_states: bool) -> str:
    is_oscillator = len(monomial) == 2 and monomial[0] == monomial[1]
    if (reason := only_a_potential(monomial, has_states)) or is_oscillator or len(monomial) in _DEGREES:
        return reason
    return "beside its oscillators it takes the degrees 3 to 6 only, and --to mop has no such limit"


def _leave_out_residues(polynomial: Polynomial, notes: Notes) -> float:
    """SINDO lists every linear and bilinear term, also those that vanish but for rounding. Returns ‖ΔH·ψ‖."""
    sizes = []
    for (monomial, element), value in list(polynomial.coefficients.items()):
        if element is None and len(set(monomial)) == len(monomial) in (1, 2) and min(monomial) > 0:
            # Its size in the ground state, where a coordinate has the width (kinetic/potential)^¼/√2.
            curvatures = [polynomial.coefficients.get(((k, k), None), 0).real for k in monomial]
            ratios = [polynomial.frequency(k) / 2 / c for k, c in zip(monomial, curvatures) if c > 0]
            if len(ratios) == len(monomial) and min(ratios) > 0:
                size = abs(value) * math.prod(ratio**0.25 for ratio in ratios)
                if size <= _NEGLIGIBLE:
                    sizes.append((size, len(monomial)))
                    del polynomial.coefficients[monomial, element]
    if sizes:
        notes.add(
            f"{counted(len(sizes), 'linear or bilinear term')} of up to {wavenumbers(max(sizes)[0])} "
            f"{'is' if len(sizes) == 1 else 'are'} left out, as VHCI takes none"
        )
    return math.sqrt(sum(size**2 / 2**degree for size, degree in sizes))


def _settings(sizes: Sequence[int], notes: Notes) -> list[str]:
    """VHCI reads five, by position. Its heat-bath selection ignores the limits on a mode, and can run into a hole."""
    highest = sum(sizes) - len(sizes) if max(sizes) <= _SAFE_QUANTA + 1 else _SAFE_TOTAL_QUANTA
    counts = np.ones(1)  # of the products, by their quanta
    for size in sizes:
        counts = np.convolve(counts, np.ones(size))[: highest + 1].clip(max=2 * _MOST_STATES)
    states = np.cumsum(counts)
    quanta = max(int(np.count_nonzero(states <= _MOST_STATES)) - 1, min(1, len(states) - 1))
    levels = int(min(_LEVELS, states[quanta] - 1))  # it needs fewer than there are states
    if not levels:
        raise InputError("VHCI needs a basis of more than one state", hint="Give more --points.")
    notes.add(
        f"the file is set up for a plain VCI of {counted(levels, 'level')} with at most {quanta} quanta. "
        "Heat-bath selection (HCI_Eps above 0) ignores the limits on a mode, and can run into a hole"
    )
    return ["HCI_Eps: 0", f"Nstate: {levels}", "PT2: 0", "PT2_Eps: 0", f"Max_quanta: {quanta}"]


def _written(polynomial: Polynomial, sizes: Sequence[int], notes: Notes) -> Written:
    note_lost_names(polynomial, notes)
    constants = [
        f" {len(monomial)} {' '.join(str(k - 1) for k in monomial)} {value.real * factorials(monomial) * WAVENUMBERS!r}"
        for (monomial, _), value in polynomial.coefficients.items()
        if len(monomial) in _DEGREES
    ]
    lines = [
        f"Comment: {shorten(printable(polynomial.title), 200)}".rstrip(),
        *_settings(sizes, notes),
        f"Modes: {len(sizes)}",
        *(f" {k} {polynomial.frequency(k + 1) * WAVENUMBERS!r} {size - 1}" for k, size in enumerate(sizes)),
        f"Force_constants: {len(constants)}",
        *constants,
    ]
    return Written(lines)


_RULES = Rules(_WHAT, _misfit, implies_kinetic_energy=True, implies_oscillator=True, leave_out=_leave_out_residues)
VHCI = Format(
    "vhci",
    _WHAT,
    ".inp",
    polynomial_reader(_WHAT, _parse, _MARKS.search),
    polynomial_writer("vhci", "VHCI", _RULES, _written),
    checked="VHCI's 20 levels of ClO₂, and the zero points of acetonitrile and ethylene. "
    "VHCI gives the levels of what is written to 0.015 cm⁻¹",
)
