"""The files that together define an operator: the `.op`, the `.inp`, and those that they name."""

from __future__ import annotations

import posixpath
import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field

from opsvc import limits
from opsvc.errors import InputError, Message, OpsvcError, OptionError, nearest
from opsvc.mctdh.definitions.labels import Label, read_labels
from opsvc.mctdh.run.run_input import RunInput, Statement, read_run_input
from opsvc.mctdh.symbols.data import DATA, option_words
from opsvc.mctdh.syntax import sections
from opsvc.mctdh.syntax.sections import Layout, Section
from opsvc.notes import Notes, listing
from opsvc.text.files import Files, Text, required
from opsvc.text.source import Place, Source

_BANNER = re.compile(r"(?m)^[ \t]*###[ -]+(?:INPUT|OPERATOR) FILE[ -]+###")


@dataclass
class Project:
    """`operator` is the `.op` and `run` the `.inp`; either may be missing. `run_options` are the `-p`
    options that a run directory's `input` file records."""

    files: Files
    operator: Layout | None = None
    run: Layout | None = None
    run_input: RunInput = field(default_factory=RunInput)
    run_options: list[Statement] = field(default_factory=list)
    parameter_file: list[Statement] = field(default_factory=list)
    folder: str = ""
    operator_given: bool = False

    @property
    def layouts(self) -> list[Layout]:
        return [layout for layout in (self.run, self.operator) if layout]

    def parameter_lists(self) -> Iterator[tuple[str, list[Statement]]]:
        """Each list of definitions with its origin, in the order of precedence."""
        yield "option", self.run_options
        yield ".inp", statements(self.run, "PARAMETER")
        yield "alter-parameters", self.run_input.parameters
        yield "parfile", self.parameter_file
        yield ".op", statements(self.operator, "PARAMETER")

    def hamiltonians(self) -> dict[str, list[Section]]:
        """The sections by operator name. A given `.op` wins over an operator written in the `.inp`."""
        found: dict[str, list[Section]] = {}
        for layout in self.layouts:
            own: dict[str, list[Section]] = {}
            for section in layout.of("HAMILTONIAN"):
                own.setdefault(section.name or "system", []).append(section)
            for name, parts in own.items():
                found[name] = parts if self.operator_given else found.get(name, []) + parts
        return found

    def hamiltonian(self, name: str | None) -> Section:
        found = self.hamiltonians()
        if (name or "system") in found:
            return single(found[name or "system"])
        file = self.layouts[-1].source.name
        choices = f"Choose one with --operator: {listing(list(found), 20)}." if found else ""
        if name:
            raise InputError(Message(f"there is no operator '{name}'", nearest(name, found) + choices, file))
        if found:
            raise InputError(Message("the file has only named HAMILTONIAN sections", choices, file))
        hint = "Give the .op as FILE and this file with --inp." if self.operator is None else "Is it an operator file?"
        raise InputError(Message("the file has no HAMILTONIAN-SECTION", hint, file))

    def surface(self, label: Label, notes: Notes) -> Layout:
        """The file that `srffile{stem, folder}` names."""
        words = option_words(label.options)
        if not 1 <= len(words) <= 2:
            raise InputError("srffile is written srffile{STEM, FOLDER}")
        folder = words[1] if len(words) == 2 else "oppath"
        name = posixpath.join(self.folder if folder in ("oppath", "default") else folder, words[0])
        name = posixpath.normpath(name.removesuffix(".srf") + ".srf")
        data = required(
            self.files, name, "the surface file", beside_op=self.operator_given and folder in ("oppath", "default")
        )
        source = Source(data, name, f"{posixpath.basename(name)} line")
        if folder == "default":
            notes.add(f"{words[0]}.srf is taken from beside the .op, in place of MCTDH's own operator directory")
        return _layout(source, notes, is_input=False)


def single(parts: list[Section]) -> Section:
    if len(parts) > 1:
        raise parts[1].place.error(
            f"this operator already has a HAMILTONIAN-SECTION, in {parts[0].place}",
            "What MCTDH does with two is not known. Join them, or name one, as in HAMILTONIAN-SECTION_name.",
        )
    return parts[0]


def statements(layout: Layout | None, kind: str) -> list[Statement]:
    return [line for section in (layout.of(kind) if layout else ()) for line in section.statements()]


def _layout(source: Source, notes: Notes, *, is_input: bool, begin: int = 0) -> Layout:
    layout = sections.split(source, notes, begin)
    sections.check_kinds(layout, notes, is_input=is_input)
    if not is_input:
        sections.note_tail(layout, notes)
    return layout


def gather(op: Text | None, inp: Text | None, files: Files, notes: Notes) -> Project:
    """Split the files into sections. `op` may turn out to be an `.inp`."""
    project = Project(files)
    source = Source(op.data, op.name, "line") if op else None
    run_source = Source(inp.data, inp.name, ".inp line") if inp else None
    if source and sections.is_run_input(source):
        if run_source:
            hint = "Give the .op as FILE, or leave --inp out."
            raise OptionError(Message("this file is itself an .inp, so a second one cannot apply", hint, source.name))
        source.place = ".inp line"
        source, run_source = None, source
    if source:
        project.operator, project.operator_given = _layout(source, notes, is_input=False), True
    if run_source:
        project.run = _layout(run_source, notes, is_input=True)
        if not project.run.sections:
            raise InputError(
                Message("the .inp has no sections", "It needs a PRIMITIVE-BASIS-SECTION.", run_source.name)
            )
        project.run_input = read_run_input(project.run, notes)
        _read_tail(project, project.run, notes)
        _follow_names(project, notes)
        if source and any(not section.name for section in project.run.of("HAMILTONIAN")):
            notes.add("the operator of the given .op is taken, and not the one written in the .inp")
    return project


def _read_tail(project: Project, run: Layout, notes: Notes) -> None:
    """In a run directory's `input`, the command's options and the whole `.op` follow `end-input`."""
    source = run.source
    tail = source.code[run.tail :]
    banner = _BANNER.search(source.text)
    joined = re.search(r"(?im)^[ \t]*end-operator[ \t]*$", tail) and not run.of("HAMILTONIAN")
    options = re.match(r"\s*-\w", tail)
    if not (banner or joined or options or posixpath.basename(source.name) == "input"):
        sections.note_tail(run, notes)
        return
    for line, text in enumerate(re.split(r"(?im)^[ \t]*\S+-section", tail, maxsplit=1)[0].split("\n"), run.tail_line):
        for name, value in re.findall(r"(?<!\S)-p\s+(\S+)\s+([^\s,]+(?:\s*,\s*\S+)?)", text):
            project.run_options.append((Place(source, line), f"{name} = {value}"))
    if project.operator is None:
        layout = _layout(source, notes, is_input=False, begin=run.tail)
        if layout.of("HAMILTONIAN"):
            project.operator = layout
            if not banner:
                where = str(Place(source, run.tail_line))
                notes.add("the operator that follows this line is read, as in a run directory's input", where=where)


def _follow_names(project: Project, notes: Notes) -> None:
    names = project.run_input.names
    if project.operator is None and "opname" in names:
        place, stem = names["opname"]
        name = posixpath.join(names["oppath"][1] if "oppath" in names else "", stem.removesuffix(".op") + ".op")
        name, beside = posixpath.normpath(name), posixpath.basename(name)
        with place.blamed(stem):
            data = project.files.read(name)
            if data is None and (data := project.files.read(beside)) is not None:
                notes.add(f"'{name}' is not there, so '{beside}' is taken from beside the .inp", where=str(place))
                name = beside
            source = Source(required(project.files, name, "the operator file") if data is None else data, name, "line")
        project.operator, project.folder = _layout(source, notes, is_input=False), posixpath.dirname(name)
    if "parfile" in names:
        place, name = names["parfile"]
        with place.blamed(name):
            source = Source(required(project.files, name, "the parameter file"), name, f"{name} line")
        body, *after = re.split(r"(?im)^[ \t]*end-parameter-file[ \t]*$", source.code, maxsplit=1)
        if not after:
            end = Place(source, source.text.rstrip().count("\n") + 1)
            raise end.error("the file ends without 'end-parameter-file'", "It may have been cut off.")
        body = re.sub(r"(?im)^[ \t]*(end-)?parameter-section[ \t]*$", "", body)
        project.parameter_file = list(Section("PARAMETER", "", source, 1, body).statements())


class _Recorder:
    def __init__(self, files: Files) -> None:
        self.files = files
        self.found: dict[str, bytes | str] = {}

    def read(self, name: str, *, beside_op: bool = False) -> bytes | str | None:
        data = self.files.read(name, beside_op=beside_op)
        if data is not None:
            self.found[posixpath.normpath(name)] = data
        return data


def side_files(op: Text | None, inp: Text | None, files: Files) -> Mapping[str, bytes | str]:
    """Every file that the input names and that exists, for sending elsewhere. Faults are left to the reader."""
    recorder, notes = _Recorder(files), Notes()
    with suppress(OpsvcError):
        project = gather(op, inp, recorder, notes)
        pending = [project.run_input.labels, *(statements(layout, "LABELS") for layout in project.layouts)]
        seen: set[str | None] = set()
        while pending and len(seen) < limits.SURFACE_FILES.most:
            for label in read_labels([line for line in pending.pop() if "{" in line[1]], notes).values():
                with suppress(OpsvcError):
                    if label.symbol == "srffile" and label.options not in seen:
                        seen.add(label.options)
                        pending.append(statements(project.surface(label, notes), "LABELS"))
                    elif any(label.symbol == symbol.name for symbol in DATA) and label.options:
                        recorder.read("".join(option_words(label.options)[:1]))
    return recorder.found
