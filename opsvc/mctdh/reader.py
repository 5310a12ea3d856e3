"""MCTDH text → SOP.

    run.project         the files, split into sections
    building.tables     the chosen table, its surface files, and the labels that add a term
    building.cells      the operator that each cell stands for
    building.rows       the modes that each cell acts on, and the rows that are dropped
    building.modes      a basis for each mode
    building.assembly   the matrices and the coefficients; building.group_terms for angular groups
    building.start      the run's start on these bases

Each step gathers its faults and goes on where it can, so that independent ones are reported together.
"""

from __future__ import annotations

import re
from collections.abc import Mapping
from contextlib import suppress
from functools import partial

from opsvc.base import limits
from opsvc.base.notes import Notes
from opsvc.base.options import InputOptions
from opsvc.base.text.files import Files, Text
from opsvc.base.text.source import Faults, Place
from opsvc.errors import OpsvcError, OptionError, nearest
from opsvc.mctdh.building import checks
from opsvc.mctdh.building.assembly import TermBuilder, concatenate
from opsvc.mctdh.building.mode_names import check_names_match
from opsvc.mctdh.building.modes import DEFAULT_POINTS, TIME, Modes
from opsvc.mctdh.building.natpots import joined_modes
from opsvc.mctdh.building.rows import ModeAssignment
from opsvc.mctdh.building.start import RunStart, build_start, why_no_start
from opsvc.mctdh.building.step_edges import check_step_edges
from opsvc.mctdh.building.tables import LabelledTable, LabelResolver, implied_mode, implied_table
from opsvc.mctdh.definitions.parameters import DefinedIn, Parameters
from opsvc.mctdh.run.project import Project, read_project
from opsvc.mctdh.run.record import AssumedGrids, FileRecord
from opsvc.mctdh.run.run_input import ml_outline
from opsvc.mctdh.symbols.symbol import FROM_RUN, Call
from opsvc.mctdh.syntax import grammar, sections
from opsvc.mctdh.syntax.table import read_table
from opsvc.operators.sop import SOP
from opsvc.operators.source import TermSources


def read_operator(op: Text | None, inp: Text | None, files: Files, options: InputOptions) -> SOP:
    faults = Faults()
    with faults.catching():
        return _read(op, inp, files, options, faults=faults)
    faults.raise_if_any()
    raise AssertionError("an error was gathered, so raise_if_any raises")


def read_parameters(op: Text | None, inp: Text | None, files: Files, options: InputOptions) -> dict[str, float]:
    """Every parameter that can be evaluated, in atomic units, whether or not the operator can."""
    values = {}
    with suppress(OpsvcError):
        overrides = {name: str(value) for name, value in options.params.items()}
        parameters = _parameters(read_project(op, inp, files, Notes()), overrides, Notes(), Faults())
        for name in parameters.definitions:
            with suppress(OpsvcError):
                values[name] = parameters.value(name)
    return values


def read_start(op: Text | None, inp: Text | None, files: Files, options: InputOptions) -> RunStart:
    """The start on the .inp's own bases, whether or not the operator can be evaluated."""
    notes, faults, project = Notes(), Faults(), None
    try:
        project = read_project(op, inp, files, Notes())
        parameters = _parameters(project, {name: str(value) for name, value in options.params.items()}, notes, faults)
        modes = Modes((), project, Notes(), basis_options=options.basis, all_modes=options.all_modes)
        parameters.mode_names = frozenset(modes.known)
        bases = modes.bases({}, None, parameters, faults)
        faults.raise_if_any()
    except OpsvcError as error:
        return RunStart((), why_none=why_no_start(error, project))
    start = build_start(project, modes, bases, parameters, options)
    return start if start.why_none else RunStart(start.modes, notes.texts() + start.warnings)


def _read(op: Text | None, inp: Text | None, files: Files, options: InputOptions, *, faults: Faults) -> SOP:
    notes, remarks = Notes(), Notes()
    project = read_project(op, inp, files, notes)
    if options.all_modes and project.inp is None:
        raise OptionError("--all-modes cannot apply without an .inp", hint="All modes are kept already; leave it out.")
    overrides = {name: str(value) for name, value in options.params.items()}
    parameters = _parameters(project, overrides, notes, faults)
    section = project.hamiltonian(options.operator)
    table = read_table(section, notes, faults)
    modes = Modes(table.names, project, notes, basis_options=options.basis, all_modes=options.all_modes)
    parameters.mode_names = frozenset(modes.known)

    resolver = LabelResolver(project, parameters, notes, faults)
    labelled_tables = [resolver.resolve(table, resolver.labels)]
    if not section.name:
        labelled_tables += _implied_tables(resolver, labelled_tables[0], modes, notes=notes, faults=faults)
    assignment = ModeAssignment(modes, parameters, notes, faults)
    for labelled_table in labelled_tables:
        assignment.add(labelled_table)
    check_names_match(project, assignment, notes, is_system=not section.name)
    assignment.note_dropped()
    has_time_column = any(TIME in labelled_table.table.names for labelled_table in assignment.rows_by_table)
    if options.time is not None and not has_time_column:
        raise OptionError("--time cannot apply, as the operator has no Time column", hint="Leave it out.")

    calls: dict[str, list[tuple[Call, Place]]] = {}
    for cell in assignment.all_cells():
        for name in cell.modes:
            calls.setdefault(name, []).extend((call, cell.place) for call in cell.operator.calls)
        _check_energy_cut(project, cell.operator.calls, faults)
    if calls.get(TIME) and options.time is None:
        notes.add("the operator depends on time, and is evaluated at t = 0. Choose another with --time")
    bases = modes.bases(calls, options.fixed_points, parameters, faults)
    new_builder = partial(TermBuilder, bases, assignment, time=options.time or 0.0, parameters=parameters, files=files)
    builder = new_builder(notes=notes, faults=faults)
    builder.check_size_ahead()
    term_list = concatenate([builder.terms_of(labelled_table) for labelled_table in labelled_tables])
    checks.redefinitions(parameters, notes, remarks, faults)
    faults.raise_if_any()
    check_step_edges(builder, new_builder, labelled_tables)
    start = build_start(project, modes, bases, parameters, options)
    _check_overrides(overrides, parameters, notes)
    if not bases or not len(term_list.terms):
        cause = "no row is left, so the operator is zero" if bases else "the operator has no mode"
        raise section.place.error(cause, "See whether the .inp leaves out its modes." if modes.dropped else "")
    with section.place.locating_errors():
        limits.TERMS.check(len(term_list.terms), "the operator")

    for rows in assignment.rows_by_table.values():
        checks.doubled_couplings(rows, notes)
    checks.masses(assignment, bases, parameters, notes)
    checks.unused_parameters(parameters, project, section, modes, remarks=remarks)
    checks.idle_overrides(resolver.overrides, project, assignment, notes)
    checks.long_lines(project, remarks)
    checks.long_names(parameters, notes)
    if not section.name:
        checks.kinetic_energies(assignment, bases, remarks)
    record = FileRecord(
        operators=tuple(project.hamiltonians()),
        remarks=remarks.texts(),
        why_no_start=start.why_none,
        ml_tree=ml_outline(project.inp) if project.inp else (),
        assumed=AssumedGrids(tuple(modes.assumed), options.fixed_points is None, tuple(builder.table.synonyms)),
    )
    return SOP(
        start.modes,
        builder.table.factor_tuples(),
        term_list.coefficients,
        term_list.terms,
        labels=builder.table.label_tuples(),
        title=sections.title(
            [part for sectioned_file in reversed(project.inp_and_op) for part in sectioned_file.of_kind("OP_DEFINE")]
        ),
        options={
            "inp": project.inp is not None,
            "basis": dict(options.basis),
            "points": options.points or DEFAULT_POINTS,
            "params": overrides,
            "operator": options.operator,
            "time": (options.time or 0.0) if has_time_column else None,
            "all_modes": options.all_modes,
        },
        warnings=tuple(dict.fromkeys(notes.texts() + start.warnings)),
        _sources=TermSources(tuple(builder.file_numbers), term_list.files, term_list.lines, record),
        _combined_modes=joined_modes([*builder.group_terms.combined_modes, *builder.natpot_modes]),
    )


def _parameters(project: Project, overrides: Mapping[str, str], notes: Notes, faults: Faults) -> Parameters:
    parameters = Parameters(notes, faults)
    for name, value in overrides.items():
        place = Place(None, option=f"-p {name}")
        if not re.fullmatch(grammar.NAME, name) or re.search(r"[=\n!;]", value):
            raise place.error("this is not a parameter with one value", "Write -p NAME=VALUE or -p NAME=VALUE,UNIT.")
        parameters.read([(place, f"{name} = {value}")], DefinedIn.OPTION)
    faults.raise_if_any()
    for origin, statements in project.parameter_lists():
        parameters.read(statements, origin)
    return parameters


def _check_overrides(overrides: Mapping[str, str], parameters: Parameters, notes: Notes) -> None:
    overridden_names = {definition.name for definition in parameters.ignored}
    for name in overrides:
        if name == "PI" or not (name in parameters.values or name in overridden_names):
            hint = nearest(name, (other for other in parameters.definitions if other not in overrides))
            raise OptionError(f"-p {name} cannot apply: the files neither define nor use such a parameter", hint=hint)
        if name not in parameters.values:
            parameters.value(name)
            notes.add(f"-p {name} changes nothing, as this operator does not use that parameter")


def _implied_tables(
    resolver: LabelResolver, main: LabelledTable, modes: Modes, *, notes: Notes, faults: Faults
) -> list[LabelledTable]:
    """One row for each label named `anything_<mode>` that the system operator does not use."""
    labelled_tables, columns = [], {*modes.known, *main.table.names}
    used = {(label.name, label.place) for label in main.used_labels()}
    named_tables = [
        part.body for name, parts in resolver.project.hamiltonians().items() if name != "system" for part in parts
    ]
    for label in resolver.labels.values():
        mode = implied_mode(label.name, columns)
        if mode is not None and (label.name, label.place) not in used:
            labelled_tables.append(resolver.resolve(implied_table(label, mode), resolver.labels))
            if mode in modes.dropped:
                continue
            text = f"the label '{label.name}' adds a term on mode '{mode}' by itself"
            if any(label.name in re.findall(grammar.LABEL, body) for body in named_tables if label.name in body):
                doubt = "a named operator uses it, and whether MCTDH then adds it is not known"
                notes.add(f"{text}; {doubt}. Rename the label if no term is meant", where=str(label.place))
            else:
                notes.add(f"{text}, as in MCTDH", where=str(label.place), kind="label adds a term")
    for label in resolver.surface_labels:
        if (
            implied_mode(label.name, columns)
            and label.name not in resolver.labels
            and (label.name, label.place) not in used
        ):
            cause = f"whether the label '{label.name}' adds a term by itself from a surface file is not known"
            faults.add(label.place.error(cause, "Move it to the .op, or rename it."))
    other_labels = {name: label for name, label in resolver.labels.items() if implied_mode(name, columns) is None}
    checks.idle_labels(other_labels, {name for name, _ in used}, modes.known, notes)
    return labelled_tables


def _check_energy_cut(project: Project, calls: tuple[Call, ...], faults: Faults) -> None:
    place = project.run_input.energy_cut
    if place is not None and any(call.symbol.form == "several" for call in calls):
        cause = "how MCTDH applies this energy cut to a function of several modes is not known"
        faults.add(place.error(cause, "Cut the values in the data file, and remove this line. " + FROM_RUN))
