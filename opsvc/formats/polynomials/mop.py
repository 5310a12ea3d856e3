"""`.mop`, in the dialects of MidasCpp and of SINDO: a potential in hartree, with the factorials in its coefficients.

Its q² terms are in the file. The kinetic energy is implied, with the scaling frequencies, which need not be the
harmonic ones.
"""

from __future__ import annotations

import itertools
import math
import re
import textwrap
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

from opsvc.base import limits
from opsvc.base.notes import WAVENUMBERS, Notes, listing
from opsvc.base.text.source import Place, Source, line_at
from opsvc.errors import nearest, printable, shorten
from opsvc.formats.format import Format, Input
from opsvc.formats.polynomials.building import polynomial_reader
from opsvc.formats.polynomials.extraction import Rules, Written, note_lost_names, only_a_potential, polynomial_writer
from opsvc.formats.polynomials.parsing import check_degree, error_at, line_of, note_open_end, parse, real, whole
from opsvc.formats.polynomials.polynomial import NO_ROTATION, Monomial, Polynomial, numbered_modes
from opsvc.mctdh.syntax.grammar import ParseTree

if TYPE_CHECKING:
    from lark import Token

_WHAT = "a .mop of MidasCpp or SINDO"
_MARKS = re.compile(r"(?im)^[ \t]*(?:#[ \t]*0[ \t]*MIDAS|SCALING[ \t]+FREQUENCIES|DALTON_FOR_MIDAS)")
_COMMENT = re.compile(r"//.*|/\*(?s:.*?)(?:\*/|\Z)")
_FACTOR = re.compile(r"(?i)Q(?:\^(\d+))?\((\S+)\)")
_WORDS = {
    "FREQUENCY_COUNT": "'SCALING FREQUENCIES N_FRQS=…'",
    "_OPENING": "'#0MIDASMOPINPUT'",
    "NUMBERS": "a line of numbers",
    "TITLE": "'DALTON_FOR_MIDAS'",
    "INDEXED_TERM": "a coefficient with the numbers of its modes",
    "NAMED_TERM": "a coefficient with factors such as Q^2(Q0)",
    "WORDS": "a line of names",
    "NAMES_KEYWORD": "one of the sections ModeNames, ScaleFactors, OperatorTerms, ReferenceValue and SetInfo",
    "_CLOSING": "the closing '#0MIDASMOPINPUTEND'",
}
_SECTIONS = {"names": "#1 ModeNames", "scale_factors": "#1 ScaleFactors", "terms": "#1 OperatorTerms"}
_SINDO_DEGREE = 4
_SINDO_COUPLED_MODES, _SINDO_QUANTA = 3, 10  # its defaults for MR and vmaxAll
_SINDO_TOTAL_QUANTA = 6  # as in its own tests


def _with_kinetic_energy(source: Source, polynomial: Polynomial, rows: Sequence[Token], *, power: int) -> Polynomial:
    """Each mode's frequency is that power of its number in the `rows`."""
    values = [(real(word, source, row), row) for row in rows for word in row.split()]
    if len(values) != len(polynomial.names):
        raise error_at(source, rows[0], f"there are {len(values)} numbers for {len(polynomial.names)} modes")
    for mode, (value, row) in enumerate(values, 1):
        if not 0 < value < 1e100:
            raise error_at(source, row, f"the scaling of mode '{polynomial.names[mode - 1]}' must be positive")
        polynomial.add_kinetic_energy(mode, value**power, line_of(row))
    return polynomial


def _sindo(source: Source, tokens: list[Token], notes: Notes) -> Polynomial:
    count, at = int(tokens[0].split("=")[1]), [token.type for token in tokens].index("TITLE")
    title = tokens[at][len("DALTON_FOR_MIDAS") :].strip()
    polynomial = _with_kinetic_energy(source, Polynomial(numbered_modes(count), title=title), tokens[1:at], power=1)
    for row in tokens[at + 1 :]:
        value, *words = row.split()
        check_degree(len(words), source, row)
        indices = [whole(word, 1, count, "a mode", source=source, token=row) for word in words]
        key = tuple(sorted(indices)), None
        if polynomial.coefficients.pop(key, None) is not None:
            text = f"this row takes the place of line {polynomial.lines[key]}, which has the same modes, as in SINDO"
            notes.add(text, where=f"line {line_of(row)}", kind="twice")
        polynomial.add(real(value, source, row), indices, line_of(row))
    if longer := next((row for row in tokens[at + 1 :] if len(row.split()) > 1 + _SINDO_DEGREE), None):
        notes.add("all indices of a row count here; SINDO reads only the first four", where=f"line {line_of(longer)}")
    note_open_end(source, notes)
    return polynomial


def _midas(source: Source, trees: list[ParseTree], notes: Notes) -> Polynomial:
    sections: dict[str, list[Token]] = {}
    for tree in trees:
        if tree.data in sections:
            raise error_at(source, tree.children[0], "this section is given twice")
        sections[tree.data] = tree.children[1:]
    for name, keyword in _SECTIONS.items():
        if name not in sections:
            hint = "Without it, the kinetic energy is not known." if name == "scale_factors" else ""
            raise source.last_place().error(f"the file has no section '{keyword}'", hint)
    for line in sections.get("set_info", ()):
        if re.search(r"(?i)type\s*=\s*\S*(?:dipole|pol)", line):
            raise error_at(source, line, "this is a property surface, and only potentials are read")
    names = [name for line in sections["names"] for name in line.split()]
    limits.MODES.check(len(names))
    numbers = {name: k for k, name in enumerate(names, 1)}
    if len(numbers) < len(names):
        raise error_at(source, sections["names"][0], "two modes have the same name")
    polynomial = _with_kinetic_energy(source, Polynomial(names), sections["scale_factors"], power=2)
    for row in sections["terms"]:
        factors = [(int(power or 1), name) for power, name in _FACTOR.findall(row)]
        check_degree(sum(power for power, _ in factors), source, row)
        if unknown := [name for _, name in factors if name not in numbers]:
            raise error_at(source, row, f"there is no mode '{shorten(unknown[0])}'", nearest(unknown[0], names))
        indices = [numbers[name] for power, name in factors for _ in range(power)]
        if (tuple(sorted(indices)), None) in polynomial.coefficients:
            notes.add(
                "these modes have had a row before, and both are added", where=f"line {line_of(row)}", kind="twice"
            )
        polynomial.add(real(row.split()[0], source, row), indices, line_of(row))
    for line in sections.get("reference", ()):
        if value := real(line.split()[0], source, line):
            notes.add(f"the reference energy of {value:.6f} hartree is not added", where=f"line {line_of(line)}")
    return polynomial


def _without_inactive_modes(polynomial: Polynomial, source: Source, notes: Notes) -> Polynomial:
    """A surface may be made for some modes only. With its kinetic energy alone, another would be a free particle."""
    active = polynomial.modes_in_potential()
    if not active:
        raise source.last_place().error("the file holds no term that is not zero")
    if inactive := [name for mode, name in enumerate(polynomial.names, 1) if mode not in active]:
        notes.add(f"the file has no row on {listing(inactive)}: such modes are frozen and left out, as in SINDO's runs")
        return polynomial.keeping(active)
    return polynomial


def _parse(source: Source, given: Input, notes: Notes) -> Polynomial:
    text = source.text
    if not re.match(r"(?i)\s*SCALING", text):
        text = _COMMENT.sub(lambda comment: "\n" * comment[0].count("\n"), text)
    if unread := re.search(r"(?im)^[ \t]*#[ \t]*1[ \t]*(CONSTANTS|FUNCTIONS)|\((DDQ)\)", text):
        cause = f"{unread[1] or unread[2]} is not read, as no real file has shown what it means"
        raise Place(source, line_at(text, unread.start())).error(cause, "Only powers of the coordinates are read.")
    (tree,) = parse("mop", source, _WORDS, text=text).children
    read_dialect = _sindo if tree.data == "sindo" else _midas
    polynomial = read_dialect(source, tree.children, notes)
    polynomial = _without_inactive_modes(polynomial, source, notes)
    notes.add(f"the file is taken for a potential, and the kinetic energy of its scaling is added; {NO_ROTATION}")
    modes = enumerate(polynomial.names, 1)
    if unbound := [name for k, name in modes if polynomial.coefficients.get(((k, k), None), 0).real <= 0]:
        notes.add(f"there is no positive q² term on {listing(unbound)}: this may be a dipole surface, and no potential")
    return polynomial


def _potential(polynomial: Polynomial) -> Iterator[tuple[Monomial, str]]:
    for (monomial, _), value in polynomial.coefficients.items():
        if min(monomial) > 0:
            yield monomial, f"{value.real: .16e}"


def _for_midas(polynomial: Polynomial, sizes: Sequence[int], notes: Notes) -> Written:
    names = polynomial.names
    if not all(re.fullmatch(r"(?i)(?!DDQ$)\w+", name, re.ASCII) for name in names):
        note_lost_names(polynomial, notes)
        names = numbered_modes(len(names))
    terms = (
        value + "".join(f" Q^{len(list(run))}({names[mode - 1]})" for mode, run in itertools.groupby(monomial))
        for monomial, value in _potential(polynomial)
    )
    scale_factors = " ".join(f"{math.sqrt(frequency):.16e}" for frequency in polynomial.frequencies())
    lines = [  # line for line as MidasCpp writes it, since some readers go by position
        *("#0MIDASMOPINPUT", "#1SETINFO", "type=unknown", "#1REFERENCEVALUE", "0.0"),
        *("#1MODENAMES", " ".join(names), "#1SCALEFACTORS", scale_factors),
        *("#1OPERATORTERMS", *terms, "#0MIDASMOPINPUTEND"),
    ]
    return Written(lines)


def _sindo_input(polynomial: Polynomial, sizes: Sequence[int], notes: Notes) -> list[str]:
    """SINDO has 3·Nat − 6 modes, and takes the frequencies of its basis from `omega`, in cm⁻¹."""
    count = len(polynomial.names)
    coupled = max(len(set(monomial)) for monomial, _ in _potential(polynomial))
    if coupled > _SINDO_COUPLED_MODES:
        notes.add(f"some rows couple {coupled} modes, which SINDO drops unless its input has MR={coupled} in &vib")
    frequencies = " ".join(f"{frequency * WAVENUMBERS:.4f}," for frequency in polynomial.frequencies())
    quanta = min(max(sizes) - 1, _SINDO_QUANTA)
    return [
        f"&mol Nat={math.ceil((count + 6) / 3)}",
        *textwrap.wrap(f"omega= {frequencies} /", 100, initial_indent="  ", subsequent_indent="  "),
        f"&vib Nfree={count} MR={coupled} vmaxAll={quanta} vscf=.t. vci=.t. /",
        f"&vci nstate={count + 1} nCUP={min(count, _SINDO_DEGREE)} maxSum={min(quanta, _SINDO_TOTAL_QUANTA)} /",
        "&mrpes mopfile='THE_WRITTEN_FILE' mcs_cutoff=-1.0D-03 /",
    ]


def _for_sindo(polynomial: Polynomial, sizes: Sequence[int], notes: Notes) -> Written:
    note_lost_names(polynomial, notes)
    lines = [
        f"SCALING FREQUENCIES N_FRQS={len(polynomial.names)}",
        *(f"{frequency:.22e}" for frequency in polynomial.frequencies()),
        f"DALTON_FOR_MIDAS  {shorten(printable(polynomial.title), 60)}".rstrip(),
        *(f"{value:<29}" + "".join(f"{mode:5}" for mode in monomial) for monomial, value in _potential(polynomial)),
    ]
    return Written(lines, _sindo_input(polynomial, sizes, notes))


def _sindo_misfit(monomial: Monomial, has_states: bool) -> str:
    if len(monomial) > _SINDO_DEGREE:
        return "SINDO reads four indices of a row, and --to mop has no such limit"
    return only_a_potential(monomial, has_states)


MOP = Format(
    "mop",
    _WHAT,
    ".mop",
    polynomial_reader(_WHAT, _parse, _MARKS.search),
    polynomial_writer(
        "mop",
        "MidasCpp",
        Rules("a .mop", only_a_potential, implies_kinetic_energy=True),
        _for_midas,
        needs_target=False,
    ),
    checked="MaVi's VSCF zero point of ethylene, and Renormalizer's of azulene. "
    "Renormalizer reads one-mode terms of what is written",
)
SINDO = Format(
    "sindo",
    "a .mop in SINDO's dialect",
    ".mop",
    writer=polynomial_writer(
        "sindo", "SINDO", Rules("SINDO's .mop", _sindo_misfit, implies_kinetic_energy=True), _for_sindo
    ),
    checked="SINDO gives the levels of what is written to 0.001 cm⁻¹, and PyTDSCF's converter reads it. "
    "It is read as `mop`",
)
