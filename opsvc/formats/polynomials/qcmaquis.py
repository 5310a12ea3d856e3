"""QCMaquis' integral files, in cm⁻¹ by custom. Nothing is implied: kinetic energies and both triangles are listed.

In a `watson` file, i stands for √2·q and −i for √2·d/dq. In a `vibronic` one there is no √2, and the rows
under `EL_ST a b` act as |b⟩⟨a|.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING

from opsvc.base import limits
from opsvc.base.notes import WAVENUMBERS, Notes, counted, listing
from opsvc.base.text.source import Source
from opsvc.formats.format import Format, Input
from opsvc.formats.polynomials.building import polynomial_reader
from opsvc.formats.polynomials.extraction import Rules, Written, note_lost_names, polynomial_writer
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

if TYPE_CHECKING:
    from lark import Token

_WHAT = "QCMaquis' integral file"
_MARKS = re.compile(r"\s*(?:EL_ST\s|(?:[+-]?[\d.][\d.eEdD+-]*+(?:[ \t]+[+-]?\d++){2,}[ \t]*\n\s*){2})")
_WORDS = {"RECORD": "a coefficient with whole numbers", "STATES": "'EL_ST' with two states"}
_VIBRONIC_DEGREE, _WATSON_DEGREE = 2, 6
_MOST_FUNCTIONS = 10  # on a mode, in the suggested input: more may reach a hole
_LEAST_PLAUSIBLE_CM = 1.0  # for the highest frequency


def _recognises(opening: str) -> bool:
    """Also with remarks, which QCMaquis does not allow, so that the error names their line."""
    return bool(_MARKS.match(re.sub(r"[#!].*", "", opening)))


def _with_momenta_swapped(indices: list[int]) -> list[list[int]]:
    """In internal coordinates, a row with just two momenta, of two modes, stands for both of their orders."""
    places = [place for place, index in enumerate(indices) if index < 0]
    if len(places) != 2 or indices[places[0]] == indices[places[1]]:
        return [indices]
    swapped = list(indices)
    swapped[places[0]], swapped[places[1]] = indices[places[1]], indices[places[0]]
    return [indices, swapped]


def _parse(source: Source, given: Input, notes: Notes, *, is_internal: bool = False) -> Polynomial:
    (tree,) = parse("qcmaquis", source, _WORDS, text=source.text).children
    is_watson = tree.data == "watson"
    if is_internal and not is_watson:
        raise error_at(source, tree.children[0], "a vibronic file has no internal coordinates", "Leave --format out.")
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
            element, polynomial.states = (b, a), max(polynomial.states, a + 1, b + 1)
        elif len(words) != width:
            hint = CUT_OFF if row is tree.children[-1] else ""
            raise error_at(source, row, f"this row has {len(words)} indices, but each must have {width}", hint)
        else:
            indices = [index for index in map(int, words) if index]
            scale = 2 ** (len(indices) / 2) if is_watson else 1
            if not is_watson and _has_an_order(indices):
                cause = "QCMaquis sorts the indices of a vibronic row, so the order of q and d/dq is not known"
                raise error_at(source, row, cause)
            orders = _with_momenta_swapped(indices) if is_internal else [indices]
            for order in orders:
                polynomial.add(scale * real(value, source, row) / WAVENUMBERS, order, line_of(row), element)
    polynomial.names = numbered_modes(max((abs(key[-1]) for key, _ in polynomial.coefficients if key), default=0))
    _check_kinetic_energy(polynomial, source, tree.children[0], notes)
    if is_watson and not is_internal and any(len(_with_momenta_swapped([*key])) > 1 for key, _ in polynomial.lines):
        notes.add(
            "Cartesian coordinates are assumed. If the main input has watson_coordinate_type = internal, where a row "
            "of two momenta acts in both orders, give --format qcmaquis-internal"
        )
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
    if not any(min(key, default=0) < 0 and key != (key[0],) * 2 for key, _ in polynomial.coefficients):
        notes.add(NO_ROTATION)


def _has_an_order(indices: Sequence[int]) -> bool:
    """Whether a coordinate and its own derivative are both among them."""
    return any(-index in indices for index in indices)


def _misfit(monomial: Monomial, has_states: bool) -> str:
    if not has_states:
        if len(monomial) > _WATSON_DEGREE:
            return f"it takes the degree {_WATSON_DEGREE} at most"
        return ""
    if len(monomial) > _VIBRONIC_DEGREE:
        return f"with electronic states it holds the degree {_VIBRONIC_DEGREE} at most"
    if _has_an_order(monomial):
        return "with electronic states it sorts a row's indices, and so holds no product of q and dq on one mode"
    return ""


def _leave_out_constant(polynomial: Polynomial, notes: Notes) -> float:
    constant = polynomial.coefficients.get(((), None), 0.0)
    if polynomial.states or not constant or constant.imag:
        return 0.0
    del polynomial.coefficients[(), None]
    notes.add(
        f"the constant of {constant.real * WAVENUMBERS:.12g} cm⁻¹ is left out, as the model watson takes none: "
        "add it to every level"
    )
    return abs(constant)


def _record(value: float, monomial: Monomial, width: int) -> str:
    return f"{value * WAVENUMBERS: .16e}" + "".join(f" {index:3}" for index in (*monomial, *[0] * width)[:width])


def _main_input(settings: dict[str, object], sizes: Sequence[int], notes: Notes) -> list[str]:
    notes.add("the main input needs " + ", ".join(f"{key} = {value}" for key, value in settings.items()))
    model = settings["MODEL"]
    settings = settings | {
        "MODEL": f'"{model}"',
        "LATTICE": f'"{model} lattice"',
        "symmetry": "none" if model == "watson" else "u1",
        "Nmax": min(max(sizes), _MOST_FUNCTIONS),
        "integral_file": '"THE_WRITTEN_FILE"',
    }
    return [f"{key} = {value}" for key, value in settings.items()]


def _for_watson(polynomial: Polynomial, sizes: Sequence[int], notes: Notes) -> Written:
    settings = {"MODEL": "watson", "L": len(sizes), "watson_max_coupling_input": _WATSON_DEGREE}
    lines = [
        _record(value.real / 2 ** (len(monomial) / 2), monomial, _WATSON_DEGREE)
        for (monomial, _), value in polynomial.coefficients.items()
    ]
    return Written(lines, _main_input(settings, sizes, notes))


def _for_vibronic(polynomial: Polynomial, sizes: Sequence[int], notes: Notes) -> Written:
    settings = {
        "MODEL": "vibronic",
        "L": polynomial.states + len(sizes),
        "vibronic_num_elestates": polynomial.states,
        "vibronic_num_vibmodes": len(sizes),
    }
    blocks: dict[tuple[int, int], dict[Monomial, float]] = {(a, a): {} for a in range(polynomial.states)}
    shared = sum(element is None for _, element in polynomial.coefficients)
    limits.WRITTEN_ROWS.check(shared * polynomial.states, "this operator")
    for (monomial, element), value in polynomial.coefficients.items():
        elements = [element] if element else [(a, a) for a in range(polynomial.states)]
        for states in elements:
            block = blocks.setdefault(states, {})
            block[monomial] = block.get(monomial, 0.0) + value.real
    lines = [
        line
        for (a, b), block in blocks.items()
        for line in (f"EL_ST {b} {a}", *(_record(value, key, _VIBRONIC_DEGREE) for key, value in block.items()))
    ]
    return Written(lines, _main_input(settings, sizes, notes))


def _written(polynomial: Polynomial, sizes: Sequence[int], notes: Notes) -> Written:
    note_lost_names(polynomial, notes)
    if lacking := _without_kinetic_energy(polynomial):
        notes.add(f"the file has no kinetic energy on {listing(lacking)}, and may not read back with all its modes")
    if polynomial.states:
        return _for_vibronic(polynomial, sizes, notes)
    return _for_watson(polynomial, sizes, notes)


QCMAQUIS = Format(
    "qcmaquis",
    _WHAT,
    ".txt",
    polynomial_reader(_WHAT, _parse, _recognises),
    polynomial_writer("qcmaquis", "QCMaquis", Rules(_WHAT, _misfit, leave_out=_leave_out_constant), _written),
    checked="QCMaquis' zero point of ethylene. Its operator builder gives the levels of what is written to 4e-4 cm⁻¹",
)
QCMAQUIS_INTERNAL = Format(
    "qcmaquis-internal",
    f"{_WHAT} in internal coordinates",
    ".txt",
    polynomial_reader(f"{_WHAT} in internal coordinates", partial(_parse, is_internal=True), lambda _: False),
    checked="The levels of two oscillators with a kinetic coupling",
)
