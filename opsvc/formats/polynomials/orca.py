"""ORCA's `.vpt2`: a Cartesian Hessian, and cubic and semi-quartic derivatives with respect to q, in cm⁻¹."""

from __future__ import annotations

import math
import re
from typing import TYPE_CHECKING

import numpy as np

from opsvc.base import limits
from opsvc.base.notes import WAVENUMBERS, Notes
from opsvc.base.text.source import Place, Source
from opsvc.formats.format import Format, Input
from opsvc.formats.polynomials.building import polynomial_reader
from opsvc.formats.polynomials.coriolis import ADDED, Coriolis, left_out
from opsvc.formats.polynomials.degeneracy import equal_frequencies, note_incomplete
from opsvc.formats.polynomials.dipoles import Dipole, chosen_dipole, slopes_of
from opsvc.formats.polynomials.molecule import Molecule, PrintedModes, with_printed_signs, zetas_of
from opsvc.formats.polynomials.parsing import CUT_OFF, error_at, line_of, note_open_end, parse, real, whole
from opsvc.formats.polynomials.polynomial import Polynomial, numbered_modes
from opsvc.operators.matrices import Array

if TYPE_CHECKING:
    from lark import Token

_WHAT = "ORCA's .vpt2"
_MAIN_OUTPUT = re.compile(r"\* O {3}R {3}C {3}A \*")
_MARKS = re.compile(rf"(?m)^\s*# (?:VPT2 settings|Atomic coordinates in Angstroem)|{_MAIN_OUTPUT.pattern}")
_WORDS = {
    "SIZES": "a line of dimensions",
    "ATOM": "an atom",
    "PAIR": "a row of two indices and a value",
    "TRIPLE": "a row of three indices and a value",
    "HEADING": "a heading with '#'",
}
_BLOCKS = {"atoms": "Atomic coordinates", "hessian": "Hessian", "cubic": "Cubic", "semi_quartic": "Semi-quartic"}
_DIPOLE_HEADING = "# Dipole Derivatives[i][j] in (Eh*bohr)^1/2"
_INERTIA_HEADING = "# Inertia tensor Derivatives 3N*3x3 in u^1/2*Angs"
_NUMBER = r"-?\d{1,9}\.\d+"
_LINEAR_ANGSTROM = 0.05  # no atom of a linear molecule is further from its axis
_SLENDER = 0.05  # the least moment of inertia over the largest, below which a turn about the axis may be a bend
_RIGID_CM = 100.0  # numerical noise gives a rigid motion less than this
_EQUAL_MOMENTS, _EQUAL_CM = 1e-3, 1.0  # of a symmetric top, and of its degenerate modes
_COPIES_DIFFER_CM = 1.0
_NO_REMARKS = (
    "'#' starts a new block in this file, so a remark cannot stand inside one",
    "Move it between two blocks.",
)


def _blocks(source: Source) -> dict[str, list[Token]]:
    if banner := _MAIN_OUTPUT.search(source.text):
        hint = "Give the .vpt2 file that a VPT2 job writes beside it."
        raise source.place_at(banner.start()).error("this is ORCA's main output", hint)
    if remark := re.search(r"(?m)^ *(?:[A-Za-z]{1,2} +)?\d[-+.\deE ]*#", source.text):
        raise source.place_at(remark.start()).error(*_NO_REMARKS, at="#")
    blocks: dict[str, list[Token]] = {}
    is_cut_short = False
    for block in parse("orca", source, _WORDS, text=source.text).children:
        heading, *lines = block.children
        if is_cut_short and block.data == "other" and not (lines and re.fullmatch(r"[\d ]+", lines[0])):
            raise error_at(source, heading, *_NO_REMARKS)  # a block would go on with its dimensions
        is_cut_short = block.data != "other" and len(lines) - 1 < math.prod(map(int, lines[0].split()[:3]))
        if block.data != "other" and blocks.setdefault(block.data, block.children) is not block.children:
            raise error_at(source, heading, "this block is given twice")
        if block.data == "other" and re.match(r"#\s*(?:Quartic|Cubic|Semi-quartic|Hessian)\[", heading):
            raise error_at(source, heading, "how this block is to be read is not known")
        if block.data == "other":
            for line in lines:
                if re.match(r"SkipModes\s*=(?!\s*0\s*(?:#|$))", line):
                    raise error_at(source, line, "how the modes are numbered when some are skipped is not known")
    for name, title in _BLOCKS.items():
        if name not in blocks:
            if altered := re.search(rf"(?im)^ *# *{title}", source.text):
                cause = "this heading is not as ORCA writes it, so the units of its block are not known"
                raise source.place_at(altered.start()).error(cause, "A remark needs a line of its own, between blocks.")
            raise source.last_place().error(f"the file has no block '# {title}'", CUT_OFF)
    return blocks


def _tensor(source: Source, block: list[Token], shape: tuple[int, ...]) -> tuple[Array, Array]:
    """The values, and the line of each."""
    _, sizes, *rows = block
    if tuple(map(int, sizes.split())) != shape:
        raise error_at(source, sizes, f"for these atoms the dimensions must be {' '.join(map(str, shape))}")
    if len(rows) != math.prod(shape):
        raise error_at(source, rows[-1], f"the block has {len(rows):,} of its {math.prod(shape):,} rows", CUT_OFF)
    values, lines = np.zeros(shape), np.zeros(shape, dtype=int)
    for row in rows:
        *words, value = row.split()
        index = tuple(whole(word, 0, shape[0] - 1, "an index", source=source, token=row) for word in words)
        if lines[index]:
            raise error_at(source, row, f"these indices are already in line {lines[index]}")
        values[index], lines[index] = real(value, source, row), line_of(row)
    return values, lines


def _molecule(source: Source, blocks: dict[str, list[Token]]) -> Molecule:
    heading, count, *rows = blocks["atoms"]
    if count.split() != [str(len(rows))]:
        raise error_at(source, count, f"the block has {len(rows)} atoms, and not this many")
    limits.MODES.check(3 * len(rows) - 6)
    atoms = np.array([[real(word, source, row) for word in row.split()[2:]] for row in rows])
    hessian = _tensor(source, blocks["hessian"], (3 * len(rows),) * 2)[0]
    molecule = Molecule(atoms[:, 0], atoms[:, 1:], hessian)
    if not molecule.is_plausible:
        raise error_at(source, heading, Molecule.IMPLAUSIBLE)
    return molecule


def _frequencies(
    source: Source, blocks: dict[str, list[Token]], molecule: Molecule, notes: Notes
) -> tuple[Array, bool]:
    """In hartree, rising: of the mass-weighted Hessian, in the space that no rigid motion reaches.

    And whether the molecule is a symmetric top.
    """
    moments, heading = molecule.inertia[0], blocks["atoms"][0]
    linear = error_at(source, heading, "the molecule is linear, and how ORCA then numbers its modes is not known")
    if len(molecule.masses) < 3 or np.linalg.norm(molecule.turns[0], axis=1).max() < _LINEAR_ANGSTROM:
        raise linear
    squares = np.linalg.eigvalsh(molecule.stiffness(molecule.motions[:, 6:]))
    rigid_squares = np.abs(np.diag(molecule.stiffness(molecule.motions[:, :6])))
    if moments[0] < _SLENDER * moments[2] and rigid_squares[0] > max(squares[0] / 4, (_RIGID_CM / WAVENUMBERS) ** 2):
        raise linear  # the turn about the axis is as stiff as a bend, and so is one
    if squares[0] <= 0:
        raise error_at(source, blocks["hessian"][0], "a frequency is imaginary", "Only a minimum can be read.")
    if (stiffest := math.sqrt(rigid_squares.max()) * WAVENUMBERS) > _RIGID_CM:
        notes.add(
            f"a rigid motion has {stiffest:.0f} cm⁻¹ here, and is left out: the geometry may not be a minimum",
            where=f"line {line_of(blocks['hessian'][0])}",
        )
    return np.sqrt(squares), bool((np.diff(moments) < _EQUAL_MOMENTS * moments[1:]).any())


def _optional_block(source: Source, heading: str, purpose: str) -> tuple[str, Place]:
    """The text of a block that the force field does not need, and that the grammar so passes over."""
    matches = list(re.finditer(rf"(?m)^ *{re.escape(heading)} *\n([^#]*)", source.text))
    if not matches:
        hint = "Give the file as ORCA wrote it."
        raise source.last_place().error(f"the file has no block '{heading}', which {purpose}", hint)
    place = source.place_at(matches[-1].start())
    if len(matches) > 1:
        raise place.error("this block is given twice")
    return matches[0][1], place


def _signed_modes(source: Source, molecule: Molecule, field: Polynomial) -> Array:
    """The normal modes along which the force constants were taken."""
    text, place = _optional_block(source, _INERTIA_HEADING, "tells the signs of the normal modes")
    rows = re.findall(rf"(?m)^ *(\d+) *\n((?:\s*{_NUMBER}\s){{9}})", text + "\n")
    if [index for index, _ in rows] != [str(mode) for mode in range(len(field.names))]:
        raise place.error("the block does not have a 3 × 3 matrix for each mode", CUT_OFF)
    # ORCA prints the negatives: a stretch with a positive cubic constant shortens the bonds, and has them positive.
    derivatives = -np.array([list(map(float, values.split())) for _, values in rows]).reshape(-1, 3, 3)
    return with_printed_signs(
        molecule, molecule.normal_modes()[1], PrintedModes(place, [np.eye(3)], derivatives), field
    )


def _dipole(source: Source, molecule: Molecule, field: Polynomial) -> Dipole:
    text, place = _optional_block(source, _DIPOLE_HEADING, "holds the dipole")
    rows = re.findall(rf"(?m)^ *(\d{{1,9}}) +(\d) +({_NUMBER}) *$", text)
    shape = len(molecule.hessian), 3
    if [(int(row), int(axis)) for row, axis, _ in rows] != list(np.ndindex(shape)):
        raise place.error(f"the block does not have its {math.prod(shape):,} rows in order", CUT_OFF)
    cartesian = np.array([float(value) for _, _, value in rows]).reshape(shape)
    slopes = slopes_of(cartesian, molecule, _signed_modes(source, molecule, field), field)
    remark = (
        "Its axes are those of the file's geometry. The permanent dipole is left out, as the file does not hold it, "
        "and so are the higher derivatives"
    )
    return Dipole(np.zeros(3), slopes, place.line, remark)


def _parse(source: Source, given: Input, notes: Notes) -> Polynomial:
    blocks = _blocks(source)
    molecule = _molecule(source, blocks)
    frequencies, is_symmetric_top = _frequencies(source, blocks, molecule, notes)
    polynomial = Polynomial(numbered_modes(len(frequencies)), title="Quartic force field from ORCA")
    for mode, frequency in enumerate(frequencies.tolist(), 1):
        polynomial.add_oscillator(mode, frequency, line_of(blocks["hessian"][0]))
    for name in ("cubic", "semi_quartic"):
        values, lines = _tensor(source, blocks[name], (len(frequencies),) * 3)
        copies: dict[tuple[int, ...], list[tuple[float, int]]] = {}
        for (i, j, k), value in np.ndenumerate(values):
            indices = (i + 1, j + 1, k + 1) if name == "cubic" else (i + 1, j + 1, k + 1, k + 1)
            copies.setdefault(tuple(sorted(indices)), []).append((float(value), int(lines[i, j, k])))
        for derivative, values_and_lines in copies.items():
            (least, line), (most, _) = min(values_and_lines), max(values_and_lines)
            if most - least > _COPIES_DIFFER_CM:
                text = f"the copies of one constant differ by {most - least:.3g} cm⁻¹; their mean is taken"
                notes.add(text, where=f"line {line}", kind="copies")
            mean = sum(value for value, _ in values_and_lines) / len(values_and_lines)
            polynomial.add_derivative(mean / WAVENUMBERS, derivative, line)
    if dipole := chosen_dipole(polynomial, lambda: _dipole(source, molecule, polynomial), given, notes):
        return dipole
    vectors = _signed_modes(source, molecule, polynomial) if given.options.coriolis else molecule.normal_modes()[1]
    zetas = zetas_of(vectors @ molecule.inertia[1])
    coriolis = Coriolis(molecule.rotational_constants, zetas, frequencies, line_of(blocks["hessian"][0]))
    if given.options.coriolis:
        coriolis.add_to(polynomial)
    rotation = ADDED if given.options.coriolis else left_out("ORCA", coriolis)
    notes.add(f"{rotation}. The frequencies are those of the Hessian without its rigid motions, rising")
    if is_symmetric_top:
        sets = equal_frequencies(dict(enumerate((frequencies * WAVENUMBERS).tolist(), 1)), _EQUAL_CM)
        note_incomplete(sets, polynomial.names, notes)
    if source.last_place().line == line_of(blocks["semi_quartic"][-1]):
        note_open_end(source, notes)
    return polynomial


ORCA = Format(
    "orca",
    _WHAT,
    ".vpt2",
    polynomial_reader(_WHAT, _parse, _MARKS.search, more_options=("operator", "coriolis")),
    checked="ORCA 6's frequencies and anharmonic constants of water",
)
