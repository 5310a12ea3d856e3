"""VHCI's input: frequencies, and derivatives with respect to q, in cm⁻¹. Its modes count from 0."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence

from lark import Token

from opsvc import limits
from opsvc.errors import printable, shorten
from opsvc.formats.format import Format, Input
from opsvc.formats.polynomials.building import polynomial_reader
from opsvc.formats.polynomials.extraction import Rules, note_lost_names, only_a_potential, polynomial_writer
from opsvc.formats.polynomials.parsing import CUT_OFF, error_at, line_of, note_open_end, parse, real, whole
from opsvc.formats.polynomials.polynomial import NO_ROTATION, Monomial, Polynomial, factorials, numbered_modes
from opsvc.notes import WAVENUMBERS, Notes
from opsvc.text.source import Place, Source, line_at

_WHAT = "VHCI's input"
_MODES = re.compile(r"(?i)(?<!\S)Modes:")
_MARKS = re.compile(r"(?i)\s(?:Modes:\s*\d+\s+0\s|Force_constants:\s*\d)")
_WORDS = {"NUMBERS": "a number", "_FORCE_CONSTANTS": "'Force_constants:'"}
_DEGREES = range(3, 7)  # those that the program takes
_SETTINGS = ("HCI_Eps: 0.1", "Nstate: 10", "PT2: 0", "PT2_Eps: 0", "Max_quanta: 2")  # it reads five, by position


class _Numbers:
    """The numbers of a part of the file, one after the other."""

    def __init__(self, source: Source, lines: list[Token]) -> None:
        self._source, self.line = source, lines[0]
        self.rest: Iterator[tuple[str, Token]] = ((word, line) for line in lines for word in line.split())

    def _next(self) -> str:
        found = next(self.rest, None)
        if found is None:
            raise error_at(self._source, self.line, "the list ends before it has all the rows that it counts", CUT_OFF)
        word, self.line = found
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


def _lines(polynomial: Polynomial, sizes: Sequence[int], notes: Notes) -> list[str]:
    note_lost_names(polynomial, notes)
    notes.add("the five settings at the top of the file are starting values")
    constants = [
        f" {len(monomial)} {' '.join(str(k - 1) for k in monomial)} {value.real * factorials(monomial) * WAVENUMBERS!r}"
        for (monomial, _), value in polynomial.coefficients.items()
        if len(monomial) in _DEGREES
    ]
    return [
        f"Comment: {shorten(printable(polynomial.title), 200)}".rstrip(),
        *_SETTINGS,
        f"Modes: {len(sizes)}",
        *(f" {k} {polynomial.frequency(k + 1) * WAVENUMBERS!r} {size - 1}" for k, size in enumerate(sizes)),
        f"Force_constants: {len(constants)}",
        *constants,
    ]


VHCI = Format(
    "vhci",
    _WHAT,
    ".inp",
    polynomial_reader(_WHAT, _parse, _MARKS.search),
    polynomial_writer("vhci", Rules(_WHAT, _misfit, implies_kinetic_energy=True, implies_oscillator=True), _lines),
    checked="VHCI's 20 levels of ClO₂, and the zero points of acetonitrile and ethylene",
)
