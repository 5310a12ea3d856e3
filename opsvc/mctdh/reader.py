"""MCTDH text → SOP.

    project     the files, split into sections
    sheets      the chosen table, its surface files, and the labels that add a term
    rows        what each cell means, on which modes, and which rows are dropped
    modes       a basis for each mode
    assembly    the matrices and the coefficients

Each step gathers its faults and goes on where it can, so that independent ones are reported together.
"""

from __future__ import annotations

import re
from collections.abc import Mapping

from opsvc import limits
from opsvc.errors import OptionError, nearest
from opsvc.mctdh.building import checks
from opsvc.mctdh.building.assembly import Assembly, joined
from opsvc.mctdh.building.modes import DEFAULT_POINTS, TIME, Modes
from opsvc.mctdh.building.rows import Placer
from opsvc.mctdh.building.sheets import Loader, Sheet, implied_mode, implied_table
from opsvc.mctdh.definitions.parameters import Parameters
from opsvc.mctdh.run.project import Project, gather
from opsvc.mctdh.symbols.symbol import Call
from opsvc.mctdh.syntax import grammar, sections
from opsvc.mctdh.syntax.table import read_table
from opsvc.notes import Notes
from opsvc.operators.sop import SOP, Origin
from opsvc.options import InputOptions
from opsvc.text.files import Files, Text
from opsvc.text.source import Faults, Place


def read_operator(op: Text | None, inp: Text | None, files: Files, options: InputOptions) -> SOP:
    faults = Faults()
    with faults.gathered():
        return _read(op, inp, files, options, faults)
    faults.settle()
    raise AssertionError("an error was gathered, so settling raises")


def _read(op: Text | None, inp: Text | None, files: Files, options: InputOptions, faults: Faults) -> SOP:
    notes, remarks = Notes(), Notes()
    project = gather(op, inp, files, notes)
    if options.all_modes and project.run is None:
        raise OptionError("--all-modes cannot apply without an .inp", hint="All modes are kept already; leave it out.")
    overrides = {name: str(value) for name, value in options.params.items()}
    parameters = _parameters(project, overrides, notes, faults)
    section = project.hamiltonian(options.operator)
    table = read_table(section, notes, faults)
    modes = Modes(table.names, project, options.basis, options.all_modes, notes)
    parameters.mode_names = frozenset(modes.known)

    loader = Loader(project, parameters, notes, faults)
    sheets = [loader.sheet(table, loader.labels)]
    if not section.name:
        sheets += _implied_sheets(loader, sheets[0], modes, notes, faults)
    placer = Placer(modes, parameters, notes, faults)
    for sheet in sheets:
        placer.place(sheet)
    placer.note_dropped()
    timed = any(TIME in sheet.table.names for sheet in placer.placed)
    if options.time is not None and not timed:
        raise OptionError("--time cannot apply, as the operator has no Time column", hint="Leave it out.")

    calls: dict[str, list[tuple[Call, Place]]] = {}
    for use in placer.all_uses():
        for name in use.modes:
            calls.setdefault(name, []).extend((call, use.place) for call in use.meaning.calls)
        _check_energy_cut(project, use.meaning.calls, faults)
    if calls.get(TIME) and options.time is None:
        notes.add("the operator depends on time, and is evaluated at t = 0. Choose another with --time")
    bases = modes.bases(calls, options.points, parameters, faults)
    assembly = Assembly(bases, options.time or 0.0, placer, parameters, files, notes, faults)
    block = joined([assembly.block(sheet) for sheet in sheets])
    checks.redefinitions(parameters, notes, remarks, faults)
    faults.settle()
    _check_overrides(overrides, parameters, notes)
    if not bases or not len(block.terms):
        cause = "no row is left, so the operator is zero" if bases else "the operator has no mode"
        raise section.place.error(cause, "See whether the .inp leaves out its modes." if modes.dropped else "")
    with section.place.blamed():
        limits.TERMS.check(len(block.terms), "the operator")

    for rows in placer.placed.values():
        checks.doubled_couplings(rows, notes)
    checks.masses(placer, bases, parameters, notes)
    checks.unused_parameters(parameters, project, section, placer, remarks)
    checks.idle_overrides(loader.overrides, project, placer, notes)
    checks.long_lines(project, remarks)
    if not section.name:
        checks.kinetic_energies(placer, bases, remarks)
    return SOP(
        tuple(basis.mode(name) for name, basis in bases.items()),
        tuple(map(tuple, assembly.factors)),
        block.coefficients,
        block.terms,
        tuple(map(tuple, assembly.labels)),
        title=sections.title([part for layout in reversed(project.layouts) for part in layout.of("OP_DEFINE")]),
        options={
            "inp": project.run is not None,
            "basis": dict(options.basis),
            "points": options.points or DEFAULT_POINTS,
            "params": overrides,
            "operator": options.operator,
            "time": (options.time or 0.0) if timed else None,
            "all_modes": options.all_modes,
        },
        warnings=notes.texts(),
        _origin=Origin(
            tuple(project.hamiltonians()), tuple(assembly.places), block.files, block.lines, remarks.texts()
        ),
    )


def _parameters(project: Project, overrides: Mapping[str, str], notes: Notes, faults: Faults) -> Parameters:
    parameters = Parameters(notes, faults)
    for name, value in overrides.items():
        place = Place(None, option=f"-p {name}")
        if not re.fullmatch(grammar.NAME, name) or re.search(r"[=\n!;]", value):
            raise place.error("this is not a parameter with one value", "Write -p NAME=VALUE or -p NAME=VALUE,UNIT.")
        parameters.read([(place, f"{name} = {value}")], "option")
    faults.settle()
    for origin, statements in project.parameter_lists():
        parameters.read(statements, origin)
    return parameters


def _check_overrides(overrides: Mapping[str, str], parameters: Parameters, notes: Notes) -> None:
    replaced = {definition.name for definition in parameters.ignored}
    for name in overrides:
        if name == "PI" or not (name in parameters.values or name in replaced):
            hint = nearest(name, (other for other in parameters.definitions if other not in overrides))
            raise OptionError(f"-p {name} cannot apply: the files neither define nor use such a parameter", hint=hint)
        if name not in parameters.values:
            parameters.value(name)
            notes.add(f"-p {name} changes nothing, as this operator does not use that parameter")


def _implied_sheets(loader: Loader, main: Sheet, modes: Modes, notes: Notes, faults: Faults) -> list[Sheet]:
    """One row for each label named `anything_<mode>`."""
    sheets, columns = [], {*modes.known, *main.table.names}
    used = dict(main.used_names())
    for label in loader.labels.values():
        mode = implied_mode(label.name, columns)
        if mode is not None and label.name in used:
            cause = f"{label.quoted} adds a term on mode '{mode}' by itself, so it must not stand in the table too"
            hint = "Rename the label, or remove the row."
            faults.add(main.table.entry_place(used[label.name]).error(cause, hint, label.name))
        elif mode is not None:
            sheets.append(loader.sheet(implied_table(label, mode), loader.labels))
            if mode not in modes.dropped:
                text = f"the label '{label.name}' adds a term on mode '{mode}' by itself, as in MCTDH"
                notes.add(text, where=str(label.place), kind="label adds a term")
    for label in loader.of_surfaces:
        if implied_mode(label.name, columns) and label.name not in loader.labels:
            cause = f"whether the label '{label.name}' adds a term by itself from a surface file is not known"
            faults.add(label.place.error(cause, "Move it to the .op, or rename it."))
    idle = {name: label for name, label in loader.labels.items() if implied_mode(name, columns) is None}
    checks.idle_labels(idle, used, modes.known, notes)
    return sheets


def _check_energy_cut(project: Project, calls: tuple[Call, ...], faults: Faults) -> None:
    place = project.run_input.energy_cut
    if place is not None and any(call.symbol.form == "several" for call in calls):
        cause = "how MCTDH applies this energy cut to a function of several modes is not known"
        faults.add(place.error(cause, "Cut the values in the data file, and remove this line."))
