"""The quartic force field in a Gaussian log of freq=anharmonic. Its FI are derivatives with respect to q, in cm⁻¹."""

from __future__ import annotations

import re
from contextlib import suppress
from typing import TYPE_CHECKING, NamedTuple

from opsvc.base import limits
from opsvc.base.notes import WAVENUMBERS, Notes, counted
from opsvc.base.text.source import Source, line_at
from opsvc.errors import InputError
from opsvc.formats.format import Format, Input
from opsvc.formats.polynomials.building import polynomial_reader
from opsvc.formats.polynomials.coriolis import ADDED, left_out
from opsvc.formats.polynomials.degeneracy import complete_linear, equal_frequencies, is_beyond_noise, note_incomplete
from opsvc.formats.polynomials.dipoles import chosen_dipole
from opsvc.formats.polynomials.gaussian_molecule import MoleculeReader
from opsvc.formats.polynomials.parsing import CUT_OFF, error_at, line_of, parse, real
from opsvc.formats.polynomials.polynomial import Polynomial

if TYPE_CHECKING:
    from lark import Token

_WHAT = "a Gaussian log"
_MARKS = re.compile(
    r"Entering Gaussian System|Entering Link 1 =|Gaussian, Inc\.|Second-order Perturbative Anharmonic Analysis"
    r"|FORCE CONSTANTS IN NORMAL MODES|GRADIENT IN NORMAL MODES"
)
_WORDS = {"ROW": "a row of the table", "CLOSING": "the line that counts its derivatives"}
_ROW = re.compile(r"((?:\d+[a-z]?\s+)+)(-?\d*\.\d+)")
_DEGREES = {"QUADRATIC": 2, "CUBIC": 3, "QUARTIC": 4}
_ONLY_A_MINIMUM = "Only a minimum can be read."
_EQUAL_CM = 0.01  # between the frequencies of partners that have no letters
# Gaussian wraps the route anywhere, between two rules of dashes. An abridged log may have kept one line of it.
_ROUTES = (re.compile(r"(?m)^ *-+ *\n( *#.*\n(?:.*\n){0,20}?) *-+ *$"), re.compile(r"(?m)^( *#(?:.{69,}\n){0,20}.*)"))
_ANALYSIS = re.compile(r"Second-order Perturbative Anharmonic Analysis|IN NORMAL MODES")


class _Constant(NamedTuple):
    value: float
    token: Token


def _table(source: Source, kind: str) -> tuple[dict[tuple[str, ...], _Constant], Token]:
    """The constants by their sorted labels, and the closing line."""
    text = source.text
    headings = [heading.end() for heading in re.finditer(rf"{kind} FORCE CONSTANTS IN NORMAL MODES.*", text)]
    if not headings:
        raise _missing_table(source, kind)
    if len(headings) > 1:
        raise source.place_at(headings[1]).error(
            "the log holds more than one anharmonic job", "Cut out the one that is meant, and give that."
        )
    closing = re.compile(r"derivatives larger than.*").search(text, headings[0])
    body = text[headings[0] : closing.end() if closing else None]
    if remark := re.search("#", body):
        place = source.place_at(headings[0] + remark.start())
        raise place.error("Gaussian writes no '#' remarks in its tables", "Move it out of the table.", at="#")
    *rows, last = parse("gaussian", source, _WORDS, text=body, first_line=line_at(text, headings[0])).children
    constants: dict[tuple[str, ...], _Constant] = {}
    for row in rows:
        columns = _ROW.match(row)
        assert columns
        labels = tuple(sorted(columns[1].split()))
        if len(labels) != _DEGREES[kind]:
            raise error_at(source, row, f"a row of the {kind.lower()} table must name {_DEGREES[kind]} modes")
        if "Im.Val." in row:
            raise error_at(source, row, "a mode of this constant has an imaginary frequency", _ONLY_A_MINIMUM)
        if labels in constants:
            raise error_at(source, row, f"this constant is already in line {line_of(constants[labels].token)}")
        constants[labels] = _Constant(real(columns[2], source, row), row)
    stated = re.match(r"(\d{1,9})\s+\d", last) or re.search(r":\s*(\d{1,9})\s", last)
    if stated and int(stated[1]) != len(rows):
        raise error_at(source, last, f"the table has {len(rows):,} rows, and not this many", "Rows may have been lost.")
    return constants, last


def _missing_table(source: Source, kind: str) -> InputError:
    cause = f"the log has no table of {kind.lower()} force constants"
    routes = next((matches for pattern in _ROUTES if (matches := list(pattern.finditer(source.text)))), [])
    is_asked_for = any(re.search(r"(?i)(?<!no)anharm", re.sub(r"\n ?", "", route[1])) for route in routes)
    if is_asked_for or not routes or _ANALYSIS.search(source.text):
        return source.last_place().error(cause, f"It needs freq=anharmonic. The job may have failed. {CUT_OFF}")
    place = source.place_at(routes[0].start(1))
    return place.error(f"{cause}: its route lacks the keyword freq=anharmonic", "Run the job again with it.")


def _check_all_modes_active(source: Source, count: int, closing: Token) -> None:
    hint = "How Gaussian lists frozen modes, and those too soft for its threshold, is not known."
    active = re.search(r"(?i)The\s+(\d{1,9})\s+Active Modes are", source.text)
    other = re.search(r"(?i)The\s+[1-9]\d*\s+(?:Inactive|Frozen|Passive) Modes", source.text)
    if restriction := other or (active and int(active[1]) != count and active):
        place = source.place_at(restriction.start())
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
        if is_beyond_noise(abs(value) - abs(other), abs(value)):
            notes.add(
                f"the constants break the molecule's symmetry: {' '.join(labels)} is {value:.1f} cm⁻¹, but "
                f"{' '.join(partners)} is {other:.1f}. They are taken as printed, so degenerate levels will split",
                where=f"line {line_of(token)}",
                kind="symmetry",
            )


def _is_linear(source: Source, count: int) -> bool | None:
    """By what the log says, or by its 3N − 5 modes. None if neither tells."""
    if rotors := re.findall(r"Rotor Type *: *(\w.*)", source.text):
        return "linear" in rotors[-1].lower()
    if count % 3 == 1:
        return True
    groups = re.findall(r"(?:Framework [Gg]roup|Full point group)[ :]+(\S+)", source.text)
    return "*" in groups[-1] if groups else None


def _degenerate_sets(frequencies: dict[str, float]) -> list[tuple[int, ...]]:
    """By the letters of the labels; the modes without one, by their frequencies."""
    lettered: dict[str, list[int]] = {}
    plain = {}
    for mode, (label, frequency) in enumerate(frequencies.items(), 1):
        if label[-1].isalpha():
            lettered.setdefault(label[:-1], []).append(mode)
        else:
            plain[mode] = frequency
    return [tuple(modes) for modes in lettered.values() if len(modes) > 1] + equal_frequencies(plain, _EQUAL_CM)


def _complete_degenerate(
    polynomial: Polynomial,
    source: Source,
    frequencies: dict[str, float],
    constants: dict[tuple[int, ...], _Constant],
    notes: Notes,
) -> None:
    if not (sets := _degenerate_sets(frequencies)):
        return
    is_linear = _is_linear(source, len(frequencies))
    if is_linear is False or any(len(modes) != 2 for modes in sets):
        note_incomplete(sets, polynomial.names, notes)
        return
    added, broken = complete_linear({at: constant.value for at, constant in constants.items()}, sets)
    if broken and not is_linear:
        note_incomplete(sets, polynomial.names, notes)
        return
    labels = list(frequencies)
    for at in broken:
        notes.add(
            f"{' '.join(labels[mode - 1] for mode in at)} and the constants with b for a are not those of a linear "
            "molecule: they change when it turns about its axis. They are taken as printed, and none with four "
            "different indices is derived from them, so degenerate levels will split",
            where=f"line {line_of(constants[at].token)}",
            kind="not cylindrical",
        )
    last_line = max((line_of(constant.token) for constant in constants.values()), default=1)
    for at, value in added.items():
        polynomial.add_derivative(value / WAVENUMBERS, at, last_line)
    if added:
        at, value = max(added.items(), key=lambda item: abs(item[1]))
        molecule = "is linear" if is_linear else "is taken to be linear, as its constants are those of one"
        notes.add(
            f"Gaussian prints no constant with four different indices. The molecule {molecule}, so those that its "
            f"symmetry fixes are added: {counted(len(added), 'constant')}, the largest "
            f"{' '.join(labels[mode - 1] for mode in at)} = {value:.3f} cm⁻¹. Any others are taken as zero"
        )


def _parse(source: Source, given: Input, notes: Notes) -> Polynomial:
    quadratic, closing = _table(source, "QUADRATIC")
    for (first, second), (value, token) in quadratic.items():
        if first != second:
            raise error_at(source, token, "this constant couples two modes, so they are not normal modes")
        if value <= 0 or re.search(r"(?<![dDeE])-", token):
            raise error_at(source, token, f"mode {first} has an imaginary frequency", _ONLY_A_MINIMUM)
    printed = _table(source, "CUBIC")[0] | _table(source, "QUARTIC")[0]
    _check_all_modes_active(source, len(quadratic), closing)
    limits.MODES.check(len(quadratic))
    numbers = {labels[0]: k for k, labels in enumerate(quadratic, 1)}
    polynomial = Polynomial([f"Q{label}" for label in numbers], title="Quartic force field from Gaussian")
    for (label, _label), (value, token) in quadratic.items():
        polynomial.add_oscillator(numbers[label], value / WAVENUMBERS, line_of(token))
    for labels, (value, token) in printed.items():
        if unknown := [label for label in labels if label not in numbers]:
            raise error_at(source, token, f"mode {unknown[0]} is not in the table of quadratic constants")
        polynomial.add_derivative(value / WAVENUMBERS, [numbers[label] for label in labels], line_of(token))
    reader = MoleculeReader(source, polynomial, is_linear=bool(_is_linear(source, len(numbers))))
    numbering = "modes are numbered as in the tables of force constants, and not as under 'Frequencies --'"
    if dipole := chosen_dipole(polynomial, reader.dipole, given, notes):
        notes.add(f"the {numbering}")
        return dipole
    if given.options.coriolis:
        reader.coriolis().add_to(polynomial)
        notes.add(f"{ADDED}. The {numbering}")
    else:
        coriolis = None
        with suppress(InputError):
            coriolis = reader.printed_coriolis()
        notes.add(f"{left_out('Gaussian', coriolis)}. The {numbering}")
    gradient = re.search(r"GRADIENT IN NORMAL MODES.*\n(?:\s*(?::|I\s).*\n)*+\s*(\d+[a-z]?\s+-?\d*\.\d+)", source.text)
    if gradient:
        label, value_text = gradient[1].split()
        notes.add(
            f"the gradient is left out, as in Gaussian's own zero point, though mode {label} has {value_text} cm⁻¹: "
            "the geometry is not a minimum",
            where=str(source.place_at(gradient.start(1))),
        )
    _note_broken_symmetry(printed, notes)
    frequencies = {labels[0]: constant.value for labels, constant in quadratic.items()}
    numbered = {tuple(sorted(numbers[label] for label in labels)): constant for labels, constant in printed.items()}
    _complete_degenerate(polynomial, source, frequencies, numbered, notes)
    return polynomial


GAUSSIAN = Format(
    "gaussian",
    _WHAT,
    ".log",
    polynomial_reader(_WHAT, _parse, _MARKS.search, more_options=("operator", "coriolis")),
    checked="Gaussian's harmonic zero points and second-order shifts, in three logs of G09 and G16",
)
