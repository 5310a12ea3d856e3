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
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from copy import deepcopy
from dataclasses import replace
from functools import partial
from typing import TypeAlias

import numpy as np

from opsvc.base import limits
from opsvc.base.notes import Notes
from opsvc.base.options import InputOptions
from opsvc.base.text.files import Files, Text
from opsvc.base.text.source import Faults, Place
from opsvc.errors import InputError, OpsvcError, OptionError, nearest
from opsvc.mctdh.building import checks
from opsvc.mctdh.building.assembly import TermBuilder, concatenate
from opsvc.mctdh.building.mode_names import check_names_match
from opsvc.mctdh.building.modes import DEFAULT_POINTS, TIME, Modes
from opsvc.mctdh.building.natpots import joined_modes
from opsvc.mctdh.building.rows import ModeAssignment
from opsvc.mctdh.building.start import RunStart, build_start, why_no_start
from opsvc.mctdh.building.step_edges import check_step_edges
from opsvc.mctdh.building.tables import LabelledTable, LabelResolver, implied_table
from opsvc.mctdh.building.wording import wording_of
from opsvc.mctdh.definitions.labels import implied_mode
from opsvc.mctdh.definitions.parameters import DefinedIn, Parameters
from opsvc.mctdh.run.project import Project, read_project
from opsvc.mctdh.run.record import AT_TIME_ZERO, AssumedGrids, FileRecord, RunSetup
from opsvc.mctdh.run.run_input import ml_outline
from opsvc.mctdh.run.setup import check_setup, read_setup
from opsvc.mctdh.symbols.symbol import FROM_RUN, Call
from opsvc.mctdh.syntax import grammar, sections
from opsvc.mctdh.syntax.table import read_table
from opsvc.operators.sop import SOP
from opsvc.operators.source import TermSources

_CallsByMode: TypeAlias = dict[str, list[tuple[Call, Place]]]


class ProjectReader:
    """An `.op` and an `.inp`, split into sections once. Ask it for any operator, the parameters or the start.

    Files that cannot be split fail only when an operator is asked for, as a run directory can do without its text.
    """

    def __init__(self, op: Text | None, inp: Text | None, files: Files, options: InputOptions) -> None:
        self._options, self._notes = options, Notes()
        self._project_or_error: Project | OpsvcError
        try:
            self._project_or_error = read_project(op, inp, files, self._notes)
        except OpsvcError as error:
            self._project_or_error = error

    def _project(self) -> Project:
        if isinstance(self._project_or_error, OpsvcError):
            raise self._project_or_error
        return self._project_or_error

    def operator(self) -> SOP:
        """The one that the options name, or else the system's."""
        return self.operators([self._options.operator])[0]

    def operators(self, names: Sequence[str | None]) -> list[SOP]:
        """These operators on the same modes: all that any of them has, in one order and on one set of grids.

        None stands for the system's operator.
        """
        faults = Faults()
        with faults.catching():
            return self._operators(names, faults)
        faults.raise_if_any()
        raise AssertionError("an error was gathered, so raise_if_any raises")

    def _operators(self, names: Sequence[str | None], faults: Faults) -> list[SOP]:
        project, options = self._project(), self._options
        if options.all_modes and project.inp is None:
            hint = "All modes are kept already; leave it out."
            raise OptionError("--all-modes cannot apply without an .inp", hint=hint)
        drafts = [_Draft(project, name, options, deepcopy(self._notes), faults) for name in names]
        columns = [column for draft in drafts for column in draft.table.names]
        for draft in drafts:
            draft.assign_modes(columns)
        if options.time is not None and not any(draft.has_time_column for draft in drafts):
            raise OptionError("--time cannot apply, as the operator has no Time column", hint="Leave it out.")
        calls: _CallsByMode = {}
        for draft in drafts:
            draft.add_calls_to(calls)
        for draft in drafts:
            draft.build_terms(calls)
        used_parameters = {name for draft in drafts for name in draft.parameters.values}
        return [draft.checked_operator(used_parameters) for draft in drafts]

    def parameters(self) -> dict[str, float]:
        """Every parameter that can be evaluated, in atomic units, whether or not an operator can."""
        values = {}
        with suppress(OpsvcError):
            parameters = _parameters(self._project(), _overrides(self._options), Notes(), Faults())
            for name in parameters.definitions:
                with suppress(OpsvcError):
                    values[name] = parameters.value(name)
        return values

    def setup(self) -> RunSetup | None:
        """What the .inp says of the run, whether or not an operator can be evaluated."""
        return read_setup(self._project_or_error.inp) if isinstance(self._project_or_error, Project) else None

    def start(self) -> RunStart:
        """The start on the .inp's own bases, whether or not an operator can be evaluated."""
        notes, faults, options, project = Notes(), Faults(), self._options, None
        try:
            project = self._project()
            parameters = _parameters(project, _overrides(options), notes, faults)
            modes = Modes((), project, Notes(), basis_options=options.basis, all_modes=options.all_modes)
            parameters.mode_names = frozenset(modes.known)
            bases = modes.bases({}, None, parameters, faults)
            faults.raise_if_any()
        except OpsvcError as error:
            return RunStart((), why_none=why_no_start(error, project))
        start = build_start(project, modes, bases, parameters, options)
        if start.why_none:
            return start
        return RunStart(start.modes, notes.texts() + start.warnings)


class _Draft:
    """One operator on its way from a table to a SOP. The methods are its steps, in their order.

    Operators that are to share their modes take each step together. Each has its own warnings and `parameters`,
    which record what it uses.
    """

    def __init__(self, project: Project, name: str | None, options: InputOptions, notes: Notes, faults: Faults) -> None:
        self.project, self.name, self.options = project, name, options
        self.notes, self.remarks, self.faults = notes, Notes(), faults
        self.parameters = _parameters(project, _overrides(options), notes, faults)
        self.section = project.hamiltonian(name)
        self.table = read_table(self.section, notes, faults)
        self.is_system = not self.section.name

    def assign_modes(self, columns: Sequence[str]) -> None:
        """Find each cell's operator, and the modes that it acts on."""
        project, options, notes, faults = self.project, self.options, self.notes, self.faults
        self.modes = Modes(columns, project, notes, basis_options=options.basis, all_modes=options.all_modes)
        self.parameters.mode_names = frozenset(self.modes.known)
        self.resolver = LabelResolver(project, self.parameters, notes, faults)
        main = self.resolver.resolve(self.table, self.resolver.labels)
        self.labelled_tables = [main]
        if self.is_system:
            self.labelled_tables += _implied_tables(self.resolver, main, self.modes, notes=notes, faults=faults)
        self.assignment = ModeAssignment(self.modes, self.parameters, notes, faults)
        for labelled_table in self.labelled_tables:
            self.assignment.add(labelled_table)
        check_names_match(project, self.assignment, notes, is_system=self.is_system)
        self.assignment.note_dropped()
        self.has_time_column = any(TIME in labelled.table.names for labelled in self.assignment.rows_by_table)

    def add_calls_to(self, calls: _CallsByMode) -> None:
        """What acts on a mode decides the basis that is assumed for it."""
        self.depends_on_time = False
        for cell in self.assignment.all_cells():
            for name in cell.modes:
                calls.setdefault(name, []).extend((call, cell.place) for call in cell.operator.calls)
            if TIME in cell.modes and cell.operator.calls:
                self.depends_on_time = True
            _check_energy_cut(self.project, cell.operator.calls, self.faults)
        if self.depends_on_time and self.options.time is None:
            self.notes.add(AT_TIME_ZERO)

    def build_terms(self, calls: _CallsByMode) -> None:
        """The bases, the factors and coefficients on them, and the start."""
        project, options, parameters = self.project, self.options, self.parameters
        self.bases = self.modes.bases(calls, options.fixed_points, parameters, self.faults)
        time = options.time or 0.0
        new_builder = partial(
            TermBuilder, self.bases, self.assignment, time=time, parameters=parameters, files=project.files
        )
        self.builder = new_builder(notes=self.notes, faults=self.faults)
        self.builder.check_size_ahead()
        self.term_list = concatenate([self.builder.terms_of(labelled) for labelled in self.labelled_tables])
        checks.redefinitions(parameters, self.notes, self.remarks, self.faults)
        self.faults.raise_if_any()
        check_step_edges(self.builder, new_builder, self.labelled_tables)
        self.start = build_start(project, self.modes, self.bases, parameters, options)

    def checked_operator(self, used_parameters: Collection[str]) -> SOP:
        """`used_parameters` are those of all the operators that are read together."""
        _check_overrides(_overrides(self.options), self.parameters, used_parameters, self.notes)
        self._check_size()
        self._warn_of_likely_slips()
        builder, term_list = self.builder, self.term_list
        definitions = [part for file in reversed(self.project.inp_and_op) for part in file.of_kind("OP_DEFINE")]
        operator = SOP(
            self.start.modes,
            builder.table.factor_tuples(),
            term_list.coefficients,
            term_list.terms,
            labels=builder.table.label_tuples(),
            title=sections.title(definitions),
            options=self._recorded_options(),
            warnings=tuple(dict.fromkeys(self.notes.texts() + self.start.warnings)),
            _combined_modes=joined_modes([*builder.group_terms.combined_modes, *builder.natpot_modes]),
        )
        record = self._record()
        if self.is_system:
            wording = wording_of(operator, self.section, self.labelled_tables, self.resolver, builder)
            record = replace(record, wording=wording)
        sources = TermSources(tuple(builder.file_numbers), term_list.files, term_list.lines, record)
        return replace(operator, _sources=sources)

    def _check_size(self) -> None:
        place, term_count = self.section.place, len(self.term_list.terms)
        hint = "See whether the .inp leaves out its modes." if self.modes.dropped else ""
        if not self.bases:
            raise place.error("the operator has no mode", hint)
        if not term_count:
            raise place.error("no row is left, so the operator is zero", hint)
        with place.locating_errors():
            limits.TERMS.check(term_count, "the operator")

    def _warn_of_likely_slips(self) -> None:
        project, assignment, parameters, notes = self.project, self.assignment, self.parameters, self.notes
        for rows in assignment.rows_by_table.values():
            checks.doubled_couplings(rows, notes)
        checks.masses(assignment, self.bases, parameters, notes)
        checks.unused_parameters(parameters, project, self.section, self.modes, remarks=self.remarks)
        checks.idle_overrides(self.resolver.overrides, project, assignment, notes)
        checks.long_lines(project, self.remarks)
        checks.long_names(parameters, notes)
        if self.is_system:
            checks.kinetic_energies(assignment, self.bases, self.remarks)
        if self.is_system and project.inp is not None:
            sizes = {name: primitive.basis.size for name, primitive in self.bases.items()}
            with suppress(InputError):  # a section that the operator did not need must not keep it from being read
                check_setup(project.inp, sizes, project.hamiltonians(), self.remarks)

    def _scalar_count(self) -> int:
        """The distinct numbers, without their signs, and the distinct names in the coefficients."""
        scalars: set[object] = set()
        for rows in self.assignment.rows_by_table.values():
            table = rows.labelled_table.table
            is_symbolic = np.isin(rows.kept, list(table.symbolic))
            scalars.update(np.abs(table.numbers[rows.kept[~is_symbolic]]).tolist())
            operands = (
                power.operand for row in rows.kept[is_symbolic].tolist() for power in table.symbolic[row].powers
            )
            scalars.update(operand for operand in operands if isinstance(operand, str))
        return len(scalars)

    def _recorded_options(self) -> dict[str, object]:
        options = self.options
        return {
            "inp": self.project.inp is not None,
            "basis": dict(options.basis),
            "points": options.points or DEFAULT_POINTS,
            "params": _overrides(options),
            "operator": self.name,
            "time": (options.time or 0.0) if self.has_time_column else None,
            "all_modes": options.all_modes,
        }

    def _record(self) -> FileRecord:
        project, size_is_free = self.project, self.options.fixed_points is None
        names = list(self.bases)
        synonyms = tuple((names[mode], label, other) for mode, label, other in self.builder.table.synonyms)
        return FileRecord(
            operators=tuple(project.hamiltonians()),
            remarks=self.remarks.texts(),
            setup=read_setup(project.inp, self._scalar_count()) if project.inp else None,
            why_no_start=self.start.why_none,
            depends_on_time=self.depends_on_time,
            time_is_chosen=self.options.time is not None,
            has_parameters=bool(self.parameters.definitions),
            ml_tree=ml_outline(project.inp) if project.inp else (),
            assumed=AssumedGrids(tuple(self.modes.assumed), size_is_free, synonyms),
        )


def _overrides(options: InputOptions) -> dict[str, str]:
    return {name: str(value) for name, value in options.params.items()}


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
    if overrides:
        parameters.refer_to_old_values()
    return parameters


def _check_overrides(overrides: Mapping[str, str], parameters: Parameters, used: Collection[str], notes: Notes) -> None:
    overridden_names = {definition.name for definition in parameters.ignored}
    for name in overrides:
        if name == "PI" or not (name in used or name in parameters.values or name in overridden_names):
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
