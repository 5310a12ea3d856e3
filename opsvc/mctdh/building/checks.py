"""What is legal in an operator file, but probably not meant.

Findings that bear on the result go to `notes`, which every command shows; the others go to `remarks`,
which `inspect` adds.
"""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping

import numpy as np

from opsvc.errors import nearest
from opsvc.mctdh.building.rows import Placer, Rows
from opsvc.mctdh.definitions.basis_lines import Primitive
from opsvc.mctdh.definitions.labels import Label
from opsvc.mctdh.definitions.parameters import Parameters
from opsvc.mctdh.run.project import Project
from opsvc.mctdh.syntax import grammar
from opsvc.mctdh.syntax.sections import Section
from opsvc.notes import Notes, counted, listing
from opsvc.text.source import Faults, Place

_LONGEST_LINE = 240


def redefinitions(parameters: Parameters, notes: Notes, remarks: Notes, faults: Faults) -> None:
    """An override from a list of higher precedence is meant; a second definition within one list is not."""
    earlier = {(d.name, d.origin): d for d in parameters.definitions.values()} if parameters.ignored else {}
    for later in parameters.ignored:
        first = parameters.definitions.get(later.name)
        used = later.name in parameters.values
        if first is None:
            if parameters.differs(later):
                notes.add("PI is always π, so this definition is ignored", where=str(later.place))
        elif (first.origin, later.origin) == (".inp", "alter-parameters"):
            if used and parameters.differs(later):
                cause = f"'{later.name}' has another value in the .inp's own PARAMETER-SECTION, in {first.place}"
                faults.add(later.place.error(cause, "Which of the two MCTDH takes is not known. Remove one."))
        elif first.origin == later.origin or later.origin.endswith(".srf"):
            if parameters.differs(later):
                text = f"'{later.name}' is defined twice with different values; the first, in {first.place}, wins"
                (notes if used else remarks).add(text, where=str(later.place), kind="redefinition")
        elif (shadowed := earlier.setdefault((later.name, later.origin), later)).formula != later.formula:
            text = f"'{later.name}' is defined twice with different values, here and in {shadowed.place}"
            remarks.add(text + "; both are overridden", where=str(later.place), kind="redefinition")


def unused_parameters(
    parameters: Parameters, project: Project, chosen: Section, placer: Placer, remarks: Notes
) -> None:
    unused = parameters.definitions.keys() - parameters.values.keys()
    if not unused:
        return
    texts = [text for _, text in project.run_input.labels]
    for layout in project.layouts:
        for section in layout.sections:
            dropped_rows = section is chosen and bool(placer.modes.dropped)
            if section.kind not in ("PARAMETER", "OP_DEFINE", "OPERATOR") and (section is not chosen or dropped_rows):
                texts.append(section.body)
    unused -= {word for text in texts for word in re.findall(grammar.NAME, text)}
    unused -= {name for d in parameters.definitions.values() if d.formula for name in d.formula.names()}
    unused -= {"jtot", "jbf", *(f"mass_{name}" for name in placer.modes.known)}
    if unused:
        found = sorted((parameters.definitions[name] for name in unused), key=lambda d: d.order)
        text = f"{counted(len(found), 'unused parameter')}: {listing([d.name for d in found], 12)}"
        remarks.add(text, where=str(found[0].place))


def masses(placer: Placer, bases: Mapping[str, Primitive], parameters: Parameters, notes: Notes) -> None:
    modes = {f"mass_{name}" for name in placer.modes.known}
    strays = [name for name in parameters.definitions if name.lower().startswith("mass") and name not in modes]
    strays = [name for name in strays if name not in parameters.values]
    for use in placer.all_uses():
        name = use.modes[0]
        if any(call.name == "KE" for call in use.meaning.calls) and f"mass_{name}" not in parameters.definitions:
            start = f"KE on mode '{name}' takes mass 1, as mass_{name} is not defined"
            if bases[name].mass not in (None, 1):
                text = f"{start}; the mass {bases[name].mass:g} on its basis line is not used"
                notes.add(text, where=str(use.place), kind="mass on the basis line")
            elif strays:
                notes.add(f"{start}, while {listing(strays)} is not used", where=str(use.place), kind="stray mass")


def doubled_couplings(rows: Rows, notes: Notes) -> None:
    """Two rows that differ in S1&2 against S2&1 alone: each already holds both triangles."""
    numbers: dict[object, int] = {}
    canonical, direction = [], []
    for use in rows.uses:
        calls = use.meaning.calls
        states = calls[0].arguments if len(calls) == 1 and calls[0].symbol.name == "Sf&i" else (0, 0)
        direction.append(np.sign(states[1] - states[0]))
        key = (use.modes, tuple(sorted(states)) if direction[-1] else tuple(map(str, calls)))
        canonical.append(numbers.setdefault(key, len(numbers)))
    if not (1 in direction and -1 in direction):
        return
    signatures, senses = np.zeros(len(rows.kept), dtype=np.uint64), np.zeros(len(rows.kept))
    random = np.random.default_rng(0).integers(2**64, size=len(numbers), dtype=np.uint64)
    np.add.at(signatures, rows.cell_rows, random[canonical][rows.cell_uses])
    np.add.at(senses, rows.cell_rows, np.array(direction)[rows.cell_uses])
    doubled = np.flatnonzero((senses < 0) & np.isin(signatures, signatures[senses > 0]))
    if len(doubled):
        row = doubled[0]
        partner = np.flatnonzero((senses > 0) & (signatures == signatures[row]))[0]
        use = next(rows.uses[u] for u in rows.cell_uses[rows.cell_rows == row] if direction[u] < 0)
        beside = rows.sheet.table.row_place(rows.kept[partner])
        final, initial = map(int, use.meaning.calls[0].arguments)
        notes.add(
            f"S{final}&{initial} is listed beside S{initial}&{final} ({beside}); "
            "each holds both triangles, so the two rows add up, as in MCTDH",
            where=str(rows.sheet.table.row_place(rows.kept[row])),
            kind="both triangles",
            count=len(doubled),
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


def idle_overrides(overrides: Mapping[str, Label], project: Project, placer: Placer, notes: Notes) -> None:
    """Overrides in the .inp that are misspelt, or stand where they are not read."""
    if project.run is None:
        return
    texts = (s.body for layout in project.layouts for s in layout.sections if s.kind in ("LABELS", "HAMILTONIAN"))
    named = {word for text in texts for word in re.findall(grammar.LABEL, text)} if overrides else set()
    named |= {name for sheet in placer.placed for name, _ in sheet.used_names()}
    for label in overrides.values():
        if label.name not in named and "_" not in label.name:
            text = f"the label '{label.name}' overrides nothing, and is not used. {nearest(label.name, named)}"
            notes.add(text.rstrip(". "), where=str(label.place), kind="idle override")
    read = [range(s.line, s.line + s.body.count("\n") + 1) for s in project.run.of("OPERATOR")]
    for found in re.finditer(r"(?im)^[ \t]*alter-(parameter|label)", project.run.source.code):
        line = project.run.source.code.count("\n", 0, found.start()) + 1
        if not any(line in lines for lines in read):
            notes.add(
                "this block is outside the OPERATOR-SECTION, and is not read",
                where=str(Place(project.run.source, line)),
            )
            break


def long_lines(project: Project, remarks: Notes) -> None:
    for source in dict.fromkeys(layout.source for layout in project.layouts):
        ends = np.flatnonzero(np.frombuffer(source.code.encode("ascii", "replace") + b"\n", dtype=np.uint8) == 10)
        suspects = np.flatnonzero(np.diff(ends, prepend=-1) > _LONGEST_LINE + 1).tolist()
        starts = np.r_[0, ends + 1]
        lines = [n + 1 for n in suspects if len(source.code[starts[n] : ends[n]].rstrip()) > _LONGEST_LINE]
        if lines:
            text = f"a line longer than {_LONGEST_LINE} characters is read whole; MCTDH may cut it"
            remarks.add(text, where=str(Place(source, lines[0])), count=len(lines))


def kinetic_energies(placer: Placer, bases: Mapping[str, Primitive], remarks: Notes) -> None:
    moving = {use.modes[0] for use in placer.all_uses() if any(not c.symbol.is_local for c in use.meaning.calls)}
    still = [name for name, p in bases.items() if name not in moving and p.basis.family not in ("el", "spin", "K")]
    if still:
        remarks.add(f"no kinetic energy acts on {listing(still, 12)}")
