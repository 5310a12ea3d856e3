"""Giving an operator's modes the run's start, with the named operators that it calls for."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from functools import cache

from opsvc.base.notes import Notes, listing
from opsvc.base.options import InputOptions
from opsvc.base.text.source import Faults
from opsvc.errors import InputError, OpsvcError, printable, shorten
from opsvc.mctdh.building.assembly import TermBuilder
from opsvc.mctdh.building.modes import Modes
from opsvc.mctdh.building.rows import ModeAssignment
from opsvc.mctdh.building.tables import LabelResolver
from opsvc.mctdh.definitions.basis_lines import PrimitiveBasis
from opsvc.mctdh.definitions.parameters import Parameters
from opsvc.mctdh.run.project import Project
from opsvc.mctdh.run.start import StartBuilder
from opsvc.mctdh.run.start_section import read_start_section
from opsvc.mctdh.syntax.table import read_table
from opsvc.operators.mode import Mode
from opsvc.operators.sop import SOP


@dataclass(frozen=True)
class RunStart:
    """Either all `modes` have an `initial`, or none has. `why_none` is empty if the run names no start at all."""

    modes: tuple[Mode, ...]
    warnings: tuple[str, ...] = ()
    why_none: str = ""


def why_no_start(error: OpsvcError, project: Project | None) -> str:
    """The first fault as a warning, which names its line as warnings do: without a path."""
    files = project.inp_and_op if project else []
    prefixes = {sectioned_file.source.name: sectioned_file.source.line_prefix for sectioned_file in files}
    cause = "a parameter that it needs has a fault"
    if error.messages:
        first = error.messages[0]
        where = f" ({prefixes[first.file]} {first.line})" if first.line and first.file in prefixes else ""
        cause = shorten(first.cause, 300) + where
    return printable(f"there is no start state: {cause}")


def build_start(
    project: Project, modes: Modes, bases: Mapping[str, PrimitiveBasis], parameters: Parameters, options: InputOptions
) -> RunStart:
    plain_modes = tuple(basis.mode(name) for name, basis in bases.items())
    if project.inp is None or not project.inp.of_kind("INIT_WF"):
        return RunStart(plain_modes)
    notes, faults = Notes(), Faults()

    @cache
    def resolver() -> LabelResolver:
        return LabelResolver(project, parameters, notes, faults)

    def named_operator(name: str) -> SOP:
        if name == "system" or name not in project.hamiltonians():
            raise InputError(f"there is no HAMILTONIAN-SECTION_{name}")
        table = read_table(project.hamiltonian(name), notes, faults)
        if unknown := [column for column in table.names if column not in parameters.mode_names]:
            raise InputError(f"the operator '{name}' has columns that are no modes of the run: {listing(unknown)}")
        labelled_table = resolver().resolve(table, resolver().labels)
        assignment = ModeAssignment(modes, parameters, notes, faults)
        assignment.add(labelled_table)
        faults.raise_if_any()
        builder = TermBuilder(
            bases, assignment, time=0.0, parameters=parameters, files=project.files, notes=notes, faults=faults
        )
        builder.check_size_ahead()
        term_list = builder.terms_of(labelled_table)
        faults.raise_if_any()
        return SOP(plain_modes, tuple(map(tuple, builder.factors)), term_list.coefficients, term_list.terms)

    regridded = {
        name
        for name in bases
        if name not in project.run_input.basis_lines
        or any(name == key or fnmatchcase(name, key) for key in options.basis)
    }
    try:
        section = read_start_section(project.inp)
        vectors = StartBuilder(section, bases, regridded, parameters, named_operator, notes).vectors()
        return RunStart(tuple(replace(mode, initial=vectors[mode.name]) for mode in plain_modes), notes.texts())
    except OpsvcError as error:
        return RunStart(plain_modes, why_none=why_no_start(error, project))
