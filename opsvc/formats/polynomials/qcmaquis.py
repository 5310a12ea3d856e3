"""QCMaquis' integral files, in cm⁻¹ by custom. Nothing is implied: kinetic energies and both triangles are listed.

In a `watson` file, i stands for √2·q and −i for √2·d/dq. In a `vibronic` one there is no √2.
"""

from __future__ import annotations

import re
from collections.abc import Sequence

from lark import Token

from opsvc import limits
from opsvc.formats.format import Format, Input
from opsvc.formats.polynomials.building import polynomial_reader
from opsvc.formats.polynomials.extraction import Rules, note_lost_names, polynomial_writer
from opsvc.formats.polynomials.parsing import (
    CUT_OFF,
    check_degree,
    error_at,
    line_of,
    note_open_end,
    parse,
    real,
    whole,
)
from opsvc.formats.polynomials.polynomial import NO_ROTATION, Element, Monomial, Polynomial, numbered_modes
from opsvc.notes import WAVENUMBERS, Notes, counted, listing
from opsvc.text.source import Source

_WHAT = "QCMaquis' integral file"
_MARKS = re.compile(r"\s*(?:EL_ST\s|(?:[+-]?[\d.][\d.eEdD+-]*+(?:[ \t]+[+-]?\d++){2,}[ \t]*\n\s*){2})")
_WORDS = {"RECORD": "a coefficient with whole numbers", "STATES": "'EL_ST' with two states"}
_VIBRONIC_DEGREE, _USUAL_WATSON_DEGREE = 2, 6
_LEAST_PLAUSIBLE_CM = 1.0  # for the highest frequency


def _parse(source: Source, given: Input, notes: Notes) -> Polynomial:
    (tree,) = parse("qcmaquis", source, _WORDS, text=source.text).children
    is_watson = tree.data == "watson"
    width = len(tree.children[0].split()) - 1 if is_watson else _VIBRONIC_DEGREE
    check_degree(width, source, tree.children[0])
    if is_watson and width == _VIBRONIC_DEGREE and given.options.format is None:
        cause = "this may be an excitonic or a watson file, whose rows look alike but differ by factors of √2"
        raise error_at(source, tree.children[0], cause, "Only watson is read: if it is that, give --format qcmaquis.")
    polynomial = Polynomial([], title=f"QCMaquis' {tree.data} model")
    element: Element = None
    for row in tree.children:
        value, *words = row.split()
        if row.type == "STATES":
            a, b = (whole(word, 0, limits.POINTS.most - 1, "a state", source=source, token=row) for word in words)
            element, polynomial.states = (a, b), max(polynomial.states, a + 1, b + 1)
        elif len(words) != width:
            hint = CUT_OFF if row is tree.children[-1] else ""
            raise error_at(source, row, f"this row has {len(words)} indices, but each must have {width}", hint)
        else:
            indices = [index for index in map(int, words) if index]
            scale = 2 ** (len(indices) / 2) if is_watson else 1
            polynomial.add(scale * real(value, source, row) / WAVENUMBERS, indices, line_of(row), element)
    polynomial.names = numbered_modes(max((abs(key[-1]) for key, _ in polynomial.coefficients if key), default=0))
    _check_kinetic_energy(polynomial, source, tree.children[0], notes)
    note_open_end(source, notes)
    return polynomial


def _without_kinetic_energy(polynomial: Polynomial) -> list[str]:
    return [name for name, frequency in zip(polynomial.names, polynomial.frequencies()) if frequency <= 0]


def _check_kinetic_energy(polynomial: Polynomial, source: Source, first_row: Token, notes: Notes) -> None:
    frequencies = [frequency * WAVENUMBERS for frequency in polynomial.frequencies()]
    if not any(frequencies):
        hint = "Only the models watson and vibronic are read, and not electronic or n-mode integrals."
        raise error_at(source, first_row, "no row is a kinetic energy, such as '-250.0 -1 -1'", hint)
    if lacking := _without_kinetic_energy(polynomial):
        notes.add(f"there is no positive kinetic energy on {listing(lacking)}")
    doubt = f", though the highest frequency is then {max(frequencies):.3g}: all energies may be in another unit"
    notes.add(
        "the file names no unit and no number of modes: cm⁻¹ is assumed"
        + (doubt if max(frequencies) < _LEAST_PLAUSIBLE_CM else "")
        + f", and {counted(len(frequencies), 'mode')}"
    )
    others = [key for key, _ in polynomial.coefficients if min(key, default=0) < 0 and key != (key[0],) * 2]
    if not others:
        notes.add(NO_ROTATION)
    else:
        notes.add("rows with momenta beyond the plain kinetic energy are read as QCMaquis' source says, and untested")
    if not polynomial.states and any(len({index for index in key if index < 0}) > 1 for key in others):
        notes.add("Cartesian coordinates are assumed: in internal ones, QCMaquis adds rows of two momenta once more")


def _misfit(monomial: Monomial, has_states: bool) -> str:
    return "with electronic states it holds the degree 2 at most" if has_states and len(monomial) > 2 else ""


def _record(value: float, monomial: Monomial, width: int) -> str:
    return f"{value * WAVENUMBERS: .16e}" + "".join(f" {index:3}" for index in (*monomial, *[0] * width)[:width])


def _watson_lines(polynomial: Polynomial, notes: Notes) -> list[str]:
    width = max([_USUAL_WATSON_DEGREE, *(len(monomial) for monomial, _ in polynomial.coefficients)])
    notes.add(f"the main input needs MODEL = watson, L = {len(polynomial.names)}, watson_max_coupling_input = {width}")
    if ((), None) in polynomial.coefficients:
        notes.add("the constant is written as a row of zeros, which no file of QCMaquis has been seen to have")
    return [
        _record(value.real / 2 ** (len(monomial) / 2), monomial, width)
        for (monomial, _), value in polynomial.coefficients.items()
    ]


def _vibronic_lines(polynomial: Polynomial, notes: Notes) -> list[str]:
    notes.add(f"the main input needs MODEL = vibronic, {polynomial.states} states and {len(polynomial.names)} modes")
    blocks: dict[tuple[int, int], dict[Monomial, float]] = {(a, a): {} for a in range(polynomial.states)}
    shared = sum(element is None for _, element in polynomial.coefficients)
    limits.WRITTEN_ROWS.check(shared * polynomial.states, "this operator")
    for (monomial, element), value in polynomial.coefficients.items():
        for states in [element] if element else ((a, a) for a in range(polynomial.states)):
            block = blocks.setdefault(states, {})
            block[monomial] = block.get(monomial, 0.0) + value.real
    return [
        line
        for (a, b), block in blocks.items()
        for line in (f"EL_ST {a} {b}", *(_record(value, key, _VIBRONIC_DEGREE) for key, value in block.items()))
    ]


def _lines(polynomial: Polynomial, sizes: Sequence[int], notes: Notes) -> list[str]:
    note_lost_names(polynomial, notes)
    if lacking := _without_kinetic_energy(polynomial):
        notes.add(f"the file has no kinetic energy on {listing(lacking)}, and may not read back with all its modes")
    return (_vibronic_lines if polynomial.states else _watson_lines)(polynomial, notes)


QCMAQUIS = Format(
    "qcmaquis",
    _WHAT,
    ".txt",
    polynomial_reader(_WHAT, _parse, _MARKS.match),
    polynomial_writer("qcmaquis", Rules(_WHAT, _misfit), _lines),
    checked="`watson`: QCMaquis' zero point of ethylene, and VHCI's file of it. `vibronic`: its harmonic test value",
)
