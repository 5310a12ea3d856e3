"""What is legal in an operator file, but probably not meant.

Findings that bear on the result go to `notes`, which every command shows; the others go to `remarks`,
which `inspect` adds.
"""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping

import numpy as np

from opsvc.base.notes import Notes, counted, listing
from opsvc.base.text.source import Faults, Place, line_at
from opsvc.errors import nearest
from opsvc.mctdh.building.modes import Modes
from opsvc.mctdh.building.rows import KeptRows, ModeAssignment
from opsvc.mctdh.definitions.basis_lines import PrimitiveBasis
from opsvc.mctdh.definitions.labels import Label
from opsvc.mctdh.definitions.parameters import DefinedIn, Parameters
from opsvc.mctdh.run.project import Project
from opsvc.mctdh.syntax import grammar
from opsvc.mctdh.syntax.sections import RUN_KINDS, Section

_LONGEST_LINE = 240
_MOST_WORDS, _LONGEST_WORD = 100, 200  # in a line of an .inp
_LONGEST_PARAMETER_NAME = 32


def redefinitions(parameters: Parameters, notes: Notes, remarks: Notes, faults: Faults) -> None:
    """An override from a list of higher precedence is meant; a second definition within one list is not."""
    earlier = (
        {(definition.name, definition.origin): definition for definition in parameters.definitions.values()}
        if parameters.ignored
        else {}
    )
    for later in parameters.ignored:
        first = parameters.definitions.get(later.name)
        used = later.name in parameters.values
        if first is None:
            if parameters.differs(later):
                notes.add("PI is always π, so this definition is ignored", where=str(later.place))
        elif (first.origin, later.origin) == (DefinedIn.INP, DefinedIn.ALTER_PARAMETERS):
            if used and parameters.differs(later):
                cause = f"'{later.name}' has another value in the .inp's own PARAMETER-SECTION, in {first.place}"
                faults.add(later.place.error(cause, "Which of the two MCTDH takes is not known. Remove one."))
        elif later.origin in (first.origin, DefinedIn.SURFACE_FILE):
            if parameters.differs(later):
                text = f"'{later.name}' is defined twice with different values; the first, in {first.place}, wins"
                (notes if used else remarks).add(text, where=str(later.place), kind="redefinition")
        elif (shadowed := earlier.setdefault((later.name, later.origin), later)).formula != later.formula:
            text = f"'{later.name}' is defined twice with different values, here and in {shadowed.place}"
            remarks.add(text + "; both are overridden", where=str(later.place), kind="redefinition")


def unused_parameters(
    parameters: Parameters, project: Project, chosen: Section, modes: Modes, *, remarks: Notes
) -> None:
    unused = parameters.definitions.keys() - parameters.values.keys()
    if not unused:
        return
    texts = [text for _, text in project.run_input.labels]
    for sectioned_file in project.inp_and_op:
        for section in sectioned_file.sections:
            dropped_rows = section is chosen and bool(modes.dropped)
            if section.kind not in ("PARAMETER", "OP_DEFINE", "OPERATOR") and (section is not chosen or dropped_rows):
                texts.append(section.body)
    unused -= {word for text in texts for word in re.findall(grammar.NAME, text)}
    unused -= {
        name
        for definition in parameters.definitions.values()
        if definition.formula
        for name in definition.formula.names()
    }
    unused -= {"jtot", "jbf", *(f"mass_{name}" for name in modes.known)}
    if unused:
        definitions = sorted((parameters.definitions[name] for name in unused), key=lambda definition: definition.order)
        names = [definition.name for definition in definitions]
        text = f"{counted(len(names), 'unused parameter')}: {listing(names, 12)}"
        remarks.add(text, where=str(definitions[0].place))


def masses(
    assignment: ModeAssignment, bases: Mapping[str, PrimitiveBasis], parameters: Parameters, notes: Notes
) -> None:
    mass_names = {f"mass_{name}" for name in assignment.modes.known}
    unused_masses = [
        name for name in parameters.definitions if name.lower().startswith("mass") and name not in mass_names
    ]
    unused_masses = [name for name in unused_masses if name not in parameters.values]
    for cell in assignment.all_cells():
        name = cell.modes[0]
        if any(call.name == "KE" for call in cell.operator.calls) and f"mass_{name}" not in parameters.definitions:
            start = f"KE on mode '{name}' takes mass 1, as mass_{name} is not defined"
            if bases[name].mass not in (None, 1):
                text = f"{start}; the mass {bases[name].mass:g} on its basis line is not used"
                notes.add(text, where=str(cell.place), kind="mass on the basis line")
            elif unused_masses:
                notes.add(
                    f"{start}, while {listing(unused_masses)} is not used", where=str(cell.place), kind="stray mass"
                )


def doubled_couplings(rows: KeptRows, notes: Notes) -> None:
    """Two rows that differ in S1&2 against S2&1 alone: each already holds both triangles."""
    numbers: dict[object, int] = {}
    cell_classes, cell_directions = [], []
    for cell in rows.cells:
        calls = cell.operator.calls
        states = calls[0].arguments if len(calls) == 1 and calls[0].symbol.name == "Sf&i" else (0, 0)
        cell_directions.append(np.sign(states[1] - states[0]))
        key = (cell.modes, tuple(sorted(states)) if cell_directions[-1] else tuple(map(str, calls)))
        cell_classes.append(numbers.setdefault(key, len(numbers)))
    if not (1 in cell_directions and -1 in cell_directions):
        return
    # Each cell gets a random number, the same for S1&2 and S2&1, so rows with equal sums hold the same cells.
    signatures, row_directions = np.zeros(len(rows.kept), dtype=np.uint64), np.zeros(len(rows.kept))
    random = np.random.default_rng(0).integers(2**64, size=len(numbers), dtype=np.uint64)
    np.add.at(signatures, rows.entry_rows, random[cell_classes][rows.entry_cells])
    np.add.at(row_directions, rows.entry_rows, np.array(cell_directions)[rows.entry_cells])
    doubled_rows = np.flatnonzero((row_directions < 0) & np.isin(signatures, signatures[row_directions > 0]))
    if len(doubled_rows):
        row = doubled_rows[0]
        partner = np.flatnonzero((row_directions > 0) & (signatures == signatures[row]))[0]
        cell = next(
            rows.cells[index] for index in rows.entry_cells[rows.entry_rows == row] if cell_directions[index] < 0
        )
        beside = rows.labelled_table.table.row_place(rows.kept[partner])
        final, initial = map(int, cell.operator.calls[0].arguments)
        notes.add(
            f"S{final}&{initial} is listed beside S{initial}&{final} ({beside}); "
            "each holds both triangles, so the two rows add up, as in MCTDH",
            where=str(rows.labelled_table.table.row_place(rows.kept[row])),
            kind="both triangles",
            count=len(doubled_rows),
        )


def idle_labels(labels: Mapping[str, Label], used: Collection[str], modes: list[str], notes: Notes) -> None:
    for label in labels.values():
        suffix = label.name.partition("_")[2]
        if (
            suffix
            and label.name not in used
            and (label.symbol in ("CAP", "ACAP") or suffix.lower() in map(str.lower, modes))
        ):
            text = f"the label '{label.name}' adds no term: there is no mode '{suffix}'. {nearest(suffix, modes)}"
            notes.add(text.rstrip(". "), where=str(label.place), kind="idle label")


def idle_overrides(overrides: Mapping[str, Label], project: Project, assignment: ModeAssignment, notes: Notes) -> None:
    """Overrides in the .inp that are misspelt, or stand where they are not read."""
    if project.inp is None:
        return
    texts = (
        section.body
        for sectioned_file in project.inp_and_op
        for section in sectioned_file.sections
        if section.kind in ("LABELS", "HAMILTONIAN")
    )
    names_in_use = {word for text in texts for word in re.findall(grammar.LABEL, text)} if overrides else set()
    names_in_use |= {name for labelled_table in assignment.rows_by_table for name, _ in labelled_table.used_names()}
    for label in overrides.values():
        if label.name not in names_in_use and "_" not in label.name:
            text = f"the label '{label.name}' overrides nothing, and is not used. {nearest(label.name, names_in_use)}"
            notes.add(text.rstrip(". "), where=str(label.place), kind="idle override")
    operator_section_lines = [
        range(section.line, section.line + section.body.count("\n") + 1) for section in project.inp.of_kind("OPERATOR")
    ]
    for override in re.finditer(r"(?im)^[ \t]*alter-(parameter|label)", project.inp.source.code):
        line = line_at(project.inp.source.code, override.start())
        if not any(line in lines for lines in operator_section_lines):
            notes.add(
                "this block is outside the OPERATOR-SECTION, and is not read",
                where=str(Place(project.inp.source, line)),
            )
            break


def long_lines(project: Project, remarks: Notes) -> None:
    for source in dict.fromkeys(sectioned_file.source for sectioned_file in project.inp_and_op):
        ends = np.flatnonzero(
            np.frombuffer(source.code.encode("ascii", "replace") + b"\n", dtype=np.uint8) == ord("\n")
        )
        suspects = np.flatnonzero(np.diff(ends, prepend=-1) > _LONGEST_LINE + 1).tolist()
        starts = np.r_[0, ends + 1]
        lines = [n + 1 for n in suspects if len(source.code[starts[n] : ends[n]].rstrip()) > _LONGEST_LINE]
        if lines:
            text = f"a line longer than {_LONGEST_LINE} characters is read whole; MCTDH may cut it"
            remarks.add(text, where=str(Place(source, lines[0])), count=len(lines))
    for section in project.inp.sections if project.inp else ():
        for line, text in enumerate(section.body.split("\n") if section.kind in RUN_KINDS else (), section.line):
            words = text.split()
            if len(words) > _MOST_WORDS or any(len(word) > _LONGEST_WORD for word in words):
                text = f"this line is read whole; MCTDH holds {_MOST_WORDS} words of {_LONGEST_WORD} characters"
                remarks.add(text, where=str(Place(section.source, line)))


def long_names(parameters: Parameters, notes: Notes) -> None:
    """Parameters that MCTDH may take for one, as it stores only the start of a name."""
    first_by_start: dict[str, str] = {}
    for name, definition in parameters.definitions.items():
        first = first_by_start.setdefault(name[:_LONGEST_PARAMETER_NAME], name)
        if first != name and name in parameters.values:
            text = f"'{name}' and '{first}' are kept apart, but MCTDH stores only {_LONGEST_PARAMETER_NAME} characters"
            notes.add(text, where=str(definition.place), kind="long name")


def kinetic_energies(assignment: ModeAssignment, bases: Mapping[str, PrimitiveBasis], remarks: Notes) -> None:
    with_kinetic_energy = {
        cell.modes[0]
        for cell in assignment.all_cells()
        if any(not call.symbol.is_local for call in cell.operator.calls)
    }
    for theta in with_kinetic_energy & assignment.modes.groups.keys():
        with_kinetic_energy.update(assignment.modes.groups[theta].modes)
    without_kinetic_energy = [
        name
        for name, primitive in bases.items()
        if name not in with_kinetic_energy and primitive.basis.family not in ("el", "spin", "K")
    ]
    if without_kinetic_energy:
        remarks.add(f"no kinetic energy acts on {listing(without_kinetic_energy, 12)}")
