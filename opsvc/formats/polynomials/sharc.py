"""SHARC's linear vibronic coupling model: `LVC.template`, with the frequencies of its `V0.txt`.

The electronic states run over the multiplicity, then M_S, then the state: S0…S3, T1…T3, T1…T3, T1…T3.
"""

from __future__ import annotations

import itertools
import re
from collections.abc import Iterator
from fractions import Fraction
from typing import TYPE_CHECKING, NamedTuple

from opsvc.base import limits
from opsvc.base.notes import WAVENUMBERS, Notes, listing
from opsvc.base.text.files import Text
from opsvc.base.text.source import Place, Source, line_at
from opsvc.errors import shorten
from opsvc.formats.format import Format, Input
from opsvc.formats.polynomials.building import polynomial_reader
from opsvc.formats.polynomials.parsing import CUT_OFF, error_at, line_of, note_open_end, parse, real, source_of, whole
from opsvc.formats.polynomials.polynomial import NO_ROTATION, Polynomial

if TYPE_CHECKING:
    from lark import Token

_WHAT = "SHARC's LVC template"
_V0_OPENING = r"\s*Geometry[ \t]*\n"
_NORMAL_MODES = r"(?im)^ *Mass-weighted normal modes"
_MARKS = re.compile(
    rf"(?i)\s*\S.*\n\s*\d[\d \t]*\n\s*(?:charge.*\n\s*)?(?:epsilon|eta|kappa|lambda|gamma|SOC|DM[XYZ])|{_V0_OPENING}"
)
_WORDS = {
    "STATES": "the number of states of each multiplicity",
    "ROW_COUNT": "a number of rows",
    "ROW": "a row of numbers",
    "ATOM": "an atom",
    "KEYWORD": "one of the keywords epsilon, eta, kappa, lambda, lambda_soc, gamma, SOC and DM",
    "GEOMETRY": "'Geometry'",
    "FREQUENCIES": "'Frequencies'",
}
# What a row holds before its value, in the order in which SHARC 4 wants the blocks.
_COLUMNS = {
    "epsilon": ("multiplicity", "state"),
    "eta": ("multiplicity", "state", "state"),
    "kappa": ("multiplicity", "state", "mode"),
    "lambda": ("multiplicity", "state", "state", "mode"),
    "lambda_soc": ("component", "component", "mode", "R or I"),
    "gamma": ("multiplicity", "state", "state", "mode", "mode"),
}
_REMARK = re.compile(r"[#!].*")
_ROUNDED_ZERO, _SOFTEST_VIBRATION = 1 / WAVENUMBERS, 10 / WAVENUMBERS
_HERMITIAN = 1e-7  # of a matrix's largest element; SHARC prints eight digits


class _Entry(NamedTuple):
    """x times the coordinates of `modes`, in SHARC's numbers, on one element; times i if it `is_imaginary`."""

    row: int
    column: int
    modes: tuple[int, ...]
    is_imaginary: bool
    block: str


def _last_part(path: str) -> str:
    return re.split(r"[/\\]", path.strip())[-1]


def _v0_file(source: Source, given: Input) -> tuple[Place, str, bytes | str | None]:
    """The line that names it; and its name and content, by that path, by its last part, or as V0.txt."""
    place = source.place_at(len(source.text) - len(source.text.lstrip()))
    path = place.text.strip()
    name = _last_part(path)
    for candidate in dict.fromkeys((name, "V0.txt") if "$" in path else (path, name, "V0.txt")):
        if (data := given.files.read(candidate)) is not None:
            return place, name if candidate == path else candidate, data
    return place, name, None


def _companions(given: Input) -> None:
    _v0_file(source_of(given.main_file), given)


def _frequencies(v0: Source, notes: Notes) -> list[float]:
    """All 3N, with zeros for the rigid motions."""
    tokens = parse("sharc", v0, _WORDS, text=v0.text, start="v0").children
    count = 3 * sum(token.type == "ATOM" for token in tokens)
    matrix_starts = line_at(v0.text, v0.text.lower().index("mass-weighted normal modes"))
    rows = [token for token in tokens if token.type == "ROW" and line_of(token) <= matrix_starts]
    frequencies = [value for row in rows for value in _numbers(v0, row)]
    if len(frequencies) != count:
        raise error_at(v0, rows[0], f"there are {len(frequencies)} frequencies, but these atoms have {count}")
    frequencies = [0.0 if -_ROUNDED_ZERO < value < 0 else value for value in frequencies]
    if soft := [f"Q{mode}" for mode, value in enumerate(frequencies, 1) if 0 < value < _SOFTEST_VIBRATION]:
        text = f"a frequency below 10 cm⁻¹ may be a rigid motion's, and is kept unless it is zero: {listing(soft)}"
        notes.add(text, where=str(Place(v0, line_of(rows[0]))))
    if min(frequencies) < 0 or not any(frequencies):
        raise error_at(v0, rows[0], "a frequency is negative, or all are zero", "Only a minimum can be read.")
    return frequencies


def _numbers(source: Source, row: Token) -> list[float]:
    if "R" in row or "I" in row:
        raise error_at(source, row, "this row must hold numbers only")
    return [real(word, source, row) for word in row.split()]


def _entries(source: Source, keyword: str, row: Token, counts: list[int], modes: int) -> Iterator[tuple[_Entry, float]]:
    """A row with a multiplicity stands for each of its M_S."""
    *words, value = row.split()
    kinds, size = _COLUMNS[keyword], sum(spin * count for spin, count in enumerate(counts, 1))
    if len(words) != len(kinds) or value in "RI" or (keyword == "lambda_soc" and words[-1] not in "RI"):
        raise error_at(source, row, f"a row of {keyword} holds: {', '.join(kinds)}, value")
    spin = 1 if keyword == "lambda_soc" else whole(words[0], 1, len(counts), "a multiplicity", source=source, token=row)

    def numbers(kind: str, last: int) -> list[int]:
        chosen = (word for word, of_word in zip(words, kinds) if of_word == kind)
        return [whole(word, 1, last, f"a {kind}", source=source, token=row) for word in chosen]

    states = numbers("state", counts[spin - 1]) or numbers("component", size)
    if keyword == "lambda" and states[0] == states[1]:
        raise error_at(source, row, "lambda couples a state with itself, which SHARC 3 counts twice and SHARC 4 once")
    first = sum(lower * count for lower, count in enumerate(counts[: spin - 1], 1)) - 1
    for component in range(spin):
        offset = first + component * counts[spin - 1]
        element, on_modes = (offset + states[0], offset + states[-1]), tuple(numbers("mode", modes))
        yield _Entry(*element, on_modes, words[-1] == "I", keyword), real(value, source, row)


def _add_parameters(
    polynomial: Polynomial, source: Source, blocks: dict[str, list[Token]], numbers: dict[int, int], notes: Notes
) -> None:
    """`numbers` leads from all of SHARC's modes to ours, with 0 for the rigid motions."""
    counts = list(map(int, blocks["states"][0].split()))
    entries: dict[_Entry, tuple[float, Token]] = {}
    keywords = [keyword for keyword in blocks if keyword in _COLUMNS]
    if keywords != [keyword for keyword in _COLUMNS if keyword in blocks]:
        notes.add(f"SHARC 4 passes over blocks that are not in the order {', '.join(_COLUMNS)}; all are read here")
    for keyword in keywords:
        heading, _, *rows = blocks[keyword]
        if rows and keyword in ("eta", "lambda_soc", "gamma"):
            notes.add(f"{keyword} is read as in SHARC 4; SHARC 3 ignores it", where=f"line {line_of(heading)}")
        for row in rows:
            for entry, value in _entries(source, keyword, row, counts, len(numbers)):
                if entry in entries and not (keyword == "gamma" and entries[entry][0] == value):
                    cause = f"this repeats line {line_of(entries[entry][1])}: SHARC 3 adds both, and SHARC 4 takes one"
                    raise error_at(source, row, cause, "Keep one of them.")
                entries[entry] = value, row
            limits.TERMS.check(len(entries), "the operator")
    for entry, (value, row) in entries.items():
        mirrored = entries.get(entry._replace(row=entry.column, column=entry.row))
        if entry.row != entry.column and mirrored and entry.block not in ("eta", "gamma"):
            raise error_at(source, row, f"this coupling is also in line {line_of(mirrored[1])}", "Keep one of them.")
        if mirrored and entry.block == "gamma" and mirrored[0] != value:
            cause = f"line {line_of(mirrored[1])} gives this coupling another value, and SHARC 4 takes the later one"
            raise error_at(source, row, cause, "Keep one of them.")
        if mirrored and mirrored[0] != (-value if entry.is_imaginary else value):
            raise error_at(source, row, f"with line {line_of(mirrored[1])}, this makes the Hamiltonian non-Hermitian")
        if entry.block == "eta" and entry.row > entry.column and not mirrored:
            cause = "SHARC 4 leaves an eta below the diagonal out of its energies, so what is meant is not known"
            raise error_at(source, row, cause, "Exchange the two states, or remove the row.")
        indices, coefficient = [numbers[mode] for mode in entry.modes], 1j * value if entry.is_imaginary else value
        if all(indices):
            polynomial.add(coefficient, indices, line_of(row), (entry.row, entry.column))
            if not mirrored:
                polynomial.add(coefficient.conjugate(), indices, line_of(row), (entry.column, entry.row))
        elif value:
            text = "this row is left out: its mode has no frequency, so that its q is zero"
            notes.add(text, where=f"line {line_of(row)}", kind="rigid")


def _add_matrix(polynomial: Polynomial, source: Source, block: list[Token], notes: Notes) -> None:
    heading, *rows = block
    matrix, unit = [_numbers(source, row) for row in rows], 1j if heading[-1] in "Ii" else 1
    for a, (row, values) in enumerate(zip(rows, matrix)):
        for b, value in enumerate(values):
            if value:
                polynomial.add(unit * value, (), line_of(row), (a, b))
    mirror = (unit * unit).real
    defect = max(
        abs(value - mirror * matrix[b][a]) for a, values in enumerate(matrix) for b, value in enumerate(values)
    )
    if defect > _HERMITIAN * max(max(map(abs, values)) for values in matrix):
        notes.add(
            f"{heading} is not Hermitian, by {defect:.2g}; it is taken as it is", where=f"line {line_of(heading)}"
        )


def _check_remarks(source: Source, first_line: int, blocks: list[list[Token]], notes: Notes) -> None:
    """SHARC passes over what follows the numbers of a parameter. Version 3 also searches for its keywords."""
    after_row = {line_of(row) for head, *rest in blocks if head.type == "KEYWORD" for row in rest[1:]}
    inside = {line for head, *rest in blocks for line in range(line_of(head) + 1, line_of(rest[-1]) + 1)}
    for line, text in enumerate(source.lines[first_line - 1 :], first_line):
        if line in after_row or not _REMARK.search(text):
            continue
        if line in inside:
            hint = "Put it after the numbers of a parameter. A row that is taken out must go, and the count with it."
            raise Place(source, line).error("SHARC allows no remark here", hint)
        text = "this remark is passed over, but SHARC 4 may fail on it, or leave out the blocks that follow"
        notes.add(text, where=f"line {line}", kind="remark")


def _state_names(counts: list[int]) -> tuple[str, ...]:
    """Each electronic state, with the label and the M_S that SHARC gives it."""
    names = []
    for spin, count in enumerate(counts, 1):
        for component, state in itertools.product(range(spin), range(1, count + 1)):
            label = f"number {state} of multiplicity {spin}"
            if spin <= 3:  # the template counts from 1, where custom has S0, D0 and T1
                label = f"T{state}" if spin == 3 else f"{'SD'[spin - 1]}{state - 1} ({label})"
            names.append(label if spin == 1 else f"{label} with M_S = {Fraction(2 * component + 1 - spin, 2)}")
    return tuple(f"state {k} is {name}" for k, name in enumerate(names, 1))


def _blocks(source: Source, after_line: int, notes: Notes) -> tuple[dict[str, list[Token]], int]:
    """Each block by its keyword, once its size has been checked; and the number of electronic states."""
    text = _REMARK.sub("", "\n".join(source.lines[after_line:]))
    states, *trees = parse("sharc", source, _WORDS, text=text, first_line=after_line + 1).children
    _check_remarks(source, after_line + 1, [tree.children for tree in trees], notes)
    size = sum(spin * int(count) for spin, count in enumerate(states.split(), 1))
    whole(str(size), 1, limits.POINTS.most, "the number of all states", source=source, token=states)
    blocks = {"states": [states]}
    for tree in trees:
        heading, *rows = tree.children
        keyword = " ".join(heading.lower().split()) if tree.data != "density_fit" else "density fit"
        if blocks.setdefault(keyword, tree.children) is not tree.children:
            raise error_at(source, heading, "this block is given twice")
        is_matrix, wanted = tree.data == "matrix", size
        if not is_matrix:
            wanted, rows = int(rows[0]), rows[1:]
        if len(rows) != wanted:
            hint = CUT_OFF if tree is trees[-1] else ""
            raise error_at(source, heading, f"this block has {len(rows):,} rows, but needs {wanted:,}", hint)
        for row in rows:
            if is_matrix and len(row.split()) != size:
                raise error_at(source, row, f"this row needs {size} numbers, one for each state")
    return blocks, size


def _parse(source: Source, given: Input, notes: Notes) -> Polynomial:
    if re.match(_V0_OPENING, source.text, re.IGNORECASE):
        raise Place(source, 1).error("this is SHARC's V0 file", "Give the LVC.template, with this file beside it.")
    if normal_modes := re.search(_NORMAL_MODES, source.text):
        place = source.place_at(normal_modes.end())
        raise place.error(
            "this template holds its own normal modes, as early ones did, and is not read", "Move them to a V0 file."
        )
    place, name, data = _v0_file(source, given)
    if re.search(r"(?:^|\s)#", place.text):
        raise place.error("SHARC takes this whole line for the path of the V0 file, so it can hold no remark")
    blocks, size = _blocks(source, place.line, notes)
    if data is None:
        hint = "Put it beside the template, or send it among the request's files."
        raise place.error(f"the file '{shorten(name)}' with the frequencies is not there", hint)
    if name != _last_part(place.text):
        notes.add(f"the file that this line names is not there, so {name} is taken", where=str(place))
    frequencies = _frequencies(source_of(Text(name, data), f"{name} line"), notes)
    vibrations = [mode for mode, frequency in enumerate(frequencies, 1) if frequency]
    dipoles = list(dict.fromkeys(keyword[:3].upper() for keyword in blocks if keyword.startswith("dm")))
    polynomial = Polynomial([f"Q{mode}" for mode in vibrations], size, "LVC model from SHARC", ("system", *dipoles))
    polynomial.legend = _state_names(list(map(int, blocks["states"][0].split())))
    operator = given.options.operator or "system"
    polynomial.check_holds(operator)
    if operator == "system":
        for k, mode in enumerate(vibrations, 1):
            polynomial.add_oscillator(k, frequencies[mode - 1], place.line)
        numbers = dict.fromkeys(range(1, len(frequencies) + 1), 0) | {mode: k for k, mode in enumerate(vibrations, 1)}
        _add_parameters(polynomial, source, blocks, numbers, notes)
        others = f". The dipoles are operators of their own: --operator {', '.join(dipoles)}" if dipoles else ""
        notes.add(NO_ROTATION + others)
    for keyword in blocks:
        if keyword[:3] == ("soc" if operator == "system" else operator.lower()):
            _add_matrix(polynomial, source, blocks[keyword], notes)
    if "density fit" in blocks:
        notes.add("the multipolar density fit is left out: it acts only on point charges")
    note_open_end(source, notes)
    return polynomial


def _recognises(opening: str) -> bool:
    return bool(_MARKS.match(_REMARK.sub("", opening)) or re.search(_NORMAL_MODES, opening))


SHARC = Format(
    "sharc",
    _WHAT,
    ".template",
    polynomial_reader(_WHAT, _parse, _recognises, more_options=("operator",), companions=_companions),
    checked="SHARC's energies of SO₂, with and without spin-orbit coupling. SHARC 4's `SHARC_LVC.py`, run with "
    "`eta`, `gamma`, `lambda_soc` and a dipole",
)
