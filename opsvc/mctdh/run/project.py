"""The files that together define an operator: the `.op`, the `.inp`, and those that they name."""

from __future__ import annotations

import posixpath
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import PurePosixPath

from opsvc.base import limits
from opsvc.base.notes import Notes, listing
from opsvc.base.text.files import Files, Text, missing, required
from opsvc.base.text.source import Place, Source
from opsvc.errors import InputError, Message, OpsvcError, OptionError, nearest
from opsvc.mctdh.definitions.external_grid import grid_file
from opsvc.mctdh.definitions.labels import Label, read_labels
from opsvc.mctdh.definitions.parameters import DefinedIn
from opsvc.mctdh.run.appended import first_run
from opsvc.mctdh.run.direct_dynamics import refuse_direct_dynamics
from opsvc.mctdh.run.run_input import RunInput, Statement, read_run_input
from opsvc.mctdh.symbols.catalogue import FIT_AS_TEXT
from opsvc.mctdh.symbols.data import DATA, option_words
from opsvc.mctdh.symbols.symbol import FROM_RUN
from opsvc.mctdh.syntax import sections
from opsvc.mctdh.syntax.sections import Section, SectionedFile

_CPD = f"A fit in a cpd file is not read. {FIT_AS_TEXT}"
_BANNER = re.compile(r"(?m)^[ \t]*###[ -]+(?:INPUT|OPERATOR) FILE[ -]+###")


@dataclass
class Project:
    """The `.op` and the `.inp`, either of which may be missing.

    `run_options` are the `-p` options that a run directory's `input` file records. `op_given` says that the
    user gave the `.op`; one that the `.inp` names lies in `op_folder`.
    """

    files: Files
    op: SectionedFile | None = None
    inp: SectionedFile | None = None
    run_input: RunInput = field(default_factory=RunInput)
    run_options: list[Statement] = field(default_factory=list)
    parameter_file: list[Statement] = field(default_factory=list)
    op_folder: str = ""
    op_given: bool = False

    @property
    def inp_and_op(self) -> list[SectionedFile]:
        return [sectioned_file for sectioned_file in (self.inp, self.op) if sectioned_file]

    def parameter_lists(self) -> Iterator[tuple[DefinedIn, list[Statement]]]:
        """Each list of definitions with its origin, in the order of precedence."""
        yield DefinedIn.OPTION, self.run_options
        yield DefinedIn.INP, statements(self.inp, "PARAMETER")
        yield DefinedIn.ALTER_PARAMETERS, self.run_input.parameters
        yield DefinedIn.PARAMETER_FILE, self.parameter_file
        yield DefinedIn.OP, statements(self.op, "PARAMETER")

    def hamiltonians(self) -> dict[str, list[Section]]:
        """The sections by operator name. A given `.op` wins over an operator written in the `.inp`."""
        by_operator: dict[str, list[Section]] = {}
        for sectioned_file in self.inp_and_op:
            in_this_file: dict[str, list[Section]] = {}
            for section in sectioned_file.of_kind("HAMILTONIAN"):
                in_this_file.setdefault(section.name or "system", []).append(section)
            for name, parts in in_this_file.items():
                by_operator[name] = parts if self.op_given else by_operator.get(name, []) + parts
        return by_operator

    def hamiltonian(self, name: str | None) -> Section:
        by_operator = self.hamiltonians()
        if (name or "system") in by_operator:
            return only_section(by_operator[name or "system"])
        file = self.inp_and_op[-1].source.name
        choices = f"Choose one with --operator: {listing(list(by_operator), 20)}." if by_operator else ""
        if name:
            raise InputError(Message(f"there is no operator '{name}'", nearest(name, by_operator) + choices, file))
        if by_operator:
            raise InputError(Message("the file has only named HAMILTONIAN sections", choices, file))
        hint = "Give the .op as FILE and this file with --inp." if self.op is None else "Is it an operator file?"
        raise InputError(Message("the file has no HAMILTONIAN-SECTION", hint, file))

    def surface(self, label: Label, notes: Notes) -> tuple[SectionedFile, str]:
        """The file that `srffile{stem, folder}` names, and its identity: two files may have one name."""
        words = option_words(label.options)
        if not 1 <= len(words) <= 2:
            raise InputError("srffile is written srffile{STEM, FOLDER}")
        folder = words[1] if len(words) == 2 else "oppath"
        in_oppath = folder in ("oppath", "default")
        name = _joined(self.op_folder if in_oppath else folder, words[0].removesuffix(".srf") + ".srf")
        side_file = self.files.find(name, "op" if self.op_given and in_oppath else "inp")
        if side_file is None and folder == "default":
            raise InputError(
                f"the surface file '{posixpath.basename(name)}' is in MCTDH's own folder of operators, and is not here",
                hint=f"{FROM_RUN} Or copy the surface file beside the .op, or send it among the request's files.",
            )
        if side_file is None:
            raise missing(name, "the surface file", FROM_RUN)
        source = Source(side_file.data, name, f"{posixpath.basename(name)} line")
        if folder == "default":
            notes.add(f"{words[0]}.srf is taken from beside the .op, in place of MCTDH's own operator directory")
        return _split_and_check(source, notes, is_inp=False), side_file.identity

    def natpot(self, label: Label, notes: Notes) -> tuple[Text, bool]:
        """The file that `natpot{folder}` names, and whether `ignore` follows. The folder `name` is the run's."""
        folder, *flags = option_words(label.options) or [""]
        if not folder or [flag.lower() for flag in flags] not in ([], ["ignore"]):
            raise InputError("natpot is written natpot{FOLDER} or natpot{FOLDER ignore}", hint=_CPD)
        folders = [folder]
        if folder == "name":
            run = "\n".join(text for _, text in statements(self.inp, "RUN"))
            folders = [*re.findall(r"(?i)(?<![^\s;])name\s*=\s*([^\s;]+)", run)[:1], "."]
        names = [_joined(folder, "natpot") for folder in folders]
        for name in names:
            if (data := self.files.read(name)) is not None:
                if name != names[0]:
                    notes.add(f"'{names[0]}' is not there, so '{name}' is taken from beside the input")
                return Text(name, data), bool(flags)
        raise InputError(
            f"the fit '{names[0]}' is not there",
            hint=f"Put its folder beside the .inp (or the .op, if there is no .inp), or send it among the request's "
            f"files. {_CPD}",
        )


def _joined(folder: str, name: str) -> str:
    """A `..` is kept, since after a link it does not lead back."""
    return str(PurePosixPath(folder, name))


def only_section(parts: list[Section]) -> Section:
    if len(parts) > 1:
        raise parts[1].place.error(
            f"this operator already has a HAMILTONIAN-SECTION, in {parts[0].place}",
            "What MCTDH does with two is not known. Join them, or name one, as in HAMILTONIAN-SECTION_name.",
        )
    return parts[0]


def statements(sectioned_file: SectionedFile | None, kind: str) -> list[Statement]:
    return [
        line for section in (sectioned_file.of_kind(kind) if sectioned_file else ()) for line in section.statements()
    ]


def _split_and_check(source: Source, notes: Notes, *, is_inp: bool, begin: int = 0) -> SectionedFile:
    sectioned_file = sections.split(source, notes, begin)
    if is_inp:
        refuse_direct_dynamics(sectioned_file)
    sections.check_kinds(sectioned_file, notes, is_inp=is_inp)
    if not is_inp:
        sections.note_tail(sectioned_file, notes)
    return sectioned_file


def read_project(op: Text | None, inp: Text | None, files: Files, notes: Notes) -> Project:
    """Split the files into sections. `op` may turn out to be an `.inp`."""
    project = Project(files)
    op_source = Source(op.data, op.name, "line") if op else None
    inp_source = Source(inp.data, inp.name, ".inp line") if inp else None
    if op_source and sections.is_run_input(op_source):
        if inp_source:
            hint = "Give the .op as FILE, or leave --inp out."
            raise OptionError(
                Message("this file is itself an .inp, so a second one cannot apply", hint, op_source.name)
            )
        op_source.line_prefix = ".inp line"
        op_source, inp_source = None, op_source
    if op_source:
        project.op, project.op_given = _split_and_check(op_source, notes, is_inp=False), True
    if inp_source:
        project.inp = _split_and_check(first_run(inp_source, notes), notes, is_inp=True)
        if not project.inp.sections:
            raise InputError(
                Message("the .inp has no sections", "It needs a PRIMITIVE-BASIS-SECTION.", inp_source.name)
            )
        project.run_input = read_run_input(project.inp, notes)
        _read_tail(project, project.inp, notes)
        _read_named_files(project, notes)
        if op_source and any(not section.name for section in project.inp.of_kind("HAMILTONIAN")):
            notes.add("the operator of the given .op is taken, and not the one written in the .inp")
    return project


def _read_tail(project: Project, inp: SectionedFile, notes: Notes) -> None:
    """In a run directory's `input`, the command's options and the whole `.op` follow `end-input`."""
    source = inp.source
    tail = source.code[inp.tail_offset :]
    banner = _BANNER.search(source.text)
    op_follows = re.search(r"(?im)^[ \t]*end-operator[ \t]*$", tail) and not inp.of_kind("HAMILTONIAN")
    options = re.match(r"\s*-\w", tail)
    if not (banner or op_follows or options or posixpath.basename(source.name) == "input"):
        sections.note_tail(inp, notes)
        return
    for line, text in enumerate(re.split(r"(?im)^[ \t]*\S+-section", tail, maxsplit=1)[0].split("\n"), inp.tail_line):
        for name, value in re.findall(r"(?<!\S)-p\s+(\S+)\s+([^\s,]+(?:\s*,\s*\S+)?)", text):
            project.run_options.append((Place(source, line), f"{name} = {value}"))
    if project.op is None:
        sectioned_file = _split_and_check(source, notes, is_inp=False, begin=inp.tail_offset)
        if sectioned_file.of_kind("HAMILTONIAN"):
            project.op = sectioned_file
            if not banner:
                where = str(Place(source, inp.tail_line))
                notes.add("the operator that follows this line is read, as in a run directory's input", where=where)


def _read_named_files(project: Project, notes: Notes) -> None:
    names = project.run_input.file_names
    if project.op is None and "opname" in names:
        place, stem = names["opname"]
        name = _joined(names["oppath"][1] if "oppath" in names else "", stem.removesuffix(".op") + ".op")
        beside = posixpath.basename(name)
        with place.locating_errors(stem):
            data = project.files.read(name)
            if data is None and (data := project.files.read(beside)) is not None:
                notes.add(f"'{name}' is not there, so '{beside}' is taken from beside the .inp", where=str(place))
                name = beside
            if data is None:
                raise missing(name, "the operator file", FROM_RUN)
            source = Source(data, name, "line")
        project.op, project.op_folder = _split_and_check(source, notes, is_inp=False), posixpath.dirname(name)
    if "parfile" in names:
        place, name = names["parfile"]
        with place.locating_errors(name):
            source = Source(required(project.files, name, "the parameter file"), name, f"{name} line")
        body, *after = re.split(r"(?im)^[ \t]*end-parameter-file[ \t]*$", source.code, maxsplit=1)
        if not after:
            end = source.last_place()
            raise end.error("the file ends without 'end-parameter-file'", "It may have been cut off.")
        body = re.sub(r"(?im)^[ \t]*(end-)?parameter-section[ \t]*$", "", body)
        project.parameter_file = list(Section("PARAMETER", "", source, line=1, body=body).statements())


def look_up_side_files(op: Text | None, inp: Text | None, files: Files, basis_options: Iterable[str] = ()) -> None:
    """Ask `files` for every file that the input names, used or not. Faults are left to the reader."""
    notes = Notes()
    try:
        project = read_project(op, inp, files, notes)
    except OpsvcError:
        return
    basis_lines = (text for lines in project.run_input.basis_lines.values() for _, text in lines)
    for name in filter(None, map(grid_file, [*basis_lines, *basis_options])):
        with suppress(OpsvcError):
            files.read(name)
    pending = [*project.run_input.labels, *(line for file in project.inp_and_op for line in statements(file, "LABELS"))]
    surfaces: set[str | None] = set()
    for line in pending:
        with suppress(OpsvcError):  # line by line, as the reader may never meet the faulty one
            for label in read_labels([line] if "{" in line[1] else [], notes).values():
                if label.symbol == "srffile" and label.options not in surfaces:
                    limits.SURFACE_FILES.check(len(surfaces) + 1)
                    surfaces.add(label.options)
                    pending += statements(project.surface(label, notes)[0], "LABELS")
                elif label.symbol == "natpot":
                    project.natpot(label, notes)
                elif any(label.symbol == symbol.name for symbol in DATA) and label.options:
                    files.read("".join(option_words(label.options)[:1]))
