"""The quartic force field in a Gaussian log of freq=anharmonic. Its FI are derivatives with respect to q, in cm⁻¹."""

from __future__ import annotations

import re
from typing import NamedTuple

from lark import Token

from opsvc import limits
from opsvc.errors import InputError
from opsvc.formats.format import Format, Input
from opsvc.formats.polynomials.building import polynomial_reader
from opsvc.formats.polynomials.parsing import CUT_OFF, error_at, line_of, parse, real
from opsvc.formats.polynomials.polynomial import Polynomial
from opsvc.notes import WAVENUMBERS, Notes
from opsvc.text.source import Source, line_at

_WHAT = "a Gaussian log"
_MARKS = re.compile(
    r"Entering Gaussian System|Entering Link 1 =|Gaussian, Inc\.|Second-order Perturbative Anharmonic Analysis"
    r"|FORCE CONSTANTS IN NORMAL MODES|GRADIENT IN NORMAL MODES"
)
_WORDS = {"ROW": "a row of the table", "CLOSING": "the line that counts its derivatives"}
_ROW = re.compile(r"((?:\d+[a-z]?\s+)+)(-?\d*\.\d+)")
_DEGREES = {"QUADRATIC": 2, "CUBIC": 3, "QUARTIC": 4}
_PARTNERS_DIFFER_CM, _PARTNERS_DIFFER_SHARE = 2.0, 0.05  # a difference beyond both is no numerical noise


class _Constant(NamedTuple):
    value: float
    token: Token


def _table(source: Source, kind: str) -> tuple[dict[tuple[str, ...], _Constant], Token]:
    """The constants by their sorted labels, and the closing line."""
    text = source.text
    headings = [found.end() for found in re.finditer(rf"{kind} FORCE CONSTANTS IN NORMAL MODES.*", text)]
    if not headings:
        raise _missing_table(source, kind)
    if len(headings) > 1:
        raise source.place_at(headings[1]).error(
            "the log holds more than one anharmonic job", "Cut out the one that is meant, and give that."
        )
    closing = re.compile(r"derivatives larger than.*").search(text, headings[0])
    body = text[headings[0] : closing.end() if closing else None]
    *rows, last = parse("gaussian", source, _WORDS, text=body, first_line=line_at(text, headings[0])).children
    constants: dict[tuple[str, ...], _Constant] = {}
    for row in rows:
        found = _ROW.match(row)
        assert found
        labels = tuple(sorted(found[1].split()))
        if len(labels) != _DEGREES[kind]:
            raise error_at(source, row, f"a row of the {kind.lower()} table must name {_DEGREES[kind]} modes")
        if labels in constants:
            raise error_at(source, row, f"this constant is already in line {line_of(constants[labels].token)}")
        constants[labels] = _Constant(real(found[2], source, row), row)
    counted = re.match(r"(\d{1,9})\s+\d", last) or re.search(r":\s*(\d{1,9})\s", last)
    if counted and int(counted[1]) != len(rows):
        raise error_at(source, last, f"the table has {len(rows):,} rows, and not this many", "Rows may have been lost.")
    return constants, last


def _missing_table(source: Source, kind: str) -> InputError:
    cause = f"the log has no table of {kind.lower()} force constants"
    if re.search(r"(?i)anharm", source.text.replace("\n ", "")):  # the route is wrapped anywhere
        return source.last_place().error(cause, f"The job may have failed. {CUT_OFF}")
    route = re.search(r"(?m)^ ?#", source.text)
    place = source.place_at(route.start()) if route else source.last_place()
    return place.error(f"{cause}: its route lacks the keyword freq=anharmonic", "Run the job again with it.")


def _check_all_modes_active(source: Source, count: int, closing: Token) -> None:
    hint = "How Gaussian lists frozen modes, and those too soft for its threshold, is not known."
    active = re.search(r"(?i)The\s+(\d{1,9})\s+Active Modes are", source.text)
    other = re.search(r"(?i)The\s+[1-9]\d*\s+(?:Inactive|Frozen|Passive) Modes", source.text)
    if found := other or (active and int(active[1]) != count and active):
        place = source.place_at(found.start())
        raise place.error(f"not all modes are active, or not all have a frequency: the table has {count}", hint)
    pairs = re.search(r"over\s+(\d{1,9})", closing)
    if not count or (pairs and int(pairs[1]) != count * (count + 1) // 2):
        raise error_at(source, closing, f"the table has {count} frequencies, which are not those of all modes", hint)


def _note_broken_symmetry(constants: dict[tuple[str, ...], _Constant], notes: Notes) -> None:
    """In every point group, F(a, a, k…) and F(b, b, k…) have the same magnitude if no k is degenerate."""
    for labels, (value, token) in constants.items():
        degenerate = [label for label in labels if label[-1].isalpha()]
        if len(degenerate) != 2 or degenerate[0] != degenerate[1]:
            continue
        partner = degenerate[0][:-1] + ("b" if degenerate[0][-1] == "a" else "a")
        partners = tuple(sorted(partner if label in degenerate else label for label in labels))
        other = constants[partners].value if partners in constants else 0.0
        if abs(value) - abs(other) > max(_PARTNERS_DIFFER_CM, _PARTNERS_DIFFER_SHARE * abs(value)):
            notes.add(
                f"the constants break the molecule's symmetry: {' '.join(labels)} is {value:.1f} cm⁻¹, but "
                f"{' '.join(partners)} is {other:.1f}. They are taken as printed, so degenerate levels will split",
                where=f"line {line_of(token)}",
                kind="symmetry",
            )


def _parse(source: Source, given: Input, notes: Notes) -> Polynomial:
    (quadratic, closing), (cubic, _), (quartic, _) = (_table(source, kind) for kind in _DEGREES)
    for (first, second), (value, token) in quadratic.items():
        if first != second:
            raise error_at(source, token, "this constant couples two modes, so they are not normal modes")
        if value <= 0 or re.search(r"(?<![dDeE])-", token):
            raise error_at(source, token, f"mode {first} has an imaginary frequency", "Only a minimum can be read.")
    _check_all_modes_active(source, len(quadratic), closing)
    limits.MODES.check(len(quadratic))
    numbers = {labels[0]: k for k, labels in enumerate(quadratic, 1)}
    polynomial = Polynomial([f"Q{label}" for label in numbers], title="Quartic force field from Gaussian")
    for (label, _label), (value, token) in quadratic.items():
        polynomial.add_oscillator(numbers[label], value / WAVENUMBERS, line_of(token))
    for labels, (value, token) in (cubic | quartic).items():
        if unknown := [label for label in labels if label not in numbers]:
            raise error_at(source, token, f"mode {unknown[0]} is not in the table of quadratic constants")
        polynomial.add_derivative(value / WAVENUMBERS, [numbers[label] for label in labels], line_of(token))
    notes.add(
        "Coriolis and Watson terms are left out, though Gaussian's anharmonic energies include them. The modes are "
        "numbered as in the tables of force constants, and not as under 'Frequencies --'"
    )
    gradient = re.search(r"GRADIENT IN NORMAL MODES.*\n(?:\s*(?::|I\s).*\n)*+\s*(\d+[a-z]?\s+-?\d*\.\d+)", source.text)
    if gradient:
        label, value_text = gradient[1].split()
        notes.add(
            f"the gradient is left out, as in Gaussian's own zero point, though mode {label} has {value_text} cm⁻¹: "
            "the geometry is not a minimum",
            where=str(source.place_at(gradient.start(1))),
        )
    _note_broken_symmetry(cubic | quartic, notes)
    return polynomial


GAUSSIAN = Format(
    "gaussian",
    _WHAT,
    ".log",
    polynomial_reader(_WHAT, _parse, _MARKS.search),
    checked="Gaussian's harmonic zero points and second-order shifts, in three logs of G09 and G16",
)
